//! Which of the built-in solvers to use, and on what grid.

use std::sync::Arc;

use spectral_core::checks::check_size;
use spectral_core::{Error, Kernel, Result};
use spectral_features::waves::{LagSpectrum, Planned, Taper};
use spectral_features::{FourierBasis, Summary};

use super::blocks::{Blocks, Group, Split, split_at_gap};
use super::costs::LineCosts;
use super::exact::{self, Exact};
use super::far_queries::FarQueries;
use super::fourier::{Fourier, WaveSource};
use super::grid::GridIndex;
use super::interface::{LinearSolver, Plan, Problem};
use super::iterative::{Iterative, MAX_DIRECT, Operator, Toeplitz};
use super::kronecker::Kronecker;
use super::neighbours::{NEIGHBOUR_DIM, Neighbours};
use super::state_space::{
    MAX_STATES, ROW_BY_ROW_STATES, StateSpace, filter_operations, state_size, time_in_lanes,
};
use super::system::Inputs;
use super::toeplitz::Levinson;
use super::weight_space::WeightSpace;
use crate::planning::{FINE_TOLERANCE, Purpose, SHARE_OF_NOISE, SMALL};
use crate::prior::Prior;
use crate::report::Solver;

/// Where no fast solver applies, the exact one takes this many rows. Training makes many solves, and prediction one.
const EXACT_TRAINING_ROWS: usize = 2500;
const EXACT_PREDICTION_ROWS: usize = 5000;
/// On more evenly spaced rows than this, conjugate gradients are quicker than the Levinson recursion.
const TOEPLITZ_ROWS: usize = 30_000;

/// Rows are split into clusters up to this many times over, and a cluster of so few rows is solved exactly.
const MAX_SPLITS: usize = 6;
const TINY_CLUSTER: usize = 32;
/// Below this many rows, the Kalman filter is done before a Fourier grid could be planned.
const FILTER_ALONE_ROWS: usize = 30_000;
/// The filter is exact, so the Fourier solver must be this many times cheaper to replace it.
const FILTER_MARGIN: f64 = 10.0;
/// A filter that takes more operations than this for each row, as one of 400 states does, competes with every other solver.
const DEAR_ROW_OPERATIONS: f64 = 1e5;
/// So many nanoseconds in vector lanes count as one operation there, as that filter uses every thread and needs no new plan.
const LANE_SPEED: f64 = 15.0;
/// A grid with holes may have this many cells for each row: if the Kronecker solver is chosen, and if it is forced.
const CHOSEN_CELLS_PER_ROW: f64 = 4.0;
const FORCED_CELLS_PER_ROW: f64 = 64.0;
/// A tolerance that is merely the default is not worth more waves on a line than this many for each row.
const WAVES_PER_ROW: usize = 4;
/// So many waves are quick to solve, however few the rows.
const AFFORDABLE_WAVES: usize = 1000;
/// The period's spare length, in reaches of the kernel. On a line, prediction leaves a whole reach on each side for
/// queries. On more axes that would multiply the waves, so another solver answers those queries.
const TRAINING_REACHES: f64 = 1.3;
const PREDICTION_REACHES: f64 = 2.0;
const SPATIAL_REACHES: f64 = 1.15;
/// With this margin on each side, the waves span their whole period.
const WHOLE_MARGIN: f64 = 0.5;
/// A taper spends this many waves on its own edges.
const FEWEST_TAPER_WAVES: usize = 100;
/// The iterative solver learns from this many blocks of this many rows. A map gets more, one for so many of its rows.
const COMPOSITE_BLOCKS: usize = 24;
const COMPOSITE_BLOCK_ROWS: usize = 250;
const MAP_ROWS_PER_BLOCK: usize = 2000;
/// Up to this many rows, a fine mesh costs little.
const FINE_MESH_ROWS: usize = 20_000;
/// The error that such a mesh meets.
const FINE_MESH_TOLERANCE: f64 = 1e-9;
/// Up to this many rows, products pair by pair are affordable where a mesh is too coarse.
const PAIRWISE_ROWS: usize = 15_000;
/// Where there is no mesh, one factor of up to this many rows is far quicker than hundreds of such products. It takes 800 MB.
const FACTORED_ROWS: usize = 10_000;
/// A mesh gets this many nodes for each row, within these bounds. The upper is on its circulant, twice as long each way.
const NODES_PER_ROW: f64 = 4.0;
const FEWEST_NODES: f64 = 2e5;
const MOST_CIRCULANT_NODES: f64 = 2e7;

