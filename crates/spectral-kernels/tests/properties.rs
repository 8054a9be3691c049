//! What holds for every built-in kernel and density at any parameters, and a planted fault that breaks each property.

mod catalogue;

use catalogue::*;
use proptest::prelude::*;
use spectral_core::internal::linspace;
use spectral_core::linalg::{entries, max_abs, max_difference};
use spectral_core::testing::*;
use spectral_core::{
    Atom, Complex64, Domain, FeatureMap, FrequencyGrid, Generator, Grid, Kernel, Mat, Parameter,
    Points, SpectralDensity, Structure, Trainable, kernel_fn,
};
use spectral_features::RegularFeatures;
use spectral_kernels::*;

/// Densities are checked on frequencies up to this, where all of the catalogue's have mass.
const CUTOFF: f64 = 6.0;
/// An error below this is rounding, and need not fall further.
const ROUNDING: f64 = 1e-9;

/// Moves each parameter by a normal draw of `spread` times its own step, within its bounds.
fn shaken(mut kernel: Box<dyn Kernel>, seed: u64, spread: f64) -> Box<dyn Kernel> {
    let mut generator = Generator::new(seed);
    let moved = |parameter: &Parameter| {
        let (lowest, highest) = parameter.raw_bounds().into_inner();
        (parameter.raw() + spread * parameter.step() * generator.normal()).clamp(lowest, highest)
    };
    kernel.set_raw_values(&kernel.parameters().iter().map(moved).collect::<Vec<_>>());
    kernel
}

/// Each kernel at random parameters, with the dimension of its points.
fn every_kernel(seed: u64, spread: f64) -> impl Iterator<Item = (Box<dyn Kernel>, usize)> {
    let lines = on_a_line().into_iter().map(|kernel| (kernel, 1));
    let planes = on_a_plane().into_iter().map(|kernel| (kernel, 2));
    (lines.chain(planes)).map(move |(kernel, dim)| (shaken(kernel, seed, spread), dim))
}

/// Cutoffs, each with its number of steps. Each grid is wider and finer than the last.
fn refinements(structure: Structure) -> Vec<Grid> {
    let mut grids = vec![(2.0, 1), (12.0, 16), (64.0, 256)];
    if structure == Structure::Diagonal {
        // The tail of Matérn-1/2 holds a share of the variance that falls only as 1 / cutoff.
        grids.push((1024.0, 16_384));
    }
    let grid = |(cutoff, steps)| Grid::symmetric(&[cutoff], &[steps]).unwrap();
    grids.into_iter().map(grid).collect()
}

/// A grid that does not say that it is regular. That spares the builder its own estimate of the error, which is slow for
/// heavy tails.
struct Listed<'a>(&'a Grid);

impl FrequencyGrid for Listed<'_> {
    fn frequencies(&self) -> Points<'_> {
        self.0.frequencies()
    }

    fn weights(&self) -> &[f64] {
        self.0.weights()
    }
}

/// The error of the features on a grid, or on their own tones, relative to the largest variance.
fn error(density: &dyn SpectralDensity, grid: Option<&Grid>, x: Points, truth: &Mat<f64>) -> f64 {
    let domain = vec![-1.0..=1.0; x.dim()];
    let grid = grid.map(Listed);
    let mut builder = RegularFeatures::builder(density).domain(domain);
    if let Some(grid) = &grid {
        builder = builder.grid(grid);
    }
    let found = builder.build().unwrap().kernel_matrix(x, x).unwrap();
    max_difference(found.as_ref(), truth.as_ref()) / max_abs(entries(truth.as_ref()))
}

/// The errors, unless each is below the one before and the last is below `goal`.
fn check_falls(errors: Vec<f64>, goal: f64) -> Result<(), Vec<f64>> {
    let falls = (errors.windows(2)).all(|pair| pair[1] < pair[0].max(ROUNDING));
    let arrives = errors.last().is_some_and(|&last| last < goal);
    if falls && arrives {
        Ok(())
    } else {
        Err(errors)
    }
}

/// Whether a density's features tend to the kernel, on a line.
fn check_convergence(density: &dyn SpectralDensity, kernel: &dyn Kernel) -> Result<(), Vec<f64>> {
    let x = linspace(-1.0, 1.0, 9);
    let x = Points::whole(&x, 1);
    let truth = kernel.matrix(x, x);
    let on_grids = || {
        let grids = refinements(density.structure());
        (grids
            .iter()
            .map(|grid| error(density, Some(grid), x, &truth)))
        .collect()
    };
    match density.structure() {
        Structure::Atoms => check_falls(vec![error(density, None, x, &truth)], ROUNDING),
        Structure::Diagonal => check_falls(on_grids(), 2e-3),
        _ => check_falls(on_grids(), 1e-6),
    }
}

