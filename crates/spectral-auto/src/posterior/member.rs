use spectral_core::internal::Lazy;
use spectral_gp::solver::LineCosts;
use spectral_gp::{Data, Gp, Posterior, Solver, Transform};

use super::record::Record;
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::options::Columns;
use crate::rows::{Rows, Summarised};
use crate::scaling::Scaling;
use crate::specification::Specification;
use crate::structure::Structure;

/// One treatment of the rows with one structure, in the data's own units. A model is an average of a few.
#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) specification: Specification,
    pub(crate) estimate: Estimate,
    pub(crate) rows: Rows,
    /// The rising indices of those that are set aside.
    pub(crate) wild: Vec<usize>,
    pub(crate) record: Record,
    pub(crate) gp: Gp,
    /// The posterior at the best parameters, and then at each of their draws.
    posteriors: Lazy<spectral_core::Result<Vec<Posterior>>>,
}

pub(super) fn line_costs(structure: &Structure, rows: &Data) -> LineCosts {
    let costs = LineCosts::new(rows.x().as_slice());
    let is_uneven = rows.sigma().is_some()
        || rows.censoring().is_some()
        || structure.noise_curve.is_some()
        || structure.family != FamilyKind::Gaussian;
    if is_uneven {
        costs.with_uneven_noise()
    } else {
        costs
    }
}

/// The model with whichever exact solver for a line is quicker on these rising rows, if either takes it.
pub(crate) fn quickest(gp: Gp, structure: &Structure, rows: &Data) -> Gp {
    match line_costs(structure, rows).least(gp.kernel()) {
        Some(cost) => gp.solver(cost.solver),
        None => gp,
    }
}

fn posteriors(
    gp: &Gp,
    specification: &Specification,
    estimate: &Estimate,
    rows: &Data,
) -> spectral_core::Result<Vec<Posterior>> {
    let is_exact =
        specification.solver == Solver::Auto && estimate.structure.is_seasonal_or_wanders();
    let gp = match is_exact {
        true => quickest(gp.clone(), &estimate.structure, rows),
        false => gp.clone(),
    };
    let mut all = vec![gp.condition(rows)?];
    for raw in &estimate.draws {
        let mut drawn = gp.with_raw_values(raw)?;
        // The filter is exact, and the fastest way to solve bands many times.
        if drawn.kernel().state_space_form().is_some() && !is_exact {
            drawn = drawn.solver(Solver::StateSpace);
        }
        all.push(all[0].under(&drawn)?);
    }
    Ok(all)
}

impl Member {
    /// Solves the model, and records what that shows.
    pub(crate) fn conditioned(
        specification: Specification,
        estimate: Estimate,
        rows: Data,
        wild: Vec<usize>,
    ) -> Result<Self> {
        let gp = specification.gp(&estimate)?;
        let solved = posteriors(
            &gp,
            &specification,
            &estimate,
            &specification.solved_rows(&rows, &wild)?,
        )
        .map_err(|error| specification.in_data_units(error))?;
        let record = Record::new(&solved, &specification, &estimate, &rows, &wild)?;
        let model = Self {
            specification,
            estimate,
            rows: Rows::Held(rows),
            wild,
            record,
            gp,
            posteriors: Lazy::default(),
        };
        model.posteriors.get_or(|| Ok(solved));
        Ok(model)
    }

    /// The same from a summary.
    pub(crate) fn summarised(
        specification: Specification,
        estimate: Estimate,
        rows: Summarised,
    ) -> Result<Self> {
        let gp = specification.gp(&estimate)?;
        let posterior = gp.condition_summary(&rows.summary)?;
        let record = Record::of_summary(
            &posterior,
            &specification.scaling,
            estimate.trend,
            &rows.summary,
        )?;
        let model = Self {
            specification,
            estimate,
            rows: Rows::Summarised(rows.into()),
            wild: Vec::new(),
            record,
            gp,
            posteriors: Lazy::default(),
        };
        model.posteriors.get_or(|| Ok(vec![posterior]));
        Ok(model)
    }

    /// A model that was solved before. It is solved again when first needed, by the solver on record.
    pub(crate) fn restored(
        specification: Specification,
        estimate: Estimate,
        rows: Rows,
        wild: Vec<usize>,
        record: Record,
    ) -> Result<Self> {
        let gp = specification.gp(&estimate)?.recorded_solver(record.solver);
        Ok(Self {
            specification,
            estimate,
            rows,
            wild,
            record,
            gp,
            posteriors: Lazy::default(),
        })
    }

    /// Frees the posteriors, which are solved again when next needed.
    pub(crate) fn forget_posteriors(&mut self) {
        self.posteriors = Lazy::default();
    }

    pub(crate) fn scaling(&self) -> &Scaling {
        &self.specification.scaling
    }

    pub(crate) fn family(&self) -> FamilyKind {
        self.estimate.structure.family
    }

    /// Whether the function is the mean of y itself.
    pub(crate) fn is_linear(&self) -> bool {
        !self.family().lacks_noise() && self.scaling().warp.transform == Transform::None
    }

    pub(crate) fn solved_rows(&self) -> Result<Data> {
        self.specification
            .solved_rows(self.rows.held()?, &self.wild)
    }

    pub(crate) fn posteriors(&self) -> Result<&[Posterior]> {
        let solved = match (self.posteriors.get(), &self.rows) {
            (Some(solved), _) => solved,
            (None, Rows::Summarised(own)) => self
                .posteriors
                .get_or(|| Ok(vec![self.gp.condition_summary(&own.summary)?])),
            (None, Rows::Held(_)) => {
                let rows = self.solved_rows()?;
                self.posteriors
                    .get_or(|| posteriors(&self.gp, &self.specification, &self.estimate, &rows))
            }
        };
        solved
            .as_deref()
            .map_err(|error| self.specification.in_data_units(error.clone()))
    }

    pub fn dim(&self) -> usize {
        self.scaling().dim()
    }

    pub fn columns(&self) -> &Columns {
        &self.specification.columns
    }

    pub fn data(&self) -> Result<Data> {
        let scaling = self.scaling();
        let rows = self.rows.held()?;
        let x = rows.x().as_slice().iter().zip((0..self.dim()).cycle());
        let data = rows
            .with_x(x.map(|(&x, axis)| scaling.position(axis, x)).collect())?
            .with_y(rows.y().iter().map(|&y| scaling.value(y)).collect())?;
        let Some(errors) = rows.sigma() else {
            return Ok(data);
        };
        let warp = &scaling.warp;
        let error = |(error, &y): (&f64, &f64)| {
            error * scaling.y_scale / warp.transform.derivative(y, warp.resolution)
        };
        let errors = errors.iter().zip(data.y()).map(error).collect();
        Ok(data.with_sigma(errors)?)
    }
}
