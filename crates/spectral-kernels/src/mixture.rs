use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::check_equal;
use spectral_core::linalg::dot;
use spectral_core::{
    Atom, FrequencyDraws, Generator, Kernel, Parameter, Points, Result, Scales, SpectralDensity,
    Structure, Unit,
};

use crate::Smoothness;
use crate::parameters::{axis_name, not_empty, positive, real, values};
use crate::spectra::choose;
use crate::terms::{Side, Terms, scaled_points};

/// One peak of a [`SpectralMixture`].
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct MixtureComponent {
    /// Its variance.
    pub variance: f64,
    /// For each axis, the distance over which it stays in phase: one over the peak's width.
    pub lengthscales: Vec<f64>,
    /// Its angular frequency on each axis.
    pub frequency: Vec<f64>,
}

impl MixtureComponent {
    /// A component on a line. The frequency is angular: 2π over the period.
    pub fn new(variance: f64, lengthscale: f64, frequency: f64) -> Self {
        Self {
            variance,
            lengthscales: vec![lengthscale],
            frequency: vec![frequency],
        }
    }
}

/// k(τ) = Σ variance · ρ(|τ / lengthscale|) · cos(frequency · τ).
///
/// With a Gaussian ρ it is the spectral mixture of Wilson and Adams (2013), and with a Matérn ρ the stationary
/// generalised spectral kernel of Samo and Roberts (2015). Both papers count cycles, where frequencies here are angular.
/// Component q has the parameters `variance_q`, `lengthscale_q` and `frequency_q`, the last two for each axis.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct SpectralMixture {
    smoothness: Smoothness,
    dim: usize,
    parameters: Vec<Parameter>,
}

impl SpectralMixture {
    /// Gaussian peaks at angular frequencies.
    ///
    /// # Errors
    /// If there are no components, their dimensions differ, or one is invalid.
    pub fn new(components: &[MixtureComponent]) -> Result<Self> {
        Self::matern(Smoothness::Gaussian, components)
    }

    /// Peaks at angular frequencies, with the shape of a Matérn spectrum.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn matern(smoothness: Smoothness, components: &[MixtureComponent]) -> Result<Self> {
        not_empty("the number of components", components)?;
        not_empty("the dimension", &components[0].frequency)?;
        let dim = components[0].frequency.len();
        let mut parameters = Vec::new();
        for (q, component) in (1..).zip(components) {
            check_equal(
                "a component's lengthscales",
                dim,
                component.lengthscales.len(),
            )?;
            check_equal("a component's frequencies", dim, component.frequency.len())?;
            let name = |name: &str, axis| axis_name(&format!("{name}_{q}"), axis, dim);
            parameters.push(positive(
                &format!("variance_{q}"),
                component.variance,
                Unit::Variance,
            )?);
            for (axis, &lengthscale) in component.lengthscales.iter().enumerate() {
                parameters.push(positive(
                    &name("lengthscale", axis),
                    lengthscale,
                    Unit::Length(axis),
                )?);
            }
            for (axis, &frequency) in component.frequency.iter().enumerate() {
                let parameter = real(&name("frequency", axis), frequency, Unit::Frequency(axis))?;
                parameters.push(parameter.with_step(0.3 / component.lengthscales[axis]));
            }
        }
        Ok(Self {
            smoothness: smoothness.checked()?,
            dim,
            parameters,
        })
    }

    /// The components as they now stand.
    pub fn components(&self) -> Vec<MixtureComponent> {
        let component = |p: &[Parameter]| MixtureComponent {
            variance: p[0].value(),
            lengthscales: values(&p[1..=self.dim]),
            frequency: values(&p[self.dim + 1..]),
        };
        self.parameters
            .chunks(2 * self.dim + 1)
            .map(component)
            .collect()
    }
}

