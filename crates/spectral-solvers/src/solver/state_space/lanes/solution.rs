use faer::{Mat, MatRef};
use pulp::Arch;
use rayon::prelude::*;
use spectral_core::internal::Lazy;
use spectral_core::linalg::{add_product, add_scaled, product};
use spectral_core::{Result, StateSpaceWeights};

use super::super::sequential::{Sequential, solve_in_sequence};
use super::super::sweeps::form_of;
use super::arithmetic::Vectors;
use super::backward::Smoothed;
use super::block::Block;
use super::group::{Deal, FirstPass, Group, Wanted};
use super::joins::{Edge, Joined, futures, join};
use super::layout::Layout;
use crate::solver::interface::{
    Capabilities, Gradient, Moments, Precision, Solution, Steps, Whitening,
};
use crate::solver::query::{Answer, Query};
use crate::solver::system::System;

/// Joining a stretch costs as much as filtering so many rows, and one more for each state.
const JOIN_ROWS: usize = 4;
/// From so many updates of an entry of S, a second group of stretches is worth a thread.
const THREAD_UPDATES: usize = 1 << 18;
/// Groups double for so many times more work, and no oftener, since each stretch takes a while to forget its start.
const DOUBLING_WORK: usize = 32;
const MOST_GROUPS: usize = 8;
/// From so many rows on, vectors of two registers are worth their further joins. They hide the wait for the step before,
/// which only a small state has.
const PAIRED_ROWS: usize = 2000;
const PAIRED_STATES: usize = 4;

pub(in super::super) struct Stretched {
    deal: Deal,
    groups: Vec<Group>,
    /// Each stretch but the first.
    joined: Vec<Joined>,
    moments: Moments,
    /// A filter in the order of the rows answers queries, and is run when the first one comes.
    sequential: Lazy<Result<Box<dyn Sequential>>>,
}

impl Stretched {
    pub fn new(system: &System) -> Result<Self> {
        let (rows, layout) = (
            system.rows(),
            Layout::new(&form_of(system.prior.kernel())?.processes()),
        );
        let groups = match rows * layout.updates() / THREAD_UPDATES {
            0 => 1,
            times => MOST_GROUPS.min(2 << times.ilog(DOUBLING_WORK)),
        };
        let vectors = Vectors {
            arch: Arch::new(),
            are_paired: layout.states <= PAIRED_STATES && rows >= PAIRED_ROWS,
        };
        let stretches = (groups * vectors.lanes())
            .min(rows / (JOIN_ROWS + layout.states))
            .max(1);
        Self::dealt(Deal::new(system, layout, vectors, stretches))
    }

    pub(super) fn dealt(deal: Deal) -> Result<Self> {
        let each = (0..deal.stretches().div_ceil(deal.lanes)).into_par_iter();
        let passes: Option<Vec<FirstPass>> = each
            .map(|index| Group::first_pass(&deal, index))
            .collect::<Result<_>>()?;
        let Some(passes) = passes else {
            return Self::dealt(Deal::new(&deal.system, deal.layout, deal.vectors, 1));
        };
        let mut moments = Moments {
            quadratic: Mat::zeros(deal.columns(), deal.columns()),
            log_det: 0.0,
            rows: deal.system.rows(),
        };
        let (mut groups, mut stretches) = (Vec::new(), Vec::new());
        for pass in passes {
            moments.log_det += pass.log_det;
            groups.push(pass.group);
            stretches.extend(pass.stretches);
        }
        let joined = join(&stretches, &mut moments)?;
        Ok(Self {
            deal,
            groups,
            joined,
            moments,
            sequential: Lazy::default(),
        })
    }

    /// Runs back over each group, which has one of the `outputs` to itself.
    fn smooth<T: Send>(
        &self,
        mix: MatRef<f64>,
        wanted: Wanted,
        outputs: &mut [T],
        visit: impl Fn(usize, &Block, Smoothed, &mut T) + Sync,
    ) -> Result<()> {
        let mut ends = futures(&self.joined);
        for Edge { matrix, vectors } in &mut ends {
            *vectors = product(vectors.as_ref(), mix);
            if wanted == Wanted::Gradient {
                add_product(matrix.as_mut(), -1.0, vectors.as_ref(), vectors.transpose());
            }
        }
        let start = |stretch: usize| Some(&self.joined.get(stretch.checked_sub(1)?)?.start);
        let end = |stretch: usize| ends.get(stretch);
        self.groups
            .par_iter()
            .zip(outputs)
            .enumerate()
            .try_for_each(|(index, (group, output))| {
                let first = self.deal.rows_of(index).start;
                group.smooth(
                    &self.deal,
                    [&start, &end],
                    (mix, wanted),
                    |block, smoothed| visit(first, block, smoothed, output),
                )
            })
    }

