//! Where a spectrum's values come from.

use std::panic::RefUnwindSafe;
use std::sync::Arc;

use spectral_core::checks::{
    check_equal, check_finite, check_non_negative, check_rows, check_size, require,
};
use spectral_core::{Mat, Result};

use crate::program::{Program, variable};
use crate::tape::{Arguments, Input, Step};

/// Each row of a table is a panel of its integral.
const MAX_TABLE_ROWS: usize = 20_000;

/// A spectrum as a function of arrays, such as one written in another language.
///
/// Options and reports hold it, and those may cross threads and `catch_unwind`.
pub trait ArrayFunction: Send + Sync + RefUnwindSafe {
    /// The density for each set of arguments. Those for a frequency or a place have `count` values, and a parameter one.
    ///
    /// A function that fails gives NaN.
    fn values(&self, arguments: &[Vec<f64>], count: usize) -> Vec<f64>;
}

#[derive(Clone)]
pub(crate) enum Source {
    Formula {
        text: String,
        program: Arc<Program>,
    },
    /// Straight lines between its rows, and zero outside them.
    Table {
        frequencies: Arc<[f64]>,
        densities: Arc<[f64]>,
    },
    Function {
        function: Arc<dyn ArrayFunction>,
        arguments: Vec<Input>,
        parameters: Vec<String>,
    },
}

impl Source {
    pub fn table(frequencies: &[f64], densities: &[f64]) -> Result<Self> {
        check_equal(
            "densities, one for each frequency",
            frequencies.len(),
            densities.len(),
        )?;
        let rows = frequencies.len();
        require(
            "the rows of a spectrum's table",
            rows as f64,
            rows > 1,
            "must be two or more",
        )?;
        check_size(
            "the rows of a spectrum's table",
            rows as f64,
            MAX_TABLE_ROWS,
            "average neighbouring rows",
        )?;
        check_non_negative("a frequency", frequencies)?;
        check_finite("a density", densities, 1)?;
        check_rows(
            "a density",
            densities.iter().copied(),
            |density| density >= 0.0,
            "must not be negative",
        )?;
        // Two rows at one frequency make a step, so their order is kept.
        let mut order: Vec<usize> = (0..rows).collect();
        if frequencies[0] > frequencies[rows - 1] {
            order.reverse();
        }
        order.sort_by(|&a, &b| frequencies[a].total_cmp(&frequencies[b]));
        let [frequencies, densities] =
            [frequencies, densities].map(|values| order.iter().map(|&row| values[row]).collect());
        Ok(Self::Table {
            frequencies,
            densities,
        })
    }

    pub fn function(names: &[&str], function: Arc<dyn ArrayFunction>) -> Self {
        let mut parameters = Vec::new();
        let input = |name: &&str| {
            variable(name).unwrap_or_else(|| {
                parameters.push(name.to_string());
                Input::Parameter(parameters.len() - 1)
            })
        };
        let arguments = names.iter().map(input).collect();
        Self::Function {
            function,
            arguments,
            parameters,
        }
    }

    pub fn program(&self) -> Option<&Program> {
        match self {
            Self::Formula { program, .. } => Some(program),
            _ => None,
        }
    }

    pub fn parameters(&self) -> &[String] {
        match self {
            Self::Formula { program, .. } => &program.parameters,
            Self::Table { .. } => &[],
            Self::Function { parameters, .. } => parameters,
        }
    }

    pub fn inputs(&self) -> Vec<Input> {
        let read = |step: &Step| {
            if let Step::Read(input) = step {
                Some(*input)
            } else {
                None
            }
        };
        match self {
            Self::Formula { program, .. } => program.tape.steps.iter().filter_map(read).collect(),
            Self::Table { .. } => vec![Input::Frequency(None)],
            Self::Function { arguments, .. } => arguments.clone(),
        }
    }

    /// What [`values`](Self::values) needs of these parameters.
    pub fn constants(&self, dim: usize, parameters: &[f64]) -> Vec<f64> {
        self.program().map_or_else(
            || parameters.to_vec(),
            |program| program.tape.constants(dim, parameters),
        )
    }

    pub fn breakpoints(&self, constants: &[f64], dim: usize) -> Vec<f64> {
        match self {
            Self::Formula { program, .. } => program.breakpoints(constants, dim),
            Self::Table { frequencies, .. } => frequencies.to_vec(),
            Self::Function { .. } => Vec::new(),
        }
    }

    /// A row for each frequency, and a column for each place.
    pub fn values(&self, constants: &[f64], arguments: Arguments) -> Mat<f64> {
        let (rows, columns) = arguments.shape();
        match self {
            Self::Formula { program, .. } => {
                program.tape.values(program.result, constants, arguments)
            }
            Self::Table {
                frequencies,
                densities,
            } => Mat::from_fn(rows, columns, |i, _| {
                interpolated(frequencies, densities, arguments.frequency(None)[i])
            }),
            Self::Function { .. } if rows * columns == 0 => Mat::zeros(rows, columns),
            Self::Function {
                function,
                arguments: inputs,
                ..
            } => {
                let array = |input: &Input| match *input {
                    Input::Frequency(part) => arguments.frequency(part).repeat(columns),
                    Input::Place(axis) => arguments.places[axis.unwrap_or(0)]
                        .iter()
                        .flat_map(|&x| std::iter::repeat_n(x, rows))
                        .collect(),
                    Input::Parameter(index) => vec![constants[index]],
                    Input::Number(_) | Input::Dim => Vec::new(),
                };
                let values = function.values(
                    &inputs.iter().map(array).collect::<Vec<_>>(),
                    rows * columns,
                );
                Mat::from_fn(rows, columns, |i, j| {
                    values.get(j * rows + i).copied().unwrap_or(f64::NAN)
                })
            }
        }
    }
}

fn interpolated(frequencies: &[f64], densities: &[f64], f: f64) -> f64 {
    match frequencies.partition_point(|&own| own <= f) {
        0 => 0.0,
        above if above == frequencies.len() => {
            if f == frequencies[above - 1] {
                densities[above - 1]
            } else {
                0.0
            }
        }
        above => {
            let share =
                (f - frequencies[above - 1]) / (frequencies[above] - frequencies[above - 1]);
            (1.0 - share) * densities[above - 1] + share * densities[above]
        }
    }
}
