//! From the scatter of the features' weights to their covariance, which the base says is the identity.
//!
//! Each weight is a regression on those before it, which generalises the inverse Wishart prior (Brown, Le and Zidek, 1994).
//! Its slopes are shrunk toward zero, and what they leave toward a variance that its neighbours share. Each octave of
//! features has its own strengths for both, and those are averaged by their evidence, which has a closed form.

use std::ops::Range;

use rayon::prelude::*;
use spectral_core::internal::log_sum_exp;
use spectral_core::linalg::{Cholesky, add_scaled, dot, product};
use spectral_core::{Mat, Result};

/// The strengths that are tried for the slopes count records. They rise by this ratio from the least, up to so many times
/// the records that there are.
const LEAST_STRENGTH: f64 = 0.03;
const STRENGTH_RATIO: f64 = 3.0;
const MOST_STRENGTH: f64 = 10.0;
/// This one leaves no slopes, and has half the prior.
const RIGID: f64 = 1e12;
/// Those for the variances.
const FREEDOMS: [f64; 6] = [1.0, 3.0, 10.0, 40.0, 200.0, 5000.0];
/// The log of the variance that an octave shares has a Cauchy prior of this width, on so many steps of a third of it.
const LEVEL_WIDTH: f64 = 0.6;
const LEVELS: Range<i32> = -45..16;
/// Settings with less than this log weight are left out of the average.
const LEAST_LOG_WEIGHT: f64 = -12.0;

/// The regressions at one strength.
struct Ridge {
    /// L⁻ᵀ, where LLᵀ is the scatter with the prior's added.
    inverse: Mat<f64>,
    /// The squares that each regression leaves, with its slopes' penalty.
    squares: Vec<f64>,
    /// The log of the share of its prior's volume that each one's slopes keep.
    volumes: Vec<f64>,
}

impl Ridge {
    fn new(scatter: &Mat<f64>, count: f64, strength: f64) -> Result<Self> {
        let size = scatter.nrows();
        let prior = |j: usize| strength * scatter[(j, j)] / count;
        let mut total = scatter.clone();
        (0..size).for_each(|j| total[(j, j)] += prior(j));
        let factor = Cholesky::new(total)?;
        let lower = factor.lower();
        let (mut squares, mut volumes, mut volume) = (Vec::new(), Vec::new(), 0.0);
        for j in 0..size {
            let explained: f64 = (0..j).map(|k| lower[(j, k)].powi(2)).sum();
            squares.push((scatter[(j, j)] - explained).max(0.0));
            volumes.push(volume);
            volume -= 0.5 * (squares[j] / prior(j)).ln_1p();
        }
        Ok(Self {
            inverse: factor.backward(Mat::identity(size, size)),
            squares,
            volumes,
        })
    }
}

/// One setting of an octave's prior.
struct Setting {
    ridge: usize,
    freedom: f64,
    level: f64,
    log_weight: f64,
}

fn settings(ridges: &[Ridge], octave: &Range<usize>, count: f64) -> Vec<Setting> {
    let cauchy = |step: i32| (1.0 + (f64::from(step) / 3.0).powi(2)).recip();
    let total = LEVELS.map(cauchy).sum::<f64>() * FREEDOMS.len() as f64;
    let mut all = Vec::new();
    for (index, ridge) in ridges.iter().enumerate() {
        let others = if index == 0 { 1 } else { ridges.len() - 1 };
        let volume: f64 = ridge.volumes[octave.clone()].iter().sum();
        for (freedom, step) in FREEDOMS
            .iter()
            .flat_map(|&own| LEVELS.map(move |at| (own, at)))
        {
            let level = (f64::from(step) * LEVEL_WIDTH / 3.0).exp();
            let half = 0.5 * (freedom + count);
            let each = libm::lgamma(half)
                - libm::lgamma(0.5 * freedom)
                - 0.5 * count * (0.5 * freedom * level).ln();
            let misfits = ridge.squares[octave.clone()].iter();
            let misfit: f64 = misfits.map(|own| (own / (freedom * level)).ln_1p()).sum();
            let prior = (0.5 * cauchy(step) / total / others as f64).ln();
            all.push(Setting {
                ridge: index,
                freedom,
                level,
                log_weight: prior + volume + octave.len() as f64 * each - half * misfit,
            });
        }
    }
    all
}

/// The posterior of a covariance.
pub(crate) struct Shrunk {
    /// For the leading features, and for the rest.
    ridges: [Vec<Ridge>; 2],
    leading: usize,
    /// The share of each ridge in each feature's regression.
    shares: Mat<f64>,
    /// Each column has 1 on the diagonal, and minus its slopes above.
    slopes: Mat<f64>,
    /// What each regression leaves: its likeliest variance, and the mean of that.
    variances: Vec<f64>,
    mean_variances: Vec<f64>,
    /// The scatter's log evidence, less its log likelihood at the likeliest covariance.
    pub penalty: f64,
}

