//! Solvers and priors, against dense algebra on the prior's kernel.

use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::checks::invalid;
use spectral_core::internal::halton;
use spectral_core::linalg::{
    Cholesky, column, column_norms, entries, max_abs, max_difference, product,
};
use spectral_core::testing::check_kernel;
use spectral_core::{Domain, Generator, Points, Result};
use spectral_features::Instructions;
use spectral_solvers::prior::{Prior, Request, planned};
use spectral_solvers::{
    Accuracy, Answer, Column, Combination, Gradient, Inputs, LinearSolver, Noise, Plan, Problem,
    Purpose, Query, Slope, Solution, Solver, System, Targets, largest_variance,
};

use crate::gp::{Gp, moved};

/// The noise in the checks, as a share of the prior variance.
const NOISE_SHARE: f64 = 0.05;
/// The slope is taken over this share of the domain.
const SLOPE_STEP: f64 = 0.01;
/// An estimated log determinant may be off by this many nats.
const ESTIMATED_LOG_DET: f64 = 2.0;
/// The variance of this many draws is within the second share of the truth, but once in a million times.
const DRAWS: usize = 400;
const DRAWN_VARIANCE_ERROR: f64 = 0.4;
/// A prior's forms must agree with its kernel this closely, which allows for gradients by differences.
const FORM_TOLERANCE: f64 = 1e-5;

/// Checks a solver for the prior of `gp` at up to a few thousand points `x`, to a relative `tolerance`.
///
/// It is planned for training and for prediction, in even and uneven noise. Each plan is solved twice with different
/// columns, and its moments, gradient, answers and capabilities are compared. It may refuse to plan for uneven noise, as
/// [`Unsupported`](spectral_core::Error::Unsupported).
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_solver<'a>(
    solver: &dyn LinearSolver,
    gp: &Gp,
    x: impl Into<Points<'a>>,
    tolerance: f64,
) -> Result<()> {
    let x = x.into();
    gp.check_options(x.dim())?;
    let inputs = Inputs::new(x.as_slice().to_vec(), x.dim())?;
    spectral_core::checks::check_matrix_size(x.len(), 8 * x.len())?;
    let domain = &inputs.domain().with_width();
    let accuracy = Accuracy::new(gp.tolerance, 0.0);
    let prior = planned(
        &gp.prior,
        &Request::new(domain, Purpose::Prediction, accuracy),
    )?;
    let noise_variance = NOISE_SHARE * largest_variance(prior.kernel(), domain);
    let accuracy = Accuracy::new(gp.tolerance, noise_variance);
    for purpose in [Purpose::Training, Purpose::Prediction] {
        for noise_is_even in [true, false] {
            let mut problem = Problem::new(inputs.clone(), prior.clone(), purpose);
            problem.noise_is_even = noise_is_even;
            problem.accuracy = accuracy;
            let plan = match solver.plan(&problem) {
                Err(spectral_core::Error::Unsupported(_)) if !noise_is_even => continue,
                plan => plan?,
            };
            let inputs = rows_of(&*plan, &inputs, purpose)?;
            for seed in 0..2 {
                let level = noise_variance * (1 + seed) as f64;
                let uneven = |row: usize| level * (0.5 + halton(row, 2));
                let noise = match noise_is_even {
                    true => Noise::Even(level),
                    false => {
                        Noise::PerRow((0..inputs.rows()).map(uneven).collect::<Vec<_>>().into())
                    }
                };
                // A second solve for training has moved a little, as it would in an optimiser's hands.
                let shift = if purpose == Purpose::Training {
                    1e-3 * seed as f64
                } else {
                    0.0
                };
                let raw: Vec<f64> = prior
                    .parameters()
                    .iter()
                    .map(|p| p.raw() + shift * p.step())
                    .collect();
                let targets = random_targets(inputs.rows(), domain, seed);
                let system = System::new(inputs.clone(), moved(&*prior, &raw), noise, targets)?;
                Comparison::new(&*plan, system, tolerance)?.run(purpose)?;
            }
        }
    }
    Ok(())
}

