//! Names of columns that are years, months or dates.

use std::collections::BTreeSet;

use super::dates::YEARS;
use super::header::{Kind, Line};
use crate::time;

/// Unless it was asked for, a table is taken for wide only with this many such columns.
pub(super) const FEWEST_PERIODS: usize = 3;

/// Fewer years than this could be a row of values that happen to rise, unless their steps are even.
const FEWEST_UNEVEN_YEARS: usize = 5;

/// What Parquet's names get here, and what R, Stata and others put before a name that starts with a digit.
const PREFIXES: [&str; 7] = ["column_", "year", "yr", "fy", "x", "y", "_"];

/// What a column's name stands for, from the longest to the shortest.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Span {
    Year,
    /// Of the row's year.
    Quarter,
    Month,
    /// A date, or a month in six digits.
    Dated,
}

pub(super) struct Heading {
    pub column: usize,
    pub span: Span,
    /// The year or the date, or the number of the first month.
    pub text: String,
}

pub(super) fn whole_year(text: &str) -> Option<f64> {
    text.parse()
        .ok()
        .filter(|year: &f64| year.fract() == 0.0 && YEARS.contains(year))
}

pub(super) fn heading(column: usize, name: &str) -> Option<Heading> {
    let name = name.split(" [").next()?.to_lowercase();
    let unprefixed = PREFIXES.iter().find_map(|prefix| {
        let rest = name.strip_prefix(prefix)?.trim_start_matches([' ', '_']);
        rest.starts_with(|c: char| c.is_ascii_digit())
            .then_some(rest)
    });
    let name = unprefixed.unwrap_or(&name);
    let is_six_digits = name.len() == 6
        && name
            .parse::<u32>()
            .is_ok_and(|code| YEARS.contains(&f64::from(code / 100)));
    let quarter = ["q1", "q2", "q3", "q4"].iter().position(|own| *own == name);
    let numbered = name
        .trim_start_matches('m')
        .parse()
        .ok()
        .filter(|month| (1..=12).contains(month));
    let (span, text) = match (
        whole_year(name),
        quarter,
        time::month_named(name).or(numbered),
    ) {
        (Some(year), ..) => (Span::Year, year.to_string()),
        (_, Some(quarter), _) => (Span::Quarter, (3 * quarter + 1).to_string()),
        (.., Some(month)) => (Span::Month, month.to_string()),
        _ if is_six_digits || time::is_date(name) => (Span::Dated, name.into()),
        _ => return None,
    };
    Some(Heading { column, span, text })
}

fn span(name: &str) -> Option<Span> {
    Some(heading(0, name)?.span)
}

/// Whether all the line's numbers and dates could be the names of periods.
fn could_head_periods(line: &Line, is_asked: bool) -> bool {
    let values = || {
        (0..line.cells.len())
            .filter(|&column| line.has(Kind::Value, column))
            .map(|column| &line.cells[column])
    };
    let count = values().count();
    let is_enough = if is_asked {
        count > 1
    } else {
        count >= FEWEST_PERIODS && !line.has(Kind::Value, 0)
    };
    let first = values().next().and_then(|cell| span(cell));
    if !is_enough
        || first.is_none()
        || values().any(|cell| span(cell) != first)
        || values().collect::<BTreeSet<_>>().len() < count
    {
        return false;
    }
    let Some(numbers) = values()
        .map(|cell| cell.parse().ok())
        .collect::<Option<Vec<f64>>>()
    else {
        return true;
    };
    if numbers.iter().any(|&number| number <= 12.0) {
        return numbers.into_iter().eq((1..=12).map(f64::from));
    }
    let is_even = numbers
        .windows(3)
        .all(|own| own[1] - own[0] == own[2] - own[1]);
    let is_sorted = numbers.is_sorted() || numbers.iter().rev().is_sorted();
    is_asked || (is_sorted && (is_even || count >= FEWEST_UNEVEN_YEARS))
}

/// Makes text of a header of years or dates, which would otherwise pass for the first row.
pub(super) fn mark_header(lines: &mut [Line], is_asked: bool) {
    let Some(first) = lines
        .iter()
        .position(|line| could_head_periods(line, is_asked))
    else {
        return;
    };
    let (above, [header, below @ ..]) = lines.split_at_mut(first) else {
        return;
    };
    let values = |line: &Line| {
        line.kinds
            .iter()
            .filter(|&&kind| kind == Kind::Value)
            .count()
    };
    let is_first_row = above.iter().all(|line| 2 * values(line) <= values(header));
    // Under a true header come values, and not more years or dates.
    let columns = || (0..header.cells.len()).filter(|&column| header.has(Kind::Value, column));
    let is_alike = |line: &&Line| {
        columns().all(|column| {
            line.cells.get(column).and_then(|cell| span(cell)) == span(&header.cells[column])
        })
    };
    let is_like_others = 2 * below.iter().filter(is_alike).count() >= below.len();
    if is_first_row && !below.is_empty() && (is_asked || !is_like_others) {
        header
            .kinds
            .iter_mut()
            .filter(|kind| **kind == Kind::Value)
            .for_each(|kind| *kind = Kind::Text);
    }
}
