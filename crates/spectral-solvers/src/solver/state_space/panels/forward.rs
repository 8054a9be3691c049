//! The filter's pass over the panels.

use std::ops::Range;

use faer::Mat;
use spectral_core::checks::check_size;
use spectral_core::internal::ranges;
use spectral_core::linalg::{Cholesky, add_product, product};
use spectral_core::{Error, Result, StateSpaceForm};

use super::super::filter::SMALLEST_INNOVATION;
use super::super::sweeps::form_of;
use super::chains::{Chains, Side, Transition};
use crate::solver::interface::Moments;
use crate::solver::system::System;

/// A panel has a row for every two states, or so many: thinner products waste the processor.
const FEWEST_PANEL_ROWS: usize = 32;
/// Up to so many rows for each state, one dense factor costs less than passing the state on.
const DENSE_ROWS_PER_STATE: usize = 2;
/// The panels of one segment hold about so many numbers. The pass back filters the others again from their first state.
const SEGMENT_ENTRIES: usize = 1 << 24;
/// Those states may hold so many numbers together, which is 2 GB.
const MAX_CHECKPOINT_ENTRIES: usize = 1 << 28;

/// What the earlier rows say of the state at an edge.
#[derive(Clone)]
pub(super) struct Past {
    /// S.
    pub explained: Mat<f64>,
    /// m, with a row for each column of Y.
    pub means: Mat<f64>,
}

/// What the filter did at one panel.
pub(super) struct Panel {
    pub rows: Range<usize>,
    pub edges: Range<f64>,
    pub past: Past,
    pub loadings: Mat<f64>,
    pub transition: Transition,
    /// U.
    pub regression: Mat<f64>,
    /// US.
    pub explained_rows: Mat<f64>,
    /// AS.
    pub explained_ahead: Mat<f64>,
    /// L, the factor of the rows' covariance given the earlier ones.
    pub factor: Cholesky,
    /// The whitened rows' covariance with the state at the last edge.
    pub news: Mat<f64>,
    /// The whitened columns of Y.
    pub whitened: Mat<f64>,
}

impl Panel {
    /// Whitens some columns of values at its rows, and takes their states' means on to the last edge.
    pub fn whiten(&self, mut values: Mat<f64>, means: &mut Mat<f64>) -> Mat<f64> {
        add_product(
            values.as_mut(),
            -1.0,
            self.regression.as_ref(),
            means.transpose(),
        );
        let whitened = self.factor.forward(values);
        *means = self.transition.forward(means);
        add_product(
            means.as_mut(),
            1.0,
            whitened.transpose(),
            self.news.as_ref(),
        );
        whitened
    }
}

struct Segment {
    rows: Range<usize>,
    past: Past,
}

pub(in super::super) struct Panels {
    pub(super) system: System,
    pub(super) chains: Chains,
    pub(super) moments: Moments,
    panel_rows: usize,
    segments: Vec<Segment>,
    /// The panels of the last segment, which is often the only one.
    last: Vec<Panel>,
}

fn panel_rows(rows: usize, states: usize) -> usize {
    if rows <= DENSE_ROWS_PER_STATE * states {
        rows
    } else {
        (states / 2).max(FEWEST_PANEL_ROWS)
    }
}

impl Panels {
    pub fn new(system: &System) -> Result<Self> {
        let chains = Chains::new(&form_of(system.prior.kernel())?.processes());
        let (rows, columns) = (system.rows(), system.targets.columns().len());
        let panel_rows = panel_rows(rows, chains.states);
        let panel_entries = 2 * (panel_rows + chains.states).pow(2);
        let segment_rows = panel_rows * (SEGMENT_ENTRIES / panel_entries).max(1);
        check_size(
            "the numbers that the filter must keep",
            (rows / segment_rows) as f64 * chains.states.pow(2) as f64,
            MAX_CHECKPOINT_ENTRIES,
            "use fewer rows or states, or another solver",
        )?;
        let mut panels = Self {
            system: system.clone(),
            chains,
            moments: Moments {
                quadratic: Mat::zeros(columns, columns),
                log_det: 0.0,
                rows,
            },
            panel_rows,
            segments: Vec::new(),
            last: Vec::new(),
        };
        let mut past = Past {
            explained: Mat::new(),
            means: Mat::zeros(columns, 0),
        };
        for rows in ranges(rows, segment_rows) {
            panels.segments.push(Segment {
                rows: rows.clone(),
                past: past.clone(),
            });
            panels.last.clear();
            panels.last = panels.filter(rows, &mut past)?;
            for Panel {
                whitened, factor, ..
            } in &panels.last
            {
                add_product(
                    panels.moments.quadratic.as_mut(),
                    1.0,
                    whitened.transpose(),
                    whitened.as_ref(),
                );
                panels.moments.log_det += factor.log_det();
            }
        }
        Ok(panels)
    }

