//! Where to cut the modes' spectrum, and how to draw each side of the cut.

use std::f64::consts::PI;

use spectral_core::checks::require;
use spectral_core::internal::halton;
use spectral_core::linalg::max_abs;
use spectral_core::{Domain, Points, Result};

use super::band::{Band, Cut, Filtered, Part};
use super::embedding::{Embedding, Sources};
use super::modes::Modes;
use super::nodes::Nodes;
use super::torus::{Circle, Torus, reaches};
use super::waves::{Waves, can_carry, max_waves};
use crate::integral::family::Target;
use crate::integral::skeleton::Norm;
use crate::lattice::{Steps, cells};

/// A kernel is cut off at this share of the tolerance. The cut's ripples make negative variances, whose sum is larger.
const CUT_OFF_SHARE: f64 = 1e-3;
/// The waves may use this share of it, and so may what the roots leave out.
const PART_SHARE: f64 = 0.1;
/// No integral is asked for a smaller error.
const FINEST: f64 = 1e-13;
/// Each cut lies this many times further out than the last.
const LADDER: f64 = 2.5;
/// A cut costs more than the one before it, so it must be this many times more accurate to be worth it.
const WORTHWHILE: f64 = 2.0;
/// How far a band reaches is foreseen from so many lags.
const TAIL_LAGS: usize = 24;
/// A thin lattice's margins grow to the length of its longest side, while its torus has no more cells than this.
const SMALL_TORUS: f64 = (1 << 22) as f64;
/// Scattered points take so many waves each, or the second number for all, before the rest is called white.
const WAVES_FOR_POINT: usize = 16;
const FEWEST_WAVES: usize = 1 << 19;
/// On a periodic lattice, the kernel of the frequencies near Nyquist's is followed for at least so many steps.
const PERIODIC_REACH: usize = 128;

/// The ways in which the modes are drawn.
#[derive(Default)]
pub(super) struct Parts {
    pub embedding: Option<Embedding>,
    pub waves: Option<Waves>,
    /// The variance at each point, or at all, of what is drawn as white noise.
    pub white: Vec<f64>,
    /// The error in the covariance, as a share of the largest variance.
    pub error: f64,
}

pub(super) struct Planner<'a> {
    modes: &'a Modes,
    whole: Band,
    /// The largest variance.
    pub variance: f64,
    tolerance: f64,
}

impl<'a> Planner<'a> {
    /// `steps` holds the lattice's step on each axis, if there is one.
    pub fn new(modes: &'a Modes, tolerance: f64, steps: &[Steps]) -> Result<Self> {
        /// A smooth field's slopes are a small part of its variance. Their own variance is right to this share.
        const SLOPE_ERROR: f64 = 1e-3;
        let whole = |tolerance: f64| {
            let target = Target {
                tolerance: (CUT_OFF_SHARE * tolerance).max(FINEST),
                least_mass: 0.0,
            };
            Band::new(
                Filtered {
                    modes,
                    part: Part::Whole,
                },
                target,
            )
        };
        let mut planner = Self {
            modes,
            whole: whole(tolerance)?,
            variance: 0.0,
            tolerance,
        };
        planner.variance = max_abs(planner.variances());
        let lags: Vec<f64> = (0..=steps.len())
            .flat_map(|axis| {
                (0..steps.len()).map(move |own| if own == axis { steps[own].step } else { 0.0 })
            })
            .collect();
        if let Some((at_zero, at_steps)) = planner
            .whole
            .largest_covariances(Points::whole(&lags, planner.whole.rule.dim))
            .split_last()
        {
            let increments = at_steps
                .iter()
                .zip(steps)
                .filter(|(_, axis)| axis.count > 1)
                .map(|(value, _)| 1.0 - value / at_zero);
            let needed = (SLOPE_ERROR * increments.fold(1.0, f64::min)).max(FINEST / PART_SHARE);
            if needed < tolerance {
                (planner.whole, planner.tolerance) = (whole(needed)?, needed);
            }
        }
        Ok(planner)
    }

    /// The variance at each point, or at all of them.
    pub fn variances(&self) -> Vec<f64> {
        self.modes.variances(&self.whole.covariance())
    }

