//! Tables as people save them, read into typed columns; and columns written as CSV or GeoTIFF.
//!
//! It reads delimited text in any usual encoding, Markdown, IPAC and RDB tables, gzip, Excel workbooks and Parquet, and
//! frames that another program holds in memory. It finds the header, the delimiter, the decimal mark and the order of
//! dates by itself, unless a [`Dialect`] says. Every line is used, counted in a [`Warning`], or plainly a comment.
//!
//! ```
//! use spectral_table::{Dialect, Roles, Selection, Table};
//!
//! let text = "Gauge 7\nday;level\n30.01.2020;1,5\n31.01.2020;n/a\n01.02.2020;2,25\n";
//! let table = Table::read(text.as_bytes(), &Dialect::default(), Selection::Roles(&Roles::default()))?;
//!
//! assert_eq!(table.y, [1.5, 2.25]);
//! let times = table.columns.x[0].times.as_ref().unwrap();
//! assert_eq!(times.date(table.x[1]), "2020-02-01");
//! assert_eq!(table.warnings[1].to_string(), "1 row with a missing value skipped, the first on line 4");
//! # Ok::<(), spectral_table::Error>(())
//! ```
//!
//! [`CsvWriter`] and [`Raster`] write. The features `gzip`, `xlsx` and `parquet` are on by default.

mod codes;
mod columns;
mod coordinate;
mod error;
mod options;
mod place;
mod read;
mod table;
mod text;
mod time;
mod warning;
mod write;

pub use codes::{Quantity, Seen, Spread, Suspect, is_same_code};
pub use columns::{Column, Columns, Covariate};
pub use coordinate::Coordinate;
pub use error::{CellFault, DateFault, Error, Limit, Result, Sighting};
pub use options::{Clock, DateOrder, Decimal, Delimiter, Dialect, Roles};
pub use place::{Numbering, Place};
pub use read::{Cells, Frame, Origin, Selection};
pub use table::{Group, Grouping, Table};
pub use text::{as_written, group_name, name_beside_answers, printable, printable_lines};
pub use time::{Detail, Notation, OffsetChange, Periods, Times};
pub use warning::{Fate, Warning};
pub use write::{Band, CsvWriter, NpyWriter, Raster, Reference, Sound};
