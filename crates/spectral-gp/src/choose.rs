//! Which solver to use, and on what grid.

use std::sync::Arc;

use spectral_core::internal::{check_size, max_abs, points, probes};
use spectral_core::{Domain, Error, Result};
use spectral_features::Summary;
use spectral_features::internal::{Lags, Plan, Taper};

use crate::solvers::blocks::{Blocks, split_at_gap};
use crate::solvers::exact::{self, Exact};
use crate::solvers::fourier::{Form, Fourier, widened};
use crate::solvers::grid::GridIndex;
use crate::solvers::iterative::toeplitz::Toeplitz;
use crate::solvers::iterative::{Iterative, MAX_DIRECT, Operator};
use crate::solvers::kronecker::Kronecker;
use crate::solvers::outskirts::Outskirts;
use crate::solvers::state_space::{MAX_STATES, StateSpace, state_size};
use crate::solvers::weights::WeightSpace;
use crate::solvers::{Engine, Rows, State};
use crate::trend::TrendBasis;
use crate::{Gp, Solver};

/// With no tolerance given, this is met wherever it costs little.
const FINE: f64 = 1e-12;
/// Up to this many rows or waves, dense algebra takes no time to speak of.
const SMALL: usize = 500;
/// The most waves in a dense solve, for each purpose.
const MAX_WAVES: [usize; 2] = [1800, 4500];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Training = 0,
    Prediction = 1,
}

pub(crate) struct Choice {
    pub engine: Box<dyn Engine>,
    pub solver: Solver,
    /// The error in the kernel, as planned.
    pub error: f64,
}

impl Choice {
    fn new(engine: impl Engine + 'static, solver: Solver, error: f64) -> Result<Self> {
        Ok(Self { engine: Box::new(engine), solver, error })
    }
}

/// The tolerance given, or else an error in the kernel of a ten-thousandth of the noise variance.
pub(crate) fn needed_tolerance(gp: &Gp, state: &State, domain: &Domain, errors: Option<&[f64]>) -> f64 {
    gp.tolerance.unwrap_or_else(|| {
        let at = probes(domain, 16);
        let variance = max_abs(state.kernel.diagonal(points(&at, domain.dim())));
        let known = errors.map_or(0.0, |all| {
            spectral_core::internal::quantile(all.iter().copied().step_by(all.len() / 999 + 1), 0.2)
        });
        let noise = at.chunks(domain.dim()).map(|x| state.noise.at(x)).fold(f64::INFINITY, f64::min) + known * known;
        if variance > 0.0 { (1e-4 * noise / variance).clamp(FINE, 1e-4) } else { FINE }
    })
}

pub(crate) struct Chooser<'a> {
    gp: &'a Gp,
    state: &'a State,
    purpose: Purpose,
    needed: f64,
}

impl<'a> Chooser<'a> {
    pub fn for_rows(gp: &'a Gp, state: &'a State, rows: &Rows, purpose: Purpose) -> Result<Choice> {
        let chooser = Self {
            gp,
            state,
            purpose,
            needed: needed_tolerance(gp, state, &rows.data.solid_domain(), rows.data.sigma()),
        };
        if gp.features.is_some() { chooser.for_features(rows) } else { chooser.for_kernel(rows, 0) }
    }

    pub fn for_summary(gp: &Gp, state: &State, summary: &Summary, basis: &TrendBasis) -> Result<Choice> {
        if !matches!(gp.solver, Solver::Auto | Solver::Fourier) || state.noise.curve.is_some() {
            return Err(Error::Unsupported("a summary needs the Fourier solver, and its rows' precisions are fixed"));
        }
        let (waves, kernel) = (summary.basis(), &*state.kernel);
        check_size("the summary's waves", waves.size() as f64, 2 * MAX_WAVES[1], "use fewer steps")?;
        let plan = if gp.features.is_some() {
            let features = gp.regular.clone().filter(|features| features.basis() == waves);
            Plan {
                grid: Form::Fixed(
                    features.ok_or(Error::Unsupported("the summary must be in the basis of the regular features"))?,
                ),
                error: 0.0,
            }
        } else {
            // Predictions reach into the padding, so the lags must be right that far out too.
            let lags = match (Lags::new(waves.clone()), kernel.is_stationary()) {
                (Some(lags), true) => {
                    let error =
                        Lags::new(waves.on(widened(waves, 0.0, 0.5))?).map_or(Ok(1.0), |wide| wide.error(kernel))?;
                    Some(Plan { grid: Form::lags(lags, error, 0.5), error })
                }
                _ => None,
            };
            match (lags, Taper::best(kernel, waves)) {
                (Some(lags), taper) if taper.as_ref().map_or(true, |taper| lags.error <= taper.error.max(FINE)) => lags,
                (_, taper) => taper.map(|taper| Plan { grid: Form::taper(taper.grid), error: taper.error })?,
            }
        };
        Choice::new(Fourier::from_summary(plan.grid, summary.clone(), basis)?, Solver::Fourier, plan.error)
    }

