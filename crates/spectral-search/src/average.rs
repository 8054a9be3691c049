//! The one average: over the candidates that are kept, and over draws of their parameters.

use rayon::prelude::*;
use spectral_core::linalg::{add_scaled, dot};
use spectral_core::{Generator, Result};

use crate::affordable::affordable;
use crate::assembly::Assembly;
use crate::candidate::Candidate;
use crate::evidence::{Fit, Laplace, MOST_WORK, ROUGH_MISMATCH, free};
use crate::moves::Alias;
use crate::prior::log_density;
use crate::rows::{Rows, Units};

/// No candidate is the truth, and evidence tells only roughly which will predict best. So weights go by this power of it.
pub(crate) const TEMPERING: f64 = 0.08;
/// A candidate whose log weight is further below the leader's is dropped.
pub(crate) const LEAST_LOG_WEIGHT: f64 = -2.4;
/// The members share at most so many pairs of opposite draws by their weights, and no more than can be solved in the second
/// number of operations. Up to the third, each with over the fourth share of the weight has one pair.
const MOST_PAIRS: f64 = 10.0;
const DRAW_OPERATIONS: f64 = 6e7;
const ONE_PAIR_OPERATIONS: f64 = 4e8;
const ONE_PAIR_WEIGHT: f64 = 0.4;
/// Likelihoods of fewer operations are not worth a thread.
const THREAD_OPERATIONS: f64 = 1e5;
/// A draw is pulled in at most this often, each time to between these shares of its distance.
const MOST_PULLS: usize = 8;
const HARDEST_PULL: f64 = 0.3;
const GENTLEST_PULL: f64 = 0.95;

/// What a search ends with.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Average {
    /// At least one, by falling weight.
    pub members: Vec<Member>,
    /// Whether the search used all the work that it may.
    pub is_exhausted: bool,
    /// The rivals to the periods of the first member.
    pub aliases: Vec<Alias>,
    /// With several inputs, whether a neighbourhood holds all that the rows say of a place.
    pub is_local: bool,
}

/// One candidate of an average.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Member {
    /// Its weight. The weights sum to 1.
    pub weight: f64,
    /// Its log evidence, on the last stand-in for the rows.
    pub evidence: f64,
    /// The candidate at its best values, which are for y in these `units`.
    pub candidate: Candidate,
    /// What gives y, or its transform, unit spread.
    pub units: Units,
    /// The noise of rounding in those units, which comes on top of the candidate's own.
    pub rounding: f64,
    /// Draws of its raw values from their posterior. Many rows leave few or none.
    pub draws: Vec<Vec<f64>>,
    /// The raw values' standard deviations, or zero where they are held or not known.
    pub deviations: Vec<f64>,
}

impl Member {
    pub(crate) fn all(rows: &Rows, fits: &[Fit], seed: u64) -> Result<Vec<Self>> {
        let top = fits.iter().map(|own| own.evidence).fold(f64::MIN, f64::max);
        let log_weight = |fit: &Fit| TEMPERING * (fit.evidence - top);
        let kept = || fits.iter().filter(|own| log_weight(own) > LEAST_LOG_WEIGHT);
        let total: f64 = kept().map(|own| log_weight(own).exp()).sum();
        let member = |fit: &Fit| Self::of(rows, fit, log_weight(fit).exp() / total, Some(seed));
        let mut members = kept().map(member).collect::<Result<Vec<_>>>()?;
        members.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        Ok(members)
    }

