//! The stretches that share a vector, and the passes over their blocks.

use std::borrow::Cow;
use std::ops::Range;

use faer::{Mat, MatRef};
use spectral_core::linalg::{add_scaled, max_abs};
use spectral_core::{Error, Result};

use super::arithmetic::Vectors;
use super::backward::{Future, Smooth, Smoothed};
use super::block::{Block, Interleave, Places};
use super::forward::{Count, Filter, Past, Shape};
use super::joins::{Alone, Edge};
use super::layout::Layout;
use super::vectors::Buffer;
use crate::solver::system::System;

/// A block's course takes about so many numbers, which stay in the cache, unless it would have fewer steps than the second.
const BLOCK_ENTRIES: usize = 1 << 16;
const FEWEST_STEPS: usize = 16;
/// A stretch whose course takes up to so many is one block, and is laid out only once.
const WHOLE_ENTRIES: usize = 1 << 18;
/// Blocks grow if the states at their starts would take more than so many numbers.
const CHECKPOINT_ENTRIES: usize = 1 << 23;
/// A mean has forgotten its start when it follows that by less than this. Less than the second number is taken as nothing
/// at once, before its products reach the slow subnormal numbers.
const FORGOTTEN_START: f64 = 1e-12;
const NEGLIGIBLE: f64 = 1e-40;

/// How the rows are dealt to the lanes.
pub(super) struct Deal {
    pub system: System,
    pub layout: Layout,
    pub vectors: Vectors,
    pub lanes: usize,
    /// The rows in a stretch, and in each of its blocks.
    pub stretch: usize,
    block: usize,
}

impl Deal {
    pub fn new(system: &System, layout: Layout, vectors: Vectors, stretches: usize) -> Self {
        let (stretch, entries) = (system.rows().div_ceil(stretches), layout.entries.len());
        let step = layout.updates() * vectors.lanes();
        let block = match stretch * step {
            ..=WHOLE_ENTRIES => stretch,
            _ => (BLOCK_ENTRIES / step)
                .max(FEWEST_STEPS)
                .max(system.rows() * entries / CHECKPOINT_ENTRIES),
        };
        Self {
            system: system.clone(),
            layout,
            vectors,
            lanes: vectors.lanes(),
            stretch,
            block,
        }
    }

    pub fn columns(&self) -> usize {
        self.system.targets.columns().len()
    }

    pub fn stretches(&self) -> usize {
        self.system.rows().div_ceil(self.stretch)
    }

    fn blocks(&self) -> usize {
        self.stretch.div_ceil(self.block)
    }

    /// The rows of a group's stretches.
    pub fn rows_of(&self, group: usize) -> Range<usize> {
        let size = self.lanes * self.stretch;
        group * size..self.system.rows().min((group + 1) * size)
    }

    fn block(&self, group: usize, index: usize) -> Result<Block> {
        let (from, to) = (
            index * self.block,
            self.stretch.min((index + 1) * self.block),
        );
        let rows = |lane: usize| {
            let [from, to] = [from, to].map(|own| {
                self.system
                    .rows()
                    .min((group * self.lanes + lane) * self.stretch + own)
            });
            from..to
        };
        let places = Places {
            rows: (0..self.lanes).map(rows).collect(),
            steps: to - from + 1,
        };
        self.vectors.dispatch(Interleave {
            system: &self.system,
            layout: &self.layout,
            places,
        })
    }

