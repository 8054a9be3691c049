//! The two inner loops of the fast path on a line, in explicit vector code.

use pulp::{Arch, Simd, WithSimd};
use spectral_core::internal::add_scaled;

/// Polynomial terms in a cell.
pub(crate) const TERMS: usize = 8;
/// Points whose cells are found together.
const BATCH: usize = 64;
/// Adding this leaves a number's nearest integer in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// Which vector instructions the fast loops may use. The choice changes only rounding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instructions {
    /// The widest that this processor has, found at run time.
    #[default]
    Best,
    /// As `Best`, but never AVX-512.
    Avx2,
    /// None.
    Portable,
}

impl Instructions {
    pub(crate) fn arch(self) -> Arch {
        match self {
            Self::Portable => Arch::Scalar,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Self::Avx2 => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
            _ => Arch::new(),
        }
    }
}

/// Starts loading the next batches of an array, so that memory works while the cells are visited. The hint keeps them from
/// pushing the cells out of the second-level cache.
#[derive(Clone, Copy)]
struct Prefetch(#[cfg(target_arch = "x86_64")] Option<pulp::core_arch::x86::Sse>);

impl Prefetch {
    fn new() -> Self {
        Self(
            #[cfg(target_arch = "x86_64")]
            pulp::core_arch::x86::Sse::try_new(),
        )
    }

    /// Asks for the cache line that lies four batches after `batch[index]`.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    fn ahead_of(self, batch: &[f64], index: usize) {
        #[cfg(target_arch = "x86_64")]
        if let Some(sse) = self.0 {
            let line = batch.as_ptr().wrapping_add(index + 4 * BATCH);
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_NTA }>(line.cast());
        }
    }
}

/// Two polynomials' worth of numbers, on two cache lines.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Cell(pub [f64; 2 * TERMS]);

/// Cell j is centred on `lower + j / density`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ruler {
    pub lower: f64,
    pub upper: f64,
    pub density: f64,
}

impl Ruler {
    /// A point's cell and its offset there, from −½ to ½. They mean nothing for a point off the ruler.
    #[inline(always)]
    fn locate(self, x: f64) -> (u32, f64) {
        let position = (x - self.lower) * self.density;
        let rounded = position + ROUNDER;
        (rounded.to_bits() as u32, position - (rounded - ROUNDER))
    }

    #[inline(always)]
    fn holds(self, x: f64) -> bool {
        (x >= self.lower) & (x <= self.upper)
    }
}

/// `chosen` in the lanes whose number has the given bit, and `other` in the rest. Lanes count on from earlier vectors.
///
/// The mask is a constant, so this costs at most a blend, and nothing where an operation can take a mask.
#[inline(always)]
pub(crate) fn on_bit<S: Simd>(
    simd: S,
    bit: usize,
    vector: usize,
    chosen: S::f64s,
    other: S::f64s,
) -> S::f64s {
    const BITS: [[f64; TERMS]; 3] = [
        [0., 1., 0., 1., 0., 1., 0., 1.],
        [0., 0., 1., 1., 0., 0., 1., 1.],
        [0., 0., 0., 0., 1., 1., 1., 1.],
    ];
    let mask = simd.equal_f64s(S::as_simd_f64s(&BITS[bit]).0[vector], simd.splat_f64s(1.0));
    simd.select_f64s(mask, chosen, other)
}

/// `value`, times `factor` in the lanes whose number has the given bit.
#[inline(always)]
pub(crate) fn times_on_bit<S: Simd>(
    simd: S,
    bit: usize,
    vector: usize,
    value: S::f64s,
    factor: S::f64s,
) -> S::f64s {
    on_bit(simd, bit, vector, simd.mul_f64s(value, factor), value)
}

/// The factors of a batch's terms, which are cheaper to work out across the points than for each.
#[repr(align(64))]
struct Factors {
    /// λ, λd, d² and d⁴.
    powers: [[f64; BATCH]; 4],
    /// y − origin.
    centred: [f64; BATCH],
}

impl Factors {
    /// Adds one point's terms to a cell.
    #[inline(always)]
    fn add_to<S: Simd, const WEIGHTED: bool>(&self, simd: S, cell: &mut Cell, row: usize) {
        let (plain, by_y) = cell.0.split_at_mut(TERMS);
        let plain = S::as_mut_simd_f64s(plain).0;
        let by_y = S::as_mut_simd_f64s(by_y).0;
        let [even, odd, d2, d4] = &self.powers;
        let d2 = simd.splat_f64s(d2[row]);
        let d4 = simd.splat_f64s(d4[row]);
        let y = simd.splat_f64s(self.centred[row]);
        let even = simd.splat_f64s(if WEIGHTED { even[row] } else { 1.0 });
        let odd = simd.splat_f64s(odd[row]);
        for v in 0..plain.len() {
            let terms = times_on_bit(
                simd,
                2,
                v,
                times_on_bit(simd, 1, v, on_bit(simd, 0, v, odd, even), d2),
                d4,
            );
            plain[v] = simd.add_f64s(plain[v], terms);
            by_y[v] = simd.mul_add_e_f64s(terms, y, by_y[v]);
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
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        if self.precisions.is_some() {
            self.read::<S, true>(simd)
        } else {
            self.read::<S, false>(simd)
        }
    }
}

impl Accumulate<'_> {
    /// Σλ(y − origin)², or NaN if a point is off the ruler.
    pub fn run(self, instructions: Instructions) -> f64 {
        instructions.arch().dispatch(self)
    }

