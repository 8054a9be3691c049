//! Sums of new observations, from their joint distribution.

use spectral_core::internal::mean_and_variance;
use spectral_core::{Error as Numeric, Mat};
use spectral_gp::{EXACT_SUM_POINTS, Queries, Solver, variance_of_sum};

use super::average::Model;
use crate::error::Result;
use crate::posterior::{Drawing, Member, Prediction};
use crate::total::{DRAWS, Part, Total};

/// A sum of up to so many observations that are not Gaussian takes its shape from their draws. A year of days is among them.
const DRAWN_POINTS: usize = 400;
/// Their covariance takes work for each pair of a row and a point, so there may be no more pairs than this.
const DRAWN_PAIRS: usize = 2_000_000;
/// Its function's deviation comes from so many, to about 1%.
const FUNCTION_DRAWS: usize = 4000;

fn part(each: &Prediction, variance: f64, scale_doubt: f64) -> Part {
    let noise = each
        .sd_obs
        .iter()
        .zip(&each.sd)
        .map(|(whole, own)| (whole * whole - own * own).max(0.0));
    Part {
        weight: 1.0,
        mean: each.mean.iter().sum(),
        variance,
        noise: noise.sum(),
        scale_doubt,
    }
}

fn member_part(member: &Member, queries: &Queries) -> Result<Part> {
    let (each, variance) = member.sum(queries, None)?;
    Ok(part(&each, variance, member.estimate.scale_doubt))
}

fn column_sums(draws: &Mat<f64>) -> Vec<f64> {
    draws.col_iter().map(|own| own.sum()).collect()
}

impl Model {
    /// The variance of a sum whose terms have these standard deviations, and are correlated as the function is.
    pub(crate) fn variance_of_sum(&self, queries: &Queries, sds: &[f64]) -> Result<f64> {
        let Some(composite) = &self.composite else {
            return Ok(self
                .each(|member| Ok(member.sum(queries, Some(sds))?.1))?
                .iter()
                .map(|own| own.0 * own.1)
                .sum());
        };
        let own = composite.predict(queries)?.sd;
        let correlations = |points: &[usize]| {
            let covariance = queries
                .with_selection(points, |some| composite.predict_joint(&some))?
                .1;
            Ok(Mat::from_fn(points.len(), points.len(), |i, j| {
                covariance[(i, j)] / (own[points[i]] * own[points[j]]).max(f64::MIN_POSITIVE)
            }))
        };
        variance_of_sum(queries.x(), sds, EXACT_SUM_POINTS, &correlations)
    }

    /// The sum of new observations at some points. Rows that were set aside as wild add nothing to it.
    ///
    /// Under Gaussian noise it has a closed form, with the variance of [`Posterior::predict_sum`](spectral_gp::Posterior::predict_sum).
    /// Otherwise its mean is exact, and its shape comes from 10,000 draws with this seed. Of over 400 points, or over two million
    /// pairs of a row and a point, only the moments are worked out, and a skewed distribution is matched to them.
    ///
    /// ```
    /// let x: Vec<f64> = (0..60).map(f64::from).collect();
    /// let y: Vec<f64> = x.iter().map(|x| 100.0 + 3.0 * (7.7 * x * x).sin()).collect();
    /// let model = spectral_auto::fit(&x, &y)?;
    ///
    /// let week = model.total(&model.ahead(7)?, 0)?;
    /// assert!((week.mean - 700.0).abs() < 10.0 && week.above(750.0) < 0.01);
    /// # Ok::<(), spectral_auto::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there are no points or the values are angles, and as [`predict`](Self::predict).
    pub fn total<'a>(&self, x: impl Into<Queries<'a>>, seed: u64) -> Result<Total> {
        let queries = x.into();
        let count = queries.x().len();
        if self.mapping.is_some_and(|own| own.period().is_some()) {
            return Err(Numeric::Unsupported(
                "angles have no sum or average: take the mean direction of draws",
            )
            .into());
        }
        if count == 0 {
            return Err(Numeric::TooLittleData("a total needs a point").into());
        }
        let parts: Vec<Part> = match self.delegate() {
            Some(own) => {
                let each = own.predict(&queries)?;
                vec![part(&each, self.variance_of_sum(&queries, &each.sd)?, 0.0)]
            }
            None => self
                .each(|member| member_part(member, &queries))?
                .into_iter()
                .map(|(weight, own)| Part { weight, ..own })
                .collect(),
        };
        let (mut total, first) = (
            Total::gaussian(count, &parts),
            queries.with_selection(&[0], |own| self.predictive(own))?,
        );
        let is_linear = first.range() == [f64::NEG_INFINITY, f64::INFINITY]
            && self.members.iter().all(|own| own.1.is_linear());
        let is_quick = |member: &Member| {
            member.record.solver != Solver::Neighbours && member.rows.count() * count <= DRAWN_PAIRS
        };
        let is_drawn = count == 1
            || (count <= DRAWN_POINTS && self.members.iter().all(|own| is_quick(&own.1)));
        if first.is_gaussian() || (is_linear && !is_drawn) {
            return Ok(total);
        }
        if !is_drawn {
            return Ok(total.within(first.range(), first.is_discrete(), seed));
        }
        if !is_linear && count > 1 {
            let expected =
                column_sums(&self.draw(queries.clone(), Drawing::new(FUNCTION_DRAWS, seed))?);
            total = total.with_sd(mean_and_variance(&expected).1.sqrt());
        }
        Ok(total.drawn(column_sums(
            &self.draw(queries, Drawing::new(DRAWS, seed).observations(true))?,
        )))
    }
}
