//! The log likelihood of a sample with its derivatives, and the priors of the parameters that are no matrices.

use std::f64::consts::PI;

use rayon::prelude::*;
use spectral_core::linalg::{add_scaled, inner_product};
use spectral_core::{Mat, Parameter, Result, Unit};

use crate::base::{Base, Belief};
use crate::process::Process;
use crate::sample::Sample;
use crate::solve;
use crate::system::Piece;
use crate::term::{Shape, Term};

/// The shortest lengthscale, in the rows' spacings: one that is as good as white. With delays it is the second number, or errors that
/// outputs share would favour no delay at all.
const SHORTEST: f64 = 0.1;
const SHORTEST_DELAYED: f64 = 2.0;
/// The longest lengthscale of a background, and of a cycle. The rows' range is 2.
const LONGEST: f64 = 10.0;
const LONGEST_COHERENCE: f64 = 2000.0;
/// A cycle keeps its phase for at least so many radians. One of a known period keeps it for two turns, or it would stand in for a background.
const LEAST_RADIANS: f64 = 2.0;
const LEAST_KNOWN_RADIANS: f64 = 4.0 * PI;
/// A frequency moves by at most this factor in one fit.
const FREQUENCY_REACH: f64 = 1.4;

/// The parameters that are no matrices: each term's kernel, its base and how far it follows, and then the noise.
impl Process {
    pub(crate) fn scalars(&self) -> Vec<f64> {
        let terms = self
            .terms
            .iter()
            .flat_map(|own| own.kernel.iter().chain(&own.base).chain(&own.follows));
        terms.chain(&self.noise).copied().collect()
    }

    pub(crate) fn set_scalars(&mut self, raw: &[f64]) {
        let terms = self.terms.iter_mut().flat_map(|own| {
            own.kernel
                .iter_mut()
                .chain(&mut own.base)
                .chain(&mut own.follows)
        });
        terms
            .chain(&mut self.noise)
            .zip(raw)
            .for_each(|(own, raw)| *own = *raw);
    }

    fn kernel_beliefs(&self, term: &Term, spacing: f64) -> Vec<Belief> {
        let shortest = spacing
            * if self.delays.is_empty() {
                SHORTEST
            } else {
                SHORTEST_DELAYED
            };
        let (mut is_first_variance, is_known) = (
            true,
            matches!(term.shape, Shape::Cycle { is_known: true, .. }),
        );
        let belief = |own: Parameter| match (own.unit(), term.frequency()) {
            // The matrix has the term's size.
            (Unit::Variance, _) if std::mem::take(&mut is_first_variance) => {
                Belief::held(own.raw())
            }
            (Unit::Variance, _) => Belief::normal(-2.0, 2.5),
            (Unit::Length(_), None) => {
                Belief::normal(-2.0, 3.0).within(shortest.ln(), LONGEST.ln())
            }
            (Unit::Length(_), Some((w, _))) => {
                let radians = if is_known {
                    LEAST_KNOWN_RADIANS
                } else {
                    LEAST_RADIANS
                };
                Belief::normal(1.0, 3.0).within((radians / w).ln(), LONGEST_COHERENCE.ln())
            }
            _ if is_known => Belief::held(own.raw()),
            _ => Belief::normal(own.raw(), own.raw().max(PI / spacing))
                .within(own.raw() / FREQUENCY_REACH, own.raw() * FREQUENCY_REACH),
        };
        term.parameters(self.dim).into_iter().map(belief).collect()
    }

    pub(crate) fn beliefs(&self, spacing: f64) -> Vec<Belief> {
        let (mut all, are_apart) = (Vec::new(), self.base == Base::Apart);
        for term in &self.terms {
            all.extend(self.kernel_beliefs(term, spacing));
            all.extend(match term.shape {
                // One value for each output says nothing of its variance, so that is wide and held.
                Shape::Level | Shape::Effect(_) if are_apart => {
                    term.base.iter().copied().map(Belief::held).collect()
                }
                _ => self.base.beliefs(self.outputs()),
            });
            all.extend(term.follows.map(|_| term.following()));
        }
        all.push(Belief::normal(-3.0, 3.0).within(-18.0, 3.0));
        all.extend(vec![
            Belief::normal(0.0, if are_apart { 2.0 } else { 1.0 });
            self.outputs()
        ]);
        all
    }
}

