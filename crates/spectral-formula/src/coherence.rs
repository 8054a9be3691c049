//! A coherence as a formula in frequency and distance, and channels that have it.

use std::f64::consts::TAU;
use std::sync::Arc;

use spectral_core::checks::{check_finite, check_matrix_size, finite, invalid, unknown_name};
use spectral_core::{Complex64, CrossSpectrum, Error, Mat, Result};
use spectral_spectra::{Channels, Simulation};

use crate::program::Program;
use crate::spectrum::Spectrum;
use crate::tape::Arguments;

/// One of several channels.
#[derive(Clone, Debug)]
pub struct Channel {
    /// Its own spectrum, with every parameter set.
    pub spectrum: Spectrum,
    /// Its coordinates.
    pub place: [f64; 3],
    /// How much later it comes.
    pub delay: f64,
}

/// How closely two channels move together, as a formula in the frequency `f` and their distance `d`. Their cross-spectrum is this
/// times the root of their own spectra's product.
///
/// ```
/// use spectral_formula::{Channel, Coherence, Spectrum};
///
/// let wind = Spectrum::parse("kaimal(1.5, 30)")?;
/// let mast = [10.0, 20.0, 40.0].map(|up| Channel { spectrum: wind.clone(), place: [0.0, 0.0, up], delay: 0.0 });
/// let channels = Coherence::parse("exp(-decay * f * d)")?.set("decay", 1.2)?.channels(&mast)?;
/// let t: Vec<f64> = (0..600).map(f64::from).collect();
/// assert_eq!(channels.at(&t)?.draw(0, 0)?.len(), 3 * 600);
/// # Ok::<(), spectral_core::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Coherence {
    program: Arc<Program>,
    values: Vec<Option<f64>>,
}

impl Coherence {
    /// From a formula.
    ///
    /// # Errors
    /// If it is malformed, or depends on the place.
    pub fn parse(text: &str) -> Result<Self> {
        let program = Program::of_coherence(text)?;
        Ok(Self {
            values: vec![None; program.parameters.len()],
            program: program.into(),
        })
    }

    /// The names of its parameters.
    pub fn parameters(&self) -> &[String] {
        &self.program.parameters
    }

    /// Whether it depends on the distance.
    pub fn needs_places(&self) -> bool {
        self.program.tape.varies[self.program.result].frequency
    }

    /// Gives a parameter its value.
    ///
    /// # Errors
    /// If it has no such parameter, or the value is not finite.
    pub fn set(mut self, name: &str, value: f64) -> Result<Self> {
        let names = || self.parameters().iter().map(String::as_str);
        let index = names()
            .position(|own| own == name)
            .ok_or_else(|| unknown_name("parameter", name, names()))?;
        self.values[index] = Some(finite(name, value)?);
        Ok(self)
    }

    /// The way to draw some channels that have it.
    ///
    /// # Errors
    /// If a parameter is not set, a place is not finite, or a spectrum has no density in f.
    pub fn channels(&self, channels: &[Channel]) -> Result<Channels> {
        check_matrix_size(channels.len(), 4 * channels.len())?;
        check_finite(
            "a channel's place",
            &Vec::from_iter(channels.iter().flat_map(|own| own.place)),
            3,
        )?;
        let value = |(name, own): (&String, &Option<f64>)| {
            own.ok_or_else(|| invalid("coherence", format!("its parameter {name} is not set")))
        };
        let values: Vec<f64> = self
            .parameters()
            .iter()
            .zip(&self.values)
            .map(value)
            .collect::<Result<_>>()?;
        let mut spectra: Vec<Simulation> = Vec::new();
        for (index, own) in channels.iter().enumerate() {
            spectra.push(
                match channels[..index]
                    .iter()
                    .position(|other| other.spectrum == own.spectrum)
                {
                    Some(same) => spectra[same].clone(),
                    None => own
                        .spectrum
                        .simulation(1)?
                        .spectral()
                        .ok_or(Error::Unsupported("lsk and hmk have no channels"))?,
                },
            );
        }
        let distance = |a: &Channel, b: &Channel| {
            (0..3).fold(0.0, |sum: f64, axis| {
                sum.hypot(a.place[axis] - b.place[axis])
            })
        };
        let all: Vec<f64> = channels
            .iter()
            .flat_map(|a| channels.iter().map(move |b| distance(a, b)))
            .collect();
        let mut distances = all.clone();
        distances.sort_unstable_by(f64::total_cmp);
        distances.dedup();
        let placed = Placed {
            constants: self.program.tape.constants(1, &values),
            program: self.program.clone(),
            of_pair: all
                .iter()
                .map(|own| distances.partition_point(|other| other < own))
                .collect(),
            distances: [distances],
            delays: channels.iter().map(|own| own.delay).collect(),
        };
        Ok(Channels::new(placed).with_spectra(spectra))
    }
}

/// A coherence among some channels, as the cross-spectrum of white noise.
struct Placed {
    program: Arc<Program>,
    constants: Vec<f64>,
    /// The distinct ones, and the index of each pair's.
    distances: [Vec<f64>; 1],
    of_pair: Vec<usize>,
    delays: Vec<f64>,
}

impl Placed {
    fn values(&self, distances: &[Vec<f64>], w: f64) -> Mat<f64> {
        let arguments = Arguments {
            frequencies: distances,
            places: &[vec![w.abs() / TAU]],
        };
        self.program
            .tape
            .values(self.program.result, &self.constants, arguments)
    }
}

impl CrossSpectrum for Placed {
    fn outputs(&self) -> usize {
        self.delays.len()
    }

    fn density(&self, i: usize, j: usize, w: f64) -> Complex64 {
        let distance = self.distances[0][self.of_pair[i * self.outputs() + j]];
        if i == j {
            1.0
        } else {
            self.values(&[vec![distance]], w)[(0, 0)]
        }
        .into()
    }

    fn densities(&self, w: f64) -> Mat<Complex64> {
        let (count, values) = (self.outputs(), self.values(&self.distances, w));
        let values = values.col_as_slice(0);
        Mat::from_fn(count, count, |i, j| {
            if i == j {
                1.0
            } else {
                values[self.of_pair[j * count + i]]
            }
            .into()
        })
    }

    fn delay(&self, output: usize) -> f64 {
        self.delays[output]
    }
}
