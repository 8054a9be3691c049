use std::sync::Arc;

use faer::Mat;
use spectral_core::checks::{check_equal, check_matrix_size, positive, require};
use spectral_core::internal::ranges;
use spectral_core::linalg::add_scaled;
use spectral_core::{Error, Points, Result};
use spectral_features::Instructions;
use spectral_solvers::{Answer, Purpose, Query, Slope, largest_variance};

use crate::assemble::{Assembly, accuracy, check_points};
use crate::gp::Gp;
use crate::observations::{Data, Fit, Matcher, Observations, Queries};
use crate::report::{Report, Warning};

/// Rows in one piece of a job whose working arrays would otherwise be as long as the data.
pub(super) const CHUNK: usize = 1 << 21;
/// The shares of the prior variance that are tried in turn as jitter, where the covariance cannot be factored.
const JITTERS: [f64; 4] = [1e-12, 1e-10, 1e-8, 1e-6];
/// With no tolerance given, an error draws a warning at this many times the default one, or at the second number.
const WARNING_FACTOR: f64 = 100.0;
const WARNING_ERROR: f64 = 1e-3;
/// No solver holds the covariance of a query with more rows, or waves, than this.
const MAX_CROSS_ROWS: usize = 16_384;
/// A family's sites are matched to this for each row. If they stop above the second number in all, that draws a warning.
const MISMATCH_PER_ROW: f64 = 1e-9;
const NOTABLE_MISMATCH: f64 = 0.5;

/// Means and variances, one for each query.
///
/// Under a family these are of the function, such as a log rate. [`Posterior::predictive`] describes the observations.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Prediction {
    /// The mean.
    pub mean: Vec<f64>,
    /// The variance of the function.
    pub variance: Vec<f64>,
    /// The variance of a new observation: the function's, plus the noise. For a part or a slope it is the function's.
    pub variance_obs: Vec<f64>,
}

impl Prediction {
    /// The moments of an average of predictions for the same points, with weights in proportion to those given.
    pub fn mixture(parts: impl IntoIterator<Item = (f64, Self)>) -> Self {
        let mut parts = parts.into_iter();
        let (mut total, mut all) = parts.next().unwrap_or_default();
        for (weight, next) in parts {
            total += weight;
            let share = weight / total;
            for (i, mean) in all.mean.iter_mut().enumerate().take(next.mean.len()) {
                let change = next.mean[i] - *mean;
                *mean += share * change;
                let between = share * (1.0 - share) * change * change;
                all.variance[i] += share * (next.variance[i] - all.variance[i]) + between;
                all.variance_obs[i] +=
                    share * (next.variance_obs[i] - all.variance_obs[i]) + between;
            }
        }
        all
    }
}

/// A piece of the function. The pieces' means and any covariates' [effects](Posterior::effects) sum to the whole mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Component {
    /// The trend.
    Trend,
    /// One of the kernel's [`parts`](spectral_core::Kernel::parts). A kernel that is no sum is its own part 0.
    Part(usize),
    /// The trend and one part together. A part with a long memory can hardly be told from the trend, but their sum can.
    TrendAndPart(usize),
}

/// A Gaussian process conditioned on data. Clones share their memory.
#[derive(Clone)]
pub struct Posterior {
    pub(super) gp: Gp,
    pub(super) observations: Observations,
    pub(super) assembly: Assembly,
    pub(super) fit: Arc<Fit>,
    pub(crate) report: Report,
    pub(super) instructions: Instructions,
}

/// Which terms of f = trend + process a query is about.
#[derive(Clone, Copy, PartialEq)]
enum Terms {
    Trend,
    Process,
    Both,
}

/// Takes each covariate's own values from the means for its column. Those columns come last.
pub(super) fn subtract_covariates(means: &mut Mat<f64>, covariates: &[&[f64]]) {
    for (j, values) in (means.ncols() - covariates.len()..).zip(covariates) {
        add_scaled(means.col_as_slice_mut(j), -1.0, values);
    }
}

