//! From text to an option's value.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::declaration::{Choice, Declaration, Form};
use crate::error::Error;
use crate::spelling::Name;

type Parse<T> = Box<dyn Fn(&str) -> Result<T, String>>;

/// How an option's values are written and read.
#[must_use]
pub struct Reader<T> {
    parse: Parse<T>,
    /// The field adds its name and its help.
    pub(crate) declaration: Declaration,
    splits_at_commas: bool,
    if_empty: Option<&'static str>,
}

impl<T: 'static> Reader<T> {
    /// By a function, whose error says what the option needs. `placeholder` stands for a value in help.
    pub fn new<E: Display>(
        placeholder: &'static str,
        parse: impl Fn(&str) -> Result<T, E> + 'static,
    ) -> Self {
        Self {
            parse: Box::new(move |text| parse(text).map_err(|reason| reason.to_string())),
            declaration: Declaration {
                name: Name::new(""),
                help: "",
                heading: None,
                form: Form::One,
                placeholder,
                choices: Vec::new(),
                default: None,
                is_required: false,
                unless: None,
                may_be_negative: false,
            },
            splits_at_commas: false,
            if_empty: None,
        }
    }

    /// One of some names, in any letter case.
    pub fn one_of(placeholder: &'static str, choices: impl IntoIterator<Item = Choice<T>>) -> Self
    where
        T: Clone,
    {
        let choices: Vec<Choice<T>> = choices.into_iter().collect();
        let listed = choices
            .iter()
            .map(|&Choice { name, help, .. }| Choice {
                name,
                help,
                value: (),
            })
            .collect();
        let mut reader = Self::new(placeholder, move |text| {
            let found = choices
                .iter()
                .find(|choice| choice.name.eq_ignore_ascii_case(text));
            found.map(|choice| choice.value.clone()).ok_or_else(|| {
                let names: Vec<&str> = choices.iter().map(|choice| choice.name).collect();
                format!("it must be one of {}", names.join(", "))
            })
        });
        reader.declaration.choices = listed;
        reader
    }

    /// A whole number in a range.
    pub fn whole(placeholder: &'static str, range: RangeInclusive<u64>) -> Self
    where
        T: FromStr,
    {
        Self::new(placeholder, move |text| {
            let is_within = text
                .parse()
                .is_ok_and(|number: u64| range.contains(&number));
            let number = text.parse().ok().filter(|_| is_within);
            number.ok_or_else(|| match range.clone().into_inner() {
                (least, u64::MAX) => format!("it must be a whole number from {least} up"),
                (least, most) => format!("it must be a whole number from {least} to {most}"),
            })
        })
    }

    /// With this value unless another is given.
    pub fn or(mut self, default: &'static str) -> Self {
        self.declaration.default = Some(default);
        self
    }

    /// It must be given. Only the struct's `Default` uses any value from [`or`](Self::or).
    pub fn required(mut self) -> Self {
        self.declaration.is_required = true;
        self
    }

    /// It must be given if that other option is not.
    pub fn required_unless(mut self, other: Name) -> Self {
        self.declaration.unless = Some(other);
        self.required()
    }

    /// One text may hold several values, with commas between them.
    pub fn split_at_commas(self) -> Self {
        Self {
            splits_at_commas: true,
            ..self
        }
    }

    /// A value may start with a minus sign.
    pub fn maybe_negative(mut self) -> Self {
        self.declaration.may_be_negative = true;
        self
    }

    /// An empty list of values stands for this one.
    pub fn if_empty(self, text: &'static str) -> Self {
        Self {
            if_empty: Some(text),
            ..self
        }
    }

    pub(crate) fn read(&self, option: Name, texts: &[impl AsRef<str>]) -> Result<Vec<T>, Error> {
        let texts = texts
            .iter()
            .map(AsRef::as_ref)
            .chain(self.if_empty.filter(|_| texts.is_empty()));
        let value = |text: &str| {
            (self.parse)(text).map_err(|reason| Error::Invalid {
                option,
                text: text.into(),
                reason,
            })
        };
        texts
            .flat_map(|text| text.split(|c| c == ',' && self.splits_at_commas))
            .map(value)
            .collect()
    }
}

impl Reader<String> {
    /// Any text.
    pub fn text(placeholder: &'static str) -> Self {
        Self::new(placeholder, str::parse)
    }
}

impl Reader<bool> {
    /// On or off, and off unless it is given.
    pub fn switch() -> Self {
        let mut reader = Self::new("", str::parse).or("false");
        reader.declaration.form = Form::Switch;
        reader
    }
}

impl<T> std::fmt::Debug for Reader<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.declaration.fmt(f)
    }
}
