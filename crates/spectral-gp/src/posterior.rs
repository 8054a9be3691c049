use std::sync::Arc;

use faer::Mat;
use spectral_core::internal::{
    check_equal, check_matrix_size, column_norms, gather, max_abs, points, positive, probes, ranges, require,
};
use spectral_core::{Error, Kernel, Points, Result};
use spectral_features::internal::Instructions;

use crate::choose::{Purpose, needed_tolerance};
use crate::likelihood::Source;
use crate::query::{Answer, Query};
use crate::solvers::Solved;
use crate::trend::TrendFit;
use crate::{Convergence, Data, Gp, Report, Warning};

/// Rows in one piece of a job whose working arrays would otherwise be as long as the data.
const CHUNK: usize = 1 << 21;

/// Means and variances, one for each query.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The mean.
    pub mean: Vec<f64>,
    /// The variance of the function.
    pub variance: Vec<f64>,
    /// The variance of a new observation: the function's, plus the noise. For a part or a slope it is the function's.
    pub variance_obs: Vec<f64>,
}

/// A piece of the function. The pieces' means sum to the whole mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Component {
    /// The trend.
    Trend,
    /// One of the kernel's [`parts`](Kernel::parts). A kernel that is no sum is its own part 0.
    Part(usize),
}

/// A Gaussian process conditioned on data. Clones share their memory.
#[derive(Clone)]
pub struct Posterior {
    pub(crate) gp: Gp,
    pub(crate) data: Option<Data>,
    pub(crate) solved: Arc<dyn Solved>,
    pub(crate) trend: Arc<TrendFit>,
    pub(crate) report: Report,
    log_likelihood: f64,
    instructions: Instructions,
}

/// Fails if two rows without errors share an x but not a y.
pub fn check_conflicts(data: &Data) -> Result<()> {
    let mut order = data.order();
    order.retain(|&row| data.sigma().is_none_or(|errors| errors[row] == 0.0));
    let clash =
        |pair: &&[usize]| data.x().point(pair[0]) == data.x().point(pair[1]) && data.y()[pair[0]] != data.y()[pair[1]];
    order.windows(2).find(clash).map_or(Ok(()), |pair| Err(Error::ConflictingRows { first: pair[0], second: pair[1] }))
}

/// Folds the trend into a solver's answer. `with_trend` says whether the trend itself is part of what is asked.
fn finish(trend: &TrendFit, query: &Query, mut answer: Answer, with_trend: bool) -> Result<(Vec<f64>, Mat<f64>)> {
    let mut offset = 0.0;
    if with_trend {
        let function = |x: Points| {
            Ok(Mat::from_fn(trend.basis.columns, x.len(), |j, i| {
                if j == 0 { 0.0 } else { trend.basis.function(x.point(i), j) }
            }))
        };
        answer.means -= query.apply(function)?.transpose();
        offset = if query.slope.is_none() { trend.basis.offset } else { 0.0 };
    }
    let mixed = trend.combine(answer.means.as_ref());
    query.add_gram(&mut answer.covariance, 1.0, &mixed.subcols(1, mixed.ncols() - 1).transpose().to_owned());
    let mean: Vec<f64> = mixed.col_as_slice(0).iter().map(|mean| mean + offset).collect();
    let variance = |i: usize| answer.covariance[(i, if query.joint { i } else { 0 })];
    match (0..mean.len()).find(|&i| !(mean[i].is_finite() && variance(i).is_finite())) {
        Some(index) => Err(Error::NonFinite { what: "the prediction for a query this far out", index }),
        None => Ok((mean, answer.covariance)),
    }
}

pub(crate) fn predict_into(
    solved: &dyn Solved,
    trend: &TrendFit,
    kernel: &dyn Kernel,
    x: Points,
    out: [&mut [f64]; 2],
    instructions: Instructions,
) -> Result<()> {
    let [mean, variance] = out;
    let rest = solved.predict_fast(trend, x, [mean, variance], instructions)?;
    for places in ranges(rest.as_ref().map_or(x.len(), Vec::len), solved.batch()) {
        let rows: Vec<usize> = places.map(|place| rest.as_ref().map_or(place, |rest| rest[place])).collect();
        let at = gather(x, &rows);
        if let Some(bad) = at.iter().position(|x| !x.is_finite()) {
            return Err(Error::NonFinite { what: "x", index: rows[bad / x.dim()] });
        }
        let query = Query::values(kernel, points(&at, x.dim()));
        let (means, variances) = finish(trend, &query, solved.answer(&query)?, true)?;
        rows.iter()
            .enumerate()
            .for_each(|(place, &row)| (mean[row], variance[row]) = (means[place], variances[(place, 0)].max(0.0)));
    }
    Ok(())
}

