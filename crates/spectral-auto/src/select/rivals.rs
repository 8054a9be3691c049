//! Rivals to a trial that its residuals suggest: wild rows, heavy tails, a covariate's logarithm, days and level shifts.

use spectral_core::internal::{arg_max, quantile};

use super::left_out::LeftOut;
use super::problem::Problem;
use super::treatment::Treatment;
use super::trial::{Trial, quickest};
use crate::error::Result;
use crate::family::FamilyKind;
use crate::specification::all_but;

/// A row is wild if the others put it this many standard deviations off, which no heavy tail explains as well, and also
/// the second share of their spread, so that a kink in rows without noise is none.
pub(crate) const WILD_DEVIATIONS: f64 = 25.0;
const WILD_SPREAD: f64 = 0.25;

/// Whether a row's error and the deviation that was expected of it make it wild, in the model's units.
pub(crate) fn is_wild(error: f64, sd: f64, deviations: f64) -> bool {
    error.abs() > (deviations * sd).max(WILD_SPREAD)
}
/// A wild row inflates the noise that it is judged by. So a suspect need only be this many usual errors off.
const SUSPECT_ERRORS: f64 = 6.0;
/// No more than this share of the rows can be wild.
const WILD_SHARE: f64 = 0.05;
/// Suspects are a pattern if there are this many, and most of their gaps agree to the second share.
const PATTERN_SUSPECTS: usize = 4;
const PATTERN_TOLERANCE: f64 = 0.05;
/// With several inputs, each of the many solves that heavy tails need takes seconds above this many rows.
const MOST_SPATIAL_ROWS_FOR_TAILS: usize = 3000;
/// A step is tried if its score is this high before any refit, and it has so many rows on each side up to the next.
const STEP_SCORE: f64 = 2.7;
const ROWS_BESIDE_STEP: usize = 4;
const MOST_STEPS: usize = 8;
/// Where a sample stands for the rows, a step cannot be refitted, and must bring this many times its cost as it stands.
const UNREFITTED_STEP_COSTS: f64 = 2.0;
/// A step that has been found may move by this many rows, once the rest of the model has given way to it.
const STEP_SHIFT: usize = 10;
/// The form of an effect matters only if it is this many of its deviations from zero.
const CLEAR_EFFECT: f64 = 3.0;
/// Rivals are offered this often at most.
const MOST_ROUNDS: usize = 12;

/// How a rival is fitted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Start {
    /// As a first Matérn. What the rival mends may have led the present fit far astray.
    Afresh,
    FromPresent,
}

impl Problem<'_, '_> {
    fn rival(&self, present: &Trial, treatment: Treatment, start: Start) -> Result<Trial> {
        match start {
            Start::Afresh => self.first_trial(&treatment),
            Start::FromPresent => self.refitted(present, treatment),
        }
    }

    fn is_pattern(&self, places: &[usize]) -> bool {
        let gaps: Vec<f64> = places
            .windows(2)
            .map(|pair| self.x(pair[1]) - self.x(pair[0]))
            .collect();
        let usual = quantile(gaps.iter().copied(), 0.5);
        let alike = gaps
            .iter()
            .filter(|&gap| (gap - usual).abs() <= PATTERN_TOLERANCE * usual)
            .count();
        self.data.dim() == 1 && places.len() >= PATTERN_SUSPECTS && 3 * alike > 2 * gaps.len()
    }

    /// The trial without its worst rows, of which only those that then lie so many `deviations` off stay out.
    pub(super) fn without_wild_rows(
        &self,
        present: &Trial,
        left_out: &LeftOut,
        start: Start,
        deviations: f64,
    ) -> Result<Option<Trial>> {
        let bar = SUSPECT_ERRORS * left_out.usual_score();
        let mut suspects: Vec<usize> = (0..present.places.len())
            .filter(|&row| left_out.scores[row].abs() > bar)
            .collect();
        suspects.sort_by(|&a, &b| {
            left_out.scores[b]
                .abs()
                .total_cmp(&left_out.scores[a].abs())
        });
        let most = (WILD_SHARE * present.places.len() as f64).ceil() as usize;
        suspects.truncate(most.saturating_sub(present.treatment.wild.len()));
        let mut wild: Vec<usize> = suspects
            .iter()
            .map(|&row| present.places[row])
            .chain(present.treatment.wild.clone())
            .collect();
        wild.sort_unstable();
        while wild
            .iter()
            .any(|place| !present.treatment.wild.contains(place))
        {
            let rival = self.rival(
                present,
                present
                    .treatment
                    .changed(|rival| rival.wild.clone_from(&wild)),
                start,
            )?;
            let is_wild = |&(error, sd): &(f64, f64)| is_wild(error, sd, deviations);
            let errors = rival.errors_at(&wild)?;
            if errors.iter().all(is_wild) {
                return Ok(Some(rival).filter(|_| !self.is_pattern(&wild)));
            }
            wild = wild
                .into_iter()
                .zip(&errors)
                .filter(|row| is_wild(row.1))
                .map(|row| row.0)
                .collect();
        }
        Ok(None)
    }

