//! From the rows and the options to a model's members.
//!
//! The default model is one run of `spectral-search`, which `plan` sets up and `members` reads. For a named model, that search
//! weighs only the treatments of the rows, under one Matérn kernel, and the winner gets the model's own training.

mod effects;
mod learned;
mod members;
mod named;
mod plan;
mod problem;
mod treatment;
mod values;
mod written;

use spectral_gp::Trend;

use crate::error::Result;
use crate::options::ModelKind;
pub(crate) use problem::Problem;
pub(crate) use treatment::Chosen;

/// One Matérn kernel, under the treatment that suits it best.
pub(crate) fn choose_quickly(problem: &Problem) -> Result<Chosen> {
    Ok(plan::guide(problem)?.0)
}

/// The members of the model: a treatment of the rows for each, and the estimate under it.
pub(crate) fn choose(problem: &Problem) -> Result<Vec<Chosen>> {
    let treatments = problem.treatments()?;
    let plain = problem.prepare(&treatments[0], None)?;
    let specification = &plain.specification;
    let trend = problem.options.trend.unwrap_or(Trend::Constant);
    let rows = specification.solved_rows(&plain.rows, &[])?;
    let covariates = &specification.columns.covariates;
    specification
        .design
        .check_independent(&rows, trend, covariates)?;
    drop(rows);
    if problem.options.kind == ModelKind::Auto {
        drop(plain);
        return plan::searched(problem);
    }
    let is_open = treatments.len() > 1 || problem.looks_for_wild_rows();
    let family = treatments[0].family;
    let (estimate, prepared) = match !is_open && problem.is_direct(&plain, family) {
        true => (problem.train_directly(&plain, family)?, plain),
        false => {
            drop(plain);
            let (guide, sample) = plan::guide(problem)?;
            (problem.train_from(&guide, sample)?, guide.prepared)
        }
    };
    Ok(vec![Chosen {
        weight: 1.0,
        prepared,
        estimate,
    }])
}
