//! What one line of [`options!`](crate::options) comes to.

use crate::declaration::{Declaration, Form, Options};
use crate::error::Error;
use crate::reader::Reader;
use crate::spelling::Name;

/// The type of a field that holds values of `T`.
pub trait Field<T>: Sized {
    /// Whether the option may be given more than one value.
    const TAKES_MANY: bool = false;

    /// `None` if it cannot do without a value.
    fn of(values: Vec<T>) -> Option<Self>;
}

impl<T> Field<T> for T {
    fn of(mut values: Vec<T>) -> Option<Self> {
        values.pop()
    }
}

impl<T> Field<T> for Option<T> {
    fn of(mut values: Vec<T>) -> Option<Self> {
        Some(values.pop())
    }
}

impl<T> Field<T> for Vec<T> {
    const TAKES_MANY: bool = true;

    fn of(values: Vec<T>) -> Option<Self> {
        Some(values)
    }
}

/// What stands after the arrow, for a field of the type `F`.
pub trait Entry<F> {
    /// The value of the field before anything is given.
    fn initial(self, own: Name) -> F;

    /// The options that the line declares.
    fn declarations(self, own: Name, help: &'static str) -> Vec<Declaration>;

    /// Reads `texts` into the field, and says whether `name` was one of its options.
    ///
    /// # Errors
    /// If a text is no value of that option.
    fn set(self, own: Name, field: &mut F, name: &str, texts: &[String]) -> Result<bool, Error>;
}

impl<T: 'static, F: Field<T>> Entry<F> for Reader<T> {
    fn initial(self, own: Name) -> F {
        let values = self
            .declaration
            .default
            .map_or(Ok(Vec::new()), |text| self.read(own, &[text]));
        values
            .ok()
            .and_then(F::of)
            .expect("an option is declared with a valid default, or as an Option or a Vec")
    }

    fn declarations(self, name: Name, help: &'static str) -> Vec<Declaration> {
        vec![Declaration {
            name,
            help: help.trim(),
            form: if F::TAKES_MANY {
                Form::Many
            } else {
                self.declaration.form
            },
            ..self.declaration
        }]
    }

    fn set(self, own: Name, field: &mut F, name: &str, texts: &[String]) -> Result<bool, Error> {
        if own.as_str() != name {
            return Ok(false);
        }
        let values = self.read(own, texts)?;
        if values.len() > 1 && !F::TAKES_MANY {
            return Err(Error::Repeated(own));
        }
        if let Some(value) = F::of(values) {
            *field = value;
        }
        Ok(true)
    }
}

/// In place of a [`Reader`], for a field that is itself a struct of options. Those count as the whole's own.
#[derive(Clone, Copy, Debug)]
pub struct Part;

impl<F: Options> Entry<F> for Part {
    fn initial(self, _: Name) -> F {
        F::default()
    }

    fn declarations(self, _: Name, _: &'static str) -> Vec<Declaration> {
        F::declarations()
    }

    fn set(self, _: Name, field: &mut F, name: &str, texts: &[String]) -> Result<bool, Error> {
        field.set(name, texts)
    }
}
