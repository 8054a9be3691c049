//! From a file to a [`Table`].

use std::io::Read;
use std::path::Path;

use super::columns::Table;
use super::comments::is_comment;
use super::dialect::Dialect;
use super::formats::{self, Source};
use super::frame::Frame;
use super::layout::Layout;
use super::markup::Markup;
use super::missing::Missing;
use super::reader::Reader;
use super::records::Records;
use super::select::Selection;
use super::splitter::Delimiter;
use crate::error::{Failure, Result};

/// The records, and the bytes of them, that settle the layout.
const SAMPLE_RECORDS: usize = 1000;
const SAMPLE_BYTES: usize = 1 << 21;
/// Where the fast path has stopped short, so many lines are read one by one before it is tried again.
const LINES_BETWEEN_TRIES: usize = 50_000;

fn sample(records: &mut dyn Records) -> Result<Vec<(usize, String)>> {
    let mut sample = Vec::new();
    let mut count = 0;
    let mut bytes = 0;
    while count < SAMPLE_RECORDS
        && bytes < SAMPLE_BYTES
        && let Some((line, record)) = records.next()?
    {
        count += usize::from(
            !is_comment(&record) && !record.trim().is_empty() && !record.starts_with('\\'),
        );
        bytes += record.len() + 1;
        sample.push((line, record.into_owned()));
    }
    Ok(sample)
}

fn from_source(source: Source, dialect: &Dialect, selection: &Selection) -> Result<Table> {
    let Source {
        records,
        is_text,
        warnings,
    } = source;
    let mut sample = sample(records)?;
    let markup = if is_text {
        Markup::find(&sample)
    } else {
        Markup::Plain
    };
    for (line, record) in &mut sample {
        *record = markup.rewrite(*line, record).into_owned();
    }
    let delimiter = if is_text {
        markup.delimiter().or(dialect.delimiter)
    } else {
        Some(Delimiter::Comma)
    };
    let needed = match selection {
        Selection::Flags { .. } => 2,
        Selection::Rows(columns, _) => columns.x.len() + columns.covariates.len() + 1,
        Selection::Points(columns, _) => columns.x.len() + columns.covariates.len(),
    };
    let layout = Layout::find(&sample, delimiter, &Missing::new(&dialect.missing), needed)?;
    let mut reader = Reader::new(&layout, dialect, selection, warnings)?;
    for (line, record) in &sample[layout.first..] {
        reader.line(*line, record)?;
    }
    let mut wait = 0;
    while let Some((line, record)) = records.next()? {
        reader.line(line, &markup.rewrite(line, &record))?;
        wait = match wait {
            0 if markup == Markup::Plain && reader.bulk(records)? => 0,
            0 => LINES_BETWEEN_TRIES,
            _ => wait - 1,
        };
    }
    reader.finish()
}

/// Where a table is.
#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    File(&'a Path),
    Frame(&'a Frame<'a>),
}

impl<'a> Origin<'a> {
    /// A frame stands in place of the file that the flags name.
    pub fn new(path: &'a Path, frame: Option<&'a Frame<'a>>) -> Self {
        frame.map_or(Self::File(path), Self::Frame)
    }

    pub fn read(self, dialect: &Dialect, selection: &Selection) -> Result<Table> {
        let frame = match self {
            Self::File(path) => return Table::open(path, dialect, selection),
            Self::Frame(frame) => frame,
        };
        if frame.rows() == 0 {
            return Err(Failure::Data("the table has no rows".into()));
        }
        let layout = Layout::of_frame(frame, SAMPLE_RECORDS, Missing::new(&dialect.missing));
        let mut reader = Reader::new(&layout, dialect, selection, Vec::new())?;
        reader.frame(frame)?;
        reader.finish()
    }

    /// Names a file in a failure.
    pub fn blame(self, failure: Failure) -> Failure {
        match self {
            Self::File(path) => failure.in_file(path),
            Self::Frame(_) => failure,
        }
    }
}

impl Table {
    pub fn read(mut bytes: impl Read, dialect: &Dialect, selection: &Selection) -> Result<Self> {
        formats::read(&mut bytes, dialect, &mut |source| {
            from_source(source, dialect, selection)
        })
    }

    /// Reads a file, or standard input for `-`.
    pub fn open(path: &Path, dialect: &Dialect, selection: &Selection) -> Result<Self> {
        let read = || {
            if path == Path::new("-") {
                Self::read(std::io::stdin().lock(), dialect, selection)
            } else {
                Self::read(std::fs::File::open(path)?, dialect, selection)
            }
        };
        read().map_err(|failure| failure.in_file(path))
    }
}
