//! The exact solver against scikit-learn, and every other solver against the exact one.

#[path = "../common/mod.rs"]
mod common;
mod space;

use common::*;
use spectral_core::internal::{halton, linspace, tensor_points};
use spectral_core::linalg::{max_abs, max_difference};
use spectral_core::{Complex64, Error, Kernel, Points, kernel_fn};
use spectral_features::{FourierBasis, Instructions, RandomFeatures, RegularFeatures, Summary};
use spectral_gp::*;
use spectral_kernels::*;

/// Compares everything that a posterior offers, and the gradient, with the exact solver's.
#[track_caller]
fn check(gp: &Gp, solver: Solver, data: &Data, at: Points, tolerance: f64) {
    let [exact, fast] = [Solver::Exact, solver].map(|solver| gp.clone().solver(solver));
    let truth = exact.condition(data).unwrap();
    let found = fast.condition(data).unwrap();
    assert_eq!(found.report().solver, solver);
    assert_predictions(
        &found.predict(at).unwrap(),
        &truth.predict(at).unwrap(),
        tolerance,
        "value",
    );
    let few = at.slice(0..at.len().min(9));
    assert_predictions(
        &found.predict(few).unwrap(),
        &truth.predict(few).unwrap(),
        tolerance,
        "a few",
    );
    assert!(
        max_difference(
            found.predict_joint(few).unwrap().1.as_ref(),
            truth.predict_joint(few).unwrap().1.as_ref()
        ) < 1e3 * tolerance
    );
    let slope = |posterior: &Posterior| posterior.predict_derivative(few, 0, 0.01).unwrap();
    assert_predictions(&slope(&found), &slope(&truth), 1e3 * tolerance, "slope");
    for part in [
        Component::Trend,
        Component::Part(gp.kernel().parts().len().saturating_sub(1)),
    ] {
        assert_predictions(
            &found.predict_component(few, part).unwrap(),
            &truth.predict_component(few, part).unwrap(),
            tolerance,
            "part",
        );
    }
    assert_predictions(
        &found.leave_one_out().unwrap(),
        &truth.leave_one_out().unwrap(),
        10.0 * tolerance,
        "left out",
    );
    let likelihoods = [
        found.log_marginal_likelihood(),
        truth.log_marginal_likelihood(),
    ];
    if found.report().convergence.is_some() {
        assert!(
            (likelihoods[0] - likelihoods[1]).abs() < 1.0,
            "{likelihoods:?}"
        );
        return;
    }
    assert_close(
        &likelihoods[..1],
        &likelihoods[1..],
        tolerance,
        "likelihood",
    );
    let raw: Vec<f64> = gp.raw_values();
    let gradient = |gp: &Gp| {
        gp.likelihood(data)
            .unwrap()
            .value_and_gradient(&raw)
            .unwrap()
            .1
    };
    assert_close(
        &gradient(&fast),
        &gradient(&exact),
        100.0 * tolerance,
        "gradient",
    );
}

fn queries() -> Vec<f64> {
    [
        vec![-0.9, 0.05, 0.051, 0.7, -1.02, 1.3, 2.2, -7.0, 201.0],
        linspace(-1.5, 1.5, 1500),
    ]
    .concat()
}

/// The model with each kind of trend and noise.
fn variants(kernel: impl Kernel + 'static, data: &Data) -> Vec<(Gp, Data)> {
    let gp = Gp::new(kernel).noise_sd(0.2);
    let errors = (0..data.rows()).map(|i| 0.4 * halton(i, 3)).collect();
    let uneven = if data.dim() == 1 {
        gp.clone().noise_curve(wavy(9))
    } else {
        gp.clone()
    };
    vec![
        (gp.clone(), data.clone()),
        (gp.trend(Trend::Linear), data.clone()),
        (
            uneven.trend(Trend::Constant),
            data.clone().with_sigma(errors).unwrap(),
        ),
    ]
}

