//! Training: rounds of L-BFGS, each in coordinates that the curvature at its start makes about round.

use std::cell::{Cell, RefCell};

use spectral_core::linalg::{add_scaled, entries};
use spectral_core::{Mat, MatRef, Observer, Parameter, Progress, Result};
use spectral_gp::{Lbfgs, Stop};

use crate::base::Belief;
use crate::coupling::{congruent, projected};
use crate::curvature::{Curvature, log_prior};
use crate::objective::Evaluation;
use crate::process::Process;
use crate::sample::Sample;

/// No raw value's scaled step is longer than this.
const LONGEST_STEP: f64 = 1.0;
/// Predictive variances grow by at most this for the parameters that were fitted.
const MOST_INFLATION: f64 = 2.0;

/// How long a training goes on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Effort {
    pub rounds: usize,
    pub iterations: usize,
    /// It stops when a round gains fewer nats, or is further below the second number than twice what it has just gained.
    pub least_gain: f64,
    pub bar: f64,
}

/// A trained process.
#[derive(Clone, Debug)]
pub(crate) struct Fit {
    pub process: Process,
    pub evidence: f64,
    /// The number of parameters that the rows pin down.
    pub parameters: f64,
    /// The likelihoods that it took.
    pub evaluations: usize,
    pub is_stopped: bool,
}

impl Fit {
    /// With predictive variances that allow for the fitted parameters, as in Akaike's (1970) final prediction error.
    pub fn inflated(mut self, sample: &Sample) -> Self {
        let share = self.parameters / sample.cells() as f64;
        self.process.inflation = ((1.0 + share) / (1.0 - share).max(0.0)).min(MOST_INFLATION);
        self
    }
}

/// Coordinates about a process: its scalars, and then the upper triangle of a change in each X, in that one's own directions.
struct Chart<'a> {
    start: &'a Process,
    curvature: &'a Curvature,
    beliefs: &'a [Belief],
    /// The block and the term of each X.
    free: Vec<(usize, usize)>,
}

fn triangle(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|j| (0..=j).map(move |i| (i, j)))
}

impl<'a> Chart<'a> {
    fn new(start: &'a Process, curvature: &'a Curvature, beliefs: &'a [Belief]) -> Self {
        let all = curvature.matrices.iter().enumerate();
        let all = all.flat_map(|(block, own)| (0..own.len()).map(move |term| (block, term)));
        let free = all
            .filter(|own| !start.terms[own.1].departures.is_empty())
            .collect();
        Self {
            start,
            curvature,
            beliefs,
            free,
        }
    }

    fn parameters(&self) -> Vec<Parameter> {
        let parameter = |value: f64, curvature: f64| {
            Parameter::real("", value).with_step(curvature.sqrt().recip().min(LONGEST_STEP))
        };
        let scalars = self
            .start
            .scalars()
            .into_iter()
            .zip(&self.curvature.scalars)
            .zip(self.beliefs);
        let scalar = |((value, curvature), belief): ((f64, &f64), &Belief)| {
            let own = parameter(value, curvature + belief.sd.max(1e-6).powi(-2));
            own.with_bounds(belief.bounds[0]..=belief.bounds[1])
        };
        let mut all: Vec<Parameter> = scalars.map(scalar).collect();
        for &(block, term) in &self.free {
            let (own, prior) = (
                &self.curvature.matrices[block][term].entries,
                self.start.terms[term].spread.powi(-2),
            );
            let entry =
                |(i, j)| parameter(0.0, (own[(i, j)] + prior) * if i == j { 0.5 } else { 1.0 });
            all.extend(triangle(own.nrows()).map(entry));
        }
        all
    }

    fn process(&self, raw: &[f64]) -> Process {
        let (mut process, mut rest) = (self.start.clone(), raw[self.beliefs.len()..].iter());
        process.set_scalars(raw);
        for &(block, term) in &self.free {
            let (directions, term) = (
                &self.curvature.matrices[block][term].directions,
                &mut process.terms[term],
            );
            let mut change = Mat::zeros(directions.nrows(), directions.nrows());
            for ((i, j), &own) in triangle(directions.nrows()).zip(&mut rest) {
                (change[(i, j)], change[(j, i)]) = (own, own);
            }
            let change = projected(
                congruent(directions.transpose(), change.as_ref()),
                term.shape.width(),
            );
            add_scaled(
                &mut term.departures[block],
                1.0,
                &entries(change.as_ref()).collect::<Vec<_>>(),
            );
        }
        process
    }

