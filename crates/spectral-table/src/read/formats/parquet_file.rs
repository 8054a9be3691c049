//! Parquet files. The names are line 1, and the rows follow.

use std::borrow::Cow;
use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{AsBytes, DataType};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescriptor;

use super::binary::{decode, shortened, whole};
use super::limits::check_expansion;
use super::source::{Consumer, Source};
use crate::error::{Error, Limit, Result};
use crate::read::layout::is_legible;
use crate::read::markup::record;
use crate::read::number::spelled;
use crate::read::records::{Record, Records};
use crate::read::splitter::MAX_COLUMNS;
use crate::table::Table;
use crate::time::Times;

type Decoded<T> = std::result::Result<T, ParquetError>;

const FORMAT: &str = "Parquet";
/// About this many cells are decoded at a time.
const BATCH_CELLS: usize = 1 << 15;
/// A cell counts as this many bytes against the limit on expansion.
const CELL_BYTES: u64 = 4;

fn damaged(cause: &str) -> ParquetError {
    ParquetError::General(cause.into())
}

/// A file's bytes, which refuse a page that claims to be larger than its whole column. The decoder would allocate that.
struct Checked {
    bytes: Bytes,
    largest_page: u64,
}

/// The unpacked size in a page's header, which in Thrift's compact form is the second of two leading integers.
fn claimed_size(header: &[u8]) -> Option<u64> {
    const NEXT_INTEGER: u8 = 0x15;
    let [NEXT_INTEGER, 0..=0x7f, NEXT_INTEGER, rest @ ..] = header else {
        return None;
    };
    let length = rest.iter().take(5).position(|byte| *byte < 0x80)? + 1;
    let zigzag = rest[..length]
        .iter()
        .rev()
        .fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f));
    Some(zigzag / 2)
}

impl Length for Checked {
    fn len(&self) -> u64 {
        self.bytes.len() as u64
    }
}

impl ChunkReader for Checked {
    type T = <Bytes as ChunkReader>::T;

    fn get_read(&self, start: u64) -> Decoded<Self::T> {
        match self.bytes.get(start as usize..).and_then(claimed_size) {
            Some(size) if size <= self.largest_page => self.bytes.get_read(start),
            _ => Err(damaged("a page's header is damaged")),
        }
    }

    fn get_bytes(&self, start: u64, length: usize) -> Decoded<Bytes> {
        self.bytes.get_bytes(start, length)
    }
}

/// Pages, none of which claims more values than it or its row group could hold.
struct CheckedPages {
    pages: SerializedPageReader<Checked>,
    rows: u64,
}

