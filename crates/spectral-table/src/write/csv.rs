//! CSV whose numbers read back exactly, and whose text stays text.

use std::io::{BufWriter, Result, Write};

use crate::text::as_written;
use crate::time::{Detail, Times};

const BUFFER_BYTES: usize = 1 << 16;
/// Whole numbers below this are written in full.
const LARGEST_WHOLE: f64 = 1e15;

/// Writes CSV cell by cell, so that a table need never be held whole. Every method fails only as its target does.
///
/// ```
/// let mut bytes = Vec::new();
/// let mut csv = spectral_table::CsvWriter::new(&mut bytes);
/// csv.text("=a,b")?.coordinate(3.0)?.number(3.0)?.end_row()?;
/// csv.finish()?;
/// assert_eq!(bytes, b"\"'=a,b\",3,3.0\n");
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct CsvWriter<'a> {
    out: BufWriter<&'a mut dyn Write>,
    rules: csv_core::Writer,
    /// What comes before the next cell.
    separator: &'static str,
}

#[allow(clippy::missing_errors_doc, reason = "the type says it for all")]
impl<'a> CsvWriter<'a> {
    /// It does its own buffering.
    pub fn new(out: &'a mut dyn Write) -> Self {
        Self {
            out: BufWriter::with_capacity(BUFFER_BYTES, out),
            rules: csv_core::Writer::new(),
            separator: "",
        }
    }

    fn cell(&mut self, content: std::fmt::Arguments) -> Result<&mut Self> {
        self.out
            .write_all(std::mem::replace(&mut self.separator, ",").as_bytes())?;
        self.out.write_fmt(content)?;
        Ok(self)
    }

    /// Text, [as it is written](as_written). It is quoted where it must be, or could be taken for a comment.
    pub fn text(&mut self, text: &str) -> Result<&mut Self> {
        let text = as_written(text);
        if text.is_empty()
            || text.starts_with(['#', '%', '/'])
            || self.rules.should_quote(text.as_bytes())
        {
            self.cell(format_args!("\"{}\"", text.replace('"', "\"\"")))
        } else {
            self.cell(format_args!("{text}"))
        }
    }

    /// A number in its shortest exact form, which always shows that it is a float.
    pub fn number(&mut self, value: f64) -> Result<&mut Self> {
        self.cell(format_args!("{value:?}"))
    }

    /// The same, but a whole number has no fraction.
    pub fn coordinate(&mut self, value: f64) -> Result<&mut Self> {
        if value.fract() == 0.0 && value.abs() < LARGEST_WHOLE {
            self.cell(format_args!("{value}"))
        } else {
            self.number(value)
        }
    }

    /// A time, as its column [spells](Times::spell) it.
    pub fn time(
        &mut self,
        times: &Times,
        days: f64,
        detail: Detail,
        offset: Option<i32>,
    ) -> Result<&mut Self> {
        self.cell(format_args!("{}", times.spell(days, detail, offset)))
    }

    /// Ends the row.
    pub fn end_row(&mut self) -> Result<()> {
        self.separator = "";
        self.out.write_all(b"\n")
    }

    /// Writes what is left in its buffer.
    pub fn finish(mut self) -> Result<()> {
        self.out.flush()
    }
}

impl std::fmt::Debug for CsvWriter<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("CsvWriter").finish_non_exhaustive()
    }
}