    pub(super) fn form(&self) -> Result<&dyn StateSpaceForm> {
        form_of(self.system.prior.kernel())
    }

    pub(super) fn x(&self) -> &[f64] {
        self.system.x().as_slice()
    }

    /// The edge just before a row, halfway from the row before it.
    fn edge(&self, row: usize) -> f64 {
        let x = self.x();
        match row {
            0 => f64::NEG_INFINITY,
            _ if row == x.len() => f64::INFINITY,
            _ => f64::midpoint(x[row - 1], x[row]),
        }
    }

    /// Whether no edge parts two points.
    pub(super) fn share_a_panel(&self, low: f64, high: f64) -> bool {
        let last_edge =
            |panel: usize| self.edge(((panel + 1) * self.panel_rows).min(self.x().len()));
        let row = self.x().partition_point(|&x| x <= low).saturating_sub(1);
        let mut edges = (row / self.panel_rows..).map(last_edge).take(2);
        edges
            .find(|&edge| edge > low)
            .is_some_and(|edge| high < edge)
    }

    fn filter(&self, rows: Range<usize>, past: &mut Past) -> Result<Vec<Panel>> {
        let first = rows.start;
        ranges(rows.len(), self.panel_rows)
            .into_iter()
            .map(|own| self.panel(first + own.start..first + own.end, past))
            .collect()
    }

    fn panel(&self, rows: Range<usize>, past: &mut Past) -> Result<Panel> {
        let x = &self.x()[rows.clone()];
        let edges = self.edge(rows.start)..self.edge(rows.end);
        let loadings = self.form()?.loadings(x);
        let transition = self.chains.transition(&edges);
        let regression = self.chains.ties(Side::First, edges.start, x, &loadings);
        let explained_rows = product(regression.as_ref(), past.explained.as_ref());

        let mut covariance = self.chains.covariance(x, &loadings);
        let least_prior = (0..x.len())
            .map(|i| covariance[(i, i)])
            .fold(f64::INFINITY, f64::min);
        for (i, row) in rows.clone().enumerate() {
            covariance[(i, i)] += self.system.noise.at(row);
        }
        add_product(
            covariance.as_mut(),
            -1.0,
            explained_rows.as_ref(),
            regression.transpose(),
        );
        let factor = Cholesky::new(covariance)?;
        if factor.smallest_pivot() <= SMALLEST_INNOVATION * least_prior {
            return Err(Error::NotPositiveDefinite);
        }

        let ties = self.chains.ties(Side::Last, edges.end, x, &loadings);
        let news = factor.forward(ties - transition.forward(&explained_rows));
        let explained_ahead = transition.forward(&past.explained).transpose().to_owned();
        let mut explained = transition.forward(&explained_ahead);
        add_product(explained.as_mut(), 1.0, news.transpose(), news.as_ref());
        let means = past.means.clone();
        let mut panel = Panel {
            past: std::mem::replace(past, Past { explained, means }),
            rows,
            edges,
            loadings,
            transition,
            regression,
            explained_rows,
            explained_ahead,
            factor,
            news,
            whitened: Mat::new(),
        };
        panel.whitened = panel.whiten(self.system.targets_at(panel.rows.clone()), &mut past.means);
        Ok(panel)
    }

    fn with_segment(
        &self,
        index: usize,
        visit: &mut dyn FnMut(&[Panel]) -> Result<()>,
    ) -> Result<()> {
        if index + 1 == self.segments.len() {
            return visit(&self.last);
        }
        let Segment { rows, past } = &self.segments[index];
        visit(&self.filter(rows.clone(), &mut past.clone())?)
    }

    /// Visits each panel, from the first.
    pub(super) fn forwards(&self, visit: &mut dyn FnMut(&Panel) -> Result<()>) -> Result<()> {
        (0..self.segments.len()).try_for_each(|index| {
            self.with_segment(index, &mut |panels| panels.iter().try_for_each(&mut *visit))
        })
    }

    /// Visits each panel, from the last.
    pub(super) fn backwards(&self, visit: &mut dyn FnMut(&Panel) -> Result<()>) -> Result<()> {
        (0..self.segments.len()).rev().try_for_each(|index| {
            self.with_segment(index, &mut |panels| {
                panels.iter().rev().try_for_each(&mut *visit)
            })
        })
    }
}
