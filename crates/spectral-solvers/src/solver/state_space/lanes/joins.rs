//! From stretches that were each filtered alone to the whole series.
//!
//! | symbol | is |
//! |---|---|
//! | m, S | the mean and the explained covariance that the earlier stretches leave |
//! | J | what the stretch's rows say of the state at its start |
//! | Φ | how the mean at its end follows that at its start |
//! | T | (I − JS)⁻¹, which by Woodbury's identity brings the earlier stretches into all that it found |

use faer::Mat;
use spectral_core::linalg::{add_product, add_scaled, product};
use spectral_core::{Error, Result};

use crate::solver::interface::Moments;

/// A symmetric matrix among the states, and a vector of them for each column.
#[derive(Clone)]
pub(super) struct Edge {
    pub matrix: Mat<f64>,
    pub vectors: Mat<f64>,
}

impl Edge {
    pub fn zeros(states: usize, columns: usize) -> Self {
        Self {
            matrix: Mat::zeros(states, states),
            vectors: Mat::zeros(states, columns),
        }
    }
}

/// A stretch that is filtered from the prior. The columns of Y come first, and then one for each state, whose values are
/// zero and whose mean starts as that state's unit vector.
pub(super) struct Alone {
    pub end: Edge,
    pub quadratic: Mat<f64>,
}

/// A stretch among the others.
pub(super) struct Joined {
    /// S and m.
    pub start: Edge,
    /// TJ and the scores of its own rows, at its start.
    own: Edge,
    /// TΦᵀ.
    back: Mat<f64>,
}

/// The inverse and its matrix's log determinant, by Gauss and Jordan's elimination on columns. For a few states faer's LU
/// takes longer than the filter.
fn inverse(mut matrix: Mat<f64>) -> Result<(Mat<f64>, f64)> {
    let size = matrix.nrows();
    let mut swaps = Vec::with_capacity(size);
    let (mut log_det, mut sign) = (0.0, 1.0);
    let mut own = vec![0.0; size];
    for step in 0..size {
        let best =
            step + spectral_core::internal::arg_max((step..size).map(|j| matrix[(step, j)].abs()));
        if best != step {
            faer::perm::swap_cols_idx(matrix.as_mut(), step, best);
            sign = -sign;
        }
        swaps.push(best);
        let pivot = std::mem::replace(&mut matrix[(step, step)], 1.0);
        (log_det, sign) = (log_det + pivot.abs().ln(), sign * pivot.signum());
        own.iter_mut()
            .zip(matrix.col_as_slice(step))
            .for_each(|(own, entry)| *own = entry / pivot);
        for j in 0..size {
            let column = matrix.col_as_slice_mut(j);
            let factor = std::mem::take(&mut column[step]);
            add_scaled(column, -factor, &own);
        }
        matrix.col_as_slice_mut(step).copy_from_slice(&own);
    }
    for (step, &best) in swaps.iter().enumerate().rev() {
        faer::perm::swap_rows_idx(matrix.as_mut(), step, best);
    }
    match sign > 0.0 && log_det.is_finite() {
        true => Ok((matrix, log_det)),
        false => Err(Error::NotPositiveDefinite),
    }
}

fn symmetric(mut matrix: Mat<f64>) -> Mat<f64> {
    for j in 0..matrix.ncols() {
        for i in 0..j {
            let mean = 0.5 * (matrix[(i, j)] + matrix[(j, i)]);
            (matrix[(i, j)], matrix[(j, i)]) = (mean, mean);
        }
    }
    matrix
}

/// Joins each stretch after the first to those before it, and adds all their sums to the moments.
pub(super) fn join(stretches: &[Alone], moments: &mut Moments) -> Result<Vec<Joined>> {
    let (states, columns) = (stretches[0].end.matrix.nrows(), moments.quadratic.ncols());
    let of_y = |own: &Alone| Edge {
        matrix: own.end.matrix.clone(),
        vectors: own.end.vectors.subcols(0, columns).to_owned(),
    };
    for own in stretches {
        moments.quadratic += own.quadratic.submatrix(0, 0, columns, columns);
    }
    let (mut all, mut past) = (Vec::new(), of_y(&stretches[0]));
    for stretch in &stretches[1..] {
        let information = stretch
            .quadratic
            .submatrix(columns, columns, states, states);
        let mixed = stretch.quadratic.submatrix(columns, 0, states, columns);
        let follows = stretch.end.vectors.subcols(columns, states);
        let (explained, means) = (past.matrix.as_ref(), past.vectors.as_ref());

        let mut kept = Mat::identity(states, states);
        add_product(kept.as_mut(), -1.0, information, explained);
        let (inverse, log_det) = inverse(kept)?;
        let mut errors = mixed.to_owned();
        add_product(errors.as_mut(), 1.0, information, means);
        let mut scores = Mat::zeros(states, columns);
        add_product(scores.as_mut(), -1.0, inverse.as_ref(), errors.as_ref());
        let mut shifted = means.to_owned();
        add_product(shifted.as_mut(), -1.0, explained, scores.as_ref());
        moments.log_det += log_det;
        add_product(moments.quadratic.as_mut(), 1.0, means.transpose(), mixed);
        add_product(
            moments.quadratic.as_mut(),
            1.0,
            errors.transpose(),
            shifted.as_ref(),
        );

        let back = product(inverse.as_ref(), follows.transpose());
        let mut end = of_y(stretch);
        add_product(end.vectors.as_mut(), 1.0, follows, shifted.as_ref());
        add_product(
            end.matrix.as_mut(),
            1.0,
            product(follows, explained).as_ref(),
            back.as_ref(),
        );
        end.matrix = symmetric(end.matrix);
        let own = Edge {
            matrix: product(inverse.as_ref(), information),
            vectors: scores,
        };
        all.push(Joined {
            start: std::mem::replace(&mut past, end),
            own,
            back,
        });
    }
    moments.quadratic = symmetric(std::mem::replace(&mut moments.quadratic, Mat::new()));
    Ok(all)
}

/// N and r at the end of each stretch but the last.
pub(super) fn futures(all: &[Joined]) -> Vec<Edge> {
    let mut ends: Vec<Edge> = Vec::new();
    for Joined { own, back, .. } in all.iter().rev() {
        let mut edge = own.clone();
        if let Some(later) = ends.last() {
            add_product(
                edge.vectors.as_mut(),
                1.0,
                back.as_ref(),
                later.vectors.as_ref(),
            );
            add_product(
                edge.matrix.as_mut(),
                1.0,
                product(back.as_ref(), later.matrix.as_ref()).as_ref(),
                back.transpose(),
            );
        }
        ends.push(Edge {
            matrix: symmetric(edge.matrix),
            ..edge
        });
    }
    ends.reverse();
    ends
}
