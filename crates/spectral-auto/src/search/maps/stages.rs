//! The order in which a map's rivals are weighed.

use std::f64::consts::TAU;

use spectral_core::internal::{is_sampled, quantile};
use spectral_core::linalg::add_scaled;
use spectral_core::{Parameter, Progress, Result, Unit};
use spectral_gp::{Data, Gp, Lbfgs, Solver};

use super::form::{Form, Scale, bridged, split};
use super::laplace::around;
use super::scatter::Scatter;
use crate::estimate::Estimate;
use crate::search::spatial::{MANY_ROWS, PARAMETER_COST};
use crate::search::task::Reporter;
use crate::sphere::Sphere;
use crate::structure::{Roughness, Structure};

/// Up to this many rows, predictions average over rival kernels and their parameters.
const FEW_ROWS: usize = 400;
/// Measured fields are seldom smooth, so each step in smoothness starts this many nats behind.
const SMOOTHNESS_COST: f64 = 1.0;
/// The scale of so few rows is taken as known from this share of them.
const FREEDOM_PER_ROW: f64 = 0.2;
/// Stationary parameters are learned from at most this many rows, and fields from the second number.
const STATIONARY_ROWS: usize = 20_000;
const FIELD_ROWS: usize = 120_000;
/// Of more rows, whole patches are kept, so many to an axis, and the second share of those between them.
const PATCHES: f64 = 12.0;
const SCATTERED_SHARE: f64 = 0.25;
/// Up to this many rows, the last solve is exact.
const EXACT_ROWS: usize = 3000;
/// If the function's variance at a row is below this share of the noise's, it rests on more rows than a neighbourhood has.
const LEAST_LOCAL_SHARE: f64 = 0.04;
/// Fits stop at this gain in nats, plus the second for each row.
const MIN_GAIN: f64 = 0.02;
const MIN_GAIN_PER_ROW: f64 = 1e-4;
const ITERATIONS: usize = 40;
const FIELD_ITERATIONS: usize = 25;
/// A field stands if it brings this many nats.
const FIELD_COST: f64 = 3.0;
/// Each scale's envelope and the noise's may differ from their common field by this share of its deviation.
const OWN_SHARE: f64 = 0.7;
/// An envelope on a scale longer than this would act as a mean, and not as a strength.
const LONGEST_MODULATED: f64 = 0.6;
/// No rival starts with less log noise, which a rough kernel may have driven to nothing.
const LEAST_LOG_NOISE: f64 = -4.0;

pub(crate) struct Mapper<'a, 'b> {
    /// As the kernel sees them.
    pub rows: &'a Data,
    pub sphere: Option<&'a Sphere>,
    pub reporter: &'a Reporter<'b>,
    pub seed: u64,
}

/// An estimate, with its evidence in the model's units on the rows that it was fitted to.
pub(crate) struct Weighed {
    pub estimate: Estimate,
    pub evidence: f64,
}

struct Fitted {
    form: Form,
    objective: f64,
}

impl Fitted {
    fn evidence(&self) -> f64 {
        self.objective
            - PARAMETER_COST
                * self
                    .form
                    .scales
                    .iter()
                    .map(|scale| scale.raw().len())
                    .sum::<usize>() as f64
    }
}

/// About `count` rows, in patches that keep their density, and thinly between them.
fn patches(rows: &Data, count: usize) -> Result<Data> {
    if rows.rows() <= count {
        return Ok(rows.clone());
    }
    let share = count as f64 / rows.rows() as f64;
    let is_kept = |&row: &usize| {
        let patch = rows.x().point(row).iter().take(3).fold(0, |patch, x| {
            31 * patch + (0.5 * PATCHES * (x + 1.0)) as usize
        });
        is_sampled(patch, (1.0 - SCATTERED_SHARE) * share)
            || is_sampled(row, SCATTERED_SHARE * share)
    };
    rows.select(&(0..rows.rows()).filter(is_kept).collect::<Vec<_>>())
}

fn optimizer(rows: &Data, iterations: usize) -> Lbfgs {
    Lbfgs::default()
        .min_gain(MIN_GAIN + MIN_GAIN_PER_ROW * rows.rows() as f64)
        .max_iterations(iterations)
}

fn whole_solver(rows: &Data) -> Solver {
    if rows.rows() <= MANY_ROWS {
        Solver::Exact
    } else {
        Solver::Neighbours
    }
}

