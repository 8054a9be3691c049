//! Sums, products and multiples of kernels.

use std::ops::Range;

use faer::{Mat, MatRef};
use num_complex::Complex64;
use spectral_core::internal::{Markov, MarkovProcess};
use spectral_core::internal::{add_scaled, check_equal, inner_product, rng};
use spectral_core::{
    Atom, FrequencyDraws, Kernel, Parameter, Points, Result, Scales, SpectralDensity, Structure, Trainable, Unit,
};

use crate::mixture::choose;
use crate::terms::{not_empty, positive, set_list};

pub(crate) fn prefixed(prefix: &str, parameters: Vec<Parameter>) -> impl Iterator<Item = Parameter> {
    parameters.into_iter().map(move |p| p.clone().with_name(format!("{prefix}.{}", p.name())))
}

/// The scales that cover every part, if every part has some.
pub(crate) fn widest(mut parts: impl Iterator<Item = Option<Scales>>) -> Option<Scales> {
    parts.try_fold(Scales { narrowest: f64::INFINITY, furthest: 0.0 }, |all, part| {
        Some(Scales { narrowest: all.narrowest.min(part?.narrowest), furthest: all.furthest.max(part?.furthest) })
    })
}

/// Kernels, each with its place among the combined parameters.
#[derive(Clone)]
pub(crate) struct Members(pub Vec<(Box<dyn Kernel>, Range<usize>)>);

impl Members {
    pub fn new(kernels: Vec<Box<dyn Kernel>>) -> Result<Self> {
        not_empty("the number of kernels", &kernels)?;
        let mut dims = kernels.iter().filter_map(|kernel| kernel.input_dim());
        if let Some(dim) = dims.next() {
            dims.try_for_each(|other| check_equal("the dimension of combined kernels", dim, other))?;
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

    pub fn parameters(&self, prefix: &str) -> Vec<Parameter> {
        let named = |(index, kernel): (usize, &dyn Kernel)| {
            prefixed(&format!("{prefix}{index}"), kernel.parameters()).collect::<Vec<_>>()
        };
        (1..).zip(self.iter()).flat_map(named).collect()
    }

    /// As `parameters`, for a product: only the first factor's scale carries the unit of y.
    pub fn factor_parameters(&self, prefix: &str) -> Vec<Parameter> {
        let mut parameters = self.parameters(prefix);
        parameters[self.0[0].1.end..].iter_mut().for_each(drop_y_unit);
        parameters
    }

    pub fn set(&mut self, raw: &[f64]) {
        self.0.iter_mut().for_each(|(kernel, at)| kernel.set_raw_values(raw.get(at.clone()).unwrap_or_default()));
    }

    /// The product rule, where factor `index` sees the points that `view` gives it.
    pub fn add_product_gradient<'a>(
        &self,
        view: impl Fn(usize) -> [Points<'a>; 2],
        weights: MatRef<f64>,
        out: &mut [f64],
    ) {
        let matrices: Vec<Mat<f64>> = self.iter().enumerate().map(|(i, k)| k.matrix(view(i)[0], view(i)[1])).collect();
        for (index, (kernel, at)) in self.0.iter().enumerate() {
            let others = matrices.iter().enumerate().filter(|other| other.0 != index);
            let weights = others.fold(weights.to_owned(), |weights, other| hadamard(weights, other.1));
            kernel.add_gradient(view(index)[0], view(index)[1], weights.as_ref(), &mut out[at.clone()]);
        }
    }
}

fn drop_y_unit(parameter: &mut Parameter) {
    if matches!(parameter.unit(), Unit::Variance | Unit::Deviation) {
        *parameter = parameter.clone().with_unit(Unit::None);
    }
}

pub(crate) fn hadamard(mut a: Mat<f64>, b: &Mat<f64>) -> Mat<f64> {
    for j in 0..a.ncols() {
        a.col_as_slice_mut(j).iter_mut().zip(b.col_as_slice(j)).for_each(|(a, b)| *a *= b);
    }
    a
}

/// A weighted sum of densities with one structure.
struct Mixture(Vec<(f64, Box<dyn SpectralDensity>)>);

impl SpectralDensity for Mixture {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.0.iter().map(|(weight, part)| weight * part.density(w, w2)).sum()
    }

    fn frequency_dim(&self) -> usize {
        self.0[0].1.frequency_dim()
    }

    fn structure(&self) -> Structure {
        match self.0[0].1.structure() {
            Structure::Factored => Structure::Dense,
            other => other,
        }
    }

    fn atoms(&self) -> Vec<Atom> {
        let scaled = |weight: f64, atom: Atom| Atom { variance: weight * atom.variance, ..atom };
        self.0.iter().flat_map(|(weight, part)| part.atoms().into_iter().map(|atom| scaled(*weight, atom))).collect()
    }

    fn scales(&self, axis: usize) -> Option<Scales> {
        widest(self.0.iter().map(|part| part.1.scales(axis)))
    }
}

/// The sum of kernels. Their parameters are named `part1.variance` and so on.
///
/// It has a density if the parts' densities have one structure, and a state-space form if all the parts have.
#[derive(Clone)]
pub struct Sum(Members);

impl Sum {
    /// Adds kernels of one dimension.
    pub fn new(parts: Vec<Box<dyn Kernel>>) -> Result<Self> {
        Members::new(parts).map(Self)
    }
}

impl Trainable for Sum {
    fn parameters(&self) -> Vec<Parameter> {
        self.0.parameters("part")
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.0.set(raw);
    }
}

impl Kernel for Sum {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.0.iter().map(|part| part.eval(x, x2)).sum()
    }

