//! The prior of a feature map.

use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::internal::ranges;
use spectral_core::linalg::product;
use spectral_core::{Domain, FeatureMap, Kernel, Parameter, Points, Result, Structure, Trainable};
use spectral_features::waves::{Factor, WaveWeights};
use spectral_features::{FourierBasis, RegularFeatures};

use super::interface::{FeatureForm, Prior, Request, WaveForm};

/// Points whose features are held at once.
const BATCH: usize = 512;

/// A feature map with parameters, as a trait object.
trait LearnedFeatures: FeatureMap + Trainable {
    fn add_gradient(&self, x: Points, weights: MatRef<f64>, gradient: &mut [f64]);
}

impl<M: FeatureMap + Trainable> LearnedFeatures for M {
    fn add_gradient(&self, x: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        self.add_feature_gradient(x, weights, gradient);
    }
}

dyn_clone::clone_trait_object!(LearnedFeatures);

#[derive(Clone)]
enum Map {
    Fixed {
        map: Arc<dyn FeatureMap>,
        /// The same features as waves, if the map says that they are.
        waves: Result<Option<Arc<RegularFeatures>>>,
    },
    Learned(Box<dyn LearnedFeatures>),
}

#[derive(Clone)]
struct FeaturePrior(Map);

/// The prior of fixed features. If they are [waves](FeatureMap::waves), the Fourier solver can take it.
pub fn from_features(map: impl FeatureMap + 'static) -> Arc<dyn Prior> {
    let waves = map
        .waves()
        .map(|waves| RegularFeatures::from_waves(waves).map(Arc::new));
    Arc::new(FeaturePrior(Map::Fixed {
        waves: waves.transpose(),
        map: Arc::new(map),
    }))
}

/// The prior of features with parameters.
pub fn from_trainable_features(
    map: impl FeatureMap + Trainable + Clone + 'static,
) -> Arc<dyn Prior> {
    Arc::new(FeaturePrior(Map::Learned(Box::new(map))))
}

impl Trainable for FeaturePrior {
    fn parameters(&self) -> Vec<Parameter> {
        match &self.0 {
            Map::Learned(map) => map.parameters(),
            _ => Vec::new(),
        }
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        if let Map::Learned(map) = &mut self.0 {
            map.set_raw_values(raw);
        }
    }
}

impl Prior for FeaturePrior {
    fn kernel(&self) -> &dyn Kernel {
        self
    }

    fn domain(&self) -> Option<&Domain> {
        self.map().domain()
    }

    fn feature_form(&self) -> Option<&dyn FeatureForm> {
        Some(self)
    }

    fn wave_form(&self) -> Option<&dyn WaveForm> {
        match &self.0 {
            Map::Fixed {
                waves: Ok(Some(waves)),
                ..
            } => Some(&**waves),
            _ => None,
        }
    }

    fn plan(&self, _: &Request) -> Result<Option<Box<dyn Prior>>> {
        match &self.0 {
            Map::Fixed {
                waves: Err(error), ..
            } => Err(error.clone()),
            _ => Ok(None),
        }
    }
}

impl FeatureForm for FeaturePrior {
    fn map(&self) -> &dyn FeatureMap {
        match &self.0 {
            Map::Fixed { map, .. } => &**map,
            Map::Learned(map) => &**map,
        }
    }

    fn add_feature_gradient(&self, x: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        if let Map::Learned(map) = &self.0 {
            map.add_gradient(x, weights, gradient);
        }
    }
}

impl WaveForm for RegularFeatures {
    fn basis(&self) -> &FourierBasis {
        self.basis()
    }

    fn factor(&self) -> Result<&Factor> {
        Ok(self.factor())
    }

    fn structure(&self) -> Structure {
        Structure::Factored
    }

    fn add_wave_gradient(&self, _: &WaveWeights, _: &mut [f64]) -> Result<()> {
        Ok(())
    }
}

/// A kernel's methods cannot fail, so they give NaN outside the features' domain. Callers check the points first.
impl Kernel for FeaturePrior {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.matrix(Points::whole(x, x.len()), Points::whole(x2, x2.len()))[(0, 0)]
    }

    fn input_dim(&self) -> Option<usize> {
        Some(self.map().input_dim())
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        self.map()
            .kernel_matrix(x, x2)
            .unwrap_or_else(|_| Mat::full(x.len(), x2.len(), f64::NAN))
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        let variances =
            |rows: std::ops::Range<usize>| match self.map().features(x.slice(rows.clone())) {
                Ok(features) => features
                    .row_iter()
                    .map(|row| row.iter().map(|value| value * value).sum())
                    .collect(),
                Err(_) => vec![f64::NAN; rows.len()],
            };
        ranges(x.len(), BATCH)
            .into_iter()
            .flat_map(variances)
            .collect()
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        if gradient.is_empty() {
            return;
        }
        let (Ok(left), Ok(right)) = (self.map().features(x), self.map().features(x2)) else {
            return gradient.fill(f64::NAN);
        };
        self.add_feature_gradient(x, product(weights, right.as_ref()).as_ref(), gradient);
        self.add_feature_gradient(
            x2,
            product(weights.transpose(), left.as_ref()).as_ref(),
            gradient,
        );
    }
}
