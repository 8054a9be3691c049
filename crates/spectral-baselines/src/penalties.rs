//! The two penalties of F-SDN, on a network's outputs over its grid.

use faer::Mat;
use spectral_core::checks::finite;
use spectral_core::linalg::{Eigen, dot, eigen, inner_product, max_abs, product};
use spectral_core::{Points, Result};
use spectral_kernels::DensityNetwork;

/// A slope is a difference over this share of the highest frequency.
const SLOPE_STEP: f64 = 1e-4;
/// An eigenvalue's share counts as at least this, which keeps its logarithm finite.
const SMALLEST_SHARE: f64 = 1e-16;

/// Each penalty's weight.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Penalties {
    pub smoothness: f64,
    pub entropy: f64,
}

impl Penalties {
    /// Their sum at the frequencies `w`. Its gradient is subtracted from `gradient`.
    pub fn evaluate(
        self,
        network: &DensityNetwork,
        w: Points,
        gradient: &mut [f64],
    ) -> Result<f64> {
        let smoothness = finite("a penalty", self.smoothness)?;
        let entropy = finite("a penalty", self.entropy)?;
        let outputs = network.outputs(w)?;
        let mut weights = Mat::zeros(outputs.nrows(), outputs.ncols());
        let mut penalty = 0.0;
        if smoothness != 0.0 {
            let step = SLOPE_STEP * max_abs(w.as_slice().iter().copied());
            let scale = smoothness / (w.len() as f64 * step * step);
            for axis in 0..w.dim() {
                let mut shifted = w.as_slice().to_vec();
                shifted
                    .iter_mut()
                    .skip(axis)
                    .step_by(w.dim())
                    .for_each(|w| *w += step);
                let shifted = Points::whole(&shifted, w.dim());
                let change = network.outputs(shifted)? - &outputs;
                penalty += scale * inner_product(change.as_ref(), change.as_ref());
                weights += 2.0 * scale * &change;
                network.add_output_gradient(shifted, (-2.0 * scale * change).as_ref(), gradient)?;
            }
        }
        if entropy != 0.0 {
            let Eigen { values, vectors } =
                eigen(product(outputs.transpose(), outputs.as_ref()).as_ref())?;
            let total: f64 = values.iter().sum();
            let scale = entropy / (w.len().max(2) as f64).ln();
            let surprises: Vec<f64> = values
                .iter()
                .map(|value| -(value / total).max(SMALLEST_SHARE).ln())
                .collect();
            let mean_surprise = dot(&values, &surprises) / total;
            penalty += entropy - scale * mean_surprise;
            let by_eigenvalue = |i: usize| 2.0 * scale * (surprises[i] - mean_surprise) / total;
            let scaled = Mat::from_fn(values.len(), values.len(), |i, j| {
                vectors[(j, i)] * by_eigenvalue(i)
            });
            weights += product(
                outputs.as_ref(),
                product(vectors.as_ref(), scaled.as_ref()).as_ref(),
            );
        }
        network.add_output_gradient(w, weights.as_ref(), gradient)?;
        Ok(penalty)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use spectral_core::{Generator, Trainable};
    use spectral_kernels::{Activation, NetworkOutput};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 12,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn their_gradient_matches_finite_differences(seed in 0..1000u64, dim in 1..3usize, output in 0..3usize) {
            let output = [NetworkOutput::Real, NetworkOutput::Complex, NetworkOutput::Mirrored][output];
            let builder = DensityNetwork::builder(&vec![4.0; dim]).hidden(&[5, 5]).rank(2).activation(Activation::Tanh);
            let network = builder.output(output).seed(seed).build().unwrap();
            let w = Generator::new(seed).normals(12 * dim);
            let raw = network.raw_values();
            let at = |index: usize, step: f64| {
                let mut moved = network.clone();
                moved.set_raw_values(&[&raw[..index], &[raw[index] + step], &raw[index + 1..]].concat());
                let mut gradient = vec![0.0; raw.len()];
                let penalties = Penalties { smoothness: 3.0, entropy: 5.0 };
                (penalties.evaluate(&moved, Points::whole(&w, dim), &mut gradient).unwrap(), gradient)
            };
            let (penalty, gradient) = at(0, 0.0);
            prop_assert!(penalty > 0.1);
            for (index, found) in gradient.iter().enumerate() {
                let expected = (at(index, -1e-5).0 - at(index, 1e-5).0) / 2e-5;
                prop_assert!((found - expected).abs() < 1e-5 * (1.0 + expected.abs()), "{found} against {expected}");
            }
        }
    }
}
