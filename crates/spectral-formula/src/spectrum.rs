//! A spectrum as it was written, with what is known of its parameters.

use std::collections::BTreeMap;
use std::sync::Arc;

use spectral_core::checks::{
    check_equal, check_matrix_size, finite, invalid, require, unknown_name,
};
use spectral_core::internal::{linspace, tensor_points};
use spectral_core::{Domain, Error, Kernel, Parameter, Points, Result};
use spectral_spectra::{DensityKernel, EvolutionaryKernel, Simulation, Simulator};

use crate::bound::BoundSpectrum;
use crate::parse::bad_formula;
use crate::program::Program;
use crate::source::{ArrayFunction, Source};
use crate::tape::Input;
use crate::tones::TonesKernel;

/// A spectrum by name, formula, table or function.
#[derive(Clone)]
#[must_use]
pub struct Spectrum {
    source: Source,
    band: Option<[f64; 2]>,
    set: BTreeMap<String, f64>,
    starts: BTreeMap<String, f64>,
}

spectral_core::debug_with!(Spectrum, |spectrum| { text: spectrum.text(), band: spectrum.band, set: spectrum.set, starts: spectrum.starts });

impl PartialEq for Spectrum {
    fn eq(&self, other: &Self) -> bool {
        let has_same_source = match (&self.source, &other.source) {
            (Source::Formula { text, .. }, Source::Formula { text: other, .. }) => text == other,
            (
                Source::Function { function, .. },
                Source::Function {
                    function: other, ..
                },
            ) => Arc::ptr_eq(function, other),
            _ => self.rows().is_some() && self.rows() == other.rows(),
        };
        has_same_source
            && (self.band, &self.set, &self.starts) == (other.band, &other.set, &other.starts)
    }
}

impl Spectrum {
    /// From a name or a formula.
    ///
    /// # Errors
    /// If the name is unknown, or the formula is malformed, too long or too deeply nested. The error says where.
    pub fn parse(text: &str) -> Result<Self> {
        Ok(Self::of(Source::Formula {
            program: Program::new(text)?.into(),
            text: text.trim().into(),
        }))
    }

    /// Straight lines between densities at some frequencies, and zero beyond them. Two rows at one frequency make a step.
    ///
    /// # Errors
    /// If there are too few rows or too many, or a value is negative or not finite.
    pub fn table(frequencies: &[f64], densities: &[f64]) -> Result<Self> {
        Source::table(frequencies, densities).map(Self::of)
    }

    /// From a function, whose arguments have these names. They mean what they would in a formula.
    pub fn function(names: &[&str], function: Arc<dyn ArrayFunction>) -> Self {
        Self::of(Source::function(names, function))
    }

    fn of(source: Source) -> Self {
        Self {
            source,
            band: None,
            set: BTreeMap::new(),
            starts: BTreeMap::new(),
        }
    }

    /// Makes it zero outside these frequencies. `high` may be infinite.
    ///
    /// # Errors
    /// Unless 0 ≤ `low` < `high`, or if it has no density in f.
    pub fn band(self, low: f64, high: f64) -> Result<Self> {
        require(
            "a band's lowest frequency",
            low,
            low >= 0.0 && low.is_finite(),
            "must be zero or more",
        )?;
        require(
            "a band's highest frequency",
            high,
            high > low,
            "must be above its lowest",
        )?;
        if self.has_tones() {
            return Err(Error::Unsupported("lsk and hmk take no band"));
        }
        Ok(Self {
            band: Some([low, high.min(f64::MAX)]),
            ..self
        })
    }

    /// Holds a parameter at a value.
    ///
    /// # Errors
    /// If it has no such parameter, or the value is not finite.
    pub fn set(mut self, name: &str, value: f64) -> Result<Self> {
        self.set.insert(self.known(name)?, finite(name, value)?);
        Ok(self)
    }

    /// Says where the learning of a parameter starts. It stays positive unless this is zero or below.
    ///
    /// # Errors
    /// If it has no such parameter, or the value is not finite.
    pub fn start(mut self, name: &str, value: f64) -> Result<Self> {
        self.starts.insert(self.known(name)?, finite(name, value)?);
        Ok(self)
    }

    fn known(&self, name: &str) -> Result<String> {
        match self.parameters() {
            names if names.iter().any(|own| own == name) => Ok(name.into()),
            [] => Err(invalid(
                "parameter",
                format!("this spectrum has no parameters, and so none named '{name}'"),
            )),
            names => Err(unknown_name(
                "parameter",
                name,
                names.iter().map(String::as_str),
            )),
        }
    }

    /// Its name or formula, unless it is a table or a function.
    pub fn text(&self) -> Option<&str> {
        if let Source::Formula { text, .. } = &self.source {
            Some(text)
        } else {
            None
        }
    }

