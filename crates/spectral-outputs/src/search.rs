//! The search for a process's terms: greedy, by the evidence, on as many cells as its work allows.

use std::collections::HashSet;
use std::f64::consts::PI;
use std::ops::ControlFlow;

use rayon::prelude::*;
use spectral_core::checks::{check_equal, positive};
use spectral_core::{Error, Observer, Progress, Result};
use spectral_kernels::Smoothness;

use crate::base::Base;
use crate::blocks::{Block, blocks, distances};
use crate::cells::Cells;
use crate::delays::{self, Delay, LEAST_ODDS};
use crate::moves::{self, Candidate, Hint};
use crate::process::{LARGEST_BLOCK, Process, SMALLEST_BLOCK};
use crate::sample::Sample;
use crate::term::Shape;
use crate::train::{Effort, Fit, train};

/// The search looks at blocks of so many outputs or stations, and at most the third number of them. Stations have no free matrices
/// yet, and so a longer record of a few tells more.
const SEARCH_BLOCK: usize = 14;
const STATION_BLOCK: usize = 6;
const SEARCH_BLOCKS: usize = 4;
/// The operations of one of its likelihoods, under the terms that it starts from; and those of the whole search.
const SAMPLE_WORK: f64 = 2.5e8;
const SEARCH_WORK: f64 = 2.5e11;
/// Those of one likelihood when stations' bases are trained in the last blocks, and in the last training.
const BASE_WORK: f64 = 6e9;
const FINAL_WORK: f64 = 5e10;
/// The last training takes about so many in all, and between these numbers of rounds.
const TRAINING_WORK: f64 = 6e11;
const FINAL_ROUNDS: [f64; 2] = [2.0, 6.0];
const ITERATIONS: usize = 12;
/// A change must gain so many nats. Unless it is a new cycle, each state that it adds must gain the second number for each cell.
const LEAST_GAIN: f64 = 0.5;
const STATE_GAIN: f64 = 5e-4;
/// A training ends when a round gains less than this for each cell, and less than `LEAST_GAIN` besides.
const SETTLED_GAIN: f64 = 1e-4;

/// What is known before a search.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Search {
    base: Base,
    hints: Vec<Hint>,
    max_delay: Option<f64>,
    only: Option<Smoothness>,
}

/// Another frequency that would explain a cycle nearly as well.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Alias {
    /// The index of the cycle among the terms.
    pub term: usize,
    /// The angular frequency.
    pub frequency: f64,
    /// Its evidence, over that of the cycle's own.
    pub odds: f64,
}

/// What a search gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Found {
    /// The best process.
    pub process: Process,
    /// The number of its parameters that the rows pin down, for each output.
    pub parameters: f64,
    /// If delays were looked for, what is known of each output's.
    pub delays: Vec<Delay>,
    /// Those of its cycles.
    pub aliases: Vec<Alias>,
    /// Whether the observer ended it.
    pub is_stopped: bool,
}

/// A search under way.
struct Run<'a, 'b> {
    search: &'a Search,
    sample: Sample,
    /// Whether it has most of the cells.
    is_whole: bool,
    best: Fit,
    failed: HashSet<String>,
    work: f64,
    observer: Option<Observer<'b>>,
}

fn effort(sample: &Sample, rounds: usize) -> Effort {
    let least_gain = LEAST_GAIN + SETTLED_GAIN * sample.cells() as f64;
    Effort {
        rounds,
        iterations: ITERATIONS,
        least_gain,
        bar: f64::MIN,
    }
}

impl Run<'_, '_> {
    /// Each alias that fits nearly as well as its cycle.
    fn aliases(&self) -> Vec<Alias> {
        let (best, sample) = (&self.best, &self.sample);
        let all = (0..best.process.terms.len()).flat_map(|index| {
            moves::lookalikes(&best.process, index, sample)
                .into_iter()
                .map(move |own| (index, own))
        });
        let weighed = |(term, frequency): (usize, f64)| {
            let effort = Effort {
                bar: best.evidence + LEAST_ODDS.ln(),
                ..effort(sample, 2)
            };
            let fit = train(
                best.process.at_frequency(term, frequency),
                sample,
                effort,
                None,
            )
            .ok()?;
            let (frequency, odds) = (
                fit.process.terms[term].frequency()?.0,
                (fit.evidence - best.evidence).min(0.0).exp(),
            );
            (odds >= LEAST_ODDS).then_some(Alias {
                term,
                frequency,
                odds,
            })
        };
        all.filter(|_| !best.is_stopped)
            .collect::<Vec<_>>()
            .into_par_iter()
            .filter_map(weighed)
            .collect()
    }

    fn goes_on(&mut self) -> bool {
        let progress = Progress::new("searching", self.failed.len(), self.best.evidence);
        self.best.is_stopped |= self
            .observer
            .as_mut()
            .is_some_and(|own| own(progress).is_break());
        !self.best.is_stopped && self.work < SEARCH_WORK
    }

