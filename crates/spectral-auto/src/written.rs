//! A spectrum that the user wrote, in the data's units, as a kernel in the model's.

use serde::{Deserialize, Serialize};
use spectral_core::checks::{check_equal, positive};
use spectral_core::{
    Complex64, Domain, EvolutionarySpectrum, Kernel, Mat, MatRef, Parameter, Points, Result,
    SpectralDensity, Structure, Trainable,
};
use spectral_formula::{BoundSpectrum, Spectrum};

/// This type is part of the model file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WrittenShape {
    pub spectrum: Spectrum,
    pub units: Units,
}

/// What the model's units are in the data's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Units {
    pub x_center: Vec<f64>,
    pub x_scale: Vec<f64>,
    pub y_scale: f64,
}

impl Units {
    /// The data's places for the model's.
    pub fn places(&self, x: Points) -> Vec<f64> {
        let axes = self.x_center.iter().zip(&self.x_scale).cycle();
        x.as_slice()
            .iter()
            .zip(axes)
            .map(|(x, (center, scale))| center + scale * x)
            .collect()
    }

    /// The same, but that those of the rows, at which the spectrum was valid, are not passed by rounding.
    fn places_within(&self, x: Points, domain: &Domain) -> Vec<f64> {
        let mut places = self.places(x);
        for (index, (place, x)) in places.iter_mut().zip(x.as_slice()).enumerate() {
            let axis = index % domain.dim();
            if x.abs() <= 1.0 + 1e-12 {
                *place = place.max(domain.lower(axis)).min(domain.upper(axis));
            }
        }
        places
    }

    /// Where the rows lie.
    pub fn domain(&self) -> Domain {
        let range = |(center, scale): (&f64, &f64)| center - scale..=center + scale;
        self.x_center
            .iter()
            .zip(&self.x_scale)
            .map(range)
            .collect::<Vec<_>>()
            .into()
    }

    fn frequencies(&self, w: Points) -> Vec<f64> {
        w.as_slice()
            .iter()
            .zip(self.x_scale.iter().cycle())
            .map(|(w, scale)| w / scale)
            .collect()
    }

    /// What the data's density is multiplied by.
    fn density_gain(&self) -> f64 {
        (self.y_scale.powi(2) * self.x_scale.iter().product::<f64>()).recip()
    }
}

impl WrittenShape {
    pub fn bound(&self) -> Result<BoundSpectrum> {
        let Units {
            x_center,
            x_scale,
            y_scale,
        } = &self.units;
        check_equal("scales, one for each axis", x_center.len(), x_scale.len())?;
        x_scale
            .iter()
            .chain([y_scale])
            .try_for_each(|&scale| positive("a scale", scale).map(drop))?;
        self.spectrum.bind(x_center.len())
    }

    /// The spectrum at these raw values, which may go on to the noise's.
    pub fn bound_at(&self, raw: &[f64]) -> Result<BoundSpectrum> {
        let mut bound = self.bound()?;
        bound.set_raw_values(raw);
        Ok(bound)
    }

    pub fn kernel(&self, bound: BoundSpectrum) -> Box<dyn Kernel> {
        let domain = self.units.domain();
        Box::new(Rescaled {
            inner: self.spectrum.unchecked_kernel(bound, &domain),
            units: self.units.clone(),
            domain,
        })
    }
}

/// A kernel or a spectrum of the data's units, in the model's.
#[derive(Clone)]
struct Rescaled<T> {
    inner: T,
    units: Units,
    domain: Domain,
}

impl<T> Rescaled<T> {
    fn around<U>(&self, inner: U) -> Rescaled<U> {
        Rescaled {
            inner,
            units: self.units.clone(),
            domain: self.domain.clone(),
        }
    }

    fn places(&self, x: Points) -> Vec<f64> {
        self.units.places_within(x, &self.domain)
    }

    fn points<'a>(&self, values: &'a [f64]) -> Points<'a> {
        Points::whole(values, self.domain.dim())
    }

    fn scaled_breakpoints(&self, own: &[f64]) -> Vec<f64> {
        self.units
            .x_scale
            .iter()
            .flat_map(|scale| own.iter().map(move |at| at * scale))
            .collect()
    }
}

impl Trainable for Rescaled<Box<dyn Kernel>> {
    fn parameters(&self) -> Vec<Parameter> {
        self.inner.parameters()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.inner.set_raw_values(raw);
    }
}

impl Kernel for Rescaled<Box<dyn Kernel>> {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.matrix(self.points(x), self.points(x2))[(0, 0)]
    }

    fn input_dim(&self) -> Option<usize> {
        self.inner.input_dim()
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        let mut matrix = self
            .inner
            .matrix(self.points(&self.places(x)), self.points(&self.places(x2)));
        let gain = self.units.y_scale.powi(-2);
        (0..matrix.ncols()).for_each(|j| {
            matrix
                .col_as_slice_mut(j)
                .iter_mut()
                .for_each(|value| *value *= gain)
        });
        matrix
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        let variances = self.inner.diagonal(self.points(&self.places(x)));
        variances
            .iter()
            .map(|variance| variance * self.units.y_scale.powi(-2))
            .collect()
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        let mut own = vec![0.0; gradient.len()];
        self.inner.add_gradient(
            self.points(&self.places(x)),
            self.points(&self.places(x2)),
            weights,
            &mut own,
        );
        spectral_core::linalg::add_scaled(gradient, self.units.y_scale.powi(-2), &own);
    }

    fn is_stationary(&self) -> bool {
        self.inner.is_stationary()
    }

    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        Some(Box::new(self.around(self.inner.spectrum()?)))
    }

    fn evolutionary_spectrum(&self) -> Option<Box<dyn EvolutionarySpectrum>> {
        Some(Box::new(self.around(self.inner.evolutionary_spectrum()?)))
    }
}

impl SpectralDensity for Rescaled<Box<dyn SpectralDensity>> {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        if w == w2 {
            self.density_diagonal(self.points(w))[0]
        } else {
            Complex64::ZERO
        }
    }

    fn frequency_dim(&self) -> usize {
        self.domain.dim()
    }

    fn structure(&self) -> Structure {
        Structure::Diagonal
    }

    fn density_diagonal(&self, w: Points) -> Vec<Complex64> {
        let values = self
            .inner
            .density_diagonal(self.points(&self.units.frequencies(w)));
        let gain = self.units.density_gain();
        values.iter().map(|value| value * gain).collect()
    }

    fn breakpoints(&self) -> Vec<f64> {
        self.scaled_breakpoints(&self.inner.breakpoints())
    }
}

impl EvolutionarySpectrum for Rescaled<Box<dyn EvolutionarySpectrum>> {
    fn power(&self, x: &[f64], w: &[f64]) -> f64 {
        self.units.density_gain()
            * self.inner.power(
                &self.places(self.points(x)),
                &self.units.frequencies(self.points(w)),
            )
    }

    fn amplitudes(&self, x: Points, w: Points) -> Mat<Complex64> {
        let values = self.inner.amplitudes(
            self.points(&self.places(x)),
            self.points(&self.units.frequencies(w)),
        );
        let gain = self.units.density_gain().sqrt();
        Mat::from_fn(values.nrows(), values.ncols(), |i, j| gain * values[(i, j)])
    }

    fn frequency_dim(&self) -> usize {
        self.domain.dim()
    }

    fn breakpoints(&self) -> Vec<f64> {
        self.scaled_breakpoints(&self.inner.breakpoints())
    }
}
