//! The rows' periodogram in the data's units, averaged in bins of frequency, for each of some tiles.

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};

use rayon::prelude::*;
use spectral_core::internal::{mean, quantile};
use spectral_core::linalg::dot;
use spectral_core::{Domain, Mat, Points, Result};
use spectral_features::{Periodogram, frequency_limit};

/// A tile with fewer rows is left out.
const FEWEST_ROWS: usize = 12;
/// Rows are tiled so that a tile has no more than about this many.
const MOST_ROWS: f64 = (1 << 18) as f64;
/// This share of a tile's width is tapered at each end, against leakage from a strong peak.
const TAPERED: f64 = 0.15;
/// Holes of up to so many cells in a lattice are filled, as they would leak a peak's power to every frequency.
const WIDEST_FILLED: usize = 16;
/// Rows count as a lattice within this share of a step, if it has at most so many cells for each.
const OFF_NODE: f64 = 0.05;
const CELLS_FOR_ROW: f64 = 3.0;
/// A gap counts toward the rows' spacing up to this many times the median.
const LONGEST_GAP: f64 = 5.0;

/// How finely to divide.
#[derive(Clone, Copy)]
pub(crate) struct Resolution {
    /// On each axis.
    pub tiles: usize,
    /// A bin's width, as a share of its frequency.
    pub relative_width: f64,
    /// Bins of direction, for each part of a frequency.
    pub directions: usize,
}

pub(crate) struct Binned {
    dim: usize,
    /// Each tile's middle.
    places: Vec<f64>,
    /// A frequency in each bin, in cycles.
    frequencies: Vec<f64>,
    /// The bins come by rising length of frequency. This numbers each one's.
    rings: Vec<i64>,
    /// The mean density, with a row for each bin and a column for each tile.
    pub densities: Mat<f64>,
    /// How many independent frequencies each holds.
    pub counts: Mat<f64>,
    /// The density of white noise with a variance of 1.
    pub white: f64,
    /// The step on each axis, if the rows lie on a lattice.
    pub steps: Option<Vec<f64>>,
}

/// Rows, with the volume that each stands for.
struct Rows {
    x: Vec<f64>,
    y: Vec<f64>,
    cell: f64,
    /// The highest angular frequency on each axis.
    limits: Vec<f64>,
    steps: Option<Vec<f64>>,
}

/// By the number of their ring, and then their direction.
type Bins = BTreeMap<Vec<i64>, Sums>;

#[derive(Clone, Default)]
struct Sums {
    frequency: Vec<f64>,
    length: f64,
    power: f64,
    terms: f64,
    count: f64,
}

impl Binned {
    pub fn new(x: Points, y: &[f64], resolution: Resolution) -> Result<Self> {
        let dim = x.dim();
        let domain = Domain::around(x)?;
        let rows = Rows::new(x, y, &domain)?;
        let tiles = resolution
            .tiles
            .max((y.len() as f64 / MOST_ROWS).powf(1.0 / dim as f64).ceil() as usize);
        let filled = Points::whole(&rows.x, dim);
        let mut members = vec![Vec::new(); tiles.pow(dim as u32)];
        for (row, point) in filled.iter().enumerate() {
            let along = |axis: usize| {
                (((point[axis] - domain.lower(axis)) / domain.width(axis) * tiles as f64) as usize)
                    .min(tiles - 1)
            };
            members[(0..dim).fold(0, |tile, axis| tile * tiles + along(axis))].push(row);
        }
        members.retain(|own| own.len() >= FEWEST_ROWS.min(y.len()));
        let lowest = tiles as f64 / (0..dim).map(|axis| domain.width(axis)).fold(0.0, f64::max);
        let share = y.len() as f64 / rows.y.len() as f64;
        let of_tile = |own: &Vec<usize>| rows.tile(own, lowest, share, resolution).ok();
        let (places, sums): (Vec<Vec<f64>>, Vec<_>) =
            members.par_iter().filter_map(of_tile).unzip();

        let mut bins: BTreeMap<Vec<i64>, &Sums> = BTreeMap::new();
        for (key, own) in sums.iter().flat_map(BTreeMap::iter) {
            bins.entry(key.clone()).or_insert(own);
        }
        let frequency = |own: &&Sums| {
            let gain = own.length / own.terms / dot(&own.frequency, &own.frequency).sqrt();
            own.frequency
                .iter()
                .map(|part| gain * part)
                .collect::<Vec<_>>()
        };
        let keys: Vec<&Vec<i64>> = bins.keys().collect();
        let each = |value: &dyn Fn(&Sums) -> f64| {
            Mat::from_fn(keys.len(), sums.len(), |i, j| {
                sums[j].get(keys[i]).map_or(0.0, value)
            })
        };
        let white = rows.cell * if dim == 1 { 2.0 } else { 1.0 };
        Ok(Self {
            dim,
            places: places.concat(),
            frequencies: bins.values().flat_map(frequency).collect(),
            rings: keys.iter().map(|key| key[0]).collect(),
            densities: each(&|own| white * own.power / own.terms),
            counts: each(&|own| own.count),
            white,
            steps: rows.steps.clone(),
        })
    }

