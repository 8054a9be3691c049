//! Columns to a file.

mod csv;
mod geotiff;

pub use csv::CsvWriter;
pub(crate) use csv::FORMULA_STARTS;
pub use geotiff::{Band, Raster, Reference};
