//! A search's starts and moves, and the order of the rows that it works on.

use std::f64::consts::PI;
use std::sync::atomic::AtomicU64;

use spectral_core::{Error, Observer, Result};
use spectral_gp::Trend;

use crate::average::{Average, Member};
use crate::bins::Bins;
use crate::candidate::{Candidate, Part};
use crate::evidence::{Fit, Fitter};
use crate::fitted::Fitted;
use crate::moves;
use crate::proposal::{Move, Proposal};
use crate::rows::Rows;
use crate::run::{BUDGET, LATER_SHARE, Run};
use crate::stand_in::StandIn;
use crate::terms::{self, Covariates, Mean, Noise};

/// A search for the candidate with the most evidence.
#[must_use]
pub struct Search<'a> {
    rows: &'a Rows,
    starts: Vec<Proposal>,
    moves: Vec<Box<dyn Move + 'a>>,
    longest_period: f64,
    seed: u64,
}

impl<'a> Search<'a> {
    /// With no start and no move.
    pub fn new(rows: &'a Rows) -> Self {
        Self {
            rows,
            starts: Vec::new(),
            moves: Vec::new(),
            longest_period: 0.0,
            seed: 0,
        }
    }

    /// For rows on a line: from a level that wanders and from a background, with the [standard moves](moves::standard).
    ///
    /// # Errors
    /// If the rows are not on a line.
    pub fn standard(rows: &'a Rows) -> Result<Self> {
        let layout = rows.layout();
        if layout.dim > 1 {
            return Err(Error::Unsupported("the standard search is for one input"));
        }
        let parts = [
            Part::new(Noise)?,
            Part::new(Mean(Trend::Constant))?,
            Part::new(Covariates)?.required(),
        ];
        let rest: Candidate = parts.into_iter().collect();
        let mut search = Self::new(rows)
            .with_start(vec![terms::with_level(&rest, layout)?])
            .with_start(terms::with_backgrounds(&rest, layout)?);
        search.moves = moves::standard(Vec::new());
        Ok(search)
    }

    /// Adds a start: the likeliest of these candidates as they stand. Every start is fitted, and the best goes on.
    pub fn with_start(mut self, candidates: Vec<Candidate>) -> Self {
        self.starts.push(Proposal::likeliest_of(candidates, 0.0));
        self
    }

    /// Adds a move.
    pub fn with_move(self, own: impl Move + 'a) -> Self {
        self.with_moves([Box::new(own) as _])
    }

    /// Adds moves.
    pub fn with_moves(mut self, moves: impl IntoIterator<Item = Box<dyn Move + 'a>>) -> Self {
        self.moves.extend(moves);
        self
    }

    /// Gives a period that the search should see come round, however many rows that takes.
    pub fn with_period_in_view(mut self, period: f64) -> Self {
        self.longest_period = self.longest_period.max(period);
        self
    }

    /// Seeds the draws of the parameters.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Runs it. If the observer asks to stop, it ends with the best candidate so far.
    ///
    /// # Errors
    /// If no start can be solved.
    pub fn run(&self, observer: Option<Observer>) -> Result<Average> {
        let mut run = Run::new(&self.moves, observer);
        let rows = self.rows;
        let count = rows.data().rows();
        let lattice = StandIn::on_lattice(rows, self.longest_period);
        let sample = rows.sample().map(StandIn::of);
        let is_covered = lattice
            .as_ref()
            .is_some_and(|own| own.places.len() == count);
        let may_bin = sample.is_some() && !is_covered;
        let mut bins = may_bin.then(|| Bins::count(rows.data(), 0)).flatten();
        let limit = bins.map_or(f64::INFINITY, |count| PI * count as f64);
        let sample = sample.map(|own| StandIn { limit, ..own });
        let mut stand_ins = Vec::from_iter(lattice.filter(|_| bins.is_none()).or(sample));
        if bins.is_none() && !stand_ins.iter().any(|own| own.is_whole(rows)) {
            stand_ins.push(StandIn::last(rows));
        }

        let mut fits: Result<Vec<Fit>> = Err(Error::Unsupported("a search needs a start"));
        for stand_in in stand_ins {
            let spent = if fits.is_ok() {
                (1.0 - LATER_SHARE) * BUDGET
            } else {
                0.0
            };
            let work = AtomicU64::new(spent as u64);
            let mut fitter = Fitter {
                rows,
                stand_in,
                work: &work,
            };
            fits = match fits {
                Ok(fits) => {
                    fitter.stand_in.is_local =
                        rows.layout.dim == 1 || is_local(&fitter, &fits[0]).unwrap_or(true);
                    Ok(run.carried(&fitter, fits))
                }
                Err(_) => run.started(&fitter, &self.starts),
            };
        }
        let mut fits = fits?;
        let work = AtomicU64::new(0);
        let fitter = Fitter {
            rows,
            stand_in: StandIn::of(fits[0].prepared.places.iter().copied()),
            work: &work,
        };
        let leader = Fitted::new(&fitter, fits[0].clone())?;
        if let Some(rival) = run.trained(&leader) {
            fits = vec![rival];
        }
        let mut members = None;
        while let Some(count) = bins.filter(|_| !run.is_stopped) {
            // Short bins hide weak correlation from their own test, so the finished model has the last word.
            let own = run.on_bins(rows, &fits[0], count);
            let is_coarse = own.as_ref().is_ok_and(|own| own.leaves_pattern(rows));
            bins = is_coarse.then(|| Bins::count(rows.data(), count)).flatten();
            members = own.ok().map(|own| vec![own]).or(members);
        }
        let members = members.map_or_else(|| Member::all(rows, &fits, self.seed), Ok)?;
        let mut bands = members[0].candidate.find::<terms::Band>();
        let aliases = bands
            .any(|own| own.1.is_cycle())
            .then(|| moves::Scan::aliases(&leader));
        drop(bands);
        Ok(Average {
            aliases: aliases.and_then(Result::ok).unwrap_or_default(),
            is_local: rows.layout.dim > 1 && leader.fit.prepared.is_local,
            members,
            is_exhausted: run.is_exhausted,
        })
    }
}

/// Whether a fit to a sample would be local on a fitter's rows.
fn is_local(fitter: &Fitter, fit: &Fit) -> Result<bool> {
    let prepared = fitter.prepare(&fit.candidate, None)?;
    Fitted::new(
        fitter,
        Fit {
            prepared,
            ..fit.clone()
        },
    )?
    .is_local()
}
