//! The fast path on a line. The period is cut into cells so short that every wave is a polynomial of degree 7 in each,
//! to the tolerance. A point then costs one cell, and eight FFTs pass between cells and waves.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rayon::prelude::*;
use spectral_core::internal::ranges;
use spectral_core::linalg::add_scaled;

use crate::FourierBasis;
use crate::fft::Fft;
use crate::vector::{Accumulate, Cell, Instructions, Lookup, Ruler, TERMS};

/// Points in one thread's share of a lookup.
const SHARE: usize = 1 << 15;
/// A table of this many cells takes 16 MB. A larger one would miss the cache at every lookup.
const MAX_TABLE_CELLS: usize = 1 << 17;

#[derive(Clone, Debug)]
pub(crate) struct Cells {
    ruler: Ruler,
    /// Cells in a period.
    count: usize,
    /// Cells that the domain touches.
    used: usize,
    /// The first wave's phase at the start of the domain.
    phase: f64,
}

/// Chebyshev nodes on [−½, ½].
fn node(q: usize) -> f64 {
    0.5 * (PI * (q as f64 + 0.5) / TERMS as f64).cos()
}

/// Row q holds the coefficients of the polynomial that is 1 at node q and 0 at the others.
fn lagrange() -> [[f64; TERMS]; TERMS] {
    std::array::from_fn(|q| {
        (0..TERMS).filter(|&other| other != q).fold(
            std::array::from_fn(|p| f64::from(p == 0)),
            |row: [f64; TERMS], other| {
                std::array::from_fn(|p| {
                    (if p > 0 { row[p - 1] } else { 0.0 } - node(other) * row[p])
                        / (node(q) - node(other))
                })
            },
        )
    })
}

impl Cells {
    /// Cells for a lattice on a line, unless more than `limit` are needed.
    pub fn new(basis: &FourierBasis, tolerance: f64, limit: usize) -> Option<Self> {
        let (&[spacing], &[steps]) = basis.spacing_and_steps()? else {
            return None;
        };
        // Interpolating exp(iθd) at eight Chebyshev nodes errs by at most 2(θ/2)⁸/8!.
        let angle = 2.0 * (0.25 * tolerance * 40320.0).powf(0.125);
        let count = ((PI * steps as f64 / angle) as usize)
            .max(2 * steps + 64)
            .next_power_of_two();
        let lower = basis.domain().lower(0);
        let upper = basis.domain().upper(0);
        let ruler = Ruler {
            lower,
            upper,
            density: count as f64 * spacing / TAU,
        };
        let used = (((upper - lower) * ruler.density) as usize).saturating_add(2);
        (count.max(used) <= limit).then(|| Self {
            ruler,
            count,
            used,
            phase: spacing * (lower - basis.center()[0]),
        })
    }

    fn position(&self, cell: usize, q: usize) -> f64 {
        self.ruler.lower + (cell as f64 + node(q)) / self.ruler.density
    }

    /// Wave k at node q of the first cell.
    fn turn(&self, k: usize, q: usize) -> Complex64 {
        Complex64::cis(k as f64 * (self.phase + TAU * node(q) / self.count as f64))
    }

    /// Reads the rows once. Returns Σλ(y − origin)², which is not finite if a row is bad, and the cells' moments.
    pub fn accumulate(
        &self,
        x: &[f64],
        y: &[f64],
        precisions: Option<&[f64]>,
        origin: f64,
        instructions: Instructions,
    ) -> (f64, Vec<Cell>) {
        let share = |at: std::ops::Range<usize>| {
            let mut cells = vec![Cell::default(); self.used];
            let x = &x[at.clone()];
            let y = &y[at.clone()];
            let precisions = precisions.map(|all| &all[at]);
            (
                Accumulate {
                    ruler: self.ruler,
                    cells: &mut cells,
                    x,
                    y,
                    origin,
                    precisions,
                }
                .run(instructions),
                cells,
            )
        };
        let size = x.len().div_ceil(rayon::current_num_threads()).max(SHARE);
        let shares: Vec<_> = ranges(x.len(), size).into_par_iter().map(share).collect();
        let merged = shares.into_iter().reduce(|(squares, mut cells), other| {
            cells
                .iter_mut()
                .zip(&other.1)
                .for_each(|(cell, other)| add_scaled(&mut cell.0, 1.0, &other.0));
            (squares + other.0, cells)
        });
        merged.unwrap_or_default()
    }

