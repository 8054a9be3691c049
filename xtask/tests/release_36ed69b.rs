//! A program written against the release of commit 36ed69b. It names every public item that `spectral-gp` then defined
//! for priors and solvers, with each one's fields, methods and traits.
//!
//! Never edit this file. If it stops compiling or passing, the library has broken a promise to its users.

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;
use std::sync::Arc;

use spectral_core::{
    Domain, Error, FeatureMap, Kernel, Mat, MatRef, Parameter, Points, Result, Structure, Trainable,
};
use spectral_features::waves::{Factor, WaveWeights};
use spectral_features::{FourierBasis, Instructions, RegularFeatures, Summary};
use spectral_gp::prior::{FeatureForm, Prior, Request, WaveForm};
use spectral_gp::solver::{
    Answer, AtRows, Capabilities, Column, Combination, Draws, Gradient, Inputs, LinearSolver,
    Lookup, MAX_CELLS, MAX_HOLE_ENTRIES, MAX_STATES, Means, Moments, Noise, Plan, Precision,
    Problem, Query, Slope, Solution, Steps, System, Targets, Values, Whitening,
};
use spectral_gp::testing::{check_prior, check_solver};
use spectral_gp::{Accuracy, Convergence, Data, Gp, Purpose, Solver, Trend};
use spectral_kernels::{Matern, Rbf, Smoothness};

fn wave(rows: usize) -> Result<Data> {
    let x: Vec<f64> = (0..rows).map(|i| i as f64 / rows as f64).collect();
    let y: Vec<f64> = x
        .iter()
        .map(|x| (6.0 * x).sin() + 0.1 * (1e5 * x * x).sin())
        .collect();
    Data::new(&x, &y)
}

#[test]
fn the_types_keep_their_traits() {
    fn plain<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    fn shared<T: Clone + Debug + Send + Sync + Unpin>() {}
    fn compared<T: PartialEq>() {}
    fn copied<T: Copy + Debug>() {}
    fn choice<T: Copy + Eq>() {}
    fn defaulted<T: Default>() {}
    fn named<T: Display + FromStr<Err = Error> + LinearSolver>() {}
    fn stored<T: serde::Serialize + serde::de::DeserializeOwned>() {}

    plain::<(Solver, Convergence, Accuracy, Purpose, Request)>();
    plain::<(Values, Inputs, Noise, Column, Targets)>();
    plain::<(Moments, Gradient, Answer, Slope, Combination)>();
    shared::<(Problem, System, Query)>();
    compared::<(Convergence, Accuracy, Slope, Combination)>();
    compared::<(Values, Inputs, Noise, Column, Targets)>();
    copied::<(Convergence, Accuracy, Request, Slope, Query, Capabilities)>();
    choice::<(Solver, Purpose)>();
    defaulted::<(Solver, Accuracy, Values, Capabilities)>();
    named::<Solver>();
    stored::<(Solver, Convergence)>();

    let _: [usize; 3] = [MAX_CELLS, MAX_HOLE_ENTRIES, MAX_STATES];
    let solver: spectral_auto::Solver = Solver::Exact;
    let done: spectral_auto::Convergence = Convergence::new(3, 0.5);
    assert_eq!((solver as usize, done.iterations), (1, 3));
    assert_eq!(done.residual, 0.5);
}

#[test]
fn the_solvers_keep_their_names() -> Result<()> {
    let all = [
        (Solver::Auto, "auto"),
        (Solver::Exact, "exact"),
        (Solver::WeightSpace, "weight-space"),
        (Solver::Fourier, "fourier"),
        (Solver::StateSpace, "state-space"),
        (Solver::Kronecker, "kronecker"),
        (Solver::Iterative, "iterative"),
        (Solver::Custom, "custom"),
        (Solver::Toeplitz, "toeplitz"),
        (Solver::Neighbours, "neighbours"),
    ];
    for (number, (solver, name)) in all.into_iter().enumerate() {
        assert_eq!((solver as usize, solver.name()), (number, name));
        assert_eq!(solver.to_string(), name);
        if solver != Solver::Custom {
            assert!(Solver::ALL.contains(&solver) && name.parse::<Solver>()? == solver);
        }
    }
    let purposes = [Purpose::Screening, Purpose::Training, Purpose::Prediction];
    assert_eq!(purposes.map(|purpose| purpose as usize), [0, 1, 2]);
    Ok(())
}

