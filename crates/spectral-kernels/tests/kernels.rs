//! Every kernel against the conformance checks, closed forms and its own density.

mod catalogue;

use std::f64::consts::TAU;

use catalogue::*;
use spectral_core::internal::{linspace, tensor_points};
use spectral_core::linalg::{eigen, max_difference};
use spectral_core::testing::*;
use spectral_core::{
    Complex64, FeatureMap, Kernel, Points, SpectralDensity, Structure, Trainable, kernel_fn,
};
use spectral_kernels::*;

fn assert_same(a: &dyn Kernel, b: &dyn Kernel) {
    let x = linspace(-2.0, 2.0, 17);
    let x = Points::whole(&x, 1);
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
    let kernels = on_a_plane();
    let grid = tensor_points(&vec![linspace(-2.0, 2.0, 5); 2]);
    for (index, kernel) in kernels.iter().enumerate() {
        assert_eq!(
            check_kernel(kernel, [-2.0..=2.0, -1.0..=2.0]),
            Ok(()),
            "kernel {index}"
        );
        let values = eigen(
            kernel
                .matrix(Points::whole(&grid, 2), Points::whole(&grid, 2))
                .as_ref(),
        )
        .unwrap()
        .values;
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
        let x = Points::whole(&x, 1);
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
            .matrix(Points::whole(&x, 1), Points::whole(&x, 1))
            .as_ref(),
    )
    .unwrap()
    .values;
    assert!(values[0] > 0.0, "{}", values[0]);
}
