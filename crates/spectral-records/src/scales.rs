//! Each record's own two scales: that of its leading features, and that of all the rest with its noise.
//!
//! One would not do. A record's many rows fix the size of its fine detail, which may say little of its broad swings.
//! The logarithms of the two variances are jointly normal, so the records tell how closely they go together.

use std::f64::consts::TAU;

use spectral_core::Generator;

/// Learning starts from this covariance, which also counts as so many records. A few records look more alike than new
/// ones will, as the mean and the base were fitted to them.
const START: Symmetric = [0.6, 0.3, 0.6];
const PRIOR_RECORDS: f64 = 5.0;
/// A record's scales move by at most this in a step of Fisher's scoring. They are done when it is below the second number.
const LONGEST_STEP: f64 = 1.5;
const SHORTEST_STEP: f64 = 1e-3;
const MOST_STEPS: usize = 40;
/// No log variance leaves this range, as that of records which all lie on their mean would.
const LOG_REACH: f64 = 14.0;
/// The nodes and weights of the Gauss-Hermite rule of five points, from the middle out.
const NODES: [(f64, f64); 3] = [
    (0.0, 0.533_333_333_333_333_3),
    (1.355_626_179_974_266, 0.222_075_922_005_612_6),
    (2.856_970_013_872_806, 0.011_257_411_327_720_7),
];

/// A symmetric matrix of two rows: its first variance, its covariance and its second variance.
type Symmetric = [f64; 3];

fn determinant([a, b, c]: Symmetric) -> f64 {
    a * c - b * b
}

fn inverse(own: Symmetric) -> Symmetric {
    [own[2], -own[1], own[0]].map(|entry| entry / determinant(own))
}

fn times([a, b, c]: Symmetric, [x, y]: [f64; 2]) -> [f64; 2] {
    [a * x + b * y, b * x + c * y]
}

/// What a record's rows say of its scales, in coordinates that are independent and have unit variance at scales of 1.
#[derive(Clone, Default)]
pub(crate) struct Misfit {
    /// For each that the leading features reach: their share of its variance, and its square.
    pub leading: Vec<(f64, f64)>,
    /// The number of the others, and the sum of their squares.
    pub rows: f64,
    pub squares: f64,
}

/// The distribution of the logarithms of two variances: the leading features', and the rest's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scales {
    /// Their means.
    pub mean: [f64; 2],
    /// The first one's variance, their covariance, and the second one's variance.
    pub covariance: [f64; 3],
}

/// A record's scales, given its rows.
pub(crate) struct Fitted {
    pub scales: Scales,
    /// The likeliest variances.
    pub variances: [f64; 2],
    /// The record's log density by Laplace's method, but for the determinant of its covariance at scales of 1.
    pub log_density: f64,
}

impl Misfit {
    /// The log likelihood at two log variances, its gradient, and Fisher's information.
    fn at(&self, logs: [f64; 2]) -> (f64, [f64; 2], Symmetric) {
        let [leading, rest] = logs.map(f64::exp);
        let mut value = self.rows * (TAU * rest).ln() + self.squares / rest;
        let mut gradient = [0.0, self.squares / rest - self.rows];
        let mut information = [0.0, 0.0, self.rows];
        for &(share, square) in &self.leading {
            let variance = share * leading + (1.0 - share) * rest;
            let (own, excess) = (share * leading / variance, square / variance - 1.0);
            value += (TAU * variance).ln() + square / variance;
            gradient = [
                gradient[0] + own * excess,
                gradient[1] + (1.0 - own) * excess,
            ];
            information[0] += own * own;
            information[1] += own * (1.0 - own);
            information[2] += (1.0 - own) * (1.0 - own);
        }
        let half = |own: f64| 0.5 * own;
        (-half(value), gradient.map(half), information.map(half))
    }
}

impl Scales {
    /// Every record at the base's own scale.
    pub(crate) const PLAIN: Self = Self {
        mean: [0.0; 2],
        covariance: [1e-14, 0.0, 1e-14],
    };
    pub(crate) const START: Self = Self {
        mean: [0.0; 2],
        covariance: START,
    };

