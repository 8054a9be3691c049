//! A formula as a list of steps, worked out over many frequencies and places at once.
//!
//! A step is done only as often as its inputs vary, so an envelope costs one evaluation for each place, and a stationary
//! factor one for each frequency.

use spectral_core::Mat;
use spectral_core::internal::vectorized;

use crate::named::jonswap_mass;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Input {
    Number(f64),
    Dim,
    Parameter(usize),
    /// The frequency's length, or one of its parts.
    Frequency(Option<usize>),
    /// The place on a line, or one of its coordinates.
    Place(Option<usize>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Atan2,
    Min,
    Max,
    Exp,
    Log,
    Sqrt,
    Abs,
    Sin,
    Cos,
    Tanh,
    Gamma,
    JonswapMass,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Step {
    Read(Input),
    /// On two earlier steps. A function of one takes it twice.
    Apply(Operation, usize, usize),
}

/// What a step varies with.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Varies {
    pub frequency: bool,
    pub place: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Tape {
    pub steps: Vec<Step>,
    pub varies: Vec<Varies>,
}

/// The values of a tape's inputs.
#[derive(Clone, Copy)]
pub(crate) struct Arguments<'a> {
    /// The frequencies' lengths, and then their parts on each axis.
    pub frequencies: &'a [Vec<f64>],
    /// The places' coordinates on each axis.
    pub places: &'a [Vec<f64>],
}

impl Arguments<'_> {
    pub fn shape(self) -> (usize, usize) {
        (
            self.frequencies[0].len(),
            self.places.first().map_or(1, Vec::len),
        )
    }

    pub fn frequency(&self, part: Option<usize>) -> &[f64] {
        &self.frequencies[part.map_or(0, |axis| axis + 1)]
    }
}

impl Tape {
    /// The index of a step, which is added unless it is there.
    pub fn push(&mut self, step: Step) -> usize {
        if let Some(known) = self.steps.iter().position(|own| *own == step) {
            return known;
        }
        self.varies.push(match step {
            Step::Read(input) => Varies {
                frequency: matches!(input, Input::Frequency(_)),
                place: matches!(input, Input::Place(_)),
            },
            Step::Apply(_, a, b) => Varies {
                frequency: self.varies[a].frequency || self.varies[b].frequency,
                place: self.varies[a].place || self.varies[b].place,
            },
        });
        self.steps.push(step);
        self.steps.len() - 1
    }

    /// The value of each step that does not vary. The others are NaN.
    pub fn constants(&self, dim: usize, parameters: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> = Vec::with_capacity(self.steps.len());
        for (step, varies) in self.steps.iter().zip(&self.varies) {
            let mut value = [f64::NAN];
            match *step {
                Step::Read(Input::Number(number)) => value[0] = number,
                Step::Read(Input::Dim) => value[0] = dim as f64,
                Step::Read(Input::Parameter(index)) => value[0] = parameters[index],
                Step::Apply(operation, a, b) if *varies == Varies::default() => {
                    operation.apply(&values[a..=a], &values[b..=b], &mut value)
                }
                _ => {}
            }
            values.push(value[0]);
        }
        values
    }

    /// The values of each step that varies with frequency or with place, but not with both.
    pub fn singles(&self, constants: &[f64], arguments: Arguments) -> Vec<Vec<f64>> {
        let (frequencies, places) = arguments.shape();
        let mut values: Vec<Vec<f64>> = Vec::with_capacity(self.steps.len());
        for (index, (step, varies)) in self.steps.iter().zip(&self.varies).enumerate() {
            values.push(match *step {
                _ if varies.frequency && varies.place => vec![0.0; frequencies],
                Step::Read(Input::Frequency(part)) => arguments.frequency(part).to_vec(),
                Step::Read(Input::Place(axis)) => arguments
                    .places
                    .get(axis.unwrap_or(0))
                    .cloned()
                    .unwrap_or(vec![f64::NAN]),
                Step::Apply(operation, a, b) if varies.frequency || varies.place => {
                    let mut out = vec![
                        0.0;
                        if varies.frequency {
                            frequencies
                        } else {
                            places
                        }
                    ];
                    vectorized(
                        #[inline(always)]
                        || operation.apply(&values[a], &values[b], &mut out),
                    );
                    out
                }
                _ => vec![constants[index]],
            });
        }
        values
    }

