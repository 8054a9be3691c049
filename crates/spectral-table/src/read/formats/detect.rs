use std::io::{Cursor, Read};

use super::source::{Consumer, Source};
use crate::error::{Error, Result};
use crate::options::Dialect;
use crate::read::records::TextRecords;
use crate::read::splitter::Clocks;
use crate::table::Table;
use crate::warning::Warning;

const GZIP: &[u8] = b"\x1f\x8b";
const ZIP: &[u8] = b"PK\x03\x04";
const PARQUET: &[u8] = b"PAR1\x15";

/// The first bytes of what cannot be read here, and what to do about it. The first three are read where their feature
/// is on, and only once unpacked.
const REFUSED: [(&[u8], &str); 8] = [
    (
        GZIP,
        "gzip data, which this build cannot read or which was packed twice: unpack it",
    ),
    (
        ZIP,
        "a spreadsheet or a zip archive, which this build cannot read or which was packed again: save it as CSV",
    ),
    (
        PARQUET,
        "Parquet data, which this build cannot read or which was packed again: save it as CSV",
    ),
    (
        b"\xd0\xcf\x11\xe0",
        "an old or encrypted spreadsheet: save it as .xlsx or CSV",
    ),
    (b"BZh91AY", "bzip2 data: unpack it"),
    (b"\xfd7zXZ", "xz data: unpack it"),
    (b"\x28\xb5\x2f\xfd", "zstd data: unpack it"),
    (b"ARROW1\0", "Arrow data: save it as Parquet or CSV"),
];

fn first_bytes(bytes: &mut dyn Read) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    bytes.take(8).read_to_end(&mut start)?;
    Ok(start)
}

fn text(bytes: &mut dyn Read, dialect: &Dialect, consume: Consumer) -> Result<Table> {
    let start = first_bytes(bytes)?;
    if let Some((_, what)) = REFUSED.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(Error::Refused(what));
    }
    let mut records = TextRecords::new(Cursor::new(start).chain(bytes), dialect.encoding)?;

    let warnings = records
        .guessed
        .iter()
        .map(|encoding| Warning::GuessedEncoding(encoding.name()))
        .collect();
    consume(Source {
        records: &mut records,
        is_text: true,
        spare: Vec::new(),
        warnings,
    })
}

/// Opens the bytes in their format, for `consume` to read.
pub(in crate::read) fn read(
    bytes: &mut dyn Read,
    dialect: &Dialect,
    #[allow(unused_variables, reason = "only Parquet needs it")] clocks: Clocks,
    consume: Consumer,
) -> Result<Table> {
    let start = first_bytes(bytes)?;
    if dialect.sheet.is_some() && !start.starts_with(ZIP) {
        return Err(Error::NotAWorkbook);
    }
    let mut bytes = Cursor::new(&start).chain(bytes);
    match &start {
        #[cfg(feature = "gzip")]
        start if start.starts_with(GZIP) => {
            text(&mut super::gzip::Unpacked::new(bytes), dialect, consume)
        }
        #[cfg(feature = "xlsx")]
        start if start.starts_with(ZIP) => {
            super::workbook::read(&mut bytes, dialect.sheet.as_deref(), consume)
        }
        #[cfg(feature = "parquet")]
        start if start.starts_with(PARQUET) => super::parquet::read(&mut bytes, clocks, consume),
        _ => text(&mut bytes, dialect, consume),
    }
}

#[cfg(feature = "parquet")]
pub(in crate::read) use super::parquet::read_folder;

#[cfg(not(feature = "parquet"))]
pub(in crate::read) fn read_folder(_: &std::path::Path, _: Clocks, _: Consumer) -> Result<Table> {
    Err(Error::Refused(
        "a folder, and this build cannot read Parquet parts",
    ))
}
