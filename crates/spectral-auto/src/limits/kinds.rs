use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use spectral_gp::Data;

/// Words in a column's name that suggest a share, and an angle.
const SHARE_WORDS: [&str; 7] = [
    "pct",
    "percent",
    "percentage",
    "share",
    "fraction",
    "proportion",
    "probability",
];
const ANGLE_WORDS: [&str; 7] = [
    "direction",
    "dir",
    "wdir",
    "heading",
    "bearing",
    "azimuth",
    "angle",
];
/// Values suggest limits by themselves if they span this share of the range between them, and with such a word, the second.
const TELLING_SPAN: f64 = 0.85;
const NAMED_SPAN: f64 = 0.3;
/// Neighbouring angles that differ by more than this share of a turn have crossed its end. That must happen so often.
const CROSSING: f64 = 0.75;
const FEWEST_CROSSINGS: usize = 2;
/// Fewer rows suggest nothing.
const FEWEST_ROWS: usize = 12;

/// What y keeps to.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Limits {
    /// It lies between bounds.
    Between {
        /// The lower one, if any.
        low: Option<f64>,
        /// The upper one, if any.
        high: Option<f64>,
    },
    /// It is an angle.
    Circle {
        /// One whole turn.
        period: f64,
    },
}

impl Limits {
    /// The limits that values look as if they had, from their range, their order and the name of their column: those of a share of
    /// 1 or of 100, or of an angle in degrees or radians.
    pub fn suggested(data: &Data, name: &str) -> Option<Self> {
        let y = data.y();
        let (least, most) = y.iter().fold((f64::MAX, f64::MIN), |(least, most), &y| {
            (least.min(y), most.max(y))
        });
        if y.len() < FEWEST_ROWS
            || least < -180.0
            || most > 360.0
            || y.iter().all(|&own| own == least || own == most)
        {
            return None;
        }
        let name = name.to_lowercase();
        let has_word = |words: &[&str]| {
            name.split(|c: char| !c.is_alphabetic())
                .any(|own| words.contains(&own))
        };
        let spans = |range: f64, share: f64| most - least >= share * range;
        let is_angle = |&period: &f64| {
            let fits = (least >= 0.0 && most <= period)
                || (least >= -0.5 * period && most <= 0.5 * period);
            let steps = |over: f64| {
                y.windows(2)
                    .filter(|own| (own[1] - own[0]).abs() > over * period)
                    .count()
            };
            // The other long steps are those that would be long on the circle too.
            let crosses = || {
                data.dim() == 1
                    && steps(CROSSING)
                        >= FEWEST_CROSSINGS.max(steps(1.0 - CROSSING) - steps(CROSSING) + 1)
            };
            fits && ((has_word(&ANGLE_WORDS) && spans(period, NAMED_SPAN))
                || (spans(period, 0.5 * (1.0 + TELLING_SPAN)) && crosses()))
        };
        let is_share = |&top: &f64| {
            let is_named = has_word(&SHARE_WORDS) || name.contains('%');
            least >= 0.0
                && most <= top
                && ((is_named && spans(top, NAMED_SPAN))
                    || (spans(top, TELLING_SPAN) && y.iter().any(|own| own.fract() != 0.0)))
        };
        let angle = [TAU, 360.0]
            .into_iter()
            .find(is_angle)
            .map(|period| Self::Circle { period });
        angle.or_else(|| {
            [1.0, 100.0]
                .into_iter()
                .find(is_share)
                .map(|top| Self::Between {
                    low: Some(0.0),
                    high: Some(top),
                })
        })
    }

    /// A difference between two values. For angles it goes the short way round.
    pub fn difference(self, difference: f64) -> f64 {
        match self {
            Self::Circle { period } => difference - period * (difference / period).round(),
            _ => difference,
        }
    }
}
