//! The built-in solvers pass the public check, which catches a solver that is wrong.

mod common;

use common::*;
use proptest::prelude::*;
use spectral_core::internal::{linspace, tensor_points};
use spectral_core::{Kernel, MatRef, Points, Result};
use spectral_features::RandomFeatures;
use spectral_gp::solver::{
    Answer, Gradient, LinearSolver, Moments, Plan, Problem, Query, Solution, System,
};
use spectral_gp::testing::check_solver;
use spectral_gp::{Gp, Solver, Trend};
use spectral_kernels::*;

fn bands() -> Sum {
    let cycle = Band::cycle(Smoothness::ThreeHalves, 1.5, 3.0, &[(1, 1.0), (2, 0.2)]).unwrap();
    let cycle = cycle.with_envelope(wavy(5)).with_phase(wavy(6)).unwrap();
    let rough = Scaled::new(0.5, Matern::new(Smoothness::Half, 1.0, 0.4).unwrap()).unwrap();
    Sum::new(vec![Box::new(cycle), Box::new(rough)]).unwrap()
}

fn rbf() -> Rbf {
    Rbf::new(1.5, 0.4).unwrap()
}

#[test]
fn every_solver_conforms() {
    let line = scattered(90, 1);
    let plane = scattered(120, 2);
    let grid = tensor_points(&[linspace(0.0, 1.0, 9), linspace(0.0, 2.0, 7)]);
    let features = Gp::from_features(RandomFeatures::paired(&rbf(), 12, 0).unwrap());
    let cases = [
        (Solver::Exact, Gp::new(bands()), line.x(), 1e-8),
        (Solver::StateSpace, Gp::new(bands()), line.x(), 1e-7),
        (
            Solver::Fourier,
            Gp::new(rbf()).tolerance(1e-12),
            line.x(),
            1e-6,
        ),
        (
            Solver::Fourier,
            Gp::new(Lsk::new(0.8).unwrap()).tolerance(1e-12),
            line.x(),
            1e-6,
        ),
        (
            Solver::Fourier,
            Gp::new(rbf()).tolerance(1e-11),
            plane.x(),
            1e-5,
        ),
        (Solver::WeightSpace, features, line.x(), 1e-8),
        (
            Solver::Kronecker,
            Gp::new(rbf()),
            Points::whole(&grid, 2),
            1e-6,
        ),
        (
            Solver::Iterative,
            Gp::new(rbf()).tolerance(1e-10),
            plane.x(),
            1e-5,
        ),
        (Solver::Auto, Gp::new(bands()), line.x(), 1e-7),
    ];
    for (solver, gp, x, tolerance) in cases {
        assert_eq!(check_solver(&solver, &gp, x, tolerance), Ok(()), "{solver}");
    }
}

fn seasonal_walk() -> Sum {
    let level =
        Wander::new(0.1, 0.02, 30.0).and_then(|walk| walk.with_slope(0.02, 0.3)?.with_drift(0.01));
    let season = Season::new(0.24, 6, 0.7, 1.2, 5.0).unwrap();
    Sum::new(vec![Box::new(level.unwrap()), Box::new(season)]).unwrap()
}

/// Every order of chain, subtracted processes and loadings that vary, in more states than pass a row at a time.
fn many_states() -> Sum {
    let season = Season::new(0.31, 12, 0.4, 0.8, 2.0).unwrap();
    let smooth = Matern::new(Smoothness::FiveHalves, 0.6, 0.7).unwrap();
    Sum::new(vec![
        Box::new(seasonal_walk()),
        Box::new(bands()),
        Box::new(season),
        Box::new(smooth),
    ])
    .unwrap()
}

#[test]
fn the_filter_conforms_for_levels_and_seasons_at_any_spacing() {
    let uneven = |count: usize| scattered(count, 1).x().as_slice().to_vec();
    let mut all: Vec<Vec<f64>> = [5, 100, 129, 200].map(uneven).into();
    // Tied rows that fill whole panels, and a gap that nothing but the level bridges.
    all.push([uneven(90), vec![0.25; 70]].concat());
    all.push([uneven(96), uneven(70).iter().map(|x| x + 40.0).collect()].concat());
    for x in &all {
        for gp in [Gp::new(seasonal_walk()), Gp::new(many_states())] {
            assert_eq!(
                check_solver(&Solver::StateSpace, &gp, x, 1e-6),
                Ok(()),
                "{} rows",
                x.len()
            );
        }
    }
}

