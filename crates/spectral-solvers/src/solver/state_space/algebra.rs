//! Vectors and matrices of a size known at compile time, and the banded transition between rows.
//!
//! The loops here and in the filter are written out. An iterator's `for_each` may be compiled apart from its caller, and
//! then loses the vector instructions that were chosen at run time.

pub(super) type Vector<const N: usize> = [f64; N];
pub(super) type Matrix<const N: usize> = [[f64; N]; N];

#[inline(always)]
pub(super) fn dot<const N: usize>(a: &Vector<N>, b: &Vector<N>) -> f64 {
    if N == 2 {
        return a[0] * b[0] + a[1] * b[1];
    }
    spectral_core::linalg::dot(a, b)
}

#[inline(always)]
pub(super) fn add<const N: usize>(target: &mut Vector<N>, scale: f64, source: &Vector<N>) {
    for i in 0..N {
        target[i] += scale * source[i];
    }
}

/// A symmetric matrix times a vector.
#[inline(always)]
pub(super) fn times<const N: usize>(matrix: &Matrix<N>, vector: &Vector<N>) -> Vector<N> {
    let mut out = [0.0; N];
    for i in 0..N {
        // Most loadings are zero.
        if N <= 4 || vector[i] != 0.0 {
            add(&mut out, vector[i], &matrix[i]);
        }
    }
    out
}

/// A matrix with a row of zeros on each side, so that its rows can be read at a small shift.
pub(super) struct Padded<const N: usize>(Vec<Vector<N>>);

impl<const N: usize> Padded<N> {
    pub fn new() -> Self {
        Self(vec![[0.0; N]; N + 2])
    }
}

/// F, by its three diagonals.
#[derive(Clone, Copy)]
pub(super) struct Transition<const N: usize>(pub [Vector<N>; 3]);

impl<const N: usize> Transition<N> {
    #[inline(always)]
    pub fn forward(&self, z: &Vector<N>) -> Vector<N> {
        let mut out = [0.0; N];
        for shift in 0..3 {
            for i in 0..N.saturating_sub(shift) {
                out[i] += self.0[shift][i] * z[i + shift];
            }
        }
        out
    }

    /// Fᵀz.
    #[inline(always)]
    pub fn back(&self, z: &Vector<N>) -> Vector<N> {
        let mut out = [0.0; N];
        for shift in 0..3 {
            for i in shift..N {
                out[i] += self.0[shift][i - shift] * z[i - shift];
            }
        }
        out
    }

    /// FSFᵀ, or FᵀSF, in place: first whole rows combine, and then each row with itself at a shift.
    #[inline(always)]
    pub fn sandwich<const BACK: bool>(&self, s: &mut Matrix<N>, spare: &mut Padded<N>) {
        if N == 2 {
            let apply = |z: [f64; 2]| {
                let [[a, c], [b, _]] = [0, 1].map(|shift| [self.0[shift][0], self.0[shift][1]]);
                if BACK {
                    [a * z[0], b * z[0] + c * z[1]]
                } else {
                    [a * z[0] + b * z[1], c * z[1]]
                }
            };
            let first = apply([s[0][0], s[0][1]]);
            let second = apply([s[0][1], s[1][1]]);
            let top = apply([first[0], second[0]]);
            let bottom = apply([first[1], second[1]]);
            (s[0][0], s[0][1], s[1][0], s[1][1]) = (top[0], top[1], top[1], bottom[1]);
            return;
        }
        // A diagonal ends in zeros, which cancel whatever a shift reads beyond its row.
        let mut weights = self.0;
        if BACK {
            for shift in 1..3 {
                weights[shift] = [0.0; N];
                weights[shift][shift..].copy_from_slice(&self.0[shift][..N - shift]);
            }
        }
        let spare = &mut spare.0[..N + 2];
        for i in 0..N {
            let [near, far] = if BACK {
                [i.saturating_sub(1), i.saturating_sub(2)]
            } else {
                [i + 1, i + 2]
            };
            let own = &s[i];
            let near = &s[near.min(N - 1)];
            let far = &s[far.min(N - 1)];
            let mut row = [0.0; N];
            for j in 0..N {
                row[j] = weights[0][i] * own[j] + weights[1][i] * near[j] + weights[2][i] * far[j];
            }
            spare[i + 1] = row;
        }
        let flat = spare.as_flattened();
        for i in 0..N {
            let start = (i + 1) * N;
            let [near, far] = if BACK {
                [start - 1, start - 2]
            } else {
                [start + 1, start + 2]
            };
            let own = &flat[start..][..N];
            let near = &flat[near..][..N];
            let far = &flat[far..][..N];
            let mut row = [0.0; N];
            for j in 0..N {
                row[j] = weights[0][j] * own[j] + weights[1][j] * near[j] + weights[2][j] * far[j];
            }
            s[i] = row;
        }
    }
}
