//! Writing moments.

use spectral_auto::Notation;

use super::calendar::{DAY, civil};
use super::periods::Periods;

/// A moment in ISO 8601, or as a count of days if no calendar reaches it.
pub(crate) fn spell(epoch: i64, days: f64, date_only: bool) -> String {
    match civil(epoch, if date_only { days.round() } else { days }) {
        Some(moment) if date_only => moment.date().to_string(),
        Some(moment) => moment.to_string(),
        None => format!("{days:?}"),
    }
}

/// The offset that held at a reading of the local clock. The first and the last hold for ever beyond their ends.
fn offset_at(changes: &[(i64, i32)], epoch: i64, days: f64) -> Option<i32> {
    let second = epoch.saturating_add((days * DAY as f64).round() as i64);
    let change = changes
        .iter()
        .rfind(|change| change.0 <= second)
        .or(changes.first())?;
    Some(change.1)
}

/// A moment in a column's notation. `offset` is the one that it was given with, if any.
pub(crate) fn spell_in(
    notation: &Notation,
    epoch: i64,
    days: f64,
    date_only: bool,
    offset: Option<i32>,
) -> String {
    if let Some(code) = Periods::of(notation).and_then(|periods| periods.code(epoch, days)) {
        return code.to_string();
    }
    let offset = match notation {
        Notation::Local(changes) => offset.or_else(|| offset_at(changes, epoch, days)),
        _ => None,
    };
    match (civil(epoch, days), offset) {
        (Some(moment), _) if *notation == Notation::Utc => format!("{moment}Z"),
        (Some(moment), Some(offset)) => {
            let minutes = offset.unsigned_abs() / 60;
            format!(
                "{moment}{}{:02}:{:02}",
                if offset < 0 { '-' } else { '+' },
                minutes / 60,
                minutes % 60
            )
        }
        _ => spell(epoch, days, date_only),
    }
}
