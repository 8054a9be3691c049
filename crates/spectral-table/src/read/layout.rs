//! What a table's first lines say of its delimiter, its header and where its rows start.

use std::collections::BTreeMap;

use super::comments::{after_mark, is_comment, is_decoration, may_be_label};
use super::frame::Frame;
use super::header::{Kind, Line, Shape, is_legible, last_but_units};
use super::headings;
use super::missing::Missing;
use super::number::split_limit;
use super::records::Record;
use super::splitter::{Clocks, MAX_COLUMNS, Splitter};
use crate::error::{CellFault, Error, Limit, Result};
use crate::options::Delimiter;
use crate::place::Numbering;

/// A column holds values if at least this share of its cells are values or missing.
const VALUE_SHARE: f64 = 0.5;

pub(super) struct Layout {
    pub delimiter: Delimiter,
    pub clocks: Clocks,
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
    /// The columns that are never taken by a guess.
    pub spare: Vec<usize>,
    /// In rows that are made from the table's, the column of times, the names of its parts, and the column of values.
    pub time: Option<usize>,
    pub time_parts: Vec<String>,
    pub value: Option<usize>,
    pub numbering: Numbering,
    score: f64,
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            delimiter: Delimiter::Comma,
            clocks: Clocks::Joined,
            missing: Missing::default(),
            width: 0,
            full_width: 0,
            names: None,
            first: 0,
            passed_over: 0,
            rows: Vec::new(),
            categories: Vec::new(),
            spare: Vec::new(),
            time: None,
            time_parts: Vec::new(),
            value: None,
            numbering: Numbering::Lines,
            score: 0.0,
        }
    }
}

/// What is known of a table before it is seen.
pub(super) struct Sought<'a> {
    pub delimiter: Option<Delimiter>,
    pub missing: Missing,
    /// A layout with at least this many columns is preferred.
    pub columns: usize,
    /// The names that its header should have.
    pub names: Vec<&'a str>,
    pub is_wide: bool,
    pub clocks: Clocks,
}

/// Which lines that start like comments are rows.
#[derive(Clone, Copy)]
enum Labels {
    None,
    /// Those whose mark is joined to a label, as in `#4`.
    Joined,
    All,
}

/// One guess at how the sample is cut.
#[derive(Clone, Copy)]
struct Guess<'a> {
    sample: &'a [Record],
    sought: &'a Sought<'a>,
    delimiter: Delimiter,
    labels: Labels,
}

impl Guess<'_> {
    fn is_comment(&self, text: &str, cells: &[String]) -> bool {
        // Whoever quotes the first of several cells means a name or a label by it.
        let is_quoted = text.trim_start().starts_with('"')
            && cells.iter().filter(|cell| !cell.is_empty()).count() > 1;
        is_comment(text)
            && !is_quoted
            && match self.labels {
                Labels::None => true,
                Labels::Joined => !may_be_label(text),
                Labels::All => is_decoration(text),
            }
    }

    fn lines(&self) -> Vec<Line> {
        let mut splitter = Splitter::new(self.delimiter, self.sought.clocks);
        let line = |(index, record): (usize, &Record)| {
            let cells = splitter.owned(&record.text);
            let is_line =
                cells.iter().any(|cell| !cell.is_empty()) && !self.is_comment(&record.text, &cells);
            is_line.then(|| Line::new(index, cells, &self.sought.missing))
        };
        let mut lines: Vec<Line> = self.sample.iter().enumerate().filter_map(line).collect();
        headings::mark_header(&mut lines, self.sought.is_wide);
        lines
    }

    /// The last comments above the rows, for as long as they have a name for each column.
    fn commented_names(&self, first_row: usize, shape: &Shape) -> Vec<Line> {
        let names = |(index, record): (usize, &Record)| {
            let cut = |delimiter| {
                let cells =
                    Splitter::new(delimiter, self.sought.clocks).owned(after_mark(&record.text));
                Line::new(index, cells, &self.sought.missing)
            };
            [self.delimiter, Delimiter::Space]
                .into_iter()
                .map(cut)
                .find(|line| line.cells.len() == shape.cells && line.fits(shape))
        };
        let above = self.sample[..first_row].iter().enumerate().rev();
        let comments = above
            .filter(|(_, line)| is_comment(&line.text) && line.text.contains(char::is_alphabetic));
        let mut lines: Vec<Line> = comments.map_while(names).collect();
        lines.reverse();
        lines
    }

    /// The likeliest header, unless only another line has the names that are sought.
    fn header<'l>(
        &self,
        above: &'l [Line],
        comments: &'l [Line],
        shape: &Shape,
    ) -> Option<&'l Line> {
        let fitting: Vec<&Line> = above
            .iter()
            .filter(|line| line.fits(shape) && !line.is_bracketed())
            .collect();
        let likeliest = last_but_units(&fitting)
            .or_else(|| last_but_units(&comments.iter().collect::<Vec<_>>()));
        // A line of more cells than the rows may go on with settings. Between spaces, it is a sentence.
        let lines_up = |line: &&Line| {
            line.covers(shape)
                && (line.cells.len() == shape.cells
                    || (line.cells.len() > shape.cells && self.delimiter != Delimiter::Space))
        };
        let is_named = |name: &&str| {
            name.split(',')
                .any(|piece| piece.trim().parse::<usize>().is_err())
        };
        let others = above
            .iter()
            .rev()
            .chain(comments.iter().rev())
            .filter(lines_up)
            .filter(|_| self.sought.names.iter().any(is_named));
        likeliest
            .into_iter()
            .chain(others)
            .find(|line| line.has_names(&self.sought.names, shape))
            .or(likeliest)
    }

    fn layout(&self) -> Option<Layout> {
        let lines = self.lines();
        let mut widths = BTreeMap::new();
        for line in lines.iter().filter(|line| line.has_value()) {
            *widths.entry(line.cells.len()).or_insert(0) += 1;
        }
        let (&count, _) = widths.iter().max_by_key(|&(_, lines)| lines)?;
        let regular: Vec<usize> = (0..lines.len())
            .filter(|&i| lines[i].cells.len() == count && lines[i].has_value())
            .collect();
        let share = |column: usize| {
            regular
                .iter()
                .filter(|&&i| !lines[i].has(Kind::Text, column))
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
        let is_sound = |&i: &usize| {
            !numeric
                .iter()
                .any(|&column| lines[i].has(Kind::Text, column))
        };
        let sound = regular.iter().copied().find(is_sound).unwrap_or(regular[0]);
        let shape = Shape {
            cells: count,
            numeric,
        };
        let comments = self.commented_names(lines[regular[0]].index, &shape);
        let header = self.header(&lines[..sound], &comments, &shape);
        let place =
            header.and_then(|header| lines.iter().position(|line| line.index == header.index));
        let start = place.map_or(regular[0], |place| {
            (place + 1..sound)
                .find(|&i| !lines[i].is_heading(&shape))
                .unwrap_or(sound)
        });
        let is_text = |&i: &usize| {
            place.is_none_or(|place| i < place || (i > place && !lines[i].is_bracketed()))
        };
        let names = header.map(|header| header.cells.clone());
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
                .filter(|&i| i <= last_regular || lines[i].has_value())
                .count() as f64;
        let legible = (0..width).map(share).sum::<f64>() / width as f64;
        let is_uncut = count == 1 && self.delimiter != Delimiter::None;
        Some(Layout {
            delimiter: self.delimiter,
            missing: self.sought.missing.clone(),
            clocks: self.sought.clocks,
            width,
            full_width: count,
            score: agreement + 0.5 * legible + 0.2 * f64::from(names.is_some())
                - f64::from(is_uncut),
            names,
            // What looks like a comment just above the first row may be a row too.
            first: start
                .checked_sub(1)
                .map_or(0, |above| lines[above].index + 1),
            passed_over: (0..start).filter(is_text).count(),
            rows,
            ..Layout::default()
        })
    }
}

