//! What the user may say of a table.

use encoding_rs::Encoding;
use spectral_options::{Reader, choices, options};

choices! {
    /// What separates cells.
    pub enum Delimiter {
        /// Tabs
        Tab = "tab",
        /// Semicolons
        Semicolon = "semicolon",
        /// Commas
        Comma = "comma",
        /// Vertical bars
        Pipe = "pipe",
        /// A single column
        None = "none",
        /// Runs of spaces
        Space = "space",
    }
}

choices! {
    /// The mark between the whole part of a number and its fraction.
    pub enum Decimal {
        /// 1,234.5
        Point = "point",
        /// 1.234,5
        Comma = "comma",
    }
}

choices! {
    /// How a table's dates are written.
    pub enum DateOrder {
        /// Day, month, year
        Dmy = "dmy",
        /// Month, day, year
        Mdy = "mdy",
        /// Year, month, day, even where the year has two digits
        Ymd = "ymd",
        /// Six digits are a year and a month
        Months = "months",
        /// Six digits are a year and an ISO week
        Weeks = "weeks",
        /// Runs of digits are plain numbers
        None = "none",
    }
}

choices! {
    /// The clock by which times are counted.
    pub enum Clock {
        /// Cycles follow UTC, and times are written with a Z
        Utc = "utc",
        /// Cycles follow the clock as written, and times are written with their offset
        Local = "local",
    }
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("try utf-8, utf-16le, windows-1252 or shift_jis")
}

fn distance(text: &str) -> Result<f64, &'static str> {
    let value = text
        .trim()
        .parse()
        .ok()
        .filter(|value: &f64| value.is_normal() && *value > 0.0);
    value.ok_or("it must be a positive number")
}

fn condition(text: &str) -> Result<String, &'static str> {
    text.contains('=')
        .then(|| text.into())
        .ok_or("write COL=VALUE, such as station=Oslo")
}

options! {
    /// What settles all that a table leaves open. The default says nothing.
    pub struct Dialect under "Reading tables (found from the file unless given)" {
        /// Use only the rows with this value; several values of one column are alternatives
        r#where: Vec<String> => Reader::new("COL=VALUE", condition),
        /// Join these into the last input, `time`: a date and a time of day; a year, month, day, hour and so on; or a year and its day
        time: Vec<String> => Reader::text("COL[,COL…]"),
        /// The columns that are named by years, months or dates hold the values, and the others are labels
        wide: bool => Reader::switch(),
        /// The file is a grid of values with no header (text, .npy or a one-band TIFF), whose inputs are x1 across and x2 down
        matrix: bool => Reader::switch(),
        /// The distance between a matrix's cells: one for both ways, or across and then down [default: 1]
        spacing: Vec<f64> => Reader::new("D[,D]", distance).split_at_commas(),
        /// One more spelling of a missing value; `none` keeps far-off codes such as -999 as data
        missing: Vec<String> => Reader::text("TEXT").maybe_negative(),
        /// The sheet of a workbook, by name or by position from 1
        sheet: Option<String> => Reader::text("NAME"),
        /// What separates cells
        delimiter: Option<Delimiter> => Reader::one_of("DELIMITER", Delimiter::CHOICES.to_vec()),
        /// The decimal mark
        decimal: Option<Decimal> => Reader::one_of("DECIMAL", Decimal::CHOICES.to_vec()),
        /// How to read dates such as 03/04/20 and 201501
        dates: Option<DateOrder> => Reader::one_of("DATES", DateOrder::CHOICES.to_vec()),
        /// Which time cycles follow [default: UTC, but written with no Z, which other programs take for local time]
        clock: Option<Clock> => Reader::one_of("CLOCK", Clock::CHOICES.to_vec()),
        /// The text encoding, such as windows-1252
        encoding: Option<&'static Encoding> => Reader::new("NAME", encoding),
    }
}

options! {
    /// Which column is what. A text of a list may name several columns, with commas between them.
    pub struct Roles {
        /// The input columns, by name or by position from 1; a table with two columns of values needs neither x nor y
        x: Vec<String> => Reader::text("COL[,COL…]"),
        /// The column of values: numbers, limits such as `<0.5`, or two labels such as yes and no; several are outputs of one model
        y: Option<String> => Reader::text("COL[,COL…]"),
        /// A column of known errors for each of those, as standard deviations; they add to the learned noise
        sigma: Option<String> => Reader::text("COL[,COL…]"),
        /// In a long table, the column that says which of several outputs each row holds
        outputs: Option<String> => Reader::text("COL"),
        /// Take each group of rows that agree in these columns by itself
        by: Vec<String> => Reader::text("COL[,COL…]"),
        /// Each value of this column is one record of the same process, such as a patient or a day; they are fitted together
        records: Option<String> => Reader::text("COL"),
        /// Columns with an effect of their own, which the auto model may curve; one of text is a category
        covariates: Vec<String> => Reader::text("COL[,COL…]"),
        /// A column that multiplies the expected count, such as a population
        exposure: Option<String> => Reader::text("COL"),
        /// Inputs or covariates to take by their logarithm, or `none`; otherwise inputs that span decades may be
        log_x: Vec<String> => Reader::text("COL[,COL…]").if_empty("none"),
    }
}

impl Roles {
    /// The inputs and the values, and no other columns.
    pub fn new(x: &str, y: &str) -> Self {
        Self {
            x: vec![x.into()],
            y: Some(y.into()),
            ..Self::default()
        }
    }

    /// The columns that [`log_x`](Self::log_x) names.
    pub fn logarithms(&self) -> &[String] {
        if self.log_x == ["none"] {
            &[]
        } else {
            &self.log_x
        }
    }
}
