//! What a model is made of.

use std::any::Any;
use std::sync::Arc;

use spectral_core::{Curve, Field, Kernel, Parameter, Result};
use spectral_gp::family::Family;
use spectral_gp::{Transform, Trend};

use crate::prior::Prior;
use crate::rows::{Layout, Rows};

/// What a term adds to a model, at the values from which a fit starts. y has unit spread.
#[non_exhaustive]
pub enum Form {
    /// A part of the function.
    Kernel(Box<dyn Kernel>),
    /// Noise of this standard deviation.
    Noise(f64),
    /// A curve that is added to the noise's logarithm.
    NoiseCurve(Curve),
    /// The same on a map.
    NoiseField(Field),
    /// How observations scatter, if not as a Gaussian.
    Family(Box<dyn Family>),
    /// The mean, whose coefficients are integrated out.
    Trend(Trend),
    /// Linear effects of the term's [`columns`](Term::columns), whose coefficients are integrated out.
    Effects,
    /// The scale on which y is modelled.
    Transform(Transform),
    /// The rows at these rising places take no part. The term's log prior must hold their log density.
    Aside(Vec<usize>),
}

/// One piece of a model, with the priors of its parameters. It holds its shape, and a [`Part`](crate::Part) holds its values.
pub trait Term: Any + Send + Sync {
    /// A few words that tell it from other terms. The search remembers by them what it has tried.
    fn name(&self) -> String;

    /// What it adds to a model.
    ///
    /// # Errors
    /// If it cannot be built. The proposal that holds it is then dropped.
    fn form(&self) -> Result<Form>;

    /// The log of the prior odds that a model has this term.
    fn log_prior(&self) -> f64;

    /// The prior of one of its parameters, among `all` at their present values. The default goes by the parameter's unit.
    fn prior(&self, parameter: &Parameter, _all: &[Parameter], layout: &Layout) -> Prior {
        Prior::by_unit(parameter, layout)
    }

    /// For [`Form::Effects`], each column's values in the rows at these places.
    ///
    /// # Errors
    /// If they cannot be had. The proposal that holds the term is then dropped.
    fn columns(&self, _rows: &Rows, _places: &[usize]) -> Result<Vec<Vec<f64>>> {
        Ok(Vec::new())
    }

    /// A coarser term with the same parameters, for rows on which this one would take too long to solve.
    fn cheaper(&self) -> Option<Arc<dyn Term>> {
        None
    }
}
