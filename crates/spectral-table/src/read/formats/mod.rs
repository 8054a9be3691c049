//! File formats, told by their first bytes. Each gives records of text, so that one reader serves them all.

#[cfg(any(feature = "xlsx", feature = "parquet"))]
mod binary;
mod detect;
#[cfg(feature = "gzip")]
mod gzip;
#[cfg(any(feature = "gzip", feature = "xlsx"))]
mod limits;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(feature = "xlsx")]
mod sheet;
mod source;
#[cfg(feature = "xlsx")]
mod workbook;

pub(super) use detect::{read, read_folder};
pub(super) use source::Source;
