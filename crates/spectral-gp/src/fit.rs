//! The methods by which a model meets data.

use faer::Mat;
use spectral_core::{Observer, Points, Result};
use spectral_features::Summary;
use spectral_solvers::Purpose;

use crate::assemble::{observe_rows, observe_summaries, observe_summary};
use crate::gp::Gp;
use crate::likelihood::Likelihood;
use crate::observations::Data;
use crate::posterior::{Posterior, sample_prior};
use crate::report::Warning;
use crate::train::{Trained, train};

impl Gp {
    /// The posterior, with every parameter as it stands.
    ///
    /// # Errors
    /// If an option is invalid or does not suit the data, the problem is too large for the solver,
    /// a requested tolerance is missed, or the covariance cannot be factored.
    pub fn condition(&self, data: &Data) -> Result<Posterior> {
        Posterior::new(self, observe_rows(self, data)?)
    }

    /// As [`condition`](Self::condition), from a summary alone. The kernel's error in its basis is measured.
    ///
    /// # Errors
    /// If another solver than the Fourier one or a noise curve is asked for, and as
    /// [`condition`](Self::condition).
    pub fn condition_summary(&self, summary: &Summary) -> Result<Posterior> {
        Posterior::new(self, observe_summary(self, summary)?)
    }

    /// Learns the parameters by maximising the marginal likelihood times their priors, and gives the posterior.
    ///
    /// # Errors
    /// As [`train`](Self::train).
    pub fn fit(&self, data: &Data) -> Result<Posterior> {
        self.train(data, None)?.condition(data)
    }

    /// As [`fit`](Self::fit), from a summary alone.
    ///
    /// # Errors
    /// As [`condition_summary`](Self::condition_summary).
    pub fn fit_summary(&self, summary: &Summary) -> Result<Posterior> {
        let observations = observe_summary(self, summary)?;
        let trained = train(self, &observations, None)?;
        Ok(trained.annotate(Posterior::new(&trained.gp, observations)?))
    }

    /// Learns the parameters without computing a posterior, and reports to an observer meanwhile.
    ///
    /// # Errors
    /// If a held or bounded name is unknown, or no start can be solved, and as
    /// [`condition`](Self::condition).
    pub fn train(&self, data: &Data, observer: Option<Observer>) -> Result<Trained> {
        train(self, &observe_rows(self, data)?, observer)
    }

    /// As [`train`](Self::train), from a summary alone.
    ///
    /// # Errors
    /// As [`train`](Self::train) and [`condition_summary`](Self::condition_summary).
    pub fn train_summary(&self, summary: &Summary, observer: Option<Observer>) -> Result<Trained> {
        train(self, &observe_summary(self, summary)?, observer)
    }

    /// As [`train`](Self::train) on [records](Data::with_records), from a summary of each in one basis. Its cost does not
    /// depend on their rows.
    ///
    /// # Errors
    /// If there are none or their bases differ, and as [`train_summary`](Self::train_summary).
    pub fn train_summaries(
        &self,
        records: &[Summary],
        observer: Option<Observer>,
    ) -> Result<Trained> {
        train(self, &observe_summaries(self, records)?, observer)
    }

    /// The marginal likelihood as a function of the parameters, for an optimiser or sampler of your own.
    ///
    /// # Errors
    /// As [`condition`](Self::condition).
    pub fn likelihood(&self, data: &Data) -> Result<Likelihood> {
        Likelihood::planned(self, &observe_rows(self, data)?, Purpose::Training)
    }

    /// As [`likelihood`](Self::likelihood), from a summary alone.
    ///
    /// # Errors
    /// As [`condition_summary`](Self::condition_summary).
    pub fn summary_likelihood(&self, summary: &Summary) -> Result<Likelihood> {
        Likelihood::planned(self, &observe_summary(self, summary)?, Purpose::Training)
    }

    /// Draws from the prior, without its trend: a row for each point and a column for each draw.
    ///
    /// # Errors
    /// If the points are invalid, or the draws would be too large.
    pub fn sample<'a>(
        &self,
        x: impl Into<Points<'a>>,
        draws: usize,
        seed: u64,
    ) -> Result<Mat<f64>> {
        sample_prior(self, x.into(), draws, seed)
    }
}

impl Trained {
    /// The posterior, with the outcome of training in its report.
    ///
    /// # Errors
    /// As [`Gp::condition`].
    pub fn condition(&self, data: &Data) -> Result<Posterior> {
        Ok(self.annotate(self.gp.condition(data)?))
    }

    fn annotate(&self, mut posterior: Posterior) -> Posterior {
        posterior.report.stop = Some(self.stop);
        if self.noise_at_bound {
            posterior.report.warnings.push(Warning::NoiseAtBound);
        }
        posterior
    }
}
