//! The one loop: ask the moves, fit the most promising proposals, and keep what raises the evidence.

use std::f64::consts::{E, TAU};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;
use spectral_core::{Error, Observer, Progress, Result};

use crate::affordable::affordable;
use crate::average::{LEAST_LOG_WEIGHT, Member, TEMPERING};
use crate::bins::Bins;
use crate::candidate::{Candidate, Role};
use crate::evidence::{Fit, Fitter, MOST_WORK};
use crate::fitted::Fitted;
use crate::memory::{Change, Memory};
use crate::proposal::{Move, Proposal};
use crate::rows::Rows;
use crate::stand_in::StandIn;

/// The operations that a search may do on its first stand-in, and the share of that on each later one. Each takes about a
/// nanosecond.
pub(crate) const BUDGET: f64 = 1e10;
pub(crate) const LATER_SHARE: f64 = 0.4;
/// A proposal is fitted if it promises more nats than this, and one more for each so many operations that its fit will
/// take. A fit takes about the third number of likelihoods.
const LEAST_PROMISE: f64 = -2.5;
const OPERATIONS_PER_NAT: f64 = 3e8;
const FIT_LIKELIHOODS: f64 = 30.0;
/// Unless it makes the model cheaper, it must also promise one for each so many operations that a row on a line takes beyond the
/// first number. So a model stays quick, unless the rows ask for more.
const FREE_ROW_OPERATIONS: f64 = 1500.0;
const ROW_OPERATIONS_PER_NAT: f64 = 100.0;
/// So many proposals compete at once, if each has this share of the first one's promise.
const BATCH: usize = 6;
const BATCH_SHARE: f64 = 0.5;
/// Fewer do where their fits would take more operations than this.
const BATCH_WORK: f64 = 3e8;
const LEAST_BATCH: usize = 2;
/// No one move fills more than one in so many places.
const BATCH_MOVES: usize = 3;
/// Likelihoods of fewer operations, or first ones of fewer rows, are not worth a thread.
const THREAD_ROWS: usize = 400;
const THREAD_OPERATIONS: f64 = 1e5;
/// A proposal must beat the present model, and an earlier proposal, by these margins, so that rounding cannot decide.
const WINNING_MARGIN: f64 = 0.2;
const TIE_MARGIN: f64 = 0.05;
/// A move that had nothing to offer rests until the model has gained this many nats, or until all the others have nothing.
const REST_NATS: f64 = 10.0;
/// A lead of fewer nats may be a mistake. So the models before it, and alternatives for the function, join the average.
const DOUBTFUL_GAIN: f64 = 8.0;
/// No search keeps more changes than this.
const MOST_CHANGES: usize = 200;
/// The search goes on to all the rows only if one fit can afford this many likelihoods of them.
const FEWEST_LIKELIHOODS: f64 = 3.0;

/// A proposal that waits for its turn.
struct Queued {
    proposal: Proposal,
    change: Change,
    promise: f64,
    source: usize,
}

pub(crate) struct Run<'a, 'b, 'c> {
    moves: &'a [Box<dyn Move + 'b>],
    observer: Option<Observer<'c>>,
    memory: Memory,
    /// The leaders that the present one has replaced, on the present stand-in.
    ancestors: Vec<Fit>,
    steps: usize,
    pub is_stopped: bool,
    pub is_exhausted: bool,
    /// Whether proposals may change only the function, as where the rows are means of bins or come in blocks.
    only_kernels: bool,
}

/// Fits the likeliest of a proposal's starts.
fn fit(fitter: &Fitter, proposal: &Proposal, parent: Option<&Fit>, bar: f64) -> Result<Fit> {
    let height = |start| Some((fitter.height(start, parent).ok()?, start));
    let start = match &proposal.starts[..] {
        [only] => only,
        all => {
            let best = all
                .iter()
                .filter_map(height)
                .max_by(|a, b| a.0.total_cmp(&b.0));
            let best = best.map(|own| own.1).or(all.first());
            best.ok_or(Error::Unsupported("a proposal needs a start"))?
        }
    };
    fitter.fit(start.clone(), parent, bar)
}

