//! Every kernel against the conformance checks, closed forms and its own density.

use std::f64::consts::TAU;

use proptest::prelude::*;
use spectral_core::internal::{
    eigen, linspace, max_difference, normals, points, rng, tensor_points,
};
use spectral_core::testing::*;
use spectral_core::{
    Complex64, Curve, FeatureMap, Kernel, SpectralDensity, Structure, Trainable, kernel_fn,
};
use spectral_kernels::*;

fn flat() -> Curve {
    Curve::new(-2.0..=2.0, 1.0, 0.3).unwrap()
}

fn wavy(seed: u64) -> Curve {
    let mut curve = flat().with_ramp(0.2).unwrap();
    curve.set_raw_values(&normals(&mut rng(seed), 32));
    curve
}

fn complex_hmk() -> Hmk {
    let b =
        [[2.0, 0.0], [0.3, 0.5], [0.3, -0.5], [1.0, 0.0]].map(|[re, im]| Complex64::new(re, im));
    let other = Hmk::new(0.7, &[1.0], &[Complex64::ONE])
        .unwrap()
        .placed(0.8, 1.2)
        .unwrap();
    Hmk::new(1.0, &[3.0, -1.0], &b).unwrap().plus(other)
}

fn pairs() -> [PairComponent; 2] {
    [
        PairComponent::new(0.5, 1.2, [1.0, 2.5]),
        PairComponent::new(0.2, 0.8, [3.0, -0.5]),
    ]
}

fn evolutionary() -> EvolutionaryDensity {
    let layers = [
        SpectrumLayer::new(0.5)
            .over_frequency(3.0, 0.0)
            .with_peaks(0.3),
        SpectrumLayer::new(0.4).over_position(0.8),
        SpectrumLayer::new(0.3)
            .over_position(0.8)
            .over_frequency(4.0, 0.5)
            .with_peaks(0.2),
    ];
    let mut density = EvolutionaryDensity::with_layers(-1.0..=2.0, 6.0, 12, &layers).unwrap();
    let mut raw = density.raw_values();
    let drawn = normals(&mut rng(8), raw.len() - 3);
    raw[3..].copy_from_slice(&drawn);
    density.set_raw_values(&raw);
    density
}

fn on_a_line() -> Vec<Box<dyn Kernel>> {
    let peaks = [
        MixtureComponent::new(1.0, 1.5, 3.0),
        MixtureComponent::new(0.4, 0.7, 0.5),
    ];
    let gsm = GsmComponent {
        variance: 1.0,
        lengthscale: 0.8,
        frequency: 3.0,
        curves: [wavy(1), wavy(2), wavy(3)],
    };
    let cycle = Band::cycle(Smoothness::ThreeHalves, 1.5, 3.0, &[(1, 1.0), (3, 0.2)]).unwrap();
    let rbf = Rbf::new(4.0, 0.7).unwrap();
    let periodic = Periodic::new(1.5, 1.7, 0.8).unwrap();
    let mut all: Vec<Box<dyn Kernel>> = vec![
        Box::new(rbf.clone()),
        Box::new(periodic.clone()),
        Box::new(Lsk::new(0.8).unwrap()),
        Box::new(Silverman::new(1.0, 2.0).unwrap()),
        Box::new(complex_hmk()),
        Box::new(SpectralMixture::new(&peaks).unwrap()),
        Box::new(SpectralMixture::matern(Smoothness::FiveHalves, &peaks).unwrap()),
        Box::new(SparseSpectrum::new(2.0, &[0.5, 2.0, 3.1]).unwrap()),
        Box::new(BivariateMixture::new(&pairs().map(|pair| (pair, 0.6))).unwrap()),
        Box::new(Paciorek::gibbs(1.3, 0.6, wavy(4)).unwrap()),
        Box::new(Paciorek::new(Smoothness::ThreeHalves, 1.3, 0.6, wavy(4)).unwrap()),
        Box::new(Gsm::new(&[gsm.clone(), gsm], 12.0).unwrap()),
        Box::new(
            cycle
                .clone()
                .with_envelope(wavy(5))
                .with_phase(wavy(6))
                .unwrap()
                .with_sweep(0.4)
                .unwrap(),
        ),
        Box::new(
            Sum::new(vec![
                Box::new(cycle),
                Box::new(
                    Band::background(Smoothness::Half, 1.0, 2.0)
                        .unwrap()
                        .with_envelope(wavy(7)),
                ),
            ])
            .unwrap(),
        ),
        Box::new(evolutionary()),
        Box::new(Nnk::new(1.2, 0.5, 3.0).unwrap()),
        Box::new(DeepKernel::new(1, &[8, 8], 2, 1).unwrap()),
        Box::new(NeuralGsm::new(&peaks, &[8, 8], 1.0, 1).unwrap()),
        Box::new(
            Sum::new(vec![
                Box::new(rbf.clone()),
                Box::new(SpectralMixture::new(&peaks).unwrap()),
            ])
            .unwrap(),
        ),
        Box::new(Product::new(vec![Box::new(rbf), Box::new(periodic)]).unwrap()),
        Box::new(Scaled::new(3.0, Silverman::new(1.0, 2.0).unwrap()).unwrap()),
        Box::new(reference::varying_amplitude()),
    ];
    for smoothness in [
        Smoothness::Half,
        Smoothness::ThreeHalves,
        Smoothness::FiveHalves,
        Smoothness::Nu(0.8),
        Smoothness::Nu(3.2),
    ] {
        all.push(Box::new(Matern::new(smoothness, 4.0, 3.0).unwrap()));
    }
    for form in [
        GeneralizedForm::Stationary,
        GeneralizedForm::LocallyStationary { width: 1.5 },
        GeneralizedForm::Separable,
    ] {
        for smoothness in [Smoothness::Gaussian, Smoothness::ThreeHalves] {
            all.push(Box::new(
                GeneralizedSpectral::new(form, smoothness, &pairs()).unwrap(),
            ));
        }
    }
    all
}

