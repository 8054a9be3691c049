//! About how sharply the rows pin down each parameter. That scales the optimiser's steps, and gives the evidence by Laplace's method.

use rayon::prelude::*;
use spectral_core::linalg::{dot, entries};
use spectral_core::{Mat, MatRef, Result, Unit};

use crate::base::Belief;
use crate::coupling::{Information, congruent};
use crate::objective::Evaluation;
use crate::process::Process;
use crate::sample::Sample;
use crate::term::{Shape, Term};

/// A frequency is probed until a step loses between so many nats, at most the third number of times.
const PROBED_LOSS: [f64; 2] = [0.02, 8.0];
const PROBES: usize = 4;
/// The prior of a term's spread counts as one entry of this size.
const USUAL_SPREAD: f64 = 0.7;
/// The spread is found by so many of MacKay's (1992) steps, and moves by at most the second factor at a time.
const SPREAD_STEPS: usize = 30;
const SPREAD_FACTOR: f64 = 4.0;
/// A term takes the lead if the rows pin down this many times as many of its values.
const LEAD_RATIO: f64 = 2.0;
/// The log of the prior odds against each term.
const TERM_COST: f64 = 1.5;

pub(crate) struct Curvature {
    pub scalars: Vec<f64>,
    /// For each block that has cells, and each term.
    pub matrices: Vec<Vec<Information>>,
}

/// The standard deviation of the frequency at an index of the scalars, from how the likelihood falls beside it.
fn frequency_sd(
    process: &Process,
    sample: &Sample,
    at: &Evaluation,
    index: usize,
    mut step: f64,
) -> Result<f64> {
    let (mut moved, start) = (process.clone(), process.scalars());
    for _ in 0..PROBES {
        let mut raw = start.clone();
        raw[index] += step;
        moved.set_scalars(&raw);
        let loss = (at.value + step * at.scalars[index] - sample.likelihood(&moved)?).abs();
        step = (step / (2.0 * loss).sqrt().clamp(0.1, 30.0)).min(0.1 * start[index]);
        if (PROBED_LOSS[0]..PROBED_LOSS[1]).contains(&loss) {
            break;
        }
    }
    Ok(step)
}

/// Adds what a term in one block says of the lead's matrix to that one's information, and gives the information about how far it follows.
fn follow(process: &Process, index: usize, block: usize, all: &mut [Information]) -> f64 {
    let (term, own) = (&process.terms[index], &all[index]);
    let (Some(follows), Some(lead), Some(led)) =
        (term.follows, process.lead(), process.led(term, block))
    else {
        return 0.0;
    };
    let slack = if term.departures.is_empty() {
        0.0
    } else {
        term.spread.powi(2)
    };
    let left = || entries(own.entries.as_ref()).map(|own| own / (1.0 + slack * own));
    let led = congruent(own.directions.as_ref(), led.as_ref());
    let information: f64 = left()
        .zip(entries(led.as_ref()))
        .map(|(own, led)| 0.5 * own * led * led)
        .sum();
    let (mean, size) = (
        left().sum::<f64>() / left().count() as f64,
        all[lead].entries.nrows(),
    );
    all[lead].entries += Mat::full(size, size, follows * follows * mean);
    information
}

impl Curvature {
    /// The term that should lead instead, as the rows know it much better.
    pub fn better_lead(&self, process: &Process) -> Option<usize> {
        let gains = |index: usize| {
            self.matrices
                .iter()
                .filter_map(|own| own.get(index))
                .map(|own| own.gains)
                .sum::<f64>()
        };
        let able = (0..process.terms.len()).filter(|&own| process.terms[own].can_lead());
        let best = able.max_by(|&a, &b| gains(a).total_cmp(&gains(b)))?;
        process
            .lead()
            .is_none_or(|own| gains(best) > LEAD_RATIO * gains(own))
            .then_some(best)
    }

    /// It records each free frequency's standard deviation in the process.
    pub fn new(process: &mut Process, sample: &Sample, at: &Evaluation) -> Result<Self> {
        let of_block = |block: usize| {
            let couplings = process.couplings(block)?;
            let pairs = couplings.iter().zip(&at.matrices[block]);
            pairs
                .map(|(coupling, own)| coupling.information(&own.precision))
                .collect()
        };
        let mut matrices: Vec<Vec<Information>> = (0..process.blocks.len())
            .into_par_iter()
            .map(of_block)
            .collect::<Result<_>>()?;
        let mut scalars = Vec::new();
        for index in 0..process.terms.len() {
            let each = || matrices.iter().filter_map(|own| own.get(index));
            let (term, gains) = (
                process.terms[index].clone(),
                each().map(|own| own.gains).sum::<f64>(),
            );
            for own in term.parameters(process.dim) {
                scalars.push(match (own.unit(), &term.shape) {
                    (Unit::Length(_), Shape::Background(own)) => {
                        gains * own.nu().min(2.5) / process.dim as f64
                    }
                    (Unit::Length(_), _) => 0.3 * gains,
                    (Unit::Variance, _) => 0.5 * gains / term.kernel.len() as f64,
                    (_, Shape::Cycle { is_known: true, .. }) => 0.0,
                    _ => {
                        let sd =
                            frequency_sd(process, sample, at, scalars.len(), term.frequency_sd)?;
                        process.terms[index].frequency_sd = sd;
                        sd.powi(-2)
                    }
                });
            }
            let first = scalars.len();
            scalars.resize(first + term.base.len(), 0.0);
            each()
                .flat_map(|own| &own.base)
                .for_each(|(place, own)| scalars[first + place] += own);
            let mut of_following = 0.0;
            for (block, all) in matrices
                .iter_mut()
                .enumerate()
                .filter(|own| !own.1.is_empty())
            {
                of_following += follow(process, index, block, all);
            }
            scalars.extend(term.follows.map(|_| of_following));
        }
        scalars.push(at.noise_information.iter().sum());
        scalars.extend(&at.noise_information);
        Ok(Self { scalars, matrices })
    }

