use std::f64::consts::TAU;

use spectral_core::checks::require;
use spectral_core::internal::{Lazy, cis, exp, ranges, vectorized};
use spectral_core::linalg::{add_scaled, column, dot, inner_product};
use spectral_core::{
    Complex64, MarkovProcess, Mat, Parameter, Result, StateSpaceForm, StateSpaceWeights, Trainable,
    Unit,
};

use crate::lags::{AtLags, BATCH};
use crate::parameters::{positive, set_list};

/// Each harmonic costs an operation for each entry of a matrix.
const MAX_HARMONICS: usize = 100_000;

/// A season of any shape, which slowly changes, on a line:
///
/// k(τ) = `variance` · exp(−|τ| / `coherence`) · Σₕ cₕ cos(2πhτ / `period`),
///
/// where cₕ ∝ h^(−`decay`) and the cₕ sum to 1. A decay near 0 lets every phase have its own value, and one of 4 or
/// more leaves little but a sinusoid. Over distances well short of the coherence, each harmonic's amplitude is a random
/// walk. With a row at each of m steps in a period, m/2 harmonics give every shape. Each harmonic takes two states of
/// the state-space solver.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Season {
    harmonics: usize,
    parameters: Vec<Parameter>,
    #[cfg_attr(feature = "serde", serde(skip))]
    shares: Lazy<Vec<Share>>,
}

/// A harmonic's cₕ, and its derivative in the log decay.
#[derive(Clone, Copy, Debug)]
struct Share {
    value: f64,
    by_decay: f64,
}

/// The cosine and sine of each lag's angle.
struct Turns {
    cos: [f64; BATCH],
    sin: [f64; BATCH],
}

impl Turns {
    fn new(lags: &[f64], period: f64) -> Self {
        let mut turns = Self {
            cos: [0.0; BATCH],
            sin: [0.0; BATCH],
        };
        vectorized(
            #[inline(always)]
            || {
                for ((cos, sin), lag) in turns.cos.iter_mut().zip(&mut turns.sin).zip(lags) {
                    Complex64 { re: *cos, im: *sin } = cis(TAU * (lag / period).fract());
                }
            },
        );
        turns
    }

    /// Adds the angles of `by` to the first `count`. Unlike a recurrence in the cosine alone, this loses no digits.
    #[inline(always)]
    fn advance(&mut self, by: &Self, count: usize) {
        for i in 0..count.min(BATCH) {
            let cos = self.cos[i] * by.cos[i] - self.sin[i] * by.sin[i];
            self.sin[i] = self.sin[i] * by.cos[i] + self.cos[i] * by.sin[i];
            self.cos[i] = cos;
        }
    }
}

impl Season {
    /// A season with every harmonic up to `harmonics`.
    ///
    /// # Errors
    /// If a value is not positive and finite, or there are not 1 to 100,000 harmonics.
    pub fn new(
        period: f64,
        harmonics: usize,
        variance: f64,
        decay: f64,
        coherence: f64,
    ) -> Result<Self> {
        require(
            "the number of harmonics",
            harmonics as f64,
            (1..=MAX_HARMONICS).contains(&harmonics),
            "must be from 1 to 100,000",
        )?;
        let parameters = vec![
            positive("variance", variance, Unit::Variance)?,
            positive("period", period, Unit::Period(0))?,
            positive("decay", decay, Unit::None)?.with_bounds(0.01..=30.0),
            positive("coherence", coherence, Unit::Length(0))?,
        ];
        Ok(Self {
            harmonics,
            parameters,
            shares: Lazy::default(),
        })
    }

    /// The variance, period, decay and coherence.
    fn values(&self) -> [f64; 4] {
        [0, 1, 2, 3].map(|index| self.parameters[index].value())
    }

    fn shares(&self) -> &[Share] {
        self.shares.get_or(|| {
            let decay = self.parameters[2].value();
            let logs: Vec<f64> = (1..=self.harmonics)
                .map(|h| -decay * (h as f64).ln())
                .collect();
            let powers: Vec<f64> = logs.iter().map(|log| log.exp()).collect();
            let total: f64 = powers.iter().sum();
            let mean_log = dot(&powers, &logs) / total;
            let share = |(power, log): (&f64, &f64)| Share {
                value: power / total,
                by_decay: power / total * (log - mean_log),
            };
            powers.iter().zip(&logs).map(share).collect()
        })
    }
}

