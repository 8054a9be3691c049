//! The route for evenly spaced rows: the order in which seasons, transforms, days and steps are weighed.

use spectral_gp::Solver;
use spectral_gp::solver::MAX_HOLE_ENTRIES;

use super::doubts::Innovations;
use super::left_out::LeftOut;
use super::problem::Problem;
use super::rivals::Start;
use super::training::Freedom;
use super::treatment::Treatment;
use super::trial::Trial;
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::search::wandering::{
    self, Season, Series, TRAINING_ROWS, fixed_periods, is_conventional,
};
use crate::seasonal::notable_harmonics;
use crate::time::{Cadence, NAMED_PERIODS, YEAR};

/// The route takes between so many steps. One solve of the most takes a second.
const FEWEST_ROWS: usize = 6;
const MOST_CELLS: f64 = 60_000.0;
/// At most this share of them may lack a row, and the steps times the square of those that do stay below the second number.
const MOST_HOLES: f64 = 0.4;
const MOST_HOLE_WORK: f64 = 2e8;
/// A period that dates propose must come round this often.
const FEWEST_CYCLES: f64 = 1.4;
/// A whole period is fitted if its screening evidence, less its cost, is above this.
const LEAST_PROMISE: f64 = -1.5;
/// What a conventional period and any other must bring. Any other also pays the log of its steps.
const CONVENTIONAL_COST: f64 = 1.0;
const UNCONVENTIONAL_COST: f64 = 4.0;
/// A period goes before its multiple if it has this share of that one's evidence.
const DIVISOR_SHARE: f64 = 0.25;
const MOST_FOUND_SEASONS: usize = 3;
/// Beside a season, so many tones of any period are tried, each if it promises the second number of nats.
const MOST_TONES: usize = 2;
const TONE_PROMISE: f64 = 4.0;
/// A period moves this often at most. If it ends further than the second share from a usual one, it is no season.
const MOST_MOVES: usize = 3;
const USUAL_SLACK: f64 = 0.002;
/// Seasons with more harmonics than this would cost the bands a minute.
const RICH_HARMONICS: usize = 6;
/// Beside those, a row is set aside if the others put it this many deviations off.
const OUTLIER_DEVIATIONS: f64 = 7.0;
/// Evidence tells only roughly which transform will forecast best, so it is tempered by this factor.
pub(super) const TRANSFORM_TEMPERING: f64 = 0.12;
/// A transform whose log weight is below this is given up.
const LEAST_LOG_WEIGHT: f64 = -3.0;

pub(super) struct Wandering {
    /// One for each transform that has some weight, the best first.
    pub trials: Vec<Trial>,
    pub second_opinion: Opinion,
    pub may_be_counts: bool,
}

/// How far the bands should be searched too. Beside a season of the calendar, or one with many harmonics, they seldom win.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Opinion {
    Needless,
    /// The seasons are too rich for them. So nothing offers heavy tails, and outliers are set aside sooner.
    Beyond,
    Brief,
    BriefOnCounts,
    Full,
}

/// The seasons so far.
struct Search<'a, 'b, 'c> {
    problem: &'a Problem<'b, 'c>,
    cadence: &'a Cadence,
    cells: f64,
    best: Trial,
    seasons: Vec<f64>,
    /// Whether a lone tone did better than the first season that was found.
    has_tone: bool,
}

impl Problem<'_, '_> {
    /// Whether the options and the number of rows allow this route.
    pub(super) fn may_wander(&self) -> bool {
        let is_free = self.options.is_default()
            && self.options.trend.is_none()
            && self.options.solver == Solver::Auto;
        is_free
            && self.data.dim() == 1
            && (FEWEST_ROWS..=MOST_CELLS as usize).contains(&self.order.len())
            && self.data.sigma().is_none()
            && self.values().least < self.values().most
            && !self.is_sparse()
    }