    /// A share of the tolerance, as an error in a covariance between the modes.
    fn allowed(&self, share: f64) -> f64 {
        (share * self.tolerance).max(FINEST) * self.variance / self.modes.leverage
    }

    /// Such an error, as a share of the largest variance.
    fn relative(&self, error: f64) -> f64 {
        error * self.modes.leverage / self.variance
    }

    fn band(&self, part: Part) -> Result<Band> {
        let share = if matches!(part, Part::Below(_)) {
            PART_SHARE * PART_SHARE
        } else {
            CUT_OFF_SHARE
        };
        let target = Target {
            tolerance: (share * self.tolerance).max(FINEST),
            least_mass: self.variance,
        };
        Band::new(
            Filtered {
                modes: self.modes,
                part,
            },
            target,
        )
    }

    fn wave_tolerance(&self) -> f64 {
        (PART_SHARE * self.tolerance).max(FINEST)
    }

    fn first_cut(&self, reach: f64) -> Cut {
        Cut::first(
            reach,
            (CUT_OFF_SHARE * self.tolerance).max(FINEST),
            self.whole.rule.is_radial,
        )
    }

    /// The waves below a cut, unless they are too many.
    fn below(&self, cut: Cut, domain: &Domain, limit: usize) -> Result<Option<Below>> {
        let tolerance = self.wave_tolerance();
        let rule = self.band(Part::Below(cut))?.rule;
        let widths: Vec<f64> = (0..domain.dim()).map(|axis| domain.width(axis)).collect();
        let nodes = Nodes::new(
            &rule,
            &widths,
            tolerance,
            limit.min(max_waves(domain.dim(), tolerance)),
        );
        let is_carried = |nodes: &Nodes| {
            nodes.weights.is_empty()
                || can_carry(
                    domain,
                    max_abs(nodes.frequencies.iter().copied()),
                    tolerance,
                )
        };
        Ok(nodes.filter(is_carried).map(|nodes| Below {
            cut,
            nodes,
            error: rule.error + tolerance,
        }))
    }

    fn waves(&self, below: &Below, x: Vec<f64>) -> Result<Option<Waves>> {
        let filtered = Filtered {
            modes: self.modes,
            part: Part::Below(below.cut),
        };
        Waves::new(
            filtered,
            &below.nodes,
            x,
            self.wave_tolerance(),
            self.allowed(PART_SHARE * PART_SHARE),
        )
    }

    /// The level below which a band's kernel is cut off.
    fn cut_off(&self, band: &Band) -> f64 {
        self.allowed(CUT_OFF_SHARE)
            .max(PART_SHARE * band.rule.error * self.variance)
    }

    fn embed(&self, band: &Band, circles: Vec<Circle>, sampled: Option<Filtered>) -> Result<Parts> {
        let is_even = band.rule.is_radial && (sampled.is_none() || self.whole.rule.is_radial);
        let sources = Sources {
            modes: self.modes,
            band,
            sampled,
            negligible: self.allowed(2.0 * PART_SHARE),
        };
        let embedding = Embedding::new(Torus::new(circles, is_even)?, &sources)?;
        Ok(Parts {
            error: self.relative(embedding.lost() + self.cut_off(band)) + band.rule.error,
            embedding: Some(embedding),
            ..Parts::default()
        })
    }

