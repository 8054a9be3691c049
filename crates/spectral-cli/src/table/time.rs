//! Dates and times in their usual spellings. A column of them counts days from its own epoch, which keeps the precision
//! of seconds.

use jiff::civil::{Date, DateTime};
use jiff::{SignedDuration, tz::Offset};

/// Which comes first in a date such as 03/04/2020.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum DateOrder {
    /// Day, month, year
    Dmy,
    /// Month, day, year
    Mdy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Moment {
    /// Unix seconds of its day's start, and of its year's.
    day: i64,
    pub year_start: i64,
    seconds: f64,
    /// Whether the year had two digits, so that its century is a guess.
    pub short_year: bool,
}

impl Moment {
    pub fn days_since(self, epoch: i64) -> f64 {
        (self.day.saturating_sub(epoch) as f64 + self.seconds) / 86_400.0
    }
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

fn named(word: &str, names: &[&str]) -> Option<usize> {
    names
        .iter()
        .position(|name| word.len() >= 3 && name.starts_with(word))
}

pub(crate) fn unix(date: Date) -> i64 {
    date.duration_since(jiff::civil::date(1970, 1, 1)).as_secs()
}

/// Seconds after midnight in UTC, from text such as `3:04:05.5 pm +01:00`.
fn clock(text: &str) -> Option<f64> {
    let (time, rest) = text.split_at(
        text.find(|c: char| !(c.is_ascii_digit() || ":.,".contains(c)))
            .unwrap_or(text.len()),
    );
    let parts: Vec<f64> = time
        .split(':')
        .map(|part| part.replace(',', ".").parse().ok())
        .collect::<Option<_>>()?;
    let mut hour = parts[0];
    let minute = *parts.get(1)?;
    let second = parts.get(2).copied().unwrap_or(0.0);
    let rest = rest.replace([' ', '.', '\u{202f}'], "");
    let half = rest.get(..2).filter(|half| ["am", "pm"].contains(half));
    if let Some(half) = half {
        hour = (hour <= 12.0).then_some(hour % 12.0 + if half == "pm" { 12.0 } else { 0.0 })?;
    }
    let zone = rest[half.map_or(0, str::len)..]
        .trim_start_matches("utc")
        .trim_start_matches("gmt")
        .replace(':', "");
    let offset = match (zone.len(), zone.parse::<i32>()) {
        _ if zone.is_empty() || zone == "z" => 0,
        (2 | 3, Ok(hours)) if zone.starts_with(['+', '-']) => 60 * hours,
        (5, Ok(both)) if zone.starts_with(['+', '-']) => 60 * (both / 100) + both % 100,
        _ => return None,
    };
    let seconds = 3600.0 * hour + 60.0 * minute + second;
    (parts.len() <= 3 && minute < 60.0 && second < 61.0 && seconds <= 86_401.0)
        .then_some(seconds - 60.0 * f64::from(offset))
}

/// Whether the cell is a time of day, or the tail of one.
pub(super) fn is_clock(cell: &str) -> bool {
    let cell = cell.to_ascii_lowercase();
    ["am", "pm", "utc"].contains(&&cell[..]) || clock(&cell).is_some()
}

/// The moment with the day first, and with the month first. They are equal unless the cell is ambiguous.
pub(crate) fn readings(cell: &str, order: Option<DateOrder>) -> [Option<Moment>; 2] {
    let text = cell.to_lowercase();
    let start = text.find(':').map_or(text.len(), |colon| {
        text[..colon]
            .trim_end_matches(|c: char| c.is_ascii_digit())
            .len()
    });
    let Some(seconds) = (if start == text.len() {
        Some(0.0)
    } else {
        clock(&text[start..])
    }) else {
        return [None; 2];
    };
    let date = text[..start]
        .strip_suffix('t')
        .filter(|date| date.ends_with(|c: char| c.is_ascii_digit()))
        .unwrap_or(&text[..start]);
    let mut numbers = Vec::new();
    let mut month = None;
    for word in date
        .replace('q', " q")
        .split(['-', '/', '.', ',', ' ', '年', '月', '日'])
        .filter(|word| !word.is_empty() && named(word, &WEEKDAYS).is_none())
    {
        let digits = ["st", "nd", "rd", "th"]
            .iter()
            .find_map(|ending| word.strip_suffix(ending))
            .unwrap_or(word);
        let quarter = ["q1", "q2", "q3", "q4"]
            .iter()
            .position(|quarter| *quarter == word)
            .map(|quarter| 3 * quarter);
        match (digits.parse::<u32>(), named(word, &MONTHS).or(quarter)) {
            (Ok(number), _) if !digits.starts_with('+') => numbers.push((number, digits.len())),
            (_, Some(index)) if month.is_none() => month = Some(index as u32 + 1),
            _ => return [None; 2],
        }
    }
    let moment = |(year, width): (u32, usize), month: u32, day: u32| {
        let year = i16::try_from(match width {
            4 => year,
            2 => year + if year < 69 { 2000 } else { 1900 },
            _ => return None,
        });
        let date = Date::new(year.ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()?;
        Some(Moment {
            day: unix(date),
            year_start: unix(date.first_of_year()),
            seconds,
            short_year: width == 2,
        })
    };
    let with_slash_or_dash = date.contains(['-', '/', '年']) && !date.starts_with('-');
    let plain = match (&numbers[..], month) {
        (&[(all, 8)], None) if date.len() == 8 => {
            moment((all / 10_000, 4), all / 100 % 100, all % 100)
        }
        (&[year @ (_, 4)], Some(month)) => moment(year, month, 1),
        (&[year @ (_, 4), (day, ..=2)] | &[(day, ..=2), year], Some(month)) => {
            moment(year, month, day)
        }
        (&[year @ (_, 4), (month, ..=2)] | &[(month, ..=2), year @ (_, 4)], None)
            if with_slash_or_dash =>
        {
            moment(year, month, 1)
        }
        (&[year @ (_, 4), (month, ..=2), (day, ..=2)], None) => moment(year, month, day),
        (&[(first, ..=2), (second, ..=2), year], None)
            if with_slash_or_dash || date.matches('.').count() == 2 =>
        {
            // Dots are only ever used with the day first.
            let order = order.or((!with_slash_or_dash).then_some(DateOrder::Dmy));
            let [dmy, mdy] = [moment(year, second, first), moment(year, first, second)];
            return [
                dmy.filter(|_| order != Some(DateOrder::Mdy)),
                mdy.filter(|_| order != Some(DateOrder::Dmy)),
            ];
        }
        _ => None,
    };
    [plain; 2]
}

pub(crate) fn civil(epoch: i64, days: f64) -> Option<DateTime> {
    // Digits finer than the day count holds are noise.
    let unit = (days.abs() * 86_400.0 * 2e-15).max(1e-6).log10().ceil();
    let whole = days.floor();
    let micros = ((days - whole) * 86_400.0 / 10f64.powf(unit)).round() * 10f64.powf(unit + 6.0);
    let start = Offset::UTC.to_datetime(
        jiff::Timestamp::from_second(epoch.checked_add((whole * 86_400.0) as i64)?).ok()?,
    );
    start
        .checked_add(SignedDuration::from_micros(micros.round() as i64))
        .ok()
}

/// A moment in ISO 8601, or as a count of days if no calendar reaches it.
pub(crate) fn spell(epoch: i64, days: f64, date_only: bool) -> String {
    match civil(epoch, if date_only { days.round() } else { days }) {
        Some(moment) if date_only => moment.date().to_string(),
        Some(moment) => moment.to_string(),
        None => format!("{days:?}"),
    }
}
