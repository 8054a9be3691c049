//! From the gathered columns to a [`Table`].

use super::dates::{self, Settled};
use super::dropped::{self, Coded, Grouped};
use super::gathered::{Gathered, Role};
use super::labels::number_with_text;
use super::select::{Labelled, Selection};
use super::tally::Tally;
use super::values::Values;
use crate::columns::{Column, Covariate};
use crate::error::{CellFault, Error, Result};
use crate::table::{Grouping, Table};
use crate::warning::{Fate, Warning};

impl Values<'_> {
    fn tally(&self, kept: &[bool]) -> Tally {
        let mut tally = Tally::default();
        self.lines
            .iter()
            .zip(kept)
            .filter(|&(_, is_kept)| !is_kept)
            .for_each(|(&line, _)| tally.add(line as usize));
        tally
    }

    fn skip_commented_out(&mut self, warnings: &mut Vec<Warning>) {
        let first = self
            .columns
            .iter()
            .find(|column| column.index == 0 && !self.marked.is_empty());
        if let Some(kept) =
            first.and_then(|column| dropped::not_commented_out(column, &self.marked))
        {
            warnings.extend(
                self.tally(&kept)
                    .warning(self.layout.numbering, Fate::CommentedOut),
            );
            self.keep(&kept);
        }
    }

    /// Drops the rows in which a conventional code stands for a missing value. Queries are always meant as they are.
    fn skip_codes(&mut self, warnings: &mut Vec<Warning>) {
        if self.layout.missing.keeps_codes || !self.selection.has_values() {
            return;
        }
        let seen = if let Selection::MoreRows(_, seen) = self.selection {
            seen
        } else {
            &[]
        };
        for place in 0..self.columns.len() {
            let column = &self.columns[place];
            if !column.holds_numbers()
                || !dropped::may_have_codes(&column.numbers, self.has_groups())
            {
                continue;
            }
            let nth = self.columns[..place]
                .iter()
                .filter(|own| own.role == column.role)
                .count();
            if let Some(Coded { codes, kept }) =
                Grouped::new(&self.columns, self.lines.len(), seen).coded(column, nth)
            {
                let fate = Fate::MissingCode {
                    column: column.name.clone(),
                    codes,
                };
                warnings.extend(self.tally(&kept).warning(self.layout.numbering, fate));
                self.note_gaps((0..kept.len()).filter(|&row| !kept[row]));
                self.keep(&kept);
            }
        }
    }

    /// The warning that names the groups with no row left.
    fn empty_groups(&mut self) -> Option<Warning> {
        let mut levels = Vec::new();
        for row in 0..self.lines.len() {
            if self.gapped.is_empty() {
                break;
            }
            levels.splice(.., dropped::levels(&self.columns, row));
            self.gapped.remove(&levels);
        }
        let by = self
            .columns
            .iter()
            .filter(|column| column.role == Role::Group);
        (!self.gapped.is_empty()).then(|| Warning::EmptyGroups {
            by: by.map(|column| column.name.clone()).collect(),
            keys: self
                .gapped
                .iter()
                .map(|levels| dropped::key(&self.columns, levels))
                .collect(),
        })
    }

    /// What had to be decided about the signs in the columns' cells.
    fn signs(&self) -> impl Iterator<Item = Warning> {
        self.columns.iter().flat_map(|own| {
            let column = || own.name.clone();
            let share = own.unit.share().map(|sign| Warning::Shares {
                column: column(),
                sign: sign.into(),
            });
            let angle = own.negative_angle.clone().map(|example| Warning::Angles {
                column: column(),
                example,
            });
            share.into_iter().chain(angle)
        })
    }

    fn settle(&mut self, axis: usize, warnings: &mut Vec<Warning>) -> Result<Option<Settled>> {
        let input = &mut self.columns[axis];
        let settled = match input.dates.take() {
            Some(dates) => dates.settle(warnings).map(Some),
            None if self.selection.earlier().is_none() => {
                let (codes, order) = (&input.numbers, self.dialect.dates);
                let periods =
                    dates::as_periods(codes.iter().copied(), &input.name, order, warnings);
                periods.map(|own| {
                    own.or_else(|| dates::as_days_of_year(codes, &input.name, order, warnings))
                })
            }
            None => Ok(None),
        };
        settled.map_err(|fault| Error::Dates {
            column: input.name.clone(),
            fault,
        })
    }

    pub fn finish(mut self, mut warnings: Vec<Warning>) -> Result<Table> {
        self.skip_commented_out(&mut warnings);
        let mut table = Table::default();
        let is_unread = |column: &usize| self.columns.iter().all(|own| own.index != *column);
        let name = |column: usize| self.layout.name(column).unwrap_or_default().into();
        table.other_columns = (0..self.layout.width).filter(is_unread).map(name).collect();
        let signs: Vec<Warning> = self.signs().collect();
        if self.labelled == Labelled::Columns {
            [table.columns.y_columns, table.columns.sigma_columns] = self.lengthen()?;
        }
        self.skip_codes(&mut warnings);
        if self.lines.is_empty() {
            return Err(Error::AllMissing);
        }
        warnings.extend(self.empty_groups());
        warnings.extend(signs);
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
        let mut axes = Vec::new();
        for axis in 0..self.inputs {
            let settled = self.settle(axis, &mut warnings)?;
            let input = &mut self.columns[axis];
            let mut column = Column {
                name: input.name.clone(),
                ..Column::default()
            };
            if self.layout.time == Some(input.index) {
                column.parts.clone_from(&self.layout.time_parts);
            }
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
            index,
            role,
            name,
            labels,
            mut numbers,
            mut sides,
            ..
        } in self.columns.drain(self.inputs..)
        {
            let labels = labels.map(|labels| labels.settle(&mut numbers));
            match role {
                Role::Value => {
                    table.columns.classes = labels.and_then(|labels| labels.try_into().ok());
                    table.columns.y = name;
                    if sides.iter().any(|own| own.is_ne()) {
                        sides.resize(numbers.len(), std::cmp::Ordering::Equal);
                        table.sides = sides;
                    }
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
                    let levels = labels.unwrap_or_default();
                    let is_guess = self.selection.earlier().is_none()
                        && !self.layout.categories.contains(&index);
                    if let Some(example) = number_with_text(&levels).filter(|_| is_guess) {
                        warnings.push(Warning::NumbersAsLevels {
                            column: name.clone(),
                            example: example.clone(),
                            levels: levels.len(),
                        });
                    }
                    table.columns.covariates.push(Covariate { name, levels });
                    table.covariates.push(numbers);
                }
            }
        }
        match self.labelled {
            Labelled::Nothing => {}
            Labelled::Records => {
                (table.columns.records, table.records) = (table.columns.by.pop(), table.by.pop())
            }
            _ => (table.columns.outputs, table.outputs) = (table.columns.by.pop(), table.by.pop()),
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
