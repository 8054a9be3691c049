//! The kernel, as a product of Fourier features whose amplitudes change with position.

use std::convert::Infallible;
use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::internal::{exp, ranges, vectorized};
use spectral_core::linalg::{add_product, dot, product};
use spectral_core::{Kernel, Points};

use super::{EvolutionaryDensity, Features};

/// The standard deviation of each frequency's peak, in spacings. The kernel has then faded to 6e-5 where the sum over
/// frequencies repeats.
const PEAK_WIDTH: f64 = 0.7;
/// A frequency's log variance is cut to this, so that no product overflows.
const LARGEST_LOG_VARIANCE: f64 = 600.0;
/// A symmetric matrix is computed in strips of this many columns, from the diagonal down.
const STRIP: usize = 96;
/// Features are made for this many points at a time, which bounds their memory.
const BATCH: usize = 1024;

impl EvolutionaryDensity {
    /// The log of each frequency's variance, with a row for each point.
    fn log_variances(&self, basis: &Mat<f64>) -> Mat<f64> {
        let profiles = self.profiles.get_or(|| {
            let mut profiles = self.profiles(&self.nodes(), self.frequency_bases());
            profiles[(0, 0)] += 0.5_f64.ln();
            profiles
        });
        product(basis.as_ref(), profiles.transpose())
    }

    fn features(&self, x: &[f64]) -> Features {
        let positions = self.positions(x);
        let basis = self.position_basis(&positions);
        let logs = self.log_variances(&basis);
        let (turn_sin, turn_cos): (Vec<f64>, Vec<f64>) = positions
            .iter()
            .map(|t| (self.spacing() * t).sin_cos())
            .unzip();
        let mut waves = Mat::zeros(x.len(), 2 * self.frequencies);
        let n = x.len();
        let mut cos = vec![1.0; n];
        let mut sin = vec![0.0; n];
        let mut amplitudes = vec![0.0; n];
        vectorized(
            #[inline(always)]
            || {
                for k in 0..self.frequencies {
                    for (amplitude, log) in amplitudes.iter_mut().zip(logs.col_as_slice(k)) {
                        *amplitude = exp(0.5 * log.min(LARGEST_LOG_VARIANCE));
                    }
                    for (column, wave) in [(2 * k, &cos), (2 * k + 1, &sin)] {
                        let values = wave.iter().zip(&amplitudes);
                        for (out, (wave, amplitude)) in
                            waves.col_as_slice_mut(column).iter_mut().zip(values)
                        {
                            *out = wave * amplitude;
                        }
                    }
                    let turns = turn_cos.iter().zip(&turn_sin);
                    for ((cos, sin), (c, s)) in cos.iter_mut().zip(&mut sin).zip(turns) {
                        (*cos, *sin) = (*cos * c - *sin * s, *sin * c + *cos * s);
                    }
                }
            },
        );
        Features {
            positions,
            basis,
            waves,
        }
    }

    /// The same, kept for the next call. Only a square matrix's are worth their memory.
    fn kept_features(&self, x: &[f64]) -> Arc<Features> {
        if x.len() > BATCH {
            return Arc::new(self.features(x));
        }
        let positions = self.positions(x);
        let Ok(features) = self.latest.get_or(
            |known| known.positions == positions,
            || Ok::<_, Infallible>(Arc::new(self.features(x))),
        );
        features
    }

    /// Multiplies each entry by the fading that the peaks' width causes over its lag.
    fn fade(&self, matrix: &mut Mat<f64>, rows: &[f64], columns: &[f64]) {
        let rate = -0.5 * (PEAK_WIDTH * self.spacing()).powi(2);
        vectorized(
            #[inline(always)]
            || {
                for (j, other) in columns.iter().enumerate() {
                    for (entry, t) in matrix.col_as_slice_mut(j).iter_mut().zip(rows) {
                        *entry *= exp(rate * (t - other) * (t - other));
                    }
                }
            },
        );
    }

    fn symmetric_matrix(&self, features: &Features) -> Mat<f64> {
        let n = features.positions.len();
        let mut matrix = Mat::zeros(n, n);
        for strip in ranges(n, STRIP) {
            let below = features.waves.get(strip.start.., ..);
            let own = features.waves.get(strip.clone(), ..);
            add_product(
                matrix.get_mut(strip.start.., strip),
                1.0,
                below,
                own.transpose(),
            );
        }
        for j in 0..n {
            for i in 0..j {
                matrix[(i, j)] = matrix[(j, i)];
            }
        }
        self.fade(&mut matrix, &features.positions, &features.positions);
        matrix
    }

