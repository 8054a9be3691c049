//! What a table's first lines say of its delimiter, its header and where its rows start.

use std::collections::BTreeMap;

use super::records::is_comment;
use super::{number, time};
use crate::error::{Failure, Result};

const MAX_COLUMNS: usize = 10_000;

/// What separates cells.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Delimiter {
    Tab,
    Semicolon,
    Comma,
    Pipe,
    /// A single column
    None,
    /// Runs of spaces
    Space,
}

/// Cuts records into trimmed cells, reusing its buffers.
pub(super) struct Splitter {
    delimiter: Delimiter,
    quoted: csv_core::Reader,
    text: String,
    cells: Vec<std::ops::Range<usize>>,
}

impl Delimiter {
    fn byte(self) -> u8 {
        b"\t;,|\n "[self as usize]
    }
}

impl Splitter {
    pub fn new(delimiter: Delimiter) -> Self {
        let quoted = csv_core::ReaderBuilder::new()
            .delimiter(delimiter.byte())
            .terminator(csv_core::Terminator::Any(b'\r'))
            .build();
        Self {
            delimiter,
            quoted,
            text: String::new(),
            cells: Vec::new(),
        }
    }

    fn push(&mut self, cell: &str) {
        let cell = cell.trim();
        let start = self.text.len();
        if self.delimiter == Delimiter::Space && cell.is_empty() {
            return;
        }
        // Between spaces, a time of day belongs to the date before it.
        if self.delimiter == Delimiter::Space
            && (cell.contains(':') || cell.ends_with(['M', 'm', 'C']))
            && time::is_clock(cell)
            && let Some(date) = self.cells.last_mut()
        {
            self.text.extend([" ", cell]);
            date.end = self.text.len();
            return;
        }
        // A quote after a space is no quote to the CSV rules, but it is to the person who typed it.
        self.text.push_str(
            cell.strip_prefix('"')
                .and_then(|cell| cell.strip_suffix('"'))
                .unwrap_or(cell)
                .trim(),
        );
        self.cells.push(start..self.text.len());
    }

    pub fn split(&mut self, record: &str) {
        self.text.clear();
        self.cells.clear();
        let record = record.trim_end_matches('\x1a');
        if !record.contains('"') {
            return match self.delimiter {
                Delimiter::Space => record
                    .split_ascii_whitespace()
                    .for_each(|cell| self.push(cell)),
                other => record
                    .split(char::from(other.byte()))
                    .for_each(|cell| self.push(cell)),
            };
        }
        let mut input = record.as_bytes();
        let mut cell = vec![0; record.len() + 1];
        let mut filled = 0;
        self.quoted.reset();
        loop {
            let (result, read, written) = self.quoted.read_field(input, &mut cell[filled..]);
            (input, filled) = (&input[read..], filled + written);
            match result {
                csv_core::ReadFieldResult::InputEmpty => {}
                csv_core::ReadFieldResult::Field { .. } => self.push(&String::from_utf8_lossy(
                    &cell[..std::mem::take(&mut filled)],
                )),
                _ => return,
            }
        }
    }

    pub fn count(&self) -> usize {
        self.cells.len()
    }

    /// The cells up to the last that is not empty.
    pub fn filled(&self) -> usize {
        self.cells
            .iter()
            .rposition(|cell| !cell.is_empty())
            .map_or(0, |last| last + 1)
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells
            .get(column)
            .map_or("", |cell| &self.text[cell.clone()])
    }

    fn owned(&mut self, record: &str) -> Vec<String> {
        self.split(record);
        (0..self.count().min(MAX_COLUMNS + 1))
            .map(|column| self.cell(column).into())
            .collect()
    }
}

fn is_value(cell: &str) -> bool {
    !number::is_missing(cell)
        && (number::readings(cell) != [None; 2] || time::readings(cell, None) != [None; 2])
}

pub(super) struct Layout {
    pub delimiter: Delimiter,
    /// The columns in use, and the cells in a row, which counts empty columns at its end.
    pub width: usize,
    pub full_width: usize,
    pub names: Option<Vec<String>>,
    /// The index in the sample of the first row, and the lines of text passed over above it.
    pub first: usize,
    pub passed_over: usize,
    /// The sample's rows.
    pub rows: Vec<Vec<String>>,
    score: f64,
}