/// Checks the prior of `gp` on `domain`: its kernel, and that its forms as features, waves and states have that
/// kernel's covariance and gradient.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_prior(gp: &Gp, domain: impl Into<Domain>) -> Result<()> {
    let domain = &domain.into();
    domain.validate()?;
    gp.check_options(domain.dim())?;
    let accuracy = Accuracy::new(gp.tolerance, 0.0);
    let prior = planned(
        &gp.prior,
        &Request::new(domain, Purpose::Prediction, accuracy),
    )?;
    let names = |prior: &dyn Prior| {
        prior
            .parameters()
            .iter()
            .map(|p| p.name().to_string())
            .collect::<Vec<_>>()
    };
    if names(&*prior) != names(&*gp.prior) || prior.kernel().raw_values() != prior.raw_values() {
        return Err(invalid(
            "prior",
            "its plan and its kernel must have its own parameters",
        ));
    }
    check_kernel(prior.kernel(), domain.clone())?;
    let planned = Gp {
        prior: Arc::clone(&prior),
        ..gp.clone()
    };
    let x = domain.probes(40);
    let forms = [
        (prior.feature_form().is_some(), Solver::WeightSpace),
        (prior.wave_form().is_some(), Solver::Fourier),
    ];
    for (_, solver) in forms.into_iter().filter(|(is_offered, _)| *is_offered) {
        check_solver(
            &solver,
            &planned,
            Points::whole(&x, domain.dim()),
            FORM_TOLERANCE,
        )
        .map_err(|error| {
            invalid(
                "prior",
                format!("its form for the {solver} solver is not its kernel ({error})"),
            )
        })?;
    }
    Ok(())
}

fn rows_of(plan: &dyn Plan, inputs: &Inputs, purpose: Purpose) -> Result<Inputs> {
    let Some(rows) = plan.rows() else {
        return Ok(inputs.clone());
    };
    let mut sorted = rows.to_vec();
    sorted.sort_unstable();
    let exist = sorted.last().is_some_and(|&last| last < inputs.rows());
    if !exist || (purpose == Purpose::Prediction && !sorted.into_iter().eq(0..inputs.rows())) {
        return Err(invalid(
            "solver",
            "its rows must exist, and for prediction each must come once",
        ));
    }
    inputs.select(rows)
}

/// A column of each kind, and a second one of values.
fn random_targets(rows: usize, domain: &Domain, seed: u64) -> Targets {
    let mut rng = Generator::new(seed);
    let first = Targets::new(rng.normals(rows).into(), 0.5);
    let second = Column::Values {
        values: rng.normals(rows).into(),
        offset: 0.0,
    };
    let coordinate = Column::Coordinate {
        axis: 0,
        center: domain.lower(0),
        scale: domain.width(0),
    };
    first.with([Column::Ones, coordinate, second])
}

/// A solution, beside the dense one.
struct Comparison {
    system: System,
    solution: Box<dyn Solution>,
    factor: Cholesky,
    targets: Mat<f64>,
    /// Σ⁻¹Y.
    solved: Mat<f64>,
    tolerance: f64,
}

impl Comparison {
    fn new(plan: &dyn Plan, system: System, tolerance: f64) -> Result<Self> {
        let mut covariance = system.prior.kernel().matrix(system.x(), system.x());
        (0..system.rows()).for_each(|row| covariance[(row, row)] += system.noise.at(row));
        let factor = Cholesky::new(covariance)?;
        let targets = system.targets_at(0..system.rows());
        Ok(Self {
            solution: plan.solve(&system)?,
            solved: factor.solve(targets.as_ref()),
            system,
            factor,
            targets,
            tolerance,
        })
    }

