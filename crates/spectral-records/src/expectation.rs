//! What the records say of their features' weights and their scales, under a population as it stands: the E step.
//!
//! A pattern is solved once, at scales of 1. The ratio of a record's two scales then changes that only along the leading
//! features, by Woodbury's identity, and in the right directions among those it acts on each alone.

use rayon::prelude::*;
use spectral_core::linalg::{Cholesky, add_product, add_scaled, column, dot, eigen, product};
use spectral_core::{Mat, MatRef, Result};

use crate::population::Population;
use crate::scales::{Fitted, Misfit, Scales};
use crate::summary::{Summaries, Summary};

/// Patterns are summed in runs of so many, so that the threads cannot change the rounding.
const RUN: usize = 16;
/// The rows say nothing of a direction if they explain less than this share of its variance.
const UNSEEN: f64 = 1e-6;

/// Sums over some records.
pub(crate) struct Expectation {
    /// Of the features' weights about their mean: over each record's leading variance, and over that of its rest.
    pub scatters: [Mat<f64>; 2],
    /// The same as they are, over the mean variance of the rest.
    pub plain_scatter: Mat<f64>,
    pub misfits: Vec<Misfit>,
    /// Each record's own.
    pub scales: Vec<Scales>,
    pub log_likelihood: f64,
    /// With Σ for a record's covariance and Y for its residuals and then its covariates X: the sums of QΦᵀΣ⁻¹ΦQ, of
    /// QΦᵀΣ⁻¹Y and of XᵀΣ⁻¹Y.
    information: Mat<f64>,
    weights: Mat<f64>,
    effects: Mat<f64>,
}

/// What the records of a pattern share, at scales of 1.
pub(crate) struct Shared<'a> {
    population: &'a Population,
    /// The share of their variance that the records keep about the mean. It is below 1 if that was fitted to them.
    kept: f64,
    /// The posterior covariance of the weights.
    covariance: Mat<f64>,
    log_det: f64,
    rows: usize,
    /// ΦᵀR⁻¹ times the mean.
    of_mean: Mat<f64>,
    /// For each direction among the leading features: the share of its variance that the rows explain, and how it is read
    /// from the weights.
    shares: Vec<f64>,
    directions: Mat<f64>,
    /// The covariance of the weights with each that is left after the rows, and that which they explain.
    left: Mat<f64>,
    explained: Mat<f64>,
}

/// One record's posterior.
pub(crate) struct Own {
    /// The mean of its features' weights.
    pub weights: Vec<f64>,
    pub misfit: Misfit,
    pub fitted: Fitted,
    /// Woodbury's factor for each direction.
    factors: Vec<f64>,
    /// QΦᵀΣ⁻¹Y and YᵀΣ⁻¹Y, times the variance of its rest.
    projections: Mat<f64>,
    products: Mat<f64>,
}

/// Adds U diag(factors) Uᵀ.
fn add_outer(sum: &mut Mat<f64>, u: MatRef<f64>, factors: &[f64]) {
    let scaled = Mat::from_fn(u.nrows(), u.ncols(), |i, j| u[(i, j)] * factors[j]);
    add_product(sum.as_mut(), 1.0, scaled.as_ref(), u.transpose());
}

impl<'a> Shared<'a> {
    pub fn new(population: &'a Population, pattern: &Summaries) -> Result<Self> {
        let factor = Cholesky::new(&population.precision + &pattern.gram)?;
        let (covariance, leading) = (factor.inverse(), population.leading);
        let reading = population.inverse_root.get(.., ..leading);
        let left = product(covariance.as_ref(), reading);
        let own = eigen(product(reading.transpose(), left.as_ref()).as_ref())?;
        let left = product(left.as_ref(), own.vectors.as_ref());
        let mean = &population.coefficients[population.covariates()..];
        Ok(Self {
            population,
            kept: 1.0,
            covariance,
            log_det: pattern.log_det + population.log_det + factor.log_det(),
            rows: pattern.rows,
            of_mean: product(pattern.gram.as_ref(), column(mean)),
            shares: own
                .values
                .iter()
                .map(|own| (1.0 - own).clamp(0.0, 1.0))
                .collect(),
            directions: product(reading, own.vectors.as_ref()),
            explained: product(population.root.get(.., ..leading), own.vectors.as_ref()) - &left,
            left,
        })
    }

