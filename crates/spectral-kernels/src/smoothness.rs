use std::f64::consts::PI;

use spectral_core::{Generator, MarkovProcess, Result};

use spectral_core::checks::require;
use spectral_core::internal::exp;

/// A member of the Matérn family, as a correlation of the distance r in lengthscales.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Smoothness {
    /// ν = 1/2: exp(−r). Paths are continuous but have no slope.
    Half,
    /// ν = 3/2: (1 + s) exp(−s), with s = √3 r.
    ThreeHalves,
    /// ν = 5/2: (1 + s + s²/3) exp(−s), with s = √5 r.
    FiveHalves,
    /// The limit ν → ∞, or RBF: exp(−r²/2).
    Gaussian,
    /// Any ν up to 1,000: 2¹⁻ᵛ sᵛ Kᵥ(s) / Γ(ν), with s = √(2ν) r. It is far slower than the others.
    Nu(f64),
}

impl Smoothness {
    /// The value of ν.
    pub fn nu(self) -> f64 {
        match self {
            Self::Half => 0.5,
            Self::ThreeHalves => 1.5,
            Self::FiveHalves => 2.5,
            Self::Gaussian => f64::INFINITY,
            Self::Nu(nu) => nu,
        }
    }

    pub(crate) fn checked(self) -> Result<Self> {
        if let Self::Nu(nu) = self {
            require(
                "nu",
                nu,
                nu > 0.0 && nu <= 1e3,
                "must be positive and at most 1000",
            )?;
        }
        Ok(self)
    }

    pub(crate) fn process(self, lengthscale: f64) -> Option<MarkovProcess> {
        match self.nu() {
            0.5 => Some(MarkovProcess::matern12(lengthscale)),
            1.5 => Some(MarkovProcess::matern32(lengthscale)),
            2.5 => Some(MarkovProcess::matern52(lengthscale)),
            _ => None,
        }
    }

    /// The correlation at each squared distance, and its derivative with respect to that square.
    #[inline(always)]
    pub(crate) fn fill(self, squares: &[f64], values: &mut [f64], slopes: &mut [f64]) {
        // The cap keeps an infinite distance from turning into ∞ · 0.
        macro_rules! each {
            (|$square:ident| $body:expr) => {
                for ((&square, value), slope) in squares.iter().zip(values).zip(slopes) {
                    let $square = if square > 1e100 { 1e100 } else { square };
                    (*value, *slope) = $body;
                }
            };
        }
        match self {
            Self::Gaussian => each!(|square| {
                let e = exp(-0.5 * square);
                (e, -0.5 * e)
            }),
            Self::Half => each!(|square| {
                let r = square.sqrt();
                let e = exp(-r);
                (e, if r > 0.0 { -0.5 * e / r } else { 0.0 })
            }),
            Self::ThreeHalves => each!(|square| {
                let s = (3.0 * square).sqrt();
                let e = exp(-s);
                ((1.0 + s) * e, -1.5 * e)
            }),
            Self::FiveHalves => each!(|square| {
                let s = (5.0 * square).sqrt();
                let e = exp(-s);
                (
                    (1.0 + s + s * s * (1.0 / 3.0)) * e,
                    -(5.0 / 6.0) * (1.0 + s) * e,
                )
            }),
            Self::Nu(nu) => each!(|square| general(nu, (2.0 * nu * square).sqrt())),
        }
    }

    pub(crate) fn at(self, square: f64) -> (f64, f64) {
        let mut value = [0.0];
        let mut slope = [0.0];
        self.fill(&[square], &mut value, &mut slope);
        (value[0], slope[0])
    }

    /// The correlation at so many lengthscales, which it never exceeds further out.
    pub(crate) fn beyond(self, lengthscales: f64) -> f64 {
        self.at(lengthscales * lengthscales).0
    }

    /// The density with unit variance and the given lengthscales, at `offset` from its centre.
    pub(crate) fn density(self, lengthscales: &[f64], offset: impl Iterator<Item = f64>) -> f64 {
        let square: f64 = offset.zip(lengthscales).map(|(w, l)| (w * l).powi(2)).sum();
        let nu = self.nu();
        let half_dim = 0.5 * lengthscales.len() as f64;
        let log_shape = if nu.is_finite() {
            let gamma_ratio = libm::lgamma(nu + half_dim) - libm::lgamma(nu);
            gamma_ratio - half_dim * nu.ln() - (nu + half_dim) * (0.5 * square / nu).ln_1p()
        } else {
            -0.5 * square
        };
        lengthscales.iter().product::<f64>() * (log_shape - half_dim * (2.0 * PI).ln()).exp()
    }

    /// A frequency from that density, which is Student's t with 2ν degrees of freedom.
    pub(crate) fn draw(self, lengthscales: &[f64], rng: &mut Generator) -> Vec<f64> {
        let nu = self.nu();
        // An infinite ν has no such distribution, and needs none.
        let spread = rng
            .gamma(nu, 1.0 / nu)
            .map_or(1.0, |square| square.max(1e-100).sqrt());
        rng.normals(lengthscales.len())
            .iter()
            .zip(lengthscales)
            .map(|(z, l)| z / (spread * l))
            .collect()
    }
}

fn general(nu: f64, s: f64) -> (f64, f64) {
    if s.is_nan() || s > 700.0 {
        return (0.0, 0.0);
    }
    if s < 1e-100 {
        return (1.0, 0.0);
    }
    let scale = |order: f64| 2.0 * (0.5 * s).powf(order) / libm::tgamma(order);
    let bessel = |order: f64| puruspe::Inu_Knu(order, s).1;
    if nu <= 1.0 {
        return (
            scale(nu) * bessel(nu),
            -scale(nu) * bessel(1.0 - nu) * nu / s,
        );
    }
    // Climbing from a low order in normalised form avoids the overflow of Kᵥ and Γ(ν).
    let steps = nu.ceil() as usize - 2;
    let mut order = nu - steps as f64;
    let mut below = scale(order - 1.0) * bessel(order - 1.0);
    let mut value = scale(order) * bessel(order);
    for _ in 0..steps {
        (below, value) = (value, value + s * s / (4.0 * order * (order - 1.0)) * below);
        order += 1.0;
    }
    (value, -nu * below / (2.0 * (nu - 1.0)))
}
