//! A spectrum in some number of dimensions, with a value for every parameter.

use std::f64::consts::TAU;

use spectral_core::internal::{Lazy, vectorized};
use spectral_core::{
    Complex64, EvolutionarySpectrum, Mat, Parameter, Points, SpectralDensity, Structure, Trainable,
};
use spectral_spectra::angular_scale;

use crate::source::Source;
use crate::tape::{Arguments, Input};

/// A band's ends belong to it, even if a frequency has been rounded.
const BAND_ROUNDING: f64 = 8.0 * f64::EPSILON;

/// A [`Spectrum`](crate::Spectrum) in the library's own terms: a density of angular frequencies of both signs.
///
/// It is a [`SpectralDensity`] if it is stationary, and always an [`EvolutionarySpectrum`]. Its parameters are those that
/// were not set.
#[derive(Clone)]
pub struct BoundSpectrum {
    pub(crate) source: Source,
    band: Option<[f64; 2]>,
    dim: usize,
    /// Every parameter's value, in the source's order.
    values: Vec<f64>,
    /// Those that can be learned, and their places in that order.
    free: Vec<(Parameter, usize)>,
    pub(crate) constants: Vec<f64>,
    has_parts: bool,
    breakpoints: Lazy<Vec<f64>>,
}

spectral_core::debug_with!(BoundSpectrum, |bound| { names: bound.source.parameters(), values: bound.values });

impl BoundSpectrum {
    pub(crate) fn new(
        source: Source,
        band: Option<[f64; 2]>,
        dim: usize,
        values: Vec<f64>,
        free: Vec<(Parameter, usize)>,
    ) -> Self {
        Self {
            constants: source.constants(dim, &values),
            has_parts: source
                .inputs()
                .iter()
                .any(|input| matches!(input, Input::Frequency(Some(_)))),
            breakpoints: Lazy::default(),
            source,
            band,
            dim,
            values,
            free,
        }
    }

    /// Gives the size of a raw change that matters, for each of its parameters.
    #[must_use]
    pub fn with_steps(mut self, steps: &[f64]) -> Self {
        for ((parameter, _), &step) in self.free.iter_mut().zip(steps) {
            *parameter = parameter.clone().with_step(step);
        }
        self
    }

    /// The density as it was written, at frequencies in cycles: a row for each, and a column for each place.
    ///
    /// A real process has the same power at opposite frequencies, so it is the mean of the two. `lsk` and `hmk` have no
    /// density, and give their variance spread over the width of their spectrum.
    pub fn densities(&self, x: Points, f: Points) -> Mat<f64> {
        let mut values = self.values_at(x, f, 1.0);
        if let Some(tones) = self.source.program().and_then(|program| program.tones) {
            let sd = self.constants[tones.rate].sqrt() / TAU;
            let center = tones.frequency.map_or(0.0, |step| self.constants[step]);
            let peak = |f: f64| (-0.5 * ((f - center) / sd).powi(2)).exp() / (sd * TAU.sqrt());
            values = Mat::from_fn(f.len(), x.len(), |i, j| {
                values[(i, j)] * (peak(f.point(i)[0]) + peak(-f.point(i)[0]))
            });
        }
        values
    }

    /// At frequencies that are `unit` times their number of cycles.
    pub(crate) fn values_at(&self, x: Points, w: Points, unit: f64) -> Mat<f64> {
        let length = |w: &[f64]| match w {
            [only] => only.abs() / unit,
            _ => w.iter().map(|part| part * part).sum::<f64>().sqrt() / unit,
        };
        let mut frequencies = vec![w.iter().map(length).collect::<Vec<f64>>()];
        if self.has_parts && self.dim == 1 {
            frequencies.push(frequencies[0].clone());
        } else if self.has_parts {
            frequencies
                .extend((0..self.dim).map(|axis| w.axis(axis).map(|part| part / unit).collect()));
        }
        let places: Vec<Vec<f64>> = (0..self.dim).map(|axis| x.axis(axis).collect()).collect();
        let mut values = self.source.values(
            &self.constants,
            Arguments {
                frequencies: &frequencies,
                places: &places,
            },
        );
        if self.has_parts && self.dim > 1 {
            frequencies[1..]
                .iter_mut()
                .flatten()
                .for_each(|part| *part = -*part);
            let opposite = self.source.values(
                &self.constants,
                Arguments {
                    frequencies: &frequencies,
                    places: &places,
                },
            );
            // A negative value must not be hidden by its opposite.
            let mean = |a: f64, b: f64| {
                if a < 0.0 || b < 0.0 {
                    a.min(b)
                } else {
                    a.midpoint(b)
                }
            };
            values = Mat::from_fn(w.len(), x.len(), |i, j| {
                mean(values[(i, j)], opposite[(i, j)])
            });
        }
        if let Some([low, high]) = self.band {
            let inside = low * (1.0 - BAND_ROUNDING)..=high * (1.0 + BAND_ROUNDING);
            for j in 0..x.len() {
                let column = values.col_as_slice_mut(j).iter_mut().zip(&frequencies[0]);
                column
                    .for_each(|(value, f)| *value = if inside.contains(f) { *value } else { 0.0 });
            }
        }
        values
    }

