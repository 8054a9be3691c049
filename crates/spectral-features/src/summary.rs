use faer::{Mat, MatRef};
use num_complex::Complex64;
use spectral_core::checks::{
    check_equal, check_finite, check_matrix_size, check_size, check_tolerance, require,
};
use spectral_core::internal::{mean, ranges};
use spectral_core::linalg::{add_product, product};
use spectral_core::{Error, Points, Result};

use crate::basis::{MAX_WAVES, write_real};
use crate::cells::Cells;
use crate::plane::{Plane, Rows};
use crate::vector::Instructions;
use crate::{FourierBasis, nufft};

mod numbers;
#[cfg(feature = "serde")]
mod stored;

/// Everything that regression in a [`FourierBasis`] needs to know about the data, gathered in one pass.
///
/// Its size does not depend on the number of rows. Rows can be added in batches, and summaries of shards merged.
///
/// ```
/// use spectral_features::{FourierBasis, Summary};
///
/// let basis = FourierBasis::padded(0.0..=10.0, 127)?;
/// let (mut summary, mut shard) = (Summary::new(basis.clone())?, Summary::new(basis)?);
/// summary.add(&[1.0, 2.5], &[0.3, -0.1])?;
/// shard.add(&[7.0], &[0.8])?;
/// summary.merge(&shard)?;
/// assert_eq!(summary.rows(), 3);
/// # Ok::<(), spectral_core::Error>(())
/// ```
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(into = "stored::StoredSummary", try_from = "stored::StoredSummary")
)]
pub struct Summary {
    basis: FourierBasis,
    tolerance: f64,
    instructions: Instructions,
    rows: usize,
    origin: f64,
    log_precision: f64,
    gram: Gram,
    projections: Mat<f64>,
    moments: Mat<f64>,
}

#[derive(Clone, Debug)]
enum Gram {
    /// Σλ exp(iω·(x − center)) on the doubled lattice from its middle on, and each wave's place there.
    Sums {
        doubled: FourierBasis,
        offsets: Vec<usize>,
        sums: Vec<Complex64>,
    },
    Matrix(Mat<f64>),
}

impl Summary {
    /// A summary of no rows.
    ///
    /// # Errors
    /// If the basis is too large.
    pub fn new(basis: FourierBasis) -> Result<Self> {
        let size = basis.size();
        let dim = basis.domain().dim();
        let products = size as f64
            * 2f64.powi(if basis.spacing_and_steps().is_some() {
                dim as i32
            } else {
                0
            });
        check_size(
            "the sums in a summary",
            products,
            MAX_WAVES,
            "use fewer steps",
        )?;
        let gram = match basis.doubled() {
            Some((doubled, offsets)) => Gram::Sums {
                sums: vec![Complex64::ZERO; doubled.size() / 2 + 1],
                doubled,
                offsets,
            },
            None => check_matrix_size(size, size).map(|()| Gram::Matrix(Mat::zeros(size, size)))?,
        };
        let projections = Mat::zeros(size, dim + 2);
        let moments = Mat::zeros(dim + 2, dim + 2);
        let instructions = Instructions::Best;
        Ok(Self {
            basis,
            tolerance: 1e-13,
            instructions,
            rows: 0,
            origin: 0.0,
            log_precision: 0.0,
            gram,
            projections,
            moments,
        })
    }

    /// Sets the error allowed in a sum, relative to the sum of its terms' sizes. The default is 1e-13.
    ///
    /// # Errors
    /// If the tolerance is out of range.
    pub fn with_tolerance(self, tolerance: f64) -> Result<Self> {
        Ok(Self {
            tolerance: check_tolerance(tolerance)?,
            ..self
        })
    }

    /// Limits the vector instructions used.
    pub fn with_instructions(self, instructions: Instructions) -> Self {
        Self {
            instructions,
            ..self
        }
    }