impl Layout {
    /// That of a frame, with so many of its first rows as the sample.
    pub fn of_frame(frame: &Frame, sample: usize, missing: Missing) -> Self {
        let row = |row: usize| frame.columns.iter().map(|cells| cells.text(row)).collect();
        let width = frame.columns.len();
        Self {
            missing,
            width,
            full_width: width,
            names: Some(frame.names.clone()),
            rows: (0..frame.rows().min(sample)).map(row).collect(),
            categories: frame.categories(),
            numbering: Numbering::Rows,
            ..Self::default()
        }
    }

    /// That of other columns from the same file, as yet with no sample.
    pub fn with_names(&self, names: Vec<String>) -> Self {
        Self {
            delimiter: self.delimiter,
            missing: self.missing.clone(),
            width: names.len(),
            full_width: names.len(),
            names: Some(names),
            numbering: self.numbering,
            ..Self::default()
        }
    }

    /// The error for a cell that cannot be read.
    pub fn fault(&self, line: usize, column: usize, text: &str, fault: CellFault) -> Error {
        let name = self
            .names
            .as_ref()
            .and_then(|names| names.get(column))
            .filter(|name| !name.is_empty());
        Error::Cell {
            place: self.numbering.place(line),
            column: column + 1,
            name: name.cloned(),
            text: text.into(),
            fault,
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

    /// Whether they are numbers and limits such as `<0.5`. The two sides of one threshold, with nothing else, are classes.
    pub fn holds_limits(&self, column: usize) -> bool {
        let limits: Vec<_> = self.cells(column).filter_map(split_limit).collect();
        let numbers = self.cells(column).filter(|cell| is_legible(cell)).count();
        let are_classes = numbers == 0
            && limits.iter().any(|own| own.side != limits[0].side)
            && limits.iter().all(|own| own.number == limits[0].number);
        !limits.is_empty()
            && !are_classes
            && (limits.len() + numbers) as f64 >= VALUE_SHARE * self.cells(column).count() as f64
    }

    /// The most convincing layout.
    pub fn find(sample: &[Record], sought: &Sought) -> Result<Self> {
        let needed = sought.columns;
        let best = |labels: Labels| {
            let all = Delimiter::CHOICES.iter().rev().map(|choice| choice.value);
            all.filter(|&other| sought.delimiter.is_none_or(|chosen| chosen == other))
                .filter_map(|delimiter| {
                    Guess {
                        sample,
                        sought,
                        delimiter,
                        labels,
                    }
                    .layout()
                })
                .max_by(|a, b| {
                    (a.width >= needed)
                        .cmp(&(b.width >= needed))
                        .then(a.score.total_cmp(&b.score))
                })
        };
        match [Labels::None, Labels::Joined, Labels::All]
            .into_iter()
            .find_map(best)
        {
            Some(layout) if layout.width > MAX_COLUMNS => {
                Err(Error::TooLarge(Limit::Columns(MAX_COLUMNS)))
            }
            Some(layout) => Ok(layout),
            None => Err(Error::NoRows),
        }
    }
}
