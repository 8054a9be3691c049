//! A complex process with circular weights, as two real outputs: 0 is its real part, and 1 its imaginary one.

use faer::Mat;
use num_complex::Complex64;
use spectral_core::{CrossSpectrum, Kernel, Parameter, Points, SpectralDensity, Trainable};
use spectral_features::ComplexFeatures;

/// The cross-spectrum of the real and the imaginary part of a stationary process on a line, whose density need not be even.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct ComplexParts<S>(pub S);

impl<S: SpectralDensity> CrossSpectrum for ComplexParts<S> {
    fn outputs(&self) -> usize {
        2
    }

    fn density(&self, i: usize, j: usize, w: f64) -> Complex64 {
        let [up, down] = [w, -w].map(|w| self.0.density(&[w], &[w]).re / 4.0);
        match i == j {
            true => (up + down).into(),
            false => Complex64::new(0.0, (j as f64 - i as f64) * (up - down)),
        }
    }

    fn breakpoints(&self) -> Vec<f64> {
        self.0.breakpoints()
    }
}

impl<S: Trainable + Clone> Trainable for ComplexParts<S> {
    fn parameters(&self) -> Vec<Parameter> {
        self.0.parameters()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.0.set_raw_values(raw);
    }
}

/// The kernel of the two parts of any complex process that has features, stationary or not.
///
/// A point is x and then the part, 0 or 1. It is NaN for any other, and beyond the features' domain.
#[derive(Clone, Debug)]
pub struct ComplexKernel(pub ComplexFeatures);

impl Trainable for ComplexKernel {}

impl Kernel for ComplexKernel {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.matrix(Points::whole(x, x.len()), Points::whole(x2, x2.len()))[(0, 0)]
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        let dim = x.dim().max(2) - 1;
        let [left, right] = [x, x2]
            .map(|own| Vec::from_iter(own.iter().flat_map(|point| point[..dim].iter().copied())));
        let whole = self
            .0
            .kernel_matrix(Points::whole(&left, dim), Points::whole(&right, dim));
        Mat::from_fn(x.len(), x2.len(), |i, j| {
            match (&whole, &x.point(i)[dim..], &x2.point(j)[dim..]) {
                (Ok(whole), [0.0], [0.0]) | (Ok(whole), [1.0], [1.0]) => 0.5 * whole[(i, j)].re,
                (Ok(whole), [1.0], [0.0]) => 0.5 * whole[(i, j)].im,
                (Ok(whole), [0.0], [1.0]) => -0.5 * whole[(i, j)].im,
                _ => f64::NAN,
            }
        })
    }
}
