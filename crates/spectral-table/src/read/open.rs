//! From a file to a [`Table`].

use std::io::Read;
use std::path::Path;

use super::comments::is_comment;
use super::formats::{self, Source};
use super::frame::Frame;
use super::layout::{Layout, Sought};
use super::markup::Markup;
use super::missing::Missing;
use super::reader::Reader;
use super::records::{Record, Records};
use super::reshape::Reshape;
use super::select::Selection;
use super::splitter::Clocks;
use crate::error::{Error, Result};
use crate::options::{Delimiter, Dialect, Roles};
use crate::table::Table;

/// The records, and the bytes of them, that settle the layout.
const SAMPLE_RECORDS: usize = 1000;
const SAMPLE_BYTES: usize = 1 << 21;
/// Where the fast path has stopped short, so many lines are read one by one before it is tried again.
const LINES_BETWEEN_TRIES: usize = 50_000;

fn sample(records: &mut dyn Records) -> Result<Vec<Record>> {
    let mut sample = Vec::new();
    let mut count = 0;
    let mut bytes = 0;
    while count < SAMPLE_RECORDS
        && bytes < SAMPLE_BYTES
        && let Some(Record { line, text: record }) = records.next()?
    {
        count += usize::from(
            !is_comment(&record) && !record.trim().is_empty() && !record.starts_with('\\'),
        );
        bytes += record.len() + 1;
        sample.push(Record {
            line,
            text: record.into_owned(),
        });
    }
    Ok(sample)
}

/// A time of day is a cell of its own where it may be a part to join.
fn clocks(dialect: &Dialect, selection: Selection) -> Clocks {
    if dialect.time.is_empty() && selection.earlier_parts().is_empty() {
        Clocks::Joined
    } else {
        Clocks::Apart
    }
}

fn from_source(source: Source, dialect: &Dialect, selection: Selection) -> Result<Table> {
    let Source {
        records,
        is_text,
        spare,
        inputs,
        mut warnings,
    } = source;
    let own_roles;
    let selection = match selection {
        Selection::Roles(roles) if roles.x.is_empty() && !inputs.is_empty() => {
            own_roles = Roles {
                x: inputs,
                ..roles.clone()
            };
            Selection::Roles(&own_roles)
        }
        Selection::Places([]) if !inputs.is_empty() => Selection::Places(&inputs),
        other => other,
    };
    let mut sample = sample(records)?;
    let markup = if is_text {
        Markup::find(&sample)
    } else {
        Markup::Plain
    };
    for Record { line, text: record } in &mut sample {
        *record = markup.rewrite(*line, record).into_owned();
    }
    let delimiter = if is_text {
        markup.delimiter().or(dialect.delimiter)
    } else {
        Some(Delimiter::Comma)
    };
    let time = dialect.time.iter().map(String::as_str);
    let sought = Sought {
        delimiter,
        missing: Missing::new(&dialect.missing),
        columns: selection.columns(),
        names: selection.names().into_iter().chain(time).collect(),
        is_wide: dialect.wide,
        clocks: clocks(dialect, selection),
    };
    let mut layout = Layout::find(&sample, &sought)?;
    layout.spare = spare;
    let reshape = Reshape::find(&layout, dialect, selection, &mut warnings)?;
    let mut reader = Reader::new(&layout, reshape.as_ref(), dialect, selection, warnings)?;
    for Record { line, text: record } in &sample[layout.first..] {
        reader.line(*line, record)?;
    }
    let mut wait = 0;
    while let Some(Record { line, text: record }) = records.next()? {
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
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Origin<'a> {
    /// In a file or a folder of Parquet files, or for `-`, on standard input.
    File(&'a Path),
    /// In memory.
    Frame(&'a Frame<'a>),
}

impl Table {
    /// Reads the bytes of a file in any format.
    ///
    /// # Errors
    /// If they are no table, a chosen column is absent, or one of its cells cannot be read.
    pub fn read(mut bytes: impl Read, dialect: &Dialect, selection: Selection) -> Result<Self> {
        Self::of_bytes(&mut bytes, dialect, selection)
    }

    fn of_bytes(bytes: &mut dyn Read, dialect: &Dialect, selection: Selection) -> Result<Self> {
        formats::read(bytes, dialect, clocks(dialect, selection), &mut |source| {
            from_source(source, dialect, selection)
        })
    }

    fn of_file(path: &Path, dialect: &Dialect, selection: Selection) -> Result<Self> {
        if path == Path::new("-") {
            Self::read(std::io::stdin().lock(), dialect, selection)
        } else if path.is_dir() {
            formats::read_folder(path, clocks(dialect, selection), &mut |source| {
                from_source(source, dialect, selection)
            })
        } else {
            Self::read(std::fs::File::open(path)?, dialect, selection)
        }
    }

    fn of_frame(frame: &Frame, dialect: &Dialect, selection: Selection) -> Result<Self> {
        if dialect.matrix {
            return Err(Error::NotAMatrix);
        }
        if frame.rows() == 0 {
            return Err(Error::EmptyFrame);
        }
        let layout = Layout::of_frame(frame, SAMPLE_RECORDS, Missing::new(&dialect.missing));
        let mut warnings = Vec::new();
        let reshape = Reshape::find(&layout, dialect, selection, &mut warnings)?;
        let mut reader = Reader::new(&layout, reshape.as_ref(), dialect, selection, warnings)?;
        reader.frame(frame)?;
        reader.finish()
    }

    /// Reads a file or a frame.
    ///
    /// # Errors
    /// As [`read`](Self::read), and names any file.
    pub fn open(origin: Origin, dialect: &Dialect, selection: Selection) -> Result<Self> {
        match origin {
            Origin::File(path) => {
                Self::of_file(path, dialect, selection).map_err(|error| error.in_file(path))
            }
            Origin::Frame(frame) => Self::of_frame(frame, dialect, selection),
        }
    }
}
