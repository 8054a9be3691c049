//! A column of dates, whose order and kind only the whole column can settle.

use jiff::civil::Date;

use rayon::prelude::*;

use super::number;
use super::stamps::{Day, Stamp, Stamps};
use crate::error::{CellFault, DateFault};
use crate::options::{Clock, DateOrder, Dialect};
use crate::text::has_word;
use crate::time::{self, Moment, Notation, OffsetChange, Order, Periods, Times};
use crate::warning::Warning;

/// Fewer rows are not worth a thread.
const THREAD_ROWS: usize = 50_000;

/// The year may well come first if the dates then cover less than this share of the distance.
const SHORTER_PATH: f64 = 0.75;
/// Digits are guessed to be dates only in these years.
pub(super) const YEARS: std::ops::Range<f64> = 1600.0..2200.0;

/// And seven, ten or more digits only in these, which leaves out Unix seconds until 2030.
const RECENT_YEARS: std::ops::Range<f64> = 1900.0..2100.0;

/// Whether most of the cells are dates. A run of digits counts as one only if all are.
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
    let years = match cell.len() {
        8 => YEARS,
        10 | 12 | 14 => RECENT_YEARS,
        _ => return false,
    };
    cell.bytes().all(|byte| byte.is_ascii_digit())
        && cell[..4].parse().is_ok_and(|year| years.contains(&year))
}

pub(super) struct Dates {
    order: Option<DateOrder>,
    clock: Option<Clock>,
    /// The times of an earlier table, if this one must match it.
    known: Option<Times>,
    possible: [bool; 3],
    /// The last cell that had several readings.
    example: String,
    short_years: bool,
    may_lack_years: bool,
    pub stamps: Stamps,
}

/// What a column of dates comes to.
pub(super) struct Settled {
    pub days: Vec<f64>,
    pub times: Times,
    /// Each row's offset, under the local clock.
    pub offsets: Vec<Option<i32>>,
}

impl Dates {
    pub fn new(dialect: &Dialect, known: Option<Times>) -> Self {
        Self {
            order: dialect.dates,
            clock: dialect.clock,
            known,
            possible: [true; 3],
            example: String::new(),
            short_years: false,
            may_lack_years: true,
            stamps: Stamps::default(),
        }
    }

    fn period(&self, cell: &str) -> Option<Result<Stamp, CellFault>> {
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
        Some(stamp.ok_or(CellFault::NotAPeriod(periods)))
    }

