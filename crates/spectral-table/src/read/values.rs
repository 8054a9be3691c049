//! The values in the chosen columns, gathered row by row.

use std::collections::{BTreeSet, HashMap};

use super::bulk::Plain;
use super::cells::Numbers;
use super::dates::{self, Dates, Settled};
use super::frame::{Cells, Frame};
use super::gathered::{Gathered, Role, Value, keep_where, push, reserve};
use super::labels::{Labels, is_known_class};
use super::layout::Layout;
use super::missing::{far_codes, is_code};
use super::number;
use super::select::{Chosen, Selection};
use super::splitter::Splitter;
use super::tally::Tally;
use crate::columns::{Column, Covariate};
use crate::error::{CellFault, Error, Limit, Result};
use crate::options::Dialect;
use crate::table::{Grouping, Table};
use crate::warning::{Fate, Warning};

/// A warning lists at most this many flags.
const LISTED_FLAGS: usize = 8;
/// A row's number must fit 32 bits, and so many of them fill most machines' memory.
const MAX_ROWS: usize = 100_000_000;

/// A cell's value, and any flag after it.
struct Cell<'a> {
    value: Value,
    flag: Option<&'a str>,
}

/// One word throughout is more likely a wrong column than an outcome, unless it is such as "no".
fn holds_classes(layout: &Layout, column: usize) -> bool {
    let first = layout.cells(column).next().unwrap_or_default();
    layout.holds_text(column)
        && (is_known_class(first) || layout.cells(column).any(|cell| cell != first))
}

fn check_rows(count: usize) -> Result<()> {
    if count > MAX_ROWS {
        return Err(Error::TooLarge(Limit::Rows(MAX_ROWS)));
    }
    Ok(())
}

pub(super) struct Values<'a> {
    layout: &'a Layout,
    dialect: &'a Dialect,
    /// The inputs come first.
    columns: Vec<Gathered>,
    inputs: usize,
    logarithms: Vec<usize>,
    /// Whether the table itself, and not an earlier one, says what its inputs are.
    is_fresh: bool,
    numbers: Numbers,
    row: Vec<Value>,
    lines: Vec<u32>,
    missing: Tally,
    flagged: Tally,
    flags: BTreeSet<String>,
}

