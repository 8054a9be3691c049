//! File formats, told by their first bytes. Each gives records of text, so that one reader serves them all.

#[cfg(any(feature = "xlsx", feature = "parquet"))]
mod binary;
mod detect;
#[cfg(feature = "gzip")]
mod gzip;
#[cfg(any(feature = "gzip", feature = "xlsx", feature = "parquet"))]
mod limits;
#[cfg(feature = "parquet")]
mod parquet_file;
mod source;
#[cfg(feature = "xlsx")]
mod workbook;

pub(super) use detect::read;
pub(super) use source::Source;
