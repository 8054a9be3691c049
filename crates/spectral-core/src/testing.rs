//! Conformance checks, to call from the tests of your own density, grid, feature map or kernel.
//!
//! Each returns [`Error::Invalid`](crate::Error::Invalid) with the first rule that is broken.

use faer::Mat;
use num_complex::Complex64;

use crate::kernel::check_kernel_points;
use crate::numeric::{eigen, entries, inner_product, invalid, max_abs, max_difference};
use crate::{
    Atom, DensityWeights, Domain, FeatureMap, FrequencyGrid, Generator, Kernel, Points, Result,
    SpectralDensity, StateSpaceWeights, Structure, Trainable,
};

/// Two ways to the same number may differ by this share of its scale.
const ROUNDING: f64 = 1e-9;
/// The step of a central difference, as a share of the parameter's own. It differs from the step of the default
/// gradients, so that those are tested too.
const DIFFERENCE_STEP: f64 = 1e-6;
/// How far a gradient may lie from that difference, relative to its size.
const GRADIENT_ERROR: f64 = 1e-5;
/// Of a network's many parameters, about this many are checked.
const CHECKED_PARAMETERS: usize = 200;

fn expect(what: &'static str, holds: bool, reason: &str) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(invalid(what, reason))
    }
}

fn close(a: &Mat<f64>, b: &Mat<f64>, scale: f64) -> bool {
    a.shape() == b.shape() && max_difference(a.as_ref(), b.as_ref()) <= ROUNDING * scale
}

/// Checks that a square matrix is a covariance, and returns its largest entry.
fn check_covariance(what: &'static str, matrix: &Mat<f64>) -> Result<f64> {
    let scale = max_abs(entries(matrix.as_ref()));
    expect(what, scale.is_finite(), "it is NaN or infinite")?;
    expect(
        what,
        close(matrix, &matrix.transpose().to_owned(), scale),
        "it is not Hermitian",
    )?;
    let lowest = eigen(matrix.as_ref())?
        .values
        .first()
        .copied()
        .unwrap_or(0.0);
    expect(
        what,
        lowest >= -ROUNDING * scale,
        &format!("it is not positive semi-definite (eigenvalue {lowest:.2e})"),
    )?;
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
    Ok(domain.probes(60))
}

/// Checks a density on frequencies up to `cutoff`: finite, Hermitian, positive semi-definite, and the same through its
/// pointwise method, its batch method and its declared structure.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_density(density: &dyn SpectralDensity, cutoff: f64) -> Result<()> {
    let values = probe_frequencies(density, cutoff)?;
    let w = Points::whole(&values, density.frequency_dim());
    let pointwise = |w2: Points| {
        Mat::from_fn(w.len(), w2.len(), |i, j| {
            density.density(w.point(i), w2.point(j))
        })
    };
    let square = pointwise(w);
    crate::faults::check_density_matrix(w, square.as_ref())?;
    let scale = check_covariance("density", &realify(&square))?;
    let batch = realify(&density.density_matrix(w, w.slice(3..10)));
    expect(
        "density",
        close(&batch, &realify(&pointwise(w.slice(3..10))), scale),
        "batch and pointwise values differ",
    )?;
    let diagonal = density.density_diagonal(w);
    let holds = diagonal.len() == w.len()
        && (0..w.len()).all(|i| (diagonal[i] - square[(i, i)]).norm() <= ROUNDING * scale);
    expect(
        "density",
        holds,
        "its diagonal differs from its pointwise values",
    )?;
    match density.structure() {
        Structure::Dense => Ok(()),
        Structure::Factored => expect(
            "density",
            density.factor(w).is_some(),
            "it is factored but gives no factor",
        ),
        Structure::Diagonal => {
            let empty = (0..w.len())
                .all(|i| (0..i).all(|j| w.point(i) == w.point(j) || square[(i, j)].norm() == 0.0));
            expect(
                "density",
                empty,
                "it is diagonal but not zero off the diagonal",
            )
        }
        Structure::Atoms => {
            let atoms = density.atoms();
            let sound = atoms
                .iter()
                .all(|atom| atom.variance >= 0.0 && atom.frequency.len() == w.dim());
            expect(
                "density",
                sound && !atoms.is_empty(),
                "it needs atoms of its dimension, none of negative variance",
            )
        }
    }
}

