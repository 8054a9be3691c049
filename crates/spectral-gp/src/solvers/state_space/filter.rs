//! The Kalman filter and the disturbance smoother, on a state padded to `N` entries.
//!
//! A Matérn process of order p is a chain z₁′ = λ(z₂ − z₁), …, of p states, so its transition over a gap s/λ is
//! exp(−s) times the triangle of 1, s and s²/2. The filter tracks S, the part of the stationary covariance P that the
//! rows so far explain, and so never needs the process noise.

use faer::Mat;
use spectral_core::{Error, MarkovProcess, Result};

pub(super) type Vector<const N: usize> = [f64; N];
pub(super) type Matrix<const N: usize> = [[f64; N]; N];

/// The stationary covariance of a chain, by its order.
const CHAINS: [[[f64; 3]; 3]; 3] = [
    [[1.0, 0.0, 0.0], [0.0; 3], [0.0; 3]],
    [[1.0, 1.0, 0.0], [1.0, 2.0, 0.0], [0.0; 3]],
    [[1.0, 1.0, 2.0 / 3.0], [1.0, 4.0 / 3.0, 4.0 / 3.0], [2.0 / 3.0, 4.0 / 3.0, 8.0 / 3.0]],
];

#[inline(always)]
pub(super) fn dot<const N: usize>(a: &Vector<N>, b: &Vector<N>) -> f64 {
    let mut sums = [0.0; 4];
    (0..N).for_each(|i| sums[i % 4] += a[i] * b[i]);
    if N <= 2 { sums[0] + sums[1] } else { (sums[0] + sums[2]) + (sums[1] + sums[3]) }
}

#[inline(always)]
pub(super) fn add<const N: usize>(target: &mut Vector<N>, scale: f64, source: &Vector<N>) {
    (0..N).for_each(|i| target[i] += scale * source[i]);
}

/// A symmetric matrix times a vector.
#[inline(always)]
pub(super) fn times<const N: usize>(matrix: &Matrix<N>, vector: &Vector<N>) -> Vector<N> {
    let mut out = [0.0; N];
    (0..N).for_each(|i| add(&mut out, vector[i], &matrix[i]));
    out
}

/// F, by its three diagonals.
#[derive(Clone, Copy)]
pub(super) struct Transition<const N: usize>([Vector<N>; 3]);

impl<const N: usize> Transition<N> {
    #[inline(always)]
    pub fn forward(&self, z: &Vector<N>) -> Vector<N> {
        let mut out = [0.0; N];
        for (shift, diagonal) in self.0.iter().enumerate() {
            (0..N.saturating_sub(shift)).for_each(|i| out[i] += diagonal[i] * z[i + shift]);
        }
        out
    }

    /// Fᵀz.
    #[inline(always)]
    pub fn back(&self, z: &Vector<N>) -> Vector<N> {
        let mut out = [0.0; N];
        for (shift, diagonal) in self.0.iter().enumerate() {
            (shift..N).for_each(|i| out[i] += diagonal[i - shift] * z[i - shift]);
        }
        out
    }

    /// FSFᵀ, or FᵀSF, in place. Whole rows combine in vector registers, so it takes two passes of that and a transpose.
    #[inline(always)]
    fn sandwich<const BACK: bool>(&self, s: &mut Matrix<N>, spare: &mut Matrix<N>) {
        self.combine_rows::<BACK>(s, spare);
        (0..N).for_each(|i| (0..N).for_each(|j| s[i][j] = spare[j][i]));
        self.combine_rows::<BACK>(s, spare);
        *s = *spare;
    }

    #[inline(always)]
    fn combine_rows<const BACK: bool>(&self, s: &Matrix<N>, out: &mut Matrix<N>) {
        for i in 0..N {
            let mut row = [0.0; N];
            for (shift, diagonal) in self.0.iter().enumerate() {
                let other = if BACK { i.wrapping_sub(shift) } else { i + shift };
                if other < N {
                    add(&mut row, diagonal[if BACK { other } else { i }], &s[other]);
                }
            }
            out[i] = row;
        }
    }
}

pub(super) struct System<const N: usize> {
    /// Each process with its first state.
    pub processes: Vec<(MarkovProcess, usize)>,
    pub stationary: Matrix<N>,
    /// 1 where a state is followed by another of its chain.
    pub links: Vector<N>,
}

/// What the filter did at one row.
#[derive(Clone)]
pub(super) struct Step<const N: usize> {
    /// The distance from the row before, and the transition over it.
    pub gap: f64,
    pub transition: Transition<N>,
    pub loading: Vector<N>,
    pub gain: Vector<N>,
    /// The innovation's variance.
    pub variance: f64,
    /// S before the row is seen.
    pub explained: Matrix<N>,
}

