//! The kernels of spectra against closed forms, their gradients against differences, and the faults that they name.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use proptest::prelude::*;
use spectral_core::testing::check_kernel;
use spectral_core::{
    Complex64, EvolutionarySpectrum, Generator, Kernel, LineSpectrum, Parameter, Points,
    SpectralDensity, Structure, Trainable,
};
use spectral_spectra::testing::{
    check_evolutionary_spectrum, check_line_spectrum, check_stationary_density,
};
use spectral_spectra::{
    DensityKernel, EvolutionaryKernel, LineKernel, evolutionary_fn, one_sided_fn,
};

type Function = dyn Fn(&[f64], &[f64], &[f64]) -> Complex64 + Send + Sync;

/// A function of parameters, a place and a frequency, as a spectrum of any kind. A line's index is its place.
#[derive(Clone)]
struct Written {
    dim: usize,
    parameters: Vec<f64>,
    function: Arc<Function>,
}

fn written<T: Into<Complex64>>(
    dim: usize,
    parameters: &[f64],
    function: impl Fn(&[f64], &[f64], &[f64]) -> T + Send + Sync + 'static,
) -> Written {
    Written {
        dim,
        parameters: parameters.to_vec(),
        function: Arc::new(move |p, x, w| function(p, x, w).into()),
    }
}

impl Trainable for Written {
    fn parameters(&self) -> Vec<Parameter> {
        self.parameters
            .iter()
            .enumerate()
            .map(|(i, &value)| Parameter::positive(format!("p{i}"), value))
            .collect()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.parameters = raw.iter().map(|raw| raw.exp()).collect();
    }
}

impl SpectralDensity for Written {
    fn density(&self, w: &[f64], _: &[f64]) -> Complex64 {
        (self.function)(&self.parameters, &[], w)
    }

    fn frequency_dim(&self) -> usize {
        self.dim
    }

    fn structure(&self) -> Structure {
        Structure::Diagonal
    }
}

impl EvolutionarySpectrum for Written {
    fn power(&self, x: &[f64], w: &[f64]) -> f64 {
        self.amplitude(x, w).norm_sqr()
    }

    fn amplitude(&self, x: &[f64], w: &[f64]) -> Complex64 {
        (self.function)(&self.parameters, x, w)
    }

    fn frequency_dim(&self) -> usize {
        self.dim
    }
}

impl LineSpectrum for Written {
    fn cycle_frequencies(&self) -> Vec<f64> {
        [-2.0, 0.0, 2.0]
            .map(|multiple| multiple * self.parameters[0])
            .into()
    }

    fn density(&self, line: usize, w: &[f64]) -> Complex64 {
        (self.function)(&self.parameters, &[line as f64 - 1.0], w)
    }
}

fn length(w: &[f64]) -> f64 {
    w.iter().map(|w| w * w).sum::<f64>().sqrt()
}

/// At lags over eight decades, in any direction.
fn assert_stationary(density: Written, expected: impl Fn(&[f64]) -> f64, tolerance: f64) {
    let origin = vec![0.0; density.dim];
    let kernel = DensityKernel::new(density).unwrap();
    let generator = &mut Generator::new(0);
    for index in 0..60 {
        let scale = if index == 0 {
            0.0
        } else {
            10.0_f64.powf(generator.within(-5.0..3.0))
        };
        let lag: Vec<f64> = origin.iter().map(|_| scale * generator.normal()).collect();
        let error = (kernel.eval(&lag, &origin) - expected(&lag)) / expected(&origin);
        assert!(
            error.abs() <= tolerance,
            "{error:e} at {lag:?}, where it claims {:e}",
            kernel.error().unwrap()
        );
    }
}

fn sinc(z: f64) -> f64 {
    if z == 0.0 { 1.0 } else { z.sin() / z }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn edges_that_are_not_named_are_found(low in 0.0..5.0, width in 0.1..20.0_f64) {
        let high = low + width;
        let band = written(1, &[], move |_, _, w| 0.5 * f64::from((low..high).contains(&w[0].abs())));
        assert_stationary(band, |lag| high * sinc(high * lag[0]) - low * sinc(low * lag[0]), 1e-10);
    }

    #[test]
    fn a_kink_gives_fejers_kernel(end in 0.01..100.0_f64) {
        let triangle = written(1, &[], move |_, _, w| (1.0 - w[0].abs() / end).max(0.0));
        assert_stationary(triangle, |lag| end * sinc(0.5 * end * lag[0]).powi(2), 1e-10);
    }

    #[test]
    fn a_pole_at_zero_is_integrated(power in 0.05..0.995_f64) {
        let density = written(1, &[], move |_, _, w| 0.5 * w[0].abs().powf(-power) * (-w[0].abs()).exp());
        let kernel = |lag: &[f64]| libm::tgamma(1.0 - power) * Complex64::new(1.0, lag[0]).powf(power - 1.0).re;
        assert_stationary(density, kernel, 1e-10);
    }

    #[test]
    fn a_narrow_peak_far_out_is_found(center in 1.0..1e3_f64, digits in 1.0..5.0_f64) {
        let width = center * 10.0_f64.powf(-digits);
        let peak = move |w: f64| 0.5 * width / PI / (width * width + (w - center).powi(2));
        let density = written(1, &[], move |_, _, w| peak(w[0]) + peak(-w[0]));
        assert_stationary(density, |lag| (-width * lag[0].abs()).exp() * (center * lag[0]).cos(), 1e-9);
    }
}

