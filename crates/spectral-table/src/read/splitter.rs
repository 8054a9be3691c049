//! Cutting a record into cells.

use crate::options::Delimiter;
use crate::time;

pub(super) const MAX_COLUMNS: usize = 10_000;

/// What a time of day is between spaces.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Clocks {
    /// Part of the date before it.
    Joined,
    /// A cell of its own.
    Apart,
}

/// Cuts records into trimmed cells, reusing its buffers.
pub(super) struct Splitter {
    delimiter: Delimiter,
    clocks: Clocks,
    quoted: csv_core::Reader,
    text: String,
    cells: Vec<std::ops::Range<usize>>,
}

impl Delimiter {
    pub(super) fn byte(self) -> u8 {
        b"\t;,|\n "[self as usize]
    }
}

impl Splitter {
    pub fn new(delimiter: Delimiter, clocks: Clocks) -> Self {
        let quoted = csv_core::ReaderBuilder::new()
            .delimiter(delimiter.byte())
            .terminator(csv_core::Terminator::Any(b'\r'))
            .build();
        Self {
            delimiter,
            clocks,
            quoted,
            text: String::new(),
            cells: Vec::new(),
        }
    }

    fn push(&mut self, cell: &str) {
        let cell = cell.trim();
        let start = self.text.len();

        if self.delimiter == Delimiter::Space
            && (if cell.contains(':') {
                self.clocks == Clocks::Joined
            } else {
                cell.ends_with(['M', 'm', 'C'])
            })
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
        let record = record.replace('\n', " ");
        let mut input = record.as_bytes();
        let mut cell = vec![0; record.len() + 1];
        let mut filled = 0;
        let mut is_quoted = false;
        self.quoted.reset();
        loop {
            let (result, read, written) = self.quoted.read_field(input, &mut cell[filled..]);
            is_quoted |= input[..read].contains(&b'"');
            input = &input[read..];
            filled += written;
            match result {
                csv_core::ReadFieldResult::InputEmpty => {}
                csv_core::ReadFieldResult::Field { .. } => {
                    let text = String::from_utf8_lossy(&cell[..std::mem::take(&mut filled)]);
                    // Between spaces, only quotes make an empty cell.
                    if std::mem::take(&mut is_quoted)
                        || self.delimiter != Delimiter::Space
                        || !text.trim().is_empty()
                    {
                        self.push(&text);
                    }
                }
                _ => return,
            }
        }
    }

    /// Takes cells that are apart already.
    pub fn set(&mut self, cells: impl IntoIterator<Item = String>) {
        self.text.clear();
        self.cells.clear();
        for cell in cells {
            let start = self.text.len();
            self.text.push_str(&cell);
            self.cells.push(start..self.text.len());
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

    pub fn owned(&mut self, record: &str) -> Vec<String> {
        self.split(record);
        (0..self.count().min(MAX_COLUMNS + 1))
            .map(|column| self.cell(column).into())
            .collect()
    }
}
