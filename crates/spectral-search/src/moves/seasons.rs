use std::f64::consts::TAU;

use spectral_core::internal::arg_max;
use spectral_core::{Result, Unit};

use super::common::{folded, follow_up, shared_means, with_season};
use crate::terms::{Band, Origin, Period, Season};
use crate::{Candidate, Fitted, Innovations, Move, Part, Proposal, Term};

/// A period of the calendar must come round this often.
const FEWEST_CYCLES: f64 = 1.4;
/// Periods are the same if they differ by less than this share.
const SAME_PERIOD: f64 = 0.02;
/// No longer whole period is looked for, and none among more rows than the second number.
const LONGEST_STEPS: usize = 1008;
const MOST_ROWS: usize = 100_000;
/// A day goes before its week if it has this share of that one's promise.
const DAY_SHARE: f64 = 0.25;
/// A cycle may be a harmonic of the calendar if it lies within this many of its own bandwidths of one.
const HARMONIC_BANDWIDTHS: f64 = 3.0;
/// A free period may be a whole number of steps if that would shift its phase by less than this share of a cycle in all.
const WHOLE_DRIFT: f64 = 0.2;
/// A held period is tried this many radians to either side, over all the rows.
const NUDGE_RADIANS: f64 = 0.1;
/// The strongest harmonic is looked for among so many. It may be the true fundamental if the first has less than the second
/// share of its power.
const LOW_HARMONICS: usize = 12;
const WEAK_FUNDAMENTAL: f64 = 0.1;
/// Twice the harmonics are tried only if they show this many nats, since they cost four times the work.
const DOUBLING_COST: f64 = 3.0;
/// A free season has at most so many harmonics.
const MOST_FREE_HARMONICS: usize = 256;

/// Adds a season whose period the calendar names, or is a whole number of the rows' steps.
#[derive(Clone, Debug, Default)]
pub struct Seasons {
    /// The periods of the calendar.
    pub calendar: Vec<f64>,
}

fn period_of(part: &Part) -> f64 {
    let own = part
        .parameters()
        .iter()
        .find(|own| own.unit() == Unit::Period(0));
    own.map_or(0.0, |own| own.value())
}

fn seasons(candidate: &Candidate) -> impl Iterator<Item = (usize, &Part, &Season)> {
    let all = candidate.find::<Season>();
    all.map(|(index, season)| (index, &candidate.parts()[index], season))
}

fn has_period(candidate: &Candidate, period: f64) -> bool {
    seasons(candidate).any(|own| (period_of(own.1) / period - 1.0).abs() < SAME_PERIOD)
}

/// Whether a part may be a harmonic or an alias of a season with this period.
fn may_stand_for(part: &Part, period: f64) -> bool {
    let (frequency, length) = match (part.as_term::<Band>(), part.as_term::<Season>()) {
        (Some(band), _) if band.origin == Origin::Scanned => return true,
        (Some(band), _) if band.is_cycle() && !band.is_broad(part) => {
            (part.value("frequency"), part.value("lengthscale").min(1.0))
        }
        (_, Some(season)) if season.source() != Period::Known => (TAU / period_of(part), 1.0),
        _ => return false,
    };
    let multiple = (frequency * period / TAU).round().max(1.0);
    multiple <= LOW_HARMONICS as f64
        && (frequency - multiple * TAU / period).abs() < HARMONIC_BANDWIDTHS / length
}

/// A week shows mostly as a change in its day, which hides it from the innovations. So it promises what the day has gained,
/// and is tried before curves can stand in for it.
fn as_week(present: &Candidate, period: f64) -> Option<f64> {
    let is_day = |part: &&Part| (7.0 * period_of(part) / period - 1.0).abs() < SAME_PERIOD;
    seasons(present)
        .map(|own| own.1)
        .find(is_day)
        .map(Part::gain)
}