#[test]
fn the_exact_solver_matches_scikit_learn() {
    let x: Vec<f64> = (0..40)
        .map(f64::from)
        .map(|i| 0.25 * i + 0.1 * (3.0 * i).sin())
        .collect();
    let y: Vec<f64> = x
        .iter()
        .zip(0..)
        .map(|(x, i)| x.sin() + 0.1 * (17.0 * f64::from(i)).cos())
        .collect();
    let expected = [
        (
            2.4853652751602198,
            [
                -0.29510168058485764,
                -0.1590987050402497,
                -0.7188806232146181,
            ],
            [0.5444765413873408, 0.008765033034394019, 0.3483299762491337],
        ),
        (
            -28.26894705049005,
            [
                0.048751527939810954,
                -0.12301744811839249,
                -0.17263952863706178,
            ],
            [1.5786972529963936, 0.15432592111251428, 1.4427676334934967],
        ),
        (
            -9.187193992883081,
            [
                -0.039003320788164375,
                -0.12258663798527852,
                -0.45698893092634885,
            ],
            [1.1650674091796571, 0.022519377193370937, 0.9462047488375956],
        ),
        (
            -4.308869323161844,
            [-0.08019539539770182, -0.137790290428, -0.5449572589773046],
            [0.9559964655765152, 0.015572745877324932, 0.7198677763238019],
        ),
    ];
    let kinds = [
        Smoothness::Gaussian,
        Smoothness::Half,
        Smoothness::ThreeHalves,
        Smoothness::FiveHalves,
    ];
    for (smoothness, (likelihood, mean, variance)) in kinds.into_iter().zip(expected) {
        let posterior = Gp::new(Matern::new(smoothness, 2.0, 1.3).unwrap())
            .noise_sd(0.2)
            .condition(&Data::new(&x, &y).unwrap())
            .unwrap();
        let found = posterior.predict(&[-1.0, 3.3, 10.5]).unwrap();
        assert!((posterior.log_marginal_likelihood() - likelihood).abs() < 1e-8);
        assert_close(
            &[found.mean, found.variance].concat(),
            &[mean, variance].concat(),
            1e-9,
            "prediction",
        );
    }
}

#[test]
fn the_exact_gradient_matches_finite_differences() {
    for (gp, data) in variants(
        Matern::new(Smoothness::FiveHalves, 1.5, 0.4).unwrap(),
        &scattered(60, 1),
    ) {
        let likelihood = gp.likelihood(&data).unwrap();
        let raw = gp.raw_values();
        let at = |i: usize, step: f64| {
            likelihood
                .value(&[&raw[..i], &[raw[i] + step], &raw[i + 1..]].concat())
                .unwrap()
        };
        let differences: Vec<f64> = (0..raw.len())
            .map(|i| (at(i, 1e-5) - at(i, -1e-5)) / 2e-5)
            .collect();
        assert_close(
            &likelihood.value_and_gradient(&raw).unwrap().1,
            &differences,
            1e-7,
            "gradient",
        );
    }
}

#[test]
fn the_trend_is_the_limit_of_a_wide_prior_and_leave_one_out_is_a_refit() {
    let data = scattered(30, 1);
    let rbf = Rbf::new(1.0, 0.4).unwrap();
    let at = [0.3, 4.0];
    let gp = Gp::new(rbf.clone()).noise_sd(0.2).trend(Trend::Linear);
    let wide = Gp::new(
        Sum::new(vec![
            Box::new(rbf),
            Box::new(kernel_fn(|x, y| 1e6 * (1.0 + x * y))),
        ])
        .unwrap(),
    )
    .noise_sd(0.2);
    let posterior = gp.condition(&data).unwrap();
    assert_predictions(
        &posterior.predict(&at).unwrap(),
        &wide.condition(&data).unwrap().predict(&at).unwrap(),
        1e-5,
        "trend",
    );
    let refit = gp
        .condition(&data.select(&(1..30).collect::<Vec<_>>()).unwrap())
        .unwrap()
        .predict(data.x().slice(0..1))
        .unwrap();
    let left_out = posterior.leave_one_out().unwrap();
    assert_close(
        &[left_out.mean[0], left_out.variance_obs[0]],
        &[refit.mean[0], refit.variance_obs[0]],
        1e-10,
        "left out",
    );
    let ends = posterior.predict(&[0.29, 0.31]).unwrap().mean;
    let slope = posterior.predict_derivative(&[0.3], 0, 0.01).unwrap();
    assert_close(&slope.mean, &[(ends[1] - ends[0]) / 0.02], 1e-10, "slope");
}

