//! A table that another program holds in memory, column by column. Its rows count from zero.

use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::markup::record;
use super::number;
use crate::time::{self, Moment};

/// The ticks that stand for a missing time.
const NO_TIME: i64 = i64::MIN;

/// One column of a [`Frame`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Cells<'a> {
    /// Numbers. NaN is missing.
    Numbers(&'a [f64]),
    /// Times.
    Times {
        /// Microseconds since 1970 in UTC. The least `i64` is missing.
        micros: &'a [i64],
        /// Each one's offset in seconds, if the column has a time zone.
        offsets: Option<&'a [i64]>,
    },
    /// Text, which is read as a file's cells are.
    Text {
        /// Indices into the levels. Any other is missing.
        codes: &'a [i64],
        /// The distinct texts.
        levels: &'a [String],
        /// Whether they are a category's levels even if they look like numbers.
        is_category: bool,
    },
}

impl Cells<'_> {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(values) => values.len(),
            Self::Times { micros, offsets } => {
                micros.len().min(offsets.map_or(usize::MAX, <[i64]>::len))
            }
            Self::Text { codes, .. } => codes.len(),
        }
    }

    /// Equal cells have equal keys.
    pub(super) fn key(&self, row: usize) -> u64 {
        match self {
            Self::Numbers(values) => values[row].to_bits(),
            Self::Times { micros: values, .. } | Self::Text { codes: values, .. } => {
                values[row].cast_unsigned()
            }
        }
    }

    fn local_time(&self, row: usize) -> Option<(DateTime, Option<i32>)> {
        let Self::Times { micros, offsets } = self else {
            return None;
        };
        let offset = offsets.map(|all| all[row] as i32);
        let since_1970 =
            SignedDuration::from_micros(Some(micros[row]).filter(|&own| own != NO_TIME)?)
                + SignedDuration::from_secs(offset.unwrap_or(0).into());
        Some((
            DateTime::constant(1970, 1, 1, 0, 0, 0, 0)
                .checked_add(since_1970)
                .ok()?,
            offset,
        ))
    }

    pub(super) fn moment(&self, row: usize) -> Option<Moment> {
        let (time, offset) = self.local_time(row)?;
        let seconds = time
            .time()
            .duration_since(jiff::civil::Time::MIN)
            .as_secs_f64();
        Some(Moment {
            date: time.date(),
            seconds,
            offset,
            short_year: false,
            may_lack_year: false,
        })
    }

    /// A cell as [`text`](Self::text) gives it, with the offset of a time.
    pub(super) fn exact_text(&self, row: usize) -> String {
        match self.local_time(row) {
            Some((time, Some(offset))) => format!("{time}{}", time::spelled_offset(offset)),
            _ => self.text(row),
        }
    }

    /// A cell as a file would hold it.
    pub(super) fn text(&self, row: usize) -> String {
        match self {
            Self::Numbers(values) if values[row].is_nan() => String::new(),
            Self::Numbers(values) => number::spelled(&values[row]),
            Self::Times { .. } => self
                .local_time(row)
                .map_or(String::new(), |own| own.0.to_string()),
            Self::Text { codes, levels, .. } => levels
                .get(codes[row] as usize)
                .map_or("", |level| level.trim())
                .into(),
        }
    }
}

/// A table in memory. Its shortest column sets the number of rows.
#[derive(Clone, Debug, Default)]
pub struct Frame<'a> {
    pub(super) names: Vec<String>,
    pub(super) columns: Vec<Cells<'a>>,
}

impl<'a> Frame<'a> {
    /// With one more column.
    #[must_use]
    pub fn with(mut self, name: impl Into<String>, cells: Cells<'a>) -> Self {
        self.names.push(name.into());
        self.columns.push(cells);
        self
    }

    /// The columns whose values are levels, whatever they look like.
    pub(super) fn categories(&self) -> Vec<usize> {
        let is_category = |&column: &usize| {
            matches!(
                self.columns[column],
                Cells::Text {
                    is_category: true,
                    ..
                }
            )
        };
        (0..self.columns.len()).filter(is_category).collect()
    }

    pub(super) fn rows(&self) -> usize {
        self.columns.iter().map(Cells::len).min().unwrap_or(0)
    }

    /// Some cells of a row, with the others empty.
    pub(super) fn record(&self, row: usize, columns: &[usize]) -> String {
        record(self.columns.iter().enumerate().map(|(column, cells)| {
            if columns.contains(&column) {
                cells.text(row)
            } else {
                String::new()
            }
        }))
    }
}
