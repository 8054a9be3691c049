use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::linalg::{Cholesky, add_product, add_scaled, column, column_norms, product};
use spectral_core::{Error, Kernel, Points, Result};

use super::inverse::{Inverse, whiten};
use super::lattice::Lattice;
use super::queries::Factors;
use crate::report::Solver;
use crate::solver::interface::{
    Capabilities, Gradient, Moments, Plan, Precision, Problem, Solution, Steps, Whitening,
};
use crate::solver::query::{Answer, Query};
use crate::solver::system::{Noise, System};

const UNEVEN_NOISE: Error =
    Error::Unsupported("the toeplitz solver needs Gaussian noise that is the same in every row");

pub(in crate::solver) struct Levinson {
    order: Vec<usize>,
    lattice: Arc<Lattice>,
}

fn check_kernel(kernel: &dyn Kernel) -> Result<()> {
    if kernel.is_stationary() {
        Ok(())
    } else {
        Err(Error::Unsupported(
            "the toeplitz solver needs a stationary kernel",
        ))
    }
}

impl Levinson {
    pub fn plan(problem: &Problem) -> Result<Box<dyn Plan>> {
        let inputs = &problem.inputs;
        if inputs.domain().dim() != 1 {
            return Err(Error::Unsupported(
                "the toeplitz solver works in one dimension only",
            ));
        }
        check_kernel(problem.prior.kernel())?;
        if !problem.noise_is_even {
            return Err(UNEVEN_NOISE);
        }
        let order = inputs.order();
        let lattice = Lattice::find(&inputs.points().select(&order))?.into();
        Ok(Box::new(Self { order, lattice }))
    }
}

struct Solved {
    system: System,
    factors: Factors,
    /// Σ⁻¹Y, with a row for each place.
    solution: Mat<f64>,
    moments: Moments,
}

impl Plan for Levinson {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let Noise::Even(noise) = system.noise else {
            return Err(UNEVEN_NOISE);
        };
        check_kernel(system.prior.kernel())?;
        let lattice = &self.lattice;
        let size = lattice.size();
        let mut covariances = lattice.covariances(system.prior.kernel(), size);
        covariances[0] += noise;
        let inverse = Inverse::new(&covariances)?;

        let holes = &lattice.holes;
        let mut at_holes = Mat::zeros(size, holes.len());
        inverse.columns(holes, |hole, own| {
            at_holes.col_as_slice_mut(hole).copy_from_slice(own)
        });
        let mut log_det = inverse.log_det;
        if !holes.is_empty() {
            let among = Cholesky::new(Mat::from_fn(holes.len(), holes.len(), |i, j| {
                at_holes[(holes[i], j)]
            }))?;
            log_det += among.log_det();
            at_holes = among.forward_rows(at_holes);
        }

        let targets = system.targets_at(0..system.rows());
        let mut values = Mat::zeros(size, targets.ncols());
        let mut solution = values.clone();
        for j in 0..targets.ncols() {
            let filled = lattice.filled(targets.col_as_slice(j));
            solution
                .col_as_slice_mut(j)
                .copy_from_slice(&inverse.times(&filled));
            values.col_as_slice_mut(j).copy_from_slice(&filled);
        }
        if !holes.is_empty() {
            let lost = product(at_holes.transpose(), values.as_ref());
            add_product(solution.as_mut(), -1.0, at_holes.as_ref(), lost.as_ref());
        }
        let quadratic = product(values.transpose(), solution.as_ref());
        let quadratic = 0.5 * (&quadratic + quadratic.transpose());
        Ok(Box::new(Solved {
            system: system.clone(),
            factors: Factors {
                lattice: lattice.clone(),
                covariances,
                inverse,
                at_holes,
                values,
            },
            solution,
            moments: Moments {
                quadratic,
                log_det,
                rows: system.rows(),
            },
        }))
    }

    fn rows(&self) -> Option<&[usize]> {
        Some(&self.order[..]).filter(|order| !order.is_sorted())
    }

    fn solver(&self) -> Solver {
        Solver::Toeplitz
    }
}

impl Solved {
    fn at_rows(&self, values: &[f64]) -> Vec<f64> {
        Points::from(values).select(&self.factors.lattice.cells)
    }
}

impl Solution for Solved {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let Factors {
            lattice,
            inverse,
            at_holes,
            ..
        } = &self.factors;
        let z = product(self.solution.as_ref(), mix);
        let columns = [&z, at_holes]
            .into_iter()
            .flat_map(|matrix| (0..matrix.ncols()).map(|j| matrix.col_as_slice(j)));
        // Every lag but zero lies on both sides of the diagonal, which cancels the half in ∂L/∂Σ.
        let mut weights = inverse.diagonal_sums(columns);
        weights[0] *= 0.5;
        gradient.add_noise(0, [weights[0]]);
        let lags = lattice.lags(lattice.size());
        self.system.prior.kernel().add_gradient(
            (&lags).into(),
            (&[0.0]).into(),
            column(&weights),
            &mut gradient.prior,
        );
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        self.factors.answer(query, &self.solution)
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            precision: Some(self),
            whitening: self.factors.lattice.holes.is_empty().then_some(self as _),
            steps: Some(self),
            ..Capabilities::default()
        }
    }
}

impl Precision for Solved {
    fn solve_with_diagonal(&self) -> Result<(Mat<f64>, Vec<f64>)> {
        let Factors {
            lattice,
            inverse,
            at_holes,
            ..
        } = &self.factors;
        let mut diagonal = inverse.diagonal();
        add_scaled(
            &mut diagonal,
            -1.0,
            &column_norms(&at_holes.transpose().to_owned()),
        );
        let solution = Mat::from_fn(lattice.cells.len(), self.solution.ncols(), |i, j| {
            self.solution[(lattice.cells[i], j)]
        });
        Ok((solution, self.at_rows(&diagonal)))
    }
}

impl Whitening for Solved {
    fn whiten(&self, mix: &[f64]) -> Result<Vec<f64>> {
        whiten(
            &self.factors.covariances,
            product(self.factors.values.as_ref(), column(mix)).col_as_slice(0),
        )
    }
}

impl Steps for Solved {
    fn step_precisions(&self) -> Result<Vec<f64>> {
        let Factors {
            inverse, at_holes, ..
        } = &self.factors;
        let mut precisions = inverse.corner_sums();
        for hole in 0..at_holes.ncols() {
            let mut later = 0.0;
            for (precision, entry) in precisions.iter_mut().zip(at_holes.col_as_slice(hole)).rev() {
                later += entry;
                *precision -= later * later;
            }
        }
        Ok(self.at_rows(&precisions))
    }
}
