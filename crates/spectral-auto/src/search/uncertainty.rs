//! The Laplace approximation to the posterior of the parameters.

use rayon::prelude::*;
use spectral_core::Result;
use spectral_core::internal::{eigen, log_prior, normals, rng};

use super::draft::Draft;
use super::workbench::Workbench;

/// Pairs of opposite draws that predictions average over.
const PAIRS: usize = 8;
/// Where the likelihood is flat, a scalar wanders this many of its steps.
const SCALAR_SD: f64 = 1.0;

/// Each raw value's standard deviation, and draws of them all if `with_draws` is set.
pub(super) fn laplace(
    bench: &Workbench,
    draft: &Draft,
    seed: u64,
    with_draws: bool,
) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
    let (parameters, raw) = (bench.gp(draft)?.parameters(), draft.raw());
    let held = bench.holds.among(&parameters)?;
    let scale = |index: usize| match parameters[index].name().rsplit('.').next() {
        Some("frequency" | "sweep") => 10.0 * parameters[index].step().max(0.5),
        _ => parameters[index].prior_sd().unwrap_or(SCALAR_SD),
    };
    let is_free = |&index: &usize| held.iter().all(|held| held.0 != parameters[index].name());
    let wanted = |&index: &usize| with_draws || parameters[index].name().ends_with("frequency");
    let chosen: Vec<(usize, f64)> =
        (0..raw.len()).filter(is_free).filter(wanted).map(|index| (index, scale(index))).collect();
    let (values, vectors) = eigen(bench.curvature(draft, &chosen)?.as_ref())?;
    let root = |i: usize, j: usize| chosen[i].1 * vectors[(i, j)] / (1.0 + values[j].max(0.0)).sqrt();
    let mut deviations = vec![0.0; raw.len()];
    chosen
        .iter()
        .enumerate()
        .for_each(|(i, own)| deviations[own.0] = (0..values.len()).map(|j| root(i, j).powi(2)).sum::<f64>().sqrt());
    let (likelihood, mut rng) = (bench.likelihood(draft)?, rng(seed));
    let objective =
        |raw: &[f64]| likelihood.value(raw).map_or(f64::NEG_INFINITY, |value| value + log_prior(&parameters, raw));
    // The symmetric root does not depend on the eigenvectors' signs, so rounding cannot change the draws.
    let shift = |z: Vec<f64>| {
        let turned: Vec<f64> = (0..z.len()).map(|j| (0..z.len()).map(|i| vectors[(i, j)] * z[i]).sum()).collect();
        let shift: Vec<f64> = (0..z.len()).map(|i| (0..z.len()).map(|j| root(i, j) * turned[j]).sum()).collect();
        [1.0, -1.0].map(|sign| (sign, shift.clone(), 0.5 * z.iter().map(|z| z * z).sum::<f64>()))
    };
    let shifts: Vec<_> = (0..if with_draws && !chosen.is_empty() { PAIRS } else { 0 })
        .flat_map(|_| shift(normals(&mut rng, chosen.len())))
        .collect();
    let top = objective(&raw);
    let draw = |(sign, shift, expected): (f64, Vec<f64>, f64)| {
        // Where the posterior falls faster than its Gaussian, the draw is pulled in until it does not.
        let (mut reach, mut moved) = (sign, raw.clone());
        for _ in 0..8 {
            chosen.iter().zip(&shift).for_each(|(own, shift)| moved[own.0] = raw[own.0] + reach * shift);
            match (top - objective(&moved)) / (expected + 1.0) {
                excess if excess <= 1.0 => return Some(moved),
                excess => reach *= (0.95 / excess.sqrt()).max(0.3),
            }
        }
        None
    };
    Ok((deviations, shifts.into_par_iter().filter_map(draw).collect()))
}
