use std::sync::Arc;

use spectral_core::checks::{check_equal, positive};
use spectral_core::linalg::{inner_product, max_abs, product};
use spectral_core::{Domain, FrequencyGrid, Mat, Observer, Parameter, Points, Result, Trainable};
use spectral_features::waves::Quadrature;
use spectral_features::{RegularFeatures, Summary};
use spectral_gp::{Data, Gp, Trend};
use spectral_kernels::{DensityNetwork, NetworkOutput};

use crate::penalties::Penalties;
use crate::training::{Step, Training, TrainingReport, summarise};

#[derive(Clone)]
struct SharedGrid(Arc<dyn FrequencyGrid>);

impl FrequencyGrid for SharedGrid {
    fn frequencies(&self) -> Points<'_> {
        self.0.frequencies()
    }

    fn weights(&self) -> &[f64] {
        self.0.weights()
    }

    fn spacing(&self) -> Option<&[f64]> {
        self.0.spacing()
    }
}

/// Learns a [`DensityNetwork`] on a frequency grid. The rows are summarised once, so a step's cost does not depend on
/// their number.
///
/// It climbs the likelihood of [`Gp::from_density_on_grid`], by first-order steps since the weights are so many.
#[derive(Clone)]
#[must_use]
pub struct DensityRecipe {
    network: DensityNetwork,
    grid: SharedGrid,
    domain: Domain,
    training: Training,
    penalties: Penalties,
    noise_sd: f64,
    trend: Trend,
    matches_variance: bool,
}

/// A learned density, and the model that it makes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DensityFit {
    /// The density.
    pub network: DensityNetwork,
    /// Its features on the grid.
    pub features: RegularFeatures,
    /// Those features with the learned noise and the trend, ready to condition.
    pub gp: Gp,
    /// How training went.
    pub report: TrainingReport,
}

impl DensityRecipe {
    /// The recipe of Jawaid et al. (2026): a MAP fit by 2,000 steps of AMSGrad. The model will hold on `domain`.
    pub fn new(
        network: DensityNetwork,
        grid: impl FrequencyGrid + 'static,
        domain: impl Into<Domain>,
    ) -> Self {
        let training = Training::default();
        let trend = Trend::None;
        Self {
            network,
            grid: SharedGrid(Arc::new(grid)),
            domain: domain.into(),
            training,
            penalties: Penalties::default(),
            noise_sd: 0.3,
            trend,
            matches_variance: true,
        }
    }

    /// The recipe of F-SDN, up to the angular frequency `cutoff`: a mirrored ELU network of rank 15 with three layers of
    /// 64, penalties of 0.1 and 0.5, and up to 1,000 steps of Adam with a patience of 150.
    ///
    /// # Errors
    /// If the cutoffs or counts are invalid.
    pub fn fsdn(
        cutoff: &[f64],
        grid: impl FrequencyGrid + 'static,
        domain: impl Into<Domain>,
        seed: u64,
    ) -> Result<Self> {
        let domain = domain.into();
        domain.validate()?;
        check_equal("cutoffs, one for each axis", domain.dim(), cutoff.len())?;
        let phase =
            |axis: usize| cutoff[axis] * domain.lower(axis).abs().max(domain.upper(axis).abs());
        let builder = DensityNetwork::builder(cutoff)
            .hidden(&[64; 3])
            .rank(15)
            .output(NetworkOutput::Mirrored);
        let network = builder
            .input_scale(max_abs((0..cutoff.len()).map(phase)))
            .prior_sd(None)
            .seed(seed)
            .build()?;
        Ok(Self::new(network, grid, domain)
            .penalties(0.1, 0.5)
            .training(Training::default().amsgrad(false).steps(1000).patience(150)))
    }

    /// Replaces the training options. The parameters that can be held are `variance` and `noise_sd`.
    pub fn training(self, training: Training) -> Self {
        Self { training, ..self }
    }