    fn for_features(&self, rows: &Rows) -> Result<Choice> {
        let regular = self.gp.regular.clone();
        match (self.gp.solver, self.gp.features.clone(), regular) {
            (Solver::Exact, ..) => self.exact(rows),
            (Solver::Auto, Some(map), _) if rows.len() < map.rank().min(exact::MAX_ROWS) => self.exact(rows),
            (Solver::Auto | Solver::Fourier, _, Some(features)) => {
                check_size(
                    "the features' waves",
                    features.basis().size() as f64,
                    exact::MAX_ROWS,
                    "loosen their tolerance",
                )?;
                Choice::new(Fourier::from_rows(Form::Fixed(features), rows, self.state)?, Solver::Fourier, 0.0)
            }
            (Solver::Auto | Solver::WeightSpace, Some(map), _) => {
                Choice::new(WeightSpace::new(rows.clone(), map, self.state)?, Solver::WeightSpace, 0.0)
            }
            _ => Err(Error::Unsupported(
                "features take the exact or weight-space solver, and regular ones the Fourier solver too",
            )),
        }
    }

    fn exact(&self, rows: &Rows) -> Result<Choice> {
        Choice::new(Exact::new(rows.clone())?, Solver::Exact, 0.0)
    }

    fn state_space(&self, rows: &Rows) -> Result<Choice> {
        Choice::new(StateSpace::new(rows, &*self.state.kernel)?, Solver::StateSpace, 0.0)
    }

    fn for_kernel(&self, rows: &Rows, depth: usize) -> Result<Choice> {
        let (kernel, n, dim, solver) = (&*self.state.kernel, rows.len(), rows.data.dim(), self.gp.solver);
        let grid = |cells_per_row| {
            (kernel.is_separable() || dim == 1).then(|| GridIndex::find(rows.data.x(), cells_per_row)).flatten()
        };
        let states = state_size(kernel).filter(|&states| dim == 1 && states <= MAX_STATES);
        match (solver, states) {
            (Solver::Exact, _) => return self.exact(rows),
            (Solver::StateSpace, _) => return self.state_space(rows),
            (Solver::WeightSpace, _) => return Err(Error::Unsupported("the weight-space solver needs a feature map")),
            (Solver::Kronecker, _) => {
                let reason = "the Kronecker solver needs rows on a grid, and a kernel that is a product over the axes";
                return self.kronecker(rows, grid(64.0).ok_or(Error::Unsupported(reason))?);
            }
            (Solver::Auto, _) if n <= SMALL => return self.exact(rows),
            (_, _) if depth > 0 && n <= 32 => return self.exact(rows),
            (Solver::Auto, Some(states)) => {
                // The filter is exact, so the summary must be the cheaper by a margin.
                let parity = (n as f64 * (100 + 4 * states * states) as f64 * 10.0).cbrt() as usize;
                let plan =
                    if n > 30_000 { self.waves(rows, parity)?.filter(|plan| plan.error <= self.needed) } else { None };
                return plan.map_or_else(|| self.state_space(rows), |plan| self.fourier(rows, plan));
            }
            _ => {}
        }
        let grid = if solver == Solver::Auto && dim > 1 { grid(4.0) } else { None };
        let grid = match grid {
            Some(grid) if grid.complete && self.state.noise.even(Some(&rows.data)).is_some() => {
                return self.kronecker(rows, grid);
            }
            other => other,
        };
        if depth < 6
            && let Some((halves, gap)) = split_at_gap(rows, kernel)?
        {
            let [a, b] = [self.for_kernel(&halves[0], depth + 1)?, self.for_kernel(&halves[1], depth + 1)?];
            let solver = if solver != Solver::Auto {
                solver
            } else if halves[0].len() >= halves[1].len() {
                a.solver
            } else {
                b.solver
            };
            return Choice::new(
                Blocks { engines: vec![a.engine, b.engine], gap: Some(gap) },
                solver,
                a.error.max(b.error),
            );
        }
        let most = MAX_WAVES[self.purpose as usize] * if dim == 3 { 2 } else { 1 };
        let plan = match solver {
            Solver::Iterative => return self.iterative(rows),
            Solver::Fourier => {
                let reason = "in several dimensions the Fourier solver needs a stationary kernel that dies away, on at most three axes";
                // A tolerance that is merely the default is not worth minutes, on few rows.
                let limit = if self.gp.tolerance.is_some() || dim > 1 { most } else { most.min((4 * n).max(1000)) };
                return self.fourier(rows, self.waves(rows, limit)?.ok_or(Error::Unsupported(reason))?);
            }
            _ => self.waves(rows, most.min(n))?,
        };
        match (plan, grid) {
            (Some(plan), _) if plan.error <= self.needed => self.fourier(rows, plan),
            _ if n <= [2500, 5000][self.purpose as usize] => self.exact(rows),
            (_, Some(grid)) => self.kronecker(rows, grid),
            (Some(plan), _) if !kernel.is_stationary() && n > MAX_DIRECT => self.fourier(rows, plan),
            _ => self.iterative(rows),
        }
    }

