use std::f64::consts::FRAC_2_PI;

use faer::{Mat, MatRef};
use spectral_core::linalg::dot;
use spectral_core::{Kernel, Parameter, Points, Result, Unit};

use crate::parameters::{positive, values};

/// The neural network kernel of Williams (1996): the covariance of an infinitely wide layer of erf units,
///
/// `variance` · (2/π) asin(2p(x, x′) / √((1 + 2p(x, x))(1 + 2p(x′, x′)))),
///
/// with p(x, x′) = `bias_variance` + `weight_variance` · x·x′. It is most flexible near the origin.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Nnk {
    parameters: Vec<Parameter>,
}

impl Nnk {
    /// The kernel for points of any dimension.
    ///
    /// # Errors
    /// If a variance is not positive and finite.
    pub fn new(variance: f64, bias_variance: f64, weight_variance: f64) -> Result<Self> {
        let parameters = vec![
            positive("variance", variance, Unit::Variance)?,
            positive("bias_variance", bias_variance, Unit::None)?,
            positive("weight_variance", weight_variance, Unit::None)?,
        ];
        Ok(Self { parameters })
    }
}

/// The sine and cosine of the kernel's angle, up to a common factor, and the two norms 1 + 2p(x, x).
fn angle(p: &[f64], x: &[f64], x2: &[f64]) -> (f64, f64, [f64; 2]) {
    let inner = |a: &[f64], b: &[f64]| 2.0 * (p[1] + p[2] * dot(a, b));
    let cross = inner(x, x2);
    let own = inner(x, x);
    let other = inner(x2, x2);
    let cosine = (1.0 + own + other + (own * other - cross * cross).max(0.0)).sqrt();
    (cross, cosine, [1.0 + own, 1.0 + other])
}

fn value(p: &[f64], x: &[f64], x2: &[f64]) -> f64 {
    let (sine, cosine, _) = angle(p, x, x2);
    p[0] * FRAC_2_PI * (sine / cosine).atan()
}

trainable_from_list!(Nnk);

impl Kernel for Nnk {
    stored_as_itself!();

    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        value(&values(&self.parameters), x, x2)
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        let p = values(&self.parameters);
        Mat::from_fn(x.len(), x2.len(), |i, j| value(&p, x.point(i), x2.point(j)))
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        let p = values(&self.parameters);
        for (j, b) in x2.iter().enumerate() {
            for (i, a) in x.iter().enumerate() {
                let (sine, cosine, [own, other]) = angle(&p, a, b);
                let weight = weights[(i, j)] * p[0] * FRAC_2_PI;
                gradient[0] += weight * (sine / cosine).atan();
                gradient[1] += weight * p[1] * (2.0 - sine * (1.0 / own + 1.0 / other)) / cosine;
                gradient[2] += weight
                    * p[2]
                    * (2.0 * dot(a, b) - sine * (dot(a, a) / own + dot(b, b) / other))
                    / cosine;
            }
        }
    }
}

stored_kernel!(Nnk { parameters: Vec<Parameter> } if |kernel| kernel.parameters.len() == 3);
