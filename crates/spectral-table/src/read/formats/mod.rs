//! File formats, told by their first bytes. Each gives records of text, so that one reader serves them all.

mod at2;
mod binary;
mod detect;
#[cfg(feature = "gzip")]
mod gzip;
mod limits;
mod matrix;
mod npy;
#[cfg(feature = "parquet")]
mod parquet;
mod raster;
mod samples;
#[cfg(feature = "xlsx")]
mod sheet;
mod source;
mod wav;
#[cfg(feature = "xlsx")]
mod workbook;

pub(super) use detect::{read, read_folder};
pub(super) use source::Source;
