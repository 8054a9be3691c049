//! The exact covariance of each way to draw, against closed forms.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use num_complex::Complex64;
use spectral_core::internal::{linspace, tensor_points};
use spectral_core::linalg::{add_scaled, max_abs};
use spectral_core::{
    Domain, EvolutionarySpectrum, Generator, LineSpectrum, Points, SpectralDensity, Structure,
};

use super::noise::Noise;
use super::request::{Places, Simulation};
use super::simulator::Simulator;
use crate::integral::skeleton::Norm;
use crate::lattice::Steps;
use crate::one_sided::{evolutionary_fn, one_sided_fn};

/// Zeros, but for a one at some place in the order in which they are asked for.
#[derive(Clone)]
struct Unit {
    place: usize,
    asked: Arc<AtomicUsize>,
}

impl Noise for Unit {
    fn normal(&mut self) -> f64 {
        f64::from(self.asked.fetch_add(1, Ordering::Relaxed) == self.place)
    }

    fn split(&mut self) -> Self {
        self.clone()
    }
}

/// The covariances of some points with them all.
fn covariances(simulator: &Simulator, points: &[usize]) -> Vec<Vec<f64>> {
    let one_thread = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .build()
        .unwrap();
    one_thread.install(|| {
        let mut rows = vec![vec![0.0; simulator.points()]; points.len()];
        for place in 0.. {
            let mut unit = Unit {
                place,
                asked: Arc::default(),
            };
            let values = simulator.draw_from(&mut unit).unwrap();
            if place >= unit.asked.load(Ordering::Relaxed) {
                break;
            }
            rows.iter_mut()
                .zip(points)
                .for_each(|(row, &point)| add_scaled(row, values[point], &values));
        }
        rows
    })
}

pub(super) fn assert_covariance(
    simulator: &Simulator,
    x: Points,
    kernel: impl Fn(&[f64], &[f64]) -> f64,
    tolerance: f64,
) {
    let points = [0, x.len() / 3, x.len() - 1];
    let rows = covariances(simulator, &points);
    let kernel = &kernel;
    let errors = points
        .iter()
        .zip(&rows)
        .flat_map(|(&i, row)| (0..x.len()).map(move |j| row[j] - kernel(x.point(i), x.point(j))));
    let variance = max_abs(x.iter().map(|x| kernel(x, x)));
    let error = max_abs(errors) / variance;
    assert!(
        simulator.error() <= tolerance,
        "it reaches {:e}, and has {error:e}",
        simulator.error()
    );
    assert!(
        error <= 2.0 * simulator.error() + 1e-11,
        "it claims {:e}, but has {error:e}",
        simulator.error()
    );
    assert!((simulator.variance() / variance - 1.0).abs() <= 2.0 * tolerance);
}

/// On a grid from zero at these steps, never through a dense factor.
fn assert_on_grid(
    simulation: Simulation,
    shape: &[(usize, f64)],
    kernel: impl Fn(&[f64], &[f64]) -> f64,
    tolerance: f64,
) {
    let axes: Vec<Steps> = shape
        .iter()
        .map(|&(count, step)| Steps {
            start: 0.0,
            step,
            count,
        })
        .collect();
    let x = tensor_points(&axes.iter().map(|axis| axis.values()).collect::<Vec<_>>());
    let x = Points::whole(&x, axes.len());
    let domain = Domain::around(x).unwrap();
    let simulator = simulation
        .spectral(&Places::Grid(axes.clone()), Some(&axes), &domain, tolerance)
        .unwrap();
    assert_covariance(&simulator, x, kernel, tolerance);
}

struct Field<F>(usize, F);

impl<F: Fn(&[f64]) -> f64 + Send + Sync> SpectralDensity for Field<F> {
    fn density(&self, w: &[f64], _: &[f64]) -> Complex64 {
        self.1(w).into()
    }

    fn frequency_dim(&self) -> usize {
        self.0
    }

    fn structure(&self) -> Structure {
        Structure::Diagonal
    }
}

struct Amplitude<F>(usize, F);

impl<F: Fn(&[f64], &[f64]) -> Complex64 + Send + Sync> EvolutionarySpectrum for Amplitude<F> {
    fn power(&self, x: &[f64], w: &[f64]) -> f64 {
        self.1(x, w).norm_sqr()
    }

    fn amplitude(&self, x: &[f64], w: &[f64]) -> Complex64 {
        self.1(x, w)
    }

    fn frequency_dim(&self) -> usize {
        self.0
    }
}

fn distance(x: &[f64], x2: &[f64]) -> f64 {
    Norm::Length.of(&x.iter().zip(x2).map(|(a, b)| a - b).collect::<Vec<_>>())
}

fn flat_band(low: f64, high: f64) -> (Simulation, impl Fn(&[f64], &[f64]) -> f64) {
    let simulation =
        Simulation::stationary(one_sided_fn(move |f| f64::from((low..high).contains(&f))));
    let kernel = move |x: &[f64], x2: &[f64]| match TAU * distance(x, x2) {
        0.0 => high - low,
        lag => ((high * lag).sin() - (low * lag).sin()) / lag,
    };
    (simulation, kernel)
}

