//! Draws of the modes as sums of waves at Gauss nodes.
//!
//! Each wave is spread over a few frequencies of a regular grid by a Kaiser-Bessel window. That multiplies the sum by the
//! window's transform, which is divided out at the points.

use std::f64::consts::PI;

use faer::Mat;
use num_complex::Complex64;
use rayon::prelude::*;
use spectral_core::checks::check_matrix_size;
use spectral_core::linalg::max_abs;
use spectral_core::{Domain, Points, Result};
use spectral_features::{FourierBasis, TrigPolynomial};

use super::band::Filtered;
use super::nodes::Nodes;
use super::noise::Noise;

/// The grid's period is this many times the points' width.
const OVERSAMPLING: f64 = 2.0;
/// The window's shape for each tap, at that oversampling (Beatty, Nishimura and Pauly, 2005).
const SHAPE_FOR_TAP: f64 = 2.3;
/// The sum on the grid gets this share of the tolerance, as dividing by the transform magnifies its error.
const SUM_SHARE: f64 = 0.125;
/// The windows of all the waves hold at most so many numbers.
const MAX_TAPS: usize = 1 << 25;
/// A grid has at most so many frequencies.
const MAX_GRID: f64 = (1 << 24) as f64;

/// The window's taps on each axis. Each gives about a digit.
fn tap_count(tolerance: f64) -> usize {
    (-tolerance.log10()).ceil() as usize + 2
}

/// The most waves that can be drawn.
pub(super) fn max_waves(dim: usize, tolerance: f64) -> usize {
    MAX_TAPS / (dim * tap_count(tolerance))
}

/// The regular grid that carries frequencies of up to `highest` to a box.
struct Carrier {
    domain: Domain,
    spacings: Vec<f64>,
    steps: Vec<usize>,
}

impl Carrier {
    fn new(domain: &Domain, highest: f64, tolerance: f64) -> Self {
        // An axis that is shorter than the shortest wave may as well be as long.
        let range = |axis: usize| {
            domain.lower(axis)..=domain.upper(axis).max(domain.lower(axis) + highest.recip())
        };
        let domain = Domain::from((0..domain.dim()).map(range).collect::<Vec<_>>()).with_width();
        let spacings: Vec<f64> = (0..domain.dim())
            .map(|axis| 2.0 * PI / (OVERSAMPLING * domain.width(axis)))
            .collect();
        let steps = spacings
            .iter()
            .map(|spacing| (highest / spacing + 0.5 * tap_count(tolerance) as f64 + 2.0) as usize)
            .collect();
        Self {
            domain,
            spacings,
            steps,
        }
    }
}

/// Whether frequencies of up to `highest` can be carried to a box.
pub(super) fn can_carry(domain: &Domain, highest: f64, tolerance: f64) -> bool {
    Carrier::new(domain, highest, tolerance)
        .steps
        .iter()
        .map(|&steps| 2.0 * steps as f64 + 1.0)
        .product::<f64>()
        <= MAX_GRID
}

pub(super) struct Waves {
    basis: FourierBasis,
    tolerance: f64,
    /// Where each wave's window starts on the grid.
    starts: Vec<usize>,
    /// Where each row of a window starts, from there.
    row_offsets: Vec<usize>,
    /// Each wave's taps, axis by axis.
    taps: Vec<f64>,
    /// A row for each wave, and a column for each mode.
    amplitudes: Mat<Complex64>,
    x: Vec<f64>,
    /// One over the window's transform at each point.
    corrections: Vec<f64>,
}

