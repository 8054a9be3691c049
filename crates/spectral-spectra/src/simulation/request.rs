//! From a spectrum and some points to the way in which it is drawn there.

use std::sync::Arc;

use faer::Mat;
use spectral_core::checks::{
    MAX_ENTRIES, check_equal, check_size, check_tolerance, invalid, require,
};
use spectral_core::internal::tensor_points;
use spectral_core::linalg::{Cholesky, max_abs};
use spectral_core::{
    Domain, Error, EvolutionarySpectrum, Kernel, LineSpectrum, Points, Result, SpectralDensity,
    Structure,
};

use super::modes::Modes;
use super::plan::Planner;
use super::simulator::{ByModes, Simulator, Way};
use super::torus::ADVICE;
use crate::form::{Form, Products, Region};
use crate::kernel::integrated::Integrated;
use crate::lattice::{self, Steps, closest_and_firsts};
use crate::lines::Root;

const DEFAULT_TOLERANCE: f64 = 1e-6;
/// Draws with a larger error are of another process.
const LOOSEST: f64 = 0.1;
/// A spectrum is checked on a rule that is at least this close.
const CHECKING_TOLERANCE: f64 = 1e-5;
/// An amplitude's modes may use this share of the tolerance.
const MODES_SHARE: f64 = 0.8;
/// The root of a spectrum on lines may use this one.
const ROOT_SHARE: f64 = 0.1;
/// Up to so many points can be drawn through a factor of their covariance.
const DENSE_POINTS: usize = 2500;
/// Up to so many, that is the quickest way on a lattice too.
const FEW_POINTS: usize = 500;
/// Points count as a lattice with holes if it has at most so many cells for each, or the second number in all.
const CELLS_FOR_POINT: usize = 16;
const FEW_CELLS: usize = 1 << 16;

/// A spectrum to draw from, and how. Give it points to get a [`Simulator`].
#[derive(Clone)]
pub struct Simulation {
    pub(super) form: Form,
    tolerance: Option<f64>,
    is_periodic: bool,
}

spectral_core::debug_with!(Simulation, |simulation| { tolerance: simulation.tolerance, is_periodic: simulation.is_periodic });

/// Where to draw.
pub(super) enum Places<'a> {
    Grid(Vec<Steps>),
    Points(Points<'a>),
}

impl Places<'_> {
    fn coordinates(&self) -> Vec<f64> {
        match self {
            Self::Grid(axes) => {
                tensor_points(&axes.iter().map(|axis| axis.values()).collect::<Vec<_>>())
            }
            Self::Points(x) => x.as_slice().to_vec(),
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Grid(axes) => lattice::cells(axes) as usize,
            Self::Points(x) => x.len(),
        }
    }
}

impl Simulation {
    /// For a density whose structure is [`Structure::Diagonal`].
    pub fn stationary(density: impl SpectralDensity + 'static) -> Self {
        Self::of(Form::Stationary(Arc::new(density)))
    }

    /// For a spectrum that changes with place.
    pub fn evolutionary(spectrum: impl EvolutionarySpectrum + 'static) -> Self {
        Self::of(Form::Evolutionary(Arc::new(spectrum)))
    }

    /// For a spectrum on lines.
    pub fn lines(spectrum: impl LineSpectrum + 'static) -> Self {
        Self::of(Form::Lines(Arc::new(spectrum)))
    }

    /// For a kernel that gives a stationary or an evolutionary spectrum, in up to three dimensions.
    pub fn of_kernel(kernel: &dyn Kernel) -> Option<Self> {
        let density = || {
            kernel
                .spectrum()
                .filter(|density| density.structure() == Structure::Diagonal)
        };
        let form = match kernel.evolutionary_spectrum() {
            Some(spectrum) => Form::Evolutionary(spectrum.into()),
            None => Form::Stationary(density()?.into()),
        };
        (form.dim() <= 3).then(|| Self::of(form))
    }

    fn of(form: Form) -> Self {
        Self {
            form,
            tolerance: None,
            is_periodic: false,
        }
    }

