//! From a request's queries to points.

use std::num::NonZeroUsize;

use spectral_auto::Groups;
use spectral_core::internal::{linspace, tensor_points};
use spectral_options::{Name, option};
use spectral_table::{
    Column, Columns, Coordinate, Covariate, Dialect, Group, Origin, Selection, Table, Warning,
};

use crate::asked::Asked;
use crate::error::{Error, Result};
use crate::host::Host;
use crate::notice::Notice;
use crate::records::every_label;
use crate::requests::{MAX_QUERIES, Queries};
use crate::rows::{Places, fitted_columns, read};

/// Reads a value of an input, and tells what had to be guessed.
pub(crate) fn coordinate(
    text: &str,
    column: &Column,
    dialect: &Dialect,
    host: &dyn Host,
) -> Result<Coordinate> {
    let mut coordinate = column.coordinate(text, dialect.dates)?;
    if let Some(warning) = coordinate.warning.take() {
        host.notice(&Notice::Table(warning));
    }
    Ok(coordinate)
}

/// Evenly spaced points. Months and weeks in six digits are evenly spaced as such, whatever their days.
fn spaced(column: &Column, from: f64, to: f64, count: usize) -> Vec<f64> {
    let by_periods = || -> Option<Vec<f64>> {
        let times = column.times.as_ref()?;
        let counts = linspace(times.period_count(from)?, times.period_count(to)?, count);
        counts
            .into_iter()
            .map(|count| times.at_period_count(count))
            .collect()
    };
    by_periods().unwrap_or_else(|| linspace(from, to, count))
}

pub(crate) fn within_limit(count: f64) -> Result<()> {
    if count <= MAX_QUERIES as f64 {
        Ok(())
    } else {
        Err(Error::TooManyQueries(count))
    }
}

/// The points that are asked for.
pub(crate) enum Wanted {
    /// The same for every group.
    Points(Asked),
    /// Rows of a table for each group.
    ByGroup { all: Asked, groups: Vec<Group> },
    /// So many steps beyond each group's rows.
    Ahead(usize),
}

/// Those points, and the columns in which they are written.
pub(crate) struct Laid {
    pub wanted: Wanted,
    pub columns: Columns,
    pub table: Option<QueryTable>,
}

/// What a table of queries held beside its points.
#[derive(Debug)]
pub(crate) struct QueryTable {
    pub rows: usize,
    pub other_columns: Vec<String>,
    pub has_other_lines: bool,
}

impl Queries {
    /// The grid's number of points on each of so many inputs.
    pub(crate) fn counts(&self, inputs: usize) -> Result<Vec<usize>> {
        let counts: Vec<usize> = self.count.iter().copied().map(NonZeroUsize::get).collect();
        match counts[..] {
            [count] => Ok(vec![count; inputs]),
            _ if counts.len() == inputs => Ok(counts),
            _ => Err(Error::GridCounts { inputs }),
        }
    }

