//! The level that wanders and the season, against their definitions.

use std::f64::consts::TAU;

use spectral_core::testing::check_kernel;
use spectral_core::{Domain, Kernel};
use spectral_kernels::{Season, Wander};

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
