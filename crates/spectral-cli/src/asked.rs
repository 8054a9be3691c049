//! The points of a prediction, and the CSV that answers them.

use std::io::Write;
use std::path::Path;

use spectral_auto::{Column, Covariate, Points, Queries};

use crate::error::{Failure, Result};
use crate::output::{FORMULA_STARTS, write_to};
use crate::time;

/// The points of a prediction, as they are to be written.
#[derive(Clone, Default)]
pub struct Asked {
    pub(crate) inputs: Vec<Column>,
    /// One point after another.
    pub x: Vec<f64>,
    /// For each input that follows the local clock, the offset that each point was given with.
    pub offsets: Vec<Vec<Option<i32>>>,
    pub(crate) covariates: Vec<(Covariate, Vec<f64>)>,
    pub(crate) exposure: Option<(String, Vec<f64>)>,
    /// The line of each point, if they came from a table.
    pub lines: Vec<u32>,
}

impl Asked {
    fn points(&self) -> Result<Points<'_>> {
        Ok(Points::new(&self.x, self.inputs.len())?)
    }

    pub(crate) fn queries(&self) -> Result<Queries<'_>> {
        let mut queries = Queries::from(self.points()?);
        if let Some((_, exposure)) = &self.exposure {
            queries = queries
                .with_exposure(exposure)
                .map_err(|error| self.blame(error.into()))?;
        }
        Ok(self
            .covariates
            .iter()
            .map(|own| &own.1[..])
            .try_fold(queries, Queries::with_covariate)?)
    }

    /// Names the line of a point that an error is about.
    pub(crate) fn blame(&self, error: spectral_auto::Error) -> Failure {
        Failure::at_lines(error, &self.lines)
    }

    pub(crate) fn len(&self) -> usize {
        self.x.len() / self.inputs.len()
    }

    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        fn pick<T: Copy>(values: &[T], rows: &[usize]) -> Vec<T> {
            rows.iter()
                .filter_map(|&row| values.get(row).copied())
                .collect()
        }
        let dim = self.inputs.len();
        Self {
            inputs: self.inputs.clone(),
            x: rows
                .iter()
                .flat_map(|row| &self.x[row * dim..][..dim])
                .copied()
                .collect(),
            offsets: self.offsets.iter().map(|own| pick(own, rows)).collect(),
            covariates: self
                .covariates
                .iter()
                .map(|own| (own.0.clone(), pick(&own.1, rows)))
                .collect(),
            exposure: self
                .exposure
                .as_ref()
                .map(|own| (own.0.clone(), pick(&own.1, rows))),
            lines: pick(&self.lines, rows),
        }
    }

    fn offset(&self, axis: usize, row: usize) -> Option<i32> {
        *self.offsets.get(axis)?.get(row)?
    }
}

/// Text as a cell that stays text.
fn cell(text: &str) -> std::io::Result<String> {
    let mark = if text.starts_with(FORMULA_STARTS) {
        "'"
    } else {
        ""
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record([format!("{mark}{text}")])?;
    writer.flush()?;
    Ok(String::from_utf8_lossy(writer.get_ref())
        .trim_end_matches('\n')
        .into())
}

fn write_number(out: &mut dyn Write, separator: &str, value: f64) -> std::io::Result<()> {
    if value.fract() == 0.0 && value.abs() < 1e15 {
        write!(out, "{separator}{value}")
    } else {
        write!(out, "{separator}{value:?}")
    }
}

/// One group's points, with named columns of numbers for them.
pub struct Answer {
    /// The points.
    pub asked: Asked,
    /// The answers.
    pub columns: Vec<(String, Vec<f64>)>,
}

/// The order of the rows, each as a group and its own row. Points from a table with groups keep that table's.
fn row_order(
    answers: &[(Vec<String>, Answer)],
    keeps_lines: bool,
) -> Box<dyn Iterator<Item = (usize, usize)> + '_> {
    let in_turn = answers
        .iter()
        .enumerate()
        .flat_map(|(group, own)| (0..own.1.asked.len()).map(move |row| (group, row)));
    if !keeps_lines {
        return Box::new(in_turn);
    }
    let mut order: Vec<(usize, usize)> = in_turn.collect();
    order.sort_by_key(|&(group, row)| answers[group].1.asked.lines[row]);
    Box::new(order.into_iter())
}

