//! Strength, noise and frequency that change along a line.

use spectral_core::Result;

use super::common::{bands, follow_up, noise_sd, variance_gain, with_noise_sd};
use crate::terms::{CurvePrior, Noise, NoiseCurve, Origin};
use crate::{Fitted, Move, Part, Proposal};

/// Priors for the log of an envelope or of the noise: a steady change, a long burst and a short one.
const STEADY_CHANGE: CurvePrior = CurvePrior::new(1.0, 0.3, 0.6);
pub(super) const LONG_BURST: CurvePrior = CurvePrior::new(0.25, 1.0, 0.0);
pub(super) const SHORT_BURST: CurvePrior = CurvePrior::new(0.1, 1.0, 0.0);
/// Each with the number of stretches whose variances would show it.
const AMPLITUDES: [(CurvePrior, usize); 3] =
    [(STEADY_CHANGE, 3), (LONG_BURST, 8), (SHORT_BURST, 16)];
/// Priors for a phase that strays by about half a cycle, slowly or fast.
const PHASES: [CurvePrior; 2] = [
    CurvePrior::new(0.5, 3.0, 0.0),
    CurvePrior::new(0.2, 3.0, 0.0),
];
/// A curve needs this many rows to a lengthscale, or it would follow the noise.
const ROWS_PER_LENGTH: f64 = 8.0;
/// A cycle that keeps its phase this far, ten times the rows' range, has no drift to find.
const DRIFTLESS: f64 = 20.0;
/// A noise curve cannot be learned from noise that has all but vanished.
const LEAST_CURVED_NOISE: f64 = 0.01;
/// Rows that each bring so many nats are predicted to a thousandth of their spread, and have no noise to shape.
const NOISELESS_NATS: f64 = 5.5;
/// What a curve costs beyond the variances of stretches.
const CURVE_COST: f64 = 2.0;

fn is_resolved(prior: &CurvePrior, fitted: &Fitted) -> bool {
    let layout = fitted.layout();
    prior.lengthscale > (ROWS_PER_LENGTH / layout.records as f64).max(1.0) * layout.spacing
}

/// Each prior for an amplitude but the present one, with what the innovations' size promises for it.
fn amplitudes(fitted: &Fitted, present: Option<CurvePrior>) -> Result<Vec<(CurvePrior, f64)>> {
    let innovations = fitted.innovations()?;
    let open = AMPLITUDES
        .into_iter()
        .filter(|own| Some(own.0) != present && is_resolved(&own.0, fitted));
    Ok(open
        .map(|(prior, stretches)| (prior, variance_gain(innovations, stretches) - CURVE_COST))
        .collect())
}

/// Lets a band's strength change along x, or stops it.
#[derive(Clone, Copy, Debug)]
pub struct Envelopes;

impl Move for Envelopes {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let (present, mut proposals) = (fitted.candidate(), Vec::new());
        for (index, part, band) in bands(present) {
            // A cycle's strength may change with no sign in the innovations, where its amplitude is free to wander.
            let least = match band.is_cycle() {
                true => follow_up(part),
                false => follow_up(part).min(0.0),
            };
            let others = amplitudes(fitted, band.envelope)?.into_iter();
            let others = others.map(|(prior, promise)| (Some(prior), promise.max(least)));
            for (envelope, promise) in others.chain(band.envelope.map(|_| (None, 0.0))) {
                let mut starts = vec![part.replaced(band.changed(|own| own.envelope = envelope))?];
                // The noise often changes as the signal does.
                for (noise, _) in present
                    .find()
                    .filter(|own: &(_, &NoiseCurve)| Some(own.1.0) == envelope)
                {
                    starts.push(
                        starts[0]
                            .clone()
                            .with_coefficients("envelope", &present.parts()[noise].raw_values()),
                    );
                }
                let starts = starts.into_iter().map(|own| present.replacing(index, own));
                proposals.push(Proposal::likeliest_of(starts.collect(), promise));
            }
        }
        Ok(proposals)
    }
}

/// Lets the noise's size change along x.
#[derive(Clone, Copy, Debug)]
pub struct NoiseCurves;

impl Move for NoiseCurves {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let is_noiseless = fitted.posterior().log_marginal_likelihood()
            > NOISELESS_NATS * fitted.data().rows() as f64;
        if present
            .part::<Noise>()
            .is_none_or(|own| own.holds("noise_sd"))
            || is_noiseless
        {
            return Ok(Vec::new());
        }
        let curve = present.find::<NoiseCurve>().next().map(|own| own.1.0);
        let least = present
            .part::<NoiseCurve>()
            .map_or(f64::MIN, |own| follow_up(own).min(0.0));
        let rest = present.without_any::<NoiseCurve>();
        let rest = with_noise_sd(&rest, noise_sd(present).max(LEAST_CURVED_NOISE));
        let proposal = |(prior, promise): (CurvePrior, f64)| {
            Ok(Proposal::new(
                rest.with(Part::new(NoiseCurve(prior))?),
                promise.max(least),
            ))
        };
        amplitudes(fitted, curve)?
            .into_iter()
            .map(proposal)
            .collect()
    }
}

/// Lets a cycle's frequency sweep or its phase stray, or stops them.
#[derive(Clone, Copy, Debug)]
pub struct Phases;

impl Move for Phases {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let mut proposals = Vec::new();
        for (index, part, band) in bands(fitted.candidate())
            .filter(|own| own.2.is_cycle() && own.2.origin != Origin::Given)
        {
            let promise = |is_added: bool| if is_added { follow_up(part) } else { 0.0 };
            let mut others = vec![(
                band.changed(|own| own.sweeps = !own.sweeps),
                promise(!band.sweeps),
            )];
            if band.phase.is_some() {
                others.push((band.changed(|own| own.phase = None), 0.0));
            } else if part.value("lengthscale") < DRIFTLESS {
                let priors = PHASES.into_iter().filter(|own| is_resolved(own, fitted));
                others.extend(
                    priors
                        .map(|prior| (band.changed(|own| own.phase = Some(prior)), promise(true))),
                );
            }
            for (other, promise) in others {
                let new = fitted.candidate().replacing(index, part.replaced(other)?);
                proposals.push(Proposal::new(new, promise));
            }
        }
        Ok(proposals)
    }
}