impl<const N: usize> System<N> {
    pub fn new(processes: &[MarkovProcess]) -> Self {
        let (mut system, mut first) = (Self { processes: Vec::new(), stationary: [[0.0; N]; N], links: [0.0; N] }, 0);
        for &process in processes {
            for i in 0..process.order {
                system.stationary[first + i][first..first + process.order]
                    .copy_from_slice(&CHAINS[process.order - 1][i][..process.order]);
                system.links[first + i] = f64::from(i + 1 < process.order);
            }
            system.processes.push((process, first));
            first += process.order;
        }
        system
    }

    #[inline(always)]
    pub fn transition(&self, gap: f64) -> Transition<N> {
        let (mut diagonals, mut rate, mut terms) = ([[0.0; N]; 3], f64::NAN, [0.0; 3]);
        for &(process, first) in &self.processes {
            if process.rate != rate {
                let s = (process.rate * gap).min(1e3);
                let decay = if s > 100.0 { 0.0 } else { (-s).exp() };
                (rate, terms) = (process.rate, [decay, decay * s, 0.5 * decay * s * s]);
            }
            (0..process.order)
                .for_each(|shift| diagonals[shift][first..first + process.order - shift].fill(terms[shift]));
        }
        Transition(diagonals)
    }

    /// One row of loadings, for the processes in `range` only.
    #[inline(always)]
    pub fn loading(&self, loadings: &Mat<f64>, row: usize, range: std::ops::Range<usize>) -> Vector<N> {
        let mut h = [0.0; N];
        range.for_each(|j| h[self.processes[j].1] = loadings[(row, j)]);
        h
    }

    /// Filters the covariance over rows at `x`, from S just after the row at `previous`.
    pub fn filter(
        &self,
        x: &[f64],
        mut previous: f64,
        loadings: &Mat<f64>,
        noise: &[f64],
        s: &mut Matrix<N>,
    ) -> Result<Vec<Step<N>>> {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let (mut steps, mut spare) = (Vec::with_capacity(x.len()), [[0.0; N]; N]);
                let (mut gap, mut transition) = (0.0, self.transition(0.0));
                for (row, (&x, noise)) in x.iter().zip(noise).enumerate() {
                    if x - previous != gap {
                        (gap, transition) = (x - previous, self.transition(x - previous));
                    }
                    transition.sandwich::<false>(s, &mut spare);
                    let loading = self.loading(loadings, row, 0..self.processes.len());
                    let mut covariance = times(&self.stationary, &loading);
                    let prior = dot(&loading, &covariance);
                    add(&mut covariance, -1.0, &times(s, &loading));
                    let variance = dot(&loading, &covariance) + noise;
                    if !(variance > 1e-14 * prior && variance.is_finite()) {
                        return Err(Error::NotPositiveDefinite);
                    }
                    let (mut gain, precision) = (covariance, variance.recip());
                    gain.iter_mut().for_each(|gain| *gain *= precision);
                    steps.push(Step { gap, transition, loading, gain, variance, explained: *s });
                    (0..N).for_each(|i| add(&mut s[i], gain[i], &covariance));
                    previous = x;
                }
                Ok(steps)
            },
        )
    }
}

/// Replaces each column of `values` by its innovations, advancing that column's state mean. Returns the means before
/// each row, row by row, if `keep` is set.
pub(super) fn innovate<const N: usize>(
    steps: &[Step<N>],
    values: &mut Mat<f64>,
    means: &mut [Vector<N>],
    keep: bool,
) -> Vec<Vector<N>> {
    let mut history = Vec::with_capacity(if keep { steps.len() * means.len() } else { 0 });
    for (row, step) in steps.iter().enumerate() {
        for (column, mean) in means.iter_mut().enumerate() {
            *mean = step.transition.forward(mean);
            if keep {
                history.push(*mean);
            }
            values[(row, column)] -= dot(&step.loading, mean);
            add(mean, values[(row, column)], &step.gain);
        }
    }
    history
}

/// The smoother's running sums: r for each column, and N, whose ½(rrᵀ − N) is ∂L/∂(the state's covariance).
pub(super) struct Smoother<const N: usize> {
    pub scores: Vec<Vector<N>>,
    pub information: Matrix<N>,
    spare: Matrix<N>,
    /// At the row last absorbed: Σ⁻¹Y, the diagonal of Σ⁻¹, and N times the gain.
    pub solution: Vec<f64>,
    pub precision: f64,
    pub pull: Vector<N>,
}

