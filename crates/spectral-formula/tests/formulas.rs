//! What a formula means, and how a bad one is refused.

use std::f64::consts::TAU;

use proptest::prelude::*;
use spectral_core::testing::check_kernel;
use spectral_core::{Points, SpectralDensity, Trainable};
use spectral_formula::Spectrum;

/// At f = 3 and t = 2.
fn value(text: &str) -> f64 {
    Spectrum::parse(text)
        .unwrap()
        .bind(1)
        .unwrap()
        .densities((&[2.0]).into(), (&[3.0]).into())[(0, 0)]
}

#[test]
fn operators_bind_as_in_mathematics() {
    let cases = [
        ("-f^2", -9.0),
        ("(-f)^2", 9.0),
        ("2^f^2", 512.0),
        ("(2^f)^2", 64.0),
        ("t^-f", 0.125),
        ("t^-t^2", 0.0625),
        ("t**f", 8.0),
        ("18 / -f^2 * t", -4.0),
        ("12 / f / t", 2.0),
        ("12 / f * t", 8.0),
        ("12 * f / t / 3 * 2", 12.0),
        ("f - t - 1 + 5 - -1", 6.0),
        ("-abs(t - f)^2 + +1", 0.0),
        ("-(f - 1)^2", -4.0),
        ("2^abs(-f)", 8.0),
        ("1e1 * f + 2.5E-1 + .5", 30.75),
        ("min(f, max(t, 1), 7) + atan2(0, -f) / pi", 3.0),
        (
            "sqrt(f^2) + log(exp(t)) + sin(0) + cos(0) + tanh(0) + f1 + x1 + x",
            13.0,
        ),
        ("2 * Power_Law(f, t) - white(f - 3)", 2.0 / 3.0),
    ];
    for (text, expected) in cases {
        assert!(
            (value(text) - expected).abs() < 1e-12,
            "{text} gives {}",
            value(text)
        );
    }
}

#[test]
fn other_names_are_parameters_in_the_order_of_their_first_use() {
    let spectrum = Spectrum::parse("exp(-t / τ) * kanai-tajimi + f0 * exp(-f)").unwrap();
    assert_eq!(spectrum.parameters(), ["τ", "s0", "fg", "zg", "f0"]);
    assert!(spectrum.is_evolutionary());
    let spectrum = spectrum.set("fg", 2.0).unwrap().start("f0", 0.0).unwrap();
    assert_eq!(spectrum.unset(), ["τ", "s0", "zg", "f0"]);
    let signs: Vec<bool> = spectrum
        .bind(1)
        .unwrap()
        .parameters()
        .iter()
        .map(|own| own.is_positive())
        .collect();
    assert_eq!(signs, [true, true, true, false]);
}

#[test]
fn a_bad_formula_is_told_what_is_wrong() {
    let (long, deep, signs) = (
        "f+".repeat(1000) + "f",
        "(".repeat(40) + "f" + &")".repeat(40),
        "-".repeat(40) + "f",
    );
    let cases = [
        (
            "jonswp",
            "no spectrum named 'jonswp'; the valid names are white",
        ),
        ("kanai-tajim", "no spectrum named"),
        ("ln(f)", "no function named 'ln'"),
        ("2 f", "operator such as * is missing before character 3"),
        ("2(f)", "operator such as * is missing"),
        ("f * / 2", "value is missing before the '/' at character 5"),
        ("f +", "missing at its end"),
        ("", "missing at its end"),
        ("(f", "never closed"),
        ("f)", "never opened"),
        ("f < 2", "'<' at character 3"),
        ("1.2.3 * f", "not allowed"),
        ("f, 2", "comma"),
        ("exp * f", "exp needs its argument"),
        ("exp(f, 2)", "one argument"),
        ("kaimal(1)", "kaimal(sigma, scale)"),
        ("lsk + exp(-f)", "as a factor"),
        ("lsk * exp(-f)", "no density in f"),
        (&long, "longer than 2000"),
        (&deep, "nested"),
        (&signs, "nested"),
    ];
    for (text, words) in cases {
        let message = Spectrum::parse(text).unwrap_err().to_string();
        assert!(message.contains(words), "{text}: {message}");
    }
    let unbound = |text: &str, dim| {
        Spectrum::parse(text)
            .unwrap()
            .bind(dim)
            .unwrap_err()
            .to_string()
    };
    assert!(unbound("exp(-f2^2)", 1).contains("uses f2, but the points have one input"));
    assert!(unbound("t * exp(-f)", 2).contains("write x1, x2"));
}

#[test]
fn the_longest_formula_is_taken() {
    assert_eq!(value(&("f+".repeat(999) + "f")), 3000.0);
    assert_eq!(value(&("1^".repeat(999) + "f")), 1.0);
}

#[test]
fn kinks_and_peaks_are_named_as_breakpoints() {
    let bound = Spectrum::parse("max(f / 3, 1)^-4 + exp(-((f - 5000) / 1e-3)^2)")
        .unwrap()
        .bind(1)
        .unwrap();
    let found: Vec<f64> = bound.breakpoints().iter().map(|w| w / TAU).collect();
    assert!(
        found.len() == 2 && (found[0] - 3.0).abs() < 1e-14 && (found[1] - 5000.0).abs() < 1e-11,
        "{found:?}"
    );
    let line = Spectrum::parse("exp(-((f - 5000) / 1e-3)^2)")
        .unwrap()
        .simulation(1)
        .unwrap();
    let variance = line.at(&[0.0]).unwrap().variance();
    assert!(
        (variance / (1e-3 * std::f64::consts::PI.sqrt()) - 1.0).abs() < 1e-6,
        "{variance}"
    );
}

#[test]
fn a_one_sided_spreading_is_shared_between_opposite_directions() {
    let bound = Spectrum::parse("exp(-f^2) * (1 + f1 / f)")
        .unwrap()
        .bind(2)
        .unwrap();
    let densities = bound.densities(
        Points::whole(&[0.0; 2], 2),
        (&[[1.0, 0.0], [-1.0, 0.0]]).into(),
    );
    assert_eq!(
        [densities[(0, 0)], densities[(1, 0)]],
        [(-1.0_f64).exp(); 2]
    );
}

#[test]
fn kernels_of_formulas_conform_with_their_gradients() {
    for text in [
        "jonswap",
        "self-affine",
        "hmk * (1 + b * x^2)",
        "t^p * exp(-t / d) * kanai-tajimi(s, g / (1 + t), z)",
    ] {
        let spectrum = Spectrum::parse(text).unwrap();
        let kernel = spectrum
            .kernel(spectrum.bind(1).unwrap(), &(0.0..=3.0).into())
            .unwrap();
        check_kernel(&*kernel, 0.0..=3.0).unwrap_or_else(|error| panic!("{text}: {error}"));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_text_makes_the_parser_panic(parts in prop::collection::vec(prop::sample::select(vec![
        "f", "t", "a", "7", "1e", ".", "(", "(", ")", ")", ",", "-", "+", "*", "/", "^", " ", "min", "exp", "white", "lsk", "é", "{", "@",
    ]), 0..12)) {
        let text = parts.concat();
        match Spectrum::parse(&text) {
            Ok(spectrum) => prop_assert_eq!(spectrum.bind(1).unwrap().densities((&[1.0]).into(), (&[1.0, 2.0]).into()).shape(), (2, 1)),
            // Every fault is ours to name, in the user's own terms.
            Err(error) => prop_assert!(!error.to_string().contains("v00"), "{}: {}", text, error),
        }
    }
}
