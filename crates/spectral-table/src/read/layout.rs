//! What a table's first lines say of its delimiter, its header and where its rows start.

use std::collections::BTreeMap;

use super::comments::{after_mark, is_comment, may_be_label};
use super::frame::Frame;
use super::missing::Missing;
use super::number;
use super::records::Record;
use super::splitter::{MAX_COLUMNS, Splitter};
use crate::error::{Error, Limit, Result};
use crate::options::Delimiter;
use crate::place::Numbering;
use crate::time;

/// A column holds values if at least this share of its cells are values or missing.
const VALUE_SHARE: f64 = 0.5;

/// Whether a cell that is not missing holds a number or a date.
pub(super) fn is_legible(cell: &str) -> bool {
    number::readings(cell) != [None; 2] || time::is_date(cell) || number::split_flag(cell).is_some()
}

pub(super) struct Layout {
    pub delimiter: Delimiter,
    pub missing: Missing,
    /// The columns in use, and the cells in a row, which counts empty columns at its end.
    pub width: usize,
    pub full_width: usize,
    pub names: Option<Vec<String>>,
    /// The index in the sample from which rows may come, and the lines of text passed over above it.
    pub first: usize,
    pub passed_over: usize,
    /// The sample's rows.
    pub rows: Vec<Vec<String>>,
    /// The columns that hold levels, whatever they look like.
    pub categories: Vec<usize>,
    pub numbering: Numbering,
    score: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Value,
    Missing,
    Text,
}

/// A line of the sample, cut by one delimiter.
struct Line {
    index: usize,
    cells: Vec<String>,
    kinds: Vec<Kind>,
}

impl Line {
    fn new(index: usize, cells: Vec<String>, missing: &Missing) -> Self {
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

    fn has_text_in(&self, column: usize) -> bool {
        self.kinds.get(column) == Some(&Kind::Text)
    }

    fn is_units(&self) -> bool {
        self.cells
            .iter()
            .all(|cell| cell.is_empty() || cell.starts_with(['(', '[']))
    }

    /// Whether it could be the header of a table with so many columns, of which these hold values.
    fn names(&self, count: usize, numeric: &[usize]) -> bool {
        let is_named = |&column: &usize| {
            let may_be_blank = column == 0 && count > 1;
            self.cells.get(column).is_some_and(|cell| {
                self.kinds[column] != Kind::Value && (may_be_blank || !cell.is_empty())
            })
        };
        numeric.iter().all(is_named)
            && self.cells.iter().skip(count).all(String::is_empty)
            && self.kinds.iter().any(|&kind| kind != Kind::Missing)
    }
}

/// One guess at how the sample is cut.
#[derive(Clone, Copy)]
struct Guess<'a> {
    sample: &'a [Record],
    missing: &'a Missing,
    delimiter: Delimiter,
    /// Whether a line that starts with a label such as `#4` is a row.
    takes_labels: bool,
}