impl Seasons {
    fn named(&self, fitted: &Fitted, innovations: &Innovations) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let is_open = |&&period: &&f64| {
            FEWEST_CYCLES * period <= innovations.range() + fitted.layout().spacing
                && !has_period(present, period)
        };
        let mut proposals = Vec::new();
        for &period in self.calendar.iter().filter(is_open) {
            let season = Season::held(period, Period::Known, fitted.layout());
            let parts = [4, 12, 2 * season.harmonics()].into_iter();
            let shown = parts.map(|own| folded(innovations, period, own));
            let shown = shown.fold(0.0, f64::max);
            let promise = shown.max(as_week(present, period).unwrap_or(0.0));
            let rest = present.without(|_, part| may_stand_for(part, period));
            let is_simpler = rest.parts().len() < present.parts().len();
            for host in std::iter::once(present).chain(is_simpler.then_some(&rest)) {
                let own = Proposal::likeliest_of(with_season(host, season)?, promise);
                // Heavy tails or a curve could stand in for it, and beside those a long season is too dear to try.
                proposals.push(if shown > 0.0 { own.first() } else { own });
            }
        }
        Ok(proposals)
    }

    fn whole(
        &self,
        fitted: &Fitted,
        innovations: &Innovations,
        step: f64,
    ) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let cell = |x: &f64| ((x - innovations.x[0]) / step).round() as u32;
        let cells: Vec<u32> = innovations.x.iter().map(cell).collect();
        let season =
            |steps: usize| Season::held(steps as f64 * step, Period::Steps(steps), fitted.layout());
        let is_taken = |steps: usize| {
            let period = steps as f64 * step;
            let divides =
                |longer: f64| ((longer / period).round() * period - longer).abs() < 1e-3 * step;
            let is_named = |own: &f64| (own / period - 1.0).abs() < SAME_PERIOD;
            has_period(present, period)
                || self.calendar.iter().any(is_named)
                || seasons(present).any(|own| divides(period_of(own.1)))
        };
        let promise = |steps: usize| match steps < 2 || is_taken(steps) {
            true => f64::MIN,
            false => {
                let phases = cells.iter().map(|cell| (cell % steps as u32) as usize);
                shared_means(innovations, steps, phases) + season(steps).log_prior()
            }
        };
        let promises: Vec<f64> = (0..=LONGEST_STEPS
            .min(cells[cells.len() - 1].div_ceil(2) as usize))
            .map(promise)
            .collect();
        let top = arg_max(promises.iter().copied());
        // A quarter or a half-day is only a harmonic of a longer season, but a day is a season of its own.
        let is_week = top % 7 == 0 && promises[top / 7] > DAY_SHARE * promises[top].abs();
        let steps = if is_week { top / 7 } else { top };
        let mut chosen = vec![(steps, promises[top])];
        let others =
            (0..promises.len()).filter(|&own| own != steps && Season::is_conventional(own));
        let week = |own: usize| {
            let promise =
                as_week(present, own as f64 * step).filter(|_| promises[own] > f64::MIN)?;
            Some((own, promise.max(promises[own])))
        };
        chosen.extend(others.filter_map(week));
        let mut proposals = Vec::new();
        for (steps, promise) in chosen.into_iter().filter(|own| own.1 > f64::MIN) {
            proposals.push(Proposal::likeliest_of(
                with_season(present, season(steps))?,
                promise,
            ));
        }
        Ok(proposals)
    }
}

impl Move for Seasons {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let innovations = fitted.innovations()?;
        let mut proposals = self.named(fitted, innovations)?;
        if let Some(step) = fitted
            .layout()
            .step
            .filter(|_| innovations.x.len() <= MOST_ROWS)
        {
            proposals.extend(self.whole(fitted, innovations, step)?);
        }
        Ok(proposals)
    }
}

/// Changes a season: frees its period or makes it whole, divides it, or doubles its harmonics.
#[derive(Clone, Copy, Debug)]
pub struct Periods;

/// A season in the place of another, at its strength and with its shape.
fn in_place_of(part: &Part, season: Season) -> Result<Part> {
    let mut new = part.replaced(season)?;
    for name in ["variance", "decay", "coherence"] {
        let first = format!("part1.{name}");
        let value = part.value(name) + part.value(&first);
        new = new.with_value(name, value).with_value(&first, value);
    }
    let variance = new.value("part1.variance");
    Ok(new
        .with_value("period", season.period())
        .with_value("part2.variance", 0.02 * variance))
}

