//! The matrix-free solver. Means come from conjugate gradients on all rows, and variances from local solves.

mod conjugate;
mod preconditioner;
pub(crate) mod toeplitz;
mod tree;

use std::collections::BTreeMap;
use std::sync::Arc;

use faer::Mat;
use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use spectral_core::internal::{
    Cholesky, add_product, add_scaled, check_matrix_size, gather, kronecker_apply, points, product, ranges, rng,
};
use spectral_core::{Kernel, Points, Result};
use spectral_features::internal::reach;

use self::preconditioner::Preconditioner;
use self::toeplitz::Toeplitz;
use self::tree::Tree;
use super::grid::{GridIndex, Line};
use super::{Engine, Moments, Rows, Solved, State};
use crate::query::{Answer, Query};

/// The most rows for which products are summed pair by pair.
pub(crate) const MAX_DIRECT: usize = 60_000;
const MAX_ITERATIONS: usize = 2000;
/// Groups of rows in a local solve.
const NEIGHBOURHOOD: usize = 480;

/// How a product with the kernel matrix is made.
pub(crate) enum Operator {
    Toeplitz(Toeplitz),
    Kronecker(Arc<GridIndex>),
    Direct,
}

#[derive(Clone)]
pub(crate) struct Iterative {
    pub rows: Rows,
    pub operator: Arc<Operator>,
    /// The error allowed in the kernel.
    pub tolerance: f64,
}

/// Σ, as something to multiply by and to solve with.
struct Covariance {
    engine: Iterative,
    kernel: Arc<dyn Kernel>,
    noise: Vec<f64>,
    /// The circulant's eigenvalues, or each axis's matrix.
    spectrum: Vec<f64>,
    axes: Vec<Mat<f64>>,
    preconditioner: Preconditioner,
}

struct Converged {
    covariance: Covariance,
    tree: Tree,
    solution: Mat<f64>,
    iterations: (usize, f64),
    moments: Moments,
}

fn to_matrix(columns: &[impl AsRef<[f64]>]) -> Mat<f64> {
    Mat::from_fn(columns.first().map_or(0, |column| column.as_ref().len()), columns.len(), |i, j| {
        columns[j].as_ref()[i]
    })
}

fn to_columns(matrix: &Mat<f64>) -> Vec<Vec<f64>> {
    (0..matrix.ncols()).map(|j| matrix.col_as_slice(j).to_vec()).collect()
}

/// K(targets, x) · vectors, pair by pair.
fn direct_sums(kernel: &dyn Kernel, targets: Points, x: Points, vectors: &Mat<f64>) -> Mat<f64> {
    let mut sums = Mat::zeros(targets.len(), vectors.ncols());
    sums.par_row_chunks_mut(256).enumerate().for_each(|(index, mut sums)| {
        let targets = targets.slice(256 * index..256 * index + sums.nrows());
        for rows in ranges(x.len(), 512) {
            add_product(
                sums.as_mut(),
                1.0,
                kernel.matrix(x.slice(rows.clone()), targets).transpose(),
                vectors.subrows(rows.start, rows.len()),
            );
        }
    });
    sums
}

impl Covariance {
    fn multiply(&self, vectors: &[&[f64]]) -> Vec<Vec<f64>> {
        let x = self.engine.rows.data.x();
        let mut products: Vec<Vec<f64>> = match &*self.engine.operator {
            Operator::Direct => to_columns(&direct_sums(&*self.kernel, x, x, &to_matrix(vectors))),
            Operator::Toeplitz(mesh) => vectors
                .par_chunks(2)
                .flat_map_iter(|pair| mesh.read(&mesh.potentials(&self.spectrum, x, pair), x, false))
                .collect(),
            Operator::Kronecker(grid) => {
                let axes: Vec<_> = self.axes.iter().map(Mat::as_ref).collect();
                vectors
                    .par_iter()
                    .map(|vector| gather((&kronecker_apply(&axes, &grid.scatter(vector))).into(), &grid.cells))
                    .collect()
            }
        };
        for (product, vector) in products.iter_mut().zip(vectors) {
            product
                .iter_mut()
                .zip(*vector)
                .zip(&self.noise)
                .for_each(|((product, value), noise)| *product += noise * value);
        }
        products
    }

