//! What the pictures of spectra share, and a fitted spectrum over the rows' periodogram.

use spectral_auto::{Mat, Model};
use spectral_plot::{Colour, Panel, Scale};

use super::fit::scale;
use crate::error::Result;

/// A map's colours reach this far below its peak.
const LOWEST_DECIBELS: f64 = -60.0;
/// A fitted spectrum is shown down to this share of the lowest periodogram.
const FAINTEST: f64 = 0.03;

/// Powers in decibels below their peak.
pub(crate) fn decibels(powers: &Mat<f64>) -> Mat<f64> {
    let peak = powers.norm_max().max(f64::MIN_POSITIVE);
    powers.map(|power| (10.0 * (power / peak).log10()).max(LOWEST_DECIBELS))
}

pub(crate) fn frequency_label(input: &str, along: Scale) -> String {
    match along {
        Scale::Time(_) => "cycles per day".into(),
        Scale::Log => format!("cycles per log({input})"),
        _ => format!("cycles per {input}"),
    }
}

/// Only a model that was given a spectrum has one.
pub(super) fn periodogram_panel(model: &Model) -> Result<Option<Panel>> {
    let Some(fit) = model.spectrum_fit()? else {
        return Ok(None);
    };
    let is_evolutionary = model
        .report()
        .spectrum
        .is_some_and(|spectrum| spectrum.is_evolutionary());
    let title = match (is_evolutionary, model.dim()) {
        (true, _) => "Spectrum over the rows' periodogram, both averaged over the rows",
        (_, 1) => "Spectrum over the rows' periodogram",
        _ => "Spectrum over the rows' periodogram, both averaged over directions",
    };
    let label = match &model.columns().x[..] {
        [only] => frequency_label(&only.name, scale(model, 0)),
        _ => "cycles per unit".into(),
    };
    let least = FAINTEST
        * fit
            .periodogram
            .iter()
            .copied()
            .filter(|&own| own > 0.0)
            .fold(f64::INFINITY, f64::min);
    let shown = |density: f64| if density > least { density } else { f64::NAN };
    let both = fit.fitted.iter().zip(&fit.aliased);
    let (alone, expected): (Vec<f64>, Vec<f64>) = both
        .map(|(&own, aliased)| (shown(own), shown(own + aliased + fit.noise)))
        .unzip();
    let panel = Panel::new(title, &label, "density")
        .scales(Scale::Log, Scale::Log)
        .dots("the rows", Colour::Grey, &fit.frequencies, &fit.periodogram)
        .line(
            "with noise and aliases",
            Colour::Vermilion,
            &fit.frequencies,
            &expected,
        )
        .line("the spectrum", Colour::Blue, &fit.frequencies, &alone);
    Ok(Some(panel))
}