impl<'a> Values<'a> {
    pub fn new(
        layout: &'a Layout,
        chosen: &Chosen,
        dialect: &'a Dialect,
        selection: Selection,
        warnings: &mut Vec<Warning>,
    ) -> Self {
        let cells = |column: usize| {
            layout
                .cells(column)
                .map(|cell| number::split_flag(cell).map_or(cell, |parts| parts.number))
        };
        let numbers = Numbers::new(
            dialect.decimal,
            layout.delimiter,
            chosen
                .all()
                .filter(|column| !chosen.by.contains(column))
                .flat_map(cells),
        )
        .or(Numbers::new(
            None,
            layout.delimiter,
            (0..layout.width).flat_map(cells),
        ));
        let earlier = match selection {
            Selection::Rows(earlier) | Selection::Points(earlier) => Some(earlier),
            Selection::Roles(_) => None,
        };
        let gathered = |index: usize, role: Role, fallback: &str| Gathered {
            index,
            role,
            name: layout.name(index).unwrap_or(fallback).into(),
            dates: None,
            labels: None,
            numbers: Vec::new(),
        };
        let mut columns = Vec::new();
        for (axis, &index) in chosen.x.iter().enumerate() {
            let sample: Vec<&str> = layout.cells(index).collect();
            let known = earlier.map(|earlier| &earlier.x[axis]);
            let is_dated = known.map_or_else(
                || dates::are_dates(&sample, dialect.dates),
                |known| known.times.is_some(),
            );
            if let Some(first) = sample
                .first()
                .filter(|first| is_dated && dates::is_compact(first))
            {
                warnings.push(Warning::CompactDates(first.to_string()));
            }
            let fallback = if chosen.x.len() == 1 {
                "x".into()
            } else {
                format!("x{}", axis + 1)
            };
            columns.push(Gathered {
                dates: is_dated
                    .then(|| Dates::new(dialect, known.and_then(|known| known.times.clone()))),
                ..gathered(index, Role::Input, &fallback)
            });
        }
        if let Some(index) = chosen.y {
            let labels = match earlier {
                Some(earlier) => earlier
                    .classes
                    .as_ref()
                    .map(|known| Labels::classes(Some(known))),
                None => holds_classes(layout, index).then(|| Labels::classes(None)),
            };
            columns.push(Gathered {
                labels,
                ..gathered(index, Role::Value, "y")
            });
        }
        columns.extend(
            chosen
                .sigma
                .map(|index| gathered(index, Role::Error, "sigma")),
        );
        for (number, &index) in chosen.covariates.iter().enumerate() {
            let labels = match earlier.map(|earlier| &earlier.covariates[number].levels[..]) {
                Some([]) => None,
                Some(known) => Some(Labels::category(Some(known))),
                None => layout.holds_text(index).then(|| Labels::category(None)),
            };
            columns.push(Gathered {
                labels,
                ..gathered(index, Role::Covariate, &format!("c{}", number + 1))
            });
        }
        columns.extend(
            chosen
                .exposure
                .map(|index| gathered(index, Role::Exposure, "exposure")),
        );
        for (number, &index) in (1..).zip(&chosen.by) {
            columns.push(Gathered {
                labels: Some(Labels::groups()),
                ..gathered(index, Role::Group, &format!("group{number}"))
            });
        }
        Self {
            layout,
            dialect,
            inputs: chosen.x.len(),
            logarithms: chosen.logarithms.clone(),
            columns,
            is_fresh: earlier.is_none(),
            numbers,
            row: Vec::new(),
            lines: Vec::new(),
            missing: Tally::default(),
            flagged: Tally::default(),
            flags: BTreeSet::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty() && self.missing.count == 0
    }

    fn fault(&self, line: usize, place: usize, cell: &str, fault: CellFault) -> Error {
        let index = self.columns[place].index;
        Error::Cell {
            place: self.layout.numbering.place(line),
            column: index + 1,
            name: self.layout.name(index).map(String::from),
            text: cell.into(),
            fault,
        }
    }

    /// Reads a cell that is not missing.
    fn read<'c>(
        &mut self,
        place: usize,
        cell: &'c str,
    ) -> std::result::Result<Cell<'c>, CellFault> {
        let unflagged = |value: Value| Cell { value, flag: None };
        if let Some(dates) = &mut self.columns[place].dates {
            return Ok(unflagged(Value::Date(dates.read(cell)?)));
        }
        if let Some(labels) = &mut self.columns[place].labels {
            return Ok(unflagged(Value::Label(labels.read(cell)?)));
        }
        let flagged = if place >= self.inputs {
            number::split_flag(cell)
        } else {
            None
        };
        let value = self
            .numbers
            .read(flagged.map_or(cell, |parts| parts.number))?;
        // A code has to wait for the other errors, which say whether it lies far from them.
        if self.columns[place].role == Role::Error
            && value < 0.0
            && !is_code(value)
            && !self.layout.missing.is_number(value)
        {
            return Err(CellFault::NegativeError);
        }
        Ok(Cell {
            value: Value::Number(value),
            flag: flagged.map(|parts| parts.flag),
        })
    }

    /// The same for any cell, which may be missing.
    fn cell<'c>(&mut self, line: usize, place: usize, cell: &'c str) -> Result<Option<Cell<'c>>> {
        let missing = &self.layout.missing;
        let column = &self.columns[place];
        // "none" is a common level, and "NA" may name a group.
        let is_level = column.labels.is_some()
            && (cell.eq_ignore_ascii_case("none")
                || (column.role == Role::Group && !cell.is_empty()));
        if missing.is_text(cell) && !is_level {
            return Ok(None);
        }
        let read = self
            .read(place, cell)
            .map_err(|fault| self.fault(line, place, cell, fault))?;
        Ok(Some(read)
            .filter(|own| !matches!(own.value, Value::Number(value) if missing.is_number(value))))
    }

    /// What a plain line looks like, if all the columns hold plain numbers.
    pub fn plain(&self) -> Option<Plain> {
        let is_plain = self.numbers.are_plain()
            && self.layout.missing.is_usual()
            && self.columns.iter().all(Gathered::holds_numbers);
        is_plain.then(|| Plain {
            delimiter: self.layout.delimiter.byte(),
            places: (0..self.layout.width)
                .map(|index| self.columns.iter().position(|column| column.index == index))
                .collect(),
            least: self
                .columns
                .iter()
                .map(|column| {
                    if column.role == Role::Error {
                        0.0
                    } else {
                        f64::MIN
                    }
                })
                .collect(),
        })
    }

    /// Adds the values of plain lines, from this one on.
    pub fn extend<'c>(
        &mut self,
        line: usize,
        columns: impl Iterator<Item = &'c [f64]>,
    ) -> Result<()> {
        let mut count = 0;
        for (column, values) in self.columns.iter_mut().zip(columns) {
            count = values.len();
            check_rows(self.lines.len() + count)?;
            reserve(&mut column.numbers, count)?;
            column.numbers.extend_from_slice(values);
        }
        reserve(&mut self.lines, count)?;
        self.lines
            .extend((line..line + count).map(|line| line.try_into().unwrap_or(u32::MAX)));
        Ok(())
    }

    /// Gives a column one value for each row of a frame, and clears the rows that have none.
    fn gather(&mut self, place: usize, cells: &Cells, present: &mut [bool]) -> Result<()> {
        if let (Cells::Numbers(values), true) = (cells, self.columns[place].holds_numbers()) {
            for (row, (value, present)) in values.iter().zip(present.iter_mut()).enumerate() {
                if *present && value.is_infinite() {
                    return Err(self.fault(row, place, &value.to_string(), CellFault::NotFinite));
                }
                *present &= !value.is_nan() && !self.layout.missing.is_number(*value);
            }
            self.columns[place].numbers = values[..present.len()].to_vec();
            return Ok(());
        }
        let mut known: HashMap<u64, Option<Value>> = HashMap::new();
        for (row, present) in present.iter_mut().enumerate() {
            let value = match cells {
                _ if !*present => None,
                Cells::Times { .. } if self.columns[place].dates.is_some() => {
                    cells.moment(row).map(|moment| Value::Date(moment.into()))
                }
                _ => match known.get(&cells.key(row)) {
                    Some(&value) => value,
                    None => {
                        let value = self
                            .cell(row, place, &cells.text(row))?
                            .map(|own| own.value);
                        *known.entry(cells.key(row)).or_insert(value)
                    }
                },
            };
            *present = value.is_some();
            self.columns[place].push_or_fill(value)?;
        }
        Ok(())
    }

    /// Takes the rows of a frame that are `wanted`.
    pub fn add_frame(&mut self, frame: &Frame, wanted: Vec<bool>) -> Result<()> {
        check_rows(frame.rows())?;
        let mut kept = wanted.clone();
        for place in 0..self.columns.len() {
            self.gather(place, &frame.columns[self.columns[place].index], &mut kept)?;
        }
        self.lines = (0..frame.rows() as u32).collect();
        if kept.contains(&false) {
            (0..kept.len())
                .filter(|&row| wanted[row] && !kept[row])
                .for_each(|row| self.missing.add(row));
            self.keep(&kept);
        }
        Ok(())
    }

    fn keep(&mut self, kept: &[bool]) {
        keep_where(&mut self.lines, kept);
        self.columns.iter_mut().for_each(|column| column.keep(kept));
    }

    pub fn add(&mut self, line: usize, cells: &Splitter) -> Result<()> {
        let mut flag = None;
        self.row.clear();
        for place in 0..self.columns.len() {
            if let Some(Cell { value, flag: own }) =
                self.cell(line, place, cells.cell(self.columns[place].index))?
            {
                self.row.push(value);
                flag = flag.or(own);
            }
        }
        if self.row.len() < self.columns.len() {
            self.missing.add(line);
            return Ok(());
        }
        check_rows(self.lines.len() + 1)?;
        if let Some(flag) = flag {
            self.flagged.add(line);
            if self.flags.len() < LISTED_FLAGS {
                self.flags.insert(flag.into());
            }
        }
        for (column, value) in self.columns.iter_mut().zip(self.row.drain(..)) {
            column.push(value)?;
        }
        push(&mut self.lines, line.try_into().unwrap_or(u32::MAX))
    }

    /// Drops the rows in which a conventional code stands for a missing value. Queries are always meant as they are.
    fn skip_codes(&mut self, warnings: &mut Vec<Warning>) {
        if self.layout.missing.keeps_codes
            || self.columns.iter().all(|column| column.role != Role::Value)
        {
            return;
        }
        for place in 0..self.columns.len() {
            let column = &self.columns[place];
            if column.labels.is_some() {
                continue;
            }
            let mut codes = far_codes(column.numbers.iter().copied());
            // A far input is no rarity, so there only a negative code counts.
            codes.retain(|&code| matches!(column.role, Role::Value | Role::Error) || code < 0.0);
            if codes.is_empty() {
                continue;
            }
            let kept: Vec<bool> = column
                .numbers
                .iter()
                .map(|value| !codes.contains(value))
                .collect();
            let mut tally = Tally::default();
            self.lines
                .iter()
                .zip(&kept)
                .filter(|&(_, is_kept)| !is_kept)
                .for_each(|(&line, _)| tally.add(line as usize));
            let fate = Fate::MissingCode {
                column: column.name.clone(),
                codes,
            };
            warnings.extend(tally.warning(self.layout.numbering, fate));
            self.keep(&kept);
        }
    }

    fn settle(&self, input: &Gathered, warnings: &mut Vec<Warning>) -> Result<Option<Settled>> {
        let settled = match &input.dates {
            Some(dates) => dates.settle(warnings).map(Some),
            None if self.is_fresh => dates::as_periods(
                input.numbers.iter().copied(),
                &input.name,
                self.dialect.dates,
                warnings,
            ),
            None => Ok(None),
        };
        settled.map_err(|fault| Error::Dates {
            column: input.name.clone(),
            fault,
        })
    }

    pub fn finish(mut self, mut warnings: Vec<Warning>) -> Result<Table> {
        self.skip_codes(&mut warnings);
        if self.lines.is_empty() {
            return Err(Error::AllMissing);
        }
        if let Some(place) = self
            .columns
            .iter()
            .position(|column| column.role == Role::Error)
            && let Some((error, line)) = self.columns[place]
                .numbers
                .iter()
                .zip(&self.lines)
                .find(|&(&error, _)| error < 0.0)
        {
            return Err(self.fault(
                *line as usize,
                place,
                &error.to_string(),
                CellFault::NegativeError,
            ));
        }
        let mut table = Table::default();
        let mut axes = Vec::new();
        for axis in 0..self.inputs {
            let settled = self.settle(&self.columns[axis], &mut warnings)?;
            let input = &mut self.columns[axis];
            let mut column = Column {
                name: input.name.clone(),
                times: None,
            };
            let mut offsets = Vec::new();
            if let Some(settled) = settled {
                input.numbers = settled.days;
                column.times = Some(settled.times);
                offsets = settled.offsets;
            }
            axes.push(std::mem::take(&mut input.numbers));
            table.columns.x.push(column);
            table.offsets.push(offsets);
        }
        table.x = match &mut axes[..] {
            [only] => std::mem::take(only),
            _ => (0..self.lines.len())
                .flat_map(|row| axes.iter().map(move |axis| axis[row]))
                .collect(),
        };
        let logged = self
            .columns
            .iter()
            .filter(|column| self.logarithms.contains(&column.index));
        table.logarithms = logged.map(|column| column.name.clone()).collect();
        table.columns.y = "y".into();
        for Gathered {
            role,
            name,
            labels,
            mut numbers,
            ..
        } in self.columns.drain(self.inputs..)
        {
            let labels = labels.map(|labels| labels.settle(&mut numbers));
            match role {
                Role::Value => {
                    table.columns.classes = labels.and_then(|labels| labels.try_into().ok());
                    table.columns.y = name;
                    table.y = numbers;
                }
                Role::Error => {
                    table.columns.sigma = Some(name);
                    table.sigma = numbers;
                }
                Role::Exposure => {
                    table.columns.exposure = Some(name);
                    table.exposure = numbers;
                }
                Role::Group => {
                    table.columns.by.push(name);
                    table.by.push(Grouping {
                        levels: labels.unwrap_or_default(),
                        indices: numbers,
                    });
                }
                Role::Covariate | Role::Input => {
                    table.columns.covariates.push(Covariate {
                        name,
                        levels: labels.unwrap_or_default(),
                    });
                    table.covariates.push(numbers);
                }
            }
        }
        table.numbering = self.layout.numbering;
        let flags = Fate::Flagged(self.flags.into_iter().collect());
        warnings.extend(self.flagged.warning(table.numbering, flags));
        warnings.extend(self.missing.warning(table.numbering, Fate::Missing));
        table.lines = self.lines;
        table.warnings = warnings;
        Ok(table)
    }
}