    fn input_dim(&self) -> Option<usize> {
        self.0.iter().find_map(Kernel::input_dim)
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        let mut sum = self.0.0[0].0.matrix(x, x2);
        self.0.iter().skip(1).for_each(|part| sum += part.matrix(x, x2));
        sum
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        let mut sum = vec![0.0; x.len()];
        self.0.iter().for_each(|part| add_scaled(&mut sum, 1.0, &part.diagonal(x)));
        sum
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        self.0.0.iter().for_each(|(part, at)| part.add_gradient(x, x2, weights, &mut gradient[at.clone()]));
    }

    fn is_stationary(&self) -> bool {
        self.0.iter().all(Kernel::is_stationary)
    }

    fn parts(&self) -> Vec<Box<dyn Kernel>> {
        self.0.0.iter().map(|member| member.0.clone()).collect()
    }

    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        let parts: Vec<_> = self.0.iter().map(|part| Some((1.0, part.spectrum()?))).collect::<Option<_>>()?;
        let kind = |part: &(f64, Box<dyn SpectralDensity>)| (part.1.structure(), part.1.frequency_dim());
        parts.iter().all(|part| kind(part) == kind(&parts[0])).then(|| Box::new(Mixture(parts)) as _)
    }

    fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
        let parts = member_draws(&self.0, count, seed)?;
        let (mut rng, dim, masses) = (rng(seed), parts[0].dim, parts.iter().map(|part| part.mass).collect::<Vec<_>>());
        let (mut first, mut second) = (Vec::new(), Vec::new());
        for at in (0..count).map(|index| index * dim..(index + 1) * dim) {
            let part = &parts[choose(&masses, &mut rng)];
            first.extend(&part.first[at.clone()]);
            second.extend(&part.second.as_ref().unwrap_or(&part.first)[at]);
        }
        Some(FrequencyDraws {
            dim,
            first,
            second: (!self.is_stationary()).then_some(second),
            mass: masses.iter().sum(),
        })
    }

    fn markov(&self) -> Option<&dyn Markov> {
        self.0.iter().all(|part| part.markov().is_some()).then_some(self)
    }
}

/// Independent draws of one dimension from every member.
pub(crate) fn member_draws(members: &Members, count: usize, seed: u64) -> Option<Vec<FrequencyDraws>> {
    let mut seeds = rng(!seed);
    let draw = |kernel: &dyn Kernel| kernel.draw_frequencies(count, rand::RngExt::random(&mut seeds));
    members.iter().map(draw).collect::<Option<Vec<_>>>().filter(|all| all.iter().all(|d| d.dim == all[0].dim))
}

impl Markov for Sum {
    fn processes(&self) -> Vec<MarkovProcess> {
        self.0.iter().filter_map(Kernel::markov).flat_map(Markov::processes).collect()
    }

    fn loadings(&self, x: &[f64]) -> Mat<f64> {
        let (mut all, mut start) = (Mat::zeros(x.len(), self.processes().len()), 0);
        for loadings in self.0.iter().filter_map(Kernel::markov).map(|part| part.loadings(x)) {
            all.subcols_mut(start, loadings.ncols()).copy_from(&loadings);
            start += loadings.ncols();
        }
        all
    }

