//! A program written against release 0.1 (commit 9ebc03f), which uses what every library crate offered then.
//!
//! Never edit this file. If it stops compiling or passing, the library has broken a promise to its users.

use std::ops::ControlFlow;

use spectral_auto as auto;
use spectral_baselines::*;
use spectral_core::testing::*;
use spectral_core::*;
use spectral_features::*;
use spectral_gp::*;
use spectral_kernels::*;

#[track_caller]
fn near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} against {expected}"
    );
}

fn wave(rows: usize) -> Result<Data> {
    let x: Vec<f64> = (0..rows)
        .map(|i| 2.0 * i as f64 / (rows - 1) as f64 - 1.0)
        .collect();
    let y: Vec<f64> = x
        .iter()
        .map(|x| (6.0 * x).sin() + 0.1 * (1e5 * x * x).sin())
        .collect();
    Data::new(&x, &y)
}

#[track_caller]
fn knows_the_wave(posterior: &Posterior) {
    near(
        posterior.predict(&[0.3]).unwrap().mean[0],
        1.8f64.sin(),
        0.2,
    );
}

/// A density that is neither `Clone` nor `Trainable`.
struct Burst;

impl SpectralDensity for Burst {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        ((-(w[0] * w[0] + w2[0] * w2[0]) / 4.0).exp() / (4.0 * std::f64::consts::PI)).into()
    }
    fn frequency_dim(&self) -> usize {
        1
    }
    fn structure(&self) -> Structure {
        Structure::Dense
    }
    fn factor(&self, _: Points) -> Option<Mat<Complex64>> {
        None
    }
    fn atoms(&self) -> Vec<Atom> {
        Vec::new()
    }
    fn scales(&self, _: usize) -> Option<Scales> {
        Some(Scales {
            narrowest: 1.0,
            furthest: 0.0,
        })
    }
}

#[derive(Clone)]
struct Cauchy(f64);

impl Trainable for Cauchy {
    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::positive("lengthscale", self.0).with_unit(Unit::Length(0))]
    }
    fn set_raw_values(&mut self, raw: &[f64]) {
        self.0 = raw[0].exp();
    }
}

impl Kernel for Cauchy {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        1.0 / (1.0 + ((x[0] - x2[0]) / self.0).powi(2))
    }
    fn is_stationary(&self) -> bool {
        true
    }
    fn draw_frequencies(&self, count: usize, _: u64) -> Option<FrequencyDraws> {
        let quantile = |i: usize| -((i as f64 + 0.5) / count as f64).ln() / self.0;
        let first = (0..count).map(quantile).collect();
        Some(FrequencyDraws {
            dim: 1,
            first,
            second: None,
            mass: 1.0,
        })
    }
}

struct Midpoints(Vec<f64>, Vec<f64>);

impl FrequencyGrid for Midpoints {
    fn frequencies(&self) -> Points<'_> {
        (&self.0).into()
    }
    fn weights(&self) -> &[f64] {
        &self.1
    }
}

/// A feature map that is not `Clone`.
struct OneWave;

impl FeatureMap for OneWave {
    fn rank(&self) -> usize {
        2
    }
    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        (out[0], out[1]) = (6.0 * x[0]).sin_cos();
    }
}

#[test]
fn core_traits_and_types() -> Result<()> {
    let density: Box<dyn SpectralDensity> = Box::new(Burst);
    check_density(&*density, 5.0)?;
    check_real_density(&density_fn(|w, w2| (-(w * w + w2 * w2)).exp()), 5.0)?;
    check_real_density(&stationary_density_fn(|w| (-w * w).exp()), 5.0)?;
    check_kernel(&Cauchy(1.0), 0.0..=3.0)?;
    check_kernel(&kernel_fn(|x, x2| x * x2), 0.0..=3.0)?;
    check_feature_map(&OneWave, -1.0..=1.0)?;
    let grids: [Box<dyn FrequencyGrid>; 5] = [
        Box::new(Grid::symmetric(&[4.0], &[8])?),
        Box::new(Grid::half(4.0, 8)?),
        Box::new(Grid::trapezoid(&[4.0], &[8])?),
        Box::new(MonteCarloGrid::uniform(&[4.0], 8, 0)?),
        Box::new(MonteCarloGrid::quasi(&[4.0], 8, 0)?),
    ];
    for grid in &grids {
        check_grid(&**grid)?;
        near(grid.weights().iter().sum(), 8.0, 0.51);
    }
    let points = Points::new(&[0.0, 1.0, 2.0, 5.0], 2)?;
    let domain = Domain::around(points)?;
    assert_eq!(
        (points.len(), points.point(1), domain.center()),
        (2, &[2.0, 5.0][..], vec![1.0, 3.0])
    );
    assert!(matches!(
        domain.check((&[[9.0, 2.0]]).into()),
        Err(Error::OutsideDomain {
            index: 0,
            axis: 0,
            ..
        })
    ));
    let parameter = Parameter::real("a", 2.0)
        .with_bounds(0.0..=3.0)
        .with_step(0.5)
        .with_prior_sd(2.0);
    assert_eq!(
        (parameter.name(), parameter.value(), parameter.prior_sd()),
        ("a", 2.0, Some(2.0))
    );
    let curve = Curve::new(-1.0..=1.0, 0.5, 1.0)?
        .with_ramp(1.0)?
        .through(&[0.0], &[0.7], 1e-3)?;
    near(curve.eval(0.0), 0.7, 1e-3);
    Ok(())
}

