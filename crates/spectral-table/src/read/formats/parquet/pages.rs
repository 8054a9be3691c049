//! Pages whose claims are checked before the decoder allocates for them.

use std::sync::Arc;

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use crate::read::memory::check_memory;

pub(super) type Decoded<T> = std::result::Result<T, ParquetError>;

pub(super) fn damaged(cause: &str) -> ParquetError {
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
            Some(size) if size <= self.largest_page => match check_memory(size as usize) {
                Ok(()) => self.bytes.get_read(start),
                Err(_) => Err(damaged(
                    "a page is beyond the limit of this process's memory",
                )),
            },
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

pub(super) fn pages(
    bytes: &Bytes,
    chunk: &ColumnChunkMetaData,
    rows: u64,
) -> Decoded<Box<dyn PageReader>> {
    let file = Checked {
        bytes: bytes.clone(),
        largest_page: chunk.uncompressed_size() as u64,
    };
    let pages = SerializedPageReader::new(Arc::new(file), chunk, rows as usize, None)?;
    Ok(Box::new(CheckedPages { pages, rows }))
}
