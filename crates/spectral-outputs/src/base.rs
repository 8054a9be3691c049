//! The matrix among the outputs that a term has before the rows free it.

use spectral_core::linalg::Cholesky;
use spectral_core::{Mat, Result};

/// Every station keeps at least this share of a term for its own, which keeps two at one place apart.
const LEAST_OWN_SHARE: f64 = 1e-5;
/// The step of the differences that give a root's derivatives.
const STEP: f64 = 1e-5;
/// Raw values are kept within so many of their prior's standard deviations.
const REACH: f64 = 6.0;

/// A normal prior for a raw value. With no width, the value is held.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Belief {
    pub mean: f64,
    pub sd: f64,
    pub bounds: [f64; 2],
}

impl Belief {
    pub fn normal(mean: f64, sd: f64) -> Self {
        let bounds = [mean - REACH * sd, mean + REACH * sd];
        Self { mean, sd, bounds }
    }

    pub fn held(value: f64) -> Self {
        Self::normal(value, 0.0)
    }

    pub fn within(self, lower: f64, upper: f64) -> Self {
        let bounds = [lower.min(upper), upper];
        Self { bounds, ..self }
    }
}

/// A place on a map or in space, with the logarithm of its values' spread over the usual one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Station {
    /// Its coordinates. A network should span about −1 to 1, in one unit for all three.
    pub place: [f64; 3],
    /// That logarithm, or zero.
    pub size: f64,
}

impl Station {
    pub(crate) fn distance(&self, place: &[f64; 3]) -> f64 {
        let squares = (0..3).map(|axis| (self.place[axis] - place[axis]).powi(2));
        squares.sum::<f64>().sqrt()
    }
}

/// What is believed of the matrix among the outputs, before the rows say otherwise.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Base {
    /// The outputs are independent, and each has a variance of its own.
    #[default]
    Apart,
    /// They are at these stations. A part is common to all, a part falls exponentially with distance, and the rest is each one's own.
    Stations(Vec<Station>),
}

/// How a term's variance is shared among stations.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reach {
    /// The variance at a station of the usual size.
    pub variance: f64,
    /// The share that is common to all.
    pub common: f64,
    /// The share that is each one's own.
    pub own: f64,
    /// The distance over which the rest falls by a factor of e.
    pub range: f64,
    /// The power of a station's size by which its deviation grows.
    power: f64,
}

impl Reach {
    pub(crate) fn new(raw: &[f64]) -> Self {
        let [common, own] = [raw[1].exp(), raw[2].exp()];
        Self {
            variance: raw[0].exp(),
            common: common / (1.0 + common + own),
            own: own / (1.0 + common + own),
            range: raw[3].exp(),
            power: raw[4],
        }
    }

    /// The covariance of two different stations.
    pub(crate) fn between(&self, a: &Station, b: &Station) -> f64 {
        let near = (1.0 - self.common - self.own) * (-a.distance(&b.place) / self.range).exp();
        self.variance * (self.power * (a.size + b.size)).exp() * (self.common + near)
    }

    pub(crate) fn among(&self, all: &[Station]) -> Mat<f64> {
        let own = (1.0 + LEAST_OWN_SHARE) / (1.0 - self.own);
        Mat::from_fn(all.len(), all.len(), |i, j| {
            self.between(&all[i], &all[j]) * if i == j { own } else { 1.0 }
        })
    }
}

impl Base {
    /// Raw values for so many outputs at one variance. The first is always its logarithm.
    pub(crate) fn start(&self, count: usize, variance: f64) -> Vec<f64> {
        let mut raw: Vec<f64> = self.beliefs(count).iter().map(|own| own.mean).collect();
        raw[0] = variance.ln();
        raw
    }

    pub(crate) fn beliefs(&self, count: usize) -> Vec<Belief> {
        let rest = match self {
            Self::Apart => vec![Belief::normal(0.0, 2.0); count],
            // The logits of the common and the own share, the range's logarithm, and the power of the sizes.
            Self::Stations(_) => [(-0.5, 1.5), (-1.5, 2.0), (-0.5, 1.0), (0.7, 0.4)]
                .map(|(mean, sd)| Belief::normal(mean, sd))
                .into(),
        };
        [vec![Belief::normal(-2.0, 3.0).within(-18.0, 6.0)], rest].concat()
    }

    /// The lower triangular root of the matrix among some outputs.
    pub(crate) fn root(&self, raw: &[f64], outputs: &[usize]) -> Result<Mat<f64>> {
        match self {
            Self::Apart => {
                let mut root = Mat::zeros(outputs.len(), outputs.len());
                for (i, output) in outputs.iter().enumerate() {
                    root[(i, i)] = (0.5 * (raw[0] + raw[1 + output])).exp();
                }
                Ok(root)
            }
            Self::Stations(all) => {
                let own: Vec<Station> = outputs.iter().map(|&own| all[own]).collect();
                Ok(Cholesky::new(Reach::new(raw).among(&own))?.lower())
            }
        }
    }

    /// The index of each raw value that moves that root, and the root's derivative.
    pub(crate) fn root_slopes(
        &self,
        raw: &[f64],
        outputs: &[usize],
    ) -> Result<Vec<(usize, Mat<f64>)>> {
        let indices: Vec<usize> = match self {
            Self::Apart => std::iter::once(0)
                .chain(outputs.iter().map(|own| 1 + own))
                .collect(),
            Self::Stations(_) => (0..raw.len()).collect(),
        };
        let mut moved = raw.to_vec();
        let slope = |index: usize| {
            let mut at = |step: f64| {
                moved[index] = raw[index] + step;
                self.root(&moved, outputs)
            };
            let slope = (at(STEP)? - at(-STEP)?) / (2.0 * STEP);
            moved[index] = raw[index];
            Ok((index, slope))
        };
        indices.into_iter().map(slope).collect()
    }
}

/// A new place, with the sizes of the stations near it; and the nearest of those.
pub(crate) fn among(stations: &[Station], place: [f64; 3]) -> (Station, usize) {
    /// Nearer stations than this weigh about alike.
    const NEAR: f64 = 0.1;
    let distances: Vec<f64> = stations.iter().map(|own| own.distance(&place)).collect();
    let weights = || distances.iter().map(|own| (own + NEAR).powi(-3));
    let size = weights()
        .zip(stations)
        .map(|(weight, own)| weight * own.size)
        .sum::<f64>()
        / weights().sum::<f64>().max(f64::MIN_POSITIVE);
    (
        Station { place, size },
        spectral_core::internal::arg_max(distances.iter().map(|own| -own)),
    )
}