    /// The cadence and its steps, if the rows fill enough of them.
    fn lattice(&self) -> Option<(&Cadence, f64)> {
        let rows = self.order.len();
        let cadence = self.cadence()?;
        let places = self.places();
        let cells = cadence.cells(&places);
        let holes = cells - rows as f64;
        let share = (TRAINING_ROWS as f64 / cells).min(1.0);
        let is_affordable = cells <= MOST_CELLS
            && cells * holes * holes * share.powi(3) <= MOST_HOLE_WORK
            && cells * holes <= MAX_HOLE_ENTRIES as f64;
        let has_periods = self
            .given_periods()
            .iter()
            .all(|&period| cadence.steps_in(period).is_some());
        (places.len() == rows && holes <= MOST_HOLES * cells && is_affordable && has_periods)
            .then_some((cadence, cells))
    }

    /// A trial of a new structure, from a start.
    fn weighed(&self, treatment: &Treatment, start: Estimate) -> Result<Trial> {
        let prepared = self.prepare(treatment)?;
        let (rows, _) = self.jury_rows(&prepared)?;
        let mut estimate = self.trained(&prepared, start, &rows, Freedom::Everything)?;
        Series::new(&estimate, &rows)?.weigh(&mut estimate)?;
        self.trial(treatment.clone(), prepared, estimate)
    }

    /// The best trial under each of these transforms that keeps some weight, the best first.
    fn under_transforms(&self, best: Trial, treatments: &[Treatment]) -> Vec<Trial> {
        let others = treatments.iter().filter(|other| {
            other.transform != best.treatment.transform && !self.reporter.was_stopped()
        });
        let mut trials: Vec<Trial> = others
            .flat_map(|other| {
                self.refitted(
                    &best,
                    best.treatment
                        .changed(|rival| rival.transform = other.transform),
                )
            })
            .collect();
        trials.insert(0, best);
        trials.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
        let top = trials[0].evidence;
        trials.retain(|trial| TRANSFORM_TEMPERING * (trial.evidence - top) > LEAST_LOG_WEIGHT);
        trials
    }

    /// For a problem with every row on its jury. There is none if the route does not apply.
    pub(super) fn wandering(&self, treatments: &[Treatment]) -> Result<Option<Wandering>> {
        let gaussian = treatments
            .iter()
            .filter(|treatment| treatment.family == FamilyKind::Gaussian);
        let gaussian: Vec<Treatment> = gaussian
            .map(|treatment| treatment.changed(|own| own.in_steps = true))
            .collect();
        let Some((first, (cadence, cells))) = gaussian
            .first()
            .and_then(|first| Some((first, self.lattice()?)))
        else {
            return Ok(None);
        };
        let step = cadence.mean_step() / self.prepare(first)?.specification.scaling.x_scale[0];
        let given: Vec<Season> = self
            .given_periods()
            .into_iter()
            .filter_map(|period| season(cadence, period))
            .collect();
        let start = given
            .iter()
            .fold(wandering::first_estimate(step, cells), |start, &season| {
                wandering::with_season(&start, season)
            });
        let best = self.improved_by(self.weighed(first, start)?, |present| {
            self.noise_rivals(present, Start::FromPresent)
        });
        let mut search = Search {
            problem: self,
            cadence,
            cells,
            best,
            seasons: given.iter().map(|season| season.steps).collect(),
            has_tone: false,
        };

        search.offer_named(|period| period < YEAR);
        let is_dated = self.columns.x[0].epoch.is_some();
        if !is_dated {
            search.offer_whole()?;
        }
        let mut trials = self.under_transforms(search.best, &gaussian);
        search.best = self.improved_by(trials[0].clone(), |present| vec![self.with_days(present)]);
        if is_dated {
            search.offer_named(|period| period == YEAR);
            search.offer_whole()?;
        }
        search.offer_tones()?;
        let best = self.improved(search.best, Start::FromPresent);
        if best.treatment != trials[0].treatment
            || best.estimate.structure != trials[0].estimate.structure
        {
            trials = self.under_transforms(best, &gaussian);
        }

        let is_given = |period: f64| {
            given
                .iter()
                .any(|season| (period / step / season.steps - 1.0).abs() < 1e-9)
        };
        for _ in 0..MOST_MOVES {
            let Trial { estimate, rows, .. } = &mut trials[0];
            if !Series::new(estimate, rows)?.test_periods(estimate, is_given)? {
                break;
            }
            trials = self.under_transforms(
                self.refitted(&trials[0], trials[0].treatment.clone())?,
                &gaussian,
            );
        }
        let is_named = |steps: f64| {
            is_dated
                && NAMED_PERIODS
                    .iter()
                    .any(|named| cadence.steps_in(named.1) == Some(steps))
        };
        let is_kept = |steps: f64| {
            fixed_periods(&trials[0].estimate).any(|index| {
                (trials[0].estimate.raw[index].exp() / step / steps - 1.0).abs() < USUAL_SLACK
            })
        };
        let is_usual =
            |&&steps: &&f64| is_given(steps * step) || is_conventional(steps) || is_named(steps);

        // A usual season that comes after an unusual one may only be patching it.
        let mut usual = search.seasons.iter().take_while(is_usual);
        let is_odd =
            (search.has_tone || !search.seasons.is_empty()) && !usual.any(|&steps| is_kept(steps));

        let (second_opinion, may_be_counts) =
            self.second_opinion(&trials[0], treatments, is_odd)?;
        if second_opinion == Opinion::Beyond && self.looks_for_wild_rows() {
            let tamed = self.improved_by(trials[0].clone(), |present| {
                vec![LeftOut::new(present).and_then(|left_out| {
                    self.without_wild_rows(
                        present,
                        &left_out,
                        Start::FromPresent,
                        OUTLIER_DEVIATIONS,
                    )
                })]
            });
            // The last row may be the start of a new level, which a forecast must not ignore.
            if tamed.treatment != trials[0].treatment
                && tamed.places.last() == trials[0].places.last()
            {
                trials = self.under_transforms(tamed, &gaussian);
                let Trial { estimate, rows, .. } = &mut trials[0];
                Series::new(estimate, rows)?.test_periods(estimate, is_given)?;
            }
        }
        Ok(Some(Wandering {
            trials,
            second_opinion,
            may_be_counts,
        }))
    }

