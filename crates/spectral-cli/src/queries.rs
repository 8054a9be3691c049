//! The points at which a model is asked.

use spectral_auto::{Column, Columns, Groups, Model, Notation};
use spectral_core::internal::{linspace, tensor_points};

use crate::args::Queries;
use crate::asked::Asked;
use crate::error::{Failure, Result};
use crate::output::warn;
use crate::table::{Clock, Dialect, Frame, Group, Origin, Selection, Table};
use crate::time::{self, Periods};

const MAX_QUERIES: f64 = 5e7;

/// Reads a table, and prints its warnings.
pub(crate) fn read(origin: Origin, dialect: &Dialect, selection: &Selection) -> Result<Table> {
    let table = origin.read(dialect, selection)?;
    table.warnings.iter().for_each(|warning| warn(warning));
    Ok(table)
}

/// The model's columns, with times written as `--clock` asks. Which clock they follow was settled by the fit.
pub(crate) fn columns(model: &Groups, dialect: &Dialect) -> Result<Columns> {
    let mut columns = model.columns().clone();
    for column in columns.x.iter_mut().filter(|column| column.epoch.is_some()) {
        match (dialect.clock, &column.notation) {
            (Some(Clock::Utc), Notation::Iso) => column.notation = Notation::Utc,
            (Some(Clock::Utc), Notation::Local(_))
            | (Some(Clock::Local), Notation::Iso | Notation::Utc) => {
                return Err(Failure::Usage(
                    "the model follows the other clock: fit it again with this --clock".into(),
                ));
            }
            _ => {}
        }
    }
    Ok(columns)
}

/// A coordinate, and the offset that it was given with.
pub(crate) fn coordinate(
    text: &str,
    column: &Column,
    dialect: &Dialect,
) -> Result<(f64, Option<i32>)> {
    let text = text.trim();
    let unlike = |wanted: &str| {
        Failure::Usage(format!(
            "'{text}' is not {wanted}, as '{}' needs",
            column.name
        ))
    };
    let number = text.parse().ok().filter(|x: &f64| x.is_finite());
    let Some(epoch) = column.epoch else {
        return Ok((number.ok_or_else(|| unlike("a number"))?, None));
    };
    if let Some((periods, code)) =
        Periods::of(&column.notation).zip(number.filter(|code| *code < 1e6))
    {
        let days = periods
            .days(epoch, code)
            .ok_or_else(|| unlike(&format!("a year and a {}", periods.noun())))?;
        return Ok((days, None));
    }
    let moment = match time::readings(text, dialect.dates) {
        [Some(a), Some(b), _] if a != b => {
            return Err(Failure::Usage(format!(
                "'{text}' could have its day or its month first: give --dates dmy or --dates mdy"
            )));
        }
        readings => readings
            .into_iter()
            .flatten()
            .next()
            .ok_or_else(|| unlike("a date such as 2020-01-31"))?,
    };
    if moment.short_year {
        warn(&format!("'{text}' was read as {}", moment.date));
    }
    Ok((
        moment.days_since(epoch, matches!(column.notation, Notation::Local(_))),
        moment.offset,
    ))
}

/// Evenly spaced points. Months and weeks in six digits are evenly spaced as such, whatever their days.
fn spaced(column: &Column, from: f64, to: f64, count: usize) -> Vec<f64> {
    let by_periods = || {
        let (periods, epoch) = Periods::of(&column.notation).zip(column.epoch)?;
        let counts = linspace(
            periods.count(epoch, from)?,
            periods.count(epoch, to)?,
            count,
        );
        counts
            .into_iter()
            .map(|count| periods.days_at_count(epoch, count))
            .collect::<Option<_>>()
    };
    by_periods().unwrap_or_else(|| linspace(from, to, count))
}

/// What the flags ask for.
pub(crate) enum Wanted {
    /// The same points for every group.
    Points(Asked),
    /// Rows of a table for each group.
    ByGroup(Asked, Vec<Group>),
    /// So many steps beyond each group's rows. It has no points yet.
    Ahead(Asked, usize),
}

impl Wanted {
    pub fn new(model: &Groups, queries: &Queries, frame: Option<&Frame>) -> Result<Self> {
        let (asked, groups) = points(model, queries, frame)?;
        if !groups.is_empty() {
            return Ok(Self::ByGroup(asked, groups));
        }
        within_limit(queries.ahead.unwrap_or(asked.len()) as f64 * model.models().len() as f64)?;
        Ok(match queries.ahead {
            Some(count) => Self::Ahead(asked, count),
            None => Self::Points(asked),
        })
    }
}

/// The steps beyond a model's rows.
pub(crate) fn ahead(model: &Model, blank: &Asked, count: usize) -> Result<Asked> {
    Ok(Asked {
        x: model.ahead(count)?,
        ..blank.clone()
    })
}

/// The queries, and any groups that their table has. On a grid the last input changes fastest.
fn points(model: &Groups, queries: &Queries, frame: Option<&Frame>) -> Result<(Asked, Vec<Group>)> {
    let columns = columns(model, &queries.dialect)?;
    let without_exposure = |name: &String| {
        warn(&format!(
            "the queries give no '{name}', so each has an exposure of 1"
        ))
    };
    if let Some(path) = &queries.at {
        let table = read(
            Origin::new(path, frame),
            &queries.dialect,
            &Selection::Points(&columns, model.by()),
        )?;
        let groups = table.groups();
        within_limit(table.lines.len() as f64)?;
        let exposure = table
            .columns
            .exposure
            .and(columns.exposure.clone())
            .map(|name| (name, table.exposure));
        columns
            .exposure
            .iter()
            .filter(|_| exposure.is_none())
            .for_each(without_exposure);
        return Ok((
            Asked {
                inputs: columns.x,
                x: table.x,
                offsets: table.offsets,
                covariates: columns
                    .covariates
                    .into_iter()
                    .zip(table.covariates)
                    .collect(),
                exposure,
                lines: table.lines,
            },
            groups,
        ));
    }
    if let Some(covariate) = columns.covariates.first() {
        return Err(Failure::Data(format!(
            "the queries need the covariate '{}': give a table that has it, with --at",
            covariate.name
        )));
    }
    columns.exposure.iter().for_each(without_exposure);
    let mut inputs = columns.x;
    if queries.ahead.is_some() {
        return Ok((
            Asked {
                inputs,
                ..Asked::default()
            },
            Vec::new(),
        ));
    }
    let dim = inputs.len();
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
            .zip(&inputs)
            .map(|(text, input)| coordinate(text, input, &queries.dialect))
            .collect::<Result<Vec<_>>>()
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
    let axes: Vec<Vec<f64>> = (0..dim)
        .map(|a| spaced(&inputs[a], from[a].0, to[a].0, counts[a] as usize))
        .collect();
    // An offset that an end was given with holds from there on, until the model knows of a change.
    for (a, input) in inputs.iter_mut().enumerate() {
        if let (Notation::Local(changes), Some(epoch)) = (&mut input.notation, input.epoch) {
            let change = |(days, offset): (f64, Option<i32>)| {
                Some((
                    epoch.saturating_add((days * 86_400.0).round() as i64),
                    offset?,
                ))
            };
            changes.extend([from[a], to[a]].into_iter().filter_map(change));
            changes.sort_by_key(|change| change.0);
        }
    }
    Ok((
        Asked {
            inputs,
            x: tensor_points(&axes),
            ..Asked::default()
        },
        Vec::new(),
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
