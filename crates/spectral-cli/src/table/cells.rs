//! Reading cells under conventions that the table itself has to reveal.

use super::layout::Delimiter;
use super::number::{self, Decimal};
use super::time::{self, DateOrder};

/// The reason that a cell cannot be read, to follow its text in a message.
pub(super) type Reading = Result<f64, String>;

pub(super) struct Numbers {
    decimal: Option<Decimal>,
    delimiter: Delimiter,
}

impl Numbers {
    /// Takes the convention from the flag, or else from what most of `cells` prove.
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

    pub fn read(&mut self, cell: &str) -> Reading {
        if self.decimal.is_none() && cell.contains(['.', ',']) {
            // 1.234 is an ordinary decimal, except among semicolons, which come with decimal commas.
            let ordinary = !cell.contains(',') && self.delimiter != Delimiter::Semicolon;
            self.decimal = number::proves(cell).or(ordinary.then_some(Decimal::Point));
            if let (None, [Some(point), Some(comma)]) = (self.decimal, number::readings(cell)) {
                return Err(format!(
                    "could be {point} or {comma}: give --decimal point or --decimal comma"
                ));
            }
        }
        match number::parse(cell, self.decimal.unwrap_or(Decimal::Point)) {
            Some(value) if value.is_finite() => Ok(value),
            Some(_) => Err("is not finite".into()),
            None if number::proves(cell).is_some() => Err(
                "has a decimal mark unlike the table's other numbers: mend it, or give --decimal"
                    .into(),
            ),
            None => Err("is not a number".into()),
        }
    }
}

/// A column of dates. While both orders of day and month fit every cell, it keeps the other reading too.
pub(super) struct Dates {
    order: Option<DateOrder>,
    pub epoch: Option<i64>,
    possible: [bool; 2],
    /// The rows whose month-first reading differs, with that reading.
    others: Vec<(usize, f64)>,
    example: String,
    pub short_years: bool,
}

impl Dates {
    pub fn new(order: Option<DateOrder>, epoch: Option<i64>) -> Self {
        Self {
            order,
            epoch,
            possible: [true; 2],
            others: Vec::new(),
            example: String::new(),
            short_years: false,
        }
    }

    pub fn read(&mut self, cell: &str, row: usize) -> Reading {
        let readings = time::readings(cell, self.order);
        let [dmy, mdy] = [0, 1].map(|order| readings[order].filter(|_| self.possible[order]));
        let Some(moment) = dmy.or(mdy) else {
            return Err(if readings == [None; 2] {
                "is not a date"
            } else {
                "has its day and month in another order than earlier dates"
            }
            .into());
        };
        let epoch = *self.epoch.get_or_insert(moment.year_start);
        (self.possible, self.short_years) = (
            [dmy.is_some(), mdy.is_some()],
            self.short_years || moment.short_year,
        );
        if let Some(other) = mdy.filter(|&other| other != moment) {
            self.others.push((row, other.days_since(epoch)));
            self.example.replace_range(.., cell);
        }
        Ok(moment.days_since(epoch))
    }

    /// The rows to correct now that every cell has been seen, or why the order is still unknown.
    pub fn corrections(&self) -> Result<&[(usize, f64)], String> {
        match self.possible {
            [true, true] if !self.others.is_empty() => Err(format!(
                "dates such as '{}' could have the day or the month first: give --dates dmy or --dates mdy",
                self.example
            )),
            [false, true] => Ok(&self.others),
            _ => Ok(&[]),
        }
    }
}

/// Whether most of the cells are dates. Eight digits count as one only if all are, within these centuries.
pub(super) fn are_dates(cells: &[&str]) -> bool {
    let is_date = |cell: &str| time::readings(cell, None) != [None; 2];
    let spelled = cells
        .iter()
        .filter(|cell| is_date(cell) && number::readings(cell) == [None; 2])
        .count();
    2 * spelled > cells.len()
        || (cells.len() >= 3 && cells.iter().all(|cell| is_compact(cell) && is_date(cell)))
}

pub(super) fn is_compact(cell: &str) -> bool {
    cell.parse::<u32>()
        .is_ok_and(|digits| (16_000_000..22_000_000).contains(&digits))
}
