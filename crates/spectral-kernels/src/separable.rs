use faer::{Mat, MatRef};
use num_complex::Complex64;
use spectral_core::checks::check_equal;
use spectral_core::{
    FrequencyDraws, Kernel, Parameter, Points, Result, Scales, SpectralDensity, StateSpaceForm,
    Structure, Trainable, Unit,
};

use crate::members::{Members, hadamard, member_draws};

/// A product of one-dimensional kernels, one for each axis. Their parameters are named `axis1.variance` and so on.
///
/// On a grid its matrix is a Kronecker product, which the solvers exploit.
#[derive(Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Separable {
    members: Members,
}

impl Separable {
    /// The kernels in the order of the axes. They may be nonstationary.
    ///
    /// # Errors
    /// If there are no axes, or a kernel has more than one input.
    pub fn new(axes: Vec<Box<dyn Kernel>>) -> Result<Self> {
        axes.iter().try_for_each(|axis| {
            check_equal(
                "the dimension of an axis's kernel",
                1,
                axis.input_dim().unwrap_or(1),
            )
        })?;
        Members::new(axes).map(|members| Self { members })
    }
}

fn columns(x: Points) -> Vec<Vec<f64>> {
    (0..x.dim()).map(|axis| x.axis(axis).collect()).collect()
}

impl Trainable for Separable {
    fn parameters(&self) -> Vec<Parameter> {
        let mut parameters = self.members.factor_parameters("axis");
        for (axis, (_, at)) in self.members.0.iter().enumerate() {
            for parameter in &mut parameters[at.clone()] {
                *parameter = parameter.clone().with_unit(match parameter.unit() {
                    Unit::Length(_) => Unit::Length(axis),
                    Unit::Period(_) => Unit::Period(axis),
                    Unit::Frequency(_) => Unit::Frequency(axis),
                    other => other,
                });
            }
        }
        parameters
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.members.set(raw);
    }
}

impl Kernel for Separable {
    stored_as_itself!();
    fn correlation_beyond(&self, axis: usize, distance: f64) -> f64 {
        self.members.0[axis].0.correlation_beyond(0, distance)
    }

    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.members
            .iter()
            .enumerate()
            .map(|(a, kernel)| kernel.eval(&x[a..=a], &x2[a..=a]))
            .product()
    }

    fn input_dim(&self) -> Option<usize> {
        Some(self.members.0.len())
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        let axes = self.members.iter().zip(columns(x)).zip(columns(x2));
        axes.fold(Mat::ones(x.len(), x2.len()), |all, ((k, a), b)| {
            hadamard(all, &k.matrix((&a).into(), (&b).into()))
        })
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        let axes: Vec<Vec<f64>> = self
            .members
            .iter()
            .zip(columns(x))
            .map(|(k, x)| k.diagonal((&x).into()))
            .collect();
        (0..x.len())
            .map(|i| axes.iter().map(|axis| axis[i]).product())
            .collect()
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        let a = columns(x);
        let b = columns(x2);
        self.members.add_product_gradient(
            |axis| [(&a[axis]).into(), (&b[axis]).into()],
            weights,
            gradient,
        );
    }

    fn is_stationary(&self) -> bool {
        self.members.iter().all(Kernel::is_stationary)
    }

    fn is_separable(&self) -> bool {
        true
    }

    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        if let Some(only) = self.members.only() {
            return only.spectrum();
        }
        let axes: Vec<_> = self
            .members
            .iter()
            .map(Kernel::spectrum)
            .collect::<Option<_>>()?;
        let all = |structure| axes.iter().all(|axis| axis.structure() == structure);
        (all(Structure::Diagonal) || all(Structure::Dense))
            .then(|| Box::new(AxisDensities(axes)) as _)
    }

    fn state_space_form(&self) -> Option<&dyn StateSpaceForm> {
        self.members.only()?.state_space_form()
    }

    fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
        let axes = member_draws(&self.members, count, seed)?;
        let weave = |pick: fn(&FrequencyDraws) -> &Vec<f64>| -> Vec<f64> {
            (0..count)
                .flat_map(|index| axes.iter().map(move |axis| pick(axis)[index]))
                .collect()
        };
        let second = (!self.is_stationary())
            .then(|| weave(|axis| axis.second.as_ref().unwrap_or(&axis.first)));
        let mass = axes.iter().map(|axis| axis.mass).product();
        Some(FrequencyDraws {
            dim: axes.len(),
            first: weave(|axis| &axis.first),
            second,
            mass,
        })
    }
}

struct AxisDensities(Vec<Box<dyn SpectralDensity>>);

impl SpectralDensity for AxisDensities {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.0
            .iter()
            .enumerate()
            .map(|(a, axis)| axis.density(&w[a..=a], &w2[a..=a]))
            .product()
    }

    fn frequency_dim(&self) -> usize {
        self.0.len()
    }

    fn structure(&self) -> Structure {
        self.0[0].structure()
    }

    fn scales(&self, axis: usize) -> Option<Scales> {
        self.0.get(axis)?.scales(0)
    }
}

spectral_core::debug_with!(Separable, |kernel| { parameters: kernel.parameters() });
stored_kernel!(Separable { members: Members } if |kernel| {
    kernel.members.iter().all(|axis| axis.input_dim().unwrap_or(1) == 1)
});
