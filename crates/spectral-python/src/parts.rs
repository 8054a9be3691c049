//! A process with the user's own kernel or density, and its posterior.

use std::sync::Arc;

use pyo3::prelude::*;
use spectral_auto::{FamilyKind, Points};
use spectral_core::checks::{check_kernel_points, check_matrix_size, invalid};
use spectral_core::linalg::entries;
use spectral_core::{Kernel, testing};
use spectral_gp::family::{Bernoulli, NegativeBinomial, Poisson, StudentT};
use spectral_gp::{Data, Gp, Stop};
use spectral_kernels::{
    Matern, MixtureComponent, Nnk, Periodic, Product, Season, Silverman, Smoothness,
    SpectralMixture, Sum, Wander,
};
use spectral_tasks::{Event, Host};

use crate::arrays::{self, Matrix, Rows, Vector, matrix, vector};
use crate::density::{Density, Description, Trouble};
use crate::errors::{Result, UsageError};
use crate::threads::{Task, run};

/// The Python side's `Kernel`.
#[derive(FromPyObject)]
struct Recipe {
    kind: String,
    numbers: Vec<f64>,
    parts: Vec<Recipe>,
}

impl Recipe {
    fn kernel(&self) -> Result<Box<dyn Kernel>> {
        let parts = || {
            self.parts
                .iter()
                .map(Self::kernel)
                .collect::<Result<Vec<_>>>()
        };
        let smoothness = |nu: f64| {
            [
                Smoothness::Half,
                Smoothness::ThreeHalves,
                Smoothness::FiveHalves,
                Smoothness::Gaussian,
            ]
            .into_iter()
            .find(|own| own.nu() == nu)
            .unwrap_or(Smoothness::Nu(nu))
        };
        Ok(match (&self.kind[..], &self.numbers[..]) {
            ("sum", []) => Box::new(Sum::new(parts()?)?),
            ("product", []) => Box::new(Product::new(parts()?)?),
            ("scaled", &[scale]) => Box::new(spectral_kernels::Scaled::new(
                scale,
                Product::new(parts()?)?,
            )?),
            ("matern", &[nu, variance, lengthscale]) => {
                Box::new(Matern::new(smoothness(nu), variance, lengthscale)?)
            }
            ("matern", &[nu, variance, ref lengthscales @ ..]) => {
                Box::new(Matern::anisotropic(smoothness(nu), variance, lengthscales)?)
            }
            ("periodic", &[variance, period, lengthscale]) => {
                Box::new(Periodic::new(variance, period, lengthscale)?)
            }
            ("mixture", numbers) => {
                let component = |&[variance, lengthscale, frequency]: &[f64; 3]| {
                    MixtureComponent::new(variance, lengthscale, frequency)
                };
                Box::new(SpectralMixture::new(
                    &numbers
                        .as_chunks()
                        .0
                        .iter()
                        .map(component)
                        .collect::<Vec<_>>(),
                )?)
            }
            ("season", &[period, harmonics, variance, decay, coherence]) => Box::new(Season::new(
                period,
                harmonics as usize,
                variance,
                decay,
                coherence,
            )?),
            ("wander", &[walk_sd, step, memory]) => Box::new(Wander::new(walk_sd, step, memory)?),
            ("silverman", &[alpha, beta]) => Box::new(Silverman::new(alpha, beta)?),
            ("nnk", &[variance, bias, weight]) => Box::new(Nnk::new(variance, bias, weight)?),
            (kind, _) => {
                return Err(UsageError::new_err(format!(
                    "there is no such kernel as this '{kind}'"
                ))
                .into());
            }
        })
    }
}

/// The Python side's `GP`.
#[derive(FromPyObject)]
struct Settings<'py> {
    prior: Bound<'py, PyAny>,
    noise_sd: f64,
    trend: String,
    family: String,
    solver: String,
    tolerance: Option<f64>,
    /// Values in place of those that the prior starts with.
    #[pyo3(attribute("_values"))]
    values: Vec<(String, f64)>,
}