#[test]
fn every_kernel() -> Result<()> {
    let curve = Curve::new(-1.0..=1.0, 0.5, 1.0)?;
    let peak = MixtureComponent {
        variance: 1.0,
        lengthscales: vec![1.0],
        frequency: vec![2.0],
    };
    let pair = PairComponent::new(0.25, 1.0, [1.0, 2.0]);
    let curves = [curve.clone(), curve.clone(), curve.clone()];
    let gsm = GsmComponent {
        variance: 1.0,
        lengthscale: 1.0,
        frequency: 2.0,
        curves,
    };
    let rbf = Rbf::new(1.0, 0.5)?;
    let band = Band::cycle(Smoothness::ThreeHalves, 1.0, 3.0, &[(1, 1.0)])?;
    let of_unit_variance: Vec<Box<dyn Kernel>> = vec![
        Box::new(rbf.clone()),
        Box::new(Matern::anisotropic(Smoothness::Nu(0.8), 1.0, &[0.5])?),
        Box::new(Periodic::new(1.0, 2.0, 1.0)?),
        Box::new(SpectralMixture::new(std::slice::from_ref(&peak))?),
        Box::new(SparseSpectrum::new(1.0, &[1.0, 2.0])?),
        Box::new(Lsk::new(1.0)?),
        Box::new(Silverman::new(1.0, 1.0)?),
        Box::new(Hmk::new(1.0, &[2.0], &[Complex64::ONE])?.placed(0.0, 2.0)?),
        Box::new(BivariateMixture::new(&[(pair.clone(), 0.5)])?),
        Box::new(GeneralizedSpectral::new(
            GeneralizedForm::Separable,
            Smoothness::Gaussian,
            &[pair],
        )?),
        Box::new(Gsm::new(&[gsm], 10.0)?),
        Box::new(Paciorek::gibbs(1.0, 1.0, curve.clone())?),
        Box::new(
            band.with_envelope(curve.clone())
                .with_phase(curve)?
                .with_sweep(0.1)?,
        ),
        Box::new(DeepKernel::new(1, &[4], 2, 0)?),
        Box::new(Sum::new(vec![
            Box::new(Rbf::new(0.5, 1.0)?),
            Box::new(Rbf::new(0.5, 2.0)?),
        ])?),
        Box::new(Product::new(vec![
            Box::new(rbf.clone()),
            Box::new(Cauchy(1.0)),
        ])?),
        Box::new(Scaled::new(
            0.5,
            Band::background(Smoothness::Half, 2.0, 1.0)?,
        )?),
        Box::new(Separable::new(vec![Box::new(rbf.clone())])?),
    ];
    for kernel in &of_unit_variance {
        check_kernel(kernel, -1.0..=1.0)?;
        near(kernel.clone().eval(&[0.0], &[0.0]), 1.0, 1e-9);
    }
    check_kernel(&Nnk::new(1.0, 1.0, 1.0)?, -1.0..=1.0)?;
    check_kernel(&NeuralGsm::new(&[peak], &[4], 0.1, 0)?, -1.0..=1.0)?;
    check_kernel(&reference::varying_amplitude(), -1.0..=1.0)?;
    check_kernel(&reference::inverted_fractional_brownian(0.5)?, 1.0..=2.0)?;
    // This type is both a kernel and a density, and its methods need no disambiguation.
    let mut gradient = [0.0; 2];
    rbf.add_gradient(
        (&[0.0]).into(),
        (&[0.0]).into(),
        Mat::ones(1, 1).as_ref(),
        &mut gradient,
    );
    near(gradient[0], 1.0, 1e-12);
    near(
        rbf.density(&[0.0], &[0.0]).re,
        0.5 / std::f64::consts::TAU.sqrt(),
        1e-12,
    );
    assert_eq!(rbf.input_dim(), None);
    let network = DensityNetwork::builder(&[5.0])
        .hidden(&[4])
        .activation(Activation::Tanh)
        .rank(2);
    check_real_density(
        &network
            .output(NetworkOutput::Complex)
            .random_embedding(2, 1.0)
            .seed(1)
            .build()?,
        5.0,
    )
}

