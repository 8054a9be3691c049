//! One Parquet file, decoded to columns of text.

use std::io::Read;

use bytes::Bytes;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{AsBytes, DataType};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};

use super::folder::Label;
use super::meaning::Meaning;
use super::notes::{Notes, RangeIndex};
use super::pages::{Decoded, damaged, pages};
use crate::error::{Error, Limit, Result};
use crate::read::formats::binary::{decode, shortened, whole};
use crate::read::header::is_legible;
use crate::read::memory::{check_memory, check_rows};
use crate::read::number::spelled;
use crate::read::splitter::{Clocks, MAX_COLUMNS};
use crate::warning::Warning;

const FORMAT: &str = "Parquet";

/// About this many cells are decoded at a time.
const BATCH_CELLS: usize = 1 << 15;

/// So many cells take minutes to decode. A sound file may pack any number into a few bytes, so its size says nothing.
const MAX_CELLS: u64 = 4_000_000_000;

/// A row group's pages may all be open at once.
const MAX_GROUP_BYTES: u64 = 4 << 30;

/// A row takes at least an input, a value and its number, and a growing column some room to spare.
const ROW_BYTES: usize = 32;

struct Column {
    /// A column of lists has none, and its cells are empty.
    reader: Option<ColumnReader>,
    /// The definition level of a value that is there.
    present: i16,
}

fn cells<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    rows: usize,
    present: i16,
    text: impl Fn(&T::T) -> String,
) -> Decoded<Vec<String>> {
    let mut levels = Vec::new();
    let mut values = Vec::new();
    let (records, ..) = reader.read_records(rows, Some(&mut levels), None, &mut values)?;
    if records != rows {
        return Err(damaged("a column ends before the others"));
    }
    levels.resize(rows, present);
    let mut values = values.iter();
    let cell = |level: i16| {
        if level == present {
            values.next().map(&text)
        } else {
            Some(String::new())
        }
    };
    levels
        .into_iter()
        .map(cell)
        .collect::<Option<_>>()
        .ok_or_else(|| damaged("a column has too few values"))
}

impl Column {
    fn open(bytes: &Bytes, group: &RowGroupMetaData, index: usize) -> Decoded<Self> {
        let chunk = group.column(index);
        let description = chunk.column_descr_ptr();
        let pages = pages(bytes, chunk, group.num_rows() as u64)?;
        Ok(Self {
            present: description.max_def_level(),
            reader: (description.max_rep_level() == 0)
                .then(|| get_column_reader(description, pages)),
        })
    }

    fn read(&mut self, rows: usize, meaning: &Meaning) -> Decoded<Vec<String>> {
        let present = self.present;
        let Some(reader) = &mut self.reader else {
            return Ok(vec![String::new(); rows]);
        };
        match reader {
            ColumnReader::BoolColumnReader(reader) => cells(reader, rows, present, bool::to_string),
            ColumnReader::Int32ColumnReader(reader) => cells(reader, rows, present, |&n| {
                meaning.number(n.into(), n.cast_unsigned().into())
            }),
            ColumnReader::Int64ColumnReader(reader) => cells(reader, rows, present, |&n| {
                meaning.number(n, n.cast_unsigned())
            }),
            ColumnReader::Int96ColumnReader(reader) => {
                cells(reader, rows, present, |n| meaning.number(n.to_micros(), 0))
            }
            ColumnReader::FloatColumnReader(reader) => cells(reader, rows, present, spelled),
            ColumnReader::DoubleColumnReader(reader) => cells(reader, rows, present, spelled),
            ColumnReader::ByteArrayColumnReader(reader) => cells(reader, rows, present, |bytes| {
                meaning.bytes(bytes.as_bytes())
            }),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                cells(reader, rows, present, |bytes| {
                    meaning.bytes(bytes.as_bytes())
                })
            }
        }
    }
}

