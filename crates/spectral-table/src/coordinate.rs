//! One value that a user types for a column.

use crate::columns::Column;
use crate::error::{Error, Result};
use crate::options::DateOrder;
use crate::time::{self, Periods};
use crate::warning::Warning;

/// A value of an input.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coordinate {
    /// The number, or for a time its days since the column's epoch.
    pub value: f64,
    /// The offset from UTC that a time was given with, in seconds.
    pub offset: Option<i32>,
    /// What had to be guessed.
    pub warning: Option<Warning>,
}

impl Column {
    /// Reads a number, or for a column of times, a date.
    ///
    /// # Errors
    /// If the text is not of the column's kind, or is a date whose order is open.
    pub fn coordinate(&self, text: &str, order: Option<DateOrder>) -> Result<Coordinate> {
        let text = text.trim();
        let unlike = |wanted: &str| Error::NotACoordinate {
            text: text.into(),
            column: self.name.clone(),
            wanted: wanted.into(),
        };
        let plain = |value: f64| Coordinate {
            value,
            offset: None,
            warning: None,
        };
        let number = text.parse().ok().filter(|x: &f64| x.is_finite());
        let Some(times) = &self.times else {
            return number.map(plain).ok_or_else(|| unlike("a number"));
        };
        if let Some((periods, code)) =
            Periods::of(&times.notation).zip(number.filter(|code| *code < 1e6))
        {
            let days = periods.days(times.epoch, code);
            return days
                .map(plain)
                .ok_or_else(|| unlike(&format!("a year and a {}", periods.noun())));
        }
        let moment = match time::readings(text, order) {
            [Some(a), Some(b), _] if a != b => return Err(Error::AmbiguousDate(text.into())),
            readings => readings
                .into_iter()
                .flatten()
                .next()
                .ok_or_else(|| unlike("a date such as 2020-01-31"))?,
        };
        Ok(Coordinate {
            value: times.days(moment),
            offset: moment.offset,
            warning: moment.short_year.then(|| Warning::ShortYear {
                text: text.into(),
                date: moment.date.to_string(),
            }),
        })
    }
}
