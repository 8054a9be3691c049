//! Fitting and weighing drafts on one set of rows.

use std::sync::atomic::{AtomicU64, Ordering};

use faer::Mat;
use rayon::prelude::*;
use spectral_core::Result;
use spectral_core::internal::{eigen, quantile};
use spectral_gp::internal::MAX_STATES;
use spectral_gp::{Data, Gp, Lbfgs, Likelihood, Solver};

use super::{Draft, LONGEST_COHERENCE};
use crate::fit::Holds;

pub(super) struct Workbench<'a> {
    pub data: Data,
    pub holds: Holds<'a>,
    /// The typical distance between rows.
    pub gap: f64,
    /// The work done, in the filter's operations. Counting work, and not time, keeps the search repeatable.
    work: AtomicU64,
    budget: u64,
}

impl<'a> Workbench<'a> {
    /// `gap` comes from `spaced`, which may have more rows than are fitted.
    pub fn new(data: Data, spaced: &Data, holds: Holds<'a>, budget: f64) -> Self {
        let gaps = spaced.x().as_slice().windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0);
        Self { gap: quantile(gaps, 0.5).min(1.0), data, holds, work: AtomicU64::new(0), budget: budget as u64 }
    }

    pub fn spent(&self) -> bool {
        self.work.load(Ordering::Relaxed) > self.budget
    }

    fn charge(&self, draft: &Draft, evaluations: f64) {
        self.work.fetch_add((evaluations * self.cost(draft) as f64) as u64, Ordering::Relaxed);
    }

    /// The work in one likelihood and gradient.
    fn cost(&self, draft: &Draft) -> u64 {
        self.data.rows() as u64 * (250 + 4 * draft.states().pow(2)) as u64
    }

    /// The draft's model, bounded so that a band cannot pose as noise, nor a cycle as background.
    pub fn gp(&self, draft: &Draft) -> Result<Gp> {
        let mut gp = draft.gp()?.solver(Solver::StateSpace).restarts(0, 1);
        for (q, band) in (1..).zip(&draft.bands) {
            let shortest =
                if band.is_cycle() { (2.5 / band.frequency.abs()).min(1.0).max(2.0 * self.gap) } else { self.gap };
            // The rows cannot tell a background longer than half their range from a polynomial, which would be
            // extrapolated with false confidence. One longer than its envelope would use that as a mean function.
            let longest = match (band.is_cycle(), band.shape.envelope) {
                (false, envelope) => envelope.map_or(1.0, |envelope| envelope.lengthscale.min(0.5)),
                // A burst that kept its phase would echo beyond the data, where its envelope returns to the mean.
                (true, Some(envelope)) if envelope.ramp == 0.0 => 2.0,
                (true, _) => LONGEST_COHERENCE,
            };
            gp = gp.bound(format!("part{q}.lengthscale"), shortest.min(longest)..=longest);
            if band.is_cycle() {
                gp = gp.bound(
                    format!("part{q}.frequency"),
                    (0.6 * band.frequency).max(5.0).min(draft.limit)..=draft.limit,
                );
            }
        }
        self.holds.apply(gp)
    }

    pub fn likelihood(&self, draft: &Draft) -> Result<Likelihood> {
        self.gp(draft)?.likelihood(&self.data)
    }

    /// The most likely of several starts, as they stand.
    pub fn screen(&self, starts: impl IntoIterator<Item = Draft>) -> Option<Draft> {
        let scored = starts.into_iter().filter(|draft| draft.states() <= MAX_STATES).filter_map(|mut draft| {
            self.charge(&draft, 0.3);
            draft.objective = self.likelihood(&draft).ok()?.value(&draft.raw()).ok()?;
            Some(draft)
        });
        scored.max_by(|a, b| a.objective.total_cmp(&b.objective))
    }

    pub fn fit(&self, mut draft: Draft, iterations: usize, min_gain: f64) -> Result<Draft> {
        // No one fit may take more than a share of the budget.
        let iterations = iterations.min((self.budget / 3 / self.cost(&draft)).max(4) as usize);
        let trained = self
            .gp(&draft)?
            .optimizer(Lbfgs::default().max_iterations(iterations).min_gain(min_gain))
            .train(&self.data, None)?;
        self.charge(&draft, trained.evaluations as f64);
        draft.absorb(&trained.gp.raw_values());
        Ok(Draft { objective: trained.objective, ..draft })
    }

    /// Minus the Hessian of the log likelihood among the chosen parameters, each in units of its scale.
    pub fn curvature(&self, draft: &Draft, chosen: &[(usize, f64)]) -> Result<Mat<f64>> {
        const STEP: f64 = 1e-4;
        let (likelihood, raw) = (self.likelihood(draft)?, draft.raw());
        let center = likelihood.value_and_gradient(&raw)?.1;
        let moved = |&(index, scale): &(usize, f64)| {
            let mut raw = raw.clone();
            raw[index] += STEP * scale;
            Ok(likelihood.value_and_gradient(&raw)?.1)
        };
        let gradients: Vec<Vec<f64>> = chosen.par_iter().map(moved).collect::<Result<_>>()?;
        self.charge(draft, chosen.len() as f64);
        let entry = |i: usize, j: usize| (center[chosen[i].0] - gradients[j][chosen[i].0]) * chosen[i].1 / STEP;
        Ok(Mat::from_fn(chosen.len(), chosen.len(), |i, j| 0.5 * (entry(i, j) + entry(j, i))))
    }

    /// Measures the Occam factors that the draft still lacks.
    fn weigh(&self, mut draft: Draft) -> Result<Draft> {
        let fixed = draft.clone();
        for (places, bend) in draft.bends().into_iter().filter(|bend| bend.1.occam.is_none()) {
            let values =
                eigen(self.curvature(&fixed, &places.map(|index| (index, 1.0)).collect::<Vec<_>>())?.as_ref())?.0;
            bend.occam = Some(values.iter().map(|value| 0.5 * value.max(0.0).ln_1p()).sum());
        }
        Ok(draft)
    }

    /// The rival with the most evidence, if any has more than `current`.
    pub fn best(&self, current: &Draft, rivals: Vec<Draft>) -> Option<Draft> {
        // The margin keeps rounding from deciding between equals.
        let bar = current.evidence() + 0.2;
        let tried = |rival: Draft| {
            let rough = self
                .fit(rival, 15, 0.1)
                .ok()
                .filter(|rough| rough.evidence() > bar - 8.0 - 0.01 * self.data.rows().min(3000) as f64)?;
            let fitted = self.fit(rough, 50, 0.05).ok().filter(|fitted| fitted.evidence() > bar)?;
            self.weigh(fitted).ok().filter(|weighed| weighed.evidence() > bar)
        };
        let fitted: Vec<Draft> = rivals
            .into_par_iter()
            .with_max_len(1)
            .filter(|rival| rival.states() <= MAX_STATES)
            .filter_map(tried)
            .collect();
        fitted.into_iter().reduce(|best, next| if next.evidence() > best.evidence() + 0.05 { next } else { best })
    }
}
