//! Delays between the outputs. Their evidence has many peaks, so each is scanned.

use rayon::prelude::*;
use spectral_core::Mat;
use spectral_core::Result;
use spectral_core::internal::{arg_max, linspace};
use spectral_core::linalg::{eigen, entries};

use crate::blocks::Block;
use crate::cells::Cells;
use crate::coupling::congruent;
use crate::process::Process;
use crate::sample::Sample;
use crate::train::{Effort, Fit, train};

/// The scan takes a pair of outputs to have this correlation in every term, with either sign.
const CORRELATION: f64 = 0.95;
/// A spread that allows it.
const CORRELATED_SPREAD: f64 = 1.5;
/// Its steps are half the rows' spacing, as far as these numbers of them allow. A pair's likelihood takes at most the third number of operations.
const SCAN_STEPS: [f64; 2] = [20.0, 400.0];
const PAIR_WORK: f64 = 1e8;
/// So many of its peaks are fitted, if they lie within the second number of nats of the best, or that share of the scan's range.
const PEAKS: usize = 5;
const PEAK_NATS: f64 = 12.0;
const PEAK_SHARE: f64 = 0.25;
const PAIR_EFFORT: Effort = Effort {
    rounds: 2,
    iterations: 12,
    least_gain: 0.5,
    bar: f64::MIN,
};
/// A delay's posterior is taken on so many points. Their width changes by the second factor, at most the third number of times.
const PROFILE_POINTS: usize = 15;
const PROFILE_FACTOR: f64 = 3.0;
const PROFILES: usize = 5;
/// A rival or an alias is named if its odds are at least this.
pub(crate) const LEAST_ODDS: f64 = 0.01;

/// How much later one output comes than the one that the others were measured against.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Delay {
    /// Its standard deviation, with all the other outputs held.
    pub sd: f64,
    /// Other delays that fit nearly as well, each with its odds against this one.
    pub rivals: Vec<(f64, f64)>,
}

/// With one correlation between any two outputs in every term that varies, times their signs.
fn correlated(process: &Process, signs: &[f64], correlation: f64) -> Result<Process> {
    let mut own = process.clone().freed();
    for (index, block) in process.blocks.iter().enumerate() {
        let (size, sign) = (block.outputs.len(), |i: usize| signs[block.outputs[i]]);
        let matrix = Mat::from_fn(size, size, |i, j| {
            if i == j {
                1.0
            } else {
                correlation * sign(i) * sign(j)
            }
        });
        let matrix = eigen(matrix.as_ref())?;
        let logs = Mat::from_fn(
            size,
            size,
            |i, j| if i == j { matrix.values[i].ln() } else { 0.0 },
        );
        let log: Vec<f64> =
            entries(congruent(matrix.vectors.transpose(), logs.as_ref()).as_ref()).collect();
        for term in own.terms.iter_mut().filter(|own| !own.shape.is_fixed()) {
            match &mut term.follows {
                Some(follows) => *follows = 1.0,
                None => (term.departures[index], term.spread) = (log.clone(), CORRELATED_SPREAD),
            }
        }
    }
    Ok(own)
}

/// The log likelihood at each of some delays of one output.
fn likelihoods(
    process: &Process,
    cells: &Cells,
    sample: &Sample,
    output: usize,
    delays: &[f64],
) -> Result<Vec<f64>> {
    let at = |&delay: &f64| {
        let mut own = process.clone();
        own.delays[output] = delay;
        sample.shifted(&own, cells).likelihood(&own)
    };
    delays.par_iter().map(at).collect()
}

/// An output's delay under the others': its posterior mean and standard deviation about the present peak, and the log of that peak's mass.
fn profile(
    process: &Process,
    cells: &Cells,
    sample: &Sample,
    output: usize,
    most: f64,
    mut reach: f64,
) -> Result<[f64; 3]> {
    let (mut center, mut found) = (process.delays[output], [0.0; 3]);
    for _ in 0..PROFILES {
        let delays = linspace(
            (center - reach).max(-most),
            (center + reach).min(most),
            PROFILE_POINTS,
        );
        let logs = likelihoods(process, cells, sample, output, &delays)?;
        let (best, step) = (arg_max(logs.iter().copied()), delays[1] - delays[0]);
        let weights: Vec<f64> = logs.iter().map(|own| (own - logs[best]).exp()).collect();
        let total: f64 = weights.iter().sum();
        let mean = |of: &dyn Fn(f64) -> f64| {
            delays
                .iter()
                .zip(&weights)
                .map(|(&at, own)| of(at) * own / total)
                .sum::<f64>()
        };
        center = mean(&|at| at);
        let sd = mean(&|at| (at - center).powi(2)).sqrt();
        found = [center, sd.max(0.3 * step), logs[best] + (total * step).ln()];
        let is_cut = |end: usize| weights[end] > 0.05 && delays[end].abs() < most;
        match () {
            () if is_cut(0) || is_cut(PROFILE_POINTS - 1) => reach *= PROFILE_FACTOR,
            () if sd < 0.6 * step => reach /= PROFILE_FACTOR,
            () => break,
        }
    }
    Ok(found)
}

