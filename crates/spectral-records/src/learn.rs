//! Learning a population by expectation and maximisation, in which each record is its summary.

use rayon::prelude::*;
use spectral_core::checks::check_equal;
use spectral_core::internal::is_sampled;
use spectral_core::linalg::{Cholesky, add_scaled, column, dot, product};
use spectral_core::{Error, Mat, Observer, Progress, Result};
use spectral_gp::{Data, Gp};
use spectral_solvers::{Pattern, Patterns};

use crate::basis::Basis;
use crate::expectation::{Expectation, Shared};
use crate::population::Population;
use crate::scales::Scales;
use crate::shrinkage::Shrunk;
use crate::summary::Summaries;

/// A step takes the cube of the features for each pattern. They are cut to keep to this work, but not below the second number.
const STEP_WORK: f64 = 2e8;
const FEWEST_FEATURES: usize = 32;
/// Learning takes an even sample of any more patterns than this, whose summaries would fill the memory.
const MOST_PATTERNS: f64 = 30_000.0;
/// The covariance is freed after so many steps, which settle the mean and the scales under the base.
const BASE_STEPS: usize = 2;
/// Learning stops after this many, or when one gains fewer nats than the second number, and the third for each record.
const MOST_STEPS: usize = 100;
const LEAST_GAIN: f64 = 0.1;
const LEAST_RECORD_GAIN: f64 = 0.002;
/// The number of leading features is judged on so many patterns, after the second number of steps for their scales.
const JUDGED_PATTERNS: usize = 400;
const JUDGING_STEPS: usize = 6;
/// Their directions take the cube of their number for each pattern. They keep to this work, unless there are at most so many.
const LEADING_WORK: f64 = 2e7;
const FEWEST_LEADING: usize = 12;
/// Fewer than the most must gain so many nats. Among few records the best of a dozen choices gains that by chance.
const SPLIT_COST: f64 = 10.0;
/// An effect has this share of its own precision as that of its prior, which keeps collinear ones finite.
const TRACE_OF_PRIOR: f64 = 1e-9;

/// How much of a [`Population`] is learned.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Settings {
    features: usize,
    is_free: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            features: 128,
            is_free: true,
        }
    }
}

impl Settings {
    /// The most features. The default is 128, and thousands of ragged records get as few as 32.
    pub fn features(self, features: usize) -> Self {
        Self {
            features: features.max(1),
            ..self
        }
    }

    /// Keeps the base as it is, for every record, and learns only the mean and the effects.
    pub fn held(self) -> Self {
        Self {
            is_free: false,
            ..self
        }
    }
}

/// How each row's record differs from the rest.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Deviations {
    /// What the features carry of its own function there.
    pub values: Vec<f64>,
    /// The scale of its leading features, over the typical one.
    pub scales: Vec<f64>,
    /// The same for the rest, and for its noise.
    pub noise_scales: Vec<f64>,
}

pub(crate) fn affordable(patterns: &Patterns) -> Vec<&Pattern> {
    let share = MOST_PATTERNS / patterns.all().len() as f64;
    let all = patterns.all().iter().enumerate();
    let kept = all.filter(|(index, own)| own.records.len() > 1 || is_sampled(*index, share));
    kept.map(|own| own.1).collect()
}

/// The covariance from an expectation. The mean has used up one of its records.
pub(crate) fn shrunk(expectation: &Expectation) -> Result<Shrunk> {
    let count = expectation.misfits.len() as f64;
    Shrunk::new(&expectation.scatters, (count - 1.0).max(1.0))
}

/// The likeliest covariance of all the records together, whatever their scales.
fn pooled(expectation: &Expectation) -> Result<Mat<f64>> {
    let (all, count) = (&expectation.plain_scatter, expectation.misfits.len() as f64);
    let leading = expectation.scatters[0].nrows();
    let scatters = [all.get(..leading, ..leading).to_owned(), all.clone()];
    Ok(Shrunk::new(&scatters, count)?.likeliest())
}

impl Population {
    /// Learns from rows that come in [records](Data::with_records), about a base that was trained on them. Any covariates
    /// have effects that all share. The base's trend is not used: the mean is a sum of its features.
    ///
    /// # Errors
    /// If there are fewer than two records, they are not on a line, or the base cannot be solved.
    pub fn learn(
        base: &Gp,
        rows: &Data,
        settings: Settings,
        mut observer: Option<Observer>,
    ) -> Result<Self> {
        check_equal("the dimension of records", 1, rows.dim())?;
        let patterns = rows.patterns()?;
        let patterns = affordable(&patterns);
        let count: usize = patterns.iter().map(|own| own.records.len()).sum();
        if count < 2 {
            return Err(Error::TooLittleData(
                "learning how records differ takes at least two",
            ));
        }
        let affordable = (STEP_WORK / patterns.len() as f64).cbrt() as usize;
        let features = settings.features.min(affordable.max(FEWEST_FEATURES));
        let basis = Basis::new(base.kernel(), rows.x().as_slice(), features)?;
        let summaries = Summaries::of_each(base, &basis, rows, &patterns)?;
        let mut own = Self::plain(base, basis, rows.covariates().len());
        own.is_free = settings.is_free;
        if own.is_free {
            own.scales = Scales::START;
        }

        let least_gain = LEAST_GAIN + LEAST_RECORD_GAIN * count as f64;
        let (mut posterior, mut plain): (Option<Shrunk>, f64) = (None, 0.0);
        for step in 0.. {
            if own.is_free && step == 1 {
                own.choose_leading(&summaries)?;
            }
            let mut expectation = Expectation::new(&own, &summaries, |_| true)?;
            let unit = own.scales.variances()[1];
            let penalty = posterior.as_ref().map_or(0.0, |own| own.penalty);
            let level = own.scales.mean[0];
            let evidence = own.fit_mean_and_scale(&expectation)? + penalty;
            if posterior.is_some() {
                // The covariance now sets the size of the leading features. Two that could would drift apart.
                expectation.scatters[0] *= (own.scales.mean[0] - level).exp();
                own.scales.mean[0] = level;
            }
            let gain = evidence - std::mem::replace(&mut own.evidence, evidence);
            let progress = Progress::new("learning the records' covariance", step, evidence);
            let is_stopped = observer
                .as_mut()
                .is_some_and(|own| own(progress).is_break());
            if posterior.is_none() {
                plain = evidence;
            }
            let is_settled = step > BASE_STEPS + 1 && gain.abs() < least_gain;
            if is_stopped || is_settled || step == MOST_STEPS {
                if own.is_free {
                    own.pooled = pooled(&expectation)? * (unit / own.scales.variances()[1]);
                }
                break;
            }
            if own.is_free && step >= BASE_STEPS {
                own.set_covariance(posterior.insert(shrunk(&expectation)?).likeliest())?;
            }
        }
        if let Some(posterior) = posterior {
            own.set_covariance(posterior.expected())?;
        }
        own.gain = own.evidence - plain;
        Ok(own)
    }

