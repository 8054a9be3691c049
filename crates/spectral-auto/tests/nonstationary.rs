//! Processes that change along x, through the default model and the learned density.

mod common;

use std::f64::consts::TAU;

use common::*;
use spectral_auto::ModelKind::*;
use spectral_auto::{Data, Error, Model, NumericError, Options, Solver, Warning};
use spectral_core::Generator;
use spectral_core::internal::linspace;
use spectral_core::linalg::max_abs;

fn places(count: usize) -> Vec<f64> {
    linspace(0.0, 1.0, count)
}

fn chirp(x: f64) -> f64 {
    (TAU * (6.0 * x + 10.0 * x * x)).sin()
}

fn burst(x: f64) -> f64 {
    3.0 * (-0.5 * ((x - 0.3) / 0.06).powi(2)).exp() * (TAU * 25.0 * x).sin()
}

/// The model of noisy rows of `f` outside `gap`, and its largest error inside.
fn across_a_gap(f: fn(f64) -> f64, gap: std::ops::Range<f64>, options: &Options) -> (Model, f64) {
    let (hidden, x): (Vec<f64>, Vec<f64>) = places(220).into_iter().partition(|x| gap.contains(x));
    let model = fit(&x, &noisy(&x, 0.15, 1, f), options);
    let mean = model.predict(&hidden).unwrap().mean;
    (
        model,
        max_abs(hidden.iter().zip(mean).map(|(&x, mean)| f(x) - mean)),
    )
}

#[test]
fn the_default_follows_a_chirp() {
    let (model, error) = across_a_gap(chirp, 0.6..0.7, &Options::default());
    let (short, long) = model.report().cycles[0].period_range.unwrap();
    assert!(error < 0.2, "{error}");
    assert!(
        (26.0 * short - 1.0).abs() < 0.1 && (6.0 * long - 1.0).abs() < 0.15,
        "{:?}",
        model.report()
    );
}

#[test]
fn the_default_places_a_burst() {
    let (model, error) = across_a_gap(burst, 0.31..0.36, &Options::default());
    let cycle = &model.report().cycles[0];
    let (from, to) = cycle.level.strongest.unwrap();
    assert!(
        error < 0.5 && (25.0 * cycle.period - 1.0).abs() < 0.03,
        "{error} {cycle:?}"
    );
    assert!(
        (0.17..0.3).contains(&from) && (0.3..0.43).contains(&to),
        "{cycle:?}"
    );
}

#[test]
fn the_default_follows_a_drifting_phase() {
    let drifting = |x: f64| (TAU * 20.0 * x + 3.0 * (TAU * x).sin()).sin();
    let (model, error) = across_a_gap(drifting, 0.45..0.55, &Options::default());
    let (short, long) = model.report().cycles[0].period_range.unwrap();
    assert!(error < 0.3, "{error}");
    assert!(
        (23.0 * short - 1.0).abs() < 0.07 && (17.0 * long - 1.0).abs() < 0.07,
        "{short} {long}"
    );
}

#[test]
fn noise_that_varies_is_learned_from_rows_and_from_a_summary() {
    for (kind, rows) in [(Auto, 250), (Density, 250), (Density, 3000)] {
        let x = places(rows);
        let sd = |x: f64| 0.05 * (2.5 * x).exp();
        let y: Vec<f64> = x
            .iter()
            .zip(Generator::new(2).normals(rows))
            .map(|(&x, z)| (9.0 * x).sin() + sd(x) * z)
            .collect();
        let at = [0.1, 0.5, 0.9];
        let found = fit(&x, &y, &named(kind)).predict(&at).unwrap();
        for (i, x) in at.into_iter().enumerate() {
            assert!(
                (found.sd_obs[i] / sd(x)).ln().abs() < 0.4,
                "{kind} {rows} {found:?}"
            );
            assert!(
                (found.mean[i] - (9.0 * x).sin()).abs() < 3.5 * found.sd[i],
                "{kind} {rows} {found:?}"
            );
        }
    }
}

#[test]
fn the_density_learns_where_a_burst_is_and_how_sure_that_is() {
    let (model, error) = across_a_gap(burst, 0.31..0.36, &named(Density));
    let plain = across_a_gap(burst, 0.31..0.36, &named(Matern32)).1;
    assert!(error < 0.6 && error < 0.3 * plain, "{error} {plain}");
    assert!((25.0 * model.report().cycles[0].period - 1.0).abs() < 0.05);
    let spectrum = model.local_spectrum().unwrap();
    let sd = model.local_spectrum_sd().unwrap().unwrap();
    let row = (25.0 / spectrum.up.1 * spectrum.values.nrows() as f64) as usize;
    let [during, after] = [0.3, 0.85].map(|x| (x * spectrum.values.ncols() as f64) as usize);
    assert!(spectrum.values[(row, during)] > 100.0 * spectrum.values[(row, after)]);
    assert!(0.0 < sd.values[(row, during)] && sd.values[(row, during)] < sd.values[(row, after)]);

    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    let at = [0.33, 1.2, 1e6];
    assert_eq!(
        Model::read(&bytes[..]).unwrap().predict(&at).unwrap(),
        model.predict(&at).unwrap()
    );
}

