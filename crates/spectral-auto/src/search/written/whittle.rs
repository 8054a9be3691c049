//! Whittle's (1953) likelihood of a spectrum, from a binned periodogram.
//!
//! It costs microseconds, so it can search for a start whatever the parameters mean. Its information is also close to the
//! curvature of the true likelihood.

use rayon::prelude::*;
use spectral_core::internal::quantile;
use spectral_core::linalg::{Cholesky, column, dot, entries, max_abs, product};
use spectral_core::{Domain, Generator, Mat, Trainable};
use spectral_formula::BoundSpectrum;

use crate::binned::Binned;

/// So many random starts are drawn for each parameter without one. Each takes a few steps, and the best go on.
const STARTS_FOR_PARAMETER: usize = 48;
const FIRST_STEPS: usize = 4;
const FINALISTS: usize = 16;
const LAST_STEPS: usize = 40;
/// A fit ends when a step gains fewer nats than this.
const LEAST_GAIN: f64 = 0.05;
/// No step moves a parameter by more than so many of its own steps.
const LONGEST_MOVE: f64 = 3.0;
/// Derivatives are differences over this share of a parameter's step.
const DIFFERENCE: f64 = 1e-6;
/// Pure numbers, such as exponents and damping ratios, start between these.
const PURE_NUMBERS: [f64; 2] = [0.03, 6.0];
/// The noise starts below this share of the periodogram.
const NOISE_QUANTILE: f64 = 0.1;
/// The noise stays above this share of that start. Less would not show.
const QUIETEST: f64 = 1e-2;

/// Raw values are the spectrum's, and then the logarithm of the noise's deviation.
pub(super) struct Whittle<'a> {
    pub binned: &'a Binned,
    pub bound: BoundSpectrum,
    /// The size of a raw change that matters, for each.
    pub steps: Vec<f64>,
    /// The noise's raw value, if it is held.
    pub held_noise: Option<f64>,
    observed: Vec<f64>,
    counts: Vec<f64>,
    first_noise: f64,
}

/// Raw values, and their log likelihood but for a constant.
#[derive(Clone)]
pub(super) struct Scored {
    pub raw: Vec<f64>,
    pub value: f64,
}

/// How a fit's misses are measured.
#[derive(Clone, Copy, PartialEq)]
enum Loss {
    /// By the logarithm of the periodogram, which a start that is wrong by decades does not upset.
    Logarithms,
    Likelihood,
}

impl<'a> Whittle<'a> {
    pub fn new(binned: &'a Binned, bound: BoundSpectrum, held_noise: Option<f64>) -> Self {
        let counts: Vec<f64> = entries(binned.counts.as_ref()).collect();
        let densities: Vec<f64> = entries(binned.densities.as_ref()).collect();
        let least = (f64::EPSILON.powi(2) * max_abs(densities.iter().copied()))
            .max(f64::MIN_POSITIVE.sqrt());
        let observed: Vec<f64> = densities.iter().map(|density| density.max(least)).collect();
        let seen = observed
            .iter()
            .zip(&counts)
            .filter(|own| *own.1 > 0.0)
            .map(|own| *own.0);
        Self {
            first_noise: 0.5
                * (0.5 * quantile(seen.chain([least]), NOISE_QUANTILE) / binned.white).ln(),
            steps: vec![1.0; bound.raw_values().len() + 1],
            binned,
            bound,
            held_noise,
            observed,
            counts,
        }
    }

    fn signal(&self, raw: &[f64]) -> Vec<f64> {
        let mut bound = self.bound.clone();
        bound.set_raw_values(raw);
        entries(
            bound
                .densities(self.binned.places(), self.binned.frequencies())
                .as_ref(),
        )
        .collect()
    }

    fn noise(&self, raw: &[f64]) -> f64 {
        (self.binned.white * (2.0 * raw[raw.len() - 1]).exp()).max(f64::MIN_POSITIVE.sqrt())
    }

    /// It is minus infinity where the spectrum is invalid.
    fn value(&self, raw: &[f64], loss: Loss) -> f64 {
        let noise = self.noise(raw);
        let term = |(signal, (observed, count)): (f64, (&f64, &f64))| {
            let ratio = observed / (signal + noise);
            count
                * match loss {
                    _ if signal < 0.0 => f64::NAN,
                    Loss::Logarithms => -0.5 * ratio.ln().powi(2),
                    Loss::Likelihood => ratio.ln() - ratio,
                }
        };
        let value: f64 = self
            .signal(raw)
            .into_iter()
            .zip(self.observed.iter().zip(&self.counts))
            .map(term)
            .sum();
        if value.is_nan() {
            f64::NEG_INFINITY
        } else {
            value
        }
    }

