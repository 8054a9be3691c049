use spectral_core::Result;
use spectral_core::internal::quantile;

use super::scatter::usual_size;
use crate::terms::{Season, WildRows};
use crate::{Candidate, Fitted, Move, Part, Proposal};

/// A row is wild if the others put it this many standard deviations off, which no heavy tail explains as well.
pub const WILD_DEVIATIONS: f64 = 25.0;
/// It must also be off by this share of y's spread, so that a kink in rows without noise is none.
const WILD_SPREAD: f64 = 0.25;
/// Beside seasons of more harmonics than this, heavy tails take long to fit. So there the second number of deviations is
/// enough, except in the last row, which may be the start of a new level.
const RICH_HARMONICS: usize = 6;
const OUTLIER_DEVIATIONS: f64 = 7.0;
/// A wild row inflates the noise that it is judged by. So a suspect need only be this many usual errors off.
const SUSPECT_ERRORS: f64 = 6.0;
/// No more than this share of the rows can be wild.
const WILD_SHARE: f64 = 0.05;
/// Suspects are a pattern if there are this many, and most of their gaps agree to the second share.
const PATTERN_SUSPECTS: usize = 4;
const PATTERN_TOLERANCE: f64 = 0.05;
/// A pattern may have up to so many in each of its periods, as the two edges of a pulse.
const PATTERN_LENGTH: usize = 3;
/// If y's spread falls by more than this factor without them, the model's values say nothing, and its fit starts afresh.
const FRESH_START: f64 = 1.5;

/// Whether a row's error and the deviation that was expected of it make it wild, where y has unit spread.
pub fn is_wild(error: f64, sd: f64, deviations: f64) -> bool {
    error.abs() > (deviations * sd).max(WILD_SPREAD)
}

/// Sets aside rows that are far off, unless they come at even intervals.
#[derive(Clone, Copy, Debug)]
pub struct SetAside;

fn is_pattern(fitted: &Fitted, places: &[usize]) -> bool {
    let x = fitted.rows().data().x();
    let repeats_after = |count: usize| {
        let gaps = || {
            places
                .windows(count + 1)
                .map(|own| x.point(own[count])[0] - x.point(own[0])[0])
        };
        let usual = quantile(gaps(), 0.5);
        let alike =
            gaps().filter(|gap| (gap - usual).abs() <= PATTERN_TOLERANCE * usual / count as f64);
        places.len() >= count * PATTERN_SUSPECTS && 3 * alike.count() > 2 * (places.len() - count)
    };
    x.dim() == 1 && (1..=PATTERN_LENGTH).any(repeats_after)
}

/// A candidate with more rows set aside, fitted from sizes that suit the rest.
fn refitted<'a>(fitted: &Fitted<'a>, candidate: Candidate) -> Result<Fitted<'a>> {
    let shrinkage = fitted.units().scale / fitted.under(candidate.clone())?.units().scale;
    fitted.refitted(match shrinkage > FRESH_START {
        true => candidate.restarted()?,
        false => candidate.scaled(shrinkage),
    })
}

impl Move for SetAside {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        if fitted.support().lacks_noise() {
            return Ok(Vec::new());
        }
        let (present, scores) = (fitted.candidate(), fitted.left_out()?);
        let known = present
            .find::<WildRows>()
            .next()
            .map_or(&[][..], |own| own.1.places());
        let bar = SUSPECT_ERRORS * usual_size(scores);
        let mut suspects: Vec<usize> = (0..scores.len())
            .filter(|&row| scores[row].abs() > bar)
            .collect();
        suspects.sort_by(|&a, &b| scores[b].abs().total_cmp(&scores[a].abs()));
        suspects.truncate(
            ((WILD_SHARE * scores.len() as f64).ceil() as usize).saturating_sub(known.len()),
        );
        let mut wild: Vec<usize> = suspects.iter().map(|&row| fitted.places()[row]).collect();
        wild.extend(known);
        wild.sort_unstable();

        let harmonics: usize = present.find::<Season>().map(|own| own.1.harmonics()).sum();
        let (rows, rest) = (fitted.layout().rows, present.without_any::<WildRows>());
        let deviations = |place: usize| match harmonics > RICH_HARMONICS && place + 1 < rows {
            true => OUTLIER_DEVIATIONS,
            false => WILD_DEVIATIONS,
        };
        let aside = |places: &[usize], errors: &[f64]| {
            Part::new(WildRows::new(
                places.to_vec(),
                errors,
                scores.len() + known.len(),
            ))
        };
        let mut earlier: Option<Fitted> = None;
        while wild.iter().any(|place| !known.contains(place)) {
            let rows = aside(&wild, &vec![1.0; wild.len()])?;
            // Giving back a few rows that were not wild hardly moves the parameters.
            let start = match &earlier {
                Some(own) => own.under(own.candidate().without_any::<WildRows>().with(rows))?,
                None => refitted(fitted, rest.with(rows))?,
            };
            let errors = start.errors_at(&wild)?;
            let all = wild.iter().zip(&errors);
            let still = all.filter(|(place, own)| is_wild(own.0, own.1, deviations(**place)));
            let still: Vec<usize> = still.map(|own| *own.0).collect();
            if still.len() == wild.len() && !is_pattern(fitted, &wild) {
                let (units, y) = (start.units(), fitted.rows().data().y());
                let in_units = |(&place, own): (&usize, &(f64, f64))| {
                    let expected = fitted.transform().apply(y[place]) - units.scale * own.0;
                    y[place] - fitted.transform().invert(expected)
                };
                let errors: Vec<f64> = wild.iter().zip(&errors).map(in_units).collect();
                let (guess, known) = (start.candidate().part::<WildRows>(), aside(&wild, &errors)?);
                let change =
                    known.term().log_prior() - guess.map_or(0.0, |own| own.term().log_prior());
                let candidate = start.candidate().without_any::<WildRows>().with(known);
                return Ok(vec![Proposal::new(
                    candidate,
                    start.evidence() + change - fitted.evidence(),
                )]);
            }
            wild = if still.len() < wild.len() {
                still
            } else {
                Vec::new()
            };
            earlier = Some(start);
        }
        Ok(Vec::new())
    }
}
