//! Rows that each hold a value of one output.

use spectral_core::checks::{check_equal, check_rows, check_size};
use spectral_core::internal::quantile;
use spectral_core::{Points, Result};
use spectral_gp::Data;

/// The most outputs or stations in one model.
pub const MAX_OUTPUTS: usize = 5000;

/// Checks a number of outputs or stations.
///
/// # Errors
/// If it is above [`MAX_OUTPUTS`].
pub fn check_outputs(count: usize) -> Result<()> {
    check_size(
        "the outputs",
        count as f64,
        MAX_OUTPUTS,
        "fit them in groups, or as records",
    )
}

/// Rows that each hold a value of one output. Outputs need not share their points.
///
/// Each coordinate should span about −1 to 1, and each output should have about zero mean and unit spread.
#[derive(Clone, Debug, PartialEq)]
pub struct Cells {
    pub(crate) data: Data,
    pub(crate) outputs: Vec<usize>,
    pub(crate) count: usize,
}

impl Cells {
    /// From the index of each row's output, among `count` of them.
    ///
    /// # Errors
    /// Unless each row has one below that, and there are at most [`MAX_OUTPUTS`].
    pub fn new(data: Data, outputs: Vec<usize>, count: usize) -> Result<Self> {
        check_outputs(count)?;
        check_equal("outputs, one for each row", data.rows(), outputs.len())?;
        let indices = outputs.iter().map(|&own| own as f64);
        check_rows(
            "an output",
            indices,
            |own| own < count as f64,
            "must be below their number",
        )?;
        Ok(Self {
            data,
            outputs,
            count,
        })
    }

    /// The rows.
    pub fn data(&self) -> &Data {
        &self.data
    }

    /// Each one's output.
    pub fn outputs(&self) -> &[usize] {
        &self.outputs
    }

    /// Some of the rows.
    ///
    /// # Errors
    /// If there are none, or one is out of range.
    pub fn select(&self, rows: &[usize]) -> Result<Self> {
        Ok(Self {
            data: self.data.select(rows)?,
            outputs: rows.iter().map(|&row| self.outputs[row]).collect(),
            count: self.count,
        })
    }

    pub(crate) fn by_output(&self) -> Vec<Vec<usize>> {
        let mut all = vec![Vec::new(); self.count];
        (0..self.outputs.len()).for_each(|row| all[self.outputs[row]].push(row));
        all
    }

    /// The usual distance between neighbouring rows of one output.
    pub(crate) fn spacing(&self) -> f64 {
        let (x, each) = (self.data.x(), self.by_output());
        if x.dim() > 1 {
            let most = each.iter().map(Vec::len).max().unwrap_or(1);
            return 0.5 / (most as f64).powf(1.0 / x.dim() as f64);
        }
        let mut gaps = Vec::new();
        for rows in each {
            let mut own = x.select(&rows);
            own.sort_unstable_by(f64::total_cmp);
            gaps.extend(
                own.windows(2)
                    .map(|pair| pair[1] - pair[0])
                    .filter(|&gap| gap > 0.0),
            );
        }
        quantile(gaps, 0.5).min(1.0)
    }
}

/// Points of some outputs, with their covariates. On a line they rise, and each has its output's delay taken off.
#[derive(Clone, Debug)]
pub(crate) struct Sites {
    pub x: Vec<f64>,
    pub dim: usize,
    /// Each one's place among the outputs of a block. Any new places follow those.
    pub outputs: Vec<usize>,
    pub covariates: Vec<Vec<f64>>,
    /// Where each came from.
    pub rows: Vec<usize>,
}

impl Sites {
    /// From some rows of points and covariates. `place` gives a row's place in the block and its delay.
    pub fn new(
        x: Points,
        covariates: &[&[f64]],
        mut rows: Vec<usize>,
        place: impl Fn(usize) -> (usize, f64),
    ) -> Self {
        let first = |row: usize| x.point(row)[0] - place(row).1;
        rows.sort_by(|&a, &b| first(a).total_cmp(&first(b)));
        let pick = |own: &&[f64]| rows.iter().map(|&row| own[row]).collect();
        Self {
            x: match x.dim() {
                1 => rows.iter().map(|&row| first(row)).collect(),
                _ => x.select(&rows),
            },
            dim: x.dim(),
            outputs: rows.iter().map(|&row| place(row).0).collect(),
            covariates: covariates.iter().map(pick).collect(),
            rows,
        }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn points(&self) -> Points<'_> {
        Points::whole(&self.x, self.dim)
    }
}