    /// The bins of each length of frequency.
    pub fn rings(&self) -> impl Iterator<Item = std::ops::Range<usize>> {
        self.rings.chunk_by(|a, b| a == b).scan(0, |end, ring| {
            *end += ring.len();
            Some(*end - ring.len()..*end)
        })
    }

    pub fn places(&self) -> Points<'_> {
        Points::whole(&self.places, self.dim)
    }

    pub fn frequencies(&self) -> Points<'_> {
        Points::whole(&self.frequencies, self.dim)
    }
}

impl Rows {
    fn new(x: Points, y: &[f64], domain: &Domain) -> Result<Self> {
        let dim = x.dim();
        let limit = |axis: usize| frequency_limit(&x.axis(axis).collect::<Vec<_>>());
        let limits: Vec<f64> = (0..dim).map(limit).collect::<Result<_>>()?;
        if let Some(filled) = Self::on_lattice(x, y, domain, &limits) {
            return Ok(filled);
        }
        let cell = if dim == 1 {
            let mut sorted = x.as_slice().to_vec();
            sorted.sort_by(f64::total_cmp);
            let gaps = || sorted.windows(2).map(|pair| pair[1] - pair[0]);
            let longest = LONGEST_GAP * quantile(gaps().filter(|&gap| gap > 0.0), 0.5);
            gaps().map(|gap| gap.min(longest)).sum::<f64>() / (y.len() - 1) as f64
        } else {
            (0..dim).map(|axis| domain.width(axis)).product::<f64>() / y.len() as f64
        };
        // Beyond a few cycles for each row, uneven rows show only aliases.
        let cycles = if dim == 1 { 16.0 } else { 1.0 } * (y.len() as f64).powf(1.0 / dim as f64);
        let limits = (0..dim)
            .map(|axis| limits[axis].min(TAU * cycles / domain.width(axis)))
            .collect();
        Ok(Self {
            x: x.as_slice().to_vec(),
            y: y.to_vec(),
            cell,
            limits,
            steps: None,
        })
    }

    /// With narrow holes filled by straight lines along the axis on which they are narrowest.
    fn on_lattice(x: Points, y: &[f64], domain: &Domain, limits: &[f64]) -> Option<Self> {
        let dim = x.dim();
        let gaps: Vec<f64> = (0..dim)
            .map(|axis| (domain.width(axis) * limits[axis] / PI).round().max(1.0))
            .collect();
        let cells: f64 = gaps.iter().map(|gaps| gaps + 1.0).product();
        if cells > CELLS_FOR_ROW * y.len() as f64 {
            return None;
        }
        let steps: Vec<f64> = (0..dim)
            .map(|axis| domain.width(axis) / gaps[axis])
            .collect();
        let counts: Vec<usize> = gaps.iter().map(|&gaps| gaps as usize + 1).collect();
        let mut known = vec![f64::NAN; cells as usize];
        for (point, &value) in x.iter().zip(y) {
            let cell = (0..dim).try_fold(0, |cell, axis| {
                let index = (point[axis] - domain.lower(axis)) / steps[axis];
                ((index - index.round()).abs() <= OFF_NODE)
                    .then(|| cell * counts[axis] + index.round() as usize)
            })?;
            known[cell] = value;
        }
        let stride = |axis: usize| counts[axis + 1..].iter().product::<usize>();
        let index = |cell: usize, axis: usize| cell / stride(axis) % counts[axis];
        let across = |cell: usize, axis: usize| {
            let before = (1..=index(cell, axis).min(WIDEST_FILLED))
                .find(|k| !known[cell - k * stride(axis)].is_nan())?;
            let after = (1..(counts[axis] - index(cell, axis)).min(WIDEST_FILLED + 2 - before))
                .find(|k| !known[cell + k * stride(axis)].is_nan())?;
            let (low, high) = (
                known[cell - before * stride(axis)],
                known[cell + after * stride(axis)],
            );
            Some((
                before + after,
                low + (high - low) * before as f64 / (before + after) as f64,
            ))
        };
        let mut rows = Self {
            x: Vec::new(),
            y: Vec::new(),
            cell: steps.iter().product(),
            limits: limits.to_vec(),
            steps: Some(steps.clone()),
        };
        for (cell, &value) in known.iter().enumerate() {
            let filled = || {
                Some(
                    (0..dim)
                        .filter_map(|axis| across(cell, axis))
                        .min_by_key(|own| own.0)?
                        .1,
                )
            };
            if let Some(value) = Some(value).filter(|value| !value.is_nan()).or_else(filled) {
                rows.x.extend(
                    (0..dim)
                        .map(|axis| domain.lower(axis) + steps[axis] * index(cell, axis) as f64),
                );
                rows.y.push(value);
            }
        }
        Some(rows)
    }

