use crate::numeric::{check_equal, check_size, halton, invalid, positive, require, tensor_points};
use crate::{Generator, Points, Result};

const MAX_FREQUENCIES: usize = 1 << 25;

/// A quadrature rule over angular frequencies.
///
/// The weights integrate an *even* function over the whole frequency space. Builders use each frequency at both signs,
/// with half its weight each, so a grid on one side of the origin carries doubled weights.
pub trait FrequencyGrid: Send + Sync {
    /// The frequencies.
    fn frequencies(&self) -> Points<'_>;

    /// A positive weight for each frequency.
    fn weights(&self) -> &[f64];

    /// Δω on each axis, if every frequency is a whole multiple of it. Such a grid gets the fast transforms.
    fn spacing(&self) -> Option<&[f64]> {
        None
    }
}

/// A regular grid of angular frequencies.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Grid {
    frequencies: Vec<f64>,
    weights: Vec<f64>,
    spacing: Vec<f64>,
}

impl Grid {
    /// On each axis, ω = k · `cutoff` / `steps` for |k| ≤ `steps`.
    ///
    /// # Errors
    /// If a cutoff is not positive and finite, or the grid would be empty or too large.
    pub fn symmetric(cutoff: &[f64], steps: &[usize]) -> Result<Self> {
        Self::tensor(cutoff, steps, true, 1.0)
    }

    /// The half grid of Jawaid et al. (2026): ω = k · `cutoff` / `count` for 0 ≤ k < `count`.
    ///
    /// # Errors
    /// If a cutoff is not positive and finite, or the grid would be empty or too large.
    pub fn half(cutoff: f64, count: usize) -> Result<Self> {
        let mut grid = Self::tensor(&[cutoff], &[count], false, 1.0)?;
        grid.frequencies.pop();
        grid.weights.pop();
        Ok(grid)
    }

    /// The trapezoid rule with `steps` intervals from 0 to `cutoff`. Axes after the first span both signs.
    ///
    /// # Errors
    /// If a cutoff is not positive and finite, or the grid would be empty or too large.
    pub fn trapezoid(cutoff: &[f64], steps: &[usize]) -> Result<Self> {
        Self::tensor(cutoff, steps, false, 0.5)
    }

    fn tensor(cutoff: &[f64], steps: &[usize], both_signs: bool, end_weight: f64) -> Result<Self> {
        check_cutoff(cutoff)?;
        check_equal("step counts, one for each axis", cutoff.len(), steps.len())?;
        require(
            "a grid's steps",
            0.0,
            !steps.contains(&0),
            "must be at least 1",
        )?;
        let size = steps.iter().map(|&m| 2.0 * m as f64 + 1.0).product();
        check_size(
            "the number of frequencies",
            size,
            MAX_FREQUENCIES,
            "use fewer steps or a Monte Carlo grid",
        )?;
        let spacing: Vec<f64> = cutoff
            .iter()
            .zip(steps)
            .map(|(c, &m)| c / m as f64)
            .collect();
        let mut nodes = Vec::new();
        let mut weights = Vec::new();
        for (axis, (&dw, &m)) in spacing.iter().zip(steps).enumerate() {
            let m = m as i64;
            let folded = axis == 0 && !both_signs;
            let range = if folded { 0 } else { -m }..=m;
            let weight = |k: i64| if k.abs() == m { end_weight } else { 1.0 } * if folded && k > 0 { 2.0 } else { 1.0 };
            nodes.push(range.clone().map(|k| k as f64 * dw).collect());
            weights.push(range.map(|k| weight(k) * dw).collect());
        }
        let weights = tensor_points(&weights)
            .chunks(cutoff.len())
            .map(|w| w.iter().product())
            .collect();
        Ok(Self {
            frequencies: tensor_points(&nodes),
            weights,
            spacing,
        })
    }
}

impl FrequencyGrid for Grid {
    fn frequencies(&self) -> Points<'_> {
        Points::whole(&self.frequencies, self.spacing.len())
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }

    fn spacing(&self) -> Option<&[f64]> {
        Some(&self.spacing)
    }
}

/// Equally weighted angular frequencies spread over the box |ω| ≤ cutoff, for any dimension.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct MonteCarloGrid {
    frequencies: Vec<f64>,
    weights: Vec<f64>,
    dim: usize,
}

