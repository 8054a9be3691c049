//! The Laplace approximation to the posterior of the parameters.

use rayon::prelude::*;
use spectral_core::linalg::{Eigen, eigen};
use spectral_core::{Generator, Mat, Parameter, Result};
use spectral_gp::Likelihood;

/// Pairs of opposite draws that predictions average over.
const PAIRS: usize = 8;
/// A draw is pulled in at most this often, each time to between these shares of its distance.
const MAX_PULLS: usize = 8;
const HARDEST_PULL: f64 = 0.3;
const GENTLEST_PULL: f64 = 0.95;

pub(super) struct Uncertainty {
    /// Each raw value's standard deviation, or zero where it was not wanted.
    pub deviations: Vec<f64>,
    pub draws: Vec<Vec<f64>>,
}

/// A step away from the best values, and the fall in log density that the Gaussian expects there.
struct Offset {
    step: Vec<f64>,
    expected_fall: f64,
}

/// From the curvature among the `scaled` parameters, each given by its index and its deviation where the likelihood is
/// flat. There are draws only with a seed.
pub(super) fn around(
    likelihood: &Likelihood,
    parameters: &[Parameter],
    best: &[f64],
    scaled: &[(usize, f64)],
    curvature: &Mat<f64>,
    seed: Option<u64>,
) -> Result<Uncertainty> {
    let indices: Vec<usize> = scaled.iter().map(|own| own.0).collect();
    let Eigen { values, vectors } = eigen(curvature.as_ref())?;
    let count = indices.len();
    // A square root of the covariance.
    let root =
        |i: usize, j: usize| scaled[i].1 * vectors[(i, j)] / (1.0 + values[j].max(0.0)).sqrt();
    let mut deviations = vec![0.0; best.len()];
    for (i, &index) in indices.iter().enumerate() {
        deviations[index] = (0..count).map(|j| root(i, j).powi(2)).sum::<f64>().sqrt();
    }
    let Some(seed) = seed.filter(|_| count > 0) else {
        return Ok(Uncertainty {
            deviations,
            draws: Vec::new(),
        });
    };

    let mut rng = Generator::new(seed);
    let mut offsets = Vec::new();
    for _ in 0..PAIRS {
        // The symmetric root does not depend on the eigenvectors' signs, so rounding cannot change the draws.
        let z = rng.normals(count);
        let turned: Vec<f64> = (0..count)
            .map(|j| (0..count).map(|i| vectors[(i, j)] * z[i]).sum())
            .collect();
        let step: Vec<f64> = (0..count)
            .map(|i| (0..count).map(|j| root(i, j) * turned[j]).sum())
            .collect();
        let expected_fall = 0.5 * z.iter().map(|z| z * z).sum::<f64>();
        let opposite = step.iter().map(|step| -step).collect();
        offsets.extend([
            Offset {
                step,
                expected_fall,
            },
            Offset {
                step: opposite,
                expected_fall,
            },
        ]);
    }

    let log_density = |raw: &[f64]| {
        likelihood.value(raw).map_or(f64::NEG_INFINITY, |value| {
            value + Parameter::log_prior(parameters, raw)
        })
    };
    let top = log_density(best);
    // Where the posterior falls faster than its Gaussian, the draw is pulled in until it does not.
    let draw = |offset: Offset| {
        let mut share = 1.0;
        let mut moved = best.to_vec();
        for _ in 0..MAX_PULLS {
            indices
                .iter()
                .zip(&offset.step)
                .for_each(|(&index, step)| moved[index] = best[index] + share * step);
            let excess = (top - log_density(&moved)) / (offset.expected_fall + 1.0);
            if excess <= 1.0 {
                return Some(moved);
            }
            share *= (GENTLEST_PULL / excess.sqrt()).max(HARDEST_PULL);
        }
        None
    };
    Ok(Uncertainty {
        deviations,
        draws: offsets.into_par_iter().filter_map(draw).collect(),
    })
}
