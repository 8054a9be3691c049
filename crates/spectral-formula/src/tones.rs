//! `lsk` and `hmk`: one or two fixed shapes under an envelope, with standard normal weights.

use std::f64::consts::TAU;

use spectral_core::linalg::{column_norms, product};
use spectral_core::{Kernel, Mat, Parameter, Points, Trainable};

use crate::bound::BoundSpectrum;

#[derive(Clone, Debug)]
pub(crate) struct TonesKernel(pub BoundSpectrum);

impl TonesKernel {
    /// A row for each point, and a column for each shape.
    pub fn shapes(&self, x: Points) -> Mat<f64> {
        let envelope = self.0.values_at(x, (&[0.0]).into(), 1.0);
        let frequency = self
            .0
            .source
            .program()
            .and_then(|program| program.tones?.frequency);
        let Some(frequency) = frequency.map(|step| self.0.constants[step]) else {
            return Mat::from_fn(x.len(), 1, |i, _| envelope[(0, i)].sqrt());
        };
        // The paper's mixing matrix, with 2 on its diagonal and ±i/2 off it, gives 4 cos(u − u′) − sin(u + u′).
        Mat::from_fn(x.len(), 2, |i, shape| {
            let (sin, cos) = (TAU * frequency * x.point(i)[0]).sin_cos();
            let (weight, wave) = [(1.5, cos + sin), (2.5, cos - sin)][shape];
            (weight * envelope[(0, i)]).sqrt() * wave
        })
    }
}

impl Trainable for TonesKernel {
    fn parameters(&self) -> Vec<Parameter> {
        self.0.parameters()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.0.set_raw_values(raw);
    }
}

impl Kernel for TonesKernel {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.matrix(x.into(), x2.into())[(0, 0)]
    }

    fn input_dim(&self) -> Option<usize> {
        Some(1)
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        product(self.shapes(x).as_ref(), self.shapes(x2).transpose())
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        column_norms(&self.shapes(x).transpose().to_owned())
    }
}
