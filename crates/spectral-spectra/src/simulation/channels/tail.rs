//! What lies beyond the highest wave, as white noise that the channels share where their delayed points meet.

use faer::Mat;
use spectral_core::linalg::{max_abs, product};
use spectral_core::{CrossSpectrum, Result};

use super::source::{Source, sharp};
use crate::cross::coherence::Coherence;
use crate::integral::family::Target;
use crate::lattice::{Steps, closest_and_firsts};
use crate::simulation::band::{Band, Part};
use crate::simulation::noise::Noise;

/// The tail's coherence is the mean of those at so many frequencies, which share its variance evenly.
const QUANTILES: usize = 5;
/// Its kernel is looked at on so many multiples of the least lag.
const LAGS: usize = 12;
/// Delays that are within this share of a step meet.
const SAME_STEP: f64 = 1e-9;
/// It is integrated to this share of the tolerance.
const RULE_SHARE: f64 = 0.01;

/// Which of the channels' points fall on one another, once they are delayed.
pub(super) struct Meetings {
    /// Each point's cell, to which a channel adds its shift. There are `size` in all, round which the sum wraps.
    cells: Vec<usize>,
    shifts: Vec<usize>,
    size: usize,
    /// Only channels with the same one of these meet.
    offsets: Vec<f64>,
    /// The least lag between two points, and that between channels that do not meet.
    pub closest: f64,
    apart: f64,
}

impl Meetings {
    pub fn new(x: &[f64], steps: Option<Steps>, delays: &[f64], is_periodic: bool) -> Self {
        let Some(steps) = steps else {
            let (closest, cells) = closest_and_firsts(x.into());
            return Self {
                cells,
                shifts: vec![0; delays.len()],
                size: x.len(),
                offsets: delays.to_vec(),
                closest,
                apart: 0.0,
            };
        };
        let latest = delays.iter().fold(f64::MIN, |a, &b| a.max(b));
        let ahead = || {
            delays
                .iter()
                .map(|own| ((latest - own) / steps.step / SAME_STEP).round() * SAME_STEP)
        };
        let shifts: Vec<usize> = ahead().map(|own| (own + SAME_STEP) as usize).collect();
        let offsets: Vec<f64> = ahead()
            .zip(&shifts)
            .map(|(own, &shift)| ((own - shift as f64) / SAME_STEP).round())
            .collect();
        let mut round = [&offsets[..], &[SAME_STEP.recip()]].concat();
        round.sort_by(f64::total_cmp);
        round.dedup();
        Self {
            cells: x.iter().map(|&x| steps.index(x)).collect(),
            size: steps.count
                + if is_periodic {
                    0
                } else {
                    shifts.iter().copied().max().unwrap_or(0)
                },
            shifts,
            offsets,
            closest: steps.step,
            apart: round
                .windows(2)
                .map(|own| own[1] - own[0])
                .fold(f64::MAX, f64::min)
                * SAME_STEP
                * steps.step,
        }
    }
}

/// One spectrum beyond a frequency.
pub(super) struct Beyond {
    pub band: Band,
    top: f64,
}

impl Beyond {
    pub fn new(source: &Source, top: f64, tolerance: f64) -> Result<Self> {
        let target = Target {
            tolerance: RULE_SHARE * tolerance,
            least_mass: source.variance,
        };
        Band::new(source.part(Part::Above(sharp(top))), target).map(|band| Self { band, top })
    }

    /// The real part of the mean coherence.
    pub fn coherence(&self, cross: &dyn CrossSpectrum, source: &Source) -> Result<Mat<f64>> {
        let (count, (w, weights)) = (cross.outputs(), self.band.rule.samples());
        let amplitudes = source
            .part(Part::Above(sharp(self.top)))
            .finite_amplitudes((&w).into())?;
        let mut masses: Vec<(f64, f64)> = (0..w.len())
            .map(|i| (w[i], weights[i] * amplitudes[(i, 0)].norm_sqr()))
            .collect();
        masses.sort_by(|a, b| a.0.total_cmp(&b.0));
        let step = masses.iter().map(|own| own.1).sum::<f64>() / QUANTILES as f64;
        let (mut all, mut sum) = (Mat::zeros(count, count), 0.5);
        for (w, mass) in masses.into_iter().filter(|_| step > 0.0) {
            let share = ((sum + mass / step).floor() - f64::floor(sum)) / QUANTILES as f64;
            sum += mass / step;
            if share > 0.0 {
                all += Coherence::at(cross, w)?.re * share;
            }
        }
        (0..count).for_each(|i| all[(i, i)] = 1.0);
        Ok(all)
    }

    /// The error in the covariance from calling it white, as a share of the variance.
    pub fn error(&self, source: &Source, meetings: &Meetings, coherence: &Mat<f64>) -> f64 {
        let largest = |least: f64| {
            let lags: Vec<f64> = (1..=LAGS)
                .map(|own| own as f64 * least.min(f64::MAX.sqrt()))
                .collect();
            max_abs(self.band.largest_covariances((&lags).into()))
        };
        let (count, offsets) = (coherence.nrows(), &meetings.offsets);
        let apart = (0..count).flat_map(|j| {
            (0..j)
                .filter(move |&i| offsets[i] != offsets[j])
                .map(move |i| coherence[(i, j)])
        });
        largest(meetings.closest).max(max_abs(apart) * largest(meetings.apart))
            * source.modes.leverage
            / source.variance
    }
}

pub(super) struct Tail {
    meetings: Meetings,
    /// None if the channels are independent.
    root: Option<Mat<f64>>,
}

impl Tail {
    /// Coherences below `negligible` count for nothing.
    pub fn new(
        meetings: Meetings,
        coherence: &Mat<f64>,
        top: f64,
        negligible: f64,
    ) -> Result<Self> {
        let (count, offsets) = (coherence.nrows(), &meetings.offsets);
        let own = Coherence {
            re: Mat::from_fn(count, count, |i, j| {
                f64::from(offsets[i] == offsets[j]) * coherence[(i, j)]
            }),
            im: None,
        };
        Ok(Self {
            root: (own.largest() > negligible)
                .then(|| own.root(top))
                .transpose()?,
            meetings,
        })
    }

    /// What coherent channels share, with a column for each.
    pub fn shared(&self, noise: &mut impl Noise) -> Option<Mat<f64>> {
        let root = self.root.as_ref()?;
        let normals = Mat::from_fn(self.meetings.size, root.nrows(), |_, _| noise.normal());
        Some(product(normals.as_ref(), root.transpose()))
    }

    /// A channel's values, at a variance of one.
    pub fn values(
        &self,
        channel: usize,
        shared: Option<&Mat<f64>>,
        noise: &mut impl Noise,
    ) -> Vec<f64> {
        let Meetings {
            cells,
            shifts,
            size,
            ..
        } = &self.meetings;
        let all: Vec<f64> = match shared {
            Some(own) => own.col_as_slice(channel).to_vec(),
            None => (0..*size).map(|_| noise.normal()).collect(),
        };
        cells
            .iter()
            .map(|cell| all[(cell + shifts[channel]) % size])
            .collect()
    }
}
