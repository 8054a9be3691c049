//! What the evidence has beyond the likelihood and the priors: the intervals of whole numbers, and the cost of being absurd.

use spectral_core::internal::quantile;
use spectral_core::linalg::add_scaled;
use spectral_core::{Result, Unit};
use spectral_gp::{Posterior, Side, Transform};

use crate::assembly::{Assembly, Prepared};
use crate::candidate::{Candidate, Part};
use crate::rows::Rows;

/// A count's interval has the density at its middle, unless it holds more probability than this.
const NOTABLE_PROBABILITY: f64 = 0.02;
/// Whole numbers are exact, and neither counted nor rounded, if their intervals typically hold more than this.
const CERTAIN: f64 = 0.999;
/// A model is absurd if, one step beyond the rows, an observation's deviation is this many times the largest value. It
/// then pays the second number, and so loses to any other.
const ABSURD_DEVIATION: f64 = 2.0;
pub(crate) const ABSURD_COST: f64 = 1e6;
/// So is one whose curves make its deviation, at any of these places, the second number of times the whole range of y.
const BEYOND: [f64; 8] = [-3.0, -1.6, -1.25, -1.05, 1.05, 1.25, 1.6, 3.0];
const WILD_CURVE: f64 = 1.5;

pub(crate) struct Corrections<'a> {
    pub rows: &'a Rows,
}

impl Corrections<'_> {
    /// What whole numbers and zeros gain from their intervals, less the costs of being negative or absurd.
    pub fn total(&self, candidate: &Candidate, prepared: &Prepared) -> Result<f64> {
        let is_counted = (self.rows.are_counted || self.rows.has_mass_at_zero)
            && !prepared.support.lacks_noise();
        let is_logarithmic =
            prepared.support.has_log_link() || prepared.transform == Transform::Log;
        let may_be_absurd = is_logarithmic && prepared.data.dim() == 1;
        if self.has_wild_curves(candidate, prepared)? {
            return Ok(-ABSURD_COST);
        }
        let may_be_negative = self.rows.are_amounts
            && prepared.transform == Transform::None
            && !prepared.support.lacks_noise();
        if !(is_counted || may_be_absurd || may_be_negative) {
            return Ok(0.0);
        }
        let posterior = Assembly::new(candidate, self.rows, prepared)?.condition(prepared)?;
        let mut total = 0.0;
        if is_counted {
            total += self.interval_gain(&posterior, prepared)?;
        }
        if may_be_negative {
            total += Self::log_share_above_zero(&posterior, prepared)?;
        }
        if may_be_absurd && self.is_absurd(&posterior, prepared)? {
            total -= ABSURD_COST;
        }
        Ok(total)
    }

    /// Curves that rest on a row or two can go wild beyond the rows.
    fn has_wild_curves(&self, candidate: &Candidate, prepared: &Prepared) -> Result<bool> {
        let has_curve = |part: &Part| {
            part.parameters
                .iter()
                .any(|own| own.unit() == Unit::Coefficient)
        };
        if prepared.data.dim() > 1
            || prepared.support.lacks_noise()
            || !candidate.parts.iter().any(has_curve)
        {
            return Ok(false);
        }
        let gp = Assembly::new(candidate, self.rows, prepared)?.gp;
        let mut variances: Vec<f64> = gp
            .noise_sd_at(&BEYOND)
            .iter()
            .map(|own| own * own)
            .collect();
        for (kernel, _) in gp
            .kernel()
            .parts()
            .iter()
            .zip(&candidate.parts)
            .filter(|own| has_curve(own.1))
        {
            add_scaled(&mut variances, 1.0, &kernel.diagonal((&BEYOND).into()));
        }
        let y = || prepared.data.y().iter().copied();
        let range = y().fold(f64::MIN, f64::max) - y().fold(f64::MAX, f64::min);
        Ok(variances.iter().any(|own| own.sqrt() > WILD_CURVE * range))
    }

    fn interval_gain(&self, posterior: &Posterior, prepared: &Prepared) -> Result<f64> {
        let left_out = posterior
            .gp()
            .predictive(posterior.leave_one_out()?, None)?;
        let y = || prepared.places.iter().map(|&own| self.rows.data().y()[own]);
        let width = if self.rows.are_counted {
            1.0
        } else {
            prepared.resolution
        };
        let below = |offset: f64| {
            left_out.cumulative(
                &y().map(|y| prepared.scaled(y + offset * width))
                    .collect::<Vec<_>>(),
            )
        };
        let (lower, upper) = (below(-0.5)?, below(0.5)?);
        let probabilities = || upper.iter().zip(&lower).map(|(upper, lower)| upper - lower);
        // Rounding would leave errors of its own. Without them, every transform would tie at a probability of one.
        if quantile(probabilities(), 0.5) > CERTAIN && self.rows.rounded_about.is_none() {
            return Ok(0.0);
        }
        let densities = left_out.log_densities(prepared.data.y())?;
        let rows = probabilities().zip(densities).zip(y());
        let gain = |((probability, density), y): ((f64, f64), f64)| {
            let slope = prepared.transform.derivative(y, prepared.resolution);
            probability.ln() - density - (slope / prepared.units.scale).ln()
        };
        let has_interval = |row: usize, y: f64| {
            prepared.data.side(row) == Side::At && (self.rows.are_counted || y == 0.0)
        };
        let rows = rows
            .enumerate()
            .filter(|(row, own)| own.0.0 > NOTABLE_PROBABILITY && has_interval(*row, own.1));
        Ok(rows.map(|own| gain(own.1)).sum())
    }

    /// For the rows that lie below a limit, the log probability that they lie above zero too.
    fn log_share_above_zero(posterior: &Posterior, prepared: &Prepared) -> Result<f64> {
        let (data, left_out) = (
            &prepared.data,
            posterior
                .gp()
                .predictive(posterior.leave_one_out()?, None)?,
        );
        let below_limit = left_out.cumulative(data.y())?;
        let below_zero = left_out.cumulative(&vec![prepared.scaled(0.0); data.rows()])?;
        let censored = (0..data.rows()).filter(|&row| data.side(row) == Side::Below);
        Ok(censored
            .map(|row| {
                (1.0 - below_zero[row] / below_limit[row])
                    .max(f64::EPSILON)
                    .ln()
            })
            .sum())
    }

    /// On a logarithmic scale, a few rows can leave the next one uncertain by orders of magnitude.
    fn is_absurd(&self, posterior: &Posterior, prepared: &Prepared) -> Result<bool> {
        let ends = prepared.data.select(&[0, prepared.data.rows() - 1])?;
        let step = self.rows.layout().mean_step();
        let beyond = vec![ends.domain().lower(0) - step, ends.domain().upper(0) + step];
        let beyond = ends.with_x(beyond)?;
        let mut function = posterior.predict(beyond.queries())?;
        let units = prepared.units;
        let means = function.mean.iter_mut();
        means.for_each(|own| *own = units.center + units.scale * *own);
        let variances = function
            .variance
            .iter_mut()
            .chain(&mut function.variance_obs);
        variances.for_each(|own| *own *= units.scale * units.scale);
        let mut next = posterior.gp().predictive(function, beyond.exposure())?;
        if prepared.transform != Transform::None {
            next = next.transformed(prepared.transform, prepared.resolution)?;
        }
        let largest = prepared.places.iter().map(|&own| self.rows.data().y()[own]);
        let limit = ABSURD_DEVIATION * largest.fold(1.0, f64::max);
        let variances = next.moments().variance_obs;
        Ok(variances.iter().any(|&own| own > limit * limit))
    }
}