    /// Demands an error in the covariance of at most this share of the largest variance.
    ///
    /// Otherwise the aim is 1e-6, and [`Simulator::error`] says what was reached. On a lattice, the aim is also to have
    /// the variance of the steps between neighbours right to a thousandth.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self {
            tolerance: Some(tolerance),
            ..self
        }
    }

    /// Makes the draws wrap round their lattice: the step after the last is the first.
    ///
    /// They then have the spectrum's values at the lattice's own frequencies, with any beyond Nyquist's folded in.
    pub fn periodic(self, is_periodic: bool) -> Self {
        Self {
            is_periodic,
            ..self
        }
    }

    /// On `counts` even steps from end to end of each axis. In a draw, the last axis changes fastest.
    ///
    /// # Errors
    /// If the grid is invalid or too large, the spectrum breaks a rule, or the tolerance cannot be met.
    pub fn on_grid(&self, domain: impl Into<Domain>, counts: &[usize]) -> Result<Simulator> {
        self.plan_grid(domain.into(), counts)
    }

    fn plan_grid(&self, domain: Domain, counts: &[usize]) -> Result<Simulator> {
        domain.validate()?;
        check_equal(
            "the axes of a spectrum's grid",
            self.form.dim(),
            domain.dim(),
        )?;
        check_equal(
            "counts of points, one for each axis",
            domain.dim(),
            counts.len(),
        )?;
        let steps = |(axis, &count): (usize, &usize)| {
            require(
                "a count of points",
                count as f64,
                count > 0,
                "must be positive",
            )?;
            Ok(Steps {
                start: domain.lower(axis),
                step: domain.width(axis) / (count.max(2) - 1) as f64,
                count,
            })
        };
        let axes: Vec<Steps> = counts
            .iter()
            .enumerate()
            .map(steps)
            .collect::<Result<_>>()?;
        check_size(
            "the points of a draw",
            lattice::cells(&axes),
            MAX_ENTRIES,
            ADVICE,
        )?;
        self.plan(Places::Grid(axes), domain)
    }

    /// At any points. Those at even steps, with or without holes, are drawn as on a grid.
    ///
    /// # Errors
    /// If a point is invalid, the spectrum breaks a rule, or the tolerance cannot be met.
    pub fn at<'a>(&self, x: impl Into<Points<'a>>) -> Result<Simulator> {
        let x = x.into();
        x.check(self.form.dim())?;
        self.plan(Places::Points(x), Domain::around(x)?)
    }

    fn plan(&self, places: Places, domain: Domain) -> Result<Simulator> {
        let tolerance = check_tolerance(self.tolerance.unwrap_or(DEFAULT_TOLERANCE))?;
        if matches!(&self.form, Form::Stationary(density) if density.structure() != Structure::Diagonal)
        {
            return Err(Error::Unsupported(
                "this density is not stationary: draw from it through RegularFeatures",
            ));
        }
        let axes = match &places {
            Places::Grid(axes) => Some(axes.clone()),
            Places::Points(x) => lattice_of(*x),
        };
        if self.is_periodic && axes.is_none() {
            return Err(Error::Unsupported(
                "periodic draws need points at even steps",
            ));
        }
        let may_factor = places.len() <= DENSE_POINTS && !self.is_periodic;
        let mut simulator = match may_factor && (axes.is_none() || places.len() <= FEW_POINTS) {
            true => self.factored(&places, &domain)?,
            false => self.spectral(&places, axes.as_deref(), &domain, tolerance)?,
        };
        if let Way::Modes(way) = &simulator.way
            && may_factor
            && (simulator.error > tolerance
                || way
                    .parts
                    .waves
                    .as_ref()
                    .is_some_and(|waves| waves.work() > places.len().pow(2) / 2))
        {
            simulator = self.factored(&places, &domain)?;
        }
        within(simulator, self.tolerance)
    }

    fn factored(&self, places: &Places, domain: &Domain) -> Result<Simulator> {
        let kernel = Integrated::new(self.form.clone(), Some(domain.clone()));
        let x = places.coordinates();
        let x = Points::whole(&x, domain.dim());
        let covariance = kernel.matrix(x, x)?;
        let variances: Vec<f64> = (0..x.len()).map(|i| covariance[(i, i)]).collect();
        if let Some(bad) = variances.iter().position(|variance| !variance.is_finite()) {
            let place = spectral_core::checks::describe_point(x.point(bad));
            return Err(invalid(
                "spectrum",
                format!("it is negative or not finite at x = {place}"),
            ));
        }
        let error = kernel.with_rule(|rule| rule.error)?;
        let (factor, jitter) = root(&covariance, &closest_and_firsts(x).1)?;
        Ok(Simulator {
            len: x.len(),
            variances,
            error: error + jitter,
            white_share: 0.0,
            way: Way::Factor(factor),
        })
    }

    pub(super) fn modes(&self, places: &Places, domain: &Domain, tolerance: f64) -> Result<Modes> {
        let region = Region::new(domain.clone());
        let rule = |form: &Form| {
            Products {
                form,
                region: &region,
            }
            .rule(tolerance.min(CHECKING_TOLERANCE))
        };
        let evolutionary = |spectrum: Arc<dyn EvolutionarySpectrum>| {
            let rule = rule(&Form::Evolutionary(spectrum.clone()))?;
            Modes::evolutionary(
                spectrum,
                Points::whole(&places.coordinates(), domain.dim()),
                &rule,
                MODES_SHARE * tolerance,
            )
        };
        match &self.form {
            Form::Stationary(density) => {
                rule(&self.form).map(|_| Modes::stationary(density.clone()))
            }
            Form::Evolutionary(spectrum) => evolutionary(spectrum.clone()),
            Form::Lines(spectrum) => {
                let kernel = Integrated::new(self.form.clone(), None);
                let root =
                    kernel.with_rule(|rule| Root::new(spectrum, rule, ROOT_SHARE * tolerance))?;
                let root_error = root.error;
                let mut modes = evolutionary(Arc::new(root))?;
                modes.error += root_error;
                Ok(modes)
            }
        }
    }

    pub(super) fn spectral(
        &self,
        places: &Places,
        axes: Option<&[Steps]>,
        domain: &Domain,
        tolerance: f64,
    ) -> Result<Simulator> {
        let modes = self.modes(places, domain, tolerance)?;
        if modes.count() == 0 {
            return Ok(Simulator {
                len: places.len(),
                variances: vec![0.0],
                error: 0.0,
                white_share: 0.0,
                way: Way::Factor(Mat::new()),
            });
        }
        let share = if modes.loadings.is_some() {
            1.0 - MODES_SHARE
        } else {
            1.0
        };
        let planner = Planner::new(
            &modes,
            if modes.error > tolerance {
                modes.error
            } else {
                share * tolerance
            },
            axes.unwrap_or_default(),
        )?;
        let (parts, cells) = match (axes, places) {
            (Some(axes), _) => {
                let parts = if self.is_periodic {
                    planner.periodic(axes)?
                } else {
                    planner.on_lattice(axes, || places.coordinates())?
                };
                let cells = match places {
                    Places::Points(x) => x.iter().map(|point| lattice::cell(axes, point)).collect(),
                    Places::Grid(_) => Vec::new(),
                };
                (parts, cells)
            }
            (None, _) => {
                let x = places.coordinates();
                let x = Points::whole(&x, domain.dim());
                let (closest, firsts) = closest_and_firsts(x);
                (planner.scattered(x, closest)?, firsts)
            }
        };
        let variances = match &parts.embedding {
            Some(embedding) if self.is_periodic => modes.variances(&embedding.covariance()),
            _ => planner.variances(),
        };
        Ok(Simulator {
            len: places.len(),
            variances,
            error: parts.error + modes.error,
            white_share: max_abs(parts.white.iter().copied()) / planner.variance,
            way: Way::Modes(Box::new(ByModes {
                parts,
                cells,
                loadings: modes.loadings,
            })),
        })
    }
}

