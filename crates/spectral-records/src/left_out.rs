//! Each record, judged by a covariance that was learned without it.

use rayon::prelude::*;
use spectral_core::Result;
use spectral_core::internal::quantile;
use spectral_core::linalg::{Cholesky, column};
use spectral_gp::{Data, Prediction};

use crate::expectation::Expectation;
use crate::learn::{affordable, shrunk};
use crate::population::Population;
use crate::scales::Scales;
use crate::summary::Summaries;

/// The records are left out in so many folds.
const FOLDS: usize = 10;
/// A record's weights on so many leading features are each a test of it, beside its two scales.
const TESTED_FEATURES: usize = 4;
/// A normal variable's standard deviation, over its median size.
const SD_PER_MEDIAN: f64 = 1.4826;
/// The chance that some record of a population of like ones is called unlike.
const FALSE_ALARM: f64 = 0.01;
/// Fewer records cannot show how much they usually differ.
const FEWEST_JUDGED: usize = 8;

/// One record, left out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LeftOut {
    /// Its number.
    pub record: usize,
    /// Its rows.
    pub rows: Vec<usize>,
    /// Each of those, predicted from the record's others.
    pub prediction: Prediction,
    /// What is known of its scales.
    pub scales: Scales,
    /// If it is unlike the rest, by how many of their standard deviations.
    pub surprise: Option<f64>,
}

/// One measure of a record, and the least deviation that it can have among like ones.
#[derive(Clone, Copy)]
struct Test {
    value: f64,
    least_sd: f64,
    is_two_sided: bool,
}

/// Gives each record its worst test, in the robust deviations of all, if that is beyond chance.
fn judge(all: &mut [(LeftOut, Vec<Test>)]) {
    let (count, tests) = (all.len() as f64, all[0].1.len());
    let normal = (2.0 * (count * tests as f64 / FALSE_ALARM).ln()).sqrt();
    // A deviation from few records is itself in doubt.
    let bar = normal * (1.0 + normal * normal / count);
    for test in 0..tests {
        let values = || all.iter().map(|own| own.1[test].value);
        let middle = quantile(values(), 0.5);
        let sd = SD_PER_MEDIAN * quantile(values().map(|own| (own - middle).abs()), 0.5);
        for (record, tests) in all.iter_mut() {
            let own = tests[test];
            let score = (own.value - middle) / sd.max(own.least_sd);
            let score = if own.is_two_sided { score.abs() } else { score };
            if score > record.surprise.unwrap_or(bar) {
                record.surprise = Some(score);
            }
        }
    }
}

impl Population {
    fn judged(&self, rows: &Data, places: &[usize]) -> Result<(LeftOut, Vec<Test>)> {
        let record = self.given(Some(&rows.select(places)?))?;
        let (scales, size) = (record.scales(), self.basis.size().min(TESTED_FEATURES));
        let of_scale = |i: usize| Test {
            value: scales.mean[i],
            least_sd: scales.covariance[2 * i].sqrt(),
            is_two_sided: false,
        };
        let mut tests = Vec::from([0, 1].map(of_scale));
        let leading = Cholesky::new(self.covariance.get(..size, ..size).to_owned())?;
        let scores = leading.forward(column(&record.weights[..size]).to_owned());
        tests.extend(scores.col(0).iter().map(|&value| Test {
            value,
            least_sd: (0.5 * self.scales.mean[0]).exp(),
            is_two_sided: true,
        }));
        let own = LeftOut {
            record: rows.records().map_or(0, |all| all[places[0]]),
            rows: places.to_vec(),
            prediction: record.leave_one_out()?,
            scales: record.scales(),
            surprise: None,
        };
        Ok((own, tests))
    }

    /// Judges each of the records that it has learned from, by their rising numbers. A tenth of them are left out of the
    /// covariance at a time. The base and the mean stay as they are.
    ///
    /// # Errors
    /// If the rows have another dimension or other covariates, or a record cannot be solved exactly.
    pub fn leave_out(&self, rows: &Data) -> Result<Vec<LeftOut>> {
        self.check(rows)?;
        let patterns = rows.patterns()?;
        let summaries = Summaries::of_each(&self.base, &self.basis, rows, &affordable(&patterns))?;
        let records = || patterns.all().iter().flat_map(|own| &own.records);
        let mut all = Vec::new();
        for fold in 0..FOLDS {
            let is_out = |places: &&Vec<usize>| {
                rows.records().map_or(0, |all| all[places[0]]) % FOLDS == fold
            };
            let out: Vec<&Vec<usize>> = records().filter(is_out).collect();
            let mut rest = self.clone();
            if self.is_free && !out.is_empty() && out.len() < records().count() {
                let expectation = Expectation::new(self, &summaries, |own| own % FOLDS != fold)?;
                rest.set_covariance(shrunk(&expectation)?.expected())?;
            }
            let each = out.par_iter().map(|places| rest.judged(rows, places));
            all.extend(each.collect::<Result<Vec<_>>>()?);
        }
        if all.len() >= FEWEST_JUDGED {
            judge(&mut all);
        }
        all.sort_by_key(|own| own.0.record);
        Ok(all.into_iter().map(|own| own.0).collect())
    }
}