impl Posterior {
    pub(crate) fn new(gp: &Gp, mut observations: Observations) -> Result<Self> {
        if gp.noise.is_absent() {
            observations.data().map(Data::check_noiseless).transpose()?;
        }
        let assembly = Assembly::new(gp, &observations, Purpose::Prediction)?;
        let variance = largest_variance(assembly.prior.kernel(), &observations.domain);
        let tolerance = accuracy(gp, &observations).tolerance(variance);
        let error = assembly.planned_error();
        let mut warnings = Vec::new();
        match gp.tolerance {
            Some(requested) if error > requested => {
                return Err(Error::ToleranceNotMet {
                    requested,
                    reached: error,
                });
            }
            None if error > (WARNING_FACTOR * tolerance).min(WARNING_ERROR) => {
                warnings.push(Warning::Unresolved(error))
            }
            _ => {}
        }
        let mut gp = gp.clone();
        let regression = &assembly.regression;
        let mut fit = match Matcher::new(regression, &assembly.prior, &gp.noise)
            .zip(observations.sites.as_mut())
        {
            Some((matcher, sites)) => {
                let matched = matcher.run(
                    regression.in_plan_order(sites),
                    MISMATCH_PER_ROW * observations.rows as f64,
                )?;
                *sites = regression.merged(sites, &matched.sites);
                if matched.mismatch > NOTABLE_MISMATCH {
                    warnings.push(Warning::Unmatched(0.5 * matched.mismatch));
                }
                Ok(matched.fit)
            }
            None => regression.solve(assembly.prior.clone(), &gp.noise),
        };
        for share in JITTERS {
            if matches!(fit, Err(Error::NotPositiveDefinite)) {
                gp.noise.jitter = share * variance;
                fit = regression.solve(assembly.prior.clone(), &gp.noise);
            }
        }
        let fit = Arc::new(fit?);
        if gp.noise.jitter > 0.0 {
            warnings.push(Warning::Jitter(gp.noise.jitter));
        }
        let solver = assembly.regression.plan.solver();
        let report = Report {
            solver,
            kernel_error: error,
            convergence: fit.solution.convergence(),
            stop: None,
            warnings,
        };
        Ok(Self {
            gp,
            observations,
            assembly,
            fit,
            report,
            instructions: Instructions::Best,
        })
    }

    /// The model, with the parameters that this posterior uses.
    pub fn gp(&self) -> &Gp {
        &self.gp
    }

    /// How it was computed.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// log p(y).
    ///
    /// The coefficients of a trend and of covariates have a flat prior, as high as the peak of a Gaussian as wide as y's
    /// own spread. Under a family this is a lower bound.
    pub fn log_marginal_likelihood(&self) -> f64 {
        self.fit.log_likelihood
    }

    /// The posterior of the same rows under a model with the same trend and family, such as one with other parameters.
    ///
    /// # Errors
    /// If the trend or the kind of family differs, and as [`Gp::condition`].
    pub fn under(&self, gp: &Gp) -> Result<Self> {
        gp.check_options(self.observations.domain.dim())?;
        let kind = |gp: &Gp| (gp.trend, gp.noise.family.is_some(), gp.noise.support());
        if kind(gp) != kind(&self.gp) {
            return Err(Error::Unsupported(
                "the model must have the same trend and the same kind of family",
            ));
        }
        if let Some((domain, data)) = gp.prior.domain().zip(self.observations.data()) {
            domain.check(data.x())?;
        }
        Self::new(gp, self.observations.clone())
    }

    /// Limits the vector instructions used in predictions.
    pub fn with_instructions(self, instructions: Instructions) -> Self {
        Self {
            instructions,
            ..self
        }
    }

    pub(super) fn check(&self, x: Points) -> Result<()> {
        x.check(self.observations.domain.dim())?;
        check_points(&*self.assembly.prior, x)
    }

    pub(super) fn check_covariates(&self, queries: &Queries) -> Result<()> {
        check_equal(
            "covariates of the queries",
            self.observations.covariates(),
            queries.covariates.len(),
        )
    }

    pub(super) fn values_at<'a>(&'a self, x: Points<'a>) -> Query<'a> {
        Query::values(self.assembly.prior.kernel(), x)
    }

