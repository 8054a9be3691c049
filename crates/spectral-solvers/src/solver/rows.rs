//! The posterior at a system's own rows, by the quickest way that its solution offers.

use faer::Mat;
use spectral_core::Result;
use spectral_core::checks::invalid;
use spectral_core::internal::ranges;

use super::interface::Solution;
use super::query::{Answer, Query};
use super::system::System;

/// The means for each column of Y and the variances, at a solved system's own rows.
///
/// # Errors
/// If the result would be too large, or the solver gives one of the wrong shape.
pub fn at_rows(solution: &dyn Solution, system: &System) -> Result<Answer> {
    let rows = system.rows();
    let columns = system.targets.columns().len();
    let checked = |answer: Answer, rows: usize| {
        if answer.means.shape() == (rows, columns) && answer.covariance.shape() == (rows, 1) {
            Ok(answer)
        } else {
            Err(invalid("solver", "its answer has the wrong shape"))
        }
    };
    let capabilities = solution.capabilities();
    if let Some(source) = capabilities.rows {
        return checked(source.at_rows()?, rows);
    }
    if let Some(precision) = capabilities.precision {
        let (means, diagonal) = precision.solve_with_diagonal()?;
        let covariance = Mat::from_fn(diagonal.len(), 1, |i, _| diagonal[i]);
        let mut answer = checked(Answer { means, covariance }, rows)?;
        let noise = system.noise.variances(0..rows);
        let targets = system.targets_at(0..rows);
        for j in 0..columns {
            let means = answer.means.col_as_slice_mut(j).iter_mut();
            for ((mean, value), noise) in means.zip(targets.col_as_slice(j)).zip(&noise) {
                *mean = value - noise * *mean;
            }
        }
        for (variance, noise) in answer.covariance.col_as_slice_mut(0).iter_mut().zip(&noise) {
            *variance = noise * (1.0 - noise * *variance);
        }
        return Ok(answer);
    }
    let mut all = Answer {
        means: Mat::zeros(rows, columns),
        covariance: Mat::zeros(rows, 1),
    };
    for batch in ranges(rows, solution.batch_size()) {
        let query = Query::values(system.prior.kernel(), system.x().slice(batch.clone()));
        let own = checked(solution.answer(&query)?, batch.len())?;
        all.means
            .subrows_mut(batch.start, batch.len())
            .copy_from(own.means);
        all.covariance
            .subrows_mut(batch.start, batch.len())
            .copy_from(own.covariance);
    }
    Ok(all)
}
