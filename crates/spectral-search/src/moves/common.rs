//! What several moves need.

use std::f64::consts::TAU;

use spectral_core::Result;
use spectral_core::internal::ranges;
use spectral_core::linalg::dot;
use spectral_kernels::Smoothness;

use crate::terms::{Band, Level, Noise, NoiseCurve, Season, ShortMemory};
use crate::{Candidate, Fitted, Innovations, Part, Proposal};

/// A cycle comes round at least twice in the rows.
pub(super) const LOWEST_FREQUENCY: f64 = TAU;
/// A change to a part that nothing cheaper than a fit can judge promises this share of what the part has gained, less the
/// second number. So a strong band gets its curves before more cycles are added to mimic them.
const FOLLOW_UP_SHARE: f64 = 0.3;
const FOLLOW_UP_COST: f64 = 3.0;
/// It never goes before a proposal that the innovations promise more than this for.
const MOST_FOLLOW_UP: f64 = 60.0;
/// A background shorter than this can swallow a cycle whole.
const SHORT_BACKGROUND: f64 = 0.3;
/// A stiff model must win back this share of what it lies behind.
const STIFF_SHARE: f64 = 0.7;
/// A background competes with a cycle if its lengthscale spans fewer radians than this. In giving way it is lengthened
/// to the second number, and the noise is given room to take what it leaves.
const COMPETING_RADIANS: f64 = 10.0;
const YIELDED_RADIANS: f64 = 20.0;
const YIELDED_NOISE: f64 = 0.05;
/// What each coefficient of an autoregression, and each variance of a stretch, must bring.
const COEFFICIENT_COST: f64 = 2.0;
/// A shock leaves about so many large innovations, which are no change in their size. They count as the next largest.
const SHOCKS: usize = 2;
const MOST_LAGS: usize = 24;
const ROWS_PER_COEFFICIENT: usize = 8;

pub(super) fn follow_up(part: &Part) -> f64 {
    (FOLLOW_UP_SHARE * part.gain() - FOLLOW_UP_COST).min(MOST_FOLLOW_UP)
}

/// Each band's index, part and term.
pub(super) fn bands(candidate: &Candidate) -> impl Iterator<Item = (usize, &Part, &Band)> {
    let all = candidate.find::<Band>();
    all.map(|(index, band)| (index, &candidate.parts()[index], band))
}

pub(super) fn noise_sd(candidate: &Candidate) -> f64 {
    candidate
        .part::<Noise>()
        .map_or(0.0, |own| own.value("noise_sd"))
}

pub(super) fn with_noise_sd(candidate: &Candidate, sd: f64) -> Candidate {
    candidate.changing::<Noise>(|own| own.with_value("noise_sd", sd))
}

/// A model from whose innovations new parts are proposed, and the nats that they must win back first.
pub(super) struct Base<'a, 'b> {
    pub fitted: &'a Fitted<'b>,
    pub handicap: f64,
}

impl<'a, 'b> Base<'a, 'b> {
    /// A model that was not fitted, and so lies behind the `present` one.
    pub fn behind(present: &Fitted, fitted: &'a Fitted<'b>) -> Result<Self> {
        let own = fitted.innovations()?;
        let rescaling = 0.5 * own.x.len() as f64 * (own.variance - 1.0 - own.variance.ln());
        let gap = present.posterior().log_marginal_likelihood()
            - fitted.posterior().log_marginal_likelihood();
        Ok(Self {
            fitted,
            handicap: STIFF_SHARE * (gap - rescaling).max(0.0),
        })
    }
}

/// The same under a long background, where a level or a short one might have swallowed the first cycle.
pub(super) fn stiffened<'a>(fitted: &Fitted<'a>) -> Option<Fitted<'a>> {
    let present = fitted.candidate();
    let first = present.parts().first()?;
    let is_short = |own: &Band| {
        !own.is_cycle() && own.envelope.is_none() && first.value("lengthscale") < SHORT_BACKGROUND
    };
    let is_supple = first.as_term::<Level>().is_some() || first.as_term().is_some_and(is_short);
    let cycles = bands(present).filter(|own| own.2.is_cycle()).count();
    if !is_supple || first.is_required() || cycles > 1 || present.part::<Season>().is_some() {
        return None;
    }
    let stiff = Band::background(Smoothness::ThreeHalves)
        .part(1.0, 1.0)
        .ok()?;
    let rest = present.replacing(0, stiff).without_any::<ShortMemory>();
    fitted
        .under(with_noise_sd(&rest.without_any::<NoiseCurve>(), 0.5))
        .ok()
}

/// What `propose` makes of the model, and of its stiff form if it has one.
pub(super) fn from_each_base(
    fitted: &Fitted,
    propose: impl Fn(&Base) -> Result<Vec<Proposal>>,
) -> Result<Vec<Proposal>> {
    let mut all = propose(&Base {
        fitted,
        handicap: 0.0,
    })?;
    if let Some(stiff) = stiffened(fitted) {
        all.extend(propose(&Base::behind(fitted, &stiff)?)?);
    }
    Ok(all)
}

