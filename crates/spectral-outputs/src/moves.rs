//! The changes that the search tries.

use std::f64::consts::PI;

use spectral_core::Result;
use spectral_features::Periodogram;
use spectral_kernels::Smoothness;

use crate::base::Base;
use crate::process::Process;
use crate::sample::Sample;
use crate::term::{Shape, Term};

/// The most backgrounds and cycles, and the most states for each output beside those of the covariates.
const MOST_BACKGROUNDS: usize = 4;
const MOST_CYCLES: usize = 5;
const MOST_STATES: usize = 26;
/// A cycle starts with at most so many of its harmonics, and tries so many more at a time.
const FIRST_HARMONICS: usize = 4;
const NEXT_HARMONICS: usize = 2;
/// An alias lies within this factor of a cycle's frequency, and not within the second share of it or of another alias. A tone's
/// periodogram has the third share of its power there, among so many peaks. No more than the last number are tried.
const ALIAS_REACH: f64 = 2.5;
const SAME_FREQUENCY: f64 = 0.01;
const ALIAS_POWER: f64 = 0.3;
const PEAKS: usize = 60;
const MOST_ALIASES: usize = 3;
/// A new background needs a ratio of this between the lengthscales on either side.
const ROOM: f64 = 8.0;
/// The variance of a level or an effect that is left to the rows.
const WIDE: f64 = 10.0;
/// The spread with which a matrix is freed. Stations' bases are already near the truth.
const SPREAD: f64 = 0.5;
const STATION_SPREAD: f64 = 0.15;
/// The common and the own share of a station's base are then at least about 2% of the part that falls with distance.
const LEAST_LOGIT: f64 = -4.0;
const SMOOTHNESSES: [Smoothness; 3] = [
    Smoothness::Half,
    Smoothness::ThreeHalves,
    Smoothness::FiveHalves,
];

/// A cycle that the outputs may have.
#[derive(Clone, Debug, PartialEq)]
pub struct Hint {
    /// Its angular frequency.
    pub frequency: f64,
    /// The multiples of that which it has, from the least.
    pub harmonics: Vec<u32>,
    /// The distance over which it keeps its phase.
    pub coherence: f64,
    /// Whether the frequency is certain, as a calendar's is.
    pub is_known: bool,
}

/// A process to try, and the words by which its failure is remembered.
pub(crate) struct Candidate {
    pub name: String,
    pub process: Process,
}

impl Process {
    /// With a level for each output, the covariates' effects and noise.
    pub(crate) fn bare(base: Base, dim: usize, outputs: usize, covariates: usize) -> Result<Self> {
        let mut noise = vec![0.0; 1 + outputs];
        noise[0] = -3.0;
        let variance = if base == Base::Apart { WIDE } else { 0.5 };
        let own = Self {
            base,
            dim,
            blocks: Vec::new(),
            terms: Vec::new(),
            noise,
            delays: Vec::new(),
            inflation: 1.0,
            bases: None,
        };
        let mut shapes = std::iter::once(Shape::Level).chain((0..covariates).map(Shape::Effect));
        shapes.try_fold(own, |own, shape| own.with(shape, variance, 1.0, 0.0))
    }

    /// With one more term. Its matrix is free if the others' are.
    pub(crate) fn with(
        &self,
        shape: Shape,
        variance: f64,
        lengthscale: f64,
        frequency: f64,
    ) -> Result<Self> {
        let mut own = self.clone();
        own.terms.push(Term {
            kernel: shape
                .kernel(self.dim, lengthscale, frequency)?
                .map_or_else(Vec::new, |own| own.raw_values()),
            shape,
            base: self.base.start(self.outputs(), variance),
            departures: Vec::new(),
            spread: if self.base == Base::Apart {
                SPREAD
            } else {
                STATION_SPREAD
            },
            follows: None,
            frequency_sd: 0.05 / lengthscale.min(1.0),
        });
        own.terms
            .last_mut()
            .into_iter()
            .for_each(|own| own.follows = Some(own.following().mean));
        let (Some(lead), last) = (self.lead(), self.terms.len()) else {
            return Ok(own);
        };
        // It starts as a multiple of the lead's matrix, with that variance on average.
        own = own.freed();
        own.terms[last].base[1..].copy_from_slice(&self.terms[lead].base[1..]);
        let matrix = own.couplings(0)?[last].matrix();
        own.terms[last].base[0] -=
            (matrix.diagonal().column_vector().sum() / matrix.nrows() as f64 / variance).ln();
        Ok(own)
    }

