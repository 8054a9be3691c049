use spectral_core::Result;
use spectral_core::checks::{check_rows, invalid};

use super::side::Side;
use super::warping::{PointMass, Warping};

/// A logarithm is cut to this on its way back, so that squares stay finite.
const LARGEST_LOG: f64 = 170.0;
/// The margin is at most this share of a finite range.
const WIDEST_MARGIN: f64 = 0.01;

/// How values come to their bounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Approach {
    /// Ever more slowly. The scale is the logit of their place, or with one bound, the log of their distance from it.
    #[default]
    Gradual,
    /// The same, but all that come within the margin of a bound lie on it.
    Rounded,
    /// They would go beyond, and are cut off there. The scale is their own (Tobin, 1958).
    Clipped,
}

/// The scale for values between two bounds.
///
/// A value on a bound stands for any within a margin of it, or if they are [clipped](Approach::Clipped), for any beyond it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    low: f64,
    high: f64,
    margin: f64,
    approach: Approach,
}

impl Bounds {
    /// One of the two may be infinite.
    ///
    /// # Errors
    /// Unless they rise, and the margin is positive and fits twice between them.
    pub fn new(low: f64, high: f64, margin: f64) -> Result<Self> {
        if !(low < high && (low.is_finite() || high.is_finite())) {
            return Err(invalid(
                "bounds",
                "the low one must come first, and one must be finite",
            ));
        }
        if !(margin.is_normal() && margin > 0.0 && 2.0 * margin < high - low) {
            return Err(invalid("bounds", "they leave no room for their margin"));
        }
        Ok(Self {
            low,
            high,
            margin,
            approach: Approach::Gradual,
        })
    }

    /// With the margin at half the way from a bound to the nearest value that is on none.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn around(low: f64, high: f64, y: &[f64]) -> Result<Self> {
        let distances = y
            .iter()
            .map(|y| 0.5 * (y - low).min(high - y))
            .filter(|own| own.is_normal() && *own > 0.0);
        let margin = distances.fold(WIDEST_MARGIN * (high - low), f64::min);
        Self::new(low, high, if margin.is_finite() { margin } else { 1.0 })
    }

    /// With another approach than the gradual one.
    #[must_use]
    pub fn approach(self, approach: Approach) -> Self {
        Self { approach, ..self }
    }

    /// Its margin.
    pub fn margin(self) -> f64 {
        self.margin
    }

    /// Checks the values of the array called `what`.
    ///
    /// # Errors
    /// Names the first row that lies outside.
    pub fn check(self, what: &str, y: &[f64]) -> Result<()> {
        check_rows(
            what,
            y.iter().copied(),
            |y| (self.low..=self.high).contains(&y),
            "must lie within its bounds",
        )
    }

    /// The distance from each bound, which for a value on one is the margin.
    fn distances(self, y: f64) -> [f64; 2] {
        [y - self.low, self.high - y].map(|own| if own == 0.0 { self.margin } else { own })
    }
}

impl Warping for Bounds {
    fn apply(&self, y: f64) -> f64 {
        if self.approach == Approach::Clipped {
            return if (self.low..=self.high).contains(&y) {
                y
            } else {
                f64::NAN
            };
        }
        let [above, below] = self
            .distances(y)
            .map(|own| if own == f64::INFINITY { 0.0 } else { own.ln() });
        above - below
    }

    fn invert(&self, z: f64) -> f64 {
        let is_rounded = self.approach == Approach::Rounded;
        match (self.low.is_finite(), self.high.is_finite()) {
            _ if self.approach == Approach::Clipped => z.clamp(self.low, self.high),
            (true, _) if is_rounded && z <= self.apply(self.low) => self.low,
            (_, true) if is_rounded && z >= self.apply(self.high) => self.high,
            (true, false) => self.low + z.min(LARGEST_LOG).exp(),
            (false, _) => self.high - (-z).min(LARGEST_LOG).exp(),
            _ if z < 0.0 => self.low + (self.high - self.low) / (1.0 + (-z).exp()),
            _ => self.high - (self.high - self.low) / (1.0 + z.exp()),
        }
    }

    fn derivative(&self, y: f64) -> f64 {
        match self.approach {
            Approach::Clipped => 1.0,
            _ => self.distances(y).map(f64::recip).iter().sum(),
        }
    }

    fn point_mass(&self, y: f64) -> Option<PointMass> {
        let side = if y == self.low {
            Side::Below
        } else {
            Side::Above
        };
        (y == self.low || y == self.high).then(|| PointMass {
            side,
            edge: self.apply(y),
            width: self.margin,
        })
    }
}
