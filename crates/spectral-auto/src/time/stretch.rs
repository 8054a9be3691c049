use std::num::NonZeroUsize;

use spectral_core::Error;
use spectral_core::checks::unknown_name;

use super::calendar::date;
use crate::error::Result;

const NAMES: [(&str, Stretch); 6] = [
    ("hour", Stretch::Hour),
    ("day", Stretch::Day),
    ("week", Stretch::Week),
    ("month", Stretch::Month),
    ("quarter", Stretch::Quarter),
    ("year", Stretch::Year),
];
/// A time that rounding has left this many hours short of a whole one counts as that.
const HOUR_SLACK: f64 = 1e-6;

/// A stretch of an input, over which a total is taken. It parses from its name, or from a number of steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stretch {
    /// An hour of the clock.
    Hour,
    /// A date.
    Day,
    /// From a Monday to a Sunday.
    Week,
    /// A month of the calendar.
    Month,
    /// Three of those, from January, April, July or October.
    Quarter,
    /// A year of the calendar.
    Year,
    /// So many of the points' distinct values, from the least.
    Steps(NonZeroUsize),
}

impl std::str::FromStr for Stretch {
    type Err = Error;

    fn from_str(text: &str) -> spectral_core::Result<Self> {
        let named = NAMES
            .iter()
            .find(|own| own.0.eq_ignore_ascii_case(text.trim()))
            .map(|own| own.1);
        named
            .or(text.trim().parse().ok().map(Self::Steps))
            .ok_or_else(|| {
                unknown_name(
                    "stretch",
                    text,
                    NAMES.iter().map(|own| own.0).chain(["a number of steps"]),
                )
            })
    }
}

impl Stretch {
    /// For each value of an input, a number that rises from one stretch to the next. Times have an [epoch](crate::Column::epoch).
    ///
    /// # Errors
    /// If the stretch is the calendar's, and the values are no times within it.
    pub fn indices(self, values: &[f64], epoch: Option<i64>) -> Result<Vec<i64>> {
        if let Self::Steps(count) = self {
            let mut distinct = values.to_vec();
            distinct.sort_unstable_by(f64::total_cmp);
            distinct.dedup();
            return Ok(values
                .iter()
                .map(|own| (distinct.partition_point(|other| other < own) / count) as i64)
                .collect());
        }
        let index = |&days: &f64| {
            let date = date(epoch?, days)?;
            let month = 12 * i64::from(date.year()) + i64::from(date.month()) - 1;
            Some(match self {
                Self::Hour => (epoch? as f64 / 3600.0 + 24.0 * days + HOUR_SLACK).floor() as i64,
                Self::Day => 32 * month + i64::from(date.day()),
                Self::Week => {
                    54 * i64::from(date.iso_week_date().year())
                        + i64::from(date.iso_week_date().week())
                }
                Self::Month => month,
                Self::Quarter => month.div_euclid(3),
                _ => date.year().into(),
            })
        };
        Ok(values
            .iter()
            .map(index)
            .collect::<Option<_>>()
            .ok_or(Error::Unsupported(
                "the calendar's stretches need an input of dates: give a number of steps",
            ))?)
    }
}