    fn sequential(&self) -> Result<&dyn Sequential> {
        self.sequential
            .get_or(|| solve_in_sequence(&self.deal.system))
            .as_deref()
            .map_err(Clone::clone)
    }
}

impl Solution for Stretched {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let form = form_of(self.deal.system.prior.kernel())?;
        let is_even = gradient.noise.len() == 1;
        let mut even = vec![0.0; self.groups.len()];
        let noise = match is_even {
            true => even.chunks_mut(1),
            false => gradient.noise.chunks_mut(self.deal.rows_of(0).len()),
        };
        let mut each: Vec<_> = noise
            .map(|noise| (vec![0.0; gradient.prior.len()], noise))
            .collect();
        self.smooth(
            mix,
            Wanted::Gradient,
            &mut each,
            |first, block, smoothed, (prior, noise)| {
                let weights = StateSpaceWeights {
                    x: block.points(),
                    loadings: block.loadings.as_ref(),
                    loading_weights: smoothed.by_loadings.as_ref(),
                    lengthscale_weights: &smoothed.by_lengthscales,
                };
                form.add_state_space_gradient(&weights, prior);
                match is_even {
                    true => {
                        noise[0] -=
                            0.5 * spectral_core::linalg::dot(&smoothed.precisions, &block.present)
                    }
                    false => block.places.gather(
                        &smoothed.precisions,
                        (0, 1),
                        noise,
                        first,
                        |own, out| *out -= 0.5 * own,
                    ),
                }
            },
        )?;
        each.iter()
            .for_each(|own| add_scaled(&mut gradient.prior, 1.0, &own.0));
        if is_even {
            gradient.add_noise(0, even);
        }
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        self.sequential()?.answer(query)
    }

    fn batch_size(&self) -> usize {
        self.sequential().map_or(1, Sequential::batch_size)
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            precision: Some(self),
            whitening: Some(self),
            steps: Some(self),
            ..Capabilities::default()
        }
    }
}

impl Precision for Stretched {
    fn solve_with_diagonal(&self) -> Result<(Mat<f64>, Vec<f64>)> {
        let (rows, columns, size) = (
            self.deal.system.rows(),
            self.deal.columns(),
            self.deal.rows_of(0).len(),
        );
        let (mut solution, mut diagonal) = (Mat::zeros(rows, columns), vec![0.0; rows]);
        let mut each: Vec<Vec<&mut [f64]>> =
            diagonal.chunks_mut(size).map(|own| vec![own]).collect();
        for column in solution
            .col_iter_mut()
            .filter_map(|own| own.try_as_col_major_mut())
        {
            each.iter_mut()
                .zip(column.as_slice_mut().chunks_mut(size))
                .for_each(|(all, own)| all.push(own));
        }
        self.smooth(
            Mat::identity(columns, columns).as_ref(),
            Wanted::Precision,
            &mut each,
            |first, block, smoothed, out| {
                block
                    .places
                    .gather(&smoothed.precisions, (0, 1), out[0], first, |own, out| {
                        *out = own
                    });
                for (j, out) in out[1..].iter_mut().enumerate() {
                    block.places.gather(
                        &smoothed.solution,
                        (j, columns),
                        out,
                        first,
                        |own, out| *out = own,
                    );
                }
            },
        )?;
        Ok((solution, diagonal))
    }
}

impl Whitening for Stretched {
    fn whiten(&self, mix: &[f64]) -> Result<Vec<f64>> {
        self.sequential()?.whiten(mix)
    }
}

impl Steps for Stretched {
    fn step_precisions(&self) -> Result<Vec<f64>> {
        self.sequential()?.step_precisions()
    }
}
