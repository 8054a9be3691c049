//! The derivatives of the log likelihood, from one pass back.

use spectral_core::internal::vectorized;
use spectral_core::linalg::{add_product, add_scaled, column, dot};
use spectral_core::{Mat, Result, StateSpaceWeights};

use super::pass::{Backward, Filtered, Gains, Pass, Step, Visitor};
use super::states::{DRIFT, STATIONARY, view, view_mut};
use crate::system::{PartSlopes, Slopes, System};
use crate::term::Shape;

struct Gradient {
    backward: Backward,
    /// The smoother's r.
    pull: Vec<f64>,
    /// r between its values before and after a step; and the states' mean plus Sr.
    middle: Vec<f64>,
    smoothed: Vec<f64>,
    /// Their matrices hold one of two transposed halves until the end.
    slopes: Slopes,
    /// For the logarithm of each group's rate, and for each tap's loading at each cell.
    of_rates: Vec<f64>,
    of_loadings: Mat<f64>,
}

impl Gradient {
    #[inline(always)]
    fn add_matrices(&mut self, pass: &Pass, step: &Step) {
        let size = pass.states.size;
        for (cell, half) in step
            .cells
            .clone()
            .zip(self.backward.half.chunks_exact(size))
        {
            let (output, weight) = (pass.system.sites.outputs[cell], self.slopes.weights[cell]);
            for ((_, loading), tap) in pass.taps(cell).zip(&pass.states.taps) {
                let group = &pass.states.groups[tap.group];
                let (own, channel) = (&mut self.slopes.parts[group.part], tap.channel + output);
                for order in (0..group.order).step_by(2) {
                    let (scale, start) = (
                        loading * STATIONARY[group.order - 1][order][0],
                        group.start + order * group.channels,
                    );
                    add_scaled(
                        own.precision.col_as_slice_mut(channel),
                        -scale,
                        &half[start..],
                    );
                    add_scaled(
                        own.scatter.col_as_slice_mut(channel),
                        scale * weight,
                        &self.middle[start..],
                    );
                }
            }
        }
    }

    #[inline(always)]
    fn add_rates(&mut self, pass: &Pass, gap: f64, spread: &[f64]) {
        let size = pass.states.size;
        for (group, slope) in pass.states.groups.iter().zip(&mut self.of_rates) {
            let run = |order: usize| {
                group.start + order * group.channels..group.start + (order + 1) * group.channels
            };
            let columns = |order: usize| run(order).start * size..run(order).end * size;
            for j in 0..group.order {
                for k in 0..group.order {
                    let scale = group.rate * gap * DRIFT[group.order - 1][j][k];
                    if scale != 0.0 {
                        let of_mean = dot(&self.pull[run(j)], &self.smoothed[run(k)]);
                        *slope += scale
                            * (of_mean
                                - dot(&self.backward.precision[columns(j)], &spread[columns(k)]));
                    }
                }
            }
        }
    }

    /// Only a cycle's loadings are learned.
    #[inline(always)]
    fn add_loadings(&mut self, pass: &Pass, step: &Step, spread: &[f64]) {
        let (size, Backward { half, lifted, .. }) = (pass.states.size, &mut self.backward);
        add_scaled(half, -0.5, lifted);
        for (cell, own) in step.cells.clone().zip(half.chunks_exact(size)) {
            for (index, ((state, _), tap)) in pass.taps(cell).zip(&pass.states.taps).enumerate() {
                let group = &pass.states.groups[tap.group];
                if matches!(pass.system.parts[group.part].shape, Shape::Cycle { .. }) {
                    let prior = &pass.states.stationary[state * size..][group.start..group.end()];
                    let smoothed = self.smoothed[state] + dot(prior, &self.pull[group.start..]);
                    let doubt = dot(own, &spread[state * size..]) + dot(prior, &own[group.start..]);
                    self.of_loadings[(cell, index)] = self.slopes.weights[cell] * smoothed + doubt;
                }
            }
        }
    }
}

