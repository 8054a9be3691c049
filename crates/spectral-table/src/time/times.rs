//! A column's numbers as times.

use super::calendar::{DAY, civil, unix};
use super::notation::{Notation, OffsetChange};
use super::parse::Moment;
use super::periods::Periods;

/// How a column's numbers stand for times: they count days from an epoch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Times {
    /// The Unix second from which they count.
    pub epoch: i64,
    /// How they are written.
    pub notation: Notation,
}

/// How much of a time is written, where its notation leaves that open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detail {
    /// The nearest date.
    Date,
    /// The date and the time of day.
    Moment,
}

/// So many seconds as `+01:00` or the like.
pub(crate) fn spelled_offset(offset: i32) -> String {
    let minutes = offset.unsigned_abs() / 60;
    let sign = if offset < 0 { '-' } else { '+' };
    format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60)
}

impl Times {
    pub(crate) fn days(&self, moment: Moment) -> f64 {
        let is_local = matches!(self.notation, Notation::Local(_));
        let lead = moment.offset.filter(|_| !is_local).unwrap_or(0);
        let midnight = unix(moment.date).saturating_sub(self.epoch);
        (midnight as f64 + (moment.seconds - f64::from(lead))) / DAY as f64
    }

    fn second(&self, days: f64) -> i64 {
        self.epoch
            .saturating_add((days * DAY as f64).round() as i64)
    }

    /// The nearest date in ISO 8601, or the count of days if no calendar reaches it.
    pub fn date(&self, days: f64) -> String {
        civil(self.epoch, days.round())
            .map_or_else(|| format!("{days:?}"), |moment| moment.date().to_string())
    }

    /// For months or weeks in six digits, those digits. A fraction after them is a share of that month or week.
    pub fn code(&self, days: f64) -> Option<f64> {
        Periods::of(&self.notation)?.code(self.epoch, days)
    }

    /// For months or weeks in six digits, a count in which their starts are evenly spaced.
    pub fn period_count(&self, days: f64) -> Option<f64> {
        Periods::of(&self.notation)?.count(self.epoch, days)
    }

    /// The inverse of [`period_count`](Self::period_count).
    pub fn at_period_count(&self, count: f64) -> Option<f64> {
        Periods::of(&self.notation)?.days_at_count(self.epoch, count)
    }

    /// Under the local clock, makes an offset hold from this time until the next known change.
    pub fn add_offset(&mut self, days: f64, offset: i32) {
        let from = self.second(days);
        if let Notation::Local(changes) = &mut self.notation {
            changes.push(OffsetChange { from, offset });
            changes.sort_by_key(|change| change.from);
        }
    }

    /// The offset that held at a reading of the local clock. The first and the last hold for ever beyond their ends.
    fn offset_at(&self, changes: &[OffsetChange], days: f64) -> Option<i32> {
        let second = self.second(days);
        let change = changes.iter().rfind(|change| change.from <= second);
        Some(change.or(changes.first())?.offset)
    }

    /// A time in the column's notation. `offset` is the one that it was given with, if any.
    pub fn spell(&self, days: f64, detail: Detail, offset: Option<i32>) -> String {
        if let Some(code) = self.code(days) {
            return code.to_string();
        }
        let offset = match &self.notation {
            Notation::Local(changes) => offset.or_else(|| self.offset_at(changes, days)),
            _ => None,
        };
        match (civil(self.epoch, days), offset) {
            (Some(moment), _) if self.notation == Notation::Utc => format!("{moment}Z"),
            (Some(moment), Some(offset)) => format!("{moment}{}", spelled_offset(offset)),
            _ if detail == Detail::Date => self.date(days),
            (Some(moment), None) => moment.to_string(),
            (None, _) => format!("{days:?}"),
        }
    }
}
