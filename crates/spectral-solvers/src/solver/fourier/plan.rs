use std::sync::Arc;

use spectral_core::Result;
use spectral_core::internal::Latest;
use spectral_features::Summary;
use spectral_features::waves::Planned;

use super::solution::Fitted;
use super::source::WaveSource;
use super::sums::Sums;
use crate::prior::Prior;
use crate::report::Solver;
use crate::solver::interface::{Plan, Solution};
use crate::solver::system::System;
use crate::solver::weights::{SplitNoise, split_noise};

pub(in crate::solver) struct Fourier {
    source: Arc<WaveSource>,
    error: f64,
    /// The summary, if it is all that is known of the rows.
    summary: Option<Arc<Summary>>,
    /// The sums in even noise, which serve at every level of it. Uneven noise weights the rows anew each time.
    sums: Latest<Sums>,
}

impl Fourier {
    pub fn new(waves: Planned<WaveSource>, summary: Option<Arc<Summary>>) -> Self {
        Self {
            source: Arc::new(waves.grid),
            error: waves.error,
            summary,
            sums: Latest::default(),
        }
    }

    /// A plan with the same waves for each summary.
    pub fn for_each_of(&self, summaries: &[Arc<Summary>]) -> Vec<Box<dyn Plan>> {
        let plan = |summary: &Arc<Summary>| Self {
            source: self.source.clone(),
            error: self.error,
            summary: Some(summary.clone()),
            sums: Latest::default(),
        };
        summaries
            .iter()
            .map(|own| Box::new(plan(own)) as _)
            .collect()
    }
}

impl Plan for Fourier {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let SplitNoise { noise, precisions } = split_noise(&system.noise)?;
        let summarise = || match &self.summary {
            Some(summary) => Ok(Arc::new(Sums::from_summary(
                summary.clone(),
                &self.source,
                &system.targets,
            ))),
            None => Sums::from_rows(&self.source, system, precisions.as_deref()).map(Arc::new),
        };
        let sums = match precisions {
            Some(_) => summarise()?,
            None => self
                .sums
                .get_or(|known| known.targets == system.targets, summarise)?,
        };
        Ok(Box::new(Fitted::new(
            self.source.clone(),
            system.clone(),
            sums,
            noise,
        )?))
    }

    fn solver(&self) -> Solver {
        Solver::Fourier
    }

    fn planned_error(&self) -> f64 {
        self.error
    }

    fn error_for(&self, prior: &dyn Prior) -> Result<f64> {
        self.source.error_for(prior)
    }
}
