//! What a column's whole numbers or bytes stand for, as the text of a cell.

use jiff::civil::{Date, Time};
use jiff::tz::{Offset, TimeZone};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::schema::types::ColumnDescriptor;

use super::notes::Notes;
use crate::read::formats::binary::{TELLING_BYTES, shortened};
use crate::read::number::spelled;
use crate::read::splitter::Clocks;
use crate::time::{self, Times};
use crate::warning::Warning;

const BEYOND: &str = "beyond the calendar";

/// The widest decimals in use have 32 bytes, and so many would pass the largest float.
const WIDEST_DECIMAL: usize = 128;

const WEEKDAYS: [&str; 7] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];

#[derive(Clone)]
pub(super) enum Meaning {
    Plain,
    Unsigned,
    /// Every so many days, from this one after 1970-01-01.
    Days {
        step: i64,
        first: i64,
    },
    /// The same in months.
    Months {
        step: i64,
        first: i64,
    },
    /// Weekdays since then.
    BusinessDays,
    /// So many ticks in a second, since 1970 in UTC.
    Moment {
        ticks: i64,
        zone: Option<TimeZone>,
    },
    /// So many seconds in a tick.
    CoarseMoment {
        seconds: i64,
    },
    /// So many ticks in a second, since midnight.
    TimeOfDay {
        ticks: i64,
    },
    /// With so many digits after the point.
    Decimal(i32),
    HalfFloat,
    Uuid,
}

fn ticks(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::MILLIS => 1_000,
        TimeUnit::MICROS => 1_000_000,
        TimeUnit::NANOS => 1_000_000_000,
    }
}

/// By its name, or as an offset such as `+05:30`.
fn time_zone(name: &str) -> Option<TimeZone> {
    let fixed = || {
        let [moment, ..] = time::readings(&format!("2000-01-01 00:00{name}"), None);
        Some(Offset::from_seconds(moment?.offset?).ok()?.to_time_zone())
    };
    TimeZone::get(name).ok().or_else(fixed)
}