    /// A tile's middle, and its sums in each bin. This `share` of the rows was observed.
    fn tile(
        &self,
        rows: &[usize],
        lowest: f64,
        share: f64,
        resolution: Resolution,
    ) -> Result<(Vec<f64>, Bins)> {
        let dim = self.limits.len();
        let x = Points::whole(&self.x, dim).select(rows);
        let x = Points::whole(&x, dim);
        let domain = Domain::around(x)?;
        domain.validate()?;
        let taper = |point: &[f64]| {
            let inside = |axis: usize| {
                (point[axis] - domain.lower(axis)).min(domain.upper(axis) - point[axis])
                    / domain.width(axis)
            };
            (0..dim)
                .map(|axis| {
                    (0.5 * PI * ((inside(axis) + 0.5 / rows.len() as f64) / TAPERED).min(1.0))
                        .sin()
                        .powi(2)
                })
                .product::<f64>()
        };
        let tapers: Vec<f64> = x.iter().map(taper).collect();
        let gain = (rows.len() as f64 / dot(&tapers, &tapers)).sqrt();
        let y: Vec<f64> = rows.iter().map(|&row| self.y[row]).collect();
        let level = dot(&y, &tapers) / tapers.iter().sum::<f64>();
        let y: Vec<f64> = y
            .iter()
            .zip(&tapers)
            .map(|(y, taper)| gain * taper * (y - level))
            .collect();
        let periodogram = Periodogram::new(x, &y, &self.limits)?;
        let count = 0.5 * share * rows.len() as f64 / periodogram.power().len() as f64;

        // Bins are one cycle in the tile wide, until they are the relative width.
        let knee = resolution.relative_width.recip();
        let mut bins = Bins::new();
        let mut key = vec![0; dim + 1];
        for (w, &power) in periodogram.frequencies().iter().zip(periodogram.power()) {
            let length = dot(w, w).sqrt() / TAU;
            let cycles = length / lowest;
            if cycles < 0.5 {
                continue;
            }
            key[0] = if cycles < knee {
                cycles
            } else {
                knee * (1.0 + (cycles / knee).ln())
            }
            .round() as i64;
            (0..dim).for_each(|axis| {
                key[axis + 1] =
                    (resolution.directions as f64 * w[axis] / (TAU * length)).round() as i64
            });
            if !bins.contains_key(&key) {
                bins.insert(
                    key.clone(),
                    Sums {
                        frequency: vec![0.0; dim],
                        ..Sums::default()
                    },
                );
            }
            if let Some(sums) = bins.get_mut(&key) {
                spectral_core::linalg::add_scaled(&mut sums.frequency, 1.0, w);
                sums.length += length;
                sums.power += power;
                sums.terms += 1.0;
                sums.count += count;
            }
        }
        Ok((
            (0..dim)
                .map(|axis| mean(&x.axis(axis).collect::<Vec<_>>()))
                .collect(),
            bins,
        ))
    }
}
