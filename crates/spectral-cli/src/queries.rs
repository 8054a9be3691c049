//! The points at which a model is asked.

use std::path::Path;

use spectral_auto::{Column, Model};

use crate::args::Queries;
use crate::error::{Failure, Result};
use crate::output::warn;
use crate::table::{Dialect, Selection, Table, time};

const MAX_QUERIES: f64 = 5e7;

/// Reads a table, and prints its warnings.
pub(crate) fn read(path: &Path, dialect: &Dialect, selection: &Selection) -> Result<Table> {
    let table = Table::open(path, dialect, selection)?;
    table.warnings.iter().for_each(|warning| warn(warning));
    Ok(table)
}

fn coordinate(text: &str, column: &Column, dialect: &Dialect) -> Result<f64> {
    let text = text.trim();
    let name = &column.name;
    let Some(epoch) = column.epoch else {
        return text
            .parse()
            .ok()
            .filter(|x: &f64| x.is_finite())
            .ok_or_else(|| Failure::Usage(format!("'{text}' is not a number, as '{name}' needs")));
    };
    match time::readings(text, dialect.dates)
        .map(|reading| reading.map(|moment| moment.days_since(epoch)))
    {
        [Some(a), Some(b)] if a != b => Err(Failure::Usage(format!(
            "'{text}' could have its day or its month first: give --dates dmy or --dates mdy"
        ))),
        [Some(days), _] | [_, Some(days)] => Ok(days),
        _ => Err(Failure::Usage(format!(
            "'{text}' is not a date such as 2020-01-31, as '{name}' needs"
        ))),
    }
}

/// The queries' coordinates, one point after another. On a grid the last input changes fastest.
pub(crate) fn points(model: &Model, queries: &Queries) -> Result<Vec<f64>> {
    let inputs = &model.columns().x;
    let dim = model.dim();
    if let Some(path) = &queries.at {
        let table = read(path, &queries.dialect, &Selection::Points(model.columns()))?;
        return within_limit(table.lines.len() as f64).map(|()| table.x);
    }
    let end = |flag: &str, text: Option<&str>| {
        let parts: Vec<&str> = text.unwrap_or_default().splitn(dim, ',').collect();
        if parts.len() != dim {
            let names: Vec<&str> = inputs.iter().map(|input| &input.name[..]).collect();
            return Err(Failure::Usage(format!(
                "{flag} needs one value for each of {}",
                names.join(", ")
            )));
        }
        parts
            .iter()
            .zip(inputs)
            .map(|(text, input)| coordinate(text, input, &queries.dialect))
            .collect::<Result<Vec<f64>>>()
    };
    let from = end("--from", queries.from.as_deref())?;
    let to = end("--to", queries.to.as_deref())?;
    let counts = match queries.count[..] {
        [count] => vec![count; dim],
        _ if queries.count.len() == dim => queries.count.clone(),
        _ => {
            return Err(Failure::Usage(format!(
                "--count needs one number, or one for each of the {dim} inputs"
            )));
        }
    };
    within_limit(counts.iter().map(|&count| count as f64).product())?;
    let axis = |a: usize| spectral_core::internal::linspace(from[a], to[a], counts[a] as usize);
    Ok(spectral_core::internal::tensor_points(
        &(0..dim).map(axis).collect::<Vec<_>>(),
    ))
}

fn within_limit(count: f64) -> Result<()> {
    if count <= MAX_QUERIES {
        Ok(())
    } else {
        Err(Failure::Usage(format!(
            "{count:.0} queries are above the limit of {MAX_QUERIES:.0}: ask in pieces"
        )))
    }
}
