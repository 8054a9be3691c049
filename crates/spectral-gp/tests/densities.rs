//! Densities and feature maps train, and agree with the same models written as kernels.

mod common;

use std::f64::consts::PI;

use common::*;
use proptest::prelude::*;
use spectral_core::internal::linspace;
use spectral_core::{
    Complex64, Error, FeatureMap, Generator, Grid, Kernel, Mat, MonteCarloGrid, Parameter, Points,
    SpectralDensity, Structure, Trainable,
};
use spectral_features::{FourierBasis, ImportanceGrid, RandomFeatures, RegularFeatures, Summary};
use spectral_gp::testing::check_prior;
use spectral_gp::{Data, Gp, Solver, Trend};
use spectral_kernels::*;

/// A model with three positive parameters, as both a kernel and a density, with no gradient code.
#[derive(Clone)]
struct Own<const STATIONARY: bool>([f64; 3]);

impl<const STATIONARY: bool> Trainable for Own<STATIONARY> {
    fn parameters(&self) -> Vec<Parameter> {
        ["variance", "a", "b"]
            .iter()
            .zip(self.0)
            .map(|(name, value)| Parameter::positive(*name, value))
            .collect()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.0 = [0, 1, 2].map(|i| raw[i].exp());
    }
}

impl<const STATIONARY: bool> Kernel for Own<STATIONARY> {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        let [variance, a, b] = self.0;
        let lag = x[0] - x2[0];
        let middle = 0.5 * (x[0] + x2[0]);
        match STATIONARY {
            true => variance * (-0.5 * (a * lag).powi(2)).exp() * (b * lag).cos(),
            false => variance * (-a * middle * middle - (0.25 * a + b) * lag * lag).exp(),
        }
    }
}

impl<const STATIONARY: bool> SpectralDensity for Own<STATIONARY> {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        let [variance, a, b] = self.0;
        if STATIONARY {
            let peak = |center: f64| {
                (-0.5 * ((w[0] - center) / a).powi(2)).exp() / (a * (2.0 * PI).sqrt())
            };
            return (0.5 * variance * (peak(b) + peak(-b))).into();
        }
        let beta = 0.25 * a + b;
        let exponent = -(w[0] - w2[0]).powi(2) / (4.0 * a) - (w[0] + w2[0]).powi(2) / (16.0 * beta);
        (variance * exponent.exp() / (4.0 * PI * (a * beta).sqrt())).into()
    }

    fn structure(&self) -> Structure {
        if STATIONARY {
            Structure::Diagonal
        } else {
            Structure::Dense
        }
    }
}

/// Noisy rows drawn from a kernel on [−3, 3].
fn drawn(kernel: impl Kernel + 'static, rows: usize) -> Data {
    let x = linspace(-3.0, 3.0, rows);
    let path = Gp::new(kernel).sample(&x, 1, 5).unwrap();
    let y: Vec<f64> = Generator::new(6)
        .normals(rows)
        .iter()
        .enumerate()
        .map(|(i, z)| path[(i, 0)] + 0.1 * z)
        .collect();
    Data::new(&x, &y).unwrap()
}

fn summarised(data: &Data, steps: usize) -> Summary {
    let mut summary =
        Summary::new(FourierBasis::padded(data.domain().clone(), steps).unwrap()).unwrap();
    summary.add(data.x(), data.y()).unwrap();
    summary
}

#[track_caller]
fn assert_same_optimum<M: Kernel + SpectralDensity + Clone + 'static>(truth: M, start: M) {
    let data = drawn(truth, 250);
    let at = [linspace(-3.5, 3.5, 29), vec![-40.0, 9.0]].concat();
    let exact = Gp::new(start.clone())
        .solver(Solver::Exact)
        .fit(&data)
        .unwrap();
    assert!(
        exact.log_marginal_likelihood()
            > Gp::new(start.clone())
                .condition(&data)
                .unwrap()
                .log_marginal_likelihood()
                + 1.0
    );
    let gp = Gp::from_density(start);
    for found in [
        gp.fit(&data).unwrap(),
        gp.fit_summary(&summarised(&data, 80)).unwrap(),
    ] {
        assert!((found.log_marginal_likelihood() - exact.log_marginal_likelihood()).abs() < 0.01);
        assert_predictions(
            &found.predict(&at).unwrap(),
            &exact.predict(&at).unwrap(),
            1e-3,
            "optimum",
        );
    }
}