#[test]
fn a_tail_that_barely_falls_keeps_its_variance() {
    for power in [0.505, 0.55, 5.0 / 6.0] {
        let kernel = DensityKernel::new(written(1, &[], move |_, _, w| {
            (1.0 + w[0] * w[0]).powf(-power)
        }))
        .unwrap();
        let variance = PI.sqrt() * libm::tgamma(power - 0.5) / libm::tgamma(power);
        assert!(
            (kernel.eval(&[0.0], &[0.0]) / variance - 1.0).abs() < 1e-10,
            "{power}"
        );
    }
}

#[test]
fn round_spectra_match_in_two_and_three_dimensions() {
    let exponential = |lag: &[f64]| (-length(lag)).exp();
    assert_stationary(
        written(2, &[], |_, _, w| (1.0 + length(w).powi(2)).powf(-1.5) / TAU),
        exponential,
        1e-10,
    );
    assert_stationary(
        written(3, &[], |_, _, w| (PI * (1.0 + length(w).powi(2))).powi(-2)),
        exponential,
        1e-10,
    );
    let disc = |lag: &[f64]| {
        if length(lag) == 0.0 {
            0.5
        } else {
            libm::j1(3.0 * length(lag)) / (3.0 * length(lag))
        }
    };
    assert_stationary(
        written(2, &[], |_, _, w| f64::from(length(w) < 3.0) / (9.0 * TAU)),
        disc,
        1e-10,
    );
}

#[test]
fn spectra_that_depend_on_direction_match() {
    let turned = |w: &[f64]| [2.0 * (w[0] + w[1]), 0.5 * (w[0] - w[1])];
    let density = written(2, &[], move |_, _, w| {
        2.0 * (1.0 + length(&turned(w)).powi(2)).powf(-1.5) / TAU
    });
    assert_stationary(
        density,
        |lag| (-length(&[0.25 * (lag[0] + lag[1]), lag[0] - lag[1]])).exp(),
        1e-6,
    );
    let in_box = written(2, &[], |_, _, w| {
        f64::from(w[0].abs() < 1.0 && w[1].abs() < 3.0) / 12.0
    });
    assert_stationary(in_box, |lag| sinc(lag[0]) * sinc(3.0 * lag[1]), 1e-8);
    let space = written(3, &[], |_, _, w| {
        (-0.5 * length(&[w[0], 2.0 * w[1], w[2] + 0.5 * w[0]]).powi(2)).exp() * 2.0 / TAU.powf(1.5)
    });
    assert_stationary(
        space,
        |lag| (-0.5 * length(&[lag[0] - 0.5 * lag[2], 0.5 * lag[1], lag[2]]).powi(2)).exp(),
        1e-7,
    );
}

fn drifting(dim: usize) -> Written {
    written(dim, &[0.6, 0.1, 0.4], |p, x, w| {
        (-0.25 * ((p[0] + p[1] * x[0]) * length(w)).powi(2)).exp()
            * Complex64::cis(p[2] * w[0] * x[0].sin())
    })
}

#[test]
fn an_evolutionary_kernel_matches_in_its_domain_and_beyond() {
    let kernel = EvolutionaryKernel::new(drifting(1), 0.0..=10.0).unwrap();
    let uneven: Vec<f64> = (0..40).map(|i| 0.01 * f64::from(i * i) - 2.0).collect();
    let even: Vec<f64> = (0..40).map(|i| 0.25 * f64::from(i)).collect();
    for x in [uneven, even] {
        let found = kernel.matrix(Points::from(&x), Points::from(&x[5..]));
        for (i, a) in x.iter().enumerate() {
            for (j, b) in x[5..].iter().enumerate() {
                let square = 0.5 * ((0.6 + 0.1 * a).powi(2) + (0.6 + 0.1 * b).powi(2));
                let expected = (TAU / square).sqrt()
                    * (-0.5 * (a - b + 0.4 * (a.sin() - b.sin())).powi(2) / square).exp();
                assert!(
                    (found[(i, j)] - expected).abs() < 1e-8,
                    "{a}, {b}: {} against {expected}",
                    found[(i, j)]
                );
            }
        }
    }
}

/// Noise with an exponential kernel, times cos(p₀ t + 1). `strength` multiplies the outer lines.
fn modulated(strength: f64) -> Written {
    written(1, &[0.8, 1.5], move |p, line, w| {
        let side = |sign: f64| 0.25 * p[1] / PI / (1.0 + (p[1] * (w[0] - sign * p[0])).powi(2));
        if line[0] == 0.0 {
            (side(1.0) + side(-1.0)).into()
        } else {
            strength * side(line[0]) * Complex64::cis(2.0 * line[0])
        }
    })
}