    /// Reads a cell, and learns from it which orders are possible.
    pub fn read(&mut self, cell: &str) -> Result<Stamp, CellFault> {
        if let Some(stamp) = self.period(cell) {
            self.may_lack_years = false;
            return stamp;
        }
        let all = time::readings(cell, self.order);
        let readings: [Option<Moment>; 3] =
            std::array::from_fn(|order| all[order].filter(|_| self.possible[order]));
        let Some(moment) = readings.into_iter().flatten().next() else {
            return Err(match all {
                _ if time::has_impossible_offset(cell) => CellFault::ImpossibleOffset,
                [None, None, None] => CellFault::NotADate,
                _ => CellFault::OtherDateOrder,
            });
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

    /// The order of a day and a month that come before their year, once only one is possible.
    pub fn order_before_year(&self) -> Option<Order> {
        match self.possible {
            [true, false, false] => Some(Order::Dmy),
            [false, true, false] => Some(Order::Mdy),
            _ => None,
        }
    }

    /// Adds rows that have whole years, and one reading each.
    pub fn extend(&mut self, days: &[Day], seconds: &[f64]) -> crate::error::Result<()> {
        self.may_lack_years = false;
        self.stamps.extend(days, seconds)
    }

    fn in_order(&self, order: Order) -> impl Iterator<Item = Date> {
        self.stamps.in_order(order)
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
            && self.stamps.differ(one, other)
    }

    /// The order that the column is in. The year is taken to come last, unless that is much the less likely.
    fn settle_order(&self, warnings: &mut Vec<Warning>) -> Result<Order, DateFault> {
        let example = self.example.clone();
        let order = [Order::Dmy, Order::Mdy]
            .into_iter()
            .find(|&order| self.possible[order as usize])
            .unwrap_or(Order::Ymd);
        let may_be_year_first = self.differ(order, Order::Ymd);
        if self.differ(Order::Dmy, Order::Mdy) {
            return Err(DateFault::DayOrMonth {
                example,
                may_be_year_first,
            });
        }
        // A yearly series on the first or last day of a month is as likely as a daily one with the year first.
        let is_yearly = self
            .in_order(order)
            .all(|date| date.day() == 1 || date == date.last_of_month());
        if may_be_year_first
            && !is_yearly
            && self.path(Order::Ymd) < SHORTER_PATH * self.path(order)
        {
            let other = if order == Order::Dmy {
                DateOrder::Dmy
            } else {
                DateOrder::Mdy
            };
            return Err(DateFault::YearFirstOrLast { example, other });
        }
        let pairs = || self.in_order(order).zip(self.in_order(order).skip(1));
        let looks_daily = || {
            2 * pairs()
                .filter(|(a, b)| a.month() == b.month() && a != b)
                .count()
                > pairs().count()
        };
        if self.may_lack_years
            && self.short_years
            && looks_daily()
            && self.order.is_none()
            && self.known.is_none()
        {
            return Err(DateFault::NoYear { example });
        }
        if self.short_years {
            warnings.push(Warning::ShortYears {
                may_be_first: may_be_year_first,
            });
        }
        Ok(order)
    }

    /// Each reading of the local clock from which another offset holds.
    fn changes(&self) -> Vec<OffsetChange> {
        let given = |(day, &seconds): (&Day, &f64)| {
            Some(OffsetChange {
                from: time::unix(day.date) + seconds as i64,
                offset: day.offset()?,
            })
        };
        let mut changes: Vec<OffsetChange> = self
            .stamps
            .days
            .iter()
            .zip(&self.stamps.seconds)
            .filter_map(given)
            .collect();
        changes.sort_by_key(|change| change.from);
        changes.dedup_by_key(|change| change.offset);
        changes
    }

    pub fn settle(mut self, warnings: &mut Vec<Warning>) -> Result<Settled, DateFault> {
        let order = self.settle_order(warnings)?;
        self.stamps.choose(order);
        let notation = match (&self.known, self.clock) {
            (Some(known), _) => known.notation.clone(),
            (None, Some(Clock::Local)) => Notation::Local(self.changes()),
            (None, Some(Clock::Utc)) => Notation::Utc,
            (None, None) => {
                let mut offsets = self.stamps.days.iter().filter_map(|day| day.offset());
                if offsets
                    .next()
                    .is_some_and(|first| offsets.any(|offset| offset != first))
                {
                    warnings.push(Warning::OffsetChanges);
                }
                Notation::Iso
            }
        };
        let first_year = || self.in_order(order).next().map_or(0, time::year_start);
        let epoch = self
            .known
            .as_ref()
            .map_or_else(first_year, |known| known.epoch);
        let is_local = matches!(notation, Notation::Local(_));
        let times = Times { epoch, notation };
        let Stamps {
            days, mut seconds, ..
        } = self.stamps;
        seconds
            .par_iter_mut()
            .zip(&days)
            .with_min_len(THREAD_ROWS)
            .for_each(|(own, day)| {
                *own = times.days(Moment {
                    date: day.date,
                    seconds: *own,
                    offset: day.offset(),
                    short_year: false,
                    may_lack_year: false,
                });
            });
        let zoned = if is_local { &days[..] } else { &[] };
        Ok(Settled {
            days: seconds,
            offsets: zoned.iter().map(|day| day.offset()).collect(),
            times,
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

/// Numbers such as 2012017 as days of the year, if they turn over at the year's end or their name says so.
pub(super) fn as_days_of_year(
    codes: &[f64],
    name: &str,
    order: Option<DateOrder>,
    warnings: &mut Vec<Warning>,
) -> Option<Settled> {
    let date = |code: &f64| {
        let year = (code / 1000.0).floor();
        let is_code = code.fract() == 0.0 && RECENT_YEARS.contains(&year);
        is_code.then(|| time::day_of_year(year as i16, (code % 1000.0) as i16))?
    };
    let dates: Vec<Date> = codes
        .iter()
        .map(date)
        .collect::<Option<_>>()
        .filter(|_| order != Some(DateOrder::None))?;
    let first = *dates.first()?;
    let turns_over = dates.iter().any(|date| date.year() != first.year())
        && dates
            .iter()
            .any(|date| date.day_of_year() != first.day_of_year());
    if !turns_over
        && !has_word(
            name,
            &["date", "day", "doy", "yearday", "yyyyddd", "julian"],
        )
    {
        return None;
    }
    warnings.push(Warning::CompactDates(codes[0].to_string()));
    let times = Times {
        epoch: time::year_start(first),
        notation: Notation::Iso,
    };
    let days = dates
        .into_iter()
        .map(|date| (time::unix(date) - times.epoch) as f64 / 86_400.0);
    Some(Settled {
        days: days.collect(),
        times,
        offsets: Vec::new(),
    })
}

/// A column of plain numbers as months or weeks, if that is what they are.
pub(super) fn as_periods(
    codes: impl Iterator<Item = f64> + Clone,
    name: &str,
    order: Option<DateOrder>,
    warnings: &mut Vec<Warning>,
) -> Result<Option<Settled>, DateFault> {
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

    let epoch = periods.first_day(first).map_or(0, time::year_start);
    match codes
        .map(|code| periods.days(epoch, code).ok_or(code))
        .collect()
    {
        Ok(days) => {
            if !is_given {
                warnings.push(Warning::GuessedPeriods {
                    example: first,
                    periods,
                });
            }
            Ok(Some(Settled {
                days,
                times: Times {
                    epoch,
                    notation: periods.notation(),
                },
                offsets: Vec::new(),
            }))
        }
        Err(code) if is_given => Err(DateFault::NotAPeriod { code, periods }),
        Err(code) => {
            warnings.push(Warning::NotPeriods {
                column: name.into(),
                periods,
                code,
            });
            Ok(None)
        }
    }
}
