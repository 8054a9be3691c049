//! Excel workbooks. Cells stream from the sheet, so that one in a far corner costs no memory.

use std::borrow::Cow;
use std::io::{Cursor, Read};

use calamine::{Cell, DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::binary::{decode, shortened, whole};
use super::limits::check_expansion;
use super::sheet::{Merged, Survey};
use super::source::{Consumer, Source};
use crate::error::{Error, Limit, Result};
use crate::read::markup::record;
use crate::read::records::{Record, Records};
use crate::read::splitter::MAX_COLUMNS;
use crate::table::Table;
use crate::warning::Warning;

const FORMAT: &str = "an Excel spreadsheet (.xlsx)";
/// Every part but the sheets is held in memory, at a few times its size. So those may have this many bytes in all.
const MAX_HELD_BYTES: u64 = 128 << 20;

/// A message lists at most this many sheets.
const LISTED_SHEETS: usize = 40;

/// Unpacks every part once, since the sizes that an archive states may be false.
fn check_size(bytes: &[u8]) -> Result<()> {
    let mut archive = decode(FORMAT, || zip::ZipArchive::new(Cursor::new(bytes)))?;
    let mut buffer = vec![0; 1 << 16];
    let mut unpacked = 0;
    let mut held = 0;
    for index in 0..archive.len() {
        let mut part = decode(FORMAT, || archive.by_index(index))?;
        let is_sheet = part.name_raw().starts_with(b"xl/worksheets/");
        let is_markup = part.name_raw().ends_with(b".xml");
        while let count @ 1.. = decode(FORMAT, || part.read(&mut buffer))? as u64 {
            unpacked += count;
            held += if is_markup && !is_sheet { count } else { 0 };
            check_expansion(bytes.len() as u64, unpacked)?;
            if held > MAX_HELD_BYTES {
                return Err(Error::TooLarge(Limit::SharedText(MAX_HELD_BYTES)));
            }
        }
    }
    Ok(())
}

/// A cell, where it lies.
struct Placed {
    row: u32,
    column: usize,
    text: String,
}

struct Rows<F> {
    next_cell: F,
    has_ended: bool,
    /// The first cell of the next row.
    ahead: Option<Placed>,
    /// The most cells in a row so far. Shorter rows are filled up, as a sheet leaves its empty cells out.
    width: usize,
    merged: Merged,
}

impl<F: FnMut() -> std::result::Result<Option<Placed>, XlsxError>> Records for Rows<F> {
    fn next(&mut self) -> Result<Option<Record<Cow<'_, str>>>> {
        if self.has_ended {
            return Ok(None);
        }
        let mut cells = vec![String::new(); self.width];
        let mut number = None;
        while let Some(Placed { row, column, text }) = match self.ahead.take() {
            None => decode(FORMAT, &mut self.next_cell)?,
            ahead => ahead,
        } {
            if text.is_empty() {
                continue;
            }
            if *number.get_or_insert(row) != row {
                self.ahead = Some(Placed { row, column, text });
                break;
            }
            if column >= MAX_COLUMNS {
                return Err(Error::TooLarge(Limit::Columns(MAX_COLUMNS)));
            }
            cells.resize(cells.len().max(column + 1), String::new());
            cells[column] = text;
        }
        self.width = cells.len();
        number
            .into_iter()
            .for_each(|row| self.merged.fill(row, &mut cells));
        self.has_ended = self.ahead.is_none();
        Ok(number.map(|row| Record {
            line: row as usize + 1,
            text: record(cells).into(),
        }))
    }
}

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

struct Sheet {
    name: String,
    survey: Survey,
    /// The warning, if it is a guess among several.
    guess: Option<Warning>,
}

fn survey(workbook: &mut Workbook, name: &str) -> Result<Survey> {
    let mut survey = Survey::default();
    survey.is_1904 = workbook.has_1904_epoch();
    decode(FORMAT, || {
        let mut cells = workbook.worksheet_cells_reader(name)?;
        while let Some(cell) = cells.next_cell()? {
            survey.add(cell.get_position().1, cell.get_value());
        }
        Ok::<_, XlsxError>(survey)
    })
}

/// The sheet that is wanted, or else the first that is visible and not empty.
fn choose_sheet(workbook: &mut Workbook, wanted: Option<&str>) -> Result<Sheet> {
    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    let listing = sheets
        .iter()
        .take(LISTED_SHEETS)
        .map(|sheet| shortened(&sheet.name))
        .collect();
    if let Some(wanted) = wanted {
        let by_name = sheets
            .iter()
            .find(|sheet| sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase());
        let by_position = || sheets.get(wanted.trim().parse::<usize>().ok()?.checked_sub(1)?);
        let unknown = Error::UnknownSheet {
            name: wanted.into(),
            sheets: listing,
        };
        let name = by_name.or_else(by_position).ok_or(unknown)?.name.clone();
        return Ok(Sheet {
            survey: survey(workbook, &name)?,
            name,
            guess: None,
        });
    }
    for sheet in sheets
        .iter()
        .filter(|sheet| sheet.visible == SheetVisible::Visible)
    {
        let survey = survey(workbook, &sheet.name)?;
        if survey.has_values {
            let name = sheet.name.clone();
            let guess = Warning::GuessedSheet {
                name: name.clone(),
                sheets: listing,
            };
            return Ok(Sheet {
                name,
                survey,
                guess: (sheets.len() > 1).then_some(guess),
            });
        }
    }
    Err(Error::NoSheet)
}

pub(super) fn read(source: &mut dyn Read, sheet: Option<&str>, consume: Consumer) -> Result<Table> {
    let bytes = whole(source)?;
    check_size(&bytes)?;
    let mut workbook = decode(FORMAT, || Xlsx::new(Cursor::new(&bytes[..])))?;
    let Sheet {
        name,
        survey,
        guess,
    } = choose_sheet(&mut workbook, sheet)?;
    let merged = Merged::new(&decode(FORMAT, || {
        workbook.merge_cells_by_sheet_name(&name)
    })?);
    let mut cells = decode(FORMAT, || workbook.worksheet_cells_reader(&name))?;
    let placed = |cell: Cell<DataRef>| {
        let (row, column) = cell.get_position();
        Placed {
            row,
            column: column as usize,
            text: survey.text(column, cell.get_value()),
        }
    };
    let mut rows = Rows {
        next_cell: || Ok(cells.next_cell()?.map(placed)),
        has_ended: false,
        ahead: None,
        width: 0,
        merged,
    };
    let read = consume(Source {
        inputs: Vec::new(),
        records: &mut rows,
        is_text: false,
        spare: Vec::new(),
        warnings: guess.iter().cloned().collect(),
    });
    read.map_err(|error| match guess {
        Some(guess) if !error.is_usage() => Error::InGuessedSheet {
            guess,
            cause: Box::new(error),
        },
        _ => error,
    })
}
