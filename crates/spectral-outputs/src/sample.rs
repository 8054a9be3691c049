//! The cells that a process is trained on: all of them, or as many as some work allows.

use rayon::prelude::*;
use spectral_core::Result;
use spectral_core::internal::is_sampled;

use crate::blocks::patches;
use crate::cells::Cells;
use crate::process::Process;
use crate::solve;
use crate::system::Piece;

/// A sample of a line has so many runs, or the second number if there are delays. In all it has at least the third number of points.
const RUNS: usize = 12;
const DELAYED_RUNS: usize = 2;
const FEWEST_POINTS: usize = 240;
/// One piece that takes more operations than this is solved in two halves, side by side.
const HALVED_WORK: f64 = 1e9;
/// A patch of a map has between these numbers of cells.
const PATCH: [f64; 2] = [300.0, 1200.0];

/// The operations of a likelihood with its gradient on some rows, which rise along a line. About ten take a nanosecond.
fn operations(process: &Process, outputs: usize, x: &[f64]) -> f64 {
    let Some(states) = process.states() else {
        let cells = (x.len() / process.dim) as f64;
        return cells * cells * (cells + 200.0 * process.terms.len() as f64);
    };
    let size = (states * outputs) as f64;
    let step =
        |cells: f64| size * size * (4.0 * cells + 40.0) + 12.0 * size * cells * cells + 20_000.0;
    x.chunk_by(|a, b| a == b)
        .map(|own| step(own.len() as f64))
        .sum()
}

/// Some pieces, whose likelihoods are added up.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    pub pieces: Vec<Piece>,
    /// The usual distance between an output's rows.
    pub spacing: f64,
}

/// The rows of evenly spread runs that hold a share of a piece's points.
fn runs(piece: &Piece, share: f64, count: usize) -> Vec<usize> {
    let x = &piece.sites.x;
    let steps = x.chunk_by(|a, b| a == b).count();
    let share = share.max(FEWEST_POINTS as f64 / steps as f64);
    let (mut step, mut rows) = (0, Vec::new());
    for (site, &row) in piece.sites.rows.iter().enumerate() {
        step += usize::from(site > 0 && x[site] != x[site - 1]);
        // The first run starts with the rows, and the last ends with them.
        let place = step as f64 / steps as f64
            * (count as f64 - 1.0 + share * (count - 1) as f64 / (count as f64 - share));
        let length = share * (count - 1) as f64 / (count as f64 - share);
        rows.extend((share >= 1.0 || place.fract() < length).then_some(row));
    }
    rows
}

impl Sample {
    /// Every cell of each block, as one piece.
    pub fn whole(process: &Process, cells: &Cells, spacing: f64) -> Self {
        let each = cells.by_output();
        let piece = |block: usize| {
            let rows = process.blocks[block]
                .outputs
                .iter()
                .flat_map(|&own| &each[own]);
            process.piece(cells, block, rows.copied().collect())
        };
        let pieces = (0..process.blocks.len()).into_par_iter().map(piece);
        let pieces = pieces.filter(|own| !own.y.is_empty()).collect();
        Self { pieces, spacing }
    }

    /// As many cells as a likelihood of so many operations allows.
    pub fn new(process: &Process, cells: &Cells, spacing: f64, work: f64) -> Self {
        let mut own = Self::whole(process, cells, spacing);
        let piece = |block: usize, rows| process.piece(cells, block, rows);
        if process.states().is_none() {
            let most = (work / own.cells() as f64).sqrt().clamp(PATCH[0], PATCH[1]) as usize;
            let cut = |Piece { block, sites, .. }| {
                patches(cells.data.x(), sites.rows, most)
                    .into_iter()
                    .map(move |own| piece(block, own))
            };
            own.pieces = own.pieces.into_iter().flat_map(cut).collect();
            let (share, mut index) = (
                (work / own.operations(process)).max(4.0 / own.pieces.len() as f64),
                0..,
            );
            own.pieces
                .retain(|_| index.next().is_some_and(|own| is_sampled(own, share)));
            return own;
        }
        let (share, count) = (
            work / own.operations(process),
            if process.delays.is_empty() {
                RUNS
            } else {
                DELAYED_RUNS
            },
        );
        if share < 1.0 {
            own.pieces
                .par_iter_mut()
                .for_each(|own| *own = piece(own.block, runs(own, share, count)));
        }
        if own.pieces.len() == 1 && own.operations(process) > HALVED_WORK {
            let (block, rows) = (own.pieces[0].block, own.pieces[0].sites.rows.clone());
            own.pieces = rows
                .chunks(rows.len().div_ceil(2))
                .map(|own| piece(block, own.to_vec()))
                .collect();
        }
        own
    }

    /// Evenly spread pieces, about as many as some work allows.
    pub fn thinned(mut self, process: &Process, work: f64) -> Self {
        let stride = (self.operations(process) / work).round().max(1.0);
        self.pieces = self.pieces.into_iter().step_by(stride as usize).collect();
        self
    }

    /// The same cells under a process's present delays.
    pub fn shifted(&self, process: &Process, cells: &Cells) -> Self {
        let each = self
            .pieces
            .iter()
            .map(|own| process.piece(cells, own.block, own.sites.rows.clone()));
        Self {
            pieces: each.collect(),
            spacing: self.spacing,
        }
    }

    pub fn cells(&self) -> usize {
        self.pieces.iter().map(|own| own.y.len()).sum()
    }

    pub fn operations(&self, process: &Process) -> f64 {
        let of_piece = |own: &Piece| {
            operations(
                process,
                process.blocks[own.block].outputs.len(),
                &own.sites.x,
            )
        };
        self.pieces.iter().map(of_piece).sum()
    }

    pub fn likelihood(&self, process: &Process) -> Result<f64> {
        let of_piece = |own: &Piece| {
            solve::likelihood(&process.system(&process.parts(own.block)?, own), &own.y)
        };
        let each: Vec<f64> = self
            .pieces
            .par_iter()
            .map(of_piece)
            .collect::<Result<_>>()?;
        Ok(each.iter().sum())
    }
}
