use std::ops::Range;

use spectral_core::internal::{linspace, tensor_points};
use spectral_core::{Domain, Points};
use spectral_formula::Spectrum;
use spectral_formula::spectral_spectra::Simulator;
use spectral_options::{Name, option};
use spectral_table::{Column, Origin, Selection};

use super::channels::Field;
use crate::error::{Error, Result};
use crate::host::Host;
use crate::notice::Notice;
use crate::queries::{coordinate, within_limit};
use crate::requests::Simulate;
use crate::rows::read;
use crate::spectra::{unsuitable, with_values};
use crate::words::{counted, digits};

/// Without a tolerance, an error above this draws a notice. A million draws could not show a smaller one.
const NOTABLE_ERROR: f64 = 1e-3;

/// Where the draws are.
#[derive(Debug)]
pub(super) enum Places {
    /// The values along each axis. The last changes fastest.
    Grid(Vec<Vec<f64>>),
    /// One point after another.
    Points(Vec<f64>),
}

/// Draws that are ready to be made. None is held, so any number can be written.
#[derive(Debug)]
pub struct Simulated {
    /// For channels, that of the first.
    pub(super) spectrum: Spectrum,
    pub(super) channels: Vec<String>,
    pub(super) inputs: Vec<Column>,
    pub(super) places: Places,
    pub(super) simulator: Simulator,
    seed: u64,
    /// Their indices in the seed's sequence.
    pub(super) indices: Range<usize>,
}

impl Simulated {
    /// The way in which they are drawn, with their variance and the error in their covariance.
    pub fn simulator(&self) -> &Simulator {
        &self.simulator
    }

    /// The names of any channels. A draw then has all the points of one after another.
    pub fn channels(&self) -> &[String] {
        &self.channels
    }

    /// Those of one channel.
    pub(super) fn points(&self) -> usize {
        self.simulator.points() / self.channels.len().max(1)
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.indices.len()
    }

    /// Some of them, counted from the first that was asked for.
    ///
    /// # Errors
    /// If so many do not fit in memory.
    pub fn draws(&self, which: Range<usize>) -> Result<Vec<Vec<f64>>> {
        let first = self.indices.start;
        Ok(self
            .simulator
            .draws(self.seed, first + which.start..first + which.end)?)
    }

    /// Runs of draws that are small enough to hold, and give every thread work.
    pub fn batches(&self) -> Vec<Range<usize>> {
        /// About so many values are drawn at a time.
        const VALUES: usize = 1 << 21;
        spectral_core::internal::ranges(self.count(), VALUES / self.simulator.points())
    }

    /// One line on their variance and the error reached.
    pub fn summary(&self) -> String {
        let simulator = &self.simulator;
        let inputs = match (self.inputs.len(), self.channels.len()) {
            (1, 0) => String::new(),
            (1, channels) => format!(" of {}", counted(channels, "channel")),
            (inputs, _) => format!(" on {inputs} inputs"),
        };
        let error = match simulator.error() {
            0.0 => "no error".into(),
            share => format!("an error of {share:.1e} of that"),
        };
        let white = match simulator.white_share() {
            0.0 => String::new(),
            share => format!(
                "; {share:.1e} of it lies beyond the highest wave, and is drawn as white noise"
            ),
        };
        format!(
            "{} at {}{inputs}: {} {}, with {error} in the covariance{white}",
            counted(self.count(), "draw"),
            counted(self.points(), "point"),
            if self.spectrum.is_evolutionary() || self.channels.len() > 1 {
                "largest variance"
            } else {
                "variance"
            },
            digits(simulator.variance(), 7),
        )
    }

    pub(super) fn coordinate(&self, point: usize, axis: usize) -> f64 {
        match &self.places {
            Places::Points(x) => x[point % self.points() * self.inputs.len() + axis],
            Places::Grid(axes) => {
                axes[axis][point / axes[axis + 1..].iter().map(Vec::len).product::<usize>()
                    % axes[axis].len()]
            }
        }
    }
}

fn input_name(axis: usize, dim: usize) -> String {
    if dim == 1 {
        "x".into()
    } else {
        format!("x{}", axis + 1)
    }
}

