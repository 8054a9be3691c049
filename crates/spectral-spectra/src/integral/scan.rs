//! A first look at functions over every scale of frequency: where their mass lies, and whether it is finite.

use std::ops::Range;

use faer::Mat;
use spectral_core::checks::{describe_frequency, describe_point, invalid};
use spectral_core::{Error, Result};

use super::family::Target;
use super::line::{Line, row_sizes};

/// The scan starts with so many octaves on each side of 1, and grows by as many while an end holds mass.
const OCTAVES: i32 = 64;
/// It goes no further, so that the square of a frequency stays finite.
const LAST_OCTAVE: i32 = 448;
/// An octave is sampled about so many times for all the members together, within the bounds that follow.
const VALUES_IN_OCTAVE: usize = 2048;
const POINTS_IN_OCTAVE: (usize, usize) = (2, 128);
/// A family that is only sampled is dear to work out, and counts as at least so many members.
const MANY_MEMBERS: usize = 256;
/// No point falls on a round number, where a formula may be 0/0.
const OFFSET: f64 = 0.013_742_118;
/// A breakpoint is sampled at this relative distance on each side.
const BESIDE: f64 = 1e-9;
/// An end is left out while it holds less than this share of the tolerance.
const NEGLIGIBLE: f64 = 1e-2;
/// Formulas overflow far from their mass. Values that are not finite are taken for that only beyond this share of it.
const OVERFLOW_SHARE: f64 = 1e-10;
/// The power of an end is measured over so many octaves.
const POWER_OCTAVES: f64 = 8.0;
/// An end's mass must fall at least as this power of the frequency to be finite in practice.
const SLOWEST_FALL: f64 = 1e-3;

/// The samples that hold mass.
pub(super) struct Scan {
    /// Distances, in rising order.
    pub at: Vec<f64>,
    /// The width that each stands for.
    pub widths: Vec<f64>,
    /// A row for each.
    pub values: Mat<f64>,
    /// About the largest member's mass on each.
    pub masses: Vec<f64>,
    /// The mass below the first, and beyond the last, as a multiple of the value there. It is zero if negligible.
    pub remainders: [f64; 2],
}

/// Points over some octaves, in rising order, with some beside each breakpoint.
pub(super) fn scan_points(octaves: Range<i32>, in_octave: usize, breakpoints: &[f64]) -> Vec<f64> {
    let in_octave = in_octave as i32;
    let steps = octaves.start * in_octave..octaves.end * in_octave;
    let mut at: Vec<f64> = steps
        .map(|step| (f64::from(step) / f64::from(in_octave) + OFFSET).exp2())
        .collect();
    let inside = at[0]..at[at.len() - 1];
    let beside = breakpoints
        .iter()
        .flat_map(|at| [at * (1.0 - BESIDE), at * (1.0 + BESIDE)]);
    at.extend(beside.filter(|at| inside.contains(at)));
    at.sort_by(f64::total_cmp);
    at
}

/// The points of a first look.
pub(super) fn first_points(breakpoints: &[f64]) -> Vec<f64> {
    scan_points(-OCTAVES..OCTAVES, POINTS_IN_OCTAVE.0, breakpoints)
}

/// The width that each point stands for.
pub(super) fn widths(at: &[f64]) -> Vec<f64> {
    (0..at.len())
        .map(|i| 0.5 * (at[(i + 1).min(at.len() - 1)] - at[i.saturating_sub(1)]))
        .collect()
}

