//! From a spectrum to the three traits of the regular Fourier features.

use std::f64::consts::{PI, TAU};

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_equal, check_size, check_tolerance, positive};
use spectral_core::internal::tensor_points;
use spectral_core::linalg::{dot, pivoted_cholesky, product};
use spectral_core::{
    Domain, Error, FrequencyGrid, Kernel, Points, Result, SpectralDensity, Structure,
};

use crate::form::{Form, Products, Region};
use crate::simulation::Nodes;

/// Gauss nodes that integrate a stationary density at every lag of a domain, whatever its edges, kinks and poles.
///
/// Give it to `RegularFeatures::builder`, which by itself tries only even steps.
///
/// ```
/// use spectral_core::FeatureMap;
/// use spectral_features::RegularFeatures;
/// use spectral_spectra::{GaussGrid, one_sided_fn};
///
/// let band = one_sided_fn(|f| f64::from(0.5 < f && f < 2.0));
/// let grid = GaussGrid::new(band.clone(), 0.0..=10.0, 1e-10)?;
/// let features = RegularFeatures::builder(&band).domain(0.0..=10.0).grid(&grid).build()?;
/// let variance = features.kernel_matrix((&[3.0]).into(), (&[3.0]).into())?[(0, 0)];
/// assert!((variance - 1.5).abs() < 1e-9);
/// # Ok::<(), spectral_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct GaussGrid {
    dim: usize,
    nodes: Nodes,
}

impl GaussGrid {
    /// The nodes for an error of `tolerance` times the variance.
    ///
    /// # Errors
    /// If the density is not stationary or breaks a rule, or its tail would take too many nodes.
    pub fn new(
        density: impl SpectralDensity + 'static,
        domain: impl Into<Domain>,
        tolerance: f64,
    ) -> Result<Self> {
        /// Features are a matrix with a column for each.
        const MAX_NODES: usize = 1 << 20;
        /// The panels get this share of the tolerance.
        const PANEL_SHARE: f64 = 0.05;
        let domain = domain.into();
        domain.validate()?;
        check_equal(
            "the axes of a density's domain",
            density.frequency_dim(),
            domain.dim(),
        )?;
        if density.structure() != Structure::Diagonal {
            return Err(Error::Unsupported(
                "a Gauss grid is for a stationary density",
            ));
        }
        let widths: Vec<f64> = (0..domain.dim()).map(|axis| domain.width(axis)).collect();
        let products = Products {
            form: &Form::Stationary(std::sync::Arc::new(density)),
            region: &Region::new(domain),
        };
        let rule = products.rule(PANEL_SHARE * check_tolerance(tolerance)?)?;
        if rule.error > tolerance {
            return Err(Error::ToleranceNotMet {
                requested: tolerance,
                reached: rule.error,
            });
        }
        let too_many = Error::Unsupported(
            "this density's tail would take too many waves: draw it by Simulation, and condition on its DensityKernel",
        );
        Ok(Self {
            dim: rule.dim,
            nodes: Nodes::new(&rule, &widths, tolerance, MAX_NODES).ok_or(too_many)?,
        })
    }
}

impl FrequencyGrid for GaussGrid {
    fn frequencies(&self) -> Points<'_> {
        Points::whole(&self.nodes.frequencies, self.dim)
    }

    fn weights(&self) -> &[f64] {
        &self.nodes.weights
    }
}

/// The density s(ω, ω′) of any kernel's process, seen through a window that is 1 on a domain and falls smoothly outside.
///
/// An evolutionary spectrum or one on lines goes on for ever, so only then does it have a density that is a function. It
/// is factored, and zero beyond a cutoff. Its kernel on the domain is the one given, but for any variance above that
/// cutoff, which is folded into it.
#[derive(Clone, Debug)]
pub struct WindowedDensity {
    cutoff: Vec<f64>,
    places: Vec<f64>,
    /// A root of the windowed covariance at those places, times the measure of each.
    root: Mat<f64>,
}

