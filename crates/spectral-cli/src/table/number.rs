//! Numbers as people write them.

/// The mark between the whole part of a number and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

pub(super) fn is_missing(cell: &str) -> bool {
    cell.len() <= 5
        && [
            "", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "nat", "null", "none", "-", "–", "—",
            ".",
        ]
        .iter()
        .any(|word| cell.eq_ignore_ascii_case(word))
}

/// The number under one convention. It may be infinite.
pub(super) fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    if decimal == Decimal::Point
        && let Ok(value) = cell.parse::<f64>()
    {
        return Some(value);
    }
    let (mark, other) = if decimal == Decimal::Point {
        ('.', ',')
    } else {
        (',', '.')
    };
    let (sign, body) = match cell.strip_prefix(['-', '−', '–']) {
        Some(body) => (-1.0, body),
        None => (1.0, cell.strip_prefix('+').unwrap_or(cell)),
    };
    let (whole, rest) = body.split_at(body.find([mark, 'e', 'E', 'd', 'D']).unwrap_or(body.len()));
    let groups: Vec<&str> = whole
        .split([other, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'])
        .collect();
    let grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if !(groups.len() == 1 || grouped)
        || !groups
            .iter()
            .flat_map(|group| group.bytes())
            .all(|byte| byte.is_ascii_digit())
        || rest.contains(other)
    {
        return None;
    }
    let plain = rest.chars().map(|c| {
        if c == mark {
            '.'
        } else if c == '−' {
            '-'
        } else if c.eq_ignore_ascii_case(&'d') {
            'e'
        } else {
            c
        }
    });
    groups
        .concat()
        .chars()
        .chain(plain)
        .collect::<String>()
        .parse::<f64>()
        .ok()
        .map(|value| sign * value)
}

/// The number under the point and under the comma convention.
pub(super) fn readings(cell: &str) -> [Option<f64>; 2] {
    [Decimal::Point, Decimal::Comma].map(|decimal| parse(cell, decimal))
}

/// The convention that the cell can only be read under, if there is one.
pub(super) fn proves(cell: &str) -> Option<Decimal> {
    match readings(cell) {
        [Some(_), None] if cell.contains(['.', ',']) => Some(Decimal::Point),
        [None, Some(_)] => Some(Decimal::Comma),
        _ => None,
    }
}
