//! Training, draws and scores.

mod common;

use common::*;
use spectral_core::internal::linspace;
use spectral_core::{Error, Generator, Kernel, Mat, Trainable};
use spectral_gp::*;
use spectral_kernels::*;

#[test]
fn draws_have_the_posterior_moments_by_every_route() {
    let data = scattered(40, 1);
    let matern = Gp::new(Matern::new(Smoothness::FiveHalves, 1.0, 0.5).unwrap())
        .noise_sd(0.3)
        .trend(Trend::Linear);
    let rbf = Gp::new(Rbf::new(1.0, 0.5).unwrap())
        .noise_sd(0.3)
        .trend(Trend::Linear);
    let nnk = Gp::new(Nnk::new(1.0, 1.0, 9.0).unwrap());
    for (gp, count) in [
        (matern.clone(), 20),
        (matern, 2600),
        (rbf.clone(), 2600),
        (rbf.solver(Solver::Fourier), 2600),
        (nnk, 2600),
    ] {
        let posterior = gp.condition(&data).unwrap();
        let at = linspace(-1.0, 1.6, count);
        let draws = 400;
        let sample = posterior.sample(&at, draws, 3).unwrap();
        let truth = posterior.predict(&at).unwrap();
        for i in [0, count / 2, count - 1] {
            let z: Vec<f64> = sample
                .row(i)
                .iter()
                .map(|f| (f - truth.mean[i]) / truth.variance[i].sqrt())
                .collect();
            let (mean, variance) = spectral_core::internal::mean_and_variance(&z);
            assert!(
                mean.abs() < 0.2 && (variance - 1.0).abs() < 0.25,
                "{count} points: {mean} {variance}"
            );
        }
    }
}

#[test]
fn training_recovers_parameters_and_respects_holds() {
    let x = linspace(0.0, 300.0, 3000);
    let truth = Gp::new(Matern::new(Smoothness::ThreeHalves, 4.0, 3.0).unwrap());
    let f = truth.sample(&x, 1, 5).unwrap();
    let noise = Generator::new(6).normals(3000);
    let data = Data::new(
        &x,
        &(0..3000)
            .map(|i| f[(i, 0)] + 0.5 * noise[i])
            .collect::<Vec<_>>(),
    )
    .unwrap();
    let start = Gp::new(Matern::new(Smoothness::ThreeHalves, 1.0, 100.0).unwrap());
    let values = |gp: Gp| {
        gp.train(&data, None)
            .unwrap()
            .gp
            .parameters()
            .iter()
            .map(|p| p.value())
            .collect::<Vec<_>>()
    };
    let exact = values(start.clone());
    assert_close(&exact, &[4.0, 3.0, 0.5], 0.2, "parameters");
    assert_close(
        &values(start.clone().solver(Solver::Iterative)),
        &exact,
        0.15,
        "blocks",
    );
    assert_close(
        &values(
            start
                .clone()
                .with_value("lengthscale", 7.0)
                .unwrap()
                .hold("lengthscale"),
        )[1..2],
        &[7.0],
        1e-12,
        "held",
    );
    assert!(matches!(
        start.clone().hold("lenghtscale").fit(&data),
        Err(Error::UnknownName { .. })
    ));
    assert_eq!(
        start
            .train(&data, Some(&mut |_| std::ops::ControlFlow::Break(())))
            .unwrap()
            .stop,
        Stop::Observer
    );
}

#[test]
fn scores_match_closed_forms() {
    let scores = Scores::new(&[0.0, 5.0], &[0.0, 1.0], &[1.0, 4.0]).unwrap();
    // The CRPS of a standard normal is 0.233695 at 0 and 1.452792 at 2.
    let expected = [
        0.918_938_533 + 1.0 + 0.5 * 2f64.ln(),
        2.0,
        8f64.sqrt(),
        0.5 * 0.233_694_977 + 1.452_791_822,
        0.5,
    ];
    assert_close(
        &[
            scores.nlpd,
            scores.mae,
            scores.rmse,
            scores.crps,
            scores.coverage95,
        ],
        &expected,
        1e-8,
        "scores",
    );
    let one = Mat::full(1, 1, 1.0);
    let four = Mat::full(1, 1, 4.0);
    let divergence = kl_divergence((&[0.0], one.as_ref()), (&[1.0], four.as_ref())).unwrap();
    assert_close(
        &[
            divergence,
            relative_error(one.as_ref(), four.as_ref()).unwrap(),
        ],
        &[2f64.ln() - 0.25, 0.75],
        1e-14,
        "distances",
    );
}