    /// With whether families of counts take part. A trial `is_odd` if it has cycles, but no season that is usual.
    fn second_opinion(
        &self,
        best: &Trial,
        treatments: &[Treatment],
        is_odd: bool,
    ) -> Result<(Opinion, bool)> {
        let is_rich = notable_harmonics(&best.posterior, &best.estimate, &best.rows, 0.0)?
            .concat()
            .len()
            > RICH_HARMONICS;
        let is_seasonal = fixed_periods(&best.estimate).next().is_some();
        let may_be_counts = self.may_be_counts(best, treatments, is_rich)?;
        let opinion = if self.reporter.was_stopped() {
            Opinion::Needless
        } else if is_odd && !is_rich {
            Opinion::Full
        } else if may_be_counts && is_seasonal {
            Opinion::BriefOnCounts
        } else if is_rich && !is_odd {
            Opinion::Beyond
        } else if !(is_odd || may_be_counts || self.has_doubts(best)?) {
            Opinion::Needless
        } else if is_seasonal {
            Opinion::Brief
        } else {
            Opinion::Full
        };
        Ok((opinion, may_be_counts))
    }

    /// The estimate of a trial that wanders, with its draws.
    pub(super) fn drawn(&self, trial: &Trial) -> Result<Estimate> {
        let mut estimate = trial.estimate.clone();
        Series::new(&estimate, &trial.rows)?.draw(&mut estimate, self.options.seed)?;
        Ok(wandering::with_strongest_first(estimate))
    }
}

fn season(cadence: &Cadence, period: f64) -> Option<Season> {
    let steps = cadence.steps_in(period)?;
    Some(Season {
        steps,
        stretch: period / (steps * cadence.mean_step()),
        is_free: false,
    })
}

