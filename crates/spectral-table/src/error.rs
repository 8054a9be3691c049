//! Why a table cannot be read or written.

use std::path::{Path, PathBuf};

use spectral_options::{Message, Name, Spelling, display_neutrally, option};

use crate::options::{DateOrder, Dialect, Roles};
use crate::place::{Place, counted};
use crate::time::Periods;
use crate::warning::Warning;

/// An error lists at most this many columns.
const LISTED_COLUMNS: usize = 60;
/// And at most this many levels of a category.
const LISTED_LEVELS: usize = 20;

/// The result of this crate's fallible calls.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a table cannot be read or written. Columns count from 1, and `columns` lists the table's names, or an empty one
/// for a column that has none.
#[derive(Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Error {
    /// The bytes could not be had.
    Io(std::io::Error),
    /// The trouble is in this file, or for `-`, in standard input.
    InFile { path: PathBuf, cause: Box<Error> },
    /// The trouble is in a sheet that was a guess.
    InGuessedSheet { guess: Warning, cause: Box<Error> },
    /// The bytes are no text, and of no known format.
    Binary,
    /// The format is known but cannot be read, with what to do about it.
    Refused(&'static str),
    /// The decoder of a format failed.
    Damaged { format: &'static str, cause: String },
    /// It is larger than one of the limits.
    TooLarge(Limit),
    /// There is no memory for its rows.
    OutOfMemory,
    /// A sheet was named, but the file is no workbook.
    NotAWorkbook,
    /// The file is a grid of values, but was not said to be a matrix.
    LooksLikeMatrix,
    /// It was said to be a matrix, but is in a format that holds none.
    NotAMatrix,
    /// A spacing was given for what is no matrix, or for more than its two axes.
    Spacing,
    /// The workbook has no such sheet.
    UnknownSheet { name: String, sheets: Vec<String> },
    /// Every sheet is hidden or empty.
    NoSheet,
    /// No line of the file is a row.
    NoRows,
    /// The frame has no rows.
    EmptyFrame,
    /// Every row has a missing value.
    AllMissing,
    /// No row meets the conditions. Some values were `seen` in each of their columns.
    NoMatch { seen: Vec<Sighting> },
    /// A quote on this line never closes.
    OpenQuote { line: usize },
    /// A line has more cells than the table has columns, or too few to tell which is absent.
    Ragged {
        line: usize,
        cells: usize,
        columns: usize,
    },
    /// A cell cannot be read.
    Cell {
        place: Place,
        column: usize,
        name: Option<String>,
        text: String,
        fault: CellFault,
    },
    /// The dates of the named column cannot be settled.
    Dates { column: String, fault: DateFault },
    /// There is one column, where an input and a value are needed.
    OneColumn,
    /// No column has this name or position.
    UnknownColumn { name: String, columns: Vec<String> },
    /// Several have this name.
    AmbiguousColumn { name: String, columns: Vec<String> },
    /// This column was given two roles.
    RepeatedColumn(usize),
    /// The logarithm was asked of a column that is neither an input nor a covariate.
    NoLogarithm { column: String },
    /// There are so many columns of values, and another number of known errors.
    ErrorColumns { values: usize, errors: usize },
    /// More than one of several columns of values, a column of outputs and a column of records were named.
    OutputsTwice,
    /// There are too many columns, or too few, to guess those that these options would name.
    Unguessable {
        options: Vec<Name>,
        columns: Vec<String>,
    },
    /// A column that an earlier table had, in some role, is absent.
    LacksColumn {
        role: Option<&'static str>,
        name: String,
        columns: Vec<String>,
    },
    /// The columns that were given for a time are not its parts in a known order.
    TimeParts,
    /// The table looks wide, by names from the first of its `ends` to the last, and was not asked to be read so.
    LooksWide {
        ends: [String; 2],
        cause: Option<Box<Error>>,
    },
    /// It was, but no column is named by a period.
    NotWide { columns: Vec<String> },
    /// A wide table was given the parts of a time.
    WideAndTime,
    /// A wide table's months run across the end of a year, so that its column of years holds for only some.
    MonthsOutOfOrder,
    /// A folder is not one table in Parquet files, for this reason.
    Folder(String),
    /// A text that was given for a column is not the kind of value that is `wanted` there.
    NotACoordinate {
        text: String,
        column: String,
        wanted: String,
    },
    /// A date that was given could have its day or its month first.
    AmbiguousDate(String),
    /// A raster cannot be written, for this reason.
    Raster(String),
}

/// Some of the values in a column.
#[derive(Clone, Debug, PartialEq)]
pub struct Sighting {
    /// The column, from 1.
    pub column: usize,
    /// The values.
    pub values: Vec<String>,
}

/// A limit that was passed, with its size.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Limit {
    /// On the columns.
    Columns(usize),
    /// On the inputs among them.
    Inputs(usize),
    /// On the rows.
    Rows(usize),
    /// On the cells of a Parquet file.
    Cells(u64),
    /// On the unpacked bytes of one of its row groups.
    RowGroup(u64),
    /// On the bytes in a line.
    Line {
        /// The line.
        line: usize,
        /// The limit.
        bytes: usize,
    },
    /// On the bytes of a file that is read whole.
    File(u64),
    /// On the bytes of a workbook's shared text and styles.
    SharedText(u64),
    /// On the numbers in an array, a sound or a matrix.
    Values(usize),
    /// On the bands and the bytes of a GeoTIFF.
    Raster,
}

