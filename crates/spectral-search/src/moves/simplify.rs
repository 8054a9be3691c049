use std::f64::consts::{PI, TAU};

use spectral_core::Result;
use spectral_kernels::Smoothness;

use super::common::{bands, with_noise_sd};
use super::harmonics::{HIGHEST_HARMONIC, harmonics_of, with_harmonics};
use crate::terms::{
    Band, Flat, Mean, Noise, NoiseCurve, Period, Scatter, Season, Transformed, is_level,
};
use crate::{Candidate, Fitted, Layout, Move, Part, Proposal};

/// A cycle may be another's harmonic if it lies within this many of its own bandwidths of that multiple.
const HARMONIC_BANDWIDTHS: f64 = 3.0;
/// A merger saves a frequency and a lengthscale. It goes before curves are tried on each of its halves.
const MERGER_PROMISE: f64 = 60.0;
/// A season becomes a band of so many harmonics, whose lengthscale starts at this share of the season's coherence.
const BAND_HARMONICS: u32 = 3;
const SMOOTH_SHARE: f64 = 0.3;

/// Drops a part, merges cycles, or replaces a broad cycle by what it stands in for. A greedy search often reaches the right
/// spectrum with the wrong parts.
#[derive(Clone, Copy, Debug)]
pub struct Simplify;

/// A cycle at a multiple of the host's frequency becomes part of the host.
fn merged(
    present: &Candidate,
    own: (usize, &Part, &Band),
    host: (usize, &Part, &Band),
) -> Option<Candidate> {
    let is_narrow =
        |(_, part, band): (usize, &Part, &Band)| band.is_cycle() && !band.is_broad(part);
    let base = host.1.value("frequency");
    let ratio = own.1.value("frequency") / base;
    let is_near = (ratio - ratio.round()).abs() * base
        < HARMONIC_BANDWIDTHS / own.1.value("lengthscale").min(1.0);
    let ratio = ratio.round() as u32;
    if own.0 == host.0
        || !(is_narrow(own)
            && is_narrow(host)
            && is_near
            && (1..=HIGHEST_HARMONIC).contains(&ratio))
    {
        return None;
    }
    let mut harmonics = harmonics_of(host.1, host.2);
    for (multiple, variance) in harmonics_of(own.1, own.2) {
        match harmonics
            .iter_mut()
            .find(|known| known.0 == multiple * ratio)
        {
            Some(known) => known.1 += variance,
            None => harmonics.push((multiple * ratio, variance)),
        }
    }
    let both = with_harmonics(host.1, host.2, 1.0, &harmonics).ok()?;
    Some(
        present
            .replacing(host.0, both)
            .without(|index, _| index == own.0),
    )
}

/// The lowest harmonic that is left becomes the fundamental, if the rest are its multiples.
fn without_weakest_harmonic(part: &Part, band: &Band) -> Option<Part> {
    let mut harmonics = harmonics_of(part, band);
    let weakest =
        (0..harmonics.len()).min_by(|&a, &b| harmonics[a].1.total_cmp(&harmonics[b].1))?;
    harmonics.remove(weakest);
    let lowest = harmonics.iter().map(|own| own.0).min()?;
    if harmonics.iter().any(|own| own.0 % lowest != 0) || (lowest > 1 && part.is_required()) {
        return None;
    }
    harmonics.iter_mut().for_each(|own| own.0 /= lowest);
    with_harmonics(part, band, lowest.into(), &harmonics).ok()
}

