//! The exact covariance of coherent channels, against closed forms.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use spectral_core::internal::tensor_points;
use spectral_core::{CrossSpectrum, Generator, Points};

use super::Channels;
use crate::one_sided::{evolutionary_fn, one_sided_fn};
use crate::simulation::Simulation;
use crate::simulation::tests::assert_covariance;

/// A rough part that two outputs share by a correlation, and a smooth tone in which the second is a quarter turn behind.
struct Pair {
    correlation: f64,
    tone: f64,
    delay: f64,
}

impl CrossSpectrum for Pair {
    fn outputs(&self) -> usize {
        2
    }

    fn density(&self, i: usize, j: usize, w: f64) -> Complex64 {
        let peak = |w: f64| 0.5 * self.tone * (-0.5 * (w - 4.0).powi(2)).exp() / TAU.sqrt();
        let turn = Complex64::cis(0.5 * PI * (j as f64 - i as f64));
        let share = if i == j { 1.0 } else { self.correlation };
        share / PI / (1.0 + w * w) + turn * peak(w) + turn.conj() * peak(-w)
    }

    fn delay(&self, output: usize) -> f64 {
        self.delay * output as f64
    }
}

impl Pair {
    /// A point is an output and then x.
    fn kernel(&self, a: &[f64], b: &[f64]) -> f64 {
        let lag = a[1] - b[1] - self.delay * (a[0] - b[0]);
        let share = if a[0] == b[0] { 1.0 } else { self.correlation };
        share * (-lag.abs()).exp()
            + self.tone * (-0.5 * lag * lag).exp() * (4.0 * lag + 0.5 * PI * (b[0] - a[0])).cos()
    }
}

fn assert_channels(
    channels: Channels,
    x: &[f64],
    kernel: impl Fn(&[f64], &[f64]) -> f64,
    tolerance: f64,
) {
    let points = tensor_points(&[vec![0.0, 1.0], x.to_vec()]);
    assert_covariance(
        &channels.tolerance(tolerance).at(x).unwrap(),
        Points::whole(&points, 2),
        kernel,
        tolerance,
    );
}

fn steps(count: u32) -> Vec<f64> {
    (0..count).map(|step| 0.25 * f64::from(step)).collect()
}

#[test]
fn channels_have_their_cross_spectrum_with_any_delay() {
    let mut rng = Generator::new(1);
    let scattered: Vec<f64> = (0..8)
        .map(|own| 0.5 * f64::from(own) + 0.3 * rng.uniform())
        .collect();
    for (x, delay, tolerance) in [
        (steps(16), 0.0, 3e-4),
        (steps(16), -0.75, 3e-4),
        (steps(16), 0.4, 2e-3),
        (scattered, 0.0, 2e-3),
    ] {
        let pair = || Pair {
            correlation: -0.7,
            tone: 0.8,
            delay,
        };
        assert_channels(
            Channels::new(pair()),
            &x,
            |a, b| pair().kernel(a, b),
            tolerance,
        );
    }
}

#[test]
fn an_envelope_is_delayed_with_its_channel() {
    let pair = || Pair {
        correlation: 0.9,
        tone: 0.0,
        delay: 0.5,
    };
    let rough = |f: f64| 4.0 / (1.0 + (TAU * f).powi(2));
    let spectra = vec![Simulation::evolutionary(evolutionary_fn(move |t, f| t * rough(f))); 2];
    let envelope = |own: &[f64]| (own[1] - 0.5 * own[0]).max(0.0).sqrt();
    let kernel = |a: &[f64], b: &[f64]| envelope(a) * envelope(b) * pair().kernel(a, b);
    assert_channels(
        Channels::new(pair()).with_spectra(spectra),
        &steps(16),
        kernel,
        1e-3,
    );
}

#[test]
fn periodic_channels_have_the_lattices_own_frequencies() {
    let band = Simulation::stationary(one_sided_fn(|f| f64::from(0.3 < f && f < 1.1)));
    let channels = Channels::new(Pair {
        correlation: 0.6,
        tone: 0.0,
        delay: 0.1,
    })
    .with_spectra(vec![band; 2]);
    let kernel = |a: &[f64], b: &[f64]| {
        let lag = a[1] - b[1] - 0.1 * (a[0] - b[0]);
        let sum: f64 = [0.5, 0.75, 1.0]
            .iter()
            .map(|f| 0.25 * (TAU * f * lag).cos())
            .sum();
        sum * if a[0] == b[0] { 1.0 } else { 0.6 }
    };
    assert_channels(channels.periodic(true), &steps(16), kernel, 1e-4);
}

#[test]
fn a_coherence_above_one_is_refused_with_its_frequency() {
    let error = Channels::new(Pair {
        correlation: 1.2,
        tone: 0.0,
        delay: 0.0,
    })
    .at(&steps(16))
    .unwrap_err();
    assert!(
        error
            .to_string()
            .contains("not positive semi-definite at f = "),
        "{error}"
    );
}
