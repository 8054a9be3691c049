//! The pass forward, and the way back over what it has kept.
//!
//! With P for the states' covariance before a step, H for its loadings and LLᵀ for the covariance of its innovations v, a step
//! keeps G = PHᵀL⁻ᵀ, L⁻¹ and L⁻¹v. P is held as its difference S from the stationary covariance, which then needs no noise term.

use std::f64::consts::TAU;
use std::ops::Range;

use spectral_core::internal::vectorized;
use spectral_core::linalg::{add_product, add_scaled, column, dot};
use spectral_core::{Error, MatRef, Result};

use super::states::{States, view, view_mut};
use crate::system::System;

/// More cells or queries at one point take several steps.
const STEP_SIZE: usize = 64;
/// What the steps keep is cut into stretches of about so many numbers. On the way back, each is filtered again from its start.
const TAPE: usize = 1 << 22;

/// Some cells, or some queries, at one point.
pub(super) struct Step {
    /// The distance from the step before.
    pub gap: f64,
    pub cells: Range<usize>,
    pub queries: Range<usize>,
}

/// The steps over rising points of cells and of queries.
fn steps(cells: &[f64], queries: &[f64]) -> Vec<Step> {
    let (mut all, mut next, mut last) = (Vec::new(), [0, 0], None);
    while next != [cells.len(), queries.len()] {
        let is_query = queries
            .get(next[1])
            .is_some_and(|own| cells.get(next[0]).is_none_or(|cell| own <= cell));
        let (side, first) = (usize::from(is_query), next);
        let x = &[cells, queries][side][next[side]..];
        next[side] += x
            .iter()
            .take(STEP_SIZE)
            .take_while(|&&own| own == x[0])
            .count();
        all.push(Step {
            gap: x[0] - last.replace(x[0]).unwrap_or(x[0]),
            cells: first[0]..next[0],
            queries: first[1]..next[1],
        });
    }
    all
}

/// The states' mean for each column of values, and S.
#[derive(Clone)]
pub(super) struct Filtered {
    pub mean: Vec<f64>,
    pub spread: Vec<f64>,
}

/// What a step of cells keeps, after what its visitor does.
pub(super) struct Gains<'a> {
    pub gain: MatRef<'a, f64>,
    pub whitening: MatRef<'a, f64>,
    pub innovations: MatRef<'a, f64>,
}

/// What a job adds to the two passes.
pub(super) trait Visitor {
    /// The numbers that it keeps of a step.
    fn kept(&self, pass: &Pass, step: &Step) -> usize;
    /// Keeps them, from the states before the step's cells.
    fn keep(&self, pass: &Pass, step: &Step, before: &Filtered, out: &mut [f64]);
    /// Goes back over a step, and then over the gap before it.
    fn back(&mut self, pass: &Pass, step: &Step, kept: &[f64], gains: Option<Gains>);
}

pub(super) struct Pass<'a> {
    pub system: &'a System<'a>,
    pub states: States,
    pub loadings: Vec<f64>,
    pub values: MatRef<'a, f64>,
    steps: Vec<Step>,
}

/// Factors a matrix in place, writes its factor's inverse, and gives its log determinant.
#[inline(always)]
fn inverse_root(matrix: &mut [f64], size: usize, inverse: &mut [f64]) -> Result<f64> {
    let mut log_det = 0.0;
    for j in 0..size {
        let (own, later) = matrix[j * size..].split_at_mut(size);
        if !(own[j] > 0.0 && own[j].is_finite()) {
            return Err(Error::NotPositiveDefinite);
        }
        log_det += own[j].ln();
        let scale = own[j].sqrt().recip();
        own[j..].iter_mut().for_each(|own| *own *= scale);
        for (k, column) in (j + 1..).zip(later.chunks_exact_mut(size)) {
            add_scaled(&mut column[k..], -own[k], &own[k..]);
        }
    }
    for (j, column) in inverse.chunks_exact_mut(size).enumerate() {
        column[j] = 1.0;
        for k in j..size {
            let own = column[k] / matrix[k * size + k];
            column[k] = own;
            add_scaled(
                &mut column[k + 1..],
                -own,
                &matrix[k * size + k + 1..(k + 1) * size],
            );
        }
    }
    Ok(log_det)
}

impl<'a> Pass<'a> {
    pub fn new(system: &'a System, values: MatRef<'a, f64>, queries: &[f64]) -> Self {
        let states = States::new(system);
        Self {
            loadings: states.loadings(system.parts, system.sites),
            steps: steps(&system.sites.x, queries),
            system,
            states,
            values,
        }
    }

    /// The states that a cell reads, and its loadings on them.
    #[inline(always)]
    pub fn taps(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        let (taps, output) = (&self.states.taps, self.system.sites.outputs[cell]);
        let pairs = taps.iter().zip(&self.loadings[cell * taps.len()..]);
        pairs.map(move |(tap, &loading)| (tap.state + output, loading))
    }