#[test]
fn the_fourier_solver_matches_for_every_smooth_kernel() {
    let peaks = [
        MixtureComponent::new(1.0, 0.5, 9.0),
        MixtureComponent::new(0.4, 0.3, 0.5),
    ];
    let pairs = [PairComponent::new(0.5, 0.7, [1.0, 4.5])];
    let gsm = GsmComponent {
        variance: 1.0,
        lengthscale: 0.5,
        frequency: 5.0,
        curves: [wavy(1), wavy(2), wavy(3)],
    };
    let kernels: Vec<Box<dyn Kernel>> = vec![
        Box::new(Rbf::new(1.5, 0.2).unwrap()),
        Box::new(Rbf::new(1.5, 300.0).unwrap()),
        Box::new(Matern::new(Smoothness::Nu(7.3), 1.0, 0.8).unwrap()),
        Box::new(SpectralMixture::new(&peaks).unwrap()),
        Box::new(SparseSpectrum::new(1.0, &[3.0, 7.0]).unwrap()),
        Box::new(Periodic::new(1.0, 0.9, 1.0).unwrap()),
        Box::new(
            Product::new(vec![
                Box::new(Periodic::new(1.0, 0.9, 1.0).unwrap()),
                Box::new(Rbf::new(1.0, 1.0).unwrap()),
            ])
            .unwrap(),
        ),
        Box::new(Lsk::new(1.0).unwrap()),
        Box::new(Silverman::new(1.0, 6.0).unwrap()),
        Box::new(Hmk::new(1.0, &[3.0], &[Complex64::ONE]).unwrap()),
        Box::new(BivariateMixture::new(&[(pairs[0].clone(), 0.7)]).unwrap()),
        Box::new(
            GeneralizedSpectral::new(
                GeneralizedForm::LocallyStationary { width: 2.0 },
                Smoothness::Gaussian,
                &pairs,
            )
            .unwrap(),
        ),
        Box::new(Paciorek::gibbs(1.0, 0.3, wavy(4)).unwrap()),
        Box::new(Gsm::new(&[gsm], 30.0).unwrap()),
        Box::new(Nnk::new(1.0, 1.0, 9.0).unwrap()),
        Box::new(DeepKernel::new(1, &[6, 6], 2, 0).unwrap()),
        Box::new(reference::varying_amplitude()),
    ];
    for (index, kernel) in kernels.into_iter().enumerate() {
        println!("kernel {index}");
        for (gp, data) in variants(kernel, &scattered(200, 1)) {
            check(&gp, Solver::Fourier, &data, (&queries()).into(), 1e-6);
        }
    }
}

#[test]
fn the_fourier_solver_matches_rough_kernels_to_its_tolerance() {
    let peaks = [MixtureComponent::new(1.0, 0.8, 4.0)];
    let kernels: [(Box<dyn Kernel>, f64); 5] = [
        (
            Box::new(Matern::new(Smoothness::ThreeHalves, 1.0, 0.5).unwrap()),
            1e-6,
        ),
        (
            Box::new(SpectralMixture::matern(Smoothness::FiveHalves, &peaks).unwrap()),
            1e-7,
        ),
        (
            Box::new(Paciorek::new(Smoothness::FiveHalves, 1.0, 0.5, wavy(4)).unwrap()),
            1e-7,
        ),
        (
            Box::new(
                Band::cycle(Smoothness::FiveHalves, 1.0, 6.0, &[(1, 1.0)])
                    .unwrap()
                    .with_envelope(wavy(5)),
            ),
            1e-7,
        ),
        (
            Box::new(NeuralGsm::new(&peaks, &[6], 1.0, 0).unwrap()),
            1e-3,
        ),
    ];
    let data = scattered(200, 1);
    let at = queries();
    for (kernel, tolerance) in kernels {
        let gp = Gp::new(kernel).noise_sd(0.3).tolerance(tolerance);
        let [exact, fast] =
            [Solver::Exact, Solver::Fourier].map(|solver| gp.clone().solver(solver));
        let truth = exact.condition(&data).unwrap();
        let found = fast.condition(&data).unwrap();
        // An error in the kernel reaches the posterior magnified by up to the ratio of signal to noise.
        assert_predictions(
            &found.predict(&at).unwrap(),
            &truth.predict(&at).unwrap(),
            100.0 * tolerance,
            "value",
        );
        let raw: Vec<f64> = gp.raw_values();
        let [a, b] = [exact, fast].map(|gp| {
            gp.likelihood(&data)
                .unwrap()
                .value_and_gradient(&raw)
                .unwrap()
        });
        assert_close(
            &[vec![a.0], a.1].concat(),
            &[vec![b.0], b.1].concat(),
            1e3 * tolerance,
            "likelihood and gradient",
        );
    }
    let rough = Gp::new(Matern::new(Smoothness::Half, 1.0, 0.01).unwrap()).solver(Solver::Fourier);
    assert!(matches!(
        rough.clone().tolerance(1e-9).condition(&data),
        Err(Error::ToleranceNotMet { .. })
    ));
    assert!(matches!(
        rough.condition(&data).unwrap().report().warnings[..],
        [Warning::Unresolved(_)]
    ));
}

