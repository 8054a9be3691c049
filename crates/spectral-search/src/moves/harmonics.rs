use spectral_core::{Complex64, Result};

use super::common::{LOWEST_FREQUENCY, bands};
use crate::terms::{Band, Origin};
use crate::{Fitted, Move, Part, Proposal};

pub(super) const HIGHEST_HARMONIC: u32 = 12;
/// Harmonics are tried up to this many beyond the highest, and a little past the frequency limit, which is inexact.
const HARMONICS_AHEAD: u32 = 3;
const LIMIT_SLACK: f64 = 1.02;
/// A new harmonic starts strong or weak, as a share of its cycle's variance.
const SHARES: [f64; 3] = [0.1, 0.003, 1e-4];
/// What a harmonic costs, and each one that is skipped on the way to it.
const HARMONIC_COST: f64 = 2.5;
const SKIPPED_COST: f64 = 1.0;

/// Gives a cycle one more harmonic, or a fundamental below it.
#[derive(Clone, Copy, Debug)]
pub struct Harmonics;

/// The band with these harmonics and their variances, and with its frequency multiplied by a factor.
pub(super) fn with_harmonics(
    part: &Part,
    band: &Band,
    factor: f64,
    harmonics: &[(u32, f64)],
) -> Result<Part> {
    let mut new = part.replaced(band.changed(|own| {
        own.harmonics = harmonics.iter().map(|own| own.0).collect();
        own.frequency *= factor;
        if let Some(phase) = &mut own.phase {
            (phase.sd, phase.ramp) = (factor * phase.sd, factor * phase.ramp);
        }
    }))?;
    for name in ["frequency", "sweep"] {
        new = new.with_value(name, factor * part.value(name));
    }
    let with = |new: Part, own: &(u32, f64)| new.with_value(&format!("variance_{}", own.0), own.1);
    Ok(harmonics.iter().fold(new, with))
}

/// Each multiple that a band has, with its variance.
pub(super) fn harmonics_of(part: &Part, band: &Band) -> Vec<(u32, f64)> {
    band.harmonics
        .iter()
        .copied()
        .zip(Band::variances(part))
        .collect()
}

/// The power of the innovations at a multiple of a band's phase, as the gain of so many stretches that each keep their own.
fn gain_at(fitted: &Fitted, part: &Part, band: &Band, multiple: f64) -> Result<f64> {
    let (innovations, kernel) = (fitted.innovations()?, band.kernel_at(part)?);
    let count = innovations.x.len();
    let wave = |(&x, value): (&f64, &f64)| value * Complex64::cis(multiple * kernel.angle(x));
    let waves: Vec<_> = innovations
        .x
        .iter()
        .zip(&innovations.values)
        .map(wave)
        .collect();
    let gain = |stretches: usize| {
        let each = waves.chunks(count.div_ceil(stretches));
        let power: f64 = each
            .map(|own| own.iter().sum::<Complex64>().norm_sqr() / own.len() as f64)
            .sum();
        let level = (power / stretches as f64).max(1.0);
        innovations.gain(2.0 * power) - stretches as f64 * (1.0 + level.ln()).min(level) + 1.0
    };
    let lengths =
        (innovations.range() / part.value("lengthscale")).clamp(1.0, 0.1 * count as f64 + 1.0);
    Ok(gain(1).max(gain(lengths as usize)))
}

impl Move for Harmonics {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let (present, limit) = (fitted.candidate(), fitted.layout().limit);
        let mut proposals = Vec::new();
        for (index, part, band) in
            bands(present).filter(|own| own.2.is_cycle() && !own.2.is_broad(own.1))
        {
            let frequency = part.value("frequency");
            let highest = band.harmonics.iter().copied().max().unwrap_or(1);
            let is_open = |multiple: &u32| {
                let is_seen = band.origin == Origin::Scanned
                    || f64::from(*multiple) * frequency <= LIMIT_SLACK * limit;
                is_seen && !band.harmonics.contains(multiple)
            };
            // The frequency is divided by the first number, and then gains the second as a harmonic.
            let above = (2..=(highest + HARMONICS_AHEAD).min(HIGHEST_HARMONIC)).filter(is_open);
            let below = (2..=3).filter(|&own| {
                band.origin != Origin::Given && frequency > f64::from(own) * LOWEST_FREQUENCY
            });
            let mut best = (f64::MIN, 1, 1);
            for (divisor, multiple) in above.map(|own| (1, own)).chain(below.map(|own| (own, 1))) {
                let gain = gain_at(fitted, part, band, f64::from(multiple) / f64::from(divisor))?;
                let skipped = (highest * divisor)
                    .max(multiple)
                    .saturating_sub(highest + 1);
                let promise = gain - HARMONIC_COST - SKIPPED_COST * f64::from(skipped);
                if promise > best.0 {
                    best = (promise, divisor, multiple);
                }
            }
            let (promise, divisor, multiple) = best;
            let mut harmonics = harmonics_of(part, band);
            harmonics.iter_mut().for_each(|own| own.0 *= divisor);
            let variance: f64 = Band::variances(part).sum();
            let start = |share: f64| {
                let all = [&harmonics[..], &[(multiple, share * variance)]].concat();
                let new = with_harmonics(part, band, f64::from(divisor).recip(), &all)?;
                Ok(present.replacing(index, new))
            };
            if promise > f64::MIN {
                let starts = SHARES.into_iter().map(start).collect::<Result<_>>()?;
                proposals.push(Proposal::likeliest_of(starts, promise));
            }
        }
        Ok(proposals)
    }
}
