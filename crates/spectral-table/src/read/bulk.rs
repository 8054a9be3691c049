//! The fast path for text: lines of plain numbers, dates and labels, read in parallel. Any other line is left to the reader.

use std::collections::HashMap;
use std::ops::Range;

use rayon::prelude::*;

use super::comments::is_total;
use super::missing::Missing;
use super::stamps::Day;
use crate::time::{Order, leading_moment};

/// A thread's share of the text, in bytes.
const PIECE: usize = 1 << 18;

/// What the cells of a chosen column hold.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// A value below the least needs a second look. So does a fraction, until the table has shown its decimal mark.
    Number {
        least: f64,
        is_whole: bool,
    },
    /// With the order of the day and the month before a year, if that is settled.
    Date(Option<Order>),
    Label,
}

/// What a plain line looks like.
pub(super) struct Plain {
    pub delimiter: u8,
    /// For each of its cells, its place among the chosen columns if it is one.
    pub places: Vec<Option<usize>>,
    pub kinds: Vec<Kind>,
}

/// A chosen column's cells in the plain lines of a piece.
#[derive(Default)]
pub(super) struct Cells<'a> {
    /// Numbers, or the indices of labels, or a date's seconds.
    pub numbers: Vec<f64>,
    pub days: Vec<Day>,
    pub labels: Vec<&'a str>,
    /// The index of each label that has been met, if it is an ordinary one.
    known: HashMap<&'a [u8], Option<u32>, foldhash::fast::RandomState>,
}

/// The lines of one share of the text.
pub(super) struct Piece<'a> {
    pub columns: Vec<Cells<'a>>,
    pub rows: usize,
    pub others: Vec<OtherLine>,
    /// Where it ends in the text. If it stopped short, what follows may not be one record to a line.
    pub end: usize,
    pub is_whole: bool,
}

/// A line that is not plain.
pub(super) struct OtherLine {
    /// The number of plain ones before it.
    pub before: usize,
    pub bytes: Range<usize>,
}

/// Whether a line with this first cell is no comment, and no row of totals.
fn starts_a_row(cell: &[u8]) -> bool {
    matches!(cell.first(), Some(b'0'..=b'9' | b'-' | b'.'))
        || str::from_utf8(cell)
            .is_ok_and(|own| own.starts_with(char::is_alphabetic) && !is_total(own.trim_end()))
}

impl<'a> Cells<'a> {
    #[inline(always)]
    fn label(&mut self, cell: &'a [u8], is_first: bool) -> Option<f64> {
        if let Some(known) = self.known.get(cell) {
            return known.map(f64::from);
        }
        let is_ordinary = |own: &&str| {
            own.trim() == *own
                && !own.contains(char::is_control)
                && !Missing::default().is_text(own)
        };
        let label = str::from_utf8(cell)
            .ok()
            .filter(is_ordinary)
            .filter(|_| !is_first || starts_a_row(cell));
        let index = label.map(|_| self.labels.len() as u32);
        self.labels.extend(label);
        self.known.insert(cell, index);
        index.map(f64::from)
    }
}

