//! Sums, chances, tails, intervals, limits and the hurdle, against closed forms, dense matrices and draws.

mod common;

use std::f64::consts::TAU;

use common::{assert_close, assert_gradient, scattered, with_covariate};
use spectral_core::internal::{halton, linspace, mean_and_variance};
use spectral_core::linalg::{column, dot, product};
use spectral_core::{Generator, Mat, Points};
use spectral_gp::family::{Family, Gamma, Gaussian, Hurdle, NegativeBinomial, Poisson, StudentT};
use spectral_gp::testing::check_family;
use spectral_gp::{
    Approach, Bounds, Data, Gp, Posterior, Prediction, Predictive, Queries, Side, Solver, Trend,
};
use spectral_kernels::{Matern, Smoothness};

const DRAWS: usize = 100_000;

fn matern(lengthscale: f64) -> Gp {
    Gp::new(Matern::new(Smoothness::ThreeHalves, 1.0, lengthscale).unwrap()).noise_sd(0.3)
}

fn moments(mean: f64, variance: f64, noise: f64) -> Prediction {
    let mut own = Prediction::default();
    (own.mean, own.variance, own.variance_obs) =
        (vec![mean], vec![variance], vec![variance + noise]);
    own
}

fn normal_below(z: f64) -> f64 {
    Gaussian.cumulative(z, 0.0)
}

fn dense_sum(posterior: &Posterior, queries: Queries, weights: &[f64]) -> [f64; 2] {
    let (mean, covariance) = posterior.predict_joint(queries).unwrap();
    [
        dot(&mean, weights),
        dot(
            product(covariance.as_ref(), column(weights)).col_as_slice(0),
            weights,
        ),
    ]
}

#[test]
fn a_sum_on_a_line_is_that_of_the_dense_covariance() {
    let data = with_covariate(scattered(80, 1));
    let posterior = matern(0.3)
        .trend(Trend::Linear)
        .solver(Solver::Exact)
        .condition(&data)
        .unwrap();
    for count in [1, 10, 300] {
        let (x, covariate, weights) = (
            linspace(-0.5, 1.8, count),
            Generator::new(1).normals(count),
            linspace(2.0, -0.5, count),
        );
        let queries = Queries::from(&x).with_covariate(&covariate).unwrap();
        let (mean, variance) = posterior.predict_sum(queries.clone(), &weights).unwrap();
        assert_close(
            &[mean, variance],
            &dense_sum(&posterior, queries, &weights),
            1e-5,
            "a sum",
        );
    }
    assert!(posterior.predict_sum(&[0.0, 1.0], &[1.0]).is_err());
}

#[test]
fn a_sum_over_many_places_is_within_a_few_percent() {
    let x: Vec<f64> = (0..2 * 2000)
        .map(|i| 2.4 * halton(i / 2 + 500, i % 2) - 1.2)
        .collect();
    let (x, weights) = (Points::new(&x, 2).unwrap(), vec![1.0; 2000]);
    for lengthscale in [0.05, 0.5] {
        let kernel =
            spectral_kernels::Terrain::new(Smoothness::ThreeHalves, 1.0, &[lengthscale], &[0, 0])
                .unwrap();
        let posterior = Gp::new(kernel)
            .noise_sd(0.3)
            .condition(&scattered(60, 2))
            .unwrap();
        let ratio = posterior.predict_sum(x, &weights).unwrap().1
            / dense_sum(&posterior, x.into(), &weights)[1];
        assert!((ratio - 1.0).abs() < 0.06, "{lengthscale}: {ratio}");
    }
}

