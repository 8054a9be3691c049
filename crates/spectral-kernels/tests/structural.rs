//! The level that wanders, the season and the terrain, against their definitions.

use std::f64::consts::TAU;

use spectral_core::testing::check_kernel;
use spectral_core::{Domain, Field, Kernel, Trainable};
use spectral_kernels::{Season, Smoothness, Terrain, Wander, on_sphere};

fn change(kernel: &dyn Kernel, lag: f64) -> f64 {
    2.0 * (kernel.eval(&[0.0], &[0.0]) - kernel.eval(&[3.0], &[3.0 + lag]))
}

#[test]
fn a_level_changes_as_its_terms_say() {
    let walk = Wander::new(0.7, 0.5, 1e5).unwrap();
    let all = walk
        .clone()
        .with_slope(0.3, 2.0)
        .unwrap()
        .with_drift(0.1)
        .unwrap();
    for lag in [0.5, 2.0, 9.0] {
        let walked = 0.49 * lag / 0.5;
        // The integral of an Ornstein-Uhlenbeck slope, and a straight line.
        let sloped = 2.0 * 0.36 * 4.0 * (lag / 2.0 - 1.0 + f64::exp(-lag / 2.0));
        let drifted = 0.04 * lag * lag;
        assert!((change(&walk, lag) / walked - 1.0).abs() < 1e-3);
        assert!(
            (change(&all, lag) / (walked + sloped + drifted) - 1.0).abs() < 1e-3,
            "{lag}"
        );
    }
}

#[test]
fn a_season_is_the_sum_of_its_harmonics() {
    let season = Season::new(336.0, 168, 2.0, 1.3, 900.0).unwrap();
    let share = |h: u32| f64::from(h).powf(-1.3);
    let total: f64 = (1..=168).map(share).sum();
    for lag in [0.0, 1.0, 47.5, 336.0, 5000.25] {
        let waves: f64 = (1..=168)
            .map(|h| share(h) * (TAU * f64::from(h) * lag / 336.0).cos())
            .sum();
        assert!(
            (season.eval(&[lag], &[0.0]) - 2.0 * (-lag / 900.0).exp() * waves / total).abs()
                < 1e-12
        );
    }
}

#[test]
fn both_pass_the_conformance_check() {
    let domain = Domain::from(-2.0..=3.0);
    let level = Wander::new(0.7, 0.5, 30.0)
        .unwrap()
        .with_slope(0.3, 2.0)
        .unwrap()
        .with_drift(0.1)
        .unwrap();
    assert_eq!(check_kernel(&level, domain.clone()), Ok(()));
    assert_eq!(
        check_kernel(&Season::new(1.3, 5, 2.0, 1.3, 9.0).unwrap(), domain),
        Ok(())
    );
    assert!(Season::new(1.0, 0, 1.0, 1.0, 1.0).is_err() && Wander::new(1.0, -1.0, 1.0).is_err());
}

#[test]
fn a_terrain_is_a_turned_matern_times_its_envelope() {
    let mut field = Field::new(2, 2, 0.4).unwrap();
    field.set_raw_values(&(0..52).map(|i| f64::from(i * i).sin()).collect::<Vec<_>>());
    let kernel = Terrain::turned(Smoothness::ThreeHalves, 2.0, [0.9, 0.2], 115.0)
        .unwrap()
        .with_envelope(field.clone())
        .unwrap();
    let (sin, cos) = 115_f64.to_radians().sin_cos();
    let [a, b] = [[0.1, -0.3], [-0.25, 0.2]];
    let [across, up] = [b[0] - a[0], b[1] - a[1]];
    let s = 3_f64.sqrt() * ((cos * across + sin * up) / 0.9).hypot((cos * up - sin * across) / 0.2);
    assert!(
        (kernel.eval(&a, &b)
            - 2.0 * (field.eval(&a) + field.eval(&b)).exp() * (1.0 + s) * (-s).exp())
        .abs()
            < 1e-12
    );
    assert_eq!(check_kernel(&kernel, vec![-1.2..=1.0, -1.0..=1.3]), Ok(()));
    let shared = Terrain::new(Smoothness::Half, 1.0, &[0.5, 0.8, 2.0], &[0, 1, 0, 2])
        .unwrap()
        .with_shear(0.7)
        .unwrap();
    assert_eq!(check_kernel(&shared, vec![-1.0..=1.0; 4]), Ok(()));
    assert!(Terrain::new(Smoothness::Half, 1.0, &[0.5, 0.8], &[0, 0]).is_err());
}

#[test]
fn the_sphere_has_no_seam() {
    let kernel = Terrain::new(Smoothness::Half, 1.0, &[1.0], &[0; 3]).unwrap();
    let between =
        |a: [f64; 2], b: [f64; 2]| kernel.eval(&on_sphere(a[0], a[1]), &on_sphere(b[0], b[1]));
    let two_degrees = (-2.0 * 1_f64.to_radians().sin()).exp();
    for (a, b) in [
        ([179.0, 0.0], [-179.0, 0.0]),
        ([359.0, 0.0], [721.0, 0.0]),
        ([10.0, 89.0], [190.0, 89.0]),
    ] {
        assert!((between(a, b) - two_degrees).abs() < 1e-12);
    }
}
