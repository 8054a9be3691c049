//! What was guessed about a table, and what became of the lines that were not used.

use spectral_options::{Message, Name, Spelling, display_neutrally, option};

use crate::options::{Dialect, Roles};
use crate::place::{Place, counted};
use crate::text::group_name;
use crate::time::Periods;

/// A warning lists at most this many columns or groups.
const LISTED: usize = 20;

/// Something to know about how a table was read. Columns count from 1.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Warning {
    /// The text is not UTF-8, and was guessed to be in this encoding.
    GuessedEncoding(&'static str),
    /// This sheet was read, of several.
    GuessedSheet { name: String, sheets: Vec<String> },
    /// These columns were taken as the inputs and the values, as the `options` did not say.
    GuessedColumns {
        x: Vec<String>,
        y: String,
        options: Vec<Name>,
    },
    /// No column has the name that an earlier table's had, so this one stands for it.
    ColumnByOrder { name: String, column: usize },
    /// An earlier table had known errors, and this one has none.
    NoErrors,
    /// So many lines of text above the table were passed over.
    TextAbove(usize),
    /// So many lines had one fate.
    Lines {
        count: usize,
        first: Place,
        fate: Fate,
    },
    /// Runs of digits, such as this one, were read as dates.
    CompactDates(String),
    /// Numbers of six digits were read as months or weeks.
    GuessedPeriods { example: f64, periods: Periods },
    /// A column looks like months or weeks, but this `code` is none, so it holds plain numbers.
    NotPeriods {
        column: String,
        periods: Periods,
        code: f64,
    },
    /// Years have two digits, so their century is a guess, and perhaps their place in the date too.
    ShortYears { may_be_first: bool },
    /// One such `text` was read as this `date`.
    ShortYear { text: String, date: String },
    /// The offset from UTC changes, and no clock was chosen.
    OffsetChanges,
    /// A column's numbers have this sign of hundredths or thousandths, and were not divided.
    Shares { column: String, sign: String },
    /// A column's numbers have a letter, which was read as a hemisphere, as in this `example`.
    Angles { column: String, example: String },
    /// A covariate was taken as a category, though its levels look like numbers with some text.
    NumbersAsLevels {
        column: String,
        example: String,
        levels: usize,
    },
    /// A column's time zone has this name, which is unknown, so its times are in UTC.
    UnknownZone(String),
    /// These columns of a wide table hold numbers, but are named by no period.
    NoPeriods(Vec<String>),
    /// Inputs repeat with other labels in these columns, so the table may hold several series.
    Pooled(Vec<String>),
    /// The groups with these `keys` in the columns `by` have only missing values.
    EmptyGroups {
        by: Vec<String>,
        keys: Vec<Vec<String>>,
    },
}

/// What became of some lines.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Fate {
    /// They start like comments, but were read as rows with a label.
    Labelled,
    /// They are rows that were commented out.
    CommentedOut,
    /// They repeat the header.
    RepeatedHeader,
    /// They are part of a quoted cell.
    Quoted,
    /// They are text below the table.
    TextBelow,
    /// They are totals or text below the table.
    TotalsBelow,
    /// They do not meet the conditions.
    LeftOut,
    /// They have a missing value.
    Missing,
    /// They have a code that stands for one.
    MissingCode {
        /// The name of its column.
        column: String,
        /// The codes.
        codes: Vec<f64>,
    },
    /// Their values were used without these flags after them.
    Flagged(Vec<String>),
}

fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    let more = if items.len() > LISTED { "; …" } else { "" };
    items.take(LISTED).collect::<Vec<_>>().join("; ") + more
}