impl Mapper<'_, '_> {
    fn fitted(&self, form: &Form, rows: &Data, solver: Solver) -> Result<Fitted> {
        let mut form = form.clone();
        if form.scatter[0].is_finite() {
            form.scatter[0] = form.scatter[0].max(LEAST_LOG_NOISE);
        }
        let mut observer = |progress: Progress| {
            self.reporter
                .report("turning the contours", progress.step, progress.objective)
        };
        let trained = form
            .gp()?
            .solver(solver)
            .optimizer(optimizer(rows, ITERATIONS))
            .train(rows, Some(&mut observer))?;
        let estimate = Estimate {
            raw: trained.gp.raw_values(),
            ..form.estimate()
        };
        Ok(Fitted {
            form: Form::of(&estimate, form.dim()).unwrap_or(form),
            objective: trained.objective,
        })
    }

    /// The same with contours that may turn. Over the whole globe, they may only stretch along the parallels.
    fn turned(&self, form: &Form) -> Form {
        let turn = |scale: &mut Scale| {
            if let Some(sphere) = self.sphere {
                let space = if sphere.is_regional {
                    [0, 1, 0]
                } else {
                    [0, 0, 1]
                };
                scale.shape.axes = space.into_iter().chain([2]).take(form.dim()).collect();
            }
            scale.shape.is_sheared = self.sphere.is_none_or(|sphere| sphere.is_regional);
        };
        form.changed(|rival| rival.scales.iter_mut().for_each(turn))
    }

    /// The rivals for few rows: each smoothness at one scale, and the stationary search's own choice, turned or not.
    fn rivals(&self, form: &Form) -> Result<Vec<Weighed>> {
        let strongest = form
            .scales
            .iter()
            .max_by(|a, b| a.log_variance.total_cmp(&b.log_variance))
            .unwrap_or(&form.scales[0]);
        let single = |roughness: Roughness| {
            let stretch = 0.5 * (strongest.shape.roughness as i32 - roughness as i32) as f64;
            form.changed(|rival| rival.scales = vec![strongest.moved(roughness, 0.0, stretch)])
        };
        let others = [
            Roughness::Matern12,
            Roughness::Matern32,
            Roughness::Matern52,
        ]
        .map(single);
        let forms = std::iter::once(form)
            .chain(others.iter().filter(|other| other.shape() != form.shape()));
        let weigh = |fitted: Fitted| {
            let smoothest = fitted
                .form
                .scales
                .iter()
                .map(|scale| scale.shape.roughness as usize)
                .min()
                .unwrap_or(0);
            Weighed {
                evidence: fitted.evidence() - SMOOTHNESS_COST * smoothest as f64,
                estimate: fitted.form.estimate(),
            }
        };
        let mut all = Vec::new();
        for plain in forms.filter_map(|form| self.fitted(form, self.rows, Solver::Exact).ok()) {
            all.extend(
                self.fitted(&self.turned(&plain.form), self.rows, Solver::Exact)
                    .map(weigh),
            );
            all.push(weigh(plain));
        }
        all.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
        if all.is_empty() {
            Err(spectral_core::Error::NotPositiveDefinite)
        } else {
            Ok(all)
        }
    }

    /// Gives an estimate from few rows its draws, and tails.
    pub fn add_draws(&self, estimate: &mut Estimate) -> Result<()> {
        if self.rows.rows() > FEW_ROWS
            || estimate.structure.noise_field.is_some()
            || estimate.structure.family.is_discrete()
        {
            return Ok(());
        }
        let gp = estimate
            .structure
            .gp(self.rows.dim(), &estimate.raw)?
            .trend(estimate.trend)
            .solver(Solver::Exact);
        let likelihood = gp.likelihood(self.rows)?;
        let scaled: Vec<(usize, f64)> = (0..estimate.raw.len()).map(|index| (index, 1.0)).collect();
        let curvature = likelihood.curvature(&estimate.raw, &scaled)?;
        let uncertainty = around(
            &likelihood,
            &gp.parameters(),
            &estimate.raw,
            &scaled,
            &curvature,
            Some(self.seed),
        )?;
        estimate.draws = uncertainty.draws;
        estimate.deviations = uncertainty.deviations;
        estimate.scale_doubt = (2.0 / (FREEDOM_PER_ROW * self.rows.rows() as f64))
            .sqrt()
            .min(1.0);
        Ok(())
    }

