//! Whether totals, tails, intervals, shares and curved effects can be trusted, on generated problems.

use std::f64::consts::{PI, TAU};

use anyhow::Result;
use rayon::prelude::*;
use spectral_auto::{Data, FamilyKind, Model, ModelKind, Options, Points, Side};
use spectral_core::Generator;
use spectral_core::linalg::max_abs;
use spectral_gp::Gp;
use spectral_gp::family::{Bernoulli, Family};
use spectral_kernels::{Matern, Smoothness};

use super::Setting;
use crate::report::Outcome;

const ROWS: usize = 200;
const AHEAD: usize = 30;
const NOISE: f64 = 0.3;
const LENGTHSCALE: f64 = 15.0;
const KINDS: [&str; 7] = [
    "gaussian", "log", "poisson", "hurdle", "bounded", "clipped", "censored",
];
/// Censored values lie below this.
const LIMIT: f64 = -0.5;
/// The total indices of Ishigami's function with a = 7 and b = 0.1, and of an input that it does not use.
const ISHIGAMI: [f64; 4] = [0.5576, 0.4424, 0.2437, 0.0];

fn matern(x: &[f64], lengthscale: f64, seed: u64) -> Result<Vec<f64>> {
    let kernel = Matern::new(Smoothness::ThreeHalves, 1.0, lengthscale)?;
    Ok(Gp::new(kernel).sample(x, 1, seed)?.col_as_slice(0).to_vec())
}

fn steps(count: usize) -> Vec<f64> {
    (0..count).map(|step| step as f64).collect()
}

fn observe(kind: &str, f: f64, rng: &mut Generator) -> f64 {
    let noisy = f + NOISE * rng.normal();
    match kind {
        "log" => (0.5 * noisy).exp(),
        "poisson" => rng.poisson((1.0 + 0.5 * f).exp()),
        "hurdle" => {
            Bernoulli.draw(0.7 * f - 0.5, rng)
                * rng.gamma(1.5, (1.0 + 0.3 * f).exp()).unwrap_or(0.0)
        }
        "bounded" => Bernoulli.mean(1.0 + noisy),
        "clipped" => (0.5 + 0.4 * noisy).clamp(0.0, 1.0),
        _ => noisy,
    }
}

/// Whether the total of the next steps lies within its 95% interval, and the tail of each row that was held out.
fn total_and_tails(kind: &str, seed: u64) -> Result<(f64, Vec<f64>)> {
    let (x, mut rng) = (steps(ROWS + AHEAD), Generator::new(5000 + seed));
    let y: Vec<f64> = matern(&x, LENGTHSCALE, seed)?
        .iter()
        .map(|&f| observe(kind, f, &mut rng))
        .collect();
    let (held, kept): (Vec<usize>, Vec<usize>) = (0..ROWS).partition(|row| row % 10 == 5);
    let all = Data::new(&x, &y)?;
    let (mut rows, mut options) = (all.select(&kept)?, Options::default());
    match kind {
        "bounded" | "clipped" => options = options.bounds(0.0, 1.0),
        "censored" => {
            let sides = rows
                .y()
                .iter()
                .map(|&y| if y < LIMIT { Side::Below } else { Side::At })
                .collect();
            rows = rows
                .with_y(rows.y().iter().map(|y| y.max(LIMIT)).collect())?
                .with_censoring(sides)?;
        }
        _ => {}
    }
    let model = Model::fit(&rows, &options, None)?;
    let total = model.total(&x[ROWS..], seed)?;
    let is_covered =
        (total.quantile(0.025)?..=total.quantile(0.975)?).contains(&y[ROWS..].iter().sum());
    Ok((
        f64::from(is_covered),
        model.scored(&all.select(&held)?)?.tails()?,
    ))
}

/// The largest gap between the values' distribution and the uniform one.
fn distance_from_uniform(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    let count = values.len() as f64;
    max_abs(
        values
            .iter()
            .enumerate()
            .map(|(rank, own)| own - (rank as f64 + 0.5) / count),
    )
}

/// Whether each parameter of a named model lies within its interval.
fn parameters(family: FamilyKind, seed: u64) -> Result<Vec<f64>> {
    let mut rng = Generator::new(6000 + seed);
    let x: Vec<f64> = (0..ROWS).map(|_| rng.within(0.0..ROWS as f64)).collect();
    let y: Vec<f64> = matern(&x, LENGTHSCALE, seed)?
        .iter()
        .map(|&f| observe(family.name(), f, &mut rng))
        .collect();
    let options = Options::default().model(ModelKind::Matern32).family(family);
    let truths = [
        if family == FamilyKind::Poisson {
            0.25
        } else {
            1.0
        },
        LENGTHSCALE,
        NOISE,
    ];
    let intervals = Model::fit(&Data::new(&x, &y)?, &options, None)?.intervals()?;
    Ok(intervals
        .iter()
        .zip(truths)
        .map(|(own, truth)| f64::from((own.low..=own.high).contains(&truth)))
        .collect())
}

