//! Draws from a prior, by the cheapest way that its forms allow.

use std::sync::Arc;

use faer::Mat;
use spectral_core::checks::{check_equal, check_kernel_points};
use spectral_core::linalg::{LowRank, add_scaled, pivoted_cholesky, product};
use spectral_core::{Domain, Error, FeatureMap, Generator, Kernel, Points, Result};
use spectral_features::waves::{LagSpectrum, Planned};
use spectral_features::{ProductFeatures, RegularFeatures, TrigPolynomial};

use spectral_spectra::are_evenly_spaced;

use crate::prior::Prior;
use crate::solver::{
    AxisKernel, NEIGHBOUR_DIM, Simulation, is_drawn_by_states, simulate_states, weighted_features,
};

/// Where nothing faster applies, the covariance of up to this many points is factored.
const MAX_DENSE_POINTS: usize = 12_000;
/// On a map whose kernel is not stationary, more points are drawn block by block.
const MAX_DENSE_MAP_POINTS: usize = 5000;
/// A factor leaves out variances below this share of the largest.
const DENSE_PIVOT: f64 = 1e-13;
/// A stationary kernel's waves are planned for this error on a line.
const LINE_TOLERANCE: f64 = 1e-10;
/// On more axes, each digit costs far more waves.
const SPATIAL_TOLERANCE: f64 = 1e-5;
const MAX_WAVES: usize = 1 << 20;
/// Waves are first tried for this error.
const FINE_ERROR: f64 = 1e-9;
/// They are accepted at this one.
const ACCEPTED_ERROR: f64 = 1e-4;
/// If a dense factor is out of reach, even at this one.
const LAST_RESORT_ERROR: f64 = 0.05;

/// A source of draws of a Gaussian process at fixed points, about a mean of zero.
pub struct Sampler<'a>(Simulator<'a>);

impl<'a> Sampler<'a> {
    /// Up to this many points, a factor of their covariance is the cheapest way.
    pub const DENSE_POINTS: usize = 2500;

    /// For a [planned](crate::prior::planned) prior.
    ///
    /// # Errors
    /// If the prior is invalid or not defined at a point, or no way can take so many points.
    pub fn new(prior: &'a Arc<dyn Prior>, x: Points<'a>) -> Result<Self> {
        check_kernel_points(prior.kernel(), x)?;
        prior_simulator(prior, x).map(Self)
    }

    /// For any covariance matrix, which may be singular.
    ///
    /// # Errors
    /// If it is not square, or holds NaN.
    pub fn from_covariance(covariance: Mat<f64>) -> Result<Self> {
        check_equal(
            "the columns of a covariance",
            covariance.nrows(),
            covariance.ncols(),
        )?;
        by_covariance(covariance).map(Self)
    }

    /// One draw.
    ///
    /// # Errors
    /// If the prior is not defined at a point.
    pub fn draw(&self, generator: &mut Generator) -> Result<Vec<f64>> {
        self.0(generator)
    }
}

spectral_core::debug_with!(Sampler<'_>, |_| {});

type Simulator<'a> = Box<dyn Fn(&mut Generator) -> Result<Vec<f64>> + 'a>;

fn by_covariance<'a>(covariance: Mat<f64>) -> Result<Simulator<'a>> {
    let LowRank { factor, defect } = pivoted_cholesky(covariance, DENSE_PIVOT);
    if defect.is_nan() {
        return Err(Error::NotPositiveDefinite);
    }
    Ok(Box::new(move |rng| {
        let z = rng.normal_matrix(factor.ncols(), 1);
        Ok(product(factor.as_ref(), z.as_ref())
            .col_as_slice(0)
            .to_vec())
    }))
}

/// Draws from the spectrum that a kernel gives, if that is accurate enough.
fn by_spectrum<'a>(kernel: &dyn Kernel, x: Points) -> Option<Simulator<'a>> {
    let simulator = spectral_spectra::Simulation::of_kernel(kernel)?
        .at(x)
        .ok()?;
    (simulator.error() <= accepted_error(x))
        .then(|| Box::new(move |rng: &mut Generator| simulator.draw(rng.seed(), 0)) as Simulator)
}

/// The finest detail of a rough kernel is folded back or drawn as white noise, which keeps the variance right.
fn accepted_error(x: Points) -> f64 {
    if x.len() <= MAX_DENSE_POINTS {
        ACCEPTED_ERROR
    } else {
        LAST_RESORT_ERROR
    }
}

fn lag_tolerance(x: Points) -> f64 {
    if x.dim() == 1 {
        LINE_TOLERANCE
    } else {
        SPATIAL_TOLERANCE
    }
}

/// The waves of a stationary kernel's values, if they are accurate enough.
fn plan_lags(
    kernel: &dyn Kernel,
    x: Points,
    domain: &Domain,
) -> Result<Option<Planned<LagSpectrum>>> {
    let plan = LagSpectrum::plan(kernel, domain, lag_tolerance(x), 1.0, MAX_WAVES)?;
    Ok(plan.filter(|plan| plan.error <= accepted_error(x)))
}

fn by_lags<'a>(
    kernel: &dyn Kernel,
    x: Points<'a>,
    plan: Planned<LagSpectrum>,
) -> Result<Simulator<'a>> {
    let variances = plan.grid.variances(kernel)?;
    Ok(Box::new(move |rng| {
        let coefficients = variances
            .iter()
            .map(|variance| variance.sqrt() * rng.normal())
            .collect();
        TrigPolynomial::new(plan.grid.basis().clone(), coefficients)?
            .with_tolerance(FINE_ERROR)?
            .eval(x)
    }))
}

