use std::ops::Range;

use spectral_core::{Curve, Parameter, Trainable, Unit};

use crate::Data;

/// A row's variance is sd² · exp(2 curve(x)) + jitter + its known error squared.
#[derive(Clone, Debug)]
pub(crate) struct Noise {
    pub sd: f64,
    pub curve: Option<Curve>,
    pub jitter: f64,
}

impl Noise {
    pub fn parameters(&self) -> Vec<Parameter> {
        let level = Parameter::positive("noise_sd", self.sd).with_unit(Unit::Deviation);
        std::iter::once(level)
            .chain(self.curve.iter().flat_map(|curve| curve.named_parameters("noise_curve")))
            .collect()
    }

    pub fn count(&self) -> usize {
        1 + self.curve.as_ref().map_or(0, |curve| curve.coefficients().len())
    }

    pub fn set(&mut self, raw: &[f64]) {
        self.sd = raw[0].exp();
        self.curve.iter_mut().for_each(|curve| curve.set_raw_values(&raw[1..]));
    }

    /// The learned variance at a point.
    pub fn at(&self, x: &[f64]) -> f64 {
        self.sd * self.sd * self.curve.as_ref().map_or(1.0, |curve| (2.0 * curve.eval(x[0])).exp())
    }

    /// The variance shared by all rows, if they share one.
    pub fn even(&self, data: Option<&Data>) -> Option<f64> {
        (self.curve.is_none() && data.and_then(Data::sigma).is_none()).then_some(self.sd * self.sd + self.jitter)
    }

    pub fn variances(&self, data: &Data, rows: Range<usize>) -> Vec<f64> {
        // The cap keeps the square of an enormous error finite.
        let known = |row: usize| data.sigma().map_or(0.0, |errors| errors[row].min(1e100).powi(2));
        rows.map(|row| self.at(data.x().point(row)) + self.jitter + known(row)).collect()
    }

    /// Adds the gradient, from ∂L/∂variance of the rows from `first` on.
    pub fn add_gradient(&self, data: &Data, first: usize, weights: impl Iterator<Item = f64>, out: &mut [f64]) {
        for (x, weight) in data.x().slice(first..data.rows()).iter().zip(weights) {
            let weight = 2.0 * weight * self.at(x);
            out[0] += weight;
            self.curve.iter().for_each(|curve| curve.add_gradient(x[0], weight, &mut out[1..]));
        }
    }
}
