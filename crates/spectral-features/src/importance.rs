//! Frequencies drawn where a density has its mass, and weighted by importance.

use spectral_core::checks::{check_size, invalid, require};
use spectral_core::internal::halton;
use spectral_core::{Error, FrequencyGrid, Generator, Points, Result, SpectralDensity, Structure};

use crate::grid_search::diagonal;

/// The proposal's bins run from 2^−OCTAVES to 2^OCTAVES, so the density's units need not be known.
const OCTAVES: i32 = 50;
const BINS_PER_OCTAVE: i32 = 16;
/// A density that gives its scales also gets even bins across its peaks, up to this many.
const MAX_EVEN_BINS: f64 = 16_384.0;
/// The share of the draws that goes where the density seemed weak. It bounds the weights wherever that was wrong.
const DEFENSIVE_SHARE: f64 = 0.05;
/// Defensive draws follow this power of the bins' masses, and so reach far into the tails.
const DEFENSIVE_POWER: f64 = 0.25;
/// In several dimensions, the proposal is fitted again to this many rounds of pilot draws.
const PILOT_ROUNDS: usize = 6;
const PILOT_DRAWS: usize = 8192;
/// Pilot draws are too few for single bins, so each also counts for its neighbours within this many.
const SMOOTHING_BINS: usize = 4;
const MAX_COORDINATES: usize = 1 << 24;

/// Random frequencies for any density, in any dimension. Each is weighted by one over its chance of being drawn.
///
/// The proposal is a histogram of |ω| for each axis. It is fitted to S(ω) if the density is diagonal, and otherwise to
/// √s(ω, ω), which bounds the rest.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct ImportanceGrid {
    frequencies: Vec<f64>,
    weights: Vec<f64>,
    dim: usize,
    effective_sample_size: f64,
}

/// The proposal for |ω| on one axis.
struct Histogram {
    edges: Vec<f64>,
    /// The probability below each edge.
    cumulative: Vec<f64>,
}

/// Draws from the proposal.
struct Draws {
    frequencies: Vec<f64>,
    /// The bin of each coordinate.
    bins: Vec<usize>,
    weights: Vec<f64>,
}

/// What the proposal should be proportional to.
fn target(density: &dyn SpectralDensity, frequencies: &[f64]) -> Result<Vec<f64>> {
    let values = diagonal(density, frequencies)?;
    Ok(if density.structure() == Structure::Diagonal {
        values
    } else {
        values.into_iter().map(f64::sqrt).collect()
    })
}

fn no_mass() -> Error {
    invalid(
        "density",
        "it is zero wherever it was sampled: if its peaks are narrow, give its scales",
    )
}

impl Histogram {
    /// A first guess, from the density along lines parallel to `axis`.
    fn along(density: &dyn SpectralDensity, axis: usize) -> Result<Self> {
        let dim = density.frequency_dim();
        let exponents = -OCTAVES * BINS_PER_OCTAVE..=OCTAVES * BINS_PER_OCTAVE;
        let mut edges: Vec<f64> = exponents
            .map(|step| (f64::from(step) / f64::from(BINS_PER_OCTAVE)).exp2())
            .collect();
        edges.push(0.0);
        if let Some(scales) = density
            .scales(axis)
            .filter(|scales| scales.narrowest > 0.0 && scales.furthest > 0.0)
        {
            let end = scales.furthest + 4.0 * scales.narrowest;
            let count = (4.0 * end / scales.narrowest).min(MAX_EVEN_BINS).ceil();
            edges.extend(
                (1..=count as usize)
                    .map(|bin| end * bin as f64 / count)
                    .filter(|edge| edge.is_finite()),
            );
        }
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let furthest: Vec<f64> = (0..dim)
            .map(|a| density.scales(a).map_or(0.0, |scales| scales.furthest))
            .collect();
        let mut masses = vec![0.0; edges.len() - 1];
        // The lines run through the origin, and through the furthest peak.
        for (anchor, sign) in [
            (vec![0.0; dim], 1.0),
            (furthest.clone(), 1.0),
            (furthest, -1.0),
        ] {
            let mut line = anchor.repeat(masses.len());
            for (point, bin) in line.chunks_mut(dim).zip(edges.windows(2)) {
                point[axis] = sign * bin[0].midpoint(bin[1]);
            }
            for (bin, value) in target(density, &line)?.into_iter().enumerate() {
                masses[bin] += value * (edges[bin + 1] - edges[bin]);
            }
        }
        Self::new(edges, &masses)
    }

    fn new(edges: Vec<f64>, masses: &[f64]) -> Result<Self> {
        let total: f64 = masses.iter().sum();
        if !(total > 0.0 && total.is_finite()) {
            return Err(no_mass());
        }
        let flattened: Vec<f64> = masses
            .iter()
            .map(|mass| (mass / total).powf(DEFENSIVE_POWER))
            .collect();
        let flattened_total: f64 = flattened.iter().sum();
        let mut cumulative = vec![0.0];
        for (bin, (mass, flat)) in masses.iter().zip(flattened).enumerate() {
            let chance =
                (1.0 - DEFENSIVE_SHARE) * mass / total + DEFENSIVE_SHARE * flat / flattened_total;
            cumulative.push(cumulative[bin] + chance);
        }
        Ok(Self { edges, cumulative })
    }

