use std::sync::Arc;

use faer::Mat;
use pulp::Arch;
use spectral_core::internal::halton;
use spectral_core::linalg::{max_abs, max_difference};
use spectral_core::{Curve, Error, Kernel, Trainable};
use spectral_kernels::Smoothness::{FiveHalves, Half, ThreeHalves};
use spectral_kernels::{Band, Matern, Season, Sum, Wander};

use super::super::panels::Panels;
use super::super::sweeps::form_of;
use super::Stretched;
use super::arithmetic::Vectors;
use super::group::Deal;
use super::layout::Layout;
use crate::prior::{Prior, from_kernel};
use crate::solver::interface::{Gradient, Solution};
use crate::solver::system::{Column, Inputs, Noise, System, Targets};

/// Each order alone with a short and a long memory, all of them mixed, and a level whose processes are subtracted.
fn priors() -> Vec<Arc<dyn Prior>> {
    let mut all = Vec::new();
    for smoothness in [Half, ThreeHalves, FiveHalves] {
        all.extend([1e-3, 30.0].map(|own| from_kernel(Matern::new(smoothness, 1.7, own).unwrap())));
    }
    let mut envelope = Curve::new(0.0..=10.0, 4.0, 0.5).unwrap();
    envelope.set_raw_values(&[0.3, -0.8, 0.5, 1.0, -0.2]);
    let mixed: Vec<Box<dyn Kernel>> = vec![
        Box::new(Band::cycle(FiveHalves, 0.4, 40.0, &[(1, 0.5)]).unwrap()),
        Box::new(
            Band::background(ThreeHalves, 1.0, 0.1)
                .unwrap()
                .with_envelope(envelope),
        ),
        Box::new(Season::new(0.07, 2, 0.3, 1.0, 5.0).unwrap()),
        Box::new(Band::cycle(ThreeHalves, 2.0, 9.0, &[(1, 0.2)]).unwrap()),
    ];
    all.push(from_kernel(Sum::new(mixed).unwrap()));
    let level = Wander::new(0.05, 0.01, 20.0)
        .unwrap()
        .with_slope(0.003, 0.2)
        .unwrap();
    all.push(from_kernel(level));
    all
}

/// Uneven rows with ties and one wide gap.
fn system(rows: usize, prior: &Arc<dyn Prior>, is_even: bool) -> System {
    let place = |row: usize| (halton(row, 1) * 3e3).round() / 3e3 + 9.0 * f64::from(row % 7 == 3);
    let mut x: Vec<f64> = (0..rows).map(place).collect();
    x.sort_by(f64::total_cmp);
    let y: Vec<f64> = (0..rows)
        .map(|row| (5.0 * x[row]).sin() + halton(row, 0))
        .collect();
    let errors: Vec<f64> = (0..rows).map(|row| 0.02 + halton(row, 2)).collect();
    System {
        inputs: Inputs::new(x, 1).unwrap(),
        prior: prior.clone(),
        noise: if is_even {
            Noise::Even(0.2)
        } else {
            Noise::PerRow(errors.into())
        },
        targets: Targets::new(y.into(), 0.4).with([
            Column::Ones,
            Column::Coordinate {
                axis: 0,
                center: 2.0,
                scale: 5.0,
            },
        ]),
    }
}

fn stretched(
    system: &System,
    vectors: Vectors,
    stretches: usize,
) -> spectral_core::Result<Stretched> {
    let layout = Layout::new(&form_of(system.prior.kernel())?.processes());
    Stretched::dealt(Deal::new(system, layout, vectors, stretches))
}

/// Its moments, its gradient and its rows of the inverse.
fn results(solution: &dyn Solution, system: &System) -> [Mat<f64>; 6] {
    let mix = Mat::from_fn(3, 2, |i, j| ((1 + i + 4 * j) as f64).sin());
    let mut gradient = Gradient::zeros(system.prior.raw_values().len(), &system.noise);
    solution.add_gradient(mix.as_ref(), &mut gradient).unwrap();
    let (solved, diagonal) = solution
        .capabilities()
        .precision
        .unwrap()
        .solve_with_diagonal()
        .unwrap();
    let column = |own: &[f64]| spectral_core::linalg::column(own).to_owned();
    let moments = solution.moments();
    [
        column(&[moments.log_det]),
        moments.quadratic.clone(),
        column(&gradient.prior),
        column(&gradient.noise),
        solved,
        column(&diagonal),
    ]
}

#[test]
fn every_size_and_instruction_set_agrees_with_the_filter_by_panels() {
    let mut sets = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
    let sets: Vec<Vectors> = sets
        .into_iter()
        .flat_map(|arch| [false, true].map(|are_paired| Vectors { arch, are_paired }))
        .collect();
    for rows in (1..=40).chain([255, 256, 257, 1023, 4100, 30_000]) {
        for (index, prior) in priors().iter().enumerate() {
            let system = system(rows, prior, (rows + index / 2) % 2 == 0);
            let expected = results(&Panels::new(&system).unwrap(), &system);
            for (&arch, stretches) in sets
                .iter()
                .flat_map(|arch| [1, 3, 11].map(|own| (arch, own)))
            {
                let found = results(&stretched(&system, arch, stretches).unwrap(), &system);
                for (part, (found, expected)) in found.iter().zip(&expected).enumerate() {
                    let size = max_abs(expected.col_iter().flat_map(|own| own.iter().copied()));
                    let error = max_difference(found.as_ref(), expected.as_ref());
                    assert!(
                        error < 1e-9 * (10 + rows) as f64 * (1.0 + size),
                        "{error} in {size}: result {part} of prior {index}, {rows} rows, {stretches} stretches, {arch:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_row_that_repeats_with_no_noise_is_refused_wherever_the_stretches_part() {
    for twice in 0..11 {
        let x: Vec<f64> = (0..12)
            .map(|row| f64::from(row - i32::from(row > twice)))
            .collect();
        let prior = from_kernel(Matern::new(ThreeHalves, 1.0, 1.3).unwrap());
        let system = System::new(
            Inputs::new(x.clone(), 1).unwrap(),
            prior,
            Noise::Even(0.0),
            Targets::new(x.into(), 0.0),
        )
        .unwrap();
        assert!(matches!(
            stretched(
                &system,
                Vectors {
                    arch: Arch::new(),
                    are_paired: false
                },
                4
            ),
            Err(Error::NotPositiveDefinite)
        ));
    }
}
