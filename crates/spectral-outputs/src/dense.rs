//! The solve by Cholesky's factor, for maps and for kernels that have no states.

use std::f64::consts::TAU;

use spectral_core::checks::check_matrix_size;
use spectral_core::linalg::{Cholesky, add_product, column, column_norms, dot, product};
use spectral_core::{Mat, MatRef, Points, Result};

use crate::cells::Sites;
use crate::system::{Answer, Asked, Part, PartSlopes, Slopes, Spread, System};

/// The distinct points among some sites, and the index of each site's.
struct Nodes {
    x: Vec<f64>,
    dim: usize,
    of_site: Vec<usize>,
}

impl Nodes {
    fn new(sites: &Sites) -> Self {
        let (mut x, mut known) = (Vec::new(), std::collections::HashMap::new());
        let mut node = |point: &[f64]| {
            let key: Vec<u64> = point.iter().map(|own| own.to_bits()).collect();
            *known.entry(key).or_insert_with(|| {
                x.extend_from_slice(point);
                x.len() / sites.dim - 1
            })
        };
        let of_site = sites.points().iter().map(&mut node).collect();
        Self {
            x,
            dim: sites.dim,
            of_site,
        }
    }

    fn points(&self) -> Points<'_> {
        Points::whole(&self.x, self.dim)
    }
}

/// A term's kernel between two sets of sites, without its matrix.
pub(crate) fn kernel_between(part: &Part, a: &Sites, b: &Sites) -> Mat<f64> {
    let Some(kernel) = &part.kernel else {
        return product(
            part.shape.column(a).as_ref(),
            part.shape.column(b).transpose(),
        );
    };
    let (left, right) = (Nodes::new(a), Nodes::new(b));
    let own = kernel.matrix(left.points(), right.points());
    Mat::from_fn(a.len(), b.len(), |i, j| {
        own[(left.of_site[i], right.of_site[j])]
    })
}

/// A term's kernel at each site.
pub(crate) fn kernel_at(part: &Part, sites: &Sites) -> Vec<f64> {
    match &part.kernel {
        Some(kernel) => kernel.diagonal(sites.points()),
        None => part
            .shape
            .column(sites)
            .col(0)
            .iter()
            .map(|own| own * own)
            .collect(),
    }
}

fn add_covariance(sum: &mut Mat<f64>, part: &Part, a: &Sites, b: &Sites) {
    let kernel = kernel_between(part, a, b);
    for (j, &second) in b.outputs.iter().enumerate() {
        let (matrix, own) = (part.matrix.col_as_slice(second), kernel.col_as_slice(j));
        let entries = sum.col_as_slice_mut(j).iter_mut().zip(own).zip(&a.outputs);
        entries.for_each(|((sum, own), &first)| *sum += own * matrix[first]);
    }
    if let Some(processes) = part.processes().filter(|_| part.shape.width() == 2) {
        let (left, right, outputs) = (part.loadings(a), part.loadings(b), part.matrix.nrows() / 2);
        *sum += Mat::from_fn(a.len(), b.len(), |i, j| {
            let quadrature = left[(i, 0)] * right[(j, 1)] - left[(i, 1)] * right[(j, 0)];
            quadrature
                * processes[0].covariance(a.x[i], b.x[j])
                * part.matrix[(a.outputs[i], outputs + b.outputs[j])]
        });
    }
}

fn covariance<'a>(parts: impl Iterator<Item = &'a Part>, a: &Sites, b: &Sites) -> Result<Mat<f64>> {
    check_matrix_size(a.len(), b.len())?;
    let mut sum = Mat::zeros(a.len(), b.len());
    parts.for_each(|part| add_covariance(&mut sum, part, a, b));
    Ok(sum)
}

fn factor(system: &System) -> Result<Cholesky> {
    let mut own = covariance(system.parts.iter(), system.sites, system.sites)?;
    (0..own.nrows()).for_each(|i| own[(i, i)] += system.noise[i]);
    Cholesky::new(own)
}

fn log_density(factor: &Cholesky, y: &[f64], weights: &[f64]) -> f64 {
    -0.5 * (dot(y, weights) + factor.log_det() + y.len() as f64 * TAU.ln())
}