#[test]
fn features_and_spectra() -> Result<()> {
    let origin = Points::from(&[0.0]);
    let variance = |map: &dyn FeatureMap| map.kernel_matrix(origin, origin).unwrap()[(0, 0)];
    let builder = RegularFeatures::builder(&Burst)
        .domain(-2.0..=2.0)
        .tolerance(1e-9);
    let features = builder.build()?;
    near(variance(&features), 1.0, 1e-8);
    assert!(
        features.report().frequencies < 50
            && features.spectral_surface()?.nrows() == features.basis().size()
    );
    assert_eq!(
        features.sample(1).eval(&[0.5])?,
        features.sample(1).eval(&[0.5])?
    );
    near(
        builder.build_complex()?.kernel_matrix(origin, origin)?[(0, 0)].re,
        1.0,
        1e-8,
    );
    let grid = Midpoints(
        (0..20).map(|i| 0.25 + 0.5 * f64::from(i)).collect(),
        vec![1.0; 20],
    );
    near(
        variance(
            &builder
                .clone()
                .grid(&grid)
                .allow_aliasing()
                .cosine()
                .build()?,
        ),
        1.0,
        1e-8,
    );
    near(
        variance(&RegularFeatures::from_kernel(
            &Cauchy(1.0),
            -1.0..=1.0,
            1e-6,
        )?),
        1.0,
        1e-6,
    );
    near(
        variance(&RandomFeatures::paired(&Cauchy(1.0), 50, 0)?),
        1.0,
        1e-12,
    );
    near(
        variance(&RandomFeatures::random_phase(&Cauchy(1.0), 5000, 0)?),
        1.0,
        0.1,
    );
    near(
        variance(&RandomFeatures::nonstationary(&Lsk::new(1.0)?, 50, 0)?),
        1.0,
        1e-12,
    );
    near(
        naive_monte_carlo(&Lsk::new(1.0)?, 50, 0, origin, origin)?[(0, 0)],
        1.0,
        1e-12,
    );
    let product = ProductFeatures::new(vec![Box::new(OneWave), Box::new(features)])?.sample(3);
    near(
        product.eval(&[[0.1, 0.2]])?[0],
        product.eval_grid(&[&[0.1], &[0.2]])?[0],
        1e-12,
    );
    let cosine = TrigPolynomial::new(
        FourierBasis::regular(-1.0..=1.0, &[4.0], &[1])?,
        vec![0.0, 0.0, 1.0],
    )?;
    near(
        cosine.with_tolerance(1e-9)?.eval(&[0.5])?[0],
        0.5f64.sqrt(),
        1e-9,
    );
    let data = wave(200)?;
    let x = data.x().as_slice();
    near(
        Periodogram::new(x, data.y(), &[frequency_limit(x)?])?.peaks(1)[0].0[0],
        6.0,
        0.3,
    );
    near(
        Spectrogram::new(x, data.y(), 0.5, 30.0)?.ridge()[2].0,
        6.0,
        0.5,
    );
    assert!(local_spectrum(&Cauchy(1.0), &[0.0], &[1.0], 1.0)?[(0, 0)] > 0.0);
    Ok(())
}