    /// Whether a neighbourhood holds all that the rows say of a place.
    fn is_local(form: &Form, rows: &Data) -> Result<bool> {
        let posterior = form.gp()?.solver(Solver::Neighbours).condition(rows)?;
        let noise = posterior.working_data()?;
        let shares = posterior
            .leave_one_out()?
            .variance
            .into_iter()
            .zip(noise.sigma().unwrap_or_default())
            .map(|(variance, sd)| variance / (sd * sd));
        Ok(quantile(shares, 0.5) > LEAST_LOCAL_SHARE)
    }

    /// Successors to a stationary estimate, the best first. There are none if it cannot be bettered.
    pub fn refined(&self, estimate: &Estimate) -> Result<Vec<Weighed>> {
        let Some(form) = Form::of(estimate, self.rows.dim()) else {
            return Ok(Vec::new());
        };
        if self.rows.rows() <= FEW_ROWS {
            let rivals = self.rivals(&form)?;
            let best = Form::of(&rivals[0].estimate, form.dim()).unwrap_or(form);
            let varying = self.with_fields(&best, self.rows, true)?;
            return Ok(varying
                .map(|own| Weighed {
                    evidence: rivals[0].evidence + own.evidence,
                    ..own
                })
                .map_or(rivals, |own| vec![own]));
        }
        let sample = patches(self.rows, STATIONARY_ROWS)?;
        let is_local = sample.rows() <= MANY_ROWS || Self::is_local(&form, &sample)?;
        let solver = if is_local {
            whole_solver(&sample)
        } else {
            Solver::Iterative
        };
        let mut best = self.fitted(&form, &sample, solver)?;
        let mut offer = |rival: fn(&Self, &Form) -> Option<Form>| {
            let fitted =
                rival(self, &best.form).and_then(|rival| self.fitted(&rival, &sample, solver).ok());
            if let Some(winner) = fitted.filter(|fitted| fitted.evidence() > best.evidence()) {
                best = winner;
            }
        };
        offer(|mapper, form| Some(mapper.turned(form)));
        if is_local {
            offer(|_, form| split(form));
            offer(|_, form| bridged(form));
        }
        let varying = self.with_fields(&best.form, &patches(self.rows, FIELD_ROWS)?, is_local)?;
        if varying.is_none() && best.form.shape() == form.shape() && !is_local {
            return Ok(Vec::new());
        }
        let is_special = varying.is_some() || best.form.is_turned();
        let mut own = varying.unwrap_or(Weighed {
            estimate: best.form.estimate(),
            evidence: 0.0,
        });
        own.evidence += best.evidence();
        own.estimate.structure.is_local = is_local && is_special && self.rows.rows() > EXACT_ROWS;
        Ok(vec![own])
    }

    /// The form with a field for the noise, and if `has_envelopes` for its shorter scales, with the evidence that this gains.
    fn with_fields(
        &self,
        form: &Form,
        rows: &Data,
        has_envelopes: bool,
    ) -> Result<Option<Weighed>> {
        if form.base.family != crate::family::FamilyKind::Gaussian || self.reporter.was_stopped() {
            return Ok(None);
        }
        let stationary = form.gp()?.solver(whole_solver(rows)).condition(rows)?;
        let dim = if self.sphere.is_some() { 3 } else { 2 };
        let scatter = Scatter::best(rows.x(), &stationary.residuals()?, dim)?;
        let Some(scatter) = scatter.filter(|scatter| scatter.evidence > FIELD_COST) else {
            return Ok(None);
        };
        let is_short = |scale: &Scale| scale.log_length() < LONGEST_MODULATED.ln();
        let mut form = if has_envelopes && !form.scales.iter().any(is_short) {
            split(form).unwrap_or(form.clone())
        } else {
            form.clone()
        };
        let shortest = form
            .scales
            .iter()
            .map(Scale::log_length)
            .fold(f64::INFINITY, f64::min);
        for scale in form
            .scales
            .iter_mut()
            .filter(|scale| has_envelopes && (is_short(scale) || scale.log_length() == shortest))
        {
            scale.shape.envelope = Some(scatter.prior);
        }
        let (estimate, objective) = self.climb(&form, rows, &scatter)?;
        Ok(
            (objective > stationary.log_marginal_likelihood() + FIELD_COST).then_some(Weighed {
                estimate,
                evidence: scatter.evidence,
            }),
        )
    }

