use std::f64::consts::TAU;

use spectral_core::Result;
use spectral_core::internal::arg_max;

use super::common::{Base, bands, folded, from_each_base, noise_sd, with_noise_sd, with_season};
use crate::terms::{Band, Period, Season, flattened};
use crate::{Fitted, Innovations, Move, Proposal};

/// The numbers of harmonics that are summed, as in searches for pulsars.
const HARMONICS: [usize; 4] = [4, 8, 16, 32];
/// A shape comes round at least this often.
const FEWEST_CYCLES: f64 = 2.8;
/// A longer periodogram takes too long to sum.
const MOST_FREQUENCIES: usize = 300_000;
/// A shape is more than a sinusoid if its harmonics but the strongest have this many standard deviations more power than noise.
const SHAPE_DEVIATIONS: f64 = 4.0;
/// The best period is looked for at this many on either side, each a third of the finest part apart over all the rows.
const SIDE_STEPS: i32 = 6;

/// Adds a narrow or a square shape that repeats with any period. Its harmonics may each be too weak to show.
#[derive(Clone, Copy, Debug)]
pub struct Folding;

/// The frequency at whose first so many multiples the power sums highest, if that is more than one peak, and the multiple
/// that is strongest.
fn summed(innovations: &Innovations, harmonics: usize) -> Result<Option<(f64, f64)>> {
    let periodogram = innovations.periodogram()?;
    let (frequencies, power) = (periodogram.frequencies().as_slice(), periodogram.power());
    let lowest = harmonics as f64 * FEWEST_CYCLES * TAU / innovations.range();
    let first = frequencies.partition_point(|&own| own < lowest);
    if first >= power.len() || power.len() > MOST_FREQUENCIES {
        return Ok(None);
    }
    // The highest harmonic runs through the periodogram's frequencies, and the others take the nearest.
    let each =
        |top: usize| (1..=harmonics).map(move |own| power[(top * own + harmonics / 2) / harmonics]);
    let top = first + arg_max((first..power.len()).map(|top| each(top).sum()));
    let others = each(top).sum::<f64>() - each(top).fold(0.0, f64::max);
    let count = (harmonics - 1) as f64;
    Ok((others > count + SHAPE_DEVIATIONS * count.sqrt()).then(|| {
        (
            frequencies[top] / harmonics as f64,
            (1 + arg_max(each(top))) as f64,
        )
    }))
}

fn shapes(Base { fitted, handicap }: &Base) -> Result<Vec<Proposal>> {
    let innovations = fitted.innovations()?;
    let mut best: Option<(f64, Season)> = None;
    for harmonics in HARMONICS {
        let Some((frequency, strongest)) = summed(innovations, harmonics)? else {
            continue;
        };
        let step = TAU / (12.0 * harmonics as f64 * innovations.range());
        // Only every few of the summed harmonics may be real, or the shape may be finer than those show.
        for (multiple, harmonics) in [
            (1.0, harmonics),
            (1.0, 2 * harmonics),
            (2.0, harmonics),
            (3.0, harmonics),
            (strongest, HARMONICS[0]),
        ] {
            for side in -SIDE_STEPS..=SIDE_STEPS {
                let period = TAU / (multiple * frequency + step * f64::from(side));
                let gain = folded(innovations, period, 2 * harmonics)
                    - ((innovations.x.len() * harmonics) as f64).ln();
                if best.is_none_or(|best| gain > best.0) {
                    best = Some((gain, Season::new(period, Period::Free, harmonics)));
                }
            }
        }
    }
    let proposal = |(gain, season): (f64, Season)| {
        Ok(Proposal::likeliest_of(
            with_season(fitted.candidate(), season)?,
            gain - handicap,
        ))
    };
    best.into_iter().map(proposal).collect()
}

impl Move for Folding {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let mut proposals = from_each_base(fitted, shapes)?;
        // A strength that repeats may be standing in for a shape that does.
        let present = fitted.candidate();
        for (index, part, _) in bands(present).filter(|own| own.2.modulation.is_some()) {
            let rest = present.without(|own, _| own == index);
            let noise_sd = noise_sd(present).hypot(Band::variances(part).sum::<f64>().sqrt());
            let rest = if index == 0 { flattened(&rest)? } else { rest };
            let rest = fitted.under(with_noise_sd(&rest, noise_sd))?;
            proposals.extend(shapes(&Base::behind(fitted, &rest)?)?);
        }
        Ok(proposals)
    }
}
