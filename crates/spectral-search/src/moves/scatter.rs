//! Changes to how the rows scatter, and to the scale on which they do.

use spectral_core::Result;
use spectral_core::internal::{arg_max, mean_and_variance, quantile};
use spectral_gp::Transform;
use spectral_gp::family::{Family, Gaussian, Support};

use crate::terms::{Noise, NoiseCurve, NoiseField, Scatter, Transformed, WildRows};
use crate::{Candidate, Fitted, Move, Part, Proposal};

/// A normal variable's standard deviation, over its median size.
const SD_PER_MEDIAN: f64 = 1.4826;
/// Rows whose noise is below this share of their spread have none whose tails could be heavy.
const NOISELESS: f64 = 1e-3;
/// Where a Gaussian's noise starts, after a family that has none.
const START_NOISE: f64 = 0.3;
/// The largest errors, this share of all, are clustered if their nearest neighbours are among them more often than
/// chance, by the second number of standard deviations.
const LARGEST_SHARE: f64 = 0.2;
const CLUSTER_DEVIATIONS: f64 = 2.0;
/// The guess at what a transform gains may be this many nats too low, and the second share of itself besides.
const TRANSFORM_DOUBT: f64 = 2.0;
const TRANSFORM_DOUBT_SHARE: f64 = 0.3;
/// A gain counts this many times more, so that the scale is settled before other parts make up for a wrong one.
const TRANSFORM_LEAD: f64 = 2.0;
/// The dispersions that are tried in guessing what counts would gain.
const DISPERSIONS: [f64; 4] = [0.0, 0.01, 0.1, 0.5];
/// A count this small is too few for any Gaussian. Each promises the second number of nats.
const SMALL_COUNT: f64 = 5.0;
const SMALL_COUNT_PROMISE: f64 = 0.1;

/// The standard deviation of normal scores, judged by their median size.
pub(super) fn usual_size(scores: &[f64]) -> f64 {
    SD_PER_MEDIAN * quantile(scores.iter().map(|score| score.abs()), 0.5)
}

/// Models y on another scale. Evidence tells only roughly which will forecast best, so the others join the average.
#[derive(Clone, Debug)]
pub struct Transforms(pub Vec<Transform>);

/// The nats that a transform gains if each of the model's errors grows by the ratio of the two transforms' slopes.
fn local_gain(fitted: &Fitted, transform: Transform) -> Result<f64> {
    let ratios = fitted
        .slopes(transform)
        .zip(fitted.slopes(fitted.transform()));
    let (mut logs, mut before, mut after) = (0.0, 0.0, 0.0);
    for ((new, old), score) in ratios.zip(fitted.left_out()?) {
        logs += (new / old).ln();
        before += score * score;
        after += (score * new / old).powi(2);
    }
    Ok(logs - 0.5 * fitted.data().rows() as f64 * (after / before).ln())
}

/// The same for the values taken as noise. It still holds where the model fits so badly that its errors say little.
fn marginal_gain(fitted: &Fitted, transform: Transform) -> f64 {
    let log_likelihood = |own: Transform| {
        let y = fitted.rows().data().y();
        let values: Vec<f64> = fitted
            .places()
            .iter()
            .map(|&place| own.apply(y[place]))
            .collect();
        fitted.slopes(own).map(f64::ln).sum::<f64>()
            - 0.5 * values.len() as f64 * mean_and_variance(&values).1.ln()
    };
    log_likelihood(transform) - log_likelihood(fitted.transform())
}

