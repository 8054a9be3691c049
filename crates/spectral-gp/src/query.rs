use faer::Mat;
use spectral_core::internal::{add_product, column_norms, points, ranges};
use spectral_core::{Kernel, Points, Result};

/// What is asked of a solver: the values, or the slopes, of the process or one of its parts.
#[derive(Clone, Copy)]
pub(crate) struct Query<'a> {
    pub x: Points<'a>,
    /// The kernel of the process or of the part.
    pub kernel: &'a dyn Kernel,
    pub part: Option<usize>,
    /// An axis and a step h, to ask for (f(x + h) − f(x − h)) / 2h.
    pub slope: Option<(usize, f64)>,
    /// Whether the whole covariance is wanted, or only its diagonal.
    pub joint: bool,
}

/// A solver's answer, before the trend is folded in.
pub(crate) struct Answer {
    /// A row for each query, and a column for each column of Y.
    pub means: Mat<f64>,
    /// Square, or one column of variances.
    pub covariance: Mat<f64>,
}

impl<'a> Query<'a> {
    pub fn values(kernel: &'a dyn Kernel, x: Points<'a>) -> Self {
        Self { x, kernel, part: None, slope: None, joint: false }
    }

    /// The points moved by `sign` steps.
    pub fn moved(&self, sign: f64) -> Vec<f64> {
        let mut values = self.x.as_slice().to_vec();
        if let Some((axis, step)) = self.slope {
            values.iter_mut().skip(axis).step_by(self.x.dim()).for_each(|x| *x += sign * step);
        }
        values
    }

    /// Applies the query to a function that gives a column for each point.
    pub fn apply(&self, columns: impl Fn(Points) -> Result<Mat<f64>>) -> Result<Mat<f64>> {
        let Some((_, step)) = self.slope else { return columns(self.x) };
        let at = |sign: f64| columns(points(&self.moved(sign), self.x.dim()));
        Ok((at(1.0)? - at(-1.0)?) / (2.0 * step))
    }

    /// The covariance with the process at `nodes`, with a column for each query.
    pub fn cross(&self, nodes: Points) -> Result<Mat<f64>> {
        self.apply(|x| Ok(self.kernel.matrix(nodes, x)))
    }

    pub fn zeros(&self) -> Mat<f64> {
        Mat::zeros(self.x.len(), if self.joint { self.x.len() } else { 1 })
    }

    /// The prior covariance.
    pub fn prior(&self) -> Result<Mat<f64>> {
        let square = |query: &Query| query.apply(|x| Ok(query.cross(x)?.transpose().to_owned()));
        if self.joint {
            return square(self);
        }
        let mut variances = self.zeros();
        if self.slope.is_none() {
            variances.col_as_slice_mut(0).copy_from_slice(&self.kernel.diagonal(self.x));
            return Ok(variances);
        }
        for rows in ranges(self.x.len(), 16) {
            let block = square(&Query { x: self.x.slice(rows.clone()), ..*self })?;
            rows.enumerate().for_each(|(i, row)| variances[(row, 0)] = block[(i, i)]);
        }
        Ok(variances)
    }

    /// Adds `scale` · UᵀU, or its diagonal.
    pub fn add_gram(&self, covariance: &mut Mat<f64>, scale: f64, u: &Mat<f64>) {
        if self.joint {
            add_product(covariance.as_mut(), scale, u.transpose(), u.as_ref());
        } else {
            spectral_core::internal::add_scaled(covariance.col_as_slice_mut(0), scale, &column_norms(u));
        }
    }
}
