use num_complex::Complex64;
use spectral_core::checks::{check_equal, check_matrix_size, require};
use spectral_core::linalg::dot;
use spectral_core::{
    Error, FeatureMap, FrequencyDraws, Generator, Kernel, Parameter, Result, SpectralDensity, Unit,
};

use crate::Smoothness;
use crate::formula::Formula;
use crate::gaussian_spectrum::{GaussianSpectrum, Peak};
use crate::parameters::{axis_name, not_empty, positive, real, values};

/// A component with two frequencies, whose waves Ψ(x) = (cos ω₁·x + cos ω₂·x, sin ω₁·x + sin ω₂·x) beat together.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct PairComponent {
    /// Its weight. The component's variance at the origin is four times this.
    pub variance: f64,
    /// A lengthscale for each axis.
    pub lengthscales: Vec<f64>,
    /// The angular frequencies ω₁ and ω₂, each with an entry for each axis.
    pub frequencies: [Vec<f64>; 2],
}

impl PairComponent {
    /// A component on a line, with angular frequencies.
    pub fn new(variance: f64, lengthscale: f64, frequencies: [f64; 2]) -> Self {
        Self {
            variance,
            lengthscales: vec![lengthscale],
            frequencies: frequencies.map(|w| vec![w]),
        }
    }

    fn parameters(&self, q: usize, dim: usize) -> Result<Vec<Parameter>> {
        let mut parameters = vec![positive(
            &format!("variance_{q}"),
            self.variance,
            Unit::Variance,
        )?];
        let lists = [
            ("lengthscale", &self.lengthscales),
            ("first", &self.frequencies[0]),
            ("second", &self.frequencies[1]),
        ];
        for (name, list) in lists {
            check_equal("a component's axes", dim, list.len())?;
            for (axis, &value) in list.iter().enumerate() {
                parameters.push(match name {
                    "lengthscale" => positive(
                        &axis_name(&format!("{name}_{q}"), axis, dim),
                        value,
                        Unit::Length(axis),
                    )?,
                    _ => real(
                        &axis_name(&format!("{name}_frequency_{q}"), axis, dim),
                        value,
                        Unit::Frequency(axis),
                    )?
                    .with_step(0.3 / self.lengthscales[axis]),
                });
            }
        }
        Ok(parameters)
    }
}

/// √variance · `window` · Ψ(x), from a component's values.
fn waves(p: &[Complex64], x: &[f64], window: Complex64) -> Vec<Complex64> {
    let phase = |at: usize| {
        p[1 + at * x.len()..]
            .iter()
            .zip(x)
            .map(|(w, x)| w * x)
            .sum::<Complex64>()
    };
    let first = phase(1);
    let second = phase(2);
    let scale = window * p[0].sqrt();
    vec![
        scale * (first.cos() + second.cos()),
        scale * (first.sin() + second.sin()),
    ]
}

/// The spectrum of `weight` · exp(−αx̄² − βx̃²) Ψ(x)·Ψ(x′).
fn pair_peaks(p: &[f64], alpha: f64, beta: f64) -> [Peak; 4] {
    [[2, 2], [2, 3], [3, 2], [3, 3]].map(|at| Peak {
        alpha,
        beta,
        center: 0.0,
        shift: at.map(|i| p[i]),
        weight: p[0].into(),
    })
}

/// The kernel k* under the waves of a [`GeneralizedSpectral`] kernel. Distances are in lengthscales.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum GeneralizedForm {
    /// ρ(|x − x′|).
    Stationary,
    /// ρ(|x − x′|) · exp(−(|x|² + |x′|²) / 2w²), which is locally stationary. Each component learns its own width w.
    LocallyStationary {
        /// The starting width.
        width: f64,
    },
    /// ρ(|x|) ρ(|x′|), which has an exact [`FeatureMap`] of two features for each component.
    Separable,
}

/// k(x, x′) = Σ variance · k*(x, x′) · Ψ(x)·Ψ(x′): the nonstationary kernel of Samo and Roberts (2015).
///
/// With the stationary form and equal frequencies in each pair it is a [`SpectralMixture`](crate::SpectralMixture).
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct GeneralizedSpectral {
    form: GeneralizedForm,
    smoothness: Smoothness,
    dim: usize,
    parameters: Vec<Parameter>,
}

