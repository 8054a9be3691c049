//! How well the distribution of new observations describes some that were made.

use faer::Mat;
use spectral_core::checks::{check_equal, check_finite};
use spectral_core::linalg::add_scaled;
use spectral_core::{Error, Result};

use super::marginal::Marginal;
use super::observed::Observed;
use super::predictive::Predictive;
use super::scores::Scores;
use crate::observations::Side;

/// The continuous ranked probability score is summed between this quantile and its opposite: over each count if there
/// are no more than the second number, and otherwise over the third number of cells.
const CRPS_TAIL: f64 = 5e-4;
const CRPS_COUNTS: f64 = 100.0;
const CRPS_CELLS: u32 = 48;
/// How a row's density changes with the function's mean is measured over this share of its deviation.
const TILT_STEP: f64 = 0.3;

impl Predictive {
    /// ∫ (F(t) − [y ≤ t])² dt, over all t for which the side settles the bracket.
    fn crps(&self, point: usize, y: f64, side: Side) -> f64 {
        let [low, high] =
            [CRPS_TAIL, 1.0 - CRPS_TAIL].map(|probability| self.quantile_at(point, probability));
        let edges: Vec<f64> = if self.is_discrete() && high - low <= CRPS_COUNTS {
            (0..=(high - low) as u32)
                .map(|count| low + f64::from(count))
                .collect()
        } else {
            // The cells are narrowest about the median.
            let [lower, middle, upper] =
                [0.25, 0.5, 0.75].map(|probability| self.quantile_at(point, probability));
            let unit = (0.25 * (upper - lower))
                .max(1e-6 * (high - low))
                .max(f64::MIN_POSITIVE);
            let [from, to] = [low, high].map(|end| ((end - middle) / unit).asinh());
            let edge = |cell: u32| {
                middle
                    + unit * (from + (to - from) * f64::from(cell) / f64::from(CRPS_CELLS)).sinh()
            };
            (0..=CRPS_CELLS).map(edge).collect()
        };
        let cell = |pair: &[f64]| {
            let below = self.cumulative_at(point, 0.5 * (pair[0] + pair[1]));
            let split = y.max(pair[0]).min(pair[1]);
            f64::from(side != Side::Below) * below * below * (split - pair[0])
                + f64::from(side != Side::Above) * (1.0 - below).powi(2) * (pair[1] - split)
        };
        side.least_error(y - y.max(low).min(high)).abs() + edges.windows(2).map(cell).sum::<f64>()
    }

    /// Scores one value at each point. The errors are those of the mean, and the interval is between two quantiles.
    ///
    /// # Errors
    /// If there are no points, and as [`log_densities`](Self::log_densities).
    pub fn scores(&self, y: &[f64]) -> Result<Scores> {
        self.censored_scores(y, None)
    }

    /// The values as its members see them: an angle is taken on the turn about the mean.
    fn unwrapped(&self, y: &[f64], sides: Option<&[Side]>) -> Result<Vec<f64>> {
        check_equal("values, one for each point", self.points(), y.len())?;
        check_equal(
            "sides, one for each value",
            y.len(),
            sides.map_or(y.len(), <[Side]>::len),
        )?;
        check_finite("y", y, 1)?;
        Ok((0..y.len())
            .map(|point| self.nearest(point, y[point]))
            .collect())
    }

