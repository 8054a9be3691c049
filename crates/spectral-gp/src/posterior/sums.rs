//! The variance of a weighted sum of the function, with no matrix as large as its points are many.

use faer::Mat;
use spectral_core::checks::{check_equal, check_finite};
use spectral_core::internal::{arg_max, halton};
use spectral_core::linalg::{column, dot, product};
use spectral_core::{Error, Points};
use spectral_solvers::Solver;

use super::predict::Posterior;
use super::sample::JOINT_NEIGHBOURS;
use crate::Prediction;
use crate::observations::{Data, NoiseModel, Observations, Queries, Source};

type Result<T, E = Error> = std::result::Result<T, E>;

/// The covariance of so many points is taken whole.
pub const EXACT_SUM_POINTS: usize = 1024;
/// Of more than so many, a filter is quicker.
const FILTERED_POINTS: usize = 64;
/// A row whose variance is this many times the sum of the function's moves the posterior to first order only.
const FAINT: f64 = 1e7;
/// The correlations within strata are measured on so many.
const MEASURED_STRATA: usize = 8;

/// From the indices of some points to the matrix of their correlations.
type Correlations<'a, E> = dyn Fn(&[usize]) -> Result<Mat<f64>, E> + 'a;

/// Points, each with its weight times its standard deviation.
struct Sum<'a, E> {
    x: Points<'a>,
    sizes: &'a [f64],
    /// The most points in one matrix of correlations.
    block: usize,
    correlations: &'a Correlations<'a, E>,
    /// The points' range on each axis.
    widths: Vec<f64>,
}

fn width(values: impl Iterator<Item = f64>) -> f64 {
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), own| {
        (low.min(own), high.max(own))
    });
    high - low
}

/// The index at which a running sum passes a share of the whole.
fn passing(sizes: impl Iterator<Item = f64> + Clone, share: f64) -> usize {
    let mut left = share * sizes.clone().sum::<f64>();
    let count = sizes.clone().count();
    sizes
        .take_while(|own| {
            left -= own;
            left >= 0.0
        })
        .count()
        .min(count - 1)
}

impl<E> Sum<'_, E> {
    fn sizes_of(&self, points: &[usize]) -> Vec<f64> {
        points.iter().map(|&own| self.sizes[own]).collect()
    }

    /// Cuts points into at most so many compact strata, of about the same size in all.
    fn divide<'p>(&self, points: &'p mut [usize], count: usize, strata: &mut Vec<&'p [usize]>) {
        if count == 1 || points.len() == 1 {
            return strata.push(points);
        }
        let along = |point: usize, axis: usize| self.x.point(point)[axis];
        let axis = arg_max(
            (0..self.x.dim())
                .map(|axis| width(points.iter().map(|&own| along(own, axis))) / self.widths[axis]),
        );
        points.sort_by(|&a, &b| along(a, axis).total_cmp(&along(b, axis)));
        let cut = passing(
            points.iter().map(|&own| self.sizes[own].abs()),
            (count / 2) as f64 / count as f64,
        );
        let (first, second) = points.split_at_mut(cut.max(1));
        self.divide(first, count / 2, strata);
        self.divide(second, count - count / 2, strata);
    }

    /// What the pairs of different points add, if they had these sizes.
    fn among(&self, points: &[usize], sizes: &[f64]) -> Result<f64, E> {
        let mut correlations = (self.correlations)(points)?;
        correlations.diagonal_mut().fill(0.0);
        Ok(dot(
            product(correlations.as_ref(), column(sizes)).col_as_slice(0),
            sizes,
        ))
    }

    /// What the pairs of different points add. Between strata, one point stands for each. Within them, a few strata
    /// stand for all. Both are picked in proportion to their sizes, so the estimate has no bias.
    fn pairs(&self, points: &[usize]) -> Result<f64, E> {
        if points.len() <= self.block {
            return self.among(points, &self.sizes_of(points));
        }
        let (mut points, mut strata) = (points.to_vec(), Vec::new());
        self.divide(&mut points, self.block, &mut strata);
        let (mut picks, mut totals, mut most_within) = (Vec::new(), Vec::new(), Vec::new());
        for (index, own) in strata.iter().enumerate() {
            let sizes = self.sizes_of(own);
            let (total, pick) = (
                sizes.iter().map(|own| own.abs()).sum::<f64>(),
                passing(sizes.iter().map(|own| own.abs()), halton(index, 1)),
            );
            picks.push(own[pick]);
            totals.push(total.copysign(sizes[pick]));
            most_within.push((total * total - dot(&sizes, &sizes)).max(0.0));
        }
        let (mut sum, all) = (
            self.among(&picks, &totals)?,
            most_within.iter().sum::<f64>(),
        );
        for sample in (0..MEASURED_STRATA).filter(|_| all > 0.0) {
            let index = passing(
                most_within.iter().copied(),
                (sample as f64 + 0.5) / MEASURED_STRATA as f64,
            );
            sum += self.pairs(strata[index])? / most_within[index].max(f64::MIN_POSITIVE) * all
                / MEASURED_STRATA as f64;
        }
        Ok(sum)
    }
}

