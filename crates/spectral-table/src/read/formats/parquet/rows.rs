//! The rows of one part after another, as records. The names are line 1, and the rows follow.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use super::folder::{Entry, entries};
use super::part::Part;
use crate::error::{Error, Result};
use crate::read::formats::source::{Consumer, Source};
use crate::read::markup::record;
use crate::read::records::{Record, Records};
use crate::read::splitter::Clocks;
use crate::table::Table;
use crate::warning::Warning;

struct Rows {
    /// Those of the first part.
    names: Vec<String>,
    part: Part,
    /// The open part's column for each name.
    order: Vec<usize>,
    /// The entry of the open part, if it is in a folder, and those to come.
    entry: Option<Entry>,
    later: std::vec::IntoIter<Entry>,
    clocks: Clocks,
    batch: std::vec::IntoIter<String>,
    line: usize,
}

fn open(entry: &Entry, clocks: Clocks, warnings: &mut Vec<Warning>) -> Result<Part> {
    let file = std::fs::File::open(&entry.path).map_err(Error::from);
    file.and_then(|mut file| Part::open(&mut file, &entry.labels, clocks, warnings))
        .map_err(|error| error.in_file(&entry.path))
}

impl Rows {
    fn move_to(&mut self, entry: Entry) -> Result<()> {
        self.part = open(&entry, self.clocks, &mut Vec::new())?;
        let own = &self.part.names;
        let order = self
            .names
            .iter()
            .map(|name| own.iter().position(|own| own == name));
        self.order = match order.collect::<Option<Vec<usize>>>() {
            _ if *own == self.names => (0..own.len()).collect(),
            Some(order) if own.len() == order.len() => order,
            _ => {
                return Err(
                    Error::Folder("its columns are not those of the first part".into())
                        .in_file(&entry.path),
                );
            }
        };
        self.entry = Some(entry);
        Ok(())
    }

    /// Decodes more rows, and says whether there were any.
    fn refill(&mut self) -> Result<bool> {
        let columns = loop {
            let named = |error: Error| {
                self.entry
                    .iter()
                    .fold(error, |error, entry| error.in_file(&entry.path))
            };
            if let Some(columns) = self.part.batch().map_err(named)? {
                break columns;
            }
            match self.later.next() {
                Some(entry) => self.move_to(entry)?,
                None => return Ok(false),
            }
        };
        // A row of nulls is spelled out, as an empty line would not be counted.
        let row = |row: usize| match record(self.order.iter().map(|&column| &columns[column][row]))
        {
            blank if blank.len() < columns.len() => format!("NA{blank}"),
            record => record,
        };
        self.batch = (0..columns.first().map_or(0, Vec::len))
            .map(row)
            .collect::<Vec<_>>()
            .into_iter();
        Ok(true)
    }

    fn consume(
        part: Part,
        entries: Vec<Entry>,
        clocks: Clocks,
        warnings: Vec<Warning>,
        consume: Consumer,
    ) -> Result<Table> {
        let mut later = entries.into_iter();
        let spare = part.index_column().into_iter().collect();
        let mut rows = Self {
            names: part.names.clone(),
            order: (0..part.names.len()).collect(),
            batch: vec![record(&part.names)].into_iter(),
            part,
            entry: later.next(),
            later,
            clocks,
            line: 0,
        };
        consume(Source {
            inputs: Vec::new(),
            records: &mut rows,
            is_text: false,
            spare,
            warnings,
        })
    }
}

impl Records for Rows {
    fn next(&mut self) -> Result<Option<Record<Cow<'_, str>>>> {
        if self.batch.len() == 0 && !self.refill()? {
            return Ok(None);
        }
        self.line += 1;
        Ok(self.batch.next().map(|text| Record {
            line: self.line,
            text: text.into(),
        }))
    }
}

pub(in crate::read) fn read(
    source: &mut dyn Read,
    clocks: Clocks,
    consume: Consumer,
) -> Result<Table> {
    let mut warnings = Vec::new();
    let part = Part::open(source, &[], clocks, &mut warnings)?;
    Rows::consume(part, Vec::new(), clocks, warnings, consume)
}

pub(in crate::read) fn read_folder(
    folder: &Path,
    clocks: Clocks,
    consume: Consumer,
) -> Result<Table> {
    let entries = entries(folder)?;
    let first = entries
        .first()
        .ok_or_else(|| Error::Folder("this is a folder with no Parquet parts".into()))?;
    let mut warnings = Vec::new();
    let part = open(first, clocks, &mut warnings)?;
    Rows::consume(part, entries, clocks, warnings, consume)
}
