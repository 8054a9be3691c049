//! The even steps that rows keep near to, if any.

use spectral_core::internal::{mean, mean_and_variance, quantile};

/// The step is judged from the gaps near one of these quantiles. The first is one step even where most rows are missing.
const SHORT_GAPS: [f64; 2] = [0.2, 0.5];
/// Rows may lie this share of a step from their places, as a root mean square. Points at random lie 0.29 off.
const MOST_JITTER: f64 = 0.16;
/// With more steps than this for each row, rows only seem to keep to them.
const MOST_STEPS_PER_ROW: f64 = 20.0;
/// The first fit is to so many rows. Each later one has half as many again, so that no error in the step adds up to a whole one.
const FIRST_ROWS: usize = 8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Lattice {
    pub origin: f64,
    pub step: f64,
}

impl Lattice {
    /// For rising `x`, which may repeat.
    pub fn find(x: &[f64]) -> Option<Self> {
        let gaps = x.windows(2).map(|pair| pair[1] - pair[0]);
        let gaps: Vec<f64> = gaps.filter(|&gap| gap > 0.0).collect();
        let from = |fraction: f64| {
            let short = quantile(gaps.iter().copied(), fraction);
            let single = gaps
                .iter()
                .filter(|&gap| (0.6..1.55).contains(&(gap / short)));
            let mut own = Self {
                origin: x[0],
                step: mean(&single.copied().collect::<Vec<_>>()),
            };
            let mut count = FIRST_ROWS;
            while count < x.len() {
                own = own.refitted(&x[..count]);
                count += count / 2;
            }
            own = own.refitted(x).refitted(x);
            let squares = x.iter().map(|&x| ((x - own.snapped(x)) / own.step).powi(2));
            let is_near = squares.sum::<f64>() <= MOST_JITTER.powi(2) * x.len() as f64;
            let steps = (x[x.len() - 1] - x[0]) / own.step;
            (is_near && steps <= MOST_STEPS_PER_ROW * gaps.len() as f64).then_some(own)
        };
        SHORT_GAPS
            .into_iter()
            .filter(|_| !gaps.is_empty())
            .find_map(from)
    }

    /// The least-squares line through the points and their present cells. Short stretches correct only its origin.
    fn refitted(self, x: &[f64]) -> Self {
        let cells: Vec<f64> = x.iter().map(|&x| self.cell(x)).collect();
        let (middle, spread) = mean_and_variance(&cells);
        let errors = || x.iter().map(|&x| x - self.snapped(x));
        let moment = errors()
            .zip(&cells)
            .map(|(own, cell)| own * (cell - middle));
        let count = x.len() as f64;
        let tilt = moment.sum::<f64>() / (count * spread).max(1.0);
        Self {
            origin: self.origin + errors().sum::<f64>() / count - tilt * middle,
            step: self.step + tilt,
        }
    }

    pub fn cell(&self, x: f64) -> f64 {
        ((x - self.origin) / self.step).round()
    }

    pub fn snapped(&self, x: f64) -> f64 {
        self.origin + self.step * self.cell(x)
    }
}

#[cfg(test)]
mod tests {
    use spectral_core::Generator;

    use super::*;

    #[test]
    fn jitter_holes_and_repeats_leave_the_step_and_random_points_have_none() {
        for seed in 0..20 {
            let mut rng = Generator::new(seed);
            let mut x = vec![3.0, 3.0];
            for cell in 0..600 {
                if rng.uniform() < 0.5 {
                    x.push(f64::from(cell) + rng.within(-0.1..0.1));
                }
            }
            x.sort_by(f64::total_cmp);
            assert!((Lattice::find(&x).unwrap().step - 1.0).abs() < 1e-4);
            let mut random: Vec<f64> = (0..60).map(|_| rng.uniform()).collect();
            random.sort_by(f64::total_cmp);
            assert!(Lattice::find(&random).is_none());
        }
    }
}
