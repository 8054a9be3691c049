//! One column of times, from a date and a time of day, or from a year and its parts.

use jiff::civil::{Date, ISOWeekDate, Weekday};

use super::dates::are_dates;
use super::layout::Layout;
use super::missing::Missing;
use crate::error::{CellFault, Error, Result};
use crate::text::has_word;
use crate::time;
use crate::warning::Warning;

pub(super) const YEAR_WORDS: [&str; 8] =
    ["year", "yr", "yy", "yyyy", "jahr", "année", "año", "ano"];
const MONTH_WORDS: [&str; 8] = ["month", "mon", "mo", "mm", "monat", "mois", "mes", "mese"];
const DAY_WORDS: [&str; 9] = [
    "day",
    "doy",
    "yday",
    "jday",
    "dayofyear",
    "julian",
    "ddd",
    "tag",
    "jour",
];
const WEEK_WORDS: [&str; 7] = ["week", "wk", "ww", "kw", "woche", "semaine", "semana"];
const QUARTER_WORDS: [&str; 5] = ["quarter", "qtr", "q", "quartal", "trimestre"];

const DAY_SECONDS: f64 = 86_400.0;

/// What the leading columns are.
#[derive(Clone, Copy, PartialEq)]
enum Day {
    Date,
    Year,
    /// A year, and this after it.
    Quarter,
    Month,
    Week,
    OfYear,
    /// A year, a month and a day.
    OfMonth,
}

/// What the numbers after those are. A cell such as `13:30` needs no guess.
#[derive(Clone, Copy)]
enum Clock {
    /// An hour, a minute and a second, as far as they go.
    Parts,
    /// One number such as 1330, or 133000.
    HoursAndMinutes,
    HoursToSeconds,
    /// A share of the day, as in spreadsheets.
    Share,
}

/// A cell that is not what its place needs.
pub(super) struct BadPart {
    pub column: usize,
    pub fault: CellFault,
}

pub(super) struct Joined {
    pub columns: Vec<usize>,
    day: Day,
    clock: Clock,
}

fn number(cell: &str) -> Option<f64> {
    cell.replace(',', ".")
        .parse()
        .ok()
        .filter(|value: &f64| (0.0..1e6).contains(value))
}

/// A whole number, which may follow a letter as in `M01` or `Q3`.
fn whole(cell: &str, letter: &str) -> Option<i16> {
    let digits = cell.trim_start_matches(|c: char| letter.contains(c.to_ascii_uppercase()));
    number(digits)
        .filter(|value| value.fract() == 0.0 && *value < 1e4)
        .map(|value| value as i16)
}

fn small(cell: &str, letter: &str) -> Option<i8> {
    whole(cell, letter)?.try_into().ok()
}

pub(super) fn year(cell: &str) -> Option<i16> {
    match whole(cell, "")? {
        year @ ..69 => Some(2000 + year),
        year @ ..100 => Some(1900 + year),
        year => Some(year).filter(|&year| year >= 1000),
    }
}

fn numbers(layout: &Layout, column: usize) -> impl Iterator<Item = f64> {
    layout.cells(column).filter_map(number)
}

impl Day {
    fn find(layout: &Layout, columns: &[usize]) -> Option<Self> {
        let is_named = |column: usize, words: &[&str]| {
            layout
                .name(column)
                .is_some_and(|name| has_word(name, words))
        };
        let first: Vec<&str> = layout.cells(columns[0]).collect();
        let is_most = |test: &dyn Fn(&str) -> bool| {
            2 * first.iter().filter(|cell| test(cell)).count() > first.len()
        };
        if are_dates(&first, None) || is_most(&time::is_date) {
            return Some(Self::Date);
        }
        // Two digits could as well be a day or a month, unless their name says.
        let is_year = |cell: &str| {
            year(cell).is_some() && (cell.len() >= 4 || is_named(columns[0], &YEAR_WORDS))
        };
        if !is_most(&is_year) {
            return None;
        }
        let Some(&second) = columns.get(1) else {
            return Some(Self::Year);
        };
        let starts_with =
            |letters: [char; 2]| layout.cells(second).any(|cell| cell.starts_with(letters));
        let by_month = if columns.len() > 2 {
            Self::OfMonth
        } else {
            Self::Month
        };
        Some(match () {
            () if is_named(second, &MONTH_WORDS) => by_month,
            () if is_named(second, &QUARTER_WORDS) || starts_with(['Q', 'q']) => Self::Quarter,
            () if is_named(second, &WEEK_WORDS) || starts_with(['W', 'w']) => Self::Week,
            () if is_named(second, &DAY_WORDS)
                || numbers(layout, second).any(|value| value > 12.0) =>
            {
                Self::OfYear
            }
            () => by_month,
        })
    }

