//! Draws at fixed points.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::checks::{check_finite, check_matrix_size};
use spectral_core::internal::vectorized;
use spectral_core::linalg::{add_scaled, max_abs};
use spectral_core::{Generator, Result};

use super::channels::ByChannels;
use super::noise::Noise;
use super::plan::Parts;

pub(super) enum Way {
    Factor(Mat<f64>),
    Modes(Box<ByModes>),
    Channels(Box<ByChannels>),
}

pub(super) struct ByModes {
    pub parts: Parts,
    /// Each point's cell of the lattice, or its place among the white noise. It is empty for a whole grid.
    pub cells: Vec<usize>,
    pub loadings: Option<Mat<f64>>,
}

/// Draws of a Gaussian process at fixed points, about a mean of zero.
pub struct Simulator {
    pub(super) len: usize,
    /// At each point, or one for all.
    pub(super) variances: Vec<f64>,
    pub(super) error: f64,
    pub(super) white_share: f64,
    pub(super) way: Way,
}

spectral_core::debug_with!(Simulator, |simulator| { points: simulator.len, variance: simulator.variance(), error: simulator.error });

impl Simulator {
    /// For a process that is a few fixed shapes with standard normal weights. `factor` has a column for each.
    ///
    /// # Errors
    /// If it is not finite.
    pub fn from_factor(factor: Mat<f64>) -> Result<Self> {
        let variances: Vec<f64> = (0..factor.nrows())
            .map(|i| factor.row(i).iter().map(|value| value * value).sum())
            .collect();
        check_finite("the variance", &variances, 1)?;
        Ok(Self {
            len: factor.nrows(),
            variances,
            error: 0.0,
            white_share: 0.0,
            way: Way::Factor(factor),
        })
    }

    /// The number of points.
    pub fn points(&self) -> usize {
        self.len
    }

    /// The largest variance at any point.
    pub fn variance(&self) -> f64 {
        max_abs(self.variances.iter().copied())
    }

    /// The variance at each point.
    pub fn variances(&self) -> Vec<f64> {
        self.variances
            .iter()
            .copied()
            .cycle()
            .take(self.len)
            .collect()
    }

    /// An estimate of the largest error in the draws' covariance, as a share of the largest variance.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// For channels, and on many scattered points, the share of the variance that lies beyond the highest wave and is drawn as white noise.
    pub fn white_share(&self) -> f64 {
        self.white_share
    }

    /// The draw of a seed with this index. It does not depend on which others are made, or where.
    ///
    /// # Errors
    /// If a value overflows.
    pub fn draw(&self, seed: u64, index: usize) -> Result<Vec<f64>> {
        self.draw_from(&mut Generator::new(
            Generator::new(seed).seed().wrapping_add(index as u64),
        ))
    }

    pub(super) fn draw_from(&self, generator: &mut impl Noise) -> Result<Vec<f64>> {
        match &self.way {
            Way::Modes(way) => way.draw(self.len, generator),
            Way::Channels(way) => way.draw(self.len, generator),
            Way::Factor(factor) => {
                let mut values = vec![0.0; self.len];
                let normals: Vec<f64> = (0..factor.ncols()).map(|_| generator.normal()).collect();
                vectorized(
                    #[inline(always)]
                    || {
                        for (j, &normal) in normals.iter().enumerate() {
                            add_scaled(&mut values, normal, factor.col_as_slice(j));
                        }
                    },
                );
                Ok(values)
            }
        }
    }

    /// The draws of a seed with these indices, on all threads.
    ///
    /// # Errors
    /// If they would not fit in memory, or a value overflows.
    pub fn draws(&self, seed: u64, indices: Range<usize>) -> Result<Vec<Vec<f64>>> {
        check_matrix_size(self.len, indices.len())?;
        indices
            .into_par_iter()
            .map(|index| self.draw(seed, index))
            .collect()
    }
}

impl ByModes {
    fn draw(&self, len: usize, generator: &mut impl Noise) -> Result<Vec<f64>> {
        let Parts {
            embedding,
            waves,
            white,
            ..
        } = &self.parts;
        let add = |sums: &mut [f64], mode: usize, values: &[f64]| match &self.loadings {
            None => add_scaled(sums, 1.0, values),
            Some(loadings) => vectorized(
                #[inline(always)]
                || {
                    for ((sum, loading), value) in
                        sums.iter_mut().zip(loadings.col_as_slice(mode)).zip(values)
                    {
                        *sum += loading * value;
                    }
                },
            ),
        };
        let at_points =
            |values: &[f64]| -> Vec<f64> { self.cells.iter().map(|&cell| values[cell]).collect() };
        let mut sums = vec![0.0; len];
        match embedding {
            Some(embedding) if !self.cells.is_empty() => {
                drop(embedding.draw(generator, |mode, values| {
                    add(&mut sums, mode, &at_points(values))
                }))
            }
            Some(embedding) if self.loadings.is_some() => {
                drop(embedding.draw(generator, |mode, values| add(&mut sums, mode, values)))
            }
            Some(embedding) => sums = embedding.draw(generator, |_, _| ()),
            None if white.is_empty() => {}
            None => {
                sums = at_points(&(0..len).map(|_| generator.normal()).collect::<Vec<_>>());
                sums.iter_mut()
                    .zip(white.iter().cycle())
                    .for_each(|(sum, variance)| *sum *= variance.sqrt());
            }
        }
        if let Some(waves) = waves {
            waves.draw(generator, |mode, values| add(&mut sums, mode, values))?;
        }
        Ok(sums)
    }
}