    /// ΦᵀR⁻¹Y and YᵀR⁻¹Y, with the residuals in place of the values.
    fn about_mean(&self, summary: &Summary) -> (Mat<f64>, Mat<f64>) {
        let population = self.population;
        let (effects, mean) = population.coefficients.split_at(population.covariates());
        let mut mix = Mat::identity(1 + effects.len(), 1 + effects.len());
        (0..effects.len()).for_each(|j| mix[(1 + j, 0)] = -effects[j]);
        let mut projections = product(summary.projections.as_ref(), mix.as_ref());
        let mixed = product(summary.squares.as_ref(), mix.as_ref());
        let mut products = product(mix.transpose(), mixed.as_ref());
        // Only the first column and the rows after the first are kept up.
        let with_mean = product(projections.transpose(), column(mean));
        add_scaled(
            projections.col_as_slice_mut(0),
            -1.0,
            self.of_mean.col_as_slice(0),
        );
        add_scaled(
            products.col_as_slice_mut(0),
            -1.0,
            with_mean.col_as_slice(0),
        );
        products[(0, 0)] -= dot(projections.col_as_slice(0), mean);
        (projections, products)
    }

    pub fn own(&self, summary: &Summary) -> Own {
        let (plain, products) = self.about_mean(summary);
        self.solved(&plain, products)
    }

    /// The same for a summary whose values are the residuals already.
    pub fn of_residuals(&self, summary: &Summary) -> Own {
        self.solved(&summary.projections, summary.squares.clone())
    }

    fn solved(&self, plain: &Mat<f64>, mut products: Mat<f64>) -> Own {
        let mut projections = product(self.covariance.as_ref(), plain.as_ref());
        add_product(
            products.as_mut(),
            -1.0,
            plain.transpose(),
            projections.as_ref(),
        );
        let scores = product(self.directions.transpose(), projections.as_ref());
        let seen = self
            .shares
            .iter()
            .zip(scores.col_as_slice(0))
            .filter(|own| *own.0 > UNSEEN);
        let leading = seen.map(|(&share, score)| (share, score * score / share / self.kept));
        let leading: Vec<(f64, f64)> = leading.take(self.rows).collect();
        let misfit = Misfit {
            rows: (self.rows - leading.len()) as f64,
            squares: (products[(0, 0)] / self.kept - leading.iter().map(|own| own.1).sum::<f64>())
                .max(0.0),
            leading,
        };
        let fitted = self.population.scales.given(&misfit);
        let excess = fitted.variances[0] / fitted.variances[1] - 1.0;
        let factors: Vec<f64> = self
            .shares
            .iter()
            .map(|own| excess / (1.0 + excess * own))
            .collect();
        let changes = Mat::from_fn(scores.nrows(), scores.ncols(), |i, j| {
            factors[i] * scores[(i, j)]
        });
        let weights = product(self.left.as_ref(), changes.get(.., ..1)) + projections.get(.., ..1);
        add_product(
            projections.as_mut(),
            -1.0,
            self.explained.as_ref(),
            changes.as_ref(),
        );
        add_product(
            products.as_mut(),
            -1.0,
            scores.transpose(),
            changes.as_ref(),
        );
        Own {
            weights: weights.col_as_slice(0).to_vec(),
            misfit,
            fitted,
            factors,
            projections,
            products,
        }
    }
}

impl Expectation {
    fn zero(population: &Population) -> Self {
        let (size, covariates) = (population.basis.size(), population.covariates());
        Self {
            scatters: [population.leading, size].map(|own| Mat::zeros(own, own)),
            plain_scatter: Mat::zeros(size, size),
            misfits: Vec::new(),
            scales: Vec::new(),
            log_likelihood: 0.0,
            information: Mat::zeros(size, size),
            weights: Mat::zeros(size, 1 + covariates),
            effects: Mat::zeros(covariates, 1 + covariates),
        }
    }