    /// With the matrices free to leave their bases. One draw of a fixed function could not move its own.
    pub(crate) fn freed(mut self) -> Self {
        for term in self
            .terms
            .iter_mut()
            .filter(|own| !own.shape.is_fixed() && own.departures.is_empty())
        {
            let size = |outputs: usize| (term.shape.width() * outputs).pow(2);
            term.departures = self
                .blocks
                .iter()
                .map(|own| vec![0.0; size(own.outputs.len())])
                .collect();
        }
        // The shortest background is mostly the best known.
        let lengths = self.backgrounds().min_by(|a, b| a.2.total_cmp(&b.2));
        if let Some((index, ..)) = lengths.filter(|_| self.lead().is_none()) {
            self.terms[index].follows = None;
        }
        self
    }

    /// With no share of a station's base so small that a free matrix could not grow from it.
    pub(crate) fn loosened(mut self) -> Self {
        let logits = self.terms.iter_mut().flat_map(|own| &mut own.base[1..3]);
        logits.for_each(|own| *own = own.max(LEAST_LOGIT));
        self
    }

    /// In other blocks, with every matrix at its base.
    pub(crate) fn in_blocks(&self, blocks: Vec<crate::blocks::Block>) -> Self {
        let mut own = Self {
            blocks,
            ..self.clone()
        };
        own.terms.iter_mut().for_each(|own| own.departures.clear());
        own
    }

    /// Each background's index, smoothness and lengthscale.
    fn backgrounds(&self) -> impl Iterator<Item = (usize, Smoothness, f64)> {
        self.terms
            .iter()
            .enumerate()
            .filter_map(|(index, term)| match term.shape {
                Shape::Background(own) => {
                    let logs = term.lengthscales(self.dim).into_iter().map(f64::ln);
                    Some((index, own, (logs.sum::<f64>() / self.dim as f64).exp()))
                }
                _ => None,
            })
    }

    pub(crate) fn is_affordable(&self) -> bool {
        let effects = self
            .terms
            .iter()
            .filter(|own| matches!(own.shape, Shape::Effect(_)));
        self.states()
            .is_none_or(|own| own <= MOST_STATES + effects.count())
    }
}

/// A lengthscale, to within a factor of a few.
fn rough(lengthscale: f64) -> i32 {
    (lengthscale.ln() / 1.5).round() as i32
}

pub(crate) fn cycles(process: &Process, hints: &[Hint]) -> Result<Vec<Candidate>> {
    let present = || {
        process
            .terms
            .iter()
            .filter_map(|own| Some((own.frequency()?.0, own)))
    };
    let is_new = |hint: &&Hint| {
        present().all(|(own, term)| {
            let width = (term.lengthscales(1)[0].recip() + 1.0).min(0.2 * own);
            let Shape::Cycle { harmonics, .. } = &term.shape else {
                return true;
            };
            harmonics
                .iter()
                .all(|&multiple| (f64::from(multiple) * own - hint.frequency).abs() > width)
        })
    };
    // The harmonics that one series showed may not be worth their cost to all.
    let lengths = |hint: &Hint| {
        [hint.harmonics.len().min(FIRST_HARMONICS), 1]
            .into_iter()
            .take(hint.harmonics.len())
    };
    let candidate = |(hint, length): (&Hint, usize)| {
        let harmonics = hint.harmonics[..length].to_vec();
        let has_angles =
            harmonics.len() == 1 && process.base == Base::Apart && process.delays.is_empty();
        let shape = Shape::Cycle {
            harmonics,
            is_known: hint.is_known,
            has_angles,
        };
        Ok(Candidate {
            name: format!("{length} of {hint:?}"),
            process: process.with(shape, 0.3, hint.coherence, hint.frequency)?,
        })
    };
    hints
        .iter()
        .filter(is_new)
        .filter(|_| present().count() < MOST_CYCLES)
        .flat_map(|hint| lengths(hint).map(move |own| (hint, own)))
        .map(candidate)
        .collect()
}

