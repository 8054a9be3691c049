use spectral_core::checks::check_size;
use spectral_core::{Error, Generator, Kernel, Points, Result};

use super::filter;
use super::lanes::Stretched;
use super::panels::Panels;
use super::size::{MAX_STATES, state_size, time_in_lanes};
use super::sweeps::form_of;
use crate::report::Solver;
use crate::solver::interface::{Plan, Solution};
use crate::solver::system::{Inputs, System};

/// A stationary kernel of more processes is drawn from its spectrum, since each costs a random number at every point.
const DRAWN_PROCESSES: usize = 64;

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