    fn angular_breakpoints(&self) -> Vec<f64> {
        let find = || {
            let mut all = self.source.breakpoints(&self.constants, self.dim);
            all.extend(self.band.into_iter().flatten());
            all.iter().map(|f| TAU * f).collect()
        };
        self.breakpoints.get_or(find).clone()
    }
}

impl Trainable for BoundSpectrum {
    fn parameters(&self) -> Vec<Parameter> {
        self.free
            .iter()
            .map(|(parameter, _)| parameter.clone())
            .collect()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        for ((parameter, place), &raw) in self.free.iter_mut().zip(raw) {
            parameter.set_raw(raw);
            self.values[*place] = parameter.value();
        }
        self.constants = self.source.constants(self.dim, &self.values);
        self.breakpoints = Lazy::default();
    }

    fn raw_values(&self) -> Vec<f64> {
        self.free
            .iter()
            .map(|(parameter, _)| parameter.raw())
            .collect()
    }
}

/// An evolutionary spectrum is taken at the origin.
impl SpectralDensity for BoundSpectrum {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        if w == w2 {
            self.density_diagonal(Points::whole(w, self.dim))[0]
        } else {
            Complex64::ZERO
        }
    }

    fn frequency_dim(&self) -> usize {
        self.dim
    }

    fn structure(&self) -> Structure {
        Structure::Diagonal
    }

    fn density_diagonal(&self, w: Points) -> Vec<Complex64> {
        /// So many frequencies keep every step of a formula in the cache.
        const BLOCK: usize = 1 << 14;
        let origin = vec![0.0; self.dim];
        let scale = angular_scale(self.dim);
        let mut all = Vec::with_capacity(w.len());
        for block in spectral_core::internal::ranges(w.len(), BLOCK) {
            let values = self.values_at(Points::whole(&origin, self.dim), w.slice(block), TAU);
            all.extend(
                values
                    .col_as_slice(0)
                    .iter()
                    .map(|value| Complex64::from(scale * value)),
            );
        }
        all
    }

    fn breakpoints(&self) -> Vec<f64> {
        self.angular_breakpoints()
    }
}

impl EvolutionarySpectrum for BoundSpectrum {
    fn power(&self, x: &[f64], w: &[f64]) -> f64 {
        angular_scale(self.dim)
            * self.values_at(Points::whole(x, self.dim), Points::whole(w, self.dim), TAU)[(0, 0)]
    }

    fn amplitudes(&self, x: Points, w: Points) -> Mat<Complex64> {
        let values = self.values_at(x, w, TAU);
        let scale = angular_scale(self.dim);
        let mut amplitudes = Mat::<Complex64>::zeros(w.len(), x.len());
        vectorized(
            #[inline(always)]
            || {
                for j in 0..x.len() {
                    for (amplitude, value) in amplitudes
                        .col_as_slice_mut(j)
                        .iter_mut()
                        .zip(values.col_as_slice(j))
                    {
                        *amplitude = (scale * value).sqrt().into();
                    }
                }
            },
        );
        amplitudes
    }

    fn frequency_dim(&self) -> usize {
        self.dim
    }

    fn breakpoints(&self) -> Vec<f64> {
        self.angular_breakpoints()
    }
}