    /// It has draws only with a seed.
    pub(crate) fn of(rows: &Rows, fit: &Fit, weight: f64, seed: Option<u64>) -> Result<Self> {
        let (candidate, cost) = match fit.trained {
            Some(_) => (fit.candidate.clone(), None),
            None => affordable(rows, fit)?,
        };
        let raw = candidate.raw_values();
        let (draws, deviations) = match &fit.trained {
            Some(own) => own.clone(),
            None => {
                let home = fit.cheaper.as_deref().unwrap_or(fit);
                let (mut draws, deviations) = around(rows, home, cost, weight, seed)?;
                for draw in &mut draws {
                    let finite = |own: &f64| if own.is_finite() { *own } else { 0.0 };
                    let peak: Vec<f64> = home.candidate.raw_values().iter().map(finite).collect();
                    add_scaled(draw, -1.0, &peak);
                    add_scaled(draw, 1.0, &raw);
                }
                (draws, deviations)
            }
        };
        Ok(Self {
            weight,
            evidence: fit.evidence,
            candidate,
            units: fit.prepared.units,
            rounding: fit.prepared.rounding,
            draws,
            deviations,
        })
    }
}

/// Draws about a fit's peak, and the deviations. Each draw will `cost` so many operations on all the rows.
fn around(
    rows: &Rows,
    fit: &Fit,
    cost: Option<f64>,
    weight: f64,
    seed: Option<u64>,
) -> Result<(Vec<Vec<f64>>, Vec<f64>)> {
    let assembly = Assembly::new(&fit.candidate, rows, &fit.prepared)?;
    let likelihood = assembly
        .gp
        .likelihood(&fit.prepared.data)?
        .to_within(ROUGH_MISMATCH);
    let (peak, indices) = (&assembly.raw, free(&assembly).collect::<Vec<_>>());
    let is_affordable = indices.len() as f64 * assembly.cost <= MOST_WORK * rows.layout.effort()
        && !indices.is_empty();
    let laplace = match &fit.laplace {
        Some(own) if own.indices.len() == indices.len() || !is_affordable => own.clone(),
        _ if is_affordable => Laplace::new(&assembly, &fit.prepared.data, peak, indices)?,
        _ => {
            let widths = assembly.widths.iter().map(|own| own.unwrap_or(0.0));
            return Ok((Vec::new(), assembly.own(widths.collect())));
        }
    };
    let mut deviations = vec![0.0; peak.len()];
    for (row, &index) in laplace.indices.iter().enumerate() {
        deviations[index] = laplace.root.row(row).norm_l2();
    }

    let dense = || spectral_gp::solver::Cost::dense(rows.layout.rows as f64, 1.0).operations;
    let cost = cost.unwrap_or_else(dense).max(assembly.cost);
    let fewest = f64::from(cost <= ONE_PAIR_OPERATIONS && weight > ONE_PAIR_WEIGHT);
    let pairs = (weight * (0.5 * DRAW_OPERATIONS / cost).min(MOST_PAIRS))
        .round()
        .max(fewest) as usize;
    let mut rng = Generator::new(seed.unwrap_or(0));
    let mut offsets: Vec<Vec<f64>> = Vec::new();
    for _ in (0..pairs).filter(|_| seed.is_some()) {
        let z = rng.normals(laplace.indices.len());
        offsets.extend([z.iter().map(|z| -z).collect(), z]);
    }
    let height = |raw: &[f64]| {
        let value = likelihood.value(raw).unwrap_or(f64::NEG_INFINITY);
        value + log_density(&assembly.priors, raw).0
    };
    let top = if offsets.is_empty() {
        0.0
    } else {
        height(peak)
    };
    // Where the posterior falls faster than its Gaussian, the draw is pulled in until it does not.
    let draw = |mut z: Vec<f64>| {
        let expected_fall = 0.5 * dot(&z, &z) + 1.0;
        for _ in 0..MOST_PULLS {
            let moved = laplace.moved(&assembly, peak, &z);
            let excess = (top - height(&moved)) / expected_fall;
            if excess <= 1.0 {
                return Some(assembly.own(moved));
            }
            let pull = (GENTLEST_PULL / excess.sqrt()).max(HARDEST_PULL);
            z.iter_mut().for_each(|own| *own *= pull);
        }
        None
    };
    let share = if assembly.cost < THREAD_OPERATIONS {
        usize::MAX
    } else {
        1
    };
    let draws = offsets.into_par_iter().with_min_len(share).filter_map(draw);
    Ok((draws.collect(), assembly.own(deviations)))
}
