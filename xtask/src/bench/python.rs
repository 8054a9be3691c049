//! Our own Python package: what a call adds to Rust's, and a fit on a Dask cluster.

use anyhow::Result;
use spectral_auto::{Data, Model, ModelKind, Options};

use super::contest::Contest;
use super::matched::{largest, waves};
use super::{Bench, timed};
use crate::peers::{PACKAGE, Peer};

/// Here the peer is the same call from Python, so a ratio of 1.1 means 10% more time.
pub fn calls(bench: &mut Bench) -> Result<()> {
    let data = waves(1_000_000)?;
    let (x, y) = (data.x().as_slice(), data.y());
    let fit = || {
        Ok(Model::fit(
            &Data::new(x, y)?,
            &Options::default().model(ModelKind::Matern32),
            None,
        )?)
    };
    let contest = |id| Contest {
        id,
        peer: (id, PACKAGE),
        arrays: &[],
        runs: 9,
        allowed: 1e-9,
    };
    let arrays = &[x, y];
    bench.contest(
        &Contest {
            arrays,
            ..contest("python_fit")
        },
        || timed(fit).map(|(time, model)| (time, vec![model.report().log_marginal_likelihood])),
        largest,
    )?;
    let model = fit()?;
    bench.contest(
        &Contest {
            arrays,
            ..contest("python_predict")
        },
        || timed(|| Ok(model.predict(x)?.mean[..100].to_vec())),
        largest,
    )
}

pub fn dask_fit(bench: &mut Bench) -> Result<()> {
    const ROWS: f64 = 1e8;
    for workers in [1.0, 2.0]
        .into_iter()
        .filter(|_| bench.with_peers)
        .collect::<Vec<f64>>()
    {
        let (time, figures) = Peer::start(PACKAGE, "dask_fit", &[&[ROWS, workers]])?.run()?;
        let remark = format!(
            "{:.1} MB moved, at most {:.0} MB in a worker, error in the mean {:.1e}",
            figures[0] / 1e6,
            figures[1] / 1e6,
            figures[2]
        );
        bench.record(
            if workers == 1.0 {
                "dask_fit_one_worker"
            } else {
                "dask_fit"
            },
            time,
            None,
            remark,
        );
    }
    Ok(())
}