    /// Adds to the derivative by the profiles what comes through one side's features, given the faded weights.
    fn add_by_profiles(
        own: &Features,
        other: &Features,
        weights: MatRef<f64>,
        by_profiles: &mut Mat<f64>,
    ) {
        let mut by_logs = Mat::zeros(own.positions.len(), by_profiles.nrows());
        // A few columns at a time stay in the cache.
        for strip in ranges(own.waves.ncols(), 2 * STRIP) {
            let pulls = product(weights, other.waves.get(.., strip.clone()));
            for (at, column) in strip.enumerate() {
                let terms = own
                    .waves
                    .col_as_slice(column)
                    .iter()
                    .zip(pulls.col_as_slice(at));
                for (sum, (wave, pull)) in
                    by_logs.col_as_slice_mut(column / 2).iter_mut().zip(terms)
                {
                    *sum += wave * pull;
                }
            }
        }
        add_product(
            by_profiles.as_mut(),
            0.5,
            by_logs.transpose(),
            own.basis.as_ref(),
        );
    }

    /// Adds the derivative by the parameters, given that by the profiles.
    fn add_by_parameters(&self, by_profiles: &Mat<f64>, gradient: &mut [f64]) {
        let by_level = by_profiles.col_as_slice(0);
        let total: f64 = by_level.iter().sum();
        gradient[0] += total;
        // The Matérn's powers are scaled to sum to its variance, so what one gains the others lose.
        let powers = self.matern_powers();
        let loss = total / powers.iter().sum::<f64>();
        for ((w, by_level), power) in self.nodes().into_iter().zip(by_level).zip(powers) {
            let slopes = self.matern_at(w).slopes;
            gradient[1] += slopes[0] * (by_level - loss * power);
            gradient[2] += slopes[1] * (by_level - loss * power);
        }
        let gradient = &mut gradient[self.matern.len()..];
        for (place, basis) in self.places().zip(self.frequency_bases()) {
            for k in 0..place.columns {
                for j in 0..place.rows {
                    let index = place.first_coefficient + k * place.rows + j;
                    let by_height = dot(
                        basis.col_as_slice(k),
                        by_profiles.col_as_slice(place.first_column + j),
                    );
                    gradient[index] +=
                        by_height * place.layer.height_slope(self.coefficients[index]);
                }
            }
        }
    }
}

impl Kernel for EvolutionaryDensity {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        let t = self.positions(&[x[0], x2[0]]);
        let logs = self.log_variances(&self.position_basis(&t));
        let angle = self.spacing() * (t[0] - t[1]);
        let term = |k: usize| {
            let [first, second] = [0, 1].map(|i| logs[(i, k)].min(LARGEST_LOG_VARIANCE));
            (0.5 * (first + second)).exp() * (k as f64 * angle).cos()
        };
        (-0.5 * (PEAK_WIDTH * angle).powi(2)).exp() * (0..self.frequencies).map(term).sum::<f64>()
    }

    fn input_dim(&self) -> Option<usize> {
        Some(1)
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        let [x, x2] = [x.as_slice(), x2.as_slice()];
        if x == x2 {
            return self.symmetric_matrix(&self.kept_features(x));
        }
        if x2.len() > x.len() {
            return self.matrix(x2.into(), x.into()).transpose().to_owned();
        }
        let columns = self.features(x2);
        let mut matrix = Mat::zeros(x.len(), x2.len());
        for batch in ranges(x.len(), BATCH) {
            let rows = self.features(&x[batch.clone()]);
            let mut block = product(rows.waves.as_ref(), columns.waves.transpose());
            self.fade(&mut block, &rows.positions, &columns.positions);
            matrix.get_mut(batch, ..).copy_from(block);
        }
        matrix
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        let mut variances = vec![0.0; x.len()];
        for (x, variances) in x.as_slice().chunks(BATCH).zip(variances.chunks_mut(BATCH)) {
            let logs = self.log_variances(&self.position_basis(&self.positions(x)));
            vectorized(
                #[inline(always)]
                || {
                    for k in 0..self.frequencies {
                        for (variance, log) in variances.iter_mut().zip(logs.col_as_slice(k)) {
                            *variance += exp(log.min(LARGEST_LOG_VARIANCE));
                        }
                    }
                },
            );
        }
        variances
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        let mut by_profiles = Mat::zeros(self.frequencies, self.position_functions());
        if x.as_slice() == x2.as_slice() {
            let rows = self.kept_features(x.as_slice());
            let mut weights = weights + weights.transpose();
            self.fade(&mut weights, &rows.positions, &rows.positions);
            Self::add_by_profiles(&rows, &rows, weights.as_ref(), &mut by_profiles);
        } else {
            let rows = self.features(x.as_slice());
            let columns = self.features(x2.as_slice());
            let mut weights = weights.to_owned();
            self.fade(&mut weights, &rows.positions, &columns.positions);
            Self::add_by_profiles(&rows, &columns, weights.as_ref(), &mut by_profiles);
            Self::add_by_profiles(&columns, &rows, weights.transpose(), &mut by_profiles);
        }
        self.add_by_parameters(&by_profiles, gradient);
    }

    stored_as_itself!();
}