#[test]
fn values_inputs_noise_and_accuracy_work_alone() -> Result<()> {
    let values = Values::from(vec![1.0, 2.0, 3.0]);
    assert_eq!(*values.slice(1..3), [2.0, 3.0]);
    let inputs = Inputs::new(vec![0.0, 1.0, 2.0, 5.0], 2)?;
    assert_eq!((inputs.rows(), inputs.points().dim()), (2, 2));
    assert_eq!(inputs.domain().upper(1), 5.0);
    for noise in [Noise::Even(2.0), Noise::PerRow(values)] {
        let second = match &noise {
            Noise::Even(variance) => *variance,
            Noise::PerRow(variances) => variances[1],
        };
        assert_eq!(noise.at(1), second);
    }
    let mut accuracy = Accuracy::default();
    accuracy.noise_variance = 0.01;
    assert!((accuracy.tolerance(1.0) - 1e-6).abs() < 1e-18);
    accuracy.requested = Some(1e-3);
    let kernel = Rbf::new(1.0, 1.0)?;
    assert_eq!(accuracy.tolerance_for(&kernel, &(0.0..=1.0).into()), 1e-3);
    Ok(())
}

#[test]
fn a_query_works_alone() -> Result<()> {
    let kernel = Rbf::new(2.0, 1.0)?;
    let mut query = Query::values(&kernel, Points::from(&[0.0, 1.0]));
    assert!(query.part.is_none() && !query.joint && query.x.len() == 2);
    assert_eq!(query.kernel.eval(&[0.0], &[0.0]), query.prior()?[(1, 0)]);
    query.slope = Some(Slope {
        axis: 0,
        step: 0.25,
    });
    assert_eq!(query.moved(1.0), [0.25, 1.25]);
    let slopes = query.apply(|x| Ok(Mat::from_fn(1, x.len(), |_, j| 3.0 * x.point(j)[0])))?;
    assert_eq!(slopes[(0, 1)], 3.0);
    assert_eq!(query.cross(Points::from(&[0.0]))?[(0, 0)], 0.0);
    let mut covariance = query.zeros();
    query.add_gram(&mut covariance, 2.0, &slopes);
    assert_eq!(covariance[(0, 0)], 18.0);
    Ok(())
}

/// A solver that hands its work to a built-in one. The first writes only what it must, and the second everything.
struct Least<T>(T);
struct Most<T>(T);

impl LinearSolver for Least<Solver> {
    fn plan(&self, problem: &Problem) -> Result<Box<dyn Plan>> {
        Ok(Box::new(Least(self.0.plan(problem)?)))
    }
}

impl Plan for Least<Box<dyn Plan>> {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        Ok(Box::new(Least(self.0.solve(system)?)))
    }
}

impl Solution for Least<Box<dyn Solution>> {
    fn moments(&self) -> &Moments {
        self.0.moments()
    }
    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        self.0.add_gradient(mix, gradient)
    }
    fn answer(&self, query: &Query) -> Result<Answer> {
        self.0.answer(query)
    }
}

impl LinearSolver for Most<Solver> {
    fn plan(&self, problem: &Problem) -> Result<Box<dyn Plan>> {
        let _: (&Inputs, &Arc<dyn Prior>) = (&problem.inputs, &problem.prior);
        let _: (bool, Purpose, Accuracy) =
            (problem.noise_is_even, problem.purpose, problem.accuracy);
        Ok(Box::new(Most(self.0.plan(&problem.clone())?)))
    }
}