impl Scan {
    /// Gives `None` if every member is zero wherever it was tried.
    pub fn new(line: &Line, breakpoints: &[f64], target: Target) -> Result<Option<Self>> {
        let members = line.values(&[OFFSET.exp2()])?.ncols().max(1);
        let members = if line.family.is_sampled() {
            members.max(MANY_MEMBERS)
        } else {
            members
        };
        let in_octave = (VALUES_IN_OCTAVE / members).clamp(POINTS_IN_OCTAVE.0, POINTS_IN_OCTAVE.1);
        let mut octaves = -OCTAVES..OCTAVES;
        loop {
            let at = scan_points(octaves.clone(), in_octave, breakpoints);
            let values = line.values(&at)?;
            let sizes = row_sizes(&values);
            let finite = finite_run(line, &at, &sizes)?;
            let is_cut = [finite.start > 0, finite.end < at.len()];
            let widths = widths(&at);
            let masses: Vec<f64> = finite.clone().map(|i| sizes[i] * widths[i]).collect();
            let total: f64 = masses.iter().sum();
            let ends = [End::Low, End::High]
                .map(|end| end.look(&at[finite.clone()], &sizes[finite.clone()]));
            if total.is_infinite() {
                return Err(ends[usize::from(ends[1].in_octave > ends[0].in_octave)].infinite(line));
            }
            for side in [0, 1] {
                if is_cut[side] && ends[side].in_octave >= OVERFLOW_SHARE * total {
                    let first_bad = if side == 0 {
                        finite.start - 1
                    } else {
                        finite.end
                    };
                    // A tail or a pole that has grown until it overflows is at fault itself.
                    let has_grown = ends[side].in_octave > f64::MAX.sqrt();
                    return Err(if has_grown {
                        ends[side].infinite(line)
                    } else {
                        line.fault(at[first_bad])
                    });
                }
            }
            let negligible = NEGLIGIBLE * target.tolerance * total.max(target.least_mass);
            if total <= negligible {
                return Ok(None);
            }
            let is_open = [0, 1].map(|side| {
                !is_cut[side]
                    && ends[side].in_octave > negligible * ends[side].fall.clamp(SLOWEST_FALL, 1.0)
            });
            if let Some(side) = (0..2).find(|&side| is_open[side] && ends[side].fall < SLOWEST_FALL)
            {
                return Err(ends[side].infinite(line));
            }
            let wider = (octaves.start - OCTAVES * i32::from(is_open[0])).max(-LAST_OCTAVE)
                ..(octaves.end + OCTAVES * i32::from(is_open[1])).min(LAST_OCTAVE);
            if wider != octaves {
                octaves = wider;
                continue;
            }
            let left_out = |side: usize, masses: &mut dyn Iterator<Item = &f64>| {
                let sums = masses.scan(0.0, |sum, mass| {
                    *sum += mass;
                    Some(*sum)
                });
                let count = sums.take_while(|&sum| sum <= 0.25 * negligible).count();
                if is_open[side] {
                    0
                } else {
                    count.saturating_sub(1)
                }
            };
            let first = left_out(0, &mut masses.iter());
            let count = masses.len() - first - left_out(1, &mut masses.iter().rev());
            let start = finite.start + first;
            return Ok(Some(Self {
                at: at[start..][..count].to_vec(),
                widths: widths[start..][..count].to_vec(),
                values: values.subrows(start, count).to_owned(),
                masses: masses[first..][..count].to_vec(),
                remainders: [0, 1].map(|side| {
                    if is_open[side] {
                        ends[side].at / ends[side].fall
                    } else {
                        0.0
                    }
                }),
            }));
        }
    }

    /// The distance below which lies this share of the mass.
    pub fn quantile(&self, share: f64) -> f64 {
        let mut left = share * self.masses.iter().sum::<f64>();
        let reached = self.masses.iter().position(|mass| {
            left -= mass;
            left <= 0.0
        });
        self.at[reached.unwrap_or(self.at.len() - 1)]
    }
}

/// The samples that are left without those at the two ends that are not finite.
fn finite_run(line: &Line, at: &[f64], sizes: &[f64]) -> Result<Range<usize>> {
    let is_finite = |size: &f64| !size.is_nan();
    let (Some(first), Some(last)) = (
        sizes.iter().position(is_finite),
        sizes.iter().rposition(is_finite),
    ) else {
        return Err(line.fault(at[at.len() / 2]));
    };
    match (first..=last).find(|&i| !is_finite(&sizes[i])) {
        Some(bad) => Err(line.fault(at[bad])),
        None => Ok(first..last + 1),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    Low,
    High,
}

/// How the mass behaves at one end of a scan.
struct EndPower {
    end: End,
    at: f64,
    /// About the mass in the last octave.
    in_octave: f64,
    /// Outward, that falls as this power of the frequency.
    fall: f64,
}

impl End {
    fn look(self, at: &[f64], sizes: &[f64]) -> EndPower {
        let last = if self == Self::Low {
            at[0]
        } else {
            at[at.len() - 1]
        };
        // The largest of an octave, as a function may oscillate.
        let level = |inward: f64| {
            let samples = at.iter().zip(sizes);
            let within = samples.filter(|&(at, _)| {
                (inward..inward + 1.0).contains(&((at / last).log2().abs() + OFFSET / 8.0))
            });
            within.map(|(at, size)| at * size).fold(0.0, f64::max)
        };
        let in_octave = level(0.0);
        EndPower {
            end: self,
            at: last,
            in_octave,
            fall: (level(POWER_OCTAVES) / in_octave).log2() / POWER_OCTAVES,
        }
    }
}

impl EndPower {
    fn infinite(&self, line: &Line) -> Error {
        let dim = line.power + 1;
        let power = |power: f64| match (100.0 * power).round() / 100.0 {
            power if power.abs() < 100.0 => format!("goes as f^{}", describe_point(&[power])),
            _ => "grows without bound".to_owned(),
        };
        let reason = match self.end {
            End::Low
                if line
                    .frequency(self.at)
                    .iter()
                    .any(|w| w.abs() > 2.0 * self.at) =>
            {
                let mut w = line.frequency(self.at);
                w.iter_mut()
                    .filter(|w| w.abs() <= self.at)
                    .for_each(|w| *w = 0.0);
                return infinite_pole(&w);
            }
            End::Low => format!(
                "its variance is infinite, from a pole at zero frequency. It {} there, and must rise more slowly than f^-{dim}: give it a lowest frequency",
                power(self.fall - f64::from(dim))
            ),
            End::High => format!(
                "its variance is infinite, from its tail. It {} at high frequencies, and must fall faster than f^-{dim}: give it a highest frequency",
                power(-self.fall - f64::from(dim))
            ),
        };
        invalid("spectrum", reason)
    }
}

pub(super) fn infinite_pole(w: &[f64]) -> Error {
    let reason = format!(
        "its variance is infinite, or nearly so, from a pole at {}",
        describe_frequency(w)
    );
    invalid("spectrum", reason)
}