/// The features of a kernel that is a product over the axes.
fn product_features(prior: &Arc<dyn Prior>, x: Points, domain: &Domain) -> Result<ProductFeatures> {
    if x.dim() > 1 && !prior.kernel().is_separable() {
        let size = x.len() as f64;
        return Err(Error::TooLarge {
            what: "the points in a draw",
            size,
            limit: MAX_DENSE_POINTS,
            advice: "ask for fewer",
        });
    }
    let axis_features = |(axis, kernel): (usize, &AxisKernel)| {
        let features = |tolerance| {
            RegularFeatures::from_kernel(kernel, domain.lower(axis)..=domain.upper(axis), tolerance)
        };
        Ok(
            Box::new(features(FINE_ERROR).or_else(|_| features(ACCEPTED_ERROR))?)
                as Box<dyn FeatureMap>,
        )
    };
    ProductFeatures::new(
        AxisKernel::all(prior, domain)?
            .iter()
            .enumerate()
            .map(axis_features)
            .collect::<Result<_>>()?,
    )
}

/// From the waves of a kernel's values or of its spectrum, if either is accurate enough.
fn by_waves<'a>(
    kernel: &dyn Kernel,
    x: Points<'a>,
    domain: &Domain,
) -> Result<Option<Simulator<'a>>> {
    let lags = plan_lags(kernel, x, domain)?;
    // On a lattice the spectrum itself is exact. Elsewhere it is no closer than the waves of the kernel's values.
    let is_bettered =
        |lags: &Planned<LagSpectrum>| lags.error > 2.0 * lag_tolerance(x) && are_evenly_spaced(x);
    if lags.as_ref().is_none_or(is_bettered)
        && let Some(simulator) = by_spectrum(kernel, x)
    {
        return Ok(Some(simulator));
    }
    lags.map(|lags| by_lags(kernel, x, lags)).transpose()
}

/// A sum on a line as the sum of its parts' draws, if each has states or waves.
fn by_parts<'a>(
    kernel: &'a dyn Kernel,
    x: Points<'a>,
    domain: &Domain,
) -> Result<Option<Simulator<'a>>> {
    let parts = kernel.parts();
    if x.dim() > 1 || parts.len() < 2 {
        return Ok(None);
    }
    let simulator =
        |part: Box<dyn Kernel + 'a>| match is_drawn_by_states(&*part) {
            true => Ok(Some(Box::new(move |rng: &mut Generator| {
                simulate_states(&*part, x.as_slice(), rng)
            }) as Simulator)),
            false => by_waves(&*part, x, domain),
        };
    let all: Option<Vec<Simulator>> = parts.into_iter().map(simulator).collect::<Result<_>>()?;
    Ok(all.map(|all| {
        Box::new(move |rng: &mut Generator| {
            let mut sum = vec![0.0; x.len()];
            for own in &all {
                add_scaled(&mut sum, 1.0, &own(rng)?);
            }
            Ok(sum)
        }) as Simulator
    }))
}

/// The cheapest way to draw the prior at `x`.
fn prior_simulator<'a>(prior: &'a Arc<dyn Prior>, x: Points<'a>) -> Result<Simulator<'a>> {
    let kernel = prior.kernel();
    if let Some(waves) = prior
        .wave_form()
        .filter(|waves| waves.basis().domain().check(x).is_ok())
    {
        let factor = waves.factor()?;
        return Ok(Box::new(move |seeds| {
            let coefficients = factor.times(
                Generator::new(seeds.seed())
                    .normal_matrix(factor.rank(), 1)
                    .as_ref(),
            );
            TrigPolynomial::new(waves.basis().clone(), coefficients.col_as_slice(0).to_vec())?
                .eval(x)
        }));
    }
    if let Some(map) = prior.feature_form().map(|form| form.map()) {
        return Ok(Box::new(move |rng| {
            weighted_features(map, x, &rng.normal_matrix(map.rank(), 1))
        }));
    }
    if x.dim() == 1 && is_drawn_by_states(kernel) {
        return Ok(Box::new(move |rng| {
            simulate_states(kernel, x.as_slice(), rng)
        }));
    }
    if x.len() <= Sampler::DENSE_POINTS {
        return by_covariance(kernel.matrix(x, x));
    }
    let domain = Domain::around(x)?.with_width();
    if let Some(simulator) = by_waves(kernel, x, &domain)? {
        return Ok(simulator);
    }
    if let Some(simulator) = by_parts(kernel, x, &domain)? {
        return Ok(simulator);
    }
    match product_features(prior, x, &domain) {
        Ok(features) => Ok(Box::new(move |rng| features.sample(rng.seed()).eval(x))),
        Err(_)
            if x.len() <= MAX_DENSE_POINTS
                && (kernel.is_stationary()
                    || !(2..=NEIGHBOUR_DIM).contains(&x.dim())
                    || x.len() <= MAX_DENSE_MAP_POINTS) =>
        {
            by_covariance(kernel.matrix(x, x))
        }
        Err(_) if (2..=NEIGHBOUR_DIM).contains(&x.dim()) => {
            let simulation = Simulation::new(kernel, x, &domain)?;
            Ok(Box::new(move |rng| Ok(simulation.draw(|| rng.normal()))))
        }
        Err(error) => Err(error),
    }
}