fn hmk(frequency: f64) -> Hmk {
    let b =
        [[2.0, 0.0], [0.0, 0.5], [0.0, -0.5], [2.0, 0.0]].map(|[re, im]| Complex64::new(re, im));
    Hmk::new(0.3, &[frequency, -frequency], &b).unwrap()
}

#[test]
fn a_dense_density_reaches_its_kernels_optimum() {
    assert_same_optimum(Own::<false>([2.0, 0.4, 3.0]), Own([1.0, 1.0, 1.0]));
}

#[test]
fn a_stationary_density_reaches_its_kernels_optimum() {
    assert_same_optimum(Own::<true>([2.0, 0.8, 6.0]), Own([1.0, 2.0, 4.0]));
}

#[test]
fn the_papers_densities_reach_their_kernels_optima() {
    assert_same_optimum(Lsk::new(0.3).unwrap(), Lsk::new(1.0).unwrap());
    assert_same_optimum(hmk(4.0), hmk(3.5));
}

#[test]
fn a_spectrum_of_atoms_reaches_its_kernels_optimum() {
    let data = drawn(SparseSpectrum::new(1.0, &[2.0, 5.0]).unwrap(), 120);
    let start = SparseSpectrum::new(1.0, &[2.2, 4.8]).unwrap();
    let exact = Gp::new(start.clone())
        .solver(Solver::Exact)
        .restarts(0, 1)
        .fit(&data)
        .unwrap();
    let found = Gp::from_density(start).restarts(0, 1).fit(&data).unwrap();
    assert!((found.log_marginal_likelihood() - exact.log_marginal_likelihood()).abs() < 0.01);
    assert_predictions(
        &found.predict(&[0.3, 50.0]).unwrap(),
        &exact.predict(&[0.3, 50.0]).unwrap(),
        1e-3,
        "tones",
    );
}

#[test]
fn a_density_trains_on_the_users_grid_which_refuses_aliased_queries() {
    let data = drawn(Own::<false>([2.0, 0.4, 3.0]), 250);
    let start = Own::<false>([1.0, 1.0, 1.0]);
    let exact = Gp::new(start.clone())
        .solver(Solver::Exact)
        .fit(&data)
        .unwrap();
    let found = Gp::from_density_on_grid(start, Grid::symmetric(&[20.0], &[60]).unwrap())
        .fit(&data)
        .unwrap();
    assert!((found.log_marginal_likelihood() - exact.log_marginal_likelihood()).abs() < 0.01);
    assert_predictions(
        &found.predict(&[0.4, 3.2]).unwrap(),
        &exact.predict(&[0.4, 3.2]).unwrap(),
        1e-3,
        "grid",
    );
    // One period away, the waves would repeat the rows. This grid shows that the process has died away by then.
    assert_predictions(
        &found.predict(&[19.0]).unwrap(),
        &exact.predict(&[19.0]).unwrap(),
        1e-3,
        "far",
    );
    // A coarser one cannot.
    let coarse = Gp::from_density_on_grid(
        Own::<false>([2.0, 0.4, 3.0]),
        Grid::symmetric(&[20.0], &[25]).unwrap(),
    );
    assert!(matches!(
        coarse.condition(&data).unwrap().predict(&[7.9]),
        Err(Error::OutsideDomain { .. })
    ));
}

#[test]
fn a_grid_that_is_too_coarse_is_reported() {
    let data = drawn(Own::<true>([2.0, 0.8, 6.0]), 100);
    let error = |cutoff: f64| {
        let gp = Gp::from_density_on_grid(
            Own::<true>([2.0, 0.8, 6.0]),
            Grid::symmetric(&[cutoff], &[60]).unwrap(),
        );
        gp.condition(&data).unwrap().report().kernel_error
    };
    assert!(
        error(14.0) < 1e-6 && error(6.0) > 0.2,
        "{} {}",
        error(14.0),
        error(6.0)
    );
}

#[test]
fn an_invalid_density_is_an_error() {
    #[derive(Clone)]
    struct Broken(f64);
    impl Trainable for Broken {}
    impl SpectralDensity for Broken {
        fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
            (self.0 * (-w[0] * w[0] - w2[0] * w2[0]).exp()).into()
        }
    }
    let data = scattered(30, 1);
    assert!(Gp::from_density(Broken(1.0)).fit(&data).is_ok());
    for scale in [f64::NAN, -1.0] {
        let refused = Gp::from_density(Broken(scale)).fit(&data);
        assert!(
            matches!(refused, Err(Error::Invalid { .. })),
            "{scale}: {refused:?}"
        );
    }
    let refused = Gp::from_density(Broken(1.0)).fit(&scattered(30, 2));
    assert!(
        matches!(
            refused,
            Err(Error::Mismatch {
                expected: 1,
                found: 2,
                ..
            })
        ),
        "{refused:?}"
    );
}

