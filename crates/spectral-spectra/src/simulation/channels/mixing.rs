//! Random coefficients of waves that are coherent among the channels.
//!
//! The coherence is factored at a few of the waves. One between two of those mixes a draw from each, so that its coherence is
//! their linear interpolation, and is always positive semi-definite.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::linalg::add_product;
use spectral_core::{CrossSpectrum, Result};

use crate::cross::coherence::Coherence;
use crate::simulation::noise::Noise;

/// The coherence is first looked at in every octave, and on about so many entries in all, at no more than the second number of waves.
const FIRST_ENTRIES: usize = 1 << 21;
const FIRST_WAVES: usize = 512;
/// Its error may be between these multiples of the tolerance. It may be larger where the waves hold less than the third share
/// of the variance.
const LEEWAY: [f64; 2] = [0.5, 10.0];
const SMALL_SHARE: f64 = 2e-3;
/// Halving a stretch leaves about this share of the error that was seen at its middle.
const LEFT_SHARE: f64 = 0.25;
/// Channels are independent where no coherence is above this share of the tolerance.
const NEGLIGIBLE: f64 = 0.1;
/// The roots hold about so many numbers at the most.
const MOST_ENTRIES: usize = 1 << 27;

/// A wave at which the coherence is factored. Independent channels need no root.
struct Node {
    wave: usize,
    root: Option<Mat<f64>>,
    /// The error in the covariance from the waves up to the next node.
    error: f64,
}

struct Refiner<'a> {
    cross: &'a dyn CrossSpectrum,
    frequencies: &'a [f64],
    /// The share of the variance in the waves before each.
    shares: Vec<f64>,
    tolerance: f64,
}

impl Refiner<'_> {
    /// The nodes from one wave up to another, which it halves at most `depth` times more.
    fn nodes(
        &self,
        waves: [usize; 2],
        ends: [&Coherence; 2],
        seen: f64,
        depth: u32,
    ) -> Result<Vec<Node>> {
        let ([first, last], w) = (waves, self.frequencies);
        let share = self.shares[last] - self.shares[first];
        let error = if last - first < 2 {
            0.0
        } else {
            LEFT_SHARE * seen
        };
        if error <= self.tolerance * (SMALL_SHARE / share).clamp(LEEWAY[0], LEEWAY[1]) || depth == 0
        {
            let is_coherent = ends[0].largest() > NEGLIGIBLE * self.tolerance;
            let root = is_coherent.then(|| ends[0].root(w[first])).transpose()?;
            return Ok(vec![Node {
                wave: first,
                root,
                error: error * share,
            }]);
        }
        let middle = (first
            + w[first..last].partition_point(|&own| own < w[first].midpoint(w[last])))
        .clamp(first + 1, last - 1);
        let own = Coherence::at(self.cross, w[middle])?;
        let seen = own.distance(ends, (w[middle] - w[first]) / (w[last] - w[first]));
        let (low, high) = rayon::join(
            || self.nodes([first, middle], [ends[0], &own], seen, depth - 1),
            || self.nodes([middle, last], [&own, ends[1]], seen, depth - 1),
        );
        Ok(low?.into_iter().chain(high?).collect())
    }
}

pub(super) struct Mixing {
    channels: usize,
    /// From the first wave to the last.
    nodes: Vec<Node>,
}

/// The coefficients of some waves: a column for each channel's real parts, and then one for each one's imaginary parts. Where the
/// channels are independent, each draws its own.
pub(super) type Coefficients = (Range<usize>, Option<Mat<f64>>);

impl Mixing {
    /// For waves of rising frequencies, which hold these shares of the variance.
    pub fn new(
        cross: &dyn CrossSpectrum,
        frequencies: &[f64],
        shares: &[f64],
        tolerance: f64,
    ) -> Result<Self> {
        let (channels, count) = (cross.outputs(), frequencies.len());
        let (mut firsts, entries) = (Vec::<usize>::new(), channels * channels);
        let stride = count / (FIRST_ENTRIES / entries).clamp(1, FIRST_WAVES);
        for wave in 0..count {
            let is_far =
                |&last: &usize| wave - last > stride || frequencies[wave] > 2.0 * frequencies[last];
            firsts.extend((wave + 1 == count || firsts.last().is_none_or(is_far)).then_some(wave));
        }
        spectral_core::checks::check_matrix_size(entries, firsts.len())?;
        let sums = shares
            .iter()
            .scan(0.0, |sum, own| Some(std::mem::replace(sum, *sum + own)));
        let refiner = Refiner {
            cross,
            frequencies,
            shares: sums.collect(),
            tolerance,
        };
        let depth = (MOST_ENTRIES / entries / firsts.len().max(1))
            .max(2)
            .ilog2();
        let of_first = |index: usize| {
            let waves = [index, (index + 1).min(firsts.len() - 1)].map(|own| firsts[own]);
            let [low, high] = waves.map(|own| Coherence::at(cross, frequencies[own]));
            refiner.nodes(waves, [&low?, &high?], f64::INFINITY, depth)
        };
        // The first error is that at the lowest frequency, whatever the threads do.
        let each: Vec<Result<Vec<Node>>> =
            (0..firsts.len()).into_par_iter().map(of_first).collect();
        let each: Vec<Vec<Node>> = each.into_iter().collect::<Result<_>>()?;
        Ok(Self {
            channels,
            nodes: each.into_iter().flatten().collect(),
        })
    }

    /// The error in the covariance, as a share of the variance.
    pub fn error(&self) -> f64 {
        self.nodes.iter().map(|own| own.error).sum()
    }

    fn between(&self, ends: [&Node; 2], w: &[f64], noise: &mut impl Noise) -> Coefficients {
        let waves = ends[0].wave..ends[1].wave.max(ends[0].wave + 1);
        if ends.iter().all(|own| own.root.is_none()) {
            return (waves, None);
        }
        let (mut all, w) = (
            Mat::zeros(waves.len(), 2 * self.channels),
            &w[waves.start..=ends[1].wave],
        );
        let share = |wave: usize| {
            if wave == 0 {
                0.0
            } else {
                (w[wave] - w[0]) / (w[w.len() - 1] - w[0])
            }
        };
        for (side, node) in ends.into_iter().enumerate().take(waves.len()) {
            let weights: Vec<f64> = (0..waves.len())
                .map(|wave| [1.0 - share(wave), share(wave)][side].sqrt())
                .collect();
            let own = Mat::from_fn(waves.len(), all.ncols(), |wave, _| {
                weights[wave] * noise.normal()
            });
            let Some(root) = &node.root else {
                all += own;
                continue;
            };
            for columns in spectral_core::internal::ranges(all.ncols(), root.nrows()) {
                add_product(
                    all.get_mut(.., columns.clone()),
                    1.0,
                    own.get(.., columns),
                    root.transpose(),
                );
            }
        }
        (waves, Some(all))
    }

    /// The coefficients of all the waves, in order.
    pub fn draw(&self, frequencies: &[f64], noise: &mut impl Noise) -> Vec<Coefficients> {
        let streams: Vec<_> = self.nodes.iter().map(|_| noise.split()).collect();
        let of_node = |(index, mut noise)| {
            let ends =
                [index, (self.nodes.len() - 1).min(index + 1)].map(|own: usize| &self.nodes[own]);
            self.between(ends, frequencies, &mut noise)
        };
        streams.into_par_iter().enumerate().map(of_node).collect()
    }
}
