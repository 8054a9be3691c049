//! Cycles whose phase differs from record to record, and which so cancel in their mean.

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};

use spectral_core::internal::harmonic_sums;
use spectral_core::{Complex64, Result};

use super::common::with_band;
use crate::terms::Band;
use crate::{Fitted, Move, Proposal};

/// No more frequencies than this are looked at.
const MOST_FREQUENCIES: usize = 2000;
/// A peak reaches so many frequencies to each side. They lie at half the distance that a record can tell.
const REACHES: [usize; 4] = [0, 2, 6, 18];
/// What a cycle costs beyond the place of its frequency.
const CYCLE_COST: f64 = 6.0;
/// It starts by keeping its phase for each of so many radians.
const RADIANS: [f64; 3] = [6.0, 30.0, 300.0];

/// Adds a cycle at the peak of the records' mean periodogram: that of the innovations, and for a first cycle that of the
/// values too, as a smooth background can hide it.
#[derive(Clone, Copy, Debug)]
pub struct OwnCycles;

/// The mean over the rows of their records' periodograms, at the multiples of a frequency.
fn mean_power(records: &[Vec<(f64, f64)>], step: f64, count: usize) -> Vec<f64> {
    let (mut power, mut total) = (vec![0.0; count], 0.0);
    for rows in records {
        let (x, values): (Vec<f64>, Vec<f64>) = rows.iter().copied().unzip();
        total += values.iter().map(|own| own * own).sum::<f64>();
        let [mut sums] = harmonic_sums(&x, step, [(&values, count.saturating_sub(1))]);
        sums.insert(0, Complex64::from(values.iter().sum::<f64>()));
        let pairs = power.iter_mut().zip(sums);
        pairs.for_each(|(power, sum)| *power += sum.norm_sqr());
    }
    power.into_iter().map(|own| own / total).collect()
}

/// The frequency of the strongest peak that makes two turns in a record, and about what it would gain. Among values that
/// are not meant to be white, it must outdo the slow swings too.
fn peak(fitted: &Fitted, values: &[f64], are_white: bool) -> Option<(f64, f64)> {
    let data = fitted.data();
    let mut records: BTreeMap<usize, Vec<(f64, f64)>> = BTreeMap::new();
    let rows = data.x().axis(0).zip(values.iter().copied());
    for (&record, row) in data.records().unwrap_or_default().iter().zip(rows) {
        records.entry(record).or_default().push(row);
    }
    let records: Vec<_> = records.into_values().collect();
    let spans = records.iter().map(|own| own[own.len() - 1].0 - own[0].0);
    let span = spans.fold(0.0, f64::max);
    let step = (PI / span).max(fitted.layout().limit / MOST_FREQUENCIES as f64);
    let power = mean_power(&records, step, (fitted.layout().limit / step) as usize);
    let gain = |index: usize, reach: usize| {
        let near = power.get(index.checked_sub(reach)?..=index + reach)?;
        let level = (near.iter().sum::<f64>() / near.len() as f64).max(1.0);
        let share = (near.len() + 1) as f64 / power.len() as f64;
        Some(0.5 * share * data.rows() as f64 * (level - 1.0 - level.ln()))
    };
    let peaks =
        (0..power.len()).flat_map(|index| REACHES.map(|reach| Some((index, gain(index, reach)?))));
    let is_cycle = |own: &(usize, f64)| own.0 as f64 * step * span >= 2.0 * TAU;
    let peaks = peaks.flatten().filter(|own| !are_white || is_cycle(own));
    let (index, gain) = peaks.max_by(|a, b| a.1.total_cmp(&b.1)).filter(is_cycle)?;
    Some((
        index as f64 * step,
        gain - (power.len() as f64).ln() - CYCLE_COST,
    ))
}

impl Move for OwnCycles {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let mut bands = fitted.candidate().find::<Band>();
        let is_first = bands.all(|own| !own.1.is_cycle());
        let of_values = is_first.then(|| peak(fitted, fitted.data().y(), false));
        let of_innovations = peak(fitted, &fitted.posterior().residuals()?, true);
        let proposal = |(frequency, gain): (f64, f64)| {
            let version = |radians: f64| Band::cycle(frequency).part(1.0, radians / frequency);
            let versions: Vec<_> = RADIANS.into_iter().map(version).collect::<Result<_>>()?;
            Ok(Proposal::likeliest_of(
                with_band(fitted.candidate(), &versions),
                gain,
            ))
        };
        of_values
            .flatten()
            .into_iter()
            .chain(of_innovations)
            .map(proposal)
            .collect()
    }
}
