//! A spectrum that the user wrote, beside the rows' own.

use spectral_core::internal::tensor_points;
use spectral_core::linalg::{add_scaled, dot};
use spectral_core::{Error, Mat, Points};

use super::types::Report;
use crate::binned::{Binned, Resolution};
use crate::error::Result;
use crate::posterior::Member;
use crate::structure::Shape;
use crate::written::WrittenShape;

/// The periodogram is averaged over bins of this share of their frequency.
const BIN_WIDTH: f64 = 0.03;
/// An evolutionary spectrum is averaged over about so many of the rows.
const AVERAGED_ROWS: usize = 300;
/// About so many aliases of a frequency are added up, the nearest first.
const ALIASES: f64 = 50.0;

/// A fitted spectrum and the rows' periodogram, in the units of a formula. On a map they are averaged over directions, and
/// an evolutionary spectrum over the rows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SpectrumFit {
    /// Cycles for each unit of x.
    pub frequencies: Vec<f64>,
    /// The rows' density at each.
    pub periodogram: Vec<f64>,
    /// The spectrum's.
    pub fitted: Vec<f64>,
    /// What even steps add to that, by folding in the frequencies that are too high for them. It is zero for other rows.
    pub aliased: Vec<f64>,
    /// The density of the noise, which adds to it.
    pub noise: f64,
}

/// The differences between a frequency and its aliases on a lattice.
fn alias_shifts(steps: &[f64]) -> Vec<Vec<f64>> {
    let reach = (0.5 * ALIASES.powf(1.0 / steps.len() as f64)) as i32;
    let along = |step: &f64| (-reach..=reach).map(|k| f64::from(k) / step).collect();
    let all = tensor_points(&Vec::from_iter(steps.iter().map(along)));
    let shifts = all
        .chunks(steps.len())
        .filter(|own| own.iter().any(|&part| part != 0.0));
    shifts.map(<[f64]>::to_vec).collect()
}

impl Member {
    pub(super) fn written(&self) -> Option<&WrittenShape> {
        if let Shape::Written(shape) = &self.estimate.structure.shape {
            Some(shape)
        } else {
            None
        }
    }

    /// The densities of a written spectrum, at places in the model's units and frequencies in the data's.
    pub(super) fn written_densities(
        &self,
        shape: &WrittenShape,
        x: Points,
        f: Points,
    ) -> Result<Mat<f64>> {
        let places = shape.units.places(x);
        Ok(shape
            .bound_at(&self.estimate.raw)?
            .densities(Points::whole(&places, x.dim()), f))
    }

    pub fn spectrum_fit(&self) -> Result<Option<SpectrumFit>> {
        let Some(shape) = self.written() else {
            return Ok(None);
        };
        if self.family().lacks_noise() {
            return Err(Error::Unsupported(
                "counts and classes have no periodogram on the scale of the spectrum",
            )
            .into());
        }
        let rows = self.solved_rows()?;
        let x = shape.units.places(rows.x());
        let y: Vec<f64> = rows.y().iter().map(|y| y * shape.units.y_scale).collect();
        let directions = if rows.dim() == 1 { 0 } else { 2 };
        let binned = Binned::new(
            Points::whole(&x, rows.dim()),
            &y,
            Resolution {
                tiles: 1,
                relative_width: BIN_WIDTH,
                directions,
            },
        )?;
        let some: Vec<usize> = (0..rows.rows())
            .step_by(rows.rows().div_ceil(AVERAGED_ROWS) | 1)
            .collect();
        let places = rows.x().select(&some);
        let averaged = |shift: &[f64]| -> Result<Vec<f64>> {
            let each = binned
                .frequencies()
                .as_slice()
                .iter()
                .zip(shift.iter().cycle());
            let f: Vec<f64> = each.map(|(f, shift)| f + shift).collect();
            let [x, f] = [&places, &f].map(|own| Points::whole(own, rows.dim()));
            let densities = self.written_densities(shape, x, f)?;
            Ok(densities
                .row_iter()
                .map(|own| own.sum() / some.len() as f64)
                .collect())
        };
        let densities = averaged(&vec![0.0; rows.dim()])?;
        let mut aliased = vec![0.0; densities.len()];
        for shift in binned.steps.iter().flat_map(|steps| alias_shifts(steps)) {
            add_scaled(&mut aliased, 1.0, &averaged(&shift)?);
        }
        let known = rows
            .sigma()
            .map_or(0.0, |errors| dot(errors, errors) / errors.len() as f64);
        let mut fit = SpectrumFit {
            frequencies: Vec::new(),
            periodogram: Vec::new(),
            fitted: Vec::new(),
            aliased: Vec::new(),
            noise: binned.white
                * (self.gp.value("noise_sd")?.powi(2) + known)
                * shape.units.y_scale.powi(2),
        };
        for ring in binned.rings() {
            let count = |bin: usize| binned.counts.row(bin).sum();
            let total: f64 = ring.clone().map(count).sum();
            let mean = |value: &dyn Fn(usize) -> f64| {
                ring.clone()
                    .map(|bin| count(bin) * value(bin) / total)
                    .sum::<f64>()
            };
            let observed = |bin: usize| {
                (0..binned.counts.ncols())
                    .map(|tile| binned.counts[(bin, tile)] * binned.densities[(bin, tile)])
                    .sum::<f64>()
            };
            fit.frequencies.push(mean(&|bin| {
                dot(
                    binned.frequencies().point(bin),
                    binned.frequencies().point(bin),
                )
                .sqrt()
            }));
            fit.periodogram
                .push(mean(&|bin| observed(bin) / count(bin)));
            fit.fitted.push(mean(&|bin| densities[bin]));
            fit.aliased.push(mean(&|bin| aliased[bin]));
        }
        Ok(Some(fit))
    }
}

/// Gives the report the spectrum, and puts its parameters first and in their own order, with those that were set.
pub(super) fn describe_written(shape: &WrittenShape, report: &mut Report) {
    let spectrum = &shape.spectrum;
    let learned = |name: &String| Some(report.parameters.iter().find(|own| own.0 == *name)?.1);
    let value = |name: &String| {
        Some((
            name.clone(),
            spectrum.value_of(name).or_else(|| learned(name))?,
        ))
    };
    let others = report
        .parameters
        .iter()
        .filter(|own| !spectrum.parameters().contains(&own.0))
        .cloned();
    report.parameters = spectrum
        .parameters()
        .iter()
        .filter_map(value)
        .chain(others)
        .collect();
    report.spectrum = Some(spectrum.clone());
}
