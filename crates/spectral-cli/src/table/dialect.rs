//! The flags that settle what a table leaves open.

use encoding_rs::Encoding;

use super::number::Decimal;
use super::splitter::Delimiter;
use crate::time::DateOrder;

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("try utf-8, utf-16le, windows-1252 or shift_jis")
}

fn condition(text: &str) -> Result<String, &'static str> {
    text.contains('=')
        .then(|| text.into())
        .ok_or("write COL=VALUE, such as station=Oslo")
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Clock {
    /// Cycles follow UTC, and times are written with a Z
    Utc,
    /// Cycles follow the clock as written, and times are written with their offset
    Local,
}

// A doc comment here would replace the help of each command that has these flags.
#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading tables (found from the file unless given)")]
pub struct Dialect {
    /// Use only the rows with this value; several values of one column are alternatives
    #[arg(long = "where", value_name = "COL=VALUE", value_parser = condition)]
    pub(super) conditions: Vec<String>,
    /// One more spelling of a missing value; `none` keeps far-off codes such as -999 as data
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub(super) missing: Vec<String>,
    /// The sheet of a workbook, by name or by position from 1
    #[arg(long, value_name = "NAME")]
    pub(super) sheet: Option<String>,
    /// What separates cells
    #[arg(long)]
    pub(super) delimiter: Option<Delimiter>,
    /// The decimal mark
    #[arg(long)]
    pub(super) decimal: Option<Decimal>,
    /// How to read dates such as 03/04/20 and 201501
    #[arg(long)]
    pub(crate) dates: Option<DateOrder>,
    /// Which time cycles follow [default: UTC, but written with no Z, which other programs take for local time]
    #[arg(long)]
    pub(crate) clock: Option<Clock>,
    /// The text encoding, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub(super) encoding: Option<&'static Encoding>,
}