impl Plan for Most<Box<dyn Plan>> {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let _: (&Arc<dyn Prior>, &Noise) = (&system.prior, &system.noise);
        assert_eq!(system.x(), system.inputs.points());
        let targets: &Targets = &system.targets;
        let first_row = system.targets_at(0..system.rows().min(1));
        for (j, column) in targets.columns().iter().enumerate() {
            let expected = match column {
                Column::Values { values, offset } => values[0] - offset,
                Column::Ones => 1.0,
                Column::Coordinate {
                    axis,
                    center,
                    scale,
                } => (system.x().point(0)[*axis] - center) / scale,
                _ => continue,
            };
            assert_eq!(first_row[(0, j)], expected);
        }
        let summary = Summary::new(FourierBasis::padded(0.0..=1.0, 2)?)?;
        assert_eq!(targets.conversion(&summary, 0).nrows(), 3);
        Ok(Box::new(Most(self.0.solve(system)?)))
    }
    fn rows(&self) -> Option<&[usize]> {
        self.0.rows()
    }
    fn solver(&self) -> Solver {
        Solver::Custom
    }
    fn planned_error(&self) -> f64 {
        self.0.planned_error()
    }
    fn error_for(&self, prior: &dyn Prior) -> Result<f64> {
        self.0.error_for(prior)
    }
}

type Wrapped = Most<Box<dyn Solution>>;

impl Solution for Wrapped {
    fn moments(&self) -> &Moments {
        let Moments {
            quadratic,
            log_det,
            rows,
        } = self.0.moments();
        let _ = Moments {
            quadratic: quadratic.clone(),
            log_det: *log_det,
            rows: *rows,
        };
        self.0.moments()
    }
    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let _: [&mut Vec<f64>; 2] = [&mut gradient.prior, &mut gradient.noise];
        gradient.add_noise(0, [0.0]);
        self.0.add_gradient(mix, gradient)
    }
    fn answer(&self, query: &Query) -> Result<Answer> {
        let Answer { means, covariance } = self.0.answer(query)?;
        Ok(Answer { means, covariance })
    }
    fn batch_size(&self) -> usize {
        self.0.batch_size()
    }
    fn convergence(&self) -> Option<Convergence> {
        self.0.convergence()
    }
    fn capabilities(&self) -> Capabilities<'_> {
        let inner = self.0.capabilities();
        let mut own = Capabilities::default();
        own.precision = inner.precision.map(|_| self as _);
        own.whitening = inner.whitening.map(|_| self as _);
        own.draws = inner.draws.map(|_| self as _);
        own.means = inner.means.map(|_| self as _);
        own.lookup = inner.lookup.map(|_| self as _);
        own.rows = inner.rows.map(|_| self as _);
        own.steps = inner.steps.map(|_| self as _);
        own
    }
}

impl Precision for Wrapped {
    fn solve_with_diagonal(&self) -> Result<(Mat<f64>, Vec<f64>)> {
        let inner = self.0.capabilities().precision.unwrap();
        inner.solve_with_diagonal()
    }
}

impl Whitening for Wrapped {
    fn whiten(&self, mix: &[f64]) -> Result<Vec<f64>> {
        self.0.capabilities().whitening.unwrap().whiten(mix)
    }
}

impl Draws for Wrapped {
    fn covers(&self, x: Points) -> bool {
        self.0.capabilities().draws.unwrap().covers(x)
    }
    fn deviation(&self, x: Points, normal: &mut dyn FnMut() -> f64) -> Result<Vec<f64>> {
        self.0.capabilities().draws.unwrap().deviation(x, normal)
    }
}

impl Means for Wrapped {
    fn means(&self, x: Points) -> Result<Mat<f64>> {
        self.0.capabilities().means.unwrap().means(x)
    }
}

impl Lookup for Wrapped {
    fn look_up(
        &self,
        combination: &Combination,
        x: Points,
        mean: &mut [f64],
        variance: &mut [f64],
        instructions: Instructions,
    ) -> Result<Vec<usize>> {
        let (_mean, added): (f64, f64) = combination.at(x.point(0), &[0.0; 8]);
        assert!(added >= 0.0);
        let inner = self.0.capabilities().lookup.unwrap();
        inner.look_up(combination, x, mean, variance, instructions)
    }
}

impl AtRows for Wrapped {
    fn at_rows(&self) -> Result<Answer> {
        self.0.capabilities().rows.unwrap().at_rows()
    }
}

impl Steps for Wrapped {
    fn step_precisions(&self) -> Result<Vec<f64>> {
        self.0.capabilities().steps.unwrap().step_precisions()
    }
}

