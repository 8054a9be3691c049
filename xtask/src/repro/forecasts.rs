//! The default model's forecasts on other people's series, beside statsforecast's.

use std::f64::consts::TAU;

use anyhow::Result;
use spectral_auto::{Data, Options};
use spectral_core::{Complex64, Generator};
use spectral_table::{Roles, Selection};
use spectral_tasks::{into_data, model_columns};

use super::Setting;
use crate::competitions::{Accuracy, HOW, SHORT_SETS, Set, arrays, find, forecasts, splits};
use crate::data::{Split, table};
use crate::peers::Peer;
use crate::report::Outcome;

/// An earlier origin must leave so many rows.
const FEWEST_EARLIER_ROWS: usize = 8;
const HOURLY: Set = Set {
    name: "m4_hourly",
    periods: &[24.0, 168.0],
};
/// Sets of one long series, each with its folder and its columns.
const LONG_SETS: [(Set, &str, [&str; 2]); 2] = [
    (
        Set {
            name: "taylor",
            periods: &[48.0, 336.0],
        },
        "forecast",
        ["t", "y"],
    ),
    (
        Set {
            name: "births",
            periods: &[7.0, 365.0],
        },
        "counts",
        ["date", "births"],
    ),
];

/// Series like those of the competitions.
struct Generated {
    set: Set,
    /// The rows to train on.
    rows: usize,
    ahead: usize,
    /// The number of series in a quick run. A full one has five times as many.
    series: u64,
}

const GENERATED: [Generated; 4] = [
    Generated {
        set: Set {
            name: "generated_yearly",
            periods: &[1.0],
        },
        rows: 28,
        ahead: 6,
        series: 40,
    },
    Generated {
        set: Set {
            name: "generated_quarterly",
            periods: &[4.0],
        },
        rows: 44,
        ahead: 8,
        series: 40,
    },
    Generated {
        set: Set {
            name: "generated_monthly",
            periods: &[12.0],
        },
        rows: 100,
        ahead: 18,
        series: 30,
    },
    Generated {
        set: Set {
            name: "generated_hourly",
            periods: &[24.0, 168.0],
        },
        rows: 700,
        ahead: 48,
        series: 4,
    },
];

impl Generated {
    /// A level with a damped slope, seasons whose shapes drift, and noise, as in exponential smoothing. Odd seeds are the
    /// exponential of that, so that their changes grow with their level.
    fn series(&self, seed: u64) -> Result<Split> {
        const DAMPING: f64 = 0.9;
        const HARMONICS: usize = 3;
        let mut rng = Generator::new(seed);
        // The level moves about as far in a season, however many steps that has.
        let pace = self.set.periods[0].sqrt().recip();
        let walk_sd = pace * rng.within(0.01..0.08);
        let slope_sd = pace * pace * rng.within(0.0..0.015);
        let noise_sd = rng.within(0.01..0.06);
        let strength = rng.within(0.03..0.2);
        let mut tones = Vec::new();
        for &period in self.set.periods {
            for harmonic in 1..=HARMONICS.min(period as usize / 2) {
                let size = strength / harmonic as f64;
                tones.push((
                    TAU * harmonic as f64 / period,
                    size * Complex64::cis(TAU * rng.uniform()),
                ));
            }
        }
        let mut level = 0.0;
        let mut slope = 0.0;
        let value = |step: usize| {
            slope = DAMPING * slope + slope_sd * rng.normal();
            level += slope + walk_sd * rng.normal();
            let mut sum = level + noise_sd * rng.normal();
            for (frequency, amplitude) in &mut tones {
                *amplitude *= 1.0 + 0.05 * pace * Complex64::new(rng.normal(), rng.normal());
                sum += (*amplitude * Complex64::cis(*frequency * step as f64)).re;
            }
            1000.0 * if seed % 2 == 1 { sum.exp() } else { 3.0 + sum }
        };
        let steps = 0..self.rows + self.ahead;
        let data = Data::from_vecs(
            steps.clone().map(|step| step as f64).collect(),
            1,
            steps.map(value).collect(),
        )?;
        Split::by(&data, |row| row >= self.rows)
    }
}