impl Transforms {
    /// The `base` under each other transform, with what `gain` makes of that.
    fn of(
        &self,
        fitted: &Fitted,
        base: &Candidate,
        gain: impl Fn(Transform) -> Result<f64>,
    ) -> Result<Vec<Proposal>> {
        let rest = base.without_any::<Transformed>();
        let is_other =
            |own: &&Transform| **own != fitted.transform() && !fitted.support().lacks_noise();
        let cost = |own: &Candidate| {
            own.part::<Transformed>()
                .map_or(0.0, |own| -own.term().log_prior())
        };
        let proposal = |&transform: &Transform| {
            let candidate = match transform {
                Transform::None => rest.clone(),
                _ => rest.with(Part::new(Transformed(transform))?),
            };
            let gain = gain(transform)?;
            let doubt =
                TRANSFORM_DOUBT + (-TRANSFORM_DOUBT_SHARE * gain).max(TRANSFORM_LEAD * gain);
            let promise = gain + doubt + cost(base) - cost(&candidate);
            Ok(Proposal::new(
                candidate,
                if promise.is_finite() { promise } else { 0.0 },
            ))
        };
        self.0.iter().filter(is_other).map(proposal).collect()
    }
}

impl Move for Transforms {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let either = |own| Ok(local_gain(fitted, own)?.max(marginal_gain(fitted, own)));
        let mut proposals = self.of(fitted, present, either)?;
        // Noise that changes may be making up for the wrong scale.
        if present.part::<NoiseCurve>().is_some() {
            proposals.extend(self.of(fitted, &present.without_any::<NoiseCurve>(), |_| Ok(0.0))?);
        }
        Ok(proposals)
    }

    fn alternatives(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        self.of(fitted, fitted.candidate(), |own| local_gain(fitted, own))
    }
}

/// Swaps the family for another of these.
#[derive(Clone, Debug)]
pub struct Families {
    /// The Gaussian's noise, which also gives the scale of any other family of real values. Without it, all are of counts or classes.
    pub noise: Option<Part>,
    /// Whether the Gaussian is one of them.
    pub has_gaussian: bool,
    /// The others, each a [`Scatter`].
    pub others: Vec<Part>,
}

/// What a family of real values gains over a Gaussian on these scores, at the better of two scales.
fn tail_gain(family: &dyn Family, scores: &[f64]) -> f64 {
    let total = |family: &dyn Family, scale: f64| {
        let each = scores
            .iter()
            .map(|score| family.log_density(score / scale, 0.0) - scale.ln());
        each.sum::<f64>()
    };
    let (mean, variance) = mean_and_variance(scores);
    let spread = mean.hypot(variance.sqrt());
    total(family, 0.9 * usual_size(scores)).max(total(family, 0.8 * spread))
        - total(&Gaussian, spread)
}

/// Whether large errors lie side by side on a map. The noise is then uneven, and those rows are no outliers.
fn are_clustered(fitted: &Fitted, scores: &[f64]) -> bool {
    let x = fitted.data().x();
    let bar = quantile(scores.iter().map(|own| own.abs()), 1.0 - LARGEST_SHARE);
    let is_large = |row: &usize| scores[*row].abs() > bar;
    let nearest = |row: usize| {
        let distance = |other: usize| {
            let pairs = x.point(row).iter().zip(x.point(other));
            pairs.map(|(a, b)| (a - b).powi(2)).sum::<f64>()
        };
        arg_max((0..x.len()).map(|other| {
            if other == row {
                f64::MIN
            } else {
                -distance(other)
            }
        }))
    };
    let large: Vec<usize> = (0..x.len()).filter(is_large).collect();
    let pairs = large
        .iter()
        .map(|&row| nearest(row))
        .filter(is_large)
        .count() as f64;
    let expected = LARGEST_SHARE * large.len() as f64;
    pairs > expected + CLUSTER_DEVIATIONS * expected.sqrt()
}

