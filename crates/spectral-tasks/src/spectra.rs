//! From the options that describe a spectrum to that spectrum.

use std::path::Path;

use spectral_formula::{NAMED, Spectrum};
use spectral_options::{Name, option};
use spectral_table::{Dialect, Origin, Roles, Selection};

use crate::error::{Error, Result};
use crate::host::Host;
use crate::requests::{Fit, Held, SpectrumSource};
use crate::rows::read;

/// The endings of tables. No formula ends so.
const TABLE_ENDINGS: [&str; 9] = [
    "csv", "tsv", "txt", "dat", "psd", "gz", "xlsx", "parquet", "npy",
];

impl SpectrumSource {
    /// The file that it names, if it is a table.
    pub fn path(&self) -> Option<&Path> {
        let Self::Text(text) = self else {
            return None;
        };
        let path = Path::new(text);
        let is_named = NAMED.iter().any(|named| named.name == text);
        let has_ending = TABLE_ENDINGS
            .iter()
            .any(|ending| crate::files::ends_in(path, ending));
        (has_ending || (!is_named && path.is_file())).then_some(path)
    }

    /// The spectrum, within any band.
    pub(crate) fn resolve(&self, band: &[f64], host: &dyn Host) -> Result<Spectrum> {
        let spectrum = match (self, self.path()) {
            (_, Some(path)) => table(path, host)?,
            (Self::Text(text), _) => {
                Spectrum::parse(text).map_err(unsuitable(option!(Fit.spectrum)))?
            }
            (Self::Given(spectrum), _) => spectrum.clone(),
        };
        match *band {
            [] => Ok(spectrum),
            [low, high] => spectrum
                .band(low, high)
                .map_err(unsuitable(option!(Fit.band))),
            _ => Err(Error::BandEnds),
        }
    }
}

pub(crate) fn unsuitable(option: Name) -> impl Fn(spectral_core::Error) -> Error {
    move |cause| Error::Unsuitable { option, cause }
}

/// Its first two columns.
fn table(path: &Path, host: &dyn Host) -> Result<Spectrum> {
    let mut dialect = Dialect::default();
    // A peak is not a code for a missing value, and a frequency is not a date.
    dialect.missing = vec!["none".into()];
    dialect.dates = Some(spectral_table::DateOrder::None);
    let mut table = read(
        Origin::File(path),
        &dialect,
        Selection::Roles(&Roles::new("1", "2")),
        host,
    )?;
    let places = crate::rows::Places::take(&mut table);
    Spectrum::table(&table.x, &table.y).map_err(|error| places.blame(error).in_file(path))
}

/// The spectrum with these parameters held.
pub(crate) fn with_values(spectrum: Spectrum, values: &[Held]) -> Result<Spectrum> {
    let set = |spectrum: Spectrum, held: &Held| spectrum.set(&held.name, held.value);
    values
        .iter()
        .try_fold(spectrum, set)
        .map_err(unsuitable(option!(Fit.set)))
}

/// The spectrum of a fit, with its starts.
pub(crate) fn to_learn(request: &Fit, host: &dyn Host) -> Result<Option<Spectrum>> {
    let Some(source) = &request.spectrum else {
        return match (&request.start[..], &request.band[..]) {
            ([], []) => Ok(None),
            ([], _) => Err(Error::NeedsSpectrum(option!(Fit.band))),
            _ => Err(Error::NeedsSpectrum(option!(Fit.start))),
        };
    };
    if request
        .model
        .is_some_and(|own| own != spectral_auto::ModelKind::Auto)
    {
        return Err(Error::ModelBesideSpectrum);
    }
    let start = |spectrum: Spectrum, start: &Held| spectrum.start(&start.name, start.value);
    let spectrum = source.resolve(&request.band, host)?;
    request
        .start
        .iter()
        .try_fold(spectrum, start)
        .map(Some)
        .map_err(unsuitable(option!(Fit.start)))
}

/// The named spectra with their parameters, and the rules of a formula.
pub fn spectra_help() -> String {
    let line = |named: &spectral_formula::Named| {
        format!(
            "  {}({})\n      {}\n",
            named.name,
            named.parameters.join(", "),
            named.help
        )
    };
    format!(
        "Named spectra:\n{}
A formula takes + - * / ^, brackets, pi, and exp log sqrt abs sin cos tanh atan2 min max. f is the frequency in cycles,
or its length, and f1, f2, f3 are its parts. x or t, and x1, x2, x3, are the place, and make the spectrum evolutionary.
Any other name is a parameter. A named spectrum may stand in a formula, alone or with its arguments in brackets.
On a line the density is one-sided: its integral from zero is the variance.",
        NAMED.iter().map(line).collect::<String>()
    )
}