    /// For points on a lattice, which `x` lists if waves are needed.
    pub fn on_lattice(&self, axes: &[Steps], x: impl Fn() -> Vec<f64>) -> Result<Parts> {
        let limits = limits(axes);
        let lengths: Vec<f64> = axes
            .iter()
            .zip(&limits)
            .map(|(axis, &limit)| axis.step * limit as f64)
            .collect();
        let shortest = lengths
            .iter()
            .copied()
            .filter(|&length| length > 0.0)
            .fold(f64::INFINITY, f64::min);
        let domain: Domain = axes
            .iter()
            .map(|axis| axis.start..=axis.start + axis.width())
            .collect::<Vec<_>>()
            .into();
        let lags = tail_lags(&lengths);
        let tail = |band: &Band| {
            self.relative(max_abs(
                band.largest_covariances(Points::whole(&lags, axes.len())),
            ))
        };
        let embed = |band: &Band| {
            let reaches = reaches(band, axes, &limits, self.cut_off(band));
            self.embed(
                band,
                (0..axes.len())
                    .map(|axis| Circle::around(axes[axis], reaches[axis], limits[axis]))
                    .collect(),
                None,
            )
        };
        // The tail that is left above a cut foretells its embedding's error, by a ratio that the first embedding corrects.
        let mut aim = PART_SHARE * self.tolerance;
        let mut best: Option<(Parts, Option<Below>)> = None;
        let mut chosen: Option<(Band, Below)> = None;
        let mut chosen_tail = tail(&self.whole);
        let mut next = shortest.is_finite().then(|| self.first_cut(shortest));
        loop {
            while let Some(cut) = next.filter(|_| chosen_tail > aim) {
                let Some(below) = self.below(cut, &domain, usize::MAX)? else {
                    next = None;
                    break;
                };
                let above = self.band(Part::Above(cut))?;
                next = (!above.is_empty()).then(|| cut.further(LADDER));
                let own_tail = tail(&above);
                if own_tail <= aim || WORTHWHILE * own_tail < chosen_tail {
                    (chosen, chosen_tail) = (Some((above, below)), own_tail);
                }
            }
            let (above, below) = chosen.take().unzip();
            if best.is_some() && below.is_none() {
                break;
            }
            let mut parts = match &above {
                Some(above) if above.is_empty() => Parts::default(),
                _ => embed(above.as_ref().unwrap_or(&self.whole))?,
            };
            parts.error += below.as_ref().map_or(0.0, |below| below.error);
            let error = parts.error;
            if best
                .as_ref()
                .is_some_and(|(best, _)| error > self.tolerance && WORTHWHILE * error > best.error)
            {
                break;
            }
            best = Some((parts, below));
            // A tail that is cut off anyway is not to blame.
            if error <= self.tolerance || chosen_tail <= CUT_OFF_SHARE * self.tolerance {
                break;
            }
            aim = chosen_tail * self.tolerance / (WORTHWHILE * error);
        }
        let (mut parts, below) = best.unwrap_or_default();
        if let Some(below) = below {
            parts.waves = self.waves(&below, x())?;
        }
        Ok(parts)
    }

    /// For draws that wrap round a lattice. The spectrum is taken at its own frequencies, with those beyond folded in.
    pub fn periodic(&self, axes: &[Steps]) -> Result<Parts> {
        /// The cut below Nyquist's frequency is as narrow as lets its kernel die away within this share of the lattice, and
        /// takes at most the second share of the frequencies.
        const REACH_SHARE: f64 = 0.125;
        const WIDEST_CUT: f64 = 0.5;
        /// A band that ends at Nyquist's frequency may pass it by rounding.
        const ROUNDING: f64 = 1e-9;
        for axis in axes {
            require(
                "the points on each axis of a periodic draw",
                axis.count as f64,
                axis.count > 1,
                "must be two or more",
            )?;
        }
        let nyquist = PI / max_abs(axes.iter().map(|axis| axis.step));
        let sharp = Cut {
            start: nyquist * (1.0 + ROUNDING),
            width: 0.0,
            ..self.first_cut(1.0)
        };
        let mut band = self.band(Part::Above(sharp))?;
        let mut sampled = Part::Whole;
        if !band.is_empty() {
            let shortest = axes
                .iter()
                .map(|axis| axis.width())
                .fold(f64::INFINITY, f64::min);
            let width = self
                .first_cut(REACH_SHARE * shortest)
                .width
                .min(WIDEST_CUT * nyquist);
            let cut = Cut {
                start: nyquist - width,
                width,
                ..sharp
            };
            (band, sampled) = (self.band(Part::Above(cut))?, Part::Below(cut));
        }
        let limits: Vec<usize> = axes
            .iter()
            .map(|axis| (axis.count / 2).max(PERIODIC_REACH))
            .collect();
        let reaches = reaches(&band, axes, &limits, self.cut_off(&band));
        let circles = axes.iter().zip(reaches).map(|(&steps, reach)| Circle {
            steps,
            period: steps.count,
            reach,
        });
        self.embed(
            &band,
            circles.collect(),
            Some(Filtered {
                modes: self.modes,
                part: sampled,
            }),
        )
    }

