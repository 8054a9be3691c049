//! What several of the test programs share.
#![allow(dead_code)]

use proptest::test_runner::{Config, RngSeed};
use spectral_core::internal::halton;
use spectral_core::linalg::max_abs;
use spectral_core::{Curve, Generator, Trainable};
use spectral_gp::{Data, Likelihood, Prediction};

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Asserts that the gradient at `raw` matches central differences of the value.
#[track_caller]
pub fn assert_gradient(likelihood: &Likelihood, raw: &[f64], tolerance: f64) {
    let step = 1e-5;
    let differences: Vec<f64> = (0..raw.len())
        .map(|i| {
            let at = |step: f64| {
                likelihood
                    .value(&[&raw[..i], &[raw[i] + step], &raw[i + 1..]].concat())
                    .unwrap()
            };
            (at(step) - at(-step)) / (2.0 * step)
        })
        .collect();
    assert!(
        max_abs(differences.iter().copied()) > 1e-2,
        "the likelihood is flat here"
    );
    assert_close(
        &likelihood.value_and_gradient(raw).unwrap().1,
        &differences,
        tolerance,
        "gradient",
    );
}

/// `raw`, moved at random by about `size`.
pub fn jittered(raw: Vec<f64>, seed: u64, size: f64) -> Vec<f64> {
    Generator::new(seed)
        .normals(raw.len())
        .iter()
        .zip(raw)
        .map(|(z, raw)| raw + size * z)
        .collect()
}

pub fn observe(x: Vec<f64>, dim: usize) -> Data {
    let noise = Generator::new(1).normals(x.len() / dim);
    let y = x
        .chunks(dim)
        .zip(noise)
        .map(|(x, z)| 1.0 + x[0] + (3.0 * x.iter().sum::<f64>()).sin() + 0.2 * z)
        .collect();
    Data::from_vecs(x, dim, y).unwrap()
}

pub fn scattered(n: usize, dim: usize) -> Data {
    observe(
        (0..n * dim)
            .map(|i| 2.0 * halton(i / dim, i % dim) - 1.0)
            .collect(),
        dim,
    )
}

pub fn wavy(seed: u64) -> Curve {
    let mut curve = Curve::new(-1.0..=1.0, 0.7, 0.3).unwrap();
    curve.set_raw_values(&Generator::new(seed).normals(32));
    curve
}

#[track_caller]
pub fn assert_close(a: &[f64], b: &[f64], tolerance: f64, what: &str) {
    let error = max_abs(a.iter().zip(b).map(|(a, b)| (a - b) / (1.0 + b.abs())));
    assert!(
        a.len() == b.len() && error <= tolerance,
        "{what}: off by {error:e}"
    );
}

#[track_caller]
pub fn assert_predictions(a: &Prediction, b: &Prediction, tolerance: f64, what: &str) {
    assert_close(&a.mean, &b.mean, tolerance, &format!("{what} mean"));
    assert_close(
        &a.variance,
        &b.variance,
        tolerance,
        &format!("{what} variance"),
    );
}

pub fn with_covariate(data: Data) -> Data {
    let values = (0..data.rows()).map(|row| halton(row, 5)).collect();
    data.with_covariate(values).unwrap()
}