impl Search<'_, '_, '_> {
    fn has(&self, steps: f64) -> bool {
        self.seasons
            .iter()
            .any(|own| (own / steps - 1.0).abs() < 0.02)
    }

    /// Adds the season if it brings more than `cost`, and says whether it did.
    fn offer(&mut self, season: Season, cost: f64) -> bool {
        if self.problem.reporter.was_stopped() {
            return false;
        }
        let start = wandering::with_season(&self.best.estimate, season);
        let rival = self.problem.weighed(&self.best.treatment, start).ok();
        let Some(winner) = rival.filter(|rival| rival.evidence > self.best.evidence + cost) else {
            return false;
        };
        self.best = winner;
        if !season.is_free {
            self.seasons.push(season.steps);
        }
        true
    }

    /// Offers some of the periods that dates propose.
    fn offer_named(&mut self, is_wanted: impl Fn(f64) -> bool) {
        let is_dated = self.problem.columns.x[0].epoch.is_some();
        for (_, period) in NAMED_PERIODS
            .into_iter()
            .filter(|named| is_dated && is_wanted(named.1))
        {
            if let Some(season) = season(self.cadence, period)
                .filter(|own| FEWEST_CYCLES * own.steps <= self.cells && !self.has(own.steps))
            {
                self.offer(season, 0.0);
            }
        }
    }

    /// Offers the whole numbers of steps that the innovations suggest.
    fn offer_whole(&mut self) -> Result<()> {
        let mut refused = Vec::new();
        for _ in 0..MOST_FOUND_SEASONS {
            let Innovations { cells, values } = Innovations::new(&self.best)?;
            let cost = |steps: f64| {
                if is_conventional(steps) {
                    CONVENTIONAL_COST
                } else {
                    UNCONVENTIONAL_COST + steps.ln()
                }
            };
            let mut periods = wandering::whole_periods(&cells, &values);
            periods
                .iter_mut()
                .for_each(|(steps, evidence)| *evidence -= cost(*steps));
            periods.retain(|&(steps, promise)| {
                promise > LEAST_PROMISE
                    && !self.has(steps)
                    && !refused.contains(&steps)
                    && self.seasons.iter().all(|own| own % steps != 0.0)
            });
            let Some(&(top, promise)) = periods.iter().max_by(|a, b| a.1.total_cmp(&b.1)) else {
                break;
            };
            // A day goes before a week. But a quarter or a half-day is only a harmonic of a longer season.
            let is_day = |own: &&(f64, f64)| own.0 * 7.0 == top && own.1 > DIVISOR_SHARE * promise;
            let steps = periods.iter().find(is_day).map_or(top, |own| own.0);
            let plain = self.seasons.is_empty().then(|| self.best.clone());
            if !self.offer(
                Season {
                    steps,
                    stretch: 1.0,
                    is_free: false,
                },
                cost(steps),
            ) {
                refused.push(steps);
                if refused.len() > 1 {
                    break;
                }
            } else if let Some((plain, (tone, _))) =
                plain.zip(wandering::strongest_tone(&cells, &values))
            {
                // A season whose shape changes can mimic a tone of a nearby period.
                let start = wandering::with_season(
                    &plain.estimate,
                    Season {
                        steps: tone,
                        stretch: 1.0,
                        is_free: true,
                    },
                );
                if self
                    .problem
                    .weighed(&plain.treatment, start)
                    .is_ok_and(|own| own.evidence > self.best.evidence - cost(steps))
                {
                    self.best = plain;
                    self.seasons.clear();
                    self.has_tone = true;
                    break;
                }
            }
        }
        Ok(())
    }

    /// Without a season, a tone is left to the bands, which can do more with it.
    fn offer_tones(&mut self) -> Result<()> {
        for _ in 0..if self.seasons.is_empty() {
            0
        } else {
            MOST_TONES
        } {
            let Innovations { cells, values } = Innovations::new(&self.best)?;
            let tone =
                wandering::strongest_tone(&cells, &values).filter(|tone| tone.1 > TONE_PROMISE);
            if !tone.is_some_and(|(steps, _)| {
                self.offer(
                    Season {
                        steps,
                        stretch: 1.0,
                        is_free: true,
                    },
                    CONVENTIONAL_COST,
                )
            }) {
                break;
            }
        }
        Ok(())
    }
}
