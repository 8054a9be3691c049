//! Each record's own level.

use spectral_core::{Parameter, Result};
use spectral_kernels::{Band, Smoothness};

use crate::{Form, Layout, Prior, Term};

/// So long a lengthscale makes a constant that every solver takes.
const LENGTHSCALE: f64 = 1e6;
const START_VARIANCE: f64 = 0.2;

/// A constant that differs from one [record](spectral_gp::Data::with_records) to the next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offset;

impl Offset {
    /// Its kernel, at its starting values.
    ///
    /// # Errors
    /// Never.
    pub fn kernel() -> Result<Band> {
        Band::background(Smoothness::Half, START_VARIANCE, LENGTHSCALE)
    }
}

impl Term for Offset {
    fn name(&self) -> String {
        "offset".into()
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Kernel(Box::new(Self::kernel()?)))
    }

    fn log_prior(&self) -> f64 {
        0.0
    }

    fn prior(&self, parameter: &Parameter, _: &[Parameter], layout: &Layout) -> Prior {
        match parameter.name() {
            "variance" => Prior::by_unit(parameter, layout),
            _ => Prior::held(),
        }
    }
}