    /// Compares, relative to the larger of `scale` and the expected entries.
    fn compare(
        &self,
        what: &str,
        found: MatRef<f64>,
        expected: MatRef<f64>,
        scale: f64,
    ) -> Result<()> {
        if found.shape() != expected.shape() {
            return Err(invalid(
                "solver",
                format!(
                    "{what} has the shape {:?}, not {:?}",
                    found.shape(),
                    expected.shape()
                ),
            ));
        }
        let error = max_difference(found, expected)
            / max_abs(entries(expected)).max(scale).max(f64::MIN_POSITIVE);
        if error <= self.tolerance {
            Ok(())
        } else {
            Err(invalid("solver", format!("{what} is off by {error:.1e}")))
        }
    }

    fn run(&self, purpose: Purpose) -> Result<()> {
        let moments = self.solution.moments();
        let quadratic = product(self.targets.transpose(), self.solved.as_ref());
        self.compare(
            "its quadratic form",
            moments.quadratic.as_ref(),
            quadratic.as_ref(),
            0.0,
        )?;
        let rows = self.system.rows();
        let allowed = if self.solution.convergence().is_some() {
            ESTIMATED_LOG_DET
        } else {
            self.tolerance * rows as f64
        };
        let error = (moments.log_det - self.factor.log_det()).abs();
        if error.is_nan() || error > allowed || moments.rows != rows {
            return Err(invalid(
                "solver",
                format!("its log determinant is off by {error:.1e}, or its row count is wrong"),
            ));
        }
        if purpose == Purpose::Prediction {
            self.predictions()
        } else {
            self.gradient()
        }
    }

    fn gradient(&self) -> Result<()> {
        let mix = Generator::new(2).normal_matrix(self.targets.ncols(), self.targets.ncols());
        let z = product(self.solved.as_ref(), mix.as_ref());
        let weights = 0.5 * (product(z.as_ref(), z.transpose()) - self.factor.inverse());
        // Starting from 1 shows up a gradient that overwrites rather than adds.
        let mut expected =
            Gradient::zeros(self.system.prior.raw_values().len(), &self.system.noise);
        expected.prior.fill(1.0);
        expected.noise.fill(1.0);
        let mut found = expected.clone();
        self.solution.add_gradient(mix.as_ref(), &mut found)?;
        self.system.prior.kernel().add_gradient(
            self.system.x(),
            self.system.x(),
            weights.as_ref(),
            &mut expected.prior,
        );
        expected.add_noise(0, weights.diagonal().column_vector().iter().copied());
        self.compare(
            "its gradient for the prior",
            column(&found.prior),
            column(&expected.prior),
            0.0,
        )?;
        self.compare(
            "its gradient for the noise",
            column(&found.noise),
            column(&expected.noise),
            0.0,
        )
    }

    fn expected(&self, query: &Query) -> Result<Answer> {
        let cross = query.cross(self.system.x())?;
        let means = product(cross.transpose(), self.solved.as_ref());
        let mut covariance = query.prior()?;
        query.add_gram(&mut covariance, -1.0, &self.factor.forward(cross));
        Ok(Answer { means, covariance })
    }

    fn predictions(&self) -> Result<()> {
        let kernel = self.system.prior.kernel();
        let domain = self.system.inputs.domain().with_width();
        // The corners are left out, since a slope there would leave the domain of a prior that has one.
        let at = domain.probes(6).split_off(domain.probes(0).len());
        let values = Query::values(kernel, Points::whole(&at, domain.dim()));
        let [mut joint, mut slopes, mut part] = [values; 3];
        joint.joint = true;
        slopes.slope = Some(Slope {
            axis: 0,
            step: SLOPE_STEP * domain.width(0),
        });
        let mut queries = vec![
            ("values", values),
            ("joint values", joint),
            ("slopes", slopes),
        ];
        let parts = kernel.parts();
        if let Some(last) = parts.last() {
            part.kernel = &**last;
            part.part = Some(parts.len() - 1);
            queries.push(("a part", part));
        }
        for (name, query) in queries {
            let found = self.solution.answer(&query)?;
            let expected = self.expected(&query)?;
            let variance = query.prior()?.norm_max();
            self.compare(
                &format!("its mean for {name}"),
                found.means.as_ref(),
                expected.means.as_ref(),
                0.0,
            )?;
            self.compare(
                &format!("its covariance for {name}"),
                found.covariance.as_ref(),
                expected.covariance.as_ref(),
                variance,
            )?;
        }
        self.capabilities(&values)
    }

