//! The kernels inside a sum or a product.

use std::ops::Range;

use faer::{Mat, MatRef};
use spectral_core::checks::check_equal;
use spectral_core::{FrequencyDraws, Generator, Kernel, Parameter, Points, Result, Unit};

use crate::parameters::{not_empty, prefixed};

/// Kernels, each with its place among the combined parameters.
#[derive(Clone)]
pub(crate) struct Members(pub Vec<(Box<dyn Kernel>, Range<usize>)>);

impl Members {
    pub fn new(kernels: Vec<Box<dyn Kernel>>) -> Result<Self> {
        not_empty("the number of kernels", &kernels)?;
        let mut dims = kernels.iter().filter_map(|kernel| kernel.input_dim());
        if let Some(dim) = dims.next() {
            dims.try_for_each(|other| {
                check_equal("the dimension of combined kernels", dim, other)
            })?;
        }
        let mut end = 0;
        let place = |kernel: Box<dyn Kernel>| {
            let start = end;
            end += kernel.raw_values().len();
            (kernel, start..end)
        };
        Ok(Self(kernels.into_iter().map(place).collect()))
    }

    pub fn iter(&self) -> impl Iterator<Item = &dyn Kernel> {
        self.0.iter().map(|member| &*member.0)
    }

    /// The one member, if there is only one.
    pub fn only(&self) -> Option<&dyn Kernel> {
        self.iter().next().filter(|_| self.0.len() == 1)
    }

    pub fn parameters(&self, prefix: &str) -> Vec<Parameter> {
        let named = |(index, kernel): (usize, &dyn Kernel)| {
            prefixed(&format!("{prefix}{index}"), kernel.parameters()).collect::<Vec<_>>()
        };
        (1..).zip(self.iter()).flat_map(named).collect()
    }

    /// As `parameters`, for a product: only the first factor's scale carries the unit of y.
    pub fn factor_parameters(&self, prefix: &str) -> Vec<Parameter> {
        let mut parameters = self.parameters(prefix);
        parameters[self.0[0].1.end..]
            .iter_mut()
            .for_each(drop_y_unit);
        parameters
    }

    pub fn set(&mut self, raw: &[f64]) {
        self.0.iter_mut().for_each(|(kernel, at)| {
            kernel.set_raw_values(raw.get(at.clone()).unwrap_or_default())
        });
    }

    /// The product rule, where factor `index` sees the points that `view` gives it.
    pub fn add_product_gradient<'a>(
        &self,
        view: impl Fn(usize) -> [Points<'a>; 2],
        weights: MatRef<f64>,
        out: &mut [f64],
    ) {
        let matrices: Vec<Mat<f64>> = self
            .iter()
            .enumerate()
            .map(|(i, k)| k.matrix(view(i)[0], view(i)[1]))
            .collect();
        for (index, (kernel, at)) in self.0.iter().enumerate() {
            let others = matrices.iter().enumerate().filter(|other| other.0 != index);
            let weights = others.fold(weights.to_owned(), |weights, other| {
                hadamard(weights, other.1)
            });
            kernel.add_gradient(
                view(index)[0],
                view(index)[1],
                weights.as_ref(),
                &mut out[at.clone()],
            );
        }
    }
}

pub(crate) fn drop_y_unit(parameter: &mut Parameter) {
    if matches!(parameter.unit(), Unit::Variance | Unit::Deviation) {
        *parameter = parameter.clone().with_unit(Unit::None);
    }
}

pub(crate) fn hadamard(mut a: Mat<f64>, b: &Mat<f64>) -> Mat<f64> {
    for j in 0..a.ncols() {
        a.col_as_slice_mut(j)
            .iter_mut()
            .zip(b.col_as_slice(j))
            .for_each(|(a, b)| *a *= b);
    }
    a
}

/// Independent draws of one dimension from every member.
pub(crate) fn member_draws(
    members: &Members,
    count: usize,
    seed: u64,
) -> Option<Vec<FrequencyDraws>> {
    let mut seeds = Generator::new(!seed);
    let draw = |kernel: &dyn Kernel| kernel.draw_frequencies(count, seeds.seed());
    members
        .iter()
        .map(draw)
        .collect::<Option<Vec<_>>>()
        .filter(|all| all.iter().all(|d| d.dim == all[0].dim))
}

#[cfg(feature = "serde")]
impl serde::Serialize for Members {
    fn serialize<S: serde::Serializer>(
        &self,
        serializer: S,
    ) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(|(kernel, _)| kernel))
    }
}

#[cfg(feature = "serde")]
impl<'a> serde::Deserialize<'a> for Members {
    fn deserialize<D: serde::Deserializer<'a>>(
        deserializer: D,
    ) -> std::result::Result<Self, D::Error> {
        Self::new(Vec::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
