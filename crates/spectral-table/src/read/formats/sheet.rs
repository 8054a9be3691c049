//! What a first pass over a worksheet shows, and the text of its cells.

use std::collections::HashMap;

use calamine::{DataRef, Dimensions};

use super::binary::shortened;
use crate::time::{self, Detail, Times};

/// A column of times that stays within this many days of day 0 counts time from its start, and has no dates.
const LONGEST_RUN: f64 = 366.0;

/// Day 0 in Unix seconds: 1899-12-30, or in the other system 1904-01-01.
const EPOCHS: [i64; 2] = [-2_209_161_600, -2_082_844_800];

/// The least and the greatest of a column's serial times.
#[derive(Clone, Copy)]
struct Serials {
    lowest: f64,
    highest: f64,
}

#[derive(Default)]
pub(super) struct Survey {
    pub has_values: bool,
    pub is_1904: bool,
    serials: HashMap<u32, Serials>,
}

impl Survey {
    pub fn add(&mut self, column: u32, value: &DataRef) {
        self.has_values = self.has_values || !self.text(column, value).trim().is_empty();
        if let DataRef::DateTime(moment) = value {
            let serial = moment.as_f64();
            let own = self.serials.entry(column).or_insert(Serials {
                lowest: serial,
                highest: serial,
            });
            *own = Serials {
                lowest: own.lowest.min(serial),
                highest: own.highest.max(serial),
            };
        }
    }

    fn time(&self, column: u32, moment: &calamine::ExcelDateTime) -> String {
        let serial = moment.as_f64();
        let Serials { lowest, highest } = self.serials.get(&column).copied().unwrap_or(Serials {
            lowest: serial,
            highest: serial,
        });
        let is_run = (-LONGEST_RUN..1.0).contains(&lowest) && highest < LONGEST_RUN;
        // A duration, or a time of day with no date, is its share of a day.
        if moment.is_duration() || is_run || (serial < 1.0 && lowest >= 0.0 && !self.is_1904) {
            return format!("{serial:e}");
        }
        // Excel shows no date before its day 1, but other programs write them.
        if serial < 1.0 {
            let times = Times {
                epoch: EPOCHS[usize::from(self.is_1904)],
                notation: time::Notation::Iso,
            };
            let detail = if serial.fract() == 0.0 {
                Detail::Date
            } else {
                Detail::Moment
            };
            return times.spell((serial * 864e5).round() / 864e5, detail, None);
        }
        match moment.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, milli) => {
                format!(
                    "{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}"
                )
            }
        }
    }

    pub fn text(&self, column: u32, value: &DataRef) -> String {
        match value {
            DataRef::Int(number) => number.to_string(),
            DataRef::Float(number) => crate::read::number::spelled(number),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                shortened(text)
            }
            DataRef::SharedString(text) => shortened(text),
            DataRef::Bool(value) => value.to_string(),
            DataRef::DateTime(moment) => self.time(column, moment),
            DataRef::Error(_) => "#N/A".into(),
            DataRef::Empty => String::new(),
        }
    }
}

/// A merged cell that reaches down to the rows at hand.
struct Open {
    last_row: u32,
    text: String,
}

/// Cells that are merged over several rows. A sheet has their text in the first of those only.
pub(super) struct Merged {
    /// By its first row and its column, each one's last row.
    last_rows: HashMap<(u32, u32), u32>,
    open: HashMap<usize, Open>,
}

impl Merged {
    pub fn new(regions: &[Dimensions]) -> Self {
        let tall = regions.iter().filter(|own| own.end.0 > own.start.0);
        Self {
            last_rows: tall.map(|own| (own.start, own.end.0)).collect(),
            open: HashMap::new(),
        }
    }

    /// Gives a row the text of the cells that reach down to it. Rows must come in order.
    pub fn fill(&mut self, row: u32, cells: &mut [String]) {
        if self.last_rows.is_empty() {
            return;
        }
        for (column, cell) in cells.iter_mut().enumerate() {
            if let Some(&last_row) = self.last_rows.get(&(row, column as u32)) {
                self.open.insert(
                    column,
                    Open {
                        last_row,
                        text: cell.clone(),
                    },
                );
            } else if let Some(open) = self
                .open
                .get(&column)
                .filter(|own| row <= own.last_row && cell.is_empty())
            {
                cell.clone_from(&open.text);
            }
        }
    }
}
