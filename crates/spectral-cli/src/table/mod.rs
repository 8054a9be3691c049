//! Tables as people save them. The first lines settle the layout, and the rest stream through.

mod cells;
mod layout;
mod number;
mod records;
mod select;
pub(crate) mod time;

use std::io::Read;
use std::path::Path;

use encoding_rs::Encoding;
use spectral_auto::MAX_ROWS;
use spectral_auto::{Column, Columns, Data};

use self::cells::{Dates, Numbers};
use self::layout::{Delimiter, Layout, Splitter};
use self::records::{Records, is_comment};
use self::select::Chosen;
pub use self::select::Selection;
use crate::error::{Failure, Result};

/// The records, and the bytes of them, that settle the layout.
const SAMPLE: (usize, usize) = (1000, 1 << 21);
const MAX_INPUTS: usize = 64;

fn encoding(label: &str) -> std::result::Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("try utf-8, utf-16le, windows-1252 or shift_jis")
}

// The flags that settle what a table leaves open.
#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading tables (found from the file unless given)")]
pub struct Dialect {
    /// What separates cells
    #[arg(long)]
    delimiter: Option<Delimiter>,
    /// The decimal mark
    #[arg(long)]
    decimal: Option<number::Decimal>,
    /// The order in dates such as 03/04/2020
    #[arg(long)]
    pub(crate) dates: Option<time::DateOrder>,
    /// The text encoding, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

/// The chosen columns of a table.
#[derive(Debug, Default)]
pub struct Table {
    pub columns: Columns,
    /// One point after another.
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub sigma: Vec<f64>,
    /// The line of each row.
    pub lines: Vec<u32>,
    pub warnings: Vec<String>,
}

struct Reader {
    layout: Layout,
    chosen: Chosen,
    splitter: Splitter,
    numbers: Numbers,
    /// For each input, its dates if it has them.
    dates: Vec<Option<Dates>>,
    table: Table,
    /// How many rows had a missing value, and the line of the first.
    skipped: (usize, usize),
}

impl Reader {
    fn new(layout: Layout, dialect: &Dialect, selection: &Selection) -> Result<Self> {
        let mut table = Table::default();
        let chosen = layout.choose(selection, &mut table.warnings)?;
        if chosen.x.len() > MAX_INPUTS {
            return Err(Failure::Usage(format!(
                "there are more inputs than the limit of {MAX_INPUTS}"
            )));
        }
        let cells = |column: usize| layout.cells(column);
        let numbers = Numbers::new(
            dialect.decimal,
            layout.delimiter,
            chosen.all().flat_map(cells),
        );
        let numbers = numbers.or(Numbers::new(
            None,
            layout.delimiter,
            (0..layout.width).flat_map(cells),
        ));
        let mut dates = Vec::new();
        for (axis, &column) in chosen.x.iter().enumerate() {
            let (sample, fallback): (Vec<&str>, _) = (
                cells(column).collect(),
                if chosen.x.len() == 1 {
                    "x".into()
                } else {
                    format!("x{}", axis + 1)
                },
            );
            table.columns.x.push(Column::new(
                layout.name(column).map_or(fallback, Into::into),
                None,
            ));
            dates.push(match selection {
                Selection::Rows(model) | Selection::Points(model) => model.x[axis]
                    .epoch
                    .map(|epoch| Dates::new(dialect.dates, Some(epoch))),
                Selection::Flags { .. } => {
                    cells::are_dates(&sample).then(|| Dates::new(dialect.dates, None))
                }
            });
            if dates[axis].is_some() && sample.first().is_some_and(|cell| cells::is_compact(cell)) {
                table
                    .warnings
                    .push(format!("numbers such as {} were read as dates", sample[0]));
            }
        }
        table.columns.y = chosen
            .y
            .and_then(|column| layout.name(column))
            .unwrap_or("y")
            .into();
        table.columns.sigma = chosen
            .sigma
            .map(|column| layout.name(column).unwrap_or("sigma").into());
        table.warnings.extend((layout.passed_over > 0).then(|| {
            format!(
                "{} of text above the table passed over",
                counted(layout.passed_over, "line")
            )
        }));
        Ok(Self {
            splitter: Splitter::new(layout.delimiter),
            layout,
            chosen,
            numbers,
            dates,
            table,
            skipped: (0, 0),
        })
    }