impl LinearSolver for Solver {
    fn plan(&self, problem: &Problem) -> Result<Box<dyn Plan>> {
        let tolerance = problem.accuracy.tolerance_for(
            problem.prior.kernel(),
            &problem.inputs.domain().with_width(),
        );
        Chooser {
            asked: *self,
            problem: problem.clone(),
            tolerance,
        }
        .choose()
    }
}

/// The Fourier solver, for rows that are known only by a summary.
///
/// # Errors
/// If the summary has too many waves, or they cannot carry the prior.
pub fn plan_for_summary(prior: &dyn Prior, summary: Arc<Summary>) -> Result<Box<dyn Plan>> {
    let waves = waves_of_summary(prior, summary.basis())?;
    Ok(Box::new(Fourier::new(waves, Some(summary))))
}

fn waves_of_summary(prior: &dyn Prior, basis: &FourierBasis) -> Result<Planned<WaveSource>> {
    check_size(
        "the summary's waves",
        basis.size() as f64,
        2 * Purpose::Prediction.max_waves(),
        "use fewer steps",
    )?;
    let shares_waves = |own: &FourierBasis| {
        let ends = |axis: usize| [basis.domain().lower(axis), basis.domain().upper(axis)];
        let spans = |axis: usize| {
            own.domain().lower(axis) <= ends(axis)[0] && ends(axis)[1] <= own.domain().upper(axis)
        };
        own.has_frequencies_of(basis)
            && own.center() == basis.center()
            && (0..basis.domain().dim()).all(spans)
    };
    let waves = if prior
        .wave_form()
        .is_some_and(|form| shares_waves(form.basis()))
    {
        Planned {
            grid: WaveSource::Prior(basis.clone()),
            error: 0.0,
        }
    } else if prior.feature_form().is_some() && prior.domain().is_some() {
        return Err(Error::Unsupported(
            "the summary must be in the basis of the regular features",
        ));
    } else {
        kernel_in_basis(prior.kernel(), basis)?
    };
    Ok(waves)
}

/// The same for independent records of one process, each known by a summary in one basis.
///
/// # Errors
/// If there are none, and as [`plan_for_summary`].
pub fn plan_for_summaries(prior: &dyn Prior, summaries: &[Arc<Summary>]) -> Result<Box<dyn Plan>> {
    let first = summaries.first();
    let first = first.ok_or(Error::TooLittleData("there are no records"))?;
    let waves = waves_of_summary(prior, first.basis())?;
    let plans = Fourier::new(waves, None).for_each_of(summaries);
    let inputs = Inputs::summarised(first.basis().domain().clone());
    Ok(Box::new(Blocks::summarised(&inputs, plans).of_records()))
}

/// The more accurate way to carry a kernel on the given waves.
fn kernel_in_basis(kernel: &dyn Kernel, basis: &FourierBasis) -> Result<Planned<WaveSource>> {
    let taper = Taper::best(kernel, basis);
    if let Some(grid) = LagSpectrum::new(basis.clone()).filter(|_| kernel.is_stationary()) {
        // Predictions reach into the padding, so the lags must be right that far out too.
        let wide = LagSpectrum::new(basis.on(basis.widened_domain(0.0, WHOLE_MARGIN))?);
        let error = wide.map_or(Ok(1.0), |wide| wide.error(kernel))?;
        if taper
            .as_ref()
            .map_or(true, |taper| error <= taper.error.max(FINE_TOLERANCE))
        {
            return Ok(WaveSource::lags(Planned { grid, error }, WHOLE_MARGIN));
        }
    }
    taper.map(WaveSource::taper)
}

#[derive(Clone)]
struct Chooser {
    asked: Solver,
    problem: Problem,
    /// The error allowed in the kernel.
    tolerance: f64,
}

impl Chooser {
    fn kernel(&self) -> &dyn Kernel {
        self.problem.prior.kernel()
    }

    fn inputs(&self) -> &Inputs {
        &self.problem.inputs
    }

    fn rows(&self) -> usize {
        self.inputs().rows()
    }

    fn dim(&self) -> usize {
        self.inputs().domain().dim()
    }

    fn is_for_prediction(&self) -> bool {
        self.problem.purpose == Purpose::Prediction
    }

    fn max_waves(&self) -> usize {
        // On three axes, fewer waves would resolve next to nothing.
        self.problem.purpose.max_waves() * if self.dim() == 3 { 2 } else { 1 }
    }