#[test]
fn solvers_of_ones_own_conform_and_fit() -> Result<()> {
    let data = wave(60)?;
    let smooth = Gp::new(Rbf::new(1.0, 0.3)?).trend(Trend::Linear);
    let rough = Gp::new(Matern::new(Smoothness::ThreeHalves, 1.0, 0.3)?);
    check_solver(&Least(Solver::Exact), &smooth, data.x(), 1e-6)?;
    check_solver(&Most(Solver::Fourier), &smooth, data.x(), 1e-5)?;
    check_solver(&Most(Solver::StateSpace), &rough, data.x(), 1e-6)?;
    let exact = smooth.clone().solver(Solver::Exact).fit(&data)?;
    let own = smooth.custom_solver(Most(Solver::Exact)).fit(&data)?;
    assert_eq!(own.report().solver, Solver::Custom);
    assert!((own.log_marginal_likelihood() - exact.log_marginal_likelihood()).abs() < 1e-6);
    Ok(())
}

impl Trainable for Least<Rbf> {}

impl Clone for Least<Rbf> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl Prior for Least<Rbf> {
    fn kernel(&self) -> &dyn Kernel {
        &self.0
    }
}

/// A prior with every form.
#[derive(Clone)]
struct Waves(RegularFeatures);

impl Trainable for Waves {
    fn parameters(&self) -> Vec<Parameter> {
        Vec::new()
    }
}

impl Kernel for Waves {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        let matrix = self.0.kernel_matrix(x.into(), x2.into());
        matrix.map_or(f64::NAN, |matrix| matrix[(0, 0)])
    }
}

impl Prior for Waves {
    fn kernel(&self) -> &dyn Kernel {
        self
    }
    fn domain(&self) -> Option<&Domain> {
        FeatureMap::domain(&self.0)
    }
    fn feature_form(&self) -> Option<&dyn FeatureForm> {
        Some(self)
    }
    fn wave_form(&self) -> Option<&dyn WaveForm> {
        Some(self)
    }
    fn plan(&self, request: &Request) -> Result<Option<Box<dyn Prior>>> {
        let _: (&Domain, Option<&FourierBasis>) = (request.domain, request.summary_basis);
        let _: (Purpose, Accuracy) = (request.purpose, request.accuracy);
        Ok(None)
    }
    fn planned_error(&self) -> f64 {
        0.0
    }
    fn present_error(&self) -> Result<f64> {
        Ok(0.0)
    }
}

impl FeatureForm for Waves {
    fn map(&self) -> &dyn FeatureMap {
        &self.0
    }
    fn add_feature_gradient(&self, _: Points, _: MatRef<f64>, _: &mut [f64]) {}
}

impl WaveForm for Waves {
    fn basis(&self) -> &FourierBasis {
        WaveForm::basis(&self.0)
    }
    fn factor(&self) -> Result<&Factor> {
        WaveForm::factor(&self.0)
    }
    fn structure(&self) -> Structure {
        WaveForm::structure(&self.0)
    }
    fn add_wave_gradient(&self, weights: &WaveWeights, gradient: &mut [f64]) -> Result<()> {
        self.0.add_wave_gradient(weights, gradient)
    }
}

#[test]
fn priors_of_ones_own_conform_and_regular_features_take_the_fourier_solver() -> Result<()> {
    let kernel = Rbf::new(1.0, 0.3)?;
    let features = RegularFeatures::from_kernel(&kernel, -0.5..=1.5, 1e-9)?;
    check_prior(&Gp::from_prior(Waves(features.clone())), 0.0..=1.0)?;

    let data = wave(200)?;
    let plain = Gp::from_prior(Least(kernel)).condition(&data)?;
    let mut summary = Summary::new(features.basis().clone())?;
    summary.add(data.x(), data.y())?;
    let gp = Gp::from_features(features);
    for posterior in [gp.condition(&data)?, gp.condition_summary(&summary)?] {
        assert_eq!(posterior.report().solver, Solver::Fourier);
        let difference = posterior.log_marginal_likelihood() - plain.log_marginal_likelihood();
        assert!(difference.abs() < 1e-4);
    }
    Ok(())
}