fn assert_same(a: &dyn Kernel, b: &dyn Kernel) {
    let x = linspace(-2.0, 2.0, 17);
    let x = points(&x, 1);
    assert!(max_difference(a.matrix(x, x).as_ref(), b.matrix(x, x).as_ref()) < 1e-12);
}

#[test]
fn every_kernel_conforms_and_has_the_right_gradient() {
    for (index, kernel) in on_a_line().iter().enumerate() {
        assert_eq!(check_kernel(kernel, -2.0..=2.0), Ok(()), "kernel {index}");
    }
}

#[test]
fn every_kernel_is_stored_and_read_back_the_same() {
    let mut stored = 0;
    for kernel in on_a_line()
        .into_iter()
        .filter(|kernel| kernel.as_stored().is_some())
    {
        let sum = Sum::new(vec![kernel]).unwrap();
        let copy: Sum = serde_json::from_str(&serde_json::to_string(&sum).unwrap()).unwrap();
        assert_same(&sum, &copy);
        assert_eq!(sum.parameters(), copy.parameters());
        stored += 1;
    }
    // One of them is a closure, which no file can hold.
    assert_eq!(stored, on_a_line().len() - 1);
    assert!(
        serde_json::to_string(&Sum::new(vec![Box::new(kernel_fn(f64::min))]).unwrap()).is_err()
    );
}

#[test]
fn every_kernel_is_definite_on_a_square_grid() {
    let wave = MixtureComponent {
        variance: 1.0,
        lengthscales: vec![1.0, 2.0],
        frequency: vec![2.0, -3.0],
    };
    let pair = PairComponent {
        variance: 1.0,
        lengthscales: vec![1.0, 2.0],
        frequencies: [vec![1.0, 2.0], vec![-1.0, 0.5]],
    };
    let mut kernels: Vec<Box<dyn Kernel>> = vec![
        Box::new(Rbf::anisotropic(1.0, &[0.5, 2.0]).unwrap()),
        Box::new(Matern::new(Smoothness::Half, 1.0, 1.0).unwrap()),
        Box::new(SparseSpectrum::new(1.0, &[[1.0, 2.0], [3.0, -1.0]]).unwrap()),
        Box::new(
            GeneralizedSpectral::new(GeneralizedForm::Separable, Smoothness::FiveHalves, &[pair])
                .unwrap(),
        ),
        Box::new(NeuralGsm::new(std::slice::from_ref(&wave), &[6], 1.0, 0).unwrap()),
        Box::new(SpectralMixture::new(&[wave]).unwrap()),
        Box::new(Nnk::new(1.0, 1.0, 1.0).unwrap()),
        Box::new(DeepKernel::new(2, &[6], 2, 0).unwrap()),
    ];
    kernels.extend(
        on_a_line()
            .into_iter()
            .map(|k| Box::new(Separable::new(vec![k.clone(), k]).unwrap()) as _),
    );
    let grid = tensor_points(&vec![linspace(-2.0, 2.0, 5); 2]);
    for (index, kernel) in kernels.iter().enumerate() {
        assert_eq!(
            check_kernel(kernel, [-2.0..=2.0, -1.0..=2.0]),
            Ok(()),
            "kernel {index}"
        );
        let values = eigen(kernel.matrix(points(&grid, 2), points(&grid, 2)).as_ref())
            .unwrap()
            .0;
        assert!(values[0] > -1e-12 * values[24], "kernel {index}");
    }
}