    #[inline(always)]
    fn read<S: Simd, const WEIGHTED: bool>(self, simd: S) -> f64 {
        let mut at = [0; BATCH];
        let mut squares = simd.splat_f64s(0.0);
        let prefetch = Prefetch::new();
        let mut factors = Factors {
            powers: [[1.0; BATCH]; 4],
            centred: [0.0; BATCH],
        };
        for (batch, (x, y)) in self.x.chunks(BATCH).zip(self.y.chunks(BATCH)).enumerate() {
            let count = x.len().min(y.len()).min(BATCH);
            let [precisions, odd, d2, d4] = &mut factors.powers;
            if let Some(all) = self.precisions.filter(|_| WEIGHTED) {
                precisions[..count].copy_from_slice(&all[batch * BATCH..][..count]);
            }
            let mut outside = 0u64;
            for row in 0..count {
                let (cell, d) = self.ruler.locate(x[row]);
                let centred = y[row] - self.origin;
                let precision = if WEIGHTED { precisions[row] } else { 1.0 };
                (at[row], odd[row], d2[row], d4[row]) =
                    (cell, precision * d, d * d, (d * d) * (d * d));
                factors.centred[row] = centred;
                outside |= u64::from(!self.ruler.holds(x[row]));
            }
            factors.centred[count..].fill(0.0);
            for (centred, precisions) in S::as_simd_f64s(&factors.centred)
                .0
                .iter()
                .zip(S::as_simd_f64s(precisions).0)
            {
                let weighted = if WEIGHTED {
                    simd.mul_f64s(*centred, *precisions)
                } else {
                    *centred
                };
                squares = simd.mul_add_e_f64s(weighted, *centred, squares);
            }
            if outside != 0 {
                return f64::NAN;
            }
            // Sorted rows come in runs that share a cell. Summed in memory, each would wait for the one before.
            let in_runs = at[0] == at[1] || at[2] == at[3];
            let mut row = 0;
            while row < count && in_runs {
                let cell = at[row];
                let mut sum = Cell::default();
                while row < count && at[row] == cell {
                    if row % 8 == 0 {
                        [x, y]
                            .into_iter()
                            .for_each(|batch| prefetch.ahead_of(batch, row));
                    }
                    factors.add_to::<S, WEIGHTED>(simd, &mut sum, row);
                    row += 1;
                }
                add_scaled(&mut self.cells[cell as usize].0, 1.0, &sum.0);
            }
            while row + 8 <= count {
                [x, y]
                    .into_iter()
                    .for_each(|batch| prefetch.ahead_of(batch, row));
                for row in row..row + 8 {
                    factors.add_to::<S, WEIGHTED>(simd, &mut self.cells[at[row] as usize], row);
                }
                row += 8;
            }
            for row in row..count {
                factors.add_to::<S, WEIGHTED>(simd, &mut self.cells[at[row] as usize], row);
            }
        }
        simd.reduce_sum_f64s(squares)
    }
}

/// Evaluates each point's cell, which holds two polynomials with their coefficients interleaved.
pub(crate) struct Lookup<'a> {
    pub ruler: Ruler,
    pub cells: &'a [Cell],
    pub x: &'a [f64],
    pub first: &'a mut [f64],
    pub second: &'a mut [f64],
}

impl Lookup<'_> {
    /// Whether all points lie on the ruler. The results of the others mean nothing.
    pub fn run(self, instructions: Instructions) -> bool {
        instructions.arch().dispatch(self)
    }
}

impl WithSimd for Lookup<'_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let mut at = [0; BATCH];
        let mut offsets = [0.0; BATCH];
        let mut outside = 0;
        let prefetch = Prefetch::new();
        for ((x, first), second) in self
            .x
            .chunks(BATCH)
            .zip(self.first.chunks_mut(BATCH))
            .zip(self.second.chunks_mut(BATCH))
        {
            for ((&x, at), offset) in x.iter().zip(&mut at).zip(&mut offsets) {
                (*at, *offset) = self.ruler.locate(if self.ruler.holds(x) {
                    x
                } else {
                    self.ruler.lower
                });
                outside |= u64::from(!self.ruler.holds(x));
            }
            (0..BATCH)
                .step_by(8)
                .for_each(|index| prefetch.ahead_of(x, index));
            for (((first, second), &at), &offset) in
                first.iter_mut().zip(second).zip(&at).zip(&offsets)
            {
                let cell = &self.cells[at as usize].0;
                if S::F64_LANES < 2 {
                    let horner = |side: usize| {
                        (0..TERMS)
                            .rev()
                            .fold(0.0, |sum, p| sum * offset + cell[2 * p + side])
                    };
                    (*first, *second) = (horner(0), horner(1));
                    continue;
                }
                // Horner's rule over whole vectors, then the powers that remain within one.
                let vectors = S::as_simd_f64s(cell).0;
                let d = simd.splat_f64s(offset);
                let d2 = simd.mul_f64s(d, d);
                let stride = match S::F64_LANES {
                    2 => d,
                    4 => d2,
                    _ => simd.mul_f64s(d2, d2),
                };
                let mut sum = vectors[vectors.len() - 1];
                for v in (0..vectors.len() - 1).rev() {
                    sum = simd.mul_add_e_f64s(sum, stride, vectors[v]);
                }
                if S::F64_LANES >= 4 {
                    sum = times_on_bit(simd, 1, 0, sum, d);
                }
                if S::F64_LANES >= 8 {
                    sum = times_on_bit(simd, 2, 0, sum, d2);
                }
                // Read as complex numbers, the even and odd lanes sum apart.
                let pair = simd.reduce_sum_c64s(pulp::bytemuck::cast(sum));
                (*first, *second) = (pair.re, pair.im);
            }
        }
        outside == 0
    }
}