    pub(crate) fn lay_out(
        &self,
        models: &Groups,
        at: Option<Origin>,
        has_errors: bool,
        host: &dyn Host,
    ) -> Result<Laid> {
        let mut columns = fitted_columns(models, &self.dialect)?;
        let errors = match (has_errors, &columns.sigma_columns[..]) {
            (false, _) => Vec::new(),
            (_, []) => Vec::from_iter(columns.sigma.clone()),
            (_, all) => all.to_vec(),
        };
        if has_errors && (errors.is_empty() || at.is_none()) {
            return Err(Error::NoKnownErrors);
        }
        let exposure = columns.exposure.clone();
        let grid = (self.from.as_deref(), self.to.as_deref(), &self.count[..]);
        let mut source = None;
        let wanted = match (at, grid, self.ahead) {
            (Some(origin), (None, None, []), None) => {
                // Known errors are read as further covariates.
                let mut sought = columns.clone();
                sought
                    .covariates
                    .extend(errors.iter().map(|name| Covariate {
                        name: name.clone(),
                        levels: Vec::new(),
                    }));
                let table = read(origin, &self.dialect, Selection::Points(&sought), host)?;
                let is_about_lines = |own: &Warning| {
                    matches!(
                        own,
                        Warning::Lines { .. }
                            | Warning::TextAbove(_)
                            | Warning::GuessedSheet { .. }
                    )
                };
                source = Some(QueryTable {
                    rows: table.lines.len(),
                    other_columns: [&table.other_columns[..], &errors].concat(),
                    has_other_lines: self.dialect.wide || table.warnings.iter().any(is_about_lines),
                });
                of_table(table, &mut columns, errors)
            }
            (None, (None, None, []), Some(count)) => {
                without_table(&mut columns)?;
                Wanted::Ahead(count.get())
            }
            (None, (Some(from), Some(to), [_, ..]), None) => {
                without_table(&mut columns)?;
                columns.records = None;
                Wanted::Points(self.on_grid(from, to, &mut columns.x, host)?)
            }
            _ => return Err(Error::NoOneKindOfQuery),
        };
        if let Some(name) = exposure.filter(|_| columns.exposure.is_none()) {
            host.notice(&Notice::NoExposure(name));
        }
        let groups = models.models().len() as f64;
        let outputs = |asked: &Asked| match asked.labels {
            Some(_) => 1.0,
            None => models.models()[0].1.outputs().len().max(1) as f64,
        };
        within_limit(match &wanted {
            Wanted::Points(asked) => asked.points().len() as f64 * groups * outputs(asked),
            Wanted::ByGroup { all, .. } => all.points().len() as f64 * outputs(all),
            Wanted::Ahead(count) => {
                let series = models
                    .models()
                    .iter()
                    .map(|own| every_label(&own.1).len().max(1));
                *count as f64 * series.sum::<usize>() as f64
            }
        })?;
        Ok(Laid {
            wanted,
            columns,
            table: source,
        })
    }

    /// The last input changes fastest.
    fn on_grid(
        &self,
        from: &str,
        to: &str,
        inputs: &mut [Column],
        host: &dyn Host,
    ) -> Result<Asked> {
        let dim = inputs.len();
        let end = |option: Name, text: &str| {
            let parts: Vec<&str> = text.splitn(dim, ',').collect();
            if parts.len() != dim {
                let inputs = inputs.iter().map(|input| input.name.clone()).collect();
                return Err(Error::GridEnd { option, inputs });
            }
            let read =
                |(text, input): (&&str, &Column)| coordinate(text, input, &self.dialect, host);
            parts
                .iter()
                .zip(&*inputs)
                .map(read)
                .collect::<Result<Vec<_>>>()
        };
        let from = end(option!(Queries.from), from)?;
        let to = end(option!(Queries.to), to)?;
        let counts = self.counts(dim)?;
        within_limit(counts.iter().map(|&count| count as f64).product())?;
        let axes: Vec<Vec<f64>> = (0..dim)
            .map(|a| spaced(&inputs[a], from[a].value, to[a].value, counts[a]))
            .collect();
        // An offset that an end was given with holds from there on, until the model knows of a change.
        for (a, input) in inputs.iter_mut().enumerate() {
            for end in [&from[a], &to[a]] {
                if let (Some(times), Some(offset)) = (&mut input.times, end.offset) {
                    times.add_offset(end.value, offset);
                }
            }
        }
        Ok(Asked::at(tensor_points(&axes), dim))
    }
}

/// Only a table can give covariates or an exposure.
fn without_table(columns: &mut Columns) -> Result<()> {
    columns.exposure = None;
    columns.covariates.first().map_or(Ok(()), |first| {
        Err(Error::LacksCovariate(first.name.clone()))
    })
}

/// It takes the exposure and the records out of the columns if the table has none.
fn of_table(mut table: Table, columns: &mut Columns, errors: Vec<String>) -> Wanted {
    columns
        .exposure
        .take_if(|_| table.columns.exposure.is_none());
    columns.records.take_if(|_| table.records.is_none());
    let groups = table.groups();
    let all = Asked {
        errors: errors
            .into_iter()
            .zip(table.covariates.split_off(columns.covariates.len()))
            .collect(),
        places: Places::take(&mut table),
        labels: table.records.or(table.outputs).map(Into::into),
        x: table.x,
        dim: columns.x.len(),
        offsets: table.offsets,
        covariates: table.covariates,
        exposure: columns.exposure.is_some().then_some(table.exposure),
    };
    if groups.is_empty() {
        Wanted::Points(all)
    } else {
        Wanted::ByGroup { all, groups }
    }
}
