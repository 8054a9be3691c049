use std::f64::consts::TAU;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_matrix_size, check_size, require};
use spectral_core::linalg::{dot, product};
use spectral_core::{
    Error, FeatureMap, FrequencyDraws, Generator, Kernel, Points, Result, SpectralDensity,
    Structure,
};

use crate::{ImportanceGrid, RegularFeatures};

/// Random waves have no period, so they hold as far out as their phases stay finite.
const REACH: f64 = 1e150;

/// Random Fourier features, of any density or of a kernel that can draw its own frequencies. Their error falls as
/// 1/√count, or faster.
#[derive(Clone, Debug)]
pub struct RandomFeatures(Source);

#[derive(Clone, Debug)]
enum Source {
    Kernel(DrawnWaves),
    Density {
        features: RegularFeatures,
        effective_sample_size: f64,
    },
}

/// Equally weighted waves, at frequencies that a kernel drew.
#[derive(Clone, Debug)]
struct DrawnWaves {
    draws: FrequencyDraws,
    /// A phase for each frequency, in the form with one cosine each.
    phases: Option<Vec<f64>>,
}

fn draw(kernel: &dyn Kernel, count: usize, seed: u64) -> Result<FrequencyDraws> {
    require(
        "the number of frequencies",
        0.0,
        count > 0,
        "must be at least 1",
    )?;
    check_size(
        "the number of frequencies",
        count as f64,
        1 << 24,
        "draw fewer",
    )?;
    kernel
        .draw_frequencies(count, seed)
        .ok_or(Error::Unsupported("this kernel cannot draw frequencies"))
}

fn draw_stationary(kernel: &dyn Kernel, count: usize, seed: u64) -> Result<FrequencyDraws> {
    if !kernel.is_stationary() {
        return Err(Error::Unsupported(
            "these random features need a stationary kernel",
        ));
    }
    draw(kernel, count, seed)
}

impl RandomFeatures {
    /// The features of any density of a real process, on an [`ImportanceGrid`] of `count` frequencies.
    ///
    /// They are unbiased for a stationary density. For any other, the kernel's bias falls as 1/count, and a dense one
    /// takes about 2,000 frequencies at most. A spectrum of atoms gets its exact features.
    ///
    /// # Errors
    /// As [`ImportanceGrid::new`](crate::ImportanceGrid::new).
    pub fn from_density(density: &dyn SpectralDensity, count: usize, seed: u64) -> Result<Self> {
        let builder =
            RegularFeatures::builder(density).domain(vec![-REACH..=REACH; density.frequency_dim()]);
        if density.structure() == Structure::Atoms {
            return Ok(Self(Source::Density {
                features: builder.build()?,
                effective_sample_size: f64::INFINITY,
            }));
        }
        let grid = ImportanceGrid::new(density, count, seed)?;
        let features = builder.grid(&grid).build()?;
        Ok(Self(Source::Density {
            features,
            effective_sample_size: grid.effective_sample_size(),
        }))
    }

    /// A cosine and a sine for each of `count` frequencies of a stationary kernel (Rahimi and Recht, 2007).
    ///
    /// # Errors
    /// If the kernel cannot draw frequencies, or `count` is zero or too large.
    pub fn paired(kernel: &dyn Kernel, count: usize, seed: u64) -> Result<Self> {
        Ok(Self(Source::Kernel(DrawnWaves {
            draws: draw_stationary(kernel, count, seed)?,
            phases: None,
        })))
    }

    /// One feature √2 cos(ω·x + b) for each frequency of a stationary kernel, with a uniform phase b.
    ///
    /// # Errors
    /// As [`paired`](Self::paired).
    pub fn random_phase(kernel: &dyn Kernel, count: usize, seed: u64) -> Result<Self> {
        let draws = draw_stationary(kernel, count, seed)?;
        let mut rng = Generator::new(seed.rotate_left(32) ^ 0x5eed);
        let phases = (0..count).map(|_| TAU * rng.uniform()).collect();
        Ok(Self(Source::Kernel(DrawnWaves {
            draws,
            phases: Some(phases),
        })))
    }

    /// The features of Samo and Roberts (2015) and Ton et al. (2018), which add the waves of a pair ω, ω′.
    ///
    /// They are biased: they converge to ½k + ½k_stat, where k_stat is the stationary kernel of the marginal of ω.
    ///
    /// # Errors
    /// As [`paired`](Self::paired).
    pub fn nonstationary(kernel: &dyn Kernel, count: usize, seed: u64) -> Result<Self> {
        Ok(Self(Source::Kernel(DrawnWaves {
            draws: draw(kernel, count, seed)?,
            phases: None,
        })))
    }

    /// How many frequencies drawn from the spectrum itself these are worth. For exact features it is infinite.
    pub fn effective_sample_size(&self) -> f64 {
        match &self.0 {
            Source::Kernel(waves) => waves.count() as f64,
            Source::Density {
                effective_sample_size,
                ..
            } => *effective_sample_size,
        }
    }

    fn map(&self) -> &dyn FeatureMap {
        match &self.0 {
            Source::Kernel(waves) => waves,
            Source::Density { features, .. } => features,
        }
    }
}

impl FeatureMap for RandomFeatures {
    fn rank(&self) -> usize {
        self.map().rank()
    }

    fn input_dim(&self) -> usize {
        self.map().input_dim()
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        self.map().write_features(x, out);
    }

    fn features(&self, x: Points) -> Result<Mat<f64>> {
        self.map().features(x)
    }
}

impl DrawnWaves {
    fn count(&self) -> usize {
        self.draws.first.len() / self.draws.dim
    }
}

impl FeatureMap for DrawnWaves {
    fn rank(&self) -> usize {
        self.count() * if self.phases.is_some() { 1 } else { 2 }
    }

    fn input_dim(&self) -> usize {
        self.draws.dim
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        let scale = (self.draws.mass / self.count() as f64).sqrt();
        for (j, w) in self.draws.first.chunks(x.len()).enumerate() {
            if let Some(phases) = &self.phases {
                out[j] = scale * std::f64::consts::SQRT_2 * (dot(w, x) + phases[j]).cos();
                continue;
            }
            let mut wave = Complex64::cis(dot(w, x));
            if let Some(second) = &self.draws.second {
                wave = 0.5 * (wave + Complex64::cis(dot(x, &second[j * x.len()..])));
            }
            (out[2 * j], out[2 * j + 1]) = (scale * wave.re, scale * wave.im);
        }
    }
}

/// The plain Monte Carlo estimate of a kernel matrix: the mean of cos(ω·x − ω′·x′) over `count` drawn pairs.
///
/// It is unbiased, but neither symmetric nor positive semi-definite, and so it is no [`FeatureMap`].
///
/// # Errors
/// If the kernel cannot draw frequencies, or the points are invalid.
pub fn naive_monte_carlo(
    kernel: &dyn Kernel,
    count: usize,
    seed: u64,
    x: Points,
    x2: Points,
) -> Result<Mat<f64>> {
    let draws = draw(kernel, count, seed)?;
    check_matrix_size(x.len(), x2.len())?;
    let side = |first: &Vec<f64>, x| {
        DrawnWaves {
            draws: FrequencyDraws {
                first: first.clone(),
                second: None,
                ..draws
            },
            phases: None,
        }
        .features(x)
    };
    Ok(product(
        side(&draws.first, x)?.as_ref(),
        side(draws.second.as_ref().unwrap_or(&draws.first), x2)?.transpose(),
    ))
}
