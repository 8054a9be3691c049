//! How messages name options.

/// An option, as a value. [`option!`](crate::option) gives that of a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Name(&'static str);

impl Name {
    /// From the name of a field, which may be a raw identifier.
    pub const fn new(field: &'static str) -> Self {
        match field.as_bytes() {
            [b'r', b'#', ..] => Self(field.split_at(2).1),
            _ => Self(field),
        }
    }

    /// Such as `log_x`.
    pub const fn as_str(self) -> &'static str {
        self.0
    }
}

/// How a front end's users write options.
pub trait Spelling {
    /// An option by itself, such as `--log-x`.
    fn option(&self, name: Name) -> String;

    /// An option with a value, such as `--dates dmy`.
    fn setting(&self, name: Name, value: &str) -> String;

    /// Several options, such as `--x and --y`. Those that are written alike are named once.
    fn options(&self, names: &[Name]) -> String {
        let mut words: Vec<String> = names.iter().map(|&name| self.option(name)).collect();
        words.dedup();
        let last = words.pop().unwrap_or_default();
        if words.is_empty() {
            last
        } else {
            format!("{} and {last}", words.join(", "))
        }
    }
}

/// Options as the fields that they are in Rust.
#[derive(Clone, Copy, Debug)]
pub struct Neutral;

impl Spelling for Neutral {
    fn option(&self, name: Name) -> String {
        format!("`{}`", name.as_str())
    }

    fn setting(&self, name: Name, value: &str) -> String {
        format!("`{} = {value}`", name.as_str())
    }
}

/// An error or a warning that may name options.
pub trait Message {
    /// It in words.
    fn sentence(&self, spelling: &dyn Spelling) -> String;
}
