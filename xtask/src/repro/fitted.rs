//! One view of every kind of fitted model, so that all are scored alike.

use anyhow::Result;
use spectral_auto::{Model, ModelKind, Options};
use spectral_core::linalg::product;
use spectral_core::{Mat, Points};
use spectral_gp::{Data, Posterior, Scores, joint_nlpd};
use spectral_plot::Panel;

use super::{model_panel, posterior_panel};
use crate::data::Split;

/// A prior that is a mixture over its parameters has its covariance from this many draws, so to about 1%.
const PRIOR_DRAWS: usize = 20_000;

pub enum Fitted {
    Posterior(Box<Posterior>),
    Model(Box<Model>),
}

impl From<Posterior> for Fitted {
    fn from(posterior: Posterior) -> Self {
        Self::Posterior(posterior.into())
    }
}

impl Fitted {
    pub fn with_options(data: &Data, options: &Options) -> Result<Self> {
        Ok(Self::Model(Model::fit(data, options, None)?.into()))
    }

    pub fn named(data: &Data, kind: ModelKind, seed: u64) -> Result<Self> {
        Self::with_options(data, &Options::default().model(kind).seed(seed))
    }

    /// The mean and the covariance of new observations.
    pub fn predictive(&self, x: Points) -> Result<(Vec<f64>, Mat<f64>)> {
        match self {
            Self::Model(model) => Ok(model.predict_joint(x)?),
            Self::Posterior(posterior) => {
                let (mean, mut covariance) = posterior.predict_joint(x)?;
                for (i, sd) in posterior.gp().noise_sd_at(x).into_iter().enumerate() {
                    covariance[(i, i)] += sd * sd;
                }
                Ok((mean, covariance))
            }
        }
    }

    pub fn score(&self, split: &Split) -> Result<Scores> {
        match self {
            Self::Model(model) => Ok(model.score(&split.test)?),
            Self::Posterior(posterior) => split.score(posterior),
        }
    }

    pub fn joint_nlpd(&self, split: &Split) -> Result<f64> {
        let (mean, covariance) = self.predictive(split.test.x())?;
        Ok(joint_nlpd(split.test.y(), &mean, covariance.as_ref())?)
    }

    /// The prior's covariance, without the noise.
    pub fn kernel(&self, x: Points) -> Result<Mat<f64>> {
        match self {
            Self::Posterior(posterior) => Ok(posterior.gp().kernel().matrix(x, x)),
            Self::Model(model) => {
                let mut draws = model.sample_prior(x, PRIOR_DRAWS, 0)?;
                for mut row in draws.row_iter_mut() {
                    let mean = row.sum() / PRIOR_DRAWS as f64;
                    row.as_mut().iter_mut().for_each(|value| *value -= mean);
                }
                Ok(product(draws.as_ref(), draws.transpose()) / PRIOR_DRAWS as f64)
            }
        }
    }

    pub fn panel(&self, title: &str, split: &Split) -> Result<Panel> {
        match self {
            Self::Model(model) => model_panel(title, split, model),
            Self::Posterior(posterior) => posterior_panel(title, split, posterior),
        }
    }
}