fn moment(count: i64, ticks: i64, zone: Option<&TimeZone>) -> Option<String> {
    let second = count.div_euclid(ticks);
    // An offset is written in whole minutes.
    let offset = zone.and_then(|zone| {
        Some(
            zone.to_offset(jiff::Timestamp::from_second(second).ok()?)
                .seconds()
                / 60
                * 60,
        )
    });
    let fraction = count.rem_euclid(ticks) as f64 / ticks as f64;
    let moment = time::civil(
        second.checked_add(offset.unwrap_or(0).into())?,
        fraction / 86_400.0,
    )?;
    Some(match offset {
        Some(offset) => format!("{moment}{}", time::spelled_offset(offset)),
        None if moment.time() == Time::MIN => moment.date().to_string(),
        None => moment.to_string(),
    })
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Bytes that are no text must stay distinct. Text may have been cut within a character.
fn text(bytes: &[u8]) -> String {
    match std::str::from_utf8(bytes) {
        Err(error) if error.error_len().is_some() || bytes.len() < TELLING_BYTES => {
            shortened(&format!("0x{}", hexadecimal(bytes)))
        }
        _ => shortened(&String::from_utf8_lossy(bytes)),
    }
}

impl Meaning {
    const fn in_utc(ticks: i64) -> Self {
        Self::Moment { ticks, zone: None }
    }

    /// That of pandas' periods, each of which stands for its start. `Q-MAR` has years that end with March.
    fn of_periods(frequency: &str) -> Option<Self> {
        let frequency = frequency.trim_start_matches(|c: char| c.is_ascii_digit());
        let (unit, end) = frequency.split_once('-').unwrap_or((frequency, ""));
        let first = i64::from(time::month_named(end).unwrap_or(12)) - 12;
        let last_day = WEEKDAYS.iter().position(|day| *day == end).unwrap_or(0) as i64;
        Some(match unit {
            "Y" | "A" => Self::Months { step: 12, first },
            "Q" => Self::Months { step: 3, first },
            "M" => Self::Months { step: 1, first: 0 },
            "W" => Self::Days {
                step: 7,
                first: last_day - 10,
            },
            "B" => Self::BusinessDays,
            "D" => Self::Days { step: 1, first: 0 },
            "h" | "H" => Self::CoarseMoment { seconds: 3600 },
            "min" | "T" => Self::CoarseMoment { seconds: 60 },
            "s" | "S" => Self::in_utc(1),
            "ms" | "L" => Self::in_utc(1_000),
            "us" | "U" => Self::in_utc(1_000_000),
            "ns" | "N" => Self::in_utc(1_000_000_000),
            _ => return None,
        })
    }

    pub fn of(
        column: &ColumnDescriptor,
        notes: &Notes,
        clocks: Clocks,
        warnings: &mut Vec<Warning>,
    ) -> Self {
        let name = column.path().string();
        if let Some(periods) = notes
            .frequencies
            .get(&name)
            .and_then(|own| Self::of_periods(own))
        {
            return periods;
        }
        let mut moment = |ticks: i64| {
            let zone = notes
                .zones
                .get(&name)
                .filter(|zone| *zone != "UTC")
                .and_then(|zone| {
                    let found = time_zone(zone);
                    warnings.extend(
                        found
                            .is_none()
                            .then(|| Warning::UnknownZone(shortened(zone))),
                    );
                    found
                });
            Self::Moment { ticks, zone }
        };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(own)), _) => moment(ticks(own.unit)),
            (Some(LogicalType::Time(own)), _) if clocks == Clocks::Apart => Self::TimeOfDay {
                ticks: ticks(own.unit),
            },
            (Some(LogicalType::Float16), _) => Self::HalfFloat,
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (_, ConvertedType::DATE) => Self::Days { step: 1, first: 0 },
            (_, ConvertedType::TIMESTAMP_MILLIS) => moment(1_000),
            (_, ConvertedType::TIMESTAMP_MICROS) => moment(1_000_000),
            (_, ConvertedType::DECIMAL) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ if column.physical_type() == parquet::basic::Type::INT96 => moment(1_000_000),
            _ => Self::Plain,
        }
    }

    fn time(&self, count: i64) -> Option<String> {
        let date = |days: i64| Times::default().date(days as f64);
        Some(match *self {
            Self::Days { step, first } => date(count.checked_mul(step)?.checked_add(first)?),
            Self::Months { step, first } => {
                let months = count.checked_mul(step)?.checked_add(first)?;
                let year = (1970 + months.div_euclid(12)).try_into().ok()?;
                Date::new(year, months.rem_euclid(12) as i8 + 1, 1)
                    .ok()?
                    .to_string()
            }
            Self::BusinessDays => {
                // 1970 began on a Thursday, three days into its week.
                let since_monday = count.checked_add(3)?;
                date(
                    since_monday
                        .div_euclid(5)
                        .checked_mul(7)?
                        .checked_add(since_monday.rem_euclid(5) - 3)?,
                )
            }
            Self::Moment { ticks, ref zone } => moment(count, ticks, zone.as_ref())?,
            Self::CoarseMoment { seconds } => moment(count.checked_mul(seconds)?, 1, None)?,
            Self::TimeOfDay { ticks } => time::civil(0, count as f64 / ticks as f64 / 86_400.0)?
                .time()
                .to_string(),
            _ => count.to_string(),
        })
    }

    /// The text of a whole number, given its signed and its unsigned reading.
    pub fn number(&self, signed: i64, unsigned: u64) -> String {
        match *self {
            Self::Unsigned => unsigned.to_string(),
            Self::Decimal(scale) => format!("{signed}e{}", -i64::from(scale)),
            _ => self.time(signed).unwrap_or_else(|| BEYOND.into()),
        }
    }

    pub fn bytes(&self, bytes: &[u8]) -> String {
        match (self, bytes) {
            (&Self::Decimal(scale), _) if (1..=WIDEST_DECIMAL).contains(&bytes.len()) => {
                format!(
                    "{}e{}",
                    num_bigint::BigInt::from_signed_bytes_be(bytes),
                    -i64::from(scale)
                )
            }
            (Self::HalfFloat, &[low, high]) => {
                spelled(&half::f16::from_le_bytes([low, high]).to_f64())
            }
            (Self::Uuid, _) if bytes.len() == 16 => [0..4, 4..6, 6..8, 8..10, 10..16]
                .map(|part| hexadecimal(&bytes[part]))
                .join("-"),
            _ => text(&bytes[..bytes.len().min(TELLING_BYTES)]),
        }
    }
}