impl Visitor for Gradient {
    fn kept(&self, pass: &Pass, _: &Step) -> usize {
        pass.states.size * (1 + pass.states.size)
    }

    fn keep(&self, pass: &Pass, _: &Step, before: &Filtered, out: &mut [f64]) {
        let (mean, spread) = out.split_at_mut(pass.states.size);
        mean.copy_from_slice(&before.mean);
        spread.copy_from_slice(&before.spread);
    }

    fn back(&mut self, pass: &Pass, step: &Step, kept: &[f64], gains: Option<Gains>) {
        let (Some(gains), size) = (gains, pass.states.size) else {
            return;
        };
        let (mean, spread) = kept.split_at(size);
        self.middle.copy_from_slice(&self.pull);
        let weights =
            self.backward
                .columns(pass, step, &gains, Some(gains.innovations), &mut self.pull);
        self.slopes.weights[step.cells.clone()].copy_from_slice(weights);
        self.middle
            .iter_mut()
            .zip(&self.pull)
            .for_each(|(own, after)| *own = 0.5 * (*own + after));
        self.backward.step(pass, step, &gains);
        for (index, cell) in step.cells.clone().enumerate() {
            self.slopes.precisions[cell] = self.backward.block[index * (step.cells.len() + 1)];
        }
        self.smoothed.copy_from_slice(mean);
        add_product(
            view_mut(&mut self.smoothed, size),
            1.0,
            view(spread, size),
            column(&self.pull),
        );
        vectorized(
            #[inline(always)]
            || {
                self.add_matrices(pass, step);
                self.add_rates(pass, step.gap, spread);
                self.add_loadings(pass, step, spread);
            },
        );
        let moved = pass.states.moved(step.gap, true);
        moved.columns(&mut self.pull);
        moved.both_sides(&mut self.backward.precision);
    }
}

pub(crate) fn slopes(system: &System, y: &[f64]) -> Result<Slopes> {
    let pass = Pass::new(system, column(y), &[]);
    let (size, groups) = (pass.states.size, &pass.states.groups);
    let mut all = Gradient {
        backward: Backward::new(size),
        pull: vec![0.0; size],
        middle: vec![0.0; size],
        smoothed: vec![0.0; size],
        slopes: Slopes {
            value: 0.0,
            parts: system.parts.iter().map(PartSlopes::zero).collect(),
            weights: vec![0.0; y.len()],
            precisions: vec![0.0; y.len()],
        },
        of_rates: vec![0.0; groups.len()],
        of_loadings: Mat::zeros(y.len(), pass.states.taps.len()),
    };
    all.slopes.value = pass.visit(&mut all)?;
    let (loadings, mut first) = (view(&pass.loadings, pass.states.taps.len()).transpose(), 0);
    for (index, (part, own)) in system.parts.iter().zip(&mut all.slopes.parts).enumerate() {
        own.scatter = &own.scatter + own.scatter.transpose();
        own.precision = &own.precision + own.precision.transpose();
        let mut of_lengthscales = vec![0.0; part.processes().map_or(0, |own| own.len())];
        for (group, slope) in groups
            .iter()
            .zip(&all.of_rates)
            .filter(|own| own.0.part == index)
        {
            of_lengthscales[group.process] = -slope;
        }
        let taps = first..first + of_lengthscales.len();
        first = taps.end;
        if let Some(form) = part.kernel.as_ref().and_then(|own| own.state_space_form()) {
            let weights = StateSpaceWeights {
                x: &system.sites.x,
                loadings: loadings.get(.., taps.clone()),
                loading_weights: all.of_loadings.get(.., taps),
                lengthscale_weights: &of_lengthscales,
            };
            form.add_state_space_gradient(&weights, &mut own.kernel);
        }
    }
    Ok(all.slopes)
}
