//! A column of dates, whose order and kind only the whole column can settle.

use jiff::civil::Date;
use spectral_auto::{Column, Notation};

use super::cells::IMPOSSIBLE_OFFSET;
use super::dialect::{Clock, Dialect};
use super::number;
use crate::time::{self, DateOrder, Moment, Order, Periods};

/// The year may well come first if the dates then cover less than this share of the distance.
const SHORTER_PATH: f64 = 0.75;
/// Digits are guessed to be dates only in these years.
const YEARS: std::ops::Range<f64> = 1600.0..2200.0;

/// Whether most of the cells are dates. Eight digits count as one only if all are.
pub(super) fn are_dates(cells: &[&str], order: Option<DateOrder>) -> bool {
    let spelled = cells
        .iter()
        .filter(|cell| time::is_date(cell) && number::readings(cell) == [None; 2])
        .count();
    let are_compact = cells.len() >= 3
        && cells
            .iter()
            .all(|cell| is_compact(cell) && time::is_date(cell));
    2 * spelled > cells.len() || (are_compact && order != Some(DateOrder::None))
}

pub(super) fn is_compact(cell: &str) -> bool {
    cell.parse::<u32>()
        .is_ok_and(|digits| YEARS.contains(&f64::from(digits / 10_000)))
}

/// A cell that has been read, in every order.
#[derive(Clone, Copy, Default)]
pub(super) struct Stamp {
    /// Where an order is impossible, it has another's date.
    dates: [Date; 3],
    seconds: f64,
    offset: Option<i32>,
}

impl From<Moment> for Stamp {
    fn from(moment: Moment) -> Self {
        Self {
            dates: [moment.date; 3],
            seconds: moment.seconds,
            offset: moment.offset,
        }
    }
}

pub(super) struct Dates {
    order: Option<DateOrder>,
    clock: Option<Clock>,
    /// The model's column, if the table is for one.
    known: Option<Column>,
    possible: [bool; 3],
    /// The last cell that had several readings.
    example: String,
    short_years: bool,
    may_lack_years: bool,
    pub stamps: Vec<Stamp>,
}

/// What a column of dates comes to.
pub(super) struct Settled {
    pub days: Vec<f64>,
    pub epoch: i64,
    pub notation: Notation,
    /// Each row's offset, under the local clock.
    pub offsets: Vec<Option<i32>>,
}

impl Dates {
    pub fn new(dialect: &Dialect, known: Option<Column>) -> Self {
        Self {
            order: dialect.dates,
            clock: dialect.clock,
            known,
            possible: [true; 3],
            example: String::new(),
            short_years: false,
            may_lack_years: true,
            stamps: Vec::new(),
        }
    }

    fn period(&self, cell: &str) -> Option<Result<Stamp, String>> {
        let periods = Periods::of(&self.known.as_ref()?.notation)?;
        let code: f64 = cell.parse().ok().filter(|code| *code < 1e6)?;
        let stamp = periods.first_day(code).and_then(|date| {
            let seconds = 86_400.0 * periods.days(time::unix(date), code)?;
            Some(Stamp {
                dates: [date; 3],
                seconds,
                offset: None,
            })
        });
        Some(stamp.ok_or_else(|| format!("is not a year and a {}", periods.noun())))
    }

    /// Reads a cell, and learns from it which orders are possible.
    pub fn read(&mut self, cell: &str) -> Result<Stamp, String> {
        if let Some(stamp) = self.period(cell) {
            self.may_lack_years = false;
            return stamp;
        }
        let all = time::readings(cell, self.order);
        let readings: [Option<Moment>; 3] =
            std::array::from_fn(|order| all[order].filter(|_| self.possible[order]));
        let Some(moment) = readings.into_iter().flatten().next() else {
            return Err(match all {
                _ if time::has_impossible_offset(cell) => IMPOSSIBLE_OFFSET,
                [None, None, None] => "is not a date",
                _ => "has its day and month in another order than earlier dates",
            }
            .into());
        };
        self.possible = readings.map(|reading| reading.is_some());
        self.short_years |= moment.short_year;
        self.may_lack_years &= moment.may_lack_year;
        let dates = readings.map(|reading| reading.unwrap_or(moment).date);
        if dates != [moment.date; 3] || moment.may_lack_year {
            self.example.replace_range(.., cell);
        }
        Ok(Stamp {
            dates,
            seconds: moment.seconds,
            offset: moment.offset,
        })
    }

