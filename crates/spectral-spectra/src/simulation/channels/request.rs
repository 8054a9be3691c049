//! From a cross-spectrum and some points to the way in which they are drawn.

use std::sync::Arc;

use rayon::prelude::*;
use spectral_core::checks::{check_equal, check_matrix_size, check_size, check_tolerance, invalid};
use spectral_core::linalg::max_abs;
use spectral_core::{CrossSpectrum, Domain, Error, Points, Result};

use super::draw::Channel;
use super::plan::Planner;
use super::source::Source;
use crate::cross::entries::{Own, delays};
use crate::form::Form;
use crate::integral::family::Target;
use crate::simulation::band::{Band, Filtered, Part};
use crate::simulation::request::{Places, Simulation, lattice_of, within};
use crate::simulation::simulator::Simulator;

/// A hundred million draws could not show a smaller error. Each digit more takes three times as many roots of the coherence.
const DEFAULT_TOLERANCE: f64 = 1e-4;
/// An evolutionary spectrum's modes may use this share of it.
const MODES_SHARE: f64 = 0.1;
/// A root of the coherence of so many takes 32 MB, and there are dozens.
const MOST_CHANNELS: usize = 2048;

/// A spectrum that some channels have, with their delays if those change it.
type Distinct = (Simulation, Vec<f64>);

/// Several channels to draw together, such as the points of a wind field or the supports of a bridge.
///
/// A draw holds all the points of one channel, and then those of the next.
#[derive(Clone)]
#[must_use]
pub struct Channels {
    cross: Arc<dyn CrossSpectrum>,
    spectra: Option<Vec<Simulation>>,
    tolerance: Option<f64>,
    is_periodic: bool,
}

spectral_core::debug_with!(Channels, |own| { channels: own.cross.outputs(), tolerance: own.tolerance, is_periodic: own.is_periodic });

impl Channels {
    /// The outputs of a cross-spectrum, up to 2,048 of them.
    pub fn new(spectrum: impl CrossSpectrum + 'static) -> Self {
        Self {
            cross: Arc::new(spectrum),
            spectra: None,
            tolerance: None,
            is_periodic: false,
        }
    }

    /// Keeps only the cross-spectrum's coherence and delays, and gives each channel a spectrum of its own. Clones of one share their work.
    ///
    /// An evolutionary one is delayed with its channel. Until the first point's delay has passed, it is what it was at that point.
    pub fn with_spectra(self, spectra: Vec<Simulation>) -> Self {
        Self {
            spectra: Some(spectra),
            ..self
        }
    }

    /// Demands an error in the covariance of at most this share of the channels' variances. Otherwise the aim is 1e-4.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self {
            tolerance: Some(tolerance),
            ..self
        }
    }

    /// As [`Simulation::periodic`].
    pub fn periodic(self, is_periodic: bool) -> Self {
        Self {
            is_periodic,
            ..self
        }
    }

    /// The distinct spectra, and the channels.
    fn distinct(&self, delays: &[f64], points: usize) -> Result<(Vec<Distinct>, Vec<Channel>)> {
        let own = |output: usize| Simulation::stationary(Own(self.cross.clone(), output));
        let spectra = self
            .spectra
            .clone()
            .unwrap_or_else(|| (0..delays.len()).map(own).collect());
        check_equal("spectra, one for each channel", delays.len(), spectra.len())?;
        let (mut all, mut channels) = (Vec::<Distinct>::new(), Vec::new());
        for (spectrum, &delay) in spectra.into_iter().zip(delays) {
            check_equal("the inputs of a channel's spectrum", 1, spectrum.form.dim())?;
            let shift = if matches!(spectrum.form, Form::Stationary(_)) {
                0.0
            } else {
                delay
            };
            let voice = all
                .iter()
                .position(|own| own.0.form.is(&spectrum.form))
                .unwrap_or_else(|| {
                    all.push((spectrum, Vec::new()));
                    all.len() - 1
                });
            let shifts = &mut all[voice].1;
            let place = shifts
                .iter()
                .position(|&own| own == shift)
                .unwrap_or(shifts.len());
            shifts.extend((place == shifts.len()).then_some(shift));
            channels.push(Channel {
                voice,
                first: place * points,
                delay,
            });
        }
        Ok((all, channels))
    }

    /// At the same points for every channel. Those at even steps are the quickest.
    ///
    /// # Errors
    /// If a point is invalid, a spectrum breaks a rule, the coherence is not positive semi-definite at some frequency, or the
    /// tolerance cannot be met.
    pub fn at(&self, x: &[f64]) -> Result<Simulator> {
        let tolerance = check_tolerance(self.tolerance.unwrap_or(DEFAULT_TOLERANCE))?;
        check_size(
            "the channels",
            self.cross.outputs() as f64,
            MOST_CHANNELS,
            "draw them in groups",
        )?;
        let (points, delays) = (Points::from(x), delays(&*self.cross)?);
        points.check(1)?;
        check_matrix_size(x.len(), 2 * delays.len())?;
        let (domain, steps) = (
            Domain::around(points)?,
            lattice_of(points).map(|own| own[0]),
        );
        if self.is_periodic && steps.is_none_or(|own| own.count < 2) {
            return Err(Error::Unsupported(
                "periodic draws need points at even steps",
            ));
        }
        let source = |(spectrum, shifts): &Distinct| {
            let delayed = shifts
                .iter()
                .flat_map(|shift| x.iter().map(move |x| x - shift));
            let delayed: Vec<f64> = delayed.map(|x| x.max(domain.lower(0))).collect();
            let places = Points::from(&delayed);
            let modes = spectrum.modes(
                &Places::Points(places),
                &Domain::around(places)?,
                MODES_SHARE * tolerance,
            )?;
            let (whole, target) = (
                Filtered {
                    modes: &modes,
                    part: Part::Whole,
                },
                Target {
                    tolerance,
                    least_mass: 0.0,
                },
            );
            if modes.count() == 0 {
                return Err(invalid(
                    "spectrum",
                    "it is zero at every point of a channel",
                ));
            }
            Ok(Source {
                variance: max_abs(modes.variances(&Band::new(whole, target)?.covariance())),
                modes,
            })
        };
        let (spectra, channels) = self.distinct(&delays, x.len())?;
        let reach = domain.width(0) + Domain::around((&delays).into())?.width(0);
        let planner = Planner {
            cross: &*self.cross,
            sources: spectra
                .par_iter()
                .map(source)
                .collect::<Vec<_>>()
                .into_iter()
                .collect::<Result<_>>()?,
            channels,
            x,
            steps,
            reach: reach.max(steps.map_or(0.0, |own| own.step)),
            tolerance,
            is_periodic: self.is_periodic,
        };
        within(planner.simulator()?, self.tolerance)
    }
}