#[test]
fn gaussian_chances_and_tails_have_their_closed_forms() {
    let predictive = Predictive::gaussian(moments(1.0, 3.0, 1.0)).unwrap();
    // These are SciPy's norm.sf(1) and twice norm.sf(2.5).
    assert_close(
        &predictive.above(3.0).unwrap(),
        &[0.158_655_253_931_457],
        1e-12,
        "a chance",
    );
    assert_close(
        &predictive.tails(&[-4.0], None).unwrap(),
        &[0.012_419_330_651_552],
        1e-12,
        "a tail",
    );
    let limit = predictive
        .censored_scores(&[3.0], Some(&[Side::Above]))
        .unwrap();
    assert_close(
        &[limit.nlpd],
        &[-0.158_655_253_931_457_f64.ln()],
        1e-9,
        "a limit's score",
    );
}

#[test]
fn chances_tails_and_moments_are_those_of_many_draws() {
    let (gp, function) = (matern(1.0), moments(0.4, 0.25, 0.09));
    let of = |gp: Gp| gp.predictive(function.clone(), None).unwrap();
    let within = |approach| {
        of(gp.clone())
            .warped(Bounds::new(0.0, 1.0, 0.05).unwrap().approach(approach))
            .unwrap()
    };
    let all = [
        of(gp.clone().family(StudentT::new(12.0).unwrap())),
        of(gp.clone().family(Poisson)),
        of(gp.clone().family(NegativeBinomial::new(0.4).unwrap())),
        of(gp.clone().family(Gamma::new(0.5).unwrap())),
        of(gp.clone().family(Hurdle::new(Poisson, 0.6, 3.0).unwrap())),
        of(gp
            .clone()
            .family(Hurdle::new(Gamma::new(0.7).unwrap(), 0.6, 3.0).unwrap())),
        within(Approach::Gradual),
        within(Approach::Clipped),
    ];
    for (index, predictive) in all.iter().enumerate() {
        let deviations: Mat<f64> = Generator::new(1).normal_matrix(1, DRAWS) * 0.5;
        let draws: Vec<f64> = predictive
            .observations_at(deviations, 0.0, 2)
            .unwrap()
            .row(0)
            .iter()
            .copied()
            .collect();
        let share = |keep: &dyn Fn(f64) -> bool| {
            draws.iter().filter(|&&own| keep(own)).count() as f64 / DRAWS as f64
        };
        for level in [0.1, 0.6, 0.97] {
            let y = predictive.quantiles(level).unwrap()[0];
            let tail = (2.0 * share(&|own| own <= y).min(share(&|own| own >= y))).min(1.0);
            let found = [
                predictive.above(y).unwrap()[0],
                predictive.tails(&[y], None).unwrap()[0],
            ];
            assert_close(
                &found,
                &[share(&|own| own > y), tail],
                6e-3,
                &format!("family {index} at {y}"),
            );
        }
        let ((mean, variance), own) = (mean_and_variance(&draws), predictive.moments());
        assert_close(
            &[own.mean[0], own.variance_obs[0].sqrt()],
            &[mean, variance.sqrt()],
            0.015,
            &format!("family {index}"),
        );
    }
}

#[test]
fn the_gamma_and_the_hurdle_conform() {
    for dispersion in [0.01, 0.5, 2.0] {
        check_family(&Gamma::new(dispersion).unwrap()).unwrap();
    }
    check_family(&Hurdle::new(Gamma::new(0.8).unwrap(), 0.3, 5.0).unwrap()).unwrap();
    check_family(&Hurdle::new(NegativeBinomial::new(0.5).unwrap(), 2.0, 3.0).unwrap()).unwrap();
    // A gamma of shape 2 and mean e has the density 4y exp(-2y/e) / e².
    assert_close(
        &[Gamma::new(0.5).unwrap().log_density(3.0, 1.0)],
        &[12_f64.ln() - 6.0 / 1_f64.exp() - 2.0],
        1e-12,
        "gamma",
    );
    assert!(Hurdle::new(Gaussian, 1.0, 1.0).is_err());
}

