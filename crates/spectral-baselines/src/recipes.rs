use spectral_core::checks::require;
use spectral_core::internal::mean_and_variance;
use spectral_core::{Curve, Error, Kernel, Result};
use spectral_features::RandomFeatures;
use spectral_gp::{Data, Gp, Lbfgs, Posterior};
use spectral_kernels::{
    DeepKernel, Gsm, GsmComponent, NeuralGsm, Nnk, Rbf, Smoothness, SparseSpectrum, SpectralMixture,
};

use crate::starts::{gsm_start, limits, mixture_start};

fn variance(data: &Data) -> f64 {
    mean_and_variance(data.y()).1.max(1e-12)
}

fn model(kernel: impl Kernel + 'static, data: &Data) -> Gp {
    Gp::new(kernel).noise_sd(0.3 * variance(data).sqrt())
}

/// An RBF kernel with a lengthscale for each axis, to be fitted with restarts.
///
/// # Errors
/// If an input is constant.
pub fn rbf(data: &Data) -> Result<Gp> {
    let lengthscales: Vec<f64> = (0..data.dim())
        .map(|axis| 0.2 * data.domain().width(axis))
        .collect();
    Ok(model(
        Rbf::anisotropic(variance(data), &lengthscales)?,
        data,
    ))
}

/// The neural network kernel of Williams (1996), to be fitted with restarts.
///
/// # Errors
/// If y's variance overflows.
pub fn nnk(data: &Data) -> Result<Gp> {
    Ok(model(Nnk::new(variance(data), 10.0, 100.0)?, data))
}

/// Regression on `count` paired random features of a fixed stationary kernel.
///
/// # Errors
/// If the kernel cannot draw frequencies, or `count` is zero.
pub fn random_features(kernel: &dyn Kernel, count: usize, seed: u64) -> Result<Gp> {
    Ok(Gp::from_features(RandomFeatures::paired(
        kernel, count, seed,
    )?))
}

fn mixture(data: &Data, count: usize, smoothness: Smoothness) -> Result<Gp> {
    Ok(model(
        SpectralMixture::matern(smoothness, &mixture_start(data, count)?)?,
        data,
    )
    .restarts(2, 12))
}

/// The spectral mixture of Wilson and Adams (2013) with `count` components, started from the periodogram.
///
/// # Errors
/// As [`mixture_start`].
pub fn spectral_mixture(data: &Data, count: usize) -> Result<Gp> {
    mixture(data, count, Smoothness::Gaussian)
}

/// The sparse spectrum kernel of Lázaro-Gredilla et al. (2010) with `count` tones, started from the periodogram.
///
/// # Errors
/// As [`mixture_start`].
pub fn sparse_spectrum(data: &Data, count: usize) -> Result<Gp> {
    let frequencies: Vec<f64> = mixture_start(data, count)?
        .into_iter()
        .flat_map(|component| component.frequency)
        .collect();
    Ok(model(
        SparseSpectrum::new(
            variance(data),
            spectral_core::Points::new(&frequencies, data.dim())?,
        )?,
        data,
    )
    .restarts(0, 1))
}

/// Fits the stationary generalised spectral kernel of Samo and Roberts (2015) over each envelope, and returns the fits
/// from the highest evidence to the lowest.
///
/// # Errors
/// If the data are not on a line, or no start can be solved.
pub fn fit_generalized_mixture(
    data: &Data,
    count: usize,
    envelopes: &[Smoothness],
) -> Result<Vec<(Smoothness, Posterior)>> {
    let fit =
        |&smoothness: &Smoothness| Ok((smoothness, mixture(data, count, smoothness)?.fit(data)?));
    let mut fits = envelopes.iter().map(fit).collect::<Result<Vec<_>>>()?;
    fits.sort_by(|a, b| {
        b.1.log_marginal_likelihood()
            .total_cmp(&a.1.log_marginal_likelihood())
    });
    Ok(fits)
}

/// Fits the generalised spectral mixture of Remes et al. (2017) on a line by MAP, with `count` components.
///
/// Spectrograms of three window widths each start a fit with screened restarts, and the best is kept. Components after
/// the first start from the periodogram. Returns the kernel and the trained model.
///
/// # Errors
/// If the data are not on a line, or no start can be solved.
pub fn fit_gsm(data: &Data, count: usize, seed: u64) -> Result<(Gsm, Gp)> {
    data.x().check(1)?;
    require(
        "the number of components",
        0.0,
        count > 0,
        "must be at least 1",
    )?;
    let nyquist = limits(data)?[0];
    let domain = data.domain();
    let curve = |sd: f64| Curve::new(domain.lower(0)..=domain.upper(0), 0.5 * domain.width(0), sd);
    let curves = [curve(0.5)?, curve(0.5)?, curve(1.0)?];
    let others = mixture_start(data, count)?
        .into_iter()
        .skip(1)
        .map(|peak| GsmComponent {
            variance: peak.variance,
            lengthscale: peak.lengthscales[0],
            frequency: peak.frequency[0]
                .abs()
                .clamp(1e-3 * nyquist, 0.99 * nyquist),
            curves: curves.clone(),
        });
    let (others, mut best): (Vec<_>, Option<(f64, Gsm, Gp)>) = (others.collect(), None);
    for share in [0.025, 0.05, 0.1] {
        let first = gsm_start(data, share * domain.width(0), nyquist, curves.clone())?;
        let mut kernel = Gsm::new(&[vec![first], others.clone()].concat(), nyquist)?;
        let trained = model(kernel.clone(), data)
            .restarts(1, 30)
            .seed(seed)
            .optimizer(Lbfgs::default().min_gain(1e-3))
            .train(data, None)?;
        spectral_core::Trainable::set_raw_values(&mut kernel, &trained.gp.kernel().raw_values());
        best = best.filter(|best| best.0 >= trained.objective).or(Some((
            trained.objective,
            kernel,
            trained.gp,
        )));
    }
    best.map(|best| (best.1, best.2))
        .ok_or(Error::NotPositiveDefinite)
}

/// Deep kernel learning (Wilson et al., 2016), with two hidden layers of 128 units and two features.
///
/// # Errors
/// If there are so many inputs that the network would be too large.
pub fn deep_kernel(data: &Data, seed: u64) -> Result<Gp> {
    Ok(model(
        DeepKernel::new(data.dim(), &[128, 128], 2, seed)?,
        data,
    ))
}

/// The neural GSM kernel (Remes et al., 2018), with two hidden layers of 128 units and two components that start from
/// the periodogram.
///
/// # Errors
/// If an input is constant.
pub fn neural_gsm(data: &Data, seed: u64) -> Result<Gp> {
    Ok(model(
        NeuralGsm::new(&mixture_start(data, 2)?, &[128, 128], 0.1, seed)?,
        data,
    ))
}
