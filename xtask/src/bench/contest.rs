//! A job timed on both sides.

use std::time::Duration;

use anyhow::{Result, ensure};
use spectral_core::internal::quantile;

use super::Bench;
use crate::peers::Peer;

/// The first pair of runs only warms up, unless the peer's takes more seconds than this.
const LONG_RUN: f64 = 10.0;

pub struct Contest<'a> {
    pub id: &'a str,
    /// The job's name to the peer, and the peer's name.
    pub peer: (&'a str, &'static str),
    pub arrays: &'a [&'a [f64]],
    pub runs: usize,
    /// How far the two results may differ.
    pub allowed: f64,
}

impl Bench {
    /// Alternates our runs with the peer's, and records the medians once `difference` shows that the results agree.
    pub fn contest(
        &mut self,
        contest: &Contest,
        mut ours: impl FnMut() -> Result<(f64, Vec<f64>)>,
        difference: impl Fn(&[f64], &[f64]) -> Result<f64>,
    ) -> Result<()> {
        let installed = self
            .with_peers
            .then(|| Peer::start(contest.peer.1, contest.peer.0, contest.arrays));
        let unavailable =
            |error: anyhow::Error| eprintln!("{} is not available: {error}", contest.peer.1);
        let Some(mut peer) = installed.and_then(|peer| peer.map_err(unavailable).ok()) else {
            let times = (0..=contest.runs)
                .map(|_| Ok(ours()?.0))
                .collect::<Result<Vec<_>>>()?;
            self.record(
                contest.id,
                quantile(times.into_iter().skip(1), 0.5),
                None,
                "",
            );
            return Ok(());
        };
        let mut times = Vec::new();
        let mut worst = None;
        while times.len() < contest.runs {
            let (their_time, theirs) = peer.run()?;
            // Each side's idle threads spin for a moment, and must not slow the other.
            std::thread::sleep(Duration::from_millis(300));
            let (time, result) = ours()?;
            std::thread::sleep(Duration::from_millis(100));
            if their_time > LONG_RUN {
                eprintln!("{}: {time:.1} s against {their_time:.1} s", contest.id);
            }
            if worst.is_some() || their_time > LONG_RUN {
                times.push([time, their_time]);
            }
            if worst.is_none() {
                let found = *worst.insert(difference(&result, &theirs)?);
                ensure!(
                    found <= contest.allowed,
                    "{}: the results differ by {found:e}",
                    contest.id
                );
            }
        }
        let [ours, theirs] = [0, 1].map(|side| quantile(times.iter().map(|pair| pair[side]), 0.5));
        self.record(
            contest.id,
            ours,
            Some((contest.peer.1, theirs)),
            format!("results differ by {:.1e}", worst.unwrap_or_default()),
        );
        Ok(())
    }
}
