//! The likelihood of one stationary Matérn process in even noise, from stretches of rows that are filtered side by side.
//!
//! Every stretch first starts from the prior. It is then filtered again from the end of the one before, but only until its
//! state agrees with that of its last run, since a filter forgets its start. If one never agrees, all go round again.

use faer::{Mat, MatRef};
use pulp::Arch;
use rayon::prelude::*;
use spectral_core::internal::Lazy;
use spectral_core::linalg::{add_scaled, max_abs};
use spectral_core::{Kernel, MarkovProcess, Result, StateSpaceWeights};

use super::lanes::{BLOCK, Block, Filter, Lanes};
use super::sweeps::form_of;
use crate::solver::interface::{Capabilities, Gradient, Moments, Solution};
use crate::solver::query::{Answer, Query};
use crate::solver::system::{Noise, System};

/// Enough for two threads of the widest vectors. More would be too short to forget the start of a smooth series.
const STRETCHES: usize = 16;
/// With fewer rows, that is so even of these.
pub(super) const FEWEST_ROWS: usize = 16_384;
/// States agree if they differ by this share of their size, which is about what rounding leaves after a long memory.
const AGREEMENT: f64 = 1e-10;
/// With the noise in this range of the process's variance, no innovation's variance can vanish or overflow.
const NOISE_RANGE: std::ops::Range<f64> = 1e-13..1e30;

/// The process of a stationary kernel that has just one.
pub(in crate::solver) fn lone_process(kernel: &dyn Kernel) -> Option<MarkovProcess> {
    match kernel.state_space_form()?.processes()[..] {
        [process] if kernel.is_stationary() && process.variance() > 0.0 => Some(process),
        _ => None,
    }
}

/// The stretches in one vector, with the state after each block and its sums.
struct Group {
    first: usize,
    states: Vec<Vec<f64>>,
    sums: Vec<Vec<f64>>,
}

impl Group {
    /// Filters from `state`, and says whether that has joined the last run.
    fn sweep(&mut self, filter: Filter, arch: Arch, mut state: Vec<f64>) -> bool {
        let [covariance, mean] = filter.sizes().map(|size| size * arch.dispatch(Lanes));
        let agree = |(new, old): (&[f64], &[f64])| {
            max_abs(new.iter().zip(old).map(|(new, old)| new - old))
                <= AGREEMENT * max_abs(new.iter().copied())
        };
        for block in 0..filter.stretch / BLOCK {
            let sums = arch.dispatch(Block {
                filter,
                first: self.first + block * BLOCK,
                state: &mut state,
            });
            let Some(old) = self.states.get_mut(block) else {
                self.states.push(state.clone());
                self.sums.push(sums);
                continue;
            };
            self.sums[block] = sums;
            if agree((&state[..covariance], &old[..covariance]))
                && state[covariance..]
                    .chunks(mean)
                    .zip(old[covariance..].chunks(mean))
                    .all(agree)
            {
                return true;
            }
            old.clone_from(&state);
        }
        false
    }
}

/// The sums of all the blocks.
fn total(filter: Filter, arch: Arch) -> Vec<f64> {
    let lanes = arch.dispatch(Lanes);
    let [covariance, mean] = filter.sizes();
    let prior = vec![0.0; (covariance + filter.columns() * mean) * lanes];
    let group = |stretch: usize| Group {
        first: stretch * filter.stretch,
        states: Vec::new(),
        sums: Vec::new(),
    };
    let mut groups: Vec<Group> = (0..STRETCHES).step_by(lanes).map(group).collect();
    // After each round one more stretch is sure to be right.
    for _ in 0..STRETCHES {
        let end = |group: usize| groups[group].states.last().unwrap_or(&prior);
        let start = |group: usize| -> Vec<f64> {
            let handed = |at: usize| match (at % lanes, group) {
                (0, 0) => 0.0,
                (0, _) => end(group - 1)[at + lanes - 1],
                _ => end(group)[at - 1],
            };
            (0..prior.len()).map(handed).collect()
        };
        let starts: Vec<Vec<f64>> = (0..groups.len()).map(start).collect();
        if groups
            .par_iter_mut()
            .zip(starts)
            .map(|(group, start)| group.sweep(filter, arch, start))
            .reduce(|| true, |a, b| a & b)
        {
            break;
        }
    }
    let mut total = vec![0.0; groups[0].sums[0].len()];
    groups
        .iter()
        .flat_map(|group| &group.sums)
        .for_each(|sums| add_scaled(&mut total, 1.0, sums));
    total
}

type Plain = fn(&System) -> Result<Box<dyn Solution>>;

pub(super) struct Stretched {
    system: System,
    process: MarkovProcess,
    loading: f64,
    noise: f64,
    arch: Arch,
    moments: Moments,
    /// The plain filter answers queries, and is run when the first one comes.
    solve_plainly: Plain,
    plain: Lazy<Result<Box<dyn Solution>>>,
}

impl Stretched {
    /// Nothing, unless the system is of this kind.
    pub fn new(system: &System, arch: Arch, solve_plainly: Plain) -> Option<Self> {
        let kernel = system.prior.kernel();
        let process = lone_process(kernel)?;
        let Noise::Even(noise) = system.noise else {
            return None;
        };
        let loading = *kernel
            .state_space_form()?
            .loadings(system.x().point(0))
            .row_iter()
            .next()?
            .iter()
            .next()?;
        let variance = loading * loading;
        if !NOISE_RANGE.contains(&(noise / variance)) {
            return None;
        }
        let rows = system.rows();
        let moments = Moments {
            quadratic: Mat::new(),
            log_det: 0.0,
            rows,
        };
        let mut own = Self {
            system: system.clone(),
            process,
            loading,
            noise,
            arch,
            moments,
            solve_plainly,
            plain: Lazy::default(),
        };
        let sums = own.sums(None);
        let columns = system.targets.columns().len();
        own.moments.quadratic = Mat::from_fn(columns, columns, |i, j| {
            sums[1 + i.min(j) * columns + i.max(j)] / variance
        });
        own.moments.log_det = sums[0] + rows as f64 * variance.ln();
        Some(own)
    }

