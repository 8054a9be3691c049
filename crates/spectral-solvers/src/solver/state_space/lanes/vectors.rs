//! Memory for vectors, and a chain's transition in them.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use faer::Mat;

use super::arithmetic::Arithmetic;

/// Numbers with the lanes changing fastest. They are aligned, so that no vector lies across two cache lines.
#[derive(Clone)]
pub(super) struct Buffer(Mat<f64>);

impl Buffer {
    pub fn zeros(count: usize) -> Self {
        Self(Mat::zeros(count, 1))
    }

    #[inline(always)]
    pub fn of<S: Arithmetic>(vectors: &[S::Vector]) -> Self {
        let mut own = Self::zeros(vectors.len() * S::LANES);
        own.copy_from_slice(S::numbers(vectors));
        own
    }

    #[inline(always)]
    pub fn vectors<S: Arithmetic>(&self) -> &[S::Vector] {
        S::vectors(self)
    }

    /// Lends a job at least so many numbers with any values. Fresh memory would cost as much as a short series' filter.
    pub fn with_scratch<T>(count: usize, job: impl FnOnce(&mut [f64]) -> T) -> T {
        /// A thread keeps up to 8 MB.
        const KEPT: usize = 1 << 20;
        thread_local!(static SCRATCH: Cell<Option<Buffer>> = const { Cell::new(None) });
        let kept = SCRATCH.take().filter(|own| own.len() >= count);
        let mut scratch = kept.unwrap_or_else(|| Self::zeros(count));
        let result = job(&mut scratch);
        SCRATCH.set(Some(scratch).filter(|own| own.len() <= KEPT));
        result
    }
}

impl Deref for Buffer {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        self.0.col_as_slice(0)
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        self.0.col_as_slice_mut(0)
    }
}

/// Takes so many vectors from the front of some memory.
#[inline(always)]
pub(super) fn take<'a, S: Arithmetic>(
    memory: &mut &'a mut [f64],
    count: usize,
) -> &'a mut [S::Vector] {
    let (own, rest) = std::mem::take(memory).split_at_mut(count * S::LANES);
    *memory = rest;
    S::vectors_mut(own)
}

/// Multiplies a matrix of vectors, which is stored row after row, by `mix`.
#[inline(always)]
pub(super) fn mix_columns<S: Arithmetic>(
    simd: S,
    from: &[S::Vector],
    mix: faer::MatRef<f64>,
    to: &mut [S::Vector],
) {
    to.fill(simd.splat(0.0));
    for j in 0..mix.ncols() {
        for i in 0..mix.nrows() {
            if mix[(i, j)] != 0.0 {
                let weight = simd.splat(mix[(i, j)]);
                for (from, to) in from
                    .chunks_exact(mix.nrows())
                    .zip(to.chunks_exact_mut(mix.ncols()))
                {
                    to[j] = simd.mul_add(weight, from[i], to[j]);
                }
            }
        }
    }
}

/// A chain's transition over the `distance` s is exp(−s) times a triangle of 1, s and s²/2. This applies the triangle.
#[inline(always)]
fn sheared<S: Arithmetic, const P: usize>(
    simd: S,
    distance: S::Vector,
    mut z: [S::Vector; P],
) -> [S::Vector; P] {
    if P == 3 {
        let half = simd.mul(distance, simd.splat(0.5));
        z[0] = simd.mul_add(distance, simd.mul_add(half, z[P - 1], z[P / 2]), z[0]);
    }
    if P > 1 {
        let last_but_one = P.saturating_sub(2);
        z[last_but_one] = simd.mul_add(distance, z[P - 1], z[last_but_one]);
    }
    z
}

/// The same forwards, or with `BACK` for the triangle's transpose.
#[inline(always)]
pub(super) fn shear<S: Arithmetic, const P: usize, const BACK: bool>(
    simd: S,
    distance: S::Vector,
    mut z: [S::Vector; P],
) -> [S::Vector; P] {
    if BACK {
        (z[0], z[P - 1]) = (z[P - 1], z[0]);
    }
    z = sheared::<S, P>(simd, distance, z);
    if BACK {
        (z[0], z[P - 1]) = (z[P - 1], z[0]);
    }
    z
}

/// What a row says to one chain.
#[derive(Clone, Copy)]
pub(super) struct Link<V> {
    /// The gap before the row times the chain's rate, and exp of minus that.
    pub distance: V,
    pub decay: V,
    pub loading: V,
}

impl<V: Copy> Link<V> {
    #[inline(always)]
    pub fn new(&[distance, decay, loading]: &[V; 3]) -> Self {
        Self {
            distance,
            decay,
            loading,
        }
    }
}

/// F B Fᵀ, or with `BACK` Fᵀ B F, for the block between two chains.
#[inline(always)]
pub(super) fn sandwich<S: Arithmetic, const P: usize, const Q: usize, const BACK: bool>(
    simd: S,
    [a, b]: [Link<S::Vector>; 2],
    mut block: [[S::Vector; Q]; P],
) -> [[S::Vector; Q]; P] {
    let decay = simd.mul(a.decay, b.decay);
    for row in &mut block {
        *row = shear::<S, Q, BACK>(simd, b.distance, *row);
    }
    for j in 0..Q {
        let mut column = [decay; P];
        for i in 0..P {
            column[i] = block[i][j];
        }
        column = shear::<S, P, BACK>(simd, a.distance, column);
        for i in 0..P {
            block[i][j] = simd.mul(decay, column[i]);
        }
    }
    block
}
