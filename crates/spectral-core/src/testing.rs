//! Conformance checks, to call from the tests of your own density, kernel, grid or feature map.
//!
//! Each returns [`Error::Invalid`](crate::Error::Invalid) with the first rule that is broken.

use faer::Mat;
use num_complex::Complex64;

use crate::internal::{
    check_kernel_points, eigen, entries, inner_product, invalid, max_abs, max_difference, normal_matrix, points,
    probes, rng,
};
use crate::{Domain, FeatureMap, FrequencyGrid, Kernel, Points, Result, SpectralDensity, Structure};

fn expect(what: &'static str, holds: bool, reason: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(invalid(what, reason)) }
}

fn close(a: &Mat<f64>, b: &Mat<f64>, scale: f64) -> bool {
    a.shape() == b.shape() && max_difference(a.as_ref(), b.as_ref()) <= 1e-9 * scale
}

/// Checks that a square matrix is a covariance, and returns its largest entry.
fn check_covariance(what: &'static str, matrix: &Mat<f64>) -> Result<f64> {
    let scale = max_abs(entries(matrix.as_ref()));
    expect(what, scale.is_finite(), "it is NaN or infinite")?;
    expect(what, close(matrix, &matrix.transpose().to_owned(), scale), "it is not Hermitian")?;
    let lowest = eigen(matrix.as_ref())?.0.first().copied().unwrap_or(0.0);
    expect(what, lowest >= -1e-9 * scale, &format!("it is not positive semi-definite (eigenvalue {lowest:.2e})"))?;
    Ok(scale)
}

/// The real matrix that acts as a complex one does.
fn realify(a: &Mat<Complex64>) -> Mat<f64> {
    Mat::from_fn(2 * a.nrows(), 2 * a.ncols(), |i, j| {
        let value = a[(i / 2, j / 2)];
        [[value.re, -value.im], [value.im, value.re]][i % 2][j % 2]
    })
}

fn probe_frequencies(density: &dyn SpectralDensity, cutoff: f64) -> Result<Vec<f64>> {
    let domain = Domain::from(vec![-cutoff..=cutoff; density.frequency_dim()]);
    domain.validate()?;
    Ok(probes(&domain, 60))
}

/// Checks a density on frequencies up to `cutoff`: finite, Hermitian, positive semi-definite, and the same through its
/// pointwise method, its batch method and its declared structure.
pub fn check_density(density: &dyn SpectralDensity, cutoff: f64) -> Result<()> {
    let values = probe_frequencies(density, cutoff)?;
    let w = points(&values, density.frequency_dim());
    let pointwise = |w2: Points| Mat::from_fn(w.len(), w2.len(), |i, j| density.density(w.point(i), w2.point(j)));
    let square = pointwise(w);
    let scale = check_covariance("density", &realify(&square))?;
    let batch = realify(&density.density_matrix(w, w.slice(3..10)));
    expect("density", close(&batch, &realify(&pointwise(w.slice(3..10))), scale), "batch and pointwise values differ")?;
    match density.structure() {
        Structure::Dense => Ok(()),
        Structure::Factored => expect("density", density.factor(w).is_some(), "it is factored but gives no factor"),
        Structure::Diagonal => {
            let empty = (0..w.len()).all(|i| (0..i).all(|j| w.point(i) == w.point(j) || square[(i, j)].norm() == 0.0));
            expect("density", empty, "it is diagonal but not zero off the diagonal")
        }
        Structure::Atoms => {
            let atoms = density.atoms();
            let sound = atoms.iter().all(|atom| atom.variance >= 0.0 && atom.frequency.len() == w.dim());
            expect("density", sound && !atoms.is_empty(), "it needs atoms of its dimension, none of negative variance")
        }
    }
}

/// As [`check_density`], and also that its process is real: s(−ω, −ω′) = conj s(ω, ω′).
pub fn check_real_density(density: &dyn SpectralDensity, cutoff: f64) -> Result<()> {
    check_density(density, cutoff)?;
    let values = probe_frequencies(density, cutoff)?;
    let mirrored: Vec<f64> = values.iter().map(|w| -w).collect();
    let (w, minus_w) = (points(&values, density.frequency_dim()), points(&mirrored, density.frequency_dim()));
    let direct = realify(&density.density_matrix(w, w));
    let mirror = realify(&density.density_matrix(minus_w, minus_w).conjugate().to_owned());
    let scale = max_abs(entries(direct.as_ref()));
    expect("density", close(&direct, &mirror, scale), "s(-w, -w') is not the conjugate of s(w, w')")
}

