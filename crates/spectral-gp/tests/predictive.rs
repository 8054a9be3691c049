//! Distributions of observations, against closed forms and brute-force sums.

mod common;

use common::assert_close;
use spectral_core::Mat;
use spectral_core::internal::linspace;
use spectral_gp::family::{Bernoulli, Family, Gaussian, NegativeBinomial, Poisson, StudentT};
use spectral_gp::{Gp, Prediction, Predictive, Scores, Transform, joint_nlpd};
use spectral_kernels::Rbf;

fn gp() -> Gp {
    Gp::new(Rbf::new(1.0, 1.0).unwrap())
}

fn one(gp: &Gp, mean: f64, sd: f64, noise: f64) -> Predictive {
    let mut function = Prediction::default();
    function.mean = vec![mean];
    function.variance = vec![sd * sd];
    function.variance_obs = vec![sd * sd + noise * noise];
    gp.predictive(function, None).unwrap()
}

/// The mean of a function of f, by 200,000 even steps.
fn average(mean: f64, sd: f64, term: impl Fn(f64) -> f64) -> f64 {
    let each = |z: &f64| term(mean + sd * z) * (-0.5 * z * z).exp();
    linspace(-20.0, 20.0, 200_001).iter().map(each).sum::<f64>() * 2e-4
        / std::f64::consts::TAU.sqrt()
}

fn assert_integrals(family: impl Family + Clone + 'static, noise: f64, cases: &[[f64; 3]]) {
    let gp = gp().family(family.clone());
    for &[mean, sd, y] in cases {
        let predictive = one(&gp, mean, sd, noise);
        let found = [
            predictive.log_densities(&[y]).unwrap()[0],
            predictive.cumulative(&[y]).unwrap()[0],
        ];
        let expected = [
            average(mean, sd, |f| family.log_density(y, f).exp()).ln(),
            average(mean, sd, |f| family.cumulative(y, f)),
        ];
        assert_close(&found, &expected, 2e-5, &format!("{y} given {mean} ± {sd}"));
        for level in [0.001, 0.3, 0.975] {
            let quantile = predictive.quantiles(level).unwrap()[0];
            let below = |y: f64| predictive.cumulative(&[y]).unwrap()[0];
            if family.support().is_discrete() {
                assert!(below(quantile) >= level && below(quantile - 1.0) < level);
            } else {
                assert_close(&[below(quantile)], &[level], 1e-6, "a quantile");
            }
        }
    }
}

#[test]
fn integrals_hold_however_narrow_the_likelihood_and_however_far_the_value() {
    let counts = [
        [0.5, 0.01, 2.0],
        [0.5, 1.0, 0.0],
        [-4.0, 4.0, 3.0],
        [8.0, 0.5, 3500.0],
        [0.0, 0.3, 40.0],
        [4.0, 0.4, 0.0],
    ];
    assert_integrals(Poisson, 0.0, &counts);
    assert_integrals(NegativeBinomial::new(0.2).unwrap(), 0.0, &counts);
    assert_integrals(
        Bernoulli,
        0.0,
        &[[1.0, 0.02, 0.0], [-3.0, 2.0, 1.0], [25.0, 12.0, 0.0]],
    );
    let reals = [
        [0.0, 0.03, 1.0],
        [1.0, 0.7, -30.0],
        [0.0, 60.0, 35.0],
        [0.0, 10.0, 120.0],
    ];
    assert_integrals(StudentT::new(2.5).unwrap(), 1.0, &reals);
    assert_integrals(StudentT::new(30.0).unwrap(), 1.0, &reals);
}

#[test]
fn moments_are_those_of_the_closed_forms() {
    let moments = |predictive: Predictive| {
        let all = predictive.moments();
        [all.mean[0], all.variance[0], all.variance_obs[0]]
    };
    let rate = (1.0_f64 + 0.32).exp();
    let spread = rate * rate * 0.64_f64.exp_m1();
    assert_close(
        &moments(one(&gp().family(Poisson), 1.0, 0.8, 0.0)),
        &[rate, spread, spread + rate],
        1e-8,
        "counts",
    );
    let mean = rate * 0.125_f64.exp();
    let expected = [
        mean,
        mean * mean * 0.64_f64.exp_m1(),
        mean * mean * 0.89_f64.exp_m1(),
    ];
    assert_close(
        &moments(
            one(&gp(), 1.0, 0.8, 0.5)
                .transformed(Transform::Log, 1.0)
                .unwrap(),
        ),
        &expected,
        1e-8,
        "log",
    );
    let square = |variance: f64| 4.0 * 100.0 * variance + 2.0 * variance * variance;
    let root = one(&gp(), 10.0, 0.8, 0.5)
        .transformed(Transform::Sqrt, 1.0)
        .unwrap();
    assert_close(
        &moments(root),
        &[100.89, square(0.64), square(0.89)],
        1e-7,
        "sqrt",
    );
    let heavy = gp().family(StudentT::new(4.0).unwrap());
    assert_close(
        &moments(one(&heavy, 1.0, 0.8, 0.5)),
        &[1.0, 0.64, 1.14],
        1e-12,
        "heavy tails",
    );
    let probability = average(1.0, 3.0, |f| Bernoulli.mean(f));
    let classes = moments(one(&gp().family(Bernoulli), 1.0, 3.0, 0.0));
    assert_close(
        &[classes[0], classes[2]],
        &[probability, probability * (1.0 - probability)],
        1e-7,
        "classes",
    );
}

