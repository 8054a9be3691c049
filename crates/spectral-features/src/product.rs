use std::sync::Arc;

use faer::Mat;
use spectral_core::checks::{check_equal, check_matrix_size, check_size, require};
use spectral_core::internal::ranges;
use spectral_core::linalg::{kronecker_apply, product};
use spectral_core::{Domain, FeatureMap, Generator, Points, Result};

/// Features of a product of one-dimensional kernels, which keep one feature matrix for each axis.
#[derive(Clone)]
pub struct ProductFeatures {
    axes: Vec<Arc<dyn FeatureMap>>,
    domain: Domain,
}

/// A draw from [`ProductFeatures`].
#[derive(Clone)]
pub struct ProductSample {
    features: ProductFeatures,
    weights: Vec<f64>,
}

impl ProductFeatures {
    /// Combines one-dimensional features, in the order of the axes.
    ///
    /// # Errors
    /// If there are no axes, a map has more than one input, or the product would be too large.
    pub fn new(axes: Vec<Box<dyn FeatureMap>>) -> Result<Self> {
        require(
            "the number of axes",
            0.0,
            !axes.is_empty(),
            "must be at least 1",
        )?;
        axes.iter().try_for_each(|axis| {
            check_equal("the dimension of an axis's features", 1, axis.input_dim())
        })?;
        axes.iter().try_for_each(|axis| {
            require("an axis's rank", 0.0, axis.rank() > 0, "must be at least 1")
        })?;
        let rank = axes.iter().map(|axis| axis.rank() as f64).product();
        check_size(
            "the product's rank",
            rank,
            1 << 26,
            "loosen the axes' tolerances",
        )?;
        let range = |axis: &dyn FeatureMap| {
            axis.domain()
                .map_or(f64::MIN..=f64::MAX, |d| d.lower(0)..=d.upper(0))
        };
        let domain = axes
            .iter()
            .map(|axis| range(&**axis))
            .collect::<Vec<_>>()
            .into();
        Ok(Self {
            axes: axes.into_iter().map(Arc::from).collect(),
            domain,
        })
    }

    /// A draw from the process.
    pub fn sample(&self, seed: u64) -> ProductSample {
        ProductSample {
            features: self.clone(),
            weights: Generator::new(seed).normals(self.rank()),
        }
    }

    fn axis_features(&self, x: Points) -> Result<Vec<Mat<f64>>> {
        self.axes
            .iter()
            .enumerate()
            .map(|(a, axis)| axis.features((&x.axis(a).collect::<Vec<_>>()).into()))
            .collect()
    }
}

impl FeatureMap for ProductFeatures {
    fn rank(&self) -> usize {
        self.axes.iter().map(|axis| axis.rank()).product()
    }

    fn input_dim(&self) -> usize {
        self.axes.len()
    }

    fn domain(&self) -> Option<&Domain> {
        Some(&self.domain)
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        let all = self.axes.iter().zip(x).fold(vec![1.0], |all, (axis, &x)| {
            let mut own = vec![0.0; axis.rank()];
            axis.write_features(&[x], &mut own);
            all.iter()
                .flat_map(|a| own.iter().map(move |b| a * b))
                .collect()
        });
        out.copy_from_slice(&all);
    }

    fn kernel_matrix(&self, x: Points, x2: Points) -> Result<Mat<f64>> {
        self.domain
            .check(x)
            .and(self.domain.check(x2))
            .and(check_matrix_size(x.len(), x2.len()))?;
        let axes = self
            .axis_features(x)?
            .into_iter()
            .zip(self.axis_features(x2)?);
        Ok(axes.fold(Mat::ones(x.len(), x2.len()), |all, (a, b)| {
            let own = product(a.as_ref(), b.transpose());
            Mat::from_fn(x.len(), x2.len(), |i, j| all[(i, j)] * own[(i, j)])
        }))
    }
}

impl ProductSample {
    /// Its values at scattered points.
    ///
    /// # Errors
    /// If a point is not finite, has another dimension, or lies outside the domain.
    pub fn eval<'a>(&self, x: impl Into<Points<'a>>) -> Result<Vec<f64>> {
        self.eval_points(x.into())
    }

    fn eval_points(&self, x: Points) -> Result<Vec<f64>> {
        self.features.domain.check(x)?;
        let mut values = Vec::with_capacity(x.len());
        let first = self.features.axes[0].rank();
        let weights =
            faer::MatRef::from_column_major_slice(&self.weights, self.weights.len() / first, first);
        for rows in ranges(x.len(), ((1 << 20) / weights.nrows().max(first)).min(4096)) {
            let axes = self.features.axis_features(x.slice(rows.clone()))?;
            let partial = product(weights, axes[0].transpose());
            for i in 0..rows.len() {
                let contract = |left: Vec<f64>, axis: &Mat<f64>| -> Vec<f64> {
                    left.chunks(axis.ncols())
                        .map(|line| {
                            line.iter()
                                .zip(axis.row(i).iter())
                                .map(|(a, b)| a * b)
                                .sum()
                        })
                        .collect()
                };
                values.push(
                    axes[1..]
                        .iter()
                        .rev()
                        .fold(partial.col_as_slice(i).to_vec(), contract)[0],
                );
            }
        }
        Ok(values)
    }

    /// Its values at every combination of the axes' coordinates, with the last axis changing fastest.
    ///
    /// # Errors
    /// Unless there is one list for each axis, within its domain.
    pub fn eval_grid(&self, axes: &[&[f64]]) -> Result<Vec<f64>> {
        check_equal("axes", self.features.axes.len(), axes.len())?;
        let size = axes
            .iter()
            .zip(&self.features.axes)
            .map(|(x, axis)| x.len().max(axis.rank()) as f64)
            .product();
        check_size("the grid's cells", size, 1 << 28, "evaluate it in pieces")?;
        let matrices = self
            .features
            .axes
            .iter()
            .zip(axes)
            .map(|(axis, &x)| axis.features(x.into()))
            .collect::<Result<Vec<_>>>()?;
        Ok(kronecker_apply(
            &matrices.iter().map(Mat::as_ref).collect::<Vec<_>>(),
            &self.weights,
        ))
    }
}

spectral_core::debug_with!(ProductFeatures, |features| { domain: features.domain, rank: features.rank() });
spectral_core::debug_with!(ProductSample, |sample| { features: sample.features });