    /// Gives a record's first scale to as many features as the evidence of some patterns favours.
    fn choose_leading(&mut self, summaries: &[Summaries]) -> Result<()> {
        let (present, size) = (self.scales, self.basis.size());
        let some = &summaries[..summaries.len().min(JUDGED_PATTERNS)];
        let mut best = (f64::MIN, self.leading, present);
        let most = ((LEADING_WORK / summaries.len() as f64).cbrt() as usize).max(FEWEST_LEADING);
        let counts = (0..).flat_map(|power| [2 << power, 3 << power]);
        let counts = std::iter::once(1).chain(counts);
        let counts: Vec<usize> = counts.take_while(|&own| own <= size.min(most)).collect();
        for &leading in &counts {
            (self.leading, self.scales) = (leading, Scales::START);
            let expectation = Expectation::new(self, some, |_| true)?;
            let (scales, gain) = expectation.refitted_scales(self.scales, JUDGING_STEPS);
            let cost = SPLIT_COST * f64::from(Some(&leading) != counts.last());
            let evidence = expectation.log_likelihood + gain - cost;
            if evidence > best.0 {
                best = (evidence, leading, scales);
            }
        }
        (_, self.leading, self.scales) = best;
        Ok(())
    }

    /// Moves the coefficients and the scales toward their best, and gives the log likelihood with the coefficients integrated out.
    fn fit_mean_and_scale(&mut self, expectation: &Expectation) -> Result<f64> {
        let (covariates, mut equations) = (self.covariates(), expectation.normal_equations(self));
        // A priori the mean is as large as one more record.
        let typical = Cholesky::new(self.covariance_at(self.scales) * self.scales.variances()[1])?;
        let prior = typical.inverse();
        let mean = &self.coefficients[covariates..];
        let pull = product(prior.as_ref(), column(mean));
        let distance = dot(pull.col_as_slice(0), mean);
        add_scaled(
            &mut equations.col_as_slice_mut(0)[covariates..],
            -1.0,
            pull.col_as_slice(0),
        );
        let mut curvature = equations.get(.., 1..).to_owned();
        let mut own = curvature.get_mut(covariates.., covariates..);
        own += prior;
        for j in 0..covariates {
            curvature[(j, j)] += TRACE_OF_PRIOR * curvature[(j, j)].max(TRACE_OF_PRIOR);
        }
        let factor = Cholesky::new(curvature)?;
        let step = factor.solve(equations.get(.., ..1));
        add_scaled(&mut self.coefficients, 1.0, step.col_as_slice(0));
        self.uncertainty = factor.inverse();

        if self.is_free {
            self.scales = Scales::of(&expectation.scales);
        }
        Ok(expectation.log_likelihood - 0.5 * (distance + factor.log_det() + typical.log_det()))
    }

    /// How the record of each of these rows differs from the rest.
    ///
    /// # Errors
    /// If the rows have another dimension or other covariates, or the base cannot be solved.
    pub fn deviations(&self, rows: &Data) -> Result<Deviations> {
        self.check(rows)?;
        let of_pattern = |pattern: &Pattern| {
            let summaries = Summaries::new(&self.base, &self.basis, rows, pattern)?;
            let shared = Shared::new(self, &summaries)?;
            let x = pattern.inputs.points().as_slice();
            let features = self.basis.at(self.base.kernel(), x);
            let of_record = |own| {
                let own = shared.own(own);
                let scales =
                    [0, 1].map(|i| (0.5 * (own.fitted.scales.mean[i] - self.scales.mean[i])).exp());
                (product(features.as_ref(), column(&own.weights)), scales)
            };
            Ok(summaries.records.iter().map(of_record).collect())
        };
        let patterns = rows.patterns()?;
        let each = patterns.all().par_iter().map(of_pattern);
        let each: Vec<Vec<_>> = each.collect::<Result<_>>()?;
        let mut all = Deviations {
            values: vec![0.0; rows.rows()],
            scales: vec![1.0; rows.rows()],
            noise_scales: vec![1.0; rows.rows()],
        };
        let records = patterns.all().iter().flat_map(|own| &own.records);
        for (places, (values, scales)) in records.zip(each.into_iter().flatten()) {
            for (&row, &value) in places.iter().zip(values.col_as_slice(0)) {
                all.values[row] = value;
                [all.scales[row], all.noise_scales[row]] = scales;
            }
        }
        Ok(all)
    }
}
