//! The moments of a column, held compactly until their order is settled.

use jiff::civil::Date;

use super::memory::{keep_where, push, reserve};
use crate::error::Result;
use crate::time::{Moment, Order};

/// A cell that has been read, in every order.
#[derive(Clone, Copy, Default)]
pub(super) struct Stamp {
    /// Where an order is impossible, it has another's date.
    pub dates: [Date; 3],
    pub seconds: f64,
    pub offset: Option<i32>,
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

/// Stands for no offset.
const UNZONED: i32 = i32::MIN;

/// A date, and a clock's lead on UTC.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Day {
    pub date: Date,
    offset: i32,
}

impl Day {
    #[inline(always)]
    pub fn new(date: Date, offset: Option<i32>) -> Self {
        Self {
            date,
            offset: offset.unwrap_or(UNZONED),
        }
    }

    pub fn offset(self) -> Option<i32> {
        Some(self.offset).filter(|&own| own != UNZONED)
    }
}

#[derive(Default)]
pub(super) struct Stamps {
    pub days: Vec<Day>,
    pub seconds: Vec<f64>,
    /// The dates in every order, up to the last row that has several.
    pub readings: Vec<[Date; 3]>,
}

impl Stamps {
    pub fn push(&mut self, stamp: Stamp) -> Result<()> {
        if stamp.dates != [stamp.dates[0]; 3] {
            let plain = &self.days[self.readings.len()..];
            reserve(&mut self.readings, plain.len() + 1)?;
            self.readings
                .extend(plain.iter().map(|own| [own.date; 3]).chain([stamp.dates]));
        }
        push(&mut self.days, Day::new(stamp.dates[0], stamp.offset))?;
        push(&mut self.seconds, stamp.seconds)
    }

    /// Adds rows that have one reading each.
    pub fn extend(&mut self, days: &[Day], seconds: &[f64]) -> Result<()> {
        reserve(&mut self.days, days.len())?;
        reserve(&mut self.seconds, days.len())?;
        self.days.extend_from_slice(days);
        self.seconds.extend_from_slice(seconds);
        Ok(())
    }

    pub fn select(&self, rows: &[usize]) -> Result<Self> {
        let mut chosen = Self::default();
        for &row in rows {
            let day = self.days[row];
            let dates = self.readings.get(row).copied().unwrap_or([day.date; 3]);
            chosen.push(Stamp {
                dates,
                seconds: self.seconds[row],
                offset: day.offset(),
            })?;
        }
        Ok(chosen)
    }

    pub fn keep(&mut self, kept: &[bool]) {
        keep_where(&mut self.days, kept);
        keep_where(&mut self.seconds, kept);
        keep_where(&mut self.readings, kept);
    }

    /// Whether the first row can be read as this date.
    pub fn starts_on(&self, date: Date) -> bool {
        self.days.first().is_some_and(|own| own.date == date)
            || self.readings.first().is_some_and(|own| own.contains(&date))
    }

    pub fn differ(&self, one: Order, other: Order) -> bool {
        self.readings
            .iter()
            .any(|own| own[one as usize] != own[other as usize])
    }

    pub fn in_order(&self, order: Order) -> impl Iterator<Item = Date> {
        let plain = self.days[self.readings.len()..].iter().map(|own| own.date);
        self.readings
            .iter()
            .map(move |own| own[order as usize])
            .chain(plain)
    }

    /// Keeps one reading of each.
    pub fn choose(&mut self, order: Order) {
        for (day, readings) in self.days.iter_mut().zip(std::mem::take(&mut self.readings)) {
            day.date = readings[order as usize];
        }
    }
}