/// The candidate with each version of a band at each of three strengths, and with its background giving way where that competes.
pub(super) fn with_band(candidate: &Candidate, versions: &[Part]) -> Vec<Candidate> {
    let noise = noise_sd(candidate);
    let faint = (0.1 * noise * noise).clamp(1e-7, 0.003);
    let mut starts = Vec::new();
    for version in versions {
        let mut hosts = vec![candidate.clone()];
        let frequency = version.value("frequency");
        let first = bands(candidate).next().filter(|own| !own.2.is_cycle());
        if let Some((index, part, _)) =
            first.filter(|own| own.1.value("lengthscale") * frequency < COMPETING_RADIANS)
        {
            let longer = part
                .clone()
                .with_value("lengthscale", (YIELDED_RADIANS / frequency).min(1.0));
            hosts.push(with_noise_sd(
                &candidate.replacing(index, longer),
                noise.max(YIELDED_NOISE),
            ));
        }
        for host in hosts {
            let start = |variance: f64| host.with(version.clone().scaled(variance.sqrt()));
            starts.extend([0.3, 0.03, faint].map(start));
        }
    }
    starts
}

/// What the best autoregression of the innovations would gain.
pub(super) fn correlation_gain(innovations: &Innovations) -> f64 {
    let values = &innovations.values;
    let lags = MOST_LAGS.min(values.len() / ROWS_PER_COEFFICIENT);
    let correlation = |lag: usize| dot(&values[lag..], values) / values.len() as f64;
    let correlations: Vec<f64> = (0..=lags).map(correlation).collect();
    let mut coefficients: Vec<f64> = Vec::new();
    let (mut left, mut best) = (1.0, -COEFFICIENT_COST);
    for order in 1..=lags {
        let earlier = coefficients.iter().zip(correlations[1..order].iter().rev());
        let reflection = (correlations[order] - earlier.map(|(a, b)| a * b).sum::<f64>()) / left;
        let mirrored: Vec<f64> = coefficients.iter().rev().copied().collect();
        spectral_core::linalg::add_scaled(&mut coefficients, -reflection, &mirrored);
        coefficients.push(reflection);
        left *= 1.0 - reflection * reflection;
        let gain = -0.5 * values.len() as f64 * left.ln();
        best = best.max(gain - COEFFICIENT_COST * order as f64);
    }
    best
}

/// What a variance for each of so many stretches of the innovations would gain.
pub(super) fn variance_gain(innovations: &Innovations, stretches: usize) -> f64 {
    let values = &innovations.values;
    let fit = |sum: f64, count: usize| -0.5 * count as f64 * (sum / count as f64).max(1e-12).ln();
    let (mut gain, mut total) = (COEFFICIENT_COST, 0.0);
    for rows in ranges(values.len(), values.len().div_ceil(stretches)) {
        let mut squares: Vec<f64> = values[rows].iter().map(|own| own * own).collect();
        squares.sort_by(|a, b| b.total_cmp(a));
        let cap = squares[SHOCKS.min(squares.len() / 2)];
        let sum: f64 = squares.iter().map(|own| own.min(cap)).sum();
        gain += fit(sum, squares.len()) - COEFFICIENT_COST;
        total += sum;
    }
    gain - fit(total, values.len())
}

/// The evidence that the innovations in each of some classes share a mean, as those at one phase of a season do.
pub(super) fn shared_means(
    innovations: &Innovations,
    classes: usize,
    class_of: impl Iterator<Item = usize>,
) -> f64 {
    /// The variances of the means that are tried, relative to the noise's.
    const STRENGTHS: [f64; 5] = [0.01, 0.05, 0.25, 1.5, 10.0];
    let mut sums = vec![(0.0, 0.0); classes];
    for (class, value) in class_of.zip(&innovations.values) {
        sums[class] = (sums[class].0 + 1.0, sums[class].1 + value);
    }
    sums.retain(|own| own.0 > 0.0);
    let between: f64 = sums.iter().map(|(count, sum)| sum * sum / count).sum();
    let each = innovations.x.len() as f64 / sums.len() as f64;
    let at = |strength: f64| {
        let shrinkage = each * strength / (1.0 + each * strength);
        innovations.gain(shrinkage * between)
            - 0.5 * (sums.len() - 1) as f64 * (each * strength).ln_1p()
    };
    STRENGTHS.into_iter().map(at).fold(f64::MIN, f64::max)
}

/// The same for so many equal parts of a period.
pub(super) fn folded(innovations: &Innovations, period: f64, parts: usize) -> f64 {
    let first = innovations.x[0];
    let part = |x: &f64| ((x - first) / period * parts as f64 + 0.5) as usize % parts;
    shared_means(innovations, parts, innovations.x.iter().map(part))
}

/// The candidate with a season, at a few strengths.
pub(super) fn with_season(candidate: &Candidate, season: Season) -> Result<Vec<Candidate>> {
    let part = Part::new(season)?;
    Ok([1.0, 0.25, 0.05]
        .map(|factor| candidate.with(part.clone().scaled(factor)))
        .into())
}