    fn columns(self) -> usize {
        match self {
            Self::Date | Self::Year => 1,
            Self::OfMonth => 3,
            _ => 2,
        }
    }

    /// How many columns of a clock may follow.
    fn clock_columns(self) -> usize {
        if matches!(self, Self::Date | Self::OfYear | Self::OfMonth) {
            3
        } else {
            0
        }
    }
}

impl Clock {
    fn find(layout: &Layout, columns: &[usize]) -> Self {
        let [column] = *columns else {
            return Self::Parts;
        };
        let highest = numbers(layout, column).fold(0.0, f64::max);
        let has_fractions = numbers(layout, column).any(|value| value.fract() != 0.0);
        let padded = layout
            .cells(column)
            .filter(|cell| cell.bytes().all(|byte| byte.is_ascii_digit()));
        let digits = padded.map(str::len).max().unwrap_or(0);
        let is_named = |words: &[&str]| {
            layout
                .name(column)
                .is_some_and(|name| has_word(name, words))
        };
        match () {
            () if digits > 4 || highest >= 1e4 || is_named(&["hhmmss"]) => Self::HoursToSeconds,
            () if digits > 2 || highest >= 1e2 || is_named(&["hhmm"]) => Self::HoursAndMinutes,
            () if has_fractions && highest <= 1.0 && !is_named(&["hour", "hours", "hr", "hh"]) => {
                Self::Share
            }
            () => Self::Parts,
        }
    }

    /// The seconds that the cell in this place of the clock adds, or what it should have been.
    fn seconds(self, place: usize, cell: &str) -> std::result::Result<f64, &'static str> {
        let below = |end: f64| number(cell).filter(|&value| value < end);
        let packed = |digits: f64| {
            let (minutes, seconds) = ((digits / 1e2).floor() % 1e2, digits % 1e2);
            let is_sound = minutes < 60.0 && seconds < 61.0;
            is_sound.then(|| 3600.0 * (digits / 1e4).floor() + 60.0 * minutes + seconds)
        };
        let (seconds, wanted) = match (self, place) {
            (Self::Parts, 0) => (number(cell).map(|hours| 3600.0 * hours), "an hour"),
            (Self::Parts, 1) => (below(60.0).map(|minutes| 60.0 * minutes), "a minute"),
            (Self::Parts, _) => (below(61.0), "a second"),
            (Self::HoursAndMinutes, _) => (
                whole(cell, "").and_then(|digits| packed(1e2 * f64::from(digits))),
                "a time of day such as 1330",
            ),
            (Self::HoursToSeconds, _) => (
                number(cell).and_then(packed),
                "a time of day such as 133000",
            ),
            (Self::Share, _) => (
                number(cell).map(|share| DAY_SECONDS * share),
                "a share of a day",
            ),
        };
        seconds
            .filter(|&seconds| seconds <= DAY_SECONDS)
            .ok_or(wanted)
    }
}

