//! Which of a table's columns are meant.

use std::collections::BTreeSet;

use spectral_options::option;

use super::dates::are_dates;
use super::layout::Layout;
use super::number;
use crate::codes::Seen;
use crate::columns::Columns;
use crate::error::{Error, Result};
use crate::options::Roles;
use crate::text::{name_beside_answers, plain};
use crate::warning::Warning;

/// Names that leave no doubt that a column is the input.
const INPUT_NAMES: [&str; 9] = [
    "x", "t", "time", "date", "year", "month", "week", "day", "input",
];

/// Which of a table's columns to read.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Selection<'a> {
    /// Those that the roles name. The input and the values are guessed where that is safe.
    Roles(&'a Roles),
    /// The same, with an output for each of these names that a column has.
    Outputs(&'a Roles, &'a [String]),
    /// Those of an earlier table, by name or else by order. Its known errors may be absent.
    Rows(&'a Columns),
    /// The same, with missing codes judged beside that table's values as well as this one's.
    MoreRows(&'a Columns, &'a [Seen]),
    /// The inputs and covariates of an earlier table, and its exposures and grouping columns if they are there.
    Points(&'a Columns),
    /// These columns as inputs, with no values. If none are named, they are `x1`, `x2` and so on; or else `x`, `t` or `time`
    /// in a table with no `y`; or else all that hold values.
    Places(&'a [String]),
}

impl<'a> Selection<'a> {
    pub(super) fn earlier(self) -> Option<&'a Columns> {
        match self {
            Self::Roles(_) | Self::Outputs(..) | Self::Places(_) => None,
            Self::Rows(columns) | Self::MoreRows(columns, _) | Self::Points(columns) => {
                Some(columns)
            }
        }
    }

    /// The columns from which an earlier table's time was joined.
    pub(super) fn earlier_parts(self) -> &'a [String] {
        let inputs = self.earlier().map_or(&[][..], |own| &own.x);
        inputs
            .iter()
            .map(|input| &input.parts[..])
            .find(|parts| !parts.is_empty())
            .unwrap_or_default()
    }

    pub(super) fn has_values(self) -> bool {
        !matches!(self, Self::Points(_) | Self::Places(_))
    }

    /// The fewest columns that a table can have.
    pub(super) fn columns(self) -> usize {
        self.earlier()
            .map_or(1 + usize::from(self.has_values()), |own| {
                own.x.len() + own.covariates.len() + usize::from(self.has_values())
            })
    }

    /// The names, or the lists of them, of the inputs and the values.
    pub(super) fn names(self) -> Vec<&'a str> {
        let names: Vec<&String> = match (self, self.earlier()) {
            (Self::Roles(roles), _) => roles.x.iter().chain(&roles.y).collect(),
            (Self::Outputs(roles, _), _) => roles.x.iter().collect(),
            (Self::Places(names), _) => names.iter().collect(),
            (_, earlier) => {
                let inputs = earlier
                    .into_iter()
                    .flat_map(|own| &own.x)
                    .filter(|input| input.parts.is_empty());
                let value = earlier
                    .filter(|own| self.has_values() && own.y_columns.is_empty())
                    .map(|own| &own.y);
                inputs
                    .map(|input| &input.name)
                    .chain(self.earlier_parts())
                    .chain(value)
                    .collect()
            }
        };
        names.into_iter().map(String::as_str).collect()
    }
}

/// Columns by their index.
#[derive(Default)]
pub(super) struct Chosen {
    pub x: Vec<usize>,
    pub y: Vec<usize>,
    pub sigma: Vec<usize>,
    pub covariates: Vec<usize>,
    pub exposure: Option<usize>,
    pub logarithms: Vec<usize>,
    pub by: Vec<usize>,
    pub labelled: Labelled,
}

/// What the rows' labels tell apart, beside their groups. A column of such labels is read as the last grouping column.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Labelled {
    #[default]
    Nothing,
    Records,
    Outputs,
    /// Outputs that have a column each.
    Columns,
}

