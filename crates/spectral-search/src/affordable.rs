//! A candidate that was found on a stand-in must still be solved on all the rows.

use spectral_core::Result;
use spectral_gp::solver::LineCosts;

use crate::assembly::Assembly;
use crate::candidate::{Candidate, Part};
use crate::evidence::Fit;
use crate::rows::Rows;
use crate::term::Form;

/// On all the rows, a likelihood may take the first number of operations for each, within these bounds. Beyond that, terms
/// give way to their cheaper forms.
const OPERATIONS_PER_ROW: f64 = 2e5;
const SOLVE_OPERATIONS: [f64; 2] = [3e9, 1e11];

/// The candidate with terms in their cheaper forms, for as long as it would take too long on all the rows, and
/// the operations of its likelihood there if they are known.
pub(crate) fn affordable(rows: &Rows, fit: &Fit) -> Result<(Candidate, Option<f64>)> {
    let mut candidate = fit.candidate.clone();
    let data = rows.data();
    let [least, most] = SOLVE_OPERATIONS;
    let bar = (OPERATIONS_PER_ROW * data.rows() as f64).clamp(least, most);
    let mut costs = (data.dim() == 1).then(|| LineCosts::new(data.x().as_slice()));
    loop {
        let assembly = Assembly::new(&candidate, rows, &fit.prepared)?;
        if !assembly.noise_is_even || data.sigma().is_some() {
            costs = costs.map(LineCosts::with_uneven_noise);
        }
        let cost = costs.and_then(|own| Some(own.least(assembly.gp.kernel())?.operations));
        let states = |part: &Part| match part.term.form() {
            Ok(Form::Kernel(own)) => own.state_space_form().map(|own| own.processes().len()),
            _ => None,
        };
        let parts = candidate.parts.iter().enumerate();
        let dearest = parts
            .filter_map(|(index, part)| Some((states(part), index, part.term.cheaper()?)))
            .max_by_key(|own| own.0);
        match dearest.filter(|_| cost.is_none_or(|cost| cost > bar)) {
            Some((_, index, term)) => {
                candidate = candidate.replacing(index, candidate.parts[index].replaced_by(term)?);
            }
            None => return Ok((candidate, cost)),
        }
    }
}
