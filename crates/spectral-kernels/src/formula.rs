//! Kernels whose terms are short formulas in a few parameters. Complex-step differentiation gives their gradients to
//! rounding error, so each formula is written once.

use faer::Mat;
use num_complex::Complex64;
use spectral_core::{Parameter, Points};

use crate::terms::Side;

const STEP: f64 = 1e-60;

pub(crate) trait Formula {
    /// The parameters of each term, in order.
    fn groups(&self) -> Vec<&[Parameter]>;
    /// One term's z and u at a point, from its parameters' values.
    fn local(&self, values: &[Complex64], x: &[f64]) -> (Vec<Complex64>, Vec<Complex64>);
}

fn complex_values(group: &[Parameter]) -> Vec<Complex64> {
    group
        .iter()
        .map(|parameter| parameter.value().into())
        .collect()
}

pub(crate) fn sides(formula: &impl Formula, x: Points) -> Vec<Side> {
    let side = |group: &[Parameter]| {
        let values = complex_values(group);
        let rows: Vec<_> = x.iter().map(|x| formula.local(&values, x)).collect();
        let (z, u) = formula.local(&values, &vec![0.0; x.dim()]);
        let z = Mat::from_fn(x.len(), z.len(), |i, j| rows[i].0[j].re);
        Side::new(z, Mat::from_fn(x.len(), u.len(), |i, j| rows[i].1[j].re))
    };
    formula.groups().into_iter().map(side).collect()
}

pub(crate) fn pull_back(formula: &impl Formula, x: Points, gradients: &[Side], out: &mut [f64]) {
    let mut out = out.iter_mut();
    for (group, gradient) in formula.groups().into_iter().zip(gradients) {
        for ((index, parameter), out) in group.iter().enumerate().zip(&mut out) {
            let mut values = complex_values(group);
            values[index].im = STEP
                * if parameter.is_positive() {
                    parameter.value()
                } else {
                    1.0
                };
            for (i, x) in x.iter().enumerate() {
                let (z, u) = formula.local(&values, x);
                let weigh = |moved: &[Complex64], weights: &Mat<f64>| -> f64 {
                    moved
                        .iter()
                        .enumerate()
                        .map(|(j, moved)| moved.im / STEP * weights[(i, j)])
                        .sum()
                };
                *out += weigh(&z, &gradient.z) + weigh(&u, &gradient.u);
            }
        }
    }
}

/// `Terms` for a type that implements [`Formula`].
macro_rules! terms_from_formula {
    ($name:ty, |$kernel:pat_param| $smoothness:expr) => {
        impl crate::terms::Terms for $name {
            fn smoothness(&self) -> crate::Smoothness {
                let $kernel = self;
                $smoothness
            }
            fn sides(&self, x: spectral_core::Points) -> Vec<crate::terms::Side> {
                crate::formula::sides(self, x)
            }
            fn pull_back(
                &self,
                x: spectral_core::Points,
                _: &[crate::terms::Side],
                gradients: &[crate::terms::Side],
                out: &mut [f64],
            ) {
                crate::formula::pull_back(self, x, gradients, out);
            }
        }
    };
}