/// The groups, the inputs, the covariates, the exposure and then the answers, with numbers in their shortest form that
/// reads back exactly. A component that only some groups have is zero in the others.
pub(crate) fn write_csv(
    path: Option<&Path>,
    by: &[String],
    answers: &[(Vec<String>, Answer)],
    keeps_lines: bool,
) -> Result<()> {
    let first = &answers[0].1.asked;
    let inputs = &first.inputs;
    let mut numbered: Vec<&String> = answers[0]
        .1
        .columns
        .iter()
        .map(|column| &column.0)
        .collect();
    for (name, _) in answers[1..].iter().flat_map(|own| &own.1.columns) {
        if !numbered.contains(&name) {
            numbered.push(name);
        }
    }
    let cells = |texts: &mut dyn Iterator<Item = &String>| {
        texts
            .map(|text| cell(text))
            .collect::<std::io::Result<Vec<_>>>()
    };
    let given = first
        .covariates
        .iter()
        .map(|own| &own.0.name)
        .chain(first.exposure.iter().map(|own| &own.0));
    let header = cells(
        &mut by
            .iter()
            .chain(inputs.iter().map(|input| &input.name))
            .chain(given)
            .chain(numbered.iter().copied()),
    )?
    .join(",");
    let levels = first
        .covariates
        .iter()
        .map(|own| cells(&mut own.0.levels.iter()))
        .collect::<std::io::Result<Vec<_>>>()?;
    let prefix = |own: &(Vec<String>, Answer)| {
        Ok(cells(&mut own.0.iter())?
            .into_iter()
            .map(|cell| cell + ",")
            .collect())
    };
    let prefixes = answers
        .iter()
        .map(prefix)
        .collect::<std::io::Result<Vec<String>>>()?;
    let places = |answer: &Answer| {
        let place = |(index, name): (usize, &&String)| match answer.columns.get(index) {
            Some(own) if own.0 == **name => Some(index),
            _ => answer.columns.iter().position(|own| own.0 == **name),
        };
        numbered.iter().enumerate().map(place).collect::<Vec<_>>()
    };
    let places: Vec<_> = answers.iter().map(|own| places(&own.1)).collect();
    let is_whole = |axis: usize| {
        answers
            .iter()
            .flat_map(|own| own.1.asked.x.iter().skip(axis).step_by(inputs.len()))
            .all(|days| (days - days.round()).abs() < 1e-9)
    };
    let whole_days: Vec<bool> = (0..inputs.len()).map(is_whole).collect();
    write_to(path, |out| {
        writeln!(out, "{header}")?;
        for (group, row) in row_order(answers, keeps_lines) {
            let Answer { asked, columns } = &answers[group].1;
            for (axis, (input, &value)) in inputs
                .iter()
                .zip(&asked.x[row * inputs.len()..])
                .enumerate()
            {
                let separator = if axis == 0 { &prefixes[group][..] } else { "," };
                match input.epoch {
                    Some(epoch) => write!(
                        out,
                        "{separator}{}",
                        time::spell_in(
                            &input.notation,
                            epoch,
                            value,
                            whole_days[axis],
                            asked.offset(axis, row)
                        )
                    )?,
                    None => write_number(out, separator, value)?,
                }
            }
            for (levels, (_, values)) in levels.iter().zip(&asked.covariates) {
                match levels.get(values[row] as usize) {
                    Some(level) => write!(out, ",{level}")?,
                    None => write_number(out, ",", values[row])?,
                }
            }
            if let Some((_, values)) = &asked.exposure {
                write_number(out, ",", values[row])?;
            }
            places[group].iter().try_for_each(|place| {
                write!(
                    out,
                    ",{:?}",
                    place.map_or(0.0, |place| columns[place].1[row])
                )
            })?;
            writeln!(out)?;
        }
        Ok(())
    })
}
