use spectral_core::Mat;
use spectral_core::linalg::add_scaled;
use spectral_gp::Predictive;

use crate::error::Result;

/// Which draws are wanted. Unless it is changed, they are of the function given the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Drawing {
    pub(crate) count: usize,
    pub(crate) seed: u64,
    pub(crate) is_prior: bool,
    pub(crate) are_observations: bool,
}

impl Drawing {
    /// So many, from a seed.
    pub fn new(count: usize, seed: u64) -> Self {
        Self {
            count,
            seed,
            is_prior: false,
            are_observations: false,
        }
    }

    /// From the prior with the learned parameters, about the fitted trend and effects.
    pub fn prior(self, is_prior: bool) -> Self {
        Self { is_prior, ..self }
    }

    /// Of observations, with the noise or the family's scatter. None of them is wild.
    pub fn observations(self, are_observations: bool) -> Self {
        Self {
            are_observations,
            ..self
        }
    }

    /// From draws of a function that has this mean and gives these observations, to y's units.
    pub(crate) fn finished(
        self,
        mut values: Mat<f64>,
        mean: &[f64],
        observed: &Predictive,
        scale_doubt: f64,
    ) -> Result<Mat<f64>> {
        (0..values.ncols()).for_each(|j| add_scaled(values.col_as_slice_mut(j), -1.0, mean));
        Ok(match self.are_observations {
            // The noise has a stream of its own.
            true => observed.observations_at(
                values,
                if self.is_prior { 0.0 } else { scale_doubt },
                self.seed.rotate_left(32) ^ 0x6e6f_6973,
            )?,
            false => observed.expected_at(values)?,
        })
    }
}