    fn choose(&self) -> Result<Box<dyn Plan>> {
        let prior = &*self.problem.prior;
        let waves = prior.wave_form().map(|form| form.basis());
        let Some(features) = prior.feature_form() else {
            return match (self.asked, waves) {
                (Solver::Auto, Some(basis))
                    if basis.size() <= self.rows().min(self.max_waves()) =>
                {
                    self.own_waves(basis)
                }
                (Solver::Fourier, Some(basis)) if basis.size() <= self.max_waves() => {
                    self.own_waves(basis)
                }
                _ => self.for_kernel(0),
            };
        };
        match (self.asked, waves) {
            (Solver::Exact, _) => Exact::plan(self.rows()),
            (Solver::Auto, _) if self.rows() < features.map().rank().min(exact::MAX_ROWS) => {
                Exact::plan(self.rows())
            }
            (Solver::Auto | Solver::Fourier, Some(basis)) => {
                check_size(
                    "the features' waves",
                    basis.size() as f64,
                    exact::MAX_ROWS,
                    "loosen their tolerance",
                )?;
                self.own_waves(basis)
            }
            (Solver::Auto | Solver::WeightSpace, _) => WeightSpace::plan(prior),
            _ => Err(Error::Unsupported(
                "features take the exact or weight-space solver, and regular ones the Fourier solver too",
            )),
        }
    }

    /// The Fourier solver on the prior's own waves.
    fn own_waves(&self, basis: &FourierBasis) -> Result<Box<dyn Plan>> {
        let grid = WaveSource::Prior(basis.on(self.inputs().domain().with_width())?);
        Ok(Box::new(Fourier::new(Planned { grid, error: 0.0 }, None)))
    }

    /// `splits` counts how often these rows have been split from others.
    fn for_kernel(&self, splits: usize) -> Result<Box<dyn Plan>> {
        let rows = self.rows();
        let states =
            state_size(self.kernel()).filter(|&states| self.dim() == 1 && states <= MAX_STATES);
        match (self.asked, states) {
            (Solver::Custom, _) => {
                return Err(Error::Unsupported(
                    "a custom solver is given through Gp::custom_solver",
                ));
            }
            (Solver::Exact, _) => return Exact::plan(rows),
            (Solver::StateSpace, _) => return StateSpace::plan(self.inputs(), self.kernel()),
            (Solver::Toeplitz, _) => return Levinson::plan(&self.problem),
            (Solver::Neighbours, _) => return Neighbours::plan(&self.problem),
            (Solver::WeightSpace, _) => return WeightSpace::plan(&*self.problem.prior),
            (Solver::Kronecker, _) => {
                let reason = "the Kronecker solver needs rows on a grid, and a kernel that is a product over the axes";
                return self.kronecker(
                    self.grid(FORCED_CELLS_PER_ROW)
                        .ok_or(Error::Unsupported(reason))?,
                );
            }
            (Solver::Auto, _) if rows <= SMALL => return Exact::plan(rows),
            _ if splits > 0 && rows <= TINY_CLUSTER => return Exact::plan(rows),
            (Solver::Auto, Some(states))
                if filter_operations(rows, states) <= DEAR_ROW_OPERATIONS * rows as f64 =>
            {
                return self.filter_or_fourier(states);
            }
            _ => {}
        }
        let grid = if self.asked == Solver::Auto && self.dim() > 1 {
            self.grid(CHOSEN_CELLS_PER_ROW)
        } else {
            None
        };
        let grid = match grid {
            Some(grid) if grid.complete && self.problem.noise_is_even => {
                return self.kronecker(grid);
            }
            other => other,
        };
        if let Some(clusters) = self.clusters(splits)? {
            return Ok(clusters);
        }
        let waves = match self.asked {
            Solver::Iterative => return self.iterative(),
            Solver::Fourier => return self.forced_fourier(),
            // Waves need the kernel beyond the rows too. One that is invalid among them fails in the solver that is chosen.
            _ => self.waves(self.max_waves().min(rows)).unwrap_or_default(),
        };
        let exact_rows = if self.is_for_prediction() {
            EXACT_PREDICTION_ROWS
        } else {
            EXACT_TRAINING_ROWS
        };
        let is_carried = waves
            .as_ref()
            .is_some_and(|waves| waves.error <= self.tolerance);
        if !is_carried
            && rows <= TOEPLITZ_ROWS
            && let Ok(plan) = Levinson::plan(&self.problem)
        {
            return Ok(plan);
        }
        match (waves, grid) {
            (Some(waves), _) if is_carried => self.fourier(waves),
            _ if rows <= exact_rows => Exact::plan(rows),
            _ if states.is_some() && !self.kernel().is_stationary() => {
                StateSpace::plan(self.inputs(), self.kernel())
            }
            (_, Some(grid)) => self.kronecker(grid),
            (Some(waves), _) if !self.kernel().is_stationary() && rows > MAX_DIRECT => {
                self.fourier(waves)
            }
            _ if !self.kernel().is_stationary()
                && rows > MAX_DIRECT
                && (2..=NEIGHBOUR_DIM).contains(&self.dim()) =>
            {
                Neighbours::plan(&self.problem)
            }
            _ => self.iterative(),
        }
    }

