//! The fast path for text: lines of plain numbers, read in parallel. Any other line is left to the reader.

use std::ops::Range;

use rayon::prelude::*;

/// A thread's share of the text, in bytes.
const PIECE: usize = 1 << 18;

/// What a plain line looks like.
pub(super) struct Plain {
    pub delimiter: u8,
    /// For each of its cells, its place among the chosen columns if it is one.
    pub places: Vec<Option<usize>>,
    /// For each chosen column, the least value that needs no second look.
    pub least: Vec<f64>,
}

/// The lines of one share of the text.
pub(super) struct Piece {
    /// The plain lines' values, for each chosen column.
    pub columns: Vec<Vec<f64>>,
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

impl Plain {
    /// Reads a line into `row`, and gives its length with its end.
    #[inline(always)]
    fn line(&self, text: &[u8], row: &mut [f64]) -> Option<usize> {
        // Comments and totals start otherwise.
        if !matches!(text.first()?, b'0'..=b'9' | b'-' | b'.') {
            return None;
        }
        let mut at = 0;
        for (cell, place) in self.places.iter().enumerate() {
            let rest = text.get(at..)?;
            at += match *place {
                Some(place) => {
                    let (value, length): (f64, usize) = fast_float2::parse_partial(rest).ok()?;
                    if !(self.least[place] <= value && value <= f64::MAX) {
                        return None;
                    }
                    row[place] = value;
                    length
                }
                None => rest.iter().position(|&byte| {
                    byte == self.delimiter || matches!(byte, b'\n' | b'\r' | b'"')
                })?,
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

    fn piece(&self, text: &[u8], share: Range<usize>) -> Piece {
        let text = &text[..share.end];
        let lines = memchr::memchr_iter(b'\n', &text[share.start..]).count();
        let columns = self
            .least
            .iter()
            .map(|_| Vec::with_capacity(lines))
            .collect();
        let mut piece = Piece {
            columns,
            others: Vec::new(),
            end: share.start,
            is_whole: true,
        };
        let mut row = self.least.clone();
        while piece.end < text.len() {
            let rest = &text[piece.end..];
            if let Some(length) = self.line(rest, &mut row) {
                piece
                    .columns
                    .iter_mut()
                    .zip(&row)
                    .for_each(|(column, &value)| column.push(value));
                piece.end += length;
                continue;
            }
            let length = memchr::memchr(b'\n', rest).unwrap_or(rest.len());
            let line = rest[..length]
                .strip_suffix(b"\r")
                .unwrap_or(&rest[..length]);
            if memchr::memchr2(b'"', b'\r', line).is_some() || length > PIECE {
                return Piece {
                    is_whole: false,
                    ..piece
                };
            }
            piece.others.push(OtherLine {
                before: piece.columns[0].len(),
                bytes: piece.end..piece.end + line.len(),
            });
            piece.end += length + 1;
        }
        piece
    }

    /// The whole lines at the start of some text, up to the first that could be part of a longer record.
    pub fn pieces(&self, text: &[u8]) -> Vec<Piece> {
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