#[test]
fn random_features_of_a_density_approach_its_kernel() {
    fn error<M: Kernel + SpectralDensity>(model: &M, count: usize) -> f64 {
        let x = linspace(-1.0, 1.0, 9);
        let x = Points::whole(&x, 1);
        let features = RandomFeatures::from_density(model, count, 3).unwrap();
        assert!(
            (0.3 * count as f64..=1.001 * count as f64).contains(&features.effective_sample_size())
        );
        (features.kernel_matrix(x, x).unwrap() - model.matrix(x, x)).norm_max()
    }
    let stationary = Own::<true>([1.0, 0.8, 6.0]);
    assert!(
        error(&stationary, 4000) < 0.03 && error(&stationary, 4000) < 0.5 * error(&stationary, 20)
    );
    let dense = Own::<false>([1.0, 0.4, 3.0]);
    assert!(error(&dense, 600) < 0.1 && error(&dense, 600) < 0.5 * error(&dense, 10));
    assert_eq!(
        spectral_core::testing::check_grid(&ImportanceGrid::new(&dense, 50, 0).unwrap()),
        Ok(())
    );
}

/// A cosine and a sine of one frequency.
#[derive(Clone)]
struct Tone {
    amplitude: f64,
    frequency: f64,
}

impl Trainable for Tone {
    fn parameters(&self) -> Vec<Parameter> {
        vec![
            Parameter::positive("amplitude", self.amplitude),
            Parameter::real("frequency", self.frequency),
        ]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        *self = Self {
            amplitude: raw[0].exp(),
            frequency: raw[1],
        };
    }
}

impl FeatureMap for Tone {
    fn rank(&self) -> usize {
        2
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        let (sin, cos) = (self.frequency * x[0]).sin_cos();
        out.copy_from_slice(&[self.amplitude * cos, self.amplitude * sin]);
    }
}

#[test]
fn a_feature_map_learns_its_frequency() {
    let start = Tone {
        amplitude: 1.0,
        frequency: 2.5,
    };
    let gp = Gp::from_trainable_features(start.clone()).trend(Trend::Linear);
    let data = scattered(300, 1);
    let found = gp.fit(&data).unwrap();
    let kernel = spectral_kernels::SparseSpectrum::new(1.0, &[2.5]).unwrap();
    let exact = Gp::new(kernel)
        .trend(Trend::Linear)
        .solver(Solver::Exact)
        .fit(&data)
        .unwrap();
    let frequency = found.gp().value("frequency").unwrap().abs();
    assert!(
        (frequency - exact.gp().raw_values()[1].abs()).abs() < 0.01,
        "{frequency}"
    );
    assert!((found.log_marginal_likelihood() - exact.log_marginal_likelihood()).abs() < 0.01);
    assert!((frequency - 2.5).abs() > 0.1);
    assert_eq!(Gp::from_features(start).parameters().len(), 1);
}

#[test]
fn every_kind_of_prior_conforms() {
    let grid = || MonteCarloGrid::quasi(&[9.0], 30, 0).unwrap();
    let priors = [
        Gp::new(Matern::new(Smoothness::ThreeHalves, 1.0, 0.5).unwrap()),
        Gp::from_density(Own::<false>([2.0, 0.4, 3.0])),
        Gp::from_density(Own::<true>([2.0, 0.8, 6.0])),
        Gp::from_density_on_grid(Own::<false>([2.0, 0.4, 3.0]), grid()),
        Gp::from_density_on_grid(network(1, NetworkOutput::Complex, Activation::Tanh), grid()),
        Gp::from_density(SparseSpectrum::new(1.0, &[2.0, 5.0]).unwrap()),
        Gp::from_trainable_features(Tone {
            amplitude: 1.0,
            frequency: 2.5,
        }),
    ];
    for (index, gp) in priors.iter().enumerate() {
        assert_eq!(check_prior(gp, -1.0..=1.0), Ok(()), "prior {index}");
    }
}