#[test]
fn panels_agree_with_single_rows_where_they_must_be_filtered_twice() {
    let data = scattered(70_000, 1);
    let with = |more: &[Matern]| {
        let mut terms: Vec<Box<dyn Kernel>> = vec![
            Box::new(Season::new(0.01, 11, 0.4, 0.8, 0.5).unwrap()),
            Box::new(Matern::new(Smoothness::ThreeHalves, 1.0, 0.05).unwrap()),
        ];
        terms.extend(more.iter().map(|own| Box::new(own.clone()) as _));
        Gp::new(Sum::new(terms).unwrap())
            .noise_sd(0.3)
            .solver(Solver::StateSpace)
    };
    let by_rows = with(&[]);
    let by_panels = with(&[Matern::new(Smoothness::Half, 1e-20, 1.0).unwrap()]);
    let [(value, gradient), (expected, slopes)] = [&by_panels, &by_rows].map(|gp| {
        gp.likelihood(&data)
            .unwrap()
            .value_and_gradient(&gp.raw_values())
            .unwrap()
    });
    assert!(
        (value / expected - 1.0).abs() < 1e-9,
        "{value} and {expected}"
    );
    for (own, expected) in gradient.iter().zip(&slopes).take(6) {
        assert!(
            (own - expected).abs() < 1e-6 * (1.0 + expected.abs()),
            "{own} and {expected}"
        );
    }
    let [own, expected] = [by_panels, by_rows].map(|gp| gp.condition(&data).unwrap());
    // Slopes are asked for between each two rows of a stretch, so some lie astride an edge.
    let mut x = data.x().as_slice().to_vec();
    x.sort_by(f64::total_cmp);
    let between: Vec<f64> = x[..70]
        .windows(2)
        .map(|pair| f64::midpoint(pair[0], pair[1]))
        .collect();
    assert_predictions(
        &own.predict_derivative(&between, 0, 1e-5).unwrap(),
        &expected.predict_derivative(&between, 0, 1e-5).unwrap(),
        1e-4,
        "slopes",
    );
    let x = linspace(-1.1, 1.1, 50);
    assert_predictions(
        &own.predict(&x).unwrap(),
        &expected.predict(&x).unwrap(),
        1e-7,
        "values",
    );
}