/// Fails unless the draws meet a tolerance that was asked for.
pub(super) fn within(simulator: Simulator, tolerance: Option<f64>) -> Result<Simulator> {
    let (requested, reached) = (tolerance.unwrap_or(LOOSEST), simulator.error);
    if reached <= requested {
        Ok(simulator)
    } else {
        Err(Error::ToleranceNotMet { requested, reached })
    }
}

pub(super) fn lattice_of(x: Points) -> Option<Vec<Steps>> {
    lattice::holding(x, (CELLS_FOR_POINT * x.len()).max(FEW_CELLS))
}

/// Whether these points lie at even steps, with few enough holes to be drawn as on a grid.
pub fn are_evenly_spaced(x: Points) -> bool {
    lattice_of(x).is_some()
}

/// A root of a covariance, and the share that was added to each variance to get it. `firsts` says which points share a place.
///
/// A pivoted factor would need no such share, but rounding would settle the ties among its pivots, and so the draws.
fn root(covariance: &Mat<f64>, firsts: &[usize]) -> Result<(Mat<f64>, f64)> {
    const JITTERS: [f64; 5] = [1e-12, 1e-10, 1e-8, 1e-5, 1e-2];
    let size = covariance.nrows();
    let sds: Vec<f64> = (0..size)
        .map(|i| covariance[(i, i)].max(0.0).sqrt())
        .collect();
    let factor_with = |jitter: f64| {
        let correlation = |i: usize, j: usize| match sds[i] * sds[j] {
            _ if i == j => 1.0 + jitter,
            scale if scale.is_normal() => covariance[(i, j)] / scale,
            _ => 0.0,
        };
        let lower = Cholesky::new(Mat::from_fn(size, size, correlation))
            .ok()?
            .lower();
        Some((
            Mat::from_fn(size, size, |i, j| sds[i] * lower[(firsts[i], j)]),
            jitter,
        ))
    };
    JITTERS
        .into_iter()
        .find_map(factor_with)
        .ok_or(Error::NotPositiveDefinite)
}
