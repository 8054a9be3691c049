//! Simpler rivals to a draft. A greedy search often reaches the right spectrum with the wrong parts.

use super::draft::{BandDraft, Draft};
use super::propose::{MAX_HARMONIC, changed};
use crate::structure::Roughness;

pub(super) fn rivals(draft: &Draft, noise_may_vary: bool) -> Vec<Draft> {
    let each = |index: usize| {
        let removed = changed(draft, |rival| drop(rival.bands.remove(index)));
        let merged = (1..draft.bands.len()).filter_map(move |host| as_harmonics(draft, index, host));
        let thinner = without_weakest_harmonic(draft, index);
        [removed].into_iter().chain(merged).chain(thinner).chain(stand_ins(draft, index, noise_may_vary))
    };
    (1..draft.bands.len()).flat_map(each).collect()
}

/// What a broad cycle may stand in for.
pub(super) fn stand_ins(draft: &Draft, index: usize, noise_may_vary: bool) -> impl Iterator<Item = Draft> {
    as_background(draft, index).into_iter().chain(as_noise(draft, index).filter(|_| noise_may_vary))
}

/// A cycle at a multiple of the host's frequency becomes part of the host.
fn as_harmonics(draft: &Draft, index: usize, host: usize) -> Option<Draft> {
    let (own, base) = (&draft.bands[index], &draft.bands[host]);
    let ratio = own.frequency / base.frequency;
    let near = (ratio - ratio.round()).abs() * base.frequency < 3.0 / own.lengthscale.min(1.0);
    (index != host
        && own.is_narrow()
        && base.is_narrow()
        && near
        && (1..=MAX_HARMONIC).contains(&(ratio.round() as u32)))
    .then(|| {
        changed(draft, |rival| {
            let base = &mut rival.bands[host];
            for (harmonic, &variance) in own.shape.harmonics.iter().zip(&own.variances) {
                let multiple = harmonic * ratio.round() as u32;
                match base.shape.harmonics.iter().position(|&known| known == multiple) {
                    Some(at) => base.variances[at] += variance,
                    None => {
                        base.shape.harmonics.push(multiple);
                        base.variances.push(variance);
                    }
                }
            }
            rival.bands.remove(index);
        })
    })
}

fn without_weakest_harmonic(draft: &Draft, index: usize) -> Option<Draft> {
    let mut rival = draft.clone();
    let band = &mut rival.bands[index];
    let weakest = (0..band.shape.harmonics.len()).min_by(|&a, &b| band.variances[a].total_cmp(&band.variances[b]))?;
    band.shape.harmonics.remove(weakest);
    band.variances.remove(weakest);
    // The lowest that is left becomes the fundamental, if the rest are its multiples.
    let lowest = *band.shape.harmonics.iter().min()?;
    if band.shape.harmonics.iter().any(|harmonic| harmonic % lowest != 0) || (lowest > 1 && band.shape.phase.is_some())
    {
        return None;
    }
    band.shape.harmonics.iter_mut().for_each(|harmonic| *harmonic /= lowest);
    (band.frequency, band.sweep) = (band.frequency * f64::from(lowest), band.sweep * f64::from(lowest));
    Some(rival)
}

/// A broad cycle becomes a rough background, which takes over from every other broad cycle too.
fn as_background(draft: &Draft, index: usize) -> Option<Draft> {
    let own = draft.bands.get(index).filter(|band| band.is_broad())?;
    let mut background = BandDraft::background(Roughness::Matern12, own.variance(), 1.0 / own.frequency);
    (background.shape.envelope, background.envelope) = (own.shape.envelope, own.envelope.clone());
    Some(changed(draft, |rival| {
        rival.bands[index] = background;
        rival.bands.retain(|band| !band.is_broad());
    }))
}

/// A broad cycle whose strength varies becomes noise that varies.
fn as_noise(draft: &Draft, index: usize) -> Option<Draft> {
    let own = draft.bands.get(index).filter(|band| band.is_broad() && band.shape.envelope.is_some())?;
    Some(changed(draft, |rival| {
        (rival.noise_shape, rival.noise) = (own.shape.envelope, own.envelope.clone());
        rival.noise_sd = own.variance().sqrt();
        rival.bands.remove(index);
    }))
}
