//! Days that come round by the calendar. These types are part of the model file.

use std::fmt;

use jiff::SignedDuration;
use jiff::civil::{self, Date, Weekday};
use serde::{Deserialize, Serialize};

/// The Gregorian year, in days.
pub(crate) const YEAR: f64 = 365.2425;
/// The periods that dates propose, in days.
pub(crate) const NAMED_PERIODS: [(&str, f64); 3] = [("day", 1.0), ("week", 7.0), ("year", YEAR)];
const UNIX_EPOCH: Date = civil::date(1970, 1, 1);
const SECONDS_PER_DAY: f64 = 86_400.0;
/// A time within this many days of midnight, about 10 ms, is midnight that has been rounded.
const MIDNIGHT_SLACK: f64 = 1e-7;
/// Good Friday, Easter Sunday and Monday, Ascension and Whit Monday.
const EASTER_OFFSETS: [i16; 5] = [-2, 0, 1, 39, 50];
const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

/// The date of a time, if the calendar reaches it.
pub(crate) fn date(epoch: i64, days: f64) -> Option<Date> {
    let whole = (epoch as f64 / SECONDS_PER_DAY + days + MIDNIGHT_SLACK).floor();
    UNIX_EPOCH
        .checked_add(SignedDuration::from_secs((whole * SECONDS_PER_DAY) as i64))
        .ok()
}

/// The time at which a date starts.
pub(super) fn midnight(epoch: i64, date: Date) -> f64 {
    date.duration_since(UNIX_EPOCH)
        .as_secs()
        .saturating_sub(epoch) as f64
        / SECONDS_PER_DAY
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Day {
    OfMonth(i8),
    LastOfMonth,
    FirstWorking,
    LastWorking,
    Annual {
        month: i8,
        day: i8,
    },
    /// Weekdays count from Monday as 1. An `nth` of −1 is the last in the month.
    Weekday {
        month: i8,
        weekday: i8,
        nth: i8,
    },
    /// So many days after Western Easter.
    Easter(i16),
}

/// The day of the year of Western Easter, by Gauss's rule as Lichtenberg (1997) writes it.
fn easter(year: Date) -> i32 {
    let number = i32::from(year.year());
    let century = number / 100;
    let leap_days = (3 * century + 3) / 4;
    let lunar = number.rem_euclid(19);
    let seed = (19 * lunar + 15 + leap_days - (8 * century + 13) / 25).rem_euclid(30);
    let full_moon = 21 + seed - (seed + lunar / 11) / 29;
    let first_sunday = 7 - (number + number / 4 + 2 - leap_days).rem_euclid(7);
    let before_march = 59 + i32::from(year.in_leap_year());
    before_march + full_moon + 7 - (full_moon - first_sunday).rem_euclid(7)
}

impl Day {
    /// For a monthly rule, its day in the month of `date`. A day that the month lacks becomes its last.
    pub(super) fn in_month(self, date: Date) -> Option<i8> {
        let last = date.days_in_month();
        Some(match self {
            Self::OfMonth(day) => day.min(last),
            Self::LastOfMonth => last,
            Self::FirstWorking => match date.first_of_month().weekday() {
                Weekday::Saturday => 3,
                Weekday::Sunday => 2,
                _ => 1,
            },
            Self::LastWorking => match date.last_of_month().weekday() {
                Weekday::Saturday => last - 1,
                Weekday::Sunday => last - 2,
                _ => last,
            },
            _ => return None,
        })
    }

    pub fn is_monthly(self) -> bool {
        self.in_month(UNIX_EPOCH).is_some()
    }

    /// Every rule that picks this date.
    pub fn all_of(date: Date) -> Vec<Self> {
        let [month, day] = [date.month(), date.day()];
        let weekday = date.weekday().to_monday_one_offset();
        let mut all = vec![
            Self::OfMonth(day),
            Self::Annual { month, day },
            Self::Weekday {
                month,
                weekday,
                nth: (day + 6) / 7,
            },
        ];
        if day + 7 > date.days_in_month() {
            all.push(Self::Weekday {
                month,
                weekday,
                nth: -1,
            });
        }
        let ends = [Self::LastOfMonth, Self::FirstWorking, Self::LastWorking];
        all.extend(
            ends.into_iter()
                .filter(|rule| rule.in_month(date) == Some(day)),
        );
        let since_easter = i32::from(date.day_of_year()) - easter(date);
        all.extend(
            EASTER_OFFSETS
                .into_iter()
                .filter(|&offset| i32::from(offset) == since_easter)
                .map(Self::Easter),
        );
        all
    }

    /// The number of rules that are as plausible, from which this one is picked.
    pub fn rivals(self) -> f64 {
        match self {
            Self::OfMonth(1) | Self::LastOfMonth => 4.0,
            Self::FirstWorking | Self::LastWorking | Self::Easter(_) => 12.0,
            Self::OfMonth(_) => 60.0,
            Self::Annual { .. } => 366.0,
            Self::Weekday { .. } => 420.0,
        }
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = |names: &[&'static str], number: i8| {
            names
                .get((number as usize).wrapping_sub(1))
                .copied()
                .unwrap_or("last")
        };
        match *self {
            Self::OfMonth(day) => write!(f, "day {day} of the month"),
            Self::LastOfMonth => f.write_str("last day of the month"),
            Self::FirstWorking => f.write_str("first business day of the month"),
            Self::LastWorking => f.write_str("last business day of the month"),
            Self::Annual { month, day } => write!(f, "{day} {}", name(&MONTHS, month)),
            Self::Weekday {
                month,
                weekday,
                nth,
            } => write!(
                f,
                "{} {} of {}",
                name(&["first", "second", "third", "fourth", "fifth"], nth),
                name(
                    &[
                        "Monday",
                        "Tuesday",
                        "Wednesday",
                        "Thursday",
                        "Friday",
                        "Saturday",
                        "Sunday"
                    ],
                    weekday
                ),
                name(&MONTHS, month)
            ),
            Self::Easter(-2) => f.write_str("Good Friday"),
            Self::Easter(0) => f.write_str("Easter Sunday"),
            Self::Easter(1) => f.write_str("Easter Monday"),
            Self::Easter(offset) => write!(f, "{offset} days after Easter"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_pick_known_dates() {
        let names = |year, month, day| {
            Day::all_of(civil::date(year, month, day))
                .iter()
                .map(Day::to_string)
                .collect::<Vec<_>>()
        };
        for (year, month, day) in [
            (1954, 4, 18),
            (1981, 4, 19),
            (2000, 4, 23),
            (2008, 3, 23),
            (2024, 3, 31),
            (2038, 4, 25),
        ] {
            assert!(
                names(year, month, day).contains(&"Easter Sunday".into()),
                "{year}"
            );
        }
        assert!(names(2023, 11, 23).contains(&"fourth Thursday of November".into()));
        assert!(names(2024, 5, 27).contains(&"last Monday of May".into()));
        assert!(names(2024, 8, 30).contains(&"last business day of the month".into()));
        assert!(!names(2024, 8, 31).contains(&"last business day of the month".into()));
    }
}
