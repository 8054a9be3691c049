//! The runs of the search that a fit makes.

use spectral_core::Progress;
use spectral_gp::Solver;
use spectral_search::{Average, Search};

use super::setup::{Plan, Scope};
use crate::error::Result;
use crate::select::effects::LOGARITHM_COST;
use crate::select::problem::Problem;
use crate::select::treatment::Chosen;
use crate::warning::Warning;

impl Plan<'_, '_> {
    fn run(&self, scope: Scope) -> Result<Average> {
        let mut search = Search::new(&self.rows)
            .seed(self.problem.options.seed)
            .with_moves(self.moves(scope)?);
        search = self
            .starts(scope)?
            .into_iter()
            .fold(search, Search::with_start);
        search = self
            .known
            .iter()
            .map(|own| own.period)
            .fold(search, Search::with_period_in_view);
        let reporter = self.problem.reporter;
        let mut observer = |own: Progress| reporter.report(own.stage, own.step, own.objective);
        Ok(search.run(Some(&mut observer))?)
    }
}

/// The best treatment under one Matérn kernel, and the places of a sample if the rows are many.
pub(in crate::select) fn guide(problem: &Problem) -> Result<(Chosen, Option<Vec<usize>>)> {
    let plan = Plan::new(problem, &[])?.with_held_values(Scope::Treatment)?;
    let mut average = plan.run(Scope::Treatment)?;
    average.members.truncate(1);
    let mut members = problem.members(&average, &plan.treatment, &plan.known)?;
    Ok((members.remove(0), plan.rows.sample()))
}

/// The members of the default model.
pub(in crate::select) fn searched(problem: &Problem) -> Result<Vec<Chosen>> {
    // An input's logarithm changes the meaning of every length, so it is settled first.
    let mut log_inputs = Vec::new();
    let evidence = |log_inputs: &[usize]| {
        let plan = Plan::new(problem, log_inputs)?;
        Ok::<_, crate::Error>(
            plan.run(Scope::Start)?.members[0].evidence - LOGARITHM_COST * log_inputs.len() as f64,
        )
    };
    for axis in problem.wide_inputs() {
        let more = [&log_inputs[..], &[axis]].concat();
        if evidence(&more).is_ok_and(|own| own > evidence(&log_inputs).unwrap_or(f64::MIN)) {
            log_inputs = more;
        }
    }
    let scope = match problem.is_sparse() {
        true => Scope::Treatment,
        false => Scope::Everything,
    };
    let plan = Plan::new(problem, &log_inputs)?.with_held_values(scope)?;
    let mut members = problem.members(&plan.run(scope)?, &plan.treatment, &plan.known)?;
    let solver = problem.options.solver;
    let own = if problem.data.dim() == 1 {
        Solver::StateSpace
    } else {
        Solver::Exact
    };
    if ![Solver::Auto, own].contains(&solver) {
        let all = members.iter_mut();
        all.for_each(|own| {
            own.estimate
                .warnings
                .push(Warning::SolverNotInSearch { solver })
        });
    }
    Ok(members)
}
