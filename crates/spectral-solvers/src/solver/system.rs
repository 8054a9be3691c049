//! The linear system ΣX = Y that a solver is given.

use std::ops::{Deref, Range};
use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::checks::{check_equal, require};
use spectral_core::{Domain, Points, Result};
use spectral_features::Summary;

use crate::prior::Prior;

/// Numbers whose memory is shared by their clones and slices.
#[derive(Clone, Debug, Default)]
pub struct Values {
    all: Arc<Vec<f64>>,
    range: Range<usize>,
}

impl From<Vec<f64>> for Values {
    fn from(values: Vec<f64>) -> Self {
        Self {
            range: 0..values.len(),
            all: Arc::new(values),
        }
    }
}

impl Deref for Values {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.all[self.range.clone()]
    }
}

/// Clones compare equal at once, so a plan can tell cheaply that it has seen them before.
impl PartialEq for Values {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq::<[f64]>(&**self, &**other) || **self == **other
    }
}

impl Values {
    /// A run of them.
    ///
    /// # Panics
    ///
    /// Like a slice, on a range past the end.
    pub fn slice(&self, range: Range<usize>) -> Self {
        let start = self.range.start + range.start;
        Self {
            all: self.all.clone(),
            range: start..start + self[range].len(),
        }
    }

    /// The chosen ones.
    ///
    /// # Panics
    ///
    /// Like a slice, on a row past the end.
    #[must_use]
    pub fn select(&self, rows: &[usize]) -> Self {
        Points::from(&**self).select(rows).into()
    }
}

/// The points of the rows. Clones share their memory.
#[derive(Clone, Debug, PartialEq)]
pub struct Inputs {
    values: Values,
    domain: Domain,
}

impl Inputs {
    /// At least one finite point of `dim` coordinates, one after another.
    ///
    /// # Errors
    /// If there are no points, a value is not finite, or `dim` does not divide their number.
    pub fn new(values: Vec<f64>, dim: usize) -> Result<Self> {
        let domain = Domain::around(Points::new(&values, dim)?)?;
        Ok(Self {
            values: values.into(),
            domain,
        })
    }

    /// The inputs of rows that are known only by a summary.
    pub fn summarised(domain: Domain) -> Self {
        Self {
            values: Values::default(),
            domain,
        }
    }

    /// The points.
    #[inline]
    pub fn points(&self) -> Points<'_> {
        Points::whole(&self.values, self.domain.dim())
    }

    /// The number of points.
    pub fn rows(&self) -> usize {
        self.points().len()
    }

    /// The smallest box that holds them.
    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    /// The chosen points.
    ///
    /// # Errors
    /// If there are none.
    ///
    /// # Panics
    ///
    /// Like a slice, on a row past the end.
    pub fn select(&self, rows: &[usize]) -> Result<Self> {
        Self::new(self.points().select(rows), self.domain.dim())
    }

    /// The rows' indices, by rising point. Equal points keep their order.
    pub fn order(&self) -> Vec<usize> {
        let x = self.points();
        let mut order: Vec<usize> = (0..x.len()).collect();
        order.par_sort_by(|&a, &b| {
            x.point(a)
                .partial_cmp(x.point(b))
                .unwrap_or(std::cmp::Ordering::Equal)
        });
        order
    }
}

/// The noise variance of each row.
#[derive(Clone, Debug, PartialEq)]
pub enum Noise {
    /// The same for all.
    Even(f64),
    /// One for each.
    PerRow(Values),
}

impl Noise {
    /// The variance of one row.
    ///
    /// # Panics
    ///
    /// Like a slice, on a row past the end.
    #[inline]
    pub fn at(&self, row: usize) -> f64 {
        match self {
            Self::Even(variance) => *variance,
            Self::PerRow(variances) => variances[row],
        }
    }

    pub(crate) fn variances(&self, rows: Range<usize>) -> Vec<f64> {
        match self {
            Self::Even(variance) => vec![*variance; rows.len()],
            Self::PerRow(variances) => variances[rows].to_vec(),
        }
    }
}

/// A column of Y. Those that are functions of x take no memory, and a summary already holds their sums.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Column {
    /// Any values, less an offset.
    Values {
        /// One for each row.
        values: Values,
        /// What is subtracted from each.
        offset: f64,
    },
    /// 1 in every row.
    Ones,
    /// (a coordinate − `center`) / `scale`.
    Coordinate {
        /// The coordinate's axis.
        axis: usize,
        /// Where the column is zero.
        center: f64,
        /// The distance over which it rises by 1.
        scale: f64,
    },
}

impl Column {
    /// Its value at any point if it is a function of x, and otherwise zero.
    #[inline]
    pub(crate) fn function(&self, x: &[f64]) -> f64 {
        match *self {
            Self::Values { .. } => 0.0,
            Self::Ones => 1.0,
            Self::Coordinate {
                axis,
                center,
                scale,
            } => (x[axis] - center) / scale,
        }
    }
}

/// The columns Y. The first is always one of [values](Column::Values).
#[derive(Clone, Debug, PartialEq)]
pub struct Targets(Vec<Column>);

impl Targets {
    /// One column: the values less an offset.
    pub fn new(values: Values, offset: f64) -> Self {
        Self(vec![Column::Values { values, offset }])
    }

    /// With more columns after these.
    #[must_use]
    pub fn with(mut self, more: impl IntoIterator<Item = Column>) -> Self {
        self.0.extend(more);
        self
    }

    /// With another first column.
    #[must_use]
    pub fn with_first(mut self, values: Values, offset: f64) -> Self {
        self.0[0] = Column::Values { values, offset };
        self
    }