    /// A matrix and some vectors for each lane, as the filter holds them. A lane that has none gets zeros.
    fn packed<'a>(&self, columns: usize, edge: impl Fn(usize) -> Option<&'a Edge>) -> [Buffer; 2] {
        let (
            lanes,
            Layout {
                entries, states, ..
            },
        ) = (self.lanes, &self.layout);
        let mut both = [entries.len(), states * columns].map(|count| Buffer::zeros(count * lanes));
        for (lane, edge) in (0..lanes).filter_map(|lane| Some((lane, edge(lane)?))) {
            for (out, &entry) in both[0].chunks_exact_mut(lanes).zip(entries) {
                out[lane] = edge.matrix[entry];
            }
            for (out, vectors) in both[1]
                .chunks_exact_mut(lanes * columns)
                .zip(edge.vectors.row_iter())
            {
                (0..columns).for_each(|j| out[j * lanes + lane] = vectors[j]);
            }
        }
        both
    }

    /// One lane's end and sums, with zeros for the columns that have dropped out.
    fn alone(&self, lane: usize, end: &Past, quadratic: &[f64], columns: usize) -> Alone {
        let (
            lanes,
            Layout {
                entries, states, ..
            },
        ) = (self.lanes, &self.layout);
        let mut own = Alone {
            end: Edge::zeros(*states, columns),
            quadratic: Mat::zeros(columns, columns),
        };
        for (vector, &(i, j)) in end.explained.chunks_exact(lanes).zip(entries) {
            (own.end.matrix[(i, j)], own.end.matrix[(j, i)]) = (vector[lane], vector[lane]);
        }
        for (i, means) in end.means.chunks_exact(end.means.len() / states).enumerate() {
            means
                .chunks_exact(lanes)
                .enumerate()
                .for_each(|(j, vector)| own.end.vectors[(i, j)] = vector[lane]);
        }
        let triangle = (0..columns).flat_map(|i| (0..=i).map(move |j| (i, j)));
        for (vector, (i, j)) in quadratic.chunks_exact(lanes).zip(triangle) {
            (own.quadratic[(i, j)], own.quadratic[(j, i)]) = (vector[lane], vector[lane]);
        }
        own
    }

    /// Filters the columns Y · `mix` over a block, and hands the course on. The past's means are mixed by `of_past`.
    fn filtered<T>(
        &self,
        (block, past): (&Block, &Past),
        mixes: [MatRef<f64>; 2],
        keeps_all: bool,
        then: impl FnOnce(Shape, &mut [f64]) -> T,
    ) -> (Past, T) {
        let shape = Shape {
            layout: &self.layout,
            steps: block.places.steps,
            columns: mixes[0].ncols(),
            keeps_all,
        };
        Buffer::with_scratch(shape.vectors() * self.lanes, |memory| {
            let after = self.vectors.dispatch(Filter {
                shape,
                block,
                past,
                mixes,
                memory,
            });
            (after, then(shape, memory))
        })
    }

    /// The columns that a past has means for.
    fn width(&self, past: &Past) -> usize {
        past.means.len() / (self.layout.states * self.lanes)
    }
}

/// What a pass back is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    Gradient,
    Precision,
}

pub(super) struct Group {
    index: usize,
    /// The first blocks, whose states still depend on how their stretches start.
    mindful: usize,
    /// The states before each of the other blocks.
    checkpoints: Vec<Past>,
    only: Option<Block>,
}

/// A group's first pass.
pub(super) struct FirstPass {
    pub group: Group,
    pub stretches: Vec<Alone>,
    pub log_det: f64,
}

