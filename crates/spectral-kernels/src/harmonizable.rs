use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_equal, invalid, require};
use spectral_core::linalg::{LowRank, complex_pivoted_cholesky};
use spectral_core::{FrequencyDraws, Kernel, Parameter, Result, Scales, SpectralDensity, Unit};

use crate::Smoothness;
use crate::formula::Formula;
use crate::gaussian_spectrum::{GaussianSpectrum, Peak};
use crate::parameters::{not_empty, positive, real, values};

/// The locally stationary kernel on a line, `variance` · exp(−2a x̄² − a x̃²/2), with midpoint x̄ and lag x̃.
///
/// It is [`Silverman`] at its limit β = α/4, where the process has rank 1. See Silverman (1957).
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Lsk {
    parameters: Vec<Parameter>,
}

impl Lsk {
    /// The kernel with unit variance.
    ///
    /// # Errors
    /// If `a` is not positive and finite.
    pub fn new(a: f64) -> Result<Self> {
        Ok(Self {
            parameters: vec![
                positive("variance", 1.0, Unit::Variance)?,
                positive("a", a, Unit::None)?,
            ],
        })
    }

    fn peaks(&self) -> GaussianSpectrum {
        let p = values(&self.parameters);
        single_peak(p[0], 2.0 * p[1], 0.5 * p[1])
    }
}

fn single_peak(variance: f64, alpha: f64, beta: f64) -> GaussianSpectrum {
    GaussianSpectrum(vec![Peak {
        alpha,
        beta,
        center: 0.0,
        shift: [0.0; 2],
        weight: variance.into(),
    }])
}

impl Formula for Lsk {
    fn groups(&self) -> Vec<&[Parameter]> {
        vec![&self.parameters]
    }

    fn local(&self, p: &[Complex64], x: &[f64]) -> (Vec<Complex64>, Vec<Complex64>) {
        (Vec::new(), vec![p[0].sqrt() * (-p[1] * x[0] * x[0]).exp()])
    }
}

/// Silverman's (1957) kernel on a line, `variance` · exp(−α x̄² − β x̃²), with midpoint x̄ and lag x̃.
///
/// It trains `variance`, `alpha` and `roughness` = √(2β − α/2), so that it stays valid.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Silverman {
    parameters: Vec<Parameter>,
}

impl Silverman {
    /// The kernel with unit variance. It is positive semi-definite only for β ≥ α/4.
    ///
    /// # Errors
    /// If the values are not positive and finite, or give no valid kernel.
    pub fn new(alpha: f64, beta: f64) -> Result<Self> {
        let variance = positive("variance", 1.0, Unit::Variance)?;
        let first = positive("alpha", alpha, Unit::None)?;
        require(
            "beta",
            beta,
            beta >= 0.25 * alpha,
            "must be at least alpha / 4",
        )?;
        Ok(Self {
            parameters: vec![
                variance,
                first,
                real("roughness", (2.0 * beta - 0.5 * alpha).sqrt(), Unit::None)?,
            ],
        })
    }

    fn peaks(&self) -> GaussianSpectrum {
        let p = values(&self.parameters);
        single_peak(p[0], p[1], 0.5 * p[2] * p[2] + 0.25 * p[1])
    }
}

impl Formula for Silverman {
    fn groups(&self) -> Vec<&[Parameter]> {
        vec![&self.parameters]
    }

    fn local(&self, p: &[Complex64], x: &[f64]) -> (Vec<Complex64>, Vec<Complex64>) {
        (
            vec![p[2] * x[0]],
            vec![p[0].sqrt() * (-0.5 * p[1] * x[0] * x[0]).exp()],
        )
    }
}

/// The harmonizable mixture kernel of Shen et al. (2019) on a line: a sum of components
/// [`Lsk`]`(x, x′)` · Σᵢⱼ Bᵢⱼ exp(i(ηᵢx − ηⱼx′)), each about its own centre.
///
/// In general it is complex. As a [`SpectralDensity`] it is that complex process, and as a [`Kernel`] its real part.
/// The two agree when the frequencies come in opposite pairs and B has the matching symmetry.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Hmk {
    /// Each component's Q.
    sizes: Vec<usize>,
    /// For each component: a, its centre, Q frequencies, and the Q² complex entries of a factor of B.
    parameters: Vec<Parameter>,
}

impl Hmk {
    /// One component at the origin, with Q angular `frequencies` and a positive semi-definite Q × Q matrix `b`, by rows.
    ///
    /// # Errors
    /// If `a` is not positive, or `b` is not a positive semidefinite matrix of the frequencies'
    /// size.
    pub fn new(a: f64, frequencies: &[f64], b: &[Complex64]) -> Result<Self> {
        not_empty("the number of frequencies", frequencies)?;
        let q = frequencies.len();
        check_equal("entries of B", q * q, b.len())?;
        let mut parameters = vec![
            positive("a", a, Unit::None)?,
            real("center", 0.0, Unit::None)?,
        ];
        for (i, &frequency) in (1..).zip(frequencies) {
            parameters.push(real(
                &format!("frequency_{i}"),
                frequency,
                Unit::Frequency(0),
            )?);
        }
        for (index, entry) in hermitian_factor(b, q)?.into_iter().enumerate() {
            parameters.push(real(
                &format!("factor_{index}_re"),
                entry.re,
                Unit::Coefficient,
            )?);
            parameters.push(real(
                &format!("factor_{index}_im"),
                entry.im,
                Unit::Coefficient,
            )?);
        }
        Ok(Self {
            sizes: vec![q],
            parameters,
        })
    }