    /// The information about each entry of a term's X, in each block.
    fn entries(&self, term: usize) -> impl Iterator<Item = f64> {
        let each = self.matrices.iter().filter_map(move |own| own.get(term));
        each.flat_map(|own| {
            (0..own.entries.ncols()).flat_map(|j| &own.entries.col_as_slice(j)[..=j])
        })
        .copied()
    }

    /// The spread with the most evidence, were the likelihood quadratic in X.
    pub fn spread(&self, index: usize, term: &Term, at: &Evaluation) -> f64 {
        // Each entry's information, and that times the value that the likelihood alone would give it, as if it were off the diagonal.
        let mut entries: Vec<(f64, f64)> = Vec::new();
        for ((own, slopes), departure) in
            self.matrices.iter().zip(&at.matrices).zip(&term.departures)
        {
            let Some(Information {
                directions,
                entries: information,
                ..
            }) = own.get(index)
            else {
                continue;
            };
            let size = directions.nrows();
            let x = congruent(
                directions.as_ref(),
                MatRef::from_column_major_slice(departure, size, size),
            );
            let slope = congruent(directions.as_ref(), slopes[index].departure.as_ref());
            for (i, j) in (0..size).flat_map(|j| (0..=j).map(move |i| (i, j))) {
                let pull = information[(i, j)] * x[(i, j)] + 2.0 * slope[(i, j)];
                entries.push((
                    information[(i, j)],
                    if i == j { pull / 2.0_f64.sqrt() } else { pull },
                ));
            }
        }
        let mut variance = term.spread.powi(2);
        for _ in 0..SPREAD_STEPS {
            let precision = |own: &(f64, f64)| own.0 + variance.recip();
            let squares: f64 = entries
                .iter()
                .map(|own| (own.1 / precision(own)).powi(2))
                .sum();
            let count: f64 = entries.iter().map(|own| own.0 / precision(own)).sum();
            variance = (squares + USUAL_SPREAD.powi(2)) / (count / term.shape.width() as f64 + 1.0);
        }
        variance
            .sqrt()
            .clamp(term.spread / SPREAD_FACTOR, term.spread * SPREAD_FACTOR)
    }

    /// The log of the share of its prior's volume that the posterior keeps, with the terms' priors; and the number of
    /// parameters that the rows pin down.
    ///
    /// An output's variance counts both in the base and in X. That is kept, since matrices at their peaks fit a little too well.
    pub fn volume(&self, process: &Process, beliefs: &[Belief]) -> (f64, f64) {
        let (mut volume, mut count) = (-TERM_COST * process.terms.len() as f64, 0.0);
        let mut add = |ratio: f64, share: f64| {
            volume -= 0.5 * share * ratio.ln_1p();
            count += share * ratio / (1.0 + ratio);
        };
        self.scalars
            .iter()
            .zip(beliefs)
            .for_each(|(own, belief)| add(own * belief.sd.powi(2), 1.0));
        for (index, term) in process
            .terms
            .iter()
            .enumerate()
            .filter(|own| !own.1.departures.is_empty())
        {
            self.entries(index)
                .for_each(|own| add(own * term.spread.powi(2), 1.0 / term.shape.width() as f64));
        }
        (volume, count)
    }
}

/// The log of the prior density, over that at its peak.
pub(crate) fn log_prior(process: &Process, beliefs: &[Belief]) -> f64 {
    let pairs = process
        .scalars()
        .into_iter()
        .zip(beliefs)
        .filter(|own| own.1.sd > 0.0);
    let scalars: f64 = pairs
        .map(|(own, belief)| ((own - belief.mean) / belief.sd).powi(2))
        .sum();
    let of_term =
        |own: &Term| own.departures.iter().map(|x| dot(x, x)).sum::<f64>() / own.spread.powi(2);
    -0.5 * scalars - 0.25 * process.terms.iter().map(of_term).sum::<f64>()
}
