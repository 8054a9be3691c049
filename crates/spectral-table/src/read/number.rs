//! Numbers as people write them.

use std::cmp::Ordering;

use super::units::{MINUS_SIGNS, split_unit};
use crate::options::Decimal;

/// The letters of Eurostat's flags, and the capitals of other agencies'. None is a multiplier such as k or M.
const FLAG_LETTERS: &str = "bcdefinprsuvz";
const FLAG_CAPITALS: &str = "ABCDEFIPRSUV";

pub(super) fn is_flag(text: &str) -> bool {
    let bracketed = [('(', ')'), ('[', ']')]
        .iter()
        .find_map(|&(open, close)| text.strip_prefix(open)?.strip_suffix(close));
    let all_from = |letters: &str| text.chars().all(|c| letters.contains(c));
    match (bracketed, text.chars().count()) {
        (Some(inner), 3..=5) => inner.chars().all(|c| c.is_ascii_alphabetic()),
        (None, 1) => all_from(FLAG_LETTERS) || all_from(FLAG_CAPITALS) || all_from("*†‡"),
        (None, 2..=3) => all_from(FLAG_LETTERS) || all_from("*†‡"),
        _ => false,
    }
}

/// A cell such as `121.4 p`.
#[derive(Clone, Copy)]
pub(super) struct Flagged<'a> {
    pub number: &'a str,
    pub flag: &'a str,
}

pub(super) fn split_flag(cell: &str) -> Option<Flagged<'_>> {
    let (number, rest) = cell.split_at(cell.rfind(|c: char| c.is_ascii_digit())? + 1);
    let flag = rest.trim_start();
    // Without a space, only the letters for provisional, revised and estimated are told from a unit or a typing slip.
    let is_apart = flag.len() < rest.len()
        || !flag.starts_with(char::is_alphabetic)
        || ["p", "r", "e"].contains(&flag);
    (is_apart && is_flag(flag) && readings(number) != [None; 2]).then_some(Flagged { number, flag })
}

/// A cell such as `<0.5`, whose true value lies beyond its number.
#[derive(Clone, Copy)]
pub(super) struct Limited<'a> {
    pub number: &'a str,
    pub side: Ordering,
    pub may_equal: bool,
}

pub(super) fn split_limit(cell: &str) -> Option<Limited<'_>> {
    const SIGNS: [(&str, Ordering, bool); 6] = [
        ("<=", Ordering::Less, true),
        (">=", Ordering::Greater, true),
        ("≤", Ordering::Less, true),
        ("≥", Ordering::Greater, true),
        ("<", Ordering::Less, false),
        (">", Ordering::Greater, false),
    ];
    if !cell.starts_with(['<', '>', '≤', '≥']) {
        return None;
    }
    let limited = |&(sign, side, may_equal): &(&str, Ordering, bool)| {
        Some(Limited {
            number: cell.strip_prefix(sign)?.trim_start(),
            side,
            may_equal,
        })
    };
    SIGNS
        .iter()
        .find_map(limited)
        .filter(|own| readings(own.number) != [None; 2])
}

/// The number under one convention, without the sign of any unit. It may be infinite.
pub(super) fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    bare(cell, decimal).or_else(|| {
        let marked = split_unit(cell)?;
        bare(marked.number, decimal).map(|value| if marked.is_negative { -value } else { value })
    })
}

fn bare(cell: &str, decimal: Decimal) -> Option<f64> {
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
    let (sign, body) = match cell.strip_prefix(MINUS_SIGNS) {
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

/// A fraction gets an exponent, so that its point cannot be taken for a separator of thousands.
pub(super) fn spelled<T: std::fmt::Display + std::fmt::LowerExp + Into<f64> + Copy>(
    number: &T,
) -> String {
    let value: f64 = (*number).into();
    if value.fract() == 0.0 && value.abs() < 1e15 {
        number.to_string()
    } else {
        format!("{number:e}")
    }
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
