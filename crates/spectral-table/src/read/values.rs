//! The values in the chosen columns, gathered row by row.

use std::collections::{BTreeSet, HashMap};

use super::angles;

use super::cells::Numbers;
use super::dates::{self, Dates};
use super::dropped;
use super::frame::{Cells, Frame};
use super::gathered::{Gathered, Role, Value};
use super::labels::{Labels, is_known_class};
use super::layout::Layout;
use super::memory::{check_rows, keep_where, push};
use super::units::Unit;

use super::number;
use super::select::{Chosen, Labelled, Selection};
use super::splitter::Splitter;
use super::tally::Tally;
use crate::codes::code_of;
use crate::error::{CellFault, Error, Result};
use crate::options::Dialect;

use crate::warning::Warning;

/// A warning lists at most this many flags.
const LISTED_FLAGS: usize = 8;

/// A cell's value, and any flag after it.
struct Cell<'a> {
    value: Value,
    flag: Option<&'a str>,
}

/// One word throughout is more likely a wrong column than an outcome, unless it is such as "no".
fn holds_classes(layout: &Layout, column: usize) -> bool {
    let first = layout.cells(column).next().unwrap_or_default();
    layout.holds_text(column)
        && !layout.holds_limits(column)
        && (is_known_class(first) || layout.cells(column).any(|cell| cell != first))
}

pub(super) struct Values<'a> {
    pub layout: &'a Layout,
    pub dialect: &'a Dialect,
    pub selection: Selection<'a>,
    /// The inputs come first.
    pub columns: Vec<Gathered>,
    pub inputs: usize,
    pub logarithms: Vec<usize>,
    pub labelled: Labelled,
    pub numbers: Numbers,
    row: Vec<Value>,
    pub lines: Vec<u32>,
    pub missing: Tally,
    /// The groups that have lost a row, by their levels.
    pub gapped: BTreeSet<Vec<u32>>,
    /// The labels in the first column that start like comments, each with what follows its mark.
    pub marked: HashMap<String, String>,
    pub flagged: Tally,
    pub flags: BTreeSet<String>,
}

