//! Formats that are more than delimited text: Markdown's tables, IPAC's, and the RDB of the US Geological Survey.

use std::borrow::Cow;

use super::comments::is_comment;
use super::records::Record;
use crate::options::Delimiter;

/// What RDB files have in place of a value: ice, equipment failure, out of season and so on.
const RDB_MISSING: [&str; 12] = [
    "Ice", "Eqp", "Ssn", "Bkw", "Dis", "Dry", "Fld", "Mnt", "Pr", "Rat", "Tst", "Zfl",
];

#[derive(Debug, PartialEq)]
pub(super) enum Markup {
    Plain,
    Rdb,
    Markdown,
    Ipac {
        /// The line of the names. Those of types, units and nulls follow it.
        header: usize,
        /// The place of each bar in it, in characters.
        bars: Vec<usize>,
        nulls: Vec<String>,
    },
}

/// Whether the line gives RDB's widths and types, such as `5s 20d 14n`.
fn is_rdb_types(line: &str) -> bool {
    let is_type = |cell: &str| {
        let width = cell.trim().strip_suffix(['s', 'n', 'd', 'S', 'N', 'D']);
        width.is_some_and(|width| width.bytes().all(|byte| byte.is_ascii_digit()))
    };
    line.contains('\t') && line.trim_end().split('\t').all(is_type)
}

fn unframed(line: &str) -> Option<&str> {
    let inner = line.trim().strip_prefix('|')?;
    Some(inner.strip_suffix('|').unwrap_or(inner))
}

/// Cells as a record with commas, quoted where they must be or where they could be taken for a comment.
pub(super) fn record<T: AsRef<str>>(cells: impl IntoIterator<Item = T>) -> String {
    let mut record = String::new();
    for cell in cells {
        let cell = cell.as_ref();
        if cell.contains([',', '"', '\n', '\r', '#', '%', '/']) {
            record.extend([
                "\"",
                &cell.replace('"', "\"\"").replace(['\n', '\r'], " "),
                "\",",
            ]);
        } else {
            record.extend([cell, ","]);
        }
    }
    record.pop();
    record
}

impl Markup {
    pub fn find(sample: &[Record]) -> Self {
        let has_text =
            |line: &&Record| !line.text.trim().is_empty() && !line.text.starts_with('\\');
        let is_markdown_rule = |line: &str| {
            line.contains('|') && line.contains('-') && line.chars().all(|c| "-|: \t".contains(c))
        };
        let ruled = sample
            .windows(2)
            .any(|pair| unframed(&pair[0].text).is_some() && is_markdown_rule(&pair[1].text));
        if ruled {
            return Self::Markdown;
        }
        let lines: Vec<&Record> = sample
            .iter()
            .filter(has_text)
            .filter(|line| !is_comment(&line.text))
            .collect();
        if lines.get(1).is_some_and(|line| is_rdb_types(&line.text)) {
            return Self::Rdb;
        }
        let headers = lines
            .iter()
            .take_while(|line| line.text.starts_with('|'))
            .count();
        if !(1..=4).contains(&headers)
            || lines.get(headers).is_none_or(|row| row.text.contains('|'))
        {
            return Self::Plain;
        }
        let nulls = lines[..headers]
            .get(3)
            .and_then(|line| unframed(&line.text))
            .unwrap_or_default();
        Self::Ipac {
            header: lines[0].line,
            bars: lines[0]
                .text
                .chars()
                .enumerate()
                .filter(|(_, c)| *c == '|')
                .map(|(place, _)| place)
                .collect(),
            nulls: nulls.split('|').map(|null| null.trim().into()).collect(),
        }
    }

    /// What separates the cells of a rewritten record.
    pub fn delimiter(&self) -> Option<Delimiter> {
        match self {
            Self::Plain => None,
            Self::Rdb => Some(Delimiter::Tab),
            Self::Markdown | Self::Ipac { .. } => Some(Delimiter::Comma),
        }
    }

    /// The record as delimited text. A line that belongs to the format becomes empty.
    pub fn rewrite<'a>(&self, line: usize, text: &'a str) -> Cow<'a, str> {
        match self {
            Self::Plain => text.into(),
            _ if is_comment(text) && !matches!(self, Self::Ipac { .. }) => text.into(),
            Self::Rdb if is_rdb_types(text) => "".into(),
            Self::Rdb => {
                let cells = text.split('\t').map(|cell| {
                    if RDB_MISSING.contains(&cell) {
                        ""
                    } else {
                        cell
                    }
                });
                cells.collect::<Vec<_>>().join("\t").into()
            }
            Self::Markdown => match unframed(text) {
                Some(inner) => {
                    record(inner.replace("\\|", "¦").split('|').map(without_emphasis)).into()
                }
                None => record([text]).into(),
            },
            Self::Ipac { header, .. } if line == *header => record(
                unframed(text)
                    .unwrap_or(text)
                    .split('|')
                    .map(|name| name.trim_matches([' ', '-'])),
            )
            .into(),
            Self::Ipac { .. } if text.starts_with(['\\', '|']) => "".into(),
            Self::Ipac { bars, nulls, .. } => {
                let mut cells = fixed_cells(text, bars);
                cells
                    .iter_mut()
                    .zip(nulls)
                    .filter(|(cell, null)| cell == null)
                    .for_each(|(cell, _)| cell.clear());
                record(cells).into()
            }
        }
    }
}

fn without_emphasis(cell: &str) -> &str {
    let cell = cell.trim();
    let inner = ["**", "__", "*", "_", "`"]
        .iter()
        .find_map(|mark| cell.strip_prefix(mark)?.strip_suffix(mark));
    inner.unwrap_or(cell)
}

/// The cells between the bars. If anything lies under a bar the row is not aligned, and is cut at its spaces instead.
fn fixed_cells(text: &str, bars: &[usize]) -> Vec<String> {
    let characters: Vec<char> = text.trim_end().chars().collect();
    let is_aligned = bars
        .iter()
        .all(|&bar| characters.get(bar).is_none_or(|c| c.is_whitespace()))
        && bars.last().is_some_and(|&last| characters.len() <= last);
    if !is_aligned {
        return text.split_whitespace().map(String::from).collect();
    }
    let cell = |ends: &[usize]| {
        characters
            .iter()
            .take(ends[1])
            .skip(ends[0])
            .collect::<String>()
            .trim()
            .into()
    };
    bars.windows(2).map(cell).collect()
}
