use faer::MatRef;
use spectral_core::checks::{check_equal, check_kernel_points, check_matrix_size, positive};
use spectral_core::linalg::inner_product;
use spectral_core::{Kernel, Points, Result};

use crate::optimize::Lbfgs;

/// Fits a kernel to the covariance `target` at the points `x` by least squares, from its present parameters.
///
/// Returns the root mean square difference that is left.
///
/// # Errors
/// If the points or the target are not finite, or their sizes differ.
pub fn fit_kernel<'a>(
    kernel: &mut dyn Kernel,
    x: impl Into<Points<'a>>,
    target: MatRef<f64>,
    optimizer: Lbfgs,
) -> Result<f64> {
    let x = x.into();
    check_kernel_points(kernel, x)?;
    check_matrix_size(x.len(), x.len())?;
    check_equal("rows of the target", x.len(), target.nrows())?;
    check_equal("columns of the target", x.len(), target.ncols())?;
    let floor = 1e-30 * positive("the target's sum of squares", inner_product(target, target))?;
    // The logarithm makes a gain mean the same at every size of misfit.
    let objective = |raw: &[f64]| {
        let mut moved = dyn_clone::clone_box(&*kernel);
        let mut gradient = vec![0.0; raw.len()];
        moved.set_raw_values(raw);
        let misfit = target - moved.matrix(x, x);
        let squares = inner_product(misfit.as_ref(), misfit.as_ref()) + floor;
        let weight = x.len() as f64;
        moved.add_gradient(
            x,
            x,
            (misfit * (2.0 * weight / squares)).as_ref(),
            &mut gradient,
        );
        Ok((-weight * squares.ln(), gradient))
    };
    let optimum = optimizer.maximize(&kernel.parameters(), objective, None)?;
    kernel.set_raw_values(&optimum.raw);
    Ok((target - kernel.matrix(x, x)).norm_l2() / x.len() as f64)
}