impl Layout {
    fn under(delimiter: Delimiter, sample: &[(usize, String)]) -> Option<Self> {
        let mut splitter = Splitter::new(delimiter);
        let lines = sample
            .iter()
            .enumerate()
            .filter(|line| !is_comment(&line.1.1))
            .map(|(index, line)| (index, splitter.owned(&line.1)));
        let lines: Vec<(usize, Vec<String>)> = lines
            .filter(|line| line.1.iter().any(|cell| !cell.is_empty()))
            .collect();
        let values: Vec<Vec<bool>> = lines
            .iter()
            .map(|line| line.1.iter().map(|cell| is_value(cell)).collect())
            .collect();
        let mut widths = BTreeMap::new();
        values
            .iter()
            .filter(|row| row.contains(&true))
            .for_each(|row| *widths.entry(row.len()).or_insert(0) += 1);
        let (&count, _) = widths.iter().max_by_key(|width| *width.1)?;
        let regular: Vec<usize> = (0..lines.len())
            .filter(|&i| values[i].len() == count && values[i].contains(&true))
            .collect();
        let fine = |i: usize, column: usize| {
            values[i]
                .get(column)
                .is_none_or(|&value| value || number::is_missing(&lines[i].1[column]))
        };
        let share = |column: usize| {
            regular.iter().filter(|&&i| fine(i, column)).count() as f64 / regular.len() as f64
        };
        let numeric: Vec<usize> = (0..count)
            .filter(|&column| share(column) >= 0.5 && regular.iter().any(|&i| values[i][column]))
            .collect();
        let sound = regular
            .iter()
            .copied()
            .find(|&i| numeric.iter().all(|&column| fine(i, column)))
            .unwrap_or(regular[0]);
        let names_columns = |cells: &[String]| {
            let named = |&column: &usize| {
                cells.get(column).is_some_and(|cell| {
                    !is_value(cell) && (!cell.is_empty() || column == 0 && count > 1)
                })
            };
            numeric.iter().all(named)
                && cells.iter().skip(count).all(String::is_empty)
                && !cells.iter().all(|cell| number::is_missing(cell))
        };
        let is_units = |cells: &[String]| {
            cells
                .iter()
                .all(|cell| cell.is_empty() || cell.starts_with(['(', '[']))
        };
        let header = (0..sound).rfind(|&i| names_columns(&lines[i].1) && !is_units(&lines[i].1));
        let start = header.map_or(regular[0], |header| {
            (header + 1..=sound)
                .find(|&i| !is_units(&lines[i].1))
                .unwrap_or(sound)
        });
        let commented = sample[..lines[start].0]
            .iter()
            .rfind(|line| is_comment(&line.1) && line.1.contains(char::is_alphabetic))
            .and_then(|line| {
                let text = line.1.trim_start().trim_start_matches(['#', '%', '/']);
                [delimiter, Delimiter::Space]
                    .into_iter()
                    .map(|delimiter| Splitter::new(delimiter).owned(text))
                    .find(|cells| cells.len() == count && names_columns(cells))
            });
        let names = header.map(|header| lines[header].1.clone()).or(commented);
        let rows: Vec<Vec<String>> = lines[start..].iter().map(|line| line.1.clone()).collect();
        let width = rows
            .iter()
            .chain(&names)
            .filter_map(|row| row.iter().take(count).rposition(|cell| !cell.is_empty()))
            .max()?
            + 1;
        // The right delimiter gives rows of one length, a header of that length too, and cells that are values.
        let agreement = regular.iter().filter(|&&i| i >= start).count() as f64 / rows.len() as f64;
        let legible = (0..width).map(share).sum::<f64>() / width as f64;
        let score = agreement + 0.5 * legible + if names.is_some() { 0.2 } else { 0.0 }
            - if count == 1 && delimiter != Delimiter::None {
                1.0
            } else {
                0.0
            };
        Some(Self {
            delimiter,
            width,
            full_width: count,
            names,
            first: lines[start].0,
            passed_over: header.unwrap_or(start),
            rows,
            score,
        })
    }

    /// The sample's cells in a column, but for those that are missing.
    pub fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows
            .iter()
            .filter_map(move |row| row.get(column))
            .map(String::as_str)
            .filter(|cell| !number::is_missing(cell))
    }

    /// The most convincing layout, preferring one with at least `needed` columns.
    pub fn find(
        sample: &[(usize, String)],
        delimiter: Option<Delimiter>,
        needed: usize,
    ) -> Result<Self> {
        let all = <Delimiter as clap::ValueEnum>::value_variants()
            .iter()
            .filter(|&&other| delimiter.is_none_or(|chosen| chosen == other));
        let layouts = all
            .rev()
            .filter_map(|&delimiter| Self::under(delimiter, sample));
        let best = layouts.max_by(|a, b| {
            (a.width >= needed)
                .cmp(&(b.width >= needed))
                .then(a.score.total_cmp(&b.score))
        });
        match best {
            Some(layout) if layout.width > MAX_COLUMNS => Err(Failure::Data(format!(
                "it has more columns than the limit of {MAX_COLUMNS}"
            ))),
            Some(layout) => Ok(layout),
            None => Err(Failure::Data("it has no rows of numbers".into())),
        }
    }
}