impl Posterior {
    pub(crate) fn new(gp: &Gp, source: Source) -> Result<Self> {
        let (mut gp, mut warnings) = (gp.clone(), Vec::new());
        if gp.state.noise.sd == 0.0 {
            source.data().map(check_conflicts).transpose()?;
        }
        let choice = source.choose(&gp, &gp.state, Purpose::Prediction)?;
        let needed = needed_tolerance(&gp, &gp.state, &source.domain, source.data().and_then(Data::sigma));
        match gp.tolerance {
            Some(requested) if choice.error > requested => {
                return Err(Error::ToleranceNotMet { requested, reached: choice.error });
            }
            None if choice.error > (100.0 * needed).min(1e-3) => warnings.push(Warning::Unresolved(choice.error)),
            _ => {}
        }
        let variance = || max_abs(gp.kernel().diagonal(points(&probes(&source.domain, 16), source.domain.dim())));
        let (mut jitters, mut state) = ([1e-12, 1e-10, 1e-8, 1e-6].into_iter(), gp.state.clone());
        let (trend, solved) = loop {
            let attempt = choice
                .engine
                .solve(&state)
                .and_then(|solved| Ok((TrendFit::new(&source.basis, solved.moments())?, solved)));
            match (attempt, jitters.next()) {
                (Err(Error::NotPositiveDefinite), Some(jitter)) => state.noise.jitter = jitter * variance(),
                (attempt, _) => break attempt?,
            }
        };
        warnings.extend((state.noise.jitter > 0.0).then_some(Warning::Jitter(state.noise.jitter)));
        gp.state = state;
        let report = Report {
            solver: choice.solver,
            kernel_error: choice.error,
            convergence: solved.iterations().map(Convergence::new),
            stop: None,
            warnings,
        };
        let (log_likelihood, data) = (trend.log_likelihood + source.log_prior, source.data().cloned());
        Ok(Self {
            gp,
            data,
            solved: solved.into(),
            trend: Arc::new(trend),
            report,
            log_likelihood,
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
    /// A trend's coefficients have a flat prior, as high as the peak of a Gaussian as wide as y's own spread.
    pub fn log_marginal_likelihood(&self) -> f64 {
        self.log_likelihood
    }

    /// Limits the vector instructions used in predictions.
    #[doc(hidden)]
    pub fn with_instructions(self, instructions: Instructions) -> Self {
        Self { instructions, ..self }
    }

    pub(crate) fn check(&self, x: Points) -> Result<()> {
        x.check(self.trend.basis.center.len()).and_then(|()| self.gp.check_points(x))
    }

    /// The mean and variances at each point.
    pub fn predict<'a>(&self, x: impl Into<Points<'a>>) -> Result<Prediction> {
        let x = x.into();
        let (mut mean, mut variance) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        self.predict_into(x, &mut mean, &mut variance)?;
        let variance_obs = x.iter().zip(&variance).map(|(x, variance)| variance + self.gp.state.noise.at(x)).collect();
        Ok(Prediction { mean, variance, variance_obs })
    }

    /// Writes the mean and the function's variance into buffers of your own. After an error they hold nothing of use.
    pub fn predict_into<'a>(&self, x: impl Into<Points<'a>>, mean: &mut [f64], variance: &mut [f64]) -> Result<()> {
        let x = x.into();
        check_equal("coordinates in a point", self.trend.basis.center.len(), x.dim())?;
        check_equal("places for the mean", x.len(), mean.len())?;
        check_equal("places for the variance", x.len(), variance.len())?;
        if self.gp.features.is_some() {
            self.gp.check_points(x)?;
        }
        predict_into(&*self.solved, &self.trend, self.gp.kernel(), x, [mean, variance], self.instructions)
    }

    fn marginals(&self, query: Query, with_process: bool, with_trend: bool) -> Result<Prediction> {
        let mut all = Prediction::default();
        for rows in ranges(query.x.len(), self.solved.batch()) {
            let query = Query { x: query.x.slice(rows), ..query };
            let nothing =
                || Answer { means: Mat::zeros(query.x.len(), self.trend.basis.columns), covariance: query.zeros() };
            let (mean, variance) = finish(
                &self.trend,
                &query,
                if with_process { self.solved.answer(&query)? } else { nothing() },
                with_trend,
            )?;
            all.mean.extend(mean);
            all.variance.extend(variance.col_as_slice(0).iter().map(|variance| variance.max(0.0)));
        }
        Ok(Prediction { variance_obs: all.variance.clone(), ..all })
    }

    /// The mean and variance of one piece of the function.
    pub fn predict_component<'a>(&self, x: impl Into<Points<'a>>, part: Component) -> Result<Prediction> {
        let (query, parts) = (Query::values(self.gp.kernel(), x.into()), self.gp.kernel().parts());
        self.check(query.x)?;
        match part {
            Component::Trend => self.marginals(query, false, true),
            Component::Part(0) if parts.is_empty() => self.marginals(query, true, false),
            Component::Part(index) => {
                require("the part", index as f64, index < parts.len(), "must be below the number of parts")?;
                self.marginals(Query { kernel: &*parts[index], part: Some(index), ..query }, true, false)
            }
        }
    }