    /// Adds Hᵀ times some weights, which have a row for each of these cells, to as many columns.
    pub fn add_lifted(&self, cells: Range<usize>, weights: &[f64], out: &mut [f64]) {
        let columns = out
            .chunks_exact_mut(self.states.size)
            .zip(weights.chunks_exact(cells.len()));
        for (out, weights) in columns {
            for (cell, weight) in cells.clone().zip(weights) {
                self.taps(cell)
                    .for_each(|(state, loading)| out[state] += loading * weight);
            }
        }
    }

    fn gains_length(&self, step: &Step) -> usize {
        step.cells.len() * (self.states.size + step.cells.len() + self.values.ncols())
    }

    /// Takes in a step's cells, writes its gains to zeros, and gives the log density of the first column.
    fn update(
        &self,
        step: &Step,
        own: &mut Filtered,
        out: &mut [f64],
        scratch: &mut Vec<f64>,
    ) -> Result<f64> {
        let (size, count) = (self.states.size, step.cells.len());
        scratch.clear();
        scratch.resize(out.len(), 0.0);
        let (cross, rest) = scratch.split_at_mut(size * count);
        let (covariance, innovations) = rest.split_at_mut(count * count);
        let (gain, rest) = out.split_at_mut(size * count);
        let (whitening, whitened) = rest.split_at_mut(count * count);
        let log_det = vectorized(
            #[inline(always)]
            || {
                for (j, cell) in step.cells.clone().enumerate() {
                    let cross = &mut cross[j * size..(j + 1) * size];
                    for ((state, loading), tap) in self.taps(cell).zip(&self.states.taps) {
                        add_scaled(cross, loading, &own.spread[state * size..]);
                        let group = &self.states.groups[tap.group];
                        let prior = &self.states.stationary[state * size + group.start..];
                        add_scaled(&mut cross[group.start..group.end()], loading, prior);
                    }
                    let read = |cell: usize, states: &[f64]| {
                        self.taps(cell)
                            .map(|(state, own)| own * states[state])
                            .sum::<f64>()
                    };
                    for i in j..count {
                        covariance[j * count + i] = read(step.cells.start + i, cross);
                    }
                    covariance[j * count + j] += self.system.noise[cell];
                    for (k, mean) in own.mean.chunks_exact(size).enumerate() {
                        innovations[k * count + j] = self.values[(cell, k)] - read(cell, mean);
                    }
                }
                inverse_root(covariance, count, whitening)
            },
        )?;
        let whitening = view(whitening, count);
        add_product(
            view_mut(gain, size),
            1.0,
            view(cross, size),
            whitening.transpose(),
        );
        add_product(
            view_mut(whitened, count),
            1.0,
            whitening,
            view(innovations, count),
        );
        let gain = view(gain, size);
        add_product(
            view_mut(&mut own.mean, size),
            1.0,
            gain,
            view(whitened, count),
        );
        add_product(
            view_mut(&mut own.spread, size),
            -1.0,
            gain,
            gain.transpose(),
        );
        Ok(-0.5 * (log_det + dot(&whitened[..count], whitened) + count as f64 * TAU.ln()))
    }

    /// Filters some steps. With a visitor, it keeps them on the tape.
    fn forward(
        &self,
        steps: &[Step],
        own: &mut Filtered,
        visitor: Option<&dyn Visitor>,
        tape: &mut Vec<f64>,
    ) -> Result<f64> {
        let (mut total, mut scratch) = (0.0, Vec::new());
        tape.clear();
        for step in steps {
            let moved = self.states.moved(step.gap, false);
            moved.columns(&mut own.mean);
            moved.both_sides(&mut own.spread);
            let (start, kept) = visitor.map_or((0, 0), |own| (tape.len(), own.kept(self, step)));
            tape.truncate(start);
            tape.resize(start + kept + self.gains_length(step), 0.0);
            let (kept, gains) = tape[start..].split_at_mut(kept);
            if let Some(visitor) = visitor {
                visitor.keep(self, step, own, kept);
            }
            if !step.cells.is_empty() {
                total += self.update(step, own, gains, &mut scratch)?;
            }
        }
        Ok(total)
    }

    fn start(&self) -> Filtered {
        Filtered {
            mean: vec![0.0; self.states.size * self.values.ncols()],
            spread: vec![0.0; self.states.size.pow(2)],
        }
    }

    fn backward(&self, steps: &[Step], mut tape: &[f64], visitor: &mut dyn Visitor) {
        for step in steps.iter().rev() {
            let (size, count) = (self.states.size, step.cells.len());
            let (gains, kept);
            (tape, gains) = tape.split_at(tape.len() - self.gains_length(step));
            (tape, kept) = tape.split_at(tape.len() - visitor.kept(self, step));
            let gains = (count > 0).then(|| Gains {
                gain: view(&gains[..size * count], size),
                whitening: view(&gains[size * count..(size + count) * count], count),
                innovations: view(&gains[(size + count) * count..], count),
            });
            visitor.back(self, step, kept, gains);
        }
    }

