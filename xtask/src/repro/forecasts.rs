//! The default model's forecasts on other people's series, beside statsforecast's.

use anyhow::Result;
use spectral_auto::Options;
use spectral_cli::table::{Dialect, Roles, Selection, Table};

use super::Setting;
use crate::competitions::{Accuracy, HOW, SHORT_SETS, Set, arrays, find, forecasts, splits};
use crate::data::Split;
use crate::peers::Peer;
use crate::report::Outcome;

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

fn short_sets(setting: &Setting, outcome: &mut Outcome) -> Result<()> {
    let mut all = Vec::new();
    for set in SHORT_SETS {
        let Some(mut splits) = splits(setting.data.as_deref(), set.name)? else {
            outcome.absent(format!("{}_loss", set.name), None, HOW);
            continue;
        };
        splits.truncate(setting.pick(usize::MAX, 4));
        let told = record(
            outcome,
            "",
            set,
            &splits,
            &forecasts(&splits, &Options::default().periods(set.periods))?,
        );
        let untold = record(
            outcome,
            "untold_",
            set,
            &splits,
            &forecasts(&splits, &Options::default())?,
        );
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
            record(
                outcome,
                "",
                HOURLY,
                &splits,
                &forecasts(&splits, &Options::default().periods(HOURLY.periods))?,
            );
            record(
                outcome,
                "untold_",
                HOURLY,
                &splits,
                &forecasts(&splits, &Options::default())?,
            );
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
        let train = Table::open(
            &train,
            &Dialect::default(),
            &Selection::Flags {
                x: &[x.into()],
                y: Some(y),
                roles: Roles::default(),
            },
        )?;
        let columns = train.columns.clone();
        let test = Table::open(&test, &Dialect::default(), &Selection::Rows(&columns, &[]))?;
        let splits = [Split {
            train: train.into_data()?,
            test: test.into_data()?,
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
        "Forecasts on the M3, M4 and tourism competitions, and on two long series",
        note,
    );
    short_sets(setting, &mut outcome)?;
    long_sets(setting, &mut outcome)?;
    Ok(outcome)
}
