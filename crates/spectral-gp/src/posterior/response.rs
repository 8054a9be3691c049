//! From predictions of the function to distributions of observations.

use spectral_core::Result;

use super::predict::{Posterior, Prediction};
use super::predictive::Predictive;
use crate::gp::Gp;
use crate::observations::Queries;

impl Gp {
    /// The observations that this model's family gives for any prediction of the function, such as one that is averaged
    /// over parameters or left out in turn.
    ///
    /// # Errors
    /// If the lengths differ, a value is not finite, or the family takes no exposure.
    pub fn predictive(&self, function: Prediction, exposure: Option<&[f64]>) -> Result<Predictive> {
        Predictive::new(self.noise.family.clone(), function, exposure)
    }
}

impl Posterior {
    /// The distribution of a new observation at each point.
    ///
    /// # Errors
    /// If the family takes no exposure, and as [`predict`](Self::predict).
    pub fn predictive<'a>(&self, x: impl Into<Queries<'a>>) -> Result<Predictive> {
        let queries = x.into();
        self.gp
            .predictive(self.predict(queries.clone())?, queries.exposure)
    }
}
