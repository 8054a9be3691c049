//! What is asked of a solver about new points, and how its answers are combined.

use faer::{Mat, MatRef};
use spectral_core::checks::check_equal;
use spectral_core::internal::ranges;
use spectral_core::linalg::{add_product, add_scaled, column_norms, product};
use spectral_core::{Kernel, Points, Result};

use super::system::Targets;

/// The variances of slopes come from square blocks of this size.
const SLOPE_BLOCK: usize = 16;

/// The values, or the slopes, of the process or of one of its parts.
///
/// A solver that works from [`cross`](Self::cross) and [`prior`](Self::prior) need not look at the fields.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Query<'a> {
    /// The points.
    pub x: Points<'a>,
    /// The kernel of the process or of the part.
    pub kernel: &'a dyn Kernel,
    /// Which of the kernel's [`parts`](Kernel::parts) is meant, if not the whole.
    pub part: Option<usize>,
    /// Which slope is meant, if not the value.
    pub slope: Option<Slope>,
    /// Whether the whole covariance is wanted, or only its diagonal.
    pub joint: bool,
}

spectral_core::debug_with!(Query<'_>, |query| { part: query.part, slope: query.slope, joint: query.joint });

/// (f(x + step) − f(x − step)) / (2 step).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slope {
    /// The axis along which x moves.
    pub axis: usize,
    /// How far it moves each way.
    pub step: f64,
}

/// A solver's answer to a [`Query`]. With the query's covariance V with the rows and its prior covariance K:
#[derive(Clone, Debug)]
pub struct Answer {
    /// VᵀΣ⁻¹Y, with a row for each point and a column for each column of Y.
    pub means: Mat<f64>,
    /// K − VᵀΣ⁻¹V, or its diagonal as one column.
    pub covariance: Mat<f64>,
}

impl<'a> Query<'a> {
    /// The marginals of the process's values.
    pub fn values(kernel: &'a dyn Kernel, x: Points<'a>) -> Self {
        Self {
            x,
            kernel,
            part: None,
            slope: None,
            joint: false,
        }
    }

    /// The same question about other points.
    #[must_use]
    pub fn at(self, x: Points<'a>) -> Self {
        Self { x, ..self }
    }

    /// The points, moved by a number of the slope's steps.
    pub fn moved(&self, steps: f64) -> Vec<f64> {
        let mut values = self.x.as_slice().to_vec();
        if let Some(Slope { axis, step }) = self.slope {
            values
                .iter_mut()
                .skip(axis)
                .step_by(self.x.dim())
                .for_each(|x| *x += steps * step);
        }
        values
    }

    /// Applies the query to functions, given as a matrix with a column for each point.
    ///
    /// # Errors
    /// Passes on those of `columns`.
    pub fn apply(&self, columns: impl Fn(Points) -> Result<Mat<f64>>) -> Result<Mat<f64>> {
        let Some(slope) = self.slope else {
            return columns(self.x);
        };
        let at = |steps: f64| columns(Points::whole(&self.moved(steps), self.x.dim()));
        Ok((at(1.0)? - at(-1.0)?) / (2.0 * slope.step))
    }

    /// The covariance with the process at `nodes`, with a column for each point of the query.
    ///
    /// # Errors
    /// If the matrix would be too large.
    pub fn cross(&self, nodes: Points) -> Result<Mat<f64>> {
        self.apply(|x| Ok(self.kernel.matrix(nodes, x)))
    }

    /// A covariance of zero, in the shape that the answer needs.
    pub fn zeros(&self) -> Mat<f64> {
        Mat::zeros(self.x.len(), if self.joint { self.x.len() } else { 1 })
    }

    /// The prior covariance, in the shape that the answer needs.
    ///
    /// # Errors
    /// If the matrix would be too large.
    pub fn prior(&self) -> Result<Mat<f64>> {
        let square = |query: &Query| query.apply(|x| Ok(query.cross(x)?.transpose().to_owned()));
        if self.joint {
            return square(self);
        }
        let mut variances = self.zeros();
        if self.slope.is_none() {
            variances
                .col_as_slice_mut(0)
                .copy_from_slice(&self.kernel.diagonal(self.x));
            return Ok(variances);
        }
        for rows in ranges(self.x.len(), SLOPE_BLOCK) {
            let block = square(&Query {
                x: self.x.slice(rows.clone()),
                ..*self
            })?;
            rows.enumerate()
                .for_each(|(i, row)| variances[(row, 0)] = block[(i, i)]);
        }
        Ok(variances)
    }

    /// Adds `scale` · UᵀU, or its diagonal, to a covariance in that shape.
    pub fn add_gram(&self, covariance: &mut Mat<f64>, scale: f64, u: &Mat<f64>) {
        if self.joint {
            add_product(covariance.as_mut(), scale, u.transpose(), u.as_ref());
        } else {
            add_scaled(covariance.col_as_slice_mut(0), scale, &column_norms(u));
        }
    }
}

/// How the means for the columns of Y make one prediction.
///
/// Each mean is taken less its column's own value, where that is a function of x, and the differences are multiplied
/// by a matrix. The first result, plus an offset, is the mean. The squares of the others add to the variance.
#[derive(Clone, Debug, PartialEq)]
pub struct Combination {
    targets: Targets,
    mix: Mat<f64>,
    offset: f64,
}

impl Combination {
    /// By a square matrix with a row for each column of Y. The offset is that of the first column.
    ///
    /// # Errors
    /// If the matrix has another shape.
    pub fn new(targets: Targets, mix: Mat<f64>) -> Result<Self> {
        for count in [mix.nrows(), mix.ncols()] {
            check_equal(
                "the sides of a combination's matrix",
                targets.columns().len(),
                count,
            )?;
        }
        Ok(Self {
            offset: targets.offset(),
            targets,
            mix,
        })
    }

    /// The matrix.
    pub fn mix(&self) -> &Mat<f64> {
        &self.mix
    }

    /// The offset.
    pub fn offset(&self) -> f64 {
        self.offset
    }

    /// The mean and the added variance at `x`, from the mean for each column there.
    #[inline]
    pub fn at(&self, x: &[f64], means: &[f64]) -> (f64, f64) {
        let columns = self.targets.columns();
        let mixed = |j: usize| -> f64 {
            columns
                .iter()
                .enumerate()
                .map(|(i, column)| (means[i] - column.function(x)) * self.mix[(i, j)])
                .sum()
        };
        (
            self.offset + mixed(0),
            (1..columns.len()).map(|j| mixed(j).powi(2)).sum(),
        )
    }

    /// The columns' own values, with a column for each point.
    pub fn functions(&self, x: Points) -> Mat<f64> {
        let columns = self.targets.columns();
        Mat::from_fn(columns.len(), x.len(), |j, i| {
            columns[j].function(x.point(i))
        })
    }

    /// The results for differences with a row for each point.
    pub fn mixed(&self, differences: MatRef<f64>) -> Mat<f64> {
        product(differences, self.mix.as_ref())
    }
}
