//! A transform at many lags: Chebyshev series on pieces of each octave, fitted when a lag first falls in them.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::LazyLock;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::internal::Lazy;
use spectral_core::linalg::{dot, max_abs};

use super::transform::Transform;

const TERMS: usize = 24;
/// A series is judged by so many terms at each end.
const JUDGED: usize = 3;
/// An octave is halved at most so often. Beyond that the phase itself has lost half its digits.
const MAX_DEPTH: usize = 30;
/// A thread works out the weights of at least so many panels.
const PANELS_FOR_THREAD: usize = 256;
/// The exponents of a float.
const EXPONENTS: usize = 2048;
/// They are kept in groups of so many, as few are ever used.
const GROUP: usize = 32;

type Series = [f64; TERMS];

/// cos kθ at the nodes, for each order k.
static COSINES: LazyLock<[Series; TERMS]> = LazyLock::new(|| {
    from_fn(|k| from_fn(|j| (PI * k as f64 * (j as f64 + 0.5) / TERMS as f64).cos()))
});

enum Piece {
    /// A series for each output.
    Fitted(Vec<Series>),
    Halved(Box<[Lazy<Piece>; 2]>),
}

pub(super) struct LagTable {
    pub transform: Transform,
    /// A column for each of some members, which are these multiples of the functions. Only their errors matter: the
    /// functions' own may be far larger, and cancel.
    members: Mat<f64>,
    /// The error allowed in a member's transform.
    allowed: f64,
    at_zero: Vec<f64>,
    octaves: Vec<Lazy<Box<[Lazy<Piece>; GROUP]>>>,
}

impl LagTable {
    pub fn new(transform: Transform, members: Mat<f64>, allowed: f64) -> Self {
        Self {
            at_zero: transform.at(0.0),
            transform,
            members,
            allowed,
            octaves: (0..EXPONENTS / GROUP).map(|_| Lazy::default()).collect(),
        }
    }

    /// Writes the transform's outputs at a lag that is not negative.
    #[inline(always)]
    pub fn write(&self, lag: f64, out: &mut [f64]) {
        if lag < f64::MIN_POSITIVE {
            return out.copy_from_slice(&self.at_zero);
        }
        let exponent = (lag.to_bits() >> 52) as usize % EXPONENTS;
        let mut from = f64::from_bits((exponent as u64) << 52);
        let mut half = 0.5 * from;
        let mut piece = &self.octaves[exponent / GROUP].get_or(Default::default)[exponent % GROUP];
        for depth in 0.. {
            match piece.get_or(|| self.fit(from + half, half, depth)) {
                Piece::Fitted(series) => {
                    let basis = chebyshev((lag - from) / half - 1.0);
                    for (out, series) in out.iter_mut().zip(series) {
                        *out = dot(series, &basis);
                    }
                    return;
                }
                Piece::Halved(halves) => {
                    let is_upper = lag >= from + half;
                    from += if is_upper { half } else { 0.0 };
                    half *= 0.5;
                    piece = &halves[usize::from(is_upper)];
                }
            }
        }
    }

    #[inline(never)]
    fn fit(&self, center: f64, half: f64, depth: usize) -> Piece {
        let share = PANELS_FOR_THREAD.div_ceil(self.transform.panels.spans.len().max(1));
        let nodes = COSINES[1].par_iter().with_min_len(share);
        let values: Vec<Vec<f64>> = nodes
            .map(|x| self.transform.at(center + half * x))
            .collect();
        let series_of = |output: usize| {
            let own: Series = from_fn(|j| values[j][output]);
            from_fn(|k| dot(&COSINES[k], &own) * if k == 0 { 1.0 } else { 2.0 } / TERMS as f64)
        };
        let series: Vec<Series> = (0..self.transform.outputs()).map(series_of).collect();
        // A lag is rounded, and so is the phase of a wave that has gone on for many turns.
        let rounding = f64::EPSILON * TERMS as f64 * center / half;
        let is_resolved = |functions: &[Series]| {
            let terms: [Vec<f64>; TERMS] =
                from_fn(|k| functions.iter().map(|series| series[k]).collect());
            (0..self.members.ncols()).all(|j| {
                let largest = |terms: &[Vec<f64>]| {
                    max_abs(
                        terms
                            .iter()
                            .map(|term| dot(term, self.members.col_as_slice(j))),
                    )
                };
                let last = largest(&terms[TERMS - JUDGED..]);
                last <= self.allowed || last <= rounding * largest(&terms[..JUDGED])
            })
        };
        if depth < MAX_DEPTH && !series.chunks(self.members.nrows().max(1)).all(is_resolved) {
            Piece::Halved(Box::default())
        } else {
            Piece::Fitted(series)
        }
    }
}

/// The Chebyshev polynomials at x. Each comes from two of half its order, so few steps wait on one another.
#[inline(always)]
fn chebyshev(x: f64) -> Series {
    let mut values = [1.0; TERMS];
    values[1] = x;
    for k in 2..=8 {
        values[k] = 2.0 * values[k / 2] * values[k - k / 2] - values[k % 2];
    }
    let twice_eighth = 2.0 * values[8];
    for k in 9..16 {
        values[k] = twice_eighth * values[k - 8] - values[16 - k];
    }
    for k in 16..TERMS {
        values[k] = twice_eighth * values[k - 8] - values[k - 16];
    }
    values
}
