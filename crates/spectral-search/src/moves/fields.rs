//! Strength and noise that change over a map. They have thousands of parameters, so they are trained here.

use std::f64::consts::TAU;

use spectral_core::linalg::add_scaled;
use spectral_core::{Observer, Parameter, Progress, Result, Unit};
use spectral_gp::Lbfgs;

use super::common::{noise_sd, with_noise_sd};
use super::patchiness::Patchiness;
use super::scales::{log_length, scales, split};
use crate::terms::{Noise, NoiseField, Scale, Scatter};
use crate::{Candidate, Fitted, Move, Part, Proposal, Term, Trained};

/// Fields are learned from at most this many rows.
const MOST_ROWS: usize = 120_000;
/// The fit stops at this gain in nats, plus the second for each row, or after so many iterations.
const MIN_GAIN: f64 = 0.02;
const MIN_GAIN_PER_ROW: f64 = 1e-4;
const ITERATIONS: usize = 25;
/// Each scale's envelope and the noise's may differ from their common field by this share of its deviation.
const OWN_SHARE: f64 = 0.7;
/// An envelope on a scale longer than this would act as a mean, and not as a strength.
const LONGEST_MODULATED: f64 = 0.6;
/// A field cannot be learned from noise that has all but vanished.
const LEAST_START_NOISE: f64 = 0.018;
/// The other parameters move in steps that suit a mean of the rows with this variance.
const STEP_VARIANCE: f64 = 20.0;

/// Lets the noise and the strength of the shorter scales change from place to place. Heavy tails are more often such a
/// change than not, so it takes their place.
#[derive(Clone, Copy, Debug)]
pub struct Fields {
    /// The number of the first coordinates that say where a row is.
    pub dim: usize,
}

/// The candidate with an envelope on its shortest scale, and on any other that is short.
fn with_envelopes(present: &Candidate, patchiness: &Patchiness) -> Result<Candidate> {
    let shortest = |own: &Candidate| {
        let all = scales(own).into_iter().map(|own| log_length(own.1, own.2));
        all.fold(f64::INFINITY, f64::min)
    };
    let base = match split(present)? {
        Some(own) if shortest(present) >= LONGEST_MODULATED.ln() => own,
        _ => present.clone(),
    };
    let (mut all, bar) = (base.clone(), shortest(&base).max(LONGEST_MODULATED.ln()));
    for (index, part, scale) in scales(&base) {
        if log_length(part, scale) <= bar {
            let new: Scale = scale.changed(|own| own.envelope = Some(patchiness.prior));
            all = all.replacing(index, part.replaced(new)?);
        }
    }
    Ok(all)
}

/// The best raw values, with the log likelihood and prior there. Each field is a common one plus one of its own, and the
/// common one starts as the innovations show it.
fn climb(
    fitted: &Fitted,
    start: &Candidate,
    patchiness: &Patchiness,
    observer: Observer,
) -> Result<(Vec<f64>, f64)> {
    let (gp, rows) = (fitted.model(start)?, fitted.data().rows() as f64);
    let (likelihood, all) = (gp.likelihood(fitted.data())?, gp.parameters());
    let size = patchiness.coefficients.len();
    let coefficients = (0..all.len()).filter(|&index| all[index].unit() == Unit::Coefficient);
    let fields: Vec<usize> = coefficients.step_by(size).collect();

    let scalar = |own: &Parameter| {
        let least = match own.unit() {
            Unit::Deviation => Noise::LEAST.ln(),
            _ => own.raw() - TAU,
        };
        Parameter::real("", own.raw())
            .with_bounds(least..=own.raw() + TAU)
            .with_step((STEP_VARIANCE / rows).sqrt().min(1.0))
    };
    let coefficient = |value: f64, information: f64| {
        let own = Parameter::real("", value).with_prior_sd(1.0);
        match information > 0.0 {
            true => own.with_step((1.0 + information).sqrt().recip()),
            false => own.with_bounds(0.0..=0.0),
        }
    };
    let mut parameters: Vec<Parameter> = all.iter().map(scalar).collect();
    let own_share = OWN_SHARE * OWN_SHARE / fields.len() as f64;
    for (index, &information) in patchiness.information.iter().enumerate() {
        for field in &fields {
            parameters[field + index] = coefficient(0.0, own_share * information);
        }
        parameters.push(coefficient(patchiness.coefficients[index], information));
    }
    let to_raw = |values: &[f64]| {
        let (own, common) = values.split_at(all.len());
        let mut raw = own.to_vec();
        for &field in &fields {
            let pairs = raw[field..].iter_mut().zip(common);
            pairs.for_each(|(own, common)| *own = OWN_SHARE * *own + common);
        }
        raw
    };
    let objective = |values: &[f64]| {
        let (value, mut gradient) = likelihood.value_and_gradient(&to_raw(values))?;
        let mut common = vec![0.0; size];
        for &field in &fields {
            let own = &mut gradient[field..][..size];
            add_scaled(&mut common, 1.0, own);
            own.iter_mut().for_each(|slope| *slope *= OWN_SHARE);
        }
        Ok((value, [gradient, common].concat()))
    };
    let optimizer = Lbfgs::default()
        .min_gain(MIN_GAIN + MIN_GAIN_PER_ROW * rows)
        .max_iterations(ITERATIONS);
    let stage = "letting strength and noise vary";
    let mut named = |own: Progress| observer(Progress::new(stage, own.step, own.objective));
    let best = optimizer.maximize(&parameters, objective, Some(&mut named))?;
    Ok((to_raw(&best.raw), best.value))
}

impl Move for Fields {
    fn propose(&self, _: &Fitted) -> Result<Vec<Proposal>> {
        Ok(Vec::new())
    }

    fn train(&self, fitted: &Fitted, observer: Observer) -> Result<Option<Trained>> {
        if fitted.support().lacks_noise() {
            return Ok(None);
        }
        let present = fitted.candidate();
        let light = present
            .part::<Scatter>()
            .map(|_| present.without_any::<Scatter>());
        let light = light.map(|own| fitted.refitted(own)).transpose()?;
        let light = light.as_ref().unwrap_or(fitted);
        let places = fitted.rows().patches(MOST_ROWS).into_iter();
        let even = light.at(light.candidate().clone(), places)?;

        let found = Patchiness::best(even.data().x(), &even.posterior().residuals()?, self.dim)?;
        let Some(patchiness) = found else {
            return Ok(None);
        };
        let noise = NoiseField(patchiness.prior);
        let gain = light.evidence() + patchiness.evidence - fitted.evidence();
        if gain + noise.log_prior() <= 0.0 {
            return Ok(None);
        }
        let mut start = even.candidate().clone();
        // Where a place rests on more rows than a neighbourhood has, no solver could follow a strength that changes.
        if even.is_local()? {
            start = with_envelopes(&start, &patchiness)?;
        }
        start = with_noise_sd(&start, noise_sd(&start).max(LEAST_START_NOISE));
        start = start.with(Part::new(noise)?);
        let (raw, height) = climb(&even, &start, &patchiness, observer)?;
        let is_better = height + noise.log_prior() > even.posterior().log_marginal_likelihood();
        Ok(is_better.then(|| Trained {
            candidate: start.with_raw_values(&raw),
            gain: gain + noise.log_prior(),
            draws: Vec::new(),
            deviations: vec![0.0; raw.len()],
        }))
    }
}