#[test]
fn the_checks_catch_bad_kernels_and_densities() {
    assert!(check_kernel(&kernel_fn(|x, x2| 1.0 - (x - x2).powi(2)), -2.0..=2.0).is_err());
    assert!(check_kernel(&kernel_fn(|x, x2| x * x * x2), -2.0..=2.0).is_err());
    assert!(
        check_density(
            &spectral_core::density_fn(|w, w2| (-(w + w2) * (w + w2)).exp()),
            3.0
        )
        .is_err()
    );
    assert!(
        check_density(&complex_hmk(), 6.0).is_ok()
            && check_real_density(&complex_hmk(), 6.0).is_err()
    );
}

/// k(x, x′) by plain quadrature of the density.
fn integrate(density: &dyn SpectralDensity, x: f64, x2: f64) -> Complex64 {
    let wave = |w: f64, w2: f64| Complex64::cis(w * x - w2 * x2);
    match density.structure() {
        Structure::Atoms => density
            .atoms()
            .iter()
            .map(|a| a.variance * (a.frequency[0] * (x - x2)).cos())
            .sum::<f64>()
            .into(),
        Structure::Diagonal => (-60_000..=60_000)
            .map(|k| 0.04 * f64::from(k))
            .map(|w| 0.04 * density.density(&[w], &[w]) * wave(w, w))
            .sum(),
        _ => {
            let w = linspace(-20.0, 20.0, 161);
            w.iter()
                .flat_map(|&a| {
                    w.iter()
                        .map(move |&b| 0.0625 * density.density(&[a], &[b]) * wave(a, b))
                })
                .sum()
        }
    }
}

#[test]
fn every_density_integrates_back_to_its_kernel() {
    let kernels: Vec<_> = on_a_line()
        .into_iter()
        .filter(|kernel| kernel.spectrum().is_some())
        .collect();
    assert_eq!(kernels.len(), 18);
    for (index, kernel) in kernels.iter().enumerate() {
        let density = kernel.spectrum().unwrap();
        check_real_density(&*density, 6.0).unwrap();
        for (x, x2) in [(0.3, 0.3), (-0.4, 0.9)] {
            // The heaviest tail, of Matérn-1/2, leaves 4e-4 beyond the cutoff.
            let allowed = if density.structure() == Structure::Diagonal {
                5e-4
            } else {
                1e-9
            };
            assert!(
                (integrate(&*density, x, x2) - kernel.eval(&[x], &[x2])).norm() < allowed,
                "kernel {index}"
            );
        }
    }
    assert!(
        (integrate(&complex_hmk(), -0.4, 0.9) - complex_hmk().eval_complex(-0.4, 0.9)).norm()
            < 1e-9
    );
}

#[test]
fn drawn_frequencies_average_to_the_kernel() {
    let draws: Vec<_> = on_a_line()
        .into_iter()
        .filter_map(|k| Some((k.draw_frequencies(40_000, 1)?, k)))
        .collect();
    assert_eq!(draws.len(), 18);
    for (index, (draws, kernel)) in draws.iter().enumerate() {
        let pairs = draws
            .first
            .iter()
            .zip(draws.second.as_ref().unwrap_or(&draws.first));
        let mean = pairs.map(|(w, w2)| (w * 0.7 - w2 * 0.2).cos()).sum::<f64>() / 40_000.0;
        assert!(
            (draws.mass * mean - kernel.eval(&[0.7], &[0.2])).abs() < 0.02 * draws.mass,
            "kernel {index}"
        );
    }
}

