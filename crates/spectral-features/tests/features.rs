//! Features against closed-form kernels.

use std::f64::consts::TAU;

use spectral_core::internal::linspace;
use spectral_core::linalg::{eigen, entries, max_abs, max_difference};
use spectral_core::testing::{check_feature_map, check_grid};
use spectral_core::*;
use spectral_features::*;
use spectral_kernels::*;

/// The largest error, relative to the largest variance, at points that the builder did not probe.
fn error(features: &dyn FeatureMap, kernel: &dyn Kernel, domain: impl Into<Domain>) -> f64 {
    let domain = domain.into();
    let x = if domain.dim() == 1 {
        linspace(domain.lower(0), domain.upper(0), 101)
    } else {
        domain.probes(150)
    };
    let x = Points::whole(&x, domain.dim());
    let truth = kernel.matrix(x, x);
    max_difference(
        features.kernel_matrix(x, x).unwrap().as_ref(),
        truth.as_ref(),
    ) / max_abs(entries(truth.as_ref()))
}

fn hmk(off_diagonal: f64, second: f64) -> Hmk {
    let b = [
        [2.0, 0.0],
        [0.0, off_diagonal],
        [0.0, -off_diagonal],
        [second, 0.0],
    ];
    Hmk::new(1.0, &[TAU, -TAU], &b.map(|[re, im]| Complex64::new(re, im))).unwrap()
}

#[test]
fn every_tolerance_is_met() {
    let mixture = SpectralMixture::new(&[
        MixtureComponent::new(1.0, 9.0, 40.0),
        MixtureComponent::new(1.0, 0.3, 0.0),
    ]);
    let kernels: [Box<dyn Kernel>; 7] = [
        Box::new(Lsk::new(1.0).unwrap()),
        Box::new(Silverman::new(0.5, 4.0).unwrap()),
        Box::new(hmk(0.5, 2.0).placed(1.0, 0.7).unwrap()),
        Box::new(Rbf::new(4.0, 3.0).unwrap()),
        Box::new(Matern::new(Smoothness::FiveHalves, 1.0, 2.0).unwrap()),
        Box::new(mixture.unwrap()),
        Box::new(Periodic::new(1.0, 1.3, 0.5).unwrap()),
    ];
    for (index, kernel) in kernels.iter().enumerate() {
        for tolerance in [1e-3, 1e-6, 1e-9, 1e-12] {
            let density = kernel.spectrum().unwrap();
            let features = RegularFeatures::builder(&*density)
                .domain(-2.0..=3.0)
                .tolerance(tolerance)
                .build()
                .unwrap();
            let found = error(&features, kernel, -2.0..=3.0);
            let report = features.report();
            assert!(found <= tolerance, "kernel {index} at {tolerance}: {found}");
            assert!(report.aliasing.unwrap() + report.truncation.unwrap() <= tolerance);
            let features = RegularFeatures::from_kernel(kernel, -2.0..=3.0, tolerance).unwrap();
            assert!(
                error(&features, kernel, -2.0..=3.0) <= tolerance,
                "kernel {index} at {tolerance}, tapered"
            );
        }
    }
}

#[test]
fn tensor_grids_meet_their_tolerance() {
    let product = Separable::new(vec![
        Box::new(Lsk::new(1.0).unwrap()),
        Box::new(Silverman::new(1.0, 1.0).unwrap()),
    ]);
    let kernels: [Box<dyn Kernel>; 3] = [
        Box::new(Rbf::anisotropic(1.0, &[0.3, 1.0]).unwrap()),
        Box::new(Rbf::anisotropic(1.0, &[0.6, 1.0, 0.8]).unwrap()),
        Box::new(product.unwrap()),
    ];
    for kernel in kernels {
        let domain = vec![-1.0..=1.0; kernel.input_dim().unwrap()];
        let density = kernel.spectrum().unwrap();
        let features = RegularFeatures::builder(&*density)
            .domain(domain.clone())
            .tolerance(1e-7)
            .build()
            .unwrap();
        check_feature_map(&features, domain.clone()).unwrap();
        assert!(error(&features, &kernel, domain) < 1e-7);
    }
}

