//! The Fourier transform of functions that are polynomials on panels, at a cost that does not grow with the lag.

use std::array::from_fn;
use std::f64::consts::{FRAC_2_PI, FRAC_PI_4};

use faer::Mat;
use num_complex::Complex64;
use spectral_core::internal::vectorized;
use spectral_core::linalg::dot;

use super::legendre::{AtNodes, GAUSS, Gauss, NODES, oscillating_weights};
use super::panels::{Panels, Span};

/// Up to this phase over half a panel, Gauss's own weights integrate a Bessel function times a polynomial.
const SLOW_PHASE: f64 = 2.0;
/// A panel with more phase than this cancels to rounding.
const CANCELLING_PHASE: f64 = 1e16;
/// From here on, Hankel's series gives his function to rounding.
const SERIES_FROM: f64 = 25.0;

/// What a function of the distance r is multiplied by, at the lag τ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Wave {
    /// cos rτ, and also sin rτ.
    Both,
    /// The mean of exp(iω·τ) over all directions, in so many dimensions: cos rτ, J₀(rτ) or sin rτ / rτ.
    Radial(usize),
}

pub(super) struct Transform {
    pub panels: Panels,
    pub wave: Wave,
    /// A column for each function, with a row for each node.
    pub functions: Mat<f64>,
}

impl Transform {
    /// How many numbers a lag gives: a cosine's for each function, and then any sine's.
    pub fn outputs(&self) -> usize {
        self.functions.ncols() * if self.wave == Wave::Both { 2 } else { 1 }
    }

    /// The transforms at a lag that is not negative.
    pub fn at(&self, lag: f64) -> Vec<f64> {
        let gauss = &*GAUSS;
        vectorized(
            #[inline(always)]
            || {
                let mut weights = [(); 2].map(|()| Vec::with_capacity(self.functions.nrows()));
                for &span in &self.panels.spans {
                    let [cos, sin] = span_weights(gauss, span, self.wave, lag);
                    weights[0].extend(cos);
                    weights[1].extend(sin);
                }
                weights[0].extend(self.panels.constant.map(|end| end.weight));
                weights[0].extend(
                    self.panels
                        .white
                        .map(|end| if lag == 0.0 { end.weight } else { 0.0 }),
                );
                let count = self.functions.ncols();
                let mut sums = vec![0.0; self.outputs()];
                for (output, sum) in sums.iter_mut().enumerate() {
                    *sum = dot(
                        &weights[output / count],
                        self.functions.col_as_slice(output % count),
                    );
                }
                sums
            },
        )
    }
}

#[inline(always)]
fn span_weights(gauss: &Gauss, span: Span, wave: Wave, lag: f64) -> [AtNodes; 2] {
    let half = span.half_width();
    if half * lag > CANCELLING_PHASE {
        return [[0.0; NODES]; 2];
    }
    let dim = match wave {
        Wave::Both => 1,
        Wave::Radial(dim) => dim,
    };
    let phase = |j: usize| lag * (span.center() + half * gauss.nodes[j]);
    if dim > 1 && half * lag <= SLOW_PHASE {
        let mean_wave = |z: f64| match dim {
            2 => libm::j0(z),
            _ if z == 0.0 => 1.0,
            _ => z.sin() / z,
        };
        return [
            from_fn(|j| half * gauss.weights[j] * mean_wave(phase(j))),
            [0.0; NODES],
        ];
    }
    // The wave is the real part of exp(iz) times a smooth envelope, which joins the polynomial.
    let [cos, sin] = oscillating_weights(gauss, half * lag);
    let turn = half * Complex64::cis(span.center() * lag);
    let weights: [Complex64; NODES] = from_fn(|j| {
        let weight = turn * Complex64::new(cos[j], sin[j]);
        match dim {
            1 => weight,
            2 => weight * hankel_envelope(phase(j)),
            _ => weight * Complex64::new(0.0, -1.0 / phase(j)),
        }
    });
    [
        weights.map(|weight| weight.re),
        weights.map(|weight| weight.im),
    ]
}

/// (J₀ + iY₀)(z) exp(−iz).
fn hankel_envelope(z: f64) -> Complex64 {
    if z < SERIES_FROM {
        return Complex64::new(libm::j0(z), libm::y0(z)) * Complex64::cis(-z);
    }
    let mut term = Complex64::ONE;
    let mut sum = term;
    let step = 0.125 / z;
    for k in 1..2 * SERIES_FROM as u32 {
        let ratio = f64::from((2 * k - 1).pow(2)) / f64::from(k) * step;
        term = Complex64::new(ratio * term.im, -ratio * term.re);
        sum += term;
        if term.l1_norm() < f64::EPSILON {
            break;
        }
    }
    sum * (FRAC_2_PI / z).sqrt() * Complex64::cis(-FRAC_PI_4)
}