/// Adds ∂L/∂frequency of a wave whose phase is frequency · x.
fn add_frequency_gradient(x: Points, side: &Side, gradient: &Side, out: &mut [f64]) {
    for (i, x) in x.iter().enumerate() {
        spectral_core::linalg::add_scaled(out, side.phase_gradient(gradient, i), x);
    }
}

impl Terms for SpectralMixture {
    fn smoothness(&self) -> Smoothness {
        self.smoothness
    }

    fn sides(&self, x: Points) -> Vec<Side> {
        let side = |c: &MixtureComponent| {
            Side::wave(scaled_points(x, &c.lengthscales), |i| {
                (c.variance.sqrt(), dot(&c.frequency, x.point(i)))
            })
        };
        self.components().iter().map(side).collect()
    }

    fn pull_back(&self, x: Points, sides: &[Side], gradients: &[Side], out: &mut [f64]) {
        for ((side, gradient), out) in sides
            .iter()
            .zip(gradients)
            .zip(out.chunks_mut(2 * self.dim + 1))
        {
            out[0] += side.variance_gradient(gradient);
            (0..self.dim)
                .for_each(|axis| out[axis + 1] += side.lengthscale_gradient(gradient, axis));
            add_frequency_gradient(x, side, gradient, &mut out[self.dim + 1..]);
        }
    }
}

impl Kernel for SpectralMixture {
    kernel_from_terms!();
    fn correlation_beyond(&self, axis: usize, distance: f64) -> f64 {
        let longest = self
            .components()
            .iter()
            .map(|own| own.lengthscales[axis])
            .fold(0.0, f64::max);
        self.smoothness.beyond(distance / longest)
    }

    fn input_dim(&self) -> Option<usize> {
        Some(self.dim)
    }

    fn is_stationary(&self) -> bool {
        true
    }

    fn parts(&self) -> Vec<Box<dyn Kernel>> {
        let part = |p: &[Parameter]| {
            Box::new(Self {
                parameters: p.to_vec(),
                ..*self
            }) as Box<dyn Kernel>
        };
        self.parameters.chunks(2 * self.dim + 1).map(part).collect()
    }

    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        Some(Box::new(self.clone()))
    }

    fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
        let mut rng = Generator::new(seed);
        let components = self.components();
        let variances: Vec<f64> = components.iter().map(|c| c.variance).collect();
        let mut first = Vec::new();
        for _ in 0..count {
            let c = &components[choose(&variances, &mut rng)];
            let sign = rng.sign();
            let offset = self.smoothness.draw(&c.lengthscales, &mut rng);
            first.extend(
                offset
                    .iter()
                    .zip(&c.frequency)
                    .map(|(offset, center)| offset + sign * center),
            );
        }
        Some(FrequencyDraws {
            dim: self.dim,
            first,
            second: None,
            mass: variances.iter().sum(),
        })
    }
}

impl SpectralDensity for SpectralMixture {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        if w != w2 {
            return Complex64::ZERO;
        }
        let peak = |c: &MixtureComponent, sign: f64| {
            self.smoothness.density(
                &c.lengthscales,
                w.iter()
                    .zip(&c.frequency)
                    .map(|(w, center)| w + sign * center),
            )
        };
        self.components()
            .iter()
            .map(|c| 0.5 * c.variance * (peak(c, 1.0) + peak(c, -1.0)))
            .sum::<f64>()
            .into()
    }

    fn frequency_dim(&self) -> usize {
        self.dim
    }

    fn structure(&self) -> Structure {
        Structure::Diagonal
    }

    fn scales(&self, axis: usize) -> Option<Scales> {
        let peak = |c: &MixtureComponent| Scales {
            narrowest: 1.0 / c.lengthscales[axis],
            furthest: c.frequency[axis].abs(),
        };
        crate::spectra::widest(self.components().iter().map(|c| Some(peak(c))))
    }
}

