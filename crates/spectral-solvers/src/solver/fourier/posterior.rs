//! A Fourier posterior's mean and variance as trigonometric polynomials, so that a query is one lookup.

use std::convert::Infallible;
use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::internal::{Latest, Lazy, ranges};
use spectral_core::linalg::product;
use spectral_core::{Domain, Points, Result};
use spectral_features::waves::{Factor, WaveTable};
use spectral_features::{FourierBasis, Instructions, TrigPolynomial};

use crate::solver::query::Combination;
use crate::solver::weights::WeightFit;

/// Below this share of its coefficients' total, the variance polynomial is too near its rounding error to trust.
const TRUSTED_SHARE: f64 = 1e-10;
/// Between its nodes, a table's variance may be this many times smaller than at any of them.
const DIP_BETWEEN_NODES: f64 = 4.0;
const TABLE_TOLERANCE: f64 = 1e-12;
/// Polynomials pay for themselves on more points than this, and than there are waves.
const FEWEST_POINTS: usize = 200;
/// Points whose features are held at once.
const FEATURE_BATCH: usize = 512;
/// Points whose means for every column are held at once.
const POINT_BATCH: usize = 1 << 21;

pub(super) struct WavePosterior {
    /// The waves, on the part of their period where they are right.
    basis: FourierBasis,
    active: Vec<usize>,
    factor: Factor,
    fit: Arc<WeightFit>,
    polynomials: Lazy<Option<Polynomials>>,
    table: Latest<Tabulated>,
}

struct Polynomials {
    /// The mean for each column of Y, then the variance.
    all: Vec<TrigPolynomial>,
    /// The least variance that can be trusted.
    floor: f64,
}

struct Tabulated {
    combination: Combination,
    table: Option<WaveTable>,
    /// Whether any variance may lie below the floor.
    is_doubtful: bool,
}

pub(super) struct Marginals {
    /// A row for each point, and a column for each column of Y.
    pub means: Mat<f64>,
    pub variances: Vec<f64>,
}

pub(super) fn rows_at(matrix: &Mat<f64>, rows: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), matrix.ncols(), |i, j| matrix[(rows[i], j)])
}

impl WavePosterior {
    pub fn new(
        basis: FourierBasis,
        active: Vec<usize>,
        factor: Factor,
        fit: Arc<WeightFit>,
    ) -> Self {
        Self {
            basis,
            active,
            factor,
            fit,
            polynomials: Lazy::default(),
            table: Latest::default(),
        }
    }

    pub fn region(&self) -> &Domain {
        self.basis.domain()
    }

    /// The features, with a column for each point. Outside the region they are zero.
    pub fn features(&self, x: Points) -> Mat<f64> {
        let mut waves = rows_at(&self.basis.columns(x), &self.active);
        for (column, x) in x.iter().enumerate() {
            if !self.region().contains(x) {
                waves.col_as_slice_mut(column).fill(0.0);
            }
        }
        self.factor.transposed_times(waves.as_ref())
    }

    /// The function that has one column of `weights` on the features.
    pub fn polynomial(&self, weights: MatRef<f64>) -> Result<TrigPolynomial> {
        let mut coefficients = vec![0.0; self.basis.size()];
        for (&wave, &value) in self
            .active
            .iter()
            .zip(self.factor.times(weights).col_as_slice(0))
        {
            coefficients[wave] = value;
        }
        TrigPolynomial::new(self.basis.clone(), coefficients)
    }

    /// The polynomials, if the waves are a lattice and there are enough points to pay for them.
    fn polynomials(&self, points: usize) -> Option<&Polynomials> {
        let build = || {
            self.basis.spacing_and_steps()?;
            let half = self.factor.times(self.fit.factor.inverse().as_ref());
            let covariance = self.factor.times(half.transpose()) * self.fit.noise;
            let variance =
                TrigPolynomial::quadratic_form(&self.basis, &self.active, covariance.as_ref())?;
            let floor =
                TRUSTED_SHARE * variance.coefficients().iter().map(|c| c.abs()).sum::<f64>();
            let weights = &self.fit.weights;
            let means = (0..weights.ncols()).map(|j| self.polynomial(weights.subcols(j, 1)).ok());
            Some(Polynomials {
                all: means.chain([Some(variance)]).collect::<Option<_>>()?,
                floor,
            })
        };
        if points > self.active.len().max(FEWEST_POINTS) {
            self.polynomials.get_or(build).as_ref()
        } else {
            None
        }
    }