    fn grid(&self, cells_per_row: f64) -> Option<GridIndex> {
        let is_product = self.kernel().is_separable() || self.dim() == 1;
        if is_product {
            GridIndex::find(self.inputs().points(), cells_per_row)
        } else {
            None
        }
    }

    /// The likelihood feels an error in the kernel once for each row. Its top stays in place, to about a thousandth of a
    /// nat, while all of those together are below the noise variance of one.
    fn likelihood_tolerance(&self) -> f64 {
        match self.problem.accuracy.requested {
            Some(_) => self.tolerance,
            None => self.tolerance / (SHARE_OF_NOISE * self.rows() as f64).max(1.0),
        }
    }

    fn filter_or_fourier(&self, states: usize) -> Result<Box<dyn Plan>> {
        if self.rows() > FILTER_ALONE_ROWS {
            let lanes = time_in_lanes(self.rows(), states).filter(|_| !self.is_for_prediction());
            let operations = lanes.map_or(filter_operations(self.rows(), states), |time| {
                time / LANE_SPEED
            });
            let chooser = Self {
                tolerance: if lanes.is_some() && self.problem.noise_is_even {
                    self.likelihood_tolerance()
                } else {
                    self.tolerance
                },
                ..self.clone()
            };
            let waves = chooser
                .waves(((operations * FILTER_MARGIN).cbrt() as usize).min(self.max_waves()))?;
            if let Some(waves) = waves.filter(|waves| waves.error <= chooser.tolerance) {
                return self.fourier(waves);
            }
        }
        // A small state is quick at any spacing, and its queries are quicker than the lattice's.
        if states > ROW_BY_ROW_STATES && self.problem.noise_is_even {
            let x = self.inputs().points().select(&self.inputs().order());
            let least = LineCosts::new(&x).least(self.kernel());
            if least.is_some_and(|cost| cost.solver == Solver::Toeplitz) {
                return Levinson::plan(&self.problem);
            }
        }
        StateSpace::plan(self.inputs(), self.kernel())
    }

    /// A plan for each side of a gap that the kernel does not bridge, if there is one.
    fn clusters(&self, splits: usize) -> Result<Option<Box<dyn Plan>>> {
        let split = if splits < MAX_SPLITS {
            split_at_gap(self.inputs(), self.kernel())
        } else {
            None
        };
        let Some(Split { halves, gap }) = split else {
            return Ok(None);
        };
        let group = |rows: Vec<usize>| {
            let problem = Problem {
                inputs: self.inputs().select(&rows)?,
                ..self.problem.clone()
            };
            Ok(Group {
                plan: Self { problem, ..*self }.for_kernel(splits + 1)?,
                rows,
            })
        };
        let groups: Vec<Group> = halves.into_iter().map(group).collect::<Result<_>>()?;
        let larger = &groups[usize::from(groups[1].rows.len() > groups[0].rows.len())];
        let solver = if self.asked == Solver::Auto {
            larger.plan.solver()
        } else {
            self.asked
        };
        Ok(Some(Box::new(Blocks::new(
            self.inputs(),
            groups,
            solver,
            Some(gap),
        )?)))
    }

    fn forced_fourier(&self) -> Result<Box<dyn Plan>> {
        let mut limit = self.max_waves();
        if self.problem.accuracy.requested.is_none() && self.dim() == 1 {
            limit = limit.min((WAVES_PER_ROW * self.rows()).max(AFFORDABLE_WAVES));
        }
        let reason = "in several dimensions the Fourier solver needs a stationary kernel that dies away, on at most three axes";
        self.fourier(self.waves(limit)?.ok_or(Error::Unsupported(reason))?)
    }

    fn fourier(&self, waves: Planned<WaveSource>) -> Result<Box<dyn Plan>> {
        let is_short =
            matches!(waves.grid, WaveSource::Lags { margin, .. } if margin < WHOLE_MARGIN);
        let region = waves.grid.region(&*self.problem.prior)?;
        let near = Box::new(Fourier::new(waves, None));
        if !(is_short && self.is_for_prediction()) {
            return Ok(near);
        }
        let chooser = self.clone();
        let far = move || match chooser.rows() {
            rows @ ..=EXACT_PREDICTION_ROWS => Exact::plan(rows),
            _ => chooser.iterative(),
        };
        Ok(Box::new(FarQueries {
            near,
            region,
            far: Arc::new(far),
        }))
    }

