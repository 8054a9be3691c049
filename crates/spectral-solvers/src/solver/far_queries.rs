//! A solver that is right only near the rows, with a second one that is set up if a query lies further out.

use std::sync::Arc;

use faer::MatRef;
use spectral_core::internal::Lazy;
use spectral_core::{Domain, Result};

use super::interface::{Capabilities, Gradient, Moments, Plan, Solution};
use super::query::{Answer, Query};
use super::system::System;
use crate::prior::Prior;
use crate::report::Solver;

const QUERY_BATCH: usize = 2048;

pub(super) struct FarQueries {
    pub near: Box<dyn Plan>,
    /// Where the first solver is right.
    pub region: Domain,
    /// Plans the second, which must take the rows as given.
    pub far: Arc<dyn Fn() -> Result<Box<dyn Plan>> + Send + Sync>,
}

struct Both {
    near: Box<dyn Solution>,
    region: Domain,
    system: System,
    plan_far: Arc<dyn Fn() -> Result<Box<dyn Plan>> + Send + Sync>,
    far: Lazy<Result<Box<dyn Solution>>>,
}

impl Plan for FarQueries {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        Ok(Box::new(Both {
            near: self.near.solve(system)?,
            region: self.region.clone(),
            system: system.clone(),
            plan_far: self.far.clone(),
            far: Lazy::default(),
        }))
    }

    fn solver(&self) -> Solver {
        self.near.solver()
    }

    fn planned_error(&self) -> f64 {
        self.near.planned_error()
    }

    fn error_for(&self, prior: &dyn Prior) -> Result<f64> {
        self.near.error_for(prior)
    }
}

impl Solution for Both {
    fn moments(&self) -> &Moments {
        self.near.moments()
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        self.near.add_gradient(mix, gradient)
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let is_near = |steps: f64| {
            query
                .moved(steps)
                .chunks(query.x.dim())
                .all(|x| self.region.contains(x))
        };
        if is_near(-1.0) && is_near(1.0) {
            return self.near.answer(query);
        }
        let far = self.far.get_or(|| (self.plan_far)()?.solve(&self.system));
        far.as_ref().map_err(Clone::clone)?.answer(query)
    }

    fn batch_size(&self) -> usize {
        QUERY_BATCH
    }

    fn capabilities(&self) -> Capabilities<'_> {
        self.near.capabilities()
    }
}