#[test]
fn a_heavy_tail_folds_into_the_grid_however_far_the_kernel_reaches() {
    for length in [0.01, 1.0, 30.0, 1e4] {
        let density = Field(1, move |w: &[f64]| {
            length / PI / (1.0 + (length * w[0]).powi(2))
        });
        let kernel = |x: &[f64], x2: &[f64]| (-distance(x, x2) / length).exp();
        assert_on_grid(Simulation::stationary(density), &[(101, 0.5)], kernel, 1e-8);
    }
}

#[test]
fn edges_are_drawn_to_the_tolerance_within_nyquists_band_and_beyond() {
    for (low, high) in [(0.0, 0.1), (0.2, 0.45), (0.3, 1.7)] {
        for tolerance in [1e-3, 1e-9] {
            let (simulation, kernel) = flat_band(low, high);
            assert_on_grid(simulation, &[(150, 1.0)], kernel, tolerance);
        }
    }
}

#[test]
fn a_pole_gives_its_long_memory() {
    for power in [0.3, 0.9] {
        let density = Field(1, move |w: &[f64]| {
            0.5 * w[0].abs().powf(-power) * (-w[0].abs()).exp()
        });
        let kernel = |x: &[f64], x2: &[f64]| {
            libm::tgamma(1.0 - power) * Complex64::new(1.0, distance(x, x2)).powf(power - 1.0).re
        };
        assert_on_grid(Simulation::stationary(density), &[(200, 0.7)], kernel, 1e-6);
    }
}

#[test]
fn round_fields_match_in_two_and_three_dimensions() {
    let exponential = |length: f64| move |x: &[f64], x2: &[f64]| (-distance(x, x2) / length).exp();
    for length in [0.5, 40.0] {
        let plane = Field(2, move |w: &[f64]| {
            length * length / TAU * (1.0 + (length * Norm::Length.of(w)).powi(2)).powf(-1.5)
        });
        assert_on_grid(
            Simulation::stationary(plane),
            &[(12, 1.0), (9, 1.5)],
            exponential(length),
            1e-3,
        );
    }
    let space = Field(3, |w: &[f64]| {
        0.3_f64.powi(3) / (PI * (1.0 + (0.3 * Norm::Length.of(w)).powi(2))).powi(2)
    });
    assert_on_grid(
        Simulation::stationary(space),
        &[(6, 1.0), (5, 1.2), (7, 0.9)],
        exponential(0.3),
        1e-4,
    );
}

#[test]
fn a_field_that_is_stretched_along_a_diagonal_keeps_its_direction() {
    for scale in [1.0, 8.0] {
        let density = Field(2, move |w: &[f64]| {
            let (along, across) = (scale * (w[0] + w[1]), 0.5 * scale * (w[0] - w[1]));
            scale * scale / TAU * (-0.5 * (along * along + across * across)).exp()
        });
        let kernel = |x: &[f64], x2: &[f64]| {
            let (a, b) = ((x[0] - x2[0]) / scale, (x[1] - x2[1]) / scale);
            (-0.5 * (0.25 * (a + b).powi(2) + (a - b).powi(2))).exp()
        };
        assert_on_grid(
            Simulation::stationary(density),
            &[(14, 1.0), (11, 1.0)],
            kernel,
            1e-4,
        );
    }
}

/// Gaussian amplitudes whose width and delay change with place.
fn drifting(dim: usize, delay: f64) -> (Simulation, impl Fn(&[f64], &[f64]) -> f64) {
    let length = |x: &[f64]| 0.6 + 0.03 * x.iter().sum::<f64>();
    let shift = move |x: &[f64]| delay * (0.2 * x[0]).sin();
    let amplitude = Amplitude(dim, move |x: &[f64], w: &[f64]| {
        (-0.25 * (length(x) * Norm::Length.of(w)).powi(2)).exp() * Complex64::cis(w[0] * shift(x))
    });
    let kernel = move |x: &[f64], x2: &[f64]| {
        let square = 0.5 * (length(x).powi(2) + length(x2).powi(2));
        let lag =
            (x[0] + shift(x) - x2[0] - shift(x2)).powi(2) + distance(&x[1..], &x2[1..]).powi(2);
        (TAU / square).powf(0.5 * dim as f64) * (-0.5 * lag / square).exp()
    };
    (Simulation::evolutionary(amplitude), kernel)
}

#[test]
fn an_amplitude_may_change_its_shape_and_its_phase() {
    for (delay, step) in [(0.0, 1.0), (1.5, 1.0), (1.5, 0.05)] {
        let (simulation, kernel) = drifting(1, delay);
        assert_on_grid(simulation, &[(60, step)], kernel, 1e-6);
    }
    for delay in [0.0, 0.3] {
        let (simulation, kernel) = drifting(2, delay);
        assert_on_grid(simulation, &[(10, 1.0), (9, 1.0)], kernel, 1e-3);
    }
}