impl Plain {
    /// The text of the cell at the start of `rest`, and its length with any quotes.
    #[inline(always)]
    fn text<'a>(&self, rest: &'a [u8]) -> Option<(&'a [u8], usize)> {
        let ends = |byte: u8| matches!(byte, b'\n' | b'\r' | b'"');
        if let Some(inner) = rest.strip_prefix(b"\"").filter(|_| self.delimiter != b' ') {
            let length = inner.iter().position(|&byte| ends(byte))?;
            return (inner[length] == b'"').then(|| (&inner[..length], length + 2));
        }
        let length = rest
            .iter()
            .position(|&byte| byte == self.delimiter || ends(byte))?;
        Some((&rest[..length], length))
    }

    /// Adds the cell at the start of `rest`, and gives its length.
    #[inline(always)]
    fn cell<'a>(
        &self,
        rest: &'a [u8],
        kind: Kind,
        is_first: bool,
        column: &mut Cells<'a>,
    ) -> Option<usize> {
        let (value, length) = match kind {
            Kind::Number { least, is_whole } => {
                let (value, length): (f64, usize) = fast_float2::parse_partial(rest).ok()?;
                let is_plain = least <= value
                    && value <= f64::MAX
                    && !(is_whole && rest[..length].contains(&b'.'));
                is_plain.then_some((value, length))?
            }
            Kind::Date(order) => {
                let quotes = usize::from(rest.starts_with(b"\""));
                let (moment, length) = leading_moment(&rest[quotes..], order)?;
                column.days.push(Day::new(moment.date, moment.offset));
                (quotes == 0 || rest.get(length + 1) == Some(&b'"'))
                    .then_some((moment.seconds, length + 2 * quotes))?
            }
            Kind::Label => {
                let (cell, length) = self.text(rest)?;
                (column.label(cell, is_first)?, length)
            }
        };
        column.numbers.push(value);
        Some(length)
    }

    /// Adds a line, and gives its length with its end. If it is not plain, some of its cells may have been added.
    #[inline(always)]
    fn line<'a>(&self, text: &'a [u8], columns: &mut [Cells<'a>]) -> Option<usize> {
        let mut at = 0;
        for (cell, place) in self.places.iter().enumerate() {
            let rest = text.get(at..)?;
            at += match *place {
                Some(place) => {
                    self.cell(rest, self.kinds[place], cell == 0, &mut columns[place])?
                }
                None => {
                    self.text(rest)
                        .filter(|own| cell > 0 || starts_a_row(own.0))?
                        .1
                }
            };
            let is_last = cell + 1 == self.places.len();
            at += match text[at..] {
                [next, ..] if !is_last && next == self.delimiter => 1,
                [b'\n', ..] if is_last => 1,
                [b'\r', b'\n', ..] if is_last => 2,
                _ => return None,
            };
        }
        Some(at)
    }

    fn piece<'a>(&self, text: &'a [u8], share: Range<usize>) -> Piece<'a> {
        let text = &text[..share.end];
        let lines = memchr::memchr_iter(b'\n', &text[share.start..]).count();
        let cells = |kind: &Kind| Cells {
            numbers: Vec::with_capacity(lines),
            days: Vec::with_capacity(if matches!(kind, Kind::Date(_)) {
                lines
            } else {
                0
            }),
            ..Cells::default()
        };
        let mut piece = Piece {
            columns: self.kinds.iter().map(cells).collect(),
            rows: 0,
            others: Vec::new(),
            end: share.start,
            is_whole: true,
        };
        while piece.end < text.len() {
            let rest = &text[piece.end..];
            if let Some(length) = self.line(rest, &mut piece.columns) {
                piece.rows += 1;
                piece.end += length;
                continue;
            }
            for column in &mut piece.columns {
                column.numbers.truncate(piece.rows);
                column.days.truncate(piece.rows);
            }
            let length = memchr::memchr(b'\n', rest).unwrap_or(rest.len());
            let line = rest[..length]
                .strip_suffix(b"\r")
                .unwrap_or(&rest[..length]);
            if super::records::is_open(line) || line.contains(&b'\r') || length > PIECE {
                return Piece {
                    is_whole: false,
                    ..piece
                };
            }
            piece.others.push(OtherLine {
                before: piece.rows,
                bytes: piece.end..piece.end + line.len(),
            });
            piece.end += length + 1;
        }
        piece
    }

    /// The whole lines at the start of some text, up to the first that could be part of a longer record.
    pub fn pieces<'a>(&self, text: &'a [u8]) -> Vec<Piece<'a>> {
        let mut ends = vec![0];
        let mut start = 0;
        while let Some(last) = memchr::memrchr(b'\n', &text[start..text.len().min(start + PIECE)]) {
            start += last + 1;
            ends.push(start);
        }
        let mut pieces: Vec<Piece> = ends
            .par_windows(2)
            .map(|ends| self.piece(text, ends[0]..ends[1]))
            .collect();
        if let Some(short) = pieces.iter().position(|piece| !piece.is_whole) {
            pieces.truncate(short + 1);
        }
        pieces
    }
}