impl Trainable for Season {
    fn parameters(&self) -> Vec<Parameter> {
        self.parameters.clone()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        set_list(&mut self.parameters, raw);
        self.shares = Lazy::default();
    }
}

impl AtLags for Season {
    fn fill(&self, lags: &[f64], values: &mut [f64]) {
        let [variance, period, _, coherence] = self.values();
        let first = Turns::new(lags, period);
        let shares = self.shares();
        vectorized(
            #[inline(always)]
            || {
                let mut turns = Turns { ..first };
                values.fill(0.0);
                for share in shares {
                    add_scaled(values, share.value, &turns.cos);
                    turns.advance(&first, lags.len());
                }
                for (value, lag) in values.iter_mut().zip(lags) {
                    *value *= variance * exp(lag * (-1.0 / coherence));
                }
            },
        );
    }

    fn pull_back(&self, lags: &[f64], weights: &[f64], gradient: &mut [f64]) {
        let [variance, period, _, coherence] = self.values();
        let first = Turns::new(lags, period);
        let shares = self.shares();
        let count = lags.len();
        vectorized(
            #[inline(always)]
            || {
                let mut faded = [0.0; BATCH];
                let mut levered = [0.0; BATCH];
                for i in 0..count {
                    faded[i] = weights[i] * variance * exp(lags[i] * (-1.0 / coherence));
                    levered[i] = faded[i] * lags[i];
                }
                let mut turns = Turns { ..first };
                for (harmonic, share) in (1u32..).zip(shares) {
                    let along = dot(&faded[..count], &turns.cos);
                    gradient[0] += share.value * along;
                    gradient[1] += share.value * TAU * f64::from(harmonic) / period
                        * dot(&levered[..count], &turns.sin);
                    gradient[2] += share.by_decay * along;
                    gradient[3] += share.value / coherence * dot(&levered[..count], &turns.cos);
                    turns.advance(&first, count);
                }
            },
        );
    }
}

/// Each harmonic is a cosine and a sine, whose amplitudes wander.
impl StateSpaceForm for Season {
    fn processes(&self) -> Vec<MarkovProcess> {
        let [.., coherence] = self.values();
        vec![MarkovProcess::matern12(coherence); 2 * self.harmonics]
    }

    fn loadings(&self, x: &[f64]) -> Mat<f64> {
        let [variance, period, ..] = self.values();
        let mut loadings = Mat::zeros(x.len(), 2 * self.harmonics);
        for rows in ranges(x.len(), BATCH) {
            let first = Turns::new(&x[rows.clone()], period);
            let mut turns = Turns { ..first };
            for (harmonic, share) in self.shares().iter().enumerate() {
                let sd = (variance * share.value).sqrt();
                for (j, wave) in [(2 * harmonic, &turns.cos), (2 * harmonic + 1, &turns.sin)] {
                    add_scaled(&mut loadings.col_as_slice_mut(j)[rows.clone()], sd, wave);
                }
                turns.advance(&first, rows.len());
            }
        }
        loadings
    }

    fn add_state_space_gradient(&self, weights: &StateSpaceWeights, gradient: &mut [f64]) {
        let [_, period, ..] = self.values();
        let (loadings, by_loadings) = (weights.loadings, weights.loading_weights);
        let mut turned = faer::Col::<f64>::zeros(weights.x.len());
        for (harmonic, share) in self.shares().iter().enumerate() {
            let (cos, sin) = (2 * harmonic, 2 * harmonic + 1);
            let along = inner_product(loadings.subcols(cos, 2), by_loadings.subcols(cos, 2));
            faer::zip!(
                &mut turned,
                by_loadings.col(cos),
                loadings.col(sin),
                by_loadings.col(sin),
                loadings.col(cos)
            )
            .for_each(|faer::unzip!(out, by_cos, sin, by_sin, cos)| {
                *out = by_cos * sin - by_sin * cos
            });
            let across = inner_product(turned.as_mat(), column(weights.x));
            gradient[0] += 0.5 * along;
            gradient[1] += across * TAU * (harmonic + 1) as f64 / period;
            gradient[2] += 0.5 * along * share.by_decay / share.value;
        }
        gradient[3] += weights.lengthscale_weights.iter().sum::<f64>();
    }
}

kernel_from_lags!(Season);
stored_kernel!(Season { harmonics: usize, parameters: Vec<Parameter>; shares } if |kernel| {
    (1..=MAX_HARMONICS).contains(&kernel.harmonics) && kernel.parameters.len() == 4
});
