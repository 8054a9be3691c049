//! Fixed kernels on a line that papers use as test cases.

use spectral_core::checks::require;
use spectral_core::{Kernel, Result, kernel_fn};

use crate::Smoothness;

/// Equation (28) of the F-SDN paper: an RBF kernel of unit lengthscale, with the variance 1 + cos(2x)/2.
pub fn varying_amplitude() -> impl Kernel + Clone {
    let variance = |x: f64| 1.0 + 0.5 * (2.0 * x).cos();
    kernel_fn(move |x, x2| (variance(x) * variance(x2)).sqrt() * (-0.5 * (x - x2).powi(2)).exp())
}

/// Equation (29) of the F-SDN paper: a Matérn-3/2 kernel with the lengthscale 0.5 + 0.3 sin x.
///
/// It lacks the normalisation of [`Paciorek`](crate::Paciorek), so it is not definite by construction.
pub fn varying_lengthscale() -> impl Kernel + Clone {
    kernel_fn(|x: f64, x2: f64| {
        let [a, b] = [x, x2].map(|x| 0.5 + 0.3 * x.sin());
        (a * b).sqrt()
            * Smoothness::ThreeHalves
                .at(2.0 * (x - x2).powi(2) / (a * a + b * b))
                .0
    })
}

/// Fractional Brownian motion at the time 1/x, for x > 0, as in Samo and Roberts (2015).
///
/// # Errors
/// Unless the Hurst index lies strictly between 0 and 1.
pub fn inverted_fractional_brownian(hurst: f64) -> Result<impl Kernel + Clone> {
    require(
        "the Hurst index",
        hurst,
        hurst > 0.0 && hurst < 1.0,
        "must lie strictly between 0 and 1",
    )?;
    let power = move |t: f64| t.abs().powf(2.0 * hurst);
    Ok(kernel_fn(move |x, x2| {
        0.5 * (power(1.0 / x) + power(1.0 / x2) - power(1.0 / x - 1.0 / x2))
    }))
}
