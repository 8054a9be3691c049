//! The members of the default model of a map.

use spectral_gp::Solver;

use super::problem::Problem;
use super::treatment::{Chosen, LEAST_WEIGHT, Prepared, Treatment};
use super::trial::Trial;
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::search::maps::{Mapper, Weighed};

/// Fewer rows cannot show a direction.
const FEWEST_ROWS: usize = 20;
/// Up to this many rows, the other transforms join the average.
const AVERAGED_ROWS: usize = 400;
/// Rivals are weighted by their evidence to this power, since none of them is the truth. At most so many are kept.
const TEMPERING: f64 = 0.5;
const MOST_MEMBERS: usize = 6;

impl Problem<'_, '_> {
    fn mapped<T>(
        &self,
        prepared: &Prepared,
        job: impl FnOnce(&Mapper) -> spectral_core::Result<T>,
    ) -> Result<T> {
        let rows = &prepared
            .specification
            .solved_rows(&prepared.rows, &prepared.wild)?;
        Ok(job(&Mapper {
            rows,
            sphere: prepared.specification.scaling.sphere.as_ref(),
            reporter: self.reporter,
            seed: self.options.seed,
        })?)
    }

    /// Whether the rows and the options allow the stages for maps.
    pub(super) fn is_map(&self) -> bool {
        let is_free = self.options.is_default()
            && self.options.solver == Solver::Auto
            && self.options.tolerance.is_none();
        is_free
            && (2..=3).contains(&self.data.dim())
            && self.order.len() >= FEWEST_ROWS
            && self.can_choose()
            && !self.is_sparse()
    }

    /// From the best stationary estimate and its treatment. There are none if it cannot be bettered.
    pub(super) fn map_members(
        &self,
        treatments: &[Treatment],
        treatment: &Treatment,
        prepared: &Prepared,
        estimate: &Estimate,
    ) -> Result<Vec<Chosen>> {
        if self.reporter.was_stopped() {
            return Ok(Vec::new());
        }
        let mut guides = vec![(prepared.clone(), estimate.clone(), 0.0)];
        let is_few = self.order.len() <= AVERAGED_ROWS;
        if is_few && !treatment.family.is_discrete() {
            let whole = self.on_all_rows();
            let own = whole.trial(treatment.clone(), prepared.clone(), estimate.clone())?;
            let others = treatments.iter().filter(|other| {
                other.family == FamilyKind::Gaussian && other.transform != treatment.transform
            });
            let others =
                others.map(|other| treatment.changed(|rival| rival.transform = other.transform));
            // What a trial's evidence has beyond its likelihood and its kernel's cost makes the treatments comparable.
            let rest = |trial: &Trial| {
                trial.evidence - trial.posterior.log_marginal_likelihood() + trial.estimate.cost
            };
            for rival in others.flat_map(|other| whole.refitted(&own, other)) {
                let offset = rest(&rival) - rest(&own);
                guides.push((rival.prepared, rival.estimate, offset));
            }
        }
        let mut all = Vec::new();
        for (prepared, guide, offset) in &guides {
            let rivals = self.mapped(prepared, |mapper| mapper.refined(guide))?;
            all.extend(rivals.into_iter().map(|own| {
                (
                    prepared,
                    Weighed {
                        evidence: own.evidence + offset,
                        ..own
                    },
                )
            }));
        }
        all.sort_by(|a, b| b.1.evidence.total_cmp(&a.1.evidence));
        let top = all.first().map_or(0.0, |best| best.1.evidence);
        let mut members = Vec::new();
        for (
            prepared,
            Weighed {
                estimate: mut own,
                evidence,
            },
        ) in all.into_iter().take(if is_few { MOST_MEMBERS } else { 1 })
        {
            let weight = (TEMPERING * (evidence - top)).exp();
            if weight >= LEAST_WEIGHT {
                self.mapped(prepared, |mapper| mapper.add_draws(&mut own))?;
                own.warnings.extend(
                    estimate
                        .warnings
                        .iter()
                        .filter(|_| own.structure == estimate.structure)
                        .cloned(),
                );
                members.push(Chosen {
                    weight,
                    prepared: prepared.clone(),
                    estimate: own,
                });
            }
        }
        Ok(members)
    }
}
