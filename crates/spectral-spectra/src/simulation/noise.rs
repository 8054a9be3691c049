//! Where a draw gets its random numbers. A draw is linear in them, so a test can get its exact covariance by passing unit
//! vectors instead.

use spectral_core::Generator;

pub(super) trait Noise: Send {
    /// A standard normal number.
    fn normal(&mut self) -> f64;

    /// An independent stream.
    fn split(&mut self) -> Self;
}

impl Noise for Generator {
    #[inline]
    fn normal(&mut self) -> f64 {
        Generator::normal(self)
    }

    fn split(&mut self) -> Self {
        Self::new(self.seed())
    }
}