    /// Adds rows of equal precision. On an error the summary is unchanged.
    ///
    /// # Errors
    /// If the rows are not finite, differ in number, or lie outside the domain. Nothing is then
    /// added.
    pub fn add<'a>(&mut self, x: impl Into<Points<'a>>, y: &[f64]) -> Result<()> {
        self.add_rows(x.into(), y, None)
    }

    /// Adds rows with relative precisions λ: a row's noise variance is the model's, divided by its λ.
    ///
    /// # Errors
    /// If a precision is not positive and finite, and as [`add`](Self::add).
    pub fn add_weighted<'a>(
        &mut self,
        x: impl Into<Points<'a>>,
        y: &[f64],
        precisions: &[f64],
    ) -> Result<()> {
        check_equal("precisions, one for each y", y.len(), precisions.len())?;
        check_finite("a precision", precisions, 1)?;
        precisions.iter().try_for_each(|&p| {
            if p > 0.0 {
                Ok(())
            } else {
                require("a precision", p, false, "must be positive")
            }
        })?;
        self.add_rows(x.into(), y, Some(precisions))?;
        self.log_precision += precisions.iter().map(|p| p.ln()).sum::<f64>();
        Ok(())
    }

    fn add_rows(&mut self, x: Points, y: &[f64], precisions: Option<&[f64]>) -> Result<()> {
        check_equal("y values, one for each point", x.len(), y.len())?;
        check_equal("coordinates in a point", self.basis.domain().dim(), x.dim())?;
        let origin = if self.rows == 0 {
            mean(&y[..y.len().min(1024)])
        } else {
            self.origin
        };
        if self.add_plane(Rows {
            x: x.as_slice().as_chunks().0,
            y,
            precisions,
            origin,
        }) {
            return Ok(());
        }
        let cells = match &self.gram {
            Gram::Sums { doubled, .. } if y.len() > 4 * doubled.size() => {
                Cells::new(doubled, self.tolerance, 1 << 16)
            }
            _ => None,
        };
        // The fast pass checks the rows as it reads them; only a bad batch is read again, to name the row.
        let pass = cells
            .as_ref()
            .map(|cells| cells.accumulate(x.as_slice(), y, precisions, origin, self.instructions));
        if !pass.as_ref().is_some_and(|pass| pass.0.is_finite()) {
            self.basis.domain().check(x)?;
            check_finite("y", y, 1)?;
            let squares: f64 = y
                .iter()
                .enumerate()
                .map(|(j, y)| (y - origin).powi(2) * precisions.map_or(1.0, |p| p[j]))
                .sum();
            require(
                "the sum of squares of y",
                squares,
                squares.is_finite(),
                "must be finite",
            )?;
        }
        self.origin = origin;
        self.rows += y.len();
        match cells.zip(pass) {
            Some((cells, (squares, moments))) => self.add_cells(&cells, &moments, squares),
            None => self.add_points(x, y, precisions),
        }
        Ok(())
    }

    fn add_cells(&mut self, cells: &Cells, moments: &[crate::vector::Cell], squares: f64) {
        let domain = self.basis.domain();
        let center = domain.center()[0];
        let half_width = 0.5 * domain.width(0);
        let steps = self.basis.size() / 2;
        let mut xx = 0.0;
        let mut xy = 0.0;
        let [[by_y, _], [plain, by_x]] = cells.sums(moments, 2 * steps, |x, plain, by_y| {
            let x = (x - center) / half_width;
            (xx, xy) = (xx + x * x * plain, xy + x * by_y);
            [[by_y, 0.0], [plain, x * plain]]
        });
        let sums = [by_y, plain, by_x];
        let [y, one, x] = [0, 1, 2].map(|channel| sums[channel][0].re);
        self.moments += faer::mat![[squares, y, xy], [y, one, x], [xy, x, xx]];
        for (column, sums) in sums.iter().enumerate() {
            (0..=steps).for_each(|k| self.projections[(steps + k, column)] += sums[k].re);
            (1..=steps).for_each(|k| self.projections[(steps - k, column)] += sums[k].im);
        }
        if let Gram::Sums { sums: total, .. } = &mut self.gram {
            total
                .iter_mut()
                .zip(&sums[1])
                .for_each(|(total, sum)| *total += sum);
        }
    }

    fn add_points(&mut self, x: Points, y: &[f64], precisions: Option<&[f64]>) {
        let domain = self.basis.domain();
        let origin = self.origin;
        let columns = x.dim() + 2;
        let center = domain.center();
        let precision = |row: usize| precisions.map_or(1.0, |all| all[row]);
        let value = |row: usize, column: usize| match column {
            0 => y[row] - origin,
            1 => 1.0,
            _ => 2.0 * (x.point(row)[column - 2] - center[column - 2]) / domain.width(column - 2),
        };
        for rows in ranges(y.len(), 512) {
            let values = Mat::from_fn(rows.len(), columns, |i, j| value(rows.start + i, j));
            let weighted = Mat::from_fn(rows.len(), columns, |i, j| {
                values[(i, j)] * precision(rows.start + i)
            });
            add_product(
                self.moments.as_mut(),
                1.0,
                values.transpose(),
                weighted.as_ref(),
            );
            if let Gram::Matrix(gram) = &mut self.gram {
                let waves = self.basis.columns(x.slice(rows.clone()));
                let scaled = Mat::from_fn(waves.nrows(), rows.len(), |i, j| {
                    waves[(i, j)] * precision(rows.start + j)
                });
                add_product(gram.as_mut(), 1.0, scaled.as_ref(), waves.transpose());
                add_product(
                    self.projections.as_mut(),
                    1.0,
                    waves.as_ref(),
                    weighted.as_ref(),
                );
            }
        }
        if let Gram::Sums { doubled, .. } = &self.gram {
            self.add_sums(&nufft::sums(
                doubled,
                self.tolerance,
                x,
                columns,
                |row, column| precision(row) * value(row, column),
            ));
        }
    }

    /// Whether the fast path on a plane applies, and has taken the rows.
    fn add_plane(&mut self, rows: Rows) -> bool {
        let Gram::Sums { doubled, .. } = &self.gram else {
            return false;
        };
        let Some((moments, sums)) = Plane::new(doubled, self.tolerance, rows.y.len())
            .and_then(|plane| plane.sums(rows, self.instructions))
        else {
            return false;
        };
        self.origin = rows.origin;
        self.rows += rows.y.len();
        self.moments += MatRef::from_row_major_array(&moments);
        self.add_sums(&sums);
        true
    }

    /// Takes each column's sums over the doubled lattice.
    fn add_sums(&mut self, sums: &[Vec<Complex64>]) {
        if let Gram::Sums {
            doubled,
            offsets,
            sums: total,
        } = &mut self.gram
        {
            let middle = doubled.size() / 2;
            let mut real = vec![0.0; offsets.len()];
            total
                .iter_mut()
                .zip(&sums[1][middle..])
                .for_each(|(total, sum)| *total += sum);
            for (column, sums) in sums.iter().enumerate() {
                let own = |(index, offset): (usize, &usize)| {
                    sums[if 2 * index < offsets.len() {
                        middle - offset
                    } else {
                        middle + offset
                    }]
                };
                write_real(
                    &offsets.iter().enumerate().map(own).collect::<Vec<_>>(),
                    &mut real,
                );
                spectral_core::linalg::add_scaled(
                    self.projections.col_as_slice_mut(column),
                    1.0,
                    &real,
                );
            }
        }
    }

    /// Adds the rows of a summary in the same basis.
    ///
    /// # Errors
    /// If the other summary has another basis.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        if self.basis != other.basis {
            return Err(Error::Unsupported(
                "summaries merge only if their bases are the same",
            ));
        }
        if self.rows == 0 {
            self.origin = other.origin;
        }
        let mut shift = Mat::identity(self.moments.nrows(), self.moments.nrows());
        shift[(1, 0)] = other.origin - self.origin;
        add_product(
            self.projections.as_mut(),
            1.0,
            other.projections.as_ref(),
            shift.as_ref(),
        );
        add_product(
            self.moments.as_mut(),
            1.0,
            shift.transpose(),
            product(other.moments.as_ref(), shift.as_ref()).as_ref(),
        );
        match (&mut self.gram, &other.gram) {
            (Gram::Sums { sums, .. }, Gram::Sums { sums: more, .. }) => {
                sums.iter_mut().zip(more).for_each(|(a, b)| *a += b)
            }
            (Gram::Matrix(gram), Gram::Matrix(more)) => *gram += more,
            _ => {}
        }
        self.rows += other.rows;
        self.log_precision += other.log_precision;
        Ok(())
    }

    /// Its basis.
    pub fn basis(&self) -> &FourierBasis {
        &self.basis
    }

    /// The number of rows read.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// What is subtracted from y to keep precision: the mean of the first rows read.
    pub fn origin(&self) -> f64 {
        self.origin
    }

    /// Σ log λ.
    pub fn log_precision(&self) -> f64 {
        self.log_precision
    }

    /// ΦᵀΛY. The columns of Y are y − origin, 1, and each coordinate mapped from the domain to [−1, 1].
    pub fn projections(&self) -> MatRef<'_, f64> {
        self.projections.as_ref()
    }

    /// YᵀΛY, for the columns of [`projections`](Self::projections).
    pub fn moments(&self) -> MatRef<'_, f64> {
        self.moments.as_ref()
    }

    /// ΦᵀΛy: for each wave of the basis, its sum over the rows times their precision and y.
    pub fn projection(&self) -> Vec<f64> {
        self.projections
            .row_iter()
            .map(|sums| sums[0] + self.origin * sums[1])
            .collect()
    }

    /// ΦᵀΛΦ: for each pair of waves, the sum over the rows of their product times the precision.
    ///
    /// # Errors
    /// If the matrix would be too large.
    pub fn gram(&self) -> Result<Mat<f64>> {
        check_matrix_size(self.basis.size(), self.basis.size())?;
        Ok(self.gram_at(&(0..self.basis.size()).collect::<Vec<_>>()))
    }

    /// The rows and columns of ΦᵀΛΦ at `indices`. On a lattice it is Toeplitz plus Hankel in the sums.
    ///
    /// # Panics
    ///
    /// Like a slice, on an index past the last wave.
    pub fn gram_at(&self, indices: &[usize]) -> Mat<f64> {
        let middle = self.basis.size() / 2;
        Mat::from_fn(indices.len(), indices.len(), |row, column| {
            let j = indices[row];
            let k = indices[column];
            let (offsets, sums) = match &self.gram {
                Gram::Sums { offsets, sums, .. } => (offsets, sums),
                Gram::Matrix(gram) => return gram[(j, k)],
            };
            let sum = sums[offsets[j] + offsets[k]];
            let gap = sums[offsets[j].abs_diff(offsets[k])];
            0.5 * match (j < middle, k < middle) {
                (false, false) => gap.re + sum.re,
                (true, true) => gap.re - sum.re,
                (j_is_sine, _) if (offsets[j] > offsets[k]) == j_is_sine => sum.im + gap.im,
                _ => sum.im - gap.im,
            }
        })
    }
}
