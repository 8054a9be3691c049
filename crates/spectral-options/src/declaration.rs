//! What a front end needs to know of each option.

use crate::error::Error;
use crate::spelling::Name;

/// How many values an option takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Form {
    /// None: it is on or off. As text it is `true` or `false`.
    Switch,
    /// One.
    #[default]
    One,
    /// Any number.
    Many,
}

/// One of the names that an option takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choice<T = ()> {
    /// The name, in lower case.
    pub name: &'static str,
    /// What it means, or nothing.
    pub help: &'static str,
    /// What it stands for.
    pub value: T,
}

/// One option.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Declaration {
    /// Its name.
    pub name: Name,
    /// One line on what it does.
    pub help: &'static str,
    /// The heading that it is listed under, if not the usual one.
    pub heading: Option<&'static str>,
    /// How many values it takes.
    pub form: Form,
    /// What stands for its value in help, such as `COL=VALUE`.
    pub placeholder: &'static str,
    /// The names that it takes, if it takes only those.
    pub choices: Vec<Choice>,
    /// Its value unless it is given.
    pub default: Option<&'static str>,
    /// Whether it must be given.
    pub is_required: bool,
    /// Another option, with which it need not be.
    pub unless: Option<Name>,
    /// Whether a value may start with a minus sign.
    pub may_be_negative: bool,
}

/// A struct whose fields are options. [`options!`](crate::options) writes one.
pub trait Options: Default {
    /// Each option, with those of its parts.
    fn declarations() -> Vec<Declaration>;

    /// Gives the named option these values in place of its own, and says whether there is such an option.
    ///
    /// # Errors
    /// If it cannot take them.
    fn set(&mut self, name: &str, texts: &[String]) -> Result<bool, Error>;

    /// From each option's name and its values as text. The rest keep their defaults.
    ///
    /// # Errors
    /// If an option is unknown, invalid, or required and absent.
    fn from_texts<N: AsRef<str>>(
        given: impl IntoIterator<Item = (N, Vec<String>)>,
    ) -> Result<Self, Error> {
        let declarations = Self::declarations();
        let mut missing: Vec<&Declaration> =
            declarations.iter().filter(|own| own.is_required).collect();
        let mut options = Self::default();
        for (name, texts) in given {
            let name = name.as_ref();
            if !options.set(name, &texts)? {
                return Err(Error::Unknown {
                    name: name.into(),
                    valid: declarations.iter().map(|own| own.name).collect(),
                });
            }
            let is_met = |own: &Declaration| {
                own.unless
                    .iter()
                    .chain([&own.name])
                    .any(|own| own.as_str() == name)
            };
            missing.retain(|own| !is_met(own) || texts.is_empty());
        }
        missing
            .first()
            .map_or(Ok(options), |own| Err(Error::Missing(own.name)))
    }
}