    fn solve(&self, columns: &Mat<f64>, probes: Vec<Vec<f64>>) -> Result<Vec<conjugate::Run>> {
        let tolerance = if self.noise.len() <= 20_000 { 1e-10 } else { self.engine.tolerance.clamp(1e-10, 1e-6) };
        let systems = to_columns(columns)
            .into_iter()
            .map(|column| (column, tolerance))
            .chain(probes.into_iter().map(|probe| (probe, 1e-4)));
        conjugate::solve(systems.collect(), MAX_ITERATIONS, &self.preconditioner, |vectors| self.multiply(vectors))
    }
}

impl Engine for Iterative {
    fn solve(&self, state: &State) -> Result<Box<dyn Solved>> {
        let (kernel, x, n, domain) =
            (&*state.kernel, self.rows.data.x(), self.rows.len(), self.rows.data.solid_domain());
        let (mut noise, mut spectrum, mut axes) =
            (state.noise.variances(&self.rows.data, 0..n), Vec::new(), Vec::new());
        match &*self.operator {
            Operator::Direct => {}
            Operator::Toeplitz(mesh) => {
                spectrum = mesh.spectrum(kernel);
                // What the mesh cannot carry varies from row to row, and so acts as noise.
                if let error = mesh.errors(kernel)[0]
                    && error > self.tolerance
                {
                    let missed = 0.5 * error * kernel.diagonal(x.slice(0..1))[0];
                    noise.iter_mut().for_each(|noise| *noise += missed);
                }
            }
            Operator::Kronecker(grid) => {
                axes = Line::all(&state.kernel, &domain)?
                    .iter()
                    .zip(&grid.axes)
                    .map(|(line, x)| line.matrix(x.into(), x.into()))
                    .collect();
            }
        }
        let scale = |axis: usize| {
            kernel
                .is_stationary()
                .then(|| reach(kernel, x.dim(), axis, domain.width(axis), 0.8))
                .flatten()
                .unwrap_or(domain.width(axis))
        };
        let (mut rng, mut by_rank, mut ranks) = (rng(0), (0..n).collect::<Vec<_>>(), vec![0; n]);
        by_rank.shuffle(&mut rng);
        by_rank.iter().enumerate().for_each(|(rank, &row)| ranks[row] = rank);
        let tree = Tree::new(x, (0..x.dim()).map(scale).collect(), ranks);
        let (preconditioner, targets) = (Preconditioner::diagonal(&noise), self.rows.targets(0..n));
        let mut covariance =
            Covariance { engine: self.clone(), kernel: state.kernel.clone(), noise, spectrum, axes, preconditioner };
        // Long, steady cycles have few large eigenvalues. Conjugate gradients remove those one by one, where a
        // preconditioner from neighbours would smear them into many.
        let long_series = x.dim() == 1 && n > 20_000 && matches!(*self.operator, Operator::Toeplitz(_));
        let trial = || {
            conjugate::solve(vec![(targets.col_as_slice(0).to_vec(), 1e-6)], 400, &covariance.preconditioner, |v| {
                covariance.multiply(v)
            })
        };
        if !(long_series && trial().is_ok()) {
            covariance.preconditioner = Preconditioner::new(&tree, kernel, x, &covariance.noise)?;
        }
        let mut probe = |_| covariance.preconditioner.colour(&by_rank, || if rng.random() { 1.0 } else { -1.0 });
        let probes: Vec<Vec<f64>> = (0..(50_000 / n).clamp(2, 256)).map(&mut probe).collect();
        let runs = covariance.solve(&targets, probes)?;
        let (solved, probed) = runs.split_at(targets.ncols());
        let missing = probed.iter().map(conjugate::Run::missing_log_det).sum::<Result<f64>>()? / probed.len() as f64;
        let solution = to_matrix(&solved.iter().map(|run| &run.solution).collect::<Vec<_>>());
        let iterations = solved
            .iter()
            .fold((0, 0.0), |(count, size), run| (run.steps.len().max(count), run.residual_size.max(size)));
        let quadratic = product(targets.transpose(), solution.as_ref());
        let moments = Moments {
            quadratic: 0.5 * (&quadratic + quadratic.transpose()),
            log_det: covariance.preconditioner.log_det() + missing,
            rows: n,
        };
        Ok(Box::new(Converged { covariance, tree, solution, iterations, moments }))
    }

    fn kernel_error(&self, kernel: &dyn Kernel) -> Result<f64> {
        Ok(if let Operator::Toeplitz(mesh) = &*self.operator { mesh.errors(kernel)[0] } else { 0.0 })
    }
}