/// A better period for a season that holds its own, and the nats that it would gain, by a step of Newton's method.
fn nudged(fitted: &Fitted, index: usize) -> Result<(f64, f64)> {
    let part = &fitted.candidate().parts()[index];
    let period = period_of(part);
    let radian = period * period / TAU / fitted.innovations()?.range();
    let at =
        |shift: f64| -> Result<f64> {
            let moved = ["part1.period", "part2.period"].into_iter();
            let moved = moved.fold(part.clone(), |own, name| {
                own.with_value(name, period + shift)
            });
            let own = fitted.under(fitted.candidate().replacing(index, moved))?;
            Ok(own.posterior().log_marginal_likelihood()
                - fitted.posterior().log_marginal_likelihood())
        };
    let (below, above) = (at(-NUDGE_RADIANS * radian)?, at(NUDGE_RADIANS * radian)?);
    let (slope, bend) = (0.5 * (above - below), (-below - above).max(1e-9));
    let nudges = (slope / bend).clamp(-TAU / NUDGE_RADIANS, TAU / NUDGE_RADIANS);
    Ok((
        period + nudges * NUDGE_RADIANS * radian,
        0.5 * slope * nudges,
    ))
}

impl Move for Periods {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let (present, layout) = (fitted.candidate(), fitted.layout());
        let mut proposals = Vec::new();
        for (index, part, season) in seasons(present) {
            let (period, harmonics) = (period_of(part), season.harmonics());
            let innovations = fitted.innovations()?;
            let mut offer = |new: Season, promise: f64| {
                if !has_period(&present.without(|own, _| own == index), new.period()) {
                    let candidate = present.replacing(index, in_place_of(part, new)?);
                    proposals.push(Proposal::new(candidate, promise));
                }
                Ok::<_, spectral_core::Error>(())
            };
            let free = |period: f64, harmonics: usize| {
                Season::new(period, Period::Free, harmonics.min(MOST_FREE_HARMONICS))
            };
            match (season.source(), layout.step) {
                (Period::Steps(_), _) => {
                    let (better, gain) = nudged(fitted, index)?;
                    let new = free(better, harmonics);
                    offer(
                        new,
                        gain + new.log_prior() - season.log_prior() - (layout.rows as f64).ln(),
                    )?;
                }
                (Period::Free, Some(step)) => {
                    let steps = (period / step).round();
                    let drift = (steps * step / period - 1.0).abs() * innovations.range() / period;
                    if drift < WHOLE_DRIFT && steps >= 2.0 {
                        offer(
                            Season::held(steps * step, Period::Steps(steps as usize), layout),
                            0.0,
                        )?;
                    }
                }
                _ => {}
            }
            if season.source() != Period::Known {
                let data = fitted.data();
                let values = Innovations::new(data.x().as_slice(), data.y(), innovations.limit)?;
                let sums = values.sums(TAU / period, LOW_HARMONICS.min(harmonics));
                let top = arg_max(sums.iter().map(|own| own.norm_sqr()));
                if sums[0].norm_sqr() < WEAK_FUNDAMENTAL * sums[top].norm_sqr() {
                    offer(free(period / (top + 1) as f64, harmonics), follow_up(part))?;
                }
            }
            let is_complete = layout.step.is_some() && season.source() != Period::Free;
            if !is_complete && harmonics < MOST_FREE_HARMONICS {
                let count = innovations.x.len() as f64;
                let sums = innovations.sums(TAU / period, 2 * harmonics);
                let power: f64 = sums[harmonics..]
                    .iter()
                    .map(|own| own.norm_sqr() / count)
                    .sum();
                let level = (power / harmonics as f64).max(1.0);
                let gain = harmonics as f64 * (level - 1.0 - level.ln());
                offer(
                    Season::new(period, season.source(), 2 * harmonics),
                    gain - DOUBLING_COST,
                )?;
            }
        }
        Ok(proposals)
    }
}
