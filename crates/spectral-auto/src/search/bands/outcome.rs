//! The search on the rows or on their bins, and the estimate that it gives.

use spectral_core::Result;
use spectral_gp::Solver;

use super::bins::{Bins, NoiseShape, SEARCH_ROWS};
use super::candidate::Candidate;
use super::greedy::{Scope, Search};
use super::laplace::{Wanted, laplace};
use crate::estimate::Estimate;
use crate::residuals::{NOTABLE_CORRELATION, pattern};
use crate::search::held::HeldValues;
use crate::search::task::Task;
use crate::warning::Warning;

/// A model that was found on bins is tested on a run of this many rows.
const TESTED_ROWS: usize = 100_000;
/// Noise below this sits on the bound that training gives it.
const NOISELESS: f64 = 1.1e-4;

/// A candidate from which another kind of model can start.
pub(in crate::search) fn sketch(task: &Task, scope: Scope) -> Result<Candidate> {
    let bins = Bins::find(task.data, 0)?;
    let mut best = Search::run(
        task,
        scope,
        HeldValues {
            values: &[],
            ..task.held
        },
        bins.as_ref(),
    )?
    .best;
    if let Some(bins) = bins {
        bins.restore_noise(&mut best, NoiseShape::Even)?;
    }
    Ok(best)
}

/// What the search found.
pub(in crate::search) struct Bands {
    pub estimate: Estimate,
    /// The log evidence of the rows or bins that it was fitted to.
    pub evidence: f64,
}

pub(in crate::search) fn search(task: &Task) -> Result<Bands> {
    let mut bins = Bins::find(task.data, 0)?;
    loop {
        let found = search_on(task, bins.as_ref())?;
        // Short bins hide weak correlation from their own test, so the finished model has the last word.
        match bins {
            Some(coarse) if leaves_pattern(task, &found.estimate)? => {
                bins = Bins::find(task.data, coarse.count)?
            }
            _ => return Ok(found),
        }
    }
}

/// Whether the residuals of an unbroken run of rows are more than noise.
fn leaves_pattern(task: &Task, estimate: &Estimate) -> Result<bool> {
    let start = task.data.rows().saturating_sub(TESTED_ROWS) / 2;
    let rows = task
        .data
        .select(&(start..task.data.rows() - start).collect::<Vec<_>>())?;
    let gp = estimate
        .structure
        .gp(1, &estimate.raw)?
        .trend(estimate.trend)
        .solver(Solver::StateSpace);
    Ok(pattern(
        rows.x().as_slice(),
        &gp.condition(&rows)?.residuals()?,
        NOTABLE_CORRELATION,
    )
    .is_some())
}

fn search_on(task: &Task, bins: Option<&Bins>) -> Result<Bands> {
    let noise_is_held = task.held.has("noise_sd");
    let mut values = task.held.values.to_vec();
    if bins.is_some() {
        // The noise of a bin's mean is not the noise that the user holds.
        values.retain(|(name, _)| name != "noise_sd");
    }
    let search = Search::run(
        task,
        if task.is_steady {
            Scope::Stationary
        } else {
            Scope::Everything
        },
        HeldValues {
            values: &values,
            ..task.held
        },
        bins,
    )?;
    let wanted = if task.data.rows() <= SEARCH_ROWS {
        Wanted::Draws
    } else {
        Wanted::Frequencies
    };
    let mut uncertainty = laplace(&search.fitter, &search.best, task.options.seed, wanted)?;
    let aliases = search.aliases();
    let mut best = search.best;
    let mut warnings = Vec::new();
    if let Some(bins) = bins {
        bins.restore_noise(
            &mut best,
            if noise_is_held {
                NoiseShape::Even
            } else {
                NoiseShape::MayVary
            },
        )?;
    } else if best.noise_sd < NOISELESS && !noise_is_held && task.data.sigma().is_none() {
        warnings.push(Warning::NoiseAtBound);
    }
    if search.is_exhausted {
        warnings.push(Warning::WorkLimit);
    }
    let raw = task.held.apply(best.gp()?)?.raw_values();
    uncertainty.deviations.resize(raw.len(), 0.0);
    let estimate = Estimate {
        structure: best.structure(),
        trend: best.trend,
        raw,
        draws: uncertainty.draws,
        deviations: uncertainty.deviations,
        warnings,
        scale_doubt: 0.0,
        aliases,
        cost: best.objective - best.evidence(),
        bounds: search.fitter.bounds(&best),
    };
    Ok(Bands {
        estimate,
        evidence: best.evidence(),
    })
}