    /// For points that are no closer than `closest`. What lies beyond the waves is white noise.
    pub fn scattered(&self, x: Points, closest: f64) -> Result<Parts> {
        /// The rest's kernel is looked at on lags that grow by this factor.
        const LAG_GROWTH: f64 = 1.1;
        let domain = Domain::around(x)?;
        let diameter = Norm::Length.of(&(0..x.dim())
            .map(|axis| domain.width(axis))
            .collect::<Vec<_>>());
        let limit = (WAVES_FOR_POINT * x.len()).max(FEWEST_WAVES);
        let as_white = |band: &Band, cut: Option<Cut>| {
            // Beyond a few turns of the cut's frequency, the rest's kernel only falls.
            let furthest = cut
                .map_or(diameter, |cut| 8.0 * PI / cut.end())
                .max(2.0 * closest);
            let lengths = std::iter::successors(Some(closest), |length| Some(length * LAG_GROWTH))
                .take_while(|&length| length < furthest);
            let lags: Vec<f64> = lengths
                .flat_map(|length| {
                    (0..x.dim() * x.dim())
                        .map(move |i| if i % (x.dim() + 1) == 0 { length } else { 0.0 })
                })
                .collect();
            Parts {
                white: self.modes.variances(&band.covariance()),
                error: self.relative(max_abs(
                    band.largest_covariances(Points::whole(&lags, x.dim())),
                )) + band.rule.error,
                ..Parts::default()
            }
        };
        let mut parts = as_white(&self.whole, None);
        let mut chosen = None;
        let mut cut = self.first_cut(diameter);
        while parts.error > PART_SHARE * self.tolerance
            && parts.white.iter().any(|&variance| variance > 0.0)
        {
            let Some(below) = self.below(cut, &domain, limit)? else {
                break;
            };
            parts = as_white(&self.band(Part::Above(cut))?, Some(cut));
            chosen = Some(below);
            cut = cut.further(LADDER.powf(1.0 / x.dim() as f64));
        }
        if let Some(below) = chosen {
            parts.error += below.error;
            parts.waves = self.waves(&below, x.as_slice().to_vec())?;
        }
        Ok(parts)
    }
}

/// The waves below a cut.
struct Below {
    cut: Cut,
    nodes: Nodes,
    error: f64,
}

/// The most steps of margin on each axis.
fn limits(axes: &[Steps]) -> Vec<usize> {
    let own = |axis: &Steps, length: f64| {
        if axis.count == 1 {
            0.0
        } else {
            (axis.count as f64).max((length / axis.step).ceil())
        }
    };
    let allowed = SMALL_TORUS.max(2.0 * f64::from(1 << axes.len()) * cells(axes));
    let mut length = max_abs(axes.iter().map(|axis| axis.width()));
    while axes
        .iter()
        .map(|axis| (2.0 * own(axis, length)).max(1.0))
        .product::<f64>()
        > allowed
    {
        length *= 0.5;
    }
    axes.iter().map(|axis| own(axis, length) as usize).collect()
}

/// Lags at the faces of a box with these half lengths.
fn tail_lags(lengths: &[f64]) -> Vec<f64> {
    /// They lie within this share of the face, to catch a wave's crest.
    const DEPTH: f64 = 0.05;
    let mut lags = Vec::new();
    for face in (0..lengths.len()).filter(|&face| lengths[face] > 0.0) {
        for index in 0..TAIL_LAGS {
            let share = |axis: usize| match axis {
                _ if axis == face => 1.0 - DEPTH * halton(index, 0),
                _ if index < TAIL_LAGS / 2 => 0.0,
                _ => 2.0 * halton(index, axis + 1) - 1.0,
            };
            lags.extend((0..lengths.len()).map(|axis| share(axis) * lengths[axis]));
        }
    }
    lags
}