#[test]
fn kernels_match_their_published_formulas() {
    assert_same(
        &Lsk::new(0.8).unwrap(),
        &kernel_fn(|x, y| (-0.4 * (x + y).powi(2) - 0.4 * (x - y).powi(2)).exp()),
    );
    assert_same(
        &Silverman::new(1.0, 2.0).unwrap(),
        &kernel_fn(|x, y| (-0.25 * (x + y).powi(2) - 2.0 * (x - y).powi(2)).exp()),
    );
    let periodic =
        kernel_fn(|x, y| 1.5 * (-2.0 * (0.5 * TAU * (x - y) / 1.7).sin().powi(2) / 0.64).exp());
    assert_same(&Periodic::new(1.5, 1.7, 0.8).unwrap(), &periodic);
    let p = |x: f64, y: f64| 2.0 * (0.5 + 3.0 * x * y);
    let nnk = kernel_fn(move |x, y| {
        4.0 / TAU * (p(x, y) / ((1.0 + p(x, x)) * (1.0 + p(y, y))).sqrt()).asin()
    });
    assert_same(&Nnk::new(1.0, 0.5, 3.0).unwrap(), &nnk);
    let gibbs = Paciorek::gibbs(1.0, 0.6, wavy(4)).unwrap();
    let formula = |x: f64, y: f64| {
        let a = gibbs.lengthscale(x);
        let b = gibbs.lengthscale(y);
        (2.0 * a * b / (a * a + b * b)).sqrt() * (-(x - y).powi(2) / (a * a + b * b)).exp()
    };
    assert_same(&gibbs, &kernel_fn(formula));
    let psi = |x: f64| Complex64::cis(x) + Complex64::cis(2.5 * x);
    let bivariate = kernel_fn(move |x, y| {
        0.5 * (-(x * x - 1.2 * x * y + y * y) / 2.88).exp() * (psi(x) * psi(y).conj()).re
    });
    assert_same(
        &BivariateMixture::new(&[(pairs()[0].clone(), 0.6)]).unwrap(),
        &bivariate,
    );
}

#[test]
fn general_kernels_reduce_to_simple_ones() {
    let mixture = SpectralMixture::new(&[MixtureComponent::new(2.0, 0.8, 3.0)]).unwrap();
    let constant = GsmComponent {
        variance: 2.0,
        lengthscale: 0.8,
        frequency: 3.0,
        curves: [flat(), flat(), flat()],
    };
    assert_same(&Gsm::new(&[constant], 12.0).unwrap(), &mixture);
    assert_same(
        &Paciorek::gibbs(2.0, 0.8, flat()).unwrap(),
        &Rbf::new(2.0, 0.8).unwrap(),
    );
    let equal = [PairComponent::new(0.5, 0.8, [3.0, 3.0])];
    assert_same(
        &GeneralizedSpectral::new(GeneralizedForm::Stationary, Smoothness::Gaussian, &equal)
            .unwrap(),
        &mixture,
    );
    assert_same(
        &Matern::new(Smoothness::Nu(2.5), 1.0, 0.8).unwrap(),
        &Matern::new(Smoothness::FiveHalves, 1.0, 0.8).unwrap(),
    );
}

#[test]
fn matern_of_any_smoothness_matches_mpmath() {
    let cases = [
        (0.3, 0.01, 0.9483672670149458),
        (0.3, 1.7, 0.16474259481859765),
        (1.0, 0.5, 0.7319144764614628),
        (1.2, 2.5, 0.07312359123097467),
        (3.7, 0.2, 0.9731707895770082),
        (3.7, 4.0, 0.0032490751681945),
        (25.0, 1.0, 0.5974323392589057),
        (300.0, 2.0, 0.13533627240956475),
    ];
    for (nu, distance, expected) in cases {
        let found = Matern::new(Smoothness::Nu(nu), 1.0, 1.0)
            .unwrap()
            .eval(&[0.0], &[distance]);
        assert!(
            (found / expected - 1.0).abs() < 1e-11,
            "nu {nu}: {found} against {expected}"
        );
    }
}

#[test]
fn generalized_kernels_have_features() {
    let x = linspace(-2.0, 2.0, 9);
    let error = |kernel: &GeneralizedSpectral, features: &dyn FeatureMap| {
        check_feature_map(features, -2.0..=2.0).unwrap();
        let x = points(&x, 1);
        max_difference(
            features.kernel_matrix(x, x).unwrap().as_ref(),
            kernel.matrix(x, x).as_ref(),
        )
    };
    let separable =
        GeneralizedSpectral::new(GeneralizedForm::Separable, Smoothness::Half, &pairs()).unwrap();
    assert!(error(&separable, &separable.exact_features().unwrap()) < 1e-13);
    let local = GeneralizedSpectral::new(
        GeneralizedForm::LocallyStationary { width: 1.5 },
        Smoothness::Half,
        &pairs(),
    )
    .unwrap();
    assert!(error(&local, &local.random_features(20_000, 0).unwrap()) < 0.04);
}