/// What a model of real values would gain if each row's variance were that of a count about its mean.
fn count_gain(fitted: &Fitted, is_dispersed: bool) -> Result<f64> {
    let (own, units) = (fitted.posterior().leave_one_out()?, fitted.units());
    let y = fitted
        .places()
        .iter()
        .map(|&place| fitted.rows().data().y()[place]);
    let mut gains = [0.0; DISPERSIONS.len()];
    for (row, y) in y.enumerate() {
        let mean = fitted
            .transform()
            .invert(units.center + units.scale * own.mean[row])
            .max(0.3);
        let unit = units.scale / fitted.transform().derivative(mean, 1.0);
        let density = |variance: f64| -0.5 * (variance.ln() + (y - mean).powi(2) / variance);
        for (gain, dispersion) in gains.iter_mut().zip(DISPERSIONS) {
            let variance = unit * unit * own.variance[row] + mean * (1.0 + dispersion * mean);
            *gain += density(variance) - density(unit * unit * own.variance_obs[row]);
            *gain += SMALL_COUNT_PROMISE * f64::from(y <= SMALL_COUNT);
        }
    }
    let tried = &gains[..if is_dispersed { gains.len() } else { 1 }];
    Ok(tried.iter().copied().fold(f64::MIN, f64::max))
}

/// The spread of the logarithms of a model's counts, which is the size of a function under a log link.
fn log_spread(fitted: &Fitted) -> f64 {
    let y = fitted
        .places()
        .iter()
        .map(|&place| fitted.rows().data().y()[place]);
    let logs: Vec<f64> = y.map(|y| (y + 0.5).ln()).collect();
    mean_and_variance(&logs).1.sqrt().max(1e-4)
}

/// A candidate without all that only real values have.
pub(super) fn without_noise(candidate: &Candidate) -> Candidate {
    let rest = candidate
        .without_any::<Noise>()
        .without_any::<NoiseCurve>()
        .without_any::<NoiseField>();
    rest.without_any::<Transformed>().without_any::<WildRows>()
}

impl Families {
    /// The model with no family, and with its sizes and its noise made to suit one of this support.
    fn bare(&self, fitted: &Fitted, support: Support) -> Option<Candidate> {
        let rest = fitted.candidate().without_any::<Scatter>();
        Some(
            match (fitted.support().lacks_noise(), support.lacks_noise()) {
                (false, true) => without_noise(&rest).scaled(log_spread(fitted)),
                (true, false) => {
                    let noise = self.noise.clone()?.with_value("noise_sd", START_NOISE);
                    rest.scaled(log_spread(fitted).recip()).with(noise)
                }
                _ => rest,
            },
        )
    }

    fn promise(fitted: &Fitted, family: &dyn Family, log_prior: f64) -> Result<f64> {
        Ok(
            match (
                fitted.support().lacks_noise(),
                family.support().lacks_noise(),
            ) {
                (true, true) => 0.0,
                (true, false) => f64::MIN,
                (false, true) => count_gain(fitted, !family.parameters().is_empty())? + log_prior,
                (false, false) => {
                    let scores = fitted.left_out()?;
                    let errors = fitted.posterior().leave_one_out()?.variance_obs;
                    let is_noisy = quantile(errors, 0.5).sqrt() * usual_size(scores) > NOISELESS;
                    match tail_gain(family, scores) {
                        // On a line, a noise curve competes with heavy tails.
                        gain if is_noisy
                            && (fitted.layout().dim == 1
                                || gain < 0.0
                                || !are_clustered(fitted, scores)) =>
                        {
                            gain + log_prior
                        }
                        _ => f64::MIN,
                    }
                }
            },
        )
    }
}

impl Move for Families {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate().part::<Scatter>();
        let mut proposals = Vec::new();
        if self.has_gaussian && present.is_some() {
            proposals.extend(
                self.bare(fitted, Support::Real)
                    .map(|own| Proposal::new(own, 0.0)),
            );
        }
        let is_other =
            |own: &&Part| present.is_none_or(|present| present.term().name() != own.term().name());
        for part in self.others.iter().filter(is_other) {
            let Some(family) = part.as_term::<Scatter>().map(Scatter::family) else {
                continue;
            };
            let promise = Self::promise(fitted, family, part.term().log_prior())?;
            let bare = self.bare(fitted, family.support());
            proposals.extend(bare.map(|own| Proposal::new(own.with(part.clone()), promise)));
        }
        Ok(proposals)
    }
}