#[test]
fn a_brief_change_of_spectrum_is_not_missed() {
    let length = |t: f64| if (t - 1234.0).abs() < 1.5 { 0.2 } else { 1.0 };
    let spectrum = evolutionary_fn(move |t, f| (-(f * length(t)).powi(2)).exp());
    let variances = Simulation::evolutionary(spectrum)
        .on_grid(0.0..=4999.0, &[5000])
        .unwrap()
        .variances();
    for t in [0, 1234] {
        assert!(
            (variances[t] * length(t as f64) / (0.5 * PI.sqrt()) - 1.0).abs() < 1e-5,
            "{t}: {}",
            variances[t]
        );
    }
}

/// Noise with an exponential kernel, times 1 + 0.6 cos(αt + 1).
struct Modulated;

impl Modulated {
    const CYCLE: f64 = 0.7;

    fn tone(m: i32) -> Complex64 {
        [
            0.3 * Complex64::cis(-1.0),
            1.0.into(),
            0.3 * Complex64::cis(1.0),
        ]
        .get((m + 1) as usize)
        .copied()
        .unwrap_or_default()
    }
}

impl LineSpectrum for Modulated {
    fn cycle_frequencies(&self) -> Vec<f64> {
        (-2..=2).map(|a| Self::CYCLE * f64::from(a)).collect()
    }

    fn density(&self, line: usize, w: &[f64]) -> Complex64 {
        let term = |m: i32| {
            Self::tone(m) * Self::tone(m + 2 - line as i32).conj()
                / (PI * (1.0 + (w[0] - Self::CYCLE * f64::from(m)).powi(2)))
        };
        (-1..=1).map(term).sum()
    }
}

#[test]
fn a_spectrum_on_lines_is_drawn_through_its_root() {
    let strength = |x: &[f64]| 1.0 + 0.6 * (Modulated::CYCLE * x[0] + 1.0).cos();
    let kernel = |x: &[f64], x2: &[f64]| strength(x) * strength(x2) * (-distance(x, x2)).exp();
    assert_on_grid(Simulation::lines(Modulated), &[(80, 0.5)], kernel, 1e-3);
}

#[test]
fn scattered_points_take_waves_and_share_a_place() {
    let generator = &mut Generator::new(1);
    let mut x: Vec<f64> = (0..40).map(|_| 30.0 * generator.uniform()).collect();
    x.push(x[0]);
    let x = Points::from(&x);
    let (simulation, kernel) = flat_band(0.1, 1.3);
    let simulator = simulation
        .spectral(&Places::Points(x), None, &Domain::around(x).unwrap(), 1e-7)
        .unwrap();
    assert_covariance(&simulator, x, kernel, 1e-7);
    assert_eq!(simulator.white_share(), 0.0);
}

#[test]
fn holes_and_any_order_keep_the_lattice() {
    let x: Vec<f64> = linspace(3.0, -2.0, 701)
        .into_iter()
        .enumerate()
        .filter(|(i, _)| i % 7 != 3)
        .map(|(_, x)| x)
        .collect();
    let (simulation, kernel) = flat_band(0.0, 3.0);
    assert_covariance(&simulation.at(&x).unwrap(), (&x).into(), kernel, 1e-6);
}

#[test]
fn periodic_draws_have_the_kernel_summed_over_their_turns() {
    for count in [40, 41] {
        let density = Field(1, |w: &[f64]| 9.0 / PI / (1.0 + (9.0 * w[0]).powi(2)));
        let simulator = Simulation::stationary(density)
            .periodic(true)
            .on_grid(0.0..=(count - 1) as f64, &[count])
            .unwrap();
        let half = 0.5 * count as f64;
        let kernel =
            |x: &[f64], x2: &[f64]| ((half - distance(x, x2)) / 9.0).cosh() / (half / 9.0).sinh();
        assert_covariance(
            &simulator,
            (&linspace(0.0, (count - 1) as f64, count)).into(),
            kernel,
            1e-6,
        );
    }
    let density = Field(2, |w: &[f64]| {
        (-0.5 * (w[0] * w[0] + 4.0 * w[1] * w[1] + 2.0 * w[0] * w[1])).exp()
    });
    let simulator = Simulation::stationary(density)
        .periodic(true)
        .on_grid([0.0..=7.0, 0.0..=8.0], &[8, 9])
        .unwrap();
    let kernel = |x: &[f64], x2: &[f64]| {
        let turns = (-4..=4).flat_map(|i| {
            (-4..=4).map(move |j| {
                (
                    x[0] - x2[0] + 8.0 * f64::from(i),
                    x[1] - x2[1] + 9.0 * f64::from(j),
                )
            })
        });
        turns
            .map(|(a, b)| TAU / 3.0_f64.sqrt() * (-(4.0 * a * a + b * b - 2.0 * a * b) / 6.0).exp())
            .sum()
    };
    let x = tensor_points(&[linspace(0.0, 7.0, 8), linspace(0.0, 8.0, 9)]);
    assert_covariance(&simulator, Points::whole(&x, 2), kernel, 1e-6);
}
