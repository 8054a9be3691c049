//! Which of the lines above a table's rows has the names of its columns.

use super::angles;
use super::missing::Missing;
use super::number;
use crate::text::plain;
use crate::time;

/// What loggers and agencies write in the lines under the names: units, and how the values were formed.
const UNIT_WORDS: [&str; 62] = [
    "ts", "rn", "avg", "min", "max", "smp", "tot", "std", "wvc", "yr", "mo", "dy", "hr", "mn", "h",
    "s", "sec", "second", "seconds", "ms", "us", "ns", "utc", "m", "mm", "cm", "km", "meter",
    "meters", "metres", "ft", "in", "nmi", "g", "kg", "v", "mv", "volt", "volts", "a", "ma",
    "ampere", "w", "kw", "kwh", "hz", "db", "pa", "hpa", "kpa", "mbar", "dbar", "psi", "k", "c",
    "celsius", "ppm", "ppb", "psu", "percent", "unitless", "sequence",
];

/// Whether a cell that is not missing holds a number or a date.
pub(super) fn is_legible(cell: &str) -> bool {
    number::readings(cell) != [None; 2]
        || time::is_date(cell)
        || number::split_flag(cell).is_some()
        || angles::parse(cell).is_some()
}

fn is_unit(cell: &str) -> bool {
    let word = cell.to_lowercase();
    let is_symbol = word.contains(['/', '°', '%', '^']) && !word.contains(['(', '[']);
    is_symbol || word.starts_with("deg") || UNIT_WORDS.contains(&&word[..])
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Value,
    Missing,
    Text,
}

/// What the rows look like.
pub(super) struct Shape {
    pub cells: usize,
    /// The columns that hold values.
    pub numeric: Vec<usize>,
}

/// A line of the sample, cut by one delimiter.
pub(super) struct Line {
    pub index: usize,
    pub cells: Vec<String>,
    pub kinds: Vec<Kind>,
}

impl Line {
    pub fn new(index: usize, cells: Vec<String>, missing: &Missing) -> Self {
        let kind = |cell: &String| match cell {
            _ if missing.is_text(cell) => Kind::Missing,
            _ if is_legible(cell) => Kind::Value,
            _ => Kind::Text,
        };
        Self {
            index,
            kinds: cells.iter().map(kind).collect(),
            cells,
        }
    }

    pub fn has(&self, kind: Kind, column: usize) -> bool {
        self.kinds.get(column) == Some(&kind)
    }

    pub fn has_value(&self) -> bool {
        self.kinds.contains(&Kind::Value)
    }

    pub fn is_bracketed(&self) -> bool {
        self.cells
            .iter()
            .all(|cell| cell.is_empty() || cell.starts_with(['(', '[']))
    }

    fn is_mostly_units(&self) -> bool {
        let filled = || self.cells.iter().filter(|cell| !cell.is_empty());
        2 * filled().filter(|cell| is_unit(cell)).count() > filled().count()
    }

    /// Whether it has words where the rows have values, and none of those.
    pub fn is_heading(&self, shape: &Shape) -> bool {
        let has = |kind: Kind| shape.numeric.iter().any(|&column| self.has(kind, column));
        self.is_bracketed() || (has(Kind::Text) && !has(Kind::Value))
    }

    /// Whether it has a name for every column of values.
    pub fn covers(&self, shape: &Shape) -> bool {
        let is_named = |&column: &usize| {
            let may_be_blank = column == 0 && shape.cells > 1;
            self.cells.get(column).is_some_and(|cell| {
                self.kinds[column] != Kind::Value && (may_be_blank || !cell.is_empty())
            })
        };
        shape.numeric.iter().all(is_named) && self.kinds.iter().any(|&kind| kind != Kind::Missing)
    }

    /// Whether it has those and no more, as a header has.
    pub fn fits(&self, shape: &Shape) -> bool {
        self.covers(shape) && self.cells.iter().skip(shape.cells).all(String::is_empty)
    }

    /// Whether it has every name that is sought. Each text is one name, or a list of names and positions.
    pub fn has_names(&self, lists: &[&str], shape: &Shape) -> bool {
        let names: Vec<String> = self
            .cells
            .iter()
            .take(shape.cells)
            .map(|cell| plain(cell))
            .collect();
        let has = |name: &str| names.contains(&plain(name)) || name.trim().parse::<usize>().is_ok();
        lists
            .iter()
            .all(|list| has(list) || list.split(',').all(has))
    }
}

/// The last of some lines that all fit the rows, or the one straight above it if it holds only that one's units.
pub(super) fn last_but_units<'a>(lines: &[&'a Line]) -> Option<&'a Line> {
    let is_under_another = |at: usize| at > 0 && lines[at - 1].index + 1 == lines[at].index;
    let at =
        (0..lines.len()).rfind(|&at| !(is_under_another(at) && lines[at].is_mostly_units()))?;
    Some(lines[at])
}