/// Scores quantiles, and adds their figures under a name.
fn record(
    outcome: &mut Outcome,
    name: &str,
    set: Set,
    splits: &[Split],
    quantiles: &[f64],
) -> Accuracy {
    let accuracy = Accuracy::new(splits, set.periods[0] as usize, quantiles);
    let mae = (splits.len() == 1).then_some(("mae", accuracy.mae));
    for (figure, value) in mae.into_iter().chain([
        ("mase", accuracy.mase),
        ("loss", accuracy.scaled_loss),
        ("coverage", accuracy.coverage),
    ]) {
        outcome.value(format!("{}_{name}{figure}", set.name), None, value);
    }
    accuracy
}

/// The default model's accuracy when it is told the periods, and with no options.
fn told_and_untold(outcome: &mut Outcome, set: Set, splits: &[Split]) -> Result<[Accuracy; 2]> {
    let told = forecasts(splits, &Options::default().periods(set.periods))?;
    let untold = forecasts(splits, &Options::default())?;
    Ok([
        record(outcome, "", set, splits, &told),
        record(outcome, "untold_", set, splits, &untold),
    ])
}

/// A peer's accuracy, if it can be installed.
fn peer(outcome: &mut Outcome, job: &str, set: Set, splits: &[Split]) -> Option<Accuracy> {
    let arrays = arrays(splits, set.periods);
    match Peer::start("statsforecast", job, &arrays.each_ref().map(Vec::as_slice))
        .and_then(|mut peer| peer.run())
    {
        Ok((_, quantiles)) => Some(record(outcome, &format!("{job}_"), set, splits, &quantiles)),
        Err(error) => {
            outcome.absent(
                format!("{}_{job}_loss", set.name),
                None,
                &format!("statsforecast is not available: {error}"),
            );
            None
        }
    }
}

fn geometric_mean(values: impl Iterator<Item = f64>) -> f64 {
    let logs: Vec<f64> = values.map(f64::ln).collect();
    (logs.iter().sum::<f64>() / logs.len() as f64).exp()
}

/// The share of the rows inside the 95% intervals, from origins one, one and a half and two horizons before the test rows.
fn earlier_coverages(set: Set, splits: &[Split]) -> Result<Vec<f64>> {
    let season = set.periods[0] as usize;
    let from = |halves: usize| {
        let earlier = |Split { train, test }: &Split| {
            let origin = train.rows().checked_sub(halves * test.rows() / 2)?;
            let rows = train
                .select(&(0..origin + test.rows()).collect::<Vec<_>>())
                .ok()?;
            let is_long = origin >= FEWEST_EARLIER_ROWS.max(2 * season + 2);
            is_long.then(|| Split::by(&rows, |row| row >= origin))
        };
        let splits: Vec<Split> = splits.iter().filter_map(earlier).collect::<Result<_>>()?;
        let quantiles = forecasts(&splits, &Options::default().periods(set.periods))?;
        Ok(Accuracy::new(&splits, season, &quantiles).coverage)
    };
    (2..=4).map(from).collect()
}