/// The index of the fit with the most evidence. Near ties go to the earlier.
fn best(fits: &[Result<Fit>]) -> Option<(usize, &Fit)> {
    let solved = fits.iter().enumerate();
    solved
        .filter_map(|(index, fit)| Some((index, fit.as_ref().ok()?)))
        .reduce(
            |best, next| match next.1.evidence > best.1.evidence + TIE_MARGIN {
                true => next,
                false => best,
            },
        )
}

/// Takes the first of the proposals, which are by falling promise, and its nearest rivals from several moves.
fn next_batch(queue: &mut Vec<Queued>, size: usize) -> Vec<Queued> {
    let least = (BATCH_SHARE * queue[0].promise).min(queue[0].promise + LEAST_PROMISE);
    let goes_first = queue[0].proposal.goes_first;
    let mut sources = Vec::new();
    let is_taken = |own: &mut Queued| {
        let alike = sources
            .iter()
            .filter(|&&source| source == own.source)
            .count();
        let is_rival = own.promise >= least && own.proposal.goes_first == goes_first;
        let is_taken = is_rival && sources.len() < size && alike < size.div_ceil(BATCH_MOVES);
        sources.extend(is_taken.then_some(own.source));
        is_taken
    };
    queue.extract_if(.., is_taken).collect()
}

/// The nats that a candidate must promise for its work.
fn price(fitter: &Fitter, candidate: &Candidate, parent: &Fit) -> f64 {
    // A change to the rows hardly changes the cost, so they need not be prepared.
    let Ok(assembly) = fitter.assemble(candidate, &parent.prepared) else {
        return 0.0;
    };
    // What a lattice's holes add is no fault of the candidate's.
    let is_on_lattice = fitter.stand_in.lattice.is_some()
        && assembly.noise_is_even
        && assembly.gp.kernel().is_stationary();
    let each = assembly.cost / parent.prepared.places.len() as f64;
    let is_series = fitter.rows.layout.dim == 1 && fitter.rows.layout.records == 1;
    let is_dear = is_series && !is_on_lattice && assembly.cost >= parent.cost;
    FIT_LIKELIHOODS * assembly.cost / (OPERATIONS_PER_NAT * fitter.rows.layout.effort())
        + f64::from(is_dear) * (each - FREE_ROW_OPERATIONS).max(0.0) / ROW_OPERATIONS_PER_NAT
}