    /// The bin at a quantile, the value there, and the proposal's density.
    fn at(&self, quantile: f64) -> (usize, f64, f64) {
        let level = quantile * self.cumulative[self.cumulative.len() - 1];
        let bin = self
            .cumulative
            .partition_point(|&below| below <= level)
            .clamp(1, self.edges.len() - 1)
            - 1;
        let chance = self.cumulative[bin + 1] - self.cumulative[bin];
        let density = chance / (self.edges[bin + 1] - self.edges[bin]);
        (
            bin,
            self.edges[bin] + (level - self.cumulative[bin]) / density,
            density,
        )
    }
}

/// Draws at a randomly shifted Halton sequence of quantiles, which is unbiased and more even than independent draws.
fn draw(proposal: &[Histogram], count: usize, rng: &mut Generator) -> Draws {
    let shifts: Vec<f64> = proposal.iter().map(|_| rng.uniform()).collect();
    let mut draws = Draws {
        frequencies: Vec::new(),
        bins: Vec::new(),
        weights: Vec::new(),
    };
    for index in 0..count {
        let mut weight = 1.0 / count as f64;
        for (axis, histogram) in proposal.iter().enumerate() {
            let (bin, size, density) = histogram.at((halton(index, axis) + shifts[axis]).fract());
            draws.frequencies.push(rng.sign() * size);
            draws.bins.push(bin);
            weight *= 2.0 / density;
        }
        draws.weights.push(weight);
    }
    draws
}

/// The density's mass that each draw stands for.
fn masses(density: &dyn SpectralDensity, draws: &Draws) -> Result<Vec<f64>> {
    Ok(target(density, &draws.frequencies)?
        .iter()
        .zip(&draws.weights)
        .map(|(value, weight)| value * weight)
        .collect())
}

/// The proposal whose histograms are the density's marginals, as pilot draws show them.
fn refit(
    proposal: Vec<Histogram>,
    density: &dyn SpectralDensity,
    rng: &mut Generator,
) -> Result<Vec<Histogram>> {
    let dim = proposal.len();
    let pilot = draw(&proposal, PILOT_DRAWS, rng);
    let masses = masses(density, &pilot)?;
    let marginal = |(axis, old): (usize, Histogram)| {
        let mut binned = vec![0.0; old.edges.len() - 1];
        for (bins, mass) in pilot.bins.chunks(dim).zip(&masses) {
            let neighbours = binned.iter_mut().take(bins[axis] + SMOOTHING_BINS + 1);
            neighbours
                .skip(bins[axis].saturating_sub(SMOOTHING_BINS))
                .for_each(|bin| *bin += mass);
        }
        Histogram::new(old.edges, &binned)
    };
    proposal.into_iter().enumerate().map(marginal).collect()
}

impl ImportanceGrid {
    /// Draws `count` frequencies for a density as it now stands.
    ///
    /// # Errors
    /// If `count` is zero or too large, or the density is invalid or has no finite mass.
    pub fn new(density: &dyn SpectralDensity, count: usize, seed: u64) -> Result<Self> {
        let dim = density.frequency_dim();
        require(
            "the number of frequencies",
            0.0,
            count > 0,
            "must be at least 1",
        )?;
        require(
            "the density's dimension",
            0.0,
            dim > 0,
            "must be at least 1",
        )?;
        let coordinates = count.max(PILOT_DRAWS) as f64 * dim as f64;
        check_size(
            "the grid's coordinates",
            coordinates,
            MAX_COORDINATES,
            "draw fewer frequencies",
        )?;
        if density.structure() == Structure::Atoms {
            return Err(Error::Unsupported(
                "a spectrum of atoms has exact features, and takes no grid",
            ));
        }
        let rng = &mut Generator::new(seed);
        let mut proposal = (0..dim)
            .map(|axis| Histogram::along(density, axis))
            .collect::<Result<Vec<_>>>()?;
        if dim > 1 {
            for _ in 0..PILOT_ROUNDS {
                proposal = refit(proposal, density, rng)?;
            }
        }
        let draws = draw(&proposal, count, rng);
        let masses = masses(density, &draws)?;
        let total: f64 = masses.iter().sum();
        if !(total > 0.0 && total.is_finite()) {
            return Err(no_mass());
        }
        let effective_sample_size = masses
            .iter()
            .map(|mass| (mass / total).powi(2))
            .sum::<f64>()
            .recip();
        Ok(Self {
            frequencies: draws.frequencies,
            weights: draws.weights,
            dim,
            effective_sample_size,
        })
    }

    /// How many draws from the density itself would be worth as much (Kish, 1965). Far below their count, it means that
    /// the proposal fitted badly.
    pub fn effective_sample_size(&self) -> f64 {
        self.effective_sample_size
    }
}

impl FrequencyGrid for ImportanceGrid {
    fn frequencies(&self) -> Points<'_> {
        Points::whole(&self.frequencies, self.dim)
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }
}

spectral_core::deserialize_checked!(ImportanceGrid {
    frequencies: Vec<f64>, weights: Vec<f64>, dim: usize, effective_sample_size: f64
} if |grid| spectral_core::checks::validate_grid(grid).is_ok());
