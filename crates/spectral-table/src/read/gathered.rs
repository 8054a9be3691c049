//! One chosen column, as its values come in.

use std::cmp::Ordering;

use super::dates::Dates;
use super::labels::Labels;
use super::memory::{keep_where, push, reserve};
use super::stamps::Stamp;
use super::units::Unit;
use crate::error::Result;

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