    /// Its frequencies and densities, if it is a table.
    pub fn rows(&self) -> Option<(&[f64], &[f64])> {
        if let Source::Table {
            frequencies,
            densities,
        } = &self.source
        {
            Some((frequencies, densities))
        } else {
            None
        }
    }

    /// The lowest and highest frequencies of any band.
    pub fn limits(&self) -> Option<[f64; 2]> {
        self.band
    }

    /// The names of all its parameters.
    pub fn parameters(&self) -> &[String] {
        self.source.parameters()
    }

    /// The value at which a parameter is held.
    pub fn value_of(&self, name: &str) -> Option<f64> {
        self.set.get(name).copied()
    }

    /// The start that a parameter was given.
    pub fn start_of(&self, name: &str) -> Option<f64> {
        self.starts.get(name).copied()
    }

    fn default_of(&self, name: &str) -> Option<f64> {
        Some(
            self.source
                .program()?
                .defaults
                .iter()
                .find(|own| own.0 == name)?
                .1,
        )
    }

    /// The parameters that must still be set before it can be drawn from.
    pub fn unset(&self) -> Vec<&str> {
        let names = self.parameters().iter().map(String::as_str);
        names
            .filter(|name| self.value_of(name).or(self.default_of(name)).is_none())
            .collect()
    }

    /// Whether it changes with place.
    pub fn is_evolutionary(&self) -> bool {
        self.source
            .inputs()
            .iter()
            .any(|input| matches!(input, Input::Place(_)))
    }

    /// Whether it is `lsk` or `hmk`: a few fixed shapes, with no density in f.
    pub fn has_tones(&self) -> bool {
        self.source
            .program()
            .is_some_and(|program| program.tones.is_some())
    }

    /// It in so many dimensions. A parameter that is not set is at its start, or else at 1.
    ///
    /// # Errors
    /// If it names an axis that is not there, or `dim` is not 1, 2 or 3.
    pub fn bind(&self, dim: usize) -> Result<BoundSpectrum> {
        require(
            "the number of inputs of a spectrum",
            dim as f64,
            (1..=3).contains(&dim),
            "must be 1, 2 or 3",
        )?;
        let inputs = ["one input", "two inputs", "three inputs"][dim - 1];
        for input in self.source.inputs() {
            let reason = match input {
                Input::Frequency(Some(axis)) if axis >= dim => {
                    format!("it uses f{}, but the points have {inputs}", axis + 1)
                }
                Input::Place(Some(axis)) if axis >= dim => {
                    format!("it uses x{}, but the points have {inputs}", axis + 1)
                }
                Input::Place(None) if dim > 1 && self.has_tones() => {
                    format!("lsk and hmk are for a line, but the points have {inputs}")
                }
                Input::Place(None) if dim > 1 => {
                    format!("it uses x or t, but the points have {inputs}: write x1, x2 and so on")
                }
                _ => continue,
            };
            return Err(bad_formula(reason));
        }
        let mut values = Vec::new();
        let mut free = Vec::new();
        for (place, name) in self.parameters().iter().enumerate() {
            let value = self
                .value_of(name)
                .or(self.start_of(name))
                .or(self.default_of(name))
                .unwrap_or(1.0);
            values.push(value);
            if self.value_of(name).is_none() {
                free.push((
                    if value > 0.0 {
                        Parameter::positive(name, value)
                    } else {
                        Parameter::real(name, value)
                    },
                    place,
                ));
            }
        }
        Ok(BoundSpectrum::new(
            self.source.clone(),
            self.band,
            dim,
            values,
            free,
        ))
    }

    /// The kernel of what [`bind`](Self::bind) gave, at whatever parameters that has now. `domain` should hold the rows.
    ///
    /// # Errors
    /// If the spectrum breaks a rule there. The error says which, and where.
    pub fn kernel(&self, bound: BoundSpectrum, domain: &Domain) -> Result<Box<dyn Kernel>> {
        Ok(match (self.has_tones(), self.is_evolutionary()) {
            (true, _) => Box::new(TonesKernel(bound)),
            (_, true) => Box::new(EvolutionaryKernel::new(bound, domain.clone())?),
            _ => Box::new(DensityKernel::new(bound)?),
        })
    }

    /// The same without the check, for parameters that are yet to be set. It is NaN wherever the spectrum is invalid.
    pub fn unchecked_kernel(&self, bound: BoundSpectrum, domain: &Domain) -> Box<dyn Kernel> {
        match (self.has_tones(), self.is_evolutionary()) {
            (true, _) => Box::new(TonesKernel(bound)),
            (_, true) => Box::new(EvolutionaryKernel::unchecked(bound, domain.clone())),
            _ => Box::new(DensityKernel::unchecked(bound)),
        }
    }

