//! Reading numbers under conventions that the table itself has to reveal.

use super::number::{self};
use crate::error::CellFault;
use crate::options::{Decimal, Delimiter};
use crate::time;

pub(super) struct Numbers {
    decimal: Option<Decimal>,
    delimiter: Delimiter,
}

impl Numbers {
    /// Takes the convention from the option, or else from what most of `cells` prove.
    pub fn new<'a>(
        decimal: Option<Decimal>,
        delimiter: Delimiter,
        cells: impl Iterator<Item = &'a str>,
    ) -> Self {
        let balance: i64 = cells
            .filter_map(number::proves)
            .map(|decimal| if decimal == Decimal::Point { 1 } else { -1 })
            .sum();
        Self {
            decimal: decimal.or((balance != 0).then_some(if balance > 0 {
                Decimal::Point
            } else {
                Decimal::Comma
            })),
            delimiter,
        }
    }

    pub fn or(self, other: Self) -> Self {
        Self {
            decimal: self.decimal.or(other.decimal),
            ..self
        }
    }

    /// The decimal mark, once that is known.
    pub fn decimal(&self) -> Option<Decimal> {
        self.decimal
    }

    pub fn read(&mut self, cell: &str) -> Result<f64, CellFault> {
        if self.decimal.is_none() && cell.contains(['.', ',']) {
            // 1.234 is an ordinary decimal, except among semicolons, which come with decimal commas.
            let ordinary = !cell.contains(',') && self.delimiter != Delimiter::Semicolon;
            self.decimal = number::proves(cell).or(ordinary.then_some(Decimal::Point));
            if let (None, [Some(point), Some(comma)]) = (self.decimal, number::readings(cell)) {
                return Err(CellFault::AmbiguousDecimal { point, comma });
            }
        }
        match number::parse(cell, self.decimal.unwrap_or(Decimal::Point)) {
            Some(value) if value.is_finite() => Ok(value),
            Some(_) => Err(CellFault::NotFinite),
            None if number::proves(cell).is_some() => Err(CellFault::OtherDecimal),
            None if time::has_impossible_offset(cell) => Err(CellFault::ImpossibleOffset),
            None => Err(CellFault::NotANumber),
        }
    }
}