    /// That of the likelihood and the prior together.
    fn gradient(&self, process: &Process, at: &Evaluation) -> Vec<f64> {
        let scalars = process
            .scalars()
            .into_iter()
            .zip(&at.scalars)
            .zip(self.beliefs);
        let slope = |((value, slope), belief): ((f64, &f64), &Belief)| {
            slope - (value - belief.mean) / belief.sd.max(1e-6).powi(2)
        };
        let mut all: Vec<f64> = scalars.map(slope).collect();
        for &(block, index) in &self.free {
            let (directions, term) = (
                &self.curvature.matrices[block][index].directions,
                &process.terms[index],
            );
            let size = directions.nrows();
            let x = MatRef::from_column_major_slice(&term.departures[block], size, size);
            let slope = &at.matrices[block][index].departure - x * (0.5 / term.spread.powi(2));
            let slope = congruent(directions.as_ref(), slope.as_ref());
            all.extend(triangle(size).map(|(i, j)| slope[(i, j)] * if i == j { 1.0 } else { 2.0 }));
        }
        all
    }
}

/// The best point of a round so far.
struct Best {
    raw: Vec<f64>,
    value: f64,
    process: Process,
    at: Evaluation,
}

pub(crate) fn train(
    mut process: Process,
    sample: &Sample,
    effort: Effort,
    mut observer: Option<Observer>,
) -> Result<Fit> {
    let mut beliefs = process.beliefs(sample.spacing);
    let bounded = process.scalars().into_iter().zip(&beliefs);
    process.set_scalars(&Vec::from_iter(
        bounded.map(|(own, belief)| own.clamp(belief.bounds[0], belief.bounds[1])),
    ));
    let (mut at, evaluations) = (Evaluation::new(&process, sample)?, Cell::new(1));
    let (mut last, mut is_stopped, mut round) = (f64::MIN, false, 0);
    loop {
        let mut curvature = Curvature::new(&mut process, sample, &at)?;
        if let Some(lead) = curvature
            .better_lead(&process)
            .filter(|_| round < effort.rounds)
        {
            process = process.with_lead(Some(lead));
            beliefs = process.beliefs(sample.spacing);
            at = Evaluation::new(&process, sample)?;
            curvature = Curvature::new(&mut process, sample, &at)?;
        }
        for (index, term) in process.terms.iter_mut().enumerate().filter(|_| round > 0) {
            if !term.departures.is_empty() {
                term.spread = curvature.spread(index, term, &at);
            }
        }
        let (value, (volume, parameters)) = (
            at.value + log_prior(&process, &beliefs),
            curvature.volume(&process, &beliefs),
        );
        let evidence = spectral_core::checks::finite("the evidence", value + volume)?;
        let gain = (evidence - std::mem::replace(&mut last, evidence)).abs();
        if is_stopped
            || round == effort.rounds
            || gain < effort.least_gain
            || evidence + 2.0 * gain < effort.bar
        {
            return Ok(Fit {
                process,
                evidence,
                parameters,
                evaluations: evaluations.get(),
                is_stopped,
            });
        }
        round += 1;

        let chart = Chart::new(&process, &curvature, &beliefs);
        let parameters = chart.parameters();
        let raw = parameters.iter().map(Parameter::raw).collect();
        let best = RefCell::new(Best {
            raw,
            value,
            process: process.clone(),
            at,
        });
        let objective = |raw: &[f64]| {
            let mut best = best.borrow_mut();
            if best.raw == raw {
                return Ok((best.value, chart.gradient(&best.process, &best.at)));
            }
            evaluations.set(evaluations.get() + 1);
            let process = chart.process(raw);
            let at = Evaluation::new(&process, sample)?;
            let (value, gradient) = (
                at.value + log_prior(&process, &beliefs),
                chart.gradient(&process, &at),
            );
            if value > best.value {
                *best = Best {
                    raw: raw.to_vec(),
                    value,
                    process,
                    at,
                };
            }
            Ok((value, gradient))
        };
        let mut report = |own: Progress| match &mut observer {
            Some(observer) => observer(Progress::new(
                "learning how the outputs move together",
                evaluations.get(),
                own.objective,
            )),
            None => std::ops::ControlFlow::Continue(()),
        };
        let optimizer = Lbfgs::default()
            .max_iterations(effort.iterations)
            .min_gain(0.3 * effort.least_gain);
        is_stopped = optimizer
            .maximize(&parameters, objective, Some(&mut report))?
            .stop
            == Stop::Observer;
        Best { process, at, .. } = best.into_inner();
    }
}
