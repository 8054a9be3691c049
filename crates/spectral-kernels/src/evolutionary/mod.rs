//! A learned local spectrum, with a prior that keeps it near a Matérn's.

mod faded;
mod kernel;
mod layer;

use std::f64::consts::PI;
use std::ops::RangeInclusive;
use std::sync::Arc;

use faer::Mat;
use spectral_core::checks::{
    check_finite, check_matrix_size, check_size, finite, positive, require,
};
use spectral_core::internal::{Latest, Lazy};
use spectral_core::linalg::{add_product, product};
use spectral_core::{Parameter, Result, Trainable, Unit};

pub use layer::SpectrumLayer;

use crate::parameters::{self, set_list};

/// The most frequencies and coefficients.
const MAX_FREQUENCIES: usize = 1 << 13;
const MAX_COEFFICIENTS: usize = 1 << 18;
/// Below this range ν gives all but white noise, and above it all but the RBF kernel.
const SMOOTHNESS_BOUNDS: RangeInclusive<f64> = 0.25..=8.0;

/// A nonstationary process on a line, whose local spectrum exp L(x, ω) is learned:
///
/// ```text
/// f(x) = ∫ exp(½ L(x, ω) + iωx) dW(ω)        L(x, ω) = log Matérn(ω) + g(ω) + h(x) + r(x, ω)
/// ```
///
/// This is an evolutionary spectrum in the sense of Priestley (1965). g, h and r are sums of [`SpectrumLayer`]s, which
/// start at zero, so the process starts as a Matérn one cut off at the highest frequency. It has many more coefficients
/// than data can fix: train it with `spectral_gp::Variational`, and average over that posterior.
///
/// The integral is a sum over regular frequencies. Each stands for a Gaussian peak 0.7 of their spacing wide, so the
/// kernel fades where a regular grid's would repeat, and it holds at any distance. Beyond the domain the local spectrum
/// keeps the form that it has near the edge.
///
/// As a [`Kernel`](spectral_core::Kernel) it is exact everywhere. Its
/// [`SpectralDensity`](spectral_core::SpectralDensity) is that of the process faded out beyond the domain, since a
/// process that goes on for ever has no finite s(ω, ω).
///
/// The parameters are the Matérn's `variance`, `lengthscale` and `smoothness` ν, and then each layer's coefficients,
/// named like `g1_0`.
///
/// ```
/// use spectral_core::Kernel;
/// use spectral_kernels::EvolutionaryDensity;
///
/// let density = EvolutionaryDensity::new(0.0..=100.0, 3.0, 150)?;
/// assert!((density.eval(&[40.0], &[40.0]) - 1.0).abs() < 1e-12);
/// assert!(density.eval(&[40.0], &[4000.0]).abs() < 1e-12);
/// # Ok::<(), spectral_core::Error>(())
/// ```
#[derive(Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct EvolutionaryDensity {
    center: f64,
    half_width: f64,
    /// The highest frequency, times `half_width`.
    cutoff: f64,
    frequencies: usize,
    layers: Vec<SpectrumLayer>,
    matern: Vec<Parameter>,
    /// Layer by layer, with position changing fastest.
    coefficients: Vec<f64>,
    /// Each layer's bumps at the frequencies. They outlast every change of the parameters.
    #[cfg_attr(feature = "serde", serde(skip))]
    frequency_bases: Arc<Lazy<Vec<Mat<f64>>>>,
    /// [`Self::profiles`] at the frequencies.
    #[cfg_attr(feature = "serde", serde(skip))]
    profiles: Lazy<Mat<f64>>,
    /// A gradient is asked for at the same points as the matrix before it.
    #[cfg_attr(feature = "serde", serde(skip))]
    latest: Latest<Features>,
    /// The kernel at the samples from which the density is found.
    #[cfg_attr(feature = "serde", serde(skip))]
    sampled: Lazy<Mat<f64>>,
}

impl EvolutionaryDensity {
    /// The layers that [`new`](Self::new) takes.
    #[rustfmt::skip]
    pub const LAYERS: &[SpectrumLayer] = &[
        // Slopes, bands and lines in the spectrum.
        SpectrumLayer::new(1.0).over_frequency(3.0, 0.6),
        SpectrumLayer::new(0.4).over_frequency(PI, 0.12).with_peaks(0.3),
        SpectrumLayer::new(0.7).over_frequency(0.5 * PI, 0.003).with_peaks(0.3),
        // Slow and faster changes of strength.
        SpectrumLayer::new(0.5).over_position(0.5),
        SpectrumLayer::new(0.4).over_position(0.12),
        // Slow changes of shape, bursts and chirps, and sudden changes of roughness.
        SpectrumLayer::new(0.5).over_position(0.4).over_frequency(6.0, 0.6),
        SpectrumLayer::new(0.3).over_position(0.15).over_frequency(14.0, 0.15).with_peaks(0.2),
        SpectrumLayer::new(0.5).over_position(0.04).over_frequency(60.0, 2.0).with_peaks(0.1),
    ];

