//! The bands that the search finds, as a start for the periodic, mixture and GSM kernels.

use spectral_core::{Progress, Result};
use spectral_gp::Trend;
use spectral_search::moves::{self, Cycles, Harmonics, Scan, SecondScale, Simplify, Smoothnesses};
use spectral_search::terms::{Band, Covariates, Mean, Noise, Origin, with_backgrounds};
use spectral_search::{Candidate, Part, Rows, Search};

use super::task::Task;

/// A cycle that was given starts at this variance, and keeps its phase this far.
const GIVEN_VARIANCE: f64 = 0.3;
const GIVEN_COHERENCE: f64 = 3.0;

/// What a sketch may hold.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    Stationary,
    Drifting,
}

pub(super) struct SketchedBand {
    pub term: Band,
    pub kernel: spectral_kernels::Band,
    pub lengthscale: f64,
    /// One for each harmonic, or the background's.
    pub variances: Vec<f64>,
    pub frequency: f64,
}

impl SketchedBand {
    pub fn variance(&self) -> f64 {
        self.variances.iter().sum()
    }

    pub fn is_held(&self) -> bool {
        self.term.origin == Origin::Given
    }
}

pub(super) struct Sketch {
    /// The first is a background.
    pub bands: Vec<SketchedBand>,
    pub noise_sd: f64,
    /// The highest frequency that the rows can tell.
    pub limit: f64,
}

impl Sketch {
    pub fn new(task: &Task, scope: Scope) -> Result<Self> {
        let rows = Rows::new(task.data.clone())?;
        let mut parts = vec![Part::new(Noise)?, Part::new(Covariates)?.required()];
        if task.trend() != Trend::None {
            parts.push(Part::new(Mean(task.trend()))?);
        }
        for &frequency in task.given_frequencies {
            let band = Band::cycle(frequency).changed(|own| own.origin = Origin::Given);
            parts.push(band.part(GIVEN_VARIANCE, GIVEN_COHERENCE)?.required());
        }
        let rest: Candidate = parts.into_iter().collect();
        let mut search = Search::new(&rows)
            .with_start(with_backgrounds(&rest, rows.layout())?)
            .with_move(Cycles)
            .with_move(Scan)
            .with_move(Harmonics)
            .with_move(SecondScale)
            .with_move(Smoothnesses)
            .with_move(Simplify);
        if scope == Scope::Drifting {
            search = search.with_moves(moves::nonstationary());
        }
        let mut observer = |own: Progress| task.report(own.stage, own.step, own.objective);
        let best = search.run(Some(&mut observer))?.members.swap_remove(0);
        let found = best.candidate.scaled(best.units.scale);
        let band = |(index, term): (usize, &Band)| {
            let part = &found.parts()[index];
            Ok(SketchedBand {
                term: term.clone(),
                kernel: term.kernel_at(part)?,
                lengthscale: part.value("lengthscale"),
                variances: Band::variances(part).collect(),
                frequency: part.value("frequency"),
            })
        };
        Ok(Self {
            bands: found.find().map(band).collect::<Result<_>>()?,
            noise_sd: found
                .part::<Noise>()
                .map_or(0.0, |own| own.value("noise_sd")),
            limit: rows.layout().limit,
        })
    }

    /// A lengthscale far below what the rows can tell.
    pub fn shortest(&self) -> f64 {
        (0.05 / self.limit).min(0.1)
    }
}