impl GeneralizedSpectral {
    /// Builds it over the correlation ρ that `smoothness` names. Frequencies are angular, where the paper counts cycles.
    ///
    /// # Errors
    /// If there are no components, their dimensions differ, or one is invalid.
    pub fn new(
        form: GeneralizedForm,
        smoothness: Smoothness,
        components: &[PairComponent],
    ) -> Result<Self> {
        not_empty("the number of components", components)?;
        not_empty("the dimension", &components[0].lengthscales)?;
        let dim = components[0].lengthscales.len();
        let mut parameters = Vec::new();
        for (q, component) in (1..).zip(components) {
            parameters.extend(component.parameters(q, dim)?);
            if let GeneralizedForm::LocallyStationary { width } = form {
                parameters.push(positive(&format!("width_{q}"), width, Unit::None)?);
            }
        }
        Ok(Self {
            form,
            smoothness: smoothness.checked()?,
            dim,
            parameters,
        })
    }

    /// The exact features of the separable form.
    ///
    /// # Errors
    /// If the form is not separable.
    pub fn exact_features(&self) -> Result<impl FeatureMap + use<>> {
        if self.form != GeneralizedForm::Separable {
            return Err(Error::Unsupported(
                "only the separable form has exact features; draw random ones",
            ));
        }
        Ok(WaveFeatures {
            kernel: self.clone(),
            frequencies: Vec::new(),
            count: 0,
        })
    }

    /// Unbiased random features of the other forms, with `count` frequencies for each component.
    ///
    /// # Errors
    /// If the form is separable, or `count` is zero or too large.
    pub fn random_features(&self, count: usize, seed: u64) -> Result<impl FeatureMap + use<>> {
        if self.form == GeneralizedForm::Separable {
            return Err(Error::Unsupported(
                "the separable form has exact features, and needs no random ones",
            ));
        }
        require(
            "the number of frequencies",
            0.0,
            count > 0,
            "must be at least 1",
        )?;
        check_matrix_size(count, self.parameters.len())?;
        let mut rng = Generator::new(seed);
        let unit = vec![1.0; self.dim];
        let frequencies = (0..count * self.groups().len())
            .map(|_| self.smoothness.draw(&unit, &mut rng))
            .collect();
        Ok(WaveFeatures {
            kernel: self.clone(),
            frequencies,
            count,
        })
    }

    /// The parameters of one component.
    fn group_size(&self) -> usize {
        let has_width = matches!(self.form, GeneralizedForm::LocallyStationary { .. });
        3 * self.dim + 1 + usize::from(has_width)
    }

    fn peaks(&self) -> Option<GaussianSpectrum> {
        let windowed =
            self.form != GeneralizedForm::Stationary && self.smoothness == Smoothness::Gaussian;
        let peaks = |group: &[Parameter]| {
            let p = values(group);
            let rate = p[1].powi(-2);
            let (alpha, lag) = p
                .get(4)
                .map_or((rate, 0.0), |width| (rate / (width * width), 0.5 * rate));
            pair_peaks(&p, alpha, lag + 0.25 * alpha)
        };
        (windowed && self.dim == 1).then(|| {
            GaussianSpectrum(self.groups().into_iter().flat_map(peaks).collect()).real_part()
        })
    }
}

impl Formula for GeneralizedSpectral {
    fn groups(&self) -> Vec<&[Parameter]> {
        self.parameters.chunks(self.group_size()).collect()
    }

    fn local(&self, p: &[Complex64], x: &[f64]) -> (Vec<Complex64>, Vec<Complex64>) {
        let z: Vec<Complex64> = x
            .iter()
            .zip(&p[1..])
            .map(|(x, lengthscale)| x / lengthscale)
            .collect();
        let square: Complex64 = z.iter().map(|z| z * z).sum();
        match self.form {
            GeneralizedForm::Stationary => (z, waves(p, x, Complex64::ONE)),
            GeneralizedForm::LocallyStationary { .. } => (
                z,
                waves(p, x, (-0.5 * square / p[p.len() - 1].powi(2)).exp()),
            ),
            GeneralizedForm::Separable => {
                let (value, slope) = self.smoothness.at(square.re);
                (
                    Vec::new(),
                    waves(p, x, Complex64::new(value, slope * square.im)),
                )
            }
        }
    }
}

struct WaveFeatures {
    kernel: GeneralizedSpectral,
    frequencies: Vec<Vec<f64>>,
    /// Frequencies for each component; zero for exact features.
    count: usize,
}

impl FeatureMap for WaveFeatures {
    fn rank(&self) -> usize {
        2 * self.kernel.groups().len() * self.count.max(1)
    }