impl Fate {
    fn sentence(&self, count: usize, first: Place, spelling: &dyn Spelling) -> String {
        let told = |noun: &str, fate: &str| {
            format!("{} {fate}, the first on {first}", counted(count, noun))
        };
        match self {
            Self::Labelled => told(
                "line",
                "that starts like a comment read as a row with a label",
            ),
            Self::CommentedOut => told("row", "commented out"),
            Self::RepeatedHeader => told("repeated header", "passed over"),
            Self::Quoted => {
                told("line", "taken as part of a quoted cell")
                    + "; if they are rows, a quote above them is astray"
            }
            Self::TextBelow => told("line", "of text below the table passed over"),
            Self::TotalsBelow => told("line", "of totals or text below the table passed over"),
            Self::LeftOut => told(
                "row",
                &format!("left out by {}", spelling.option(option!(Dialect.r#where))),
            ),
            Self::Missing => told("row", "with a missing value skipped"),
            Self::MissingCode { column, codes } => {
                let code = |code: &f64| {
                    if code.abs() < 1e10 {
                        format!("{code}")
                    } else {
                        format!("{code:e}")
                    }
                };
                let codes = codes.iter().map(code).collect::<Vec<_>>().join(" or ");
                let skipped = told(
                    "row",
                    &format!("with {codes} in '{column}' skipped as missing"),
                );
                format!(
                    "{skipped}; {} keeps such values",
                    spelling.setting(option!(Dialect.missing), "none")
                )
            }
            Self::Flagged(flags) => told(
                "value",
                &format!("used without the flag after it ('{}')", flags.join("', '")),
            ),
        }
    }
}

impl Message for Warning {
    fn sentence(&self, spelling: &dyn Spelling) -> String {
        let dates = |value: &str| spelling.setting(option!(Dialect.dates), value);
        let clock = |value: &str| spelling.setting(option!(Dialect.clock), value);
        let short_years = "two-digit years were read as 1969 to 2068";
        match self {
            Self::GuessedEncoding(name) => format!("the text is not UTF-8, and was guessed to be {name}; give {} if names look wrong", spelling.option(option!(Dialect.encoding))),
            Self::GuessedSheet { name, sheets } => format!("the sheet '{name}' was read; give {} for another of '{}'", spelling.option(option!(Dialect.sheet)), sheets.join("', '")),
            Self::GuessedColumns { x, y, options } => format!("x is {} and y is {y}; give {} if that is wrong", x.join(", "), spelling.options(options)),
            Self::ColumnByOrder { name, column } => format!("no column is named '{name}', so column {column} stands for it"),
            Self::NoErrors => "the model was fitted with known errors, but this table has none, so they are taken as zero".into(),
            Self::TextAbove(count) => format!("{} of text above the table passed over", counted(*count, "line")),
            Self::Lines { count, first, fate } => fate.sentence(*count, *first, spelling),
            Self::CompactDates(example) => format!("numbers such as {example} were read as dates; {} keeps them as numbers", dates("none")),
            Self::GuessedPeriods { example, periods } => format!("numbers such as {example} were read as a year and a {}; {} keeps them as numbers", periods.noun(), dates("none")),
            Self::NotPeriods { column, periods, code } => format!("column '{column}' looks like {}s, but the ISO calendar has no {code}, so it was read as plain numbers", periods.noun()),
            Self::ShortYears { may_be_first: false } => short_years.into(),
            Self::ShortYears { may_be_first: true } => format!("{short_years}, and as coming last; give {} if they come first", dates("ymd")),
            Self::ShortYear { text, date } => format!("'{text}' was read as {date}"),
            Self::Shares { column, sign } => format!("the '{sign}' in '{column}' was dropped, so 5{sign} is read as 5"),
            Self::Angles { column, example } => format!("'{column}' was read as degrees, so '{example}' is negative"),
            Self::NumbersAsLevels { column, example, levels } => format!("'{column}' was taken as a category of {levels} levels, as '{example:.60}' is no plain number; remove the text for an effect of its size"),
            Self::UnknownZone(name) => format!("the time zone '{name}' is unknown, so its times were read in UTC"),
            Self::NoPeriods(columns) => format!("the values leave out what is named by no year, month or date: {}", listed(columns.iter().cloned())),
            Self::Pooled(columns) => format!("the inputs repeat with different '{}', so several series may be pooled as one; {} fits each by itself, and {} fits them as records of one process", columns.join("', '"), spelling.setting(option!(Roles.by), &columns.join(",")), spelling.option(option!(Roles.records))),
            Self::EmptyGroups { by, keys } => format!("{} left out for having only missing values: {}", counted(keys.len(), "group"), listed(keys.iter().map(|key| group_name(by, key)))),
            Self::OffsetChanges => format!("the offset from UTC changes, and cycles were taken to follow UTC: give {} if they follow the local clock, or {}", clock("local"), clock("utc")),
        }
    }
}

display_neutrally!(Warning);