/// What is wrong with a cell.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum CellFault {
    /// It is no number.
    NotANumber,
    /// It is infinite.
    NotFinite,
    /// It reads as one number with a decimal point, and as another with a decimal comma.
    AmbiguousDecimal { point: f64, comma: f64 },
    /// Its decimal mark is not the table's.
    OtherDecimal,
    /// Its unit is not this one, which the cells above it have.
    OtherUnit(String),
    /// Only some of the column's cells have this sign of hundredths or thousandths.
    PartlyShares(String),
    /// It is not this part of a time.
    NotATimePart(&'static str),
    /// It is a known error below zero.
    NegativeError,
    /// It is no date.
    NotADate,
    /// It is no month or week in six digits.
    NotAPeriod(Periods),
    /// Its day and month are in another order than those of earlier dates.
    OtherDateOrder,
    /// No time zone has its offset.
    ImpossibleOffset,
    /// It would be a third class beside these.
    ThirdClass([String; 2]),
    /// It is not among these known levels.
    UnknownLevel(Vec<String>),
    /// It would be one level more than this limit.
    TooManyLevels(usize),
}

/// What is in doubt about a column of dates, with an `example` of them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum DateFault {
    /// Whether the day or the month comes first, or even the year.
    DayOrMonth {
        example: String,
        may_be_year_first: bool,
    },
    /// Whether the year comes first, or they are in the `other` order.
    YearFirstOrLast { example: String, other: DateOrder },
    /// They seem to have no year.
    NoYear { example: String },
    /// They were said to be months or weeks, and this `code` is none.
    NotAPeriod { code: f64, periods: Periods },
}

impl Error {
    /// Whether the fault lies in what was asked, and not in the table.
    pub fn is_usage(&self) -> bool {
        match self {
            Self::InFile { cause, .. } | Self::InGuessedSheet { cause, .. } => cause.is_usage(),
            Self::TooLarge(Limit::Inputs(_) | Limit::Raster)
            | Self::NotAWorkbook
            | Self::LooksLikeMatrix
            | Self::NotAMatrix
            | Self::Spacing
            | Self::UnknownSheet { .. }
            | Self::UnknownColumn { .. }
            | Self::AmbiguousColumn { .. }
            | Self::RepeatedColumn(_)
            | Self::NoLogarithm { .. }
            | Self::ErrorColumns { .. }
            | Self::OutputsTwice
            | Self::Unguessable { .. }
            | Self::TimeParts
            | Self::LooksWide { .. }
            | Self::NotWide { .. }
            | Self::WideAndTime
            | Self::NotACoordinate { .. }
            | Self::AmbiguousDate(_) => true,
            _ => false,
        }
    }

    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self::InFile {
            path: path.into(),
            cause: Box::new(self),
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Io(error)
    }
}

/// Such as "1 'date', 2, 3 'level'".
fn listing(columns: &[String]) -> String {
    let entry = |(position, name): (usize, &String)| match &name[..] {
        "" => position.to_string(),
        name => format!("{position} '{name}'"),
    };
    let mut entries: Vec<String> = (1..=LISTED_COLUMNS).zip(columns).map(entry).collect();
    if columns.len() > LISTED_COLUMNS {
        entries.push("…".into());
    }
    entries.join(", ")
}

fn quoted(texts: &[String], longest: usize) -> String {
    let all: Vec<String> = texts
        .iter()
        .map(|text| format!("'{text:.longest$}'"))
        .collect();
    all.join(", ")
}

