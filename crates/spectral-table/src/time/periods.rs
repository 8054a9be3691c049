//! Months and weeks written in six digits, such as 201501. A fraction after them is a share of that month or week.

use jiff::civil::{Date, ISOWeekDate, Weekday};

use super::calendar::{DAY, civil, unix};
use super::notation::Notation;

/// 1970-01-05, a Monday, in Unix seconds.
const FIRST_MONDAY: i64 = 4 * DAY;

/// What six digits count after the year.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Periods {
    /// Months.
    Months,
    /// ISO weeks.
    Weeks,
}

impl Periods {
    pub(crate) fn of(notation: &Notation) -> Option<Self> {
        match notation {
            Notation::Months => Some(Self::Months),
            Notation::Weeks => Some(Self::Weeks),
            _ => None,
        }
    }

    pub(crate) fn notation(self) -> Notation {
        match self {
            Self::Months => Notation::Months,
            Self::Weeks => Notation::Weeks,
        }
    }

    /// "month" or "week".
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Months => "month",
            Self::Weeks => "week",
        }
    }

    /// The first day of the period that a code names.
    pub(crate) fn first_day(self, code: f64) -> Option<Date> {
        if !(100_000.0..1_000_000.0).contains(&code) {
            return None;
        }
        let year = (code / 100.0) as i16;
        let number = (code % 100.0) as i8;
        match self {
            Self::Months => Date::new(year, number, 1).ok(),
            Self::Weeks => Some(ISOWeekDate::new(year, number, Weekday::Monday).ok()?.date()),
        }
    }

    fn length(self, day: Date) -> f64 {
        match self {
            Self::Months => day.days_in_month().into(),
            Self::Weeks => 7.0,
        }
    }

    /// The days from `epoch` to what a code names.
    pub(crate) fn days(self, epoch: i64, code: f64) -> Option<f64> {
        let first = self.first_day(code)?;
        Some(
            unix(first).saturating_sub(epoch) as f64 / DAY as f64
                + code.fract() * self.length(first),
        )
    }

    /// The code of a moment, to a billionth of a period.
    pub(crate) fn code(self, epoch: i64, days: f64) -> Option<f64> {
        let day = civil(epoch, days)?.date();
        let week = day.iso_week_date();
        let whole = match self {
            Self::Months => 100.0 * f64::from(day.year()) + f64::from(day.month()),
            Self::Weeks => 100.0 * f64::from(week.year()) + f64::from(week.week()),
        };
        let share = (days - self.days(epoch, whole)?) / self.length(day);
        Some(((whole + share.clamp(0.0, 1.0 - 1e-9)) * 1e9).round() / 1e9)
    }

    /// A count of periods, in which their starts are evenly spaced.
    pub(crate) fn count(self, epoch: i64, days: f64) -> Option<f64> {
        match self {
            Self::Months => self
                .code(epoch, days)
                .map(|code| 12.0 * (code / 100.0).floor() + code % 100.0 - 1.0),
            Self::Weeks => {
                Some((epoch.saturating_sub(FIRST_MONDAY) as f64 / DAY as f64 + days) / 7.0)
            }
        }
    }

    /// The inverse of [`count`](Self::count).
    pub(crate) fn days_at_count(self, epoch: i64, count: f64) -> Option<f64> {
        // Rounding must not put the start of a period into the one before.
        let count = if (count - count.round()).abs() < 1e-9 {
            count.round()
        } else {
            count
        };
        match self {
            Self::Months => self.days(epoch, 100.0 * (count / 12.0).floor() + count % 12.0 + 1.0),
            Self::Weeks => {
                Some(7.0 * count - epoch.saturating_sub(FIRST_MONDAY) as f64 / DAY as f64)
            }
        }
    }
}