#[pyclass(frozen, module = "spectral_gp._native")]
#[derive(Clone)]
pub struct Process {
    gp: Gp,
    density: Option<Density>,
    trouble: Arc<Trouble>,
}

impl Process {
    fn work<T: Send>(
        &self,
        py: Python,
        task: &Task,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Result<T> {
        self.trouble
            .during(&task.is_stopped, || task.work(py, work))
    }

    /// Answers a question about some points.
    fn at<T: Send + 'static>(
        &self,
        x: Matrix,
        report: &Bound<PyAny>,
        ask: impl FnOnce(&Gp, Points) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let own = self.clone();
        run(report, move |py, task| {
            let rows = Rows::new(py, &x)?;
            let points = rows.points()?;
            own.work(py, task, || ask(&own.gp, points))
        })
    }
}

fn data(py: Python, (x, y, sigma): &(Matrix, Vector, Option<Vector>)) -> Result<Data> {
    let data = arrays::data(py, x, y)?;
    Ok(match sigma {
        Some(sigma) => data.with_sigma(arrays::copied(py, sigma)?)?,
        None => data,
    })
}

#[pymethods]
impl Process {
    #[new]
    fn new(settings: Settings) -> Result<Self> {
        let trouble = Arc::<Trouble>::default();
        let is_kernel = settings.prior.hasattr("kind")?;
        let density = if is_kernel {
            None
        } else {
            Some(Density::new(
                settings.prior.extract::<Description>()?,
                &settings.values,
                trouble.clone(),
            ))
        };
        let gp = match &density {
            Some(density) => Gp::from_density(density.clone()),
            None => Gp::new(settings.prior.extract::<Recipe>()?.kernel()?),
        };
        let gp = gp
            .noise_sd(settings.noise_sd)
            .trend(settings.trend.parse()?)
            .solver(settings.solver.parse()?);
        let gp = match settings.family.parse()? {
            FamilyKind::StudentT => gp.family(StudentT::new(4.0)?),
            FamilyKind::Poisson => gp.family(Poisson),
            FamilyKind::NegativeBinomial => gp.family(NegativeBinomial::new(0.2)?),
            FamilyKind::Bernoulli => gp.family(Bernoulli),
            _ => gp,
        };
        let gp = settings.tolerance.into_iter().fold(gp, Gp::tolerance);
        Ok(Self {
            gp: settings
                .values
                .iter()
                .try_fold(gp, |gp, (name, value)| gp.with_value(name, *value))?,
            density,
            trouble,
        })
    }

    fn parameters(&self) -> Vec<(String, f64)> {
        self.gp
            .parameters()
            .iter()
            .map(|own| (own.name().into(), own.value()))
            .collect()
    }

    fn check(&self, cutoff: f64, report: &Bound<PyAny>) -> PyResult<()> {
        let own = self.clone();
        run(report, move |py, task| {
            own.work(py, task, || {
                Ok(own
                    .density
                    .iter()
                    .try_for_each(|density| testing::check_real_density(density, cutoff))?)
            })
        })
    }

    /// Among the first `split` points and the rest.
    fn covariance(&self, x: Matrix, split: usize, report: &Bound<PyAny>) -> PyResult<Matrix> {
        let values = self.at(x, report, move |gp, x| {
            let (first, second) = (x.slice(0..split), x.slice(split..x.len()));
            check_kernel_points(gp.kernel(), x)?;
            check_matrix_size(first.len(), second.len())?;
            let values = gp.kernel().matrix(first, second);
            if entries(values.as_ref()).all(f64::is_finite) {
                return Ok(values);
            }
            // A draw plans the same grid, and says what is wrong with it.
            gp.sample(x, 1, 0)?;
            Err(invalid("kernel", "it is NaN or infinite").into())
        })?;
        Ok(matrix(report.py(), &values))
    }

