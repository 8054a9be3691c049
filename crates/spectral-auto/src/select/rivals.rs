//! Rivals to a trial that its residuals suggest: wild rows, heavy tails and a covariate's logarithm.

use spectral_core::internal::quantile;
use spectral_search::moves::{WILD_DEVIATIONS, is_wild};

use super::left_out::LeftOut;
use super::problem::Problem;
use super::treatment::Treatment;
use super::trial::Trial;
use crate::error::Result;
use crate::family::FamilyKind;

/// A wild row inflates the noise that it is judged by. So a suspect need only be this many usual errors off.
const SUSPECT_ERRORS: f64 = 6.0;
/// No more than this share of the rows can be wild.
const WILD_SHARE: f64 = 0.05;
/// Suspects are a pattern if there are this many, and most of their gaps agree to the second share.
const PATTERN_SUSPECTS: usize = 4;
const PATTERN_TOLERANCE: f64 = 0.05;
/// With several inputs, each of the many solves that heavy tails need takes seconds above this many rows.
const MOST_SPATIAL_ROWS_FOR_TAILS: usize = 3000;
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

    /// The trial without its worst rows, of which only those that then are wild stay out.
    pub(super) fn without_wild_rows(
        &self,
        present: &Trial,
        left_out: &LeftOut,
        start: Start,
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
            let is_wild = |&(error, sd): &(f64, f64)| is_wild(error, sd, WILD_DEVIATIONS);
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

    fn has_heavy_tails(&self, left_out: &LeftOut) -> bool {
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
            && LeftOut::new(trial).is_ok_and(|left_out| self.has_heavy_tails(&left_out))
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
                rivals.push(self.without_wild_rows(present, &left_out, start));
            }
            let other = match treatment.family {
                FamilyKind::StudentT => Some(FamilyKind::Gaussian),
                _ if self.has_heavy_tails(&left_out) => Some(FamilyKind::StudentT),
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
            .unlogged_covariates(treatment)
            .into_iter()
            .filter(is_clear)
            .flat_map(|index| {
                let logged = treatment.changed(|logged| logged.log_covariates.push(index));
                self.trial(
                    logged.clone(),
                    self.prepare(&logged, None)?,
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
        let mut rivals = self.noise_rivals(present, start);
        rivals.push(self.with_log_covariate(present));
        rivals
    }

    /// Takes the best rival for as long as one wins. One that cannot be solved has lost.
    pub(super) fn improved(&self, mut best: Trial, start: Start) -> Trial {
        for _ in 0..MOST_ROUNDS {
            if self.reporter.was_stopped() {
                break;
            }
            let rivals = self.rivals(&best, start).into_iter().flatten().flatten();
            match rivals.max_by(|a, b| a.evidence.total_cmp(&b.evidence)) {
                Some(rival) if rival.evidence > best.evidence => best = rival,
                _ => break,
            }
        }
        best
    }
}
