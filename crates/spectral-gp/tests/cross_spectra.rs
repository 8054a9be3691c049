//! A user's own cross-spectrum simulates, conditions, trains and saves; and a complex density conditions as two outputs.

use std::f64::consts::{PI, TAU};

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde::{Deserialize, Serialize};
use spectral_core::internal::{linspace, tensor_points};
use spectral_core::linalg::max_abs;
use spectral_core::{
    Complex64, CrossSpectrum, Generator, Kernel, Parameter, Points, SpectralDensity, Structure,
    Trainable,
};
use spectral_features::RegularFeatures;
use spectral_gp::{Data, Gp, SavedGp, Trend};
use spectral_spectra::testing::check_cross_spectrum;
use spectral_spectra::{Channels, ComplexKernel, ComplexParts, CrossKernel};

/// A rough input with the kernel exp(−|τ|), and `gain` times what a low-pass filter of this rate makes of it.
#[derive(Clone, Serialize, Deserialize)]
struct Filter {
    rate: f64,
    gain: f64,
    delay: f64,
}

impl CrossSpectrum for Filter {
    fn outputs(&self) -> usize {
        2
    }

    fn density(&self, i: usize, j: usize, w: f64) -> Complex64 {
        let response = [
            Complex64::ONE,
            self.gain * self.rate / Complex64::new(self.rate, w),
        ];
        response[i] * response[j].conj() / PI / (1.0 + w * w)
    }

    fn delay(&self, output: usize) -> f64 {
        self.delay * output as f64
    }
}

impl Trainable for Filter {
    fn parameters(&self) -> Vec<Parameter> {
        vec![
            Parameter::positive("rate", self.rate),
            Parameter::real("gain", self.gain),
        ]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        (self.rate, self.gain) = (raw[0].exp(), raw[1]);
    }
}

proptest! {
    #![proptest_config(Config { cases: 12, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_kernel_is_the_closed_form_in_any_units(rate in 1.5..20.0, digits in -6.0..6.0, delay in -3.0..3.0, lag in -5.0..5.0) {
        let (gain, rate, lag): (f64, f64, f64) = (10.0_f64.powf(digits), rate, lag);
        let kernel = CrossKernel::new(Filter { rate, gain, delay }).unwrap();
        let expected = match lag {
            ..0.0 => lag.exp() / (rate + 1.0),
            _ => ((-lag).exp() - (-rate * lag).exp()) / (rate - 1.0) + (-rate * lag).exp() / (rate + 1.0),
        };
        let (input, output) = ([0.3, 0.0], [0.3 + lag + delay, 1.0]);
        prop_assert!((kernel.eval(&output, &input) / gain - rate * expected).abs() < 1e-9);
        prop_assert!((kernel.eval(&input, &output) / gain - rate * expected).abs() < 1e-9);
        prop_assert!((kernel.eval(&output, &output) / gain / gain - rate / (rate + 1.0)).abs() < 1e-9);
        prop_assert!(kernel.eval(&input, &[0.0, 0.5]).is_nan());
    }
}

#[test]
fn it_is_drawn_learned_and_saved() {
    let (x, mut rng) = (linspace(0.0, 30.0, 121), Generator::new(1));
    let truth = Filter {
        rate: 2.0,
        gain: -1.5,
        delay: 0.5,
    };
    let values = Channels::new(truth).at(&x).unwrap().draw(1, 0).unwrap();
    let points: Vec<f64> = [0.0, 1.0]
        .into_iter()
        .flat_map(|own| x.iter().flat_map(move |&x| [x, own]))
        .collect();
    let y = values[..210]
        .iter()
        .map(|own| own + 0.05 * rng.normal())
        .collect();
    let data = Data::from_vecs(points[..420].to_vec(), 2, y).unwrap();

    let mut kernel = CrossKernel::new(Filter {
        rate: 1.0,
        gain: -1.0,
        delay: 0.5,
    })
    .unwrap();
    let posterior = Gp::new(kernel.clone()).restarts(0, 1).fit(&data).unwrap();
    kernel.set_raw_values(&posterior.gp().kernel().raw_values());
    assert!((kernel.inner().rate - 2.0).abs() < 0.3 && (kernel.inner().gain + 1.5).abs() < 0.15);
    let text = serde_json::to_string(&SavedGp::new(kernel, &posterior)).unwrap();
    let loaded = serde_json::from_str::<SavedGp<CrossKernel<Filter>>>(&text)
        .unwrap()
        .load(Gp::new)
        .unwrap();
    let filled = loaded
        .predict(Points::whole(&points[420..], 2))
        .unwrap()
        .mean;
    assert!(max_abs(filled.iter().zip(&values[210..]).map(|(a, b)| a - b)) < 0.4);
}

#[test]
fn the_check_names_each_broken_rule() {
    #[derive(Clone)]
    struct Entry(fn(usize, f64) -> Complex64);
    impl Trainable for Entry {}
    impl CrossSpectrum for Entry {
        fn outputs(&self) -> usize {
            2
        }

        fn density(&self, i: usize, j: usize, w: f64) -> Complex64 {
            (-w * w).exp() * if i == j { Complex64::ONE } else { self.0(i, w) }
        }
    }
    check_cross_spectrum(&Entry(|_, _| 0.5.into())).unwrap();
    for (entry, words) in [
        (
            Entry(|_, w| w.abs().into()),
            "not positive semi-definite at f = 0.1",
        ),
        (Entry(|i, _| (0.5 * i as f64).into()), "not Hermitian"),
        (
            Entry(|i, _| Complex64::new(0.0, i as f64 - 0.5)),
            "opposite frequency",
        ),
        (Entry(|_, _| f64::NAN.into()), "not a number"),
    ] {
        let error = check_cross_spectrum(&entry).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

/// A process that turns one way only, with the kernel exp(3iτ − τ²/8).
#[derive(Clone)]
struct Rotary;

impl Trainable for Rotary {}

impl SpectralDensity for Rotary {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        (f64::from(w == w2) * 2.0 * (-2.0 * (w[0] - 3.0).powi(2)).exp() / TAU.sqrt()).into()
    }

    fn structure(&self) -> Structure {
        Structure::Diagonal
    }
}

#[test]
fn a_complex_process_gives_its_imaginary_part_from_its_real_one() {
    let features = RegularFeatures::builder(&Rotary)
        .domain(0.0..=10.0)
        .tolerance(1e-8)
        .build_complex()
        .unwrap();
    let x = linspace(0.0, 10.0, 60);
    let real = features
        .sample(1)
        .eval(&x)
        .unwrap()
        .iter()
        .map(|own| own.re)
        .collect();
    let (data, expected) = (
        Data::from_vecs(tensor_points(&[x, vec![0.0]]), 2, real).unwrap(),
        features.sample(1).eval(&[5.0]).unwrap()[0].im,
    );
    let kernels: [Box<dyn Kernel>; 2] = [
        Box::new(CrossKernel::new(ComplexParts(Rotary)).unwrap()),
        Box::new(ComplexKernel(features)),
    ];
    for kernel in kernels {
        assert!(
            (kernel.eval(&[1.4, 1.0], &[1.0, 0.0]) - 0.5 * 1.2_f64.sin() * (-0.02_f64).exp()).abs()
                < 1e-7
        );
        let posterior = Gp::new(kernel)
            .trend(Trend::None)
            .noise_sd(1e-3)
            .condition(&data)
            .unwrap();
        assert!(
            (posterior
                .predict(Points::whole(&[5.0, 1.0], 2))
                .unwrap()
                .mean[0]
                - expected)
                .abs()
                < 0.01
        );
    }
}