impl Group {
    /// Filters each of its stretches from the prior. There is nothing if they could not be joined, for want of noise.
    pub fn first_pass(deal: &Deal, index: usize) -> Result<Option<FirstPass>> {
        let (lanes, states, columns) = (deal.lanes, deal.layout.states, deal.columns());
        let is_joined = deal.stretches() > 1;
        let all = columns + if is_joined { states } else { 0 };
        let mut start = Edge::zeros(states, all);
        (columns..all).for_each(|j| start.vectors[(j - columns, j)] = 1.0);
        let [explained, means] = deal.packed(all, |_| Some(&start));
        let (mut past, mut width) = (Past { explained, means }, all);
        let mut group = Self {
            index,
            mindful: 0,
            checkpoints: Vec::new(),
            only: None,
        };
        let (mut quadratic, mut log_det) = (vec![0.0; all * (all + 1) / 2 * lanes], 0.0);
        let identity = Mat::identity(all, all);
        for block in 0..deal.blocks() {
            if width > columns || block == 0 {
                group.mindful += 1;
            } else {
                group.checkpoints.push(past.clone());
            }
            let block = deal.block(index, block)?;
            if is_joined && block.lacks_noise() {
                return Ok(None);
            }
            let mixes =
                [columns, deal.width(&past)].map(|rows| identity.submatrix(0, 0, rows, width));
            let tally;
            (past, tally) = deal.filtered((&block, &past), mixes, false, |shape, memory| {
                deal.vectors.dispatch(Count {
                    shape,
                    block: &block,
                    memory,
                })
            });
            let tally = tally.ok_or(Error::NotPositiveDefinite)?;
            add_scaled(
                &mut quadratic[..tally.quadratic.len()],
                1.0,
                &tally.quadratic,
            );
            log_det += tally.log_det;
            let mut memory: f64 = 0.0;
            for own in past.means.chunks_exact_mut(width * lanes) {
                let own = &mut own[columns * lanes..];
                own.iter_mut()
                    .filter(|own| own.abs() < NEGLIGIBLE)
                    .for_each(|own| *own = 0.0);
                memory = memory.max(max_abs(own.iter().copied()));
            }
            if memory < FORGOTTEN_START {
                width = columns;
            }
            group.only = (deal.blocks() == 1).then_some(block);
        }
        let used = deal.rows_of(index).len().div_ceil(deal.stretch);
        let stretches = (0..used)
            .map(|lane| deal.alone(lane, &past, &quadratic, all))
            .collect();
        Ok(Some(FirstPass {
            group,
            stretches,
            log_det,
        }))
    }

    fn block(&self, deal: &Deal, index: usize) -> Result<Cow<'_, Block>> {
        match &self.only {
            Some(only) => Ok(Cow::Borrowed(only)),
            None => deal.block(self.index, index).map(Cow::Owned),
        }
    }

    /// Visits each block from the last, with Y · `mix` as the data. Each stretch is given its true `start` and `end`.
    pub fn smooth<'a>(
        &self,
        deal: &Deal,
        [start, end]: [&dyn Fn(usize) -> Option<&'a Edge>; 2],
        (mix, wanted): (MatRef<f64>, Wanted),
        mut visit: impl FnMut(&Block, Smoothed),
    ) -> Result<()> {
        let (first, columns) = (self.index * deal.lanes, deal.columns());
        let identity = Mat::identity(columns, columns);
        let [explained, means] = deal.packed(columns, |lane| start(first + lane));
        let mut pasts = vec![Past { explained, means }];
        for index in 0..self.mindful - 1 {
            pasts.push(
                deal.filtered(
                    (&*self.block(deal, index)?, &pasts[index]),
                    [identity.as_ref(); 2],
                    false,
                    |_, _| (),
                )
                .0,
            );
        }
        let [information, scores] = deal.packed(mix.ncols(), |lane| end(first + lane));
        let future = &mut Future {
            information,
            scores,
        };
        let pasts: Vec<&Past> = pasts.iter().chain(&self.checkpoints).collect();
        for (index, past) in pasts.into_iter().enumerate().rev() {
            let block = &*self.block(deal, index)?;
            let of_past = Mat::from_fn(deal.width(past), mix.ncols(), |i, j| {
                if i < columns { mix[(i, j)] } else { 0.0 }
            });
            let smooth = |shape: Shape, memory: &mut [f64]| {
                deal.vectors.dispatch(Smooth {
                    shape,
                    block,
                    future,
                    memory,
                })
            };
            visit(
                block,
                deal.filtered(
                    (block, past),
                    [mix, of_past.as_ref()],
                    wanted == Wanted::Gradient,
                    smooth,
                )
                .1,
            );
        }
        Ok(())
    }
}