    /// The mean and covariance of what a query asks for, with the trend's uncertainty folded in.
    fn moments(
        &self,
        query: &Query,
        terms: Terms,
        covariates: &[&[f64]],
    ) -> Result<(Vec<f64>, Mat<f64>)> {
        let combination = &self.fit.combination;
        let columns = combination.mix().ncols();
        let Answer {
            mut means,
            mut covariance,
        } = match terms {
            Terms::Trend => Answer {
                means: Mat::zeros(query.x.len(), columns),
                covariance: query.zeros(),
            },
            _ => self.fit.solution.answer(query)?,
        };
        if means.shape() != (query.x.len(), columns) || covariance.shape() != query.zeros().shape()
        {
            return Err(spectral_core::checks::invalid(
                "solver",
                "its answer has the wrong shape",
            ));
        }
        if terms != Terms::Process {
            means -= query.apply(|x| Ok(combination.functions(x)))?.transpose();
        }
        subtract_covariates(&mut means, covariates);
        let offset = if terms != Terms::Process && query.slope.is_none() {
            combination.offset()
        } else {
            0.0
        };
        let mixed = combination.mixed(means.as_ref());
        query.add_gram(
            &mut covariance,
            1.0,
            &mixed.subcols(1, columns - 1).transpose().to_owned(),
        );
        let mean: Vec<f64> = mixed
            .col_as_slice(0)
            .iter()
            .map(|mean| mean + offset)
            .collect();
        let variance = |i: usize| covariance[(i, if query.joint { i } else { 0 })];
        match (0..mean.len()).find(|&i| !(mean[i].is_finite() && variance(i).is_finite())) {
            Some(index) => Err(Error::NonFinite {
                what: "the prediction for a query this far out",
                index,
            }),
            None => Ok((mean, covariance)),
        }
    }

