use spectral_core::Result;

use super::common::{Base, LOWEST_FREQUENCY, bands, correlation_gain, from_each_base, with_band};
use crate::terms::{Band, CurvePrior, NoiseCurve};
use crate::{Candidate, Fitted, Innovations, Move, Part, Proposal};

/// This many of the periodogram's peaks are looked through, and the second number proposed. Two count as one unless they
/// differ by the third share of their frequency, or by the fourth number.
const PEAKS: usize = 40;
const PROPOSED: usize = 2;
const PEAK_SEPARATION: f64 = 0.05;
const WIDEST_SEPARATION: f64 = 30.0;
/// What a cycle costs beyond the place of its frequency.
const CYCLE_COST: f64 = 2.5;
/// A broad peak is looked for within these shares of its frequency on either side.
const WIDTHS: [f64; 3] = [0.02, 0.08, 0.3];
/// A new cycle starts steady, or keeps its phase for so many radians but no further than the second number.
const STEADY: f64 = 3.0;
const COHERENCES: [(f64, f64); 2] = [(40.0, 1.0), (8.0, 0.5)];

/// Adds a cycle, narrow or broad, at a peak of the innovations' periodogram.
#[derive(Clone, Copy, Debug)]
pub struct Cycles;

/// What the power near a frequency would gain as a level of its own, by Whittle's likelihood.
fn broad_gain(innovations: &Innovations, frequency: f64) -> Result<f64> {
    let periodogram = innovations.periodogram()?;
    let (all, power) = (periodogram.frequencies().as_slice(), periodogram.power());
    let gain = |share: f64| {
        let [from, to] =
            [1.0 - share, 1.0 + share].map(|own| all.partition_point(|&w| w < own * frequency));
        let independent =
            (all[to - 1] - all[from.min(to - 1)]) * innovations.range() / std::f64::consts::TAU;
        let independent = independent.min(0.25 * innovations.x.len() as f64);
        let level = (power[from..to].iter().sum::<f64>() / (to - from).max(1) as f64).max(1.0);
        independent * (level - 1.0 - level.ln()) - (0.5 / share).ln()
    };
    Ok(WIDTHS.into_iter().map(gain).fold(f64::MIN, f64::max))
}

/// The prior and the coefficients of the envelope that has gained the most, or else of the noise's curve.
fn common_envelope(present: &Candidate) -> Option<(CurvePrior, Vec<f64>)> {
    let all = bands(present).filter_map(|(_, part, band)| Some((part, band.envelope?)));
    let strongest = all.max_by(|a, b| a.0.gain().total_cmp(&b.0.gain()));
    let noise = present.find::<NoiseCurve>().next();
    let noise = noise.map(|(index, own)| (own.0, present.parts()[index].raw_values()));
    strongest
        .map(|(part, prior)| (prior, part.coefficients("envelope")))
        .or(noise)
}

fn cycles(Base { fitted, handicap }: &Base) -> Result<Vec<Proposal>> {
    let (innovations, limit) = (fitted.innovations()?, fitted.layout().limit);
    let mut chosen: Vec<(f64, f64)> = Vec::new();
    for (frequency, power) in innovations.periodogram()?.peaks(PEAKS) {
        let separation = (PEAK_SEPARATION * frequency[0]).min(WIDEST_SEPARATION);
        let is_distinct = chosen
            .iter()
            .all(|own| (own.0 - frequency[0]).abs() > separation);
        if frequency[0] * innovations.range() >= 2.0 * LOWEST_FREQUENCY && is_distinct {
            chosen.push((frequency[0].min(limit), power));
        }
    }
    let present = fitted.candidate();
    let mut proposals = Vec::new();
    for (frequency, power) in chosen.into_iter().take(PROPOSED) {
        let narrow = innovations.gain(2.0 * power) - (0.5 * innovations.x.len() as f64).ln();
        // The strongest resonance is what an autoregression would mostly gain by.
        let resonance = if proposals.is_empty() {
            correlation_gain(innovations)
        } else {
            f64::MIN
        };
        let promise = narrow
            .max(broad_gain(innovations, frequency)?)
            .max(resonance)
            - CYCLE_COST
            - handicap;
        let steady = Band::cycle(frequency).part(1.0, STEADY)?;
        let lasting = |(radians, most): (f64, f64)| {
            steady
                .clone()
                .with_value("lengthscale", (radians / frequency).min(most))
        };
        let versions = [&COHERENCES.map(lasting)[..], std::slice::from_ref(&steady)].concat();
        proposals.push(Proposal::likeliest_of(
            with_band(present, &versions),
            promise,
        ));
        // Where the noise or another band changes in strength, a cycle often does too, and a steady one would not be seen.
        if let Some((prior, curve)) = common_envelope(present) {
            let band = Band::cycle(frequency).changed(|own| own.envelope = Some(prior));
            let changing = |own: &Part| {
                Ok(own
                    .replaced(band.clone())?
                    .with_coefficients("envelope", &curve))
            };
            let versions: Vec<Part> = versions.iter().map(changing).collect::<Result<_>>()?;
            proposals.push(Proposal::likeliest_of(
                with_band(present, &versions),
                promise,
            ));
        }
    }
    Ok(proposals)
}

impl Move for Cycles {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        from_each_base(fitted, cycles)
    }
}
