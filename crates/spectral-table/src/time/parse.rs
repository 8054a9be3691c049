//! Dates and times in their usual spellings.

use jiff::civil::{Date, ISOWeekDate, Weekday};

use super::calendar::day_of_year;
use crate::options::DateOrder;

/// No zone is further from UTC than this many minutes.
pub(super) const LARGEST_OFFSET: i32 = 14 * 60;

/// The places in [`readings`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Order {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Moment {
    pub date: Date,
    /// Since midnight, by the clock as written.
    pub seconds: f64,
    /// That clock's lead on UTC in seconds, if it was given.
    pub offset: Option<i32>,
    /// Whether the year had two digits, so that its century is a guess.
    pub short_year: bool,
    /// Whether those two digits stood alone beside a month's name, so that they might be a day.
    pub may_lack_year: bool,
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

struct Clock {
    seconds: f64,
    /// In minutes. It may be impossible.
    offset: Option<i32>,
}

impl Clock {
    fn is_possible(&self) -> bool {
        self.offset
            .is_none_or(|minutes| minutes.abs() <= LARGEST_OFFSET)
    }
}

/// Minutes, from `+5`, `+5:30`, `-0500` or the like. More than 59 minutes give a number that no zone has.
fn offset(zone: &str) -> Option<i32> {
    let (sign, digits) = match zone.strip_prefix('+') {
        Some(digits) => (1, digits),
        None => (-1, zone.strip_prefix(['-', '−'])?),
    };
    if !digits
        .bytes()
        .all(|byte| byte.is_ascii_digit() || byte == b':')
    {
        return None;
    }
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at(digits.len() - 2),
        None => (digits, "00"),
    };
    if hours.len() > 2 || minutes.len() != 2 {
        return None;
    }
    let minutes: i32 = minutes.parse().ok()?;
    Some(if minutes < 60 {
        sign * (60 * hours.parse::<i32>().ok()? + minutes)
    } else {
        i32::MAX
    })
}

/// A time of day such as `3:04:05.5 pm +01:00`, in lower case.
fn clock(text: &str) -> Option<Clock> {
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
    let zone = &rest[half.map_or(0, str::len)..];
    let offset = match zone.trim_start_matches("utc").trim_start_matches("gmt") {
        _ if zone.is_empty() => None,
        "" | "z" => Some(0),
        numbers => Some(offset(numbers)?),
    };
    let seconds = 3600.0 * hour + 60.0 * minute + second;
    (parts.len() <= 3 && minute < 60.0 && second < 61.0 && seconds <= 86_401.0)
        .then_some(Clock { seconds, offset })
}

/// Whether the cell is a time of day, or the tail of one.
pub(crate) fn is_clock(cell: &str) -> bool {
    let cell = cell.to_ascii_lowercase();
    ["am", "pm", "utc"].contains(&&cell[..]) || clock(&cell).is_some()
}

/// The text of the date, and the time of day after it.
fn split_at_clock(text: &str) -> Option<(&str, Clock)> {
    let Some(colon) = text.find(':') else {
        return Some((
            text,
            Clock {
                seconds: 0.0,
                offset: None,
            },
        ));
    };
    let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let bare = date
        .strip_suffix('t')
        .filter(|date| date.ends_with(|c: char| c.is_ascii_digit()));
    Some((bare.unwrap_or(date), clock(&text[date.len()..])?))
}

fn digits(text: &str, lengths: std::ops::RangeInclusive<usize>) -> Option<i16> {
    let is_plain = lengths.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| is_plain)
}

/// The first day of a numbered part of a year: `2019-W02`, `2019-W02-3`, `2015M01`, `2015-S2` or `2015H2`.
fn numbered_period(text: &str) -> Option<Date> {
    let year = digits(text.get(..4)?, 4..=4)?;
    let rest = text[4..].trim().trim_start_matches(['-', '/', '_']);
    let (letters, number) = rest.split_at(rest.find(|c: char| c.is_ascii_digit())?);
    let small = |text: &str| digits(text, 1..=2).map(|number| number as i8);
    match letters.trim_end() {
        "m" => Date::new(year, small(number)?, 1).ok(),
        "s" | "h" => Date::new(
            year,
            small(number).filter(|half| (1..=2).contains(half))? * 6 - 5,
            1,
        )
        .ok(),
        "w" | "kw" => {
            let (week, day) = match number.split_once('-') {
                Some(parts) => parts,
                None if number.len() == 3 => number.split_at_checked(2)?,
                None => (number, "1"),
            };
            let day = Weekday::from_monday_one_offset(small(day)?).ok()?;
            Some(ISOWeekDate::new(year, small(week)?, day).ok()?.date())
        }
        _ => None,
    }
}

/// The numbers in a date, and the month that a name or a quarter gives.
#[derive(Default)]
struct Words {
    numbers: Vec<u32>,
    /// How many digits each was written with.
    widths: Vec<usize>,
    month: Option<u32>,
}

fn words(date: &str) -> Option<Words> {
    let mut found = Words::default();
    let spaced = date.replace('q', " q");
    let words = spaced.split(['-', '/', '.', ',', ' ', '年', '月', '日']);
    for word in words.filter(|word| !word.is_empty() && named(word, &WEEKDAYS).is_none()) {
        let digits = ["st", "nd", "rd", "th"]
            .iter()
            .find_map(|ending| word.strip_suffix(ending))
            .unwrap_or(word);
        let quarter = ["q1", "q2", "q3", "q4"]
            .iter()
            .position(|quarter| *quarter == word)
            .map(|quarter| 3 * quarter);
        match (digits.parse::<u32>(), named(word, &MONTHS).or(quarter)) {
            (Ok(number), _) if !digits.starts_with('+') => {
                found.numbers.push(number);
                found.widths.push(digits.len());
            }
            (_, Some(index)) if found.month.is_none() => found.month = Some(index as u32 + 1),
            _ => return None,
        }
    }
    Some(found)
}

