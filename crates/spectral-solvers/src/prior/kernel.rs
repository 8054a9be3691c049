use std::sync::Arc;

use spectral_core::{Kernel, Parameter, Trainable};

use super::interface::Prior;

/// A prior that is just a kernel, with any state-space form that it has.
pub fn from_kernel(kernel: impl Kernel + 'static) -> Arc<dyn Prior> {
    Arc::new(KernelPrior(Box::new(kernel)))
}

#[derive(Clone)]
struct KernelPrior(Box<dyn Kernel>);

impl Trainable for KernelPrior {
    fn parameters(&self) -> Vec<Parameter> {
        self.0.parameters()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.0.set_raw_values(raw);
    }

    fn raw_values(&self) -> Vec<f64> {
        self.0.raw_values()
    }
}

impl Prior for KernelPrior {
    fn kernel(&self) -> &dyn Kernel {
        &*self.0
    }
}