/// Each cycle with one more harmonic. They share its matrix, which is then real.
pub(crate) fn harmonics(process: &Process, limit: f64) -> Vec<Candidate> {
    let mut all = Vec::new();
    for (index, term) in process.terms.iter().enumerate() {
        let (
            Shape::Cycle {
                harmonics,
                is_known,
                has_angles,
            },
            Some((frequency, _)),
        ) = (&term.shape, term.frequency())
        else {
            continue;
        };
        let absent = (1..)
            .filter(|own| !harmonics.contains(own))
            .take(NEXT_HARMONICS);
        for multiple in
            absent.filter(|&own| frequency > limit || f64::from(own) * frequency <= limit)
        {
            let (mut own, mut more) = (process.clone(), harmonics.clone());
            let changed = &mut own.terms[index];
            more.push(multiple);
            changed.shape = Shape::Cycle {
                harmonics: more,
                is_known: *is_known,
                has_angles: false,
            };
            changed.kernel.insert(1 + harmonics.len(), -4.0);
            for departure in changed.departures.iter_mut().filter(|_| *has_angles) {
                let size = departure.len().isqrt();
                let columns = departure.chunks(size).take(size / 2);
                *departure = columns.flat_map(|own| own[..size / 2].to_vec()).collect();
            }
            all.push(Candidate {
                name: format!("{multiple} of {:.0}", 20.0 * frequency.ln()),
                process: own,
            });
        }
    }
    all
}

/// The other frequencies whose waves look most like a cycle's on the sample's points, if it is faster than they follow each other.
/// Of those that lie close together, it gives the likeliest.
pub(crate) fn lookalikes(process: &Process, index: usize, sample: &Sample) -> Vec<f64> {
    let term = &process.terms[index];
    let (
        Shape::Cycle {
            is_known: false, ..
        },
        Some((frequency, _)),
        Some(piece),
    ) = (&term.shape, term.frequency(), sample.pieces.first())
    else {
        return Vec::new();
    };
    let x = &piece.sites.x;
    let tone: Vec<f64> = x.iter().map(|x| (frequency * x).cos()).collect();
    let periodogram = (frequency * sample.spacing > PI)
        .then(|| Periodogram::new(x, &tone, &[ALIAS_REACH * frequency]).ok());
    let peaks = periodogram
        .flatten()
        .map_or(Vec::new(), |own| own.peaks(PEAKS));
    let strong = peaks
        .iter()
        .filter(|own| own.1 > ALIAS_POWER * peaks[0].1 && own.0[0] > frequency / ALIAS_REACH);
    let weighed = |own: f64| {
        Some((
            own,
            sample.likelihood(&process.at_frequency(index, own)).ok()?,
        ))
    };
    let mut weighed: Vec<(f64, f64)> = strong.filter_map(|own| weighed(own.0[0])).collect();
    weighed.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut all = vec![frequency];
    for (own, _) in weighed {
        let is_new = all
            .iter()
            .all(|other| (own / other - 1.0).abs() > SAME_FREQUENCY);
        all.extend((is_new && all.len() <= MOST_ALIASES).then_some(own));
    }
    all.split_off(1)
}

