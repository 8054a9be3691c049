use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;

use spectral_core::{Observer, Progress, Result};
use spectral_gp::{Data, Gp, Solver, Trained, Trend};

use super::held::HeldValues;
use crate::family::FamilyKind;
use crate::options::Options;
use crate::warning::Warning;

/// The observer of a whole fit.
pub(crate) struct Reporter<'a> {
    observer: RefCell<Option<Observer<'a>>>,
    stopped: Cell<bool>,
}

impl<'a> Reporter<'a> {
    pub fn new(observer: Option<Observer<'a>>) -> Self {
        Self {
            observer: observer.into(),
            stopped: false.into(),
        }
    }

    /// Whether the observer has asked to stop.
    pub fn was_stopped(&self) -> bool {
        self.stopped.get()
    }

    /// Tells the observer, and remembers if it asks to stop.
    pub fn report(&self, stage: &str, step: usize, objective: f64) -> ControlFlow<()> {
        let mut observer = self.observer.borrow_mut();
        if observer
            .as_mut()
            .is_some_and(|observer| observer(Progress::new(stage, step, objective)).is_break())
        {
            self.stopped.set(true);
        }
        if self.stopped.get() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

/// Everything that a search needs.
pub(crate) struct Task<'a, 'b> {
    /// In the model's units, and in rising order.
    pub data: &'a Data,
    pub options: &'a Options,
    pub held: HeldValues<'a>,
    pub reporter: &'a Reporter<'b>,
    /// Any but the Gaussian is only for a model of one kernel.
    pub family: FamilyKind,
    /// The angular frequencies of the periods that were given.
    pub given_frequencies: &'a [f64],
}

impl Task<'_, '_> {
    pub fn was_stopped(&self) -> bool {
        self.reporter.was_stopped()
    }

    pub fn trend(&self) -> Trend {
        self.options.trend.unwrap_or(Trend::Constant)
    }

    /// A warning, if the user forced another solver than the one that the search used.
    pub fn solver_warning(&self, used: Solver) -> Option<Warning> {
        let solver = self.options.solver;
        (solver != Solver::Auto && solver != used).then_some(Warning::SolverNotInSearch { solver })
    }

    pub fn report(&self, stage: &str, step: usize, objective: f64) -> ControlFlow<()> {
        self.reporter.report(stage, step, objective)
    }

    /// The model with the user's family, trend, solver, tolerance, seed and held parameters.
    pub fn configure(&self, gp: Gp) -> Result<Gp> {
        let gp = self
            .family
            .apply(gp, self.data.y())?
            .trend(self.trend())
            .solver(self.options.solver)
            .seed(self.options.seed);
        self.held.apply(
            self.options
                .tolerance
                .map_or(gp.clone(), |tolerance| gp.tolerance(tolerance)),
        )
    }

    pub fn train(&self, gp: &Gp, stage: &str) -> Result<Trained> {
        gp.train(
            self.data,
            Some(&mut |progress| self.report(stage, progress.step, progress.objective)),
        )
    }
}
