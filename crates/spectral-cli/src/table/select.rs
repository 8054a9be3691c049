//! Which of a table's columns are meant.

use spectral_auto::Columns;

use super::cells::are_dates;
use super::layout::Layout;
use crate::error::{Failure, Result};
use crate::output::FORMULA_STARTS;

pub enum Selection<'a> {
    /// As the flags of `fit` say.
    Flags {
        x: &'a [String],
        y: Option<&'a str>,
        sigma: Option<&'a str>,
    },
    /// A model's inputs and values, and its errors if the table has them.
    Rows(&'a Columns),
    /// A model's inputs.
    Points(&'a Columns),
}

/// Columns by their index.
pub(super) struct Chosen {
    pub x: Vec<usize>,
    pub y: Option<usize>,
    pub sigma: Option<usize>,
}

impl Chosen {
    pub fn all(&self) -> impl Iterator<Item = usize> {
        self.x.iter().copied().chain(self.y).chain(self.sigma)
    }
}

/// A name without case, stray spaces, or the mark that keeps it from being a formula.
fn plain(name: &str) -> String {
    let name = name.trim();
    let name = name
        .strip_prefix('\'')
        .filter(|rest| rest.starts_with(FORMULA_STARTS))
        .unwrap_or(name);
    name.split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .to_lowercase()
}

impl Layout {
    pub fn name(&self, column: usize) -> Option<&str> {
        self.names
            .as_ref()?
            .get(column)
            .map(String::as_str)
            .filter(|name| !name.is_empty())
    }

    fn listing(&self) -> String {
        let entry = |column: usize| {
            self.name(column).map_or(format!("{}", column + 1), |name| {
                format!("{} '{name}'", column + 1)
            })
        };
        (0..self.width.min(60))
            .map(entry)
            .chain((self.width > 60).then(|| "…".into()))
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn named(&self, name: &str) -> Result<Option<usize>> {
        let alike: Vec<usize> = (0..self.width)
            .filter(|&column| {
                self.name(column)
                    .is_some_and(|own| plain(own) == plain(name))
            })
            .collect();
        let same: Vec<usize> = alike
            .iter()
            .copied()
            .filter(|&column| self.name(column) == Some(name))
            .collect();
        match (&alike[..], &same[..]) {
            ([], _) => Ok(None),
            ([column], _) | (_, [column]) => Ok(Some(*column)),
            _ => Err(Failure::Usage(format!(
                "several columns are named '{name}'; give a position from {}",
                self.listing()
            ))),
        }
    }

    fn flagged(&self, text: &str) -> Result<usize> {
        let position = text
            .trim()
            .parse::<usize>()
            .ok()
            .filter(|position| (1..=self.width).contains(position))
            .map(|position| position - 1);
        self.named(text)?.or(position).ok_or_else(|| {
            Failure::Usage(format!(
                "there is no column '{text}'; the columns are {}",
                self.listing()
            ))
        })
    }

    fn by_flags(&self, x: &[String], y: Option<&str>, sigma: Option<&str>) -> Result<Chosen> {
        // A name may itself hold a comma.
        let pieces = x.iter().flat_map(|list| {
            if self.flagged(list).is_ok() {
                vec![&list[..]]
            } else {
                list.split(',').collect()
            }
        });
        let x = pieces
            .map(|piece| self.flagged(piece))
            .collect::<Result<_>>()?;
        let mut chosen = Chosen {
            x,
            y: y.map(|y| self.flagged(y)).transpose()?,
            sigma: sigma.map(|sigma| self.flagged(sigma)).transpose()?,
        };
        let missing = [("--x", chosen.x.is_empty()), ("--y", chosen.y.is_none())]
            .into_iter()
            .filter(|flag| flag.1)
            .map(|flag| flag.0)
            .collect::<Vec<_>>();
        if self.width < 2 {
            return Err(Failure::Data(
                "it has one column, but a fit needs an input and a value".into(),
            ));
        }
        if !missing.is_empty() && self.width > 2 {
            return Err(Failure::Usage(format!(
                "give {}, as there are {} columns: {}",
                missing.join(" and "),
                self.width,
                self.listing()
            )));
        }
        if chosen.x.is_empty() {
            // Dates can only be the input, whichever column holds them.
            let dated = |column: usize| are_dates(&self.cells(column).collect::<Vec<_>>());
            chosen.x.push(usize::from(
                chosen.y.map_or_else(|| dated(1) && !dated(0), |y| y == 0),
            ));
        }
        chosen.y = chosen.y.or(Some(usize::from(chosen.x[0] == 0)));
        let all: Vec<usize> = chosen.all().collect();
        match (1..all.len()).find(|&i| all[..i].contains(&all[i])) {
            Some(i) => Err(Failure::Usage(format!(
                "column {} is given twice",
                all[i] + 1
            ))),
            None => Ok(chosen),
        }
    }

    /// Each name's column; those without a match take the columns left over, in order.
    fn by_model(
        &self,
        columns: &Columns,
        with_values: bool,
        warnings: &mut Vec<String>,
    ) -> Result<Chosen> {
        let names: Vec<&String> = columns
            .x
            .iter()
            .map(|x| &x.name)
            .chain(with_values.then_some(&columns.y))
            .collect();
        let found = names
            .iter()
            .map(|name| self.named(name))
            .collect::<Result<Vec<_>>>()?;
        let sigma = columns
            .sigma
            .as_ref()
            .filter(|_| with_values)
            .map(|name| self.named(name))
            .transpose()?;
        let mut spare = (0..self.width)
            .filter(|&column| !found.contains(&Some(column)) && sigma != Some(Some(column)));
        let mut x = Vec::new();
        for (name, column) in names.iter().zip(&found) {
            let taken = column.or_else(|| spare.next()).ok_or_else(|| {
                Failure::Data(format!(
                    "it has no column for '{name}'; its columns are {}",
                    self.listing()
                ))
            })?;
            if column.is_none() && (self.names.is_some() || self.width > names.len() + 1) {
                warnings.push(format!(
                    "no column is named '{name}', so column {} stands for it",
                    taken + 1
                ));
            }
            x.push(taken);
        }
        let y = if with_values { x.pop() } else { None };
        let by_order = found
            .iter()
            .all(Option::is_none)
            .then(|| spare.next())
            .flatten();
        if sigma.is_some_and(|sigma| sigma.or(by_order).is_none()) {
            warnings.push(
                "the model was fitted with known errors, but this table has none, so they are taken as zero".into(),
            );
        }
        Ok(Chosen {
            x,
            y,
            sigma: sigma.and_then(|sigma| sigma.or(by_order)),
        })
    }

    pub fn choose(&self, selection: &Selection, warnings: &mut Vec<String>) -> Result<Chosen> {
        match *selection {
            Selection::Flags { x, y, sigma } => self.by_flags(x, y, sigma),
            Selection::Rows(columns) => self.by_model(columns, true, warnings),
            Selection::Points(columns) => self.by_model(columns, false, warnings),
        }
    }
}