#[test]
fn regression() -> Result<()> {
    let data = wave(120)?;
    let gp = Gp::new(Matern::new(Smoothness::FiveHalves, 1.0, 0.5)?)
        .noise_sd(0.1)
        .trend(Trend::Linear);
    let exact = gp.condition(&data)?;
    for solver in [
        Solver::Fourier,
        Solver::StateSpace,
        Solver::Kronecker,
        Solver::Iterative,
    ] {
        let posterior = gp.clone().solver(solver).condition(&data)?;
        assert_eq!(posterior.report().solver, solver.name().parse()?);
        near(
            posterior.predict_mean(&[0.3])?[0],
            exact.predict(&[0.3])?.mean[0],
            1e-3,
        );
    }
    let tuned = gp
        .clone()
        .hold("variance")
        .bound("lengthscale", 0.1..=2.0)
        .restarts(1, 2)
        .seed(1)
        .tolerance(1e-6);
    let tuned = tuned.optimizer(Lbfgs::default().max_iterations(50).min_gain(1e-4));
    let mut steps = 0;
    let mut observer = |progress: Progress| {
        steps = progress.step;
        ControlFlow::Continue(())
    };
    let trained: Trained = tuned.train(&data, Some(&mut observer))?;
    assert!(steps > 0 && trained.stop == Stop::Converged && !trained.noise_at_bound);
    let posterior = trained.condition(&data)?;
    knows_the_wave(&posterior);
    assert!(!posterior.report().warnings.contains(&Warning::NoiseAtBound));
    near(posterior.gp().value("variance")?, 1.0, 1e-12);
    let likelihood: Likelihood = gp.likelihood(&data)?;
    near(
        likelihood.value_and_gradient(&gp.raw_values())?.0,
        exact.log_marginal_likelihood(),
        1e-9,
    );
    near(exact.predict_derivative(&[0.0], 0, 1e-3)?.mean[0], 6.0, 1.0);
    let part = |part| exact.predict_component(&[0.3], part).unwrap().mean[0];
    let (mean, covariance) = exact.predict_joint(&[0.3, 0.4])?;
    near(
        part(Component::Trend) + part(Component::Part(0)),
        mean[0],
        1e-9,
    );
    near(
        kl_divergence((&mean, covariance.as_ref()), (&mean, covariance.as_ref()))?,
        0.0,
        1e-9,
    );
    near(
        relative_error(covariance.as_ref(), covariance.as_ref())?,
        0.0,
        0.0,
    );
    let left_out = exact.leave_one_out()?;
    assert!(Scores::new(data.y(), &left_out.mean, &left_out.variance_obs)?.rmse < 0.15);
    assert_eq!(
        (
            exact.residuals()?.len(),
            exact.sample(&[0.0], 3, 0)?.ncols()
        ),
        (120, 3)
    );
    assert_eq!(
        gp.with_value("lengthscale", 1.0)?
            .sample(&[0.0, 1.0], 3, 0)?
            .nrows(),
        2
    );
    let noisy = Gp::new(Cauchy(0.5)).noise_curve(Curve::new(-1.0..=1.0, 1.0, 0.3)?);
    knows_the_wave(&noisy.fit(&data.clone().with_sigma(vec![0.01; 120])?)?);
    knows_the_wave(
        &Gp::from_features(OneWave)
            .solver(Solver::WeightSpace)
            .fit(&data)?,
    );

    let mut summary = Summary::new(FourierBasis::padded(-1.0..=1.0, 40)?)?.with_tolerance(1e-12)?;
    summary.add(data.x(), data.y())?;
    let mut shard = Summary::new(summary.basis().clone())?;
    shard.add_weighted(&[0.0], &[0.0], &[2.0])?;
    summary.merge(&shard)?;
    assert_eq!(
        (
            summary.rows(),
            summary.projection().len(),
            summary.gram()?.nrows()
        ),
        (121, 81, 81)
    );
    let smooth = Gp::new(Rbf::new(1.0, 0.3)?);
    knows_the_wave(&smooth.fit_summary(&summary)?);
    let value = smooth
        .summary_likelihood(&summary)?
        .value(&smooth.raw_values())?;
    near(
        value,
        smooth
            .condition_summary(&summary)?
            .log_marginal_likelihood(),
        1e-6,
    );

    let mut kernel = Cauchy(1.0);
    let target = Cauchy(0.4).matrix(data.x(), data.x());
    fit_kernel(&mut kernel, data.x(), target.as_ref(), Lbfgs::default())?;
    near(kernel.0, 0.4, 1e-4);
    Ok(())
}

