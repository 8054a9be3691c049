//! Rows that are made from a table's own: with a time joined from its parts, or one for each value of a wide table.

use super::joined::{BadPart, Joined};
use super::layout::Layout;
use super::select::Selection;
use super::wide::Wide;
use crate::error::{Error, Result};
use crate::options::Dialect;
use crate::text::plain;
use crate::warning::Warning;

/// At most this many of the rows that are made serve as the sample.
const SAMPLE_ROWS: usize = 10_000;

enum Kind {
    Joined(Joined),
    Wide { wide: Wide, values: Vec<usize> },
}

pub(super) struct Reshape {
    kind: Kind,
    /// The table's columns that come first in each row. The time follows them, and then any value.
    kept: Vec<usize>,
    /// That of the rows that are made.
    pub layout: Layout,
}

/// The columns of a time's parts: those that are asked for, or else those of an earlier table if this one has them.
fn parts(source: &Layout, dialect: &Dialect, selection: Selection) -> Result<Vec<usize>> {
    if !dialect.time.is_empty() {
        return source.columns(&dialect.time);
    }
    let named = selection
        .earlier_parts()
        .iter()
        .map(|name| source.named(name).ok().flatten());
    Ok(named.collect::<Option<_>>().unwrap_or_default())
}

/// The names for the time and the value. One that the roles give is taken, unless a column that stays has it.
fn new_names(selection: Selection, stays: impl Fn(&str) -> bool) -> [String; 2] {
    let (time, value) = match selection {
        Selection::Roles(roles) => {
            let is_free = |name: &&String| {
                !stays(name) && !name.contains(',') && name.parse::<usize>().is_err()
            };
            (
                roles.x.last().filter(is_free),
                roles.y.as_ref().filter(is_free),
            )
        }
        _ => {
            let earlier = selection.earlier();
            let inputs = earlier.map_or(&[][..], |own| &own.x);
            let time = inputs
                .iter()
                .rfind(|own| own.times.is_some())
                .or(inputs.last());
            (time.map(|own| &own.name), earlier.map(|own| &own.y))
        }
    };
    [
        time.map_or("time", |name| name),
        value.map_or("value", |name| name),
    ]
    .map(String::from)
}

impl Reshape {
    pub fn find(
        source: &Layout,
        dialect: &Dialect,
        selection: Selection,
        warnings: &mut Vec<Warning>,
    ) -> Result<Option<Self>> {
        if dialect.wide {
            return match dialect.time[..] {
                [] => Self::wide(source, selection, warnings).map(Some),
                _ => Err(Error::WideAndTime),
            };
        }
        let columns = parts(source, dialect, selection)?;
        if columns.is_empty() {
            return Ok(None);
        }
        // Beside the parts, a name in x that no column has is a slip.
        let [time, _] = new_names(selection, |_| true);
        let names = columns
            .iter()
            .map(|&column| source.name(column).map(String::from));
        let parts = names.collect::<Option<_>>().unwrap_or_default();
        let spare = [&columns[..], &source.spare].concat();
        let kind = Kind::Joined(Joined::new(source, columns, warnings)?);
        let mut reshape = Self::new(source, kind, (0..source.width).collect(), &[time]);
        reshape.layout.spare = spare;
        reshape.layout.time_parts = parts;
        Ok(Some(reshape))
    }

    fn wide(source: &Layout, selection: Selection, warnings: &mut Vec<Warning>) -> Result<Self> {
        let wide = Wide::new(source)?;
        let values = wide.columns();
        let is_label =
            |column: &usize| values.binary_search(column).is_err() && wide.years != Some(*column);
        let kept: Vec<usize> = (0..source.width).filter(is_label).collect();
        let others = kept.iter().filter(|&&column| {
            column > values[0] && source.holds_values(column) && !source.spare.contains(&column)
        });
        let others: Vec<String> = others.map(|&column| source.title(column)).collect();
        if !others.is_empty() {
            warnings.push(Warning::NoPeriods(others));
        }
        let names = new_names(selection, |name| {
            source.column(name).is_ok_and(|own| kept.contains(&own))
        });
        let mut reshape = Self::new(source, Kind::Wide { wide, values }, kept, &names);
        reshape.layout.value = Some(reshape.kept.len() + 1);
        Ok(reshape)
    }

    fn new(source: &Layout, kind: Kind, kept: Vec<usize>, added: &[String]) -> Self {
        // A part that is called `time` gives its name up to the whole.
        let is_free = |name: &&str| added.iter().all(|own| plain(own) != plain(name));
        let names = kept.iter().map(|&column| {
            source
                .name(column)
                .filter(is_free)
                .unwrap_or_default()
                .into()
        });
        let mut layout = source.with_names(names.chain(added.iter().cloned()).collect());
        layout.categories = (0..kept.len())
            .filter(|&own| source.categories.contains(&kept[own]))
            .collect();
        layout.time = Some(kept.len());
        let mut reshape = Self { kind, kept, layout };
        let made = source.rows.iter().flat_map(|row| {
            let cell = |column: usize| row.get(column).map_or("", String::as_str);
            let reshape = &reshape;
            (0..reshape.rows_per_line()).filter_map(move |index| reshape.row(index, cell).ok())
        });
        reshape.layout.rows = made.take(SAMPLE_ROWS).collect();
        reshape
    }

    pub fn rows_per_line(&self) -> usize {
        match &self.kind {
            Kind::Joined(_) => 1,
            Kind::Wide { values, .. } => values.len(),
        }
    }

    /// The cells of one of the rows that a line makes.
    pub fn row<'a>(
        &self,
        index: usize,
        cell: impl Fn(usize) -> &'a str,
    ) -> std::result::Result<Vec<String>, BadPart> {
        let missing = &self.layout.missing;
        let mut row: Vec<String> = self
            .kept
            .iter()
            .map(|&column| cell(column).into())
            .collect();
        match &self.kind {
            Kind::Joined(joined) => row.push(joined.cell(cell, missing)?),
            Kind::Wide { wide, values } => row.extend([
                wide.time(index, &cell, missing)?,
                cell(values[index]).into(),
            ]),
        }
        Ok(row)
    }

    /// The table's column that a cell of such a row came from.
    pub fn origin(&self, index: usize, column: usize) -> usize {
        match (self.kept.get(column), &self.kind) {
            (Some(&own), _) => own,
            (None, Kind::Joined(joined)) => joined.columns[0],
            (None, Kind::Wide { values, .. }) => values[index],
        }
    }

    /// The columns of values, if the table is wide.
    pub fn wide_columns(&self) -> Option<&[usize]> {
        match &self.kind {
            Kind::Joined(_) => None,
            Kind::Wide { values, .. } => Some(values),
        }
    }
}
