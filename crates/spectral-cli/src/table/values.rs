//! The values in the chosen columns, gathered row by row.

use std::collections::{BTreeSet, HashMap};

use spectral_auto::{Column, Covariate, MAX_ROWS};

use super::bulk::Plain;
use super::cells::Numbers;
use super::columns::Table;
use super::dates::{self, Dates, Settled};
use super::dialect::Dialect;
use super::frame::{Cells, Frame};
use super::gathered::{Gathered, Role, Value, keep_where, push, reserve};
use super::labels::{Labels, is_known_class};
use super::layout::Layout;
use super::missing::{far_codes, is_code};
use super::number;
use super::select::{Chosen, Selection};
use super::splitter::Splitter;
use super::tally::Tally;
use crate::error::{Failure, Result};

/// A warning lists at most this many flags.
const LISTED_FLAGS: usize = 8;
const NEGATIVE_ERROR: &str = "is negative, which no error can be";

/// One word throughout is more likely a wrong column than an outcome, unless it is such as "no".
fn holds_classes(layout: &Layout, column: usize) -> bool {
    let first = layout.cells(column).next().unwrap_or_default();
    layout.holds_text(column)
        && (is_known_class(first) || layout.cells(column).any(|cell| cell != first))
}

fn check_rows(count: usize) -> Result<()> {
    if count > MAX_ROWS {
        return Err(Failure::Data(format!(
            "it has more rows than the limit of {MAX_ROWS}"
        )));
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
    /// Whether the table itself, and not a model, says what its inputs are.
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
        selection: &Selection,
        warnings: &mut Vec<String>,
    ) -> Self {
        let cells = |column: usize| {
            layout
                .cells(column)
                .map(|cell| number::split_flag(cell).map_or(cell, |parts| parts.0))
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
        let model = match selection {
            Selection::Rows(model, _) | Selection::Points(model, _) => Some(model),
            Selection::Flags { .. } => None,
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
            let known = model.map(|model| model.x[axis].clone());
            let is_dated = known.as_ref().map_or_else(
                || dates::are_dates(&sample, dialect.dates),
                |known| known.epoch.is_some(),
            );
            if let Some(first) = sample
                .first()
                .filter(|first| is_dated && dates::is_compact(first))
            {
                warnings.push(format!("numbers such as {first} were read as dates"));
            }
            let fallback = if chosen.x.len() == 1 {
                "x".into()
            } else {
                format!("x{}", axis + 1)
            };
            columns.push(Gathered {
                dates: is_dated.then(|| Dates::new(dialect, known)),
                ..gathered(index, Role::Input, &fallback)
            });
        }
        if let Some(index) = chosen.y {
            let labels = match model {
                Some(model) => model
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
            let labels = match model.map(|model| &model.covariates[number].levels[..]) {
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
            is_fresh: model.is_none(),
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

    fn fault(&self, line: usize, place: usize, cell: &str, why: &str) -> Failure {
        let index = self.columns[place].index;
        let name = self
            .layout
            .name(index)
            .map_or(String::new(), |name| format!(" ('{name}')"));
        Failure::Data(format!(
            "line {line}, column {}{name}: '{cell:.60}' {why}",
            index + 1
        ))
    }

    /// The value of a cell that is not missing, and any flag after it.
    fn read<'c>(
        &mut self,
        place: usize,
        cell: &'c str,
    ) -> std::result::Result<(Value, Option<&'c str>), String> {
        if let Some(dates) = &mut self.columns[place].dates {
            return Ok((Value::Date(dates.read(cell)?), None));
        }
        if let Some(labels) = &mut self.columns[place].labels {
            return Ok((Value::Label(labels.read(cell)?), None));
        }
        let flagged = if place >= self.inputs {
            number::split_flag(cell)
        } else {
            None
        };
        let value = self.numbers.read(flagged.map_or(cell, |parts| parts.0))?;
        // A code has to wait for the other errors, which say whether it lies far from them.
        if self.columns[place].role == Role::Error
            && value < 0.0
            && !is_code(value)
            && !self.layout.missing.is_number(value)
        {
            return Err(NEGATIVE_ERROR.into());
        }
        Ok((Value::Number(value), flagged.map(|parts| parts.1)))
    }

    /// The same for any cell, which may be missing.
    fn cell<'c>(
        &mut self,
        line: usize,
        place: usize,
        cell: &'c str,
    ) -> Result<Option<(Value, Option<&'c str>)>> {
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
            .map_err(|why| self.fault(line, place, cell, &why))?;
        Ok(Some(read)
            .filter(|own| !matches!(own.0, Value::Number(value) if missing.is_number(value))))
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
                    return Err(self.fault(row, place, &value.to_string(), "is not finite"));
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
                        let value = self.cell(row, place, &cells.text(row))?.map(|own| own.0);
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
            if let Some((value, own)) =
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
                self.flags.insert(format!("'{flag}'"));
            }
        }
        for (column, value) in self.columns.iter_mut().zip(self.row.drain(..)) {
            column.push(value)?;
        }
        push(&mut self.lines, line.try_into().unwrap_or(u32::MAX))
    }

    /// Drops the rows in which a conventional code stands for a missing value. Queries are always meant as they are.
    fn skip_codes(&mut self, warnings: &mut Vec<String>) {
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
                .filter(|row| !row.1)
                .for_each(|row| tally.add(*row.0 as usize));
            let spelled: Vec<String> = codes
                .iter()
                .map(|code| {
                    if code.abs() < 1e10 {
                        format!("{code}")
                    } else {
                        format!("{code:e}")
                    }
                })
                .collect();
            let fate = format!(
                "with {} in '{}' skipped as missing",
                spelled.join(" or "),
                column.name
            );
            warnings.extend(tally.warning("row", &fate, "; --missing none keeps such values"));
            self.keep(&kept);
        }
    }

    fn settle(&self, input: &Gathered, warnings: &mut Vec<String>) -> Result<Option<Settled>> {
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
        settled.map_err(|why| Failure::Data(format!("column '{}': {why}", input.name)))
    }

    pub fn finish(mut self, mut warnings: Vec<String>) -> Result<Table> {
        self.skip_codes(&mut warnings);
        if self.lines.is_empty() {
            return Err(Failure::Data("every row has a missing value".into()));
        }
        if let Some(place) = self
            .columns
            .iter()
            .position(|column| column.role == Role::Error)
            && let Some((error, line)) = self.columns[place]
                .numbers
                .iter()
                .zip(&self.lines)
                .find(|row| *row.0 < 0.0)
        {
            return Err(self.fault(*line as usize, place, &error.to_string(), NEGATIVE_ERROR));
        }
        let mut table = Table::default();
        let mut axes = Vec::new();
        for axis in 0..self.inputs {
            let settled = self.settle(&self.columns[axis], &mut warnings)?;
            let input = &mut self.columns[axis];
            let mut column =
                Column::new(&input.name, settled.as_ref().map(|settled| settled.epoch));
            let mut offsets = Vec::new();
            if let Some(settled) = settled {
                input.numbers = settled.days;
                column.notation = settled.notation;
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
                Role::Group => table.by.push((
                    Covariate::category(name, labels.unwrap_or_default()),
                    numbers,
                )),
                Role::Covariate | Role::Input => {
                    table
                        .columns
                        .covariates
                        .push(Covariate::category(name, labels.unwrap_or_default()));
                    table.covariates.push(numbers);
                }
            }
        }
        let flags = self.flags.into_iter().collect::<Vec<_>>().join(", ");
        warnings.extend(self.flagged.warning(
            "value",
            &format!("used without the flag after it ({flags})"),
            "",
        ));
        warnings.extend(
            self.missing
                .warning("row", "with a missing value skipped", ""),
        );
        table.lines = self.lines;
        table.warnings = warnings;
        Ok(table)
    }
}
