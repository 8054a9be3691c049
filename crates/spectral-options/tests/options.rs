//! Declared options, from their texts.

use spectral_options::{Error, Form, Options, Part, Reader, choices, option, options};

choices! {
    /// A way to go.
    pub enum Way {
        /// Upwards
        Up = "up",
        /// Downwards
        Down = "down",
    }
}

options! {
    /// A part.
    pub struct Inner under "Inside" {
        /// Which rows
        r#where: Vec<String> => Reader::text("COL").if_empty("none"),
    }
}

options! {
    /// The whole.
    pub struct Outer {
        /// How far
        steps: u8 => Reader::whole("N", 1..=9).or("1").required(),
        /// The part
        inner: Inner => Part,
        /// Which way
        way: Option<Way> => Reader::one_of("WAY", Way::CHOICES.to_vec()),
        /// Where to rest
        rests: Vec<u8> => Reader::<u8>::whole("N", 0..=9).split_at_commas().or("2,4"),
        /// Whether to hurry
        hurry: bool => Reader::switch(),
    }
}

fn read(given: &[(&str, &[&str])]) -> Result<Outer, Error> {
    let owned = |texts: &[&str]| texts.iter().map(|&text| text.into()).collect();
    Outer::from_texts(given.iter().map(|(name, texts)| (name, owned(texts))))
}

#[test]
fn declarations_follow_the_fields_and_their_parts() {
    let all = Outer::declarations();
    let seen: Vec<_> = all
        .iter()
        .map(|own| (own.name.as_str(), own.form, own.heading))
        .collect();
    assert_eq!(
        seen,
        [
            ("steps", Form::One, None),
            ("where", Form::Many, Some("Inside")),
            ("way", Form::One, None),
            ("rests", Form::Many, None),
            ("hurry", Form::Switch, None),
        ]
    );
    assert_eq!(
        (all[2].help, all[2].choices[1].help),
        ("Which way", "Downwards")
    );
}

#[test]
fn values_replace_the_defaults() {
    let least = read(&[("steps", &["3"])]).unwrap();
    assert!(least.way.is_none() && !least.hurry && least.inner.r#where.is_empty());
    assert_eq!((least.steps, least.rests), (3, vec![2, 4]));

    let most = read(&[
        ("steps", &["3"]),
        ("way", &["DOWN"]),
        ("rests", &["1,5", "7"]),
        ("hurry", &["true"]),
        ("where", &["a,b"]),
    ])
    .unwrap();
    assert!(most.way == Some(Way::Down) && most.hurry && most.inner.r#where == ["a,b"]);
    assert_eq!(most.rests, [1, 5, 7]);

    let empty = read(&[("steps", &["3"]), ("rests", &[]), ("where", &[])]).unwrap();
    assert!(empty.rests.is_empty() && empty.inner.r#where == ["none"]);
}

#[test]
fn each_mistake_holds_its_option() {
    let steps = option!(Outer.steps);
    assert_eq!(read(&[]).unwrap_err(), Error::Missing(steps));
    assert_eq!(read(&[("steps", &[])]).unwrap_err(), Error::Missing(steps));
    assert_eq!(
        read(&[("steps", &["1", "2"])]).unwrap_err(),
        Error::Repeated(steps)
    );
    assert!(
        matches!(read(&[("steps", &["10"])]), Err(Error::Invalid { option, .. }) if option == steps)
    );
    assert!(
        read(&[("way", &["left"])])
            .unwrap_err()
            .to_string()
            .ends_with("one of up, down")
    );
    assert!(
        matches!(read(&[("inner", &[])]), Err(Error::Unknown { valid, .. }) if valid.len() == 5)
    );
}
