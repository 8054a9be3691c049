//! The runs of the search that a fit makes.

use spectral_core::Progress;
use spectral_gp::Solver;
use spectral_search::{Average, Search};

use super::setup::{Plan, Scope};
use crate::error::Result;
use crate::select::effects::LOGARITHM_COST;
use crate::select::problem::Problem;
use crate::select::treatment::{Chosen, Treatment};
use crate::time::Cadence;
use crate::warning::Warning;

/// The evidence says whether the function goes on in steps that never have a row. Dates favour closing them by this many nats.
const REOPENING_COST: f64 = 3.0;
/// A larger share of the steps stays closed, since so many holes make a long series slow to solve.
const MOST_HOLES: f64 = 0.4;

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
    let plan = Plan::new(problem, problem.plainest())?.with_held_values(Scope::Treatment)?;
    let mut average = plan.run(Scope::Treatment)?;
    average.members.truncate(1);
    let mut members = problem.members(&average, &plan.treatment, &plan.known)?;
    Ok((members.remove(0), plan.rows.sample()))
}

/// How the inputs are measured. That changes the meaning of every length, so it is settled first, under one Matérn kernel.
fn inputs(problem: &Problem) -> Treatment {
    let evidence = |own: &Treatment| {
        let average = Plan::new(problem, own.clone()).and_then(|plan| plan.run(Scope::Start));
        average.map_or(f64::MIN, |average| average.members[0].evidence)
    };
    let mut best = problem.plainest();
    best.in_steps = problem.counts_steps();
    let is_short_closure = |own: &Cadence| (f64::EPSILON..MOST_HOLES).contains(&own.closed_share());
    let may_reopen = best.in_steps && problem.cadence().is_some_and(is_short_closure);
    let logarithms = problem.wide_inputs().into_iter().map(Some);
    let is_dated = problem.columns.x[0].epoch.is_some();
    let mut bar = None;
    for axis in may_reopen.then_some(None).into_iter().chain(logarithms) {
        let mut rival = best.clone();
        rival.in_steps = false;
        rival.log_inputs.extend(axis);
        let cost = axis.map_or(f64::from(is_dated) * REOPENING_COST, |_| LOGARITHM_COST);
        let own = evidence(&rival);
        if own - cost > *bar.get_or_insert_with(|| evidence(&best)) {
            (best, bar) = (rival, Some(own));
        }
    }
    best
}

/// The members of the default model.
pub(in crate::select) fn searched(problem: &Problem) -> Result<Vec<Chosen>> {
    let scope = match problem.is_sparse() {
        true => Scope::Treatment,
        false => Scope::Everything,
    };
    let plan = Plan::new(problem, inputs(problem))?.with_held_values(scope)?;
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
