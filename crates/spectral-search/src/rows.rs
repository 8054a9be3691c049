//! The rows of a search, and what their spacing allows.

use spectral_core::internal::{mean_and_variance, quantile};
use spectral_core::linalg::max_abs;
use spectral_core::{Error, Result};
use spectral_features::frequency_limit;
use spectral_gp::Data;

use crate::lattice::Lattice;

/// Gaps are judged from a stretch of this many rows.
const JUDGED_ROWS: usize = 100_000;
/// Several inputs have no filter, so a search there may do this many times the work.
const MAP_EFFORT: f64 = 30.0;
/// Rows beyond this are strays, which count in the fit but not in the layout.
const BULK_EDGE: f64 = 1.5;

/// The rising points that are not strays.
pub(crate) fn bulk(x: &[f64]) -> std::ops::Range<usize> {
    x.partition_point(|&x| x < -BULK_EDGE)..x.partition_point(|&x| x <= BULK_EDGE)
}

/// How the rows lie. Their range is [`RANGE`](Self::RANGE).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Layout {
    /// The number of rows.
    pub rows: usize,
    /// The number of [records](Data::with_records) that they come in, or 1. The spacing is that within a record.
    pub records: usize,
    /// The number of coordinates.
    pub dim: usize,
    /// The typical distance between neighbours.
    pub spacing: f64,
    /// The even step that rows on a line keep near to, if any. Some steps may lack a row, and some have several.
    pub step: Option<f64>,
    /// The highest angular frequency that their spacing can tell.
    pub limit: f64,
    /// Whether they are the means of bins, which hold nothing faster than that.
    pub is_binned: bool,
}

impl Layout {
    /// The width of the rows' range on each axis, from −1 to 1.
    pub const RANGE: f64 = 2.0;

    /// The even step, or else the mean distance between neighbours.
    pub fn mean_step(&self) -> f64 {
        let mean = Self::RANGE / (self.rows.max(2) - 1) as f64;
        self.step.unwrap_or(mean.max(self.spacing))
    }

    /// The factor on every limit and price of work.
    pub(crate) fn effort(&self) -> f64 {
        if self.dim == 1 { 1.0 } else { MAP_EFFORT }
    }
}

/// The layout of pooled rows, with the spacing that a record has.
fn within_records(mut layout: Layout, data: &Data) -> Result<Layout> {
    if layout.dim > 1 {
        return Err(Error::Unsupported("a search takes records on a line"));
    }
    let (patterns, mut gaps) = (data.patterns()?, Vec::new());
    for own in patterns.all() {
        let pairs = own.inputs.points().as_slice().windows(2);
        gaps.extend(pairs.map(|own| own[1] - own[0]).filter(|&gap| gap > 0.0));
    }
    layout.records = patterns.all().iter().map(|own| own.records.len()).sum();
    if !gaps.is_empty() {
        layout.spacing = quantile(gaps, 0.5).min(1.0);
        layout.limit = layout.limit.min(std::f64::consts::PI / layout.spacing);
    }
    Ok(layout)
}

/// What gives y, or its transform, unit spread.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Units {
    /// What is subtracted.
    pub center: f64,
    /// What the rest is divided by.
    pub scale: f64,
}

impl Units {
    pub(crate) const PLAIN: Self = Self {
        center: 0.0,
        scale: 1.0,
    };

    pub(crate) fn of(mut values: Vec<f64>, is_centred: bool) -> Self {
        // Dividing by a power of two is exact, and keeps the squares in range.
        let largest = max_abs(values.iter().copied()).max(f64::MIN_POSITIVE);
        let size = largest.log2().floor().exp2();
        values.iter_mut().for_each(|own| *own /= size);
        let (mean, variance) = mean_and_variance(&values);
        let center = if is_centred { mean } else { 0.0 };
        let spread = size * (variance + (mean - center).powi(2)).sqrt();
        Self {
            center: size * center,
            scale: if spread > 0.0 {
                spread
            } else {
                (size * mean.abs()).max(1.0)
            },
        }
    }
}

