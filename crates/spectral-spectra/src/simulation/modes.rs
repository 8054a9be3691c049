//! A process as a few stationary ones, each times a function of place: f(x) = Σ aᵣ(x) zᵣ(x).
//!
//! Each zᵣ has the spectrum frozen at one place, and all share their random waves.

use std::sync::Arc;

use faer::Mat;
use num_complex::Complex64;
use rayon::prelude::*;
use spectral_core::checks::check_matrix_size;
use spectral_core::internal::{halton, ranges};
use spectral_core::linalg::{add_product, column_norms, dot, max_abs, product};
use spectral_core::{Error, EvolutionarySpectrum, Points, Result, SpectralDensity};

use crate::form::{Form, amplitudes, bad_amplitude, bad_value, checked_density};
use crate::integral::rule::Rule;
use crate::integral::skeleton::{Norm, Skeleton};

/// A draw costs a transform for each mode, and its set-up their square.
const MAX_MODES: usize = 96;
/// The modes are chosen among so many points.
const CANDIDATES: usize = 320;
/// They are told apart on at most so many frequencies.
const MAX_FREQUENCIES: usize = 8192;
/// Every point is then tried on so many further frequencies.
const TRIED_FREQUENCIES: usize = 12;
/// So many of the worst points are looked at closely, and join the candidates if they are missed.
const SUSPECTS: usize = 64;
const ROUNDS: usize = 5;
/// Loadings are worked out for so many points at a time.
const BLOCK: usize = 1024;

enum Frozen {
    Stationary(Arc<dyn SpectralDensity>),
    At(Arc<dyn EvolutionarySpectrum>, Vec<f64>),
}

pub(super) struct Modes {
    frozen: Frozen,
    /// aᵣ, with a column for each mode. A stationary process has none.
    pub loadings: Option<Mat<f64>>,
    /// The largest Σ aᵣ², by which an error among the modes may grow.
    pub leverage: f64,
    /// The error in the covariance, as a share of the largest variance.
    pub error: f64,
}

impl Modes {
    pub fn stationary(density: Arc<dyn SpectralDensity>) -> Self {
        Self {
            frozen: Frozen::Stationary(density),
            loadings: None,
            leverage: 1.0,
            error: 0.0,
        }
    }

    pub fn evolutionary(
        spectrum: Arc<dyn EvolutionarySpectrum>,
        x: Points,
        rule: &Rule,
        tolerance: f64,
    ) -> Result<Self> {
        let rows = Rows::new(&*spectrum, rule);
        let spread = (0..CANDIDATES).map(|index| (halton(index, 1) * x.len() as f64) as usize);
        let mut candidates: Vec<usize> = spread.chain([0, x.len() - 1]).collect();
        let mut round = 0;
        loop {
            candidates.sort_unstable();
            candidates.dedup();
            let at = |points: &[usize]| rows.all(Points::whole(&x.select(points), x.dim()));
            let values = at(&candidates)?;
            let scale = max_abs(column_norms(&values)).sqrt();
            // An error in one of two amplitudes is as large in their product. The other's is seldom of the same sign.
            let skeleton =
                Skeleton::new(values.clone(), Norm::Length, tolerance * scale, MAX_MODES);
            let rank = skeleton.rows.len();
            check_matrix_size(x.len(), rank)?;
            let basis = Mat::from_fn(values.nrows(), rank, |i, r| {
                values[(i, skeleton.columns[r])]
            });
            let (loadings, suspicions) =
                rows.loadings(x, &skeleton, &basis, &tried_rows(&values))?;

            let mut suspects: Vec<usize> = (0..x.len()).collect();
            let count = SUSPECTS.min(x.len());
            suspects.select_nth_unstable_by(count - 1, |&a, &b| {
                suspicions[b].total_cmp(&suspicions[a])
            });
            suspects.truncate(count);
            let mut left = at(&suspects)?;
            let theirs = Mat::from_fn(rank, count, |r, j| loadings[(suspects[j], r)]);
            add_product(left.as_mut(), -1.0, basis.as_ref(), theirs.as_ref());
            let missed = max_abs(column_norms(&left)).sqrt().max(skeleton.left);
            round += 1;
            if missed <= tolerance * scale || rank == MAX_MODES || round == ROUNDS {
                let places: Vec<usize> = skeleton
                    .columns
                    .iter()
                    .map(|&column| candidates[column])
                    .collect();
                return Ok(Self {
                    leverage: max_abs(
                        (0..x.len()).map(|i| loadings.row(i).iter().map(|a| a * a).sum()),
                    )
                    .max(1.0),
                    frozen: Frozen::At(spectrum.clone(), x.select(&places)),
                    loadings: Some(loadings),
                    error: missed / scale.max(f64::MIN_POSITIVE),
                });
            }
            candidates.extend(suspects);
        }
    }

    pub fn count(&self) -> usize {
        self.loadings.as_ref().map_or(1, Mat::ncols)
    }

    /// Each pair of modes once, with the later one first.
    pub fn pairs(&self) -> Vec<[usize; 2]> {
        (0..self.count())
            .flat_map(|r| (0..=r).map(move |s| [r, s]))
            .collect()
    }

    pub fn form(&self) -> Form {
        match &self.frozen {
            Frozen::Stationary(density) => Form::Stationary(density.clone()),
            Frozen::At(spectrum, _) => Form::Evolutionary(spectrum.clone()),
        }
    }

    /// A row for each frequency, and a column for each mode.
    pub fn amplitudes(&self, w: Points) -> Result<Mat<Complex64>> {
        match &self.frozen {
            Frozen::Stationary(density) => {
                let values = checked_density(&**density, w)?;
                Ok(Mat::from_fn(w.len(), 1, |i, _| values[i].sqrt().into()))
            }
            Frozen::At(spectrum, places) => {
                amplitudes(&**spectrum, Points::whole(places, w.dim()), w)
            }
        }
    }

