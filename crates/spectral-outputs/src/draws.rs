//! Draws of all the outputs together. On a line a draw from the prior is corrected by the smoother (Durbin and Koopman, 2002).

use spectral_core::checks::check_matrix_size;
use spectral_core::internal::ranges;
use spectral_core::linalg::{add_scaled, eigen, pivoted_cholesky, product};
use spectral_core::{Generator, Mat, Result};

use crate::cells::Sites;
use crate::filter::{STATIONARY, Small, transition};
use crate::posterior::{Posterior, Questions, Region};
use crate::solve;
use crate::system::{Asked, Part, Spread};

/// A covariance is factored to this share of its largest variance.
const TOLERANCE: f64 = 1e-10;
/// Draws are made for about so many cells at a time.
const VALUES: usize = 1 << 23;
/// A cell with this much noise says nothing.
const SILENT: f64 = 1e30;

/// The stream of some numbers. Blocks that share an output draw alike for it, and so nearly agree.
fn stream(numbers: &[u64]) -> Generator {
    Generator::new(
        numbers
            .iter()
            .fold(0, |seed, own| Generator::new(seed ^ own).seed()),
    )
}

/// The root of the covariance that the states gain in a transition.
fn noise_root(order: usize, a: &Small) -> Small {
    let (prior, mut root) = (&STATIONARY[order - 1], [[0.0; 3]; 3]);
    for j in 0..order {
        for i in j..order {
            let kept: f64 = (0..9)
                .map(|k| a[i][k / 3] * prior[k / 3][k % 3] * a[j][k % 3])
                .sum();
            let left = prior[i][j] - kept - (0..j).map(|k| root[i][k] * root[j][k]).sum::<f64>();
            // What is below rounding would be magnified.
            root[i][j] = match i == j {
                true if left > 1e-14 => left.sqrt(),
                false if root[j][j] > 0.0 => left / root[j][j],
                _ => 0.0,
            };
        }
    }
    root
}

/// One term's prior on a grid of rising points.
struct Path<'a> {
    part: &'a Part,
    grid: &'a [f64],
    /// For each half of a complex matrix, a row for each output or place and a column for each stream.
    roots: Vec<Mat<f64>>,
    streams: Vec<Generator>,
}

impl Path<'_> {
    /// Adds draws to the values of some sites, all of which lie on the grid.
    fn add(&mut self, targets: &mut [(&Sites, &mut Mat<f64>)]) {
        let (width, draws) = (self.roots.len(), targets[0].1.ncols());
        let loadings: Vec<Mat<f64>> = targets
            .iter()
            .map(|own| self.part.loadings(own.0))
            .collect();
        let processes = self.part.processes().unwrap_or_default();
        for (first, process) in processes.into_iter().enumerate().step_by(width) {
            let (order, count) = (process.order(), self.streams.len());
            let (mut states, mut next) = (vec![[0.0; 3]; count * draws], vec![0; targets.len()]);
            for (index, &x) in self.grid.iter().enumerate() {
                let s = if index == 0 {
                    f64::INFINITY
                } else {
                    process.rate() * (x - self.grid[index - 1])
                };
                let a = transition(order, s);
                let root = noise_root(order, &a);
                for (rng, states) in self
                    .streams
                    .iter_mut()
                    .zip(states.chunks_mut(draws))
                    .filter(|_| s > 0.0)
                {
                    for state in states {
                        let normals = [0, 1, 2].map(|k| if k < order { rng.normal() } else { 0.0 });
                        *state = [0, 1, 2].map(|i| {
                            (0..order)
                                .map(|k| a[i][k] * state[k] + root[i][k] * normals[k])
                                .sum()
                        });
                    }
                }
                for (((sites, values), next), loadings) in
                    targets.iter_mut().zip(&mut next).zip(&loadings)
                {
                    while sites.x.get(*next) == Some(&x) {
                        let output = sites.outputs[*next];
                        for (stream, states) in states.chunks(draws).enumerate() {
                            let weight: f64 = (0..width)
                                .map(|k| {
                                    loadings[(*next, first + k)] * self.roots[k][(output, stream)]
                                })
                                .sum();
                            states
                                .iter()
                                .enumerate()
                                .for_each(|(draw, own)| values[(*next, draw)] += weight * own[0]);
                        }
                        *next += 1;
                    }
                }
            }
        }
    }
}

fn distinct(mut x: Vec<f64>) -> Vec<f64> {
    x.sort_unstable_by(f64::total_cmp);
    x.dedup();
    x
}

