//! The prior of a spectral density, before it has met a domain.

use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::internal::Latest;
use spectral_core::{
    Domain, FrequencyGrid, Kernel, Parameter, Points, Result, SpectralDensity, Structure, Trainable,
};

use super::features::from_trainable_features;
use super::grid_choice;
use super::gridded::{GriddedDensity, LearnedDensity};
use super::interface::{Prior, Request};
use super::tones::Tones;
use crate::planning::{Accuracy, Purpose};

/// The prior of a density. Each [plan](Prior::plan) of it chooses a grid.
pub fn from_density(density: impl SpectralDensity + Trainable + Clone + 'static) -> Arc<dyn Prior> {
    if density.structure() == Structure::Atoms {
        return from_trainable_features(Tones::new(density));
    }
    Arc::new(DensityPrior::new(density, None))
}

/// The prior of a density on a fixed grid.
pub fn from_density_on_grid(
    density: impl SpectralDensity + Trainable + Clone + 'static,
    grid: impl FrequencyGrid + 'static,
) -> Arc<dyn Prior> {
    Arc::new(DensityPrior::new(density, Some(Arc::new(grid))))
}

#[derive(Clone)]
struct DensityPrior {
    density: Box<dyn LearnedDensity>,
    /// It at the parameters that it came with, which must be those of a real process. Training may pass through others,
    /// and keeps to the real part of their kernel.
    given: Arc<dyn LearnedDensity>,
    grid: Option<Arc<dyn FrequencyGrid>>,
    /// The grid on which its kernel was last worked out.
    latest: Latest<GriddedDensity>,
}

impl DensityPrior {
    fn new(
        density: impl SpectralDensity + Trainable + 'static,
        grid: Option<Arc<dyn FrequencyGrid>>,
    ) -> Self {
        Self {
            given: Arc::new(dyn_clone::clone(&density)),
            density: Box::new(density),
            grid,
            latest: Latest::default(),
        }
    }

    fn gridded(&self, request: &Request) -> Result<GriddedDensity> {
        let layout = grid_choice::choose(&*self.density, self.grid.as_deref(), request)?;
        layout.quadrature.check_real(&*self.given)?;
        Ok(GriddedDensity::new(self.density.clone(), layout))
    }

    /// The density on a grid that holds at both sets of points.
    fn around(&self, x: Points, x2: Points) -> Result<Arc<GriddedDensity>> {
        let both = [x.as_slice(), x2.as_slice()].concat();
        let both = Points::whole(&both, x.dim());
        let holds = |known: &GriddedDensity| {
            known
                .domain()
                .is_none_or(|domain| domain.check(both).is_ok())
        };
        self.latest.get_or(holds, || {
            let domain = &Domain::around(both)?.with_width();
            let purpose = Purpose::Prediction;
            self.gridded(&Request {
                domain,
                summary_basis: None,
                purpose,
                accuracy: Accuracy::default(),
            })
            .map(Arc::new)
        })
    }
}

impl Trainable for DensityPrior {
    fn parameters(&self) -> Vec<Parameter> {
        self.density.parameters()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.density.set_raw_values(raw);
        self.latest = Latest::default();
    }

    fn raw_values(&self) -> Vec<f64> {
        self.density.raw_values()
    }
}

impl Prior for DensityPrior {
    fn kernel(&self) -> &dyn Kernel {
        self
    }

    fn plan(&self, request: &Request) -> Result<Option<Box<dyn Prior>>> {
        Ok(Some(Box::new(self.gridded(request)?)))
    }
}

/// Solvers never use this kernel, but that of the planned prior. It gives NaN where no grid can be found.
impl Kernel for DensityPrior {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.matrix(Points::whole(x, x.len()), Points::whole(x2, x2.len()))[(0, 0)]
    }

    fn input_dim(&self) -> Option<usize> {
        Some(self.density.frequency_dim())
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        self.around(x, x2).map_or_else(
            |_| Mat::full(x.len(), x2.len(), f64::NAN),
            |gridded| gridded.matrix(x, x2),
        )
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        self.around(x, x.slice(0..0))
            .map_or_else(|_| vec![f64::NAN; x.len()], |gridded| gridded.diagonal(x))
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        match self.around(x, x2) {
            Ok(gridded) => gridded.add_gradient(x, x2, weights, gradient),
            Err(_) => gradient.fill(f64::NAN),
        }
    }

    fn is_stationary(&self) -> bool {
        self.density.structure() == Structure::Diagonal
    }

    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        Some(self.density.clone())
    }
}
