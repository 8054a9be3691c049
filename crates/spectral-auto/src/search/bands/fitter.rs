//! Fitting and weighing candidates on one set of rows.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU64, Ordering};

use faer::Mat;
use rayon::prelude::*;
use spectral_core::Result;
use spectral_core::internal::quantile;
use spectral_core::linalg::{Eigen, eigen};
use spectral_gp::{Data, Gp, Lbfgs, Likelihood, Solver};

use super::candidate::{Candidate, CandidateBand, LONGEST_COHERENCE, Origin, RANGE};
use crate::search::held::HeldValues;

/// The search makes thousands of solves, whose cost grows with the square of the states.
const MAX_STATES: usize = 64;

/// How hard one fit tries: its most iterations, and the gain in nats at which it stops.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    pub iterations: usize,
    pub min_gain: f64,
}

/// Every rival gets a rough fit, and those with a chance a closer one.
const ROUGH: Effort = Effort {
    iterations: 15,
    min_gain: 0.1,
};
const CLOSER: Effort = Effort {
    iterations: 50,
    min_gain: 0.05,
};
/// A rough fit keeps its chance while it is behind by this many nats, plus the second for each row up to the third.
const ROUGH_SLACK: f64 = 8.0;
const ROUGH_SLACK_PER_ROW: f64 = 0.01;
const ROUGH_SLACK_ROWS: usize = 3000;
/// A rival must beat the present model, and an earlier rival, by these margins, so that rounding cannot decide.
const WINNING_MARGIN: f64 = 0.2;
const TIE_MARGIN: f64 = 0.05;
/// The work of a likelihood without its gradient, as a share of that with it.
const VALUE_WORK: f64 = 0.3;
/// No one fit may take more than the budget over this, though it always gets a few iterations.
const BUDGET_SHARES: u64 = 3;
const FEWEST_ITERATIONS: u64 = 4;
/// A cycle keeps its phase for at least this many radians, or it would be a background.
const FEWEST_RADIANS: f64 = 2.5;
/// In one fit its frequency may fall to this share, but not below the second: about a cycle and a half in the data.
const FREQUENCY_FALL: f64 = 0.6;
const LOWEST_FREQUENCY: f64 = 5.0;
/// A frequency from a scan moves by at most this, a cycle over the data, and keeps its phase for so many spacings of the rows.
const SCANNED_SLACK: f64 = std::f64::consts::PI;
const FEWEST_SCANNED_SPACINGS: f64 = 20.0;
/// A cycle that was named keeps its phase for two periods, so that it stays a cycle.
const FEWEST_NAMED_RADIANS: f64 = 13.0;

pub(super) struct Fitter<'a> {
    pub data: Data,
    pub held: HeldValues<'a>,
    /// The typical distance between rows.
    pub spacing: f64,
    /// The work done, in the filter's operations. Counting work, and not time, keeps the search repeatable.
    work: AtomicU64,
    budget: u64,
}

fn longest_lengthscale(band: &CandidateBand) -> f64 {
    match (band.is_cycle(), band.shape.envelope) {
        // The rows cannot tell a background longer than half their range from a polynomial, which would be
        // extrapolated with false confidence. One longer than its envelope would use that as a mean function.
        (false, None) => 0.5 * RANGE,
        (false, Some(envelope)) => envelope.lengthscale.min(0.25 * RANGE),
        // A burst that kept its phase would echo beyond the data, where its envelope returns to the mean.
        (true, Some(envelope)) if envelope.ramp == 0.0 => RANGE,
        (true, _) => LONGEST_COHERENCE,
    }
}

impl<'a> Fitter<'a> {
    /// The spacing comes from `spaced`, which may have more rows than are fitted.
    pub fn new(data: Data, spaced: &Data, held: HeldValues<'a>, budget: f64) -> Self {
        let gaps = spaced
            .x()
            .as_slice()
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .filter(|&gap| gap > 0.0);
        Self {
            spacing: quantile(gaps, 0.5).min(1.0),
            data,
            held,
            work: AtomicU64::new(0),
            budget: budget as u64,
        }
    }

    pub fn is_spent(&self) -> bool {
        self.work.load(Ordering::Relaxed) > self.budget
    }

    fn charge(&self, candidate: &Candidate, evaluations: f64) {
        self.work.fetch_add(
            (evaluations * self.cost(candidate) as f64) as u64,
            Ordering::Relaxed,
        );
    }

    /// The work in one likelihood and gradient.
    fn cost(&self, candidate: &Candidate) -> u64 {
        self.data.rows() as u64 * (250 + 4 * candidate.states().pow(2)) as u64
    }