/// As [`check_density`], and also that its process is real: s(−ω, −ω′) = conj s(ω, ω′).
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_real_density(density: &dyn SpectralDensity, cutoff: f64) -> Result<()> {
    check_density(density, cutoff)?;
    let values = probe_frequencies(density, cutoff)?;
    let mirrored: Vec<f64> = values.iter().map(|w| -w).collect();
    let w = Points::whole(&values, density.frequency_dim());
    let minus_w = Points::whole(&mirrored, density.frequency_dim());
    let direct = realify(&density.density_matrix(w, w));
    let mirror = realify(
        &density
            .density_matrix(minus_w, minus_w)
            .conjugate()
            .to_owned(),
    );
    let scale = max_abs(entries(direct.as_ref()));
    expect(
        "density",
        close(&direct, &mirror, scale),
        "s(-w, -w') is not the conjugate of s(w, w')",
    )
}

/// Checks a kernel on `domain`: symmetric, positive semi-definite, the same through every method, true to the
/// structure that it declares, and with a gradient that matches finite differences.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_kernel(kernel: &dyn Kernel, domain: impl Into<Domain>) -> Result<()> {
    let domain = domain.into();
    domain.validate()?;
    let values = domain.probes(24);
    let x = Points::whole(&values, domain.dim());
    check_kernel_points(kernel, x)?;
    let square = Mat::from_fn(x.len(), x.len(), |i, j| kernel.eval(x.point(i), x.point(j)));
    let scale = check_covariance("kernel", &square)?;
    let same = |matrix: &Mat<f64>, reason| expect("kernel", close(matrix, &square, scale), reason);
    let batch = kernel.matrix(x, x.slice(3..10));
    expect(
        "kernel",
        close(&batch, &square.subcols(3, 7).to_owned(), scale),
        "batch and pointwise values differ",
    )?;
    let diagonal = kernel.diagonal(x);
    let holds = diagonal.len() == x.len()
        && (0..x.len()).all(|i| (diagonal[i] - square[(i, i)]).abs() <= ROUNDING * scale);
    expect(
        "kernel",
        holds,
        "its diagonal differs from its pointwise values",
    )?;
    if kernel.is_stationary() {
        let moved: Vec<f64> = values.iter().map(|v| v + 0.37 * domain.width(0)).collect();
        same(
            &kernel.matrix(
                Points::whole(&moved, x.dim()),
                Points::whole(&moved, x.dim()),
            ),
            "it is not stationary, as it claims",
        )?;
    }
    if kernel.is_separable() {
        // Two pairs of points may trade their first coordinates without changing the product.
        let k = |a: [usize; 2], b: [usize; 2]| {
            let mixed = |side: usize| [&x.point(a[side])[..1], &x.point(b[side])[1..]].concat();
            kernel.eval(&mixed(0), &mixed(1))
        };
        let holds = (0..x.len() - 3).map(|i| ([i, i + 1], [i + 2, i + 3]));
        let error = max_abs(holds.map(|(a, b)| k(a, a) * k(b, b) - k(a, b) * k(b, a)));
        expect(
            "kernel",
            error <= ROUNDING * scale * scale,
            "it is not separable, as it claims",
        )?;
    }
    let is_within = |i: usize, j: usize| {
        (0..x.dim()).all(|axis| {
            let bound =
                kernel.correlation_beyond(axis, (x.point(i)[axis] - x.point(j)[axis]).abs());
            square[(i, j)].abs()
                <= bound * (square[(i, i)] * square[(j, j)]).abs().sqrt() + ROUNDING.sqrt() * scale
        })
    };
    expect(
        "kernel",
        (0..x.len()).all(|i| (0..i).all(|j| is_within(i, j))),
        "it correlates more at a distance than it claims",
    )?;
    if let Some(sum) = kernel
        .parts()
        .iter()
        .map(|part| part.matrix(x, x))
        .reduce(|a, b| a + b)
    {
        same(&sum, "its parts do not sum to it")?;
    }
    if kernel.state_space_form().is_some() && x.dim() == 1 {
        check_state_space_form(kernel, domain)?;
    }
    let x2 = x.slice(2..13);
    let weights = Generator::new(0).normal_matrix(x.len(), x2.len());
    let add_gradient =
        |gradient: &mut [f64]| kernel.add_gradient(x, x2, weights.as_ref(), gradient);
    check_gradient(
        "kernel",
        kernel,
        |moved| inner_product(moved.matrix(x, x2).as_ref(), weights.as_ref()),
        add_gradient,
        scale,
    )
}

