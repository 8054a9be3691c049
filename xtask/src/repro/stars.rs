//! The periods of RR Lyrae stars, from a few dozen nights each.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use anyhow::{Context, Result};
use spectral_auto::{Data, Groups, Options, Report};
use spectral_cli::table::Roles;
use spectral_core::internal::{mean_and_variance, normals, rng};

use super::Setting;
use crate::competitions::{HOW, find, grouped};
use crate::report::Outcome;

/// A period is right within this share of the published one.
const TOLERANCE: f64 = 0.01;

fn reports(sets: &[Data]) -> Result<Vec<Report>> {
    let fits = Groups::fit_each(sets, &Options::default(), |_| ControlFlow::Continue(()));
    fits.into_iter().map(|fit| Ok(fit?.report())).collect()
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "The g band of 60 stars of Sesar et al. (2010), with their known errors and no options. The noise is Gaussian, at each star's own times and with its own spread.";
    let mut outcome = Outcome::new("The periods of RR Lyrae stars", note);
    let [Some(rows), Some(periods)] = ["rrlyrae", "periods"]
        .map(|name| find(setting.data.as_deref(), &format!("stars/{name}.csv")))
    else {
        outcome.absent("right", None, HOW);
        return Ok(outcome);
    };
    let periods = std::fs::read_to_string(periods)?;
    let periods: BTreeMap<&str, &str> = periods
        .lines()
        .filter_map(|line| line.split_once(','))
        .collect();
    let stars = grouped(
        &rows,
        "mjd",
        "mag",
        Roles {
            sigma: Some("sigma"),
            by: &["star,band".into()],
            ..Roles::default()
        },
    )?;
    let (keys, sets): (Vec<_>, Vec<_>) = stars
        .into_iter()
        .filter(|star| star.0[1] == "g")
        .take(setting.pick(usize::MAX, 4))
        .unzip();
    let mut wrong = Vec::new();
    let mut listed = 0;
    for (key, report) in keys.iter().zip(reports(&sets)?) {
        let published: f64 = periods
            .get(&key[0][..])
            .with_context(|| format!("{} has no period", key[0]))?
            .trim()
            .parse()?;
        let is_right = |period: f64| (period / published - 1.0).abs() <= TOLERANCE;
        let strongest = report.cycles.first();
        if !strongest.is_some_and(|cycle| is_right(cycle.period)) {
            wrong.push(format!(
                "{} ({:.4} for {published:.4})",
                key[0],
                strongest.map_or(f64::NAN, |cycle| cycle.period)
            ));
            listed += usize::from(
                strongest
                    .is_some_and(|cycle| cycle.aliases.iter().any(|alias| is_right(alias.period))),
            );
        }
    }
    let of_all = format!("of {}", sets.len());
    outcome
        .value("right", None, (sets.len() - wrong.len()) as f64)
        .remark(&of_all);
    outcome
        .value("wrong", None, wrong.len() as f64)
        .remark(wrong.join(", "))
        .aim(6.0);
    outcome.value("wrong_but_listed_as_an_alias", None, listed as f64);
    let noise = |(seed, star): (u64, &Data)| {
        let (mean, variance) = mean_and_variance(star.informative()?.y());
        Ok(star.with_y(
            normals(&mut rng(seed), star.rows())
                .iter()
                .map(|z| mean + variance.sqrt() * z)
                .collect(),
        )?)
    };
    let noises: Vec<Data> = (0..).zip(&sets).map(noise).collect::<Result<_>>()?;
    let fooled = reports(&noises)?
        .iter()
        .filter(|report| !report.cycles.is_empty())
        .count();
    outcome
        .value("noise_draws_with_a_cycle", None, fooled as f64)
        .remark(of_all)
        .aim(sets.len() as f64 / 20.0);
    Ok(outcome)
}