#[test]
fn a_wide_band_on_many_rows_is_learned_from_blocks() {
    let x = linspace(0.0, 799.0, 800);
    let tone = |x: f64| (TAU * x / 3.3).sin();
    let model = fit(&x, &noisy(&x, 0.5, 3, tone), &named(Density));
    assert!(
        (model.report().cycles[0].period - 3.3).abs() < 0.02,
        "{:?}",
        model.report()
    );
    assert!((model.predict(&[805.0]).unwrap().mean[0] - tone(805.0)).abs() < 0.4);
}

#[test]
fn the_density_takes_over_where_the_bands_leave_structure() {
    // A tone that jumps from one frequency to another: each stretch would cost a band of its own.
    let f = |x: f64| (x * [0.4, 2.1, 1.0, 2.7, 0.15, 1.5][x as usize / 50]).sin();
    let x = linspace(0.0, 299.0, 300);
    let is_learned = |y: Vec<f64>| {
        let model = fit(&x, &y, &Options::default());
        model.local_spectrum_sd().unwrap().is_some()
    };
    // Bands that sweep have about as much evidence here, so it does in about one draw of four.
    assert!((1..=12).any(|seed| is_learned(noisy(&x, 0.1, seed, f))));
    assert!(!is_learned(noisy(&x, 0.2, 4, |x| (0.4 * x).sin())));
}

#[test]
fn the_joint_distribution_has_the_pointwise_one_on_its_diagonal() {
    let (x, y) = wave();
    for kind in [Auto, Density, Rbf] {
        let model = fit(&x, &y, &named(kind));
        let at = [61.0, 62.0, 300.0];
        let (mean, covariance) = model.predict_joint(&at).unwrap();
        let single = model.predict(&at).unwrap();
        let gaps = (0..3).flat_map(|i| {
            [
                mean[i] - single.mean[i],
                covariance[(i, i)].sqrt() - single.sd_obs[i],
            ]
        });
        assert!(max_abs(gaps) < 1e-7 && covariance[(0, 1)] > 0.0, "{kind}");
        let row = Data::new(&[61.0], &[0.5])
            .unwrap()
            .with_sigma(vec![0.3])
            .unwrap();
        assert!((model.joint_nlpd(&row).unwrap() - model.score(&row).unwrap().nlpd).abs() < 1e-7);
    }
}

#[test]
fn a_solver_that_the_search_does_not_use_is_reported() {
    let (x, y) = wave();
    let warned = |kind, solver| {
        fit(&x, &y, &named(kind).solver(solver))
            .report()
            .diagnostics
            .contains(&Warning::SolverNotInSearch { solver })
    };
    assert!(warned(Auto, Solver::Exact) && warned(Density, Solver::Fourier));
    assert!(
        !warned(Auto, Solver::StateSpace)
            && !warned(Auto, Solver::Auto)
            && !warned(Rbf, Solver::Fourier)
    );
    let refused = Model::fit(
        &Data::new(&x, &y).unwrap(),
        &named(Density).solver(Solver::StateSpace),
        None,
    );
    assert!(matches!(
        refused,
        Err(Error::Numeric(NumericError::Unsupported(_)))
    ));
}

#[test]
fn a_spectrum_with_its_aliases_is_that_of_the_sampled_process() {
    let (x, step) = (linspace(0.0, 50.0, 201), 0.25);
    let spectrum = spectral_formula::Spectrum::parse("1 / (1 + f^2)").unwrap();
    let y = spectrum
        .simulation(1)
        .unwrap()
        .at(&x)
        .unwrap()
        .draw(1, 0)
        .unwrap();
    let model = fit(&x, &y, &Options::default().spectrum(spectrum));
    let shown = model.spectrum_fit().unwrap().unwrap();
    for (bin, f) in shown.frequencies.iter().enumerate() {
        // An Ornstein-Uhlenbeck process at even steps is an autoregression of order one.
        let decay = TAU * step;
        let exact = 0.5 * decay * decay.sinh() / (decay.cosh() - (decay * f).cos());
        let ratio = (shown.fitted[bin] + shown.aliased[bin]) / exact;
        assert!((ratio - 1.0).abs() < 0.02, "{ratio} at {f}");
    }
}