    fn fourier(&self, rows: &Rows, plan: Plan<Form>) -> Result<Choice> {
        let region = match plan.grid {
            Form::Lags(.., margin) if margin < 0.5 && self.purpose == Purpose::Prediction => {
                Some(widened(plan.grid.basis(), margin, margin))
            }
            _ => None,
        };
        let inner = Fourier::from_rows(plan.grid, rows, self.state)?;
        let Some(region) = region else { return Choice::new(inner, Solver::Fourier, plan.error) };
        let outer = self.gp.clone().solver(if rows.len() <= 5000 { Solver::Exact } else { Solver::Iterative });
        Choice::new(Outskirts { inner, region, outer, rows: rows.clone() }, Solver::Fourier, plan.error)
    }

    /// The cheapest Fourier form that meets the tolerance with at most `limit` waves, or else the most accurate.
    fn waves(&self, rows: &Rows, limit: usize) -> Result<Option<Plan<Form>>> {
        let (kernel, domain) = (&*self.state.kernel, rows.data.solid_domain());
        // On a line, prediction leaves a second reach in the period for queries beyond the data. On more axes that
        // would multiply the waves, so another solver answers those queries.
        let reaches = if domain.dim() > 1 { 1.15 } else { [1.3, 2.0][self.purpose as usize] };
        let margin = [0.2, 0.5][self.purpose as usize];
        let fine = self.gp.tolerance.is_none().then_some((FINE, limit.min(SMALL)));
        let mut best: Option<Plan<Form>> = None;
        for (tolerance, limit) in fine.into_iter().chain([(margin * self.needed, limit)]) {
            let lags = Lags::plan(kernel, &domain, tolerance, reaches, limit)?;
            // A taper costs several times as much for each wave.
            let room = match &lags {
                Some(lags) if lags.error <= 2.0 * tolerance => lags.grid.basis().size() / 2,
                _ => limit * 2 / 3,
            };
            let taper =
                (domain.dim() == 1 && room > 100).then(|| Taper::plan(kernel, &domain, tolerance, room)).transpose()?;
            let plan = match (lags, taper) {
                (lags, Some(taper)) if lags.as_ref().is_none_or(|lags| taper.error <= lags.error.max(tolerance)) => {
                    Some(Plan { grid: Form::taper(taper.grid), error: taper.error })
                }
                (lags, _) => lags.map(|lags| Plan {
                    grid: Form::lags(lags.grid, lags.error, 1.0 - reaches.recip()),
                    error: lags.error,
                }),
            };
            best = [best, plan].into_iter().flatten().min_by(|a, b| a.error.total_cmp(&b.error));
            if best.as_ref().is_some_and(|best| best.error <= self.needed) {
                break;
            }
        }
        Ok(best)
    }

    fn kronecker(&self, rows: &Rows, grid: GridIndex) -> Result<Choice> {
        if grid.complete && self.state.noise.even(Some(&rows.data)).is_some() {
            return Choice::new(Kronecker { rows: rows.clone(), grid: Arc::new(grid) }, Solver::Kronecker, 0.0);
        }
        self.matrix_free(rows, Solver::Kronecker, || Ok((Operator::Kronecker(Arc::new(grid)), 0.0)))
    }

    fn iterative(&self, rows: &Rows) -> Result<Choice> {
        let (kernel, x, n) = (&*self.state.kernel, rows.data.x(), rows.len());
        self.matrix_free(rows, Solver::Iterative, || {
            if kernel.is_stationary() && x.dim() <= 3 {
                let tolerance =
                    if self.gp.tolerance.is_none() && n <= 20_000 { self.needed.min(1e-9) } else { self.needed };
                let mesh = Toeplitz::new(
                    kernel,
                    x,
                    &rows.data.solid_domain(),
                    tolerance,
                    (4.0 * n as f64).clamp(2e5, 2e7 / f64::from(1 << x.dim())),
                );
                let error = mesh.errors(kernel)[0];
                if error <= self.needed || n > 15_000 {
                    return Ok((Operator::Toeplitz(mesh), error));
                }
            }
            check_size(
                "the rows for a kernel with no fast product",
                n as f64,
                MAX_DIRECT,
                "use random features, or fewer rows",
            )?;
            Ok((Operator::Direct, 0.0))
        })
    }

    fn matrix_free(
        &self,
        rows: &Rows,
        solver: Solver,
        operator: impl FnOnce() -> Result<(Operator, f64)>,
    ) -> Result<Choice> {
        if self.purpose == Purpose::Training {
            return Choice::new(
                Blocks::composite(rows, if rows.data.dim() > 1 { (rows.len() / 2000).clamp(24, 48) } else { 24 }, 250)?,
                solver,
                0.0,
            );
        }
        let (operator, error) = operator()?;
        Choice::new(
            Iterative { rows: rows.clone(), operator: Arc::new(operator), tolerance: self.needed },
            solver,
            error,
        )
    }
}
