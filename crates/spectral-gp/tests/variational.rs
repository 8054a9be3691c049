//! The evolutionary density against closed forms, and variational training against an exact posterior.

use proptest::prelude::*;
use spectral_core::internal::linspace;
use spectral_core::linalg::{max_abs, max_difference};
use spectral_core::testing::{check_density_gradient, check_kernel, check_real_density};
use spectral_core::{Error, Generator, Kernel, Parameter, Points, Trainable};
use spectral_features::{FourierBasis, Summary};
use spectral_gp::{Data, Gp, Solver, Stop, Variational, joint_nlpd};
use spectral_kernels::{EvolutionaryDensity, Matern, Smoothness, SpectrumLayer};

fn drawn(seed: u64) -> EvolutionaryDensity {
    let layers = [
        SpectrumLayer::new(0.5)
            .over_frequency(3.0, 0.2)
            .with_peaks(0.3),
        SpectrumLayer::new(0.4)
            .over_position(0.6)
            .over_frequency(5.0, 0.0),
    ];
    let mut density = EvolutionaryDensity::with_layers(1.0..=5.0, 5.0, 14, &layers).unwrap();
    let raw = density.raw_values();
    let moved: Vec<f64> = raw
        .iter()
        .zip(Generator::new(seed).normals(raw.len()))
        .map(|(raw, z)| raw + 0.6 * z)
        .collect();
    density.set_raw_values(&moved);
    density
}

fn wave(x: &[f64], noise_sd: f64) -> Data {
    let noise = Generator::new(1).normals(x.len());
    let y: Vec<f64> = x
        .iter()
        .zip(noise)
        .map(|(x, z)| (3.0 * x).sin() + noise_sd * z)
        .collect();
    Data::new(x, &y).unwrap()
}

#[test]
fn it_starts_as_a_matern_kernel() {
    let density = EvolutionaryDensity::new(0.0..=10.0, 60.0, 3000).unwrap();
    let matern = Matern::new(Smoothness::ThreeHalves, 1.0, 1.0).unwrap();
    let x = linspace(-3.0, 14.0, 40);
    let x = Points::whole(&x, 1);
    assert!(max_difference(density.matrix(x, x).as_ref(), matern.matrix(x, x).as_ref()) < 2e-4);
}

#[test]
fn its_local_spectrum_integrates_to_its_variance() {
    let density = drawn(1);
    let x = [0.0, 2.2, 4.9];
    let logs = density.log_spectrum(&x, &linspace(-5.0, 5.0, 27)).unwrap();
    for (i, variance) in density
        .diagonal(Points::whole(&x, 1))
        .into_iter()
        .enumerate()
    {
        let integral: f64 = logs.row(i).iter().map(|log| log.exp() * 10.0 / 26.0).sum();
        assert!((integral / variance - 1.0).abs() < 1e-10);
    }
}

#[test]
fn its_kernel_never_comes_round_again() {
    let density = drawn(2);
    let far = linspace(16.0, 4000.0, 5000);
    let variance = density
        .eval(&[3.0], &[3.0])
        .max(density.eval(&[99.0], &[99.0]));
    assert!(density.matrix((&far).into(), (&[3.0]).into()).norm_max() < 1e-4 * variance);
    assert_eq!(density.eval(&[3.0], &[f64::MAX]), 0.0);
}

#[test]
fn its_density_gives_the_same_likelihood_and_gradient_as_its_kernel() {
    let data = wave(&linspace(1.0, 5.0, 50), 0.2);
    assert_eq!(check_real_density(&drawn(3), 6.0), Ok(()));
    let [kernel, density] = [
        Gp::new(drawn(3)),
        Gp::from_density(drawn(3)).tolerance(1e-8),
    ]
    .map(|gp| {
        let gp = gp.noise_sd(0.2);
        gp.likelihood(&data)
            .unwrap()
            .value_and_gradient(&gp.raw_values())
            .unwrap()
    });
    assert!(
        (kernel.0 - density.0).abs() < 1e-4,
        "{} {}",
        kernel.0,
        density.0
    );
    assert!(max_abs(kernel.1.iter().zip(density.1).map(|(a, b)| a - b)) < 1e-3);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn its_gradients_match_differences(seed: u64) {
        prop_assert_eq!(check_kernel(&drawn(seed), 0.0..=7.0), Ok(()));
        prop_assert_eq!(check_density_gradient(&drawn(seed), 6.0), Ok(()));
    }
}

/// White noise whose log variance has a standard normal prior.
#[derive(Clone)]
struct White(f64);