    /// The place with the highest score for a step, among those that `allows`, and that score.
    fn best_step(
        &self,
        steps: &[f64],
        places: &[usize],
        scores: &[f64],
        allows: impl Fn(usize) -> bool,
    ) -> (usize, f64) {
        let mut edges = vec![0, places.len()];
        edges.extend(
            steps
                .iter()
                .map(|&at| places.partition_point(|&place| self.x(place) < at)),
        );
        let score = |row: usize| {
            let has_room = edges
                .iter()
                .all(|edge| edge.abs_diff(row) >= ROWS_BESIDE_STEP);
            if has_room && allows(row) {
                scores[row].abs()
            } else {
                0.0
            }
        };
        let best = arg_max((0..places.len()).map(score));
        (places[best], score(best))
    }

    fn takes_steps(&self, trial: &Trial) -> bool {
        self.looks_for_steps()
            && (trial.estimate.structure.wanders()
                || trial.posterior.gp().kernel().state_space_form().is_some())
    }

    fn with_step(&self, present: &Trial, start: Start) -> Result<Option<Trial>> {
        let steps = &present.prepared.specification.design.steps;
        let (place, score) = self.best_step(
            steps,
            &present.places,
            &present.posterior.step_scores()?,
            |_| true,
        );
        if score < STEP_SCORE || present.treatment.steps.len() == MOST_STEPS {
            return Ok(None);
        }
        let rival = self.rival(
            present,
            present
                .treatment
                .changed(|rival| rival.steps.push(self.x(place))),
            start,
        )?;
        self.with_step_moved(rival, present.treatment.steps.len())
            .map(Some)
    }

    /// The trial with one of its steps at the best place nearby, under the parameters that it has with that step.
    fn with_step_moved(&self, trial: Trial, index: usize) -> Result<Trial> {
        let at = trial.treatment.steps[index];
        let fewer = trial.treatment.changed(|fewer| {
            fewer.steps.remove(index);
        });
        let without = self.trial(fewer.clone(), self.prepare(&fewer)?, trial.estimate.clone())?;
        let own = trial.places.partition_point(|&place| self.x(place) < at);
        let steps = &without.prepared.specification.design.steps;
        let (place, score) = self.best_step(
            steps,
            &trial.places,
            &without.posterior.step_scores()?,
            |row| row.abs_diff(own) <= STEP_SHIFT,
        );
        if score == 0.0 || self.x(place) == at {
            return Ok(trial);
        }
        let moved = self.refitted(
            &trial,
            trial
                .treatment
                .changed(|moved| moved.steps[index] = self.x(place)),
        )?;
        Ok(if moved.evidence > trial.evidence {
            moved
        } else {
            trial
        })
    }

    /// For a trial that was weighed on a sample, the treatment with the steps that all the rows show beyond doubt.
    pub(super) fn steps_in_all_rows(&self, trial: &Trial) -> Result<Treatment> {
        let mut treatment = trial.treatment.clone();
        if !self.takes_steps(trial) {
            return Ok(treatment);
        }
        let places = all_but(self.order.len(), &treatment.wild);
        let mut specification = trial.prepared.specification.clone();
        let gp = quickest(&trial.prepared, &trial.estimate)?;
        while treatment.steps.len() < MOST_STEPS {
            let scores = gp
                .condition(&specification.solved_rows(&trial.prepared.rows, &treatment.wild)?)?
                .step_scores()?;
            let (place, score) =
                self.best_step(&specification.design.steps, &places, &scores, |_| true);
            if 0.5 * score * score < UNREFITTED_STEP_COSTS * self.step_cost() {
                break;
            }
            treatment.steps.push(self.x(place));
            specification.design.steps.push(self.x(place));
        }
        Ok(treatment)
    }

    fn may_have_tails(&self, left_out: &LeftOut) -> bool {
        let is_affordable = self.data.dim() == 1 || self.data.rows() <= MOST_SPATIAL_ROWS_FOR_TAILS;
        is_affordable
            && !self.has_light_tails
            && !self.values().are_tied
            && left_out.has_heavy_tails().unwrap_or(false)
    }

