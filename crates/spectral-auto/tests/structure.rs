//! The models find the structure that the data were made with, and report what they cannot carry.

mod common;

use std::f64::consts::TAU;

use common::*;
use spectral_auto::ModelKind::*;
use spectral_auto::{Data, Model, Options, Transform};
use spectral_core::Generator;
use spectral_core::internal::{linspace, tensor_points};

fn frequencies(model: &Model) -> Vec<f64> {
    model
        .report()
        .cycles
        .iter()
        .flat_map(|cycle| cycle.harmonics.iter().map(|&h| f64::from(h) / cycle.period))
        .collect()
}

fn uneven(count: usize, seed: u64) -> Vec<f64> {
    let mut rng = Generator::new(seed);
    (0..count).map(|_| rng.within(0.0..count as f64)).collect()
}

#[test]
fn a_tone_is_not_its_alias() {
    for (x, cycles) in [
        (linspace(0.0, 99.0, 100), 0.2),
        (uneven(100, 5), 0.2),
        (uneven(100, 5), 0.8),
    ] {
        for kind in [Auto, SpectralMixture, Periodic, Gsm] {
            let found = frequencies(&fit(
                &x,
                &noisy(&x, 0.2, 6, |x| (TAU * cycles * x).sin()),
                &named(kind),
            ));
            assert!(
                found.len() == 1 && (found[0] - cycles).abs() < 2e-3,
                "{kind:?}: {found:?}"
            );
        }
    }
}

#[test]
fn two_tones_are_found_for_every_seed() {
    for (seed, kind) in (0..10).flat_map(|seed| [(seed, SpectralMixture), (seed, Auto)]) {
        for x in [linspace(0.0, 149.0, 150), uneven(150, seed)] {
            let y = noisy(&x, 0.5, seed, |x| {
                (TAU * 0.07 * x).sin() + 0.7 * (TAU * 0.23 * x + 1.0).sin()
            });
            let model = fit(&x, &y, &named(kind).seed(seed));
            assert!(
                [0.07, 0.23].iter().all(|tone| frequencies(&model)
                    .iter()
                    .any(|found| (found - tone).abs() < 2e-3)),
                "{kind:?} {seed}: {:?}",
                model.report()
            );
            assert!(seed > 0 || fit(&x, &y, &named(kind).seed(seed)).report() == model.report());
        }
    }
}

#[test]
fn one_mixture_component_finds_the_direction_of_a_plane_wave() {
    let x = tensor_points(&vec![linspace(0.0, 14.0, 15); 2]);
    let y: Vec<f64> = x
        .chunks(2)
        .zip(Generator::new(9).normals(225))
        .map(|(x, z)| (TAU * (0.12 * x[0] - 0.2 * x[1])).sin() + 0.2 * z)
        .collect();
    let report = Model::fit(
        &Data::from_vecs(x, 2, y).unwrap(),
        &named(SpectralMixture),
        None,
    )
    .unwrap()
    .report();
    let found: Vec<f64> = report
        .parameters
        .iter()
        .filter(|p| p.0.starts_with("frequency"))
        .map(|p| p.1)
        .collect();
    assert!(
        found.len() == 2
            && (found[0].abs() - 0.12).abs() < 3e-3
            && (found[1] / found[0] + 0.2 / 0.12).abs() < 0.05,
        "{found:?}"
    );
}

#[test]
fn structure_that_a_model_cannot_carry_is_reported() {
    let x = linspace(0.0, 399.0, 400);
    let y = noisy(&x, 0.2, 10, |x| (0.02 * x).sin() + 0.4 * (2.0 * x).sin());
    let warned = |options: &Options| {
        fit(&x, &y, options)
            .report()
            .warnings
            .iter()
            .any(|warning| warning.contains("finer structure"))
    };
    assert!(warned(&held(Rbf, 50.0, 0.35)) && !warned(&Options::default()));
}

#[test]
fn a_cycle_that_dense_rows_pin_down_is_not_called_noise() {
    let x = linspace(0.0, 100.0, 20_000);
    let model = fit(&x, &noisy(&x, 0.3, 12, f64::sin), &named(Matern32));
    assert_eq!(model.report().warnings, [""; 0]);
}

#[test]
fn a_season_that_grows_with_its_noise_is_one_cycle_with_harmonics() {
    let x = linspace(0.0, 179.0, 180);
    let shape = noisy(&x, 0.15, 13, |x| (1.5 * (TAU * x / 12.0).cos()).exp() - 1.6);
    let y: Vec<f64> = x
        .iter()
        .zip(shape)
        .map(|(x, shape)| (x / 90.0).exp() * (4.0 + shape))
        .collect();
    assert_eq!(
        fit(&x, &y, &Options::default()).report().transform,
        Transform::Log
    );
    let cycles = fit(&x, &y, &Options::default().transform(Transform::None))
        .report()
        .cycles;
    assert!(
        cycles.len() == 1 && (cycles[0].period - 12.0).abs() < 0.05,
        "{cycles:?}"
    );
    assert!(
        cycles[0].harmonics.starts_with(&[1, 2, 3]) && cycles[0].level.range.is_some(),
        "{cycles:?}"
    );
}

#[test]
fn weak_correlation_survives_a_search_on_many_rows() {
    let x = linspace(0.0, 6999.0, 7000);
    let z = Generator::new(14).normals(7001);
    let model = fit(
        &x,
        &z.windows(2).map(|z| z[1] + 0.17 * z[0]).collect::<Vec<_>>(),
        &Options::default(),
    );
    assert_eq!(model.report().warnings, [""; 0]);
}
