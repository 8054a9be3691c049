//! Numbers, places and lists, as a report writes them.

use std::fmt::Display;

use spectral_auto::Column;

use crate::time;

/// A list shows this many items, and counts the rest.
const LISTED: usize = 12;

pub(crate) fn digits(value: f64, count: i32) -> String {
    let magnitude = if value == 0.0 {
        count - 1
    } else {
        value.abs().log10().floor() as i32
    };
    if (-4..7).contains(&magnitude) {
        format!("{value:.*}", (count - 1 - magnitude).max(0) as usize)
    } else {
        format!("{value:.*e}", count as usize - 1)
    }
}

/// Three significant digits.
pub(crate) fn figure(value: f64) -> String {
    digits(value, 3)
}

/// The digits of `value` that `error` makes meaningful.
pub(crate) fn to_within(value: f64, error: f64) -> String {
    digits(
        value,
        ((value.abs() / error).log10().ceil().clamp(1.0, 14.0)) as i32 + 1,
    )
}

pub(crate) fn measured(value: f64, sd: f64) -> String {
    if sd > 0.0 {
        format!("{} ± {}", to_within(value, sd), digits(sd, 2))
    } else {
        digits(value, 5)
    }
}

pub(crate) fn unit(column: &Column) -> &'static str {
    if column.epoch.is_some() { " days" } else { "" }
}

/// A moment as its column writes them, but for six digits, which have no fraction here.
pub(crate) fn moment(x: &Column, epoch: i64, at: f64, date_only: bool) -> String {
    match time::Periods::of(&x.notation).and_then(|periods| periods.code(epoch, at)) {
        Some(code) => code.floor().to_string(),
        None if date_only => time::spell(epoch, at, true),
        None => time::spell_in(&x.notation, epoch, at, false, None),
    }
}

/// A position, written about as closely as `error`.
pub(crate) fn place(at: f64, error: f64, x: &Column) -> String {
    x.epoch.map_or_else(
        || to_within(at, error),
        |epoch| moment(x, epoch, at, error > 2.5),
    )
}

/// "1, 2 and 3".
pub(crate) fn listed(items: &[impl Display]) -> String {
    let mut words: Vec<String> = items.iter().take(LISTED).map(ToString::to_string).collect();
    if items.len() > LISTED {
        words.push(format!("{} more", items.len() - LISTED));
    }
    let last = words.pop().unwrap_or_default();
    if words.is_empty() {
        last
    } else {
        format!("{} and {last}", words.join(", "))
    }
}
