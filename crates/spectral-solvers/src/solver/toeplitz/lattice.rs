use spectral_core::checks::check_size;
use spectral_core::linalg::max_abs;
use spectral_core::{Error, Kernel, Result};

/// The most places in the Toeplitz solver's lattice. One solve of so many takes seconds.
pub const MAX_CELLS: usize = 1 << 17;
/// The most for its places times those of them that have no row. Its working matrices then take 256 MB each.
pub const MAX_HOLE_ENTRIES: usize = 1 << 25;
/// A point is at a place if it is within this share of a step, beyond its own rounding.
const SLACK: f64 = 1e-9;
const ROUNDING: f64 = 16.0 * f64::EPSILON;

pub(in crate::solver) struct Lattice {
    pub step: f64,
    /// Each place's coordinate.
    pub nodes: Vec<f64>,
    /// The place of each row, and the places that have none.
    pub cells: Vec<usize>,
    pub holes: Vec<usize>,
    slack: f64,
}

impl Lattice {
    /// The coarsest lattice with a place for each of the rising `x`.
    pub fn find(x: &[f64]) -> Result<Self> {
        let uneven = || {
            Error::Unsupported(
                "the toeplitz solver needs evenly spaced rows on a line, of which some may be missing but none repeated",
            )
        };
        let origin = x[0];
        let range = x[x.len() - 1] - origin;
        let least = x
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .fold(f64::INFINITY, f64::min);
        let steps = (range / least).round();
        if least <= 0.0 || steps >= MAX_CELLS.max(2 * x.len()) as f64 {
            return Err(uneven());
        }
        let step = if steps > 0.0 { range / steps } else { 1.0 };
        let mut lattice = Self {
            step,
            nodes: (0..=steps as usize)
                .map(|cell| origin + step * cell as f64)
                .collect(),
            cells: Vec::new(),
            holes: Vec::new(),
            slack: SLACK * step + ROUNDING * max_abs([origin, origin + range]),
        };
        let cells = x.iter().map(|&x| Some(lattice.place(x)? as usize));
        lattice.cells = cells.collect::<Option<_>>().ok_or_else(uneven)?;
        lattice.holes = lattice
            .cells
            .windows(2)
            .flat_map(|pair| pair[0] + 1..pair[1])
            .collect();
        let advice = "use another solver";
        check_size(
            "the lattice's places",
            lattice.size() as f64,
            MAX_CELLS,
            advice,
        )?;
        check_size(
            "the lattice's places times its missing rows",
            (lattice.size() * lattice.holes.len()) as f64,
            MAX_HOLE_ENTRIES,
            advice,
        )?;
        Ok(lattice)
    }

    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    /// The index of the place at `x`, on the lattice continued both ways.
    pub fn place(&self, x: f64) -> Option<f64> {
        let steps = ((x - self.nodes[0]) / self.step).round();
        ((x - self.nodes[0] - steps * self.step).abs() <= self.slack).then_some(steps)
    }

    /// The place of the first row from `x` on, or else of the last row.
    pub fn row_near(&self, x: f64) -> usize {
        let row = self
            .cells
            .partition_point(|&cell| self.nodes[cell] < x - self.slack);
        self.cells[row.min(self.cells.len() - 1)]
    }

    pub fn lags(&self, count: usize) -> Vec<f64> {
        (0..count).map(|steps| self.step * steps as f64).collect()
    }

    /// The kernel at the first `count` lags.
    pub fn covariances(&self, kernel: &dyn Kernel, count: usize) -> Vec<f64> {
        kernel
            .matrix((&self.lags(count)).into(), (&[0.0]).into())
            .col_as_slice(0)
            .to_vec()
    }

    /// A value for each place, from one for each row. Any would do in a hole; a neighbour's keeps the most digits.
    pub fn filled(&self, values: &[f64]) -> Vec<f64> {
        let mut filled = Vec::with_capacity(self.size());
        for (&cell, &value) in self.cells.iter().zip(values) {
            filled.resize(cell + 1, value);
        }
        filled
    }
}
