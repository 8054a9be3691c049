//! Draws come one after another, but a table or a sound wants them point by point. Many wait in a temporary file.

use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use spectral_core::Progress;
use spectral_core::internal::ranges;

use super::job::Simulated;
use crate::error::Result;
use crate::host::{Event, Host};

/// About so many values are held at a time.
const HELD: usize = 1 << 21;
const BYTES: usize = size_of::<f64>();

impl Simulated {
    /// Calls `take` with one run of points after another, and all the draws' values at each point in turn.
    pub(super) fn by_point(
        &self,
        host: &dyn Host,
        mut take: impl FnMut(Range<usize>, &[f64]) -> Result<()>,
    ) -> Result<()> {
        let (points, count) = (self.simulator.points(), self.count());
        let batches = self.batches();
        let interleaved = |draws: &[Vec<f64>], run: Range<usize>| -> Vec<f64> {
            run.flat_map(|point| draws.iter().map(move |draw| draw[point]))
                .collect()
        };
        if let [all] = &batches[..] {
            let draws = self.draws(all.clone())?;
            return ranges(points, HELD / count)
                .into_iter()
                .try_for_each(|run| take(run.clone(), &interleaved(&draws, run)));
        }
        // Each batch is stored point by point, so a run of points is one stretch of it.
        let mut file = BufWriter::with_capacity(1 << 16, tempfile::tempfile()?);
        for batch in &batches {
            if host
                .progress(Event::Stage(Progress::new(
                    "drawing",
                    batch.start,
                    f64::NAN,
                )))
                .is_break()
            {
                return Err(crate::error::Error::Stopped);
            }
            for value in interleaved(&self.draws(batch.clone())?, 0..points) {
                file.write_all(&value.to_ne_bytes())?;
            }
        }
        let mut file = file
            .into_inner()
            .map_err(std::io::IntoInnerError::into_error)?;
        for run in ranges(points, HELD / count) {
            let mut values = vec![0.0; run.len() * count];
            for batch in &batches {
                let mut bytes = vec![0; BYTES * run.len() * batch.len()];
                file.seek(SeekFrom::Start(
                    BYTES as u64
                        * (batch.start as u64 * points as u64 + (run.start * batch.len()) as u64),
                ))?;
                file.read_exact(&mut bytes)?;
                for (row, stored) in values
                    .chunks_mut(count)
                    .zip(bytes.as_chunks::<BYTES>().0.chunks(batch.len()))
                {
                    row[batch.clone()]
                        .iter_mut()
                        .zip(stored)
                        .for_each(|(value, bytes)| *value = f64::from_ne_bytes(*bytes));
                }
            }
            take(run, &values)?;
        }
        Ok(())
    }
}