/// k(τ) = `variance` · the mean of cos(frequency · τ): the sparse spectrum kernel of Lázaro-Gredilla et al. (2010).
///
/// It is the limit of an equally weighted [`SpectralMixture`] as the lengthscales grow.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct SparseSpectrum {
    dim: usize,
    parameters: Vec<Parameter>,
}

impl SparseSpectrum {
    /// Tones at angular frequencies, where the paper counts cycles.
    ///
    /// # Errors
    /// If the variance is not positive, or the frequencies are missing or not finite.
    pub fn new<'a>(variance: f64, frequencies: impl Into<Points<'a>>) -> Result<Self> {
        let frequencies = frequencies.into();
        not_empty("the number of frequencies", frequencies.as_slice())?;
        let dim = frequencies.dim();
        let mut parameters = vec![positive("variance", variance, Unit::Variance)?];
        for (index, &value) in frequencies.as_slice().iter().enumerate() {
            let name = axis_name(&format!("frequency_{}", index / dim + 1), index % dim, dim);
            parameters.push(real(&name, value, Unit::Frequency(index % dim))?);
        }
        Ok(Self { dim, parameters })
    }
}

trainable_from_list!(SpectralMixture, SparseSpectrum);

impl Terms for SparseSpectrum {
    fn smoothness(&self) -> Smoothness {
        Smoothness::Gaussian
    }

    fn sides(&self, x: Points) -> Vec<Side> {
        let side = |a: &Atom| {
            Side::wave(Mat::zeros(x.len(), 0), |i| {
                (a.variance.sqrt(), dot(&a.frequency, x.point(i)))
            })
        };
        self.atoms().iter().map(side).collect()
    }

    fn pull_back(&self, x: Points, sides: &[Side], gradients: &[Side], out: &mut [f64]) {
        for (tone, (side, gradient)) in sides.iter().zip(gradients).enumerate() {
            out[0] += side.variance_gradient(gradient);
            add_frequency_gradient(
                x,
                side,
                gradient,
                &mut out[1 + tone * self.dim..][..self.dim],
            );
        }
    }
}

/// The methods of `Kernel` for a stationary kernel that is its own density of atoms.
macro_rules! kernel_of_atoms {
    () => {
        kernel_from_terms!();

        fn input_dim(&self) -> Option<usize> {
            Some(self.frequency_dim())
        }
        fn is_stationary(&self) -> bool {
            true
        }
        fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
            Some(Box::new(self.clone()))
        }
        fn draw_frequencies(
            &self,
            count: usize,
            seed: u64,
        ) -> Option<spectral_core::FrequencyDraws> {
            crate::spectra::draw_atoms(&self.atoms(), count, seed)
        }
    };
}
pub(crate) use kernel_of_atoms;

impl Kernel for SparseSpectrum {
    kernel_of_atoms!();
}

impl SpectralDensity for SparseSpectrum {
    fn density(&self, _: &[f64], _: &[f64]) -> Complex64 {
        Complex64::ZERO
    }

    fn frequency_dim(&self) -> usize {
        self.dim
    }

    fn structure(&self) -> Structure {
        Structure::Atoms
    }

    fn atoms(&self) -> Vec<Atom> {
        let tones = self.parameters[1..].chunks(self.dim);
        let variance = self.parameters[0].value() / tones.len() as f64;
        tones
            .map(|tone| Atom {
                frequency: values(tone),
                variance,
            })
            .collect()
    }
}

stored_kernel!(SpectralMixture { smoothness: Smoothness, dim: usize, parameters: Vec<Parameter> } if |kernel| {
    kernel.smoothness.checked().is_ok()
        && (1..kernel.parameters.len()).contains(&kernel.dim)
        && kernel.parameters.len().is_multiple_of(2 * kernel.dim + 1)
});
stored_kernel!(SparseSpectrum { dim: usize, parameters: Vec<Parameter> } if |kernel| {
    (1..kernel.parameters.len()).contains(&kernel.dim) && (kernel.parameters.len() - 1).is_multiple_of(kernel.dim)
});
