//! From the polynomials in the cells to their values at points.

use pulp::{Simd, WithSimd};

use super::groups::{Cell, Column, GROUP, LAG, RING, Ruler, padded, vector};
use super::instructions::Instructions;
use super::lanes::{from_lanes, is_zero};
use super::prefetch::Prefetch;

/// Evaluates each point's cell, which holds two polynomials with their coefficients interleaved.
pub(crate) struct Lookup<'a> {
    pub ruler: Ruler,
    pub cells: &'a [Cell],
    pub x: &'a [f64],
    pub first: &'a mut [f64],
    pub second: &'a mut [f64],
}

/// The sums that Horner's rule in d² carries: the even parts of both polynomials, and their odd parts over d.
const PARTS: usize = 4;

impl Cell {
    #[inline(always)]
    fn parts<S: Simd>(&self, simd: S, square: f64) -> [f64; PARTS] {
        let vectors = S::as_simd_f64s(&self.0).0;
        let d2 = simd.splat_f64s(square);
        let stride = PARTS / S::F64_LANES;
        let mut parts = [0.0; PARTS];
        for v in 0..stride {
            let mut sum = vectors[3 * stride + v];
            for power in [2, 1, 0] {
                sum = simd.mul_add_e_f64s(sum, d2, vectors[power * stride + v]);
            }
            S::as_mut_simd_f64s(&mut parts).0[v] = sum;
        }
        parts
    }
}

impl Lookup<'_> {
    /// Whether all points lie on the ruler. The results of the others mean nothing.
    pub fn run(self, instructions: Instructions) -> bool {
        // No wider vector is of use than one of the parts.
        let narrow = if instructions == Instructions::Best {
            Instructions::Avx2
        } else {
            instructions
        };
        narrow.arch().dispatch(self)
    }
}

/// A vector for each part, from the parts of the point in each lane.
#[inline(always)]
fn transposed<S: Simd>(simd: S, parts: &[[f64; PARTS]; PARTS]) -> [S::f64s; PARTS] {
    if let Ok(rows) = S::as_simd_f64s(parts.as_flattened()).0.try_into() {
        return simd.deinterleave_shfl_f64s::<[S::f64s; PARTS]>(rows);
    }
    let mut columns = [simd.splat_f64s(0.0); PARTS];
    for part in 0..PARTS {
        columns[part] = from_lanes::<S>(
            #[inline(always)]
            |lane| parts[lane][part],
        );
    }
    columns
}

#[inline(always)]
fn look_up<S: Simd>(
    simd: S,
    ruler: Ruler,
    cells: &[Cell],
    x: &[[f64; GROUP]],
    [first, second]: [&mut [[f64; GROUP]]; 2],
) -> bool {
    assert!(S::F64_LANES <= PARTS && !cells.is_empty());
    let mut strays = simd.splat_f64s(0.0);
    let prefetch = Prefetch::new();
    let mut ring = [[Column::default(); 3]; RING];
    for group in 0..x.len() + LAG {
        if let Some(x) = x.get(group) {
            prefetch.ahead_of(x);
            let [cells, offsets, squares] = &mut ring[group % RING];
            for v in 0..GROUP / S::F64_LANES {
                let (at, d) = ruler.locate(simd, vector::<S>(x, v), &mut strays);
                cells.set::<S>(v, at);
                offsets.set::<S>(v, d);
                squares.set::<S>(v, simd.mul_f64s(d, d));
            }
        }
        let Some(earlier) = group.checked_sub(LAG) else {
            continue;
        };
        let [at, offsets, squares] = &ring[earlier % RING];
        let outputs = [&mut first[earlier], &mut second[earlier]];
        for v in 0..GROUP / S::F64_LANES {
            let mut parts = [[0.0; PARTS]; PARTS];
            for (lane, row) in (v * S::F64_LANES..(v + 1) * S::F64_LANES).enumerate() {
                let cell = &cells[at.cell(row).min(cells.len() - 1)];
                parts[lane] = cell.parts(simd, squares.0[row]);
            }
            let d = vector::<S>(&offsets.0, v);
            let parts = transposed(simd, &parts);
            for side in 0..2 {
                S::as_mut_simd_f64s(outputs[side]).0[v] =
                    simd.mul_add_e_f64s(d, parts[2 + side], parts[side]);
            }
        }
    }
    is_zero::<S>(strays)
}

impl WithSimd for Lookup<'_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let count = self.x.len().min(self.first.len()).min(self.second.len());
        let (x, last_x) = self.x[..count].as_chunks();
        let (first, last_first) = self.first[..count].as_chunks_mut();
        let (second, last_second) = self.second[..count].as_chunks_mut();
        let whole = look_up(simd, self.ruler, self.cells, x, [first, second]);
        let [mut first, mut second] = [[[0.0; GROUP]]; 2];
        let x = padded(last_x, self.ruler.lower);
        let last = look_up(simd, self.ruler, self.cells, &x, [&mut first, &mut second]);
        last_first.copy_from_slice(&first[0][..last_x.len()]);
        last_second.copy_from_slice(&second[0][..last_x.len()]);
        whole && last
    }
}
