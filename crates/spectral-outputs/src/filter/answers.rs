//! The posterior at some queries, which are steps that hold no cells.

use spectral_core::checks::check_matrix_size;
use spectral_core::linalg::{add_product, dot, product};
use spectral_core::{Mat, MatRef, Result};

use super::pass::{Backward, Filtered, Gains, Pass, Step, Visitor};
use super::states::{view, view_mut};
use crate::system::{Answer, Asked, Spread, System};

struct Answering<'a> {
    asked: &'a Asked<'a>,
    loadings: Vec<f64>,
    backward: Backward,
    /// The smoother's r for each column of values.
    pulls: Vec<f64>,
    /// For a joint covariance, the same for each query that has been passed, as if its covariances with the cells were the values.
    later: Vec<f64>,
    answer: Answer,
}

impl Answering<'_> {
    /// A column for each of a step's queries, which reads it from the states.
    fn readings(&self, pass: &Pass, step: &Step) -> Mat<f64> {
        let (states, outputs) = (&pass.states, pass.system.outputs);
        let mut all = Mat::zeros(states.size, step.queries.len());
        for (j, query) in step.queries.clone().enumerate() {
            let (own, output) = (all.col_as_slice_mut(j), self.asked.sites.outputs[query]);
            for (tap, &loading) in states
                .taps
                .iter()
                .zip(&self.loadings[query * states.taps.len()..])
            {
                let part = states.groups[tap.group].part;
                match output.checked_sub(outputs) {
                    _ if !self.asked.wants(part) => {}
                    None => own[tap.state + output] = loading,
                    Some(new) => {
                        let mix = self.asked.mixes[part].col_as_slice(new);
                        spectral_core::linalg::add_scaled(&mut own[tap.state..], loading, mix);
                    }
                }
            }
        }
        all
    }

    fn answer(&mut self, pass: &Pass, step: &Step, kept: &[f64]) {
        let (size, run) = (pass.states.size, step.queries.clone());
        let (cross, means) = kept.split_at(size * run.len());
        let mut own = self.answer.means.get_mut(run.clone(), ..);
        own.copy_from(view(means, run.len()));
        add_product(
            own,
            1.0,
            view(cross, size).transpose(),
            view(&self.pulls, size),
        );
        if self.asked.spread == Spread::Unwanted {
            return;
        }
        let mut left = self.readings(pass, step);
        add_product(
            left.as_mut(),
            -1.0,
            view(&self.backward.precision, size),
            view(cross, size),
        );
        if self.asked.spread == Spread::Each {
            for (j, query) in run.enumerate() {
                self.answer.covariance[(query, 0)] = dot(left.col_as_slice(j), &cross[j * size..]);
            }
            return;
        }
        view_mut(&mut self.later[run.start * size..run.end * size], size).copy_from(left);
        let own = product(
            view(cross, size).transpose(),
            view(&self.later[run.start * size..], size),
        );
        self.answer
            .covariance
            .get_mut(run.clone(), run.start..)
            .copy_from(&own);
        self.answer
            .covariance
            .get_mut(run.start.., run)
            .copy_from(own.transpose());
    }
}

impl Visitor for Answering<'_> {
    fn kept(&self, pass: &Pass, step: &Step) -> usize {
        step.queries.len() * (pass.states.size + pass.values.ncols())
    }

    fn keep(&self, pass: &Pass, step: &Step, before: &Filtered, out: &mut [f64]) {
        let (size, count) = (pass.states.size, step.queries.len());
        if count > 0 {
            let (readings, (cross, means)) =
                (self.readings(pass, step), out.split_at_mut(size * count));
            for own in [&before.spread, &pass.states.stationary] {
                add_product(
                    view_mut(cross, size),
                    1.0,
                    view(own, size),
                    readings.as_ref(),
                );
            }
            add_product(
                view_mut(means, count),
                1.0,
                readings.transpose(),
                view(&before.mean, size),
            );
        }
    }

    fn back(&mut self, pass: &Pass, step: &Step, kept: &[f64], gains: Option<Gains>) {
        if step.queries.end == 0 {
            return;
        }
        let has_spread = self.asked.spread != Spread::Unwanted;
        let first = (step.queries.start * pass.states.size).min(self.later.len());
        match gains {
            None => self.answer(pass, step, kept),
            Some(gains) => {
                self.backward
                    .columns(pass, step, &gains, Some(gains.innovations), &mut self.pulls);
                if first < self.later.len() {
                    self.backward
                        .columns(pass, step, &gains, None, &mut self.later[first..]);
                }
                if has_spread {
                    self.backward.step(pass, step, &gains);
                }
            }
        }
        let moved = pass.states.moved(step.gap, true);
        moved.columns(&mut self.pulls);
        moved.columns(&mut self.later[first..]);
        if has_spread {
            moved.both_sides(&mut self.backward.precision);
        }
    }
}

pub(crate) fn answer(system: &System, values: MatRef<f64>, asked: &Asked) -> Result<Answer> {
    let (pass, count) = (Pass::new(system, values, &asked.sites.x), asked.sites.len());
    let (size, joint) = (
        pass.states.size,
        if asked.spread == Spread::Joint {
            count
        } else {
            0
        },
    );
    check_matrix_size(count, joint.max(values.ncols()))?;
    let mut own = Answering {
        asked,
        loadings: pass.states.loadings(system.parts, asked.sites),
        backward: Backward::new(size),
        pulls: vec![0.0; size * values.ncols()],
        later: vec![0.0; size * joint],
        answer: Answer {
            means: Mat::zeros(count, values.ncols()),
            covariance: Mat::zeros(count, joint.max(1)),
        },
    };
    pass.visit(&mut own)?;
    Ok(own.answer)
}
