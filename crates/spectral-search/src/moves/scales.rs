//! Changes to a function of several inputs.

use spectral_core::Result;
use spectral_kernels::Smoothness;

use super::common::{follow_up, noise_sd, with_noise_sd};
use crate::terms::{SMOOTHNESSES, Scale};
use crate::{Candidate, Fitted, Move, Part, Proposal};

/// A rough kernel may have driven the noise to nothing, so a smoother one also starts with this much.
const LEAST_START_NOISE: f64 = 0.03;
/// The factors on its lengthscales from which a smoother scale starts. A rougher one divides by them.
const SHRINKAGES: [f64; 3] = [0.75, 0.5, 0.25];
/// A scale that is split has its detail this many e-folds below its own length, or below the rows' half-range.
const DETAIL_E_FOLDS: f64 = 1.5;
/// Scales whose log lengths differ by more than this leave room for a third.
const FAR_APART: f64 = 2.5;
/// What a second scale promises of what the first does, so that smoothness and direction are settled first.
const SPLIT_SHARE: f64 = 0.4;
/// The starts of a split, as changes in log variance and log length. The long half keeps most of the variance, and as a
/// smoother process it is shorter than a rough one was.
const KEPT_VARIANCE: f64 = -0.2;
const SMOOTHED_LENGTH: f64 = -0.5;
/// Those of two halves on either side of the first length.
const LONGER_HALF: [f64; 2] = [-0.5, 1.5];
const SHORTER_HALF: [f64; 2] = [-1.5, -1.0];
/// A third scale starts with this log share of the short one's variance, which gives way by the factors on its length and size.
const BRIDGE_VARIANCE: f64 = -0.5;
const YIELDED: [f64; 2] = [0.9, 0.85];

/// Each scale's index, part and term.
pub(super) fn scales(candidate: &Candidate) -> Vec<(usize, &Part, &Scale)> {
    let all = candidate.find::<Scale>();
    let own = |(index, scale)| (index, &candidate.parts()[index], scale);
    all.map(own).collect()
}

/// The log of a scale's mean length along the first two axes.
pub(super) fn log_length(part: &Part, scale: &Scale) -> f64 {
    0.5 * scale.log_lengths(part).iter().take(2).sum::<f64>()
}

/// A new part like this one, with its log variance and its log lengths moved.
fn moved(part: &Part, scale: &Scale, smoothness: Smoothness, by: [f64; 2]) -> Result<Part> {
    let new = Part::new(scale.changed(|own| own.smoothness = smoothness))?;
    let new = new.with_raw_values(&part.raw_values());
    Ok(Scale::stretched(&new, by[1].exp()).scaled((0.5 * by[0]).exp()))
}

/// The same in the part's own place, so that it keeps what is held.
fn changed(part: &Part, scale: &Scale, smoothness: Smoothness, by: [f64; 2]) -> Result<Part> {
    let values = moved(part, scale, smoothness, by)?.raw_values();
    let new = part.replaced(scale.changed(|own| own.smoothness = smoothness))?;
    Ok(new.with_raw_values(&values))
}

/// Each candidate as it is, and with some noise.
fn with_some_noise(starts: Vec<Candidate>) -> Vec<Candidate> {
    let is_quiet = |own: &&Candidate| noise_sd(own) < LEAST_START_NOISE;
    let quiet = starts.iter().filter(is_quiet);
    let noisy: Vec<_> = quiet
        .map(|own| with_noise_sd(own, LEAST_START_NOISE))
        .collect();
    [starts, noisy].concat()
}

/// Makes a scale one step rougher or smoother. Few rows hardly tell which is right, so both join the average.
#[derive(Clone, Copy, Debug)]
pub struct Roughnesses;

impl Move for Roughnesses {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let (present, mut proposals) = (fitted.candidate(), Vec::new());
        for (index, part, scale) in scales(present) {
            for (grade, sign) in [
                (scale.grade() + 1, 1.0),
                (scale.grade().wrapping_sub(1), -1.0),
            ] {
                let Some(&smoothness) = SMOOTHNESSES.get(grade) else {
                    continue;
                };
                let start = |factor: &f64| {
                    let new = changed(part, scale, smoothness, [0.0, sign * factor.ln()])?;
                    Ok(present.replacing(index, new))
                };
                let starts = SHRINKAGES.iter().map(start).collect::<Result<_>>()?;
                let promise = follow_up(part).max(0.0);
                proposals.push(Proposal::likeliest_of(with_some_noise(starts), promise));
            }
        }
        Ok(proposals)
    }

    fn alternatives(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let is_alone = scales(fitted.candidate()).len() == 1;
        Ok(Vec::from_iter(
            self.propose(fitted)?.into_iter().filter(|_| is_alone),
        ))
    }
}

