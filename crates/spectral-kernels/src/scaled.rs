use faer::{Mat, MatRef};
use spectral_core::linalg::inner_product;
use spectral_core::{
    FrequencyDraws, Kernel, MarkovProcess, Parameter, Points, Result, SpectralDensity,
    StateSpaceForm, StateSpaceWeights, Trainable, Unit,
};

use crate::members::drop_y_unit;
use crate::parameters::{positive, prefixed, set_list};
use crate::spectra::Mixture;

/// A kernel times a learned `scale`. It has whatever parts, density and state-space form the kernel has.
#[derive(Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Scaled {
    scale: Parameter,
    kernel: Box<dyn Kernel>,
}

impl Scaled {
    /// Multiplies the kernel's values by `scale`.
    ///
    /// # Errors
    /// If the scale is not positive and finite.
    pub fn new(scale: f64, kernel: impl Kernel + 'static) -> Result<Self> {
        Ok(Self {
            scale: positive("scale", scale, Unit::Variance)?,
            kernel: Box::new(kernel),
        })
    }
}

impl Trainable for Scaled {
    fn parameters(&self) -> Vec<Parameter> {
        let mut inner: Vec<Parameter> = prefixed("kernel", self.kernel.parameters()).collect();
        inner.iter_mut().for_each(drop_y_unit);
        [vec![self.scale.clone()], inner].concat()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.kernel
            .set_raw_values(set_list(std::slice::from_mut(&mut self.scale), raw));
    }
}

impl Kernel for Scaled {
    stored_as_itself!();
    fn correlation_beyond(&self, axis: usize, distance: f64) -> f64 {
        self.kernel.correlation_beyond(axis, distance)
    }

    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.scale.value() * self.kernel.eval(x, x2)
    }

    fn input_dim(&self) -> Option<usize> {
        self.kernel.input_dim()
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        self.kernel.matrix(x, x2) * self.scale.value()
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        let scale = self.scale.value();
        self.kernel
            .diagonal(x)
            .iter()
            .map(|variance| scale * variance)
            .collect()
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        gradient[0] += inner_product(self.matrix(x, x2).as_ref(), weights);
        self.kernel.add_gradient(
            x,
            x2,
            (weights * self.scale.value()).as_ref(),
            &mut gradient[1..],
        );
    }

    fn is_stationary(&self) -> bool {
        self.kernel.is_stationary()
    }

    fn is_separable(&self) -> bool {
        self.kernel.is_separable()
    }

    fn parts(&self) -> Vec<Box<dyn Kernel>> {
        let scaled = |kernel| {
            Box::new(Self {
                scale: self.scale.clone(),
                kernel,
            }) as Box<dyn Kernel>
        };
        self.kernel.parts().into_iter().map(scaled).collect()
    }

    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        Some(Box::new(Mixture(vec![(
            self.scale.value(),
            self.kernel.spectrum()?,
        )])))
    }

    fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
        let draws = self.kernel.draw_frequencies(count, seed)?;
        Some(FrequencyDraws {
            mass: self.scale.value() * draws.mass,
            ..draws
        })
    }

    fn state_space_form(&self) -> Option<&dyn StateSpaceForm> {
        self.kernel.state_space_form().map(|_| self as _)
    }
}

/// If the kernel has no state-space form, this one has no processes.
impl StateSpaceForm for Scaled {
    fn processes(&self) -> Vec<MarkovProcess> {
        self.kernel
            .state_space_form()
            .map_or_else(Vec::new, StateSpaceForm::processes)
    }

    fn loadings(&self, x: &[f64]) -> Mat<f64> {
        match self.kernel.state_space_form() {
            Some(inner) => inner.loadings(x) * self.scale.value().sqrt(),
            None => Mat::zeros(x.len(), 0),
        }
    }

    fn add_state_space_gradient(&self, weights: &StateSpaceWeights, gradient: &mut [f64]) {
        let Some(inner) = self.kernel.state_space_form() else {
            return;
        };
        gradient[0] += 0.5 * inner_product(weights.loadings, weights.loading_weights);
        let amplitude = self.scale.value().sqrt();
        let loadings = weights.loadings / amplitude;
        let loading_weights = weights.loading_weights * amplitude;
        let unscaled = StateSpaceWeights {
            x: weights.x,
            loadings: loadings.as_ref(),
            loading_weights: loading_weights.as_ref(),
            lengthscale_weights: weights.lengthscale_weights,
        };
        inner.add_state_space_gradient(&unscaled, &mut gradient[1..]);
    }
}

spectral_core::debug_with!(Scaled, |kernel| { parameters: kernel.parameters() });
stored_kernel!(Scaled { scale: Parameter, kernel: Box<dyn Kernel> } if |_kernel| true);