#[test]
fn a_product_keeps_one_matrix_for_each_axis() {
    let axes: [Box<dyn Kernel>; 2] = [
        Box::new(hmk(0.5, 2.0)),
        Box::new(Nnk::new(1.0, 1.0, 4.0).unwrap()),
    ];
    let features = axes
        .iter()
        .map(|axis| Box::new(RegularFeatures::from_kernel(axis, -1.0..=1.0, 1e-9).unwrap()) as _);
    let features = ProductFeatures::new(features.collect()).unwrap();
    check_feature_map(&features, [-1.0..=1.0, -1.0..=1.0]).unwrap();
    assert!(
        error(
            &features,
            &Separable::new(axes.into()).unwrap(),
            [-1.0..=1.0, -1.0..=1.0]
        ) < 2e-9
    );
    let draw = features.sample(1);
    let grid = draw.eval_grid(&[&[0.1, 0.5], &[-0.3, 0.0, 0.9]]).unwrap();
    let scattered = draw.eval(&[[0.5, -0.3]]).unwrap();
    assert!((grid[3] - scattered[0]).abs() < 1e-12);
}

#[test]
fn fixed_grids_work_and_refuse_to_alias() {
    let lsk = Lsk::new(1.0).unwrap();
    let silverman = Silverman::new(1.0, 2.0).unwrap();
    let builder = RegularFeatures::builder(&lsk).domain(0.0..=2.5);
    for grid in [
        Grid::half(12.0, 20),
        Grid::symmetric(&[12.0], &[20]),
        Grid::trapezoid(&[12.0], &[20]),
    ]
    .map(Result::unwrap)
    {
        check_grid(&grid).unwrap();
        let features = builder.clone().grid(&grid).build().unwrap();
        assert!(error(&features, &lsk, 0.0..=2.5) < 1e-13 && features.rank() == 1);
        assert!(
            error(
                &builder.clone().grid(&grid).cosine().build().unwrap(),
                &lsk,
                0.0..=2.5
            ) < 1e-13
        );
        assert!(
            RegularFeatures::builder(&silverman)
                .domain(0.0..=2.5)
                .grid(&grid)
                .cosine()
                .build()
                .is_err_and(|error| error.to_string().contains("cosine"))
        );
    }
    let coarse = Grid::half(12.0, 7).unwrap();
    assert!(matches!(
        builder.clone().grid(&coarse).build(),
        Err(Error::Aliasing { .. })
    ));
    let aliased = builder.grid(&coarse).allow_aliasing().build().unwrap();
    let ratio = aliased.report().aliasing.unwrap() / error(&aliased, &lsk, 0.0..=2.5);
    assert!((0.5..2.0).contains(&ratio), "{ratio}");
}

#[test]
fn monte_carlo_grids_serve_four_dimensions() {
    let kernel = Rbf::anisotropic(1.0, &[2.0; 4]).unwrap();
    let domain = vec![-1.0..=1.0; 4];
    let builder = RegularFeatures::builder(&kernel).domain(domain.clone());
    assert!(matches!(builder.build(), Err(Error::Unsupported(_))));
    let [plain, quasi] = [MonteCarloGrid::uniform, MonteCarloGrid::quasi].map(|grid| {
        error(
            &builder
                .clone()
                .grid(&grid(&[2.0; 4], 20_000, 1).unwrap())
                .build()
                .unwrap(),
            &kernel,
            domain.clone(),
        )
    });
    assert!(plain < 0.1 && quasi < 0.02, "{plain} {quasi}");
}

#[test]
fn a_complex_process_has_complex_features_and_circular_draws() {
    let kernel = hmk(0.5, 0.5);
    let x = [-0.4, 0.1, 0.5];
    let builder = RegularFeatures::builder(&kernel)
        .domain(-1.0..=1.0)
        .tolerance(1e-10);
    assert!(matches!(builder.build(), Err(Error::Invalid { .. })));
    let features = builder.build_complex().unwrap();
    let matrix = features.kernel_matrix((&x).into(), (&x).into()).unwrap();
    let draws: Vec<_> = (0..4000)
        .map(|seed| features.sample(seed).eval(&x).unwrap())
        .collect();
    for (i, j) in [(0, 0), (0, 1), (2, 1)] {
        assert!((matrix[(i, j)] - kernel.eval_complex(x[i], x[j])).norm() < 1e-9);
        assert!(
            (draws.iter().map(|z| z[i] * z[j].conj()).sum::<Complex64>() / 4000.0 - matrix[(i, j)])
                .norm()
                < 0.15
        );
        assert!((draws.iter().map(|z| z[i] * z[j]).sum::<Complex64>() / 4000.0).norm() < 0.15);
    }
}

