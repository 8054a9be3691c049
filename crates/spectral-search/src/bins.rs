//! Many rows on a line as the means of bins, which are so narrow that only noise is lost.

use std::ops::Range;

use spectral_core::Result;
use spectral_core::internal::quantile;
use spectral_core::linalg::add_scaled;
use spectral_gp::Data;

use crate::assembly::{Assembly, Prepared};
use crate::average::Member;
use crate::candidate::{Candidate, Part, Role};
use crate::evidence::{Fit, Fitter};
use crate::pattern::{NOTABLE_CORRELATION, pattern};
use crate::rows::Rows;
use crate::stand_in::StandIn;
use crate::terms::{Covariates, Noise};

/// The numbers of bins that are tried, if there are at least so many rows for each.
const COUNTS: [usize; 4] = [1024, 4000, 16_000, 64_000];
const FEWEST_ROWS_PER_BIN: usize = 6;
/// Bins are too wide if they leave even this much correlation, since the lines within them hide most of it.
const BINNED_CORRELATION: f64 = 0.01;
/// The scatter between neighbouring rows is judged from a sample of about this many pairs.
const SCATTER_SAMPLE: usize = 10_000;
/// A bin pools its scatter with this many rows on each side.
const POOLED_ROWS: usize = 150;
/// A model that was found on bins is tested on a run of this many rows.
const TESTED_ROWS: usize = 100_000;
/// The bins' own noise starts at this share of their typical error.
const START_NOISE: f64 = 0.3;

/// One bin's sums over its weighted rows.
struct Bin {
    rows: Range<usize>,
    center: f64,
    mean: f64,
    weight: f64,
    /// The squared residuals about a straight line.
    squares: f64,
}

struct Binned {
    bins: Vec<Bin>,
    /// Each row's weight, and its weighted residual about its bin's line.
    weights: Vec<f64>,
    residuals: Vec<f64>,
    rough_variance: f64,
}

fn known_variance(data: &Data, row: usize) -> f64 {
    data.sigma().map_or(0.0, |own| own[row].min(1e100).powi(2))
}

impl Binned {
    fn new(data: &Data, y: &[f64], count: usize) -> Self {
        let x = data.x().as_slice();
        let pairs = y.windows(2).step_by(y.len() / SCATTER_SAMPLE + 1);
        let squares = pairs.map(|pair| (pair[1] - pair[0]).powi(2));
        let rough_variance = quantile(squares, 0.5).max(f64::MIN_POSITIVE.sqrt());
        let weight = |row| rough_variance / (rough_variance + known_variance(data, row));
        let mut own = Self {
            bins: Vec::new(),
            weights: (0..y.len()).map(weight).collect(),
            residuals: Vec::with_capacity(y.len()),
            rough_variance,
        };
        let bin = |x: f64| (0.5 * x * count as f64).floor();
        for group in x.chunk_by(|&a, &b| bin(a) == bin(b)) {
            let rows = own.residuals.len()..own.residuals.len() + group.len();
            let weights = &own.weights;
            let sum = |term: &dyn Fn(usize) -> f64| {
                rows.clone()
                    .map(|row| weights[row] * term(row))
                    .sum::<f64>()
            };
            let weight = sum(&|_| 1.0);
            let (center, mean) = (sum(&|row| x[row]) / weight, sum(&|row| y[row]) / weight);
            let spread = sum(&|row| (x[row] - center).powi(2)).max(1e-30);
            let slope = sum(&|row| (x[row] - center) * (y[row] - mean)) / spread;
            let residual =
                |row: usize| (y[row] - mean - slope * (x[row] - center)) * weights[row].sqrt();
            own.residuals.extend(rows.clone().map(residual));
            let squares = own.residuals[rows.start..]
                .iter()
                .map(|own| own * own)
                .sum();
            own.bins.push(Bin {
                rows,
                center,
                mean,
                weight,
                squares,
            });
        }
        own
    }
}

pub(crate) struct Bins {
    /// The means on the scale of the leader's function, with their errors.
    pub rows: Rows,
    /// The root mean square of the rows' noise, beyond their known errors, where y has unit spread.
    noise_sd: f64,
}

impl Bins {
    /// The fewest bins, but more than `above`, within which the rows look like a straight line plus white noise.
    pub fn count(data: &Data, above: usize) -> Option<usize> {
        let is_white = |&count: &usize| {
            let residuals = Binned::new(data, data.y(), count).residuals;
            pattern(data.x().as_slice(), &residuals, BINNED_CORRELATION).is_none()
        };
        let is_open = |&count: &usize| {
            data.dim() == 1 && count > above && data.rows() >= FEWEST_ROWS_PER_BIN * count
        };
        COUNTS.into_iter().filter(is_open).find(is_white)
    }