    /// Trains the candidates, and keeps the best if it gains enough.
    fn improves(&mut self, mut candidates: Vec<Candidate>, state_gain: f64) -> bool {
        candidates.retain(|own| !self.failed.contains(&own.name) && own.process.is_affordable());
        if candidates.is_empty() || !self.goes_on() {
            return false;
        }
        let (sample, best) = (&self.sample, &self.best);
        let states = |own: &Process| own.states().unwrap_or(own.terms.len()) as f64;
        let fitted = |own: Candidate| {
            let price =
                state_gain * sample.cells() as f64 * (states(&own.process) - states(&best.process));
            let bar = best.evidence + LEAST_GAIN + price;
            let fit = train(
                own.process,
                sample,
                Effort {
                    bar,
                    ..effort(sample, 2)
                },
                None,
            );
            (own.name, fit.ok().map(|own| (own.evidence - bar, own)))
        };
        let all: Vec<_> = candidates
            .into_par_iter()
            .with_max_len(1)
            .map(fitted)
            .collect();
        let mut winner: Option<(f64, Fit)> = None;
        for (name, own) in all {
            self.work += own.as_ref().map_or(0.0, |own| {
                own.1.evaluations as f64 * sample.operations(&own.1.process)
            });
            match own {
                Some(own) if own.0 > winner.as_ref().map_or(0.0, |own| own.0) => winner = Some(own),
                Some(own) if own.0 > 0.0 => {}
                _ => drop(self.failed.insert(name)),
            }
        }
        let Some((_, fit)) = winner else { return false };
        self.best = train(fit.process.clone(), sample, effort(sample, 2), None).unwrap_or(fit);
        self.work += self.best.evaluations as f64 * sample.operations(&self.best.process);
        true
    }

    fn improve(&mut self) -> Result<()> {
        type Moves = fn(&Process, &Run) -> Result<Vec<Candidate>>;
        let all: [(Moves, f64); 7] = [
            (|own, run| moves::cycles(own, &run.search.hints), 0.0),
            (|own, _| Ok(moves::smoothnesses(own)), STATE_GAIN),
            (
                |own, run| Ok(moves::harmonics(own, PI / run.sample.spacing)),
                STATE_GAIN,
            ),
            (
                |own, run| moves::scales(own, run.sample.spacing),
                STATE_GAIN,
            ),
            (|own, _| moves::slope(own), 0.0),
            // A sample cannot show that the rest of the cells have no use for a term.
            (
                |own, run| {
                    Ok(if run.is_whole {
                        moves::drops(own)
                    } else {
                        Vec::new()
                    })
                },
                0.0,
            ),
            (|own, run| Ok(moves::aliases(own, &run.sample)), 0.0),
        ];
        let mut has_changed = self.search.only.is_none();
        while std::mem::take(&mut has_changed) {
            for (propose, state_gain) in all {
                has_changed |= self.improves(propose(&self.best.process, self)?, state_gain);
            }
        }
        Ok(())
    }
}

impl Search {
    /// The matrices are shrunk toward this base.
    pub fn new(base: Base) -> Self {
        Self {
            base,
            ..Self::default()
        }
    }

    /// It tries these cycles. The search of `spectral-search` on each output alone can propose them.
    pub fn with_hints(self, hints: Vec<Hint>) -> Self {
        Self { hints, ..self }
    }

    /// On a line, the outputs may lag one another by up to this.
    pub fn with_max_delay(self, most: f64) -> Self {
        Self {
            max_delay: Some(most),
            ..self
        }
    }

    /// There is one background of this smoothness, and nothing is searched for.
    pub fn with_only(self, smoothness: Smoothness) -> Self {
        Self {
            only: Some(smoothness),
            ..self
        }
    }

    fn search_block(&self) -> usize {
        if self.base == Base::Apart {
            SEARCH_BLOCK
        } else {
            STATION_BLOCK
        }
    }

    /// The process that it starts from, in a few small blocks.
    fn start(&self, cells: &Cells) -> Result<(Fit, Sample)> {
        let (data, spacing) = (&cells.data, cells.spacing());
        if let Base::Stations(all) = &self.base {
            check_equal("stations", cells.count, all.len())?;
        }
        if data.dim() > 1
            && (self.max_delay.is_some() || self.base != Base::Apart || !self.hints.is_empty())
        {
            return Err(Error::Unsupported(
                "delays, cycles and stations need one input",
            ));
        }
        let mut own = Process::bare(
            self.base.clone(),
            data.dim(),
            cells.count,
            data.covariates().len(),
        )?;
        let size = self.search_block();
        let all = if cells.count <= size {
            vec![Block::whole(cells.count)]
        } else {
            blocks(&distances(&self.base, cells), size)
        };
        own.blocks = all
            .iter()
            .step_by(all.len().div_ceil(SEARCH_BLOCKS))
            .cloned()
            .collect();
        if let Some(most) = self.max_delay {
            positive("the largest delay", most)?;
            own.delays = vec![0.0; cells.count];
        }
        own = own.with(
            Shape::Background(self.only.unwrap_or(Smoothness::ThreeHalves)),
            0.5,
            0.7 * spacing.sqrt(),
            0.0,
        )?;
        if self.only.is_none() {
            own = own.with(Shape::Background(Smoothness::Half), 0.1, spacing, 0.0)?;
        }
        let sample = Sample::new(&own, cells, spacing, SAMPLE_WORK);
        // Stations' bases serve for the search, and delays are scanned from outputs that are independent.
        if self.base == Base::Apart && self.max_delay.is_none() {
            own = own.freed();
        }
        Ok((train(own, &sample, effort(&sample, 4), None)?, sample))
    }

