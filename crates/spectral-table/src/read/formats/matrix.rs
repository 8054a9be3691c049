//! A grid of values as text, with no header.

use super::samples::{Samples, check_count};
use crate::error::{Error, Result};
use crate::options::{Decimal, Delimiter, Dialect};
use crate::read::missing::Missing;
use crate::read::records::Records;

/// What parts a line's cells, unless that is runs of spaces.
fn separator(line: &str, dialect: &Dialect) -> Option<char> {
    match dialect.delimiter {
        Some(Delimiter::Tab) => Some('\t'),
        Some(Delimiter::Semicolon) => Some(';'),
        Some(Delimiter::Comma) => Some(','),
        Some(Delimiter::Pipe) => Some('|'),
        Some(_) => None,
        None => {
            // Between spaces, a comma inside every number is a decimal mark.
            let mut words = line.split_whitespace();
            let are_decimal = dialect.decimal == Some(Decimal::Comma)
                || (words.clone().nth(1).is_some()
                    && words.all(|word| {
                        word.matches(',').count() < 2
                            && !word.starts_with(',')
                            && !word.ends_with(',')
                    }));
            ['\t', ';', '|', ',']
                .into_iter()
                .find(|&own| line.contains(own) && !(own == ',' && are_decimal))
        }
    }
}

pub(super) fn read(records: &mut dyn Records, dialect: &Dialect) -> Result<Samples> {
    let damaged = |cause: String| Error::Damaged {
        format: "a matrix",
        cause,
    };
    let missing = Missing::new(&dialect.missing);
    let mut layout = None;
    let mut values = Vec::new();
    let mut lines = Vec::new();
    while let Some(record) = records.next()? {
        let line = record.line;
        let text = &*record.text;
        if text.trim_matches(' ').is_empty()
            || text.starts_with(['#', '%'])
                && !missing.is_text(text.split([',', ';', '\t']).next().unwrap_or(text))
        {
            continue;
        }
        let separator = layout.map_or_else(|| separator(text, dialect), |(separator, _)| separator);
        let cells: Vec<&str> = separator.map_or_else(
            || text.split_whitespace().collect(),
            |separator| text.split(separator).collect(),
        );
        let (_, width) = *layout.get_or_insert((separator, cells.len()));
        if cells.len() != width {
            return Err(damaged(format!(
                "line {line} has {} cells, where the first has {width}",
                cells.len()
            )));
        }
        for (column, cell) in (1..).zip(cells) {
            let cell = cell.trim().trim_matches('"');
            let number = match missing.is_text(cell) {
                true => Some(f64::NAN),
                false => cell.replace(',', ".").replace('−', "-").parse().ok(),
            };
            values.push(number.ok_or_else(|| damaged(format!("cell {column} of line {line} is '{cell:.40}', which is no number. A matrix has no header")))?);
        }
        check_count(values.len() as f64)?;
        lines.push(line);
    }
    let (_, width) = layout.ok_or(Error::NoRows)?;
    let mut samples = Samples::matrix(values, [lines.len(), width], dialect)?;
    if width > 1 {
        samples.lines = lines;
    }
    Ok(samples)
}