    /// The mean and variances at each point.
    ///
    /// # Errors
    /// If a query is not finite, has another dimension, lacks a covariate, or lies where the model does not hold.
    pub fn predict<'a>(&self, x: impl Into<Queries<'a>>) -> Result<Prediction> {
        let queries = x.into();
        let x = queries.x;
        let mut mean = vec![0.0; x.len()];
        let mut variance = vec![0.0; x.len()];
        self.predict_into(queries, &mut mean, &mut variance)?;
        let variance_obs = x
            .iter()
            .zip(&variance)
            .map(|(x, variance)| variance + self.gp.noise.at(x))
            .collect();
        Ok(Prediction {
            mean,
            variance,
            variance_obs,
        })
    }

    /// Writes the mean and the function's variance into buffers of your own. After an error they hold nothing of use.
    ///
    /// # Errors
    /// If a buffer has another length, and as [`predict`](Self::predict).
    pub fn predict_into<'a>(
        &self,
        x: impl Into<Queries<'a>>,
        mean: &mut [f64],
        variance: &mut [f64],
    ) -> Result<()> {
        let queries = x.into();
        let x = queries.x;
        self.check_covariates(&queries)?;
        check_equal(
            "coordinates in a point",
            self.observations.domain.dim(),
            x.dim(),
        )?;
        check_equal("places for the mean", x.len(), mean.len())?;
        check_equal("places for the variance", x.len(), variance.len())?;
        if let Some(domain) = self.assembly.prior.domain() {
            domain.check(x)?;
        }
        let solution = &self.fit.solution;
        let undone = match solution
            .capabilities()
            .lookup
            .filter(|_| queries.covariates.is_empty())
        {
            Some(lookup) => {
                Some(lookup.look_up(&self.fit.combination, x, mean, variance, self.instructions)?)
            }
            None => None,
        };
        for places in ranges(
            undone.as_ref().map_or(x.len(), Vec::len),
            solution.batch_size(),
        ) {
            let covariates = queries.slice(places.clone()).covariates;
            let rows: Vec<usize> = places
                .map(|place| undone.as_ref().map_or(place, |undone| undone[place]))
                .collect();
            let at = x.select(&rows);
            if let Some(bad) = at.iter().position(|x| !x.is_finite()) {
                return Err(Error::NonFinite {
                    what: "x",
                    index: rows[bad / x.dim()],
                });
            }
            let (means, variances) = self.moments(
                &self.values_at(Points::whole(&at, x.dim())),
                Terms::Both,
                &covariates,
            )?;
            for (place, &row) in rows.iter().enumerate() {
                mean[row] = means[place];
                variance[row] = variances[(place, 0)].max(0.0);
            }
        }
        Ok(())
    }

    fn marginals(&self, query: Query, terms: Terms) -> Result<Prediction> {
        let mut all = Prediction::default();
        for rows in ranges(query.x.len(), self.fit.solution.batch_size()) {
            let (mean, variance) = self.moments(&query.at(query.x.slice(rows)), terms, &[])?;
            all.mean.extend(mean);
            all.variance.extend(
                variance
                    .col_as_slice(0)
                    .iter()
                    .map(|variance| variance.max(0.0)),
            );
        }
        Ok(Prediction {
            variance_obs: all.variance.clone(),
            ..all
        })
    }

    /// The mean and variance of one piece of the function.
    ///
    /// # Errors
    /// If there is no such part, and as [`predict`](Self::predict).
    pub fn predict_component<'a>(
        &self,
        x: impl Into<Points<'a>>,
        part: Component,
    ) -> Result<Prediction> {
        let query = self.values_at(x.into());
        let parts = query.kernel.parts();
        self.check(query.x)?;
        let terms = if matches!(part, Component::Part(_)) {
            Terms::Process
        } else {
            Terms::Both
        };
        match part {
            Component::Trend => self.marginals(query, Terms::Trend),
            Component::Part(0) | Component::TrendAndPart(0) if parts.is_empty() => {
                self.marginals(query, terms)
            }
            Component::Part(index) | Component::TrendAndPart(index) => {
                require(
                    "the part",
                    index as f64,
                    index < parts.len(),
                    "must be below the number of parts",
                )?;
                let mut query = query;
                query.kernel = &*parts[index];
                query.part = Some(index);
                self.marginals(query, terms)
            }
        }
    }

    /// The mean and variance of the slope (f(x + step) − f(x − step)) / (2 step) along an axis.
    ///
    /// A step of a thousandth of the shortest lengthscale gives the derivative to about seven digits. A rough process
    /// has no derivative, but it does have this slope.
    ///
    /// # Errors
    /// If there is no such axis or the step is not positive, and as [`predict`](Self::predict).
    pub fn predict_derivative<'a>(
        &self,
        x: impl Into<Points<'a>>,
        axis: usize,
        step: f64,
    ) -> Result<Prediction> {
        let mut query = self.values_at(x.into());
        self.check(query.x)?;
        require(
            "the axis",
            axis as f64,
            axis < query.x.dim(),
            "must be below the dimension",
        )?;
        query.slope = Some(Slope {
            axis,
            step: positive("step", step)?,
        });
        [-1.0, 1.0]
            .into_iter()
            .try_for_each(|sign| self.check(Points::whole(&query.moved(sign), query.x.dim())))?;
        self.marginals(query, Terms::Both)
    }

    /// The function's mean and covariance.
    ///
    /// # Errors
    /// If the matrix would be too large, and as [`predict`](Self::predict).
    pub fn predict_joint<'a>(&self, x: impl Into<Queries<'a>>) -> Result<(Vec<f64>, Mat<f64>)> {
        let queries = x.into();
        self.check_covariates(&queries)?;
        let mut query = self.values_at(queries.x);
        query.joint = true;
        self.check(query.x)?;
        check_matrix_size(
            query.x.len(),
            query
                .x
                .len()
                .max(self.observations.rows.min(MAX_CROSS_ROWS)),
        )?;
        self.moments(&query, Terms::Both, &queries.covariates)
    }

    /// The mean alone, which the iterative solver finds far faster than the variance.
    ///
    /// # Errors
    /// As [`predict`](Self::predict).
    pub fn predict_mean<'a>(&self, x: impl Into<Queries<'a>>) -> Result<Vec<f64>> {
        let queries = x.into();
        let x = queries.x;
        self.check_covariates(&queries)?;
        self.check(x)?;
        if let Some(source) = self.fit.solution.capabilities().means {
            let mut means = source.means(x)?;
            for (j, values) in
                (means.nrows().saturating_sub(queries.covariates.len())..).zip(&queries.covariates)
            {
                values
                    .iter()
                    .enumerate()
                    .for_each(|(i, value)| means[(j, i)] -= value);
            }
            return Ok((0..x.len())
                .map(|i| self.fit.combination.at(x.point(i), means.col_as_slice(i)).0)
                .collect());
        }
        let mut mean = vec![0.0; x.len()];
        let mut variance = vec![0.0; x.len().min(CHUNK)];
        for rows in ranges(x.len(), CHUNK) {
            self.predict_into(
                queries.slice(rows.clone()),
                &mut mean[rows.clone()],
                &mut variance[..rows.len()],
            )?;
        }
        Ok(mean)
    }
}

spectral_core::debug_with!(Posterior, |posterior| { gp: posterior.gp, report: posterior.report });
