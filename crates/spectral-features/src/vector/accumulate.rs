//! From points to the sums in their cells.

use pulp::{Simd, WithSimd};
use spectral_core::linalg::add_scaled;

use super::groups::{Cell, Column, GROUP, LAG, RING, Ruler, TERMS, padded, vector};
use super::instructions::Instructions;
use super::lanes::{is_zero, on_bit, times_on_bit};
use super::prefetch::Prefetch;

/// The factors of a group's terms, which are cheaper to work out across the points than for each.
#[derive(Clone, Copy, Default)]
struct Factors {
    at: Column,
    /// λ and λd.
    even: Column,
    odd: Column,
    d2: Column,
    d4: Column,
    /// y − origin.
    centred: Column,
}

impl Factors {
    /// Adds one point's terms to a cell.
    #[inline(always)]
    fn add_to<S: Simd, const WEIGHTED: bool>(&self, simd: S, cell: &mut Cell, row: usize) {
        let (plain, by_y) = cell.0.split_at_mut(TERMS);
        let plain = S::as_mut_simd_f64s(plain).0;
        let by_y = S::as_mut_simd_f64s(by_y).0;
        let d2 = simd.splat_f64s(self.d2.0[row]);
        let d4 = simd.splat_f64s(self.d4.0[row]);
        let y = simd.splat_f64s(self.centred.0[row]);
        let even = simd.splat_f64s(if WEIGHTED { self.even.0[row] } else { 1.0 });
        let odd = simd.splat_f64s(self.odd.0[row]);
        for v in 0..plain.len() {
            let low = times_on_bit(simd, 1, v, on_bit::<S>(0, v, odd, even), d2);
            let terms = times_on_bit(simd, 2, v, low, d4);
            plain[v] = simd.add_f64s(plain[v], terms);
            by_y[v] = simd.mul_add_e_f64s(terms, y, by_y[v]);
        }
    }

    /// Adds every point's terms to its cell. One that is not a number may have none.
    #[inline(always)]
    fn add_all<S: Simd, const WEIGHTED: bool>(&self, simd: S, cells: &mut [Cell]) {
        let first = self.at.cell(0);
        // Sorted rows come in runs that share a cell. Summed in memory, each would wait for the one before.
        if first == self.at.cell(GROUP - 1)
            && self.at.is_constant(simd)
            && let Some(cell) = cells.get_mut(first)
        {
            let mut sum = Cell::default();
            for row in 0..GROUP {
                self.add_to::<S, WEIGHTED>(simd, &mut sum, row);
            }
            return add_scaled(&mut cell.0, 1.0, &sum.0);
        }
        for row in 0..GROUP {
            if let Some(cell) = cells.get_mut(self.at.cell(row)) {
                self.add_to::<S, WEIGHTED>(simd, cell, row);
            }
        }
    }
}

/// Adds λdᵖ and λ(y − origin)dᵖ to each point's cell.
pub(crate) struct Accumulate<'a> {
    pub ruler: Ruler,
    pub cells: &'a mut [Cell],
    pub x: &'a [f64],
    pub y: &'a [f64],
    pub origin: f64,
    pub precisions: Option<&'a [f64]>,
}

impl WithSimd for Accumulate<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) -> f64 {
        let (x, last_x) = self.x.as_chunks();
        let (y, last_y) = self.y.as_chunks();
        let (whole, last_precisions) = match self.precisions.map(<[f64]>::as_chunks) {
            Some((precisions, last)) => (self.read::<S, true>(simd, x, y, precisions), last),
            None => (
                self.read::<S, false>(simd, x, y, &[]),
                &[1.0; GROUP][..last_x.len()],
            ),
        };
        let last_x = padded(last_x, self.ruler.lower);
        let last_y = padded(last_y, self.origin);
        whole + self.read::<S, true>(simd, &last_x, &last_y, &padded(last_precisions, 0.0))
    }
}

impl Accumulate<'_> {
    /// Σλ(y − origin)², or NaN if a point is off the ruler.
    pub fn run(self, instructions: Instructions) -> f64 {
        instructions.arch().dispatch(self)
    }

    #[inline(always)]
    fn read<S: Simd, const WEIGHTED: bool>(
        &mut self,
        simd: S,
        x: &[[f64; GROUP]],
        y: &[[f64; GROUP]],
        precisions: &[[f64; GROUP]],
    ) -> f64 {
        let (ruler, cells) = (self.ruler, &mut *self.cells);
        let origin = simd.splat_f64s(self.origin);
        let [mut squares, mut strays] = [simd.splat_f64s(0.0); 2];
        let prefetch = Prefetch::new();
        let mut ring = [Factors::default(); RING];
        for group in 0..x.len() + LAG {
            if let Some((x, y)) = x.get(group).zip(y.get(group)) {
                prefetch.ahead_of(x);
                prefetch.ahead_of(y);
                let factors = &mut ring[group % RING];
                for v in 0..GROUP / S::F64_LANES {
                    let (at, d) = ruler.locate(simd, vector::<S>(x, v), &mut strays);
                    let d2 = simd.mul_f64s(d, d);
                    let centred = simd.sub_f64s(vector::<S>(y, v), origin);
                    let (mut odd, mut weighted) = (d, centred);
                    if WEIGHTED {
                        let precision = vector::<S>(&precisions[group], v);
                        factors.even.set::<S>(v, precision);
                        odd = simd.mul_f64s(odd, precision);
                        weighted = simd.mul_f64s(weighted, precision);
                    }
                    squares = simd.mul_add_e_f64s(weighted, centred, squares);
                    factors.at.set::<S>(v, at);
                    factors.odd.set::<S>(v, odd);
                    factors.d2.set::<S>(v, d2);
                    factors.d4.set::<S>(v, simd.mul_f64s(d2, d2));
                    factors.centred.set::<S>(v, centred);
                }
            }
            if let Some(earlier) = group.checked_sub(LAG) {
                ring[earlier % RING].add_all::<S, WEIGHTED>(simd, cells);
            }
        }
        if is_zero::<S>(strays) {
            simd.reduce_sum_f64s(squares)
        } else {
            f64::NAN
        }
    }
}