    pub(crate) fn is_valid(self) -> bool {
        let is_bounded = |own: &f64| own.abs() <= 4.0 * LOG_REACH * LOG_REACH;
        let all_bounded = self.mean.iter().chain(&self.covariance).all(is_bounded);
        all_bounded && self.covariance[0] > 0.0 && determinant(self.covariance) > 0.0
    }

    pub(crate) fn given(self, misfit: &Misfit) -> Fitted {
        let (prior, mut logs) = (inverse(self.covariance), self.mean);
        let mut steps = 0;
        loop {
            let (value, gradient, information) = misfit.at(logs);
            let offset = [0, 1].map(|i| logs[i] - self.mean[i]);
            let pull = times(prior, offset);
            let covariance = inverse([0, 1, 2].map(|i| prior[i] + information[i]));
            let step = times(covariance, [0, 1].map(|i| gradient[i] - pull[i]));
            let length = step[0].abs().max(step[1].abs());
            steps += 1;
            if length < SHORTEST_STEP || steps == MOST_STEPS {
                // A variance's likelihood is skewed, so its mean lies above its peak.
                let own = [0, 2].map(|i| covariance[i]);
                let skew = |i: usize| 0.5 * own[i] * (1.0 - own[i] / self.covariance[2 * i]);
                let volume = (determinant(covariance) / determinant(self.covariance)).ln();
                return Fitted {
                    scales: Self {
                        mean: [0, 1].map(|i| logs[i] + skew(i)),
                        covariance,
                    },
                    variances: logs.map(f64::exp),
                    log_density: value + 0.5 * (volume - offset[0] * pull[0] - offset[1] * pull[1]),
                };
            }
            let share = (LONGEST_STEP / length).min(1.0);
            logs = [0, 1].map(|i| (logs[i] + share * step[i]).clamp(-LOG_REACH, LOG_REACH));
        }
    }

    /// The distribution that some records' posteriors make together.
    pub(crate) fn of(all: &[Self]) -> Self {
        let count = all.len() as f64;
        let mean = [0, 1].map(|i| all.iter().map(|own| own.mean[i]).sum::<f64>() / count);
        let entry = |(index, [i, j]): (usize, [usize; 2])| {
            let product = |own: &Self| (own.mean[i] - mean[i]) * (own.mean[j] - mean[j]);
            let total: f64 = all
                .iter()
                .map(|own| product(own) + own.covariance[index])
                .sum();
            (total + PRIOR_RECORDS * START[index]) / (count + PRIOR_RECORDS)
        };
        Self {
            mean,
            covariance: [(0, [0, 0]), (1, [0, 1]), (2, [1, 1])].map(entry),
        }
    }

    /// The means of the two variances.
    pub fn variances(self) -> [f64; 2] {
        [0, 1].map(|i| (self.mean[i] + 0.5 * self.covariance[2 * i]).exp())
    }

    /// The doubt about the leading features' variance, which is most of that about a prediction.
    pub fn leading(self) -> Doubt {
        Doubt(self.covariance[0].sqrt())
    }

    /// That about the rest's, which is most of that about a row between its neighbours.
    pub fn rest(self) -> Doubt {
        Doubt(self.covariance[2].sqrt())
    }
}

/// The standard deviation of the logarithm of a factor on some variances, whose mean is 1. It gives them heavy tails.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Doubt(pub f64);

impl Doubt {
    /// Weights and factors, with which a few Gaussians stand for the whole distribution.
    pub fn factors(self) -> Vec<(f64, f64)> {
        let below = NODES[1..].iter().map(|own| (-own.0, own.1));
        let nodes = below
            .chain(NODES)
            .map(|(node, weight)| (weight, (self.0 * node).exp()));
        let mean: f64 = nodes.clone().map(|own| own.0 * own.1).sum();
        nodes.map(|own| (own.0, own.1 / mean)).collect()
    }

    pub(crate) fn draw(self, rng: &mut Generator) -> f64 {
        (self.0 * (rng.normal() - 0.5 * self.0)).exp()
    }
}