    /// Learns everything together. Each field is a common one plus one of its own, and the common one starts as the scatter.
    fn climb(&self, form: &Form, rows: &Data, scatter: &Scatter) -> Result<(Estimate, f64)> {
        let size = scatter.coefficients.len();
        let mut raw = Vec::new();
        let mut starts = Vec::new();
        for scale in &form.scales {
            raw.extend(scale.raw());
            if scale.shape.envelope.is_some() {
                starts.push(raw.len());
                raw.resize(raw.len() + size, 0.0);
            }
        }
        raw.push(form.scatter[0].max(LEAST_LOG_NOISE));
        starts.push(raw.len());
        raw.resize(raw.len() + size, 0.0);
        let structure = Structure {
            shape: form.shape(),
            noise_field: Some(scatter.prior),
            ..form.base.clone()
        };
        let gp: Gp = structure
            .gp(form.dim(), &raw)?
            .trend(form.trend)
            .solver(whole_solver(rows));
        let likelihood = gp.likelihood(rows)?;

        let scalar_step = (20.0 / rows.rows() as f64).sqrt().min(1.0);
        let scalar = |own: &Parameter| {
            let least = if own.unit() == Unit::Deviation {
                (1e-4_f64).ln()
            } else {
                own.raw() - TAU
            };
            Parameter::real("", own.raw())
                .with_bounds(least..=own.raw() + TAU)
                .with_step(scalar_step)
        };
        let coefficient = |value: f64, information: f64| {
            let own = Parameter::real("", value)
                .with_prior_sd(1.0)
                .with_step((1.0 + information).sqrt().recip());
            if information > 0.0 {
                own
            } else {
                own.with_bounds(0.0..=0.0)
            }
        };
        let mut parameters: Vec<Parameter> = gp.parameters().iter().map(scalar).collect();
        let own_share = OWN_SHARE * OWN_SHARE / starts.len() as f64;
        for start in &starts {
            (0..size).for_each(|index| {
                parameters[start + index] = coefficient(0.0, own_share * scatter.information[index])
            });
        }
        parameters.extend(
            scatter
                .coefficients
                .iter()
                .zip(&scatter.information)
                .map(|(&value, &information)| coefficient(value, information)),
        );
        let to_raw = |values: &[f64]| {
            let (own, common) = values.split_at(raw.len());
            let mut raw = own.to_vec();
            for start in &starts {
                raw[*start..][..size]
                    .iter_mut()
                    .zip(common)
                    .for_each(|(own, common)| *own = OWN_SHARE * *own + common);
            }
            raw
        };
        let objective = |values: &[f64]| {
            let (value, mut gradient) = likelihood.value_and_gradient(&to_raw(values))?;
            let mut common = vec![0.0; size];
            for start in &starts {
                let own = &mut gradient[*start..][..size];
                add_scaled(&mut common, 1.0, own);
                own.iter_mut().for_each(|slope| *slope *= OWN_SHARE);
            }
            Ok((value, [gradient, common].concat()))
        };
        let mut observer = |progress: Progress| {
            self.reporter.report(
                "letting strength and noise vary",
                progress.step,
                progress.objective,
            )
        };
        let best = optimizer(rows, FIELD_ITERATIONS).maximize(
            &parameters,
            objective,
            Some(&mut observer),
        )?;
        Ok((
            Estimate::new(structure, form.trend, to_raw(&best.raw)),
            best.value,
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rows_between_patches_come_from_every_line_of_a_grid() {
        const SIDE: usize = 256;
        let place = |index: usize| 2.0 * index as f64 / SIDE as f64 - 1.0;
        let x = (0..SIDE * SIDE).flat_map(|row| [place(row / SIDE), place(row % SIDE)]);
        let y = (0..SIDE * SIDE).map(|row| (row % SIDE) as f64);
        let kept = patches(&Data::from_vecs(x.collect(), 2, y.collect()).unwrap(), 8000).unwrap();
        let in_line = |line: usize| kept.y().iter().filter(|&&own| own == line as f64).count();
        assert!((0..SIDE).all(|line| (4..SIDE / 2).contains(&in_line(line))));
    }
}
