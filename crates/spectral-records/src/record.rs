//! One record, given its own rows and the population.
//!
//! The base is solved on the rows by whichever solver is cheapest. The free covariance is then a correction of low rank.

use spectral_core::checks::{check_equal, check_matrix_size};
use spectral_core::internal::ranges;
use spectral_core::linalg::{Cholesky, add_product, add_scaled, column, product};
use spectral_core::{Error, Mat, Result};
use spectral_gp::{Data, Prediction, Queries, Solver};
use spectral_solvers::{Query, Solution};

use crate::expectation::Shared;
use crate::population::Population;
use crate::scales::{Misfit, Scales};
use crate::summary::{Setting, Summaries, remainder};

/// Queries are answered so many at a time, or fewer if the solver likes.
const BATCH: usize = 2048;
/// No one row is taken to have set more than this share of its record's variance.
const MOST_OWN_WEIGHT: f64 = 0.3;

/// Some columns under the base on a record's rows, with the features after them.
pub(crate) struct Solved {
    solution: Box<dyn Solution>,
    /// W, with which the population's inverse covariance is Σ⁻¹ − Σ⁻¹ΦWΦᵀΣ⁻¹.
    correction: Mat<f64>,
    /// WΦᵀΣ⁻¹Y.
    corrected: Mat<f64>,
}

impl Solved {
    /// From the base's solution, and the covariance Q of the features' weights.
    pub fn new(solution: Box<dyn Solution>, covariance: &Mat<f64>) -> Result<Self> {
        let products = &solution.moments().quadratic;
        let first = products.ncols() - covariance.ncols();
        let precision = Cholesky::new(covariance.clone())?.inverse();
        let rest = remainder(products.get(first.., first..))?.inverse();
        let identity = Mat::<f64>::identity(rest.nrows(), rest.nrows());
        let whitened = Cholesky::new(precision + &rest - identity)?.forward(rest.clone());
        let correction = product(whitened.transpose(), whitened.as_ref()) - rest;
        Ok(Self {
            corrected: product(correction.as_ref(), products.get(first.., ..)),
            correction,
            solution,
        })
    }

    /// The posterior mean for each column, and the covariance in the query's shape. `features` are those at its points.
    pub fn answer(&self, query: &Query, features: &Mat<f64>) -> Result<(Mat<f64>, Mat<f64>)> {
        let mut own = self.solution.answer(query)?;
        let left = features - own.means.get(.., own.means.ncols() - features.ncols()..);
        add_product(
            own.means.as_mut(),
            1.0,
            left.as_ref(),
            self.corrected.as_ref(),
        );
        add_form(&mut own.covariance, query, &left, &self.correction);
        Ok((own.means, own.covariance))
    }

    pub fn batch_size(&self) -> usize {
        self.solution.batch_size().min(BATCH)
    }
}

/// Adds UWUᵀ, or its diagonal, to a covariance in a query's shape.
fn add_form(covariance: &mut Mat<f64>, query: &Query, u: &Mat<f64>, w: &Mat<f64>) {
    let left = product(u.as_ref(), w.as_ref());
    if query.joint {
        return add_product(covariance.as_mut(), 1.0, left.as_ref(), u.transpose());
    }
    for j in 0..u.ncols() {
        (0..u.nrows()).for_each(|i| covariance[(i, 0)] += left[(i, j)] * u[(i, j)]);
    }
}

/// A record's rows, by rising x.
pub(crate) struct Rows {
    pub data: Data,
    /// The place that each was given in.
    order: Vec<usize>,
    pub features: Mat<f64>,
    solver: Solver,
}

impl Rows {
    pub fn setting<'a>(&'a self, population: &'a Population) -> Setting<'a> {
        Setting {
            base: &population.base,
            x: self.data.x().as_slice(),
            errors: self.data.sigma().map(<[f64]>::to_vec),
            solver: self.solver,
        }
    }
}

/// A record's distribution, given any rows of its own. Its scales follow those rows.
pub struct Record<'a> {
    pub(crate) population: &'a Population,
    /// Solved for their residuals, and then for their covariates.
    pub(crate) given: Option<(Rows, Solved)>,
    pub(crate) misfit: Misfit,
    scales: Scales,
    /// The covariance of its features' weights over the variance of its rest, and their posterior mean.
    pub(crate) covariance: Mat<f64>,
    pub(crate) weights: Vec<f64>,
}

