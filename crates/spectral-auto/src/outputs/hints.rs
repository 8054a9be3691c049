//! The cycles that the outputs may share: those that the default model finds in single series, and those of the calendar.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use spectral_gp::{Data, Transform};
use spectral_outputs::{Cells, Hint};

use super::frame::Frame;
use crate::error::Result;
use crate::family::FamilyKind;
use crate::model::Model;
use crate::options::{Column, Columns, Options};
use crate::report::Report;
use crate::time::NAMED_PERIODS;

/// The most cycles that are tried, and the most aliases of one.
const MOST_HINTS: usize = 14;
const MOST_ALIASES: usize = 2;
/// A known period is tried if the rows span so many of it, and it spans the second number of their usual gaps.
const FEWEST_PERIODS: f64 = 1.5;
const FEWEST_GAPS: f64 = 2.0;
/// It starts with the harmonics up to this one that they can show, if it spans fewer gaps than the second number.
const KNOWN_HARMONICS: u32 = 3;
const SHORT_PERIOD: f64 = 10.0;
/// A cycle that is found within this share of a known period is that one.
const SAME_PERIOD: f64 = 0.01;
/// A cycle starts by keeping its phase for at most this, where the rows' range is 2.
const COHERENCE: f64 = 20.0;
/// The mean of many outputs is searched at its last so many points.
const MEAN_POINTS: usize = 1200;

/// The default model of the mean of the outputs, each about its own level.
pub(super) fn mean_report(
    cells: &Cells,
    frame: &Frame,
    x: &[f64],
    time: &Column,
    options: &Options,
) -> Result<Report> {
    let (y, mut levels) = (cells.data().y(), BTreeMap::<usize, [f64; 2]>::new());
    let add = |sums: &mut [f64; 2], value: f64| *sums = [sums[0] + value, sums[1] + 1.0];
    cells
        .outputs()
        .iter()
        .zip(y)
        .for_each(|(&own, &y)| add(levels.entry(own).or_default(), y));
    let mut order: Vec<usize> = (0..y.len()).collect();
    order.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
    let mean = |rows: &[usize]| {
        let own = rows.iter().map(|&row| {
            y[row] - levels[&cells.outputs()[row]][0] / levels[&cells.outputs()[row]][1]
        });
        (
            x[rows[0]],
            frame.units(0).scale * own.sum::<f64>() / rows.len() as f64,
        )
    };
    let (x, y) = order
        .chunk_by(|&a, &b| x[a] == x[b])
        .rev()
        .take(MEAN_POINTS)
        .map(mean)
        .unzip();
    let plain = Options::default()
        .seed(options.seed)
        .periods(&options.periods)
        .step_at(&[])
        .log_x::<String>([]);
    let plain = plain
        .family(FamilyKind::Gaussian)
        .transform(Transform::None);
    let plain = plain.columns(Columns::new(vec![time.clone()], "y", None));
    Ok(Model::fit_function(&Data::from_vecs(x, 1, y)?, &plain, None)?.report())
}

/// From some series' reports, for points whose usual gap is `gap`.
pub(super) fn hints(
    reports: &[Report],
    frame: &Frame,
    time: &Column,
    options: &Options,
    gap: f64,
) -> Vec<Hint> {
    let unit = frame.axes.scale[0];
    let calendar = NAMED_PERIODS
        .iter()
        .map(|own| own.1)
        .filter(|_| time.epoch.is_some());
    let known = options.periods.iter().copied().chain(calendar);
    let known: Vec<f64> = known
        .filter(|&own| FEWEST_PERIODS * own <= 2.0 * unit && own >= FEWEST_GAPS * gap)
        .collect();
    let hint = |period: f64, harmonics: &[u32], coherence: f64| {
        let same = known
            .iter()
            .copied()
            .find(|own| (period / own - 1.0).abs() < SAME_PERIOD);
        Hint {
            frequency: TAU * unit / same.unwrap_or(period),
            harmonics: if harmonics.is_empty() {
                vec![1]
            } else {
                harmonics.to_vec()
            },
            coherence: (coherence / unit).min(COHERENCE),
            is_known: same.is_some(),
        }
    };
    // Each series' strongest cycle comes before any one's second, and those before the aliases.
    let mut ranked = Vec::new();
    for (rank, cycle) in reports.iter().flat_map(|own| own.cycles.iter().enumerate()) {
        ranked.push((rank, hint(cycle.period, &cycle.harmonics, cycle.coherence)));
        let aliases = cycle.aliases.iter().take(MOST_ALIASES);
        ranked.extend(aliases.map(|own| {
            (
                rank + 2,
                hint(own.period, &cycle.harmonics, cycle.coherence),
            )
        }));
    }
    for &period in &known {
        let last = if period < SHORT_PERIOD * gap {
            KNOWN_HARMONICS.min((0.5 * period / gap) as u32)
        } else {
            1
        };
        ranked.push((1, hint(period, &Vec::from_iter(1..=last), f64::MAX)));
    }
    ranked.sort_by_key(|own| own.0);
    let mut all: Vec<Hint> = Vec::new();
    for (_, own) in ranked {
        let is_same = |other: &Hint| {
            (other.frequency - own.frequency).abs() < 1.0 + 0.5 / other.coherence.max(own.coherence)
        };
        if all.len() < MOST_HINTS && !all.iter().any(is_same) {
            all.push(own);
        }
    }
    all
}
