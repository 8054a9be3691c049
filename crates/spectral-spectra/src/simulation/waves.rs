//! Draws of the modes as sums of waves at Gauss nodes.
//!
//! Each wave is spread over a few frequencies of a regular grid by a Kaiser-Bessel window. That multiplies the sum by the
//! window's transform, which is divided out at the points.

use std::f64::consts::PI;

use faer::Mat;
use num_complex::Complex64;
use rayon::prelude::*;
use spectral_core::checks::check_matrix_size;
use spectral_core::internal::vectorized;
use spectral_core::linalg::max_abs;
use spectral_core::{Domain, Points, Result};
use spectral_features::internal::{Fft, fast_size};
use spectral_features::{FourierBasis, TrigPolynomial};

use super::band::Filtered;
use super::nodes::Nodes;
use super::noise::Noise;
use crate::lattice::Steps;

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

/// The window of a wave that lies at `center` on the grid. It gives the place of its first tap.
fn write_window(taps: &mut [f64], center: f64) -> f64 {
    let width = taps.len() as f64;
    let (shape, first) = (SHAPE_FOR_TAP * width, (center - 0.5 * width).ceil());
    for (k, tap) in taps.iter_mut().enumerate() {
        let z = 2.0 * (first + k as f64 - center) / width;
        *tap = bessel_i0_of_square(shape * shape * (1.0 - z * z));
    }
    first
}

/// One over the window's transform, where the grid's first frequency has this phase.
fn correction(width: usize, phase: f64) -> f64 {
    let width = width as f64;
    let root = width * (SHAPE_FOR_TAP.powi(2) - 0.25 * phase * phase).sqrt();
    root / (width * root.sinh())
}

/// The way from the grid to the points.
enum Transform {
    Anywhere {
        basis: FourierBasis,
        x: Vec<f64>,
    },
    /// On even steps of a line, frequencies beyond Nyquist's wrap round a grid of this size. Each point has a cell of its transform.
    Wrapped {
        fft: Fft,
        size: usize,
        cells: Vec<usize>,
    },
}

/// Sums of some waves at some points.
pub(super) struct Sum {
    transform: Transform,
    dim: usize,
    tolerance: f64,
    /// Where each wave's window starts on the grid.
    starts: Vec<usize>,
    /// Where each row of a window starts, from there.
    row_offsets: Vec<usize>,
    /// Each wave's taps, axis by axis.
    taps: Vec<f64>,
    /// One over the window's transform at each point.
    corrections: Vec<f64>,
}

impl Sum {
    pub fn new(w: Points, x: Vec<f64>, tolerance: f64) -> Result<Self> {
        let (dim, width) = (w.dim(), tap_count(tolerance));
        let Carrier {
            domain,
            spacings,
            steps,
        } = Carrier::new(
            &Domain::around(Points::whole(&x, dim))?,
            max_abs(w.as_slice().iter().copied()),
            tolerance,
        );
        let mut taps = vec![0.0; w.len() * dim * width];
        let place = |(taps, w): (&mut [f64], &[f64])| {
            (0..dim).fold(0, |start, axis| {
                let center = w[axis] / spacings[axis] + steps[axis] as f64;
                start * (2 * steps[axis] + 1)
                    + write_window(&mut taps[axis * width..][..width], center) as usize
            })
        };
        let starts = taps
            .par_chunks_mut(dim * width)
            .zip(w.as_slice().par_chunks(dim))
            .map(place)
            .collect();
        let row_offsets = steps[1..].iter().fold(vec![0], |offsets, steps| {
            offsets
                .into_iter()
                .flat_map(|offset| (0..width).map(move |k| (offset + k) * (2 * steps + 1)))
                .collect()
        });
        let center = domain.center();
        let at = |x: &[f64]| {
            (0..dim)
                .map(|axis| correction(width, spacings[axis] * (x[axis] - center[axis])))
                .product()
        };
        let periods: Vec<f64> = spacings.iter().map(|spacing| 2.0 * PI / spacing).collect();
        Ok(Self {
            dim,
            tolerance,
            starts,
            row_offsets,
            taps,
            corrections: x.par_chunks(dim).map(at).collect(),
            transform: Transform::Anywhere {
                basis: FourierBasis::regular(domain, &periods, &steps)?,
                x,
            },
        })
    }