impl MonteCarloGrid {
    /// Independent uniform draws.
    ///
    /// # Errors
    /// If a cutoff is not positive and finite, or the grid would be empty or too large.
    pub fn uniform(cutoff: &[f64], count: usize, seed: u64) -> Result<Self> {
        let mut rng = Generator::new(seed);
        Self::fill(cutoff, count, |_, _| rng.uniform())
    }

    /// A randomly shifted Halton sequence, whose error falls faster than that of independent draws.
    ///
    /// # Errors
    /// If a cutoff is not positive and finite, or the grid would be empty or too large.
    pub fn quasi(cutoff: &[f64], count: usize, seed: u64) -> Result<Self> {
        let mut rng = Generator::new(seed);
        let shift: Vec<f64> = cutoff.iter().map(|_| rng.uniform()).collect();
        Self::fill(cutoff, count, |index, axis| {
            (halton(index, axis) + shift[axis]).fract()
        })
    }

    fn fill(
        cutoff: &[f64],
        count: usize,
        mut unit: impl FnMut(usize, usize) -> f64,
    ) -> Result<Self> {
        check_cutoff(cutoff)?;
        require(
            "the number of frequencies",
            0.0,
            count > 0,
            "must be at least 1",
        )?;
        let dim = cutoff.len();
        check_size(
            "the grid's coordinates",
            count as f64 * dim as f64,
            MAX_FREQUENCIES,
            "draw fewer frequencies",
        )?;
        // The first axis needs one sign only, as builders mirror every frequency.
        let coordinate = |i: usize| match (i % dim, unit(i / dim, i % dim)) {
            (0, u) => u * cutoff[0],
            (axis, u) => (2.0 * u - 1.0) * cutoff[axis],
        };
        let volume: f64 = cutoff.iter().map(|c| 2.0 * c).product();
        let frequencies = (0..count * dim).map(coordinate).collect();
        Ok(Self {
            frequencies,
            weights: vec![volume / count as f64; count],
            dim,
        })
    }
}

impl FrequencyGrid for MonteCarloGrid {
    fn frequencies(&self) -> Points<'_> {
        Points::whole(&self.frequencies, self.dim)
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }
}

fn check_cutoff(cutoff: &[f64]) -> Result<()> {
    require(
        "a grid's dimension",
        0.0,
        !cutoff.is_empty(),
        "must be at least 1",
    )?;
    cutoff
        .iter()
        .try_for_each(|&c| positive("cutoff", c).map(drop))
}

/// Fails unless the grid keeps the contract of its trait.
///
/// # Errors
/// Names the first rule that is broken.
pub fn validate_grid(grid: &dyn FrequencyGrid) -> Result<()> {
    let w = grid.frequencies();
    let weights = grid.weights();
    if w.is_empty() || w.len() != weights.len() {
        return Err(invalid(
            "grid",
            "it needs at least one frequency, and one weight for each",
        ));
    }
    if !w.as_slice().iter().all(|w| w.is_finite())
        || !weights.iter().all(|&w| w > 0.0 && w.is_finite())
    {
        return Err(invalid(
            "grid",
            "its frequencies must be finite and its weights positive",
        ));
    }
    let Some(spacing) = grid.spacing() else {
        return Ok(());
    };
    let on_lattice = |w: &[f64]| {
        w.iter()
            .zip(spacing)
            .all(|(w, &dw)| dw > 0.0 && (w / dw - (w / dw).round()).abs() < 1e-6)
    };
    if spacing.len() == w.dim() && w.iter().all(on_lattice) {
        Ok(())
    } else {
        Err(invalid(
            "grid",
            "its frequencies are not whole multiples of its spacing",
        ))
    }
}

crate::deserialize_checked!(Grid { frequencies: Vec<f64>, weights: Vec<f64>, spacing: Vec<f64> } if |grid| {
    validate_grid(grid).is_ok()
});
crate::deserialize_checked!(MonteCarloGrid { frequencies: Vec<f64>, weights: Vec<f64>, dim: usize } if |grid| {
    grid.dim > 0 && grid.frequencies.len().is_multiple_of(grid.dim) && validate_grid(grid).is_ok()
});