#[test]
fn a_wrong_gradient_fails_the_priors_check() {
    #[derive(Clone)]
    struct Careless(Tone);
    impl Trainable for Careless {
        fn parameters(&self) -> Vec<Parameter> {
            self.0.parameters()
        }
        fn set_raw_values(&mut self, raw: &[f64]) {
            self.0.set_raw_values(raw);
        }
    }
    impl FeatureMap for Careless {
        fn rank(&self) -> usize {
            2
        }
        fn write_features(&self, x: &[f64], out: &mut [f64]) {
            self.0.write_features(x, out);
        }
        fn add_feature_gradient(
            &self,
            x: spectral_core::Points,
            weights: spectral_core::MatRef<f64>,
            gradient: &mut [f64],
        ) {
            self.0
                .add_feature_gradient(x, Mat::as_ref(&(0.99 * weights)), gradient);
        }
    }
    let map = Careless(Tone {
        amplitude: 1.0,
        frequency: 2.5,
    });
    assert!(spectral_core::testing::check_feature_gradient(&map, -1.0..=1.0).is_err());
    assert!(check_prior(&Gp::from_trainable_features(map), -1.0..=1.0).is_err());
}

fn network(dim: usize, output: NetworkOutput, activation: Activation) -> DensityNetwork {
    let builder = DensityNetwork::builder(&vec![4.0; dim])
        .hidden(&[5, 5])
        .rank(2)
        .variance(0.05);
    builder
        .output(output)
        .activation(activation)
        .random_embedding(3 * (dim - 1), 2.0)
        .build()
        .unwrap()
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_networks_likelihood_is_that_of_its_features_and_has_its_gradient(
        seed: u64,
        output in prop::sample::select(vec![NetworkOutput::Real, NetworkOutput::Complex, NetworkOutput::Mirrored]),
        activation in prop::sample::select(vec![Activation::Tanh, Activation::Selu, Activation::Elu, Activation::Relu]),
        dim in 1..3usize,
        is_regular: bool,
    ) {
        let data = scattered(30, dim);
        let mut network = network(dim, output, activation);
        network.set_raw_values(&jittered(network.raw_values(), seed, 0.05));
        let cutoff = vec![4.0; dim];
        let builder = RegularFeatures::builder(&network).domain(data.domain().clone()).allow_aliasing();
        let (features, gp) = if is_regular {
            let grid = Grid::trapezoid(&cutoff, &vec![5; dim]).unwrap();
            (builder.grid(&grid).build(), Gp::from_density_on_grid(network.clone(), grid))
        } else {
            let grid = MonteCarloGrid::uniform(&cutoff, 12, 0).unwrap();
            (builder.grid(&grid).build(), Gp::from_density_on_grid(network.clone(), grid))
        };
        let [dense, gp] = [Gp::from_features(features.unwrap()).solver(Solver::Exact), gp.solver(Solver::Fourier)]
            .map(|gp| gp.noise_sd(0.3).trend(Trend::Linear));
        let likelihood = gp.likelihood(&data).unwrap();
        let expected = dense.condition(&data).unwrap().log_marginal_likelihood();
        assert_close(&[likelihood.value(&gp.raw_values()).unwrap()], &[expected], 1e-8, "likelihood");
        assert_gradient(&likelihood, &gp.raw_values(), 1e-4);
    }

    #[test]
    fn every_structure_has_its_gradient_as_waves_and_as_a_kernel(
        seed: u64,
        kind in 0..6usize,
        solver in prop::sample::select(vec![Solver::Auto, Solver::Exact]),
    ) {
        let gp = match kind {
            0 => Gp::from_density(Own::<false>([2.0, 0.4, 3.0])),
            1 => Gp::from_density(Own::<true>([2.0, 0.8, 6.0])),
            2 => Gp::from_density(hmk(4.0)),
            3 => Gp::from_density(SparseSpectrum::new(1.0, &[2.0, 5.0]).unwrap()),
            4 => Gp::from_density_on_grid(Lsk::new(0.5).unwrap(), MonteCarloGrid::quasi(&[6.0], 20, 0).unwrap()),
            _ => Gp::from_trainable_features(Tone { amplitude: 1.0, frequency: 2.5 }),
        };
        let gp = gp.noise_sd(0.3).noise_curve(wavy(2)).trend(Trend::Linear).solver(solver);
        let raw = jittered(gp.raw_values(), seed, 0.05);
        assert_gradient(&gp.likelihood(&scattered(200, 1)).unwrap(), &raw, 1e-4);
    }
}