fn grid(
    request: &Simulate,
    from: &str,
    to: &str,
    host: &dyn Host,
) -> Result<(Vec<Column>, Places)> {
    let dim = [from, to]
        .map(|end| end.split(',').count())
        .into_iter()
        .fold(request.count.len(), usize::max);
    let inputs: Vec<Column> = (0..dim)
        .map(|axis| Column {
            name: input_name(axis, dim),
            ..Column::default()
        })
        .collect();
    let end = |option: Name, text: &str| {
        let value = |text: &str| Ok(coordinate(text, &inputs[0], &request.dialect, host)?.value);
        match text.split(',').map(value).collect::<Result<Vec<f64>>>()? {
            values if values.len() == dim => Ok(values),
            _ => Err(Error::GridEnd {
                option,
                inputs: inputs.iter().map(|input| input.name.clone()).collect(),
            }),
        }
    };
    let (from, to) = (
        end(option!(Simulate.from), from)?,
        end(option!(Simulate.to), to)?,
    );
    if ![1, dim].contains(&request.count.len()) {
        return Err(Error::GridCounts { inputs: dim });
    }
    let count = |axis: usize| request.count[axis % request.count.len()].get();
    within_limit((0..dim).map(|axis| count(axis) as f64).product())?;
    let axes = (0..dim)
        .map(|axis| linspace(from[axis], to[axis], count(axis)))
        .collect();
    Ok((inputs, Places::Grid(axes)))
}

fn places(
    at: Option<Origin>,
    request: &Simulate,
    host: &dyn Host,
) -> Result<(Vec<Column>, Places)> {
    match (
        at,
        request.from.as_deref(),
        request.to.as_deref(),
        &request.count[..],
    ) {
        (None, Some(from), Some(to), [_, ..]) => grid(request, from, to, host),
        (Some(origin), None, None, []) => {
            let table = read(
                origin,
                &request.dialect,
                Selection::Places(&request.x),
                host,
            )?;
            let dim = table.columns.x.len();
            let renamed = |(axis, input): (usize, Column)| Column {
                name: input_name(axis, dim),
                ..input
            };
            Ok((
                table
                    .columns
                    .x
                    .into_iter()
                    .enumerate()
                    .map(renamed)
                    .collect(),
                Places::Points(table.x),
            ))
        }
        _ => Err(Error::NoOneKindOfPoints),
    }
}

fn simulator(
    spectrum: &Spectrum,
    places: &Places,
    dim: usize,
    request: &Simulate,
) -> Result<Simulator> {
    let mut drawing = spectrum
        .simulation(dim)
        .map_err(unsuitable(option!(Simulate.spectrum)))?
        .periodic(request.periodic);
    if let Some(tolerance) = request.tolerance {
        drawing = drawing.tolerance(tolerance);
    }
    Ok(match places {
        Places::Grid(axes) if axes.iter().all(|axis| axis[0] < axis[axis.len() - 1]) => {
            let domain: Domain = axes
                .iter()
                .map(|axis| axis[0]..=axis[axis.len() - 1])
                .collect::<Vec<_>>()
                .into();
            drawing.on_grid(domain, &axes.iter().map(Vec::len).collect::<Vec<_>>())
        }
        Places::Grid(axes) => drawing.at(Points::whole(&tensor_points(axes), dim)),
        Places::Points(x) => drawing.at(Points::whole(x, dim)),
    }?)
}

/// Prepares draws from a spectrum, on a grid or `at` a table of points.
///
/// # Errors
/// If the spectrum or a coherence is malformed or breaks a rule, a parameter is not set, the points are invalid, or a tolerance
/// that was asked for cannot be met.
pub fn simulate(at: Option<Origin>, request: &Simulate, host: &dyn Host) -> Result<Simulated> {
    let source = request.spectrum.as_ref().ok_or(Error::NoSpectrum)?;
    let spectrum = source.resolve(&request.band, host)?;
    let (spectrum, field) = match (&request.channels, &request.coherence) {
        (None, None) => (with_values(spectrum, &request.set)?, None),
        (Some(path), Some(formula)) => {
            let own = Field::read(path, formula, spectrum.clone(), request, host)?;
            (
                own.channels
                    .first()
                    .map_or(spectrum, |own| own.spectrum.clone()),
                Some(own),
            )
        }
        _ => return Err(Error::HalfOfChannels),
    };
    if let unset @ [_, ..] = &spectrum.unset()[..] {
        return Err(Error::Unset(
            unset.iter().map(ToString::to_string).collect(),
        ));
    }
    let (inputs, places) = places(at, request, host)?;
    let simulator = match (&field, &places) {
        (None, _) => simulator(&spectrum, &places, inputs.len(), request)?,
        _ if inputs.len() > 1 => {
            return Err(
                spectral_core::Error::Unsupported("channels take points on one input").into(),
            );
        }
        (Some(own), Places::Grid(axes)) => own.simulator(&axes[0], request)?,
        (Some(own), Places::Points(x)) => own.simulator(x, request)?,
    };
    if request.tolerance.is_none() && simulator.error() > NOTABLE_ERROR {
        host.notice(&Notice::LooseDraws(simulator.error()));
    }
    let first = request.first_draw.get() - 1;
    Ok(Simulated {
        spectrum,
        channels: field.map_or(Vec::new(), |own| own.names),
        inputs,
        places,
        simulator,
        seed: request.seed,
        indices: first..first + request.draws.get(),
    })
}
