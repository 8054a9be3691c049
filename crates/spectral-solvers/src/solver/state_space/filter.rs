//! The Kalman filter and the disturbance smoother, on a state padded to `N` entries.
//!
//! A Matérn process of order p is a chain z₁′ = λ(z₂ − z₁), …, of p states, so its transition over a gap s/λ is
//! exp(−s) times the triangle of 1, s and s²/2. The filter tracks S, the part of the stationary covariance P that the
//! rows so far explain, and so never needs the process noise.

use faer::Mat;
use spectral_core::internal::vectorized;
use spectral_core::{Error, MarkovProcess, Result};

use super::algebra::{Matrix, Padded, Transition, Vector, add, dot, times};

/// An innovation variance this small, relative to the prior variance, is rounding.
pub(super) const SMALLEST_INNOVATION: f64 = 1e-14;

/// The stationary covariance of a chain, by its order.
pub(super) const CHAINS: [[[f64; 3]; 3]; 3] = [
    [[1.0, 0.0, 0.0], [0.0; 3], [0.0; 3]],
    [[1.0, 1.0, 0.0], [1.0, 2.0, 0.0], [0.0; 3]],
    [
        [1.0, 1.0, 2.0 / 3.0],
        [1.0, 4.0 / 3.0, 4.0 / 3.0],
        [2.0 / 3.0, 4.0 / 3.0, 8.0 / 3.0],
    ],
];

/// Beyond so many of 1/λ a chain has forgotten all. A gap is cut to the second number, so that its powers stay finite.
pub(super) const FORGOTTEN: f64 = 100.0;
pub(super) const FARTHEST: f64 = 1e3;

/// The diagonals of a chain's transition over a gap of s/λ.
#[inline(always)]
pub(super) fn decay(s: f64) -> [f64; 3] {
    let s = s.min(FARTHEST);
    let decay = if s > FORGOTTEN { 0.0 } else { (-s).exp() };
    [decay, decay * s, 0.5 * decay * s * s]
}

/// A process, and where its states start.
#[derive(Clone, Copy)]
pub(super) struct Chain {
    pub process: MarkovProcess,
    pub first: usize,
}

pub(super) struct Dynamics<const N: usize> {
    pub processes: Vec<Chain>,
    pub stationary: Matrix<N>,
}

/// What the filter did at one row.
#[derive(Clone)]
pub(super) struct Step<const N: usize> {
    /// From the row before.
    pub transition: Transition<N>,
    pub loading: Vector<N>,
    pub gain: Vector<N>,
    /// The innovation's variance.
    pub variance: f64,
}

/// The filter's course over a run of rows.
#[derive(Clone)]
pub(super) struct Block<const N: usize> {
    pub steps: Vec<Step<N>>,
    /// S before each row is seen.
    pub explained: Vec<Matrix<N>>,
}

impl<const N: usize> Dynamics<N> {
    pub fn new(processes: &[MarkovProcess]) -> Self {
        let mut dynamics = Self {
            processes: Vec::new(),
            stationary: [[0.0; N]; N],
        };
        let mut first = 0;
        for &process in processes {
            for i in 0..process.order() {
                dynamics.stationary[first + i][first..first + process.order()].copy_from_slice(
                    &CHAINS[process.order() - 1][i].map(|own| own * process.variance())
                        [..process.order()],
                );
            }
            dynamics.processes.push(Chain { process, first });
            first += process.order();
        }
        dynamics
    }

    #[inline(always)]
    pub fn transition(&self, gap: f64) -> Transition<N> {
        let decay = |rate: f64| decay(rate * gap);
        // A lone Matérn-3/2 process is common, and its step so short that it pays to stay in registers.
        if let (2, &[Chain { process, .. }]) = (N, &self.processes[..])
            && process.order() == 2
        {
            let [own, next, _] = decay(process.rate());
            let mut diagonals = [[0.0; N]; 3];
            (diagonals[0][0], diagonals[0][1], diagonals[1][0]) = (own, own, next);
            return Transition(diagonals);
        }
        let mut diagonals = [[0.0; N]; 3];
        let mut rate = f64::NAN;
        let mut terms = [0.0; 3];
        for &Chain { process, first } in &self.processes {
            if process.rate() != rate {
                (rate, terms) = (process.rate(), decay(process.rate()));
            }
            for shift in 0..process.order().min(3) {
                for i in first..N.min(first + process.order() - shift) {
                    diagonals[shift][i] = terms[shift];
                }
            }
        }
        Transition(diagonals)
    }

    /// One row of loadings, for the processes in `range` only.
    #[inline(always)]
    pub fn loading(
        &self,
        loadings: &Mat<f64>,
        row: usize,
        range: std::ops::Range<usize>,
    ) -> Vector<N> {
        let mut h = [0.0; N];
        if N == 2 && range == (0..1) {
            h[0] = loadings[(row, 0)];
            return h;
        }
        for j in range {
            h[self.processes[j].first] = loadings[(row, j)];
        }
        h
    }