impl<'a> Values<'a> {
    pub fn new(
        layout: &'a Layout,
        chosen: &Chosen,
        dialect: &'a Dialect,
        selection: Selection<'a>,
        warnings: &mut Vec<Warning>,
    ) -> Self {
        let cells = |column: usize| {
            layout
                .cells(column)
                .map(|cell| number::split_limit(cell).map_or(cell, |parts| parts.number))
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
        let earlier = selection.earlier();
        let gathered = |index: usize, role: Role, fallback: &str| Gathered {
            index,
            role,
            name: layout.name(index).unwrap_or(fallback).into(),
            dates: None,
            labels: None,
            unit: Unit::default(),
            negative_angle: None,
            numbers: Vec::new(),
            sides: Vec::new(),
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
        for &index in &chosen.y {
            let labels = match earlier {
                _ if chosen.labelled == Labelled::Columns => None,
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
                .iter()
                .map(|&index| gathered(index, Role::Error, "sigma")),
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
            labelled: chosen.labelled,
            columns,
            selection,
            gapped: BTreeSet::new(),
            marked: HashMap::new(),
            numbers,
            row: Vec::new(),
            lines: Vec::new(),
            missing: Tally::default(),
            flagged: Tally::default(),
            flags: BTreeSet::new(),
        }
    }

    /// Whether a row can do without its cell in a column. NaN then holds its place.
    fn may_lack(&self, place: usize) -> bool {
        self.labelled == Labelled::Columns
            && [Role::Value, Role::Error].contains(&self.columns[place].role)
    }

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty() && self.missing.count == 0
    }

    pub fn has_groups(&self) -> bool {
        self.columns
            .last()
            .is_some_and(|column| column.role == Role::Group)
    }

    /// The labels of a column, if it is a category or names groups.
    pub fn labels(&self, index: usize) -> Option<&Labels> {
        self.columns
            .iter()
            .find(|column| column.index == index && column.role != Role::Value)?
            .labels
            .as_ref()
    }

    /// Remembers the groups of rows that are about to be dropped.
    pub fn note_gaps(&mut self, rows: impl Iterator<Item = usize>) {
        if self.has_groups() {
            self.gapped
                .extend(rows.map(|row| dropped::levels(&self.columns, row).collect()));
        }
    }

    pub fn fault(&self, line: usize, place: usize, cell: &str, fault: CellFault) -> Error {
        self.layout
            .fault(line, self.columns[place].index, cell, fault)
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
        let limited = number::split_limit(cell).filter(|_| self.columns[place].role == Role::Value);
        let cell = limited.map_or(cell, |parts| parts.number);
        let flagged = if place >= self.inputs {
            number::split_flag(cell)
        } else {
            None
        };
        let text = flagged.map_or(cell, |parts| parts.number);
        let column = &mut self.columns[place];
        let value = match self.numbers.read(text) {
            Ok(value) => value,
            Err(fault) => {
                // Beside a value, `W` and `N` are more likely watts and newtons.
                let may_be_angle =
                    column.role == Role::Input || cell.contains(angles::DEGREE_SIGNS);
                let degrees = angles::parse(cell).filter(|_| may_be_angle).ok_or(fault)?;
                if degrees < 0.0 && !cell.contains(angles::DEGREE_SIGNS) {
                    column.negative_angle.get_or_insert_with(|| cell.into());
                }
                degrees
            }
        };
        if !self.layout.missing.is_number(value)
            && (column.unit.share().is_none() || code_of(value).is_none_or(|code| code > 0.0))
        {
            column.unit.check(text, value)?;
        }

        // A code has to wait for the other errors, which say whether it lies far from them.
        if self.columns[place].role == Role::Error
            && value < 0.0
            && code_of(value).is_none()
            && !self.layout.missing.is_number(value)
        {
            return Err(CellFault::NegativeError);
        }
        let value = match limited {
            // A count that may equal its limit lies strictly on that side of the next number.
            Some(own) if own.may_equal && value.fract() == 0.0 => Value::Limit(
                if own.side.is_lt() {
                    value.next_up()
                } else {
                    value.next_down()
                },
                own.side,
            ),
            Some(own) => Value::Limit(value, own.side),
            None => Value::Number(value),
        };
        Ok(Cell {
            value,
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
        // The groups come first, so that a row with a missing value still has one.
        let first_group = self
            .columns
            .partition_point(|column| column.role != Role::Group);
        for place in first_group..self.columns.len() {
            self.gather(place, &frame.columns[self.columns[place].index], &mut kept)?;
        }
        let has_group = kept.clone();
        for place in 0..first_group {
            let cells = &frame.columns[self.columns[place].index];
            if self.may_lack(place) {
                let mut present = kept.clone();
                self.gather(place, cells, &mut present)?;
                let values = self.columns[place].numbers.iter_mut().zip(present);
                values
                    .filter(|own| !own.1)
                    .for_each(|own| *own.0 = f64::NAN);
            } else {
                self.gather(place, cells, &mut kept)?;
            }
        }
        self.lines = (0..frame.rows() as u32).collect();
        if kept.contains(&false) {
            (0..kept.len())
                .filter(|&row| wanted[row] && !kept[row])
                .for_each(|row| self.missing.add(row));
            self.note_gaps((0..kept.len()).filter(|&row| has_group[row] && !kept[row]));
            self.keep(&kept);
        }
        Ok(())
    }

    pub fn keep(&mut self, kept: &[bool]) {
        keep_where(&mut self.lines, kept);
        self.columns.iter_mut().for_each(|column| column.keep(kept));
    }

    pub fn add(&mut self, line: usize, cells: &Splitter) -> Result<()> {
        let mut flag = None;
        let mut groups = 0;
        self.row.clear();
        for place in 0..self.columns.len() {
            if let Some(Cell { value, flag: own }) =
                self.cell(line, place, cells.cell(self.columns[place].index))?
            {
                self.row.push(value);
                flag = flag.or(own);
                groups += usize::from(self.columns[place].role == Role::Group);
            } else if self.may_lack(place) {
                self.row.push(Value::Number(f64::NAN));
            }
        }
        if self.row.len() < self.columns.len() {
            self.missing.add(line);
            if groups > 0
                && groups
                    == self
                        .columns
                        .iter()
                        .filter(|column| column.role == Role::Group)
                        .count()
            {
                let level = |value: &Value| match value {
                    Value::Label(level) => Some(*level as u32),
                    _ => None,
                };
                self.gapped.insert(
                    self.row[self.row.len() - groups..]
                        .iter()
                        .filter_map(level)
                        .collect(),
                );
            }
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
}