/// Checks a kernel on `domain`: symmetric, positive semi-definite, the same through every method, true to the
/// structure that it declares, and with a gradient that matches finite differences.
pub fn check_kernel(kernel: &dyn Kernel, domain: impl Into<Domain>) -> Result<()> {
    let domain = domain.into();
    domain.validate()?;
    let values = probes(&domain, 24);
    let x = points(&values, domain.dim());
    check_kernel_points(kernel, x)?;
    let square = Mat::from_fn(x.len(), x.len(), |i, j| kernel.eval(x.point(i), x.point(j)));
    let scale = check_covariance("kernel", &square)?;
    let same = |matrix: &Mat<f64>, reason| expect("kernel", close(matrix, &square, scale), reason);
    let batch = kernel.matrix(x, x.slice(3..10));
    expect("kernel", close(&batch, &square.subcols(3, 7).to_owned(), scale), "batch and pointwise values differ")?;
    let diagonal = kernel.diagonal(x);
    let holds = diagonal.len() == x.len() && (0..x.len()).all(|i| (diagonal[i] - square[(i, i)]).abs() <= 1e-9 * scale);
    expect("kernel", holds, "its diagonal differs from its pointwise values")?;
    if kernel.is_stationary() {
        let moved: Vec<f64> = values.iter().map(|v| v + 0.37 * domain.width(0)).collect();
        same(&kernel.matrix(points(&moved, x.dim()), points(&moved, x.dim())), "it is not stationary, as it claims")?;
    }
    if kernel.is_separable() {
        // Two pairs of points may trade their first coordinates without changing the product.
        let k = |a: [usize; 2], b: [usize; 2]| {
            let mixed = |side: usize| [&x.point(a[side])[..1], &x.point(b[side])[1..]].concat();
            kernel.eval(&mixed(0), &mixed(1))
        };
        let holds = (0..x.len() - 3).map(|i| ([i, i + 1], [i + 2, i + 3]));
        let error = max_abs(holds.map(|(a, b)| k(a, a) * k(b, b) - k(a, b) * k(b, a)));
        expect("kernel", error <= 1e-9 * scale * scale, "it is not separable, as it claims")?;
    }
    if let Some(sum) = kernel.parts().iter().map(|part| part.matrix(x, x)).reduce(|a, b| a + b) {
        same(&sum, "its parts do not sum to it")?;
    }
    if let Some(markov) = kernel.markov().filter(|_| x.dim() == 1) {
        let (loadings, processes) = (markov.loadings(&values), markov.processes());
        let entry = |i: usize, j: usize| {
            let terms = processes.iter().enumerate().map(|(p, process)| {
                let s = process.rate * (values[i] - values[j]).abs();
                let polynomial: f64 = [1.0, s, s * s / 3.0].iter().take(process.order).sum();
                loadings[(i, p)] * loadings[(j, p)] * polynomial * (-s).exp()
            });
            terms.sum()
        };
        same(&Mat::from_fn(x.len(), x.len(), entry), "its state-space form is another kernel")?;
    }
    check_gradient(kernel, x, x.slice(2..13), scale)
}

fn check_gradient(kernel: &dyn Kernel, x: Points, x2: Points, scale: f64) -> Result<()> {
    let parameters = kernel.parameters();
    let weights = normal_matrix(&mut rng(0), x.len(), x2.len());
    // Starting from 1 shows up a gradient that overwrites rather than adds.
    let mut gradient = vec![1.0; parameters.len()];
    kernel.add_gradient(x, x2, weights.as_ref(), &mut gradient);
    let mut moved = dyn_clone::clone_box(kernel);
    for (index, parameter) in parameters.iter().enumerate().step_by(parameters.len() / 200 + 1) {
        let step = 1e-6 * parameter.step();
        let mut at = |offset: f64| {
            let mut raw = kernel.raw_values();
            raw[index] += offset;
            moved.set_raw_values(&raw);
            inner_product(moved.matrix(x, x2).as_ref(), weights.as_ref())
        };
        let (found, expected) = (gradient[index] - 1.0, (at(step) - at(-step)) / (2.0 * step));
        let holds = (found - expected).abs() <= 1e-5 * (expected.abs() + scale / parameter.step());
        let reason = format!("the gradient for {} is {found}, but differences give {expected}", parameter.name());
        expect("kernel", holds, &reason)?;
    }
    Ok(())
}

/// Checks a grid: finite frequencies, a positive weight for each, and a spacing that is true.
pub fn check_grid(grid: &dyn FrequencyGrid) -> Result<()> {
    crate::internal::validate_grid(grid)
}

/// Checks a feature map on `domain`: finite features of the stated rank, all written, and the same singly as in a batch.
pub fn check_feature_map(map: &dyn FeatureMap, domain: impl Into<Domain>) -> Result<()> {
    let domain = domain.into();
    domain.validate()?;
    let values = probes(&domain, 24);
    let x = points(&values, domain.dim());
    let batch = map.features(x)?;
    let mut single = Mat::full(map.rank(), x.len(), f64::NAN);
    x.iter().enumerate().for_each(|(index, point)| map.write_features(point, single.col_as_slice_mut(index)));
    let scale = max_abs(entries(single.as_ref()));
    expect("feature map", scale.is_finite(), "a feature is not finite, or not written")?;
    expect("feature map", close(&batch, &single.transpose().to_owned(), scale), "batch and pointwise features differ")?;
    let gram = crate::internal::product(batch.as_ref(), single.subcols(3, 7));
    let holds = close(&map.kernel_matrix(x, x.slice(3..10))?, &gram, scale * scale);
    expect("feature map", holds, "its kernel matrix is not the product of its features")
}
