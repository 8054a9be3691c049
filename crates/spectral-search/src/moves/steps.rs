use spectral_core::Result;
use spectral_core::internal::arg_max;

use crate::terms::{NoiseCurve, Step};
use crate::{Candidate, Fitted, Move, Part, Proposal, Term};

/// A step has so many rows on each side, up to the next.
const ROWS_BESIDE: usize = 4;
const MOST_STEPS: usize = 8;
/// A step that has been found may move by this many rows, once the rest of the model has given way to it.
const SHIFT: usize = 10;
/// A model hides a step from its own score, by growing rough. So a step promises this many times what the score says.
const HIDDEN_FACTOR: f64 = 1.8;

/// Adds a level shift where its score is highest, or moves one to a better place nearby.
#[derive(Clone, Debug, Default)]
pub struct Steps {
    /// The places of the first rows after any steps that are among the covariates already.
    pub given: Vec<usize>,
}

impl Steps {
    /// Each row's score for a step before it, or 0 where there is no room for one.
    fn scores(&self, fitted: &Fitted) -> Result<Vec<f64>> {
        let (mut scores, places) = (fitted.posterior().step_scores()?, fitted.places());
        let found = fitted.candidate().find::<Step>().map(|own| own.1.place());
        let row_of = |step: usize| places.partition_point(|&place| place < step);
        for edge in found
            .chain(self.given.iter().copied())
            .map(row_of)
            .chain([0, places.len()])
        {
            scores[(edge + 1).saturating_sub(ROWS_BESIDE)..places.len().min(edge + ROWS_BESIDE)]
                .fill(0.0);
        }
        Ok(scores.into_iter().map(f64::abs).collect())
    }

    /// The candidate with a step before one of a model's rows. In a sample, all the rows nearby settle its place.
    fn with_step(&self, fitted: &Fitted, row: usize) -> Result<(Candidate, Step)> {
        let places = fitted.places();
        let mut place = places[row];
        if places[row - 1] + 1 < place {
            let near =
                places[row.saturating_sub(SHIFT)]..places[(row + SHIFT).min(places.len() - 1)];
            if let Ok(near) = fitted.at(fitted.candidate().clone(), near) {
                let scores = self.scores(&near)?;
                let best = arg_max(scores.iter().copied());
                place = if scores[best] > 0.0 {
                    near.places()[best]
                } else {
                    place
                };
            }
        }
        let step = Step::new(place, fitted.layout().rows);
        Ok((fitted.candidate().with(Part::new(step)?), step))
    }
}

impl Move for Steps {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let mut proposals = Vec::new();
        // Noise that changes may be making up for a step.
        let even = present.without_any::<NoiseCurve>();
        let even = (even.parts().len() < present.parts().len())
            .then(|| fitted.under(even))
            .transpose()?;
        for base in [fitted].into_iter().chain(&even) {
            let scores = self.scores(base)?;
            let row = arg_max(scores.iter().copied());
            if scores[row] > 0.0 && present.find::<Step>().count() < MOST_STEPS {
                let (candidate, step) = self.with_step(base, row)?;
                let gain = 0.5 * HIDDEN_FACTOR * scores[row].powi(2) + step.log_prior();
                let is_swap = !std::ptr::eq(base, fitted);
                proposals.push(Proposal::new(
                    candidate,
                    if is_swap { gain.min(0.0) } else { gain },
                ));
            }
        }
        for (index, step) in present.find::<Step>() {
            let rest = fitted.under(present.without(|own, _| own == index))?;
            let scores = self.scores(&rest)?;
            let own = rest.places().partition_point(|&place| place < step.place());
            let near = own.saturating_sub(SHIFT)..scores.len().min(own + SHIFT + 1);
            let row = near.start + arg_max(scores[near].iter().copied());
            let own = scores.get(own).copied().unwrap_or(0.0);
            if scores.get(row).is_some_and(|&best| best > own) {
                let gain = 0.5 * (scores[row].powi(2) - own * own);
                proposals.push(Proposal::new(self.with_step(&rest, row)?.0, gain));
            }
        }
        Ok(proposals)
    }
}
