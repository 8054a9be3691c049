use std::cell::RefCell;

use spectral_core::{Observer, Parameter, Result};

use crate::likelihood::{Effort, Likelihood};
use crate::observations::Sites;
use crate::optimize::{Lbfgs, Optimum};

/// A family's sites are matched to this share of the least gain that the optimiser cares for.
const MISMATCH_SHARE: f64 = 0.2;

pub(super) fn is_free(parameter: &Parameter) -> bool {
    parameter.raw_bounds().start() < parameter.raw_bounds().end()
}

/// The parameters, moved to the given raw values.
pub(super) fn at(parameters: &[Parameter], raw: &[f64]) -> Vec<Parameter> {
    let mut parameters = parameters.to_vec();
    parameters
        .iter_mut()
        .zip(raw)
        .for_each(|(parameter, &raw)| parameter.set_raw(raw));
    parameters
}

/// Runs the optimiser, tells the observer, and counts the work.
pub(super) struct Optimizer<'a> {
    pub observer: Option<Observer<'a>>,
    pub evaluations: usize,
    /// Under a family, the sites at the best point of the last search.
    pub sites: Option<Sites>,
}

impl Optimizer<'_> {
    pub fn maximize(
        &mut self,
        likelihood: &Likelihood,
        start: &[Parameter],
        settings: Lbfgs,
    ) -> Result<Optimum> {
        let observer = self
            .observer
            .as_mut()
            .map(|observer| &mut **observer as Observer);
        let settings = if likelihood.has_family() {
            settings.for_family()
        } else {
            settings
        };
        let best = RefCell::new((f64::NEG_INFINITY, None));
        let objective = |raw: &[f64]| {
            let mut best = best.borrow_mut();
            let tolerance = MISMATCH_SHARE * settings.least_gain();
            let next = likelihood.evaluate(
                raw,
                Effort {
                    gradient: true,
                    start: best.1.as_ref(),
                    tolerance,
                },
            )?;
            if next.value > best.0 {
                *best = (next.value, next.sites);
            }
            Ok((next.value, next.gradient))
        };
        let optimum = settings.maximize(start, objective, observer)?;
        self.sites = best.into_inner().1;
        self.evaluations += optimum.evaluations;
        Ok(optimum)
    }
}