/// What a record's rows say of some points.
pub(crate) struct Answer {
    /// The population's mean, and what the record adds to it.
    pub shared: Vec<f64>,
    pub own: Vec<f64>,
    /// At a scale of 1.
    pub covariance: Mat<f64>,
    /// The derivative of the mean with respect to the population's coefficients.
    pub loadings: Mat<f64>,
}

/// Covariates and features side by side.
fn design(covariates: &[&[f64]], features: &Mat<f64>) -> Mat<f64> {
    let entry = |i: usize, j: usize| match covariates.get(j) {
        Some(values) => values[i],
        None => features[(i, j - covariates.len())],
    };
    Mat::from_fn(features.nrows(), covariates.len() + features.ncols(), entry)
}

impl Population {
    /// The record that has these rows, or with none, a new one.
    ///
    /// # Errors
    /// If the rows have another dimension or other covariates, or the base cannot be solved on them.
    pub fn given(&self, rows: Option<&Data>) -> Result<Record<'_>> {
        let mut record = Record {
            population: self,
            given: None,
            misfit: Misfit::default(),
            scales: self.scales,
            covariance: self.covariance_at(self.scales),
            weights: vec![0.0; self.basis.size()],
        };
        let Some(rows) = rows else { return Ok(record) };
        self.check(rows)?;
        let patterns = rows.clone().without_records().patterns()?;
        let pattern = &patterns.all()[0];
        let data = rows.select(&pattern.records[0])?;
        let features = self.basis.at(self.base.kernel(), data.x().as_slice());
        let covariates = data.covariates();
        let mean = design(&covariates, &features);
        let mean = product(mean.as_ref(), column(&self.coefficients));
        let entry = |i: usize, j: usize| match j {
            0 => data.y()[i] - mean[(i, 0)],
            _ => covariates[j - 1][i],
        };
        let columns = Mat::from_fn(data.rows(), 1 + covariates.len(), entry);
        let rows = Rows {
            order: pattern.records[0].clone(),
            solver: pattern.solver(self.base.kernel()),
            data,
            features,
        };
        let solution = rows.setting(self).solve(&[&columns, &rows.features])?;
        let mut summaries = Summaries::default();
        summaries.add(solution.moments(), columns.ncols(), 0..1)?;
        let own = Shared::new(self, &summaries)?.of_residuals(&summaries.records[0]);
        (record.scales, record.misfit, record.weights) =
            (own.fitted.scales, own.misfit, own.weights);
        record.covariance = self.covariance_at(record.scales);
        let solved = Solved::new(solution, &record.covariance)?;
        record.given = Some((rows, solved));
        Ok(record)
    }
}