/// The rows that a search explains.
#[derive(Clone, Debug)]
pub struct Rows {
    data: Data,
    pub(crate) layout: Layout,
    pub(crate) lattice: Option<Lattice>,
    pub(crate) resolution: f64,
    /// The median of y, if rounding sets a floor to the noise.
    pub(crate) rounded_about: Option<f64>,
    pub(crate) are_counted: bool,
    pub(crate) has_mass_at_zero: bool,
    pub(crate) are_amounts: bool,
}

impl Rows {
    /// On a line, the rows must come by rising x. Each coordinate should span about −1 to 1, and y may have any units.
    ///
    /// # Errors
    /// If the rows are not in that order.
    pub fn new(data: Data) -> Result<Self> {
        if data.dim() == 1 && !data.x().axis(0).is_sorted() {
            return Err(Error::Unsupported(
                "a search takes the rows of a line by rising x",
            ));
        }
        let (rows, dim) = (data.rows(), data.dim());
        let mut layout = Layout {
            rows,
            records: 1,
            dim,
            spacing: (Layout::RANGE / (rows as f64).powf(1.0 / dim as f64)).min(1.0),
            step: None,
            limit: 1.0,
            is_binned: false,
        };
        let mut lattice = None;
        if dim == 1 {
            let x = data.x().as_slice();
            let x = &x[bulk(x)];
            let judged = &x[x.len().saturating_sub(JUDGED_ROWS)..];
            lattice = Lattice::find(judged);
            layout.step = lattice.map(|own| own.step);
            if let Ok(limit) = frequency_limit(judged) {
                let gaps = judged.windows(2).map(|pair| pair[1] - pair[0]);
                let median = quantile(gaps.filter(|&gap| gap > 0.0), 0.5);
                layout.spacing = layout.step.unwrap_or(median).min(1.0);
                layout.limit = layout
                    .step
                    .map_or(limit, |step| std::f64::consts::PI / step);
            }
        }
        if data.records().is_some() {
            layout = within_records(layout, &data)?;
            lattice = None;
        }
        Ok(Self {
            data,
            layout,
            lattice,
            resolution: f64::MIN_POSITIVE,
            rounded_about: None,
            are_counted: false,
            has_mass_at_zero: false,
            are_amounts: false,
        })
    }

    /// Gives the step in which y is recorded. A root needs it at zero.
    #[must_use]
    pub fn with_resolution(self, resolution: f64) -> Self {
        Self { resolution, ..self }
    }

    /// Keeps the noise above that of rounding to the resolution, where runs of equal values could drive it to nothing.
    #[must_use]
    pub fn rounded(self) -> Self {
        Self {
            rounded_about: Some(quantile(self.data.y().iter().copied(), 0.5)),
            ..self
        }
    }

    /// Says that the values are whole numbers, so that a model of real values can be weighed against one of counts.
    /// Each then has the probability of the unit interval around it.
    #[must_use]
    pub fn counted(self) -> Self {
        Self {
            are_counted: true,
            ..self
        }
    }

    /// The same for the zeros alone, so that a model of real values can be weighed against a hurdle. Each has the probability
    /// of an interval as wide as the resolution.
    #[must_use]
    pub fn with_mass_at_zero(self) -> Self {
        Self {
            has_mass_at_zero: true,
            ..self
        }
    }

    /// Says that y is an amount, so that a value below a limit still lies above zero. A model is then charged for what it
    /// puts below that.
    #[must_use]
    pub fn of_amounts(self) -> Self {
        Self {
            are_amounts: true,
            ..self
        }
    }

    /// The step in which y is recorded.
    pub fn resolution(&self) -> f64 {
        self.resolution
    }

    /// The rows as they were given.
    pub fn data(&self) -> &Data {
        &self.data
    }

    /// How they lie.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }
}