#[test]
fn invalid_parameters_are_refused_by_name() {
    let indefinite = [1.0, 2.0, 2.0, 1.0].map(Complex64::from);
    let layer = SpectrumLayer::new(1.0).over_position(1e-9);
    let refusals = [
        (Rbf::new(f64::NAN, 1.0).err(), "variance"),
        (Rbf::new(1.0, 0.0).err(), "lengthscale"),
        (Silverman::new(4.0, 0.9).err(), "must be at least"),
        (
            BivariateMixture::new(&[(pairs()[0].clone(), -0.1)]).err(),
            "correlation",
        ),
        (Hmk::new(1.0, &[1.0, 2.0], &indefinite).err(), "definite"),
        (
            DensityNetwork::builder(&[1.0])
                .hidden(&[1 << 30])
                .build()
                .err(),
            "weights",
        ),
        (EvolutionaryDensity::new(1.0..=1.0, 1.0, 9).err(), "width"),
        (
            EvolutionaryDensity::new(0.0..=1.0, 1.0, 1).err(),
            "frequencies",
        ),
        (
            EvolutionaryDensity::with_layers(0.0..=1.0, 1.0, 9, &[layer]).err(),
            "bumps",
        ),
    ];
    let messages = refusals.map(|(error, cause)| (error.expect(cause).to_string(), cause));
    assert!(
        messages
            .iter()
            .all(|(message, cause)| message.contains(cause)),
        "{messages:#?}"
    );
}

#[test]
fn the_fsdn_test_kernel_is_definite_on_dense_points() {
    let x = linspace(-5.0, 5.0, 200);
    let values = eigen(
        reference::varying_lengthscale()
            .matrix(points(&x, 1), points(&x, 1))
            .as_ref(),
    )
    .unwrap()
    .0;
    assert!(values[0] > 0.0, "{}", values[0]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn harmonizable_densities_are_hermitian_definite_and_real(alpha in 0.1..4.0, excess in 0.0..3.0, eta in 0.0..6.0, im in -2.0..2.0) {
        check_real_density(&Silverman::new(alpha, 0.25 * alpha + excess).unwrap(), 8.0).unwrap();
        let b = [[2.0, 0.0], [0.0, im], [0.0, -im], [2.0, 0.0]].map(|[re, im]| Complex64::new(re, im));
        check_real_density(&Hmk::new(alpha, &[eta, -eta], &b).unwrap(), 8.0).unwrap();
    }

    #[test]
    fn every_gradient_matches_differences_at_any_parameters(seed: u64) {
        for (index, mut kernel) in on_a_line().into_iter().enumerate() {
            let parameters = kernel.parameters();
            let moves = normals(&mut rng(seed), parameters.len());
            let moved = |(p, z): (&spectral_core::Parameter, f64)| {
                (p.raw() + 0.2 * p.step() * z).clamp(*p.raw_bounds().start(), *p.raw_bounds().end())
            };
            kernel.set_raw_values(&parameters.iter().zip(moves).map(moved).collect::<Vec<_>>());
            prop_assert_eq!(check_kernel(&kernel, -2.0..=2.0), Ok(()), "kernel {}", index);
            if kernel.state_space_form().is_some() {
                prop_assert_eq!(check_state_space_form(&kernel, -2.0..=2.0), Ok(()), "kernel {}", index);
            }
        }
    }

    #[test]
    fn a_network_density_is_valid_for_any_weights(seed: u64, size in 0.1..5.0, kind in 0..3usize, dim in 1..3usize, harmonics in 0..3usize) {
        let output = [NetworkOutput::Real, NetworkOutput::Complex, NetworkOutput::Mirrored][kind];
        let builder = DensityNetwork::builder(&vec![5.0; dim]).hidden(&[6, 6]).rank(3).output(output);
        let mut network = builder.random_embedding(harmonics, 5.0).build().unwrap();
        let weights: Vec<f64> = normals(&mut rng(seed), network.raw_values().len()).iter().map(|z| size * z).collect();
        network.set_raw_values(&weights);
        check_real_density(&network, 6.0).unwrap();
        check_density_gradient(&network, 6.0).unwrap();
    }
}