    /// A Matérn-3/2 process of unit variance, on `frequencies` regular frequencies from zero to the angular frequency
    /// `cutoff`. It keeps its phase for up to 1.4 `frequencies` / `cutoff`.
    ///
    /// # Errors
    /// If the domain has no width, the cutoff is not positive, or there are fewer than two frequencies or too many.
    pub fn new(domain: RangeInclusive<f64>, cutoff: f64, frequencies: usize) -> Result<Self> {
        Self::with_layers(domain, cutoff, frequencies, Self::LAYERS)
    }

    /// As [`new`](Self::new), with layers of your own.
    ///
    /// # Errors
    /// If a layer's numbers are not positive or give too many coefficients, and as [`new`](Self::new).
    pub fn with_layers(
        domain: RangeInclusive<f64>,
        cutoff: f64,
        frequencies: usize,
        layers: &[SpectrumLayer],
    ) -> Result<Self> {
        let half_width = 0.5 * positive("the domain's width", domain.end() - domain.start())?;
        let mut density = Self {
            center: domain.start() + half_width,
            half_width,
            cutoff: positive("cutoff", cutoff)? * half_width,
            frequencies,
            layers: layers.to_vec(),
            matern: vec![
                parameters::positive("variance", 1.0, Unit::Variance)?,
                parameters::positive("lengthscale", 0.2 * half_width, Unit::Length(0))?,
                parameters::positive("smoothness", 1.5, Unit::None)?.with_bounds(SMOOTHNESS_BOUNDS),
            ],
            coefficients: Vec::new(),
            frequency_bases: Arc::default(),
            profiles: Lazy::default(),
            latest: Latest::default(),
            sampled: Lazy::default(),
        };
        density.coefficients = vec![0.0; density.checked_count()?];
        Ok(density)
    }

    /// The number of coefficients, once everything that sets it has been checked.
    fn checked_count(&self) -> Result<usize> {
        finite("the domain's middle", self.center)?;
        positive("the domain's width", self.half_width)?;
        positive("cutoff", self.cutoff)?;
        let frequencies = self.frequencies as f64;
        require(
            "frequencies",
            frequencies,
            frequencies >= 2.0,
            "must be at least 2",
        )?;
        check_size("the frequencies", frequencies, MAX_FREQUENCIES, "use fewer")?;
        let mut count = 0;
        let mut bumps = 0;
        for layer in &self.layers {
            layer.check(self.cutoff)?;
            let (rows, columns) = layer.shape(self.cutoff);
            count += rows * columns;
            bumps += rows + columns;
            check_size(
                "the coefficients",
                count as f64,
                MAX_COEFFICIENTS,
                "use longer steps",
            )?;
            check_matrix_size(bumps, self.frequencies)?;
        }
        Ok(count)
    }

    /// The highest angular frequency.
    pub fn cutoff(&self) -> f64 {
        self.cutoff / self.half_width
    }

    /// L(x, ω), with a row for each x and a column for each angular frequency. Its exponential integrates over ω from
    /// minus to plus the [`cutoff`](Self::cutoff) to the variance at x. Beyond that the process has no power.
    ///
    /// # Errors
    /// If a value is not finite, or the result would be too large.
    pub fn log_spectrum(&self, x: &[f64], w: &[f64]) -> Result<Mat<f64>> {
        check_finite("x", x, 1)?;
        check_finite("a frequency", w, 1)?;
        check_matrix_size(x.len().max(self.frequencies), w.len())?;
        let w: Vec<f64> = w.iter().map(|w| w * self.half_width).collect();
        let mut profiles = self.profiles(&w, &self.bases_at(&w));
        let width = 2.0 * self.spacing() / self.half_width;
        (0..w.len()).for_each(|k| profiles[(k, 0)] -= width.ln());
        let basis = self.position_basis(&self.positions(x));
        Ok(product(basis.as_ref(), profiles.transpose()))
    }

    // From here on lengths are in halves of the domain, from its middle.

    fn positions(&self, x: &[f64]) -> Vec<f64> {
        // Phases must stay finite however far away a point is.
        x.iter()
            .map(|x| ((x - self.center) / self.half_width).clamp(-1e150, 1e150))
            .collect()
    }

    fn spacing(&self) -> f64 {
        self.cutoff / (self.frequencies - 1) as f64
    }

    fn nodes(&self) -> Vec<f64> {
        (0..self.frequencies)
            .map(|k| k as f64 * self.spacing())
            .collect()
    }

    fn bases_at(&self, w: &[f64]) -> Vec<Mat<f64>> {
        self.layers
            .iter()
            .map(|layer| layer.frequency_basis(w, self.cutoff))
            .collect()
    }

    fn frequency_bases(&self) -> &[Mat<f64>] {
        self.frequency_bases.get_or(|| self.bases_at(&self.nodes()))
    }

