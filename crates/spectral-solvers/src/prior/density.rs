//! The prior of a spectral density, before it has met a domain.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use faer::{Mat, MatRef};
use spectral_core::internal::Latest;
use spectral_core::{
    Domain, Error, FrequencyGrid, Kernel, Parameter, Points, Result, SpectralDensity, Structure,
    Trainable,
};

use spectral_spectra::DensityKernel;

use super::features::from_trainable_features;
use super::grid_choice;
use super::gridded::{GriddedDensity, LearnedDensity};
use super::interface::{Prior, Request};
use super::real_part::RealPart;
use super::tones::Tones;
use crate::planning::{Accuracy, Purpose};

/// The prior of a density. Each [plan](Prior::plan) of it chooses a grid. A stationary density that no grid of even steps
/// serves, for its edges, poles or tails, is integrated into a kernel instead.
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
    /// The kernel of a stationary density that has no grid of the user's.
    integrated: Option<DensityKernel<RealPart>>,
    /// Whether `given` has been integrated, and found valid and real.
    is_checked: Arc<AtomicBool>,
    /// The grid on which any other's kernel was last worked out.
    latest: Latest<GriddedDensity>,
}

impl DensityPrior {
    fn new(
        density: impl SpectralDensity + Trainable + 'static,
        grid: Option<Arc<dyn FrequencyGrid>>,
    ) -> Self {
        let is_integrable = grid.is_none()
            && density.structure() == Structure::Diagonal
            && density.frequency_dim() <= 3;
        Self {
            integrated: is_integrable.then(|| {
                DensityKernel::unchecked(RealPart::new(Box::new(dyn_clone::clone(&density))))
            }),
            is_checked: Arc::default(),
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

    /// Refuses a stationary density that was invalid or complex as it was given.
    fn check_given(&self) -> Result<()> {
        if !self.is_checked.load(Ordering::Relaxed) {
            DensityKernel::new(RealPart::unchanged(dyn_clone::clone_box(&*self.given)))?;
            self.is_checked.store(true, Ordering::Relaxed);
        }
        Ok(())
    }

    /// The density's kernel, on a grid that holds at both sets of points if it needs one.
    fn around(&self, x: Points, x2: Points) -> Result<Arc<dyn Kernel>> {
        if let Some(integrated) = &self.integrated {
            self.check_given()?;
            return Ok(Arc::new(integrated.clone()));
        }
        let both = [x.as_slice(), x2.as_slice()].concat();
        let both = Points::whole(&both, x.dim());
        let holds = |known: &GriddedDensity| {
            known
                .domain()
                .is_none_or(|domain| domain.check(both).is_ok())
        };
        let gridded = self.latest.get_or(holds, || {
            let domain = &Domain::around(both)?.with_width();
            let purpose = Purpose::Prediction;
            self.gridded(&Request {
                domain,
                summary_basis: None,
                purpose,
                accuracy: Accuracy::default(),
            })
            .map(Arc::new)
        })?;
        Ok(gridded)
    }
}

impl Trainable for DensityPrior {
    fn parameters(&self) -> Vec<Parameter> {
        self.density.parameters()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.density.set_raw_values(raw);
        self.integrated
            .iter_mut()
            .for_each(|integrated| integrated.set_raw_values(raw));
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
        match (self.gridded(request), &self.integrated) {
            (Ok(gridded), _) => Ok(Some(Box::new(gridded))),
            // Integration finds any fault again, and can also tell an infinite variance from a pole that a grid has hit.
            (Err(_), Some(integrated)) => {
                self.check_given()?;
                let reached = integrated.error()?;
                match request.accuracy.requested {
                    Some(requested) if reached > requested => {
                        Err(Error::ToleranceNotMet { requested, reached })
                    }
                    _ => Ok(None),
                }
            }
            (Err(error), None) => Err(error),
        }
    }
}

/// Solvers use the planned prior's kernel, if there is one. This gives NaN where the density is invalid or has no grid.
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