/// Lets the contours of all scales turn or stretch, or makes them plain again. The other form joins the average.
#[derive(Clone, Debug)]
pub struct Turns {
    /// The plain scales' [`axes`](Scale::axes).
    pub plain: Vec<usize>,
    /// Those of the others.
    pub turned: Vec<usize>,
    /// Whether those have a shear.
    pub is_sheared: bool,
}

impl Move for Turns {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let (mut rival, mut promise) = (fitted.candidate().clone(), 0.0_f64);
        for (index, part, scale) in scales(fitted.candidate()) {
            let is_plain = scale.axes == self.plain && !scale.is_sheared;
            let new = scale.changed(|own| {
                own.axes
                    .clone_from(if is_plain { &self.turned } else { &self.plain });
                own.is_sheared = is_plain && self.is_sheared;
            });
            let mut raw = vec![0.0; Part::new(new.clone())?.parameters().len()];
            raw[0] = part.parameters()[0].raw();
            for (index, length) in new.axes.iter().zip(scale.log_lengths(part)) {
                raw[1 + index] = length;
            }
            rival = rival.replacing(index, part.replaced(new)?.with_raw_values(&raw));
            promise = promise.max(f64::from(is_plain) * follow_up(part));
        }
        Ok(vec![Proposal::new(rival, promise)])
    }

    fn alternatives(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        self.propose(fitted)
    }
}

/// Splits one scale in two, or puts a rough one between two that lie far apart.
#[derive(Clone, Copy, Debug)]
pub struct Splits;

/// One scale as two: a shorter one with the same detail, and a smoother one with most of the variance.
pub(super) fn split(present: &Candidate) -> Result<Option<Candidate>> {
    let [(index, part, scale)] = scales(present)[..] else {
        return Ok(None);
    };
    let shorter = -DETAIL_E_FOLDS - log_length(part, scale).max(0.0);
    // A Matérn process keeps its detail if its variance falls as this power of its length.
    let power = 2.0 * scale.smoothness.nu().min(1.5);
    let detail = moved(part, scale, scale.smoothness, [power * shorter, shorter])?;
    let shrinkage = if scale.grade() == 0 {
        SMOOTHED_LENGTH
    } else {
        0.0
    };
    let smoothness = SMOOTHNESSES[scale.grade().max(1)];
    let long = changed(part, scale, smoothness, [KEPT_VARIANCE, shrinkage])?;
    Ok(Some(present.replacing(index, long).with(detail)))
}

/// The same with one on either side of its length, which share its variance more evenly.
fn straddled(present: &Candidate) -> Result<Option<Candidate>> {
    let [(index, part, scale)] = scales(present)[..] else {
        return Ok(None);
    };
    let long = changed(part, scale, scale.smoothness, LONGER_HALF)?;
    let smoothness = SMOOTHNESSES[scale.grade().clamp(1, 2)];
    let short = moved(part, scale, smoothness, SHORTER_HALF)?;
    Ok(Some(present.replacing(index, long).with(short)))
}

/// A gap in a map is filled from distances that neither of two far-apart scales describes.
fn bridged(present: &Candidate) -> Result<Option<Candidate>> {
    let mut both = scales(present);
    both.sort_by(|a, b| log_length(a.1, a.2).total_cmp(&log_length(b.1, b.2)));
    let [(index, part, scale), long] = both[..] else {
        return Ok(None);
    };
    let apart = log_length(long.1, long.2) - log_length(part, scale);
    let middle = moved(
        part,
        scale,
        Smoothness::Half,
        [BRIDGE_VARIANCE, 0.5 * apart],
    )?;
    let short = Scale::stretched(part, YIELDED[0]).scaled(YIELDED[1]);
    Ok((apart > FAR_APART).then(|| present.replacing(index, short).with(middle)))
}

impl Move for Splits {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let promises = scales(present).into_iter().map(|own| follow_up(own.1));
        let promise = SPLIT_SHARE * promises.fold(0.0, f64::max);
        let all = [split(present)?, straddled(present)?, bridged(present)?];
        let proposal = |own| Proposal::likeliest_of(with_some_noise(vec![own]), promise);
        Ok(all.into_iter().flatten().map(proposal).collect())
    }
}