    /// Weights F-SDN's penalties: the mean of ‖∇f‖² over the grid, and one less the relative entropy of the spectrum's
    /// eigenvalues.
    pub fn penalties(self, smoothness: f64, entropy: f64) -> Self {
        Self {
            penalties: Penalties {
                smoothness,
                entropy,
            },
            ..self
        }
    }

    /// Where the noise starts. The default is 0.3.
    pub fn noise_sd(self, noise_sd: f64) -> Self {
        Self { noise_sd, ..self }
    }

    /// The prior mean. The default is none.
    pub fn trend(self, trend: Trend) -> Self {
        Self { trend, ..self }
    }

    /// Whether the density's scale starts where the prior's variance matches y's, as by default, or at its own value.
    pub fn match_variance(self, matches_variance: bool) -> Self {
        Self {
            matches_variance,
            ..self
        }
    }

    /// The log of the factor by which y's sum of squares exceeds what the prior expects.
    fn log_variance_ratio(&self, quadrature: &Quadrature, summary: &Summary) -> Result<f64> {
        let factor = quadrature.factor(&self.network)?;
        let c = factor.times(Mat::identity(factor.rank(), factor.rank()).as_ref());
        let expected = inner_product(
            product(summary.gram()?.as_ref(), c.as_ref()).as_ref(),
            c.as_ref(),
        );
        Ok((summary.moments()[(0, 0)].max(1e-12) / expected.max(1e-300)).ln())
    }

    /// Trains on `data`.
    ///
    /// # Errors
    /// If a setting is invalid, or the model cannot be solved at its start.
    pub fn fit(&self, data: &Data, observer: Option<Observer>) -> Result<DensityFit> {
        let noise_sd = positive("noise_sd", self.noise_sd)?;
        let quadrature = Quadrature::from_grid(&self.grid, self.domain.clone())?;
        let basis = quadrature.basis();
        let gp = Gp::from_density_on_grid(self.network.clone(), self.grid.clone())
            .noise_sd(noise_sd)
            .trend(self.trend);
        let summary = summarise(basis, data, noise_sd)?;
        let all = gp.summary_likelihood(&summary)?;
        let kept = match self.training.kept(data)? {
            Some(rows) => Some(gp.summary_likelihood(&summarise(basis, &rows, noise_sd)?)?),
            None => None,
        };
        let mut parameters = self.network.parameters();
        parameters.push(Parameter::positive("noise_sd", noise_sd));
        if self.matches_variance && !self.training.holds("variance") {
            let raw = parameters[0].raw() + self.log_variance_ratio(&quadrature, &summary)?;
            parameters[0].set_raw(raw);
        }
        // A mirrored network has outputs on one side of the origin only.
        let first = if self.network.output() == NetworkOutput::Mirrored {
            basis.size() / 2
        } else {
            0
        };
        let penalised = basis.frequencies().split_off(first * self.domain.dim());
        let mut network = self.network.clone();
        let noise = parameters.len() - 1;
        let objective = |raw: &[f64]| {
            let mut step = Step::new(&all, kept.as_ref(), raw)?;
            if self.penalties != Penalties::default() {
                network.set_raw_values(raw);
                let w = Points::whole(&penalised, self.domain.dim());
                step.value -= self
                    .penalties
                    .evaluate(&network, w, &mut step.gradient[..noise])?;
            }
            Ok(step)
        };
        let (raw, report) = self.training.run(&parameters, data, objective, observer)?;
        network.set_raw_values(&raw);
        let builder = RegularFeatures::builder(&network).domain(self.domain.clone());
        let features = builder.grid(&self.grid).allow_aliasing().build()?;
        let gp = Gp::from_features(features.clone())
            .noise_sd(raw[noise].exp())
            .trend(self.trend);
        Ok(DensityFit {
            network,
            features,
            gp,
            report,
        })
    }
}

spectral_core::debug_with!(DensityRecipe, |recipe| { domain: recipe.domain, training: recipe.training });
