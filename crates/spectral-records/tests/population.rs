//! A population against dense algebra, and against the process that made its records.

use spectral_core::internal::linspace;
use spectral_core::linalg::{Cholesky, column, max_difference, product};
use spectral_core::testing::{check_feature_map, check_real_density};
use spectral_core::{FeatureMap, Generator, Kernel, Mat};
use spectral_gp::{Data, Gp, Solver, Trend, relative_error};
use spectral_kernels::{Matern, Smoothness};
use spectral_records::{LearnedDensity, Population, Scales, Settings};

const NOISE: f64 = 0.1;
const EFFECT: f64 = 0.7;

fn modes(x: f64) -> [f64; 2] {
    [(6.0 * x).cos(), 1.5 * x * x]
}

/// Ragged records of two modes, with a covariate. The first is `first` times as large as the others.
fn rows(records: usize, first: f64) -> Data {
    let mut rng = Generator::new(1);
    let (mut x, mut y, mut covariate, mut labels) = (vec![], vec![], vec![], vec![]);
    for record in 0..records {
        let sizes = if record == 0 {
            vec![first; 2]
        } else {
            rng.normals(2)
        };
        for _ in 0..8 + record % 9 {
            let (at, own) = (rng.uniform(), rng.normal());
            let value = sizes[0] * modes(at)[0] + sizes[1] * modes(at)[1];
            y.push(value + EFFECT * own + NOISE * rng.normal());
            x.push(at);
            covariate.push(own);
            labels.push(record);
        }
    }
    let data = Data::new(&x, &y).unwrap().with_covariate(covariate);
    data.unwrap().with_records(labels).unwrap()
}

fn learned(rows: &Data) -> Population {
    let start = Gp::new(Matern::new(Smoothness::FiveHalves, 1.0, 0.3).unwrap());
    let base = start.train(rows, None).unwrap().gp;
    Population::learn(&base, rows, Settings::default().features(24), None).unwrap()
}

#[test]
fn the_kernel_nears_the_truth_and_the_effect_is_found() {
    let x = linspace(0.0, 1.0, 30);
    let shapes = Mat::from_fn(30, 2, |i, j| modes(x[i])[j]);
    let truth = product(shapes.as_ref(), shapes.transpose());
    let error = |kernel: &dyn Kernel| {
        let own = kernel.matrix((&x).into(), (&x).into());
        relative_error(own.as_ref(), truth.as_ref()).unwrap()
    };
    let population = learned(&rows(600, 1.0));
    let (own, base) = (
        error(&population.kernel()),
        error(population.base().kernel()),
    );
    assert!(own < 0.12 && base > 0.5, "{own} {base}");
    let shares = population.kernel().modes(&x).unwrap().shares;
    assert!(shares[0] + shares[1] > 0.99, "{shares:?}");
    let (effect, sd) = population.effects()[0];
    assert!(
        (effect - EFFECT).abs() < 3.0 * sd && sd < 0.003,
        "{effect} {sd}"
    );
}

/// A population with no doubt about its scales or its mean, and whose kernel is the covariance that it predicts with.
fn certain() -> Population {
    let own = learned(&rows(60, 1.0).without_covariates());
    let mut parts = own.to_parts();
    parts.pooled.clone_from(&parts.covariance);
    parts.coefficients.fill(0.0);
    parts.uncertainty.iter_mut().for_each(|own| *own *= 1e-12);
    parts.scales = Scales {
        mean: [0.0; 2],
        covariance: [1e-14, 0.0, 1e-14],
    };
    Population::from_parts(own.base(), &parts).unwrap()
}

#[test]
fn a_record_is_completed_as_by_the_dense_solver() {
    let (population, at) = (certain(), linspace(-0.2, 1.3, 9));
    let noise = population.base().value("noise_sd").unwrap();
    let dense = Gp::new(population.kernel())
        .noise_sd(noise)
        .trend(Trend::None);
    let own = Data::new(&[0.5, 0.1, 0.3, 0.3], &[1.0, -0.4, 0.2, 0.5]).unwrap();
    let own = own.with_sigma(vec![0.0, 0.5, 0.1, 0.2]).unwrap();
    let expected = dense.solver(Solver::Exact).condition(&own).unwrap();
    let record = population.given(Some(&own)).unwrap();
    for (found, expected) in [
        (record.predict(&at), expected.predict(&at)),
        (record.leave_one_out(), expected.leave_one_out()),
    ] {
        let (found, expected) = (found.unwrap(), expected.unwrap());
        assert!(max_difference(column(&found.mean), column(&expected.mean)) < 1e-6);
        let variances = [&found.variance_obs, &expected.variance_obs];
        assert!(max_difference(column(variances[0]), column(variances[1])) < 1e-6);
    }
}

#[test]
fn draws_have_the_joint_prediction() {
    let (population, at) = (
        learned(&rows(60, 1.0).without_covariates()),
        [0.0, 0.4, 0.9, 1.4],
    );
    let own = Data::new(&[0.1, 0.3], &[1.0, -0.4]).unwrap();
    for given in [None, Some(&own)] {
        let (record, count) = (population.given(given).unwrap(), 20_000);
        let (mean, covariance) = record.predict_joint(&at).unwrap();
        let draws = record.sample(&at, count, 3).unwrap();
        let centred = Mat::from_fn(4, count, |i, j| draws[(i, j)] - mean[i]);
        let white = Cholesky::new(covariance).unwrap().forward(centred);
        let scatter = product(white.as_ref(), white.transpose()) / count as f64;
        assert!(max_difference(scatter.as_ref(), Mat::identity(4, 4).as_ref()) < 0.06);
    }
}

#[test]
fn only_a_record_that_is_unlike_the_rest_is_named() {
    for (first, expected) in [(1.0, vec![]), (9.0, vec![0])] {
        let rows = rows(80, first);
        let all = learned(&rows).leave_out(&rows).unwrap();
        let named = all.iter().filter(|own| own.surprise.is_some());
        assert_eq!(named.map(|own| own.record).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_learned_density_is_one_process_in_both_its_forms() {
    let x = linspace(0.0, 1.0, 21);
    let shapes = Mat::from_fn(21, 2, |i, j| modes(x[i])[j]);
    let density = LearnedDensity::new(0.0, 0.05, shapes.as_ref()).unwrap();
    check_real_density(&density, 150.0).unwrap();
    check_feature_map(&density, 0.0..=1.0).unwrap();
    let truth = product(shapes.as_ref(), shapes.transpose());
    let of_features = density.kernel_matrix((&x).into(), (&x).into()).unwrap();
    assert!(max_difference(of_features.as_ref(), truth.as_ref()) < 1e-10);
    let gp = Gp::from_density(density.clone())
        .noise_sd(0.5)
        .trend(Trend::None);
    let rows = Data::new(&x, shapes.col_as_slice(0)).unwrap();
    let [spectral, direct] = [
        gp,
        Gp::from_features(density.clone())
            .noise_sd(0.5)
            .trend(Trend::None),
    ]
    .map(|gp| gp.condition(&rows).unwrap().log_marginal_likelihood());
    assert!((spectral - direct).abs() < 1e-3, "{spectral} {direct}");
    assert_eq!(
        LearnedDensity::from_numbers(&density.to_numbers()).unwrap(),
        density
    );
}

#[test]
fn one_record_and_damaged_numbers_are_refused() {
    let population = certain();
    let one = rows(1, 1.0);
    assert!(Population::learn(population.base(), &one, Settings::default(), None).is_err());
    let mut parts = population.to_parts();
    parts.covariance[0] = -1.0;
    assert!(Population::from_parts(population.base(), &parts).is_err());
}
