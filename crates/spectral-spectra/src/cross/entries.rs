//! The entries of a cross-spectrum, as functions to integrate.

use std::sync::Arc;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_finite, check_size, describe_frequency, invalid, require};
use spectral_core::{CrossSpectrum, Error, Points, Result, SpectralDensity, Structure};

use super::coherence::Coherence;
use crate::form::{DEFECT, Form, Products, Region, bad_value};
use crate::integral::family::{Family, Sample, Target};
use crate::integral::rule::Rule;

/// Every pair of outputs is integrated, so a kernel takes no more than these.
const MOST_OUTPUTS: usize = 64;
/// The outputs' variances, which only scale the entries, are found to this share.
const ROUGH: f64 = 1e-4;

/// One output's own density.
pub(crate) struct Own(pub Arc<dyn CrossSpectrum>, pub usize);

impl SpectralDensity for Own {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        if w == w2 {
            self.0.density(self.1, self.1, w[0])
        } else {
            Complex64::ZERO
        }
    }

    fn structure(&self) -> Structure {
        Structure::Diagonal
    }

    fn breakpoints(&self) -> Vec<f64> {
        self.0.breakpoints()
    }
}

/// Each output's delay.
pub(crate) fn delays(spectrum: &dyn CrossSpectrum) -> Result<Vec<f64>> {
    let count = spectrum.outputs();
    require(
        "the number of outputs",
        count as f64,
        count > 0,
        "must be positive",
    )?;
    let all: Vec<f64> = (0..count).map(|own| spectrum.delay(own)).collect();
    check_finite("a delay", &all, 1)?;
    Ok(all)
}

/// Each pair once, over the two standard deviations, so that outputs in any units are equally accurate.
pub(crate) struct Entries {
    spectrum: Arc<dyn CrossSpectrum>,
    sds: Vec<f64>,
}

impl Entries {
    /// The rule that integrates them, once the spectrum is found sound.
    pub fn rule(spectrum: Arc<dyn CrossSpectrum>, tolerance: f64) -> Result<Rule> {
        let (count, region) = (spectrum.outputs(), Region::new((0.0..=1.0).into()));
        check_size(
            "the outputs of a cross-spectrum's kernel",
            count as f64,
            MOST_OUTPUTS,
            "use fewer",
        )?;
        delays(&*spectrum)?;
        let sd = |output: usize| {
            let form = &Form::Stationary(Arc::new(Own(spectrum.clone(), output)));
            Ok(Products {
                form,
                region: &region,
            }
            .rule(ROUGH)?
            .mass()
            .sqrt())
        };
        let own = Self {
            sds: (0..count).map(sd).collect::<Result<_>>()?,
            spectrum,
        };
        let rule = Rule::new(
            &own,
            Target {
                tolerance,
                least_mass: 0.0,
            },
        )?;
        let (frequencies, weights) = rule.samples();
        frequencies
            .into_iter()
            .zip(weights)
            .try_for_each(|(w, weight)| own.check(w, weight))?;
        Ok(rule)
    }

    /// At a frequency that stands for so much of the axis.
    fn check(&self, w: f64, weight: f64) -> Result<()> {
        let (count, spectrum) = (self.sds.len(), &*self.spectrum);
        let (batch, coherence) = (spectrum.densities(w), Coherence::at(spectrum, w)?);
        for (i, j) in (0..count * count).map(|pair| (pair / count, pair % count)) {
            let own = spectrum.density(i, j, w);
            let rules = [
                (batch[(i, j)], "its matrix and its single entries differ"),
                (spectrum.density(j, i, w).conj(), "it is not Hermitian"),
                (
                    spectrum.density(i, j, -w).conj(),
                    "it is not the conjugate of its value at the opposite frequency",
                ),
            ];
            let holds = |other: &Complex64| {
                weight * (own - other).norm() <= DEFECT * self.sds[i] * self.sds[j]
            };
            if let Some((_, rule)) = rules.iter().find(|own| !holds(&own.0)) {
                let at = describe_frequency(&[w]);
                return Err(invalid(
                    "cross-spectrum",
                    format!("{rule}, for the outputs {i} and {j} at {at}"),
                ));
            }
        }
        coherence.root(w).map(drop)
    }

    fn pairs(&self) -> Vec<(usize, usize)> {
        (0..self.sds.len())
            .flat_map(|i| (0..=i).map(move |j| (i, j)))
            .collect()
    }
}

impl Family for Entries {
    fn dim(&self) -> usize {
        1
    }

    fn breakpoints(&self) -> Vec<f64> {
        Form::Stationary(Arc::new(Own(self.spectrum.clone(), 0))).breakpoints()
    }

    fn is_sampled(&self) -> bool {
        false
    }

    fn members(&self, w: Points, _: Sample) -> Result<Mat<f64>> {
        let pairs = self.pairs();
        Ok(Mat::from_fn(w.len(), pairs.len(), |row, pair| {
            let (i, j) = pairs[pair];
            let own = self.spectrum.density(i, j, w.point(row)[0]);
            (own.re + own.im) / self.sds[i] / self.sds[j]
        }))
    }

    fn fault(&self, w: &[f64], _: Sample) -> Error {
        let mut values = self
            .pairs()
            .into_iter()
            .map(|(i, j)| self.spectrum.density(i, j, w[0]));
        bad_value(
            values
                .find(|own| !own.is_finite())
                .unwrap_or(Complex64::ONE),
            w,
            None,
        )
    }
}
