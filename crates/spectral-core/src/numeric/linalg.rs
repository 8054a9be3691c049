//! Dense algebra without generics, so that faer's routines are compiled once.
//!
//! Each call names its parallelism. faer's methods and operators read a global setting instead, and panic if the program
//! that uses us has disabled it.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use num_complex::Complex64;

use super::arrays::{arg_max, max_abs};
use crate::{Error, Result};

/// Below this many multiplications, starting threads costs more than it saves.
const PARALLEL_WORK: f64 = 1.5e8;

pub(super) fn threads(a: usize, b: usize, c: usize) -> Par {
    if a as f64 * b as f64 * c as f64 > PARALLEL_WORK {
        Par::rayon(0)
    } else {
        Par::Seq
    }
}

/// Values as a matrix of one column.
pub fn column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

/// The entries, column by column.
pub fn entries(a: MatRef<f64>) -> impl Iterator<Item = f64> {
    (0..a.ncols()).flat_map(move |j| (0..a.nrows()).map(move |i| a[(i, j)]))
}

/// The largest difference between like entries, or NaN if any is NaN.
pub fn max_difference(a: MatRef<f64>, b: MatRef<f64>) -> f64 {
    max_abs(entries(a).zip(entries(b)).map(|(a, b)| a - b))
}

/// The sum of the products of like entries, in two matrices of one shape.
pub fn inner_product(a: MatRef<f64>, b: MatRef<f64>) -> f64 {
    let mut sum = 0.0;
    for (a, b) in a.col_iter().zip(b.col_iter()) {
        sum += match a.try_as_col_major().zip(b.try_as_col_major()) {
            Some((a, b)) if a.nrows() == b.nrows() => dot(a.as_slice(), b.as_slice()),
            _ => a.iter().zip(b.iter()).map(|(a, b)| a * b).sum(),
        };
    }
    sum
}

/// The sum of `a` times the first entries of `b`. It takes eight partial sums, which stay in vector registers.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (b, b_rest) = b[..a.len()].as_chunks::<8>();
    let (a, a_rest) = a.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    for (lane, (a, b)) in a_rest.iter().zip(b_rest).enumerate() {
        sums[lane] += a * b;
    }
    ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]))
}

/// Adds `scale` · `source` to `target`, as far as both go.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], scale: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += scale * source;
    }
}

/// ab.
pub fn product(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut out = Mat::zeros(a.nrows(), b.ncols());
    matmul(
        out.as_mut(),
        Accum::Replace,
        a,
        b,
        1.0,
        threads(a.nrows(), a.ncols(), b.ncols()),
    );
    out
}

/// Adds `scale` · ab to `out`.
pub fn add_product(out: MatMut<f64>, scale: f64, a: MatRef<f64>, b: MatRef<f64>) {
    matmul(
        out,
        Accum::Add,
        a,
        b,
        scale,
        threads(a.nrows(), a.ncols(), b.ncols()),
    );
}

/// a bᴴ.
pub fn complex_outer(a: MatRef<Complex64>, b: MatRef<Complex64>) -> Mat<Complex64> {
    let mut out = Mat::zeros(a.nrows(), b.nrows());
    let par = threads(a.nrows(), a.ncols(), b.nrows());
    matmul(
        out.as_mut(),
        Accum::Replace,
        a,
        b.adjoint(),
        Complex64::ONE,
        par,
    );
    out
}

/// The squared length of each column.
pub fn column_norms(a: &Mat<f64>) -> Vec<f64> {
    (0..a.ncols())
        .map(|j| dot(a.col_as_slice(j), a.col_as_slice(j)))
        .collect()
}

/// A symmetric matrix's eigenvalues and eigenvectors.
#[derive(Clone, Debug)]
pub struct Eigen {
    /// In rising order.
    pub values: Vec<f64>,
    /// A column for each.
    pub vectors: Mat<f64>,
}

/// A factor C of a positive semi-definite matrix A, with A ≈ CCᴴ.
#[derive(Clone, Debug)]
pub struct LowRank<T> {
    /// C.
    pub factor: Mat<T>,
    /// The largest entry of A − CCᴴ, relative to A's largest variance. It is clearly above the tolerance only if A is
    /// indefinite.
    pub defect: f64,
}