    fn add_pattern(&mut self, shared: &Shared, records: Vec<Own>) {
        // The sum of some weight for each record, and that of the weight times each of its factors.
        let sums = |weight: &dyn Fn(&Own) -> f64| {
            let mut factors = vec![0.0; shared.shares.len()];
            records
                .iter()
                .for_each(|own| add_scaled(&mut factors, weight(own), &own.factors));
            (records.iter().map(weight).sum::<f64>(), factors)
        };
        let add = |scatter: &mut Mat<f64>, variance: &dyn Fn(&Own) -> f64| {
            let size = scatter.nrows();
            let weights = Mat::from_fn(size, records.len(), |i, j| records[j].weights[i]);
            let precisions: Vec<f64> = records.iter().map(|own| variance(own).recip()).collect();
            add_outer(scatter, weights.as_ref(), &precisions);
            let (total, factors) =
                sums(&|own| shared.kept * own.fitted.variances[1] / variance(own));
            *scatter += shared.covariance.get(..size, ..size) * total;
            add_outer(scatter, shared.left.get(..size, ..), &factors);
        };
        for (index, scatter) in self.scatters.iter_mut().enumerate() {
            add(scatter, &|own| own.fitted.variances[index]);
        }
        add(&mut self.plain_scatter, &|_| {
            shared.population.scales.variances()[1]
        });
        let (total, factors) = sums(&|own| -own.fitted.variances[1].recip());
        self.information += (&shared.covariance - &shared.population.covariance) * total;
        add_outer(&mut self.information, shared.explained.as_ref(), &factors);
        for own in records {
            self.weights += own.projections / own.fitted.variances[1];
            self.effects += own.products.get(1.., ..) / own.fitted.variances[1];
            self.log_likelihood += own.fitted.log_density - 0.5 * shared.log_det;
            self.misfits.push(own.misfit);
            self.scales.push(own.fitted.scales);
        }
    }

    /// Over the records whose number `counts`. The mean has used up one of them.
    pub fn new(
        population: &Population,
        patterns: &[Summaries],
        counts: impl Fn(usize) -> bool + Sync,
    ) -> Result<Self> {
        let records: usize = patterns.iter().map(|own| own.records.len()).sum();
        let kept = 1.0 - 1.0 / records.max(2) as f64;
        let of_run = |patterns: &[Summaries]| {
            let mut sums = Self::zero(population);
            for pattern in patterns {
                let records = || pattern.records.iter().filter(|own| counts(own.record));
                if records().next().is_some() {
                    let shared = Shared {
                        kept,
                        ..Shared::new(population, pattern)?
                    };
                    sums.add_pattern(&shared, records().map(|own| shared.own(own)).collect());
                }
            }
            Ok(sums)
        };
        let runs: Vec<Self> = patterns
            .par_chunks(RUN)
            .map(of_run)
            .collect::<Result<_>>()?;
        let mut all = Self::zero(population);
        for own in runs {
            let pairs = all.scatters.iter_mut().zip(own.scatters);
            pairs.for_each(|(all, own)| *all += own);
            all.plain_scatter += own.plain_scatter;
            all.misfits.extend(own.misfits);
            all.scales.extend(own.scales);
            all.log_likelihood += own.log_likelihood;
            all.information += own.information;
            all.weights += own.weights;
            all.effects += own.effects;
        }
        Ok(all)
    }

    /// The log likelihood's gradient for the population's coefficients as a first column, and then minus its Hessian.
    pub fn normal_equations(&self, population: &Population) -> Mat<f64> {
        let (covariates, precision) = (population.covariates(), population.precision.as_ref());
        let width = population.coefficients.len();
        let mut all = Mat::zeros(width, 1 + width);
        let cross = product(precision, self.weights.as_ref());
        all.get_mut(..covariates, ..1 + covariates)
            .copy_from(&self.effects);
        all.get_mut(covariates.., ..1 + covariates)
            .copy_from(&cross);
        all.get_mut(..covariates, 1 + covariates..)
            .copy_from(cross.get(.., 1..).transpose());
        let own = product(
            precision,
            product(self.information.as_ref(), precision).as_ref(),
        );
        all.get_mut(covariates.., 1 + covariates..).copy_from(own);
        all
    }

    /// The distribution of scales that suits its records after some more steps, and what they gain by it.
    pub fn refitted_scales(&self, present: Scales, steps: usize) -> (Scales, f64) {
        let under = |scales: Scales| -> (Vec<Scales>, Vec<f64>) {
            let each = self
                .misfits
                .par_iter()
                .with_min_len(RUN * RUN)
                .map(|own| scales.given(own));
            each.map(|own| (own.scales, own.log_density)).unzip()
        };
        let (mut scales, mut last) = (Scales::of(&self.scales), Vec::new());
        for _ in 0..steps {
            let each;
            (each, last) = under(scales);
            scales = Scales::of(&each);
        }
        let first = under(present).1.into_iter();
        (scales, last.iter().zip(first).map(|(a, b)| a - b).sum())
    }
}
