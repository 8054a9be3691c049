//! Giving each angle its whole turns, so that the angles follow a continuous function.
//!
//! Each is put within half a turn of the mean direction of its neighbours, and those means are followed from one to the
//! next. The number of neighbours is the one that best predicts the rows left out, so noise cannot wind the angles round.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use rayon::prelude::*;
use spectral_core::internal::{arg_max, is_sampled};
use spectral_core::{Complex64, Points};
use spectral_gp::Data;

/// A wider neighbourhood is taken if its error is within this factor of the least.
const NEARLY_AS_GOOD: f64 = 1.1;
/// The widest is taken unless some error lies so many deviations below that of chance.
const CHANCE_DEVIATIONS: f64 = 3.0;
/// On a map, the neighbourhoods are those among about so many rows.
const ANCHORS: f64 = 1500.0;

/// The angle like `angle` that is nearest to `guide`, in radians.
fn nearest(angle: f64, guide: f64) -> f64 {
    angle - TAU * ((angle - guide) / TAU).round()
}

/// The sum of each row's neighbours and itself, for the widest good one among some sizes of neighbourhood.
fn best_sums(points: &[Complex64], sums: impl Fn(usize) -> Vec<Complex64>) -> Vec<Complex64> {
    let error = |size: usize| {
        points
            .iter()
            .zip(sums(size))
            .map(|(own, sum)| 1.0 - ((sum - own).arg() - own.arg()).cos())
            .sum::<f64>()
    };
    let errors: Vec<(usize, f64)> = (0..=points.len().next_power_of_two().ilog2())
        .map(|power| (1 << power, error(1 << power)))
        .collect();
    let least = errors.iter().map(|own| own.1).fold(f64::MAX, f64::min);
    // A guess at random has an error of 1 for each row, with a variance of a half.
    let rows = points.len() as f64;
    let is_chance = least > rows - CHANCE_DEVIATIONS * (0.5 * rows).sqrt();
    sums(
        errors
            .iter()
            .rfind(|own| is_chance || own.1 <= NEARLY_AS_GOOD * least)
            .map_or(1, |own| own.0),
    )
}

/// A continuous direction for each of some angles, which are in order along a line.
fn guides_on_line(points: &[Complex64]) -> Vec<f64> {
    let mut running = vec![Complex64::ZERO];
    points
        .iter()
        .for_each(|own| running.push(running[running.len() - 1] + own));
    let sums = |size: usize| {
        (0..points.len())
            .map(|row| {
                running[points.len().min(row + size + 1)] - running[row.saturating_sub(size)]
            })
            .collect()
    };
    let follow = |last: &mut f64, sum: Complex64| {
        *last = nearest(sum.arg(), *last);
        Some(*last)
    };
    best_sums(points, sums)
        .into_iter()
        .scan(0.0, follow)
        .collect()
}

/// The same on a map, where they are followed along the shortest tree among a sample of the rows.
fn guides_on_map(x: Points, widths: &[f64], points: &[Complex64]) -> Vec<f64> {
    let distance = |a: usize, b: usize| {
        (0..x.dim())
            .map(|axis| ((x.point(a)[axis] - x.point(b)[axis]) / widths[axis]).powi(2))
            .sum::<f64>()
    };
    let anchors: Vec<usize> = (0..x.len())
        .filter(|&row| is_sampled(row, ANCHORS / x.len() as f64))
        .collect();
    let own: Vec<Complex64> = anchors.iter().map(|&row| points[row]).collect();
    let running = |&from: &usize| {
        let mut others: Vec<(f64, usize)> = anchors
            .iter()
            .map(|&row| {
                (
                    if row == from {
                        -1.0
                    } else {
                        distance(from, row)
                    },
                    row,
                )
            })
            .collect();
        others.sort_by(|a, b| a.0.total_cmp(&b.0));
        others
            .iter()
            .scan(Complex64::ZERO, |sum, own| {
                *sum += points[own.1];
                Some(*sum)
            })
            .collect::<Vec<_>>()
    };
    let running: Vec<_> = anchors.par_iter().map(running).collect();
    let sums = best_sums(&own, |size| {
        running
            .iter()
            .map(|own| own[(2 * size).min(own.len() - 1)])
            .collect()
    });
    // Each anchor that the tree lacks has its distance from the tree, and the direction there.
    let (mut guides, mut open): (_, Vec<_>) = (
        vec![0.0; anchors.len()],
        (0..anchors.len()).map(|own| (own, f64::MAX, 0.0)).collect(),
    );
    while !open.is_empty() {
        let (next, _, guide) = open.swap_remove(arg_max(open.iter().map(|own| -own.1)));
        guides[next] = nearest(sums[next].arg(), guide);
        for own in &mut open {
            let gap = distance(anchors[next], anchors[own.0]);
            if gap < own.1 {
                *own = (own.0, gap, guides[next]);
            }
        }
    }
    (0..x.len())
        .into_par_iter()
        .map(|row| guides[arg_max(anchors.iter().map(|&own| -distance(row, own)))])
        .collect()
}

/// The rows' angles with their whole turns. Each record or output goes by itself, and with a `time_axis`, each station.
pub(super) fn unwrapped(data: &Data, period: f64, time_axis: Option<usize>) -> Vec<f64> {
    let (x, axis) = (data.x(), time_axis.or((data.dim() == 1).then_some(0)));
    let mut series = BTreeMap::<_, Vec<usize>>::new();
    for (row, point) in x.iter().enumerate() {
        let place = (0..x.dim())
            .filter(|&own| time_axis.is_some_and(|axis| axis != own))
            .map(|own| (point[own] + 0.0).to_bits());
        series
            .entry((
                data.records().map(|all| all[row]),
                place.collect::<Vec<_>>(),
            ))
            .or_default()
            .push(row);
    }
    let radians = |row: usize| TAU * (data.y()[row] / period);
    let center = (0..data.rows())
        .map(|row| Complex64::cis(radians(row)))
        .sum::<Complex64>()
        .arg()
        .rem_euclid(TAU);
    let (mut all, domain) = (data.y().to_vec(), data.domain().with_width());
    let widths: Vec<f64> = (0..x.dim()).map(|axis| domain.width(axis)).collect();
    for mut rows in series.into_values() {
        rows.sort_by(|&a, &b| {
            (x.point(a), all[a])
                .partial_cmp(&(x.point(b), all[b]))
                .unwrap_or(a.cmp(&b))
        });
        let points: Vec<Complex64> = rows
            .iter()
            .map(|&row| Complex64::cis(radians(row)))
            .collect();
        let guides = match axis {
            Some(_) => guides_on_line(&points),
            None => guides_on_map(Points::whole(&x.select(&rows), x.dim()), &widths, &points),
        };
        let mean = guides.iter().sum::<f64>() / rows.len() as f64;
        for (row, guide) in rows.into_iter().zip(guides) {
            all[row] -=
                period * ((radians(row) - guide - nearest(mean, center) + mean) / TAU).round();
        }
    }
    all
}
