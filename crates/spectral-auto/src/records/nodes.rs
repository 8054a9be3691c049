//! The points at which records are averaged, and a first, rough mean.

use spectral_core::internal::quantile;
use spectral_core::linalg::{add_scaled, dot};

use super::rows::Records;

/// Distinct points are merged down to so many for each of a record's usual gaps in the range, but not below the second number.
const NODES_PER_GAP: f64 = 3.0;
const FEWEST_NODES: f64 = 200.0;
/// The records' levels and the rough mean are each taken from what the other leaves, so many times over.
const SWEEPS: usize = 8;
/// A column is the same in every record if it keeps less than this share of its square about the nodes' means.
const SHARED: f64 = 1e-12;

/// Runs of neighbouring points, from all the records.
pub(super) struct Nodes {
    /// Each one's mean point, rising.
    pub x: Vec<f64>,
    pub of_row: Vec<usize>,
    /// Whether each is one point.
    are_exact: bool,
}

/// The value at `at` on the line through the two nearest of some rising points.
pub(super) fn interpolated(x: &[f64], values: &[f64], at: f64) -> f64 {
    if x.len() < 2 {
        return values[0];
    }
    let next = x.partition_point(|&own| own < at).clamp(1, x.len() - 1);
    let share = (at - x[next - 1]) / (x[next] - x[next - 1]);
    (1.0 - share) * values[next - 1] + share * values[next]
}

impl Nodes {
    /// For sorted records, with at least so many rows at each node.
    pub fn new(rows: &Records, least: usize) -> Self {
        let x = rows.data.x().as_slice();
        let pairs = rows.points().flat_map(|own| own.windows(2));
        let gaps: Vec<f64> = pairs
            .map(|own| own[1] - own[0])
            .filter(|&gap| gap > 0.0)
            .collect();
        let steps = match gaps.is_empty() {
            true => 0.0,
            false => rows.data.domain().width(0) / quantile(gaps, 0.5),
        };
        let most = (NODES_PER_GAP * steps).max(FEWEST_NODES) as usize;
        let mut order: Vec<usize> = (0..x.len()).collect();
        order.sort_unstable_by(|&a, &b| x[a].total_cmp(&x[b]));
        let distinct: Vec<&[usize]> = order.chunk_by(|&a, &b| x[a] == x[b]).collect();
        let least = match distinct.len() > most {
            true => least.max(x.len() / most),
            false => least,
        };
        let (mut of_row, mut node, mut count) = (vec![0; x.len()], 0, 0);
        for own in &distinct {
            if count >= least {
                (node, count) = (node + 1, 0);
            }
            own.iter().for_each(|&row| of_row[row] = node);
            count += own.len();
        }
        let mut all = Self {
            x: vec![0.0; node + 1],
            of_row,
            are_exact: node + 1 == distinct.len(),
        };
        all.x = match all.are_exact {
            true => distinct.iter().map(|own| x[own[0]]).collect(),
            false => all.means(x),
        };
        all
    }

    pub fn sums(&self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut sums = vec![0.0; self.x.len()];
        let pairs = self.of_row.iter().zip(values);
        pairs.for_each(|(&node, value)| sums[node] += value);
        sums
    }

    pub fn weighted_means(&self, values: &[f64], weights: &[f64]) -> Vec<f64> {
        let sums = self.sums(values.iter().zip(weights).map(|(a, b)| a * b));
        let totals = self.sums(weights.iter().copied());
        sums.iter().zip(totals).map(|(a, b)| a / b).collect()
    }

    pub fn means(&self, values: &[f64]) -> Vec<f64> {
        self.weighted_means(values, &vec![1.0; values.len()])
    }

    /// The values less the curve through their means.
    fn about_means(&self, x: &[f64], values: &[f64]) -> Vec<f64> {
        let means = self.means(values);
        let mean = |row: usize| match self.are_exact {
            true => means[self.of_row[row]],
            false => interpolated(&self.x, &means, x[row]),
        };
        (0..x.len()).map(|row| values[row] - mean(row)).collect()
    }

    /// Whether all the records agree on a column at each point, as on a holiday. Its effect is then the mean's.
    pub fn is_shared(&self, x: &[f64], column: &[f64]) -> bool {
        let left = self.about_means(x, column);
        2 * self.x.len() <= x.len() && dot(&left, &left) <= SHARED * dot(column, column)
    }

    /// The values less a rough mean. Each record has a level of its own, so that the mean does not jump where one ends.
    pub fn centred(&self, rows: &Records, values: &[f64]) -> Vec<f64> {
        let x = rows.data.x().as_slice();
        let mut left = self.about_means(x, values);
        for _ in 0..SWEEPS {
            let mut levels = vec![0.0; x.len()];
            for own in (0..rows.labels.len()).map(|own| rows.range(own)) {
                let level = left[own.clone()].iter().sum::<f64>() / own.len() as f64;
                levels[own].fill(level);
            }
            add_scaled(&mut left, -1.0, &levels);
            left = self.about_means(x, &left);
            add_scaled(&mut left, 1.0, &levels);
        }
        left
    }
}

/// For each row of sorted records, the number of them that reach across its point.
pub(super) fn coverage(rows: &Records) -> Vec<usize> {
    let ends = rows.points().map(|own| (own[0], own[own.len() - 1]));
    let (mut firsts, mut lasts): (Vec<f64>, Vec<f64>) = ends.unzip();
    firsts.sort_unstable_by(f64::total_cmp);
    lasts.sort_unstable_by(f64::total_cmp);
    let count = |x: f64| {
        firsts.partition_point(|&first| first <= x) - lasts.partition_point(|&last| last < x)
    };
    rows.data.x().axis(0).map(count).collect()
}