    /// The derivative of the logarithm of `signal` + `noise` in each bin, for a whole step of each parameter, times the
    /// root of the bin's weight.
    fn slopes(&self, raw: &[f64], signal: &[f64], noise: f64, weights: &[f64]) -> Mat<f64> {
        let gains: Vec<f64> = signal
            .iter()
            .zip(weights)
            .map(|(signal, weight)| weight.sqrt() / (signal + noise))
            .collect();
        let mut slopes = Mat::zeros(signal.len(), raw.len());
        for j in 0..raw.len() {
            let changes: Vec<f64> = if j + 1 == raw.len() {
                vec![
                    if self.held_noise.is_some() {
                        0.0
                    } else {
                        2.0 * noise
                    };
                    signal.len()
                ]
            } else {
                let mut moved = raw.to_vec();
                moved[j] += DIFFERENCE * self.steps[j];
                self.signal(&moved)
                    .iter()
                    .zip(signal)
                    .map(|(moved, own)| (moved - own) / DIFFERENCE)
                    .collect()
            };
            for (slope, (change, gain)) in slopes
                .col_as_slice_mut(j)
                .iter_mut()
                .zip(changes.iter().zip(&gains))
            {
                *slope = Some(change * gain)
                    .filter(|slope| slope.is_finite())
                    .unwrap_or(0.0);
            }
        }
        slopes
    }

    /// Fisher's information, for a whole step of each parameter.
    pub fn information(&self, raw: &[f64]) -> Mat<f64> {
        let slopes = self.slopes(raw, &self.signal(raw), self.noise(raw), &self.counts);
        product(slopes.transpose(), slopes.as_ref())
    }

    /// Finds the step of each parameter that is not a logarithm: that which changes the spectrum by about its own size.
    pub fn calibrate(&mut self, raw: &[f64]) {
        /// The search starts from this step, and doubles it until the spectrum changes by the second share.
        const SMALLEST: f64 = 1e-24;
        const CHANGE: f64 = 0.01;
        let signal = self.signal(raw);
        for (index, _) in self
            .bound
            .parameters()
            .iter()
            .enumerate()
            .filter(|own| !own.1.is_positive())
        {
            let is_felt = |step: &f64| {
                let mut moved = raw.to_vec();
                moved[index] += step;
                let changes = self
                    .signal(&moved)
                    .into_iter()
                    .zip(&signal)
                    .map(|(moved, own)| (moved - own).abs());
                let change: f64 = changes.sum();
                change.is_nan() || change > CHANGE * signal.iter().sum::<f64>()
            };
            let mut steps = std::iter::successors(Some(SMALLEST), |step| Some(2.0 * step))
                .take_while(|&step| step < SMALLEST.recip());
            self.steps[index] = steps.find(is_felt).map_or(1.0, |step| step / CHANGE);
        }
    }

    /// The least-squares move that meets the `misses`, in whole steps.
    fn solve(slopes: &Mat<f64>, misses: &[f64], damping: f64) -> Option<Vec<f64>> {
        let mut normal = product(slopes.transpose(), slopes.as_ref());
        (0..normal.nrows()).for_each(|j| normal[(j, j)] += damping);
        let pull = product(slopes.transpose(), column(misses));
        Some(
            Cholesky::new(normal)
                .ok()?
                .solve(pull.as_ref())
                .col_as_slice(0)
                .to_vec(),
        )
    }

    fn moved(&self, raw: &[f64], moves: &[f64], share: f64) -> Vec<f64> {
        let mut moved: Vec<f64> = (0..raw.len())
            .map(|j| raw[j] + share * self.steps[j] * moves[j])
            .collect();
        if let Some(noise) = moved.last_mut().filter(|_| self.held_noise.is_none()) {
            *noise = noise.max(self.first_noise + QUIETEST.ln());
        }
        moved
    }

    /// Scales the spectrum to the periodogram's size, by whichever parameters do that without changing its shape.
    fn sized(&self, raw: Vec<f64>) -> Vec<f64> {
        /// A parameter that changes the shape by this much for each e-fold of size is used only for want of others.
        const SHAPE_WEIGHT: f64 = 1e3;
        let signal = self.signal(&raw);
        let total = dot(&signal, &self.counts);
        let wanted = (dot(&self.observed, &self.counts) / total).ln();
        let weights: Vec<f64> = signal
            .iter()
            .zip(&self.counts)
            .map(|(signal, count)| signal * count / total)
            .collect();
        let slopes = self.slopes(&raw, &signal, 0.0, &weights);
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        let Some(moves) = Self::solve(&slopes, &roots, SHAPE_WEIGHT.powi(-2)) else {
            return raw;
        };
        let moved = self.moved(&raw, &moves, wanted);
        if self.value(&moved, Loss::Logarithms) > self.value(&raw, Loss::Logarithms) {
            moved
        } else {
            raw
        }
    }