    fn row(&mut self, line: usize, record: &str) -> Result<()> {
        if is_comment(record) {
            return Ok(());
        }
        self.splitter.split(record);
        let splitter = &self.splitter;
        let layout = &self.layout;
        let table = &mut self.table;
        if splitter.filled() == 0 {
            return Ok(());
        }
        // Between spaces, a short row does not say which of its cells is absent.
        if splitter.filled() > layout.full_width
            || (layout.delimiter == Delimiter::Space
                && splitter.count() < layout.width
                && layout.width > 2)
        {
            return Err(Failure::Data(format!(
                "line {line} has {}, but the table has {}",
                counted(splitter.filled(), "cell"),
                counted(layout.width, "column")
            )));
        }
        let missing = self
            .chosen
            .all()
            .any(|column| number::is_missing(splitter.cell(column)));
        for (place, column) in self
            .chosen
            .all()
            .enumerate()
            .filter(|(_, column)| !missing || !number::is_missing(splitter.cell(*column)))
        {
            let cell = splitter.cell(column);
            let is_sigma = Some(column) == self.chosen.sigma;
            let reading = match self.dates.get_mut(place) {
                Some(Some(dates)) => dates.read(
                    cell,
                    if missing {
                        usize::MAX
                    } else {
                        table.lines.len()
                    },
                ),
                _ => self.numbers.read(cell).and_then(|value| {
                    if is_sigma && value < 0.0 {
                        Err("is negative, which no error can be".into())
                    } else {
                        Ok(value)
                    }
                }),
            };
            let name = || {
                layout
                    .name(column)
                    .map_or(String::new(), |name| format!(" ('{name}')"))
            };
            let value = reading.map_err(|why| {
                Failure::Data(format!(
                    "line {line}, column {}{}: '{cell:.60}' {why}",
                    column + 1,
                    name()
                ))
            })?;
            if !missing {
                if place < self.dates.len() {
                    &mut table.x
                } else if is_sigma {
                    &mut table.sigma
                } else {
                    &mut table.y
                }
                .push(value);
            }
        }
        match missing {
            true => {
                self.skipped = (
                    self.skipped.0 + 1,
                    if self.skipped.0 == 0 {
                        line
                    } else {
                        self.skipped.1
                    },
                )
            }
            false if table.lines.len() == MAX_ROWS => {
                return Err(Failure::Data(format!(
                    "it has more rows than the limit of {MAX_ROWS}"
                )));
            }
            false => table.lines.push(line as u32),
        }
        Ok(())
    }

    fn finish(self) -> Result<Table> {
        let mut table = self.table;
        let dim = self.dates.len();
        for (axis, dates) in self
            .dates
            .iter()
            .enumerate()
            .filter_map(|(axis, dates)| Some((axis, dates.as_ref()?)))
        {
            let corrections = dates.corrections().map_err(|why| {
                Failure::Data(format!("column '{}': {why}", table.columns.x[axis].name))
            })?;
            corrections
                .iter()
                .filter(|(row, _)| *row != usize::MAX)
                .for_each(|&(row, days)| table.x[row * dim + axis] = days);
            table.columns.x[axis].epoch = dates.epoch;
            if dates.short_years {
                table
                    .warnings
                    .push("two-digit years were read as 1969 to 2068".into());
            }
        }
        if table.lines.is_empty() {
            return Err(Failure::Data("every row has a missing value".into()));
        }
        let (count, first) = self.skipped;
        table.warnings.extend((count > 0).then(|| {
            format!(
                "{} with a missing value skipped, the first on line {first}",
                counted(count, "row")
            )
        }));
        Ok(table)
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Table {
    pub fn read(source: impl Read, dialect: &Dialect, selection: &Selection) -> Result<Self> {
        let mut records = Records::new(source, dialect.encoding)?;
        let mut sample = Vec::new();
        let mut size = (0, 0);
        while size.0 < SAMPLE.0
            && size.1 < SAMPLE.1
            && let Some((line, record)) = records.next()?
        {
            size = (
                size.0 + usize::from(!is_comment(&record) && !record.trim().is_empty()),
                size.1 + record.len() + 1,
            );
            sample.push((line, record.into_owned()));
        }
        let needed = match selection {
            Selection::Flags { .. } => 2,
            Selection::Rows(columns) => columns.x.len() + 1,
            Selection::Points(columns) => columns.x.len(),
        };
        let mut reader = Reader::new(
            Layout::find(&sample, dialect.delimiter, needed)?,
            dialect,
            selection,
        )?;
        sample[reader.layout.first..]
            .iter()
            .try_for_each(|(line, record)| reader.row(*line, record))?;
        while let Some((line, record)) = records.next()? {
            reader.row(line, &record)?;
        }
        reader.finish()
    }

    /// Reads a file, or standard input for `-`.
    pub fn open(path: &Path, dialect: &Dialect, selection: &Selection) -> Result<Self> {
        let read = || {
            if path == Path::new("-") {
                Self::read(std::io::stdin().lock(), dialect, selection)
            } else {
                Self::read(std::fs::File::open(path)?, dialect, selection)
            }
        };
        read().map_err(|failure| failure.in_file(path))
    }

    pub fn into_data(self) -> Result<Data> {
        let data = Data::from_vecs(self.x, self.columns.x.len(), self.y)?;
        Ok(if self.columns.sigma.is_some() {
            data.with_sigma(self.sigma)?
        } else {
            data
        })
    }
}
