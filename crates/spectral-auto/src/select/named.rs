//! The training of a named model, under a treatment. Most know only Gaussian rows, so others come as working rows.

use std::f64::consts::TAU;

use spectral_core::Progress;
use spectral_core::linalg::add_scaled;
use spectral_gp::{Data, Gp, Lbfgs, Side};

use super::problem::Problem;
use super::treatment::{Chosen, Prepared};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::options::ModelKind;
use crate::posterior::quickest;
use crate::search::{HeldValues, Task, find};

/// Models with many parameters learn from x and y rounded to this many binary places. For y that is well within the
/// least noise that is learned.
const X_BITS: i32 = 30;
const Y_BITS: i32 = 12;
/// This share of the least variance among a family's working rows is given to the search as its noise.
const NOISE_SHARE: f64 = 0.5;
/// A family's own parameters are fitted to this many nats, for at most this many iterations.
const FAMILY_GAIN: f64 = 0.02;
const FAMILY_ITERATIONS: usize = 60;
/// They start with at least this noise, which the kernel's training may have driven to nothing.
const LEAST_START_NOISE: f64 = 0.02;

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

fn model(estimate: &Estimate, rows: &Data) -> Result<Gp> {
    let gp = estimate.structure.gp(rows.dim(), &estimate.raw)?;
    let gp = gp.trend(estimate.trend).restarts(0, 1);
    Ok(match rows.dim() {
        1 => quickest(gp, &estimate.structure, rows),
        _ => gp,
    })
}

/// An estimate for Gaussian rows under another family, whose own parameters are the last of the `guide`'s raw values.
fn with_family(mut estimate: Estimate, guide: &Estimate) -> Result<Estimate> {
    let family = guide.structure.family;
    let mut kept = estimate.raw.len();
    let mut tail = Vec::new();
    if family.lacks_noise() {
        let curve = estimate.structure.noise_curve.take();
        let curve = curve.map(|prior| prior.curve()).transpose()?;
        kept -= 1 + curve.map_or(0, |curve| curve.coefficients().len());
        tail.push(f64::NEG_INFINITY);
    }
    tail.extend(&guide.raw[guide.raw.len() - family.parameters().len()..]);
    estimate.structure.family = family;
    for raw in estimate.draws.iter_mut().chain([&mut estimate.raw]) {
        raw.splice(kept.., tail.iter().copied());
    }
    if !estimate.deviations.is_empty() {
        estimate.deviations.truncate(kept);
        estimate.deviations.resize(estimate.raw.len(), 0.0);
    }
    Ok(estimate)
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
        let rows = training_rows(rows, self.options.kind)?;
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
        Ok(estimate)
    }

    /// Whether the search can take the rows as they are.
    pub(super) fn is_direct(&self, prepared: &Prepared, family: FamilyKind) -> bool {
        self.options.kind.is_one_kernel()
            || (family == FamilyKind::Gaussian
                && self.data.censoring().is_none()
                && self.takes_design(prepared))
    }

    /// Bins, summaries and held-out stretches know nothing of covariates.
    fn takes_design(&self, prepared: &Prepared) -> bool {
        prepared.specification.design.width() == 0
    }

    pub(super) fn train_directly(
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
    fn working_rows(&self, guide: &Chosen, rows: &Data) -> Result<(Data, Vec<(String, f64)>)> {
        let family = guide.estimate.structure.family;
        let posterior = model(&guide.estimate, rows)?.condition(rows)?;
        let mut held = self.options.held.clone();
        held.retain(|(name, _)| !family.parameters().contains(name));
        let mut working = rows.clone();
        if family.lacks_noise() {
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
        if working.censoring().is_some() {
            // A limit gives way to the value that is expected beyond it.
            let (sites, fitted) = (
                posterior.working_data()?,
                posterior.predict_mean(rows.queries())?,
            );
            let (scales, errors) = (
                posterior.gp().noise_sd_at(rows.x()),
                sites.sigma().unwrap_or_default(),
            );
            let value = |(row, &y): (usize, &f64)| match rows.side(row) {
                Side::At => y,
                _ => {
                    fitted[row]
                        + (sites.y()[row] - fitted[row]) * (scales[row] / errors[row]).powi(2)
                }
            };
            working = working
                .with_y(working.y().iter().enumerate().map(value).collect())?
                .with_censoring(vec![Side::At; rows.rows()])?;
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

    /// Trains the noise and the family, with the kernel held. Training that too would undo an average or an early stop.
    fn with_scatter_trained(
        &self,
        prepared: &Prepared,
        mut estimate: Estimate,
        rows: &Data,
    ) -> Result<Estimate> {
        let optimizer = Lbfgs::default()
            .min_gain(FAMILY_GAIN)
            .max_iterations(FAMILY_ITERATIONS);
        let mut gp = model(&estimate, rows)?.optimizer(optimizer);
        if !estimate.structure.family.lacks_noise() {
            gp = gp.with_value("noise_sd", gp.value("noise_sd")?.max(LEAST_START_NOISE))?;
        }
        for parameter in gp.kernel().parameters() {
            gp = gp.hold(parameter.name());
        }
        let mut values = self.options.held.clone();
        values.retain(|held| gp.parameters().iter().any(|own| own.name() == held.0));
        let scaling = &prepared.specification.scaling;
        let gp = HeldValues {
            values: &values,
            scaling,
        }
        .apply(gp)?;
        let mut observer = |own: Progress| {
            self.reporter
                .report("weighing the family", own.step, own.objective)
        };
        let raw = gp.train(rows, Some(&mut observer))?.gp.raw_values();
        for (index, new) in (estimate.raw.len() - raw.len()..).zip(raw) {
            let old = std::mem::replace(&mut estimate.raw[index], new);
            for draw in &mut estimate.draws {
                draw[index] = if old.is_finite() {
                    draw[index] + (new - old)
                } else {
                    new
                };
            }
        }
        Ok(estimate)
    }

    /// The named model under the guide's treatment. Its family is fitted to the rows at the places of a `sample`, if any.
    pub(super) fn train_from(
        &self,
        guide: &Chosen,
        sample: Option<Vec<usize>>,
    ) -> Result<Estimate> {
        let (prepared, family) = (&guide.prepared, guide.estimate.structure.family);
        if self.is_direct(prepared, family) {
            return self.train_directly(prepared, family);
        }
        let specification = &prepared.specification;
        let mut rows = specification.solved_rows(&prepared.rows, &prepared.wild)?;
        let (working, held) = self.working_rows(guide, &rows)?;
        let found = self.find(prepared, &working, FamilyKind::Gaussian, &held)?;
        let estimate = with_family(found, &guide.estimate)?;
        if (family == FamilyKind::Gaussian && rows.censoring().is_none())
            || self.options.kind.has_network()
            || self.reporter.was_stopped()
        {
            return Ok(estimate);
        }
        if let Some(mut places) = sample {
            places.retain(|place| prepared.wild.binary_search(place).is_err());
            rows = specification.solved_rows(&prepared.rows.select(&places)?, &[])?;
        }
        self.with_scatter_trained(prepared, estimate, &rows)
    }
}
