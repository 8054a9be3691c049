//! Kernels and draws against mpmath's quadrature, and against the dense construction of Jawaid et al. (2026).

use std::f64::consts::TAU;

use serde_json::Value;
use spectral_core::internal::linspace;
use spectral_core::linalg::max_difference;
use spectral_core::{Complex64, Domain, FeatureMap, Kernel, Points, SpectralDensity};
use spectral_features::RegularFeatures;
use spectral_formula::spectral_spectra::WindowedDensity;
use spectral_formula::{NAMED, Spectrum};
use spectral_kernels::{Hmk, Lsk, Silverman};

const DRAWS: usize = 10_000;
/// A mean of squares may lie so many standard errors from its expectation.
const STANDARD_ERRORS: f64 = 4.5;

/// A grid from the origin, with the covariances of some of its points along the last axis.
struct Case {
    text: String,
    spectrum: Spectrum,
    dim: usize,
    step: f64,
    count: usize,
    pairs: Vec<(usize, usize, f64)>,
}

fn cases() -> Vec<Case> {
    let all: Vec<Value> = serde_json::from_str(include_str!("reference.json")).unwrap();
    let number = |value: &Value| value.as_f64().unwrap();
    let case = |own: &Value| {
        let text = own["spectrum"].as_str().unwrap();
        let mut spectrum = Spectrum::parse(text).unwrap();
        if let Some(band) = own["band"].as_array() {
            spectrum = spectrum.band(number(&band[0]), number(&band[1])).unwrap();
        }
        let pair = |pair: &Value| {
            (
                number(&pair[0]) as usize,
                number(&pair[1]) as usize,
                number(&pair[2]),
            )
        };
        Case {
            text: format!("{text} in {} dimensions", own["dim"]),
            spectrum,
            dim: number(&own["dim"]) as usize,
            step: number(&own["step"]),
            count: number(&own["count"]) as usize,
            pairs: own["pairs"].as_array().unwrap().iter().map(pair).collect(),
        }
    };
    all.iter().map(case).collect()
}

impl Case {
    fn domain(&self) -> Domain {
        vec![0.0..=self.step * (self.count - 1) as f64; self.dim].into()
    }

    fn point(&self, index: usize) -> Vec<f64> {
        let mut point = vec![0.0; self.dim];
        point[self.dim - 1] = self.step * index as f64;
        point
    }
}

fn kernel(spectrum: &Spectrum, domain: impl Into<Domain>) -> Box<dyn Kernel> {
    let domain = domain.into();
    spectrum
        .kernel(spectrum.bind(domain.dim()).unwrap(), &domain)
        .unwrap()
}

#[test]
fn every_name_has_a_reference() {
    let cases = cases();
    for named in NAMED
        .iter()
        .filter(|named| !["lsk", "hmk"].contains(&named.name))
    {
        assert!(
            cases.iter().any(|case| case.text.starts_with(named.name)),
            "{}",
            named.name
        );
    }
}

#[test]
fn kernels_match_quadrature() {
    for case in cases() {
        let kernel = kernel(&case.spectrum, case.domain());
        for &(i, j, expected) in &case.pairs {
            let error = (kernel.eval(&case.point(i), &case.point(j)) - expected) / case.pairs[0].2;
            assert!(
                error.abs() < 1e-8,
                "{}: {error:e} between {i} and {j}",
                case.text
            );
        }
    }
}

/// The variances, and those of the sums and differences of neighbours, which hold the covariances and the slopes.
#[test]
fn ten_thousand_draws_match_within_sampling_error() {
    for case in cases() {
        let simulation = case.spectrum.simulation(case.dim).unwrap();
        // A strip keeps the test quick, and is drawn through its factor. A long line is drawn through its spectrum.
        let across = |axis: usize| {
            if axis + 1 == case.dim {
                case.count
            } else {
                4 - case.dim
            }
        };
        let counts: Vec<usize> = (0..case.dim).map(across).collect();
        let x = spectral_core::internal::tensor_points(
            &counts
                .iter()
                .map(|&count| (0..count).map(|i| case.step * i as f64).collect())
                .collect::<Vec<_>>(),
        );
        let simulator = simulation.at(Points::whole(&x, case.dim)).unwrap();
        assert!(
            simulator.error() <= 1e-6,
            "{}: {:e}",
            case.text,
            simulator.error()
        );
        let draws = simulator.draws(1, 0..DRAWS).unwrap();
        let kernel = kernel(&case.spectrum, case.domain());
        let variance = |index: usize| kernel.eval(&case.point(index), &case.point(index));
        for &(i, j, covariance) in &case.pairs {
            for sign in if i == j { &[1.0][..] } else { &[1.0, -1.0] } {
                let expected = variance(i) + variance(j) + 2.0 * sign * covariance;
                let found = draws
                    .iter()
                    .map(|draw| (draw[i] + sign * draw[j]).powi(2))
                    .sum::<f64>()
                    / DRAWS as f64;
                let errors = (found / expected - 1.0) / (2.0 / DRAWS as f64).sqrt();
                assert!(
                    errors.abs() < STANDARD_ERRORS,
                    "{}: {errors:.1} standard errors between {i} and {j}",
                    case.text
                );
            }
        }
    }
}

