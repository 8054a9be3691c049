//! The egobox-gp peer of `cargo xtask bench`. It speaks the protocol of `xtask/src/bench/peer.rs`.

use std::error::Error;
use std::time::Instant;

use egobox_gp::Kriging;
use linfa::prelude::*;
use ndarray::{Array1, Axis};

fn main() -> Result<(), Box<dyn Error>> {
    let load = |path: String| -> std::io::Result<Array1<f64>> {
        Ok(std::fs::read(path)?
            .as_chunks()
            .0
            .iter()
            .map(|bytes| f64::from_le_bytes(*bytes))
            .collect())
    };
    let arrays = std::env::args()
        .skip(2)
        .map(load)
        .collect::<Result<Vec<_>, _>>()?;
    let [x, y, queries, nugget] = &arrays[..] else {
        return Err("expected x, y, the queries and the nugget".into());
    };
    let data = Dataset::new(x.clone().insert_axis(Axis(1)), y.clone());
    for _ in std::io::stdin().lines() {
        let start = Instant::now();
        // Three restarts, as on our side; its default is ten.
        let model = Kriging::params().nugget(nugget[0]).n_start(3).fit(&data)?;
        let seconds = start.elapsed().as_secs_f64();
        let means = model.predict(&queries.clone().insert_axis(Axis(1)))?;
        println!(
            "{seconds} {}",
            means
                .iter()
                .map(f64::to_string)
                .collect::<Vec<_>>()
                .join(" ")
        );
    }
    Ok(())
}