impl Converged {
    /// The mean for each column of Y, with a column for each point.
    fn means_of(&self, kernel: &dyn Kernel, at: Points) -> Mat<f64> {
        let (engine, mut means) = (&self.covariance.engine, Mat::zeros(self.solution.ncols(), at.len()));
        let (x, mut rest) = (engine.rows.data.x(), (0..at.len()).collect::<Vec<_>>());
        if let Operator::Toeplitz(mesh) = &*engine.operator {
            let [between_rows, anywhere] = mesh.errors(kernel);
            let smooth = anywhere <= engine.tolerance.max(2.0 * between_rows);
            let (inside, outside): (Vec<usize>, Vec<usize>) =
                rest.iter().partition(|&&i| mesh.covers(at.point(i), smooth));
            let (spectrum, columns) =
                (mesh.spectrum(kernel), (0..means.nrows()).map(|j| self.solution.col_as_slice(j)).collect::<Vec<_>>());
            let covered = gather(at, &inside);
            let read =
                |pair: &[&[f64]]| mesh.read(&mesh.potentials(&spectrum, x, pair), points(&covered, at.dim()), true);
            for (j, values) in columns.par_chunks(2).flat_map_iter(read).collect::<Vec<_>>().iter().enumerate() {
                inside.iter().zip(values).for_each(|(&i, &value)| means[(j, i)] = value);
            }
            rest = outside;
        }
        let sums = direct_sums(kernel, points(&gather(at, &rest), at.dim()), x, &self.solution);
        rest.iter().enumerate().for_each(|(place, &i)| means.col_mut(i).copy_from(sums.row(place).transpose()));
        means
    }

    /// The variance that the rows explain, for queries in one tile. Distant rows enter as the means of groups.
    fn explained(&self, query: &Query, cell: &[[f64; 2]]) -> Result<Vec<f64>> {
        let (x, noise) = (self.covariance.engine.rows.data.x(), &self.covariance.noise);
        let (mut centers, mut variances) = (Vec::new(), Vec::new());
        for group in self.tree.groups(cell, NEIGHBOURHOOD) {
            // A few of a large group's rows give its centre and precision well enough.
            let sample = || group.iter().step_by(group.len() / 32 + 1);
            let count = sample().count() as f64;
            centers.extend((0..x.dim()).map(|axis| sample().map(|&row| x.point(row)[axis]).sum::<f64>() / count));
            variances.push(count / (group.len() as f64 * sample().map(|&row| noise[row].recip()).sum::<f64>()));
        }
        let centers = points(&centers, x.dim());
        let mut covariance = self.covariance.kernel.matrix(centers, centers);
        variances.iter().enumerate().for_each(|(i, noise)| covariance[(i, i)] += noise.max(1e-12 * covariance[(i, i)]));
        let (factor, mut explained) = (Cholesky::new(covariance)?, Vec::new());
        for rows in ranges(query.x.len(), 1024) {
            let cross = Query { x: query.x.slice(rows), ..*query }.cross(centers)?;
            explained.extend(spectral_core::internal::column_norms(&factor.forward(cross)));
        }
        Ok(explained)
    }
}

impl Solved for Converged {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let (means, mut covariance) =
            (query.apply(|at| Ok(self.means_of(query.kernel, at)))?.transpose().to_owned(), query.prior()?);
        if query.joint {
            check_matrix_size(8 * self.moments.rows, query.x.len())?;
            let cross = query.cross(self.covariance.engine.rows.data.x())?;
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
        for (i, (tile, cell)) in query.x.iter().map(|x| self.tree.tile(x)).enumerate() {
            tiles.entry(tile).or_insert((cell, Vec::new())).1.push(i);
        }
        let local = |(_, (cell, members)): (usize, (Vec<[f64; 2]>, Vec<usize>))| {
            Ok((
                self.explained(&Query { x: points(&gather(query.x, &members), query.x.dim()), ..*query }, &cell)?,
                members,
            ))
        };
        let mut explained = vec![0.0; query.x.len()];
        for (values, members) in tiles.into_par_iter().map(local).collect::<Result<Vec<_>>>()? {
            members.into_iter().zip(values).for_each(|(i, value)| explained[i] = value);
        }
        add_scaled(covariance.col_as_slice_mut(0), -1.0, &explained);
        Ok(Answer { means, covariance })
    }

    fn means(&self, x: Points) -> Option<Mat<f64>> {
        Some(self.means_of(&*self.covariance.kernel, x))
    }

    fn batch(&self) -> usize {
        1 << 20
    }

    fn iterations(&self) -> Option<(usize, f64)> {
        Some(self.iterations)
    }
}
