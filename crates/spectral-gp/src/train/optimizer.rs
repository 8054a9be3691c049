use spectral_core::{Observer, Parameter, Result};

use crate::likelihood::Likelihood;
use crate::observations::Sites;
use crate::optimize::{Lbfgs, Optimum};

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
        let flat = |raw: &[f64]| (0.0, vec![0.0; raw.len()]);
        let (optimum, sites) = likelihood.climb(start, &flat, settings, observer)?;
        self.sites = sites;
        self.evaluations += optimum.evaluations;
        Ok(optimum)
    }
}