impl Shrunk {
    /// From the sums of so many records' outer products: as the leading features weigh them, and as the rest do.
    pub fn new(scatters: &[Mat<f64>; 2], count: f64) -> Result<Self> {
        let [leading, size] = scatters.each_ref().map(Mat::nrows);
        let weaker = std::iter::successors(Some(LEAST_STRENGTH), |own| Some(own * STRENGTH_RATIO));
        let weaker = weaker.take_while(|&own| own < MOST_STRENGTH * count);
        let strengths: Vec<f64> = std::iter::once(RIGID).chain(weaker).collect();
        let ridges = |scatter| {
            let each = strengths.par_iter();
            each.map(|&own| Ridge::new(scatter, count, own))
                .collect::<Result<_>>()
        };
        let mut own = Self {
            ridges: [ridges(&scatters[0])?, ridges(&scatters[1])?],
            leading,
            shares: Mat::zeros(strengths.len(), size),
            slopes: Mat::zeros(size, size),
            variances: vec![0.0; size],
            mean_variances: vec![0.0; size],
            penalty: 0.0,
        };
        let mut start = 0;
        while start < size {
            let octave =
                start..(2 * start).clamp(start + 1, if start < leading { leading } else { size });
            start = octave.end;
            own.average(&octave, count);
        }
        for j in 0..size {
            for (index, ridge) in own.ridges[usize::from(j >= leading)].iter().enumerate() {
                let factor = own.shares[(index, j)] / ridge.inverse[(j, j)];
                let source = ridge.inverse.col_as_slice(j);
                add_scaled(own.slopes.col_as_slice_mut(j), factor, source);
            }
        }
        let slopes = |size: usize| own.slopes.get(..size, ..size);
        let left = scatters
            .each_ref()
            .map(|own| product(own.as_ref(), slopes(own.nrows())));
        for (j, variance) in own.variances.iter().enumerate() {
            let squares = dot(
                left[usize::from(j >= leading)].col_as_slice(j),
                own.slopes.col_as_slice(j),
            );
            own.penalty += 0.5 * (count * variance.ln() + squares / variance);
        }
        Ok(own)
    }

    fn average(&mut self, octave: &Range<usize>, count: f64) {
        let ridges = &self.ridges[usize::from(octave.start >= self.leading)];
        let mut all = settings(ridges, octave, count);
        let evidence = log_sum_exp(&all.iter().map(|own| own.log_weight).collect::<Vec<_>>());
        self.penalty += evidence;
        all.retain(|own| own.log_weight - evidence > LEAST_LOG_WEIGHT);
        let weight = |own: &Setting| (own.log_weight - evidence).exp();
        let total: f64 = all.iter().map(weight).sum();
        for own in &all {
            let (share, freedom) = (weight(own) / total, own.freedom + count);
            for j in octave.clone() {
                let squares = own.freedom * own.level + ridges[own.ridge].squares[j];
                self.shares[(own.ridge, j)] += share;
                self.variances[j] += share * freedom / squares;
                self.mean_variances[j] += share * squares / (freedom - 2.0).max(0.5 * freedom);
            }
        }
        for precision in &mut self.variances[octave.clone()] {
            *precision = precision.recip();
        }
    }

    /// The covariance, given what each regression leaves.
    fn with(&self, variances: &[f64]) -> Mat<f64> {
        let size = variances.len();
        let mut root = Mat::zeros(size, size);
        for j in 0..size {
            let mut own = vec![0.0; size];
            own[j] = variances[j].sqrt();
            (0..j).for_each(|k| add_scaled(&mut own, -self.slopes[(k, j)], root.col_as_slice(k)));
            root.col_as_slice_mut(j).copy_from_slice(&own);
        }
        product(root.transpose(), root.as_ref())
    }

    pub fn likeliest(&self) -> Mat<f64> {
        self.with(&self.variances)
    }

    /// The covariance of a new record, which allows for not knowing the slopes and the variances.
    pub fn expected(&self) -> Mat<f64> {
        let (likeliest, mut variances) = (self.likeliest(), self.mean_variances.clone());
        for (ridges, first) in self.ridges.iter().zip([0, self.leading]) {
            for (index, Ridge { inverse, .. }) in ridges.iter().enumerate() {
                let size = inverse.nrows();
                let spread = product(likeliest.get(..size, ..size), inverse.as_ref());
                let mut leverage = 0.0;
                for j in 0..size {
                    let share = f64::from(j >= first) * self.shares[(index, j)];
                    variances[j] += share * leverage * self.mean_variances[j];
                    leverage += dot(spread.col_as_slice(j), inverse.col_as_slice(j));
                }
            }
        }
        self.with(&variances)
    }
}

#[cfg(test)]
mod tests {
    use spectral_core::Generator;
    use spectral_core::linalg::max_difference;

    use super::*;

    fn scatter(root: &Mat<f64>, count: usize) -> Mat<f64> {
        let normals = Generator::new(1).normal_matrix(root.ncols(), count);
        let draws = product(root.as_ref(), normals.as_ref());
        product(draws.as_ref(), draws.transpose())
    }

    fn learned(scatter: &Mat<f64>, count: f64) -> Mat<f64> {
        let both = [scatter.get(..4, ..4).to_owned(), scatter.clone()];
        Shrunk::new(&both, count).unwrap().likeliest()
    }

    #[test]
    fn few_draws_of_the_base_leave_it_and_many_of_another_replace_it() {
        let base = Mat::<f64>::identity(16, 16);
        let few = scatter(&base, 10);
        let error = (learned(&few, 10.0) - &base).norm_l2();
        assert!(error < 0.3 * (few / 10.0 - &base).norm_l2(), "{error}");

        let root = Mat::from_fn(16, 16, |i, j| f64::from(j <= i) / (1 + i + j) as f64);
        let many = scatter(&root, 5000);
        let learned = learned(&many, 5000.0);
        assert!(max_difference(learned.as_ref(), (many / 5000.0).as_ref()) < 0.01);
    }
}
