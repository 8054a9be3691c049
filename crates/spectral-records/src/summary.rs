//! All that learning needs of a record, in a size that does not depend on its rows.
//!
//! A record is y = Xβ + Φz + the rest, where the rest has the covariance R = Σ − ΦΦᵀ and Σ is the base's, with its noise.
//! Any solver gives products with Σ⁻¹, and Woodbury's identity those with R⁻¹.

use rayon::prelude::*;
use spectral_core::checks::check_memory;
use spectral_core::linalg::{Cholesky, add_product, product};
use spectral_core::{Mat, MatRef, Result};
use spectral_gp::{Data, Gp};
use spectral_solvers::{
    Column, Inputs, Moments, Noise, Pattern, Purpose, Solution, Solver, System, Targets, solve,
};

use crate::basis::Basis;

/// One solve takes the records of a pattern up to so many columns, as their products grow with the square.
pub(crate) const MOST_COLUMNS: usize = 256;

/// The base on one record's rising points.
pub(crate) struct Setting<'a> {
    pub base: &'a Gp,
    pub x: &'a [f64],
    pub errors: Option<Vec<f64>>,
    pub solver: Solver,
}

impl Setting<'_> {
    /// Each row's noise variance.
    pub fn noise(&self) -> Vec<f64> {
        let known = |row: usize| self.errors.as_ref().map_or(0.0, |own| own[row].min(1e100));
        let sds = self.base.noise_sd_at(self.x).into_iter().enumerate();
        sds.map(|(row, sd)| sd * sd + known(row).powi(2)).collect()
    }

    /// Solves for the columns of some matrices, of which the first has at least one.
    pub fn solve(&self, matrices: &[&Mat<f64>]) -> Result<Box<dyn Solution>> {
        let columns = matrices
            .iter()
            .flat_map(|own| (0..own.ncols()).map(|j| own.col_as_slice(j).to_vec()));
        let mut columns = columns.map(Into::into);
        let first = Targets::new(columns.next().unwrap_or_default(), 0.0);
        let targets = first.with(columns.map(|values| Column::Values {
            values,
            offset: 0.0,
        }));
        let inputs = Inputs::new(self.x.to_vec(), 1)?;
        let noise = Noise::PerRow(self.noise().into());
        let system = System::new(inputs, self.base.prior().clone(), noise, targets)?;
        solve(&self.solver, &system, Purpose::Prediction)
    }
}

/// A factor of I − ΦᵀΣ⁻¹Φ, from that product.
pub(crate) fn remainder(gram: MatRef<f64>) -> Result<Cholesky> {
    Cholesky::new(Mat::<f64>::identity(gram.nrows(), gram.nrows()) - gram)
}

/// One record's products, where Y holds its values and then its covariates.
pub(crate) struct Summary {
    /// Its number.
    pub record: usize,
    /// ΦᵀR⁻¹Y.
    pub projections: Mat<f64>,
    /// YᵀR⁻¹Y.
    pub squares: Mat<f64>,
}

/// Records with the same points.
pub(crate) struct Summaries {
    pub rows: usize,
    /// ΦᵀR⁻¹Φ.
    pub gram: Mat<f64>,
    /// log|R|.
    pub log_det: f64,
    pub records: Vec<Summary>,
}

impl Default for Summaries {
    fn default() -> Self {
        Self {
            rows: 0,
            gram: Mat::new(),
            log_det: 0.0,
            records: Vec::new(),
        }
    }
}

impl Summaries {
    /// Adds the records of these numbers, from the base's products of so many columns for each, and then of the features.
    pub fn add(
        &mut self,
        moments: &Moments,
        width: usize,
        records: impl ExactSizeIterator<Item = usize>,
    ) -> Result<()> {
        let (products, last) = (&moments.quadratic, width * records.len());
        let rest = remainder(products.get(last.., last..))?;
        let inverse = rest.inverse();
        for (index, record) in records.enumerate() {
            let own = index * width..(index + 1) * width;
            let plain = products.get(last.., own.clone());
            let projections = product(inverse.as_ref(), plain);
            let mut squares = products.get(own.clone(), own).to_owned();
            add_product(
                squares.as_mut(),
                1.0,
                plain.transpose(),
                projections.as_ref(),
            );
            self.records.push(Summary {
                record,
                projections,
                squares,
            });
        }
        (self.rows, self.log_det) = (moments.rows, moments.log_det + rest.log_det());
        self.gram = &inverse - Mat::<f64>::identity(inverse.nrows(), inverse.nrows());
        Ok(())
    }

    pub fn new(base: &Gp, basis: &Basis, data: &Data, pattern: &Pattern) -> Result<Self> {
        let x = pattern.inputs.points().as_slice();
        let errors = |all: &[f64]| pattern.records[0].iter().map(|&row| all[row]).collect();
        let setting = Setting {
            base,
            x,
            errors: data.sigma().map(errors),
            solver: pattern.solver(base.kernel()),
        };
        let columns: Vec<&[f64]> = std::iter::once(data.y()).chain(data.covariates()).collect();
        let (features, width) = (basis.at(base.kernel(), x), columns.len());
        let mut all = Self::default();
        for records in pattern.records.chunks(MOST_COLUMNS.div_ceil(width)) {
            let entry = |i: usize, j: usize| columns[j % width][records[j / width][i]];
            let values = Mat::from_fn(x.len(), records.len() * width, entry);
            let solution = setting.solve(&[&values, &features])?;
            let number = |rows: &Vec<usize>| data.records().map_or(0, |all| all[rows[0]]);
            all.add(solution.moments(), width, records.iter().map(number))?;
        }
        Ok(all)
    }

    pub fn of_each(base: &Gp, basis: &Basis, data: &Data, all: &[&Pattern]) -> Result<Vec<Self>> {
        let (size, width) = (basis.size(), 1 + data.covariates().len());
        let records: usize = all.iter().map(|own| own.records.len()).sum();
        check_memory(
            "the records' summaries",
            all.len() * size * size + records * width * (size + width),
            "use fewer covariates or levels",
        )?;
        let each = all.par_iter();
        each.map(|own| Self::new(base, basis, data, own)).collect()
    }
}
