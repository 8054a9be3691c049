//! Life inside a program that has its own ideas about parallelism.

mod common;

use common::*;
use rayon::prelude::*;
use spectral_auto::{Data, Model, ModelKind, Solver};
use spectral_core::internal::{linspace, tensor_points};

#[test]
fn every_model_works_with_faers_global_parallelism_disabled() {
    faer::disable_global_parallelism();
    let (x, y) = wave();
    let forced = [Solver::Fourier, Solver::Iterative, Solver::Kronecker]
        .map(|solver| named(ModelKind::Rbf).solver(solver));
    for options in ModelKind::ALL.iter().map(|&kind| named(kind)).chain(forced) {
        let model = fit(&x, &y, &options);
        assert!(model.leave_one_out().unwrap().rmse < 0.6, "{options:?}");
        assert!(
            model.sample(&x, 2, 0).unwrap().is_all_finite()
                && model.sample_prior(&x, 2, 0).unwrap().is_all_finite()
        );
        assert!(model.density_surface().unwrap().values.is_all_finite());
    }
    let grid = tensor_points(&vec![linspace(0.0, 3.0, 12); 2]);
    let heights = grid
        .chunks(2)
        .map(|x| x[0].sin() * x[1] + 0.05 * (99.0 * x[0] * x[1]).sin())
        .collect();
    let map = Data::from_vecs(grid, 2, heights).unwrap();
    for solver in [Solver::Auto, Solver::Kronecker, Solver::Fourier] {
        let model = Model::fit(&map, &named(ModelKind::Rbf).solver(solver), None).unwrap();
        assert!(
            model.score(&map).unwrap().rmse < 0.1
                && model.sample(map.x(), 2, 0).unwrap().is_all_finite()
        );
    }
}

/// The first prediction solves the model, on rayon's threads. Any lock held meanwhile could be asked for again by a job
/// that its own thread takes up while it waits.
#[test]
fn a_freshly_loaded_model_predicts_from_inside_a_parallel_loop() {
    let x = linspace(0.0, 60.0, 1500);
    let y = noisy(&x, 0.2, 1, f64::sin);
    let at = linspace(-30.0, 90.0, 3000);
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(4)
        .build()
        .unwrap();
    for solver in [
        Solver::Exact,
        Solver::Fourier,
        Solver::StateSpace,
        Solver::Iterative,
    ] {
        let model = fit(&x, &y, &held(ModelKind::Matern52, 2.0, 0.2).solver(solver));
        let expected = model.predict(&at).unwrap().mean;
        let mut bytes = Vec::new();
        model.write(&mut bytes).unwrap();
        let loaded = Model::read(&bytes[..]).unwrap();
        let piece = |at: &[f64]| loaded.predict(at).unwrap().mean;
        let found: Vec<f64> = pool.install(|| at.par_chunks(100).flat_map(piece).collect());
        assert!(
            found
                .iter()
                .zip(expected)
                .all(|(a, b)| (a - b).abs() < 1e-6),
            "{solver}"
        );
    }
}
