//! What several of the test programs share.
#![allow(dead_code)]

use spectral_auto::{Data, Model, ModelKind, Options};
use spectral_core::Generator;
use spectral_core::internal::linspace;

pub fn fit(x: &[f64], y: &[f64], options: &Options) -> Model {
    Model::fit(&Data::new(x, y).unwrap(), options, None)
        .unwrap_or_else(|error| panic!("{options:?}: {error}"))
}

pub fn named(kind: ModelKind) -> Options {
    Options::default().model(kind)
}

pub fn held(kind: ModelKind, lengthscale: f64, noise_sd: f64) -> Options {
    named(kind)
        .set("variance", 1.0)
        .set("lengthscale", lengthscale)
        .set("noise_sd", noise_sd)
}

pub fn noisy(x: &[f64], sd: f64, seed: u64, f: impl Fn(f64) -> f64) -> Vec<f64> {
    x.iter()
        .zip(Generator::new(seed).normals(x.len()))
        .map(|(&x, z)| f(x) + sd * z)
        .collect()
}

pub fn wave() -> (Vec<f64>, Vec<f64>) {
    let x = linspace(0.0, 59.0, 60);
    (x.clone(), noisy(&x, 0.2, 1, |x| (0.5 * x).sin() + 0.02 * x))
}
