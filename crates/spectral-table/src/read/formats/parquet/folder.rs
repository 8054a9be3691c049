//! The parts of one table in a folder, as Spark, Dask and Arrow write them.

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// These bound the search of a folder that links to itself, or is no table.
const DEEPEST: usize = 12;
const MOST_PARTS: usize = 100_000;

/// What Hive calls a folder whose value is missing.
const NO_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";

/// A column that the name of a folder gives, as `year=2020` does.
#[derive(Clone)]
pub(super) struct Label {
    pub name: String,
    pub value: String,
}

pub(super) struct Entry {
    pub path: PathBuf,
    pub labels: Vec<Label>,
}

fn label(folder: &str) -> Option<Label> {
    let decoded = |text: &str| {
        percent_encoding::percent_decode_str(text)
            .decode_utf8_lossy()
            .into_owned()
    };
    let (name, value) = folder.split_once('=')?;
    Some(Label {
        name: decoded(name),
        value: if value == NO_VALUE {
            String::new()
        } else {
            decoded(value)
        },
    })
}

/// A key under which `part.2` comes before `part.10`.
fn natural(name: &str) -> Vec<u8> {
    let runs = name
        .as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let padded = |run: &[u8]| {
        let zeros = if run[0].is_ascii_digit() {
            20_usize.saturating_sub(run.len())
        } else {
            0
        };
        [&vec![b'0'; zeros], run].concat()
    };
    runs.flat_map(padded).collect()
}

fn is_parquet(path: &Path) -> Result<bool> {
    let mut start = Vec::new();
    if path.is_file() {
        std::fs::File::open(path)?.take(4).read_to_end(&mut start)?;
    }
    Ok(start == b"PAR1")
}

fn search(folder: &Path, labels: &[Label], depth: usize, found: &mut Vec<Entry>) -> Result<()> {
    let name = |path: &Path| {
        path.file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    };
    let mut paths = std::fs::read_dir(folder)?
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    paths.sort_by_cached_key(|path| natural(&name(path)));
    for path in paths {
        let name = name(&path);
        if matches!(&name[..], "_delta_log" | ".hoodie") {
            return Err(Error::Folder("this folder has a log, which says which of its parts still hold: export the table as plain Parquet".into()));
        }
        // Writers keep their checksums and marks under such names.
        if name.starts_with(['.', '_']) && !name.contains('=') {
            continue;
        }
        if depth == DEEPEST || found.len() == MOST_PARTS {
            return Err(Error::Folder(format!(
                "this folder is beyond the limit of {MOST_PARTS} parts or {DEEPEST} levels"
            )));
        }
        if path.is_dir() {
            search(
                &path,
                &[labels, label(&name).as_slice()].concat(),
                depth + 1,
                found,
            )?;
        } else if is_parquet(&path)? {
            found.push(Entry {
                path,
                labels: labels.to_vec(),
            });
        } else {
            return Err(Error::Folder(format!(
                "a folder must hold only the Parquet parts of one table, and '{name}' is none"
            )));
        }
    }
    Ok(())
}

/// Its parts, in the order of their names.
pub(super) fn entries(folder: &Path) -> Result<Vec<Entry>> {
    let mut found = Vec::new();
    search(folder, &[], 0, &mut found)?;
    Ok(found)
}