impl Chosen {
    pub fn all(&self) -> impl Iterator<Item = usize> {
        let inputs = self.x.iter().chain(&self.covariates).copied();
        inputs
            .chain(self.y.iter().chain(&self.sigma).copied())
            .chain(self.exposure)
            .chain(self.by.iter().copied())
    }
}

impl Layout {
    pub fn name(&self, column: usize) -> Option<&str> {
        self.names
            .as_ref()?
            .get(column)
            .map(String::as_str)
            .filter(|name| !name.is_empty())
    }

    pub fn listing(&self) -> Vec<String> {
        (0..self.width)
            .map(|column| self.name(column).unwrap_or_default().into())
            .collect()
    }

    pub fn named(&self, name: &str) -> Result<Option<usize>> {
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
            _ => Err(Error::AmbiguousColumn {
                name: name.into(),
                columns: self.listing(),
            }),
        }
    }

    pub fn column(&self, text: &str) -> Result<usize> {
        let position = text
            .trim()
            .parse::<usize>()
            .ok()
            .filter(|position| (1..=self.width).contains(position))
            .map(|position| position - 1);
        self.named(text)?
            .or(position)
            .ok_or_else(|| Error::UnknownColumn {
                name: text.into(),
                columns: self.listing(),
            })
    }

    pub fn columns(&self, lists: &[String]) -> Result<Vec<usize>> {
        // A name may itself hold a comma.
        let pieces = lists.iter().flat_map(|list| {
            if self.column(list).is_ok() {
                vec![&list[..]]
            } else {
                list.split(',').collect()
            }
        });
        pieces.map(|piece| self.column(piece)).collect()
    }

    /// Whether a column holds words, and not numbers or dates.
    pub fn holds_text(&self, column: usize) -> bool {
        self.categories.contains(&column)
            || (self.cells(column).next().is_some()
                && !self.holds_values(column)
                && !self.is_dated(column))
    }

    /// Whether it holds words that recur. Dates in an unknown form, or names, do not.
    fn holds_labels(&self, column: usize) -> bool {
        let distinct: BTreeSet<&str> = self.cells(column).collect();
        self.holds_text(column)
            && !self.holds_limits(column)
            && 2 * distinct.len() <= self.cells(column).count()
    }

    fn by_roles(
        &self,
        roles: &Roles,
        outputs: &[String],
        filtered: &[usize],
        warnings: &mut Vec<Warning>,
    ) -> Result<Chosen> {
        let one = |text: &Option<String>| text.as_ref().map(|text| self.column(text)).transpose();
        let mut chosen = Chosen {
            x: self.columns(&roles.x)?,
            y: self.columns(roles.y.as_slice())?,
            sigma: self.columns(roles.sigma.as_slice())?,
            covariates: self.columns(&roles.covariates)?,
            exposure: one(&roles.exposure)?,
            logarithms: self.columns(roles.logarithms())?,
            by: self.columns(&roles.by)?,
            labelled: Labelled::Nothing,
        };
        if !outputs.is_empty() {
            chosen.y = self.any_of(outputs)?.into_iter().flatten().collect();
        }
        chosen.labelled = match (
            &roles.records,
            &roles.outputs,
            chosen.y.len() > 1 || !outputs.is_empty(),
        ) {
            (None, None, false) => Labelled::Nothing,
            (Some(_), None, false) => Labelled::Records,
            (None, Some(_), false) => Labelled::Outputs,
            (None, None, true) => Labelled::Columns,
            _ => return Err(Error::OutputsTwice),
        };
        let (values, errors) = (chosen.y.len().max(1), chosen.sigma.len());
        if ![0, values].contains(&errors) {
            return Err(Error::ErrorColumns { values, errors });
        }
        chosen
            .by
            .extend(one(&roles.records)?.or(one(&roles.outputs)?));
        chosen
            .x
            .extend(self.time.filter(|time| !chosen.x.contains(time)));
        chosen.y.extend(self.value.filter(|_| chosen.y.is_empty()));
        if self.width < 2 {
            return Err(Error::OneColumn);
        }
        self.guess_the_rest(&mut chosen, filtered, warnings)?;
        // Text among the inputs is a category. With no other input, it is more likely a fault.
        let (categories, inputs): (Vec<usize>, Vec<usize>) = chosen
            .x
            .iter()
            .partition(|&&column| self.holds_labels(column));
        if !inputs.is_empty() {
            chosen.x = inputs;
            chosen.covariates.splice(0..0, categories);
        }
        if let Some(&column) = chosen
            .logarithms
            .iter()
            .find(|column| !chosen.x.contains(column) && !chosen.covariates.contains(column))
        {
            return Err(Error::NoLogarithm {
                column: self.title(column),
            });
        }
        let all: Vec<usize> = chosen.all().collect();
        match (1..all.len()).find(|&i| all[..i].contains(&all[i])) {
            Some(i) => Err(Error::RepeatedColumn(all[i] + 1)),
            None => Ok(chosen),
        }
    }

    pub fn title(&self, column: usize) -> String {
        self.name(column)
            .map_or(format!("column {}", column + 1), |name| format!("'{name}'"))
    }

    fn is_dated(&self, column: usize) -> bool {
        are_dates(&self.cells(column).collect::<Vec<_>>(), None)
    }

    /// Whether there is reason to believe that this column is the input, and not the other.
    fn is_plainly_input(&self, column: usize, other: usize) -> bool {
        let is_named = |column: usize| {
            self.name(column)
                .is_some_and(|name| INPUT_NAMES.contains(&&plain(name)[..]))
        };
        let values: Vec<f64> = self
            .cells(column)
            .filter_map(|cell| number::readings(cell).into_iter().flatten().next())
            .collect();
        let is_sorted = values.is_sorted() || values.iter().rev().is_sorted();
        self.is_dated(column)
            || self.holds_text(other)
            || is_named(column)
            || (is_sorted && !is_named(other))
    }

    /// Takes the x and y that no option names from the columns that could be meant, if there are just enough of those.
    fn guess_the_rest(
        &self,
        chosen: &mut Chosen,
        filtered: &[usize],
        warnings: &mut Vec<Warning>,
    ) -> Result<()> {
        let mut lacking = Vec::new();
        lacking.extend(chosen.x.is_empty().then_some(option!(Roles.x)));
        lacking.extend(chosen.y.is_empty().then_some(option!(Roles.y)));
        if lacking.is_empty() {
            return Ok(());
        }
        let is_unused = |column: &usize| chosen.all().all(|taken| taken != *column);
        // An index may stand in for the input, but a part of a time is never the value.
        let has_others = self.time.is_some()
            || (0..self.width)
                .filter(|column| is_unused(column) && !self.spare.contains(column))
                .count()
                >= lacking.len();
        let is_free =
            |column: &usize| is_unused(column) && !(has_others && self.spare.contains(column));
        let mut spare: Vec<usize> = (0..self.width).filter(is_free).collect();
        if spare.len() > lacking.len() {
            spare.retain(|&own| {
                (self.holds_values(own) || self.holds_limits(own)) && !filtered.contains(&own)
            });
        }
        if spare.len() > lacking.len() {
            // A station's number, say.
            spare.retain(|&column| {
                self.cells(column)
                    .any(|cell| Some(cell) != self.cells(column).next())
            });
        }

        if spare.len() != lacking.len() {
            return Err(Error::Unguessable {
                options: lacking,
                columns: self.listing(),
            });
        }
        // Dates or an index can only be the input, and labels only the value, whichever column holds them.
        if let [first, second] = spare[..]
            && (self.spare.contains(&second)
                || (self.is_dated(second) && !self.is_dated(first))
                || (self.holds_labels(first) && !self.holds_text(second)))
        {
            spare.reverse();
        }
        if chosen.x.is_empty() {
            chosen.x.push(spare[0]);
        }
        if chosen.y.is_empty() {
            chosen.y.push(spare[spare.len() - 1]);
        }
        let y = chosen.y[0];
        let has_unused = (0..self.width).any(|column| {
            chosen.all().all(|taken| taken != column) && !self.spare.contains(&column)
        });
        if has_unused || (spare.len() == 2 && !self.is_plainly_input(spare[0], spare[1])) {
            warnings.push(Warning::GuessedColumns {
                x: chosen.x.iter().map(|&column| self.title(column)).collect(),
                y: self.title(y),
                options: lacking,
            });
        }
        Ok(())
    }

    /// The column of an earlier table's name. Among answers, that name may have gone to one of those.
    fn earlier(&self, name: &str) -> Result<Option<usize>> {
        match self.named(&name_beside_answers(name))? {
            None => self.named(name),
            renamed => Ok(renamed),
        }
    }

    /// The column of each of some outputs, of which there must be one.
    fn any_of(&self, names: &[String]) -> Result<Vec<Option<usize>>> {
        let found: Vec<_> = names
            .iter()
            .map(|name| self.named(name))
            .collect::<Result<_>>()?;
        if found.iter().all(Option::is_none) {
            return Err(Error::LacksColumn {
                role: Some("output"),
                name: names[0].clone(),
                columns: self.listing(),
            });
        }
        Ok(found)
    }

    /// The columns of those of an earlier table's outputs that are here, and of their errors if each has some.
    fn earlier_outputs(
        &self,
        columns: &Columns,
        warnings: &mut Vec<Warning>,
    ) -> Result<[Vec<usize>; 2]> {
        let found = self.any_of(&columns.y_columns)?;
        let errors = columns
            .sigma_columns
            .iter()
            .zip(&found)
            .filter(|own| own.1.is_some());
        let errors = errors
            .map(|own| self.named(own.0))
            .collect::<Result<Option<Vec<_>>>>()?;
        warnings.extend(errors.is_none().then_some(Warning::NoErrors));
        Ok([
            found.into_iter().flatten().collect(),
            errors.unwrap_or_default(),
        ])
    }

    /// Each name's column; those without a match take the columns left over, in order.
    fn places(&self, names: &[String], filtered: &[usize]) -> Result<Vec<usize>> {
        if !names.is_empty() {
            return self.columns(names);
        }
        let named = |name: &str| self.named(name).ok().flatten();
        let numbered: Vec<usize> = (1..).map_while(|axis| named(&format!("x{axis}"))).collect();
        let lone = ["x", "t", "time"]
            .into_iter()
            .find_map(named)
            .filter(|_| named("y").is_none());
        let is_open = |column: &usize| {
            !self.spare.contains(column) && !filtered.contains(column) && self.holds_values(*column)
        };
        let found = match lone {
            _ if !numbered.is_empty() => numbered,
            Some(column) => vec![column],
            None => (0..self.width).filter(is_open).collect(),
        };
        if found.is_empty() {
            Err(Error::NoRows)
        } else {
            Ok(found)
        }
    }

    fn by_earlier(
        &self,
        columns: &Columns,
        with_values: bool,
        warnings: &mut Vec<Warning>,
    ) -> Result<Chosen> {
        let is_wide = with_values && !columns.y_columns.is_empty();
        let [values, errors] = if is_wide {
            self.earlier_outputs(columns, warnings)?
        } else {
            Default::default()
        };
        let has_y = with_values && !is_wide;
        let names: Vec<&String> = columns
            .x
            .iter()
            .map(|x| &x.name)
            .chain(has_y.then_some(&columns.y))
            .collect();
        let found = names
            .iter()
            .map(|name| self.earlier(name))
            .collect::<Result<Vec<_>>>()?;
        let sigma = columns
            .sigma
            .as_ref()
            .filter(|_| has_y)
            .map(|name| self.earlier(name))
            .transpose()?;
        let lack = |name: &String, role: Option<&'static str>| Error::LacksColumn {
            role,
            name: name.clone(),
            columns: self.listing(),
        };
        let required = |name: &String, role: &'static str| {
            self.earlier(name)?.ok_or_else(|| lack(name, Some(role)))
        };
        let covariates = columns
            .covariates
            .iter()
            .map(|own| required(&own.name, "covariate"))
            .collect::<Result<Vec<_>>>()?;
        let exposure = match &columns.exposure {
            Some(name) if with_values => Some(required(name, "exposure")?),
            Some(name) => self.earlier(name)?,
            None => None,
        };
        let is_grouped = with_values
            || columns
                .by
                .iter()
                .any(|name| !matches!(self.earlier(name), Ok(None)));
        let mut by = columns
            .by
            .iter()
            .filter(|_| is_grouped)
            .map(|name| required(name, "group"))
            .collect::<Result<Vec<_>>>()?;
        let records = columns.records.as_ref().map(|name| self.earlier(name));
        let records = records.transpose()?.flatten();
        let outputs = match &columns.outputs {
            Some(name) if has_y => Some(required(name, "output")?),
            Some(name) if !is_wide => self.earlier(name)?,
            _ => None,
        };
        by.extend(records.or(outputs));
        let is_taken = |column: usize| {
            found.contains(&Some(column))
                || sigma == Some(Some(column))
                || covariates.contains(&column)
                || [&by, &values, &errors]
                    .iter()
                    .any(|own| own.contains(&column))
                || exposure == Some(column)
        };
        let mut spare =
            (0..self.width).filter(|&column| !is_taken(column) && !self.spare.contains(&column));
        let mut x = Vec::new();
        for (name, column) in names.iter().zip(&found) {
            let taken = column
                .or_else(|| spare.next())
                .ok_or_else(|| lack(name, None))?;
            if column.is_none() && (self.names.is_some() || self.width > names.len() + 1) {
                warnings.push(Warning::ColumnByOrder {
                    name: name.to_string(),
                    column: taken + 1,
                });
            }
            x.push(taken);
        }
        let y = if has_y { x.pop() } else { None };
        let by_order = found
            .iter()
            .all(Option::is_none)
            .then(|| spare.next())
            .flatten();
        if sigma.is_some_and(|sigma| sigma.or(by_order).is_none()) {
            warnings.push(Warning::NoErrors);
        }
        Ok(Chosen {
            x,
            y: values.into_iter().chain(y).collect(),
            sigma: errors
                .into_iter()
                .chain(sigma.and_then(|sigma| sigma.or(by_order)))
                .collect(),
            covariates,
            exposure,
            logarithms: Vec::new(),
            by,
            labelled: match (records, outputs) {
                _ if is_wide => Labelled::Columns,
                (Some(_), _) => Labelled::Records,
                (_, Some(_)) => Labelled::Outputs,
                _ => Labelled::Nothing,
            },
        })
    }

    /// `filtered` are the columns that pick rows.
    pub fn choose(
        &self,
        selection: Selection,
        filtered: &[usize],
        warnings: &mut Vec<Warning>,
    ) -> Result<Chosen> {
        match selection {
            Selection::Roles(roles) => self.by_roles(roles, &[], filtered, warnings),
            Selection::Outputs(roles, names) => self.by_roles(roles, names, filtered, warnings),
            Selection::Rows(columns) | Selection::MoreRows(columns, _) => {
                self.by_earlier(columns, true, warnings)
            }
            Selection::Points(columns) => self.by_earlier(columns, false, warnings),
            Selection::Places(names) => Ok(Chosen {
                x: self.places(names, filtered)?,
                ..Chosen::default()
            }),
        }
    }
}