impl Message for Error {
    fn sentence(&self, spelling: &dyn Spelling) -> String {
        let dates = |value: &str| spelling.setting(option!(Dialect.dates), value);
        match self {
            Self::Io(error) => error.to_string(),
            Self::InFile { path, cause } if path == Path::new("-") => {
                format!("standard input: {}", cause.sentence(spelling))
            }
            Self::InFile { path, cause } => {
                format!("{}: {}", path.display(), cause.sentence(spelling))
            }
            Self::InGuessedSheet { guess, cause } => format!(
                "{} ({})",
                cause.sentence(spelling),
                guess.sentence(spelling)
            ),
            Self::Binary => "this is a binary file, not a table".into(),
            Self::Refused(what) => format!("this is {what}"),
            Self::Damaged { format, cause } => format!("it cannot be read as {format}: {cause}"),
            Self::TooLarge(limit) => limit.sentence(spelling),
            Self::OutOfMemory => "its rows are beyond the limit of this process's memory".into(),
            Self::LooksLikeMatrix => format!("this is a grid of values: read it with {}", spelling.option(option!(Dialect.matrix))),
            Self::NotAMatrix => format!("{} is for text, a NumPy array or a TIFF, which this is not", spelling.option(option!(Dialect.matrix))),
            Self::Spacing => format!(
                "{} goes with {}, and takes one distance or two",
                spelling.option(option!(Dialect.spacing)),
                spelling.option(option!(Dialect.matrix))
            ),
            Self::NotAWorkbook => format!(
                "{} is for a workbook, which this is not",
                spelling.option(option!(Dialect.sheet))
            ),
            Self::UnknownSheet { name, sheets } => format!(
                "there is no sheet '{name}'; the sheets are '{}'",
                sheets.join("', '")
            ),
            Self::NoSheet => "it has no visible sheet with anything in it".into(),
            Self::NoRows => "it has no rows of numbers".into(),
            Self::EmptyFrame => "the table has no rows".into(),
            Self::AllMissing => "every row has a missing value".into(),
            Self::NoMatch { seen } => {
                let values = |own: &Sighting| {
                    format!(
                        "; column {} has values such as {}",
                        own.column,
                        quoted(&own.values, 40)
                    )
                };
                let values: String = seen.iter().map(values).collect();
                format!(
                    "no row meets {}{values}",
                    spelling.option(option!(Dialect.r#where))
                )
            }
            Self::OpenQuote { line } => format!("line {line} opens a quote that never closes"),
            Self::Ragged {
                line,
                cells,
                columns,
            } => format!(
                "line {line} has {}, but the table has {}",
                counted(*cells, "cell"),
                counted(*columns, "column")
            ),
            Self::Cell {
                place,
                column,
                name,
                text,
                fault,
            } => {
                let name = name
                    .as_ref()
                    .map_or(String::new(), |name| format!(" ('{name}')"));
                format!(
                    "{place}, column {column}{name}: '{text:.60}' {}",
                    fault.sentence(spelling)
                )
            }
            Self::Dates { column, fault } => {
                format!("column '{column}': {}", fault.sentence(spelling))
            }
            Self::OneColumn => "it has one column, but a fit needs an input and a value".into(),
            Self::UnknownColumn { name, columns } => format!(
                "there is no column '{name}'; the columns are {}",
                listing(columns)
            ),
            Self::AmbiguousColumn { name, columns } => format!(
                "several columns are named '{name}'; give a position from {}",
                listing(columns)
            ),
            Self::RepeatedColumn(column) => format!("column {column} is given twice"),
            Self::ErrorColumns { values, errors } => format!(
                "{} must name one column for each of the {values} outputs, but names {errors}",
                spelling.option(option!(Roles.sigma))
            ),
            Self::OutputsTwice => format!(
                "give only one of {}, {} and several columns of values",
                spelling.option(option!(Roles.outputs)),
                spelling.option(option!(Roles.records))
            ),
            Self::NoLogarithm { column } => format!(
                "{} names {column}, which is neither an input nor a covariate",
                spelling.option(option!(Roles.log_x))
            ),
            Self::Unguessable { options, columns } => format!(
                "give {}, as there are {} columns: {}",
                spelling.options(options),
                columns.len(),
                listing(columns)
            ),
            Self::LacksColumn {
                role,
                name,
                columns,
            } => {
                let role = role.map_or(String::new(), |role| format!("the {role} "));
                format!(
                    "it has no column for {role}'{name}'; its columns are {}",
                    listing(columns)
                )
            }
            Self::NotACoordinate {
                text,
                column,
                wanted,
            } => format!("'{text}' is not {wanted}, as '{column}' needs"),
            Self::AmbiguousDate(text) => format!(
                "'{text}' could have its day or its month first: give {} or {}",
                dates("dmy"),
                dates("mdy")
            ),
            Self::TimeParts => format!("{} takes a date and then a time of day; a year and then a month, day, hour, minute and second, as far as they go; or a year and then its day, week or quarter", spelling.option(option!(Dialect.time))),
Self::LooksWide { ends: [first, last], cause } => {
let cause = cause.as_ref().map_or(String::new(), |cause| format!("; otherwise, {}", cause.sentence(spelling)));
format!("its columns '{first}' to '{last}' look like one series: give {} to read them so{cause}", spelling.option(option!(Dialect.wide)))
}
Self::NotWide { columns } => format!("{} needs columns that are named by years, months or dates; the columns are {}", spelling.option(option!(Dialect.wide)), listing(columns)),
Self::WideAndTime => format!("give only one of {}", spelling.options(&[option!(Dialect.wide), option!(Dialect.time)])),
Self::MonthsOutOfOrder => "its months run across the end of a year, so it is unclear which of them the row's year is for: name the columns by dates".into(),
Self::Raster(cause) | Self::Folder(cause) => cause.clone(),
        }
    }
}

display_neutrally!(Error);

impl std::error::Error for Error {}

impl Message for Limit {
    fn sentence(&self, _: &dyn Spelling) -> String {
        match self {
            Self::Columns(most) => format!("it has more columns than the limit of {most}"),
            Self::Inputs(most) => format!("there are more inputs than the limit of {most}"),
            Self::Rows(most) => format!("it has more rows than the limit of {most}"),
            Self::Cells(most) => format!("it has more cells than the limit of {most}"),
            Self::RowGroup(most) => {
                format!("a row group expands beyond the limit of {most} bytes: write smaller ones")
            }
            Self::Line { line, bytes } => format!(
                "line {line} is longer than the limit of {bytes} bytes, or opens a quote that never closes"
            ),
            Self::File(most) => {
                format!("it is larger than the limit of {most} bytes for its format")
            }
            Self::SharedText(most) => {
                format!("its text and styles expand beyond the limit of {most} bytes")
            }
            Self::Values(limit) => {
                format!("it holds more than the limit of {limit} numbers: save a part of it")
            }
            Self::Raster => "a GeoTIFF holds at most 65,535 bands and 4 GB: ask for less".into(),
        }
    }
}

/// It follows the cell's text.
impl Message for CellFault {
    fn sentence(&self, spelling: &dyn Spelling) -> String {
        let decimal = option!(Dialect.decimal);
        match self {
            Self::NotANumber => "is not a number".into(),
            Self::NotFinite => "is not finite".into(),
            Self::AmbiguousDecimal { point, comma } => format!(
                "could be {point} or {comma}: give {} or {}",
                spelling.setting(decimal, "point"),
                spelling.setting(decimal, "comma")
            ),
            Self::OtherDecimal => format!(
                "has a decimal mark unlike the table's other numbers: mend it, or give {}",
                spelling.option(decimal)
            ),
            Self::NegativeError => "is negative, which no error can be".into(),
            Self::OtherUnit(sign) => format!("has another unit than the '{sign}' above it"),
            Self::PartlyShares(sign) => {
                format!("is unlike the cells above it: either all or none must have '{sign}'")
            }
            Self::NotATimePart(wanted) => format!("is not {wanted}"),
            Self::NotADate => "is not a date".into(),
            Self::NotAPeriod(periods) => format!("is not a year and a {}", periods.noun()),
            Self::OtherDateOrder => {
                "has its day and month in another order than earlier dates".into()
            }
            Self::ImpossibleOffset => "has an offset from UTC that no time zone has".into(),
            Self::ThirdClass([zero, one]) => format!(
                "is not a number, and would be a third class beside '{zero:.60}' and '{one:.60}'"
            ),
            Self::UnknownLevel(levels) => {
                let (listed, others) = levels.split_at(levels.len().min(LISTED_LEVELS));
                let more = if others.is_empty() { "" } else { ", …" };
                format!(
                    "is a category that training never saw; it had {}{more}",
                    quoted(listed, 60)
                )
            }
            Self::TooManyLevels(most) => {
                format!("is not a number, and a category has at most {most} levels")
            }
        }
    }
}

impl Message for DateFault {
    fn sentence(&self, spelling: &dyn Spelling) -> String {
        let dates = |value: &str| spelling.setting(option!(Dialect.dates), value);
        match self {
            Self::DayOrMonth {
                example,
                may_be_year_first,
            } => {
                let mut advice = format!("give {} or {}", dates("dmy"), dates("mdy"));
                if *may_be_year_first {
                    advice += &format!(", or {} if the year is first", dates("ymd"));
                }
                format!("dates such as '{example}' could have the day or the month first: {advice}")
            }
            Self::YearFirstOrLast { example, other } => format!(
                "dates such as '{example}' could have the year first or last: give {} or {}",
                dates("ymd"),
                dates(DateOrder::CHOICES[*other as usize].name)
            ),
            Self::NoYear { example } => format!(
                "dates such as '{example}' seem to have no year: add it, or give {} if the digits are the year",
                dates("months")
            ),
            Self::NotAPeriod { code, periods } => {
                format!("{code} is not a year and a {}", periods.noun())
            }
        }
    }
}