    /// Why an amplitude is not finite at this frequency.
    pub fn fault(&self, w: &[f64]) -> Error {
        match &self.frozen {
            Frozen::Stationary(density) => bad_value(density.density(w, w), w, None),
            Frozen::At(spectrum, places) => {
                let place = places
                    .chunks(w.len())
                    .find(|x| !spectrum.amplitude(x, w).is_finite());
                bad_amplitude(&**spectrum, place.unwrap_or(&places[..w.len()]), w)
            }
        }
    }

    /// The variance at each point, or at all of them, from the modes' covariance.
    pub fn variances(&self, covariance: &Mat<f64>) -> Vec<f64> {
        let Some(loadings) = &self.loadings else {
            return vec![covariance[(0, 0)].max(0.0)];
        };
        let mut variances = vec![0.0; loadings.nrows()];
        for block in ranges(loadings.nrows(), BLOCK) {
            let own = loadings
                .subrows(block.start, block.len())
                .transpose()
                .to_owned();
            let through = product(covariance.as_ref(), own.as_ref());
            for (j, variance) in variances[block].iter_mut().enumerate() {
                *variance = dot(own.col_as_slice(j), through.col_as_slice(j)).max(0.0);
            }
        }
        variances
    }
}

/// Rows that share the amplitudes' mass evenly.
fn tried_rows(values: &Mat<f64>) -> Vec<usize> {
    let masses = column_norms(&values.transpose().to_owned());
    let step = masses.iter().sum::<f64>() / TRIED_FREQUENCIES as f64;
    let mut sum = 0.5 * step;
    let crosses = |&row: &usize| {
        let before = (sum / step).floor();
        sum += masses[row];
        (sum / step).floor() > before
    };
    (0..masses.len()).filter(crosses).collect()
}

/// Amplitudes as real vectors whose length is the standard deviation: a real and an imaginary row for each frequency.
struct Rows<'a> {
    spectrum: &'a dyn EvolutionarySpectrum,
    frequencies: Vec<f64>,
    scales: Vec<f64>,
}

impl<'a> Rows<'a> {
    fn new(spectrum: &'a dyn EvolutionarySpectrum, rule: &Rule) -> Self {
        let (w, weights) = rule.samples();
        let stride = weights.len().div_ceil(MAX_FREQUENCIES) | 1;
        Self {
            spectrum,
            frequencies: w
                .chunks(rule.dim)
                .step_by(stride)
                .flatten()
                .copied()
                .collect(),
            scales: weights
                .iter()
                .step_by(stride)
                .map(|weight| (weight * stride as f64).sqrt())
                .collect(),
        }
    }

    fn finite_amplitudes(&self, x: Points, w: Points) -> Result<Mat<Complex64>> {
        let values = amplitudes(self.spectrum, x, w)?;
        let bad = |j: usize| {
            Some((
                values
                    .col_as_slice(j)
                    .iter()
                    .position(|value| !value.is_finite())?,
                j,
            ))
        };
        match (0..x.len()).find_map(bad) {
            Some((i, j)) => Err(bad_amplitude(self.spectrum, x.point(j), w.point(i))),
            None => Ok(values),
        }
    }

    fn entry(&self, row: usize, value: Complex64) -> f64 {
        self.scales[row / 2]
            * if row.is_multiple_of(2) {
                value.re
            } else {
                value.im
            }
    }

    fn all(&self, x: Points) -> Result<Mat<f64>> {
        let values = self.finite_amplitudes(x, Points::whole(&self.frequencies, x.dim()))?;
        Ok(Mat::from_fn(2 * values.nrows(), x.len(), |row, j| {
            self.entry(row, values[(row / 2, j)])
        }))
    }

    /// The loadings at every point, and how far each misses the `tried` rows.
    fn loadings(
        &self,
        x: Points,
        skeleton: &Skeleton,
        basis: &Mat<f64>,
        tried: &[usize],
    ) -> Result<(Mat<f64>, Vec<f64>)> {
        let rank = skeleton.rows.len();
        let rows = [&skeleton.rows, tried].concat();
        let w = Points::whole(&self.frequencies, x.dim())
            .select(&rows.iter().map(|row| row / 2).collect::<Vec<_>>());
        let at_tried = Mat::from_fn(rank, tried.len(), |r, k| basis[(tried[k], r)]);
        let block = |block: std::ops::Range<usize>| {
            let values = self.finite_amplitudes(x.slice(block), Points::whole(&w, x.dim()))?;
            let mut values = Mat::from_fn(rows.len(), values.ncols(), |k, j| {
                self.entry(rows[k], values[(k, j)])
            });
            for j in 0..values.ncols() {
                let (own, others) = values.col_as_slice_mut(j).split_at_mut(rank);
                skeleton.solve(own);
                (others.iter_mut().enumerate())
                    .for_each(|(k, other)| *other -= dot(own, at_tried.col_as_slice(k)));
            }
            Ok(values)
        };
        let blocks: Vec<Mat<f64>> = ranges(x.len(), BLOCK)
            .into_par_iter()
            .map(block)
            .collect::<Result<_>>()?;
        let column = |i: usize| blocks[i / BLOCK].col_as_slice(i % BLOCK);
        let suspicions = (0..x.len())
            .map(|i| Norm::Length.of(&column(i)[rank..]))
            .collect();
        Ok((Mat::from_fn(x.len(), rank, |i, r| column(i)[r]), suspicions))
    }
}