fn short_sets(setting: &Setting, outcome: &mut Outcome) -> Result<()> {
    let mut all = Vec::new();
    for set in SHORT_SETS {
        let Some(mut splits) = splits(setting.data.as_deref(), set.name)? else {
            outcome.absent(format!("{}_loss", set.name), None, HOW);
            continue;
        };
        splits.truncate(setting.pick(usize::MAX, 4));
        let [told, untold] = told_and_untold(outcome, set, &splits)?;
        let coverage = (told.coverage + earlier_coverages(set, &splits)?.iter().sum::<f64>()) / 4.0;
        outcome
            .value(
                format!("{}_coverage_at_four_origins", set.name),
                None,
                coverage,
            )
            .remark("aim 0.92 to 0.98");
        all.extend(peer(outcome, "ets_theta", set, &splits).map(|peer| [told, untold, peer]));
    }
    if all.len() == SHORT_SETS.len() {
        let losses = || {
            all.iter()
                .map(|[told, _, peer]| told.scaled_loss / peer.scaled_loss)
        };
        outcome
            .value("worst_loss_over_peers", None, losses().fold(0.0, f64::max))
            .aim(1.0);
        outcome
            .value("loss_over_peers", None, geometric_mean(losses()))
            .aim(0.96);
        outcome
            .value(
                "mase_over_peers",
                None,
                geometric_mean(all.iter().map(|[told, _, peer]| told.mase / peer.mase)),
            )
            .aim(1.0);
        outcome
            .value(
                "untold_loss_over_told",
                None,
                geometric_mean(
                    all.iter()
                        .map(|[told, untold, _]| untold.scaled_loss / told.scaled_loss),
                ),
            )
            .aim(1.03);
    }
    Ok(())
}

fn long_sets(setting: &Setting, outcome: &mut Outcome) -> Result<()> {
    let data = setting.data.as_deref();
    match splits(data, HOURLY.name)? {
        None => outcome.absent("m4_hourly_mase", None, HOW),
        Some(mut splits) => {
            splits.truncate(setting.pick(usize::MAX, 2));
            told_and_untold(outcome, HOURLY, &splits)?;
            peer(outcome, "mstl", HOURLY, &splits);
        }
    }
    for (set, folder, [x, y]) in LONG_SETS {
        let [Some(train), Some(test)] =
            ["train", "test"].map(|part| find(data, &format!("{folder}/{}.{part}.csv", set.name)))
        else {
            outcome.absent(format!("{}_mae", set.name), None, HOW);
            continue;
        };
        let train = table(&train, Selection::Roles(&Roles::new(x, y)))?;
        let columns = model_columns(&train.columns);
        let test = table(&test, Selection::Rows(&train.columns))?;
        let splits = [Split {
            train: into_data(train)?,
            test: into_data(test)?,
        }];
        // Dates name their own periods.
        let periods = if columns.x[0].epoch.is_some() {
            &[]
        } else {
            set.periods
        };
        let own = record(
            outcome,
            "",
            set,
            &splits,
            &forecasts(
                &splits,
                &Options::default().periods(periods).columns(columns),
            )?,
        );
        if let Some(peer) = peer(outcome, "mstl", set, &splits) {
            outcome
                .value(
                    format!("{}_mae_over_mstl", set.name),
                    None,
                    own.mae / peer.mae,
                )
                .aim(1.0);
            outcome
                .value(
                    format!("{}_loss_over_mstl", set.name),
                    None,
                    own.scaled_loss / peer.scaled_loss,
                )
                .aim(1.0);
        }
    }
    Ok(())
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Each set's own test rows. The MASE is the median's. The loss is twice the mean pinball loss over the deciles, scaled as the MASE is. The model and the peers are told the periods, and 'untold' is the model with no options. 'ets_theta' is the mean of AutoETS's and AutoTheta's quantiles. Ratios are geometric means over the five short sets.";
    let mut outcome = Outcome::new(
        "Forecasts on the M3, M4 and tourism competitions, on two long series, and on generated ones",
        note,
    );
    short_sets(setting, &mut outcome)?;
    long_sets(setting, &mut outcome)?;
    for generated in GENERATED {
        let seeds = 0..generated.series * setting.pick(5, 1);
        let splits: Vec<Split> = seeds
            .map(|seed| generated.series(seed))
            .collect::<Result<_>>()?;
        told_and_untold(&mut outcome, generated.set, &splits)?;
    }
    Ok(outcome)
}