/// Compares `add_gradient` with central differences of `objective`, whose terms are of about the size `scale`.
fn check_gradient<T: Trainable + ?Sized>(
    what: &'static str,
    model: &T,
    objective: impl Fn(&T) -> f64,
    add_gradient: impl FnOnce(&mut [f64]),
    scale: f64,
) -> Result<()> {
    let parameters = model.parameters();
    // Starting away from zero shows up a gradient that overwrites rather than adds.
    let mut gradient = vec![scale; parameters.len()];
    add_gradient(&mut gradient);
    let mut moved = dyn_clone::clone_box(model);
    for (index, parameter) in parameters
        .iter()
        .enumerate()
        .step_by(parameters.len() / CHECKED_PARAMETERS + 1)
    {
        let step = DIFFERENCE_STEP * parameter.step();
        let mut raw = model.raw_values();
        let mut at = |offset: f64| {
            raw[index] = parameter.raw() + offset;
            moved.set_raw_values(&raw);
            objective(&moved)
        };
        let expected = (at(step) - at(-step)) / (2.0 * step);
        let found = gradient[index] - scale;
        let holds = (found - expected).abs()
            <= GRADIENT_ERROR * (expected.abs() + scale / parameter.step());
        let name = parameter.name();
        expect(
            what,
            holds,
            &format!("the gradient for {name} is {found}, but differences give {expected}"),
        )?;
    }
    Ok(())
}

/// Checks a kernel's state-space form on `domain`: that it has one, that it is the same kernel, that the parts of a sum
/// list its processes in order, and that its gradient matches finite differences.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_state_space_form(kernel: &dyn Kernel, domain: impl Into<Domain>) -> Result<()> {
    const WHAT: &str = "state-space form";
    let domain = domain.into();
    domain.validate()?;
    expect(WHAT, domain.dim() == 1, "it needs a domain on a line")?;
    let form = kernel
        .state_space_form()
        .ok_or_else(|| invalid(WHAT, "the kernel offers none"))?;
    let x = domain.probes(24);
    let processes = form.processes();
    let loadings = form.loadings(&x);
    expect(
        WHAT,
        loadings.shape() == (x.len(), processes.len()),
        "it needs a loading for each point and process",
    )?;
    let covariance = Mat::from_fn(x.len(), x.len(), |i, j| {
        (0..processes.len())
            .map(|p| loadings[(i, p)] * loadings[(j, p)] * processes[p].covariance(x[i], x[j]))
            .sum()
    });
    let expected = kernel.matrix((&x).into(), (&x).into());
    expect(
        WHAT,
        close(&covariance, &expected, max_abs(entries(expected.as_ref()))),
        "it is another kernel",
    )?;
    let parts = kernel.parts();
    let listed = parts
        .iter()
        .filter_map(|part| part.state_space_form())
        .flat_map(|part| part.processes());
    expect(
        WHAT,
        parts.is_empty() || listed.eq(processes.clone()),
        "its parts do not list its processes in order",
    )?;

    let loading_weights = Generator::new(0).normal_matrix(x.len(), processes.len());
    let weights = StateSpaceWeights {
        x: &x,
        loadings: loadings.as_ref(),
        loading_weights: loading_weights.as_ref(),
        lengthscale_weights: &Generator::new(1).normals(processes.len()),
    };
    let add_gradient = |gradient: &mut [f64]| form.add_state_space_gradient(&weights, gradient);
    check_gradient(
        WHAT,
        form,
        |moved| weights.sum_over(moved),
        add_gradient,
        1.0 + max_abs(entries(loadings.as_ref())),
    )
}

