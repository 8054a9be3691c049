use std::collections::BTreeMap;
use std::sync::Arc;

use faer::{Mat, MatRef};
use rayon::prelude::*;
use spectral_core::checks::check_matrix_size;
use spectral_core::internal::ranges;
use spectral_core::linalg::{Cholesky, add_product, column_norms, max_abs, product};
use spectral_core::{Error, Kernel, Points, Result};
use spectral_features::waves::reach;

use super::conjugate::Run;
use super::covariance::{Covariance, Operator, direct_sums, to_matrix};
use super::preconditioner::Preconditioner;
use super::toeplitz::Readout;
use crate::prior::Prior;
use crate::report::{Convergence, Solver};
use crate::solver::interface::{Capabilities, Gradient, Means, Moments, Plan, Solution};
use crate::solver::query::{Answer, Query};
use crate::solver::shuffle::FixedStream;
use crate::solver::system::System;
use crate::solver::tree::{Tile, Tree};

/// Groups of rows in a local solve.
const NEIGHBOURHOOD: usize = 480;
/// This many of a large group's rows give its centre and precision well enough.
const GROUP_SAMPLE: usize = 32;
/// A group's noise is at least this share of its variance, so that the local solve can be factored.
const LOCAL_JITTER: f64 = 1e-12;
/// Neighbours are judged in units of the lag at which the correlation falls to this.
const NEIGHBOUR_CORRELATION: f64 = 0.8;
/// The log determinant's error falls with the rows times the probes, so this is their product.
const PROBED_ROWS: usize = 50_000;
const QUERY_BATCH: usize = 1 << 20;

pub(in crate::solver) struct Iterative {
    operator: Arc<Operator>,
    /// The error allowed in the kernel.
    tolerance: f64,
    error: f64,
}

impl Iterative {
    pub fn new(operator: Operator, tolerance: f64, error: f64) -> Self {
        Self {
            operator: Arc::new(operator),
            tolerance,
            error,
        }
    }
}

/// The queries that lie in one tile's cell.
struct TileQueries {
    cell: Vec<[f64; 2]>,
    members: Vec<usize>,
}

struct Converged {
    covariance: Covariance,
    tree: Tree,
    /// Σ⁻¹Y.
    solution: Mat<f64>,
    convergence: Convergence,
    moments: Moments,
}

/// For each axis, the distance that counts as one between neighbours.
fn neighbour_scales(system: &System) -> Vec<f64> {
    let kernel = system.prior.kernel();
    let domain = system.inputs.domain().with_width();
    let scale = |axis: usize| {
        let width = domain.width(axis);
        let lag = if kernel.is_stationary() {
            reach(kernel, domain.dim(), axis, width, NEIGHBOUR_CORRELATION)
        } else {
            None
        };
        lag.unwrap_or(width)
    };
    (0..domain.dim()).map(scale).collect()
}

impl Plan for Iterative {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let n = system.rows();
        let mut stream = FixedStream::new();
        let by_rank = stream.shuffled(n);
        let mut ranks = vec![0; n];
        by_rank
            .iter()
            .enumerate()
            .for_each(|(rank, &row)| ranks[row] = rank);
        let tree = Tree::new(system.x(), neighbour_scales(system), ranks);
        let targets = system.targets_at(0..n);
        let mut covariance =
            Covariance::new(system.clone(), self.operator.clone(), self.tolerance)?;
        if !covariance.converges_plainly(targets.col_as_slice(0)) {
            covariance.preconditioner =
                Preconditioner::new(&tree, system.prior.kernel(), system.x(), &covariance.noise)?;
        }
        let probe = |_| covariance.preconditioner.colour(&by_rank, || stream.sign());
        let probes: Vec<Vec<f64>> = (0..(PROBED_ROWS / n).clamp(2, 256)).map(probe).collect();
        let runs = covariance.solve(&targets, probes)?;
        let (solved, probed) = runs.split_at(targets.ncols());
        let missing = probed
            .iter()
            .map(Run::missing_log_det)
            .sum::<Result<f64>>()?
            / probed.len() as f64;
        let solution = to_matrix(&solved.iter().map(|run| &run.solution).collect::<Vec<_>>());
        let iterations = solved.iter().map(|run| run.steps.len()).max().unwrap_or(0);
        let convergence = Convergence::new(
            iterations,
            max_abs(solved.iter().map(|run| run.residual_size)),
        );
        let quadratic = product(targets.transpose(), solution.as_ref());
        let moments = Moments {
            quadratic: 0.5 * (&quadratic + quadratic.transpose()),
            log_det: covariance.preconditioner.log_det() + missing,
            rows: n,
        };
        Ok(Box::new(Converged {
            covariance,
            tree,
            solution,
            convergence,
            moments,
        }))
    }

    fn solver(&self) -> Solver {
        if matches!(*self.operator, Operator::Kronecker(_)) {
            Solver::Kronecker
        } else {
            Solver::Iterative
        }
    }

    fn planned_error(&self) -> f64 {
        self.error
    }

    fn error_for(&self, prior: &dyn Prior) -> Result<f64> {
        match &*self.operator {
            Operator::Toeplitz(mesh) => Ok(mesh.errors(prior.kernel()).between_rows),
            _ => Ok(0.0),
        }
    }
}