/// A negative size or count becomes a huge one here, and is refused with the rest.
fn check_size(metadata: &ParquetMetaData) -> Result<()> {
    let columns = metadata.file_metadata().schema_descr().num_columns();
    if columns > MAX_COLUMNS {
        return Err(Error::TooLarge(Limit::Columns(MAX_COLUMNS)));
    }
    let sum = |sizes: &mut dyn Iterator<Item = i64>| {
        sizes.fold(0, |sum: u64, size| sum.saturating_add(size as u64))
    };
    let rows = sum(&mut metadata.row_groups().iter().map(RowGroupMetaData::num_rows));
    check_rows(rows.try_into().unwrap_or(usize::MAX))?;
    if rows * columns as u64 > MAX_CELLS {
        return Err(Error::TooLarge(Limit::Cells(MAX_CELLS)));
    }
    let bytes = |group: &RowGroupMetaData| {
        sum(&mut group
            .columns()
            .iter()
            .map(|chunk| chunk.uncompressed_size()))
    };
    if metadata
        .row_groups()
        .iter()
        .any(|group| bytes(group) > MAX_GROUP_BYTES)
    {
        return Err(Error::TooLarge(Limit::RowGroup(MAX_GROUP_BYTES)));
    }
    check_memory(ROW_BYTES.saturating_mul(rows as usize))
}

/// A name that is a number or a date gets a prefix, lest the names be taken for a row.
fn name(name: &str) -> String {
    let name = shortened(name);
    if is_legible(&name) {
        format!("column_{name}")
    } else {
        name
    }
}

pub(super) struct Part {
    /// Those of its own columns, then of any labels, and last of any index.
    pub names: Vec<String>,
    bytes: Bytes,
    metadata: ParquetMetaData,
    meanings: Vec<Meaning>,
    labels: Vec<String>,
    index: Option<RangeIndex>,
    /// The row groups that have been opened, and the columns of the last.
    groups: usize,
    columns: Vec<Column>,
    /// Its rows that have not been decoded, and all the rows that have.
    left: usize,
    done: i64,
}

impl Part {
    pub fn open(
        source: &mut dyn Read,
        labels: &[Label],
        clocks: Clocks,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self> {
        let bytes = Bytes::from(whole(source)?);
        let metadata = decode(FORMAT, || {
            ParquetMetaDataReader::new().parse_and_finish(&bytes)
        })?;
        check_size(&metadata)?;
        let notes = decode(FORMAT, || Decoded::Ok(Notes::of(metadata.file_metadata())))?;
        let columns = metadata.file_metadata().schema_descr().columns();
        let meanings = columns
            .iter()
            .map(|column| Meaning::of(column, &notes, clocks, warnings))
            .collect();
        let mut names: Vec<String> = columns
            .iter()
            .map(|column| name(&column.path().string()))
            .collect();
        let labels: Vec<&Label> = labels
            .iter()
            .filter(|label| !names.contains(&name(&label.name)))
            .collect();
        let index = notes
            .index
            .filter(|index| labels.is_empty() && !names.contains(&name(&index.name)));
        names.extend(
            labels
                .iter()
                .map(|label| &label.name)
                .chain(index.iter().map(|own| &own.name))
                .map(|own| name(own)),
        );
        Ok(Self {
            names,
            meanings,
            labels: labels
                .into_iter()
                .map(|label| label.value.clone())
                .collect(),
            index,
            bytes,
            metadata,
            groups: 0,
            columns: Vec::new(),
            left: 0,
            done: 0,
        })
    }

    pub fn index_column(&self) -> Option<usize> {
        self.index.as_ref().map(|_| self.names.len() - 1)
    }

    fn decode_batch(&mut self) -> Decoded<Option<Vec<Vec<String>>>> {
        while self.left == 0 {
            let Some(group) = self.metadata.row_groups().get(self.groups) else {
                return Ok(None);
            };
            self.columns = (0..self.meanings.len())
                .map(|index| Column::open(&self.bytes, group, index))
                .collect::<Decoded<_>>()?;
            self.left = group.num_rows() as usize;
            self.groups += 1;
        }
        let rows = self.left.min(BATCH_CELLS / self.columns.len().max(1));
        let own = self
            .columns
            .iter_mut()
            .zip(&self.meanings)
            .map(|(column, meaning)| column.read(rows, meaning));
        let mut columns: Vec<Vec<String>> = own.collect::<Decoded<_>>()?;
        columns.extend(self.labels.iter().map(|label| vec![label.clone(); rows]));
        if let Some(RangeIndex { start, step, .. }) = self.index {
            let value = |row: i64| {
                start
                    .saturating_add(step.saturating_mul(self.done + row))
                    .to_string()
            };
            columns.push((0..rows as i64).map(value).collect());
        }
        self.left -= rows;
        self.done += rows as i64;
        Ok(Some(columns))
    }

    /// The cells of its next rows, for each name.
    pub fn batch(&mut self) -> Result<Option<Vec<Vec<String>>>> {
        decode(FORMAT, || self.decode_batch())
    }
}
