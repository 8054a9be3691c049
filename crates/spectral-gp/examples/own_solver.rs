//! Trains with a solver of one's own: here, one that works from the eigenvalues of the covariance.

use faer::{Mat, MatRef, Side};
use spectral_core::{Error, Result};
use spectral_gp::solver::{
    Answer, Gradient, LinearSolver, Moments, Plan, Problem, Query, Solution, System,
};
use spectral_gp::testing::check_solver;
use spectral_gp::{Data, Gp, Solver, Trend};
use spectral_kernels::Rbf;

/// It has nothing to prepare, so it is its own plan.
struct Eigen;

struct Solved {
    system: System,
    /// W, with Σ⁻¹ = WᵀW.
    whitener: Mat<f64>,
    /// WY.
    whitened: Mat<f64>,
    moments: Moments,
}

impl LinearSolver for Eigen {
    fn plan(&self, _problem: &Problem) -> Result<Box<dyn Plan>> {
        Ok(Box::new(Self))
    }
}

impl Plan for Eigen {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let rows = system.rows();
        let mut covariance = system.prior.kernel().matrix(system.x(), system.x());
        for row in 0..rows {
            covariance[(row, row)] += system.noise.at(row);
        }
        let eigen = covariance
            .self_adjoint_eigen(Side::Lower)
            .map_err(|_| Error::NotPositiveDefinite)?;
        let values = eigen.S().column_vector();
        if values[0] <= 0.0 {
            return Err(Error::NotPositiveDefinite);
        }
        let whitener = Mat::from_fn(rows, rows, |i, j| eigen.U()[(j, i)] / values[i].sqrt());
        let whitened = &whitener * system.targets_at(0..rows);
        let log_det = values.iter().map(|value| value.ln()).sum();
        let moments = Moments {
            quadratic: whitened.transpose() * &whitened,
            log_det,
            rows,
        };
        Ok(Box::new(Solved {
            system: system.clone(),
            whitener,
            whitened,
            moments,
        }))
    }
}

impl Solution for Solved {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let z = self.whitener.transpose() * &self.whitened * mix;
        let weights = 0.5 * (&z * z.transpose() - self.whitener.transpose() * &self.whitener);
        let x = self.system.x();
        self.system
            .prior
            .kernel()
            .add_gradient(x, x, weights.as_ref(), &mut gradient.prior);
        gradient.add_noise(0, (0..x.len()).map(|row| weights[(row, row)]));
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let cross = &self.whitener * query.cross(self.system.x())?;
        let mut covariance = query.prior()?;
        query.add_gram(&mut covariance, -1.0, &cross);
        Ok(Answer {
            means: cross.transpose() * &self.whitened,
            covariance,
        })
    }
}

fn main() -> Result<()> {
    let x: Vec<f64> = (0..80).map(|i| f64::from(i) / 10.0).collect();
    let y: Vec<f64> = x
        .iter()
        .map(|x| x + x.sin() + 0.1 * (97.0 * x * x).cos())
        .collect();
    let data = Data::new(&x, &y)?;

    let gp = Gp::new(Rbf::new(1.0, 1.0)?).trend(Trend::Linear);
    check_solver(&Eigen, &gp, &x, 1e-8)?;

    let own = gp
        .clone()
        .custom_solver(Eigen)
        .fit(&data)?
        .log_marginal_likelihood();
    let exact = gp
        .solver(Solver::Exact)
        .fit(&data)?
        .log_marginal_likelihood();
    println!("log likelihood {own:.6}, and {exact:.6} by the exact solver");
    assert!((own - exact).abs() < 1e-5);
    Ok(())
}