    /// Whether a Gaussian trial would be offered heavy tails.
    pub(super) fn calls_for_tails(&self, trial: &Trial) -> bool {
        self.chooses_family()
            && trial.treatment.family == FamilyKind::Gaussian
            && LeftOut::new(trial).is_ok_and(|left_out| self.may_have_tails(&left_out))
    }

    /// Wild rows set aside, and heavy tails taken up or given up.
    pub(super) fn noise_rivals(&self, present: &Trial, start: Start) -> Vec<Result<Option<Trial>>> {
        let treatment = &present.treatment;
        let mut rivals = Vec::new();
        if let Some(left_out) = (!treatment.family.is_discrete())
            .then(|| LeftOut::new(present).ok())
            .flatten()
        {
            if self.looks_for_wild_rows() {
                rivals.push(self.without_wild_rows(present, &left_out, start, WILD_DEVIATIONS));
            }
            let other = match treatment.family {
                FamilyKind::StudentT => Some(FamilyKind::Gaussian),
                _ if !treatment.in_steps && self.may_have_tails(&left_out) => {
                    Some(FamilyKind::StudentT)
                }
                _ => None,
            };
            if let Some(family) = other.filter(|_| self.chooses_family()) {
                let rival =
                    self.refitted(present, treatment.changed(|rival| rival.family = family));
                // On a line, a noise curve competes with heavy tails. With several inputs nothing would.
                let is_uneven = |rival: &Trial| {
                    family == FamilyKind::StudentT
                        && self.data.dim() > 1
                        && LeftOut::new(rival).is_ok_and(|own| own.are_clustered(rival.rows.x()))
                };
                rivals.push(rival.map(|rival| Some(rival).filter(|rival| !is_uneven(rival))));
            }
        }
        rivals
    }

    /// A covariate's form is judged with the parameters held, and they follow only if it wins.
    fn with_log_covariate(&self, present: &Trial) -> Result<Option<Trial>> {
        let treatment = &present.treatment;
        let effects = present.posterior.effects();
        let specification = &present.prepared.specification;
        let columns = specification
            .design
            .components(&specification.columns.covariates);
        let is_clear = |&index: &usize| {
            let column = columns[index].1.start;
            effects.mean[column].abs() > CLEAR_EFFECT * effects.covariance[(column, column)].sqrt()
        };
        let logged = self
            .wide_covariates(treatment)
            .into_iter()
            .filter(is_clear)
            .flat_map(|index| {
                let logged = treatment.changed(|logged| logged.log_covariates.push(index));
                self.trial(
                    logged.clone(),
                    self.prepare(&logged)?,
                    present.estimate.clone(),
                )
            });
        let best = logged.max_by(|a, b| a.evidence.total_cmp(&b.evidence));
        let winner = best.filter(|best| best.evidence > present.evidence);
        winner
            .map(|winner| self.refitted(present, winner.treatment))
            .transpose()
    }

    fn rivals(&self, present: &Trial, start: Start) -> Vec<Result<Option<Trial>>> {
        let treatment = &present.treatment;
        let mut rivals = self.noise_rivals(present, start);
        rivals.push(self.with_log_covariate(present));
        rivals.push(self.with_days(present));
        if self.takes_steps(present) && self.jury().is_none() {
            rivals.push(self.with_step(present, start));
            for index in 0..treatment.steps.len() {
                let fewer = treatment.changed(|fewer| {
                    fewer.steps.remove(index);
                });
                rivals.push(self.refitted(present, fewer).map(Some));
            }
        }
        rivals
    }

    /// Takes the best rival for as long as one wins. One that cannot be solved has lost.
    pub(super) fn improved(&self, best: Trial, start: Start) -> Trial {
        self.improved_by(best, |present| self.rivals(present, start))
    }

    pub(super) fn improved_by(
        &self,
        mut best: Trial,
        rivals: impl Fn(&Trial) -> Vec<Result<Option<Trial>>>,
    ) -> Trial {
        for _ in 0..MOST_ROUNDS {
            if self.reporter.was_stopped() {
                break;
            }
            let rivals = rivals(&best).into_iter().flatten().flatten();
            match rivals.max_by(|a, b| a.evidence.total_cmp(&b.evidence)) {
                Some(rival) if rival.evidence > best.evidence => best = rival,
                _ => break,
            }
        }
        best
    }
}