    pub fn new(rows: &Rows, leader: &Fit, count: usize) -> Result<Self> {
        let all = Prepared::new(rows, &StandIn::of(0..rows.data().rows()), &leader.candidate)?;
        let mut data = all.data.clone();
        let mut y = data.y().to_vec();
        let has_sites = all.support.lacks_noise() || data.censoring().is_some();
        if has_sites || !data.covariates().is_empty() {
            let posterior = Assembly::new(&leader.candidate, rows, &all)?
                .gp
                .condition(&data)?;
            if has_sites {
                data = posterior.working_data()?;
                y = data.y().to_vec();
            }
            // Effects would pass for noise within a bin. The columns' means take up any error in them.
            for (effect, column) in posterior.effects().mean.iter().zip(data.covariates()) {
                add_scaled(&mut y, -effect, column);
            }
        }
        let binned = Binned::new(&data, &y, count);
        let bins = &binned.bins;
        let reach = (POOLED_ROWS * bins.len() / y.len()).max(1);
        let variance = |around: &[Bin]| {
            let freedom: usize = around
                .iter()
                .map(|own| own.rows.len().saturating_sub(2))
                .sum();
            match around.iter().map(|own| own.squares).sum::<f64>() / freedom as f64 {
                variance if variance.is_finite() => variance.max(1e-10),
                _ => binned.rough_variance,
            }
        };
        let scale = all.units.scale;
        let error = |(at, own): (usize, &Bin)| {
            let around = &bins[at.saturating_sub(reach)..bins.len().min(at + reach + 1)];
            scale * (variance(around) / own.weight).sqrt()
        };
        let value = |own: &Bin| (own.center, scale * own.mean);
        let (centers, means) = bins.iter().map(value).unzip();
        let errors = bins.iter().enumerate().map(error).collect();
        let mut means = Data::from_vecs(centers, 1, means)?.with_sigma(errors)?;
        for column in data.covariates() {
            let mean = |own: &Bin| {
                let terms = own
                    .rows
                    .clone()
                    .map(|row| binned.weights[row] * column[row]);
                terms.sum::<f64>() / own.weight
            };
            means = means.with_covariate(bins.iter().map(mean).collect())?;
        }
        let known = (0..y.len()).map(|row| binned.weights[row] * known_variance(&data, row));
        let excess = variance(bins) * y.len() as f64 - known.sum::<f64>();
        let noise = excess / binned.weights.iter().sum::<f64>() - all.rounding.powi(2);
        let mut rows = Rows::new(means)?;
        rows.layout.is_binned = true;
        Ok(Self {
            rows,
            noise_sd: noise.max(1e-8).sqrt(),
        })
    }

    /// The leader's function, in the bins' units.
    pub fn start(&self, fitter: &Fitter, leader: &Fit) -> Result<Candidate> {
        let function = leader.candidate.without(|_, own| !is_of_function(own));
        let start = function.with(Part::new(Covariates)?.required());
        let scale = fitter.prepare(&start, None)?.units.scale;
        let errors = self.rows.data().sigma().unwrap_or_default();
        let noise_sd = START_NOISE * quantile(errors.iter().copied(), 0.5) / scale;
        let noise = Part::new(Noise)?.with_value("noise_sd", noise_sd);
        Ok(start
            .scaled(leader.prepared.units.scale / scale)
            .with(noise))
    }

    /// The function that was found on the bins, with the rest of the leader.
    pub fn restored(&self, rows: &Rows, binned: Member, leader: &Fit) -> Result<Member> {
        let units = leader.prepared.units;
        let function = binned.candidate.without(|_, own| !is_of_function(own));
        let function = function.scaled(binned.units.scale / units.scale);
        let mut rest = leader.candidate.without(|_, own| is_of_function(own));
        if rest.parts.iter().all(|own| own.role != Role::Family)
            && rows.data().censoring().is_none()
        {
            let gp = Assembly::new(&leader.candidate, rows, &leader.prepared)?.gp;
            let sds = gp.noise_floor(0.0).noise_sd_at(self.rows.data().x());
            let mean_square = sds.iter().map(|own| own * own).sum::<f64>() / sds.len() as f64;
            let factor = self.noise_sd / mean_square.sqrt();
            rest = rest.changing::<Noise>(|own| {
                if own.held.is_empty() {
                    own.scaled(factor)
                } else {
                    own
                }
            });
        }
        let mut deviations = binned.deviations;
        deviations.truncate(function.raw_values().len());
        let fit = Fit {
            candidate: function.parts.into_iter().chain(rest.parts).collect(),
            ..leader.clone()
        };
        let (candidate, _) = crate::affordable::affordable(rows, &fit)?;
        deviations.resize(candidate.raw_values().len(), 0.0);
        Ok(Member {
            candidate,
            units,
            rounding: leader.prepared.rounding,
            deviations,
            ..binned
        })
    }
}

fn is_of_function(part: &Part) -> bool {
    matches!(part.role, Role::Kernel | Role::Trend)
}

impl Member {
    /// Whether the residuals of an unbroken run of rows are more than noise.
    pub(crate) fn leaves_pattern(&self, rows: &Rows) -> bool {
        let count = rows.data().rows();
        let start = count.saturating_sub(TESTED_ROWS) / 2;
        let found = || -> Result<bool> {
            let run = Prepared::new(rows, &StandIn::of(start..count - start), &self.candidate)?;
            let gp = Assembly::new(&self.candidate, rows, &run)?.gp;
            let residuals = gp.condition(&run.data)?.residuals()?;
            Ok(pattern(run.data.x().as_slice(), &residuals, NOTABLE_CORRELATION).is_some())
        };
        found().unwrap_or(false)
    }
}