    /// The cheapest waves that meet the tolerance and number at most `limit`, or else the most accurate.
    fn waves(&self, limit: usize) -> Result<Option<Planned<WaveSource>>> {
        let mut best = None;
        if self.problem.accuracy.requested.is_none() {
            best = self.waves_for(FINE_TOLERANCE, limit.min(SMALL))?;
            if best
                .as_ref()
                .is_some_and(|fine| fine.error <= self.tolerance)
            {
                return Ok(best);
            }
        }
        let coarse = self.waves_for(
            self.problem.purpose.tolerance_share() * self.tolerance,
            limit,
        )?;
        Ok(best
            .into_iter()
            .chain(coarse)
            .min_by(|a, b| a.error.total_cmp(&b.error)))
    }

    fn waves_for(&self, tolerance: f64, limit: usize) -> Result<Option<Planned<WaveSource>>> {
        let domain = self.inputs().domain().with_width();
        let reaches = match self.dim() {
            1 if self.is_for_prediction() => PREDICTION_REACHES,
            1 => TRAINING_REACHES,
            _ => SPATIAL_REACHES,
        };
        let lags = LagSpectrum::plan(self.kernel(), &domain, tolerance, reaches, limit)?;
        // A taper costs several times as much for each wave.
        let taper_limit = match &lags {
            Some(lags) if lags.error <= 2.0 * tolerance => lags.grid.basis().size() / 2,
            _ => limit * 2 / 3,
        };
        if self.dim() == 1 && taper_limit > FEWEST_TAPER_WAVES {
            let taper = Taper::plan(self.kernel(), &domain, tolerance, taper_limit)?;
            if lags
                .as_ref()
                .is_none_or(|lags| taper.error <= lags.error.max(tolerance))
            {
                return Ok(Some(WaveSource::taper(taper)));
            }
        }
        Ok(lags.map(|lags| WaveSource::lags(lags, 1.0 - reaches.recip())))
    }

    fn kronecker(&self, grid: GridIndex) -> Result<Box<dyn Plan>> {
        if grid.complete && self.problem.noise_is_even {
            return Ok(Box::new(Kronecker {
                grid: Arc::new(grid),
            }));
        }
        if !self.is_for_prediction() {
            return self.composite(Solver::Kronecker);
        }
        Ok(Box::new(Iterative::new(
            Operator::Kronecker(grid),
            self.tolerance,
            0.0,
        )))
    }

    fn iterative(&self) -> Result<Box<dyn Plan>> {
        if !self.is_for_prediction() {
            return self.composite(Solver::Iterative);
        }
        let rows = self.rows();
        if self.kernel().is_stationary() && self.dim() <= 3 {
            let is_cheap = self.problem.accuracy.requested.is_none() && rows <= FINE_MESH_ROWS;
            let tolerance = if is_cheap {
                self.tolerance.min(FINE_MESH_TOLERANCE)
            } else {
                self.tolerance
            };
            let most_nodes = MOST_CIRCULANT_NODES / f64::from(1 << self.dim());
            let nodes = (NODES_PER_ROW * rows as f64).clamp(FEWEST_NODES, most_nodes);
            let domain = self.inputs().domain().with_width();
            let mesh = Toeplitz::new(
                self.kernel(),
                self.inputs().points(),
                &domain,
                tolerance,
                nodes,
            );
            let error = mesh.errors(self.kernel()).between_rows;
            if error <= self.tolerance || rows > PAIRWISE_ROWS {
                return Ok(Box::new(Iterative::new(
                    Operator::Toeplitz(mesh),
                    self.tolerance,
                    error,
                )));
            }
        }
        if self.asked == Solver::Auto && rows <= FACTORED_ROWS {
            return Exact::plan(rows);
        }
        let advice = "use random features, or fewer rows";
        check_size(
            "the rows for a kernel with no fast product",
            rows as f64,
            MAX_DIRECT,
            advice,
        )?;
        Ok(Box::new(Iterative::new(
            Operator::Direct,
            self.tolerance,
            0.0,
        )))
    }

    /// The likelihood from which a matrix-free solver learns.
    fn composite(&self, solver: Solver) -> Result<Box<dyn Plan>> {
        let count = match self.dim() {
            1 => COMPOSITE_BLOCKS,
            _ => (self.rows() / MAP_ROWS_PER_BLOCK).clamp(COMPOSITE_BLOCKS, 2 * COMPOSITE_BLOCKS),
        };
        Blocks::composite(
            self.inputs(),
            self.kernel(),
            [count, COMPOSITE_BLOCK_ROWS],
            solver,
        )
    }
}