    fn table(&self, polynomials: &Polynomials, combination: &Combination) -> Arc<Tabulated> {
        let tabulate = || {
            let last = polynomials.all.len() - 1;
            let mut is_doubtful = false;
            let table = WaveTable::new(
                polynomials.all[last].basis(),
                &polynomials.all,
                TABLE_TOLERANCE,
                |x, values| {
                    let (mean, added) = combination.at(&[x], values);
                    is_doubtful |= values[last] + added < DIP_BETWEEN_NODES * polynomials.floor;
                    [mean, values[last] + added]
                },
            );
            Ok::<_, Infallible>(Arc::new(Tabulated {
                combination: combination.clone(),
                table,
                is_doubtful,
            }))
        };
        let Ok(tabulated) = self
            .table
            .get_or(|known| known.combination == *combination, tabulate);
        tabulated
    }

    /// At points in the region.
    pub fn marginals(&self, x: Points) -> Result<Marginals> {
        let columns = self.fit.weights.ncols();
        let mut means = Mat::zeros(x.len(), columns);
        let mut variances = vec![0.0; x.len()];
        let mut floor = f64::INFINITY;
        if let Some(polynomials) = self.polynomials(x.len()) {
            for (j, polynomial) in polynomials.all[..columns].iter().enumerate() {
                means
                    .col_as_slice_mut(j)
                    .copy_from_slice(&polynomial.eval(x)?);
            }
            variances = polynomials.all[columns].eval(x)?;
            floor = polynomials.floor;
        }
        // The rest are sums of squares, which keep their relative accuracy.
        let rest: Vec<usize> = (0..x.len()).filter(|&i| variances[i] < floor).collect();
        for places in rest.chunks(FEATURE_BATCH) {
            let u = self.features(Points::whole(&x.select(places), x.dim()));
            let own_means = product(u.transpose(), self.fit.weights.as_ref());
            for (k, variance) in self.fit.variances(u).into_iter().enumerate() {
                means.row_mut(places[k]).copy_from(own_means.row(k));
                variances[places[k]] = variance;
            }
        }
        Ok(Marginals { means, variances })
    }

    /// Writes the combination's mean and variance inside the region, and returns the points outside it.
    pub fn look_up(
        &self,
        combination: &Combination,
        x: Points,
        mean: &mut [f64],
        variance: &mut [f64],
        instructions: Instructions,
    ) -> Result<Vec<usize>> {
        let mut trusted_from = None;
        if let Some(polynomials) = self.polynomials(x.len()) {
            let tabulated = self.table(polynomials, combination);
            if let Some(table) = &tabulated.table {
                let all_inside = table.eval_into(x.as_slice(), mean, variance, instructions);
                if all_inside && !tabulated.is_doubtful {
                    return Ok(Vec::new());
                }
                trusted_from = Some(polynomials.floor);
            }
        }
        let mut outside = Vec::new();
        for batch in ranges(x.len(), POINT_BATCH) {
            let (mut undone, beyond): (Vec<usize>, Vec<usize>) =
                batch.partition(|&i| self.region().contains(x.point(i)));
            outside.extend(beyond);
            undone.retain(|&i| trusted_from.is_none_or(|floor| variance[i] < floor));
            let Marginals { means, variances } =
                self.marginals(Points::whole(&x.select(&undone), x.dim()))?;
            let by_point = means.transpose().to_owned();
            for (k, &i) in undone.iter().enumerate() {
                (mean[i], variance[i]) = combination.at(x.point(i), by_point.col_as_slice(k));
                variance[i] += variances[k];
            }
        }
        Ok(outside)
    }
}