impl Converged {
    /// The mean for each column of Y, with a column for each point.
    fn means_of(&self, kernel: &dyn Kernel, at: Points) -> Mat<f64> {
        let x = self.covariance.system.x();
        let mut means = Mat::zeros(self.solution.ncols(), at.len());
        let mut rest: Vec<usize> = (0..at.len()).collect();
        if let Operator::Toeplitz(mesh) = &*self.covariance.operator {
            let errors = mesh.errors(kernel);
            let smooth =
                errors.anywhere <= self.covariance.tolerance.max(2.0 * errors.between_rows);
            let (inside, outside): (Vec<usize>, Vec<usize>) = rest
                .iter()
                .partition(|&&i| mesh.covers(at.point(i), smooth));
            let spectrum = mesh.spectrum(kernel);
            let columns = (0..means.nrows())
                .map(|j| self.solution.col_as_slice(j))
                .collect::<Vec<_>>();
            let covered = at.select(&inside);
            let read = |pair: &[&[f64]]| {
                mesh.read(
                    &mesh.potentials(&spectrum, x, pair),
                    Points::whole(&covered, at.dim()),
                    Readout::Anywhere,
                )
            };
            for (j, values) in columns
                .par_chunks(2)
                .flat_map_iter(read)
                .collect::<Vec<_>>()
                .iter()
                .enumerate()
            {
                inside
                    .iter()
                    .zip(values)
                    .for_each(|(&i, &value)| means[(j, i)] = value);
            }
            rest = outside;
        }
        let sums = direct_sums(
            kernel,
            Points::whole(&at.select(&rest), at.dim()),
            x,
            &self.solution,
        );
        rest.iter()
            .enumerate()
            .for_each(|(place, &i)| means.col_mut(i).copy_from(sums.row(place).transpose()));
        means
    }

    /// The variance that the rows explain, for queries in one tile. Distant rows enter as the means of groups.
    fn explained(&self, query: &Query, cell: &[[f64; 2]]) -> Result<Vec<f64>> {
        let x = self.covariance.system.x();
        let noise = &self.covariance.noise;
        let mut centers = Vec::new();
        let mut variances = Vec::new();
        for group in self.tree.groups(cell, NEIGHBOURHOOD) {
            let sample = || group.iter().step_by(group.len() / GROUP_SAMPLE + 1);
            let count = sample().count() as f64;
            centers.extend(
                (0..x.dim())
                    .map(|axis| sample().map(|&row| x.point(row)[axis]).sum::<f64>() / count),
            );
            variances.push(
                count / (group.len() as f64 * sample().map(|&row| noise[row].recip()).sum::<f64>()),
            );
        }
        let centers = Points::whole(&centers, x.dim());
        let mut covariance = self
            .covariance
            .system
            .prior
            .kernel()
            .matrix(centers, centers);
        variances.iter().enumerate().for_each(|(i, noise)| {
            covariance[(i, i)] += noise.max(LOCAL_JITTER * covariance[(i, i)])
        });
        let factor = Cholesky::new(covariance)?;
        let mut explained = Vec::new();
        for rows in ranges(query.x.len(), 1024) {
            let cross = Query {
                x: query.x.slice(rows),
                ..*query
            }
            .cross(centers)?;
            explained.extend(column_norms(&factor.forward(cross)));
        }
        Ok(explained)
    }
}

impl Solution for Converged {
    fn add_gradient(&self, _: MatRef<f64>, _: &mut Gradient) -> Result<()> {
        Err(Error::Unsupported(
            "the iterative solver has a gradient only when it is planned for training",
        ))
    }

    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let means = query
            .apply(|at| Ok(self.means_of(query.kernel, at)))?
            .transpose()
            .to_owned();
        let mut covariance = query.prior()?;
        if query.joint {
            check_matrix_size(8 * self.moments.rows, query.x.len())?;
            let cross = query.cross(self.covariance.system.x())?;
            let runs = self.covariance.solve(&cross, Vec::new())?;
            add_product(
                covariance.as_mut(),
                -1.0,
                cross.transpose(),
                to_matrix(&runs.iter().map(|run| &run.solution).collect::<Vec<_>>()).as_ref(),
            );
            return Ok(Answer { means, covariance });
        }
        let mut tiles = BTreeMap::new();
        for (i, Tile { index, cell }) in query.x.iter().map(|x| self.tree.tile(x)).enumerate() {
            let empty = TileQueries {
                cell,
                members: Vec::new(),
            };
            tiles.entry(index).or_insert(empty).members.push(i);
        }
        let tiles: Vec<TileQueries> = tiles.into_values().collect();
        let local = |tile: &TileQueries| {
            let own = query.x.select(&tile.members);
            self.explained(&query.at(Points::whole(&own, query.x.dim())), &tile.cell)
        };
        let explained: Vec<Vec<f64>> = tiles.par_iter().map(local).collect::<Result<_>>()?;
        let members = tiles.iter().flat_map(|tile| &tile.members);
        for (&member, variance) in members.zip(explained.iter().flatten()) {
            covariance[(member, 0)] -= variance;
        }
        Ok(Answer { means, covariance })
    }

    fn batch_size(&self) -> usize {
        QUERY_BATCH
    }

    fn convergence(&self) -> Option<Convergence> {
        Some(self.convergence)
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            means: Some(self),
            ..Capabilities::default()
        }
    }
}

impl Means for Converged {
    fn means(&self, x: Points) -> Result<Mat<f64>> {
        Ok(self.means_of(self.covariance.system.prior.kernel(), x))
    }
}
