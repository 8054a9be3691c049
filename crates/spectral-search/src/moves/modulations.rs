use std::f64::consts::TAU;

use spectral_core::Result;
use spectral_kernels::Smoothness;

use super::common::{bands, follow_up, noise_sd, with_noise_sd};
use crate::terms::{Band, Modulation};
use crate::{Fitted, Innovations, Move, Part, Proposal};

/// A strength comes round at least this often, or an envelope would say as much.
const FEWEST_CYCLES: f64 = 3.5;
/// No one innovation counts for more than this many deviations.
const LARGEST_INNOVATION: f64 = 5.0;
/// What a modulation costs beyond the place of its frequency.
const MODULATION_COST: f64 = 6.0;
/// The peaks that are looked through, and the most harmonics of a strength's logarithm.
const PEAKS: usize = 8;
const MOST_HARMONICS: usize = 8;
/// A peak may be the second or third harmonic of one with this share of its power.
const FUNDAMENTAL_SHARE: f64 = 0.3;

/// Lets a band's strength repeat, at a peak of the periodogram of the squared innovations.
#[derive(Clone, Copy, Debug)]
pub struct Modulations;

/// The frequency of the strongest peak or of its fundamental, and the nats that it promises.
fn strongest(squares: &Innovations) -> Result<Option<(f64, f64)>> {
    let mut peaks = squares.periodogram()?.peaks(PEAKS);
    peaks.retain(|own| own.0[0] * squares.range() > FEWEST_CYCLES * TAU);
    let Some((top, power)) = peaks.first().map(|own| (own.0[0], own.1)) else {
        return Ok(None);
    };
    let is_fundamental = |own: &&(Vec<f64>, f64)| {
        let is_below = |multiple: f64| (multiple * own.0[0] - top).abs() * squares.range() < TAU;
        own.1 > FUNDAMENTAL_SHARE * power && (is_below(2.0) || is_below(3.0))
    };
    let frequency = peaks
        .iter()
        .find(is_fundamental)
        .map_or(top, |own| own.0[0]);
    let count = squares.x.len() as f64;
    let powers = squares
        .sums(frequency, MOST_HARMONICS)
        .into_iter()
        .map(|own| own.norm_sqr() / count);
    let total: f64 = powers.map(|own| (own - MODULATION_COST).max(0.0)).sum();
    // The squares of a Gaussian have the variance 2. Any more is the modulation's own doing, and should not count against it.
    let gain = squares.gain(2.0 * total.max(power)) - (0.5 * count).ln() - MODULATION_COST;
    Ok(Some((
        frequency,
        gain + gain.max(0.0) * (0.5 * squares.variance - 1.0).max(0.0),
    )))
}

impl Move for Modulations {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let (present, layout) = (fitted.candidate(), fitted.layout());
        let innovations = fitted.innovations()?;
        let square = |own: &f64| own.abs().min(LARGEST_INNOVATION).powi(2);
        let squares: Vec<f64> = innovations.values.iter().map(square).collect();
        let squares = Innovations::new(&innovations.x, &squares, innovations.limit)?;
        let mut proposals = Vec::new();
        let modulated = |part: &Part, band: &Band, modulation| {
            part.replaced(band.changed(|own| own.modulation = modulation))
        };

        for (index, part, band) in bands(present) {
            let Some(own) = band.modulation else { continue };
            proposals.push(Proposal::new(
                present.replacing(index, modulated(part, band, None)?),
                0.0,
            ));
            if own.harmonics < MOST_HARMONICS {
                let richer = Modulation {
                    harmonics: (own.harmonics + own.harmonics.div_ceil(2)).min(MOST_HARMONICS),
                    ..own
                };
                let new = modulated(part, band, Some(richer))?
                    .with_coefficients("modulation", &part.coefficients("modulation"));
                proposals.push(Proposal::new(
                    present.replacing(index, new),
                    follow_up(part).min(0.0),
                ));
            }
        }

        let Some((frequency, promise)) = strongest(&squares)? else {
            return Ok(proposals);
        };
        // The log of a deviation swings by half as much as its square's share.
        let swing =
            squares.sums(frequency, 1)[0] * squares.variance.sqrt() / squares.x.len() as f64;
        let started = |part: &Part, band: &Band| {
            let own = modulated(
                part,
                band,
                Some(Modulation {
                    frequency,
                    harmonics: 1,
                }),
            )?;
            Ok::<_, spectral_core::Error>(
                own.with_coefficients("modulation", &[swing.re, swing.im]),
            )
        };
        for (index, part, band) in bands(present).filter(|own| own.2.modulation.is_none()) {
            // A band that changes more slowly than its strength would only gain side lines, which cycles describe.
            if part.value("lengthscale") * frequency < FEWEST_CYCLES * TAU {
                proposals.push(Proposal::new(
                    present.replacing(index, started(part, band)?),
                    promise,
                ));
            }
        }
        let (rough, noise) = (Band::background(Smoothness::Half), noise_sd(present));
        if noise > 0.0 {
            let new = started(
                &rough.clone().part(0.6 * noise * noise, layout.spacing)?,
                &rough,
            )?;
            proposals.push(Proposal::new(
                with_noise_sd(present, 0.6 * noise).with(new),
                0.5 * promise.min(2.0 * promise),
            ));
        }
        Ok(proposals)
    }
}