impl Joined {
    pub fn new(layout: &Layout, columns: Vec<usize>, warnings: &mut Vec<Warning>) -> Result<Self> {
        let is_usable = |day: &Day| columns.len() <= day.columns() + day.clock_columns();
        let day = Day::find(layout, &columns)
            .filter(is_usable)
            .ok_or(Error::TimeParts)?;
        if day != Day::Date && numbers(layout, columns[0]).any(|year| year < 100.0) {
            warnings.push(Warning::ShortYears {
                may_be_first: false,
            });
        }
        Ok(Self {
            clock: Clock::find(layout, &columns[day.columns()..]),
            day,
            columns,
        })
    }

    fn bad(&self, place: usize, wanted: &'static str) -> BadPart {
        BadPart {
            column: self.columns[place],
            fault: CellFault::NotATimePart(wanted),
        }
    }

    /// The date as text, which keeps any doubt about its order, and the seconds that a fraction of a day adds.
    fn date(&self, parts: &[&str]) -> std::result::Result<(String, f64), BadPart> {
        if self.day == Day::Date {
            let midnights = ["T00:00:00", " 00:00:00", " 00:00"]
                .iter()
                .filter(|_| parts.len() > 1);
            let date = midnights.fold(parts[0], |date, midnight| date.trim_end_matches(midnight));
            return Ok((date.into(), 0.0));
        }
        let year = year(parts[0]).ok_or_else(|| self.bad(0, "a year"))?;
        let first_of = |month: Option<i8>| Date::new(year, month?, 1).ok();
        let month = || {
            first_of(small(parts[1], "M").or_else(|| time::month_named(parts[1])))
                .ok_or_else(|| self.bad(1, "a month"))
        };
        let mut seconds = 0.0;
        let date = match self.day {
            Day::Date | Day::Year => first_of(Some(1)).ok_or_else(|| self.bad(0, "a year"))?,
            Day::Month => month()?,
            Day::Quarter => {
                let quarter = small(parts[1], "Q").filter(|quarter| (1..=4).contains(quarter));
                first_of(quarter.map(|quarter| 3 * quarter - 2))
                    .ok_or_else(|| self.bad(1, "a quarter"))?
            }
            Day::Week => {
                let week = small(parts[1], "W")
                    .and_then(|week| ISOWeekDate::new(year, week, Weekday::Monday).ok());
                week.ok_or_else(|| self.bad(1, "an ISO week of that year"))?
                    .date()
            }
            Day::OfYear => {
                let day = number(parts[1]).unwrap_or(0.0);
                seconds = DAY_SECONDS * day.fract();
                time::day_of_year(year, day as i16)
                    .ok_or_else(|| self.bad(1, "a day of that year"))?
            }
            Day::OfMonth => {
                let month = month()?.month();
                let date = small(parts[2], "").and_then(|day| Date::new(year, month, day).ok());
                date.ok_or_else(|| self.bad(2, "a day of that month"))?
            }
        };
        Ok((date.to_string(), seconds))
    }

    /// A row's time as one cell, which is empty if a part is missing.
    pub fn cell<'a>(
        &self,
        cell: impl Fn(usize) -> &'a str,
        missing: &Missing,
    ) -> std::result::Result<String, BadPart> {
        let parts: Vec<&str> = self.columns.iter().map(|&column| cell(column)).collect();
        if parts.iter().any(|part| missing.is_text(part)) {
            return Ok(String::new());
        }
        let (date, mut seconds) = self.date(&parts)?;
        let first = self.day.columns();
        match parts[first..] {
            [] if seconds == 0.0 => return Ok(date),
            [clock] if clock.contains(':') && time::is_clock(clock) => {
                return Ok(format!("{date} {clock}"));
            }
            _ => {}
        }
        for (place, part) in parts[first..].iter().enumerate() {
            seconds += self
                .clock
                .seconds(place, part)
                .map_err(|wanted| self.bad(first + place, wanted))?;
        }
        let micros = (1e6 * seconds).round() as u64;
        let (minutes, seconds) = (micros / 60_000_000, (micros % 60_000_000) as f64 / 1e6);
        Ok(format!(
            "{date} {:02}:{:02}:{seconds:09.6}",
            minutes / 60,
            minutes % 60
        ))
    }
}
