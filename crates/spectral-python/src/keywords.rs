//! Declared options as keywords.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use spectral_options::{Form, Options};
use spectral_table::Dialect;
use spectral_tasks::{Fit, Simulate};

use crate::errors::Result;

/// The request that some keywords make. `None` leaves one out.
pub fn request<T: Options>(keywords: &Bound<PyDict>) -> Result<T> {
    let declarations = T::declarations();
    let texts = keywords
        .py()
        .import("spectral_gp.options")?
        .getattr("texts")?;
    let mut given = Vec::new();
    for (name, value) in keywords {
        let name: String = name.extract()?;
        let declaration = declarations.iter().find(|own| own.name.as_str() == name);
        let values = match declaration.map(|own| own.form) {
            // It is refused by its name, whatever its value.
            None => Vec::new(),
            Some(_) if value.is_none() => continue,
            Some(Form::Switch) => vec![value.is_truthy()?.to_string()],
            Some(_) => texts.call1((value,))?.extract()?,
        };
        given.push((name, values));
    }
    Ok(T::from_texts(given).map_err(spectral_tasks::Error::from)?)
}

#[derive(IntoPyObject)]
pub struct Declared {
    table: Vec<&'static str>,
    fit: Vec<&'static str>,
    simulate: Vec<&'static str>,
}

/// The keywords that the package's type hints must list.
#[pyfunction]
pub fn declared() -> Declared {
    fn names<T: Options>() -> Vec<&'static str> {
        T::declarations()
            .iter()
            .map(|own| own.name.as_str())
            .collect()
    }
    Declared {
        table: names::<Dialect>(),
        fit: names::<Fit>(),
        simulate: names::<Simulate>(),
    }
}
