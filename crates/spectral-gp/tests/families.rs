//! Families, against quadrature, a long Markov chain and the exact solver.

mod common;

use std::f64::consts::TAU;

use common::{
    assert_close, assert_gradient, assert_predictions, jittered, scattered, seeded, wavy,
    with_covariate,
};
use proptest::prelude::*;
use spectral_core::internal::{linspace, mean_and_variance, tensor_points};
use spectral_core::linalg::{column, pivoted_cholesky, product};
use spectral_core::{Generator, Kernel, Points, Trainable};
use spectral_features::RegularFeatures;
use spectral_gp::family::{
    Bernoulli, Family, Gaussian, Guess, NegativeBinomial, Poisson, StudentT, Support,
};
use spectral_gp::testing::check_family;
use spectral_gp::{Data, Gp, Queries, SavedGp, Solver, Trend};
use spectral_kernels::{Matern, Rbf, Silverman, Smoothness};

const NOISE: f64 = 0.4;

/// Each family, as a model takes it and as a density.
fn families(gp: &Gp) -> Vec<(Gp, Box<dyn Family>)> {
    fn both(gp: &Gp, family: impl Family + Clone + 'static) -> (Gp, Box<dyn Family>) {
        (
            gp.clone().noise_sd(NOISE).family(family.clone()),
            Box::new(family),
        )
    }
    vec![
        both(gp, Gaussian),
        both(gp, StudentT::new(4.0).unwrap()),
        both(gp, Poisson),
        both(gp, NegativeBinomial::new(0.3).unwrap()),
        both(gp, Bernoulli),
    ]
}

fn log_density(family: &dyn Family, y: f64, f: f64) -> f64 {
    match family.support() {
        Support::Real => family.log_density(y / NOISE, f / NOISE) - NOISE.ln(),
        _ => family.log_density(y, f),
    }
}

/// Rows of the family about a smooth function, by inverting its distribution.
fn observe(family: &dyn Family, x: Points) -> Data {
    let mut rng = Generator::new(5);
    let draw = |x: &[f64]| {
        let f = 0.5 + (3.0 * x.iter().sum::<f64>()).sin();
        let level = rng.uniform();
        if family.support() != Support::Real {
            return (0..)
                .map(f64::from)
                .find(|&y| family.cumulative(y, f) >= level)
                .unwrap();
        }
        f + NOISE
            * (-2000..)
                .map(|i| 0.01 * f64::from(i))
                .find(|&z| family.cumulative(z, 0.0) >= level)
                .unwrap()
    };
    Data::new(x, &x.iter().map(draw).collect::<Vec<_>>()).unwrap()
}

fn matern() -> Matern {
    Matern::new(Smoothness::ThreeHalves, 0.8, 0.6).unwrap()
}

#[test]
fn every_family_conforms_over_the_range_of_its_parameter() {
    for (_, family) in families(&Gp::new(matern())) {
        check_family(&*family).unwrap();
    }
    for freedom in [1.0, 2.5, 30.0, 100.0] {
        check_family(&StudentT::new(freedom).unwrap()).unwrap();
    }
    for dispersion in [1e-6, 1e-3, 0.03, 5.0] {
        check_family(&NegativeBinomial::new(dispersion).unwrap()).unwrap();
    }
}

#[test]
fn densities_are_those_of_scipy() {
    let student = StudentT::new(4.0).unwrap();
    let counts = NegativeBinomial::new(0.25).unwrap();
    let found = [
        student.log_density(1.5, 0.0),
        student.cumulative(1.5, 0.0),
        Poisson.log_density(7.0, 4f64.ln()),
        Poisson.cumulative(1030.0, 1000f64.ln()),
        counts.log_density(7.0, 4f64.ln()),
        counts.cumulative(1030.0, 1000f64.ln()),
        NegativeBinomial::new(1e-3)
            .unwrap()
            .cumulative(20_500.0, 20_000f64.ln()),
        NegativeBinomial::new(1e-5)
            .unwrap()
            .cumulative(1030.0, 1000f64.ln()),
    ];
    assert_close(
        &found,
        &[
            -2.0965470096,
            0.8960000000,
            -2.8211008332,
            0.8327019830,
            -2.8371272434,
            0.5899482672,
            0.7813057286,
            0.8315142161,
        ],
        1e-7,
        "densities",
    );
}

