//! The periods of RR Lyrae stars, from a few dozen nights each.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::ops::ControlFlow;

use anyhow::{Context, Result};
use spectral_auto::{Data, Groups, Options, Report};
use spectral_core::Generator;
use spectral_core::internal::mean_and_variance;

use spectral_table::Roles;

use super::Setting;
use crate::competitions::{HOW, find, stars};
use crate::report::Outcome;

/// A period is right within this share of the true one.
const TOLERANCE: f64 = 0.01;

struct Star {
    name: String,
    rows: Data,
    /// In days.
    period: f64,
}

/// A star as a survey sees it: on 25 to 55 nights of eight autumns, within hours of midnight, with known errors. Two in
/// three are sawtooths of over half a day, and the others are faster and rounder.
fn generated(seed: u64) -> Result<Star> {
    let mut rng = Generator::new(seed);
    let (period, amplitude, decay) = match seed % 3 {
        0 => (rng.within(0.27..0.42), 0.22, 0.15_f64),
        _ => (rng.within(0.47..0.7), 0.4, 0.5),
    };
    let night = |_| {
        let day = 365 * rng.index(0..8) + rng.index(0..85);
        day as f64 + rng.within(-0.1..0.1)
    };
    let times: Vec<f64> = (0..25 + 10 * (seed % 4)).map(night).collect();
    let errors: Vec<f64> = times.iter().map(|_| rng.within(0.01..0.05)).collect();
    let magnitude = |(time, error): (&f64, &f64)| {
        let harmonic = |h: i32| decay.powi(h - 1) * (TAU * f64::from(h) * time / period).sin();
        17.0 + amplitude * (1..=5).map(harmonic).sum::<f64>() + error.hypot(0.02) * rng.normal()
    };
    let magnitudes: Vec<f64> = times.iter().zip(&errors).map(magnitude).collect();
    Ok(Star {
        name: format!("star {seed}"),
        rows: Data::new(&times, &magnitudes)?.with_sigma(errors)?,
        period,
    })
}

/// The survey's stars with their published periods, if they are at hand.
fn published(setting: &Setting) -> Result<Option<Vec<Star>>> {
    let [Some(rows), Some(periods)] = ["rrlyrae", "periods"]
        .map(|name| find(setting.data.as_deref(), &format!("stars/{name}.csv")))
    else {
        return Ok(None);
    };
    let periods = std::fs::read_to_string(periods)?;
    let periods: BTreeMap<&str, &str> = periods
        .lines()
        .filter_map(|line| line.split_once(','))
        .collect();
    let star = |(name, rows): (String, Data)| {
        let period = periods
            .get(&name[..])
            .with_context(|| format!("{name} has no period"))?;
        Ok(Star {
            period: period.trim().parse()?,
            name,
            rows,
        })
    };
    let all = stars(&rows)?.into_iter().take(setting.pick(usize::MAX, 4));
    all.map(star).collect::<Result<_>>().map(Some)
}

fn reports(sets: &[Data]) -> Result<Vec<Report>> {
    let fits = Groups::fit_each(sets, &Options::default(), |_| ControlFlow::Continue(()));
    fits.into_iter().map(|fit| Ok(fit?.report())).collect()
}

/// Adds the figures of some stars, with a prefix to their ids.
fn measure(outcome: &mut Outcome, prefix: &str, stars: &[Star]) -> Result<()> {
    let sets: Vec<Data> = stars.iter().map(|star| star.rows.clone()).collect();
    let mut wrong = Vec::new();
    let mut listed = 0;
    for (star, report) in stars.iter().zip(reports(&sets)?) {
        let is_right = |period: f64| (period / star.period - 1.0).abs() <= TOLERANCE;
        let strongest = report.cycles.first();
        if !strongest.is_some_and(|cycle| is_right(cycle.period)) {
            let found = strongest.map_or(f64::NAN, |cycle| cycle.period);
            wrong.push(format!("{} ({found:.4} for {:.4})", star.name, star.period));
            listed += usize::from(
                strongest
                    .is_some_and(|cycle| cycle.aliases.iter().any(|alias| is_right(alias.period))),
            );
        }
    }
    let count = stars.len() as f64;
    let of_all = format!("of {count}");
    outcome
        .value(format!("{prefix}right"), None, count - wrong.len() as f64)
        .remark(&of_all);
    outcome
        .value(format!("{prefix}wrong"), None, wrong.len() as f64)
        .remark(wrong.join(", "))
        .aim(count / 10.0);
    outcome.value(
        format!("{prefix}wrong_but_listed_as_an_alias"),
        None,
        listed as f64,
    );
    let noise = |(seed, star): (u64, &Data)| {
        let (mean, variance) = mean_and_variance(star.informative()?.y());
        let values = Generator::new(seed).normals(star.rows());
        Ok(star.with_y(values.iter().map(|z| mean + variance.sqrt() * z).collect())?)
    };
    let noises: Vec<Data> = (0..).zip(&sets).map(noise).collect::<Result<_>>()?;
    let fooled = reports(&noises)?
        .iter()
        .filter(|report| !report.cycles.is_empty())
        .count();
    outcome
        .value(
            format!("{prefix}noise_draws_with_a_cycle"),
            None,
            fooled as f64,
        )
        .remark(of_all)
        .aim(count / 20.0);
    Ok(())
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "The g band of 60 stars of Sesar et al. (2010), and generated stars like them, with their known errors and no options. The noise is Gaussian, at each star's own times and with its own spread.";
    let mut outcome = Outcome::new("The periods of RR Lyrae stars", note);
    match published(setting)? {
        Some(stars) => measure(&mut outcome, "", &stars)?,
        None => outcome.absent("right", None, HOW),
    }
    let stars: Vec<Star> = (0..setting.pick(60, 24))
        .map(generated)
        .collect::<Result<_>>()?;
    measure(&mut outcome, "generated_", &stars)?;
    Ok(outcome)
}

pub fn in_bands(setting: &Setting) -> Result<Outcome> {
    let note = "The same 60 stars, with their five bands as the outputs of one model.";
    let mut outcome = Outcome::new("The periods of RR Lyrae stars, from all their bands", note);
    let file = find(setting.data.as_deref(), "stars/rrlyrae.csv").filter(|_| !setting.quick);
    let (Some(file), Some(stars)) = (file, published(setting)?) else {
        outcome.absent("wrong", None, HOW);
        return Ok(outcome);
    };
    let mut roles = Roles::new("mjd", "mag");
    (roles.sigma, roles.outputs, roles.by) = (
        Some("sigma".into()),
        Some("band".into()),
        vec!["star".into()],
    );
    let (models, _) = super::outputs::fit(&file, roles, |_| {})?;
    let mistake = |star: &Star| {
        let model = models.get(std::slice::from_ref(&star.name));
        let found = model
            .and_then(|own| Some(own.report().cycles.first()?.period))
            .unwrap_or(0.0);
        ((found / star.period - 1.0).abs() > TOLERANCE)
            .then(|| format!("{} ({found:.4} for {:.4})", star.name, star.period))
    };
    let wrong: Vec<String> = stars.iter().filter_map(mistake).collect();
    outcome
        .value("wrong", None, wrong.len() as f64)
        .remark(wrong.join(", "))
        .aim(2.0);
    Ok(outcome)
}