#[test]
fn a_kernel_fitted_to_a_kernel_finds_it() {
    let x = linspace(0.0, 3.0, 20);
    let mut kernel = Rbf::new(1.0, 2.0).unwrap();
    let target = Rbf::new(3.0, 0.6).unwrap().matrix((&x).into(), (&x).into());
    assert!(fit_kernel(&mut kernel, &x, target.as_ref(), Lbfgs::default()).unwrap() < 1e-5);
    assert_close(
        &kernel.raw_values(),
        &[3f64.ln(), 0.6f64.ln()],
        1e-5,
        "parameters",
    );
}

#[test]
fn a_long_series_is_trained_to_the_top_whether_or_not_its_middle_is_typical() {
    let x: Vec<f64> = (0..200_000).map(f64::from).collect();
    let gp = Gp::new(Matern::new(Smoothness::ThreeHalves, 1.0, 8.0).unwrap()).noise_sd(0.3);
    let draw = gp.sample(&x, 1, 1).unwrap();
    let noise = Generator::new(2).normals(x.len());
    for quiet in [1.0, 0.2] {
        let value = |i: usize| {
            (draw[(i, 0)] + 0.3 * noise[i])
                * if i.abs_diff(100_000) < 20_000 {
                    quiet
                } else {
                    1.0
                }
        };
        let data = Data::new(&x, &(0..x.len()).map(value).collect::<Vec<_>>()).unwrap();
        let trained = gp.train(&data, None).unwrap();
        let likelihood = gp.likelihood(&data).unwrap();
        for (index, shift) in (0..3).flat_map(|index| [(index, -0.005), (index, 0.005)]) {
            let mut raw = trained.gp.raw_values();
            raw[index] += shift;
            assert!(
                likelihood.value(&raw).unwrap() < trained.objective + 0.02,
                "{quiet} {index}"
            );
        }
        assert!(quiet < 1.0 || (trained.gp.value("lengthscale").unwrap() - 8.0).abs() < 0.2);
    }
}

/// Rows out of order get no bins, and so take the plain optimiser.
#[test]
fn a_long_smooth_series_reaches_the_same_top_from_its_bins() {
    let x: Vec<f64> = (0..200_003).map(f64::from).collect();
    let truth = Gp::new(Matern::new(Smoothness::ThreeHalves, 1.0, 3000.0).unwrap());
    let draw = truth.sample(&x, 1, 1).unwrap();
    let noise = Generator::new(2).normals(x.len());
    let y: Vec<f64> = (0..x.len())
        .map(|i| draw[(i, 0)] + 0.3 * noise[i])
        .collect();
    let data = Data::new(&x, &y).unwrap();
    let reversed = data
        .select(&(0..x.len()).rev().collect::<Vec<_>>())
        .unwrap();
    let gp = truth.noise_sd(0.5).solver(spectral_gp::Solver::StateSpace);
    let [binned, plain] = [data, reversed].map(|rows| gp.train(&rows, None).unwrap());
    assert!((binned.objective - plain.objective).abs() < 0.02);
    assert!((binned.gp.value("noise_sd").unwrap() - 0.3).abs() < 0.002);
}

#[test]
fn a_million_rows_are_trained_on_a_likelihood_that_is_right_to_a_hundredth_of_a_nat() {
    let x = linspace(-1.0, 1.0, 1_000_000);
    let noise = Generator::new(3).normals(x.len());
    let y: Vec<f64> = x
        .iter()
        .zip(noise)
        .map(|(x, z)| (7.0 * x).sin() + 0.3 * z)
        .collect();
    let data = Data::new(&x, &y).unwrap();
    for smoothness in [Smoothness::ThreeHalves, Smoothness::FiveHalves] {
        let gp = Gp::new(Matern::new(smoothness, 0.5, 1.0).unwrap()).noise_sd(0.3);
        let value = |gp: Gp| {
            gp.likelihood(&data)
                .unwrap()
                .value(&gp.raw_values())
                .unwrap()
        };
        let exact = value(gp.clone().solver(Solver::StateSpace));
        let error = (value(gp) - exact).abs();
        assert!(error < 0.01, "{error}");
    }
}

#[test]
fn one_lengthscale_is_learned_along_a_thin_strip() {
    let x: Vec<f64> = (0..40)
        .flat_map(|row| [1e-12 * f64::from(row % 3), 0.25 * f64::from(row)])
        .collect();
    let y = x
        .chunks(2)
        .map(|point| point[1].sin() + 0.05 * (77.0 * point[1] * point[1]).cos())
        .collect();
    let gp = Gp::new(spectral_kernels::Rbf::new(1.0, 1.0).unwrap()).noise_sd(0.1);
    let fitted = gp.fit(&Data::from_vecs(x, 2, y).unwrap()).unwrap();
    assert!((1.0..4.0).contains(&fitted.gp().value("lengthscale").unwrap()));
}