    /// The way to draw from it in so many dimensions.
    ///
    /// # Errors
    /// If a parameter is not set, and as [`bind`](Self::bind).
    pub fn simulation(&self, dim: usize) -> Result<Drawing> {
        if let Some(name) = self.unset().first() {
            return Err(invalid(
                "spectrum",
                format!("its parameter {name} is not set"),
            ));
        }
        let bound = Self {
            starts: BTreeMap::new(),
            ..self.clone()
        }
        .bind(dim)?;
        Ok(Drawing(match (self.has_tones(), self.is_evolutionary()) {
            (true, _) => Way::Tones {
                kernel: Box::new(TonesKernel(bound)),
                is_periodic: false,
            },
            (_, true) => Way::Spectral(Simulation::evolutionary(bound)),
            _ => Way::Spectral(Simulation::stationary(bound)),
        }))
    }
}

#[derive(Clone, Debug)]
enum Way {
    Spectral(Simulation),
    Tones {
        kernel: Box<TonesKernel>,
        is_periodic: bool,
    },
}

/// A [`Simulation`] of a [`Spectrum`]. Its methods are the same.
#[derive(Clone, Debug)]
#[must_use]
pub struct Drawing(Way);

impl Drawing {
    pub(crate) fn spectral(self) -> Option<Simulation> {
        match self.0 {
            Way::Spectral(own) => Some(own),
            Way::Tones { .. } => None,
        }
    }

    /// As [`Simulation::tolerance`].
    pub fn tolerance(self, tolerance: f64) -> Self {
        match self.0 {
            Way::Spectral(simulation) => Self(Way::Spectral(simulation.tolerance(tolerance))),
            Way::Tones { .. } => self,
        }
    }

    /// As [`Simulation::periodic`].
    pub fn periodic(self, is_periodic: bool) -> Self {
        Self(match self.0 {
            Way::Spectral(simulation) => Way::Spectral(simulation.periodic(is_periodic)),
            Way::Tones { kernel, .. } => Way::Tones {
                kernel,
                is_periodic,
            },
        })
    }

    /// As [`Simulation::on_grid`].
    ///
    /// # Errors
    /// As there.
    pub fn on_grid(&self, domain: impl Into<Domain>, counts: &[usize]) -> Result<Simulator> {
        let domain = domain.into();
        if let Way::Spectral(simulation) = &self.0 {
            return simulation.on_grid(domain, counts);
        }
        domain.validate()?;
        check_equal("counts of points, one for each axis", 1, counts.len())?;
        check_matrix_size(counts[0], 3)?;
        self.at(&tensor_points(&[linspace(
            domain.lower(0),
            domain.upper(0),
            counts[0],
        )]))
    }

    /// As [`Simulation::at`].
    ///
    /// # Errors
    /// As there.
    pub fn at<'a>(&self, x: impl Into<Points<'a>>) -> Result<Simulator> {
        let x = x.into();
        match &self.0 {
            Way::Spectral(simulation) => simulation.at(x),
            Way::Tones {
                is_periodic: true, ..
            } => Err(Error::Unsupported("lsk and hmk have no periodic draws")),
            Way::Tones { kernel, .. } => {
                x.check(1)?;
                Simulator::from_factor(kernel.shapes(x))
            }
        }
    }
}

/// It is stored as it was written.
#[cfg(feature = "serde")]
mod stored {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

    use super::{BTreeMap, Spectrum};

    #[derive(Serialize, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Fields {
        formula: Option<String>,
        table: Option<[Vec<f64>; 2]>,
        band: Option<[f64; 2]>,
        set: BTreeMap<String, f64>,
        starts: BTreeMap<String, f64>,
    }

    impl Serialize for Spectrum {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            if self.text().is_none() && self.rows().is_none() {
                return Err(ser::Error::custom(
                    "a spectrum that is a function cannot be stored: write it as a formula",
                ));
            }
            let fields = Fields {
                formula: self.text().map(Into::into),
                table: self
                    .rows()
                    .map(|(frequencies, densities)| [frequencies.to_vec(), densities.to_vec()]),
                band: self.band,
                set: self.set.clone(),
                starts: self.starts.clone(),
            };
            fields.serialize(serializer)
        }
    }

    impl Fields {
        fn spectrum(self) -> spectral_core::Result<Spectrum> {
            let mut spectrum = match self.table {
                Some([frequencies, densities]) => Spectrum::table(&frequencies, &densities)?,
                None => Spectrum::parse(&self.formula.unwrap_or_default())?,
            };
            if let Some([low, high]) = self.band {
                spectrum = spectrum.band(low, high)?;
            }
            let spectrum = self
                .set
                .iter()
                .try_fold(spectrum, |spectrum, (name, &value)| {
                    spectrum.set(name, value)
                })?;
            self.starts
                .iter()
                .try_fold(spectrum, |spectrum, (name, &value)| {
                    spectrum.start(name, value)
                })
        }
    }

    impl<'a> Deserialize<'a> for Spectrum {
        fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
            Fields::deserialize(deserializer)?
                .spectrum()
                .map_err(de::Error::custom)
        }
    }
}