impl Trainable for White {
    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::real("log_variance", self.0).with_prior_sd(1.0)]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.0 = raw[0];
    }
}

impl Kernel for White {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        if x == x2 { self.0.exp() } else { 0.0 }
    }
}

#[test]
fn the_posterior_and_the_bound_match_quadrature_with_and_without_blocks() {
    let y: Vec<f64> = Generator::new(4)
        .normals(40)
        .iter()
        .map(|z| 2.0 * z)
        .collect();
    let data = Data::new(&linspace(0.0, 1.0, 40), &y).unwrap();
    let squares: f64 = y.iter().map(|y| y * y).sum();
    let nodes = linspace(-2.0, 4.0, 6001);
    let weight = |t: f64| {
        let variance = t.exp() + 0.01;
        let logs =
            t * t + squares / variance + 40.0 * variance.ln() + 41.0 * std::f64::consts::TAU.ln();
        1e-3 * (-0.5 * logs).exp()
    };
    let moment = |power: i32| {
        nodes
            .iter()
            .map(|&t| weight(t) * t.powi(power))
            .sum::<f64>()
    };
    let mean = moment(1) / moment(0);
    let sd = (moment(2) / moment(0) - mean * mean).sqrt();
    let gp = Gp::new(White(0.0)).noise_sd(0.1).hold("noise_sd");
    for block_rows in [40, 20] {
        let fit = Variational::default()
            .steps(2000)
            .rate(0.03)
            .block_rows(block_rows)
            .train(&gp, &data, None)
            .unwrap();
        assert!(
            (fit.gp.raw_values()[0] - mean).abs() < 0.15 * sd,
            "{fit:?} {mean}"
        );
        assert!(
            (fit.deviations[0] / sd - 1.0).abs() < 0.1 && fit.deviations[1] == 0.0,
            "{fit:?} {sd}"
        );
        assert!((fit.elbo - moment(0).ln()).abs() < 0.15, "{fit:?}");
        let draws: Vec<f64> = fit
            .draws(2000, 0)
            .unwrap()
            .iter()
            .map(|gp| gp.raw_values()[0])
            .collect();
        let variance = spectral_core::internal::mean_and_variance(&draws).1;
        assert!((variance.sqrt() / fit.deviations[0] - 1.0).abs() < 0.07);
    }
}

#[test]
fn a_summary_trains_as_its_rows_do() {
    let data = wave(&linspace(1.0, 5.0, 120), 0.2);
    let mut summary = Summary::new(FourierBasis::padded(1.0..=5.0, 50).unwrap()).unwrap();
    summary.add(data.x(), data.y()).unwrap();
    let gp = Gp::new(drawn(5));
    let settings = Variational::default().steps(60);
    let rows = settings
        .train(&gp.clone().solver(Solver::Exact), &data, None)
        .unwrap();
    let summed = settings.train_summary(&gp, &summary, None).unwrap();
    assert!(
        (rows.elbo - summed.elbo).abs() < 0.01,
        "{} {}",
        rows.elbo,
        summed.elbo
    );
}

#[test]
fn the_observer_stops_it_and_bad_settings_are_named() {
    let data = wave(&linspace(1.0, 5.0, 20), 0.2);
    let gp = Gp::new(drawn(6));
    let mut steps = 0;
    let mut stop = |_: spectral_core::Progress| {
        steps += 1;
        std::ops::ControlFlow::Break(())
    };
    assert_eq!(
        Variational::default()
            .train(&gp, &data, Some(&mut stop))
            .unwrap()
            .stop,
        Stop::Observer
    );
    assert_eq!(steps, 1);
    let base = Variational::default();
    for (settings, cause) in [
        (base.steps(0), "steps"),
        (base.rate(-1.0), "rate"),
        (base.block_rows(0), "block_rows"),
    ] {
        let refused = settings.train(&gp, &data, None);
        assert!(matches!(refused, Err(Error::InvalidValue { name, .. }) if name == cause));
    }
}

#[test]
fn the_joint_nlpd_is_the_bivariate_normals() {
    let covariance = spectral_core::Mat::from_fn(2, 2, |i, j| if i == j { 1.0 } else { 0.6 });
    let exact = std::f64::consts::TAU.ln() + 0.5 * 0.64_f64.ln() + 0.5 * (1.0 + 4.0 - 2.4) / 0.64;
    assert!(
        (joint_nlpd(&[2.0, 2.0], &[1.0, 0.0], covariance.as_ref()).unwrap() - 0.5 * exact).abs()
            < 1e-12
    );
}