#[test]
fn moments_that_do_not_exist_or_would_be_absurd_are_cut() {
    let cauchy = gp().family(StudentT::new(1.0).unwrap());
    let plain = one(&cauchy, 0.0, 0.0, 1.0).moments().variance_obs[0];
    // With both tails moved onto the cut c, the variance is 2(c − arctan c)/π + 0.002c².
    assert_close(&[plain], &[404.3], 0.01, "the cut variance");
    let logged = one(&gp().family(StudentT::new(3.0).unwrap()), 0.0, 0.1, 0.2)
        .transformed(Transform::Log, 1.0)
        .unwrap();
    assert!((1.0..1.2).contains(&logged.moments().mean[0]));
    let vague = one(&gp().family(Poisson), -3.0, 8.0, 0.0);
    assert!(
        vague.moments().mean[0] > 1e12
            && vague.with_ceiling(100.0).moments().variance_obs[0] < 2500.0
    );
    assert!(
        one(&gp().family(Poisson), 900.0, 50.0, 0.0)
            .moments()
            .variance_obs[0]
            .is_finite()
    );
}

#[test]
fn scores_through_a_family_are_the_gaussian_ones() {
    for y in [0.9, -0.4, 9.0] {
        let found = one(&gp().family(Gaussian), 1.0, 0.6, 0.8)
            .scores(&[y])
            .unwrap();
        let expected = Scores::new(&[y], &[1.0], &[1.0]).unwrap();
        assert_close(
            &[found.nlpd, found.coverage95],
            &[expected.nlpd, expected.coverage95],
            1e-6,
            "scores",
        );
        assert_close(
            &[found.crps],
            &[expected.crps],
            2e-3,
            "the ranked probability score",
        );
    }
    let counts = one(&gp().family(Poisson), 1.0, 0.0, 0.0)
        .scores(&[2.0])
        .unwrap();
    let sum: f64 = (0..50)
        .map(|k| (Poisson.cumulative(f64::from(k), 1.0) - f64::from(k >= 2)).powi(2))
        .sum();
    assert_close(&[counts.crps], &[sum], 1e-5, "that of counts");
}

#[test]
fn a_transformed_density_sums_to_one_with_its_zeros_and_wild_rows() {
    let step = 0.01;
    let y: Vec<f64> = (0..200_000).map(|i| step * f64::from(i)).collect();
    let mut function = Prediction::default();
    function.mean = vec![0.7; y.len()];
    function.variance = vec![0.2; y.len()];
    function.variance_obs = vec![0.5; y.len()];
    let predictive = gp()
        .predictive(function, None)
        .unwrap()
        .transformed(Transform::Sqrt, step)
        .unwrap()
        .with_wild(0.05, 2.0)
        .unwrap();
    let total: f64 = predictive
        .log_densities(&y)
        .unwrap()
        .iter()
        .map(|log| step * log.exp())
        .sum();
    assert_close(
        &[total],
        &[predictive.cumulative(&y).unwrap()[y.len() - 1]],
        1e-3,
        "the total",
    );
    let single = one(&gp(), 0.7, 0.4, 0.5).with_wild(0.05, 2.0).unwrap();
    assert_close(
        &single.cumulative(&single.quantiles(0.99).unwrap()).unwrap(),
        &[0.99],
        1e-9,
        "a quantile",
    );
}

#[test]
fn the_joint_density_is_exact_for_gaussian_noise() {
    let y = [0.3, 0.5, -1.0, 0.2];
    let covariance = Mat::from_fn(4, 4, |i, j| 0.8_f64.powi(i.abs_diff(j) as i32));
    let mut function = Prediction::default();
    function.mean = vec![0.1; 4];
    function.variance = vec![1.0; 4];
    function.variance_obs = vec![1.25; 4];
    let expected = joint_nlpd(
        &y,
        &function.mean,
        (&covariance + Mat::<f64>::identity(4, 4) * 0.25).as_ref(),
    )
    .unwrap();
    let found = gp()
        .family(Gaussian)
        .predictive(function, None)
        .unwrap()
        .joint_nlpd(&y, covariance)
        .unwrap();
    assert_close(&[found], &[expected], 1e-5, "the joint density");
}