/// A peak of one pair's evidence.
struct Peak {
    delay: f64,
    sd: f64,
    sign: f64,
    evidence: f64,
}

/// The peaks for an output against another, from the best.
fn peaks(
    process: &Process,
    cells: &Cells,
    spacing: f64,
    [first, output]: [usize; 2],
    most: f64,
) -> Result<Vec<Peak>> {
    let pair = process.in_blocks(vec![Block {
        outputs: vec![first, output],
        core: 2,
    }]);
    let sample = Sample::new(&pair, cells, spacing, PAIR_WORK);
    let delays = linspace(
        -most,
        most,
        (4.0 * most / spacing).clamp(SCAN_STEPS[0], SCAN_STEPS[1]) as usize,
    );
    let (mut starts, mut lowest) = (Vec::new(), 0.0_f64);
    let signed = |sign: f64| {
        let signs: Vec<f64> = (0..cells.count)
            .map(|own| if own == output { sign } else { 1.0 })
            .collect();
        correlated(&pair, &signs, CORRELATION)
    };
    let apart = sample.likelihood(&pair)?;
    for sign in [1.0, -1.0] {
        let logs = likelihoods(&signed(sign)?, cells, &sample, output, &delays)?;
        let is_peak = |&i: &usize| {
            logs[i.saturating_sub(2)..logs.len().min(i + 3)]
                .iter()
                .all(|own| *own <= logs[i])
        };
        starts.extend(
            (0..logs.len())
                .filter(is_peak)
                .map(|i| (logs[i], delays[i], sign)),
        );
        lowest = lowest.min(logs.iter().fold(f64::MAX, |a, &b| a.min(b)) - apart);
    }
    starts.sort_by(|a, b| b.0.total_cmp(&a.0));
    let bar = starts.first().map_or(0.0, |best| {
        best.0 - PEAK_NATS.max(PEAK_SHARE * (best.0 - apart - lowest))
    });
    starts.retain(|own| own.0 >= bar);
    starts.truncate(PEAKS);
    let fitted = |&(_, delay, sign): &(f64, f64, f64)| {
        let mut own = signed(sign)?;
        own.delays[output] = delay;
        let shifted = sample.shifted(&own, cells);
        let Fit {
            process, evidence, ..
        } = train(own, &shifted, PAIR_EFFORT, None)?;
        let [delay, sd, mass] = profile(
            &process,
            cells,
            &sample,
            output,
            most,
            3.0 * (delays[1] - delays[0]),
        )?;
        Ok(Peak {
            delay,
            sd,
            sign,
            evidence: evidence + mass - shifted.likelihood(&process)?,
        })
    };
    let mut all: Vec<Peak> = starts.par_iter().map(fitted).collect::<Result<_>>()?;
    all.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
    Ok(all)
}

/// From a process whose outputs are independent, one with the likeliest delays of up to `most`, and their rivals.
pub(crate) fn scanned(
    process: &Process,
    cells: &Cells,
    spacing: f64,
    most: f64,
) -> Result<(Process, Vec<Delay>)> {
    let (each, sigma) = (cells.by_output(), cells.data.sigma());
    let precision = |output: usize| {
        let own = each[output]
            .iter()
            .map(|&row| process.noise(output) + sigma.map_or(0.0, |all| all[row].powi(2)));
        own.map(|own| own.recip().ln_1p()).sum::<f64>()
    };
    let first = arg_max((0..cells.count).map(precision));
    let (mut own, mut signs, mut all) = (
        process.clone(),
        vec![1.0; cells.count],
        vec![Delay::default(); cells.count],
    );
    for output in (0..cells.count).filter(|&own| own != first && !each[own].is_empty()) {
        let peaks = peaks(process, cells, spacing, [first, output], most)?;
        let Some(best) = peaks.first() else { continue };
        (own.delays[output], signs[output], all[output].sd) = (best.delay, best.sign, best.sd);
        let rivals = peaks
            .iter()
            .map(|own| (own.delay, (own.evidence - best.evidence).exp()));
        all[output].rivals = rivals.filter(|own| own.1 >= LEAST_ODDS).collect();
    }
    all[first].sd = spacing;
    Ok((correlated(&own, &signs, CORRELATION.powi(2))?, all))
}

/// Moves each delay to its posterior mean, and gives it its standard deviation.
pub(crate) fn refine(
    process: &mut Process,
    cells: &Cells,
    sample: &Sample,
    delays: &mut [Delay],
    most: f64,
) -> Result<()> {
    for (output, own) in delays.iter_mut().enumerate() {
        let reach = (4.0 * own.sd).max(0.5 * sample.spacing);
        [process.delays[output], own.sd, _] = profile(process, cells, sample, output, most, reach)?;
        let (delay, apart) = (process.delays[output], (4.0 * own.sd).max(sample.spacing));
        let mut seen = vec![delay];
        own.rivals.retain(|rival| {
            seen.push(rival.0);
            seen[..seen.len() - 1]
                .iter()
                .all(|own| (rival.0 - own).abs() > apart)
        });
    }
    Ok(())
}