impl Guess<'_> {
    fn is_comment(&self, text: &str) -> bool {
        is_comment(text) && !(self.takes_labels && may_be_label(text))
    }

    fn lines(&self) -> Vec<Line> {
        let mut splitter = Splitter::new(self.delimiter);
        let texts = self
            .sample
            .iter()
            .enumerate()
            .filter(|(_, line)| !self.is_comment(&line.text));
        let lines =
            texts.map(|(index, line)| Line::new(index, splitter.owned(&line.text), self.missing));
        lines
            .filter(|line| line.cells.iter().any(|cell| !cell.is_empty()))
            .collect()
    }

    /// The names in the last comment above the rows, if it has the right ones.
    fn commented_names(
        &self,
        first_row: usize,
        count: usize,
        numeric: &[usize],
    ) -> Option<Vec<String>> {
        let above = &self.sample[..first_row];
        let Record { text: comment, .. } = above
            .iter()
            .rfind(|line| is_comment(&line.text) && line.text.contains(char::is_alphabetic))?;
        let cut = |delimiter| {
            Line::new(
                0,
                Splitter::new(delimiter).owned(after_mark(comment)),
                self.missing,
            )
        };
        let line = [self.delimiter, Delimiter::Space]
            .into_iter()
            .map(cut)
            .find(|line| line.cells.len() == count && line.names(count, numeric))?;
        Some(line.cells)
    }

    fn layout(&self) -> Option<Layout> {
        let lines = self.lines();
        let has_value = |line: &Line| line.kinds.contains(&Kind::Value);
        let mut widths = BTreeMap::new();
        for line in lines.iter().filter(|line| has_value(line)) {
            *widths.entry(line.cells.len()).or_insert(0) += 1;
        }
        let (&count, _) = widths.iter().max_by_key(|&(_, lines)| lines)?;
        let regular: Vec<usize> = (0..lines.len())
            .filter(|&i| lines[i].cells.len() == count && has_value(&lines[i]))
            .collect();
        let share = |column: usize| {
            regular
                .iter()
                .filter(|&&i| !lines[i].has_text_in(column))
                .count() as f64
                / regular.len() as f64
        };
        let is_numeric = |&column: &usize| {
            share(column) >= VALUE_SHARE
                && regular
                    .iter()
                    .any(|&i| lines[i].kinds[column] == Kind::Value)
        };
        let numeric: Vec<usize> = (0..count).filter(is_numeric).collect();
        let is_sound = |&i: &usize| !numeric.iter().any(|&column| lines[i].has_text_in(column));
        let sound = regular.iter().copied().find(is_sound).unwrap_or(regular[0]);
        let header = (0..sound).rfind(|&i| lines[i].names(count, &numeric) && !lines[i].is_units());
        let start = header.map_or(regular[0], |header| {
            (header + 1..=sound)
                .find(|&i| !lines[i].is_units())
                .unwrap_or(sound)
        });
        let names = header
            .map(|header| lines[header].cells.clone())
            .or_else(|| self.commented_names(lines[start].index, count, &numeric));
        let rows: Vec<Vec<String>> = lines[start..]
            .iter()
            .map(|line| line.cells.clone())
            .collect();
        let last_filled =
            |row: &Vec<String>| row.iter().take(count).rposition(|cell| !cell.is_empty());
        let width = rows.iter().chain(&names).filter_map(last_filled).max()? + 1;

        // The right delimiter gives rows of one length, a header of that length too, and cells that are values.
        let last_regular = regular[regular.len() - 1];
        let agreement = regular.iter().filter(|&&i| i >= start).count() as f64
            / (start..lines.len())
                .filter(|&i| i <= last_regular || has_value(&lines[i]))
                .count() as f64;
        let legible = (0..width).map(share).sum::<f64>() / width as f64;
        let is_uncut = count == 1 && self.delimiter != Delimiter::None;
        Some(Layout {
            delimiter: self.delimiter,
            missing: self.missing.clone(),
            width,
            full_width: count,
            score: agreement + 0.5 * legible + 0.2 * f64::from(names.is_some())
                - f64::from(is_uncut),
            names,
            // What looks like a comment just above the first row may be a row too.
            first: start
                .checked_sub(1)
                .map_or(0, |above| lines[above].index + 1),
            passed_over: header.unwrap_or(start),
            rows,
            categories: Vec::new(),
            numbering: Numbering::Lines,
        })
    }
}

impl Layout {
    /// That of a frame, with so many of its first rows as the sample.
    pub fn of_frame(frame: &Frame, sample: usize, missing: Missing) -> Self {
        let row = |row: usize| frame.columns.iter().map(|cells| cells.text(row)).collect();
        let width = frame.columns.len();
        Self {
            delimiter: Delimiter::Comma,
            missing,
            width,
            full_width: width,
            names: Some(frame.names.clone()),
            first: 0,
            passed_over: 0,
            rows: (0..frame.rows().min(sample)).map(row).collect(),
            categories: frame.categories(),
            numbering: Numbering::Rows,
            score: 0.0,
        }
    }

    /// The sample's cells in a column, but for those that are missing.
    pub fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        let cells = self.rows.iter().filter_map(move |row| row.get(column));
        cells
            .map(String::as_str)
            .filter(|cell| !self.missing.is_text(cell))
    }

    /// Whether most of a column's cells in the sample are numbers or dates.
    pub fn holds_values(&self, column: usize) -> bool {
        let values = self.cells(column).filter(|cell| is_legible(cell)).count();
        values > 0 && values as f64 >= VALUE_SHARE * self.cells(column).count() as f64
    }

    /// The most convincing layout, preferring one with at least `needed` columns.
    pub fn find(
        sample: &[Record],
        delimiter: Option<Delimiter>,
        missing: &Missing,
        needed: usize,
    ) -> Result<Self> {
        let best = |takes_labels: bool| {
            let all = Delimiter::CHOICES.iter().rev().map(|choice| choice.value);
            all.filter(|&other| delimiter.is_none_or(|chosen| chosen == other))
                .filter_map(|delimiter| {
                    Guess {
                        sample,
                        missing,
                        delimiter,
                        takes_labels,
                    }
                    .layout()
                })
                .max_by(|a, b| {
                    (a.width >= needed)
                        .cmp(&(b.width >= needed))
                        .then(a.score.total_cmp(&b.score))
                })
        };
        match best(false).or_else(|| best(true)) {
            Some(layout) if layout.width > MAX_COLUMNS => {
                Err(Error::TooLarge(Limit::Columns(MAX_COLUMNS)))
            }
            Some(layout) => Ok(layout),
            None => Err(Error::NoRows),
        }
    }
}
