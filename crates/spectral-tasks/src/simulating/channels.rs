//! From a table of channels and a coherence to the way in which they are drawn.

use std::path::Path;

use spectral_formula::spectral_spectra::Simulator;
use spectral_formula::{Channel, Coherence, Spectrum};
use spectral_options::option;

use crate::channels::Channels;
use crate::error::{Error, Result};
use crate::host::Host;
use crate::requests::{Held, Simulate};
use crate::spectra::{unsuitable, with_values};

const AXES: [&str; 3] = ["east", "north", "up"];
const DELAY: &str = "delay";

/// Channels that lack only their points.
pub(super) struct Field {
    pub names: Vec<String>,
    pub channels: Vec<Channel>,
    coherence: Coherence,
}

impl Field {
    /// From a spectrum that has no values yet.
    pub fn read(
        path: &Path,
        formula: &str,
        spectrum: Spectrum,
        request: &Simulate,
        host: &dyn Host,
    ) -> Result<Self> {
        let mut coherence =
            Coherence::parse(formula).map_err(unsuitable(option!(Simulate.coherence)))?;
        let mut unset = coherence.parameters().to_vec();
        let mut held: Vec<Held> = Vec::new();
        for own in &request.set {
            let is_shared = coherence.parameters().contains(&own.name);
            held.extend(
                (!is_shared || spectrum.parameters().contains(&own.name)).then(|| own.clone()),
            );
            if is_shared {
                coherence = coherence.set(&own.name, own.value)?;
                unset.retain(|name| *name != own.name);
            }
        }
        let spectrum = with_values(spectrum, &held)?;
        let open: Vec<&str> = spectrum
            .parameters()
            .iter()
            .map(String::as_str)
            .filter(|own| spectrum.value_of(own).is_none())
            .collect();
        let others = AXES
            .into_iter()
            .chain([DELAY])
            .filter(|own| !open.contains(own));
        let table = Channels::read(
            path,
            &Vec::from_iter(open.iter().copied().chain(others)),
            host,
        )?;
        unset.extend(
            spectrum
                .unset()
                .into_iter()
                .filter(|own| table.column(own).is_none())
                .map(String::from),
        );
        if !unset.is_empty() {
            return Err(Error::Unset(unset));
        }
        if coherence.needs_places() && AXES.iter().all(|own| table.column(own).is_none()) {
            return Err(Error::NoDistances.in_file(path));
        }
        let channel = |row: usize| {
            let value = |name: &str| table.column(name).map(|all| all[row]);
            let mut values = open.iter().filter_map(|name| Some((name, value(name)?)));
            Ok(Channel {
                spectrum: values
                    .try_fold(spectrum.clone(), |own, (name, value)| own.set(name, value))?,
                place: AXES.map(|own| value(own).unwrap_or(0.0)),
                delay: value(DELAY).unwrap_or(0.0),
            })
        };
        Ok(Self {
            channels: (0..table.names.len()).map(channel).collect::<Result<_>>()?,
            names: table.names,
            coherence,
        })
    }

    pub fn simulator(&self, x: &[f64], request: &Simulate) -> Result<Simulator> {
        let own = self
            .coherence
            .channels(&self.channels)?
            .periodic(request.periodic);
        Ok(request
            .tolerance
            .into_iter()
            .fold(own, |own, tolerance| own.tolerance(tolerance))
            .at(x)?)
    }
}