pub(crate) fn likelihood(system: &System, y: &[f64]) -> Result<f64> {
    let factor = factor(system)?;
    Ok(log_density(
        &factor,
        y,
        factor.solve(column(y)).col_as_slice(0),
    ))
}

/// No term may have a complex matrix.
pub(crate) fn slopes(system: &System, y: &[f64]) -> Result<Slopes> {
    let (factor, sites) = (factor(system)?, system.sites);
    let (weights, inverse) = (
        factor.solve(column(y)).col_as_slice(0).to_vec(),
        factor.inverse(),
    );
    let nodes = Nodes::new(sites);
    let of_part = |part: &Part| {
        let (mut own, kernel) = (PartSlopes::zero(part), kernel_between(part, sites, sites));
        let mut of_kernel = Mat::zeros(nodes.points().len(), nodes.points().len());
        for (j, &second) in sites.outputs.iter().enumerate() {
            let (scatter, precision) = (
                own.scatter.col_as_slice_mut(second),
                own.precision.col_as_slice_mut(second),
            );
            let (kernel, inverse) = (kernel.col_as_slice(j), inverse.col_as_slice(j));
            let (matrix, of_kernel) = (
                part.matrix.col_as_slice(second),
                of_kernel.col_as_slice_mut(nodes.of_site[j]),
            );
            for (i, &first) in sites.outputs.iter().enumerate() {
                let outer = weights[i] * weights[j];
                scatter[first] += outer * kernel[i];
                precision[first] += inverse[i] * kernel[i];
                of_kernel[nodes.of_site[i]] += 0.5 * (outer - inverse[i]) * matrix[first];
            }
        }
        if let Some(kernel) = &part.kernel {
            kernel.add_gradient(
                nodes.points(),
                nodes.points(),
                of_kernel.as_ref(),
                &mut own.kernel,
            );
        }
        own
    };
    Ok(Slopes {
        value: log_density(&factor, y, &weights),
        parts: system.parts.iter().map(of_part).collect(),
        precisions: (0..y.len()).map(|i| inverse[(i, i)]).collect(),
        weights,
    })
}

/// It takes no new places.
pub(crate) fn answer(system: &System, values: MatRef<f64>, asked: &Asked) -> Result<Answer> {
    /// Variances are worked out for so many queries at a time.
    const BATCH: usize = 2000;
    let (factor, all) = (factor(system)?, asked.sites);
    let parts = || {
        system
            .parts
            .iter()
            .enumerate()
            .filter(|own| asked.wants(own.0))
            .map(|own| own.1)
    };
    let weights = factor.solve(values);
    let mut answer = Answer {
        means: Mat::zeros(all.len(), values.ncols()),
        covariance: Mat::zeros(all.len(), 1),
    };
    let batch = if asked.spread == Spread::Joint {
        all.len()
    } else {
        BATCH
    };
    let covariates: Vec<&[f64]> = all.covariates.iter().map(Vec::as_slice).collect();
    for run in spectral_core::internal::ranges(all.len(), batch) {
        let sites = Sites::new(all.points(), &covariates, run.clone().collect(), |row| {
            (all.outputs[row], 0.0)
        });
        let cross = covariance(parts(), system.sites, &sites)?;
        add_product(
            answer.means.get_mut(run.clone(), ..),
            1.0,
            cross.transpose(),
            weights.as_ref(),
        );
        match asked.spread {
            Spread::Unwanted => {}
            Spread::Joint => {
                let explained = factor.forward(cross);
                answer.covariance = covariance(parts(), &sites, &sites)?;
                add_product(
                    answer.covariance.as_mut(),
                    -1.0,
                    explained.transpose(),
                    explained.as_ref(),
                );
            }
            Spread::Each => {
                let variances = &mut answer.covariance.col_as_slice_mut(0)[run];
                spectral_core::linalg::add_scaled(
                    variances,
                    -1.0,
                    &column_norms(&factor.forward(cross)),
                );
                for part in parts() {
                    let each = variances
                        .iter_mut()
                        .zip(kernel_at(part, &sites))
                        .zip(&sites.outputs);
                    each.for_each(|((sum, own), &output)| {
                        *sum += own * part.matrix[(output, output)]
                    });
                }
            }
        }
    }
    Ok(answer)
}