    /// Goes forward and back, and gives the log likelihood of the first column.
    pub fn visit(&self, visitor: &mut dyn Visitor) -> Result<f64> {
        // A stretch never keeps less than the start that is saved for it would take many times over.
        let most = TAPE.max(100 * self.states.size.pow(2));
        let (mut own, mut tape, mut starts) = (self.start(), Vec::new(), Vec::new());
        let (mut first, mut length, mut total) = (0, 0, 0.0);
        for (index, step) in self.steps.iter().enumerate() {
            if length > most {
                starts.push((first..index, own.clone()));
                total += self.forward(&self.steps[first..index], &mut own, None, &mut tape)?;
                (first, length) = (index, 0);
            }
            length += visitor.kept(self, step) + self.gains_length(step);
        }
        tape.reserve(length);
        total += self.forward(&self.steps[first..], &mut own, Some(visitor), &mut tape)?;
        self.backward(&self.steps[first..], &tape, visitor);
        for (steps, mut own) in starts.into_iter().rev() {
            self.forward(
                &self.steps[steps.clone()],
                &mut own,
                Some(visitor),
                &mut tape,
            )?;
            self.backward(&self.steps[steps], &tape, visitor);
        }
        Ok(total)
    }
}

/// The smoother's N, and what going back over one step's cells makes of it.
pub(super) struct Backward {
    pub precision: Vec<f64>,
    /// D, which is the step's block of Σ⁻¹; NPHᵀF⁻¹ − ½HᵀD; and HᵀD.
    pub block: Vec<f64>,
    pub half: Vec<f64>,
    pub lifted: Vec<f64>,
    scratch: [Vec<f64>; 3],
}

fn zeroed(values: &mut Vec<f64>, length: usize) -> &mut [f64] {
    values.clear();
    values.resize(length, 0.0);
    values
}

impl Backward {
    pub fn new(size: usize) -> Self {
        Self {
            precision: vec![0.0; size * size],
            block: Vec::new(),
            half: Vec::new(),
            lifted: Vec::new(),
            scratch: Default::default(),
        }
    }

    /// Takes some columns of the smoother's r back over a step, and gives the step's rows of Σ⁻¹ times what they stand for.
    pub fn columns(
        &mut self,
        pass: &Pass,
        step: &Step,
        gains: &Gains,
        innovations: Option<MatRef<f64>>,
        columns: &mut [f64],
    ) -> &[f64] {
        let (size, count) = (pass.states.size, step.cells.len());
        let [left, weights, _] = &mut self.scratch;
        let [left, weights] = [left, weights].map(|own| zeroed(own, columns.len() / size * count));
        if let Some(innovations) = innovations {
            view_mut(left, count).copy_from(innovations);
        }
        add_product(
            view_mut(left, count),
            -1.0,
            gains.gain.transpose(),
            view(columns, size),
        );
        add_product(
            view_mut(weights, count),
            1.0,
            gains.whitening.transpose(),
            view(left, count),
        );
        pass.add_lifted(step.cells.clone(), weights, columns);
        weights
    }

    /// Takes N back over a step.
    pub fn step(
        &mut self,
        pass: &Pass,
        step: &Step,
        Gains {
            gain, whitening, ..
        }: &Gains,
    ) {
        let (size, count) = (pass.states.size, step.cells.len());
        let [along, inner, right] = &mut self.scratch;
        let [along, half, lifted] =
            [along, &mut self.half, &mut self.lifted].map(|own| zeroed(own, size * count));
        let [inner, right, block] =
            [inner, right, &mut self.block].map(|own| zeroed(own, count * count));
        add_product(
            view_mut(along, size),
            1.0,
            view(&self.precision, size),
            *gain,
        );
        (0..count).for_each(|i| inner[i * count + i] = 1.0);
        add_product(
            view_mut(inner, count),
            1.0,
            gain.transpose(),
            view(along, size),
        );
        add_product(view_mut(right, count), 1.0, view(inner, count), *whitening);
        add_product(
            view_mut(block, count),
            1.0,
            whitening.transpose(),
            view(right, count),
        );
        add_product(view_mut(half, size), 1.0, view(along, size), *whitening);
        pass.add_lifted(step.cells.clone(), block, lifted);
        let precision = &mut self.precision;
        vectorized(
            #[inline(always)]
            || {
                add_scaled(half, -0.5, lifted);
                for (cell, own) in step.cells.clone().zip(half.chunks_exact(size)) {
                    for (state, loading) in pass.taps(cell) {
                        add_scaled(
                            &mut precision[state * size..(state + 1) * size],
                            -loading,
                            own,
                        );
                    }
                }
                for (state, column) in precision.chunks_exact_mut(size).enumerate() {
                    for (cell, own) in step.cells.clone().zip(half.chunks_exact(size)) {
                        pass.taps(cell)
                            .for_each(|(row, loading)| column[row] -= loading * own[state]);
                    }
                }
            },
        );
    }
}

pub(crate) fn likelihood(system: &System, y: &[f64]) -> Result<f64> {
    let pass = Pass::new(system, column(y), &[]);
    pass.forward(&pass.steps, &mut pass.start(), None, &mut Vec::new())
}
