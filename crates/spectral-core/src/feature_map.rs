use faer::{Mat, MatRef};

use crate::numeric::{check_matrix_size, inner_product, product};
use crate::parameter::add_differences;
use crate::{Domain, Points, Result, Trainable, Waves};

/// Real features φ with k(x, x′) = φ(x)·φ(x′), so positive semi-definite by construction.
pub trait FeatureMap: Send + Sync {
    /// The number of features.
    fn rank(&self) -> usize;

    /// Writes φ(x) into `out`, which has [`rank`](Self::rank) entries.
    fn write_features(&self, x: &[f64], out: &mut [f64]);

    /// The dimension of its points.
    fn input_dim(&self) -> usize {
        1
    }

    /// Where the features hold, or `None` if everywhere.
    fn domain(&self) -> Option<&Domain> {
        None
    }

    /// The same features as mixtures of waves, if they are. Sums over many rows then take fast transforms.
    fn waves(&self) -> Option<Waves<'_>> {
        None
    }

    /// The features, with a row for each point.
    ///
    /// # Errors
    /// If a point is not finite, has another dimension, or lies outside the domain.
    fn features(&self, x: Points) -> Result<Mat<f64>> {
        check_feature_points(self, x)?;
        let mut features = Mat::zeros(self.rank(), x.len());
        for (index, point) in x.iter().enumerate() {
            self.write_features(point, features.col_as_slice_mut(index));
        }
        Ok(features.transpose().to_owned())
    }

    /// The matrix of φ(xᵢ)·φ(x′ⱼ).
    ///
    /// # Errors
    /// As [`features`](Self::features).
    fn kernel_matrix(&self, x: Points, x2: Points) -> Result<Mat<f64>> {
        check_matrix_size(x.len(), x2.len())?;
        Ok(product(
            self.features(x)?.as_ref(),
            self.features(x2)?.transpose(),
        ))
    }

    /// Adds Σᵢⱼ `weights`ᵢⱼ ∂φⱼ(xᵢ)/∂θ to `gradient`, for each raw parameter θ of a map that is [`Trainable`].
    ///
    /// With ∂L/∂Φ as the weights this is ∂L/∂θ. The default takes central differences.
    fn add_feature_gradient(&self, x: Points, weights: MatRef<f64>, gradient: &mut [f64])
    where
        Self: Trainable + Sized,
    {
        let weighted_sum = |map: &Self| {
            map.features(x).map_or(f64::NAN, |features| {
                inner_product(features.as_ref(), weights)
            })
        };
        add_differences(self, weighted_sum, gradient);
    }
}

/// Fails on points that the features cannot take, or on too many of them for one matrix.
///
/// # Errors
/// If a point is not finite, has another dimension, or lies outside the domain.
pub fn check_feature_points(map: &(impl FeatureMap + ?Sized), x: Points) -> Result<()> {
    check_matrix_size(x.len(), map.rank())?;
    map.domain()
        .map_or_else(|| x.check(map.input_dim()), |domain| domain.check(x))
}
