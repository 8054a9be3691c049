//! s(ω, ω′), as the Fourier transform of the kernel faded out beyond the domain.

use std::f64::consts::{PI, TAU};

use faer::Mat;
use num_complex::Complex64;
use spectral_core::linalg::{add_product, product};
use spectral_core::{DensityWeights, Kernel, Points, Scales, SpectralDensity};

use super::EvolutionaryDensity;

/// The process fades as an error function of this width about this distance, so it is whole to 1e-14 on the domain and
/// gone at the third.
const FADE_WIDTH: f64 = 0.18;
const FADE_MIDDLE: f64 = 2.0;
const FADE_END: f64 = 3.0;
/// The fading spreads each frequency by this much, and a layer by the second number over its step.
const FADE_SPREAD: f64 = 60.0;
const LAYER_SPREAD: f64 = 20.0;

impl EvolutionaryDensity {
    /// The frequency beyond which the faded process has no power to speak of.
    fn band(&self) -> f64 {
        let step = self
            .layers
            .iter()
            .filter_map(|layer| layer.position_step)
            .fold(f64::INFINITY, f64::min);
        self.cutoff + FADE_SPREAD + LAYER_SPREAD / step
    }

    /// Points that sample the faded process at its Nyquist rate, in the caller's units.
    fn samples(&self) -> Vec<f64> {
        let pitch = PI / self.band();
        let side = (FADE_END / pitch).ceil() as i32;
        (-side..=side)
            .map(|i| self.center + self.half_width * pitch * f64::from(i))
            .collect()
    }

    /// The real and imaginary parts of the transform from the samples, with a row for each frequency.
    fn transform(&self, w: Points) -> [Mat<f64>; 2] {
        let x = self.samples();
        let weight = self.half_width * PI / self.band() / TAU;
        let window: Vec<f64> = self
            .positions(&x)
            .iter()
            .map(|t| 0.5 * weight * libm::erfc((t.abs() - FADE_MIDDLE) / FADE_WIDTH))
            .collect();
        let w = w.as_slice();
        let highest = self.band() / self.half_width;
        [f64::cos, f64::sin].map(|wave| {
            Mat::from_fn(w.len(), x.len(), |i, j| {
                if w[i].abs() < highest {
                    window[j] * wave(-w[i] * x[j])
                } else {
                    0.0
                }
            })
        })
    }
}

impl SpectralDensity for EvolutionaryDensity {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.density_matrix(Points::whole(w, 1), Points::whole(w2, 1))[(0, 0)]
    }

    fn density_matrix(&self, w: Points, w2: Points) -> Mat<Complex64> {
        let kernel = self.sampled.get_or(|| {
            let x = self.samples();
            self.matrix((&x).into(), (&x).into())
        });
        let [re, im] = self
            .transform(w)
            .map(|part| product(part.as_ref(), kernel.as_ref()));
        let [re2, im2] = self.transform(w2);
        let mut real = product(re.as_ref(), re2.transpose());
        add_product(real.as_mut(), 1.0, im.as_ref(), im2.transpose());
        let mut imaginary = product(im.as_ref(), re2.transpose());
        add_product(imaginary.as_mut(), -1.0, re.as_ref(), im2.transpose());
        Mat::from_fn(w.len(), w2.len(), |i, j| {
            Complex64::new(real[(i, j)], imaginary[(i, j)])
        })
    }

    fn scales(&self, _axis: usize) -> Option<Scales> {
        Some(Scales {
            narrowest: 1.0 / (FADE_END * self.half_width),
            furthest: self.cutoff(),
        })
    }

    fn add_density_gradient(&self, weights: &DensityWeights, gradient: &mut [f64]) {
        let DensityWeights::Dense {
            frequencies,
            weights,
        } = *weights
        else {
            return gradient.fill(f64::NAN);
        };
        // With s = E K Eᴴ, the weights on K are the real part of Eᴴ W E.
        let size = frequencies.len();
        let [re, im] = self.transform(frequencies);
        let real = Mat::from_fn(size, size, |i, j| weights[(i, j)].re);
        let imaginary = Mat::from_fn(size, size, |i, j| weights[(i, j)].im);
        let mut right_re = product(real.as_ref(), re.as_ref());
        add_product(right_re.as_mut(), -1.0, imaginary.as_ref(), im.as_ref());
        let mut right_im = product(real.as_ref(), im.as_ref());
        add_product(right_im.as_mut(), 1.0, imaginary.as_ref(), re.as_ref());
        let mut on_kernel = product(re.transpose(), right_re.as_ref());
        add_product(on_kernel.as_mut(), 1.0, im.transpose(), right_im.as_ref());
        let x = self.samples();
        self.add_gradient((&x).into(), (&x).into(), on_kernel.as_ref(), gradient);
    }
}