/// Checks that a density's gradient matches finite differences, on frequencies up to `cutoff`.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_density_gradient(
    density: &(impl SpectralDensity + Trainable),
    cutoff: f64,
) -> Result<()> {
    let values = probe_frequencies(density, cutoff)?;
    let frequencies = Points::whole(&values, density.frequency_dim());
    let rng = &mut Generator::new(0);
    let columns = match density.factor(frequencies) {
        Some(factor) if density.structure() == Structure::Factored => factor.ncols(),
        _ => frequencies.len(),
    };
    let [re, im] = [(); 2].map(|()| rng.normal_matrix(frequencies.len(), columns));
    let complex = Mat::from_fn(frequencies.len(), columns, |i, j| {
        Complex64::new(re[(i, j)], im[(i, j)])
    });
    let atoms = density.atoms();
    let random_atom = |_| Atom {
        frequency: rng.normals(frequencies.dim()),
        variance: rng.normals(1)[0],
    };
    let atom_weights: Vec<Atom> = atoms.iter().map(random_atom).collect();
    let peak = max_abs(frequencies.iter().map(|w| density.density(w, w).re));
    let (weights, scale) = match density.structure() {
        Structure::Dense => (
            DensityWeights::Dense {
                frequencies,
                weights: complex.as_ref(),
            },
            peak,
        ),
        Structure::Diagonal => (
            DensityWeights::Diagonal {
                frequencies,
                weights: re.col_as_slice(0),
            },
            peak,
        ),
        Structure::Factored => (
            DensityWeights::Factored {
                frequencies,
                weights: complex.as_ref(),
            },
            peak.sqrt(),
        ),
        Structure::Atoms => (
            DensityWeights::Atoms(&atom_weights),
            max_abs(atoms.iter().map(|atom| atom.variance)),
        ),
    };
    let add_gradient = |gradient: &mut [f64]| density.add_density_gradient(&weights, gradient);
    check_gradient(
        "density",
        density,
        |moved| weights.sum_over(moved),
        add_gradient,
        scale,
    )
}

/// Checks that a feature map's gradient matches finite differences, on `domain`.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_feature_gradient(
    map: &(impl FeatureMap + Trainable),
    domain: impl Into<Domain>,
) -> Result<()> {
    let domain = domain.into();
    domain.validate()?;
    let values = domain.probes(24);
    let x = Points::whole(&values, domain.dim());
    let scale = max_abs(entries(map.features(x)?.as_ref()));
    let weights = Generator::new(0).normal_matrix(x.len(), map.rank());
    let weighted_sum = |features: Mat<f64>| inner_product(features.as_ref(), weights.as_ref());
    let add_gradient =
        |gradient: &mut [f64]| map.add_feature_gradient(x, weights.as_ref(), gradient);
    check_gradient(
        "feature map",
        map,
        |moved| moved.features(x).map_or(f64::NAN, weighted_sum),
        add_gradient,
        scale,
    )
}

/// Checks a grid: finite frequencies, a positive weight for each, and a spacing that is true.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_grid(grid: &dyn FrequencyGrid) -> Result<()> {
    crate::grid::validate_grid(grid)
}

/// Checks a feature map on `domain`: finite features of the stated rank, all written, and the same singly as in a batch.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_feature_map(map: &dyn FeatureMap, domain: impl Into<Domain>) -> Result<()> {
    let domain = domain.into();
    domain.validate()?;
    let values = domain.probes(24);
    let x = Points::whole(&values, domain.dim());
    let batch = map.features(x)?;
    let mut single = Mat::full(map.rank(), x.len(), f64::NAN);
    x.iter()
        .enumerate()
        .for_each(|(index, point)| map.write_features(point, single.col_as_slice_mut(index)));
    let scale = max_abs(entries(single.as_ref()));
    expect(
        "feature map",
        scale.is_finite(),
        "a feature is not finite, or not written",
    )?;
    expect(
        "feature map",
        close(&batch, &single.transpose().to_owned(), scale),
        "batch and pointwise features differ",
    )?;
    let gram = crate::numeric::product(batch.as_ref(), single.subcols(3, 7));
    let holds = close(&map.kernel_matrix(x, x.slice(3..10))?, &gram, scale * scale);
    expect(
        "feature map",
        holds,
        "its kernel matrix is not the product of its features",
    )
}