impl<'a, 'b, 'c> Run<'a, 'b, 'c> {
    pub fn new(moves: &'a [Box<dyn Move + 'b>], observer: Option<Observer<'c>>) -> Self {
        Self {
            moves,
            observer,
            memory: Memory::default(),
            ancestors: Vec::new(),
            steps: 0,
            is_stopped: false,
            is_exhausted: false,
            only_kernels: false,
        }
    }

    fn goes_on(&mut self, stage: &str, evidence: f64) -> bool {
        self.steps += 1;
        if let Some(observer) = &mut self.observer {
            self.is_stopped |= observer(Progress::new(stage, self.steps, evidence)).is_break();
        }
        !self.is_stopped
    }

    /// The leader and its alternatives, from the starts.
    pub fn started(&mut self, fitter: &Fitter, starts: &[Proposal]) -> Result<Vec<Fit>> {
        self.goes_on("fitting the first models", f64::NAN);
        let share = if fitter.stand_in.places.len() > THREAD_ROWS {
            1
        } else {
            usize::MAX
        };
        let each = starts.par_iter().with_min_len(share);
        let mut fits: Vec<_> = each
            .map(|own| fit(fitter, own, None, f64::NEG_INFINITY))
            .collect();
        let index = best(&fits).map_or(0, |best| best.0);
        if fits.is_empty() {
            return Err(Error::Unsupported("a search needs a start"));
        }
        let mut leader = fits.swap_remove(index)?;
        for other in fits.into_iter().flatten() {
            let change = Change::new(&leader.candidate, &other.candidate);
            self.memory
                .record(change, 0.0, leader.evidence - other.evidence);
        }
        let rows = leader.prepared.places.len() as f64;
        let noise_alone = leader.offset - 0.5 * rows * (TAU * E).ln();
        let gain = (leader.evidence - noise_alone).max(0.0);
        leader
            .candidate
            .parts
            .iter_mut()
            .for_each(|part| part.gain = gain);
        let (fitted, _) = self.climbed(fitter, leader)?;
        Ok(self.with_alternatives(fitter, fitted))
    }

    /// The same on better rows. Where those are too dear or cannot be solved, the fits stand as they are.
    pub fn carried(&mut self, fitter: &Fitter, mut fits: Vec<Fit>) -> Vec<Fit> {
        let mut dearest: f64 = 0.0;
        for fit in &mut fits {
            if let Ok((candidate, cost)) = affordable(fitter.rows, fit) {
                fit.candidate = candidate;
                dearest = dearest.max(cost.unwrap_or(0.0));
            }
        }
        let is_dear = FEWEST_LIKELIHOODS * dearest > MOST_WORK;
        if is_dear || !self.goes_on("refining on all rows", fits[0].evidence) {
            return fits;
        }
        // Blocks leave rows out, so their likelihood cannot weigh changes to the rows.
        if !fitter.stand_in.is_local {
            self.only_kernels = true;
            fits.truncate(1);
        }
        if fitter.stand_in.places.len() > 2 * fits[0].prepared.places.len() {
            self.memory = Memory::default();
        }
        match fitter
            .carried(&fits[0])
            .and_then(|own| self.climbed(fitter, own))
        {
            Ok((fitted, true)) => self.with_alternatives(fitter, fitted),
            Ok((fitted, false)) => {
                // Rows that hardly move the leader move the others no more.
                let rise = fitted
                    .fit
                    .cheaper
                    .as_ref()
                    .map(|_| fitted.evidence() - fits[0].evidence);
                let other = |own: &Fit| match rise {
                    Some(rise) => Ok(Fit {
                        evidence: own.evidence + rise,
                        ..own.clone()
                    }),
                    None => fitter.carried(own),
                };
                let others: Vec<Fit> = fits[1..].iter().flat_map(other).collect();
                let mut fits: Vec<Fit> = std::iter::once(fitted.fit).chain(others).collect();
                fits.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
                fits
            }
            Err(_) => fits,
        }
    }

    /// The search for the function alone, on the means of so many bins.
    pub fn on_bins(&mut self, rows: &Rows, leader: &Fit, count: usize) -> Result<Member> {
        let bins = Bins::new(rows, leader, count)?;
        let work = AtomicU64::new(0);
        let fitter = Fitter {
            rows: &bins.rows,
            stand_in: StandIn::of(0..bins.rows.data().rows()),
            work: &work,
        };
        (self.memory, self.only_kernels) = (Memory::default(), true);
        let start = fitter.fit(bins.start(&fitter, leader)?, None, f64::NEG_INFINITY)?;
        let (fitted, _) = self.climbed(&fitter, start)?;
        bins.restored(
            rows,
            Member::of(&bins.rows, &fitted.fit, 1.0, None)?,
            leader,
        )
    }

    fn admits(&self, from: &Candidate, to: &Candidate) -> bool {
        let required = |own: &Candidate| own.parts.iter().filter(|own| own.is_required()).count();
        let mut differences = to.beyond(from).chain(from.beyond(to));
        required(to) >= required(from)
            && (!self.only_kernels
                || differences.all(|own| matches!(own.role, Role::Kernel | Role::Trend)))
    }

    /// A move's proposals that are worth their work, but for those that would only fail again.
    fn ask(&self, fitter: &Fitter, fitted: &Fitted, source: usize) -> Vec<Queued> {
        let present = fitted.candidate();
        let queued = |proposal: Proposal| {
            let first = proposal
                .starts
                .first()
                .filter(|own| self.admits(present, own))?;
            let change = Change::new(present, first);
            let promise = self
                .memory
                .discounted(source, self.memory.promise(&change, proposal.promise)?);
            let pays = || promise - price(fitter, first, &fitted.fit) > LEAST_PROMISE;
            (promise > LEAST_PROMISE && (proposal.goes_first || pays())).then_some(Queued {
                change,
                promise,
                source,
                proposal,
            })
        };
        let proposals = self.moves[source].propose(fitted).unwrap_or_default();
        proposals.into_iter().filter_map(queued).collect()
    }

    /// Changes the leader for as long as that raises its evidence, and says whether it did.
    fn climbed<'f>(&mut self, fitter: &'f Fitter<'f>, leader: Fit) -> Result<(Fitted<'f>, bool)> {
        let mut fitted = Fitted::new(fitter, leader)?;
        self.ancestors.clear();
        // For each move that rests, what the search had gained when it began to.
        let mut resting: Vec<Option<f64>> = vec![None; self.moves.len()];
        for changes in 0..MOST_CHANGES {
            let rests =
                |since: &Option<f64>| since.is_some_and(|own| self.memory.gained - own < REST_NATS);
            let (later, first): (Vec<usize>, Vec<usize>) =
                (0..self.moves.len()).partition(|&source| rests(&resting[source]));
            let mut winner = None;
            for sources in [first, later] {
                if winner.is_some() || !self.may_work(fitter, fitted.evidence()) {
                    break;
                }
                let queue = sources
                    .iter()
                    .flat_map(|&own| self.ask(fitter, &fitted, own));
                let queue: Vec<Queued> = queue.collect();
                for source in sources {
                    let is_idle = queue.iter().all(|own| own.source != source);
                    resting[source] = is_idle.then_some(self.memory.gained);
                }
                winner = self.first_winner(fitter, &fitted.fit, queue);
            }
            match winner.and_then(|own| Fitted::new(fitter, own).ok()) {
                Some(winner) => self
                    .ancestors
                    .push(std::mem::replace(&mut fitted, winner).fit),
                None => return Ok((fitted, changes > 0)),
            }
        }
        Ok((fitted, true))
    }

    fn may_work(&mut self, fitter: &Fitter, evidence: f64) -> bool {
        let is_spent = fitter.work.load(Ordering::Relaxed) as f64 > BUDGET;
        self.is_exhausted |= is_spent;
        self.goes_on("searching", evidence) && !is_spent
    }

    /// Fits the proposals in batches by falling promise, until one beats the leader.
    fn first_winner(
        &mut self,
        fitter: &Fitter,
        leader: &Fit,
        mut queue: Vec<Queued>,
    ) -> Option<Fit> {
        queue.sort_by(|a, b| b.promise.total_cmp(&a.promise));
        queue.sort_by_key(|own| !own.proposal.goes_first);
        let bar = leader.evidence + WINNING_MARGIN;
        while !queue.is_empty() && self.may_work(fitter, leader.evidence) {
            let work = FIT_LIKELIHOODS * leader.cost / fitter.rows.layout.effort();
            let size = ((BATCH_WORK / work) as usize).clamp(LEAST_BATCH, BATCH);
            let batch = next_batch(&mut queue, size);
            let is_small = leader.cost < THREAD_OPERATIONS;
            let each = batch
                .par_iter()
                .with_min_len(if is_small { BATCH } else { 1 });
            let fits: Vec<Result<Fit>> = each
                .map(|own| fit(fitter, &own.proposal, Some(leader), bar))
                .collect();
            for (queued, fit) in batch.iter().zip(&fits) {
                let shortfall = fit.as_ref().map_or(f64::INFINITY, |own| bar - own.evidence);
                self.memory
                    .judge(queued.source, queued.proposal.promise, -shortfall);
                if shortfall >= 0.0 {
                    self.memory
                        .record(queued.change.clone(), queued.proposal.promise, shortfall);
                }
            }
            if let Some((index, winner)) = best(&fits).filter(|own| own.1.evidence > bar) {
                return Some(self.accepted(leader, winner.clone(), batch[index].promise));
            }
        }
        None
    }

    fn accepted(&mut self, leader: &Fit, mut winner: Fit, promise: f64) -> Fit {
        let gain = winner.evidence - leader.evidence;
        self.memory.gained += gain;
        // A gain that nothing promised may have come from the other parts' values, so the way back stays open.
        if promise > 0.0 {
            let reverse = Change::new(&winner.candidate, &leader.candidate);
            self.memory.record(reverse, 0.0, gain.min(promise));
        }
        let parts = winner.candidate.parts.iter_mut();
        let new = parts.filter(|own| !leader.candidate.has(own));
        new.for_each(|part| part.gain += gain);
        winner
    }

    /// The first rival that a move trains by itself, and that beats the leader.
    pub fn trained(&mut self, leader: &Fitted) -> Option<Fit> {
        let moves = self.moves;
        let mut observer = |own: Progress| match self.goes_on(own.stage, own.objective) {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        };
        observer(Progress::new("weighing alternatives", 0, leader.evidence())).continue_value()?;
        let mut rivals = moves
            .iter()
            .flat_map(|own| own.train(leader, &mut observer))
            .flatten();
        rivals.find(|own| own.gain > 0.0).map(|own| Fit {
            candidate: own.candidate,
            evidence: leader.evidence() + own.gain,
            trained: Some((own.draws, own.deviations)),
            ..leader.fit.clone()
        })
    }

    /// The evidence that an alternative needs to join the average, unless it is unlikely to reach that.
    fn bar_of_alternative(&self, leader: &Fit, proposal: &Proposal) -> Option<f64> {
        let (present, starts) = (&leader.candidate, &proposal.starts);
        let keeps_function = |own: &Candidate| own.beyond(present).all(|part| !part.is_kernel());
        let room = match starts.iter().all(keeps_function) {
            true => -LEAST_LOG_WEIGHT / TEMPERING,
            false => DOUBTFUL_GAIN,
        };
        let known = self
            .memory
            .shortfall(&Change::new(present, starts.first()?));
        // Either guess may be twice too gloomy.
        let is_near = known.max(-proposal.promise) < 2.0 * room;
        let is_admitted = starts.iter().all(|own| self.admits(present, own));
        (is_near && is_admitted).then_some(leader.evidence - room)
    }

    /// The leader, with the alternatives that may have some weight beside it.
    fn with_alternatives(&mut self, fitter: &Fitter, fitted: Fitted) -> Vec<Fit> {
        let leader = &fitted.fit;
        // Counts and real values have no average.
        let is_alike = |own: &Fit| own.prepared.support == leader.prepared.support;
        let mut fits = vec![leader.clone()];
        for own in self.moves {
            if !self.goes_on("weighing alternatives", leader.evidence) {
                break;
            }
            for proposal in own.alternatives(&fitted).unwrap_or_default() {
                if let Some(bar) = self.bar_of_alternative(leader, &proposal) {
                    let rival = fit(fitter, &proposal, Some(leader), bar).into_iter();
                    fits.extend(rival.filter(|own| own.evidence > bar && is_alike(own)));
                }
            }
        }
        for fit in self.ancestors.drain(..).rev() {
            let is_new = |own: &Fit| !Change::new(&own.candidate, &fit.candidate).is_none();
            if fit.evidence > leader.evidence - DOUBTFUL_GAIN
                && is_alike(&fit)
                && fits.iter().all(is_new)
            {
                fits.push(fit);
            }
        }
        for fit in &mut fits {
            // A fit that cannot go on stands as it is.
            let _ = fitter.polish(fit);
        }
        fits.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
        fits
    }
}