#[test]
fn the_toeplitz_solver_conforms_at_every_small_size_and_with_holes() {
    let complete = |count: usize| {
        (0..count)
            .map(|cell| 0.02 * cell as f64 - 0.4)
            .collect::<Vec<f64>>()
    };
    let mut lattices: Vec<Vec<f64>> = (5..=20).chain([90]).map(complete).collect();
    let is_kept = |cell: &usize| ![3, 4, 5, 20, 140, 141, 158].contains(cell);
    lattices.push(
        (0..160)
            .rev()
            .filter(is_kept)
            .map(|cell| 0.02 * cell as f64)
            .collect(),
    );
    for x in &lattices {
        for gp in [Gp::new(seasonal_walk()), Gp::new(rbf())] {
            assert_eq!(
                check_solver(&Solver::Toeplitz, &gp, x, 1e-6),
                Ok(()),
                "{} rows",
                x.len()
            );
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    LogDet,
    Quadratic,
    Gradient,
    Mean,
    IgnoresParts,
}

/// The exact solver, with a fault and without its capabilities.
struct Faulty<T>(Fault, T);

impl LinearSolver for Fault {
    fn plan(&self, problem: &Problem) -> Result<Box<dyn Plan>> {
        Ok(Box::new(Faulty(*self, Solver::Exact.plan(problem)?)))
    }
}

impl Plan for Faulty<Box<dyn Plan>> {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let solution = self.1.solve(system)?;
        let mut moments = solution.moments().clone();
        moments.log_det += f64::from(self.0 == Fault::LogDet);
        moments.quadratic[(1, 0)] += f64::from(self.0 == Fault::Quadratic);
        Ok(Box::new(Faulty(
            self.0,
            (solution, moments, system.clone()),
        )))
    }
}

impl Solution for Faulty<(Box<dyn Solution>, Moments, System)> {
    fn moments(&self) -> &Moments {
        &self.1.1
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        if self.0 == Fault::Gradient {
            gradient.noise.fill(0.0);
        }
        self.1.0.add_gradient(mix, gradient)
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let mut query = *query;
        if self.0 == Fault::IgnoresParts {
            query.kernel = self.1.2.prior.kernel();
        }
        let mut answer = self.1.0.answer(&query)?;
        answer.means[(0, 0)] += 1e-3 * f64::from(self.0 == Fault::Mean);
        Ok(answer)
    }
}

#[test]
fn the_check_names_each_fault() {
    let data = scattered(40, 1);
    let check = |fault: Fault| check_solver(&fault, &Gp::new(bands()), data.x(), 1e-7);
    assert_eq!(check(Fault::None), Ok(()));
    let faults = [
        (Fault::LogDet, "log determinant"),
        (Fault::Quadratic, "quadratic form"),
        (Fault::Gradient, "gradient for the noise"),
        (Fault::Mean, "mean for values"),
        (Fault::IgnoresParts, "a part"),
    ];
    for (fault, words) in faults {
        assert!(
            check(fault).unwrap_err().to_string().contains(words),
            "{fault:?}"
        );
    }
}

#[test]
fn a_solver_without_capabilities_offers_everything() {
    let data = scattered(60, 1);
    let gp = Gp::new(rbf()).trend(Trend::Linear);
    let exact = gp.clone().solver(Solver::Exact).fit(&data).unwrap();
    let own = gp.custom_solver(Fault::None).fit(&data).unwrap();
    assert_eq!(own.report().solver, Solver::Custom);
    assert_predictions(
        &own.predict(&[0.2, 3.0]).unwrap(),
        &exact.predict(&[0.2, 3.0]).unwrap(),
        1e-8,
        "value",
    );
    assert_predictions(
        &own.leave_one_out().unwrap(),
        &exact.leave_one_out().unwrap(),
        1e-6,
        "left out",
    );
    assert_eq!(own.sample(&[0.2, 3.0], 4, 0).unwrap().shape(), (2, 4));
}

#[test]
fn wrappers_pass_on_the_state_space_form() {
    let matern =
        || Box::new(Matern::new(Smoothness::FiveHalves, 1.0, 0.4).unwrap()) as Box<dyn Kernel>;
    let wrapped: [Box<dyn Kernel>; 4] = [
        Box::new(Scaled::new(2.0, bands()).unwrap()),
        Box::new(Scaled::new(2.0, Scaled::new(0.3, matern()).unwrap()).unwrap()),
        Box::new(Product::new(vec![matern()]).unwrap()),
        Box::new(Separable::new(vec![matern()]).unwrap()),
    ];
    let data = scattered(70, 1);
    for kernel in wrapped {
        assert_eq!(
            check_solver(&Solver::StateSpace, &Gp::new(kernel), data.x(), 1e-7),
            Ok(())
        );
    }
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn every_solvers_gradient_matches_differences(seed: u64, kind in 0..6usize, has_curve: bool) {
        let grid = observe(tensor_points(&[linspace(0.0, 1.0, 7), linspace(0.0, 2.0, 6)]), 2);
        let (gp, solver, data) = match kind {
            0 => (Gp::new(bands()), Solver::Exact, scattered(40, 1)),
            1 => (Gp::new(bands()), Solver::StateSpace, scattered(40, 1)),
            2 => (Gp::new(Lsk::new(0.8).unwrap()), Solver::Fourier, scattered(40, 1)),
            3 => (Gp::new(rbf()), Solver::Fourier, scattered(40, 2)),
            4 => (Gp::new(rbf()), Solver::Kronecker, grid),
            _ => (Gp::new(rbf()), Solver::Iterative, scattered(40, 2)),
        };
        let gp = if has_curve && data.dim() == 1 { gp.noise_curve(wavy(3)) } else { gp };
        let gp = gp.solver(solver).noise_sd(0.3).trend(Trend::Linear);
        assert_gradient(&gp.likelihood(&data).unwrap(), &jittered(gp.raw_values(), seed, 0.05), 1e-4);
    }
}