impl Posterior {
    /// Draws about the mean at a region's sites.
    fn on_a_line(
        region: &Region,
        parts: &[Part],
        grid: &[f64],
        draws: usize,
        seed: u64,
    ) -> Result<Mat<f64>> {
        let Region {
            process,
            piece,
            sites,
            places,
            ..
        } = region;
        let (system, outputs) = (
            process.system(parts, piece),
            &process.blocks[piece.block].outputs,
        );
        let ((mixes, kriged), count) = (region.kriged()?, outputs.len());
        let (mut at_cells, mut all) = (
            Mat::zeros(piece.y.len(), draws),
            Mat::zeros(sites.len(), draws),
        );
        for (index, part) in parts
            .iter()
            .enumerate()
            .filter(|own| own.1.matrix.norm_max() > 0.0)
        {
            let own = eigen(part.matrix.as_ref())?;
            let size = own.values.len();
            let halved = Mat::from_fn(size, size, |i, j| {
                own.vectors[(i, j)] * own.values[j].max(0.0).sqrt()
            });
            let root = product(halved.as_ref(), own.vectors.transpose());
            let of_half = |half: usize| {
                let known = root.get(half * count..(half + 1) * count, ..);
                let new = mixes
                    .get(index)
                    .map_or(Mat::zeros(0, size), |mix| product(mix.transpose(), known));
                Mat::from_fn(count + places.len(), size, |i, j| {
                    if i < count {
                        known[(i, j)]
                    } else {
                        new[(i - count, j)]
                    }
                })
            };
            let of_channel = |own: usize| {
                stream(&[
                    seed,
                    index as u64,
                    (own / count) as u64,
                    outputs[own % count] as u64,
                ])
            };
            let (roots, streams) = (
                (0..size / count).map(of_half).collect(),
                (0..size).map(of_channel).collect(),
            );
            Path {
                part,
                grid,
                roots,
                streams,
            }
            .add(&mut [(sites, &mut all), (&piece.sites, &mut at_cells)]);
            if let Some(own) = kriged.get(index) {
                let root = pivoted_cholesky(own.left(&mixes[index], places)?, TOLERANCE).factor;
                let entry = |i: usize, j: usize| if i < count { 0.0 } else { root[(i - count, j)] };
                let streams = (0..root.ncols())
                    .map(|own| stream(&[seed, index as u64, 2 + piece.block as u64, own as u64]))
                    .collect();
                let roots = vec![Mat::from_fn(count + places.len(), root.ncols(), entry)];
                Path {
                    part,
                    grid: &distinct(sites.x.clone()),
                    roots,
                    streams,
                }
                .add(&mut [(sites, &mut all)]);
            }
        }
        let mut streams: Vec<Generator> = outputs
            .iter()
            .map(|&own| stream(&[seed, u64::MAX, own as u64]))
            .collect();
        for (cell, &output) in piece.sites.outputs.iter().enumerate() {
            (0..draws).for_each(|draw| {
                at_cells[(cell, draw)] += system.noise[cell].sqrt() * streams[output].normal()
            });
        }
        let asked = Asked {
            sites,
            mixes: &mixes,
            only: None,
            spread: Spread::Unwanted,
        };
        Ok(
            (all - solve::answer(&system, at_cells.as_ref(), &asked)?.means)
                * process.inflation.sqrt(),
        )
    }

    /// Draws about a mean, of the terms that `counts`.
    fn about(
        &self,
        mean: &[f64],
        questions: &Questions,
        (draws, seed): (usize, u64),
        counts: impl Fn(&Part) -> bool + Sync,
    ) -> Result<Mat<f64>> {
        check_matrix_size(mean.len(), draws)?;
        let shifted = |x: spectral_core::Points, outputs: &[usize]| {
            Vec::from_iter(
                x.axis(0)
                    .zip(outputs)
                    .map(|(x, &own)| x - self.process.delay(own)),
            )
        };
        let grid = distinct(
            [
                shifted(self.cells.data.x(), &self.cells.outputs),
                shifted(questions.queries.x(), questions.outputs),
            ]
            .concat(),
        );
        let mut all = Mat::from_fn(mean.len(), draws, |i, _| mean[i]);
        let is_line = self.process.states().is_some();
        for run in ranges(
            draws,
            if is_line {
                VALUES / self.cells.outputs.len()
            } else {
                draws
            },
        ) {
            let seed = stream(&[seed, run.start as u64]).seed();
            let each = self.by_region(questions, usize::MAX, |region, mut parts| {
                parts
                    .iter_mut()
                    .filter(|own| !counts(own))
                    .for_each(|own| own.matrix.fill(0.0));
                if is_line {
                    return Self::on_a_line(region, &parts, &grid, run.len(), seed);
                }
                let root = pivoted_cholesky(
                    region.answer(&parts, None, Spread::Joint)?.covariance,
                    TOLERANCE,
                )
                .factor;
                let normals = stream(&[seed, region.sites.rows[0] as u64])
                    .normal_matrix(root.ncols(), run.len());
                Ok(product(root.as_ref(), normals.as_ref()))
            })?;
            for (rows, own) in each {
                for (j, draw) in run.clone().enumerate() {
                    rows.iter()
                        .enumerate()
                        .for_each(|(site, &row)| all[(row, draw)] += own[(site, j)]);
                }
            }
        }
        Ok(all)
    }

    /// Draws of the function, with a row for each query. On a line, neighbouring blocks' draws nearly agree.
    ///
    /// # Errors
    /// If they are too many, and as [`predict`](Self::predict).
    pub fn sample(&self, questions: &Questions, draws: usize, seed: u64) -> Result<Mat<f64>> {
        self.about(
            &self.moments(questions, None, Spread::Unwanted)?.mean,
            questions,
            (draws, seed),
            |_| true,
        )
    }

    /// Draws from the prior, about the fitted levels, slopes and effects.
    ///
    /// # Errors
    /// As [`sample`](Self::sample).
    pub fn sample_prior(&self, questions: &Questions, draws: usize, seed: u64) -> Result<Mat<f64>> {
        let mut mean = vec![0.0; questions.outputs.len()];
        for term in
            (0..self.process.terms.len()).filter(|&own| self.process.terms[own].shape.is_fixed())
        {
            add_scaled(
                &mut mean,
                1.0,
                &self.moments(questions, Some(term), Spread::Unwanted)?.mean,
            );
        }
        let mut silent = self.cells.select(&[0])?;
        silent.data = silent.data.with_sigma(vec![SILENT.sqrt()])?;
        let process = crate::Process {
            inflation: 1.0,
            ..self.process.clone()
        };
        let mut prior = Self::new(process, silent)?;
        prior.has_rows.clone_from(&self.has_rows);
        prior.about(&mean, questions, (draws, seed), |own| !own.shape.is_fixed())
    }
}
