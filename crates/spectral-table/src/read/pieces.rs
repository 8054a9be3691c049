//! Taking in the pieces that the fast path has read.

use std::ops::Range;

use super::bulk::{Kind, Piece, Plain};
use super::gathered::{Gathered, Role};
use super::memory::{check_rows, reserve};
use super::values::Values;
use crate::error::Result;
use crate::options::{Decimal, Delimiter};

/// Reserves room for more, and touches its pages.
fn make_room<T: Copy>(values: &mut Vec<T>, more: usize) -> Result<()> {
    const PAGE: usize = 4096;
    reserve(values, more)?;
    if let Some(&any) = values.first() {
        values.spare_capacity_mut()[..more]
            .iter_mut()
            .step_by(PAGE / size_of::<T>())
            .for_each(|own| _ = own.write(any));
    }
    Ok(())
}

impl Values<'_> {
    /// Makes room for about so many more rows. Fresh memory is slow, and this can be done while they are read.
    pub fn make_room(&mut self, rows: usize) -> Result<()> {
        for column in &mut self.columns {
            match &mut column.dates {
                Some(dates) => make_room(&mut dates.stamps.days, rows)
                    .and(make_room(&mut dates.stamps.seconds, rows))?,
                None => make_room(&mut column.numbers, rows)?,
            }
        }
        make_room(&mut self.lines, rows)
    }
    fn kind(&self, column: &Gathered) -> Option<Kind> {
        Some(match (&column.dates, self.numbers.decimal()) {
            // Between spaces, a clock may be a cell of its own or a part of the one before.
            _ if !column.holds_numbers() && self.layout.delimiter == Delimiter::Space => {
                return None;
            }
            (Some(dates), _) => Kind::Date(dates.order_before_year()),
            _ if column.labels.is_some() => Kind::Label,
            _ if column.unit.share().is_some() => return None,
            (_, decimal) => Kind::Number {
                least: if column.role == Role::Error {
                    0.0
                } else {
                    f64::MIN
                },
                is_whole: decimal != Some(Decimal::Point),
            },
        })
    }

    /// What a plain line looks like, if any can be.
    pub fn plain(&self) -> Option<Plain> {
        let place = |index: usize| self.columns.iter().position(|column| column.index == index);
        let places: Vec<Option<usize>> = (0..self.layout.width).map(place).collect();
        let is_simple =
            self.layout.missing.is_usual() && places.iter().flatten().count() == self.columns.len();
        let kinds = self
            .columns
            .iter()
            .map(|own| self.kind(own))
            .collect::<Option<_>>()
            .filter(|_| is_simple)?;
        Some(Plain {
            delimiter: self.layout.delimiter.byte(),
            places,
            kinds,
        })
    }

    /// Gives a piece's labels the table's own indices, and says whether all were taken.
    pub fn relabel(&mut self, piece: &mut Piece) -> bool {
        for (column, cells) in self.columns.iter_mut().zip(&mut piece.columns) {
            let Some(labels) = &mut column.labels else {
                continue;
            };
            let Some(indices) = cells
                .labels
                .iter()
                .map(|own| labels.read(own).ok())
                .collect::<Option<Vec<f64>>>()
            else {
                return false;
            };
            cells
                .numbers
                .iter_mut()
                .for_each(|own| *own = indices[*own as usize]);
        }
        true
    }

    /// Whether a row of the piece has the first input and the groups of the table's first row.
    pub fn starts_again(&self, piece: &Piece) -> bool {
        let is_same = |place: usize, row: usize| {
            let (column, cells) = (&self.columns[place], &piece.columns[place]);
            match &column.dates {
                Some(own) => {
                    own.stamps.seconds.first() == Some(&cells.numbers[row])
                        && own.stamps.starts_on(cells.days[row].date)
                }
                None => column.numbers.first() == Some(&cells.numbers[row]),
            }
        };
        let groups =
            self.columns.partition_point(|own| own.role != Role::Group)..self.columns.len();
        (0..piece.rows)
            .any(|row| is_same(0, row) && groups.clone().all(|place| is_same(place, row)))
    }

    /// Adds some of a piece's plain rows, from this line on.
    pub fn extend(&mut self, line: usize, piece: &Piece, rows: Range<usize>) -> Result<()> {
        check_rows(self.lines.len() + rows.len())?;
        for (column, cells) in self.columns.iter_mut().zip(&piece.columns) {
            let numbers = &cells.numbers[rows.clone()];
            if let Some(dates) = &mut column.dates {
                dates.extend(&cells.days[rows.clone()], numbers)?;
            } else {
                reserve(&mut column.numbers, rows.len())?;
                column.numbers.extend_from_slice(numbers);
            }
        }
        reserve(&mut self.lines, rows.len())?;
        self.lines
            .extend((line..line + rows.len()).map(|line| line.try_into().unwrap_or(u32::MAX)));
        Ok(())
    }
}
