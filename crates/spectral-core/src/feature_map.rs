use faer::Mat;

use crate::internal::{check_feature_points, check_matrix_size, product};
use crate::{Domain, Points, Result};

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

    /// The features, with a row for each point.
    fn features(&self, x: Points) -> Result<Mat<f64>> {
        check_feature_points(self, x)?;
        let mut features = Mat::zeros(self.rank(), x.len());
        for (index, point) in x.iter().enumerate() {
            self.write_features(point, features.col_as_slice_mut(index));
        }
        Ok(features.transpose().to_owned())
    }

    /// The matrix of φ(xᵢ)·φ(x′ⱼ).
    fn kernel_matrix(&self, x: Points, x2: Points) -> Result<Mat<f64>> {
        check_matrix_size(x.len(), x2.len())?;
        Ok(product(self.features(x)?.as_ref(), self.features(x2)?.transpose()))
    }
}
