//! A report's lines, and the words for its parts.

use spectral_auto::{Cycle, Level, Modulation, Smoothness};
use spectral_table::Column;

use crate::words::{digits, figure, length, measured, place, to_within, unit_for};

/// One line of a report.
pub(super) struct Line {
    pub topic: String,
    pub words: String,
}

pub(super) fn line(topic: impl Into<String>, words: impl Into<String>) -> Line {
    Line {
        topic: topic.into(),
        words: words.into(),
    }
}

pub(super) fn level(level: &Level, x: &Column) -> String {
    let (Some((low, high)), Some((from, to))) = (level.range, level.strongest) else {
        return match level.range {
            Some((low, high)) => format!(
                "sd from {} to {}, changing from place to place",
                figure(low),
                figure(high)
            ),
            None => format!("sd {}", figure(level.typical)),
        };
    };
    let place = |at: f64| place(at, 0.5 * (to - from), x);
    format!(
        "sd from {} to {}, highest from {} to {}",
        figure(low),
        figure(high),
        place(from),
        place(to)
    )
}

pub(super) fn smoothness(smoothness: Smoothness) -> &'static str {
    match smoothness.nu() {
        ..1.0 => "rough",
        ..2.0 => "fairly smooth",
        ..3.0 => "smooth",
        _ => "very smooth",
    }
}

/// The 95% interval of an estimate with a Gaussian error.
pub(super) fn interval(value: f64, sd: f64) -> [f64; 2] {
    [-1.96, 1.96].map(|z| value + z * sd)
}

pub(super) fn period(period: f64, sd: Option<f64>, x: &Column) -> String {
    let (factor, unit) = unit_for(period, x);
    match sd {
        Some(sd) => {
            let [low, high] = interval(period, sd).map(|own| to_within(factor * own, factor * sd));
            format!(
                "{}{unit} (95%: {low} to {high})",
                measured(factor * period, factor * sd)
            )
        }
        None => length(period, 5, x),
    }
}

pub(super) fn modulation(modulation: &Modulation, x: &Column) -> Line {
    let period = period(modulation.period, modulation.period_sd, x);
    let depth = digits(modulation.depth, 2);
    line(
        "Modulation",
        format!("the strength repeats with period {period}, to a depth of {depth}"),
    )
}

pub(super) fn cycle(cycle: &Cycle, x: &Column) -> String {
    let (factor, _) = unit_for(cycle.period, x);
    let mut text = format!("period {}", period(cycle.period, cycle.period_sd, x));
    if let Some((short, long)) = cycle.period_range {
        text += &format!(
            ", drifting between {} and {}",
            to_within(factor * short, factor * (long - short)),
            to_within(factor * long, factor * (long - short))
        );
    }
    if let [_, .., highest] = cycle.harmonics[..] {
        text += &format!(", with {} harmonics", cycle.harmonics.len());
        if highest as usize > cycle.harmonics.len() {
            text += &format!(" up to number {highest}");
        }
    }
    let steady = cycle.coherence / cycle.period;
    let phase = if steady > 500.0 {
        "its phase".into()
    } else {
        format!("its phase for about {} cycles", digits(steady, 2))
    };
    let aliases: Vec<String> = cycle
        .aliases
        .iter()
        .map(|alias| {
            format!(
                "{} (odds {})",
                digits(factor * alias.period, 6),
                digits(alias.odds, 2)
            )
        })
        .collect();
    let aliases = if aliases.is_empty() {
        String::new()
    } else {
        format!("; it could also be {}", aliases.join(" or "))
    };
    format!("{text}; keeps {phase}; {}{aliases}", level(&cycle.level, x))
}
