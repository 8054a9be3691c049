//! The one place that knows where random numbers come from.

use std::ops::Range;

use faer::Mat;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Gamma, Poisson, StandardNormal};

/// A stream of random numbers. Within one release, a seed repeats exactly on every machine.
///
/// ```
/// use spectral_core::Generator;
///
/// assert_eq!(Generator::new(7).normals(3), Generator::new(7).normals(3));
/// ```
#[derive(Clone, Debug)]
pub struct Generator(ChaCha8Rng);

impl Generator {
    /// The stream of a seed.
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    /// A seed for another stream.
    pub fn seed(&mut self) -> u64 {
        self.0.random()
    }

    /// A number from 0 up to 1.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// A number in a range, or its start if it is empty or endless.
    pub fn within(&mut self, range: Range<f64>) -> f64 {
        if range.is_empty() || !(range.end - range.start).is_finite() {
            return range.start;
        }
        self.0.random_range(range)
    }

    /// An index in a range, or its start if it is empty.
    pub fn index(&mut self, range: Range<usize>) -> usize {
        if range.is_empty() {
            return range.start;
        }
        self.0.random_range(range)
    }

    /// 1 or −1.
    #[inline]
    pub fn sign(&mut self) -> f64 {
        if self.0.random() { 1.0 } else { -1.0 }
    }

    /// A standard normal number.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// So many of them.
    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.normal()).collect()
    }

    /// A matrix of them. It is filled column by column, so a wider matrix starts with the narrower one.
    pub fn normal_matrix(&mut self, rows: usize, columns: usize) -> Mat<f64> {
        let values = self.normals(rows * columns);
        Mat::from_fn(rows, columns, |i, j| values[j * rows + i])
    }

    /// A number from the gamma distribution, or `None` unless its shape and scale are positive.
    pub fn gamma(&mut self, shape: f64, scale: f64) -> Option<f64> {
        Some(self.0.sample(Gamma::new(shape, scale).ok()?))
    }

    /// A count from the Poisson distribution. A mean too small or too large to scatter is only rounded.
    pub fn poisson(&mut self, mean: f64) -> f64 {
        Poisson::new(mean).map_or(mean.round(), |own| self.0.sample(own))
    }
}