impl Iterator for CheckedPages {
    type Item = Decoded<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> Decoded<Option<Page>> {
        let most = |page: &Page| {
            if page.is_dictionary_page() {
                page.buffer().len() as u64 + 2
            } else {
                self.rows
            }
        };
        match self.pages.get_next_page()? {
            Some(page) if u64::from(page.num_values()) > most(&page) => {
                Err(damaged("a page claims too many values"))
            }
            page => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> Decoded<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Decoded<()> {
        self.pages.skip_next_page()
    }
}

/// What a column's whole numbers or bytes stand for.
#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    Date,
    /// So many ticks in a second, since 1970.
    Moment(i64),
    /// With so many digits after the point.
    Decimal(i32),
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        if let Some(LogicalType::Timestamp(timestamp)) = column.logical_type_ref() {
            return Self::Moment(match timestamp.unit {
                TimeUnit::MILLIS => 1_000,
                TimeUnit::MICROS => 1_000_000,
                TimeUnit::NANOS => 1_000_000_000,
            });
        }
        match column.converted_type() {
            ConvertedType::DATE => Self::Date,
            ConvertedType::TIMESTAMP_MILLIS => Self::Moment(1_000),
            ConvertedType::TIMESTAMP_MICROS => Self::Moment(1_000_000),
            ConvertedType::DECIMAL => Self::Decimal(column.type_scale()),
            ConvertedType::UINT_32 | ConvertedType::UINT_64 => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    /// The text of a whole number, given its signed and its unsigned reading.
    fn number(self, signed: i64, unsigned: u64) -> String {
        match self {
            Self::Plain => signed.to_string(),
            Self::Unsigned => unsigned.to_string(),
            Self::Date => Times::default().date(signed as f64),
            Self::Moment(ticks) => {
                let fraction = signed.rem_euclid(ticks) as f64 / ticks as f64;
                match crate::time::civil(signed.div_euclid(ticks), fraction / 86_400.0) {
                    Some(moment) if moment.time() == jiff::civil::Time::MIN => {
                        moment.date().to_string()
                    }
                    Some(moment) => moment.to_string(),
                    None => "beyond the calendar".into(),
                }
            }
            Self::Decimal(scale) => format!("{signed}e{}", -i64::from(scale)),
        }
    }

    fn bytes(self, bytes: &[u8]) -> String {
        match self {
            Self::Decimal(scale) if (1..=16).contains(&bytes.len()) => {
                let sign = i128::from(bytes[0].cast_signed() >> 7);
                let digits = bytes
                    .iter()
                    .fold(sign, |value, &byte| value << 8 | i128::from(byte));
                format!("{digits}e{}", -i64::from(scale))
            }
            _ => shortened(&String::from_utf8_lossy(&bytes[..bytes.len().min(1 << 10)])),
        }
    }
}

struct Column {
    /// A column of lists has none, and its cells are empty.
    reader: Option<ColumnReader>,
    meaning: Meaning,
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
        let file = Checked {
            bytes: bytes.clone(),
            largest_page: chunk.uncompressed_size() as u64,
        };
        let rows = group.num_rows() as u64;
        let pages = CheckedPages {
            pages: SerializedPageReader::new(Arc::new(file), chunk, rows as usize, None)?,
            rows,
        };
        Ok(Self {
            meaning: Meaning::of(&description),
            present: description.max_def_level(),
            reader: (description.max_rep_level() == 0)
                .then(|| get_column_reader(description, Box::new(pages))),
        })
    }

    fn read(&mut self, rows: usize) -> Decoded<Vec<String>> {
        let Self {
            meaning, present, ..
        } = *self;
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
            ColumnReader::Int96ColumnReader(reader) => cells(reader, rows, present, |n| {
                Meaning::Moment(1_000_000).number(n.to_micros(), 0)
            }),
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

struct Rows<'a> {
    bytes: Bytes,
    groups: std::slice::Iter<'a, RowGroupMetaData>,
    columns: Vec<Column>,
    /// The rows of the open group that have not been decoded.
    left: usize,
    batch: std::vec::IntoIter<String>,
    line: usize,
}

impl Rows<'_> {
    /// Decodes more rows, and says whether there were any.
    fn refill(&mut self) -> Decoded<bool> {
        while self.left == 0 {
            let Some(group) = self.groups.next() else {
                return Ok(false);
            };
            self.columns = (0..group.num_columns())
                .map(|index| Column::open(&self.bytes, group, index))
                .collect::<Decoded<_>>()?;
            self.left = group.num_rows() as usize;
        }
        let rows = self.left.min(BATCH_CELLS / self.columns.len().max(1));
        let columns: Vec<Vec<String>> = self
            .columns
            .iter_mut()
            .map(|column| column.read(rows))
            .collect::<Decoded<_>>()?;
        // A row of nulls is spelled out, as an empty line would not be counted.
        let row = |row: usize| match record(columns.iter().map(|cells| &cells[row])) {
            blank if blank.len() < columns.len() => format!("NA{blank}"),
            record => record,
        };
        self.batch = (0..rows).map(row).collect::<Vec<_>>().into_iter();
        self.left -= rows;
        Ok(true)
    }
}

impl Records for Rows<'_> {
    fn next(&mut self) -> Result<Option<Record<Cow<'_, str>>>> {
        if self.batch.len() == 0 && !decode(FORMAT, || self.refill())? {
            return Ok(None);
        }
        self.line += 1;
        Ok(self.batch.next().map(|text| Record {
            line: self.line,
            text: text.into(),
        }))
    }
}

/// A negative size or count becomes a huge one here, and is refused with the rest.
fn check_size(metadata: &ParquetMetaData, packed: u64) -> Result<()> {
    let mut unpacked: u64 = 0;
    for group in metadata.row_groups() {
        let least = (group.num_rows() as u64).saturating_mul(CELL_BYTES);
        unpacked = unpacked.saturating_add(least);
        for chunk in group.columns() {
            unpacked = unpacked.saturating_add((chunk.uncompressed_size() as u64).max(least));
        }
    }
    Ok(check_expansion(packed, unpacked)?)
}

/// A column's name. One that is a number or a date gets a prefix, lest the names be taken for a row.
fn name(column: &ColumnDescriptor) -> String {
    let name = shortened(&column.path().string());
    if is_legible(&name) {
        format!("column_{name}")
    } else {
        name
    }
}

pub(super) fn read(source: &mut dyn Read, consume: Consumer) -> Result<Table> {
    let bytes = Bytes::from(whole(source)?);
    let metadata = decode(FORMAT, || {
        ParquetMetaDataReader::new().parse_and_finish(&bytes)
    })?;
    check_size(&metadata, bytes.len() as u64)?;
    let columns = metadata.file_metadata().schema_descr().columns();
    if columns.len() > MAX_COLUMNS {
        return Err(Error::TooLarge(Limit::Columns(MAX_COLUMNS)));
    }
    let names = record(columns.iter().map(|column| name(column)));
    let mut rows = Rows {
        bytes,
        groups: metadata.row_groups().iter(),
        columns: Vec::new(),
        left: 0,
        batch: vec![names].into_iter(),
        line: 0,
    };
    consume(Source {
        records: &mut rows,
        is_text: false,
        warnings: Vec::new(),
    })
}