    /// Sums of exp(ikΔω(x − center)) for 0 ≤ k ≤ `steps`, under four weightings.
    ///
    /// The moments amount to weighted points at the nodes. `weigh` turns such a point's x, Σλ and Σλy into two pairs of
    /// weights. A pair shares one complex transform, so its two should be of like size.
    pub fn sums(
        &self,
        cells: &[Cell],
        steps: usize,
        mut weigh: impl FnMut(f64, f64, f64) -> [[f64; 2]; 2],
    ) -> [[Vec<Complex64>; 2]; 2] {
        let fft = Fft::new(&[self.count]);
        let mut sums = [(); 2].map(|()| [(); 2].map(|()| vec![Complex64::ZERO; steps + 1]));
        let mut lines = [(); 2].map(|()| vec![Complex64::ZERO; self.count]);
        for (q, row) in lagrange().iter().enumerate() {
            lines.iter_mut().for_each(|line| line.fill(Complex64::ZERO));
            let first = self.position(0, q);
            for (index, cell) in cells.iter().enumerate() {
                let [plain, by_y] =
                    [0, TERMS].map(|side| spectral_core::linalg::dot(row, &cell.0[side..]));
                for (line, [re, im]) in lines.iter_mut().zip(weigh(
                    first + index as f64 / self.ruler.density,
                    plain,
                    by_y,
                )) {
                    line[index & (self.count - 1)] += Complex64::new(re, im);
                }
            }
            lines.iter_mut().for_each(|line| fft.apply(line));
            for k in 0..=steps {
                let turn = 0.5 * self.turn(k, q);
                for ([first, second], line) in sums.iter_mut().zip(&lines) {
                    let own = line[k];
                    let mirror = line[(self.count - k) & (self.count - 1)].conj();
                    first[k] += turn * (own + mirror);
                    second[k] += turn * (mirror - own) * Complex64::I;
                }
            }
        }
        sums
    }
}

/// Two functions on an interval, as a short polynomial in each of many cells, so that a value is one lookup.
#[derive(Clone)]
pub struct WaveTable {
    ruler: Ruler,
    cells: Vec<Cell>,
}

impl WaveTable {
    /// As [`WaveTable::new`], from each polynomial's weights on the signed frequencies.
    pub(crate) fn from_weights(
        finest: &FourierBasis,
        weights: &[Vec<Complex64>],
        tolerance: f64,
        mut combine: impl FnMut(f64, &[f64]) -> [f64; 2],
    ) -> Option<Self> {
        let layout = Cells::new(finest, tolerance, MAX_TABLE_CELLS)?;
        let fft = Fft::new(&[layout.count]);
        let mut cells = vec![Cell::default(); layout.used];
        let mut values = vec![0.0; weights.len()];
        for (q, row) in lagrange().iter().enumerate() {
            let line = |weights: &Vec<Complex64>| {
                let mut line = vec![Complex64::ZERO; layout.count];
                for (k, weight) in weights[weights.len() / 2..].iter().enumerate() {
                    line[k] = weight * layout.turn(k, q) * if k == 0 { 1.0 } else { 2.0 };
                }
                fft.apply(&mut line);
                line
            };
            let lines: Vec<Vec<Complex64>> = weights.iter().map(line).collect();
            for (index, cell) in cells.iter_mut().enumerate() {
                values
                    .iter_mut()
                    .zip(&lines)
                    .for_each(|(value, line)| *value = line[index & (layout.count - 1)].re);
                let pair = combine(layout.position(index, q), &values);
                (0..2 * TERMS).for_each(|at| cell.0[at] += row[at / 2] * pair[at % 2]);
            }
        }
        Some(Self {
            ruler: layout.ruler,
            cells,
        })
    }

    /// Writes both functions. Returns whether every point lies in the domain; results outside it mean nothing.
    ///
    /// Both outputs need a place for each point.
    pub fn eval_into(
        &self,
        x: &[f64],
        first: &mut [f64],
        second: &mut [f64],
        instructions: Instructions,
    ) -> bool {
        let shares = x
            .par_chunks(SHARE)
            .zip(first.par_chunks_mut(SHARE))
            .zip(second.par_chunks_mut(SHARE));
        let run = |((x, first), second)| {
            Lookup {
                ruler: self.ruler,
                cells: &self.cells,
                x,
                first,
                second,
            }
            .run(instructions)
        };
        shares.map(run).reduce(|| true, |a, b| a & b)
    }
}

spectral_core::debug_with!(WaveTable, |table| { cells: table.cells.len() });
