use rayon::prelude::*;
use spectral_gp::{Data, Predictive, Scores};

use crate::error::Result;

/// Some rows, each with the distribution that a model gives it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scored {
    /// The rows.
    pub rows: Data,
    /// Their distribution, which includes their known errors.
    pub predictive: Predictive,
    /// Whether they are those of its own that the model has set aside as wild.
    pub are_set_aside: bool,
}

/// The scores of all the rows of several sets, of which there is at least one.
pub(crate) fn pooled(each: &[Scores]) -> Scores {
    let mut all = each[0];
    all.rows = each.iter().map(|own| own.rows).sum();
    let rows = all.rows as f64;
    let mean = |of: fn(&Scores) -> f64| {
        each.iter()
            .map(|own| of(own) * own.rows as f64 / rows)
            .sum::<f64>()
    };
    all.nlpd = mean(|own| own.nlpd);
    all.mae = mean(|own| own.mae);
    all.rmse = mean(|own| own.rmse * own.rmse).sqrt();
    all.crps = mean(|own| own.crps);
    all.coverage95 = mean(|own| own.coverage95).min(1.0);
    all
}

impl Scored {
    pub(crate) fn new(rows: Data, predictive: Predictive) -> Self {
        Self {
            rows,
            predictive,
            are_set_aside: false,
        }
    }

    /// Their mean scores.
    ///
    /// # Errors
    /// If a predictive variance is zero, or a value is one that the model cannot give.
    pub fn scores(&self) -> Result<Scores> {
        Ok(self
            .predictive
            .censored_scores(self.rows.y(), self.rows.censoring())?)
    }

    /// For each row, the two-sided probability of a value so far out.
    ///
    /// # Errors
    /// If the rows and the distribution differ in number.
    pub fn tails(&self) -> Result<Vec<f64>> {
        Ok(self
            .predictive
            .tails(self.rows.y(), self.rows.censoring())?)
    }

    /// The scores of several sets together, but for rows that are set aside.
    pub(crate) fn pooled(all: &[Self]) -> Result<Scores> {
        Ok(pooled(
            &all.par_iter()
                .filter(|own| !own.are_set_aside)
                .map(Self::scores)
                .collect::<Result<Vec<_>>>()?,
        ))
    }
}
