//! What a report says of several outputs, or of stations.

use spectral_gp::Transform;

/// How outputs or stations move together.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Together {
    /// The outputs, as they were listed. Stations that were found among the inputs have no names, and are not listed.
    pub outputs: Vec<Output>,
    /// The number of stations, if they are stations.
    pub stations: Option<usize>,
    /// The number of overlapping blocks of neighbours that they are solved in.
    pub blocks: usize,
    /// One for each of the report's backgrounds, and then for each of its cycles.
    pub parts: Vec<SharedPart>,
    /// If delays were looked for, that of each output after the first.
    pub delays: Vec<Delay>,
}

/// One of several outputs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Output {
    /// Its name.
    pub name: String,
    /// The number of its rows.
    pub rows: usize,
    /// The scale on which it is modelled.
    pub transform: Transform,
    /// The standard deviation of its own noise, on that scale.
    pub noise_sd: f64,
    /// Those of the covariates, on that scale.
    pub effects: Vec<crate::findings::Effect>,
    /// Whether it shares nothing with the others, and so has the model that it would have by itself.
    pub is_alone: bool,
}

/// What the outputs share at one scale of x.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct SharedPart {
    /// Its standard deviation in each output, on that one's scale.
    pub sds: Vec<f64>,
    /// The pairs of outputs that have it, from the most correlated.
    pub pairs: Vec<Pair>,
    /// For stations, how it is shared among them.
    pub reach: Option<Reach>,
}

/// Two outputs in one part.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Pair {
    /// Their indices among the outputs.
    pub outputs: [usize; 2],
    /// Their correlation, apart from any delay.
    pub correlation: f64,
    /// In a cycle that may have one, the angle in degrees by which the first leads. The correlation is then its size.
    pub angle: Option<f64>,
}

/// How a part's variance is shared among stations. What is neither common nor each one's own falls exponentially with distance.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Reach {
    /// The share that is common to all.
    pub common: f64,
    /// The share that is each one's own.
    pub own: f64,
    /// The distance over which the rest falls by a factor of e. On the sphere it is in kilometres.
    pub range: f64,
}

/// How much later an output comes than the first.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Delay {
    /// Its name.
    pub output: String,
    /// The delay, in the units of x.
    #[serde(with = "crate::numbers")]
    pub value: f64,
    /// Its standard deviation.
    #[serde(with = "crate::numbers")]
    pub sd: f64,
    /// Other delays that fit nearly as well, each with its odds against this one.
    pub rivals: Vec<(f64, f64)>,
}
