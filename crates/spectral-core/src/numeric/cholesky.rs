//! The Cholesky factor, without generics so that faer's routines are compiled once.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par, Spec};

use super::linalg::threads;
use crate::{Error, Result};

/// From this many rows on, blocks twice as wide as faer's own are several percent quicker.
const WIDE_BLOCK_ROWS: usize = 1500;

/// A square matrix of which only the lower triangle is used.
///
/// A large one's memory is first touched by whichever threads fill it, and its upper half never is.
#[derive(Debug)]
pub struct Lower {
    values: Vec<f64>,
    /// Where the first cache line starts.
    start: usize,
    size: usize,
}

impl Lower {
    /// Of so many rows.
    ///
    /// # Errors
    /// If there is no memory for it.
    pub fn zeros(size: usize) -> Result<Self> {
        let count = size
            .saturating_mul(size.next_multiple_of(8))
            .saturating_add(8);
        // The pages above the diagonal are never touched, and so take no memory.
        let values: Vec<f64> =
            bytemuck::allocation::try_zeroed_vec(count).map_err(|()| Error::OutOfMemory {
                what: "a dense factor",
                bytes: 8.0 * count as f64,
                advice: "use fewer rows or waves, or the iterative or neighbours solver",
            })?;
        Ok(Self {
            start: values.as_ptr().align_offset(64).min(8),
            values,
            size,
        })
    }

    /// A view of it.
    pub fn as_ref(&self) -> MatRef<'_, f64> {
        let n = self.size;
        let stride = self.size.next_multiple_of(8);
        MatRef::from_column_major_slice(&self.values[self.start..][..n * stride], stride, n)
            .subrows(0, n)
    }

    /// A view through which to fill it.
    pub fn as_mut(&mut self) -> MatMut<'_, f64> {
        let n = self.size;
        let stride = self.size.next_multiple_of(8);
        MatMut::from_column_major_slice_mut(&mut self.values[self.start..][..n * stride], stride, n)
            .subrows_mut(0, n)
    }
}

/// A = LLᵀ.
#[derive(Debug)]
pub struct Cholesky(Lower);

impl Cholesky {
    /// Factors a matrix, of which it reads the lower triangle only.
    ///
    /// # Errors
    /// If it is not positive definite.
    pub fn new(a: Mat<f64>) -> Result<Self> {
        let mut lower = Lower::zeros(a.nrows())?;
        lower.as_mut().copy_from_triangular_lower(a);
        Self::of(lower)
    }

    /// The same, in place.
    ///
    /// # Errors
    /// If it is not positive definite.
    pub fn of(mut a: Lower) -> Result<Self> {
        let n = a.size;
        let par = threads(n, n, n);
        let mut params = Spec::<llt::factor::LltParams, f64>::default();
        if n >= WIDE_BLOCK_ROWS {
            params.block_size *= 2;
        }
        let mut buffer = MemBuffer::new(llt::factor::cholesky_in_place_scratch::<f64>(
            n, par, params,
        ));
        let stack = MemStack::new(&mut buffer);
        llt::factor::cholesky_in_place(a.as_mut(), Default::default(), par, stack, params)
            .map_err(|_| Error::NotPositiveDefinite)?;
        let factor = Self(a);
        if factor.log_det().is_finite() {
            Ok(factor)
        } else {
            Err(Error::NotPositiveDefinite)
        }
    }

    /// The rows of A.
    pub fn size(&self) -> usize {
        self.0.size
    }

    /// The lower triangular factor.
    pub fn lower(&self) -> Mat<f64> {
        let factor = self.0.as_ref();
        Mat::from_fn(self.size(), self.size(), |i, j| {
            if i < j { 0.0 } else { factor[(i, j)] }
        })
    }

    /// log|A|.
    pub fn log_det(&self) -> f64 {
        (0..self.size())
            .map(|i| 2.0 * self.0.as_ref()[(i, i)].ln())
            .sum()
    }

    /// The smallest variance of a row, given the rows before it.
    pub fn smallest_pivot(&self) -> f64 {
        (0..self.size())
            .map(|i| self.0.as_ref()[(i, i)].powi(2))
            .fold(f64::INFINITY, f64::min)
    }

    /// L⁻¹b.
    pub fn forward(&self, mut b: Mat<f64>) -> Mat<f64> {
        let par = threads(self.size(), self.size(), b.ncols());
        solve_lower_triangular_in_place(self.0.as_ref(), b.as_mut(), par);
        b
    }

    /// bL⁻ᵀ, which is the same for each row of b.
    pub fn forward_rows(&self, mut b: Mat<f64>) -> Mat<f64> {
        let par = threads(self.size(), self.size(), b.nrows());
        solve_lower_triangular_in_place(self.0.as_ref(), b.as_mut().transpose_mut(), par);
        b
    }

    /// L⁻ᵀb.
    pub fn backward(&self, mut b: Mat<f64>) -> Mat<f64> {
        let par = threads(self.size(), self.size(), b.ncols());
        solve_upper_triangular_in_place(self.0.as_ref().transpose(), b.as_mut(), par);
        b
    }

    /// A⁻¹b.
    pub fn solve(&self, b: MatRef<f64>) -> Mat<f64> {
        self.backward(self.forward(b.to_owned()))
    }

    /// Some rows of A⁻¹, from the diagonal on, on one thread. They need only the trailing part of the factor. As columns,
    /// they would take a tenth longer.
    pub fn inverse_strip(&self, rows: Range<usize>) -> Mat<f64> {
        let trailing = self.0.as_ref().get(rows.start.., rows.start..);
        let mut strip = Mat::identity(rows.len(), trailing.nrows());
        solve_lower_triangular_in_place(trailing, strip.as_mut().transpose_mut(), Par::Seq);
        solve_upper_triangular_in_place(
            trailing.transpose(),
            strip.as_mut().transpose_mut(),
            Par::Seq,
        );
        strip
    }

    /// A⁻¹.
    pub fn inverse(&self) -> Mat<f64> {
        let n = self.size();
        let par = threads(n, n, n);
        let mut out = Mat::zeros(n, n);
        let mut buffer = MemBuffer::new(llt::inverse::inverse_scratch::<f64>(n, par));
        llt::inverse::inverse(
            out.as_mut(),
            self.0.as_ref(),
            par,
            MemStack::new(&mut buffer),
        );
        // Mirrored tile by tile, to stay in the cache.
        for tile in (0..n).step_by(32) {
            for j in tile..n {
                (tile..j.min(tile + 32)).for_each(|i| out[(i, j)] = out[(j, i)]);
            }
        }
        out
    }
}
