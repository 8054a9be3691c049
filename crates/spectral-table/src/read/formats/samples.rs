//! Files that hold only numbers, as the rows of a table: channels at even steps, or the cells of a grid.

use std::borrow::Cow;
use std::fmt::Write;

use super::source::{Consumer, Source};
use crate::error::{Error, Limit, Result};
use crate::options::Dialect;
use crate::read::records::{Record, Records};
use crate::table::Table;

/// The most numbers in such a file. They are held whole.
const MAX_VALUES: usize = 1 << 28;

/// Fails on more numbers than may be held.
pub(super) fn check_count(count: f64) -> Result<()> {
    if count <= MAX_VALUES as f64 {
        Ok(())
    } else {
        Err(Error::TooLarge(Limit::Values(MAX_VALUES)))
    }
}

/// An input that is not in the file, as its steps are even.
pub(super) struct Axis {
    pub name: &'static str,
    pub count: usize,
    pub step: f64,
}

impl Axis {
    /// A step of 0.01 gives 0.07, and not a neighbour of it.
    fn at(&self, index: usize) -> f64 {
        let rate = self.step.recip().round();
        if rate.recip() == self.step {
            index as f64 / rate
        } else {
            index as f64 * self.step
        }
    }
}

#[derive(Default)]
pub(super) struct Samples {
    /// The first changes fastest.
    pub axes: Vec<Axis>,
    /// The names of the columns of values. Without axes they may be empty, and the table then has no header.
    pub names: Vec<String>,
    /// Row after row. NaN is a missing value.
    pub values: Vec<f64>,
    /// The file's line for each run along the first axis, if it has lines.
    pub lines: Vec<usize>,
}

impl Samples {
    /// A grid of values, row after row. One that is a single row or column has one input.
    pub fn matrix(
        values: Vec<f64>,
        [rows, columns]: [usize; 2],
        dialect: &Dialect,
    ) -> Result<Self> {
        let [across, down] = match dialect.spacing[..] {
            [] => [1.0; 2],
            [both] => [both; 2],
            [across, down] => [across, down],
            _ => return Err(Error::Spacing),
        };
        let axis = |name, count, step| Axis { name, count, step };
        let axes = match [rows, columns] {
            [1, count] | [count, 1] => vec![axis("x1", count, across)],
            _ => vec![axis("x1", columns, across), axis("x2", rows, down)],
        };
        Ok(Self {
            axes,
            names: vec!["y".into()],
            values,
            lines: Vec::new(),
        })
    }

    pub fn read(self, consume: Consumer) -> Result<Table> {
        if self.values.is_empty() {
            return Err(Error::NoRows);
        }
        let inputs = self.axes.iter().map(|axis| axis.name.into()).collect();
        let header = !self.axes.is_empty();
        let records = &mut Rows {
            samples: self,
            header,
            next: 0,
            text: String::new(),
        };
        consume(Source {
            records,
            is_text: false,
            spare: Vec::new(),
            inputs,
            warnings: Vec::new(),
        })
    }
}

struct Rows {
    samples: Samples,
    /// Whether that is still to come.
    header: bool,
    next: usize,
    text: String,
}

impl Records for Rows {
    fn next(&mut self) -> Result<Option<Record<Cow<'_, str>>>> {
        let Samples {
            axes,
            names,
            values,
            lines,
        } = &self.samples;
        if std::mem::take(&mut self.header) {
            let all: Vec<&str> = axes
                .iter()
                .map(|axis| axis.name)
                .chain(names.iter().map(String::as_str))
                .collect();
            return Ok(Some(Record {
                line: 0,
                text: all.join(",").into(),
            }));
        }
        let Some(row) = values.chunks(names.len()).nth(self.next) else {
            return Ok(None);
        };
        self.text.clear();
        let mut rest = self.next;
        let places = axes.iter().map(|axis| {
            let index = rest % axis.count;
            rest /= axis.count;
            axis.at(index)
        });
        for (column, value) in places.chain(row.iter().copied()).enumerate() {
            let comma = if column == 0 { "" } else { "," };
            // With an exponent, no number looks like a date. Writing to a string cannot fail.
            let _ = write!(self.text, "{comma}{value:e}");
        }
        let run = self.next / axes.first().map_or(1, |axis| axis.count);
        self.next += 1;
        Ok(Some(Record {
            line: lines.get(run).copied().unwrap_or(self.next),
            text: Cow::Borrowed(&self.text),
        }))
    }
}
