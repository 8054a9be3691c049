//! The neighbours solver and the noise field, against the exact solver and finite differences.

use spectral_core::internal::{halton, mean_and_variance};
use spectral_core::linalg::max_abs;
use spectral_core::{Field, Generator, Points, Trainable};
use spectral_gp::{Data, Gp, Solver, Trend};
use spectral_kernels::{Smoothness, Terrain};

fn field(phase: f64) -> Field {
    let mut field = Field::new(2, 1, 0.4).unwrap();
    field.set_raw_values(
        &(0..16)
            .map(|i| (phase * f64::from(i)).sin())
            .collect::<Vec<_>>(),
    );
    field
}

fn model() -> Gp {
    let kernel = Terrain::turned(Smoothness::Half, 1.0, [0.6, 0.25], 30.0)
        .unwrap()
        .with_envelope(field(1.1))
        .unwrap();
    Gp::new(kernel)
        .noise_sd(0.15)
        .noise_field(field(2.3))
        .trend(Trend::Linear)
}

fn places(from: usize, count: usize) -> Vec<f64> {
    (from..from + count)
        .flat_map(|i| [0, 1].map(|axis| 2.0 * halton(i, axis) - 1.0))
        .collect()
}

/// With a hole in the middle.
fn rows(count: usize) -> Data {
    let x: Vec<f64> = places(1, count)
        .chunks(2)
        .filter(|x| x[0].hypot(x[1]) > 0.25)
        .flatten()
        .copied()
        .collect();
    let x = Points::new(&x, 2).unwrap();
    let draw = model().sample(x, 1, 1).unwrap();
    let noise = Generator::new(2).normals(x.len());
    Data::new(
        x,
        &(0..x.len())
            .map(|i| draw[(i, 0)] + 0.15 * noise[i])
            .collect::<Vec<_>>(),
    )
    .unwrap()
}

#[test]
fn it_follows_the_exact_solver() {
    // The first has one block, and so is exact. A query sees more neighbours than a row in the likelihood does.
    for (count, tolerance, by_blocks) in [(400, 1e-8, 1e-8), (2000, 0.01, 0.25)] {
        let data = rows(count);
        let [exact, local] = [Solver::Exact, Solver::Neighbours]
            .map(|solver| model().solver(solver).condition(&data).unwrap());
        let lost = exact.log_marginal_likelihood() - local.log_marginal_likelihood();
        assert!(lost.abs() < 0.05 * by_blocks * data.rows() as f64);
        let at = places(5000, 60);
        let at = Points::new(&at, 2).unwrap();
        for ([a, b], tolerance) in [
            (
                [&exact, &local].map(|own| own.predict(at).unwrap()),
                tolerance,
            ),
            (
                [&exact, &local].map(|own| own.leave_one_out().unwrap()),
                by_blocks,
            ),
        ] {
            let errors: Vec<f64> = (0..a.mean.len())
                .map(|i| (a.mean[i] - b.mean[i]) / a.variance_obs[i].sqrt())
                .collect();
            assert!(mean_and_variance(&errors).1.sqrt() < tolerance, "{count}");
            assert!(
                max_abs(
                    (0..a.mean.len()).map(|i| 0.5 * (a.variance_obs[i] / b.variance_obs[i]).ln())
                ) < tolerance,
                "{count}"
            );
        }
        let [a, b] = [&exact, &local].map(|own| own.predict_joint(at).unwrap().1);
        assert!((&a - &b).norm_max() < tolerance * a.norm_max());
        assert_eq!(
            local.predict(at.slice(7..8)).unwrap().mean[0] as f32,
            local.predict(at).unwrap().mean[7] as f32
        );
    }
}

#[test]
fn its_gradient_is_that_of_its_likelihood() {
    let gp = model().solver(Solver::Neighbours);
    let likelihood = gp.likelihood(&rows(700)).unwrap();
    let raw = gp.raw_values();
    let (_, gradient) = likelihood.value_and_gradient(&raw).unwrap();
    for index in [0, 1, 2, 3, 9, 20, 26] {
        let at = |shift: f64| {
            let mut raw = raw.clone();
            raw[index] += shift;
            likelihood.value(&raw).unwrap()
        };
        assert!(
            ((at(1e-5) - at(-1e-5)) / 2e-5 - gradient[index]).abs() < 1e-5,
            "{index}"
        );
    }
}

#[test]
fn draws_of_a_whole_map_have_the_posterior_s_moments() {
    let posterior = model()
        .solver(Solver::Neighbours)
        .condition(&rows(600))
        .unwrap();
    let at = places(9000, 5000);
    let at = Points::new(&at, 2).unwrap();
    let prediction = posterior.predict(at).unwrap();
    let draws = posterior.sample(at, 6, 3).unwrap();
    let scores: Vec<f64> = (0..6)
        .flat_map(|j| (0..5000).map(move |i| (i, j)))
        .map(|(i, j)| (draws[(i, j)] - prediction.mean[i]) / prediction.variance[i].sqrt())
        .collect();
    let (mean, variance) = mean_and_variance(&scores);
    assert!(
        mean.abs() < 0.06 && (variance - 1.0).abs() < 0.1,
        "{mean} {variance}"
    );
}
