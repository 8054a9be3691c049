use spectral_core::checks::check_size;
use spectral_core::{Error, Generator, Kernel, Points, Result};

use super::filter;
use super::lanes::Stretched;
use super::panels::Panels;
use super::sweeps::{Filtered, form_of};
use crate::report::Solver;
use crate::solver::costs::time_in_lanes;
use crate::solver::interface::{Plan, Solution, Steps, Whitening};
use crate::solver::query::{Answer, Query};
use crate::solver::system::{Inputs, System};

/// The most states that the state-space solver takes.
pub const MAX_STATES: usize = 4096;
/// Up to so many states, queries are answered quickest a row at a time. A larger state passes a panel of rows at a time.
pub(in crate::solver) const ROW_BY_ROW_STATES: usize = 24;
/// A stationary kernel of more processes is drawn from its spectrum, since each costs a random number at every point.
const DRAWN_PROCESSES: usize = 64;

/// The size of a kernel's state, if it has a state-space form.
pub(in crate::solver) fn state_size(kernel: &dyn Kernel) -> Option<usize> {
    Some(
        kernel
            .state_space_form()?
            .processes()
            .iter()
            .map(|process| process.order())
            .sum(),
    )
}

/// Whether [`simulate`] can draw the kernel, and is the quickest way.
pub(crate) fn is_drawn_by_states(kernel: &dyn Kernel) -> bool {
    kernel.state_space_form().is_some_and(|form| {
        let processes = form.processes();
        processes.iter().all(|own| own.variance() > 0.0)
            && (processes.len() <= DRAWN_PROCESSES || !kernel.is_stationary())
    })
}

/// A draw from the prior of a kernel with a state-space form.
pub(crate) fn simulate(kernel: &dyn Kernel, x: &[f64], rng: &mut Generator) -> Result<Vec<f64>> {
    let form = form_of(kernel)?;
    let mut order: Vec<usize> = (0..x.len()).collect();
    order.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
    let sorted = Points::from(x).select(&order);
    let drawn = filter::simulate(&form.processes(), &sorted, &form.loadings(&sorted), || {
        rng.normal()
    });
    let mut values = vec![0.0; x.len()];
    order
        .iter()
        .zip(drawn)
        .for_each(|(&row, value)| values[row] = value);
    Ok(values)
}

pub(in crate::solver) struct StateSpace {
    /// The rows by rising x, unless they are in that order already.
    order: Option<Vec<usize>>,
}

impl StateSpace {
    pub fn plan(inputs: &Inputs, kernel: &dyn Kernel) -> Result<Box<dyn Plan>> {
        form_of(kernel)?;
        if inputs.domain().dim() != 1 {
            return Err(Error::Unsupported(
                "the state-space solver works in one dimension only",
            ));
        }
        check_size(
            "the state's size",
            state_size(kernel).unwrap_or(0) as f64,
            MAX_STATES,
            "use another solver",
        )?;
        let is_sorted = inputs.points().as_slice().is_sorted();
        Ok(Box::new(Self {
            order: (!is_sorted).then(|| inputs.order()),
        }))
    }
}

/// A filter that takes the rows in their order, which is what queries and residuals need.
pub(super) trait Sequential: Whitening + Steps + Send + Sync {
    fn answer(&self, query: &Query) -> Result<Answer>;

    /// A batch of queries sweeps all the rows, so it is made as large as memory allows.
    fn batch_size(&self) -> usize;
}

/// The numbers that a batch of queries may hold.
pub(super) const BATCH_ENTRIES: usize = 1 << 23;

pub(super) fn solve_in_sequence(system: &System) -> Result<Box<dyn Sequential>> {
    Ok(match state_size(system.prior.kernel()).unwrap_or(0) {
        0..=2 => Box::new(Filtered::<2>::new(system)?),
        3..=4 => Box::new(Filtered::<4>::new(system)?),
        5..=8 => Box::new(Filtered::<8>::new(system)?),
        9..=12 => Box::new(Filtered::<12>::new(system)?),
        13..=16 => Box::new(Filtered::<16>::new(system)?),
        17..=ROW_BY_ROW_STATES => Box::new(Filtered::<ROW_BY_ROW_STATES>::new(system)?),
        _ => Box::new(Panels::new(system)?),
    })
}

impl Plan for StateSpace {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        Ok(match state_size(system.prior.kernel()).unwrap_or(0) {
            states if time_in_lanes(system.rows(), states).is_some() => {
                Box::new(Stretched::new(system)?)
            }
            ..=MAX_STATES => Box::new(Panels::new(system)?),
            _ => {
                return Err(Error::Unsupported(
                    "the kernel's state has grown since the solver was planned",
                ));
            }
        })
    }

    fn rows(&self) -> Option<&[usize]> {
        self.order.as_deref()
    }

    fn solver(&self) -> Solver {
        Solver::StateSpace
    }
}