    /// Filters the covariance over rows at `x`, from S just after the row at `previous`.
    pub fn filter(
        &self,
        x: &[f64],
        mut previous: f64,
        loadings: Mat<f64>,
        noise: &[f64],
        state: &mut Matrix<N>,
    ) -> Result<Block<N>> {
        vectorized(
            #[inline(always)]
            || {
                let mut steps = Vec::with_capacity(x.len());
                let mut explained = Vec::with_capacity(x.len());
                let s = &mut { *state };
                let mut spare = Padded::new();
                let mut gap = 0.0;
                let mut transition = self.transition(0.0);
                for (row, (&x, noise)) in x.iter().zip(noise).enumerate() {
                    if x - previous != gap {
                        (gap, transition) = (x - previous, self.transition(x - previous));
                    }
                    transition.sandwich::<false>(s, &mut spare);
                    let loading = self.loading(&loadings, row, 0..self.processes.len());
                    let mut covariance = times(&self.stationary, &loading);
                    let prior = dot(&loading, &covariance);
                    add(&mut covariance, -1.0, &times(s, &loading));
                    let variance = dot(&loading, &covariance) + noise;
                    if !(variance > SMALLEST_INNOVATION * prior && variance.is_finite()) {
                        return Err(Error::NotPositiveDefinite);
                    }
                    let mut gain = covariance;
                    let precision = variance.recip();
                    for gain in &mut gain {
                        *gain *= precision;
                    }
                    steps.push(Step {
                        transition,
                        loading,
                        gain,
                        variance,
                    });
                    explained.extend_from_slice(std::slice::from_ref(s));
                    for i in 0..N {
                        add(&mut s[i], gain[i], &covariance);
                    }
                    previous = x;
                }
                *state = *s;
                Ok(Block { steps, explained })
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
    vectorized(
        #[inline(always)]
        || {
            for (row, step) in steps.iter().enumerate() {
                for (column, mean) in means.iter_mut().enumerate() {
                    let mut next = step.transition.forward(mean);
                    if keep {
                        history.push(next);
                    }
                    let innovation = values[(row, column)] - dot(&step.loading, &next);
                    add(&mut next, innovation, &step.gain);
                    (values[(row, column)], *mean) = (innovation, next);
                }
            }
        },
    );
    history
}

/// The smoother's running sums: r for each column, and N, whose ½(rrᵀ − N) is ∂L/∂(the state's covariance).
pub(super) struct Smoother<const N: usize> {
    pub scores: Vec<Vector<N>>,
    pub information: Matrix<N>,
    spare: Padded<N>,
    /// At the row last absorbed: Σ⁻¹Y, the diagonal of Σ⁻¹, and N times the gain.
    pub solution: Vec<f64>,
    pub precision: f64,
    pub weighted_gain: Vector<N>,
}

impl<const N: usize> Smoother<N> {
    pub fn new(columns: usize) -> Self {
        Self {
            scores: vec![[0.0; N]; columns],
            information: [[0.0; N]; N],
            spare: Padded::new(),
            solution: vec![0.0; columns],
            precision: 0.0,
            weighted_gain: [0.0; N],
        }
    }

    /// Runs back over a block, calling `visit` at each row while the sums refer to the moment just before it.
    pub fn run(
        &mut self,
        steps: &[Step<N>],
        innovations: &Mat<f64>,
        visit: &mut dyn FnMut(usize, &Self),
    ) {
        vectorized(
            #[inline(always)]
            || {
                for (row, step) in steps.iter().enumerate().rev() {
                    self.weighted_gain = times(&self.information, &step.gain);
                    self.precision = step.variance.recip() + dot(&step.gain, &self.weighted_gain);
                    for (column, (score, solution)) in
                        self.scores.iter_mut().zip(&mut self.solution).enumerate()
                    {
                        *solution =
                            innovations[(row, column)] / step.variance - dot(&step.gain, score);
                        add(score, *solution, &step.loading);
                    }
                    let loading = step.loading;
                    let weighted_gain = self.weighted_gain;
                    for i in 0..N {
                        let along = self.precision * loading[i] - weighted_gain[i];
                        let mut information = self.information[i];
                        for j in 0..N {
                            information[j] += along * loading[j] - loading[i] * weighted_gain[j];
                        }
                        self.information[i] = information;
                    }
                    visit(row, self);
                    for score in &mut self.scores {
                        *score = step.transition.back(score);
                    }
                    step.transition
                        .sandwich::<true>(&mut self.information, &mut self.spare);
                }
            },
        );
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
    let mut spare = Padded::new();
    for (j, process) in processes.iter().enumerate() {
        let dynamics = Dynamics::<3>::new(&[*process]);
        let mut state = [0.0; 3];
        let mut previous = f64::NEG_INFINITY;
        for (row, &x) in x.iter().enumerate() {
            let transition = dynamics.transition(x - previous);
            let mut noise = dynamics.stationary;
            transition.sandwich::<false>(&mut noise, &mut spare);
            noise
                .iter_mut()
                .zip(&dynamics.stationary)
                .for_each(|(noise, whole)| *noise = std::array::from_fn(|i| whole[i] - noise[i]));
            (state, previous) = (transition.forward(&state), x);
            // Over a short gap the last state has by far the most noise, so the factorisation starts there.
            for pivot in (0..process.order()).rev() {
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
