//! Fisher scoring with BFGS corrections. A good guess of the curvature leaves few evaluations to make.

use spectral_core::linalg::{Cholesky, column, dot, max_abs, product};
use spectral_core::{Mat, Result};
use spectral_gp::{Likelihood, Stop};

use crate::search::task::Task;

/// This curvature is added for every parameter, for those that the rows say nothing of.
const DAMPING: f64 = 0.01;
/// No step moves a parameter by more than so many of its own steps.
const LONGEST_MOVE: f64 = 2.0;
/// A step that loses is shortened by this factor, so many times.
const SHORTENING: f64 = 0.25;
const SHORTENINGS: usize = 4;
/// Within this many steps the likelihood is as good as a parabola. Beyond, a promise counts so many times more.
const SHORT_MOVE: f64 = 0.2;
const LONG_MOVE_DOUBT: f64 = 25.0;
const MAX_STEPS: usize = 100;
/// The curvature is corrected by so many of the last steps.
const MEMORY: usize = 8;

/// A parameter that is learned.
pub(super) struct Free {
    /// Among the raw values.
    pub index: usize,
    pub step: f64,
    pub lowest: f64,
}

pub(super) struct Climb<'a> {
    pub free: &'a [Free],
    /// About minus the Hessian at some raw values, in whole steps of the free parameters.
    pub information: &'a dyn Fn(&[f64]) -> Mat<f64>,
    /// Each of the last moves, with the fall in the gradient over it.
    pub history: Vec<[Vec<f64>; 2]>,
}

pub(super) struct Top {
    pub raw: Vec<f64>,
    pub value: f64,
    /// Where one more short step would lead.
    pub next: Option<Vec<f64>>,
    pub stop: Stop,
}

impl Climb<'_> {
    fn curvature(&self, raw: &[f64]) -> Mat<f64> {
        let mut curvature = (self.information)(raw);
        (0..self.free.len()).for_each(|j| curvature[(j, j)] += DAMPING);
        for [moves, fall] in &self.history {
            let foreseen = product(curvature.as_ref(), column(moves));
            let foreseen = foreseen.col_as_slice(0);
            let (seen_size, foreseen_size) = (dot(moves, fall), dot(moves, foreseen));
            let corrected = |i: usize, j: usize| {
                curvature[(i, j)] + fall[i] * fall[j] / seen_size
                    - foreseen[i] * foreseen[j] / foreseen_size
            };
            curvature = Mat::from_fn(moves.len(), moves.len(), corrected);
        }
        curvature
    }

    /// Newton's move. A parameter that is pushed against its bound stays there.
    fn direction(&self, raw: &[f64], gradient: &[f64]) -> Option<Vec<f64>> {
        let is_open =
            |&j: &usize| raw[self.free[j].index] > self.free[j].lowest || gradient[j] > 0.0;
        let open: Vec<usize> = (0..gradient.len()).filter(is_open).collect();
        let curvature = self.curvature(raw);
        let factor = Cholesky::new(Mat::from_fn(open.len(), open.len(), |i, j| {
            curvature[(open[i], open[j])]
        }))
        .ok()?;
        let solved = factor.solve(Mat::from_fn(open.len(), 1, |i, _| gradient[open[i]]).as_ref());
        let mut moves = vec![0.0; gradient.len()];
        open.iter()
            .enumerate()
            .for_each(|(i, &j)| moves[j] = solved[(i, 0)]);
        Some(moves)
    }

    fn moved(&self, raw: &[f64], moves: &[f64], share: f64) -> Vec<f64> {
        let mut raw = raw.to_vec();
        for (own, size) in self.free.iter().zip(moves) {
            raw[own.index] = (raw[own.index] + share * size * own.step).max(own.lowest);
        }
        raw
    }

    /// Climbs until a step promises fewer nats than `least_gain`. That step is left to the caller.
    pub fn run(
        &mut self,
        task: &Task,
        likelihood: &Likelihood,
        start: &[f64],
        least_gain: f64,
    ) -> Result<Top> {
        let free = self.free;
        let evaluate = |raw: &[f64]| {
            let (value, gradient) = likelihood.value_and_gradient(raw)?;
            let gradient: Vec<f64> = free
                .iter()
                .map(|own| own.step * gradient[own.index])
                .collect();
            spectral_core::checks::check_finite("the likelihood's gradient", &gradient, 1)?;
            Ok::<_, spectral_core::Error>((value, gradient))
        };
        let (value, mut gradient) = evaluate(start)?;
        let mut top = Top {
            raw: start.to_vec(),
            value,
            next: None,
            stop: Stop::IterationLimit,
        };
        for step in 0..MAX_STEPS {
            if task
                .report("fitting the spectrum", step, top.value)
                .is_break()
            {
                return Ok(Top {
                    stop: Stop::Observer,
                    ..top
                });
            }
            let moves = self
                .direction(&top.raw, &gradient)
                .unwrap_or_else(|| gradient.clone());
            let longest = (LONGEST_MOVE / max_abs(moves.iter().copied())).min(1.0);
            let promised = 0.5 * dot(&moves, &gradient);
            let is_short = max_abs(moves.iter().copied()) <= SHORT_MOVE;
            // A long move leaves the region where the likelihood is a parabola, so its promise must be far smaller.
            if promised * if is_short { 1.0 } else { LONG_MOVE_DOUBT } < least_gain {
                let next = is_short.then(|| self.moved(&top.raw, &moves, 1.0));
                return Ok(Top {
                    next,
                    stop: Stop::Converged,
                    ..top
                });
            }
            let gains = |shortenings: usize| {
                let raw = self.moved(
                    &top.raw,
                    &moves,
                    longest * SHORTENING.powi(shortenings as i32),
                );
                evaluate(&raw)
                    .ok()
                    .filter(|found| found.0 > top.value)
                    .map(|found| (raw, found))
            };
            let Some((raw, (value, next))) = (0..SHORTENINGS).find_map(gains) else {
                if self.history.is_empty() {
                    return Ok(Top {
                        stop: Stop::Stalled,
                        ..top
                    });
                }
                self.history.clear();
                continue;
            };
            let moves: Vec<f64> = free
                .iter()
                .map(|own| (raw[own.index] - top.raw[own.index]) / own.step)
                .collect();
            let fall: Vec<f64> = gradient
                .iter()
                .zip(&next)
                .map(|(before, after)| before - after)
                .collect();
            if dot(&moves, &fall) > 0.0 {
                self.history
                    .drain(..(self.history.len() + 1).saturating_sub(MEMORY));
                self.history.push([moves, fall]);
            }
            (top.raw, top.value, gradient) = (raw, value, next);
        }
        Ok(top)
    }
}
