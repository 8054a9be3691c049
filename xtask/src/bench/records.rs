//! The model of many ragged records, beside functional principal components.

use std::f64::consts::TAU;

use anyhow::Result;
use spectral_auto::{Data, Model, Options, Records};
use spectral_core::Generator;

use super::{Bench, timed};
use crate::peers::Peer;
use crate::report::peak_megabytes;

const ROWS: usize = 100;
const NOISE: f64 = 0.2;
/// The first so many records lose this share of their rows at the end, which are then predicted.
const TESTED_RECORDS: usize = 100;
const HIDDEN_SHARE: f64 = 0.3;
/// The peer works on the union of all the points, so for it those are rounded to so many steps.
const PEER_RECORDS: usize = 1000;
const PEER_STEPS: f64 = 200.0;

/// Training and test rows. A record is a mean and six modes that fade and quicken, at points of its own.
fn generated(count: usize, place: impl Fn(f64) -> f64) -> Result<[Records; 2]> {
    let mut rng = Generator::new(1);
    let mut parts: [Vec<(usize, f64, f64)>; 2] = Default::default();
    for record in 0..count {
        let sizes = rng.normals(6);
        let mut x: Vec<f64> = (0..ROWS).map(|_| place(rng.uniform())).collect();
        x.sort_by(f64::total_cmp);
        x.dedup();
        for x in x {
            let mode = |(k, size): (u32, &f64)| {
                size * (0.5 * TAU * f64::from(k) * x.powf(1.5) + f64::from(k)).cos() / f64::from(k)
            };
            let own: f64 = (1..).zip(&sizes).map(mode).sum();
            let y = 3.0 * (TAU * x).sin() + (0.5 + x) * own + NOISE * rng.normal();
            let is_hidden = record < TESTED_RECORDS && x > 1.0 - HIDDEN_SHARE;
            parts[usize::from(is_hidden)].push((record, x, y));
        }
    }
    let records = |rows: &[(usize, f64, f64)]| {
        let (x, y) = rows.iter().map(|row| (row.1, row.2)).unzip();
        Records::new(
            Data::from_vecs(x, 1, y)?,
            rows.iter().map(|row| row.0.to_string()),
        )
    };
    Ok([records(&parts[0])?, records(&parts[1])?])
}

/// The seconds of a fit, and its held-out error.
fn ours([train, test]: &[Records; 2]) -> Result<(f64, f64)> {
    let (time, model) = timed(|| Ok(Model::fit_records(train, &Options::default(), None)?))?;
    Ok((time, model.score_records(test)?.rmse))
}

fn theirs(rows: &[Records; 2]) -> Result<(f64, f64)> {
    let numbers = rows.each_ref().map(|own| {
        let records = own.data().records().unwrap_or_default().iter();
        records.map(|&own| own as f64).collect::<Vec<_>>()
    });
    let [train, test] = rows.each_ref().map(Records::data);
    let arrays = [
        &numbers[0],
        train.x().as_slice(),
        train.y(),
        &numbers[1],
        test.x().as_slice(),
    ];
    let (time, mean) = Peer::start("FDApy", "principal_components", &arrays)?.run()?;
    let squares: f64 = mean
        .iter()
        .zip(test.y())
        .map(|(a, b)| (a - b).powi(2))
        .sum();
    Ok((time, (squares / mean.len() as f64).sqrt()))
}

pub fn fit(bench: &mut Bench) -> Result<()> {
    for (id, count) in [("records_fit_n1000", 1000), ("records_fit", 10_000)] {
        let (time, rmse) = ours(&generated(count, |x| x)?)?;
        let memory = peak_megabytes().map_or(String::new(), |own| format!("; {own:.0} MB so far"));
        bench.record(
            id,
            time,
            None,
            format!("{count} records; RMSE {rmse:.3}{memory}"),
        );
    }
    if bench.with_peers {
        let rows = generated(PEER_RECORDS, |x| (PEER_STEPS * x).round() / PEER_STEPS)?;
        let ((time, rmse), peer) = (ours(&rows)?, theirs(&rows)?);
        let remark = format!(
            "{PEER_RECORDS} records; RMSE {rmse:.3}, and the peer's {:.3}",
            peer.1
        );
        bench.record("records_fit_steps", time, Some(("FDApy", peer.0)), remark);
    }
    Ok(())
}
