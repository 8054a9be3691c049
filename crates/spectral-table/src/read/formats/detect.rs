use std::io::{Cursor, Read};

use super::binary::whole;
use super::source::{Consumer, Source};
use super::{at2, matrix, npy, raster, wav};
use crate::error::{Error, Result};
use crate::options::Dialect;
use crate::read::records::TextRecords;
use crate::read::splitter::Clocks;
use crate::table::Table;
use crate::warning::Warning;

const GZIP: &[u8] = b"\x1f\x8b";
const ZIP: &[u8] = b"PK\x03\x04";
const WAV: &[u8] = b"RIFF";
const NPY: &[u8] = b"\x93NUMPY";
const TIFFS: [&[u8]; 4] = [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"];
/// So many bytes tell a format. They hold the header of a ground motion.
const TELLING: u64 = 1024;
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
    bytes.take(TELLING).read_to_end(&mut start)?;
    Ok(start)
}

fn not_a_matrix(dialect: &Dialect) -> Result<()> {
    if dialect.matrix {
        Err(Error::NotAMatrix)
    } else {
        Ok(())
    }
}

/// Any format that may have been compressed.
fn unpacked(bytes: &mut dyn Read, dialect: &Dialect, consume: Consumer) -> Result<Table> {
    let start = first_bytes(bytes)?;
    if let Some((_, what)) = REFUSED.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(Error::Refused(what));
    }
    let mut bytes = Cursor::new(&start).chain(bytes);
    if start.starts_with(WAV) && start.get(8..12) == Some(b"WAVE") {
        return not_a_matrix(dialect)
            .and_then(|()| wav::read(&whole(&mut bytes)?))?
            .read(consume);
    }
    if start.starts_with(NPY) {
        return npy::read(&whole(&mut bytes)?, dialect)?.read(consume);
    }
    if TIFFS.iter().any(|magic| start.starts_with(magic)) {
        return raster::read(&whole(&mut bytes)?, dialect)?.read(consume);
    }
    let mut records = TextRecords::new(bytes, dialect.encoding)?;
    if dialect.matrix {
        return matrix::read(&mut records, dialect)?.read(consume);
    }
    if at2::is_at2(&start) {
        return at2::read(&mut records)?.read(consume);
    }
    let warnings = records
        .guessed
        .iter()
        .map(|encoding| Warning::GuessedEncoding(encoding.name()))
        .collect();
    consume(Source {
        records: &mut records,
        is_text: true,
        spare: Vec::new(),
        inputs: Vec::new(),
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
    if !dialect.matrix && !dialect.spacing.is_empty() {
        return Err(Error::Spacing);
    }
    if start.starts_with(ZIP) || start.starts_with(PARQUET) {
        not_a_matrix(dialect)?;
    }
    let mut bytes = Cursor::new(&start).chain(bytes);
    match &start {
        #[cfg(feature = "gzip")]
        start if start.starts_with(GZIP) => {
            unpacked(&mut super::gzip::Unpacked::new(bytes), dialect, consume)
        }
        #[cfg(feature = "xlsx")]
        start if start.starts_with(ZIP) => {
            super::workbook::read(&mut bytes, dialect.sheet.as_deref(), consume)
        }
        #[cfg(feature = "parquet")]
        start if start.starts_with(PARQUET) => super::parquet::read(&mut bytes, clocks, consume),
        _ => unpacked(&mut bytes, dialect, consume),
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
