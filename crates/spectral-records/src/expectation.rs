//! What the records say of their features' weights, under a population as it stands: the E step.

use rayon::prelude::*;
use spectral_core::linalg::{Cholesky, add_product, add_scaled, column, dot, product};
use spectral_core::{Mat, MatRef, Result};

use crate::population::Population;
use crate::scales::Misfit;
use crate::summary::{Summaries, Summary};

/// Patterns are summed in runs of so many, so that the threads cannot change the rounding.
const RUN: usize = 16;

/// Sums over some records. Each has the weight w, which is the expected inverse square of its scale.
pub(crate) struct Expectation {
    /// Of the features' weights about their mean, at a scale of 1.
    pub scatter: Mat<f64>,
    pub misfits: Vec<Misfit>,
    /// Σ log|a record's covariance|.
    pub log_det: f64,
    /// Σ w, and Σ w times the posterior covariance of a record's weights.
    weight: f64,
    doubt: Mat<f64>,
    /// Σ w times the posterior mean of the weights: for the residuals, and with each covariate in their place.
    weights: Mat<f64>,
    /// Σ w XᵀΣ⁻¹ times the residuals, and then times X.
    effects: Mat<f64>,
}

/// The posterior covariance of the weights, which the records of a pattern share.
pub(crate) struct Shared<'a> {
    population: &'a Population,
    covariance: Mat<f64>,
    log_det: f64,
    rows: f64,
    /// ΦᵀR⁻¹ times the mean.
    of_mean: Mat<f64>,
}

/// One record's posterior. Its columns are for the residuals, and then for each covariate.
pub(crate) struct Own {
    pub weights: Mat<f64>,
    products: Mat<f64>,
    pub misfit: Misfit,
}

impl<'a> Shared<'a> {
    pub fn new(population: &'a Population, pattern: &Summaries) -> Result<Self> {
        let factor = Cholesky::new(&population.precision + &pattern.gram)?;
        let mean = &population.coefficients[population.covariates()..];
        Ok(Self {
            population,
            covariance: factor.inverse(),
            log_det: pattern.log_det + population.log_det + factor.log_det(),
            rows: pattern.rows as f64,
            of_mean: product(pattern.gram.as_ref(), column(mean)),
        })
    }

    pub fn own(&self, summary: &Summary) -> Own {
        let population = self.population;
        let (effects, mean) = population.coefficients.split_at(population.covariates());
        let mut mix = Mat::identity(1 + effects.len(), 1 + effects.len());
        (0..effects.len()).for_each(|j| mix[(1 + j, 0)] = -effects[j]);
        let mut projections = product(summary.projections.as_ref(), mix.as_ref());
        let mixed = product(summary.squares.as_ref(), mix.as_ref());
        let mut products = product(mix.transpose(), mixed.as_ref());
        // The mean is taken from the first column: once on each side of its own square.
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
        let weights = product(self.covariance.as_ref(), projections.as_ref());
        add_product(
            products.as_mut(),
            -1.0,
            projections.transpose(),
            weights.as_ref(),
        );
        Own {
            misfit: Misfit {
                squares: products[(0, 0)].max(0.0),
                rows: self.rows,
            },
            weights,
            products,
        }
    }
}

impl Expectation {
    fn zero(population: &Population) -> Self {
        let (size, covariates) = (population.basis.size(), population.covariates());
        Self {
            scatter: Mat::zeros(size, size),
            misfits: Vec::new(),
            log_det: 0.0,
            weight: 0.0,
            doubt: Mat::zeros(size, size),
            weights: Mat::zeros(size, 1 + covariates),
            effects: Mat::zeros(covariates, 1 + covariates),
        }
    }

    fn add_pattern<'a>(&mut self, shared: &Shared, records: impl Iterator<Item = &'a Summary>) {
        let (mut scaled, mut count, mut total) = (Vec::new(), 0, 0.0);
        for own in records.map(|own| shared.own(own)) {
            let weight = shared.population.scale.given(own.misfit).square.recip();
            scaled.extend(own.weights.col(0).iter().map(|own| own * weight.sqrt()));
            self.weights += own.weights * weight;
            self.effects += own.products.get(1.., ..) * weight;
            self.misfits.push(own.misfit);
            (count, total) = (count + 1, total + weight);
        }
        let size = self.scatter.nrows();
        let scaled = MatRef::from_column_major_slice(&scaled, size, count);
        add_product(self.scatter.as_mut(), 1.0, scaled, scaled.transpose());
        self.scatter += &shared.covariance * count as f64;
        self.doubt += &shared.covariance * total;
        self.weight += total;
        self.log_det += count as f64 * shared.log_det;
    }

    /// Over the records whose number `counts`.
    pub fn new(
        population: &Population,
        patterns: &[Summaries],
        counts: impl Fn(usize) -> bool + Sync,
    ) -> Result<Self> {
        let of_run = |patterns: &[Summaries]| {
            let mut sums = Self::zero(population);
            for pattern in patterns {
                let records = || pattern.records.iter().filter(|own| counts(own.record));
                if records().next().is_some() {
                    sums.add_pattern(&Shared::new(population, pattern)?, records());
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
            all.scatter += own.scatter;
            all.misfits.extend(own.misfits);
            all.log_det += own.log_det;
            all.weight += own.weight;
            all.doubt += own.doubt;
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
        let lost = product(precision, product(self.doubt.as_ref(), precision).as_ref());
        all.get_mut(covariates.., 1 + covariates..)
            .copy_from(precision * self.weight - lost);
        all
    }
}