#[test]
fn the_papers_recipes() -> Result<()> {
    let data = wave(50)?;
    assert!(bandwidth(&data)?[0] > 6.0);
    near(mixture_start(&data, 1)?[0].frequency[0], 6.0, 0.5);
    let random = random_features(&Rbf::new(1.0, 0.3)?, 50, 0)?;
    for gp in [
        rbf(&data)?,
        nnk(&data)?,
        spectral_mixture(&data, 1)?,
        sparse_spectrum(&data, 1)?,
        random,
    ] {
        knows_the_wave(&gp.fit(&data)?);
    }
    knows_the_wave(&fit_generalized_mixture(&data, 1, &[Smoothness::Half])?[0].1);
    knows_the_wave(&fit_gsm(&data, 1, 0)?.1.condition(&data)?);
    let training = Training::default()
        .steps(5)
        .learning_rate(0.01)
        .amsgrad(false)
        .patience(50)
        .held_out(false);
    for gp in [deep_kernel(&data, 0)?, neural_gsm(&data, 0)?] {
        let (_, report): (Gp, TrainingReport) = training.train(&gp, &data, None)?;
        assert_eq!((report.steps, report.stop), (5, Stop::IterationLimit));
    }
    let network = DensityNetwork::builder(&[12.0])
        .hidden(&[16])
        .rank(2)
        .random_embedding(16, 8.0)
        .build()?;
    let recipe = DensityRecipe::new(network, Grid::symmetric(&[12.0], &[20])?, -1.0..=1.0);
    let recipe = recipe
        .noise_sd(0.2)
        .trend(Trend::Constant)
        .penalties(0.0, 0.0);
    let fit: DensityFit = recipe
        .training(Training::default().steps(300).hold("noise_sd"))
        .fit(&data, None)?;
    knows_the_wave(&fit.gp.condition(&data)?);
    assert_eq!(
        (fit.features.rank(), fit.network.output(), fit.report.steps),
        (4, NetworkOutput::Real, 300)
    );
    let fsdn = DensityRecipe::fsdn(&[12.0], Grid::trapezoid(&[12.0], &[20])?, -1.0..=1.0, 0)?;
    assert_eq!(fsdn.training(training).fit(&data, None)?.report.steps, 5);
    Ok(())
}

#[test]
fn the_default_model() -> auto::Result<()> {
    let x: Vec<f64> = (1900..2000).map(f64::from).collect();
    let y: Vec<f64> = x
        .iter()
        .map(|x| 40.0 + 5.0 * (0.6 * x).sin() + (7.7 * x * x).sin())
        .collect();
    let model: auto::Model = auto::fit(&x, &y)?;
    let report: auto::Report = model.report();
    near(report.cycles[0].period, 10.47, 0.1);
    assert_eq!((report.rows, report.model), (100, auto::ModelKind::Auto));
    let warnings: &Vec<String> = &report.warnings;
    assert!(warnings.is_empty() && report.noise.typical < 1.0);
    let forecast: auto::Prediction = model.predict(&[2005.0])?;
    assert!((forecast.mean[0] - 41.2).abs() < 1.5 && forecast.sd[0] < forecast.sd_obs[0]);
    let parts = model.predict_components(&[2005.0])?;
    near(
        parts.iter().map(|part| part.1.mean[0]).sum(),
        forecast.mean[0],
        1e-6,
    );
    near(
        model.predict_derivative(&[1950.0], 0)?.mean[0],
        3.0 * 1170f64.cos(),
        0.5,
    );
    assert_eq!(
        (
            model.sample(&x, 2, 0)?.ncols(),
            model.sample_prior(&x, 2, 0)?.nrows()
        ),
        (2, 100)
    );
    assert!(model.score(&model.data()?)?.rmse < model.leave_one_out()?.rmse);
    for surface in [
        model.local_spectrum()?,
        model.kernel_surface()?,
        model.density_surface()?,
    ] {
        assert!(surface.values.nrows() > 1 && surface.across.0 < surface.across.1);
    }

    let columns = auto::Columns::new(vec![auto::Column::new("year", None)], "level", None);
    let options = auto::Options::default()
        .model("matern12".parse()?)
        .set("lengthscale", 3.0)
        .columns(columns);
    let options = options
        .trend(auto::Trend::Linear)
        .solver(auto::Solver::Exact)
        .tolerance(1e-6)
        .seed(2);
    let named = auto::Model::fit(&auto::Data::new(&x, &y)?, &options, None)?;
    let named = named.update(&auto::Data::new(&[2000.0], &[40.0])?)?;
    assert!(
        named.derivative_distance(0).is_some() && named.columns().y == "level" && named.dim() == 1
    );
    let mut bytes = Vec::new();
    named.write(&mut bytes)?;
    assert_eq!(auto::Model::read(&bytes[..])?.report(), named.report());
    assert!(matches!(
        auto::Model::read(&b"x,y"[..]),
        Err(auto::Error::ForeignFile)
    ));
    assert!(matches!(
        auto::Model::load("no such file"),
        Err(auto::Error::Io(_))
    ));
    Ok(())
}

#[test]
fn the_types_keep_their_auto_traits() {
    fn shareable<T: Clone + Send + Sync + Unpin + std::fmt::Debug + 'static>() {}
    shareable::<(
        Gp,
        Posterior,
        Data,
        Trained,
        Summary,
        RegularFeatures,
        RandomFeatures,
    )>();
    shareable::<(
        DensityNetwork,
        DensityRecipe,
        Sum,
        Error,
        auto::Model,
        auto::Options,
    )>();
    assert_eq!(Solver::ALL[0], Solver::default());
}
