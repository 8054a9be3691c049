//! The order in which treatments are weighed.

use spectral_core::Error as Numeric;
use spectral_gp::Trend;

use super::problem::Problem;
use super::rivals::Start;
use super::treatment::{Chosen, Prepared, Treatment};
use super::trial::Trial;
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::options::ModelKind;

/// A treatment that is this many nats behind under the first Matérn, plus the second for each row, gets no second chance.
const SECOND_CHANCE: f64 = 15.0;
const SECOND_CHANCE_PER_ROW: f64 = 0.1;
/// A change that gains this many nats, plus the second for each row, has changed the rows enough to be worth another search.
const SEARCH_AGAIN: f64 = 8.0;
const SEARCH_AGAIN_PER_ROW: f64 = 0.03;
/// Above this many rows, or on a sample, a search is too dear to run from two treatments.
const MANY_ROWS: usize = 1000;

fn is_worth_a_search(changed: &Trial, before: &Trial) -> bool {
    changed.evidence
        > before.evidence + SEARCH_AGAIN + SEARCH_AGAIN_PER_ROW * before.places.len() as f64
}

fn better(best: Trial, rival: Result<Trial>) -> Trial {
    match rival {
        Ok(rival) if rival.evidence > best.evidence => rival,
        _ => best,
    }
}

/// The members of the model: a treatment of the rows for each, and the estimate under it.
pub(crate) fn choose(problem: &Problem) -> Result<Vec<Chosen>> {
    let treatments = problem.treatments()?;
    let plain = problem.prepare(&treatments[0], None)?;
    let specification = &plain.specification;
    let trend = problem.options.trend.unwrap_or(Trend::Constant);
    let rows = specification.solved_rows(&plain.rows, &[])?;
    specification
        .design
        .check_independent(&rows, trend, &specification.columns.covariates)?;
    drop(rows);
    if problem.is_line_default() {
        drop(plain);
        return super::plan::searched(problem);
    }
    if problem.is_map() {
        return mapped(problem, &treatments, plain);
    }
    let (_, prepared, estimate) = searched(problem, treatments, plain)?;
    Ok(vec![Chosen {
        weight: 1.0,
        prepared,
        estimate,
    }])
}

/// On a map, heavy tails are more often a strength that changes. So they get their chance only if no such change is found.
fn mapped(problem: &Problem, treatments: &[Treatment], plain: Prepared) -> Result<Vec<Chosen>> {
    let members = |problem: &Problem| {
        let (treatment, prepared, estimate) =
            searched(problem, treatments.to_vec(), plain.clone())?;
        // A stage that cannot be solved has lost, like any rival.
        let mut members = problem
            .map_members(treatments, &treatment, &prepared, &estimate)
            .unwrap_or_default();
        if members.is_empty() {
            members.push(Chosen {
                weight: 1.0,
                prepared: prepared.clone(),
                estimate: estimate.clone(),
            });
        }
        Ok::<_, crate::error::Error>((members, problem.trial(treatment, prepared, estimate)))
    };
    let (light, trial) = members(&problem.with_light_tails())?;
    let is_settled =
        light[0].estimate.structure.noise_field.is_some() || problem.reporter.was_stopped();
    if is_settled || !trial.is_ok_and(|trial| problem.calls_for_tails(&trial)) {
        return Ok(light);
    }
    Ok(members(problem)?.0)
}

/// The best treatment under the search that the options name. `plain` has the rows under the first.
fn searched(
    problem: &Problem,
    treatments: Vec<Treatment>,
    plain: Prepared,
) -> Result<(Treatment, Prepared, Estimate)> {
    let is_open = treatments.len() > 1
        || problem.looks_for_wild_rows()
        || !problem.wide_inputs().is_empty()
        || !problem.unlogged_covariates(&treatments[0]).is_empty()
        || problem.is_sparse();
    if !is_open && problem.is_direct(&plain, treatments[0].family) {
        let estimate = problem.search_directly(&plain, treatments[0].family)?;
        return Ok((treatments[0].clone(), plain, estimate));
    }
    drop(plain);
    let mut guides = problem.first_trials(treatments)?.into_iter();
    let first = guides.next().ok_or(Numeric::NotPositiveDefinite)?;
    if problem.is_sparse() {
        return Ok((first.treatment, first.prepared, first.estimate));
    }
    if !is_open || problem.options.kind != ModelKind::Auto {
        let estimate = problem.search(&first)?;
        return Ok((first.treatment, first.prepared, estimate));
    }
    let best = problem.settle(first, guides.collect())?;
    Ok((best.treatment, best.prepared, best.estimate))
}