    fn sums(&self, mix: Option<MatRef<f64>>) -> Vec<f64> {
        let stretch = self
            .system
            .rows()
            .div_ceil(STRETCHES)
            .next_multiple_of(BLOCK);
        total(
            Filter {
                system: &self.system,
                process: self.process,
                noise: self.noise / (self.loading * self.loading),
                stretch,
                mix,
            },
            self.arch,
        )
    }

    fn plain(&self) -> Result<&dyn Solution> {
        self.plain
            .get_or(|| (self.solve_plainly)(&self.system))
            .as_deref()
            .map_err(Clone::clone)
    }
}

impl Solution for Stretched {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let sums = self.sums(Some(mix));
        let (log_det, trace) = sums.split_at(2);
        let variance = self.loading * self.loading;
        let [by_rate, by_noise] =
            [0, 1].map(|direction| -0.5 * (log_det[direction] + trace[1 + direction] / variance));
        // Scaling the variance and the noise together only scales Σ.
        let by_variance = 0.5 * (trace[0] / variance - self.system.rows() as f64) - by_noise;
        let by_loading = 2.0 * by_variance / self.loading;
        let weights = StateSpaceWeights {
            x: self.system.x().point(0),
            loadings: MatRef::from_ref(&self.loading),
            loading_weights: MatRef::from_ref(&by_loading),
            lengthscale_weights: &[-by_rate],
        };
        form_of(self.system.prior.kernel())?
            .add_state_space_gradient(&weights, &mut gradient.prior);
        gradient.add_noise(0, [by_noise / self.noise]);
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        self.plain()?.answer(query)
    }

    fn batch_size(&self) -> usize {
        self.plain().map_or(1, Solution::batch_size)
    }

    fn capabilities(&self) -> Capabilities<'_> {
        self.plain().map(Solution::capabilities).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use spectral_core::internal::halton;
    use spectral_core::linalg::max_difference;
    use spectral_kernels::{Matern, Smoothness};

    use super::super::sweeps::Filtered;
    use super::*;
    use crate::prior::from_kernel;
    use crate::solver::system::{Column, Inputs, Targets};

    fn plainly(system: &System) -> Result<Box<dyn Solution>> {
        Ok(Box::new(Filtered::<4>::new(system)?))
    }

    /// Uneven rows with ties and one wide gap.
    fn system(rows: usize, smoothness: Smoothness, lengthscale: f64) -> System {
        let mut x: Vec<f64> = (0..rows)
            .map(|row| (halton(row, 1) * 3e3).round() / 3e3 + 9.0 * f64::from(row % 7 == 3))
            .collect();
        x.sort_by(f64::total_cmp);
        let y: Vec<f64> = (0..rows)
            .map(|row| (5.0 * x[row]).sin() + halton(row, 0))
            .collect();
        System {
            inputs: Inputs::new(x, 1).unwrap(),
            prior: from_kernel(Matern::new(smoothness, 1.7, lengthscale).unwrap()),
            noise: Noise::Even(0.2),
            targets: Targets::new(y.into(), 0.4).with([
                Column::Ones,
                Column::Coordinate {
                    axis: 0,
                    center: 2.0,
                    scale: 5.0,
                },
            ]),
        }
    }

    #[test]
    fn every_size_and_instruction_set_agrees_with_the_plain_filter() {
        let mut sets = vec![Arch::Scalar, Arch::new()];
        #[cfg(target_arch = "x86_64")]
        sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
        let mix = Mat::from_fn(3, 3, |i, j| ((1 + i + 4 * j) as f64).sin());
        let gradient = |solution: &dyn Solution| {
            let mut gradient = Gradient::zeros(2, &Noise::Even(0.2));
            solution.add_gradient(mix.as_ref(), &mut gradient).unwrap();
            [gradient.prior, gradient.noise].concat()
        };
        for rows in (1..=20)
            .chain(126..=130)
            .chain([1023, 2047, 2048, 2049, 9000])
        {
            // The longest lengthscale outlasts every stretch, so that they must go round again.
            for (smoothness, lengthscale) in [
                Smoothness::Half,
                Smoothness::ThreeHalves,
                Smoothness::FiveHalves,
            ]
            .into_iter()
            .flat_map(|own| [(own, 1e-3), (own, 30.0)])
            {
                let system = system(rows, smoothness, lengthscale);
                let plain = plainly(&system).unwrap();
                let allowed = 1e-8 * (10 + rows) as f64;
                for &arch in &sets {
                    let own = Stretched::new(&system, arch, plainly).unwrap();
                    let case = format!("{rows} rows, {smoothness:?}, {lengthscale}, {arch:?}");
                    assert!(
                        (own.moments.log_det - plain.moments().log_det).abs() < allowed,
                        "{case}"
                    );
                    assert!(
                        max_difference(
                            own.moments.quadratic.as_ref(),
                            plain.moments().quadratic.as_ref()
                        ) < allowed,
                        "{case}"
                    );
                    assert!(
                        max_abs(
                            gradient(&own)
                                .iter()
                                .zip(gradient(&*plain))
                                .map(|(a, b)| a - b)
                        ) < 10.0 * allowed,
                        "{case}"
                    );
                }
            }
        }
    }
}