    fn input_dim(&self) -> usize {
        self.kernel.dim
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        let count = self.count.max(1);
        for (q, group) in self.kernel.groups().into_iter().enumerate() {
            let (z, u) = self.kernel.local(
                &group.iter().map(|p| p.value().into()).collect::<Vec<_>>(),
                x,
            );
            let z: Vec<f64> = z.iter().map(|z| z.re).collect();
            for index in q * count..(q + 1) * count {
                // Turning Ψ by a symmetric random angle multiplies its inner product by ρ on average.
                let turn = Complex64::cis(self.frequencies.get(index).map_or(0.0, |w| dot(w, &z)));
                let feature = Complex64::new(u[0].re, u[1].re) * turn / (count as f64).sqrt();
                (out[2 * index], out[2 * index + 1]) = (feature.re, feature.im);
            }
        }
    }
}

/// The bivariate spectral mixture of Remes et al. (2017), on a line:
/// Σ variance · exp(−(x² − 2ρxx′ + x′²) / 2ℓ²) · Ψ(x)·Ψ(x′).
///
/// The paper gives ω and ω′ a width each, but the kernel is symmetric only if they are equal, so there is one
/// lengthscale. It is definite only for a correlation ρ in [0, 1], which trains as `angle` with ρ = sin²(angle).
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct BivariateMixture {
    parameters: Vec<Parameter>,
}

impl BivariateMixture {
    /// Components with their correlations. Frequencies are angular, where the paper counts cycles.
    ///
    /// # Errors
    /// If there are no components, or one is invalid.
    pub fn new(components: &[(PairComponent, f64)]) -> Result<Self> {
        not_empty("the number of components", components)?;
        let mut parameters = Vec::new();
        for (q, (component, correlation)) in (1..).zip(components) {
            spectral_core::checks::require(
                "correlation",
                *correlation,
                (0.0..=1.0).contains(correlation),
                "must lie from 0 to 1",
            )?;
            parameters.extend(component.parameters(q, 1)?);
            parameters.push(real(
                &format!("angle_{q}"),
                correlation.sqrt().asin(),
                Unit::None,
            )?);
        }
        Ok(Self { parameters })
    }

    fn peaks(&self) -> Option<GaussianSpectrum> {
        let peaks = |group: &[Parameter]| {
            let p = values(group);
            let rate = p[1].powi(-2);
            let correlation = p[4].sin().powi(2);
            pair_peaks(
                &p,
                rate * (1.0 - correlation),
                0.25 * rate * (1.0 + correlation),
            )
        };
        let spectrum = GaussianSpectrum(self.groups().into_iter().flat_map(peaks).collect());
        spectrum
            .0
            .iter()
            .all(|peak| peak.alpha > 0.0)
            .then(|| spectrum.real_part())
    }
}

impl Formula for BivariateMixture {
    fn groups(&self) -> Vec<&[Parameter]> {
        self.parameters.chunks(5).collect()
    }

    fn local(&self, p: &[Complex64], x: &[f64]) -> (Vec<Complex64>, Vec<Complex64>) {
        let z = x[0] / p[1];
        (
            vec![z * p[4].sin()],
            waves(p, x, (-0.5 * (z * p[4].cos()).powi(2)).exp()),
        )
    }
}

trainable_from_list!(GeneralizedSpectral, BivariateMixture);
terms_from_formula!(GeneralizedSpectral, |kernel| kernel.smoothness);
terms_from_formula!(BivariateMixture, |_| Smoothness::Gaussian);

macro_rules! pair_kernel {
    ($name:ty, |$kernel:pat_param| $dim:expr) => {
        impl Kernel for $name {
            kernel_from_terms!();

            fn input_dim(&self) -> Option<usize> {
                let $kernel = self;
                Some($dim)
            }

            fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
                Some(Box::new(self.peaks()?))
            }

            fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
                self.peaks()?.draw(count, seed)
            }
        }
    };
}

pair_kernel!(GeneralizedSpectral, |kernel| kernel.dim);
pair_kernel!(BivariateMixture, |_| 1);

stored_kernel!(GeneralizedSpectral {
    form: GeneralizedForm, smoothness: Smoothness, dim: usize, parameters: Vec<Parameter>
} if |kernel| {
    kernel.smoothness.checked().is_ok()
        && (1..kernel.parameters.len()).contains(&kernel.dim)
        && kernel.parameters.len().is_multiple_of(kernel.group_size())
});
stored_kernel!(BivariateMixture { parameters: Vec<Parameter> } if |kernel| {
    !kernel.parameters.is_empty() && kernel.parameters.len().is_multiple_of(5)
});
