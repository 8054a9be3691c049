//! Changes to the variation that has no cycle.

use spectral_core::Result;
use spectral_gp::Trend;
use spectral_kernels::Smoothness;

use super::common::{bands, correlation_gain, follow_up, noise_sd};
use crate::terms::{Band, Flat, Level, Mean, flattened, with_backgrounds, with_level};
use crate::{Candidate, Fitted, Move, Part, Proposal};

const MOST_BACKGROUNDS: usize = 3;
/// A cycle that is let loose keeps its phase for so many radians.
const LOOSE_RADIANS: f64 = 12.0;
/// Smoothness seldom changes what else is found, so it waits for any proposal that promises more than this.
const SMOOTHNESS_PROMISE: f64 = 5.0;

/// Swaps among a level that wanders, a background that returns to the trend, and neither.
#[derive(Clone, Copy, Debug)]
pub struct Levels;

/// The model with a constant trend, and with a linear one, which can take the place of a level's drift.
fn with_each_trend(present: &Candidate) -> Result<Vec<Candidate>> {
    let with = |trend| {
        let mean = Part::new(Mean(trend))?;
        let is_new = |own: &Part| own.as_term() != Some(&Mean(trend));
        Ok(present.changing::<Mean>(|own| if is_new(&own) { mean.clone() } else { own }))
    };
    [Trend::Constant, Trend::Linear]
        .into_iter()
        .map(with)
        .collect()
}

fn wandering(fitted: &Fitted) -> Result<Proposal> {
    let rest = &with_each_trend(fitted.candidate())?[0];
    Ok(Proposal::new(with_level(rest, fitted.layout())?, 0.0))
}

impl Move for Levels {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let (wanders, is_flat) = (
            present.part::<Level>().is_some(),
            present.part::<Flat>().is_some(),
        );
        let mut proposals = self.alternatives(fitted)?;
        if wanders {
            // A smooth curve can lose to a level as a fairly smooth background, and yet win as a smooth one.
            let smooth = |own: Candidate| {
                let part = own.parts()[0].replaced(Band::background(Smoothness::FiveHalves))?;
                Ok(own.replacing(0, part))
            };
            let starts = with_backgrounds(present, fitted.layout())?
                .into_iter()
                .map(smooth);
            proposals.push(Proposal::likeliest_of(starts.collect::<Result<_>>()?, 0.0));
        }
        for rest in with_each_trend(present)? {
            if wanders || is_flat {
                proposals.push(Proposal::likeliest_of(
                    with_backgrounds(&rest, fitted.layout())?,
                    0.0,
                ));
            }
            // It is only there to outbid a faint level, which counts and classes are not offered.
            if !is_flat && !fitted.support().lacks_noise() {
                proposals.push(Proposal::new(flattened(&rest)?, 0.0));
            }
        }
        Ok(proposals)
    }

    fn alternatives(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        // Under a link, a drift that nothing asks for would grow exponentially.
        let lacks_level =
            fitted.candidate().part::<Level>().is_none() && !fitted.support().lacks_noise();
        lacks_level.then(|| wandering(fitted)).into_iter().collect()
    }
}

/// Swaps a constant trend and a linear one. A level that wanders has a slope of its own.
#[derive(Clone, Copy, Debug)]
pub struct Slopes;

impl Move for Slopes {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let other = |(index, mean): (usize, &Mean)| {
            let trend = match mean.0 {
                Trend::Linear => Trend::Constant,
                _ => Trend::Linear,
            };
            Ok(Proposal::new(
                present.replacing(index, Part::new(Mean(trend))?),
                0.0,
            ))
        };
        let means = present.find().filter(|_| present.part::<Level>().is_none());
        means.map(other).collect()
    }
}

/// Adds another background: a rough one ten times shorter, or a smooth one ten times longer.
#[derive(Clone, Copy, Debug)]
pub struct SecondScale;

