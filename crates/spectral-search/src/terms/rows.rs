//! Terms that change the mean or the rows, and any kernel as a term.

use std::f64::consts::PI;

use spectral_core::internal::quantile;
use spectral_core::{Kernel, Result};
use spectral_gp::{Transform, Trend};

use crate::{Form, Rows, Term};

/// Chance gives a transform this much evidence less than once in twenty times.
const TRANSFORM_LOG_PRIOR: f64 = -3.0;
/// That of a step being there at all. It also pays the log of the places where it might have been.
const STEP_LOG_PRIOR: f64 = -2.5;
/// Wild rows pay for their share and their scale.
const WILD_LOG_PRIOR: f64 = -4.0;

/// The mean, whose coefficients are integrated out. A model without one has a mean of zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mean(pub Trend);

impl Term for Mean {
    fn name(&self) -> String {
        format!("{} trend", self.0)
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Trend(self.0))
    }

    fn log_prior(&self) -> f64 {
        0.0
    }
}

/// A linear effect of each of the rows' covariates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Covariates;

impl Term for Covariates {
    fn name(&self) -> String {
        "covariates".into()
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Effects)
    }

    fn log_prior(&self) -> f64 {
        0.0
    }

    fn columns(&self, rows: &Rows, places: &[usize]) -> Result<Vec<Vec<f64>>> {
        let column = |all: &[f64]| places.iter().map(|&place| all[place]).collect();
        Ok(rows.data().covariates().into_iter().map(column).collect())
    }
}

/// A level shift.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    place: usize,
    rows: usize,
}

impl Step {
    /// Just before the row at this place, among so many.
    pub fn new(place: usize, rows: usize) -> Self {
        Self { place, rows }
    }

    /// The place of the first row at the new level.
    pub fn place(&self) -> usize {
        self.place
    }
}

impl Term for Step {
    fn name(&self) -> String {
        format!("step at row {}", self.place)
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Effects)
    }

    fn log_prior(&self) -> f64 {
        STEP_LOG_PRIOR - (self.rows as f64).ln()
    }

    fn columns(&self, _: &Rows, places: &[usize]) -> Result<Vec<Vec<f64>>> {
        let shifted = places.iter().map(|&place| f64::from(place >= self.place));
        Ok(vec![shifted.collect()])
    }
}

/// y on another scale.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transformed(pub Transform);

impl Term for Transformed {
    fn name(&self) -> String {
        format!("{} of y", self.0)
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Transform(self.0))
    }

    fn log_prior(&self) -> f64 {
        TRANSFORM_LOG_PRIOR
    }
}

/// Rows that are set aside. Each was wild by chance, and then had a Cauchy error.
#[derive(Clone, Debug, PartialEq)]
pub struct WildRows {
    places: Vec<usize>,
    log_density: f64,
}

impl WildRows {
    /// The rows at rising places among so many, with each one's error in the units of y.
    pub fn new(places: Vec<usize>, errors: &[f64], rows: usize) -> Self {
        let scale = quantile(errors.iter().map(|own| own.abs()), 0.5);
        let share = places.len() as f64 / rows as f64;
        let each = |error: &f64| (share / (PI * scale)).ln() - (error / scale).powi(2).ln_1p();
        let tame = rows.saturating_sub(places.len()) as f64 * (-share).ln_1p();
        Self {
            log_density: errors.iter().map(each).sum::<f64>() + tame,
            places,
        }
    }

    /// Their rising places.
    pub fn places(&self) -> &[usize] {
        &self.places
    }
}

impl Term for WildRows {
    fn name(&self) -> String {
        format!("wild rows {:?}", self.places)
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Aside(self.places.clone()))
    }

    fn log_prior(&self) -> f64 {
        WILD_LOG_PRIOR + self.log_density
    }
}

/// Any kernel as a term, with priors that go by its parameters' units.
pub struct AnyKernel {
    name: String,
    kernel: Box<dyn Kernel>,
}

impl AnyKernel {
    /// Its fits start from the kernel's present values.
    pub fn new(name: &str, kernel: impl Kernel + 'static) -> Self {
        Self {
            name: name.into(),
            kernel: Box::new(kernel),
        }
    }
}

impl Term for AnyKernel {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Kernel(self.kernel.clone()))
    }

    fn log_prior(&self) -> f64 {
        0.0
    }
}

spectral_core::debug_with!(AnyKernel, |own| { name: own.name });