    fn in_order(&self, order: Order) -> impl Iterator<Item = Date> {
        self.stamps
            .iter()
            .map(move |stamp| stamp.dates[order as usize])
    }

    /// The distance that the dates cover, from each row to the next.
    fn path(&self, order: Order) -> f64 {
        let steps = self.in_order(order).zip(self.in_order(order).skip(1));
        steps
            .map(|(from, to)| from.duration_until(to).as_secs_f64().abs())
            .sum()
    }

    fn differ(&self, one: Order, other: Order) -> bool {
        self.possible[one as usize]
            && self.possible[other as usize]
            && self.in_order(one).ne(self.in_order(other))
    }

    /// The order that the column is in. The year is taken to come last, unless that is much the less likely.
    fn settle_order(&self, warnings: &mut Vec<String>) -> Result<Order, String> {
        let example = &self.example;
        let order = [Order::Dmy, Order::Mdy]
            .into_iter()
            .find(|&order| self.possible[order as usize])
            .unwrap_or(Order::Ymd);
        let may_be_year_first = self.differ(order, Order::Ymd);
        if self.differ(Order::Dmy, Order::Mdy) {
            let or_year = if may_be_year_first {
                ", or --dates ymd if the year is first"
            } else {
                ""
            };
            return Err(format!(
                "dates such as '{example}' could have the day or the month first: give --dates dmy or --dates mdy{or_year}"
            ));
        }
        // A yearly series on the first or last day of a month is as likely as a daily one with the year first.
        let is_yearly = self
            .in_order(order)
            .all(|date| date.day() == 1 || date == date.last_of_month());
        if may_be_year_first
            && !is_yearly
            && self.path(Order::Ymd) < SHORTER_PATH * self.path(order)
        {
            let other = if order == Order::Dmy { "dmy" } else { "mdy" };
            return Err(format!(
                "dates such as '{example}' could have the year first or last: give --dates ymd or --dates {other}"
            ));
        }
        let pairs = || self.in_order(order).zip(self.in_order(order).skip(1));
        let looks_daily = 2 * pairs()
            .filter(|(a, b)| a.month() == b.month() && a != b)
            .count()
            > pairs().count();
        if self.may_lack_years
            && self.short_years
            && looks_daily
            && self.order.is_none()
            && self.known.is_none()
        {
            return Err(format!(
                "dates such as '{example}' seem to have no year: add it, or give --dates months if the digits are the year"
            ));
        }
        if self.short_years {
            let doubt = if may_be_year_first {
                ", and as coming last; give --dates ymd if they come first"
            } else {
                ""
            };
            warnings.push(format!("two-digit years were read as 1969 to 2068{doubt}"));
        }
        Ok(order)
    }

    /// Each reading of the local clock from which another offset holds.
    fn changes(&self, order: Order) -> Vec<(i64, i32)> {
        let given = |stamp: &Stamp| {
            Some((
                time::unix(stamp.dates[order as usize]) + stamp.seconds as i64,
                stamp.offset?,
            ))
        };
        let mut changes: Vec<(i64, i32)> = self.stamps.iter().filter_map(given).collect();
        changes.sort_by_key(|change| change.0);
        changes.dedup_by_key(|change| change.1);
        changes
    }