    /// The mean and variance of the slope (f(x + step) − f(x − step)) / (2 step) along an axis.
    ///
    /// A step of a thousandth of the shortest lengthscale gives the derivative to about seven digits. A rough process
    /// has no derivative, but it does have this slope.
    pub fn predict_derivative<'a>(&self, x: impl Into<Points<'a>>, axis: usize, step: f64) -> Result<Prediction> {
        let query = Query::values(self.gp.kernel(), x.into());
        self.check(query.x)?;
        require("the axis", axis as f64, axis < query.x.dim(), "must be below the dimension")?;
        let query = Query { slope: Some((axis, positive("step", step)?)), ..query };
        [-1.0, 1.0].into_iter().try_for_each(|sign| self.check(points(&query.moved(sign), query.x.dim())))?;
        self.marginals(query, true, true)
    }

    /// The function's mean and covariance.
    pub fn predict_joint<'a>(&self, x: impl Into<Points<'a>>) -> Result<(Vec<f64>, Mat<f64>)> {
        let query = Query { joint: true, ..Query::values(self.gp.kernel(), x.into()) };
        self.check(query.x)?;
        check_matrix_size(query.x.len(), query.x.len().max(self.solved.moments().rows.min(16_384)))?;
        finish(&self.trend, &query, self.solved.answer(&query)?, true)
    }

    /// Draws of the function: a row for each point and a column for each draw.
    pub fn sample<'a>(&self, x: impl Into<Points<'a>>, draws: usize, seed: u64) -> Result<Mat<f64>> {
        crate::sample::posterior(self, x.into(), draws, seed)
    }

    fn rows(&self) -> Result<&Data> {
        self.data.as_ref().ok_or(Error::Unsupported("a posterior from a summary does not hold its rows"))
    }

    /// Each row's prediction from all the others, in closed form. Observation variances include the known errors.
    pub fn leave_one_out(&self) -> Result<Prediction> {
        let data = self.rows()?;
        let noise = self.gp.state.noise.variances(data, 0..data.rows());
        if data.rows() < self.trend.basis.columns {
            return Err(Error::TooLittleData("the trend needs every row, so none can be left out"));
        }
        // For each row, its residual and its precision given the others.
        let (residuals, precisions): (Vec<f64>, Vec<f64>) = match self.solved.precision() {
            Some((solution, diagonal)) => {
                let z = self.trend.combine(solution.as_ref());
                let lost = column_norms(&z.subcols(1, z.ncols() - 1).transpose().to_owned());
                (0..data.rows())
                    .map(|i| (diagonal[i] - lost[i]).max(1e-14 * diagonal[i]))
                    .enumerate()
                    .map(|(i, p)| (z[(i, 0)] / p, p))
                    .unzip()
            }
            None => {
                let fitted = self.predict(data.x())?;
                let kept = |i: usize| (1.0 - fitted.variance[i] / noise[i]).max(1e-12);
                (0..data.rows()).map(|i| ((data.y()[i] - fitted.mean[i]) / kept(i), kept(i) / noise[i])).unzip()
            }
        };
        Ok(Prediction {
            mean: data.y().iter().zip(residuals).map(|(y, residual)| y - residual).collect(),
            variance: precisions
                .iter()
                .zip(noise)
                .map(|(precision, noise)| (precision.recip() - noise).max(0.0))
                .collect(),
            variance_obs: precisions.iter().map(|precision| precision.recip()).collect(),
        })
    }

    /// One residual for each row, which look like unit white noise if the model is right.
    ///
    /// The exact and state-space solvers give each row's error given the rows before it. The others give its
    /// difference from the mean, in units of its noise.
    pub fn residuals(&self) -> Result<Vec<f64>> {
        let data = self.rows()?;
        if let Some(whitened) = self.solved.whitened(self.trend.mix.col_as_slice(0)) {
            return Ok(whitened);
        }
        let mut residuals = self.predict_mean(data.x())?;
        for rows in ranges(data.rows(), CHUNK) {
            let noise = self.gp.state.noise.variances(data, rows.clone());
            rows.zip(noise).for_each(|(row, noise)| residuals[row] = (data.y()[row] - residuals[row]) / noise.sqrt());
        }
        Ok(residuals)
    }

    /// The mean alone, which the iterative solver finds far faster than the variance.
    pub fn predict_mean<'a>(&self, x: impl Into<Points<'a>>) -> Result<Vec<f64>> {
        let x = x.into();
        self.check(x)?;
        match self.solved.means(x) {
            Some(means) => Ok((0..x.len()).map(|i| self.trend.finish(x.point(i), means.col_as_slice(i)).0).collect()),
            None => {
                let (mut mean, mut variance) = (vec![0.0; x.len()], vec![0.0; x.len().min(CHUNK)]);
                for rows in ranges(x.len(), CHUNK) {
                    self.predict_into(x.slice(rows.clone()), &mut mean[rows.clone()], &mut variance[..rows.len()])?;
                }
                Ok(mean)
            }
        }
    }
}

spectral_core::debug_with!(Posterior, |posterior| { gp: posterior.gp, report: posterior.report });
