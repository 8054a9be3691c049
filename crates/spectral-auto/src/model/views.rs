//! What a model shows of itself. All but the weights are its leading member's.

use spectral_core::Kernel;
use spectral_gp::{Interval, Queries};

use super::average::Model;
use crate::error::Result;
use crate::posterior::{Member, Typical};
use crate::report::{Local, Report, Share, SpectrumFit, Surface, Variogram};

impl Model {
    fn shown_kernel(&self) -> Result<Box<dyn Kernel + '_>> {
        match &self.composite {
            Some(own) => own.kernel(),
            None => Ok(self.leader().shown_kernel()),
        }
    }

    /// What its leading member found, and which others it averages over.
    pub fn report(&self) -> Report {
        if let Some(own) = self.delegate() {
            return own.report();
        }
        let share = |(weight, member): &(f64, Member)| Share {
            weight: *weight,
            family: member.family().reported(),
            transform: member.scaling().warp.transform,
            wanders: member.estimate.structure.wanders(),
        };
        Report {
            members: self.members.iter().map(share).collect(),
            member_names: self
                .members
                .iter()
                .map(|own| own.1.name(self.leader()))
                .collect(),
            ..self.leader().report()
        }
    }

    /// A 95% interval for each of the report's [`parameters`](Report::parameters) that was learned, given this structure and
    /// any curves.
    ///
    /// They come from the profile likelihood, so they are skewed where that is. Where it would take too long, as for many rows
    /// or for records, they come from its curvature, and are even in a scale's logarithm.
    ///
    /// # Errors
    /// If the model cannot be solved, or is of several outputs or of stations.
    pub fn intervals(&self) -> Result<Vec<Interval>> {
        if self.outputs_view().is_some() {
            return Err(spectral_core::Error::Unsupported("several outputs and stations have a matrix for each part, and give errors only for periods and delays").into());
        }
        let (mut all, named) = (
            self.leader().intervals(self.composite.is_none())?,
            self.report().parameters,
        );
        let is_named = |name: &str| named.iter().any(|own| own.0 == name);
        // A spectrum's parameters keep the user's own names.
        for own in all.iter_mut().filter(|own| !is_named(&own.name)) {
            own.name = own
                .name
                .split_once('.')
                .map_or(&own.name[..], |own| own.1)
                .into();
        }
        all.retain(|own| is_named(&own.name));
        Ok(all)
    }

    /// For a map, the prior's strength, scale and noise at each point.
    ///
    /// # Errors
    /// If the model has one input or no lengthscales, and as [`predict`](Self::predict).
    pub fn local<'a>(&self, x: impl Into<Queries<'a>>) -> Result<Local> {
        self.leader().local(&x.into())
    }

    /// For a map, the variogram of up to 2,000 rows beside the model's.
    ///
    /// # Errors
    /// If the model has one input, or is of counts or classes.
    pub fn variogram(&self) -> Result<Variogram> {
        self.leader().variogram()
    }

    /// Typical covariates and exposure, with its rows adjusted to them.
    ///
    /// # Errors
    /// If the model cannot be solved.
    pub fn typical(&self) -> Result<Typical> {
        if let Some(own) = self.delegate() {
            return own.typical();
        }
        self.leader().typical()
    }

    /// For a model that was given a spectrum, that beside the rows' periodogram. Other models have none.
    ///
    /// # Errors
    /// If the model is of counts or classes.
    pub fn spectrum_fit(&self) -> Result<Option<SpectrumFit>> {
        self.leader().spectrum_fit()
    }

    /// The prior's power against x (across) and cycles for each unit of x (up).
    ///
    /// # Errors
    /// If the model has more than one input.
    pub fn local_spectrum(&self) -> Result<Surface> {
        self.leader().local_spectrum(&*self.shown_kernel()?)
    }

    /// For a learned density, the posterior standard deviation of the natural logarithm of
    /// [`local_spectrum`](Self::local_spectrum), on the same grid. Other models have none.
    ///
    /// # Errors
    /// If the model has more than one input.
    pub fn local_spectrum_sd(&self) -> Result<Option<Surface>> {
        self.leader().local_spectrum_sd()
    }

    /// The prior's covariance k(x, x′). Like the spectra, it leaves out a level that wanders.
    ///
    /// # Errors
    /// If the model has more than one input.
    pub fn kernel_surface(&self) -> Result<Surface> {
        self.leader().kernel_surface(&*self.shown_kernel()?)
    }

    /// The size of the prior's spectral density s(f, f′) over the data's range, relative to its peak, against cycles
    /// for each unit of x. It is smoothed by a Hann window, and shows at most 150 cycles over that range.
    ///
    /// # Errors
    /// If the model has more than one input.
    pub fn density_surface(&self) -> Result<Surface> {
        self.leader().density_surface(&*self.shown_kernel()?)
    }
}