#[test]
fn lines_give_a_modulated_noise() {
    let kernel = LineKernel::new(modulated(1.0)).unwrap();
    for (a, b) in [
        (0.0_f64, 0.0),
        (0.3, 2.0),
        (2.0, 0.3),
        (100.0, 101.5),
        (-7.0, -7.0_f64),
    ] {
        let expected = (0.8 * a + 1.0).cos() * (0.8 * b + 1.0).cos() * (-(a - b).abs() / 1.5).exp();
        assert!((kernel.eval(&[a], &[b]) - expected).abs() < 1e-10);
    }
}

#[test]
fn every_kind_conforms_with_its_gradient() {
    let oscillator = written(1, &[2.0, 0.2, 3.0], |p, _, w| {
        p[2] / ((p[0] * p[0] - w[0] * w[0]).powi(2) + (2.0 * p[1] * p[0] * w[0]).powi(2))
    });
    check_kernel(&DensityKernel::new(oscillator).unwrap(), 0.0..=10.0).unwrap();
    let moving_edge = written(1, &[2.0, 0.5], |p, _, w| {
        f64::from(w[0].abs() < p[0]) * (1.0 + w[0].abs()).powf(-p[1])
    });
    check_kernel(&DensityKernel::new(moving_edge).unwrap(), 0.0..=10.0).unwrap();
    let surface = written(2, &[1.5, 1.8], |p, _, w| {
        (length(w) / p[0]).max(1.0).powf(-2.0 * p[1])
    });
    check_kernel(
        &DensityKernel::new(surface).unwrap(),
        [0.0..=3.0, 0.0..=3.0],
    )
    .unwrap();
    // Round as it stands, but not once a parameter moves.
    let stretched = written(2, &[1.0], |p, _, w| {
        (-length(&[p[0] * w[0], w[1]]).powi(2)).exp()
    });
    check_kernel(
        &DensityKernel::new(stretched).unwrap(),
        [0.0..=3.0, 0.0..=3.0],
    )
    .unwrap();
    check_kernel(
        &EvolutionaryKernel::new(drifting(1), 0.0..=10.0).unwrap(),
        0.0..=10.0,
    )
    .unwrap();
    check_kernel(&LineKernel::new(modulated(1.0)).unwrap(), 0.0..=10.0).unwrap();
    check_evolutionary_spectrum(&drifting(1), 0.0..=10.0).unwrap();
}

#[track_caller]
fn assert_names(result: spectral_core::Result<()>, words: &[&str]) {
    let message = result.unwrap_err().to_string();
    assert!(
        words.iter().all(|word| message.contains(word)),
        "{message}, for {words:?}"
    );
}

#[test]
fn a_bad_spectrum_is_told_which_rule_it_breaks_and_where() {
    let check = |density: fn(f64) -> f64| check_stationary_density(&one_sided_fn(density));
    assert_names(check(|f| 3.0 - f), &["negative", "f = 3.0"]);
    assert_names(
        check(|f| (-f).exp() - (-(f - 50.0).powi(2)).exp()),
        &["negative", "f = 4"],
    );
    assert_names(check(|f| (3.0 - f).sqrt()), &["not a number", "f = 3.0"]);
    assert_names(
        check(|f| 1.0 / (1.0 + f)),
        &["infinite", "tail", "f^-1 at high"],
    );
    assert_names(check(|_| 1.0), &["infinite", "tail", "f^0 at high"]);
    assert_names(check(f64::exp), &["infinite", "tail"]);
    assert_names(
        check(|f| f.powf(-5.0 / 3.0)),
        &["infinite", "pole at zero", "f^-1.67"],
    );
    assert_names(
        check(|f| (-f).exp() / (f - 2.0).powi(2)),
        &["infinite", "f = 2 "],
    );
    assert_names(check(|_| 0.0), &["zero at every frequency"]);
    assert_names(
        check_stationary_density(&written(2, &[], |_, _, w| {
            1.0 / (1.0 + w[0] * w[0] + 2.0 * w[1] * w[1])
        })),
        &["tail", "faster than f^-2"],
    );
    assert_names(
        check_stationary_density(&written(1, &[], |_, _, w| (-(w[0] - 1.0).powi(2)).exp())),
        &["complex"],
    );

    let sinking = evolutionary_fn(|t, f| (5.0 - t) * (-f).exp());
    assert_names(
        check_evolutionary_spectrum(&sinking, 0.0..=10.0),
        &["negative", "x = 5."],
    );
    check_evolutionary_spectrum(&sinking, 0.0..=5.0).unwrap();
    let turning = written(1, &[], |_, x, w| {
        (-w[0] * w[0]).exp() * Complex64::cis(x[0])
    });
    assert_names(
        check_evolutionary_spectrum(&turning, 0.0..=10.0),
        &["complex"],
    );

    assert_names(
        check_line_spectrum(&modulated(1.5)),
        &["not positive semi-definite", "f = "],
    );
    let unshifted = written(1, &[0.8], |_, line, w| {
        (-w[0] * w[0]).exp() * if line[0] == 0.0 { 1.0 } else { 0.1 }
    });
    assert_names(
        check_line_spectrum(&unshifted),
        &["not Hermitian at the pair"],
    );
}
