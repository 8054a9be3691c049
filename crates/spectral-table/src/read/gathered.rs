//! One chosen column, as its values come in.

use std::cmp::Ordering;

use super::dates::Dates;
use super::labels::Labels;
use super::stamps::Stamp;
use super::units::Unit;
use crate::error::{Error, Limit, Result};

/// A row's number must fit 32 bits, and so many of them fill most machines' memory.
const MAX_ROWS: usize = 100_000_000;

pub(super) fn check_rows(count: usize) -> Result<()> {
    if count > MAX_ROWS {
        return Err(Error::TooLarge(Limit::Rows(MAX_ROWS)));
    }
    Ok(())
}

/// Makes room, and fails where a plain `reserve` would abort.
pub(super) fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    values.try_reserve(more).map_err(|_| Error::OutOfMemory)
}

/// Fails where there would be no room for so many bytes.
#[cfg(feature = "parquet")]
pub(super) fn check_memory(bytes: usize) -> Result<()> {
    let mut trial: Vec<u8> = Vec::new();
    let outcome = reserve(&mut trial, bytes);
    // An allocation that is never used would be optimised away.
    std::hint::black_box(&trial);
    outcome
}

pub(super) fn push<T>(values: &mut Vec<T>, value: T) -> Result<()> {
    reserve(values, 1)?;
    values.push(value);
    Ok(())
}

pub(super) fn keep_where<T>(values: &mut Vec<T>, kept: &[bool]) {
    let mut kept = kept.iter();
    values.retain(|_| kept.next() == Some(&true));
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Input,
    Value,
    Error,
    Covariate,
    Exposure,
    Group,
}

#[derive(Clone, Copy)]
pub(super) enum Value {
    Number(f64),
    /// A number, and the side of it on which the true value lies.
    Limit(f64, Ordering),
    Label(f64),
    Date(Stamp),
}

/// One chosen column. Its rows are in `dates` if it has them, and else in `numbers`.
pub(super) struct Gathered {
    pub index: usize,
    pub role: Role,
    pub name: String,
    pub dates: Option<Dates>,
    pub labels: Option<Labels>,
    pub unit: Unit,
    /// The first cell that was read as an angle in the south or the west.
    pub negative_angle: Option<String>,
    pub numbers: Vec<f64>,
    /// Each row's side of its number, up to the last that is a limit.
    pub sides: Vec<Ordering>,
}

impl Gathered {
    pub fn holds_numbers(&self) -> bool {
        self.dates.is_none() && self.labels.is_none()
    }

    pub fn push(&mut self, value: Value) -> Result<()> {
        match (value, &mut self.dates) {
            (Value::Date(stamp), Some(dates)) => dates.stamps.push(stamp),
            (Value::Number(number) | Value::Label(number), _) => push(&mut self.numbers, number),
            (Value::Limit(number, side), _) => {
                let before = self.numbers.len();
                let more = before + 1 - self.sides.len();
                reserve(&mut self.sides, more)?;
                self.sides.resize(before, Ordering::Equal);
                self.sides.push(side);
                push(&mut self.numbers, number)
            }
            (Value::Date(_), None) => Ok(()),
        }
    }

    /// With no value, it holds the place of a row that will be dropped.
    pub fn push_or_fill(&mut self, value: Option<Value>) -> Result<()> {
        self.push(value.unwrap_or(if self.dates.is_some() {
            Value::Date(Stamp::default())
        } else {
            Value::Number(0.0)
        }))
    }

    pub fn keep(&mut self, kept: &[bool]) {
        keep_where(&mut self.numbers, kept);
        keep_where(&mut self.sides, kept);
        self.dates
            .iter_mut()
            .for_each(|dates| dates.stamps.keep(kept));
    }
}
