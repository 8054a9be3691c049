//! A curve for the noise, from the scatter of many rows.

use spectral_core::{Curve, Result};

use crate::structure::CurvePrior;

/// Priors for the log of the noise: a slow change, and a fast one.
const NOISE_PRIORS: [CurvePrior; 2] = [
    CurvePrior::new(0.5, 1.0, 0.6),
    CurvePrior::new(0.1, 1.0, 0.0),
];

/// The noise variance in each of a run of bins.
pub(super) struct Scatter<'a> {
    pub x: &'a [f64],
    pub variances: &'a [f64],
    pub rows_each: f64,
}

impl Scatter<'_> {
    pub fn mean(&self) -> f64 {
        self.variances.iter().sum::<f64>() / self.variances.len() as f64
    }

    /// The log of the noise's deviation over the root of its mean variance, if that clearly changes along x.
    pub fn curve(&self) -> Result<Option<(CurvePrior, Curve)>> {
        let mean = self.mean();
        let logs: Vec<f64> = self
            .variances
            .iter()
            .map(|variance| 0.5 * (variance / mean).ln())
            .collect();
        let rows = self.rows_each * self.x.len() as f64;
        let mut best = None;
        let mut best_evidence = 0.0;
        for prior in NOISE_PRIORS {
            let curve = prior
                .curve()?
                .through(self.x, &logs, (0.5 / self.rows_each).sqrt())?;
            // Twice the gain in each row's log likelihood, against a penalty of log n for each coefficient.
            let gain = |(&x, variance): (&f64, &f64)| {
                variance / mean * (1.0 - (-2.0 * curve.eval(x)).exp()) - 2.0 * curve.eval(x)
            };
            let evidence = self.rows_each
                * self.x.iter().zip(self.variances).map(gain).sum::<f64>()
                - curve.coefficients().len() as f64 * rows.ln();
            if evidence > best_evidence {
                best_evidence = evidence;
                best = Some((prior, curve));
            }
        }
        Ok(best)
    }
}