    /// The same where some values may be limits. Such a row has the probability of its side in place of a density, and the
    /// least error that its side allows. It is covered if the interval reaches that side.
    ///
    /// # Errors
    /// As [`scores`](Self::scores).
    pub fn censored_scores(&self, y: &[f64], sides: Option<&[Side]>) -> Result<Scores> {
        let (moments, y) = (self.unwrapped_moments(), &self.unwrapped(y, sides)?);
        if self.only().is_ok_and(Observed::is_gaussian) && sides.is_none() && self.period.is_none()
        {
            return Scores::new(y, &moments.mean, &moments.variance_obs);
        }
        let side = |point: usize| sides.map_or(Side::At, |all| all[point]);
        self.check(&self.each(|point| match side(point) {
            Side::At => y[point],
            _ => self.quantile_at(point, 0.5),
        }))?;
        let errors = self.each(|point| side(point).least_error(y[point] - moments.mean[point]));
        let errors = Scores::new(&errors, &vec![0.0; y.len()], &vec![1.0; y.len()])?;
        let tame = self.clone().changed(|member| Ok(member.without_wild()))?;
        let terms = self.each(|point| {
            let (y, side) = (y[point], side(point));
            let nearest_within = y
                .max(self.quantile_at(point, 0.025))
                .min(self.quantile_at(point, 0.975));
            let log = match side {
                Side::At => self.log_density_at(point, y),
                side => self.beyond(point, y, side).max(f64::MIN_POSITIVE).ln(),
            };
            [
                -log,
                tame.crps(point, y, side),
                f64::from(side.least_error(y - nearest_within) == 0.0),
            ]
        });
        let [nlpd, crps, coverage95] = [0, 1, 2]
            .map(|index| terms.iter().map(|terms| terms[index]).sum::<f64>() / y.len() as f64);
        Ok(Scores {
            nlpd,
            crps,
            coverage95,
            ..errors
        })
    }

    /// The two-sided probability of a value as far out as the one at each point. It is uniform if the model is right, and for
    /// counts and limits somewhat larger.
    ///
    /// # Errors
    /// If a value is not finite, or their number differs.
    pub fn tails(&self, y: &[f64], sides: Option<&[Side]>) -> Result<Vec<f64>> {
        let y = self.unwrapped(y, sides)?;
        Ok(self.each(|point| {
            let (y, side) = (y[point], sides.map_or(Side::At, |all| all[point]));
            let of_side = |index: usize| {
                self.members
                    .iter()
                    .map(|own| own.0 * own.1.tails(point, y)[index])
                    .sum::<f64>()
            };
            let least = match (side, self.period) {
                (Side::At, None) => of_side(0).min(of_side(1)),
                (Side::At, _) => {
                    self.beyond(point, y, Side::Below)
                        .min(self.beyond(point, y, Side::Above))
                }
                (side, _) => self.beyond(point, y, side),
            };
            (2.0 * least).clamp(0.0, 1.0)
        }))
    }

    /// The negative log density of all of `y` together, divided by their number, given the function's `covariance`.
    ///
    /// Each value is scored given those before it, with the function kept Gaussian by matching its moments. For Gaussian
    /// noise that is exact.
    ///
    /// # Errors
    /// If the covariance has another size or is singular, if this is a mixture, and as [`log_densities`](Self::log_densities).
    pub fn joint_nlpd(&self, y: &[f64], mut covariance: Mat<f64>) -> Result<f64> {
        let only = self.only()?;
        let y = &self.unwrapped(y, None)?;
        only.check(y)?;
        check_equal("rows of the covariance", y.len(), covariance.nrows())?;
        check_equal("columns of the covariance", y.len(), covariance.ncols())?;
        let mut mean = only.mean.clone();
        let mut total = 0.0;
        for point in 0..y.len() {
            let variance = covariance[(point, point)].max(0.0);
            let marginal = Marginal {
                mean: mean[point],
                sd: variance.sqrt(),
                ..only.marginal(point)
            };
            let step = TILT_STEP * marginal.sd;
            let at = |shift: f64| {
                only.log_density_at(
                    Marginal {
                        mean: marginal.mean + shift,
                        ..marginal
                    },
                    y[point],
                )
            };
            let center = at(0.0);
            total -= center;
            if step > 0.0 {
                let [below, above] = [-step, step].map(at);
                let curvature =
                    ((2.0 * center - below - above) / (step * step)).min(variance.recip());
                let shared = covariance.col_as_slice(point).to_vec();
                add_scaled(
                    &mut mean[point..],
                    (above - below) / (2.0 * step),
                    &shared[point..],
                );
                for later in point + 1..y.len() {
                    add_scaled(
                        &mut covariance.col_as_slice_mut(later)[later..],
                        -curvature * shared[later],
                        &shared[later..],
                    );
                }
            }
        }
        Some(total / y.len() as f64)
            .filter(|nlpd| nlpd.is_finite())
            .ok_or(Error::NotPositiveDefinite)
    }
}