#[test]
fn a_censored_row_moves_the_function_as_quadrature_says() {
    let gp = matern(1.0).noise_sd(1.0).trend(Trend::None);
    // The second row is too far off to matter at the first.
    let data = Data::new(&[0.0, 100.0], &[-0.5, 0.0])
        .unwrap()
        .with_censoring(vec![Side::Below, Side::At])
        .unwrap();
    let f = linspace(-8.0, 8.0, 4001);
    let weights: Vec<f64> = f
        .iter()
        .map(|f| (-0.5 * f * f).exp() * normal_below(-0.5 - f))
        .collect();
    let moment = |power: i32| {
        f.iter()
            .zip(&weights)
            .map(|(f, weight)| f.powi(power) * weight)
            .sum::<f64>()
            / weights.iter().sum::<f64>()
    };
    for solver in [Solver::Exact, Solver::StateSpace] {
        let posterior = gp.clone().solver(solver).condition(&data).unwrap();
        let own = posterior.predict(&[0.0]).unwrap();
        let evidence = normal_below(-0.5 / 2_f64.sqrt()).ln() - 0.5 * (2.0 * TAU).ln();
        let found = [
            own.mean[0],
            own.variance[0],
            posterior.log_marginal_likelihood(),
        ];
        assert_close(
            &found,
            &[moment(1), moment(2) - moment(1).powi(2), evidence],
            3e-3,
            "a censored row",
        );
    }
}

#[test]
fn the_gradient_with_censored_rows_is_that_of_finite_differences() {
    let data = scattered(30, 1);
    let sides = (0..30)
        .map(|row| [Side::At, Side::Below, Side::At, Side::Above][row % 4])
        .collect();
    let (gp, data) = (matern(0.5), data.with_censoring(sides).unwrap());
    assert_gradient(
        &gp.likelihood(&data).unwrap().to_within(1e-10),
        &gp.raw_values(),
        1e-3,
    );
}

#[test]
fn an_angle_is_answered_on_its_circle() {
    let angle = Predictive::gaussian(moments(715.0, 64.0, 36.0))
        .unwrap()
        .wrapped(360.0)
        .unwrap();
    let found = [
        angle.moments().mean[0],
        angle.quantiles(normal_below(1.0)).unwrap()[0],
        angle.scores(&[3.0]).unwrap().rmse,
    ];
    assert_close(&found, &[355.0, 5.0, 8.0], 1e-6, "an angle");
    assert!(angle.above(10.0).is_err());
}

#[test]
fn an_interval_ends_where_the_profile_likelihood_has_fallen_by_1_92() {
    let data = scattered(60, 1);
    let best = |gp: Gp| {
        let learned = gp.train(&data, None).unwrap().gp;
        (
            learned.condition(&data).unwrap().log_marginal_likelihood(),
            learned,
        )
    };
    let (top, learned) = best(matern(0.5));
    let intervals = learned.intervals(&data, 40).unwrap();
    assert_eq!(intervals.len(), 3);
    for own in intervals {
        for end in [own.low, own.high] {
            let fall = top - best(learned.clone().bound(&own.name, end..=end)).0;
            assert!((fall - 1.92).abs() < 0.12, "{own:?}: {fall}");
        }
    }
}

#[test]
fn a_noise_too_faint_to_see_has_a_sound_upper_end_with_no_evaluations() {
    let x: Vec<f64> = (0..200).map(f64::from).collect();
    let mut rng = Generator::new(1);
    let walk = x.iter().scan(0.0, |state, _| {
        *state = 0.9 * *state + rng.normal();
        Some(*state)
    });
    let rows = Data::new(&x, &walk.collect::<Vec<_>>()).unwrap();
    let gp = Gp::new(Matern::new(Smoothness::Half, 5.0, 10.0).unwrap()).noise_sd(0.01);
    let [quick, ample] =
        [0, 40].map(|evaluations| gp.intervals(&rows, evaluations).unwrap()[2].high);
    assert!((quick / ample).ln().abs() < 2f64.ln(), "{quick} {ample}");
}