#[test]
fn the_check_finds_a_family_that_contradicts_itself() {
    #[derive(Clone)]
    struct Broken(&'static str);
    impl Trainable for Broken {}
    impl Broken {
        fn fault(&self, what: &str) -> f64 {
            0.1 * f64::from(self.0 == what)
        }
    }
    impl Family for Broken {
        fn support(&self) -> Support {
            Support::Counts
        }
        fn log_density(&self, y: f64, f: f64) -> f64 {
            Poisson.log_density(y, f) + self.fault("total")
        }
        fn cumulative(&self, y: f64, f: f64) -> f64 {
            Poisson.cumulative(y, f + self.fault("cumulative"))
        }
        fn mean(&self, f: f64) -> f64 {
            f.exp() + self.fault("mean")
        }
        fn variance(&self, f: f64) -> f64 {
            f.exp() + self.fault("variance")
        }
        fn guess(&self, y: f64) -> Guess {
            Poisson.guess(y - 5.0 * self.fault("guess"))
        }
        fn slope(&self, y: f64, f: f64) -> f64 {
            y - f.exp() + self.fault("slope")
        }
    }
    check_family(&Broken("nothing")).unwrap();
    for what in ["total", "cumulative", "mean", "variance", "guess", "slope"] {
        let error = check_family(&Broken(what)).unwrap_err().to_string();
        assert!(error.contains(what), "{what}: {error}");
    }
}

/// The evidence lies within 0.1 nats above the bound. Means agree to 3% of a deviation, and deviations to 8%.
#[test]
fn three_rows_agree_with_quadrature() {
    let x = [-0.5, 0.0, 0.7];
    let root = pivoted_cholesky(matern().matrix((&x).into(), (&x).into()), 0.0).factor;
    let grid = tensor_points(&vec![linspace(-6.0, 6.0, 81); 3]);
    for (gp, family) in families(&Gp::new(matern())) {
        let y = match family.support() {
            Support::Real => [0.3, 0.9, -0.4],
            Support::Binary => [1.0, 1.0, 0.0],
            _ => [2.0, 5.0, 0.0],
        };
        let mut total = 0.0;
        let mut sums = [[0.0; 2]; 3];
        for z in grid.chunks(3) {
            let f = [0, 1, 2].map(|i| (0..3).map(|j| root[(i, j)] * z[j]).sum::<f64>());
            let log: f64 = (0..3)
                .map(|i| log_density(&*family, y[i], f[i]) - 0.5 * z[i] * z[i])
                .sum();
            let weight = log.exp() * (0.15 / TAU.sqrt()).powi(3);
            total += weight;
            (0..3).for_each(|i| {
                sums[i] = [
                    sums[i][0] + weight * f[i],
                    sums[i][1] + weight * f[i] * f[i],
                ]
            });
        }
        let posterior = gp.condition(&Data::new(&x, &y).unwrap()).unwrap();
        let gap = total.ln() - posterior.log_marginal_likelihood();
        assert!(
            (-1e-6..0.1).contains(&gap),
            "{:?}: the bound is {gap} below",
            family.support()
        );
        let found = posterior.predict(&x).unwrap();
        for i in 0..3 {
            let mean = sums[i][0] / total;
            let sd = (sums[i][1] / total - mean * mean).sqrt();
            assert!(
                (found.mean[i] - mean).abs() < 0.03 * sd,
                "{} for {mean} ± {sd}",
                found.mean[i]
            );
            assert!(
                (found.variance[i].sqrt() / sd - 1.0).abs() < 0.08,
                "{} for {sd}",
                found.variance[i].sqrt()
            );
        }
    }
}

/// Elliptical slice sampling (Murray et al., 2010) gives the posterior, and the mean of p(y | f) over prior draws the evidence.
/// Means agree to a tenth of a deviation, deviations to 10%, and the evidence to 0.4 nats.
#[test]
fn thirty_rows_agree_with_a_long_chain() {
    let x = linspace(-1.0, 1.0, 30);
    let kernel = Matern::new(Smoothness::FiveHalves, 0.8, 0.9).unwrap();
    let root = pivoted_cholesky(kernel.matrix((&x).into(), (&x).into()), 1e-12).factor;
    for (gp, family) in families(&Gp::new(kernel)) {
        let data = observe(&*family, (&x).into());
        let likelihood = |f: &[f64]| {
            f.iter()
                .zip(data.y())
                .map(|(&f, &y)| log_density(&*family, y, f))
                .sum::<f64>()
        };
        let mut rng = Generator::new(1);
        let mut state = vec![0.0; x.len()];
        let mut chain = vec![Vec::new(); x.len()];
        let posterior = gp.condition(&data).unwrap();
        let mut ratios = Vec::new();
        for step in 0..150_000 {
            let z = rng.normals(root.ncols());
            let other = product(root.as_ref(), column(&z)).col_as_slice(0).to_vec();
            ratios.push((likelihood(&other) - posterior.log_marginal_likelihood()).exp());
            let level = likelihood(&state) + rng.uniform().ln();
            let mut angle = TAU * rng.uniform();
            let mut bracket = [angle - TAU, angle];
            state = loop {
                let (sin, cos) = angle.sin_cos();
                let next: Vec<f64> = state
                    .iter()
                    .zip(&other)
                    .map(|(f, other)| f * cos + other * sin)
                    .collect();
                if likelihood(&next) > level {
                    break next;
                }
                bracket[usize::from(angle > 0.0)] = angle;
                angle = bracket[0] + (bracket[1] - bracket[0]) * rng.uniform();
            };
            if step >= 1000 {
                chain
                    .iter_mut()
                    .zip(&state)
                    .for_each(|(all, &f)| all.push(f));
            }
        }
        let gap = mean_and_variance(&ratios).0.ln();
        assert!(
            gap.abs() < 0.4,
            "{:?}: the bound is {gap} below",
            family.support()
        );
        let found = posterior.predict(&x).unwrap();
        for (i, draws) in chain.iter().enumerate() {
            let (mean, variance) = mean_and_variance(draws);
            assert!(
                (found.mean[i] - mean).abs() < 0.1 * variance.sqrt(),
                "{} for {mean}",
                found.mean[i]
            );
            assert!(
                ((found.variance[i] / variance).sqrt() - 1.0).abs() < 0.1,
                "{} for {variance}",
                found.variance[i]
            );
        }
    }
}

#[test]
fn every_solver_agrees_with_the_exact_one() {
    let line = scattered(300, 1);
    let map = scattered(300, 2);
    let grid = tensor_points(&[linspace(-1.0, 1.0, 18), linspace(-1.0, 1.0, 15)]);
    let smooth = |dim: usize| Gp::new(Rbf::anisotropic(0.8, &vec![0.5; dim]).unwrap());
    let features =
        RegularFeatures::from_kernel(&Rbf::new(0.8, 0.5).unwrap(), -1.5..=1.5, 1e-10).unwrap();
    let cases = [
        (Gp::new(matern()), line.x(), Solver::StateSpace, 1e-6),
        (smooth(1), line.x(), Solver::Fourier, 1e-5),
        (smooth(2), map.x(), Solver::Fourier, 1e-4),
        (
            Gp::from_density(Silverman::new(1.0, 2.0).unwrap()),
            line.x(),
            Solver::Fourier,
            1e-5,
        ),
        (
            Gp::from_features(features),
            line.x(),
            Solver::WeightSpace,
            1e-5,
        ),
        (smooth(2), map.x(), Solver::Iterative, 1e-3),
        (
            smooth(2),
            Points::new(&grid, 2).unwrap(),
            Solver::Kronecker,
            1e-3,
        ),
    ];
    for (gp, x, solver, tolerance) in cases {
        for (gp, family) in families(&gp.trend(Trend::Constant)) {
            let data = with_covariate(observe(&*family, x));
            let at = with_covariate(scattered(9, x.dim()));
            let exact = gp.clone().solver(Solver::Exact).condition(&data).unwrap();
            let own = gp.solver(solver).condition(&data).unwrap();
            let what = format!("{solver} on {:?}", family.support());
            assert_eq!(own.report().warnings, [], "{what}");
            assert_predictions(
                &own.predict(at.queries()).unwrap(),
                &exact.predict(at.queries()).unwrap(),
                tolerance,
                &what,
            );
            assert_close(&own.effects().mean, &exact.effects().mean, tolerance, &what);
            let allowed = if own.report().convergence.is_some() {
                1.0
            } else {
                100.0 * tolerance
            };
            assert!(
                (own.log_marginal_likelihood() - exact.log_marginal_likelihood()).abs() < allowed,
                "{what}"
            );
        }
    }
}

#[test]
fn the_gaussian_family_is_gaussian_noise() {
    let data = with_covariate(scattered(60, 1))
        .with_sigma(linspace(0.0, 0.3, 60))
        .unwrap();
    let gp = Gp::new(matern()).trend(Trend::Linear).noise_curve(wavy(1));
    let [plain, iterated] =
        [gp.clone(), gp.family(Gaussian)].map(|gp| gp.condition(&data).unwrap());
    assert_close(
        &[iterated.log_marginal_likelihood()],
        &[plain.log_marginal_likelihood()],
        1e-10,
        "evidence",
    );
    assert_predictions(
        &iterated.leave_one_out().unwrap(),
        &plain.leave_one_out().unwrap(),
        1e-9,
        "left out",
    );
}

proptest! {
    #![proptest_config(seeded(3))]

    #[test]
    fn gradients_match_differences(seed in 0..1000u64) {
        let x = scattered(60, 1);
        let priors = [
            Gp::new(matern()).solver(Solver::Exact),
            Gp::new(matern()).solver(Solver::StateSpace),
            Gp::from_density(Silverman::new(1.0, 2.0).unwrap()).solver(Solver::Fourier),
        ];
        for gp in priors {
            for (mut gp, family) in families(&gp.trend(Trend::Constant)) {
                let mut data = with_covariate(observe(&*family, x.x()));
                match family.support() {
                    Support::Real => gp = gp.noise_curve(wavy(seed)),
                    Support::Counts => data = data.with_exposure(linspace(0.5, 2.0, 60)).unwrap(),
                    _ => {}
                }
                // A row in a heavy tail has its precision floored, which the gradient does not follow.
                let has_tails = family.support() == Support::Real && !family.parameters().is_empty();
                let raw = jittered(gp.raw_values(), seed, 0.1);
                assert_gradient(&gp.likelihood(&data).unwrap(), &raw, if has_tails { 0.1 } else { 2e-3 });
            }
        }
    }
}

#[test]
fn training_finds_the_families_own_parameters() {
    let x = scattered(3000, 1);
    for (gp, family) in families(&Gp::new(matern()).trend(Trend::Constant)) {
        let start = gp
            .with_raw_values(&jittered(gp.raw_values(), 2, 0.5))
            .unwrap();
        let trained = start.train(&observe(&*family, x.x()), None).unwrap();
        assert_eq!(trained.stop, spectral_gp::Stop::Converged);
        for truth in gp
            .parameters()
            .iter()
            .skip(2)
            .filter(|truth| truth.value() > 0.0)
        {
            let found = trained.gp.value(truth.name()).unwrap();
            assert!(
                (found / truth.value() - 1.0).abs() < 0.2,
                "{} is {found}",
                truth.name()
            );
        }
    }
}

#[test]
fn a_row_far_out_in_a_heavy_tail_has_no_pull() {
    let data = scattered(80, 1);
    let mut y = data.y().to_vec();
    y[7] += 1e4;
    let gp = Gp::new(matern())
        .noise_sd(0.2)
        .trend(Trend::Constant)
        .family(StudentT::new(4.0).unwrap());
    let without = gp
        .condition(
            &data
                .select(&(0..80).filter(|&row| row != 7).collect::<Vec<_>>())
                .unwrap(),
        )
        .unwrap();
    let with = gp.condition(&data.with_y(y).unwrap()).unwrap();
    assert_predictions(
        &with.predict(data.x()).unwrap(),
        &without.predict(data.x()).unwrap(),
        1e-3,
        "the mean",
    );
}

#[test]
fn draws_at_many_points_follow_the_family_and_the_covariates() {
    let data = with_covariate(observe(&Poisson, scattered(200, 1).x()));
    let x = linspace(-1.0, 1.0, 2600);
    let far = vec![3.0; x.len()];
    let queries = Queries::from(&x).with_covariate(&far).unwrap();
    let smooth = Gp::new(Rbf::new(0.8, 0.5).unwrap()).solver(Solver::Fourier);
    for gp in [Gp::new(matern()).solver(Solver::StateSpace), smooth] {
        let posterior = gp
            .trend(Trend::Constant)
            .family(Poisson)
            .condition(&data)
            .unwrap();
        let expected = posterior.predict(queries.clone()).unwrap();
        let draws = posterior.sample(queries.clone(), 500, 1).unwrap();
        let (mean, variance) =
            mean_and_variance(&draws.row(900).iter().copied().collect::<Vec<_>>());
        assert!((mean - expected.mean[900]).abs() < 0.2 * variance.sqrt());
        assert!((variance / expected.variance[900] - 1.0).abs() < 0.25);
    }
}

#[test]
fn a_model_with_a_family_is_saved_whole() {
    let family = NegativeBinomial::new(0.3).unwrap();
    let data = with_covariate(observe(&family, scattered(50, 1).x()))
        .with_exposure(vec![2.0; 50])
        .unwrap();
    let build = |kernel: Matern| Gp::new(kernel).trend(Trend::Constant).family(family);
    let posterior = build(matern()).fit(&data).unwrap();
    let text = serde_json::to_string(&SavedGp::new(matern(), &posterior)).unwrap();
    let saved = || serde_json::from_str::<SavedGp<Matern>>(&text).unwrap();
    let loaded = saved().load(build).unwrap();
    assert_predictions(
        &loaded.predict(data.queries()).unwrap(),
        &posterior.predict(data.queries()).unwrap(),
        1e-9,
        "loaded",
    );
    assert!(
        saved()
            .load(Gp::new)
            .unwrap_err()
            .to_string()
            .contains("another family")
    );
}

#[test]
fn rows_that_a_family_cannot_give_are_named() {
    let gp = Gp::new(matern());
    let rows = |y: [f64; 3]| Data::new(&[0.0, 1.0, 2.0], &y).unwrap();
    let fault = |gp: Gp, data: Data| gp.condition(&data).unwrap_err().to_string();
    let counts = || gp.clone().family(Poisson);
    assert!(fault(counts(), rows([1.0, -1.0, 0.0])).ends_with("is -1 at index 1"));
    assert!(fault(counts(), rows([1.0, 1.0, 0.5])).ends_with("is 0.5 at index 2"));
    assert!(fault(gp.clone().family(Bernoulli), rows([2.0, 1.0, 0.0])).contains("two classes"));
    assert!(fault(counts().noise_sd(0.1), rows([1.0; 3])).contains("no noise"));
    assert!(
        fault(counts(), rows([1.0; 3]).with_sigma(vec![0.1; 3]).unwrap()).contains("known errors")
    );
    assert!(
        fault(
            gp.clone(),
            rows([1.0; 3]).with_exposure(vec![1.0; 3]).unwrap()
        )
        .contains("exposure")
    );
    assert!(
        fault(
            gp.clone().trend(Trend::Constant),
            rows([1.0; 3]).with_covariate(vec![7.0; 3]).unwrap()
        )
        .contains("covariate")
    );
}