    fn sample(
        &self,
        x: Matrix,
        draws: usize,
        seed: u64,
        report: &Bound<PyAny>,
    ) -> PyResult<Matrix> {
        Ok(matrix(
            report.py(),
            &self.at(x, report, move |gp, x| Ok(gp.sample(x, draws, seed)?))?,
        ))
    }

    /// The learned values, and whether the optimiser reached the top.
    fn train(
        &self,
        rows: (Matrix, Vector, Option<Vector>),
        bounds: Vec<(String, f64, f64)>,
        restarts: usize,
        seed: u64,
        report: &Bound<PyAny>,
    ) -> PyResult<(Vec<(String, f64)>, bool)> {
        const SCREENED: usize = 12;
        let own = self.clone();
        run(report, move |py, task| {
            let data = data(py, &rows)?;
            let gp = bounds
                .into_iter()
                .fold(own.gp.clone(), |gp, (name, lower, upper)| {
                    gp.bound(name, lower..=upper)
                })
                .restarts(restarts, SCREENED)
                .seed(seed);
            let trained = own.work(py, task, || {
                Ok(gp.train(
                    &data,
                    Some(&mut |progress| task.progress(Event::Stage(progress))),
                )?)
            })?;
            Ok((
                Self {
                    gp: trained.gp,
                    ..own
                }
                .parameters(),
                trained.stop == Stop::Converged,
            ))
        })
    }

    fn condition(
        &self,
        rows: (Matrix, Vector, Option<Vector>),
        report: &Bound<PyAny>,
    ) -> PyResult<Posterior> {
        let process = self.clone();
        run(report, move |py, task| {
            let data = data(py, &rows)?;
            Ok(Posterior {
                posterior: process.work(py, task, || Ok(process.gp.condition(&data)?))?,
                process,
            })
        })
    }
}

#[pyclass(frozen, module = "spectral_gp._native")]
pub struct Posterior {
    process: Process,
    posterior: spectral_gp::Posterior,
}

#[pymethods]
impl Posterior {
    fn log_marginal_likelihood(&self) -> f64 {
        self.posterior.log_marginal_likelihood()
    }

    fn solver(&self) -> &'static str {
        self.posterior.report().solver.name()
    }

    fn warnings(&self) -> Vec<String> {
        let report = self.posterior.report();
        let typed = |warning: &spectral_gp::Warning| match *warning {
            spectral_gp::Warning::Jitter(variance) => Some(spectral_auto::Warning::Jitter {
                sd: variance.sqrt(),
            }),
            spectral_gp::Warning::Unresolved(error) => Some(spectral_auto::Warning::Unresolved {
                solver: report.solver,
                error,
            }),
            spectral_gp::Warning::Unmatched(_) => Some(spectral_auto::Warning::Unmatched),
            _ => None,
        };
        report
            .warnings
            .iter()
            .filter_map(typed)
            .map(|warning| warning.to_string())
            .collect()
    }

    /// The mean and the two variances, and then a new observation's quantile at each level.
    fn predict(&self, x: Matrix, levels: Vec<f64>, report: &Bound<PyAny>) -> PyResult<Vec<Vector>> {
        let posterior = self.posterior.clone();
        let columns = self.process.at(x, report, move |_, x| {
            let predictive = posterior.predictive(x)?;
            let moments = predictive.moments();
            let mut columns = vec![moments.mean, moments.variance, moments.variance_obs];
            for level in levels {
                columns.push(predictive.quantiles(level)?);
            }
            Ok(columns)
        })?;
        Ok(columns
            .into_iter()
            .map(|values| vector(report.py(), values))
            .collect())
    }

    fn sample(
        &self,
        x: Matrix,
        draws: usize,
        seed: u64,
        report: &Bound<PyAny>,
    ) -> PyResult<Matrix> {
        let posterior = self.posterior.clone();
        Ok(matrix(
            report.py(),
            &self
                .process
                .at(x, report, move |_, x| Ok(posterior.sample(x, draws, seed)?))?,
        ))
    }
}