    /// For points of a line that all lie on these steps.
    pub fn on_steps(w: &[f64], steps: Steps, x: &[f64], tolerance: f64) -> Self {
        let width = tap_count(tolerance);
        let (size, middle) = (
            fast_size((OVERSAMPLING as usize * steps.count).max(width)),
            steps.count / 2,
        );
        let (mut taps, turn) = (vec![0.0; w.len() * width], 2.0 * PI / size as f64);
        let place = |(taps, w): (&mut [f64], &f64)| {
            write_window(taps, w * steps.step / turn).rem_euclid(size as f64) as usize
        };
        let indices = || x.iter().map(|&x| steps.index(x));
        Self {
            dim: 1,
            tolerance,
            starts: taps.par_chunks_mut(width).zip(w).map(place).collect(),
            row_offsets: vec![0],
            taps,
            corrections: indices()
                .map(|own| correction(width, turn * (own as f64 - middle as f64)))
                .collect(),
            transform: Transform::Wrapped {
                fft: Fft::new(&[size]),
                size,
                cells: indices().map(|own| (own + size - middle) % size).collect(),
            },
        }
    }

    fn spread(&self, coefficients: impl Iterator<Item = Complex64>, size: usize) -> Vec<Complex64> {
        let (dim, width) = (self.dim, tap_count(self.tolerance));
        let mut grid = vec![Complex64::ZERO; size];
        let waves = coefficients
            .zip(&self.starts)
            .zip(self.taps.chunks_exact(dim * width));
        if dim == 1 {
            vectorized(
                #[inline(always)]
                || {
                    for ((coefficient, &start), taps) in waves {
                        grid[start..start + width]
                            .iter_mut()
                            .zip(taps)
                            .for_each(|(sum, tap)| *sum += tap * coefficient);
                    }
                },
            );
            return grid;
        }
        for ((coefficient, start), taps) in waves {
            let (outer, inner) = taps.split_at((dim - 1) * width);
            for (row, offset) in self.row_offsets.iter().enumerate() {
                let scaled = coefficient
                    * match dim {
                        2 => outer[row],
                        _ => outer[row / width] * outer[width + row % width],
                    };
                grid[start + offset..]
                    .iter_mut()
                    .zip(inner)
                    .for_each(|(sum, tap)| *sum += tap * scaled);
            }
        }
        grid
    }

    /// The real part of the waves with these coefficients.
    pub fn of(&self, coefficients: impl Iterator<Item = Complex64>) -> Result<Vec<f64>> {
        let mut values = match &self.transform {
            Transform::Anywhere { basis, x } => {
                let (grid, last) = (self.spread(coefficients, basis.size()), basis.size() - 1);
                let real = |index: usize| match (2 * index).cmp(&last) {
                    std::cmp::Ordering::Equal => grid[index].re,
                    std::cmp::Ordering::Greater => grid[index].re + grid[last - index].re,
                    std::cmp::Ordering::Less => grid[index].im - grid[last - index].im,
                };
                TrigPolynomial::new(basis.clone(), (0..=last).map(real).collect())?
                    .with_tolerance(SUM_SHARE * self.tolerance)?
                    .eval(Points::whole(x, self.dim))?
            }
            Transform::Wrapped { fft, size, cells } => {
                let mut grid = self.spread(coefficients, size + tap_count(self.tolerance));
                let (grid, beyond) = grid.split_at_mut(*size);
                grid.iter_mut()
                    .zip(beyond)
                    .for_each(|(own, more)| *own += *more);
                fft.apply(grid);
                cells.iter().map(|&cell| grid[cell].re).collect()
            }
        };
        values
            .iter_mut()
            .zip(&self.corrections)
            .for_each(|(value, correction)| *value *= correction);
        Ok(values)
    }
}

pub(super) struct Waves {
    sum: Sum,
    /// A row for each wave, and a column for each mode.
    amplitudes: Mat<Complex64>,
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
        Ok(Some(Self {
            sum: Sum::new(Points::whole(&w.select(&kept), dim), x, tolerance)?,
            amplitudes: Mat::from_fn(kept.len(), all.ncols(), |i, r| {
                nodes.weights[kept[i]].sqrt() * all[(kept[i], r)]
            }),
        }))
    }

    /// About the operations in a draw.
    pub fn work(&self) -> usize {
        /// Two random numbers cost about so many.
        const NOISE: usize = 100;
        let taps = self.sum.row_offsets.len() * tap_count(self.sum.tolerance);
        self.amplitudes.nrows() * (NOISE + 4 * self.amplitudes.ncols() * taps)
    }

    /// Calls `take` with each mode's values at the points.
    pub fn draw(
        &self,
        generator: &mut impl Noise,
        mut take: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        let noise: Vec<Complex64> = (0..self.amplitudes.nrows())
            .map(|_| Complex64::new(generator.normal(), generator.normal()))
            .collect();
        for mode in 0..self.amplitudes.ncols() {
            let waves = self.amplitudes.col_as_slice(mode).iter().zip(&noise);
            take(
                mode,
                &self
                    .sum
                    .of(waves.map(|(amplitude, noise)| amplitude * noise))?,
            );
        }
        Ok(())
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