impl Waves {
    /// Waves that hold less than `negligible` of a mode's variance together are left out.
    pub fn new(
        filtered: Filtered,
        nodes: &Nodes,
        x: Vec<f64>,
        tolerance: f64,
        negligible: f64,
    ) -> Result<Option<Self>> {
        let dim = filtered.modes.form().dim();
        let w = Points::whole(&nodes.frequencies, dim);
        check_matrix_size(2 * w.len(), filtered.modes.count())?;
        let all = filtered.finite_amplitudes(w)?;
        let matters = |&i: &usize| {
            all.row(i)
                .iter()
                .any(|value| nodes.weights[i] * value.norm_sqr() > negligible / w.len() as f64)
        };
        let kept: Vec<usize> = (0..w.len()).filter(matters).collect();
        if kept.is_empty() {
            return Ok(None);
        }
        let frequencies = w.select(&kept);
        let Carrier {
            domain,
            spacings,
            steps,
        } = Carrier::new(
            &Domain::around(Points::whole(&x, dim))?,
            max_abs(frequencies.iter().copied()),
            tolerance,
        );
        let width = tap_count(tolerance);
        let shape = SHAPE_FOR_TAP * width as f64;
        let mut taps = vec![0.0; kept.len() * dim * width];
        let place = |(taps, w): (&mut [f64], &[f64])| {
            (0..dim).fold(0, |start, axis| {
                let center = w[axis] / spacings[axis] + steps[axis] as f64;
                let first = (center - 0.5 * width as f64).ceil();
                for (k, tap) in taps[axis * width..][..width].iter_mut().enumerate() {
                    let z = 2.0 * (first + k as f64 - center) / width as f64;
                    *tap = bessel_i0_of_square(shape * shape * (1.0 - z * z));
                }
                start * (2 * steps[axis] + 1) + first as usize
            })
        };
        let starts = taps
            .par_chunks_mut(dim * width)
            .zip(frequencies.par_chunks(dim))
            .map(place)
            .collect();
        let row_offsets = steps[1..].iter().fold(vec![0], |offsets, steps| {
            offsets
                .into_iter()
                .flat_map(|offset| (0..width).map(move |k| (offset + k) * (2 * steps + 1)))
                .collect()
        });
        let center = domain.center();
        let correction = |x: &[f64]| {
            let along = |axis: usize| {
                let phase = 0.5 * width as f64 * spacings[axis] * (x[axis] - center[axis]);
                let root = (shape * shape - phase * phase).sqrt();
                root / (width as f64 * root.sinh())
            };
            (0..dim).map(along).product()
        };
        let periods: Vec<f64> = spacings.iter().map(|spacing| 2.0 * PI / spacing).collect();
        Ok(Some(Self {
            basis: FourierBasis::regular(domain, &periods, &steps)?,
            tolerance,
            starts,
            row_offsets,
            taps,
            amplitudes: Mat::from_fn(kept.len(), all.ncols(), |i, r| {
                nodes.weights[kept[i]].sqrt() * all[(kept[i], r)]
            }),
            corrections: x.par_chunks(dim).map(correction).collect(),
            x,
        }))
    }

    /// About the operations in a draw.
    pub fn work(&self) -> usize {
        /// Two random numbers cost about so many.
        const NOISE: usize = 100;
        self.starts.len()
            * (NOISE
                + 4 * self.amplitudes.ncols() * self.row_offsets.len() * tap_count(self.tolerance))
    }

    /// Calls `take` with each mode's values at the points.
    pub fn draw(
        &self,
        generator: &mut impl Noise,
        mut take: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        let noise: Vec<Complex64> = self
            .starts
            .iter()
            .map(|_| Complex64::new(generator.normal(), generator.normal()))
            .collect();
        for mode in 0..self.amplitudes.ncols() {
            let waves = self.amplitudes.col_as_slice(mode).iter().zip(&noise);
            let mut values = self.sum(waves.map(|(amplitude, noise)| amplitude * noise))?;
            values
                .iter_mut()
                .zip(&self.corrections)
                .for_each(|(value, correction)| *value *= correction);
            take(mode, &values);
        }
        Ok(())
    }

    /// The real part of the waves with these coefficients, times the window's transform.
    fn sum(&self, coefficients: impl Iterator<Item = Complex64>) -> Result<Vec<f64>> {
        let dim = self.basis.domain().dim();
        let width = tap_count(self.tolerance);
        let mut grid = vec![Complex64::ZERO; self.basis.size()];
        for ((coefficient, start), taps) in coefficients
            .zip(&self.starts)
            .zip(self.taps.chunks(dim * width))
        {
            let (outer, inner) = taps.split_at((dim - 1) * width);
            for (row, offset) in self.row_offsets.iter().enumerate() {
                let scaled = coefficient
                    * match dim {
                        1 => 1.0,
                        2 => outer[row],
                        _ => outer[row / width] * outer[width + row % width],
                    };
                grid[start + offset..]
                    .iter_mut()
                    .zip(inner)
                    .for_each(|(sum, tap)| *sum += tap * scaled);
            }
        }
        let last = grid.len() - 1;
        let real = |index: usize| match (2 * index).cmp(&last) {
            std::cmp::Ordering::Equal => grid[index].re,
            std::cmp::Ordering::Greater => grid[index].re + grid[last - index].re,
            std::cmp::Ordering::Less => grid[index].im - grid[last - index].im,
        };
        TrigPolynomial::new(self.basis.clone(), (0..=last).map(real).collect())?
            .with_tolerance(SUM_SHARE * self.tolerance)?
            .eval(Points::whole(&self.x, dim))
    }
}

/// I₀(z), from z².
fn bessel_i0_of_square(square: f64) -> f64 {
    let (mut term, mut sum, mut k) = (1.0_f64, 1.0, 1.0);
    while term.abs() > f64::EPSILON * sum {
        term *= 0.25 * square / (k * k);
        sum += term;
        k += 1.0;
    }
    sum
}