#[test]
fn the_covariance_of_draws_matches_the_kernel() {
    let kernels: [Box<dyn Kernel>; 2] = [
        Box::new(hmk(0.5, 2.0)),
        Box::new(Rbf::new(4.0, 3.0).unwrap()),
    ];
    for kernel in kernels {
        let density = kernel.spectrum().unwrap();
        let x = [-0.4, 0.1, 2.5];
        let features = RegularFeatures::builder(&*density)
            .domain(-3.0..=3.0)
            .build()
            .unwrap();
        let draws: Vec<_> = (0..10_000)
            .map(|seed| features.sample(seed).eval(&x).unwrap())
            .collect();
        let covariance = Mat::from_fn(3, 3, |i, j| {
            draws.iter().map(|f| f[i] * f[j]).sum::<f64>() / 1e4
        });
        assert!(
            max_difference(
                covariance.as_ref(),
                kernel.matrix((&x).into(), (&x).into()).as_ref()
            ) < 0.2
        );
        assert!(matches!(
            features.sample(0).eval(&[3.1]),
            Err(Error::OutsideDomain { .. })
        ));
    }
}

#[test]
fn a_kernel_yields_its_spectral_surface() {
    let kernel = hmk(0.5, 2.0).placed(0.5, 1.0).unwrap();
    let features = RegularFeatures::from_kernel(&kernel, -5.0..=7.0, 1e-10).unwrap();
    let surface = features.spectral_surface().unwrap();
    let w = features.basis().frequencies();
    let truth = kernel.density_matrix(Points::whole(&w, 1), Points::whole(&w, 1));
    assert!((surface - truth).norm_max() < 1e-9);
}

#[test]
fn bad_densities_and_sizes_get_typed_errors() {
    let build = |density: &dyn SpectralDensity| {
        RegularFeatures::builder(density).domain(-1.0..=1.0).build()
    };
    let indefinite = density_fn(|w, w2| (-(w + w2).powi(2) - 0.1 * (w - w2).powi(2)).exp());
    assert!(matches!(build(&indefinite), Err(Error::Invalid { .. })));
    assert!(matches!(
        build(&density_fn(|_, _| f64::NAN)),
        Err(Error::Invalid { .. })
    ));
    assert!(matches!(
        build(&stationary_density_fn(|w| (1.0 - w * w) * (-w * w).exp())),
        Err(Error::Invalid { .. })
    ));
    let rough = Matern::new(Smoothness::Half, 1.0, 1.0).unwrap();
    let refused = RegularFeatures::builder(&rough)
        .domain(-1.0..=1.0)
        .tolerance(1e-12)
        .build();
    assert!(matches!(refused, Err(Error::ToleranceNotMet { .. })));
    assert!(matches!(
        Grid::symmetric(&[1.0; 3], &[100_000; 3]),
        Err(Error::TooLarge { .. })
    ));
    assert!(matches!(
        FourierBasis::padded([0.0..=1.0, 0.0..=1.0], 1 << 40),
        Err(Error::TooLarge { .. })
    ));
}

#[test]
fn random_features_converge_where_they_should() {
    let rbf = Rbf::new(4.0, 3.0).unwrap();
    for features in [RandomFeatures::paired, RandomFeatures::random_phase]
        .map(|form| form(&rbf, 20_000, 0).unwrap())
    {
        check_feature_map(&features, -4.0..=4.0).unwrap();
        assert!(error(&features, &rbf, -4.0..=4.0) < 0.03);
    }
    // The marginal of ω under the LSK is normal with variance 2a, so k_stat is exp(−aτ²).
    let lsk = Lsk::new(1.0).unwrap();
    let blend = kernel_fn(|x, y| 0.5 * (-x * x - y * y).exp() + 0.5 * (-(x - y) * (x - y)).exp());
    let features = RandomFeatures::nonstationary(&lsk, 20_000, 0).unwrap();
    assert!(error(&features, &blend, 0.0..=2.5) < 0.02 && error(&features, &lsk, 0.0..=2.5) > 0.45);
}

#[test]
fn the_naive_estimator_is_unbiased_but_can_be_indefinite() {
    let lsk = Lsk::new(1.0).unwrap();
    let x = linspace(0.0, 2.5, 20);
    let estimate = |count| {
        naive_monte_carlo(&lsk, count, 0, Points::whole(&x, 1), Points::whole(&x, 1)).unwrap()
    };
    assert!(
        max_difference(
            estimate(40_000).as_ref(),
            lsk.matrix(Points::whole(&x, 1), Points::whole(&x, 1))
                .as_ref()
        ) < 0.02
    );
    assert!(
        eigen((estimate(20) + estimate(20).transpose()).as_ref())
            .unwrap()
            .values[0]
            < -0.1
    );
}
