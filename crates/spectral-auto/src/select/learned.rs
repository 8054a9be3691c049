//! The learned density, as a rival to bands that leave structure.

use spectral_core::{Observer, Parameter, Result, Unit};
use spectral_search::terms::{Mean, Noise, NoiseCurve, Scatter, Season, Step};
use spectral_search::{
    Fitted, Form, Layout, Move, NOTABLE_CORRELATION, Part, Prior, Proposal, Term, Trained, pattern,
};

use super::problem::Problem;
use crate::scaling::Scaling;
use crate::search::{HeldValues, Task, learned_density};
use crate::structure::Shape;

/// The density's bound takes its Matérn's variance, lengthscale and smoothness as known, so they must be paid for.
const DENSITY_LOG_PRIOR: f64 = -6.0;
/// On more rows the density would take many times as long as the bands.
const MOST_ROWS: usize = 4000;
/// Curves with so many coefficients in all are a patchwork, which stands in for one spectrum that changes.
const PATCHWORK_COEFFICIENTS: usize = 42;
/// With less noise than this a model passes through its rows. If they truly have none, each brings more log likelihood
/// than the second number, since y has unit spread.
const NO_NOISE: f64 = 1e-3;
const NOISELESS_LIKELIHOOD: f64 = 0.5;
/// A kernel that is known to be small has at least this variance.
const LEAST_VARIANCE: f64 = 1e-10;

/// Any shape of the model file as a term.
pub(super) struct Shaped {
    pub shape: Shape,
    pub dim: usize,
    pub log_prior: f64,
    /// The most that its function's standard deviation may be, if that is known.
    pub largest_sd: Option<f64>,
}

impl Term for Shaped {
    fn name(&self) -> String {
        "the kernel".into()
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Kernel(self.shape.kernel(self.dim, 0)?))
    }

    fn log_prior(&self) -> f64 {
        self.log_prior
    }

    fn prior(&self, parameter: &Parameter, _: &[Parameter], layout: &Layout) -> Prior {
        let prior = Prior::by_unit(parameter, layout);
        match (parameter.name(), self.largest_sd) {
            ("variance", Some(sd)) => prior.within(LEAST_VARIANCE.ln()..=2.0 * sd.ln()),
            // Any shorter, and the kernel would pose as noise.
            ("lengthscale", _) if self.dim == 1 => prior.at_least(layout.spacing.ln()),
            _ => prior,
        }
    }
}

pub(super) struct LearnedDensity<'a, 'b> {
    pub problem: &'a Problem<'a, 'b>,
    pub scaling: &'a Scaling,
}

/// Whether the bands are a patchwork, or their innovations hold a pattern in their values or in their size.
fn leaves_structure(fitted: &Fitted) -> Result<bool> {
    let (present, data) = (fitted.candidate(), fitted.data());
    // The residuals of a model that passes through its rows are only rounding. It is in doubt if it predicts poorly.
    if fitted.posterior().gp().value("noise_sd")? < NO_NOISE && data.sigma().is_none() {
        let likelihood = fitted.posterior().log_marginal_likelihood();
        return Ok(likelihood < NOISELESS_LIKELIHOOD * data.rows() as f64);
    }
    let parameters = present
        .parts()
        .iter()
        .filter(|own| own.is_kernel())
        .flat_map(Part::parameters);
    let coefficients = parameters
        .filter(|own| own.unit() == Unit::Coefficient)
        .count();
    let own = fitted.innovations()?;
    let sizes: Vec<f64> = own.values.iter().map(|own| own.abs()).collect();
    let has_pattern = |values: &[f64]| pattern(&own.x, values, NOTABLE_CORRELATION).is_some();
    Ok(coefficients >= PATCHWORK_COEFFICIENTS || has_pattern(&own.values) || has_pattern(&sizes))
}

impl Move for LearnedDensity<'_, '_> {
    fn propose(&self, _: &Fitted) -> Result<Vec<Proposal>> {
        Ok(Vec::new())
    }

    fn train(&self, fitted: &Fitted, _: Observer) -> Result<Option<Trained>> {
        // A step may only be mending a patchwork, so the density is tried in its place.
        let present = &fitted.candidate().without_any::<Step>();
        let steps = fitted.candidate().find::<Step>().count();
        let is_plain = present.part::<Season>().is_none()
            && present.part::<Scatter>().is_none()
            && fitted.data().censoring().is_none();
        let has_effects = fitted.data().covariates().len() > steps;
        let data = &fitted.data().clone().without_covariates();
        let is_open = is_plain && !has_effects && fitted.layout().rows <= MOST_ROWS;
        if !(is_open && leaves_structure(fitted)?) {
            return Ok(None);
        }
        let task = Task {
            data,
            options: self.problem.options,
            held: HeldValues {
                values: &[],
                scaling: self.scaling,
            },
            reporter: self.problem.reporter,
            family: crate::FamilyKind::Gaussian,
            given_frequencies: &[],
        };
        let trend = present.find().next().map(|own: (_, &Mean)| own.1.0);
        let Some((estimate, evidence)) = learned_density(&task, trend.unwrap_or_default())? else {
            return Ok(None);
        };
        let density = Shaped {
            shape: estimate.structure.shape,
            dim: 1,
            log_prior: DENSITY_LOG_PRIOR,
            largest_sd: None,
        };
        let mut parts = vec![Part::new(density)?, Part::new(Noise)?];
        if let Some(own) = estimate.structure.noise_curve {
            parts.push(Part::new(NoiseCurve(own.into()))?);
        }
        let mut raw = &estimate.raw[..];
        let mut valued = Vec::new();
        for part in parts {
            let own;
            (own, raw) = raw.split_at(part.parameters().len());
            valued.push(part.with_raw_values(own));
        }
        let others = present
            .parts()
            .iter()
            .filter(|own| own.parameters().is_empty());
        let candidate = valued.into_iter().chain(others.cloned()).collect();
        Ok(Some(Trained {
            gain: fitted.gain_of(&candidate, evidence),
            candidate,
            draws: estimate.draws,
            deviations: estimate.deviations,
        }))
    }
}
