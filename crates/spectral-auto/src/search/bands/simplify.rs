//! Simpler rivals to a candidate. A greedy search often reaches the right spectrum with the wrong parts.

use super::bins::NoiseShape;
use super::candidate::{Candidate, CandidateBand, Origin};
use super::propose::MAX_HARMONIC;
use crate::structure::Roughness;

/// A cycle may be another's harmonic if it lies within this many of its own bandwidths of that multiple.
const HARMONIC_BANDWIDTHS: f64 = 3.0;

pub(super) fn rivals(candidate: &Candidate, noise: NoiseShape) -> Vec<Candidate> {
    let each = |index: usize| {
        let removed = candidate.changed(|rival| drop(rival.bands.remove(index)));
        let merged =
            (1..candidate.bands.len()).filter_map(move |host| as_harmonics(candidate, index, host));
        let thinner = without_weakest_harmonic(candidate, index);
        [removed]
            .into_iter()
            .chain(merged)
            .chain(thinner)
            .chain(stand_ins(candidate, index, noise))
    };
    let given = |candidate: &Candidate| -> Vec<f64> {
        candidate
            .bands
            .iter()
            .filter(|band| band.origin == Origin::Given)
            .map(|band| band.frequency)
            .collect()
    };
    (1..candidate.bands.len())
        .flat_map(each)
        .filter(|rival| given(rival) == given(candidate))
        .collect()
}

/// What a broad cycle may stand in for.
pub(super) fn stand_ins(
    candidate: &Candidate,
    index: usize,
    noise: NoiseShape,
) -> impl Iterator<Item = Candidate> {
    as_background(candidate, index)
        .into_iter()
        .chain(as_noise(candidate, index).filter(|_| noise == NoiseShape::MayVary))
}

/// A cycle at a multiple of the host's frequency becomes part of the host.
fn as_harmonics(candidate: &Candidate, index: usize, host: usize) -> Option<Candidate> {
    let own = &candidate.bands[index];
    let base = &candidate.bands[host];
    let ratio = own.frequency / base.frequency;
    let is_near = (ratio - ratio.round()).abs() * base.frequency
        < HARMONIC_BANDWIDTHS / own.lengthscale.min(1.0);
    let ratio = ratio.round() as u32;
    if index == host
        || !(own.is_narrow() && base.is_narrow() && is_near && (1..=MAX_HARMONIC).contains(&ratio))
    {
        return None;
    }
    Some(candidate.changed(|rival| {
        let base = &mut rival.bands[host];
        for (harmonic, &variance) in own.shape.harmonics.iter().zip(&own.variances) {
            let multiple = harmonic * ratio;
            match base
                .shape
                .harmonics
                .iter()
                .position(|&known| known == multiple)
            {
                Some(at) => base.variances[at] += variance,
                None => {
                    base.shape.harmonics.push(multiple);
                    base.variances.push(variance);
                }
            }
        }
        rival.bands.remove(index);
    }))
}

fn without_weakest_harmonic(candidate: &Candidate, index: usize) -> Option<Candidate> {
    let mut rival = candidate.clone();
    let band = &mut rival.bands[index];
    let weakest = (0..band.shape.harmonics.len())
        .min_by(|&a, &b| band.variances[a].total_cmp(&band.variances[b]))?;
    band.shape.harmonics.remove(weakest);
    band.variances.remove(weakest);
    // The lowest that is left becomes the fundamental, if the rest are its multiples.
    let lowest = *band.shape.harmonics.iter().min()?;
    if band
        .shape
        .harmonics
        .iter()
        .any(|harmonic| harmonic % lowest != 0)
    {
        return None;
    }
    band.shape
        .harmonics
        .iter_mut()
        .for_each(|harmonic| *harmonic /= lowest);
    let factor = f64::from(lowest);
    band.frequency *= factor;
    band.sweep *= factor;
    if let Some(phase) = &mut band.shape.phase {
        phase.sd *= factor;
        phase.ramp *= factor;
    }
    Some(rival)
}

/// A broad cycle becomes a rough background, which takes over from every other broad cycle too.
fn as_background(candidate: &Candidate, index: usize) -> Option<Candidate> {
    let own = candidate.bands.get(index).filter(|band| band.is_broad())?;
    let mut background =
        CandidateBand::background(Roughness::Matern12, own.variance(), 1.0 / own.frequency);
    (background.shape.envelope, background.envelope) = (own.shape.envelope, own.envelope.clone());
    Some(candidate.changed(|rival| {
        rival.bands[index] = background;
        rival.bands.retain(|band| !band.is_broad());
    }))
}

/// A broad cycle whose strength varies becomes noise that varies.
fn as_noise(candidate: &Candidate, index: usize) -> Option<Candidate> {
    let own = candidate
        .bands
        .get(index)
        .filter(|band| band.is_broad() && band.shape.envelope.is_some())?;
    Some(candidate.changed(|rival| {
        (rival.noise_prior, rival.noise) = (own.shape.envelope, own.envelope.clone());
        rival.noise_sd = own.variance().sqrt();
        rival.bands.remove(index);
    }))
}