    /// Replaces x by `scale` · (x − `center`).
    ///
    /// # Errors
    /// If `center` is not finite, or `scale` is not positive.
    pub fn placed(mut self, center: f64, scale: f64) -> Result<Self> {
        let center = spectral_core::checks::finite("center", center)?;
        let scale = spectral_core::checks::positive("scale", scale)?;
        let mut rest = &mut self.parameters[..];
        for &q in &self.sizes {
            let p;
            (p, rest) = rest.split_at_mut(2 + q + 2 * q * q);
            let a = p[0].raw();
            let old_center = p[1].raw();
            p[0].set_raw(a + 2.0 * scale.ln());
            p[1].set_raw(center + old_center / scale);
            p[2..2 + q]
                .iter_mut()
                .for_each(|frequency| frequency.set_raw(frequency.raw() * scale));
        }
        Ok(self)
    }

    /// Adds the components of `other`.
    pub fn plus(mut self, other: Self) -> Self {
        let prefix = format!("part{}", self.sizes.len() + 1);
        self.parameters
            .extend(crate::parameters::prefixed(&prefix, other.parameters));
        self.sizes.extend(other.sizes);
        self
    }

    /// The complex kernel.
    pub fn eval_complex(&self, x: f64, x2: f64) -> Complex64 {
        self.peaks().kernel(x, x2)
    }

    fn peaks(&self) -> GaussianSpectrum {
        let mut peaks = Vec::new();
        for (group, &q) in self.groups().into_iter().zip(&self.sizes) {
            let p = values(group);
            let entry = |i: usize, r: usize| {
                Complex64::new(p[2 + q + 2 * (i * q + r)], p[3 + q + 2 * (i * q + r)])
            };
            for (i, j) in (0..q * q).map(|index| (index / q, index % q)) {
                let weight = (0..q).map(|r| entry(i, r) * entry(j, r).conj()).sum();
                peaks.push(Peak {
                    alpha: 2.0 * p[0],
                    beta: 0.5 * p[0],
                    center: p[1],
                    shift: [p[2 + i], p[2 + j]],
                    weight,
                });
            }
        }
        GaussianSpectrum(peaks)
    }
}

/// L with B = LLᴴ, by rows. B may be singular.
fn hermitian_factor(b: &[Complex64], q: usize) -> Result<Vec<Complex64>> {
    let LowRank {
        factor,
        defect: rest,
    } = complex_pivoted_cholesky(Mat::from_fn(q, q, |i, j| b[i * q + j]), 1e-14);
    if rest <= 1e-10 {
        Ok((0..q * q)
            .map(|at| {
                if at % q < factor.ncols() {
                    factor[(at / q, at % q)]
                } else {
                    Complex64::ZERO
                }
            })
            .collect())
    } else {
        Err(invalid(
            "kernel",
            "the matrix B must be finite, Hermitian and positive semi-definite",
        ))
    }
}

impl Formula for Hmk {
    fn groups(&self) -> Vec<&[Parameter]> {
        let mut rest = &self.parameters[..];
        self.sizes
            .iter()
            .filter_map(|q| rest.split_off(..2 + q + 2 * q * q))
            .collect()
    }

    fn local(&self, p: &[Complex64], x: &[f64]) -> (Vec<Complex64>, Vec<Complex64>) {
        let q = ((p.len() - 2) / 2).isqrt();
        let offset = x[0] - p[1];
        let window = (-p[0] * offset * offset).exp();
        let mut u = vec![Complex64::ZERO; 2 * q];
        for (frequency, row) in p[2..2 + q].iter().zip(p[2 + q..].chunks(2 * q)) {
            let cos = window * (frequency * offset).cos();
            let sin = window * (frequency * offset).sin();
            for (u, entry) in u.chunks_mut(2).zip(row.chunks(2)) {
                u[0] += cos * entry[0] - sin * entry[1];
                u[1] += sin * entry[0] + cos * entry[1];
            }
        }
        (Vec::new(), u)
    }
}

trainable_from_list!(Lsk, Silverman, Hmk);

macro_rules! gaussian_windowed {
    ($($name:ty),*) => {$(
        terms_from_formula!($name, |_| Smoothness::Gaussian);

        impl Kernel for $name {
            kernel_from_terms!();

            fn input_dim(&self) -> Option<usize> {
                Some(1)
            }

            fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
                Some(Box::new(self.peaks().real_part()))
            }

            fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
                self.peaks().real_part().draw(count, seed)
            }
        }

        impl SpectralDensity for $name {
            fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
                self.peaks().density(w, w2)
            }

            fn density_matrix(&self, w: spectral_core::Points, w2: spectral_core::Points) -> Mat<Complex64> {
                self.peaks().density_matrix(w, w2)
            }

            fn scales(&self, axis: usize) -> Option<Scales> {
                self.peaks().scales(axis)
            }
        }
    )*};
}

gaussian_windowed!(Lsk, Silverman, Hmk);

stored_kernel!(Lsk { parameters: Vec<Parameter> } if |kernel| kernel.parameters.len() == 2);
stored_kernel!(Silverman { parameters: Vec<Parameter> } if |kernel| kernel.parameters.len() == 3);
stored_kernel!(Hmk { sizes: Vec<usize>, parameters: Vec<Parameter> } if |kernel| {
    let count = kernel.parameters.len();
    let is_bounded = count > 0 && kernel.sizes.iter().all(|q| (1..=count.isqrt()).contains(q));
    is_bounded && kernel.sizes.iter().map(|q| 2 + q + 2 * q * q).sum::<usize>() == count
});