/// A rough background, which takes over from every other broad cycle too, and noise that changes as the cycle's strength does.
fn stand_ins(
    present: &Candidate,
    (index, part, band): (usize, &Part, &Band),
) -> Result<Vec<Candidate>> {
    let variance: f64 = Band::variances(part).sum();
    let rough = Band::background(Smoothness::Half).changed(|own| {
        (own.envelope, own.modulation) = (band.envelope, band.modulation);
    });
    let rough = part.replaced(rough)?.with_value("variance", variance);
    let rough = rough.with_value("lengthscale", part.value("frequency").recip());
    let is_broad = |part: &Part| part.as_term().is_some_and(|own: &Band| own.is_broad(part));
    let mut all = vec![
        present
            .replacing(index, rough)
            .without(|_, part| is_broad(part))
            .without_any::<Flat>(),
    ];
    let may_change = present
        .part::<Noise>()
        .is_some_and(|own| !own.holds("noise_sd"));
    if let Some(prior) = band.envelope.filter(|_| may_change) {
        let curve = Part::new(NoiseCurve(prior))?.with_raw_values(&part.coefficients("envelope"));
        let rest = present
            .without(|own, _| own == index)
            .without_any::<NoiseCurve>();
        all.push(with_noise_sd(&rest, variance.sqrt()).with(curve));
    }
    Ok(all)
}

/// A free season that loses its phase within the rows, as a band of its first harmonics. A band
/// can change smoothly, where a season's roughness would make its period look surer than it is.
fn as_band(part: &Part, season: &Season) -> Result<Option<Part>> {
    if season.source() != Period::Free
        || part.is_required()
        || part.value("coherence") > Layout::RANGE
    {
        return Ok(None);
    }
    let band = Band::cycle(TAU / part.value("period"));
    let own = band.clone().part(
        part.value("variance"),
        SMOOTH_SHARE * part.value("coherence"),
    )?;
    let harmonics: Vec<(u32, f64)> = (1..=BAND_HARMONICS.min(season.harmonics() as u32))
        .map(|multiple| {
            (
                multiple,
                part.value("variance") / f64::from(multiple * multiple),
            )
        })
        .collect();
    with_harmonics(&own, &band, 1.0, &harmonics).map(Some)
}

/// Whether another move decides on a part, or nothing may.
fn is_kept(index: usize, part: &Part) -> bool {
    let is_treatment = part.as_term::<Mean>().is_some() || part.as_term::<Transformed>().is_some();
    let is_scatter = part.as_term::<Noise>().is_some() || part.as_term::<Scatter>().is_some();
    index == 0 || part.is_required() || is_level(part) || is_treatment || is_scatter
}

/// Whether a part is a season with whose period some strength repeats. That strength could take up its shape in the rows, but
/// would forecast none of it.
fn sets_the_pace(present: &Candidate, part: &Part) -> bool {
    let is_shared = |season: &Season| {
        let frequency = TAU / season.period();
        bands(present).any(|own| (own.1.value("modulation_frequency") - frequency).abs() < PI)
    };
    part.as_term().is_some_and(is_shared)
}

impl Move for Simplify {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let (mut all, mut mergers) = (Vec::new(), Vec::new());
        for (index, part) in present.parts().iter().enumerate() {
            if !(is_kept(index, part) || sets_the_pace(present, part)) {
                all.push(present.without(|own, _| own == index));
            }
        }
        for own in bands(present) {
            mergers.extend(bands(present).filter_map(|host| merged(present, own, host)));
            all.extend(
                without_weakest_harmonic(own.1, own.2).map(|new| present.replacing(own.0, new)),
            );
            if own.2.is_broad(own.1) && !own.1.is_required() {
                all.extend(stand_ins(present, own)?);
            }
        }
        for (index, season) in present.find::<Season>() {
            let Some(band) = as_band(&present.parts()[index], season)? else {
                continue;
            };
            let alone = present.replacing(index, band);
            let host = bands(&alone).find(|own| own.0 == index);
            let both =
                host.and_then(|host| bands(&alone).find_map(|own| merged(&alone, own, host)));
            all.push(both.unwrap_or(alone));
        }
        let mergers = mergers
            .into_iter()
            .map(|own| Proposal::new(own, MERGER_PROMISE));
        Ok(mergers
            .chain(all.into_iter().map(|own| Proposal::new(own, 0.0)))
            .collect())
    }
}
