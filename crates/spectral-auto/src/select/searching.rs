//! The search for a structure, under a treatment. Searches know only Gaussian rows, so others come as working rows.

use std::f64::consts::TAU;

use spectral_core::linalg::{add_scaled, max_abs};
use spectral_gp::Data;

use super::problem::Problem;
use super::training::{Freedom, with_family};
use super::treatment::Prepared;
use super::trial::{Trial, quickest};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::options::ModelKind;
use crate::search::{HeldValues, KnownCycle, SCANNED_ROWS, SEARCH_ROWS, Task, find};
use crate::structure::Shape;
use crate::time::NAMED_PERIODS;

/// Models with many parameters learn from x and y rounded to this many binary places. For y that is well within the
/// least noise that is learned.
const X_BITS: i32 = 30;
const Y_BITS: i32 = 12;
/// This share of the least variance among a family's working rows is given to the search as its noise.
const NOISE_SHARE: f64 = 0.5;
/// Curves that rest on a row or two can go wild beyond the data. They have if, at any of these places in the model's units,
/// the prior's deviation with the noise is above the second number times the whole range of the values.
const BEYOND: [f64; 8] = [-3.0, -1.6, -1.25, -1.05, 1.05, 1.25, 1.6, 3.0];
const WILD_CURVE: f64 = 1.5;
/// Rows with more steps than this for each are uneven, although they keep to a lattice.
const STEPS_PER_PLACE: f64 = 3.0;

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

fn has_wild_curves(estimate: &Estimate, rows: &Data) -> Result<bool> {
    let has_envelope =
        |(shape, _): (&Shape, _)| matches!(shape, Shape::Band(band) if band.envelope.is_some());
    if rows.dim() > 1
        || !(estimate.structure.noise_curve.is_some()
            || estimate.structure.parts(1).any(has_envelope))
    {
        return Ok(false);
    }
    let highest = rows.y().iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let range = max_abs(rows.y().iter().map(|y| highest - y));
    let gp = estimate.structure.gp(1, &estimate.raw)?;
    let variances = gp.kernel().diagonal((&BEYOND).into());
    let mut sds = variances
        .iter()
        .zip(gp.noise_sd_at(&BEYOND))
        .map(|(variance, noise)| variance.sqrt().hypot(noise));
    Ok(sds.any(|sd| sd > WILD_CURVE * range))
}

impl Problem<'_, '_> {
    /// The periods that were given, and for the default model those that dates propose.
    fn known_cycles(&self, prepared: &Prepared) -> Vec<KnownCycle> {
        let is_dated = self.options.kind == ModelKind::Auto && self.columns.x[0].epoch.is_some();
        let given = self
            .given_periods()
            .into_iter()
            .map(|period| (period, true));
        let proposed = NAMED_PERIODS
            .iter()
            .filter(|_| is_dated)
            .map(|named| (named.1, false));
        let cycle = |(period, is_given): (f64, bool)| KnownCycle {
            frequency: TAU * prepared.specification.scaling.x_scale[0] / period,
            is_given,
        };
        given.chain(proposed).map(cycle).collect()
    }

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
        let known = self.known_cycles(prepared);
        let is_evenly_spaced = self.options.kind.looks_for_cycles()
            && rows.rows() <= SCANNED_ROWS
            && self.cadence().is_some_and(|cadence| {
                let places = self.places();
                cadence.cells(&places) <= STEPS_PER_PLACE * places.len() as f64
            });
        let mut task = Task {
            known: &known,
            is_evenly_spaced,
            data: &rows,
            options: self.options,
            held,
            reporter: self.reporter,
            family,
            is_steady: false,
            is_brief: self.is_brief,
        };
        let mut estimate = find(&task)?;
        if self.options.kind == ModelKind::Auto && has_wild_curves(&estimate, &rows)? {
            task.is_steady = true;
            estimate = find(&task)?;
        }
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
        let is_unbinned = self.data.dim() > 1 || self.data.rows() <= SEARCH_ROWS;
        prepared.specification.design.width() == 0
            || (self.options.kind == ModelKind::Auto && is_unbinned)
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
        // Training would undo a search that averaged or stopped early, and a sample could not match one that saw all.
        let is_long = rows.dim() == 1 && self.jury().is_some();
        if kind != ModelKind::Auto
            || is_long
            || self.is_brief
            || matches!(estimate.structure.shape, Shape::Evolutionary(_))
        {
            return self.trained(prepared, estimate, &guide.rows, Freedom::Scatter);
        }
        self.trained(prepared, estimate, &rows, Freedom::Everything)
    }
}
