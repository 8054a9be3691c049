//! Starting values from the data's own spectrum.

use std::f64::consts::TAU;

use faer::Mat;
use spectral_core::checks::require;
use spectral_core::internal::{mean, mean_and_variance, quantile};
use spectral_core::linalg::{Cholesky, add_scaled, column, dot, max_abs, product};
use spectral_core::{Curve, Result};
use spectral_features::{Periodogram, Spectrogram, frequency_limit};
use spectral_gp::Data;
use spectral_kernels::{GsmComponent, MixtureComponent};

/// For each axis, the highest angular frequency worth a look.
pub(crate) fn limits(data: &Data) -> Result<Vec<f64>> {
    let cycles = (data.rows() as f64)
        .min(2e5)
        .powf(1.0 / data.dim() as f64)
        .min([f64::INFINITY, 200.0, 20.0, 4.0][data.dim().min(4) - 1]);
    let limit = |axis: usize| {
        Ok(frequency_limit(&data.x().axis(axis).collect::<Vec<_>>())?
            .min(1.5 * TAU * cycles / data.domain().width(axis)))
    };
    (0..data.dim()).map(limit).collect()
}

/// For each axis, the angular frequency up to which the periodogram stands clear of its floor, with a margin.
///
/// # Errors
/// If an input is constant.
pub fn bandwidth(data: &Data) -> Result<Vec<f64>> {
    let limits = limits(data)?;
    let periodogram = Periodogram::new(data.x(), data.y(), &limits)?;
    let power = periodogram.power();
    let w = periodogram.frequencies();
    let threshold =
        quantile(power.iter().copied(), 0.5) / 2f64.ln() * ((power.len() as f64).ln() + 2.0);
    let reach = |axis: usize| {
        max_abs(
            w.axis(axis)
                .zip(power)
                .filter(|peak| *peak.1 > threshold)
                .map(|peak| peak.0),
        )
    };
    Ok((0..data.dim())
        .map(|axis| {
            (1.5 * reach(axis))
                .max(4.0 * TAU / data.domain().width(axis))
                .min(limits[axis])
        })
        .collect())
}

/// `count` components for a spectral mixture, strongest first: each is the periodogram's highest peak once the sinusoids
/// before it are taken out. The frequencies are angular.
///
/// # Errors
/// If an input is constant, or `count` is zero or too large.
pub fn mixture_start(data: &Data, count: usize) -> Result<Vec<MixtureComponent>> {
    require(
        "the number of components",
        count as f64,
        (1..=1000).contains(&count),
        "must lie from 1 to 1000",
    )?;
    let limits = limits(data)?;
    let (mean, variance) = mean_and_variance(data.y());
    let (mut rest, mut components): (Vec<f64>, _) =
        (data.y().iter().map(|y| y - mean).collect(), Vec::new());
    for _ in 0..count {
        let peak = Periodogram::new(data.x(), &rest, &limits)?.peaks(1).pop();
        let frequency = peak.map_or_else(
            || limits.iter().map(|limit| 0.1 * limit).collect(),
            |peak| peak.0,
        );
        let waves = Mat::from_fn(data.rows(), 2, |i, j| {
            (dot(&frequency, data.x().point(i)) - 0.25 * TAU * j as f64).cos()
        });
        let normal = product(waves.transpose(), waves.as_ref())
            + Mat::<f64>::identity(2, 2) * (1e-3 * data.rows() as f64);
        let fitted = product(
            waves.as_ref(),
            Cholesky::new(normal)?
                .solve(product(waves.transpose(), column(&rest)).as_ref())
                .as_ref(),
        );
        add_scaled(&mut rest, -1.0, fitted.col_as_slice(0));
        let lengthscales = (0..data.dim())
            .map(|axis| 0.2 * data.domain().width(axis))
            .collect();
        components.push(MixtureComponent {
            variance: mean_and_variance(fitted.col_as_slice(0))
                .1
                .max(1e-3 * variance)
                .max(1e-12),
            lengthscales,
            frequency,
        });
    }
    Ok(components)
}

/// A component for a GSM kernel that follows the ridge of the spectrogram, with windows of standard deviation `window`.
///
/// `curves` give the priors of its three functions, and its angular frequency stays below `nyquist`.
pub(crate) fn gsm_start(
    data: &Data,
    window: f64,
    nyquist: f64,
    curves: [Curve; 3],
) -> Result<GsmComponent> {
    data.x().check(1)?;
    let spectrogram = Spectrogram::new(data.x().as_slice(), data.y(), window, nyquist)?;
    let x = spectrogram.centers();
    let ridge = spectrogram.ridge();
    let along = |at: f64| ridge[x.partition_point(|&center| center < at).min(x.len() - 1)].0;
    // The ridge is the slope of the phase μ(x)·x, so μ is its mean from the origin to x.
    let mean_slope = |x: &f64| {
        (0..64)
            .map(|i| along(x * (f64::from(i) + 0.5) / 64.0 - 0.5 * window))
            .sum::<f64>()
            / 64.0
    };
    let logits: Vec<f64> = x
        .iter()
        .map(|x| (mean_slope(x) / nyquist).clamp(1e-4, 0.99))
        .map(|share| (share / (1.0 - share)).ln())
        .collect();
    let level = mean(&logits);
    let [weight, length, frequency] = curves;
    let frequency = frequency.through(
        x,
        &logits.iter().map(|logit| logit - level).collect::<Vec<_>>(),
        0.05,
    )?;
    let variance = mean_and_variance(data.y()).1.max(1e-12);
    Ok(GsmComponent {
        variance,
        lengthscale: 3.0 * window,
        frequency: nyquist / (1.0 + (-level).exp()),
        curves: [weight, length, frequency],
    })
}
