//! Tables with a column for each output, which are made long.

use super::gathered::{Gathered, Role, Value};
use super::labels::Labels;
use super::memory::{check_rows, push};
use super::units::Unit;
use super::values::Values;
use crate::error::Result;

/// The name of the labels that such a table's rows get.
pub(super) const OUTPUT: &str = "output";

fn repeated<T: Copy>(values: &[T], rows: &[usize]) -> Vec<T> {
    rows.iter().map(|&row| values[row]).collect()
}

impl Values<'_> {
    /// Gives each output's value a row of its own, with a label after any groups'. It returns the names of the columns of values
    /// and of errors.
    pub fn lengthen(&mut self) -> Result<[Vec<String>; 2]> {
        let [values, errors] = [Role::Value, Role::Error]
            .map(|role| Vec::from_iter(self.columns.extract_if(.., |own| own.role == role)));
        let like = |own: &Gathered, role: Role, name: String| Gathered {
            index: own.index,
            role,
            name,
            dates: None,
            labels: None,
            unit: Unit::default(),
            negative_angle: None,
            numbers: Vec::new(),
            sides: Vec::new(),
        };
        let names =
            [&values, &errors].map(|all| Vec::from_iter(all.iter().map(|own| own.name.clone())));
        let mut y = like(&values[0], Role::Value, names[0].join(","));
        let mut sigma = errors
            .first()
            .map(|own| like(own, Role::Error, names[1].join(",")));
        let (mut output, mut rows) = (like(&values[0], Role::Group, OUTPUT.into()), Vec::new());
        output.labels = Some(Labels::category(Some(&names[0])));
        for (row, &line) in self.lines.iter().enumerate() {
            let (before, mut lacks_error) = (rows.len(), false);
            for (index, own) in values
                .iter()
                .enumerate()
                .filter(|own| !own.1.numbers[row].is_nan())
            {
                let error = errors.get(index).map(|own| own.numbers[row]);
                if error.is_some_and(f64::is_nan) {
                    lacks_error = true;
                    continue;
                }
                push(&mut rows, row)?;
                y.push(match own.sides.get(row) {
                    Some(&side) if side.is_ne() => Value::Limit(own.numbers[row], side),
                    _ => Value::Number(own.numbers[row]),
                })?;
                push(&mut output.numbers, index as f64)?;
                sigma
                    .iter_mut()
                    .zip(error)
                    .try_for_each(|(all, own)| push(&mut all.numbers, own))?;
            }
            check_rows(rows.len())?;
            if lacks_error || rows.len() == before {
                self.missing.add(line as usize);
            }
        }
        self.lines = repeated(&self.lines, &rows);
        for own in &mut self.columns {
            match &mut own.dates {
                Some(dates) => dates.stamps = dates.stamps.select(&rows)?,
                None => own.numbers = repeated(&own.numbers, &rows),
            }
        }
        self.columns
            .splice(self.inputs..self.inputs, std::iter::once(y).chain(sigma));
        self.columns.push(output);
        self.gapped.clear();
        Ok(names)
    }
}
