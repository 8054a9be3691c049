//! Between the calendar and counts of days.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, date};

pub(super) const DAY: i64 = 86_400;
const UNIX_EPOCH: Date = date(1970, 1, 1);

/// The Unix second at which a day starts.
pub(crate) fn unix(date: Date) -> i64 {
    date.duration_since(UNIX_EPOCH).as_secs()
}

/// The Unix second at which a day's year starts.
pub(crate) fn year_start(date: Date) -> i64 {
    unix(date.first_of_year())
}

/// The moment so many days after an epoch, if the calendar reaches it.
pub(crate) fn civil(epoch: i64, days: f64) -> Option<DateTime> {
    // Digits finer than the day count holds are noise.
    let unit = (days.abs() * 86_400.0 * 2e-15).max(1e-6).log10().ceil();
    let whole = days.floor();
    let micros = ((days - whole) * 86_400.0 / 10f64.powf(unit)).round() * 10f64.powf(unit + 6.0);
    let start = SignedDuration::from_secs(epoch.checked_add((whole * 86_400.0) as i64)?);
    let since_1970 = start.checked_add(SignedDuration::from_micros(micros.round() as i64))?;
    // jiff's timestamps end a day before its calendar does, so this keeps to civil times.
    DateTime::from(UNIX_EPOCH).checked_add(since_1970).ok()
}

/// The day of a year with this number, from 1.
pub(crate) fn day_of_year(year: i16, day: i16) -> Option<Date> {
    Date::new(year, 1, 1)
        .ok()?
        .with()
        .day_of_year(day)
        .build()
        .ok()
}
