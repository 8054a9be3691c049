//! Where an axis has its ticks, and what they say.

use jiff::civil::{Date, DateTime, date};
use jiff::{SignedDuration, ToSpan};

const UNIX_EPOCH: Date = date(1970, 1, 1);
const SECONDS_PER_DAY: f64 = 86_400.0;

/// How an axis lays out its numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Scale {
    /// Evenly.
    #[default]
    Linear,
    /// By their logarithm.
    Log,
    /// As days since this Unix second.
    Time(i64),
}

pub(crate) struct Tick {
    /// In the coordinate along which the axis is even.
    pub at: f64,
    pub label: String,
}

/// The moment so many days after a Unix second, if the calendar reaches it.
fn moment(epoch: i64, days: f64) -> Option<DateTime> {
    let since_epoch = SignedDuration::try_from_secs_f64(days * SECONDS_PER_DAY).ok()?;
    DateTime::from(UNIX_EPOCH)
        .checked_add(SignedDuration::from_secs(epoch).checked_add(since_epoch)?)
        .ok()
}

fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|m| m * power)
        .find(|&step| step >= least)
        .unwrap_or(10.0 * power)
}

fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> {
    let first = (low / step - 1e-9).ceil();
    (0..40)
        .map(move |i| (first + f64::from(i)) * step + 0.0)
        .take_while(move |&tick| tick <= high + 1e-9 * step)
}

fn numbers(low: f64, high: f64, count: f64) -> Vec<Tick> {
    let mut step = round_step((high - low) / count);
    let size = low.abs().max(high.abs());
    // Fewer than three ticks hardly give a scale.
    if multiples(low, high, step).count() < 3 && count >= 2.0 {
        step = round_step(0.35 * step);
    }
    let places = -step.log10().floor();
    let label = |tick: f64| match tick {
        _ if (1e-3..1e7).contains(&size) => format!("{tick:.*}", places.max(0.0) as usize),
        0.0 => "0".into(),
        _ => format!(
            "{tick:.*e}",
            (tick.abs().log10().floor() + places).clamp(0.0, 15.0) as usize
        ),
    };
    multiples(low, high, step)
        .map(|tick| Tick {
            at: tick,
            label: label(tick).replace('-', "−"),
        })
        .collect()
}

/// Ticks between two logarithms: powers of ten, or where those are too few, round numbers.
fn powers(low: f64, high: f64, count: f64) -> Vec<Tick> {
    if high - low < 0.7 {
        let ticks = numbers(10f64.powf(low), 10f64.powf(high), count);
        return ticks
            .into_iter()
            .map(|tick| Tick {
                at: tick.at.log10(),
                ..tick
            })
            .collect();
    }
    let raised = |c: char| {
        c.to_digit(10)
            .and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize))
            .unwrap_or('⁻')
    };
    let factors: &[(f64, &str)] = if high - low < 2.5 {
        &[(1.0, ""), (3.0, "3×")]
    } else {
        &[(1.0, "")]
    };
    let decades = multiples(low - 1.0, high, round_step((high - low) / count).max(1.0));
    let ticks = decades.flat_map(|power| {
        let exponent: String = power.to_string().chars().map(raised).collect();
        factors.iter().map(move |(factor, prefix)| Tick {
            at: power + factor.log10(),
            label: format!("{prefix}10{exponent}"),
        })
    });
    ticks
        .filter(|tick| (low..=high).contains(&tick.at))
        .collect()
}

fn times(epoch: i64, low: f64, high: f64, count: f64) -> Option<Vec<Tick>> {
    let least = (high - low) / count;
    if least < 20.0 {
        let seconds = [
            1.0, 5.0, 15.0, 60.0, 300.0, 900.0, 3600.0, 10_800.0, 21_600.0, 43_200.0,
        ]
        .into_iter()
        .find(|&s| s >= 1.3 * least * SECONDS_PER_DAY);
        let (step, pattern) = seconds.map_or((round_step((1.3 * least).max(1.0)), "%F"), |s| {
            (
                s / SECONDS_PER_DAY,
                if s < 60.0 { "%T" } else { "%b %-d %R" },
            )
        });
        return multiples(low, high, step)
            .map(|tick| {
                Some(Tick {
                    at: tick,
                    label: moment(epoch, tick + 1e-8)?.strftime(pattern).to_string(),
                })
            })
            .collect();
    }
    let months = [1, 2, 3, 6]
        .into_iter()
        .find(|&months| f64::from(months) * 30.0 >= least)
        .unwrap_or_else(|| 12 * round_step((least / 365.0).max(1.0)) as i32);
    let year = moment(epoch, low)?.year();
    let start = Date::new(year - year.rem_euclid((months / 12).max(1) as i16), 1, 1).ok()?;
    let dates = (0..60).map_while(|i| start.checked_add((i * months).min(200_000).months()).ok());
    let ticks = dates.map(|date| Tick {
        at: (date.duration_since(UNIX_EPOCH).as_secs() - epoch) as f64 / SECONDS_PER_DAY,
        label: date
            .strftime(if months < 12 { "%Y-%m" } else { "%Y" })
            .to_string(),
    });
    Some(
        ticks
            .filter(|tick| (low..=high).contains(&tick.at))
            .collect(),
    )
}

impl Scale {
    /// The coordinate along which the axis is even.
    pub(crate) fn apply(self, value: f64) -> f64 {
        if self == Self::Log {
            value.log10()
        } else {
            value
        }
    }

    /// About `count` ticks, between two such coordinates.
    pub(crate) fn ticks(self, low: f64, high: f64, count: f64) -> Vec<Tick> {
        match self {
            Self::Linear => numbers(low, high, count),
            Self::Time(epoch) => {
                times(epoch, low, high, count).unwrap_or_else(|| numbers(low, high, count))
            }
            Self::Log => powers(low, high, count),
        }
    }
}

/// The range of the finite values, widened by a share of it. It is never empty.
pub(crate) fn bounds(values: impl Iterator<Item = f64>, padding: f64) -> [f64; 2] {
    let (low, high) = values
        .filter(|v| v.is_finite())
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), v| {
            (low.min(v), high.max(v))
        });
    match high - low {
        span if span > 1e-14 * high.abs() => [low - padding * span, high + padding * span],
        0.0.. => [
            low - 0.5_f64.max(1e-6 * low.abs()),
            high + 0.5_f64.max(1e-6 * low.abs()),
        ],
        _ => [0.0, 1.0],
    }
}
