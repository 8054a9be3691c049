//! A small change to the rows makes only a small change to the default model, and its report can be trusted.

use std::f64::consts::TAU;

use spectral_auto::spectral_search::terms::AnyKernel;
use spectral_auto::{Data, Model, Options, Points, Spectrum};
use spectral_core::internal::{halton, mean_and_variance};
use spectral_core::{Generator, Kernel, Trainable};
use spectral_gp::Gp;
use spectral_kernels::{Matern, Season, Smoothness, Sum};

const ROWS: usize = 240;
const NOISE: f64 = 0.3;

type Kind = (&'static str, fn(f64) -> f64);

const KINDS: [Kind; 4] = [
    ("a season", |t| {
        2.0 * (TAU * t / 24.0).sin().exp() + 0.005 * t
    }),
    ("a tone", |t| (t / 2.7).sin()),
    ("a smooth curve", |t| 2.0 * (t / 25.0).sin()),
    ("a chirp", |t| (0.3 * t + 0.001 * t * t).sin()),
];

fn noisy(x: &[f64], f: impl Fn(f64) -> f64, seed: u64) -> Data {
    let mut rng = Generator::new(seed);
    let y: Vec<f64> = x.iter().map(|&x| f(x) + NOISE * rng.normal()).collect();
    Data::new(x, &y).unwrap()
}

fn steps(count: usize) -> Vec<f64> {
    (0..count).map(|step| step as f64).collect()
}

fn fit(data: &Data) -> Model {
    Model::fit(data, &Options::default(), None).unwrap()
}

/// The error that new rows would have, in the last stretch and in the steps just beyond it.
fn rmse(train: &Data, f: fn(f64) -> f64) -> f64 {
    let x: Vec<f64> = (-100..8)
        .map(|step| train.domain().upper(0).round() + 0.5 + f64::from(step))
        .collect();
    let mut queries = Data::new(&x, &vec![0.0; x.len()]).unwrap();
    if !train.covariates().is_empty() {
        queries = queries.with_covariate(vec![0.0; x.len()]).unwrap();
    }
    let mean = fit(train).predict(queries.queries()).unwrap().mean;
    let squares: Vec<f64> = x
        .iter()
        .zip(mean)
        .map(|(&x, mean)| (f(x) - mean).powi(2))
        .collect();
    mean_and_variance(&squares).0.sqrt().hypot(NOISE)
}

#[test]
fn small_changes_to_the_rows_move_the_error_by_under_a_tenth() {
    for (seed, (kind, f)) in (1..).zip(KINDS) {
        let (x, mut rng) = (steps(ROWS), Generator::new(100 + seed));
        let clean = noisy(&x, f, seed);
        let shuffled: Vec<usize> = (0..ROWS).map(|row| row * 77 % ROWS).collect();
        let jittered: Vec<f64> = x.iter().map(|x| x + rng.within(-0.1..0.1)).collect();
        let half: Vec<usize> = (0..ROWS)
            .filter(|&row| row + 1 == ROWS || rng.uniform() < 0.5)
            .collect();
        let expected = rmse(&clean, f);
        for (change, rows, share) in [
            (
                "a row twice",
                clean.followed_by(&clean.select(&[50]).unwrap()),
                0.1,
            ),
            (
                "a second reading",
                clean.followed_by(&noisy(&[50.0], f, 99)),
                0.1,
            ),
            (
                "a tiny known error",
                clean.clone().with_sigma(vec![1e-3; ROWS]),
                0.1,
            ),
            (
                "a useless covariate",
                clean.clone().with_covariate(rng.normals(ROWS)),
                0.1,
            ),
            ("shuffling", clean.select(&shuffled), 1e-9),
            ("jitter", Ok(noisy(&jittered, f, seed)), 0.1),
            ("half the rows", clean.select(&half), 0.15),
        ] {
            let found = rmse(&rows.unwrap(), f);
            assert!(
                (found / expected - 1.0).abs() < share,
                "{kind}, {change}: {found} and {expected}"
            );
        }
    }
}

#[test]
fn jitter_and_missing_rows_cost_what_they_cost_the_true_model() {
    let level = Matern::new(Smoothness::Half, 1.0, 30.0).unwrap();
    let season = Season::new(12.0, 6, 1.0, 1.0, 1000.0).unwrap();
    let kernel = Sum::new(vec![Box::new(level), Box::new(season)]).unwrap();
    let truth = Gp::new(kernel).noise_sd(NOISE);
    for (jitter, share) in [(0.0, 1.0), (0.1, 1.0), (0.0, 0.5)] {
        let mut squares = [0.0; 2];
        for seed in 0..4 {
            let mut rng = Generator::new(seed);
            let mut x = steps(ROWS);
            x.iter_mut()
                .for_each(|x| *x += jitter * rng.within(-1.0..1.0));
            let f = truth.sample(&x, 1, seed).unwrap();
            let y: Vec<f64> = (0..ROWS)
                .map(|row| f[(row, 0)] + NOISE * rng.normal())
                .collect();
            let all = Data::new(&x, &y).unwrap();
            let (test, mut train): (Vec<usize>, Vec<usize>) =
                (0..ROWS).partition(|_| rng.uniform() < 0.15);
            train.retain(|_| rng.uniform() < share);
            let [train, test] = [train, test].map(|rows| all.select(&rows).unwrap());
            let ours = fit(&train).predict(test.x()).unwrap().mean;
            let best = truth
                .condition(&train)
                .unwrap()
                .predict(test.x())
                .unwrap()
                .mean;
            for (total, mean) in squares.iter_mut().zip([ours, best]) {
                *total += mean
                    .iter()
                    .zip(test.y())
                    .map(|(a, b)| (a - b).powi(2))
                    .sum::<f64>();
            }
        }
        let ratio = (squares[0] / squares[1]).sqrt();
        assert!(ratio < 1.1, "jitter {jitter}, share {share}: {ratio}");
    }
}

#[test]
fn holes_at_even_intervals_are_no_closed_days_to_a_tone() {
    let (_, f) = KINDS[1];
    // One draw's error varies by 2%.
    let rmse = |x: &[f64]| (1..=4).map(|seed| rmse(&noisy(x, f, seed), f)).sum::<f64>();
    let expected = rmse(&steps(ROWS));
    for interval in [4.0, 7.0] {
        let mut x = steps(ROWS);
        x.retain(|x| x % interval != 2.0);
        let found = rmse(&x);
        assert!(found < 1.03 * expected, "{interval}: {found}, {expected}");
    }
}

#[test]
fn one_late_shock_is_no_change_in_the_noise() {
    let mut y = noisy(&steps(30), |t| 0.5 * t, 1).y().to_vec();
    y[28] -= 4.0;
    let report = fit(&Data::new(&steps(30), &y).unwrap()).report();
    assert!(report.noise.range.is_none(), "{report:?}");
}

#[test]
fn no_number_of_rows_is_a_threshold() {
    let (_, f) = KINDS[0];
    for count in [4000, 8000] {
        let [below, above] = [count - 5, count + 5].map(|rows| rmse(&noisy(&steps(rows), f, 1), f));
        assert!(
            (above / below - 1.0).abs() < 0.1,
            "{count}: {below} and {above}"
        );
    }
}

#[test]
fn intervals_for_slopes_and_periods_cover() {
    const SERIES: u64 = 100;
    let (mut sloped, mut slopes, mut periods) = (0, 0, 0);
    for seed in 0..SERIES {
        let period = 7.3 + 0.137 * seed as f64;
        let report = fit(&noisy(
            &steps(100),
            |t| 0.01 * t + 0.5 * (TAU * t / period).sin(),
            seed,
        ))
        .report();
        let slope = report.slopes.first();
        sloped += u64::from(slope.is_some());
        slopes += u64::from(slope.is_some_and(|own| (own.mean - 0.01).abs() < 1.96 * own.sd));
        let cycle = &report.cycles[0];
        periods += u64::from((cycle.period - period).abs() < 1.96 * cycle.period_sd.unwrap());
    }
    let covers = |hits: u64, all: u64| (90 * all..=98 * all).contains(&(100 * hits));
    println!("slopes: {slopes} of {sloped}; periods: {periods}");
    assert!(sloped >= 92 && covers(slopes, sloped) && covers(periods, SERIES));
}

#[test]
fn white_noise_seldom_gets_a_cycle_a_step_or_a_modulation() {
    let has_structure = |&seed: &u64| {
        let report = fit(&noisy(&steps(50 + 5 * seed as usize), |_| 0.0, seed)).report();
        report.cycles.len() + report.steps.len() + report.modulations.len() > 0
    };
    let count = (0..60).filter(has_structure).count();
    assert!(count <= 3, "{count} of 60");
}

#[test]
fn a_cycles_sd_is_that_of_its_own_curve() {
    for rows in [ROWS, 9000, 70_000] {
        let period = rows as f64 / 20.3;
        let report = fit(&noisy(&steps(rows), |t| 3.0 * (TAU * t / period).sin(), 1)).report();
        let sd = report.cycles[0].level.typical;
        assert!((sd - 3.0 / 2f64.sqrt()).abs() < 0.1, "{rows}: {sd}");
    }
}

#[test]
fn a_strength_that_repeats_is_reported_and_saved() {
    let mut rng = Generator::new(1);
    let mut state = [0.0; 2];
    let x = steps(600);
    let value = |&t: &f64| {
        state = [1.5 * state[0] - 0.85 * state[1] + rng.normal(), state[0]];
        (1.0 + 0.7 * (TAU * t / 41.3).cos()) * state[0]
    };
    let model = fit(&Data::new(&x, &x.iter().map(value).collect::<Vec<_>>()).unwrap());
    let report = model.report();
    let own = report.modulations[0];
    assert!(
        (own.period - 41.3).abs() < 0.3 && (own.depth - 0.7).abs() < 0.12,
        "{own:?}"
    );
    let mut file = Vec::new();
    model.write(&mut file).unwrap();
    assert_eq!(Model::read(&file[..]).unwrap().report(), report);
}

#[test]
fn the_default_builds_around_a_written_spectrum() {
    let mut rng = Generator::new(2);
    let (mut state, kept) = (0.0, (-1.0_f64 / 3.0).exp());
    let x = steps(360);
    let value = |&t: &f64| {
        state = kept * state + (1.0 - kept * kept).sqrt() * rng.normal();
        state + 4.0 * f64::from(t % 12.0 < 3.0) + 0.03 * t + 500.0 * f64::from(t == 100.0)
    };
    let data = Data::new(&x, &x.iter().map(value).collect::<Vec<_>>()).unwrap();
    let spectrum = Spectrum::parse("4 * sd^2 * length / (1 + (2 * pi * f * length)^2)").unwrap();
    let options = Options::default()
        .spectrum(spectrum)
        .model(spectral_auto::ModelKind::Auto);
    let report = Model::fit(&data, &options, None).unwrap().report();
    let value = |name: &str| {
        report
            .parameters
            .iter()
            .find(|own| own.0 == name)
            .unwrap()
            .1
    };
    assert!(
        (report.cycles[0].period - 12.0).abs() < 0.05 && report.outliers.len() == 1,
        "{report:?}"
    );
    assert!(
        (value("sd") - 1.0).abs() < 0.3 && (value("length") / 3.0).ln().abs() < 0.6,
        "{report:?}"
    );
}

#[test]
fn a_week_is_found_with_nearly_half_the_hours_gone() {
    let f = |t: f64| {
        let is_weekend = (t / 24.0).floor() % 7.0 > 4.0;
        3.0 * (TAU * t / 24.0).sin().exp() * (1.0 - 0.5 * f64::from(is_weekend))
    };
    for seed in 0..3 {
        let mut rng = Generator::new(seed);
        let mut x = steps(504);
        x.retain(|_| rng.uniform() > 0.45);
        let cycles = fit(&noisy(&x, f, seed)).report().cycles;
        assert!(
            cycles.iter().any(|own| (own.period - 168.0).abs() < 2.0),
            "{cycles:?}"
        );
    }
}

#[test]
fn skewed_noise_of_changing_size_is_no_cycle() {
    for seed in 0..6 {
        let (x, mut rng) = (steps(220), Generator::new(seed));
        let value = |t: &f64| {
            let error = rng.uniform().ln() + 1.0;
            (0.02 + 0.2 * (t / 220.0).powi(2)) * error - 1.0 / (1.0 + (7.0 - t / 18.0).exp())
        };
        let report =
            fit(&Data::new(&x, &x.iter().map(value).collect::<Vec<_>>()).unwrap()).report();
        assert!(report.cycles.is_empty(), "{report:?}");
    }
}

#[test]
fn a_few_runs_of_a_simulator_give_honest_intervals() {
    let runs = |rows: std::ops::Range<usize>| {
        let x: Vec<f64> = rows
            .flat_map(|row| (0..6).map(move |axis| halton(row, axis)))
            .collect();
        let y = x
            .chunks(6)
            .map(|x| (1.0 + x[0]).powi(2) * (2.0 + x[1] - x[2]) / (1.0 + 0.3 * x[3] * x[4]));
        Data::from_vecs(x.clone(), 6, y.collect()).unwrap()
    };
    let scores = fit(&runs(1..26)).score(&runs(100..400)).unwrap();
    assert!(scores.coverage95 > 0.88 && scores.rmse < 0.1, "{scores:?}");
}

/// A constant on each side of the second input's middle.
#[derive(Clone)]
struct Sides;

impl Trainable for Sides {}

impl Kernel for Sides {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        f64::from((x[1] > 0.0) == (x2[1] > 0.0))
    }
}

#[test]
fn a_term_of_ones_own_joins_the_default_with_several_inputs() {
    let x: Vec<f64> = (1..=60)
        .flat_map(|row| [halton(row, 0), halton(row, 1)])
        .collect();
    let mut rng = Generator::new(1);
    let value = |x: &[f64]| (3.0 * x[0]).sin() + f64::from(x[1] > 0.5) + 0.02 * rng.normal();
    let data = Data::from_vecs(x.clone(), 2, x.chunks(2).map(value).collect()).unwrap();
    let options = Options::default().with_term(AnyKernel::new("sides", Sides));
    let beside = [0.5, 0.47, 0.5, 0.53];
    let jump = |model: Model| {
        let mean = model
            .predict(Points::new(&beside, 2).unwrap())
            .unwrap()
            .mean;
        mean[1] - mean[0]
    };
    let own = jump(Model::fit(&data, &options, None).unwrap());
    assert!((own - 1.0).abs() < 0.1, "{own}");
}
