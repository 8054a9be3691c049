//! What the values themselves allow, before any fit.

use spectral_core::internal::quantile;
use spectral_gp::family::Support;

/// Values are tied if this share of them equal the one before, or if a run is as long as the second number.
const TIED_SHARE: f64 = 0.1;
const TIED_RUN: usize = 6;
/// Values are sparse if they are tied, and no more than this many differ from the median.
const SPARSE_ROWS: usize = 5;
/// The resolution is this quantile of the changes from one row to the next that are not zero.
const RESOLUTION_QUANTILE: f64 = 0.05;
/// Over a smaller ratio of values, a logarithm is all but a straight line.
const NOTABLE_RATIO: f64 = 1.5;
/// An input spans decades if its ends are in this ratio.
const DECADES: f64 = 100.0;
/// Quantiles are taken from a sample of about this many values.
const SAMPLE: usize = 100_000;

#[derive(Clone, Copy)]
pub(super) struct Values {
    pub least: f64,
    pub most: f64,
    /// The step in which they are recorded, as far as neighbouring rows show it.
    pub resolution: f64,
    /// Whether runs of equal values could drive the noise to nothing.
    pub are_tied: bool,
    /// Whether all but a handful are one value. No structure can rest on those, and nothing larger than they are.
    pub are_sparse: bool,
    pub are_counts: bool,
    /// The value that a tenth of them lie below.
    pub low: f64,
    pub zero_share: f64,
}

impl Values {
    /// For values in the order of their points.
    pub fn new(y: &[f64]) -> Self {
        let least = y.iter().copied().fold(f64::INFINITY, f64::min);
        let most = y.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let changes = || {
            y.windows(2)
                .map(|pair| (pair[1] - pair[0]).abs())
                .filter(|&change| change > 0.0)
        };
        let count = changes().count();
        let longest = y
            .chunk_by(|a, b| a == b)
            .map(<[f64]>::len)
            .max()
            .unwrap_or(0);
        let is_often_tied = (y.len() - 1 - count) as f64 >= TIED_SHARE * y.len() as f64;
        let are_whole = y.iter().all(|y| y.fract() == 0.0);
        let resolution = match count {
            0 => 1.0,
            _ => quantile(changes().step_by(count / SAMPLE + 1), RESOLUTION_QUANTILE),
        };
        let are_tied = count > 0 && (is_often_tied || longest >= TIED_RUN);
        let is_rare = |median: f64| y.iter().filter(|&&y| y != median).count() <= SPARSE_ROWS;
        Self {
            least,
            most,
            low: quantile(y.iter().copied().step_by(y.len() / SAMPLE + 1), 0.1),
            resolution,
            zero_share: y.iter().filter(|&&y| y == 0.0).count() as f64 / y.len() as f64,
            are_tied,
            are_sparse: are_tied
                && count <= 2 * SPARSE_ROWS
                && is_rare(quantile(y.iter().copied(), 0.5)),
            are_counts: are_whole && Support::Counts.check("y", &[least, most]).is_ok(),
        }
    }

    /// The same beside the limits of censored rows, which only widen their range.
    pub fn with_limits(self, limits: impl Iterator<Item = f64>) -> Self {
        limits.fold(self, |own, limit| Self {
            least: own.least.min(limit),
            most: own.most.max(limit),
            low: own.low.min(limit),
            are_counts: own.are_counts && limit > 0.0 && own.most > 1.0,
            ..own
        })
    }

    pub fn are_binary(self) -> bool {
        self.are_counts && self.most == 1.0
    }

    /// Whether they are not negative, and range widely enough for a transform to matter.
    pub fn may_be_transformed(self) -> bool {
        self.least >= 0.0 && self.most > NOTABLE_RATIO * self.least
    }
}

/// Whether an input is positive, spans decades, and is more evenly spread over its logarithm than over itself.
pub(super) fn spans_decades(
    x: impl Iterator<Item = f64>,
    lower: f64,
    upper: f64,
    rows: usize,
) -> bool {
    if lower <= 0.0 || upper < DECADES * lower {
        return false;
    }
    let median = quantile(x.step_by(rows / SAMPLE + 1), 0.5);
    let plain = (median - lower) / (upper - lower);
    let logarithmic = (median / lower).ln() / (upper / lower).ln();
    (logarithmic - 0.5).abs() < (plain - 0.5).abs()
}