/// One term in one block.
#[derive(Clone)]
pub(crate) struct MatrixSlopes {
    /// The derivative for its departure, which for the lead moves the others too.
    pub departure: Mat<f64>,
    /// That of the covariance's log determinant, for the matrix.
    pub precision: Mat<f64>,
}

#[derive(Clone)]
pub(crate) struct Evaluation {
    pub value: f64,
    pub scalars: Vec<f64>,
    /// For each block that has cells, and each term.
    pub matrices: Vec<Vec<MatrixSlopes>>,
    /// Fisher's information about the logarithm of each output's noise.
    pub noise_information: Vec<f64>,
}

impl Evaluation {
    fn zero(process: &Process) -> Self {
        Self {
            value: 0.0,
            scalars: vec![0.0; process.scalars().len()],
            matrices: vec![Vec::new(); process.blocks.len()],
            noise_information: vec![0.0; process.outputs()],
        }
    }

    fn of_block(process: &Process, pieces: &[Piece]) -> Result<Self> {
        let (block, mut all) = (pieces[0].block, Self::zero(process));
        let couplings = process.couplings(block)?;
        let parts = process.parts_of(&couplings)?;
        let each = pieces
            .par_iter()
            .map(|own| solve::slopes(&process.system(&parts, own), &own.y));
        let each = each.collect::<Result<Vec<_>>>()?;
        let mut rest = &mut all.scalars[..];
        for (index, (term, coupling)) in process.terms.iter().zip(&couplings).enumerate() {
            let (kernel, base, follows);
            (kernel, rest) = rest.split_at_mut(term.kernel.len());
            (base, rest) = rest.split_at_mut(term.base.len());
            (follows, rest) = rest.split_at_mut(term.follows.iter().len());
            let size = parts[index].matrix.nrows();
            let [mut scatter, mut precision] = [0; 2].map(|_| Mat::zeros(size, size));
            for own in each.iter().map(|own| &own.parts[index]) {
                scatter += &own.scatter;
                precision += &own.precision;
                add_scaled(kernel, 1.0, &own.kernel);
            }
            let departure = coupling.pull_back(&((scatter - &precision) * 0.5), base)?;
            follows.fill(
                process
                    .led(term, block)
                    .map_or(0.0, |own| inner_product(own.as_ref(), departure.as_ref())),
            );
            all.matrices[block].push(MatrixSlopes {
                departure,
                precision,
            });
        }
        if let Some(lead) = process.lead() {
            let (slopes, size) = (
                &mut all.matrices[block],
                process.blocks[block].outputs.len(),
            );
            for (index, term) in process.terms.iter().enumerate() {
                for first in (0..term.shape.width()).map(|half| half * size) {
                    let own = slopes[index].departure.submatrix(first, first, size, size)
                        * term.follows.unwrap_or(0.0);
                    slopes[lead].departure += own;
                }
            }
        }
        let outputs = &process.blocks[block].outputs;
        let noise: Vec<f64> = outputs
            .iter()
            .map(|&own| (process.noise[0] + process.noise[1 + own]).exp())
            .collect();
        for (piece, own) in pieces.iter().zip(&each) {
            all.value += own.value;
            for (cell, &place) in piece.sites.outputs.iter().enumerate() {
                let slope = 0.5 * noise[place] * (own.weights[cell].powi(2) - own.precisions[cell]);
                rest[0] += slope;
                rest[1 + outputs[place]] += slope;
                all.noise_information[outputs[place]] +=
                    0.5 * (noise[place] * own.precisions[cell]).powi(2);
            }
        }
        Ok(all)
    }

    pub fn new(process: &Process, sample: &Sample) -> Result<Self> {
        let blocks: Vec<&[Piece]> = sample.pieces.chunk_by(|a, b| a.block == b.block).collect();
        let each = blocks
            .par_iter()
            .with_max_len(1)
            .map(|own| Self::of_block(process, own));
        let mut all = Self::zero(process);
        for (mut own, pieces) in each.collect::<Result<Vec<_>>>()?.into_iter().zip(blocks) {
            all.value += own.value;
            add_scaled(&mut all.scalars, 1.0, &own.scalars);
            add_scaled(&mut all.noise_information, 1.0, &own.noise_information);
            all.matrices[pieces[0].block] = own.matrices.swap_remove(pieces[0].block);
        }
        Ok(all)
    }
}