/// Decomposes a symmetric matrix.
///
/// # Errors
/// If an entry is not finite.
pub fn eigen(a: MatRef<f64>) -> Result<Eigen> {
    if a.nrows() == 0 {
        return Ok(Eigen {
            values: Vec::new(),
            vectors: Mat::new(),
        });
    }
    if !entries(a).all(f64::is_finite) {
        return Err(Error::NotPositiveDefinite);
    }
    let n = a.nrows();
    let par = threads(n, n, n);
    let mut values = Diag::zeros(n);
    let mut vectors = Mat::zeros(n, n);
    let scratch =
        self_adjoint_evd_scratch::<f64>(n, ComputeEigenvectors::Yes, par, Default::default());
    self_adjoint_evd(
        a,
        values.as_mut(),
        Some(vectors.as_mut()),
        par,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    )
    .map_err(|_| Error::NotPositiveDefinite)?;
    Ok(Eigen {
        values: values.column_vector().iter().copied().collect(),
        vectors,
    })
}

/// A factor with as few columns as `tolerance` allows, relative to the largest diagonal entry.
pub fn pivoted_cholesky(mut a: Mat<f64>, tolerance: f64) -> LowRank<f64> {
    const PANEL: usize = 48;
    let n = a.nrows();
    let mut left: Vec<f64> = (0..n).map(|i| a[(i, i)]).collect();
    let scale = max_abs(left.iter().copied()).max(f64::MIN_POSITIVE);
    let mut factor: Vec<f64> = Vec::new();
    let mut full = true;
    while full {
        let start = factor.len();
        for _ in 0..PANEL {
            let pivot = arg_max(left.iter().copied());
            full = n > 0 && left[pivot] > tolerance * scale;
            if !full {
                break;
            }
            let mut next = a.col_as_slice(pivot).to_vec();
            factor[start..]
                .chunks(n)
                .for_each(|earlier| add_scaled(&mut next, -earlier[pivot], earlier));
            let root = left[pivot].sqrt();
            for (value, left) in next.iter_mut().zip(&mut left) {
                *value /= root;
                *left -= *value * *value;
            }
            left[pivot] = 0.0;
            factor.extend(next);
        }
        let panel =
            MatRef::from_column_major_slice(&factor[start..], n, (factor.len() - start) / n.max(1));
        add_product(a.as_mut(), -1.0, panel, panel.transpose());
    }
    let rest = max_abs((0..n).map(|j| max_abs(a.col_as_slice(j).iter().copied()))) / scale;
    LowRank {
        factor: MatRef::from_column_major_slice(&factor, n, factor.len() / n.max(1)).to_owned(),
        defect: rest,
    }
}

/// Applies `matrices[a]` along axis `a` of a tensor whose last axis changes fastest.
pub fn kronecker_apply(matrices: &[MatRef<f64>], values: &[f64]) -> Vec<f64> {
    let mut values = values.to_vec();
    for matrix in matrices {
        // The slowest axis is contracted and becomes the fastest, so a full round restores the order.
        let rest = values.len() / matrix.ncols().max(1);
        let mut next = vec![0.0; rest * matrix.nrows()];
        let out = MatMut::from_column_major_slice_mut(&mut next, matrix.nrows(), rest);
        add_product(
            out,
            1.0,
            *matrix,
            MatRef::from_row_major_slice(&values, matrix.ncols(), rest),
        );
        values = next;
    }
    values
}

/// As [`pivoted_cholesky`], for a Hermitian matrix.
pub fn complex_pivoted_cholesky(mut a: Mat<Complex64>, tolerance: f64) -> LowRank<Complex64> {
    let n = a.nrows();
    let largest =
        |a: &Mat<Complex64>| max_abs((0..n).flat_map(|j| a.col_as_slice(j)).map(|v| v.norm()));
    let scale = largest(&a).max(f64::MIN_POSITIVE);
    let mut factor = Vec::new();
    for _ in 0..n {
        let pivot = arg_max((0..n).map(|i| a[(i, i)].re));
        if a[(pivot, pivot)].re <= tolerance * scale {
            break;
        }
        let next: Vec<Complex64> = a
            .col_as_slice(pivot)
            .iter()
            .map(|v| v / a[(pivot, pivot)].re.sqrt())
            .collect();
        for (j, other) in next.iter().enumerate() {
            a.col_as_slice_mut(j)
                .iter_mut()
                .zip(&next)
                .for_each(|(a, v)| *a -= v * other.conj());
        }
        factor.extend(next);
    }
    LowRank {
        factor: MatRef::from_column_major_slice(&factor, n, factor.len() / n.max(1)).to_owned(),
        defect: largest(&a) / scale,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_dot_product_takes_every_entry() {
        for count in 0..40 {
            let values: Vec<f64> = (1..=count).map(f64::from).collect();
            let squares = count * (count + 1) * (2 * count + 1) / 6;
            assert_eq!(super::dot(&values, &values), f64::from(squares));
        }
    }
}
