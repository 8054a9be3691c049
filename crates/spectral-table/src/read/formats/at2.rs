//! Ground motions in the format of the PEER database: four lines of header, and then the values in rows of any length.

use super::samples::{Axis, Samples, check_count};
use crate::error::{Error, Result};
use crate::read::records::Records;

const HEADER_LINES: usize = 4;

/// Whether a file that starts so has the count of points and their step on its fourth line.
pub(super) fn is_at2(start: &[u8]) -> bool {
    let text = String::from_utf8_lossy(start).replace("\r\n", "\n");
    text.split(['\n', '\r'])
        .nth(HEADER_LINES - 1)
        .and_then(count_and_step)
        .is_some()
}

/// From `4096 0.0100 NPTS, DT` or from `NPTS= 4096, DT= .0100 SEC`.
fn count_and_step(line: &str) -> Option<(usize, f64)> {
    let words = || line.split([' ', '\t', ',', '=']);
    let has = |name: &str| words().any(|word| word.eq_ignore_ascii_case(name));
    let mut numbers =
        words().filter(|word| word.starts_with(|c: char| c.is_ascii_digit() || c == '.'));
    let count = numbers.next()?.parse().ok()?;
    let step: f64 = numbers
        .next()?
        .trim_end_matches(char::is_alphabetic)
        .parse()
        .ok()?;
    (has("NPTS") && has("DT") && step.is_normal()).then_some((count, step))
}

/// In fixed columns, a minus sign may be all that parts two numbers.
fn numbers(line: &str) -> impl Iterator<Item = &str> {
    line.split_whitespace().flat_map(|word| {
        let is_start =
            |&(at, _): &(usize, &str)| at > 0 && !word[..at].ends_with(['e', 'E', 'd', 'D']);
        let ends = word
            .match_indices('-')
            .filter(is_start)
            .map(|(at, _)| at)
            .chain([word.len()]);
        ends.scan(0, |start, end| {
            Some(&word[std::mem::replace(start, end)..end])
        })
        .collect::<Vec<_>>()
    })
}

pub(super) fn read(records: &mut dyn Records) -> Result<Samples> {
    let damaged = |cause: String| Error::Damaged {
        format: "a PEER record",
        cause,
    };
    let mut header = String::new();
    let mut declared = None;
    let mut values = Vec::new();
    while let Some(record) = records.next()? {
        if record.line < HEADER_LINES {
            header = record.text.to_lowercase();
        } else if declared.is_none() {
            declared = Some(
                count_and_step(&record.text)
                    .ok_or_else(|| damaged("its fourth line lacks NPTS and DT".into()))?,
            );
        } else {
            for number in numbers(&record.text) {
                let value = number
                    .replace(['d', 'D'], "e")
                    .parse()
                    .ok()
                    .filter(|value: &f64| value.is_finite());
                values.push(value.ok_or_else(|| {
                    damaged(format!(
                        "line {} has '{number:.40}', which is no number",
                        record.line
                    ))
                })?);
            }
            check_count(values.len() as f64)?;
        }
    }
    let (count, step) = declared.ok_or(Error::NoRows)?;
    // The last line may be filled up with zeros.
    if values.len() < count || values[count..].iter().any(|&value| value != 0.0) {
        return Err(damaged(format!(
            "its header promises {count} values, but it holds {}",
            values.len()
        )));
    }
    values.truncate(count);
    let name = ["velocity", "displacement"]
        .into_iter()
        .find(|name| header.contains(name))
        .unwrap_or("acceleration");
    Ok(Samples {
        axes: vec![Axis {
            name: "time",
            count,
            step,
        }],
        names: vec![name.into()],
        values,
        lines: Vec::new(),
    })
}