impl Move for SecondScale {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let (present, spacing) = (fitted.candidate(), fitted.layout().spacing);
        let backgrounds: Vec<_> = bands(present).filter(|own| !own.2.is_cycle()).collect();
        if backgrounds.len() >= MOST_BACKGROUNDS || present.part::<Flat>().is_some() {
            return Ok(Vec::new());
        }
        let correlation = correlation_gain(fitted.innovations()?);
        let Some(&(index, first, band)) = backgrounds.first() else {
            let smooth = Band::background(Smoothness::FiveHalves);
            let start = |steps: f64| {
                Ok(present.with(smooth.clone().part(0.1, (steps * spacing).min(0.5))?))
            };
            let starts: Vec<Candidate> = [3.0, 10.0, 50.0]
                .into_iter()
                .map(start)
                .collect::<Result<_>>()?;
            return Ok(vec![Proposal::likeliest_of(
                starts,
                correlation - 2.0 * SMOOTHNESS_PROMISE,
            )]);
        };
        let promise = correlation.max(follow_up(first).min(0.0));
        let length = first.value("lengthscale");
        let variance = noise_sd(present)
            .powi(2)
            .max(1e-4 * first.value("variance"));
        let rough = Band::background(Smoothness::Half).part(
            variance,
            (0.1 * length).clamp(2.0 * spacing, 20.0 * spacing),
        )?;
        // The first no longer has the fine detail to carry.
        let smoother =
            first.replaced(band.changed(|own| own.smoothness = Smoothness::FiveHalves))?;
        let smoother = smoother.with_value("lengthscale", (2.0 * length).clamp(0.5, 1.0));
        let long =
            Band::background(Smoothness::FiveHalves).part(0.3, (10.0 * length).clamp(0.3, 1.0))?;
        let both = [
            present.replacing(index, smoother).with(rough),
            present.with(long),
        ];
        Ok(both.map(|own| Proposal::new(own, promise)).into())
    }
}

/// Makes a band rougher or smoother, or lets a steady cycle take over what a short background holds.
#[derive(Clone, Copy, Debug)]
pub struct Smoothnesses;

/// A cycle that wanders is often first found as a steady one beside a short background. No fit leads from there to it.
fn loosened(
    present: &Candidate,
    index: usize,
    part: &Part,
    band: &Band,
) -> Result<Option<Proposal>> {
    let (first, loose) = (&present.parts()[0], LOOSE_RADIANS / part.value("frequency"));
    let competes = first.as_term::<Band>().is_some() && first.value("lengthscale") < loose;
    if !(band.is_cycle() && competes && part.value("lengthscale") > 2.0 * loose) {
        return Ok(None);
    }
    let cycle = part
        .replaced(band.clone())?
        .with_value("lengthscale", loose);
    let longer = first.clone().with_value("lengthscale", loose);
    let both = present.replacing(index, cycle).replacing(0, longer);
    Ok(Some(Proposal::new(
        both,
        follow_up(part).max(SMOOTHNESS_PROMISE),
    )))
}

impl Move for Smoothnesses {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        // A rougher process needs a longer lengthscale to fit the same rows, by about this factor.
        let stretch = |own: Smoothness| 1.0 + 1.5 / (2.0 * own.nu() - 0.5);
        let correlation = correlation_gain(fitted.innovations()?);
        let mut proposals = Vec::new();
        for (index, part, band) in bands(fitted.candidate()) {
            proposals.extend(loosened(fitted.candidate(), index, part, band)?);
            let all = [
                Smoothness::Half,
                Smoothness::ThreeHalves,
                Smoothness::FiveHalves,
            ];
            for other in all.into_iter().filter(|&own| own != band.smoothness) {
                let length = part.value("lengthscale") * stretch(other) / stretch(band.smoothness);
                let new = part.replaced(band.changed(|own| own.smoothness = other))?;
                let new = fitted
                    .candidate()
                    .replacing(index, new.with_value("lengthscale", length));
                // The wrong tail leaves the innovations correlated.
                let promise = follow_up(part).min(SMOOTHNESS_PROMISE);
                proposals.push(Proposal::new(
                    new,
                    promise.max(correlation.min(part.gain())),
                ));
            }
        }
        Ok(proposals)
    }
}