    /// The bounds by which a band cannot pose as noise, nor a cycle as background.
    pub fn bounds(&self, candidate: &Candidate) -> Vec<(String, RangeInclusive<f64>)> {
        let mut bounds = Vec::new();
        for (part, band) in (1..).zip(&candidate.bands) {
            let mut shortest = self.spacing;
            if band.is_cycle() {
                shortest = (FEWEST_RADIANS / band.frequency.abs())
                    .min(0.5 * RANGE)
                    .max(2.0 * self.spacing);
                let lowest = (FREQUENCY_FALL * band.frequency)
                    .max(LOWEST_FREQUENCY)
                    .min(candidate.limit);
                let range = match band.origin {
                    Origin::Found => lowest..=candidate.limit,
                    Origin::Scanned => {
                        band.frequency - SCANNED_SLACK..=band.frequency + SCANNED_SLACK
                    }
                    Origin::Calendar | Origin::Given => band.frequency..=band.frequency,
                };
                bounds.push((format!("part{part}.frequency"), range));
                if band.origin != Origin::Found {
                    shortest = shortest.max((FEWEST_NAMED_RADIANS / band.frequency).min(RANGE));
                }
                if band.origin == Origin::Scanned {
                    shortest = shortest.max(FEWEST_SCANNED_SPACINGS * self.spacing);
                }
            }
            let longest = longest_lengthscale(band);
            bounds.push((
                format!("part{part}.lengthscale"),
                shortest.min(longest)..=longest,
            ));
        }
        bounds
    }

    pub fn gp(&self, candidate: &Candidate) -> Result<Gp> {
        let gp = candidate.gp()?.solver(Solver::StateSpace).restarts(0, 1);
        self.held.apply(
            self.bounds(candidate)
                .into_iter()
                .fold(gp, |gp, (name, bounds)| gp.bound(name, bounds)),
        )
    }

    pub fn likelihood(&self, candidate: &Candidate) -> Result<Likelihood> {
        self.gp(candidate)?.likelihood(&self.data)
    }

    /// The most likely of several starts, as they stand.
    pub fn screen(&self, starts: impl IntoIterator<Item = Candidate>) -> Option<Candidate> {
        let score = |mut start: Candidate| {
            self.charge(&start, VALUE_WORK);
            start.objective = self.likelihood(&start).ok()?.value(&start.raw()).ok()?;
            Some(start)
        };
        let solvable = starts
            .into_iter()
            .filter(|start| start.states() <= MAX_STATES);
        solvable
            .filter_map(score)
            .max_by(|a, b| a.objective.total_cmp(&b.objective))
    }

    pub fn fit(&self, mut candidate: Candidate, effort: Effort) -> Result<Candidate> {
        let affordable =
            (self.budget / BUDGET_SHARES / self.cost(&candidate)).max(FEWEST_ITERATIONS);
        let optimizer = Lbfgs::default()
            .max_iterations(effort.iterations.min(affordable as usize))
            .min_gain(effort.min_gain);
        let trained = self
            .gp(&candidate)?
            .optimizer(optimizer)
            .train(&self.data, None)?;
        self.charge(&candidate, trained.evaluations as f64);
        candidate.set_raw(&trained.gp.raw_values());
        Ok(Candidate {
            objective: trained.objective,
            ..candidate
        })
    }

    /// Minus the Hessian of the log likelihood among some parameters, each given by its index and its scale.
    pub fn curvature(
        &self,
        candidate: &Candidate,
        parameters: &[(usize, f64)],
    ) -> Result<Mat<f64>> {
        let curvature = self
            .likelihood(candidate)?
            .curvature(&candidate.raw(), parameters)?;
        self.charge(candidate, parameters.len() as f64);
        Ok(curvature)
    }

    /// Measures the Occam factors that the candidate still lacks.
    fn with_occam_factors(&self, mut candidate: Candidate) -> Result<Candidate> {
        let fixed = candidate.clone();
        for (places, curve) in candidate
            .curves()
            .into_iter()
            .filter(|(_, curve)| curve.occam.is_none())
        {
            let coefficients: Vec<(usize, f64)> = places.map(|index| (index, 1.0)).collect();
            let Eigen { values, vectors: _ } =
                eigen(self.curvature(&fixed, &coefficients)?.as_ref())?;
            curve.occam = Some(
                values
                    .iter()
                    .map(|value| 0.5 * value.max(0.0).ln_1p())
                    .sum(),
            );
        }
        Ok(candidate)
    }

    /// The rival with the most evidence, if any has more than `current`.
    pub fn best(&self, current: &Candidate, rivals: Vec<Candidate>) -> Option<Candidate> {
        let bar = current.evidence() + WINNING_MARGIN;
        let rough_bar =
            bar - ROUGH_SLACK - ROUGH_SLACK_PER_ROW * self.data.rows().min(ROUGH_SLACK_ROWS) as f64;
        let contend = |rival: Candidate| {
            let rough = self
                .fit(rival, ROUGH)
                .ok()
                .filter(|rough| rough.evidence() > rough_bar)?;
            let fitted = self
                .fit(rough, CLOSER)
                .ok()
                .filter(|fitted| fitted.evidence() > bar)?;
            self.with_occam_factors(fitted)
                .ok()
                .filter(|weighed| weighed.evidence() > bar)
        };
        let solvable = rivals
            .into_par_iter()
            .with_max_len(1)
            .filter(|rival| rival.states() <= MAX_STATES);
        let winners: Vec<Candidate> = solvable.filter_map(contend).collect();
        winners.into_iter().reduce(|best, next| {
            if next.evidence() > best.evidence() + TIE_MARGIN {
                next
            } else {
                best
            }
        })
    }
}