/// The variance of a sum over points, from each one's weight times its standard deviation, and from a function that gives
/// the correlations among up to `block` of them, by their indices.
///
/// It is exact for up to that many points. For more it is an estimate, from strata of nearby points.
///
/// # Errors
/// If the lengths differ, and as the function fails.
#[doc(hidden)]
pub fn variance_of_sum<E: From<Error>>(
    x: Points,
    sizes: &[f64],
    block: usize,
    correlations: &Correlations<E>,
) -> Result<f64, E> {
    check_equal("sizes, one for each point", x.len(), sizes.len())?;
    let points: Vec<usize> = (0..x.len()).filter(|&own| sizes[own] != 0.0).collect();
    if points.len() < 2 {
        return Ok(dot(sizes, sizes));
    }
    let widths = (0..x.dim())
        .map(|axis| width(x.axis(axis)).max(f64::MIN_POSITIVE))
        .collect();
    Ok((dot(sizes, sizes)
        + Sum {
            x,
            sizes,
            block: block.max(2),
            correlations,
            widths,
        }
        .pairs(&points)?)
    .max(0.0))
}

impl Posterior {
    /// Adds a faint row at each query, with its weight for a value, beside rows that are all zero. The mean that they
    /// leave at the queries is the covariance times the weights, over their variance.
    fn filtered_variance(
        &self,
        queries: &Queries,
        weights: &[f64],
        variances: &[f64],
    ) -> Result<f64> {
        let faint = FAINT * variances.iter().sum::<f64>();
        let rows = self.working_data()?;
        let probes =
            Data::new(queries.x, weights)?.with_sigma(vec![faint.sqrt(); weights.len()])?;
        let probes = queries
            .covariates
            .iter()
            .try_fold(probes, |all, own| all.with_covariate(own.to_vec()))?;
        let both = rows.with_y(vec![0.0; rows.rows()])?.followed_by(&probes)?;
        let mut gp = self.gp.clone().solver(Solver::StateSpace);
        gp.noise = NoiseModel::default();
        let observations = Observations {
            targets: gp.trend.targets(
                both.y.clone(),
                &both.covariates,
                &self.observations.domain,
                0.0,
            ),
            rows: both.rows(),
            source: Source::Rows(both),
            sites: None,
            ..self.observations.clone()
        };
        Ok(faint
            * dot(
                &Self::new(&gp, observations)?.predict_mean(queries.clone())?,
                weights,
            )
            .max(0.0))
    }

    /// The mean and the variance of the function's weighted sum over some points.
    ///
    /// The variance is exact on a line for a kernel with a state-space form, and otherwise for up to [`EXACT_SUM_POINTS`].
    /// Beyond that it is estimated from strata of nearby points, to a few percent.
    ///
    /// # Errors
    /// Unless each point has a finite weight, and as [`predict`](Self::predict).
    pub fn predict_sum<'a>(
        &self,
        x: impl Into<Queries<'a>>,
        weights: &[f64],
    ) -> Result<(f64, f64)> {
        let queries = x.into();
        self.sum_of(&queries, weights, &self.predict(queries.clone())?)
    }

    /// The same where its prediction at those points is at hand.
    #[doc(hidden)]
    pub fn sum_of(
        &self,
        queries: &Queries,
        weights: &[f64],
        each: &Prediction,
    ) -> Result<(f64, f64)> {
        check_equal(
            "weights, one for each point",
            queries.x.len(),
            weights.len(),
        )?;
        check_finite("a weight", weights, 1)?;
        let mean = dot(&each.mean, weights);
        let has_filter = queries.x.dim() == 1 && self.gp.kernel().state_space_form().is_some();
        // A kernel may have more states than the filter takes.
        if has_filter
            && weights.len() > FILTERED_POINTS
            && let Ok(variance) = self.filtered_variance(queries, weights, &each.variance)
        {
            return Ok((mean, variance));
        }
        let sds: Vec<f64> = each.variance.iter().map(|own| own.sqrt()).collect();
        let sizes: Vec<f64> = sds
            .iter()
            .zip(weights)
            .map(|(sd, weight)| sd * weight)
            .collect();
        let correlations = |points: &[usize]| -> Result<Mat<f64>> {
            let covariance = queries
                .with_selection(points, |own| self.predict_joint(own))?
                .1;
            Ok(Mat::from_fn(points.len(), points.len(), |i, j| {
                covariance[(i, j)] / sds[points[i]] / sds[points[j]]
            }))
        };
        let block = if self.report.solver == Solver::Neighbours {
            JOINT_NEIGHBOURS
        } else {
            EXACT_SUM_POINTS
        };
        Ok((
            mean,
            variance_of_sum(queries.x, &sizes, block, &correlations)?,
        ))
    }
}