impl Process {
    /// With the cycle at an index moved to another frequency.
    pub(crate) fn at_frequency(&self, index: usize, frequency: f64) -> Self {
        let mut own = self.clone();
        own.terms[index]
            .kernel
            .last_mut()
            .into_iter()
            .for_each(|own| *own = frequency);
        own
    }
}

/// Each cycle at each of its aliases.
pub(crate) fn aliases(process: &Process, sample: &Sample) -> Vec<Candidate> {
    let of_term = |index: usize| {
        lookalikes(process, index, sample)
            .into_iter()
            .map(move |own| Candidate {
                name: format!("an alias at {own:.0} with {:?}", process.states()),
                process: process.at_frequency(index, own),
            })
    };
    (0..process.terms.len()).flat_map(of_term).collect()
}

/// Each background a step rougher or smoother.
pub(crate) fn smoothnesses(process: &Process) -> Vec<Candidate> {
    let mut all = Vec::new();
    for (index, present, lengthscale) in process.backgrounds() {
        for other in SMOOTHNESSES
            .into_iter()
            .filter(|own| (own.nu() - present.nu()).abs() == 1.0)
        {
            let mut own = process.clone();
            own.terms[index].shape = Shape::Background(other);
            // A smoother process needs a shorter lengthscale to change as much.
            let shift = if process.dim == 1 {
                0.7 * (present.nu() - other.nu())
            } else {
                0.0
            };
            own.terms[index].kernel[0] += shift;
            all.push(Candidate {
                name: format!("{index} as {other:?} at {}", rough(lengthscale)),
                process: own,
            });
        }
    }
    all
}

/// A background at each scale that has none near it.
pub(crate) fn scales(process: &Process, spacing: f64) -> Result<Vec<Candidate>> {
    let mut taken: Vec<f64> = process.backgrounds().map(|own| own.2).collect();
    let has_room = taken.len() < MOST_BACKGROUNDS;
    taken.extend([0.1 * spacing, 6.0]);
    taken.sort_by(f64::total_cmp);
    let candidate = |pair: &[f64]| {
        let lengthscale = (pair[0] * pair[1]).sqrt();
        let smoothness = if lengthscale < 3.0 * spacing {
            Smoothness::Half
        } else {
            Smoothness::ThreeHalves
        };
        let variance = (0.1 * lengthscale).sqrt().min(0.3) * 0.3;
        Ok(Candidate {
            name: format!("a background at {}", rough(lengthscale)),
            process: process.with(Shape::Background(smoothness), variance, lengthscale, 0.0)?,
        })
    };
    taken
        .windows(2)
        .filter(|own| has_room && own[1] > ROOM * own[0])
        .map(candidate)
        .collect()
}

pub(crate) fn slope(process: &Process) -> Result<Vec<Candidate>> {
    let is_open = process.dim == 1 && process.terms.iter().all(|own| own.shape != Shape::Slope);
    let own = Candidate {
        name: "a slope".into(),
        process: process.with(Shape::Slope, 0.3, 1.0, 0.0)?,
    };
    Ok(Vec::from_iter(is_open.then_some(own)))
}

/// The process without each of its terms that need not be there.
pub(crate) fn drops(process: &Process) -> Vec<Candidate> {
    let is_optional =
        |index: &usize| !matches!(process.terms[*index].shape, Shape::Level | Shape::Effect(_));
    let optional: Vec<usize> = (0..process.terms.len()).filter(is_optional).collect();
    let without = |&index: &usize| {
        let heir =
            (0..process.terms.len()).find(|&own| own != index && process.terms[own].can_lead());
        let mut own = if process.lead() == Some(index) {
            process.with_lead(heir)
        } else {
            process.clone()
        };
        let term = own.terms.remove(index);
        Candidate {
            name: format!("no {:?} {index} of {}", term.shape, optional.len()),
            process: own,
        }
    };
    optional
        .iter()
        .filter(|_| optional.len() > 1)
        .map(without)
        .collect()
}
