//! Bytes in any usual encoding and with any line ends, as records of UTF-8 text.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Cursor, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::comments::starts_as_comment;
use crate::error::{Error, Limit, Result};

pub(super) const MAX_LINE: usize = 1 << 20;
const MAX_QUOTED_LINES: usize = 200;
/// Enough for several threads to share.
const BUFFER: usize = 1 << 22;

fn detect(start: &[u8]) -> Result<&'static Encoding> {
    let zeros = |offset: usize| {
        start
            .iter()
            .skip(offset)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    Ok(match (Encoding::for_bom(start), zeros(0), zeros(1)) {
        (Some((encoding, _)), ..) => encoding,
        (_, even, odd) if odd > start.len() / 4 && even < odd / 4 => UTF_16LE,
        (_, even, odd) if even > start.len() / 4 && odd < even / 4 => UTF_16BE,
        (_, 1.., _) | (_, _, 1..) => {
            return Err(Error::Binary);
        }
        _ if std::str::from_utf8(start)
            .map_or_else(|error| error.error_len().is_none(), |_| true) =>
        {
            UTF_8
        }
        _ => {
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(start, false);
            // One or two odd bytes are too few to judge by, and are nearly always Western.
            let few = start
                .iter()
                .filter(|byte| !byte.is_ascii() && **byte != 0xa0)
                .count()
                < 3;
            if few {
                encoding_rs::WINDOWS_1252
            } else {
                detector.guess(None, Utf8Detection::Deny)
            }
        }
    })
}

/// A row's text, and the line or the row on which it starts.
pub(super) struct Record<T = String> {
    pub line: usize,
    pub text: T,
}

/// Some of the text that has not been read.
#[derive(Default)]
pub(super) struct Ahead<'a> {
    /// The number of its first line.
    pub line: usize,
    pub bytes: &'a [u8],
}

/// A table's records in turn.
pub(super) trait Records {
    fn next(&mut self) -> Result<Option<Record<Cow<'_, str>>>>;

    /// Where records are lines of text, some of those that come next.
    fn ahead(&mut self) -> Result<Ahead<'_>> {
        Ok(Ahead::default())
    }

    /// Passes over so many of those bytes, which are so many whole lines.
    fn skip(&mut self, _bytes: usize, _lines: usize) {}
}

pub(super) struct TextRecords<'a> {
    /// The encoding, if it is a legacy one that had to be guessed.
    pub guessed: Option<&'static Encoding>,
    reader: BufReader<Box<dyn Read + 'a>>,
    line: usize,
    after_return: bool,
    bytes: Vec<u8>,
}

/// Whether the text ends inside a quoted cell.
pub(super) fn is_open(text: &[u8]) -> bool {
    let mut open = false;
    let mut previous = b',';
    for &byte in text {
        if byte == b'"' {
            open = !open && matches!(previous, b',' | b';' | b'\t' | b' ' | b'|' | b'"');
        }
        previous = byte;
    }
    open
}

impl<'a> TextRecords<'a> {
    pub fn new(mut source: impl Read + 'a, encoding: Option<&'static Encoding>) -> Result<Self> {
        let mut start = Vec::new();
        source.by_ref().take(1 << 16).read_to_end(&mut start)?;
        let is_given = encoding.is_some();
        let encoding = encoding.map_or_else(|| detect(&start), Ok)?;
        let is_sure = is_given || [UTF_8, UTF_16LE, UTF_16BE].contains(&encoding);
        let mut builder = encoding_rs_io::DecodeReaderBytesBuilder::new();
        builder
            .encoding(Some(encoding).filter(|&encoding| encoding != UTF_8))
            .utf8_passthru(true)
            .strip_bom(true)
            .bom_override(true);
        let decoded: Box<dyn Read> = Box::new(builder.build(Cursor::new(start).chain(source)));
        Ok(Self {
            guessed: (!is_sure).then_some(encoding),
            reader: BufReader::with_capacity(BUFFER, decoded),
            line: 0,
            after_return: false,
            bytes: Vec::new(),
        })
    }

    /// Appends a line without its end, and says whether there was one.
    fn append_line(&mut self, first: usize) -> Result<bool> {
        let mut any = false;
        loop {
            let buffer = self.reader.fill_buf()?;
            if buffer.is_empty() {
                self.line += usize::from(any);
                return Ok(any);
            }
            let skip = usize::from(std::mem::take(&mut self.after_return) && buffer[0] == b'\n');
            let end = buffer[skip..]
                .iter()
                .position(|&byte| byte == b'\n' || byte == b'\r')
                .map(|end| end + skip);
            self.bytes
                .extend_from_slice(&buffer[skip..end.unwrap_or(buffer.len())]);
            any |= buffer.len() > skip;
            self.after_return = end.is_some_and(|end| buffer[end] == b'\r');
            let used = end.map_or(buffer.len(), |end| end + 1);
            self.reader.consume(used);
            if self.bytes.len() > MAX_LINE {
                return Err(Error::TooLarge(Limit::Line {
                    line: first,
                    bytes: MAX_LINE,
                }));
            }
            if end.is_some() {
                self.line += 1;
                return Ok(true);
            }
        }
    }
}

impl Records for TextRecords<'_> {
    fn ahead(&mut self) -> Result<Ahead<'_>> {
        if std::mem::take(&mut self.after_return) && self.reader.fill_buf()?.starts_with(b"\n") {
            self.reader.consume(1);
        }
        Ok(Ahead {
            line: self.line + 1,
            bytes: self.reader.fill_buf()?,
        })
    }

    fn skip(&mut self, bytes: usize, lines: usize) {
        self.reader.consume(bytes);
        self.line += lines;
    }

    /// A quoted cell may span lines, which are then joined by a line feed.
    fn next(&mut self) -> Result<Option<Record<Cow<'_, str>>>> {
        let first = self.line + 1;
        self.bytes.clear();
        if !self.append_line(first)? {
            return Ok(None);
        }
        while self.bytes.contains(&b'"')
            && is_open(&self.bytes)
            && !starts_as_comment(&String::from_utf8_lossy(&self.bytes))
        {
            self.bytes.push(b'\n');
            if self.line - first > MAX_QUOTED_LINES || !self.append_line(first)? {
                return Err(Error::OpenQuote { line: first });
            }
        }
        Ok(Some(Record {
            line: first,
            text: String::from_utf8_lossy(&self.bytes),
        }))
    }
}
