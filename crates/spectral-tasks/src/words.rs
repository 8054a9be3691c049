//! Numbers, places and lists, as a report writes them.

use std::fmt::Display;

use spectral_table::{Column, Detail, Times};

/// A list shows this many items, and counts the rest.
const LISTED: usize = 12;
/// A time that is less sure than this many days is written as a date.
const DATE_ERROR: f64 = 2.5;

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
    if column.times.is_some() { " days" } else { "" }
}

/// The number of a column's units in the largest unit of time that a length fills, and that unit's name.
pub(crate) fn unit_for(length: f64, column: &Column) -> (f64, &'static str) {
    const TIMES: [(f64, &str); 4] = [
        (1.0, " days"),
        (24.0, " hours"),
        (1440.0, " minutes"),
        (86_400.0, " seconds"),
    ];
    /// An estimate of one day may fall a little short.
    const NEARLY_ONE: f64 = 0.99;
    let fills = TIMES.into_iter().find(|own| length * own.0 >= NEARLY_ONE);
    column
        .times
        .as_ref()
        .map_or((1.0, ""), |_| fills.unwrap_or(TIMES[3]))
}

/// A length along a column, to so many digits. A whole number of some unit of time has none after its point.
pub(crate) fn length(length: f64, count: usize, column: &Column) -> String {
    let (factor, unit) = unit_for(length, column);
    match length * factor {
        one if (one - 1.0).abs() < 1e-6 => format!("1{}", unit.trim_end_matches('s')),
        whole if (whole - whole.round()).abs() < 1e-6 * whole => format!("{}{unit}", whole.round()),
        other => format!("{}{unit}", digits(other, count as _)),
    }
}

/// A moment as its column writes them, but for six digits, which have no fraction here.
pub(crate) fn moment(times: &Times, at: f64, detail: Detail) -> String {
    match (times.code(at), detail) {
        (Some(code), _) => code.floor().to_string(),
        (None, Detail::Date) => times.date(at),
        (None, Detail::Moment) => times.spell(at, detail, None),
    }
}

/// A position, written about as closely as `error`.
pub(crate) fn place(at: f64, error: f64, x: &Column) -> String {
    match &x.times {
        Some(times) if error > DATE_ERROR => moment(times, at, Detail::Date),
        Some(times) => moment(times, at, Detail::Moment),
        None => to_within(at, error),
    }
}

pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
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
