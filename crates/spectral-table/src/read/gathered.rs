//! One chosen column, as its values come in.

use super::dates::{Dates, Stamp};
use super::labels::Labels;
use crate::error::{Error, Result};

/// Makes room, and fails where a plain `reserve` would abort.
pub(super) fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    values.try_reserve(more).map_err(|_| Error::OutOfMemory)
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
    pub numbers: Vec<f64>,
}

impl Gathered {
    pub fn holds_numbers(&self) -> bool {
        self.dates.is_none() && self.labels.is_none()
    }

    pub fn push(&mut self, value: Value) -> Result<()> {
        match (value, &mut self.dates) {
            (Value::Date(stamp), Some(dates)) => push(&mut dates.stamps, stamp),
            (Value::Number(number) | Value::Label(number), _) => push(&mut self.numbers, number),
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
        self.dates
            .iter_mut()
            .for_each(|dates| keep_where(&mut dates.stamps, kept));
    }
}