    fn add_markov_gradient(&self, x: &[f64], h: MatRef<f64>, dh: MatRef<f64>, rates: &[f64], out: &mut [f64]) {
        let mut start = 0;
        for (part, at) in self.0.0.iter().filter_map(|(part, at)| Some((part.markov()?, at.clone()))) {
            let count = part.processes().len();
            let (h, dh) = (h.subcols(start, count), dh.subcols(start, count));
            part.add_markov_gradient(x, h, dh, &rates[start..start + count], &mut out[at]);
            start += count;
        }
    }
}

/// The product of kernels on the same axes. Their parameters are named `factor1.variance` and so on.
#[derive(Clone)]
pub struct Product(Members);

impl Product {
    /// Multiplies kernels of one dimension.
    pub fn new(factors: Vec<Box<dyn Kernel>>) -> Result<Self> {
        Members::new(factors).map(Self)
    }
}

impl Trainable for Product {
    fn parameters(&self) -> Vec<Parameter> {
        self.0.factor_parameters("factor")
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.0.set(raw);
    }
}

impl Kernel for Product {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.0.iter().map(|factor| factor.eval(x, x2)).product()
    }

    fn input_dim(&self) -> Option<usize> {
        self.0.iter().find_map(Kernel::input_dim)
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        self.0.iter().fold(Mat::ones(x.len(), x2.len()), |all, factor| hadamard(all, &factor.matrix(x, x2)))
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        self.0.add_product_gradient(|_| [x.slice(0..x.len()), x2.slice(0..x2.len())], weights, gradient);
    }

    fn is_stationary(&self) -> bool {
        self.0.iter().all(Kernel::is_stationary)
    }

    fn is_separable(&self) -> bool {
        self.0.iter().all(Kernel::is_separable)
    }

    /// The spectrum of a product is a convolution, so its draws are sums of the factors' draws.
    fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
        member_draws(&self.0, count, seed)?.into_iter().reduce(|mut all, factor| {
            if all.second.is_some() || factor.second.is_some() {
                let second = all.second.get_or_insert_with(|| all.first.clone());
                add_scaled(second, 1.0, factor.second.as_ref().unwrap_or(&factor.first));
            }
            add_scaled(&mut all.first, 1.0, &factor.first);
            FrequencyDraws { mass: all.mass * factor.mass, ..all }
        })
    }
}

/// A kernel times a learned `scale`.
#[derive(Clone)]
pub struct Scaled {
    scale: Parameter,
    kernel: Box<dyn Kernel>,
}

impl Scaled {
    /// Multiplies the kernel's values by `scale`.
    pub fn new(scale: f64, kernel: impl Kernel + 'static) -> Result<Self> {
        Ok(Self { scale: positive("scale", scale, Unit::Variance)?, kernel: Box::new(kernel) })
    }
}

impl Trainable for Scaled {
    fn parameters(&self) -> Vec<Parameter> {
        let mut inner: Vec<Parameter> = prefixed("kernel", self.kernel.parameters()).collect();
        inner.iter_mut().for_each(drop_y_unit);
        [vec![self.scale.clone()], inner].concat()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.kernel.set_raw_values(set_list(std::slice::from_mut(&mut self.scale), raw));
    }
}

impl Kernel for Scaled {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.scale.value() * self.kernel.eval(x, x2)
    }

    fn input_dim(&self) -> Option<usize> {
        self.kernel.input_dim()
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        self.kernel.matrix(x, x2) * self.scale.value()
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        gradient[0] += inner_product(self.matrix(x, x2).as_ref(), weights);
        self.kernel.add_gradient(x, x2, (weights * self.scale.value()).as_ref(), &mut gradient[1..]);
    }

    fn is_stationary(&self) -> bool {
        self.kernel.is_stationary()
    }

    fn is_separable(&self) -> bool {
        self.kernel.is_separable()
    }

    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        Some(Box::new(Mixture(vec![(self.scale.value(), self.kernel.spectrum()?)])))
    }

    fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
        let draws = self.kernel.draw_frequencies(count, seed)?;
        Some(FrequencyDraws { mass: self.scale.value() * draws.mass, ..draws })
    }
}

spectral_core::debug_with!(Sum, |kernel| { parameters: kernel.parameters() });
spectral_core::debug_with!(Product, |kernel| { parameters: kernel.parameters() });
spectral_core::debug_with!(Scaled, |kernel| { parameters: kernel.parameters() });