#[test]
fn a_streamed_summary_gives_the_same_fit_on_every_vector_path() {
    let data = scattered(1500, 1);
    let at = queries();
    let mut summary = Summary::new(FourierBasis::padded(-1.0..=1.0, 127).unwrap()).unwrap();
    [0..700, 700..1500].into_iter().for_each(|rows| {
        summary
            .add(data.x().slice(rows.clone()), &data.y()[rows])
            .unwrap()
    });
    let gp = Gp::new(Rbf::new(1.0, 0.2).unwrap()).trend(Trend::Linear);
    let streamed = gp.fit_summary(&summary).unwrap();
    let whole = gp.fit(&data).unwrap();
    assert!((streamed.log_marginal_likelihood() - whole.log_marginal_likelihood()).abs() < 1e-4);
    let truth = streamed
        .gp()
        .clone()
        .solver(Solver::Exact)
        .condition(&data)
        .unwrap()
        .predict(&at)
        .unwrap();
    for path in [
        Instructions::Best,
        Instructions::Avx2,
        Instructions::Portable,
    ] {
        let found = streamed
            .clone()
            .with_instructions(path)
            .predict(&at)
            .unwrap();
        assert_predictions(&found, &truth, 1e-6, "value");
        assert!(
            max_abs(
                found
                    .variance
                    .iter()
                    .zip(&truth.variance)
                    .map(|(a, b)| a / b - 1.0)
            ) < 1e-5
        );
    }
}

#[test]
fn the_state_space_solver_is_exact() {
    let cycle = Band::cycle(Smoothness::ThreeHalves, 1.5, 9.0, &[(1, 1.0), (2, 0.2)]).unwrap();
    let cycle = cycle
        .with_envelope(wavy(5))
        .with_phase(wavy(6))
        .unwrap()
        .with_sweep(2.0)
        .unwrap();
    let mut kernels: Vec<Box<dyn Kernel>> = [
        Smoothness::Half,
        Smoothness::ThreeHalves,
        Smoothness::FiveHalves,
    ]
    .map(|smoothness| Box::new(Matern::new(smoothness, 1.5, 0.4).unwrap()) as _)
    .into();
    kernels.push(Box::new(
        Sum::new(
            [
                kernels.clone(),
                vec![Box::new(cycle.clone()), Box::new(cycle)],
            ]
            .concat(),
        )
        .unwrap(),
    ));
    // Enough rows for several blocks with the large state, and repeats among them.
    let data = observe(
        (0..1100).map(|i| 2.0 * halton(i % 1000, 0) - 1.0).collect(),
        1,
    );
    for (gp, data) in kernels
        .into_iter()
        .flat_map(|kernel| variants(kernel, &data))
    {
        check(
            &gp,
            Solver::StateSpace,
            &data,
            (&[&[data.x().point(3)[0]], &queries()[..200]].concat()).into(),
            1e-8,
        );
    }
}

#[test]
fn feature_maps_match_under_each_of_their_solvers() {
    let data = scattered(300, 1);
    let at = linspace(-1.9, 1.9, 400);
    let regular = RegularFeatures::builder(&Silverman::new(0.5, 4.0).unwrap())
        .domain(-2.0..=2.0)
        .build()
        .unwrap();
    let gp = Gp::from_features(regular)
        .noise_sd(0.2)
        .trend(Trend::Linear);
    check(&gp, Solver::Fourier, &data, (&at).into(), 1e-8);
    assert!(matches!(
        gp.condition(&data).unwrap().predict(&[2.5]),
        Err(Error::OutsideDomain { .. })
    ));
    let random =
        Gp::from_features(RandomFeatures::paired(&Rbf::new(1.0, 0.3).unwrap(), 30, 0).unwrap())
            .noise_sd(0.2);
    check(&random, Solver::WeightSpace, &data, (&at).into(), 1e-8);
    check(
        &random.noise_curve(wavy(1)).trend(Trend::Constant),
        Solver::WeightSpace,
        &data,
        (&at).into(),
        1e-8,
    );
}