impl Problem<'_, '_> {
    /// Every treatment that can be solved under a first Matérn, with what its residuals call for. The best comes first.
    fn first_trials(&self, treatments: Vec<Treatment>) -> Result<Vec<Trial>> {
        let mut first = self.first_trial(&treatments[0])?;
        for axis in self.wide_inputs() {
            let logged = first
                .treatment
                .changed(|logged| logged.log_inputs.push(axis));
            first = better(first, self.first_trial(&logged));
        }
        let log_inputs = first.treatment.log_inputs.clone();
        let others = treatments
            .into_iter()
            .skip(1)
            .take_while(|_| !self.reporter.was_stopped());
        let others = others.flat_map(|other| {
            self.first_trial(&Treatment {
                log_inputs: log_inputs.clone(),
                ..other
            })
        });
        let mut trials: Vec<Trial> = std::iter::once(first)
            .chain(others)
            .map(|trial| self.improved(trial, Start::Afresh))
            .collect();
        trials.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
        Ok(trials)
    }

    fn searched(&self, guide: &Trial) -> Result<Trial> {
        self.trial(
            guide.treatment.clone(),
            guide.prepared.clone(),
            self.search(guide)?,
        )
    }

    /// The whole search from a guide, again if its working rows prove poor, and then second thoughts.
    fn developed(&self, guide: &Trial) -> Result<Trial> {
        let mut best = self.searched(guide)?;

        let has_working_rows = !self.is_direct(&guide.prepared, guide.treatment.family);
        if has_working_rows && is_worth_a_search(&best, guide) && !self.reporter.was_stopped() {
            let again = self.searched(&best);
            best = better(best, again);
        }
        self.reconsidered(best, |present| self.improved(present, Start::FromPresent))
    }

    /// The trial after a change, if `change` finds one that is worth making.
    fn reconsidered(&self, best: Trial, change: impl Fn(Trial) -> Trial) -> Result<Trial> {
        let changed = change(best.clone());
        if changed.treatment == best.treatment {
            return Ok(best);
        }
        if self.jury().is_none() {
            let is_large = is_worth_a_search(&changed, &best) && !self.reporter.was_stopped();
            return Ok(if is_large {
                better(changed.clone(), self.searched(&changed))
            } else {
                changed
            });
        }
        // A fit to the sample has an advantage on it, so the present treatment gets the same chance.
        let fair = better(best.clone(), self.refitted(&best, best.treatment.clone()));
        let changed = change(fair.clone());
        if is_worth_a_search(&changed, &fair) {
            self.searched(&changed)
        } else {
            Ok(best)
        }
    }

    fn settle(&self, mut first: Trial, mut others: Vec<Trial>) -> Result<Trial> {
        let is_dear = self.jury().is_some() || self.order.len() > MANY_ROWS;
        let lighten = |treatment: &mut Treatment| {
            if treatment.family == FamilyKind::StudentT && self.chooses_family() {
                treatment.family = FamilyKind::Gaussian;
            }
        };
        // Among many rows, heavy tails hide little from a search. They get their chance under the structure that it finds.
        let lighter = first.treatment.changed(lighten);
        let mut best = if is_dear && lighter != first.treatment {
            self.developed(&self.refitted(&first, lighter)?)?
        } else {
            self.developed(&first)?
        };
        while best.is_absurd() && !others.is_empty() {
            first = others.remove(0);
            best = better(best, self.developed(&first));
        }
        // Under one Matérn, a burst or a changing noise looks like heavy tails.
        let plainer = first.treatment.changed(lighten);
        if plainer != first.treatment && !is_dear && !self.reporter.was_stopped() {
            best = better(
                best,
                self.first_trial(&plainer)
                    .and_then(|guide| self.developed(&guide)),
            );
        }
        let bar =
            first.evidence - SECOND_CHANCE - SECOND_CHANCE_PER_ROW * first.places.len() as f64;
        others.retain(|other| other.evidence > bar && !self.reporter.was_stopped());
        best = self.reconsidered(best, |present| {
            let refit = |other: &Trial| self.refitted(&present, other.treatment.clone());
            others.iter().map(refit).fold(present.clone(), better)
        })?;
        Ok(best)
    }
}