    fn capabilities(&self, query: &Query) -> Result<()> {
        let capabilities = self.solution.capabilities();
        let expected = self.expected(query)?;
        let mix = Generator::new(3).normal_matrix(self.targets.ncols(), self.targets.ncols());
        if let Some(precision) = capabilities.precision {
            let (solved, diagonal) = precision.solve_with_diagonal()?;
            self.compare("its solve", solved.as_ref(), self.solved.as_ref(), 0.0)?;
            let inverse = self.factor.inverse();
            self.compare(
                "its diagonal of the inverse",
                column(&diagonal),
                inverse.diagonal().column_vector().as_mat(),
                0.0,
            )?;
        }
        if let Some(whitening) = capabilities.whitening {
            let whitened = self
                .factor
                .forward(product(self.targets.as_ref(), mix.subcols(0, 1)));
            self.compare(
                "its whitening",
                column(&whitening.whiten(mix.col_as_slice(0))?),
                whitened.as_ref(),
                0.0,
            )?;
        }
        if let Some(rows) = capabilities.rows {
            let found = rows.at_rows()?;
            let own = self.expected(&Query::values(query.kernel, self.system.x()))?;
            let variance = max_abs(query.kernel.diagonal(self.system.x()));
            self.compare(
                "its means at the rows",
                found.means.as_ref(),
                own.means.as_ref(),
                0.0,
            )?;
            self.compare(
                "its variances at the rows",
                found.covariance.as_ref(),
                own.covariance.as_ref(),
                variance,
            )?;
        }
        if let Some(steps) = capabilities.steps {
            let rows = self.system.rows();
            let whitened = self
                .factor
                .forward(Mat::from_fn(rows, rows, |i, j| f64::from(i >= j)));
            self.compare(
                "its steps",
                column(&steps.step_precisions()?),
                column(&column_norms(&whitened)),
                0.0,
            )?;
        }
        if let Some(means) = capabilities.means {
            self.compare(
                "its mean alone",
                means.means(query.x)?.transpose(),
                expected.means.as_ref(),
                0.0,
            )?;
        }
        if let Some(lookup) = capabilities.lookup {
            let combination = Combination::new(self.system.targets.clone(), mix)?;
            let mut mean = vec![f64::NAN; query.x.len()];
            let mut variance = mean.clone();
            let undone = lookup.look_up(
                &combination,
                query.x,
                &mut mean,
                &mut variance,
                Instructions::Best,
            )?;
            for i in (0..query.x.len()).filter(|i| !undone.contains(i)) {
                let means: Vec<f64> = expected.means.row(i).iter().copied().collect();
                let (combined, added) = combination.at(query.x.point(i), &means);
                let both = [combined, added + expected.covariance[(i, 0)]];
                self.compare(
                    "its lookup",
                    column(&[mean[i], variance[i]]),
                    column(&both),
                    1.0,
                )?;
            }
        }
        if let Some(draws) = capabilities.draws.filter(|draws| draws.covers(query.x)) {
            let mut rng = Generator::new(4);
            let mut squares = 0.0;
            for _ in 0..DRAWS {
                squares += draws
                    .deviation(query.x, &mut || rng.normal())?
                    .iter()
                    .map(|f| f * f)
                    .sum::<f64>();
            }
            let ratio = squares / DRAWS as f64 / expected.covariance.sum();
            if ratio.is_nan() || (ratio - 1.0).abs() > DRAWN_VARIANCE_ERROR {
                return Err(invalid(
                    "solver",
                    format!("its draws have {ratio:.2} times the posterior's variance"),
                ));
            }
        }
        Ok(())
    }
}
