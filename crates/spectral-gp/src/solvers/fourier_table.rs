//! A Fourier posterior's mean and variance as trigonometric polynomials, so that a query is one lookup.

use std::sync::OnceLock;

use faer::{Mat, MatRef};
use spectral_core::internal::{gather, points, ranges};
use spectral_core::{Points, Result, kernel_fn};
use spectral_features::internal::Instructions;
use spectral_features::internal::{Factor, Table};
use spectral_features::{FourierBasis, TrigPolynomial};

use super::fourier::rows_at;
use super::weights::WeightFit;
use crate::query::Query;
use crate::trend::TrendFit;

/// Below this share of its coefficients' total, the variance polynomial is too near its rounding error to trust.
const TRUSTED: f64 = 1e-10;

pub(super) struct Waves {
    basis: FourierBasis,
    active: Vec<usize>,
    factor: Factor,
    tabulated: OnceLock<Option<Tabulated>>,
}

struct Tabulated {
    /// The mean for each column of Y, then the variance.
    polynomials: Vec<TrigPolynomial>,
    table: Option<Table>,
    floor: f64,
    /// Whether any variance may lie below the floor.
    doubtful: bool,
}

impl Waves {
    pub fn new(basis: FourierBasis, active: Vec<usize>, factor: Factor) -> Self {
        Self { basis, active, factor, tabulated: OnceLock::new() }
    }

    pub fn basis(&self) -> &FourierBasis {
        &self.basis
    }

    /// The features, with a column for each point. Outside the domain they are zero.
    pub fn features(&self, x: Points) -> Mat<f64> {
        let mut waves = rows_at(&self.basis.columns(x), &self.active);
        (0..x.len())
            .filter(|&j| !self.basis.domain().contains(x.point(j)))
            .for_each(|j| waves.col_as_slice_mut(j).fill(0.0));
        self.factor.transposed_times(waves.as_ref())
    }

    /// The function that has one column of `weights` on the features.
    pub fn polynomial(&self, weights: MatRef<f64>) -> Result<TrigPolynomial> {
        let mut coefficients = vec![0.0; self.basis.size()];
        self.active
            .iter()
            .zip(self.factor.times(weights).col_as_slice(0))
            .for_each(|(&wave, &value)| coefficients[wave] = value);
        TrigPolynomial::new(self.basis.clone(), coefficients)
    }

    fn tabulate(&self, fit: &WeightFit, trend: &TrendFit) -> Option<Tabulated> {
        let covariance = self.factor.times(self.factor.times(fit.factor.inverse().as_ref()).transpose()) * fit.noise;
        let variance = TrigPolynomial::quadratic_form(&self.basis, &self.active, covariance.as_ref())?;
        let floor = TRUSTED * variance.coefficients().iter().map(|c| c.abs()).sum::<f64>();
        let columns = fit.weights.ncols();
        let mut polynomials =
            (0..columns).map(|j| self.polynomial(fit.weights.subcols(j, 1)).ok()).collect::<Option<Vec<_>>>()?;
        polynomials.push(variance);
        let mut doubtful = false;
        let table = Table::new(polynomials[columns].basis(), &polynomials, 1e-12, |x, values| {
            let (mean, extra) = trend.finish(&[x], values);
            doubtful |= values[columns] + extra < 4.0 * floor;
            [mean, values[columns] + extra]
        });
        Some(Tabulated { doubtful: doubtful || table.is_none(), polynomials, table, floor })
    }

    /// Writes the finished mean and variance inside the domain, and returns the queries outside it.
    pub fn predict(
        &self,
        fit: &WeightFit,
        trend: &TrendFit,
        x: Points,
        out: [&mut [f64]; 2],
        instructions: Instructions,
    ) -> Result<Vec<usize>> {
        let [mean, variance] = out;
        let split = || (0..x.len()).partition::<Vec<usize>, _>(|&i| self.basis.domain().contains(x.point(i)));
        let worthwhile = x.len() > self.active.len().max(200);
        let tabulated = worthwhile.then(|| self.tabulated.get_or_init(|| self.tabulate(fit, trend)).as_ref()).flatten();
        let (mut direct, outside) = match tabulated {
            Some(Tabulated { table: Some(table), doubtful, .. }) => {
                if table.eval_into(x.as_slice(), mean, variance, instructions) && !doubtful {
                    return Ok(Vec::new());
                }
                split()
            }
            Some(Tabulated { polynomials, .. }) => {
                let (inside, outside) = split();
                let at = gather(x, &inside);
                let columns = polynomials.iter().map(|p| p.eval(points(&at, x.dim()))).collect::<Result<Vec<_>>>()?;
                for (place, &i) in inside.iter().enumerate() {
                    let values: Vec<f64> = columns.iter().map(|column| column[place]).collect();
                    (mean[i], variance[i]) = trend.finish(x.point(i), &values);
                    variance[i] += values[values.len() - 1];
                }
                (inside, outside)
            }
            None => split(),
        };
        direct.retain(|&i| tabulated.is_none_or(|tabulated| variance[i] < tabulated.floor));
        // A sum of squares, which keeps its relative accuracy. The query's kernel plays no part in it.
        let unused = kernel_fn(|_, _| 0.0);
        for places in ranges(direct.len(), 512) {
            let at = gather(x, &direct[places.clone()]);
            let query = Query::values(&unused, points(&at, x.dim()));
            let answer = fit.answer(&query, self.features(query.x), query.zeros());
            for (place, &i) in direct[places].iter().enumerate() {
                (mean[i], variance[i]) =
                    trend.finish(x.point(i), &answer.means.row(place).iter().copied().collect::<Vec<_>>());
                variance[i] += answer.covariance[(place, 0)];
            }
        }
        Ok(outside)
    }
}