impl<const N: usize> Smoother<N> {
    pub fn new(columns: usize) -> Self {
        let zeros = [[0.0; N]; N];
        Self {
            scores: vec![[0.0; N]; columns],
            information: zeros,
            spare: zeros,
            solution: vec![0.0; columns],
            precision: 0.0,
            pull: [0.0; N],
        }
    }

    /// Runs back over a block, calling `visit` at each row while the sums refer to the moment just before it.
    pub fn run(&mut self, steps: &[Step<N>], innovations: &Mat<f64>, visit: &mut dyn FnMut(usize, &Self)) {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for (row, step) in steps.iter().enumerate().rev() {
                    self.pull = times(&self.information, &step.gain);
                    self.precision = step.variance.recip() + dot(&step.gain, &self.pull);
                    for (column, (score, solution)) in self.scores.iter_mut().zip(&mut self.solution).enumerate() {
                        *solution = innovations[(row, column)] / step.variance - dot(&step.gain, score);
                        add(score, *solution, &step.loading);
                    }
                    for (i, information) in self.information.iter_mut().enumerate() {
                        add(information, self.precision * step.loading[i] - self.pull[i], &step.loading);
                        add(information, -step.loading[i], &self.pull);
                    }
                    visit(row, self);
                    self.scores.iter_mut().for_each(|score| *score = step.transition.back(score));
                    step.transition.sandwich::<true>(&mut self.information, &mut self.spare);
                }
            },
        );
    }

    /// At the row last absorbed, ∂L/∂loading. Each state's share of ∂L/∂rate is added to `rates`.
    pub fn gradients(
        &self,
        system: &System<N>,
        step: &Step<N>,
        means: &[Vector<N>],
        rates: &mut Vector<N>,
    ) -> Vector<N> {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let (mut loading, mut own, mut next, mut through) = ([0.0; N], [0.0; N], [0.0; N], self.pull);
                add(&mut through, -self.precision, &step.loading);
                add(&mut loading, -1.0, &times(&step.explained, &through));
                for ((score, mean), &solution) in self.scores.iter().zip(means).zip(&self.solution) {
                    let mut shifted = *mean;
                    add(&mut shifted, -1.0, &times(&step.explained, score));
                    add(&mut loading, solution, &shifted);
                    add(&mut through, solution, score);
                    (0..N).for_each(|i| own[i] += score[i] * shifted[i]);
                    (0..N - 1).for_each(|i| next[i] += score[i] * shifted[i + 1]);
                }
                add(&mut loading, 1.0, &times(&system.stationary, &through));
                for (information, explained) in self.information.iter().zip(&step.explained) {
                    (0..N).for_each(|i| own[i] += information[i] * explained[i]);
                    (0..N - 1).for_each(|i| next[i] += information[i] * explained[i + 1]);
                }
                (0..N).for_each(|i| rates[i] += step.gap * (system.links[i] * next[i] - own[i]));
                loading
            },
        )
    }
}

/// A draw of Σⱼ hⱼ(x) zⱼ(x), at points in rising order.
pub(super) fn simulate(
    processes: &[MarkovProcess],
    x: &[f64],
    loadings: &Mat<f64>,
    mut normal: impl FnMut() -> f64,
) -> Vec<f64> {
    let mut values = vec![0.0; x.len()];
    for (j, process) in processes.iter().enumerate() {
        let (system, mut state, mut previous) = (System::<3>::new(&[*process]), [0.0; 3], f64::NEG_INFINITY);
        for (row, &x) in x.iter().enumerate() {
            let (transition, mut noise) = (system.transition(x - previous), system.stationary);
            transition.sandwich::<false>(&mut noise, &mut [[0.0; 3]; 3]);
            noise
                .iter_mut()
                .zip(&system.stationary)
                .for_each(|(noise, whole)| *noise = std::array::from_fn(|i| whole[i] - noise[i]));
            (state, previous) = (transition.forward(&state), x);
            // Over a short gap the last state has by far the most noise, so the factorisation starts there.
            for pivot in (0..process.order).rev() {
                if noise[pivot][pivot] > 1e-15 {
                    let column = noise[pivot].map(|entry| entry / noise[pivot][pivot].sqrt());
                    add(&mut state, normal(), &column);
                    (0..3).for_each(|i| add(&mut noise[i], -column[i], &column));
                }
            }
            values[row] += loadings[(row, j)] * state[0];
        }
    }
    values
}