    /// Where each layer's numbers are. The layers that do not change with position share the first, constant column.
    fn places(&self) -> impl Iterator<Item = Place<'_>> {
        self.layers
            .iter()
            .scan((0, 1), |(coefficient, column), layer| {
                let (rows, columns) = layer.shape(self.cutoff);
                let place = Place {
                    layer,
                    rows,
                    columns,
                    first_coefficient: *coefficient,
                    first_column: if layer.varies_with_position() {
                        *column
                    } else {
                        0
                    },
                };
                *coefficient += rows * columns;
                *column = (*column).max(place.first_column + rows);
                Some(place)
            })
    }

    fn position_functions(&self) -> usize {
        self.places()
            .map(|place| place.first_column + place.rows)
            .fold(1, usize::max)
    }

    /// A row for each position and a column for each function of it.
    fn position_basis(&self, t: &[f64]) -> Mat<f64> {
        let mut basis = Mat::ones(t.len(), self.position_functions());
        for place in self
            .places()
            .filter(|place| place.layer.varies_with_position())
        {
            basis
                .subcols_mut(place.first_column, place.rows)
                .copy_from(place.layer.position_basis(t));
        }
        basis
    }

    /// The function of frequency that multiplies each function of position, in the log of a frequency's variance.
    fn profiles(&self, w: &[f64], bases: &[Mat<f64>]) -> Mat<f64> {
        let mut profiles = Mat::zeros(w.len(), self.position_functions());
        let level = self.matern[0].raw() - self.matern_powers().iter().sum::<f64>().ln();
        for (profile, &w) in profiles.col_as_slice_mut(0).iter_mut().zip(w) {
            *profile = level + self.matern_at(w).log_power;
        }
        for (place, basis) in self.places().zip(bases) {
            let own = &self.coefficients[place.first_coefficient..];
            let heights = Mat::from_fn(place.columns, place.rows, |k, j| {
                place.layer.height(own[k * place.rows + j])
            });
            let columns = profiles.subcols_mut(place.first_column, place.rows);
            add_product(columns, 1.0, basis.as_ref(), heights.as_ref());
        }
        profiles
    }

    fn matern_at(&self, w: f64) -> MaternPower {
        let nu = self.matern[2].value();
        let ratio =
            ((w * self.matern[1].value() / self.half_width).powi(2) / (2.0 * nu)).min(1e300);
        let share = ratio / (1.0 + ratio);
        MaternPower {
            log_power: -(nu + 0.5) * ratio.ln_1p(),
            slopes: [
                -(2.0 * nu + 1.0) * share,
                (nu + 0.5) * share - nu * ratio.ln_1p(),
            ],
        }
    }

    /// The Matérn's power at each frequency. Zero has no mirror image, and so counts half.
    fn matern_powers(&self) -> Vec<f64> {
        let mut powers: Vec<f64> = self
            .nodes()
            .into_iter()
            .map(|w| self.matern_at(w).log_power.exp())
            .collect();
        powers[0] *= 0.5;
        powers
    }
}

/// What the kernel needs of some points.
struct Features {
    positions: Vec<f64>,
    basis: Mat<f64>,
    /// A row for each point, and a cosine's and a sine's column for each frequency.
    waves: Mat<f64>,
}

struct Place<'a> {
    layer: &'a SpectrumLayer,
    /// Its bumps over position, and over frequency.
    rows: usize,
    columns: usize,
    first_coefficient: usize,
    /// In the basis over position.
    first_column: usize,
}

struct MaternPower {
    /// Relative to the power at zero.
    log_power: f64,
    /// Its derivatives by the raw lengthscale and smoothness.
    slopes: [f64; 2],
}

impl Trainable for EvolutionaryDensity {
    fn parameters(&self) -> Vec<Parameter> {
        let mut parameters = self.matern.clone();
        for (number, place) in (1..).zip(self.places()) {
            let own = &self.coefficients[place.first_coefficient..][..place.rows * place.columns];
            parameters.extend(own.iter().enumerate().map(|(index, &value)| {
                Parameter::real(format!("{}{number}_{index}", place.layer.letter()), value)
                    .with_unit(Unit::Coefficient)
                    .with_prior_sd(1.0)
            }));
        }
        parameters
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        let raw = set_list(&mut self.matern, raw);
        self.coefficients
            .iter_mut()
            .zip(raw)
            .for_each(|(coefficient, raw)| *coefficient = *raw);
        self.profiles = Lazy::default();
        self.latest = Latest::default();
        self.sampled = Lazy::default();
    }

    fn raw_values(&self) -> Vec<f64> {
        let matern = self.matern.iter().map(Parameter::raw);
        matern.chain(self.coefficients.iter().copied()).collect()
    }
}

spectral_core::debug_with!(EvolutionaryDensity, |density| {
    cutoff: density.cutoff(), frequencies: density.frequencies, matern: density.matern, layers: density.layers
});

stored_kernel!(EvolutionaryDensity {
    center: f64, half_width: f64, cutoff: f64, frequencies: usize, layers: Vec<SpectrumLayer>, matern: Vec<Parameter>,
    coefficients: Vec<f64>; frequency_bases, profiles, latest, sampled
} if |density| {
    density.matern.len() == 3 && density.checked_count().is_ok_and(|count| count == density.coefficients.len())
});
