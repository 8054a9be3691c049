//! The search for a structure, under a treatment. Searches know only Gaussian rows, so others come as working rows.

use std::f64::consts::TAU;

use spectral_core::linalg::add_scaled;
use spectral_gp::Data;

use super::problem::Problem;
use super::training::{Freedom, with_family};
use super::treatment::Prepared;
use super::trial::{Trial, quickest};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::options::ModelKind;
use crate::search::{HeldValues, Task, find};

/// Models with many parameters learn from x and y rounded to this many binary places. For y that is well within the
/// least noise that is learned.
const X_BITS: i32 = 30;
const Y_BITS: i32 = 12;
/// This share of the least variance among a family's working rows is given to the search as its noise.
const NOISE_SHARE: f64 = 0.5;

/// The rows that a model learns from. Its posterior has all the true ones.
///
/// Starting values ignore the known errors, so a wild row with a huge error is left out. Long optimisations over many
/// parameters magnify the last digits of their input, which depend on the data's units, so those digits are dropped.
fn training_rows(rows: &Data, kind: ModelKind) -> spectral_core::Result<Data> {
    let rows = rows.informative()?;
    if !kind.has_many_parameters() {
        return Ok(rows);
    }
    let round = |values: &[f64], bits: i32| -> Vec<f64> {
        values
            .iter()
            .map(|value| (value * 2f64.powi(bits)).round() / 2f64.powi(bits) + 0.0)
            .collect()
    };
    rows.with_x(round(rows.x().as_slice(), X_BITS))?
        .with_y(round(rows.y(), Y_BITS))
}

impl Problem<'_, '_> {
    /// Runs the search that the options name, on rows of this family.
    fn find(
        &self,
        prepared: &Prepared,
        rows: &Data,
        family: FamilyKind,
        held: &[(String, f64)],
    ) -> Result<Estimate> {
        let mut rows = training_rows(rows, self.options.kind)?;
        if prepared.noise_floor > 0.0 {
            rows = rows
                .clone()
                .with_sigma(vec![prepared.noise_floor; rows.rows()])?;
        }
        let held = HeldValues {
            values: held,
            scaling: &prepared.specification.scaling,
        };
        let frequency = |period: f64| TAU * prepared.specification.scaling.x_scale[0] / period;
        let given: Vec<f64> = self.given_periods().into_iter().map(frequency).collect();
        let mut estimate = find(&Task {
            given_frequencies: &given,
            data: &rows,
            options: self.options,
            held,
            reporter: self.reporter,
            family,
        })?;
        estimate.structure.family = family;
        estimate.structure.noise_floor = prepared.noise_floor;
        Ok(estimate)
    }

    /// Whether the search can take the rows as they are.
    pub(super) fn is_direct(&self, prepared: &Prepared, family: FamilyKind) -> bool {
        self.options.kind.is_one_kernel()
            || (family == FamilyKind::Gaussian && self.takes_design(prepared))
    }

    /// Bins, summaries and held-out stretches know nothing of covariates.
    fn takes_design(&self, prepared: &Prepared) -> bool {
        prepared.specification.design.width() == 0 || self.options.kind == ModelKind::Auto
    }

    pub(super) fn search_directly(
        &self,
        prepared: &Prepared,
        family: FamilyKind,
    ) -> Result<Estimate> {
        let rows = prepared
            .specification
            .solved_rows(&prepared.rows, &prepared.wild)?;
        self.find(prepared, &rows, family, &self.options.held)
    }

    /// Gaussian rows that stand for the true ones near the guide's posterior, with the values to hold in searching them.
    fn working_rows(&self, guide: &Trial, rows: &Data) -> Result<(Data, Vec<(String, f64)>)> {
        let family = guide.treatment.family;
        let posterior = match self.jury() {
            None => guide.posterior.clone(),
            Some(_) => quickest(&guide.prepared, &guide.estimate)?.condition(rows)?,
        };
        let mut held = self.options.held.clone();
        held.retain(|(name, _)| family.parameter().is_none_or(|own| own.0 != name));
        let mut working = rows.clone();
        if family.is_discrete() {
            working = posterior.working_data()?;
            let errors = working.sigma().unwrap_or_default();
            let noise = NOISE_SHARE * errors.iter().copied().fold(f64::INFINITY, f64::min).powi(2);
            let rest = errors
                .iter()
                .map(|error| (error * error - noise).sqrt())
                .collect();
            working = working.with_sigma(rest)?;
            held.push(("noise_sd".into(), noise.sqrt()));
        } else if family == FamilyKind::StudentT {
            // One step of Fisher scoring, after which the errors have even variance and no tails.
            let freedom = posterior.gp().value("degrees_of_freedom")?;
            let fitted = posterior.predict_mean(rows.queries())?;
            let scales = posterior.gp().noise_sd_at(rows.x());
            let cleaned = |row: usize| {
                let scale = scales[row].hypot(rows.sigma().map_or(0.0, |errors| errors[row]));
                let error = rows.y()[row] - fitted[row];
                fitted[row] + error * (freedom + 3.0) / (freedom + (error / scale).powi(2))
            };
            working = rows.with_y((0..rows.rows()).map(cleaned).collect())?;
        }
        if !self.takes_design(&guide.prepared) {
            let mut y = working.y().to_vec();
            for (effect, column) in posterior.effects().mean.iter().zip(working.covariates()) {
                add_scaled(&mut y, -effect, column);
            }
            working = working.without_covariates().with_y(y)?;
        }
        Ok((working, held))
    }

    /// The whole search under the guide's treatment.
    pub(super) fn search(&self, guide: &Trial) -> Result<Estimate> {
        let Trial {
            prepared,
            treatment,
            ..
        } = guide;
        if self.is_direct(prepared, treatment.family) {
            return self.search_directly(prepared, treatment.family);
        }
        let rows = prepared
            .specification
            .solved_rows(&prepared.rows, &prepared.wild)?;
        let (working, held) = self.working_rows(guide, &rows)?;
        let found = self.find(prepared, &working, FamilyKind::Gaussian, &held)?;
        let estimate = with_family(&found, treatment.family, guide.estimate.raw.last().copied())?;
        let kind = self.options.kind;
        if treatment.family == FamilyKind::Gaussian
            || kind.has_network()
            || self.reporter.was_stopped()
        {
            return Ok(estimate);
        }
        // Training would undo a search that averaged or stopped early.
        if kind != ModelKind::Auto {
            return self.trained(prepared, estimate, &guide.rows, Freedom::Scatter);
        }
        self.trained(prepared, estimate, &rows, Freedom::Everything)
    }
}
