//! Saving and loading a model with any prior.

use serde::{Deserialize, Serialize};
use spectral_core::checks::{check_equal, invalid};
use spectral_core::{Curve, Result};
use spectral_features::Summary;

use super::predict::Posterior;
use crate::assemble::{observe_rows, observe_summary};
use crate::gp::Gp;
use crate::observations::{Data, NoiseModel, Source, Trend};
use crate::report::Report;

/// Later releases will open every earlier version.
const VERSION: u32 = 1;

/// A fitted model in a form that any serde format can hold, whatever its prior.
///
/// `P` is anything from which you can build the prior again: usually your kernel, density or feature map itself, at any
/// values of its parameters. The learned values, the noise, the trend, the solver and the data are kept beside it.
///
/// ```
/// use spectral_gp::{Data, Gp, SavedGp};
/// use spectral_kernels::Silverman;
///
/// let density = Silverman::new(1.0, 1.0)?;
/// let data = Data::new(&[-1.0, 0.0, 0.5, 2.0], &[0.2, 1.0, 0.7, 0.0])?;
/// let posterior = Gp::from_density(density.clone()).condition(&data)?;
///
/// let text = serde_json::to_string(&SavedGp::new(density, &posterior))?;
/// let saved: SavedGp<Silverman> = serde_json::from_str(&text)?;
/// assert_eq!(saved.load(Gp::from_density)?.predict(&[1.0])?, posterior.predict(&[1.0])?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedGp<P> {
    version: u32,
    prior: P,
    /// The name and raw value of each of the prior's parameters.
    parameters: Vec<(String, f64)>,
    noise_sd: f64,
    noise_curve: Option<Curve>,
    #[serde(default)]
    noise_field: Option<spectral_core::Field>,
    noise_floor: f64,
    /// The raw values of the family's parameters, if there is one.
    family: Option<Vec<f64>>,
    trend: Trend,
    /// The solver that was asked for. The report has the one that was used.
    solver: spectral_solvers::Solver,
    tolerance: Option<f64>,
    report: Report,
    data: SavedData,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum SavedData {
    Rows(Data),
    Summary(Box<Summary>),
}

impl<P> SavedGp<P> {
    /// Records a posterior with its rows, or with its summary if it came from one.
    pub fn new(prior: P, posterior: &Posterior) -> Self {
        let gp = &posterior.gp;
        Self {
            version: VERSION,
            prior,
            parameters: gp
                .prior
                .parameters()
                .iter()
                .map(|p| (p.name().to_string(), p.raw()))
                .collect(),
            noise_sd: gp.noise.sd,
            noise_curve: gp.noise.curve.clone(),
            noise_field: gp.noise.field.clone(),
            noise_floor: gp.noise.floor,
            family: gp.noise.family.as_ref().map(|family| family.raw_values()),
            trend: gp.trend,
            solver: gp.solver,
            tolerance: gp.tolerance,
            report: posterior.report.clone(),
            data: match &posterior.observations.source {
                Source::Rows(data) => SavedData::Rows(data.clone()),
                Source::Summary(summary) => SavedData::Summary(Box::new(Summary::clone(summary))),
            },
        }
    }

    /// The posterior again. `build` makes the model as it was first made, with any family, grid or solver.
    ///
    /// # Errors
    /// If the model that `build` gives has other parameters than those saved, or cannot be solved.
    pub fn load(self, build: impl FnOnce(P) -> Gp) -> Result<Posterior> {
        if self.version != VERSION {
            return Err(invalid(
                "saved model",
                format!(
                    "its version is {}, and this release reads {VERSION}",
                    self.version
                ),
            ));
        }
        let mut gp = build(self.prior);
        let parameters = gp.prior.parameters();
        check_equal(
            "the saved prior's parameters",
            parameters.len(),
            self.parameters.len(),
        )?;
        if let Some((built, (saved, _))) = parameters
            .iter()
            .zip(&self.parameters)
            .find(|(built, saved)| built.name() != saved.0)
        {
            return Err(invalid(
                "saved model",
                format!(
                    "it has the parameter {saved} where the prior has {}",
                    built.name()
                ),
            ));
        }
        let raw: Vec<f64> = self.parameters.iter().map(|&(_, raw)| raw).collect();
        spectral_core::checks::check_finite("a raw value", &raw, 1)?;
        gp.prior = crate::gp::moved(&*gp.prior, &raw);
        let family = match (&gp.noise.family, &self.family) {
            (Some(built), Some(raw)) if built.raw_values().len() == raw.len() => {
                spectral_core::checks::check_finite("a raw value", raw, 1)?;
                let mut family = dyn_clone::clone_box(&**built);
                family.set_raw_values(raw);
                Some(family.into())
            }
            (None, None) => None,
            _ => {
                return Err(invalid(
                    "saved model",
                    "it had another family than the model that was built",
                ));
            }
        };
        gp.noise = NoiseModel {
            sd: self.noise_sd,
            curve: self.noise_curve,
            field: self.noise_field,
            floor: self.noise_floor,
            jitter: 0.0,
            family,
        };
        gp.trend = self.trend;
        gp.tolerance = self.tolerance;
        if gp.custom_solver.is_none() {
            gp = gp.solver(self.solver).recorded_solver(self.report.solver);
        }
        let observations = match &self.data {
            SavedData::Rows(data) => observe_rows(&gp, data)?,
            SavedData::Summary(summary) => observe_summary(&gp, summary)?,
        };
        let mut posterior = Posterior::new(&gp, observations)?;
        posterior.report.stop = self.report.stop;
        posterior.report.warnings = self.report.warnings;
        Ok(posterior)
    }
}