    /// The evidence of the process that it starts from, and the rows that it is for, some of them more than once. It can
    /// choose among transforms of the values.
    ///
    /// # Errors
    /// As [`run`](Self::run).
    pub fn first_evidence(&self, cells: &Cells) -> Result<(f64, Vec<usize>)> {
        let (fit, sample) = self.start(cells)?;
        Ok((
            fit.evidence,
            sample
                .pieces
                .into_iter()
                .flat_map(|own| own.sites.rows)
                .collect(),
        ))
    }

    /// The process in the largest blocks that the work allows.
    fn in_final_blocks(&self, process: &Process, cells: &Cells, spacing: f64) -> Process {
        if cells.count <= self.search_block() {
            return process.clone();
        }
        let distances = distances(&self.base, cells);
        let sized = |size: usize| {
            let own = process.in_blocks(blocks(&distances, size));
            (
                Sample::whole(&own, cells, spacing)
                    .operations(&own)
                    .max(FINAL_WORK),
                own,
            )
        };
        let [large, small] = [LARGEST_BLOCK, SMALLEST_BLOCK].map(sized);
        // Smaller blocks are worse, so they must save much.
        if small.0 < 0.6 * large.0 {
            small.1
        } else {
            large.1
        }
    }

    /// Finds a process for the cells.
    ///
    /// # Errors
    /// If the settings do not suit the cells, or no process can be solved.
    pub fn run(&self, cells: &Cells, observer: Option<Observer>) -> Result<Found> {
        let (mut best, mut sample) = self.start(cells)?;
        let (spacing, mut found) = (sample.spacing, Vec::new());
        let retrained = |process: Process, sample: &mut Sample| {
            *sample = sample.shifted(&process, cells);
            train(process, sample, effort(sample, 3), None)
        };
        if let Some(most) = self.max_delay {
            let process;
            (process, found) = delays::scanned(&best.process, cells, spacing, most)?;
            best = retrained(process, &mut sample)?;
            delays::refine(&mut best.process, cells, &sample, &mut found, most)?;
            best = retrained(best.process, &mut sample)?;
        }
        let mut run = Run {
            search: self,
            is_whole: 2 * sample.cells() > cells.outputs.len(),
            sample,
            best,
            failed: HashSet::new(),
            work: 0.0,
            observer,
        };
        run.improve()?;
        let aliases = run.aliases();

        let mut process = self.in_final_blocks(&run.best.process, cells, spacing);
        let mut bases = None;
        if self.base != Base::Apart {
            let sample =
                Sample::new(&process, cells, spacing, BASE_WORK).thinned(&process, BASE_WORK);
            let rounds = if run.best.is_stopped { 0 } else { 3 };
            let own = train(process, &sample, effort(&sample, rounds), None)?.inflated(&sample);
            process = own.process.clone().loosened();
            bases = Some(Box::new(own.process));
        }
        let process = process.freed();
        let sample = Sample::new(&process, cells, spacing, FINAL_WORK);
        let rounds = TRAINING_WORK / (ITERATIONS as f64 * sample.operations(&process));
        let rounds = if run.best.is_stopped {
            0.0
        } else {
            rounds.clamp(FINAL_ROUNDS[0], FINAL_ROUNDS[1])
        };
        let mut report = |own: Progress| {
            run.observer
                .as_mut()
                .map_or(ControlFlow::Continue(()), |observer| observer(own))
        };
        let mut fit = train(
            process,
            &sample,
            effort(&sample, rounds as usize),
            Some(&mut report),
        )?;
        if let Some(most) = self.max_delay {
            delays::refine(&mut fit.process, cells, &sample, &mut found, most)?;
        }
        fit = fit.inflated(&sample);
        fit.process.bases = bases;
        found
            .iter_mut()
            .for_each(|own| own.sd *= fit.process.inflation.sqrt());
        let members: usize = fit.process.blocks.iter().map(|own| own.outputs.len()).sum();
        Ok(Found {
            process: fit.process,
            parameters: fit.parameters / members as f64,
            delays: found,
            aliases,
            is_stopped: run.best.is_stopped || fit.is_stopped,
        })
    }
}
