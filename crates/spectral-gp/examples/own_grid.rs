//! Trains a density on a grid that is fine at low frequencies and coarse in the tail.

use spectral_core::testing::check_grid;
use spectral_core::{FrequencyGrid, Points, Result};
use spectral_gp::{Data, Gp, Solver};
use spectral_kernels::{Matern, Smoothness};

/// The midpoint rule in t, where ω = `scale` · sinh t.
struct SinhGrid {
    frequencies: Vec<f64>,
    weights: Vec<f64>,
}

impl SinhGrid {
    fn new(scale: f64, cutoff: f64, count: u32) -> Self {
        let step = (cutoff / scale).asinh() / f64::from(count);
        let nodes = (0..count).map(|k| (f64::from(k) + 0.5) * step);
        Self {
            frequencies: nodes.clone().map(|t| scale * t.sinh()).collect(),
            // The grid lies on one side of the origin, so each weight counts twice.
            weights: nodes.map(|t| 2.0 * step * scale * t.cosh()).collect(),
        }
    }
}

impl FrequencyGrid for SinhGrid {
    fn frequencies(&self) -> Points<'_> {
        (&self.frequencies).into()
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }
}

fn main() -> Result<()> {
    let grid = SinhGrid::new(10.0, 60.0, 60);
    check_grid(&grid)?;

    let x: Vec<f64> = (0..500).map(|i| f64::from(i) / 250.0).collect();
    let y: Vec<f64> = x
        .iter()
        .map(|x| (7.0 * x).sin() + 0.2 * (1e5 * x * x).sin())
        .collect();
    let data = Data::new(&x, &y)?;

    let matern = Matern::new(Smoothness::FiveHalves, 1.0, 1.0)?;
    let on_grid = Gp::from_density_on_grid(matern.clone(), grid).fit(&data)?;
    let exact = Gp::new(matern).solver(Solver::Exact).fit(&data)?;
    let lengthscales = [
        on_grid.gp().value("lengthscale")?,
        exact.gp().value("lengthscale")?,
    ];
    println!(
        "lengthscale {:.3} on the grid, and {:.3} exactly",
        lengthscales[0], lengthscales[1]
    );
    println!(
        "the kernel's error is {:.1e}",
        on_grid.report().kernel_error
    );
    assert!((lengthscales[0] / lengthscales[1] - 1.0).abs() < 0.02);
    Ok(())
}