    /// Levenberg and Marquardt's method.
    fn climb(&self, raw: Vec<f64>, loss: Loss, steps: usize) -> Scored {
        /// The damping changes by this factor, and is tried so many times in a step.
        const DAMPING_FACTOR: f64 = 8.0;
        const TRIES: usize = 6;
        let mut best = Scored {
            value: self.value(&raw, loss),
            raw,
        };
        let mut damping = 1.0;
        for _ in 0..if best.value.is_finite() { steps } else { 0 } {
            let (signal, noise) = (self.signal(&best.raw), self.noise(&best.raw));
            let slopes = self.slopes(&best.raw, &signal, noise, &self.counts);
            let miss = |i: usize| {
                let ratio = self.observed[i] / (signal[i] + noise);
                self.counts[i].sqrt()
                    * if loss == Loss::Logarithms {
                        ratio.ln()
                    } else {
                        ratio - 1.0
                    }
            };
            let misses: Vec<f64> = (0..signal.len()).map(miss).collect();
            let mut gain = 0.0;
            for _ in 0..TRIES {
                if let Some(moves) = Self::solve(&slopes, &misses, damping) {
                    let raw = self.moved(
                        &best.raw,
                        &moves,
                        (LONGEST_MOVE / max_abs(moves.iter().copied())).min(1.0),
                    );
                    let value = self.value(&raw, loss);
                    if value > best.value {
                        gain = value - best.value;
                        best = Scored { raw, value };
                        damping /= DAMPING_FACTOR;
                        break;
                    }
                }
                damping = DAMPING_FACTOR * damping.max(1.0);
            }
            if gain < LEAST_GAIN {
                break;
            }
        }
        best
    }

    /// The raw values that the spectrum came with, and a first noise.
    pub fn given(&self) -> Vec<f64> {
        let mut raw = self.bound.raw_values();
        raw.push(self.held_noise.unwrap_or(self.first_noise));
        raw
    }

    /// The logarithm of a pure number, a frequency, a length or a place that suits the rows.
    fn random_value(&self, domain: &Domain, generator: &mut Generator) -> f64 {
        let frequencies = self.binned.frequencies();
        let index = match generator.index(0..2) {
            0 => generator.index(0..frequencies.len()),
            // Where the power is.
            _ => {
                let mut left = generator.uniform() * dot(&self.observed, &self.counts);
                let reached =
                    self.observed
                        .iter()
                        .zip(&self.counts)
                        .position(|(observed, count)| {
                            left -= observed * count;
                            left <= 0.0
                        });
                reached.unwrap_or(0) % frequencies.len()
            }
        };
        let frequency = 0.5 * dot(frequencies.point(index), frequencies.point(index)).ln();
        let axis = generator.index(0..domain.dim());
        match generator.index(0..10) {
            0..4 => generator.within(PURE_NUMBERS[0].ln()..PURE_NUMBERS[1].ln()),
            4..6 => frequency,
            6 => -frequency,
            7 => generator.sign() * (domain.width(axis).ln() + generator.within(-3.0..1.0)),
            8 => domain.width(axis).ln() + generator.within(-3.0..1.0),
            _ => generator
                .within(domain.lower(axis)..domain.upper(axis))
                .abs()
                .max(f64::EPSILON)
                .ln(),
        }
    }

    /// Its maxima, from the highest. `is_open` says which parameters were given no start.
    pub fn search(&self, is_open: &[bool], domain: &Domain, seed: u64) -> Vec<Scored> {
        let generator = &mut Generator::new(seed);
        let mut starts = vec![self.given()];
        if self.observed.is_empty() {
            return Vec::new();
        }
        for _ in 0..STARTS_FOR_PARAMETER * is_open.iter().filter(|&&is_open| is_open).count() {
            let mut raw = self.given();
            (0..is_open.len())
                .filter(|&j| is_open[j])
                .for_each(|j| raw[j] = self.random_value(domain, generator));
            starts.push(raw);
        }
        let ranked = |mut all: Vec<Scored>| {
            all.retain(|own| own.value.is_finite());
            all.sort_by(|a, b| b.value.total_cmp(&a.value));
            all
        };
        let mut found = ranked(
            starts
                .into_par_iter()
                .map(|raw| self.climb(self.sized(raw), Loss::Logarithms, FIRST_STEPS))
                .collect(),
        );
        found.truncate(FINALISTS);
        let finish = |own: Scored| {
            self.climb(
                self.climb(own.raw, Loss::Logarithms, LAST_STEPS).raw,
                Loss::Likelihood,
                LAST_STEPS,
            )
        };
        ranked(found.into_par_iter().map(finish).collect())
    }
}