/// The kernel of a factored density on a line, by the midpoint rule, which shares no node with a regular grid.
fn by_midpoints(density: &dyn SpectralDensity, cutoff: f64, x: &[f64]) -> Mat<f64> {
    const CELLS: usize = 4000;
    let width = 2.0 * cutoff / CELLS as f64;
    let w: Vec<f64> = (0..CELLS)
        .map(|cell| width * (cell as f64 + 0.5) - cutoff)
        .collect();
    let waves = Mat::from_fn(x.len(), CELLS, |i, j| width * Complex64::cis(w[j] * x[i]));
    let factor = density.factor(Points::whole(&w, 1)).unwrap();
    let loading = |i: usize, column: usize| -> Complex64 {
        (0..CELLS)
            .map(|j| waves[(i, j)] * factor[(j, column)])
            .sum()
    };
    let loadings = Mat::from_fn(x.len(), factor.ncols(), loading);
    Mat::from_fn(x.len(), x.len(), |i, j| {
        (0..factor.ncols())
            .map(|k| (loadings[(i, k)] * loadings[(j, k)].conj()).re)
            .sum()
    })
}

fn network_output() -> impl Strategy<Value = NetworkOutput> {
    use NetworkOutput::{Complex, Mirrored, Real};
    prop::sample::select(vec![Real, Complex, Mirrored])
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 8,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Default::default()
    })]

    #[test]
    fn every_kernel_is_symmetric_and_definite_with_the_right_gradient(seed: u64, spread in 0.1..1.0) {
        for (index, (kernel, dim)) in every_kernel(seed, spread).enumerate() {
            prop_assert_eq!(check_kernel(&kernel, vec![-2.0..=2.0; dim]), Ok(()), "kernel {}", index);
        }
    }

    #[test]
    fn every_density_is_hermitian_definite_and_real(seed: u64, spread in 0.1..1.0) {
        for (index, (kernel, _)) in every_kernel(seed, spread).enumerate() {
            if let Some(density) = kernel.spectrum() {
                prop_assert_eq!(check_real_density(&*density, CUTOFF), Ok(()), "kernel {}", index);
            }
        }
    }

    #[test]
    fn every_density_converges_to_its_kernel_as_its_grid_is_refined(seed: u64) {
        for (index, kernel) in on_a_line().into_iter().enumerate() {
            let kernel = shaken(kernel, seed, 0.2);
            if let Some(density) = kernel.spectrum() {
                prop_assert_eq!(check_convergence(&*density, &kernel), Ok(()), "kernel {}", index);
            }
        }
    }

    #[test]
    fn every_stationary_density_on_a_plane_converges_too(seed: u64) {
        let domain = Domain::from(vec![-1.0..=1.0; 2]);
        let x = domain.probes(9);
        let x = Points::whole(&x, 2);
        for (index, kernel) in on_a_plane().into_iter().enumerate() {
            let kernel = shaken(kernel, seed, 0.2);
            let Some(density) = kernel.spectrum() else { continue };
            // An isotropic kernel gives its density on a line, and a dense one on a plane is too large to factor.
            if density.frequency_dim() == 1 || density.structure() != Structure::Diagonal {
                continue;
            }
            let errors = [(2.0, 1), (10.0, 16), (32.0, 128)].map(|(cutoff, steps)| {
                let grid = Grid::symmetric(&[cutoff; 2], &[steps; 2]).unwrap();
                error(&*density, Some(&grid), x, &kernel.matrix(x, x))
            });
            prop_assert_eq!(check_falls(errors.to_vec(), 0.06), Ok(()), "kernel {}", index);
        }
    }

    #[test]
    fn a_network_density_converges_as_its_grid_is_refined(seed: u64, output in network_output()) {
        let builder = DensityNetwork::builder(&[5.0]).hidden(&[6, 6]).rank(3).activation(Activation::Tanh);
        let network = builder.output(output).seed(seed).build().unwrap();
        let x = linspace(-1.0, 1.0, 9);
        let truth = by_midpoints(&network, 5.0, &x);
        let errors = [3, 24, 192].map(|steps| {
            let grid = Grid::trapezoid(&[5.0], &[steps]).unwrap();
            error(&network, Some(&grid), Points::whole(&x, 1), &truth)
        });
        prop_assert_eq!(check_falls(errors.to_vec(), 1e-3), Ok(()));
    }

    #[test]
    fn harmonizable_densities_are_hermitian_definite_and_real(alpha in 0.1..4.0, excess in 0.0..3.0, eta in 0.0..6.0, im in -2.0..2.0) {
        check_real_density(&Silverman::new(alpha, 0.25 * alpha + excess).unwrap(), 8.0).unwrap();
        let b = [[2.0, 0.0], [0.0, im], [0.0, -im], [2.0, 0.0]].map(|[re, im]| Complex64::new(re, im));
        check_real_density(&Hmk::new(alpha, &[eta, -eta], &b).unwrap(), 8.0).unwrap();
    }

    #[test]
    fn a_network_density_is_valid_for_any_weights(seed: u64, size in 0.1..5.0, output in network_output(), dim in 1..3usize, harmonics in 0..3usize) {
        let builder = DensityNetwork::builder(&vec![5.0; dim]).hidden(&[6, 6]).rank(3).output(output);
        let mut network = builder.random_embedding(harmonics, 5.0).build().unwrap();
        let weights: Vec<f64> = Generator::new(seed).normals(network.raw_values().len()).iter().map(|z| size * z).collect();
        network.set_raw_values(&weights);
        check_real_density(&network, CUTOFF).unwrap();
        check_density_gradient(&network, CUTOFF).unwrap();
    }
}