    /// What is subtracted from the first column's values.
    pub fn offset(&self) -> f64 {
        match self.0[0] {
            Column::Values { offset, .. } => offset,
            _ => 0.0,
        }
    }

    /// The chosen rows.
    ///
    /// # Panics
    ///
    /// Like a slice, on a row past the end.
    #[must_use]
    pub fn select(&self, rows: &[usize]) -> Self {
        self.map_values(|values| values.select(rows))
    }

    /// The columns.
    pub fn columns(&self) -> &[Column] {
        &self.0
    }

    /// Some rows of Y, where `x` holds the points of all.
    ///
    /// # Panics
    ///
    /// Like a slice, on a range past the end.
    pub fn matrix(&self, x: Points, rows: Range<usize>) -> Mat<f64> {
        let mut matrix = Mat::zeros(rows.len(), self.0.len());
        for (j, column) in self.0.iter().enumerate() {
            let out = matrix.col_as_slice_mut(j).iter_mut();
            match column {
                Column::Values { values, offset } => {
                    out.zip(&values[rows.clone()])
                        .for_each(|(out, value)| *out = value - offset);
                }
                _ => out
                    .zip(x.slice(rows.clone()).iter())
                    .for_each(|(out, x)| *out = column.function(x)),
            }
        }
        matrix
    }

    /// The matrix that takes the [columns of a summary](Summary::projections) to these, where the summary was made
    /// from the values of column `summarised`. Any other column of values is left as zero.
    pub fn conversion(&self, summary: &Summary, summarised: usize) -> Mat<f64> {
        let domain = summary.basis().domain();
        let mut map = Mat::zeros(domain.dim() + 2, self.0.len());
        for (j, column) in self.0.iter().enumerate() {
            match *column {
                Column::Values { offset, .. } if j == summarised => {
                    map[(0, j)] = 1.0;
                    map[(1, j)] = summary.origin() - offset;
                }
                Column::Values { .. } => {}
                Column::Ones => map[(1, j)] = 1.0,
                Column::Coordinate { axis, scale, .. } => {
                    map[(1, j)] = column.function(&domain.center());
                    map[(2 + axis, j)] = 0.5 * domain.width(axis) / scale;
                }
            }
        }
        map
    }

    /// The same columns, with other rows of their values.
    fn map_values(&self, change: impl Fn(&Values) -> Values) -> Self {
        let column = |column: &Column| match column {
            Column::Values { values, offset } => Column::Values {
                values: change(values),
                offset: *offset,
            },
            function => function.clone(),
        };
        Self(self.0.iter().map(column).collect())
    }
}

/// Σ = K + diag(noise), and the columns Y to solve for. Clones share their memory.
#[derive(Clone)]
#[non_exhaustive]
pub struct System {
    /// The points that the plan was made for, or those that it [asked for](super::Plan::rows).
    pub inputs: Inputs,
    /// The source of K.
    pub prior: Arc<dyn Prior>,
    /// The noise.
    pub noise: Noise,
    /// Y.
    pub targets: Targets,
}

impl System {
    /// A system from its parts.
    ///
    /// # Errors
    /// If they disagree in their number of rows or of axes.
    pub fn new(
        inputs: Inputs,
        prior: Arc<dyn Prior>,
        noise: Noise,
        targets: Targets,
    ) -> Result<Self> {
        let rows = inputs.rows();
        let dim = inputs.domain().dim();
        check_equal(
            "coordinates in a point",
            prior.kernel().input_dim().unwrap_or(dim),
            dim,
        )?;
        if let Noise::PerRow(variances) = &noise {
            check_equal("noise variances, one for each row", rows, variances.len())?;
        }
        for column in targets.columns() {
            match *column {
                Column::Values { ref values, .. } => {
                    check_equal("values, one for each row", rows, values.len())?
                }
                Column::Coordinate { axis, .. } => require(
                    "the axis",
                    axis as f64,
                    axis < dim,
                    "must be below the dimension",
                )?,
                Column::Ones => {}
            }
        }
        Ok(Self {
            inputs,
            prior,
            noise,
            targets,
        })
    }

    pub(crate) fn select(&self, rows: &[usize]) -> Result<Self> {
        let noise = match &self.noise {
            Noise::PerRow(variances) => Noise::PerRow(variances.select(rows)),
            even => even.clone(),
        };
        Self::new(
            self.inputs.select(rows)?,
            self.prior.clone(),
            noise,
            self.targets.select(rows),
        )
    }

    /// The points.
    #[inline]
    pub fn x(&self) -> Points<'_> {
        self.inputs.points()
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.inputs.rows()
    }

    /// Some rows of Y.
    ///
    /// # Panics
    ///
    /// Like a slice, on a range past the end.
    pub fn targets_at(&self, rows: Range<usize>) -> Mat<f64> {
        self.targets.matrix(self.x(), rows)
    }

    /// The system of the rows from `start` on, whose points are `inputs`.
    pub(crate) fn part(&self, start: usize, inputs: Inputs) -> Self {
        let rows = start..start + inputs.rows();
        let noise = match &self.noise {
            Noise::PerRow(variances) => Noise::PerRow(variances.slice(rows.clone())),
            even => even.clone(),
        };
        let targets = self.targets.map_values(|values| values.slice(rows.clone()));
        Self {
            inputs,
            prior: self.prior.clone(),
            noise,
            targets,
        }
    }
}

spectral_core::debug_with!(System, |system| { rows: system.rows(), columns: system.targets.columns().len() });
