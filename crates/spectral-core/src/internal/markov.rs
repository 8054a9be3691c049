//! The state-space form of a kernel.

use faer::{Mat, MatRef};

/// A process on a line with unit variance and a Matérn kernel of smoothness ν = `order` − ½.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MarkovProcess {
    /// 1, 2 or 3.
    pub order: usize,
    /// √(2ν) over the lengthscale.
    pub rate: f64,
}

/// A process f(x) = Σⱼ hⱼ(x) zⱼ(x) on a line, with independent [`MarkovProcess`]es zⱼ and known loadings hⱼ.
///
/// Such a process is solved exactly in time linear in the rows. A sum lists its parts' processes in order.
pub trait Markov {
    /// The processes zⱼ.
    fn processes(&self) -> Vec<MarkovProcess>;

    /// hⱼ(xᵢ), with a row for each point.
    fn loadings(&self, x: &[f64]) -> Mat<f64>;

    /// Adds ∂L/∂θ to `gradient`, from the loadings at `x`, ∂L/∂hⱼ(xᵢ) and ∂L/∂(log rateⱼ).
    fn add_markov_gradient(
        &self,
        x: &[f64],
        loadings: MatRef<f64>,
        loading_weights: MatRef<f64>,
        rate_weights: &[f64],
        gradient: &mut [f64],
    );
}