/// A density with every value, and every tone, multiplied by one number.
struct Multiplied<'a>(&'a dyn SpectralDensity, Complex64);

impl SpectralDensity for Multiplied<'_> {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.1 * self.0.density(w, w2)
    }

    fn density_matrix(&self, w: Points, w2: Points) -> Mat<Complex64> {
        self.0.density_matrix(w, w2).map(|value| self.1 * value)
    }

    fn structure(&self) -> Structure {
        self.0.structure()
    }

    fn atoms(&self) -> Vec<Atom> {
        let mut atoms = self.0.atoms();
        atoms.iter_mut().for_each(|atom| atom.variance *= self.1.re);
        atoms
    }
}

fn assert_fails(outcome: spectral_core::Result<()>, cause: &str, index: usize) {
    let message = outcome.map_or_else(|error| error.to_string(), |()| "it passed".into());
    assert!(message.contains(cause), "kernel {index}: {message}");
}

#[test]
fn a_fault_planted_in_any_kernel_is_caught() {
    let at = Domain::from(-2.0..=2.0).probes(24)[5];
    for (index, kernel) in on_a_line().iter().enumerate() {
        let k = |x: f64, x2: f64| kernel.eval(&[x], &[x2]);
        let lopsided = kernel_fn(|x, x2| k(x, x2) * (1.0 + 1e-6 * (x - x2)));
        assert_fails(check_kernel(&lopsided, -2.0..=2.0), "Hermitian", index);
        // This takes away a little more than observing one point would.
        let overdrawn = kernel_fn(|x, x2| k(x, x2) - 1.001 * k(x, at) * k(at, x2) / k(at, at));
        assert_fails(check_kernel(&overdrawn, -2.0..=2.0), "definite", index);
    }
}

#[test]
fn a_fault_planted_in_any_density_is_caught() {
    for (index, kernel) in on_a_line().iter().enumerate() {
        let Some(density) = kernel.spectrum() else {
            continue;
        };
        let checked = |by| check_density(&Multiplied(&*density, by), CUTOFF);
        if density.structure() == Structure::Atoms {
            assert_fails(checked(-Complex64::ONE), "negative", index);
        } else {
            assert_fails(checked(Complex64::cis(1e-6)), "Hermitian", index);
            assert_fails(checked(-Complex64::ONE), "definite", index);
        }
        let converges =
            |by: f64| check_convergence(&Multiplied(&*density, by.into()), kernel).is_ok();
        assert!(converges(1.0) && !converges(1.005), "kernel {index}");
    }
}

/// By how much a kernel's correlation passes its own bound, at worst, among some random points.
fn excess_correlation(kernel: &dyn Kernel, dim: usize, seed: u64) -> f64 {
    let x = Generator::new(seed).normals(40 * dim);
    let x = Points::whole(&x, dim);
    let k = kernel.matrix(x, x);
    let excess = |i: usize, j: usize, axis: usize| {
        let bound = kernel.correlation_beyond(axis, (x.point(i)[axis] - x.point(j)[axis]).abs());
        k[(i, j)].abs() / (k[(i, i)] * k[(j, j)]).sqrt() - bound
    };
    let all = (0..x.len())
        .flat_map(|i| (0..i).flat_map(move |j| (0..dim).map(move |axis| excess(i, j, axis))));
    all.fold(0.0, f64::max)
}

#[test]
fn no_kernel_correlates_more_than_it_says() {
    for seed in 0..8 {
        for (index, (kernel, dim)) in every_kernel(seed, 1.0).enumerate() {
            assert!(
                excess_correlation(&*kernel, dim, seed) < 1e-7,
                "kernel {index}, seed {seed}"
            );
        }
    }
    let far = Matern::new(Smoothness::Half, 1.0, 1.0)
        .unwrap()
        .correlation_beyond(0, 50.0);
    assert!((far / (-50.0_f64).exp() - 1.0).abs() < 1e-9);
}