impl Record<'_> {
    /// What is known of its scales. Their [doubt](Scales::leading) turns a prediction's variances into its whole distribution.
    pub fn scales(&self) -> Scales {
        self.scales
    }

    /// What all its variances are multiplied by.
    pub(crate) fn variance(&self) -> f64 {
        self.scales.variances()[1]
    }

    pub(crate) fn check(&self, queries: &Queries) -> Result<()> {
        queries.x().check(1)?;
        let given = queries.covariates().len();
        check_equal(
            "covariates of the queries",
            self.population.covariates(),
            given,
        )
    }

    pub(crate) fn batches(&self, points: usize) -> Vec<std::ops::Range<usize>> {
        ranges(
            points,
            self.given.as_ref().map_or(BATCH, |own| own.1.batch_size()),
        )
    }

    pub(crate) fn answer(
        &self,
        queries: &Queries,
        points: std::ops::Range<usize>,
        joint: bool,
    ) -> Result<Answer> {
        let (population, x) = (self.population, queries.x().slice(points.clone()));
        let mut query = Query::values(population.base.kernel(), x);
        query.joint = joint;
        let features = population.basis.at(query.kernel, x.as_slice());
        let covariates = queries.covariates().iter().map(|own| &own[points.clone()]);
        let mut loadings = design(&covariates.collect::<Vec<_>>(), &features);
        let shared = product(loadings.as_ref(), column(&population.coefficients));
        let (own, covariance) = match &self.given {
            Some((_, solved)) => {
                let (means, covariance) = solved.answer(&query, &features)?;
                loadings -= means.get(.., 1..);
                (means.col_as_slice(0).to_vec(), covariance)
            }
            None => {
                let (mut covariance, size) = (query.prior()?, features.ncols());
                let excess = &self.covariance - Mat::<f64>::identity(size, size);
                add_form(&mut covariance, &query, &features, &excess);
                (vec![0.0; x.len()], covariance)
            }
        };
        Ok(Answer {
            shared: shared.col_as_slice(0).to_vec(),
            own,
            covariance,
            loadings,
        })
    }

    /// The mean, and the covariance at the record's scale with the doubt about the population's mean.
    fn moments(
        &self,
        queries: &Queries,
        points: std::ops::Range<usize>,
        joint: bool,
    ) -> Result<(Vec<f64>, Mat<f64>)> {
        let mut query = Query::values(self.population.base.kernel(), queries.x());
        query.joint = joint;
        let mut own = self.answer(queries, points, joint)?;
        let mut covariance = own.covariance * self.variance();
        add_form(
            &mut covariance,
            &query,
            &own.loadings,
            &self.population.uncertainty,
        );
        add_scaled(&mut own.shared, 1.0, &own.own);
        Ok((own.shared, covariance))
    }

    /// The mean and the variances at each point.
    ///
    /// # Errors
    /// If a query is not finite, has another dimension or lacks a covariate.
    pub fn predict<'a>(&self, x: impl Into<Queries<'a>>) -> Result<Prediction> {
        let queries = x.into();
        self.check(&queries)?;
        let mut all = Prediction::default();
        for points in self.batches(queries.x().len()) {
            let (mean, variance) = self.moments(&queries, points, false)?;
            all.mean.extend(mean);
            all.variance
                .extend(variance.col(0).iter().map(|own| own.max(0.0)));
        }
        let sds = self.population.base.noise_sd_at(queries.x());
        let noise = sds.into_iter().map(|sd| sd * sd * self.variance());
        all.variance_obs = noise.zip(&all.variance).map(|(a, b)| a + b).collect();
        Ok(all)
    }

    /// The function's mean and covariance.
    ///
    /// # Errors
    /// If the matrix would be too large, and as [`predict`](Self::predict).
    pub fn predict_joint<'a>(&self, x: impl Into<Queries<'a>>) -> Result<(Vec<f64>, Mat<f64>)> {
        let queries = x.into();
        let points = queries.x().len();
        self.check(&queries)?;
        check_matrix_size(points, points.max(self.misfit.rows as usize))?;
        self.moments(&queries, 0..points, true)
    }

    /// The part of the mean that is the record's own.
    ///
    /// # Errors
    /// As [`predict`](Self::predict).
    pub fn deviation<'a>(&self, x: impl Into<Queries<'a>>) -> Result<Vec<f64>> {
        let (queries, mut all) = (x.into(), Vec::new());
        self.check(&queries)?;
        for points in self.batches(queries.x().len()) {
            all.extend(self.answer(&queries, points, false)?.own);
        }
        Ok(all)
    }

    /// Each of its rows' prediction from the others, in the order given. Observation variances include the known errors.
    ///
    /// # Errors
    /// If it has no rows, or too many to be solved exactly.
    pub fn leave_one_out(&self) -> Result<Prediction> {
        let lack = Error::Unsupported("only a record that is solved exactly can leave rows out");
        let (rows, solved) = self.given.as_ref().ok_or(lack.clone())?;
        let precision = solved.solution.capabilities().precision.ok_or(lack)?;
        let (solution, diagonal) = precision.solve_with_diagonal()?;
        let features = solution.get(.., solution.ncols() - rows.features.ncols()..);
        let explained = product(features, solved.corrected.get(.., ..1));
        let lost = product(features, solved.correction.as_ref());
        let (noise, count) = (rows.setting(self.population).noise(), diagonal.len());
        let mut all = Prediction::default();
        (all.mean, all.variance) = (vec![0.0; count], vec![0.0; count]);
        all.variance_obs = vec![0.0; count];
        for (i, &place) in rows.order.iter().enumerate() {
            let lost: f64 = (0..lost.ncols())
                .map(|j| lost[(i, j)] * features[(i, j)])
                .sum();
            let variance = (diagonal[i] - lost).recip().max(noise[i]);
            let error = (solution[(i, 0)] - explained[(i, 0)]) * variance;
            // The row's own part is taken out of its record's scale, as from a mean of so many squares.
            let weight = (0.5 * self.scales.covariance[2]).min(MOST_OWN_WEIGHT);
            let others = (self.variance() - weight * error * error / variance) / (1.0 - weight);
            let others = others.max(MOST_OWN_WEIGHT * self.variance());
            all.mean[place] = rows.data.y()[i] - error;
            all.variance[place] = (variance - noise[i]) * others;
            all.variance_obs[place] = variance * others;
        }
        Ok(all)
    }
}

spectral_core::debug_with!(Record<'_>, |own| { scales: own.scales });
