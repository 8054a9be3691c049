//! Each record's own scale, whose square has an inverse gamma distribution. That makes a record Student-t.

use std::f64::consts::PI;

use spectral_core::Generator;

/// The degrees of freedom that are tried. With the least, a new record still has a variance.
const FREEDOMS: [f64; 11] = [
    3.0, 4.0, 6.0, 9.0, 14.0, 22.0, 35.0, 60.0, 120.0, 300.0, 2000.0,
];
/// The steps toward the likeliest typical square at each, and the least that it may be.
const SQUARE_STEPS: usize = 4;
const LEAST_SQUARE: f64 = 1e-6;
/// Nodes for the square lie this many deviations of its logarithm apart. They reach the second number to each side, and with
/// under the third number of degrees of freedom, the fourth further up.
const NODE_STEP: f64 = 1.1;
const NODE_REACH: i32 = 2;
const HEAVY_FREEDOM: f64 = 40.0;
const HEAVY_REACH: i32 = 4;

/// What is known of a record's scale.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    /// Its degrees of freedom. With many, all records are alike in size.
    pub freedom: f64,
    /// Its typical square.
    pub square: f64,
}

/// A record's squared distance from the mean at a scale of 1, and its rows.
#[derive(Clone, Copy)]
pub(crate) struct Misfit {
    pub squares: f64,
    pub rows: f64,
}

impl Scale {
    /// Every record at the base's own scale.
    pub(crate) const PLAIN: Self = Self {
        freedom: 1e8,
        square: 1.0,
    };
    pub(crate) const START: Self = Self {
        freedom: FREEDOMS[5],
        square: 1.0,
    };

    pub(crate) fn given(self, own: Misfit) -> Self {
        let freedom = self.freedom + own.rows;
        Self {
            freedom,
            square: (self.freedom * self.square + own.squares) / freedom,
        }
    }

    /// Some records' log density, but for the determinants of their covariances.
    pub(crate) fn log_density(self, all: &[Misfit]) -> f64 {
        let (total, constant) = (self.freedom * self.square, libm::lgamma(0.5 * self.freedom));
        let each = |own: &Misfit| {
            let half = 0.5 * (self.freedom + own.rows);
            libm::lgamma(half)
                - constant
                - 0.5 * own.rows * (PI * total).ln()
                - half * (own.squares / total).ln_1p()
        };
        all.iter().map(each).sum()
    }

    /// The likeliest for these records, starting from this one's square.
    pub(crate) fn refitted(self, all: &[Misfit]) -> Self {
        let at = |freedom: f64| {
            let mut own = Self { freedom, ..self };
            for _ in 0..SQUARE_STEPS {
                let (mut squares, mut rows) = (0.0, 0.0);
                for &misfit in all {
                    let weight = (freedom * own.square + misfit.squares).recip();
                    squares += weight * misfit.squares;
                    rows += weight * misfit.rows;
                }
                own.square = (squares / rows).max(LEAST_SQUARE);
            }
            (own, own.log_density(all))
        };
        let each = FREEDOMS.into_iter().map(at);
        each.max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(self, |own| own.0)
    }

    /// The mean of its square.
    pub fn variance(self) -> f64 {
        self.square * self.freedom / (self.freedom - 2.0)
    }

    /// Weights, and factors on that mean, with which a few Gaussians stand for the Student-t.
    pub fn factors(self) -> Vec<(f64, f64)> {
        let step = NODE_STEP * (2.0 / self.freedom).sqrt();
        let last = NODE_REACH + HEAVY_REACH * i32::from(self.freedom < HEAVY_FREEDOM);
        let logs = (-NODE_REACH..=last).map(|node| step * f64::from(node));
        let node = |log: f64| {
            let weight = (-0.5 * self.freedom * (log + (-log).exp_m1())).exp();
            (weight, log.exp() * self.square / self.variance())
        };
        let nodes: Vec<(f64, f64)> = logs.map(node).collect();
        let total: f64 = nodes.iter().map(|own| own.0).sum();
        nodes.iter().map(|own| (own.0 / total, own.1)).collect()
    }

    /// A draw of the scale itself.
    pub(crate) fn draw(self, rng: &mut Generator) -> f64 {
        let precision = rng.gamma(0.5 * self.freedom, 2.0 / self.freedom);
        (self.square / precision.unwrap_or(1.0)).sqrt()
    }
}