impl WindowedDensity {
    /// Up to the angular frequency `cutoff` on each axis. The kernel must be defined for `margin` beyond the domain, over
    /// which the window falls. That spreads the spectrum by about 70 / `margin`, which the cutoff should leave room for.
    ///
    /// # Errors
    /// If an argument is invalid, the kernel is not finite there, or the cutoff needs too many points.
    pub fn new(
        kernel: &dyn Kernel,
        domain: impl Into<Domain>,
        margin: f64,
        cutoff: &[f64],
    ) -> Result<Self> {
        /// Their covariance is factored whole.
        const MAX_PLACES: usize = 6000;
        /// The error function's argument at the ends of the margin, where it is within 1e-8 of its limits.
        const STEEPNESS: f64 = 4.1;
        const PIVOT: f64 = 1e-12;
        let domain = domain.into();
        domain.validate()?;
        positive("margin", margin)?;
        check_equal("cutoffs, one for each axis", domain.dim(), cutoff.len())?;
        let steps: Vec<f64> = cutoff
            .iter()
            .map(|&cutoff| Ok(PI / positive("cutoff", cutoff)?))
            .collect::<Result<_>>()?;
        let count = |axis: usize| ((domain.width(axis) + 2.0 * margin) / steps[axis]).floor() + 1.0;
        check_size(
            "the points of a windowed density",
            (0..steps.len()).map(count).product(),
            MAX_PLACES,
            "lower the cutoff",
        )?;
        let along = |axis: usize| {
            (0..count(axis) as usize)
                .map(|k| domain.lower(axis) - margin + steps[axis] * k as f64)
                .collect()
        };
        let places = tensor_points(&(0..steps.len()).map(along).collect::<Vec<_>>());
        let x = Points::whole(&places, steps.len());
        spectral_core::checks::check_kernel_points(kernel, x)?;
        let weight = |x: &[f64]| {
            let outside = |axis: usize| {
                (domain.lower(axis) - x[axis]).max(x[axis] - domain.upper(axis)) / margin
            };
            (0..x.len())
                .map(|axis| {
                    0.5 * libm::erfc(STEEPNESS * (2.0 * outside(axis) - 1.0)) * steps[axis] / TAU
                })
                .product::<f64>()
        };
        let weights: Vec<f64> = x.iter().map(weight).collect();
        let covariance = kernel.matrix(x, x);
        let found = pivoted_cholesky(
            Mat::from_fn(x.len(), x.len(), |i, j| {
                weights[i] * covariance[(i, j)] * weights[j]
            }),
            PIVOT,
        );
        if found.defect.is_nan() {
            return Err(spectral_core::checks::invalid(
                "kernel",
                "it is not finite within the margin of the domain",
            ));
        }
        Ok(Self {
            cutoff: cutoff.to_vec(),
            places,
            root: found.factor,
        })
    }
}

impl SpectralDensity for WindowedDensity {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.density_matrix(Points::whole(w, w.len()), Points::whole(w2, w2.len()))[(0, 0)]
    }

    fn frequency_dim(&self) -> usize {
        self.cutoff.len()
    }

    fn structure(&self) -> Structure {
        Structure::Factored
    }

    fn factor(&self, w: Points) -> Option<Mat<Complex64>> {
        let x = Points::whole(&self.places, self.cutoff.len());
        let is_within = |w: &[f64]| {
            w.iter()
                .zip(&self.cutoff)
                .all(|(w, cutoff)| w.abs() < *cutoff)
        };
        let part = |wave: fn(f64) -> f64| {
            let waves = Mat::from_fn(w.len(), x.len(), |i, j| {
                if is_within(w.point(i)) {
                    wave(-dot(w.point(i), x.point(j)))
                } else {
                    0.0
                }
            });
            product(waves.as_ref(), self.root.as_ref())
        };
        let (re, im) = (part(f64::cos), part(f64::sin));
        Some(Mat::from_fn(re.nrows(), re.ncols(), |i, j| {
            Complex64::new(re[(i, j)], im[(i, j)])
        }))
    }
}