fn assert_same_kernel(
    found: &dyn Kernel,
    density: &dyn SpectralDensity,
    x: &[f64],
    tolerance: f64,
) {
    let features = RegularFeatures::builder(density)
        .domain(x[0]..=x[x.len() - 1])
        .tolerance(0.1 * tolerance)
        .build()
        .unwrap();
    let expected = features.kernel_matrix(x.into(), x.into()).unwrap();
    let error = max_difference(found.matrix(x.into(), x.into()).as_ref(), expected.as_ref())
        / expected.norm_max();
    assert!(error < tolerance, "{error:e}");
}

#[test]
fn the_papers_densities_give_the_same_kernels_as_their_formulas() {
    let x = linspace(-2.0, 2.0, 41);
    let written = |text: &str| kernel(&Spectrum::parse(text).unwrap(), -2.0..=2.0);
    assert_same_kernel(&*written("lsk"), &Lsk::new(1.0).unwrap(), &x, 1e-8);
    let mixing =
        [[2.0, 0.0], [0.0, 0.5], [0.0, -0.5], [2.0, 0.0]].map(|[re, im]| Complex64::new(re, im));
    assert_same_kernel(
        &*written("hmk"),
        &Hmk::new(1.0, &[TAU, -TAU], &mixing).unwrap(),
        &x,
        1e-8,
    );
    // Silverman's kernel is noise with the kernel exp(−(β − α/4) τ²), under the amplitude exp(−α x² / 2).
    let modulated = written("exp(-x^2) * 2 * sqrt(pi / 3) * exp(-(pi * f)^2 / 3)");
    assert_same_kernel(&*modulated, &Silverman::new(1.0, 3.25).unwrap(), &x, 1e-8);
}

#[test]
fn an_evolutionary_spectrum_agrees_with_the_features_of_its_bivariate_density() {
    let quake =
        Spectrum::parse("exp(-(t - 2)^2 / 2) * kanai-tajimi(1, 4 - t/2, 0.3) * exp(-(f/6)^4)")
            .unwrap();
    let kernel = kernel(&quake, -2.0..=6.0);
    let density = WindowedDensity::new(&*kernel, 0.0..=4.0, 2.0, &[TAU * 22.0]).unwrap();
    assert_same_kernel(&*kernel, &density, &linspace(0.0, 4.0, 97), 1e-5);
}

#[test]
fn a_table_is_straight_between_its_rows() {
    let triangle = Spectrum::table(&[2.0, 0.0], &[0.0, 1.0]).unwrap();
    let step = Spectrum::table(&[1.0, 2.0, 2.0, 3.0], &[1.0, 1.0, 4.0, 4.0]).unwrap();
    let lag = 0.37;
    let sine = |f: f64| (TAU * f * lag).sin() / (TAU * lag);
    for (table, expected) in [
        (triangle, sine(1.0).powi(2)),
        (step, 4.0 * sine(3.0) - 3.0 * sine(2.0) - sine(1.0)),
    ] {
        assert!((kernel(&table, 0.0..=1.0).eval(&[lag], &[0.0]) - expected).abs() < 1e-11);
    }
}

#[test]
fn the_variance_does_not_depend_on_the_rate_or_the_length_and_no_draw_repeats_itself() {
    let wind = Spectrum::parse("kaimal(2, 3)")
        .unwrap()
        .simulation(1)
        .unwrap();
    for (length, count) in [(10.0, 11), (10.0, 1001), (1e4, 1001)] {
        let simulator = wind.on_grid(0.0..=length, &[count]).unwrap();
        assert!((simulator.variance() - 4.0).abs() < 1e-6);
    }
    let draws = wind
        .on_grid(0.0..=200.0, &[2001])
        .unwrap()
        .draws(3, 0..2000)
        .unwrap();
    let ends = draws.iter().map(|draw| draw[0] * draw[2000]).sum::<f64>() / 2000.0;
    assert!(ends.abs() < 0.4, "{ends}");
}
