//! A Fourier solver whose waves are right only near the data, with a second solver that is set up if a query lies
//! further out.

use std::sync::OnceLock;

use spectral_core::internal::Generator;
use spectral_core::{Domain, Kernel, Points, Result};
use spectral_features::internal::Instructions;

use super::fourier::Fourier;
use super::{Engine, Moments, Rows, Solved, State};
use crate::Gp;
use crate::choose::{Chooser, Purpose};
use crate::query::{Answer, Query};
use crate::trend::TrendFit;

#[derive(Clone)]
pub(crate) struct Outskirts {
    pub inner: Fourier,
    pub region: Domain,
    /// The model, with the solver for distant queries.
    pub outer: Gp,
    pub rows: Rows,
}

struct Both {
    engine: Outskirts,
    state: State,
    inner: Box<dyn Solved>,
    outer: OnceLock<Result<Box<dyn Solved>>>,
}

impl Engine for Outskirts {
    fn solve(&self, state: &State) -> Result<Box<dyn Solved>> {
        Ok(Box::new(Both {
            engine: self.clone(),
            state: state.clone(),
            inner: self.inner.solve(state)?,
            outer: OnceLock::new(),
        }))
    }

    fn kernel_error(&self, kernel: &dyn Kernel) -> Result<f64> {
        self.inner.kernel_error(kernel)
    }
}

impl Solved for Both {
    fn moments(&self) -> &Moments {
        self.inner.moments()
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        if [-1.0, 1.0]
            .iter()
            .all(|&sign| query.moved(sign).chunks(query.x.dim()).all(|x| self.engine.region.contains(x)))
        {
            return self.inner.answer(query);
        }
        let solve = || {
            Chooser::for_rows(&self.engine.outer, &self.state, &self.engine.rows, Purpose::Prediction)?
                .engine
                .solve(&self.state)
        };
        self.outer.get_or_init(solve).as_ref().map_err(Clone::clone)?.answer(query)
    }

    fn batch(&self) -> usize {
        2048
    }

    fn predict_fast(
        &self,
        trend: &TrendFit,
        x: Points,
        out: [&mut [f64]; 2],
        instructions: Instructions,
    ) -> Result<Option<Vec<usize>>> {
        self.inner.predict_fast(trend, x, out, instructions)
    }

    fn deviation(&self, x: Points, rng: &mut Generator) -> Option<Result<Vec<f64>>> {
        self.inner.deviation(x, rng)
    }
}