    /// One step's values, with a row for each frequency and a column for each place.
    pub fn values(&self, result: usize, constants: &[f64], arguments: Arguments) -> Mat<f64> {
        let (frequencies, places) = arguments.shape();
        let mut values = self.singles(constants, arguments);
        let is_joint = |&index: &usize| self.varies[index].frequency && self.varies[index].place;
        let joint: Vec<usize> = (0..self.steps.len()).filter(is_joint).collect();
        let at = |index: usize, place: usize| match self.varies[index] {
            Varies {
                frequency: true, ..
            } => 0..frequencies,
            Varies { place: true, .. } => place..place + 1,
            _ => 0..1,
        };
        let mut out = Mat::zeros(frequencies, places);
        vectorized(
            #[inline(always)]
            || {
                for place in 0..places {
                    for &index in &joint {
                        if let (Step::Apply(operation, a, b), (earlier, [own, ..])) =
                            (self.steps[index], values.split_at_mut(index))
                        {
                            operation.apply(
                                &earlier[a][at(a, place)],
                                &earlier[b][at(b, place)],
                                own,
                            );
                        }
                    }
                    match &values[result][at(result, place)] {
                        &[same] => out.col_as_slice_mut(place).fill(same),
                        each => out.col_as_slice_mut(place).copy_from_slice(each),
                    }
                }
            },
        );
        out
    }
}

/// A single value stands for all.
#[inline(always)]
fn broadcast(a: &[f64], b: &[f64], out: &mut [f64], function: impl Fn(f64, f64) -> f64) {
    match (a, b) {
        (&[a], _) => out
            .iter_mut()
            .zip(b)
            .for_each(|(out, &b)| *out = function(a, b)),
        (_, &[b]) => out
            .iter_mut()
            .zip(a)
            .for_each(|(out, &a)| *out = function(a, b)),
        _ => out
            .iter_mut()
            .zip(a.iter().zip(b))
            .for_each(|(out, (&a, &b))| *out = function(a, b)),
    }
}

impl Operation {
    #[inline(always)]
    fn apply(self, a: &[f64], b: &[f64], out: &mut [f64]) {
        /// A power up to this whole number is multiplied out.
        const SMALL_POWER: f64 = 16.0;
        let mut each = |function: fn(f64) -> f64| {
            out.iter_mut()
                .zip(a)
                .for_each(|(out, &a)| *out = function(a))
        };
        match self {
            Self::Add => broadcast(a, b, out, |a, b| a + b),
            Self::Subtract => broadcast(a, b, out, |a, b| a - b),
            Self::Multiply => broadcast(a, b, out, |a, b| a * b),
            Self::Divide => broadcast(a, b, out, |a, b| a / b),
            Self::Power => match *b {
                [2.0] => broadcast(a, b, out, |a, _| a * a),
                [whole] if whole.fract() == 0.0 && whole.abs() <= SMALL_POWER => {
                    broadcast(a, b, out, |a, _| a.powi(whole as i32))
                }
                [half] if half.fract() == 0.5 && half <= SMALL_POWER => {
                    broadcast(a, b, out, |a, _| a.powi(half as i32) * a.sqrt())
                }
                _ => broadcast(a, b, out, f64::powf),
            },
            Self::Atan2 => broadcast(a, b, out, f64::atan2),
            // Unlike the standard ones, these do not hide a NaN.
            Self::Min => broadcast(a, b, out, |a, b| if a < b || a.is_nan() { a } else { b }),
            Self::Max => broadcast(a, b, out, |a, b| if a > b || a.is_nan() { a } else { b }),
            Self::Sqrt => broadcast(a, b, out, |a, _| a.sqrt()),
            Self::Abs => broadcast(a, b, out, |a, _| a.abs()),
            Self::Exp => each(f64::exp),
            Self::Log => each(f64::ln),
            Self::Sin => each(f64::sin),
            Self::Cos => each(f64::cos),
            Self::Tanh => each(f64::tanh),
            Self::Gamma => each(libm::tgamma),
            Self::JonswapMass => each(jonswap_mass),
        }
    }
}