/// The date in each [`Order`].
#[derive(Default)]
struct Dates {
    by_order: [Option<Date>; 3],
    /// Whether its year has two digits.
    short_year: bool,
}

fn dates(text: &str, order: Option<DateOrder>) -> Option<Dates> {
    if let Some(date) = numbered_period(text) {
        return Some(Dates {
            by_order: [Some(date); 3],
            short_year: false,
        });
    }
    let Words {
        numbers,
        widths,
        month,
    } = words(text)?;
    let whole = |year: u32, month: u32, day: u32| {
        Date::new(
            year.try_into().ok()?,
            month.try_into().ok()?,
            day.try_into().ok()?,
        )
        .ok()
    };
    // The year is named by its place among the numbers.
    let date = |year_at: usize, month: u32, day: u32| match (numbers[year_at], widths[year_at]) {
        (year, 4) => whole(year, month, day),
        (year @ ..69, 2) => whole(2000 + year, month, day),
        (year, 2) => whole(1900 + year, month, day),
        _ => None,
    };
    let with_slash_or_dash = text.contains(['-', '/', '年']) && !text.starts_with('-');
    let short_year = widths.iter().all(|&width| width <= 2);
    let plain = match (&widths[..], &numbers[..], month) {
        ([7], &[all], None) if text.trim().len() == 7 => {
            day_of_year((all / 1000) as i16, (all % 1000) as i16)
        }
        ([4, 3], &[year, day], None) if text.contains('-') => day_of_year(year as i16, day as i16),
        ([8], &[all], None) if text.trim().len() == 8 => {
            whole(all / 10_000, all / 100 % 100, all % 100)
        }
        ([_], _, Some(month)) => date(0, month, 1),
        ([2, 0..=2], &[_, day], Some(month)) if order == Some(DateOrder::Ymd) => {
            date(0, month, day)
        }
        ([4, 0..=2], &[_, day], Some(month)) => date(0, month, day),
        ([0..=2, _], &[day, _], Some(month)) => date(1, month, day),
        ([4, 0..=2], &[_, month], None) if with_slash_or_dash => date(0, month, 1),
        ([0..=2, 4], &[month, _], None) if with_slash_or_dash => date(1, month, 1),
        ([4, 0..=2, 0..=2], &[_, month, day], None) => date(0, month, day),
        ([0..=2, 0..=2, _], &[first, second, last], None)
            if with_slash_or_dash || text.matches('.').count() == 2 =>
        {
            let allows =
                |own: DateOrder| order.is_none_or(|order| order == own || !order.is_an_order());
            // Dots are never used with the month first.
            let may_be_mdy =
                order == Some(DateOrder::Mdy) || (with_slash_or_dash && allows(DateOrder::Mdy));
            let by_order = [
                date(2, second, first).filter(|_| allows(DateOrder::Dmy)),
                date(2, first, second).filter(|_| may_be_mdy),
                date(0, second, last).filter(|_| short_year && allows(DateOrder::Ymd)),
            ];
            return Some(Dates {
                by_order,
                short_year,
            });
        }
        _ => None,
    };
    Some(Dates {
        by_order: [plain; 3],
        short_year,
    })
}

impl DateOrder {
    fn is_an_order(self) -> bool {
        matches!(self, Self::Dmy | Self::Mdy | Self::Ymd)
    }
}

/// A time of day that has no colons, as in `201906240030` and `20190624t0030z`, with them.
fn with_colons(text: &str) -> Option<String> {
    let end_of_digits = |text: &str| {
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len())
    };
    let (date, rest) = match end_of_digits(text) {
        10 | 12 | 14 => text.split_at(8),
        8 => (&text[..8], text[8..].strip_prefix(['t', '_', ' ', '-'])?),
        4 => (text.get(..10)?, text[10..].strip_prefix('t')?),
        _ => return None,
    };
    let (time, tail) = rest.split_at(end_of_digits(rest));
    match time.len() {
        6 => Some(format!(
            "{date} {}:{}:{}{tail}",
            &time[..2],
            &time[2..4],
            &time[4..]
        )),
        _ if tail.starts_with([':', '.', ',']) => None,
        4 => Some(format!("{date} {}:{}{tail}", &time[..2], &time[2..])),
        2 => Some(format!("{date} {time}:00{tail}")),
        _ => None,
    }
}

/// The moment in each [`Order`]. They are equal unless the cell is ambiguous.
pub(crate) fn readings(cell: &str, order: Option<DateOrder>) -> [Option<Moment>; 3] {
    let text = cell.to_lowercase();
    let text = with_colons(&text).unwrap_or(text);
    let Some((text, clock)) = split_at_clock(&text).filter(|(_, clock)| clock.is_possible()) else {
        return [None; 3];
    };
    let Dates {
        by_order,
        short_year,
    } = dates(text, order).unwrap_or_default();
    let may_lack_year = short_year && text.bytes().filter(u8::is_ascii_digit).count() == 2;
    let offset = clock.offset.map(|minutes| 60 * minutes);
    by_order.map(|date| {
        Some(Moment {
            date: date?,
            seconds: clock.seconds,
            offset,
            short_year,
            may_lack_year,
        })
    })
}

pub(crate) fn is_date(cell: &str) -> bool {
    readings(cell, None) != [None; 3]
}

/// Whether the cell would be a moment, but for an offset that no zone has.
pub(crate) fn has_impossible_offset(cell: &str) -> bool {
    split_at_clock(&cell.to_lowercase())
        .is_some_and(|(date, clock)| !clock.is_possible() && is_date(date))
}