/// For three seasons of a spotted star, whose three harmonics each keep their phase for a few turns: whether the 95% interval of the cycle
/// within a tenth of its period holds that period, if there is such a cycle.
fn period(seed: u64) -> Result<Option<f64>> {
    let mut rng = Generator::new(7000 + seed);
    let period = rng.within(8.0..16.0);
    let x: Vec<f64> = (0..330)
        .map(|row| 365.0 * f64::from(row % 3) + rng.within(0.0..140.0))
        .collect();
    let mut y: Vec<f64> = x.iter().map(|_| 0.1 * rng.normal()).collect();
    for (harmonic, size) in [(1.0, 1.0), (2.0, 0.5), (3.0, 0.2)] {
        for phase in [0.0, 0.5 * PI] {
            let weights = matern(&x, 5.0 * period, rng.seed())?;
            (0..x.len()).for_each(|row| {
                y[row] += size * weights[row] * (harmonic * TAU * x[row] / period + phase).cos()
            });
        }
    }
    let data = Data::new(&x, &y)?.with_sigma(vec![0.1; x.len()])?;
    let cycles = Model::fit(&data, &Options::default(), None)?
        .report()
        .cycles;
    let near = cycles
        .iter()
        .find(|own| (own.period / period - 1.0).abs() < 0.1);
    Ok(near.and_then(|own| {
        Some(f64::from(
            (own.period - period).abs() <= 1.96 * own.period_sd?,
        ))
    }))
}

/// The largest error among the shares.
fn ishigami(seed: u64) -> Result<f64> {
    let mut rng = Generator::new(8000 + seed);
    let x: Vec<f64> = (0..300 * ISHIGAMI.len())
        .map(|_| rng.within(-PI..PI))
        .collect();
    let run = |x: &[f64]| x[0].sin() * (1.0 + 0.1 * x[2].powi(4)) + 7.0 * x[1].sin().powi(2);
    let data = Data::new(
        Points::new(&x, ISHIGAMI.len())?,
        &x.chunks(ISHIGAMI.len()).map(run).collect::<Vec<_>>(),
    )?;
    let shares = Model::fit(&data, &Options::default(), None)?.importance()?;
    Ok(max_abs(
        shares
            .iter()
            .zip(ISHIGAMI)
            .map(|(own, truth)| own.1 - truth),
    ))
}

/// Whether an effect with so much of a square in it is called curved.
fn is_curved(bend: f64, seed: u64) -> Result<f64> {
    let (x, mut rng) = (steps(ROWS), Generator::new(9000 + seed));
    let covariate = rng.normals(ROWS);
    let rows = matern(&x, LENGTHSCALE, seed)?.into_iter().zip(&covariate);
    let y: Vec<f64> = rows
        .map(|(f, c)| f + c + bend * c * c + NOISE * rng.normal())
        .collect();
    let model = Model::fit(
        &Data::new(&x, &y)?.with_covariate(covariate)?,
        &Options::default(),
        None,
    )?;
    Ok(f64::from(model.report().effects[0].is_curved))
}

fn seeded<T: Send>(count: u64, run: impl Fn(u64) -> Result<T> + Send + Sync) -> Result<Vec<T>> {
    (0..count).into_par_iter().map(run).collect()
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Seeded problems about a Matérn-3/2 function. The default fits 180 rows of 200, and is asked for the total of the next 30 and for the tails of the others. Tails of counts and of values on a bound are larger than uniform ones.";
    let mut outcome = Outcome::new(
        "Totals, tails, intervals and shares on generated problems",
        note,
    );
    for kind in &KINDS[..setting.pick(KINDS.len(), 3)] {
        let (covered, tails): (Vec<f64>, Vec<Vec<f64>>) =
            seeded(setting.pick(200, 1), |seed| total_and_tails(kind, seed))?
                .into_iter()
                .unzip();
        outcome.mean(format!("{kind}_total_coverage"), None, &covered);
        let small: Vec<f64> = tails
            .concat()
            .iter()
            .map(|&own| f64::from(own < 0.05))
            .collect();
        outcome.mean(format!("{kind}_tails_below_0.05"), None, &small);
        if !["poisson", "hurdle", "clipped"].contains(kind) {
            outcome.value(
                format!("{kind}_tails_from_uniform"),
                None,
                distance_from_uniform(tails.concat()),
            );
        }
    }
    for family in [FamilyKind::Gaussian, FamilyKind::Poisson] {
        let all = seeded(setting.pick(200, 1), |seed| parameters(family, seed))?;
        for (index, name) in ["variance", "lengthscale", "noise_sd"]
            .iter()
            .take(all[0].len())
            .enumerate()
        {
            outcome.mean(
                format!("{family}_{name}_coverage"),
                None,
                &all.iter().map(|own| own[index]).collect::<Vec<_>>(),
            );
        }
    }
    let periods = seeded(setting.pick(100, 1), period)?;
    let found: Vec<f64> = periods.iter().flatten().copied().collect();
    outcome
        .value("spotted_periods_found", None, found.len() as f64)
        .remark(format!("of {}", periods.len()));
    outcome.mean("spotted_period_coverage", None, &found);
    let errors = seeded(setting.pick(10, 1), ishigami)?;
    outcome
        .value(
            "ishigami_largest_error",
            None,
            max_abs(errors.iter().copied()),
        )
        .remark(format!("in {} designs", errors.len()))
        .aim(0.08);
    for (name, bend) in [("straight", 0.0), ("bent", 0.15)] {
        let curved = seeded(setting.pick(20, 1), |seed| is_curved(bend, seed))?;
        outcome
            .value(
                format!("{name}_effects_called_curved"),
                None,
                curved.iter().sum(),
            )
            .remark(format!("of {}", curved.len()));
    }
    Ok(outcome)
}