    pub fn settle(&self, warnings: &mut Vec<String>) -> Result<Settled, String> {
        let order = self.settle_order(warnings)?;
        let notation = match (&self.known, self.clock) {
            (Some(known), _) => known.notation.clone(),
            (None, Some(Clock::Local)) => Notation::Local(self.changes(order)),
            (None, Some(Clock::Utc)) => Notation::Utc,
            (None, None) => {
                let mut offsets = self.stamps.iter().filter_map(|stamp| stamp.offset);
                if offsets
                    .next()
                    .is_some_and(|first| offsets.any(|offset| offset != first))
                {
                    warnings.push("the offset from UTC changes, and cycles were taken to follow UTC: give --clock local if they follow the local clock, or --clock utc".into());
                }
                Notation::Iso
            }
        };
        let first_year = || self.in_order(order).next().map_or(0, time::year_start);
        let epoch = self
            .known
            .as_ref()
            .and_then(|known| known.epoch)
            .unwrap_or_else(first_year);
        let is_local = matches!(notation, Notation::Local(_));
        let days = |&Stamp {
                        dates,
                        seconds,
                        offset,
                    }: &Stamp| {
            Moment {
                date: dates[order as usize],
                seconds,
                offset,
                short_year: false,
                may_lack_year: false,
            }
            .days_since(epoch, is_local)
        };
        Ok(Settled {
            days: self.stamps.iter().map(days).collect(),
            offsets: self
                .stamps
                .iter()
                .filter(|_| is_local)
                .map(|stamp| stamp.offset)
                .collect(),
            epoch,
            notation,
        })
    }
}

/// Whether numbers such as 201501 are months or weeks: by their turning over at the year's end, or by their name.
fn guess_periods(codes: impl Iterator<Item = f64>, name: &str) -> Option<Periods> {
    let mut seen = [false; 100];
    let mut first_year = None;
    let mut spans_years = false;
    for code in codes {
        let year = (code / 100.0).floor();
        if code.fract() != 0.0 || !YEARS.contains(&year) || !(1.0..=53.0).contains(&(code % 100.0))
        {
            return None;
        }
        seen[(code % 100.0) as usize] = true;
        spans_years |= *first_year.get_or_insert(year) != year;
    }
    let highest = seen.iter().rposition(|&seen| seen)?;
    let turns_over = spans_years && seen.iter().filter(|&&seen| seen).count() >= 3;
    let name = name.to_lowercase();
    let is_named = |words: &[&str]| words.iter().any(|word| name.contains(word));
    match highest {
        _ if is_named(&["week", "woche", "semaine", "semana", "yyyyww"]) => Some(Periods::Weeks),
        ..=12 if is_named(&["month", "monat", "mois", "yyyymm"]) => Some(Periods::Months),
        // Up to four, they may be quarters.
        5..=12 if turns_over => Some(Periods::Months),
        13.. if turns_over => Some(Periods::Weeks),
        _ => None,
    }
}

/// A column of plain numbers as months or weeks, if that is what they are.
pub(super) fn as_periods(
    codes: impl Iterator<Item = f64> + Clone,
    name: &str,
    order: Option<DateOrder>,
    warnings: &mut Vec<String>,
) -> Result<Option<Settled>, String> {
    let Some(first) = codes.clone().next() else {
        return Ok(None);
    };
    let is_six_digits = (1e5..1e6).contains(&first);
    let (periods, is_given) = match order {
        Some(DateOrder::None) => return Ok(None),
        Some(DateOrder::Months) if is_six_digits => (Some(Periods::Months), true),
        Some(DateOrder::Weeks) if is_six_digits => (Some(Periods::Weeks), true),
        _ => (guess_periods(codes.clone(), name), false),
    };
    let Some(periods) = periods else {
        return Ok(None);
    };
    let noun = periods.noun();
    let epoch = periods.first_day(first).map_or(0, time::year_start);
    match codes
        .map(|code| periods.days(epoch, code).ok_or(code))
        .collect()
    {
        Ok(days) => {
            if !is_given {
                warnings.push(format!("numbers such as {first} were read as a year and a {noun}; --dates none keeps them as numbers"));
            }
            Ok(Some(Settled {
                days,
                epoch,
                notation: periods.notation(),
                offsets: Vec::new(),
            }))
        }
        Err(code) if is_given => Err(format!("{code} is not a year and a {noun}")),
        Err(code) => {
            warnings.push(format!("column '{name}' looks like {noun}s, but the ISO calendar has no {code}, so it was read as plain numbers"));
            Ok(None)
        }
    }
}
