use rayon::prelude::*;
use spectral_core::checks::check_size;
use spectral_core::linalg::dot;
use spectral_core::{Domain, Kernel, Mat, Points, Result};

use super::layout::{Layout, factor};

/// The filters of this many points take 1 GB.
const MAX_POINTS: usize = 1_000_000;
/// Each point gets this share of its variance as noise, so that points may repeat.
const JITTER: f64 = 1e-9;

/// Draws from any prior at many points, block by block.
pub(crate) struct Simulation {
    layout: Layout,
    filters: Vec<Mat<f64>>,
    points: usize,
}

impl Simulation {
    pub fn new(kernel: &dyn Kernel, x: Points, domain: &Domain) -> Result<Self> {
        check_size(
            "the points in a draw",
            x.len() as f64,
            MAX_POINTS,
            "ask for fewer",
        )?;
        let layout = Layout::new(kernel, x, domain);
        let filters = layout.blocks.par_iter().map(|block| {
            Ok(
                block.filters(&factor(kernel, x, &block.rows, |_, variance| {
                    JITTER * variance
                })?),
            )
        });
        Ok(Self {
            filters: filters.collect::<Result<_>>()?,
            layout,
            points: x.len(),
        })
    }

    pub fn draw(&self, mut normal: impl FnMut() -> f64) -> Vec<f64> {
        let mut draw = vec![0.0; self.points];
        for (block, filters) in self.layout.blocks.iter().zip(&self.filters) {
            let mut known: Vec<f64> = block.rows[..block.given]
                .iter()
                .map(|&row| draw[row])
                .collect();
            for (j, &row) in block.rows[block.given..].iter().enumerate() {
                let filter = filters.col_as_slice(j);
                draw[row] = (normal() - dot(&known, filter)) / filter[known.len()];
                known.push(draw[row]);
            }
        }
        draw
    }
}
