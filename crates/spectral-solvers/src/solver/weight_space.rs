//! Regression on the features of any feature map.

use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::checks::check_size;
use spectral_core::internal::{Latest, ranges};
use spectral_core::linalg::{add_product, product};
use spectral_core::{Error, FeatureMap, Points, Result};

use super::exact::MAX_ROWS;
use super::interface::{Capabilities, Draws, Gradient, Moments, Plan, Solution};
use super::query::{Answer, Query};
use super::system::{Noise, System, Targets};
use super::weights::{RowSums, SplitNoise, WeightFit, noise_weights, split_noise};
use crate::prior::{FeatureForm, Prior};
use crate::report::Solver;

/// Rows, and queries, whose features are held at once.
const ROW_BATCH: usize = 1024;
const QUERY_BATCH: usize = 512;

fn feature_form(prior: &dyn Prior) -> Result<&dyn FeatureForm> {
    prior.feature_form().ok_or(Error::Unsupported(
        "the weight-space solver needs a feature map",
    ))
}

struct Sums {
    targets: Targets,
    /// UᵀΛU.
    gram: Mat<f64>,
    /// UᵀΛY.
    projections: Mat<f64>,
    rows: RowSums,
}

impl Sums {
    fn new(system: &System, precisions: Option<&[f64]>) -> Result<Self> {
        let map = feature_form(&*system.prior)?.map();
        let rank = map.rank();
        check_size(
            "the features",
            rank as f64,
            MAX_ROWS,
            "use fewer, or the exact solver",
        )?;
        let width = rank + system.targets.columns().len();
        let mut all = Mat::zeros(width, width);
        for rows in ranges(system.rows(), ROW_BATCH) {
            let features = map.features(system.x().slice(rows.clone()))?;
            let targets = system.targets_at(rows.clone());
            let roots: Vec<f64> = rows
                .map(|row| precisions.map_or(1.0, |all| all[row].sqrt()))
                .collect();
            let entry = |i: usize, j: usize| {
                roots[i]
                    * if j < rank {
                        features[(i, j)]
                    } else {
                        targets[(i, j - rank)]
                    }
            };
            let block = Mat::from_fn(roots.len(), width, entry);
            add_product(all.as_mut(), 1.0, block.transpose(), block.as_ref());
        }
        let (gram, projections, _, moments) = all.split_at(rank, rank);
        let log_precision =
            precisions.map_or(0.0, |all| all.iter().map(|precision| precision.ln()).sum());
        Ok(Self {
            targets: system.targets.clone(),
            gram: gram.to_owned(),
            projections: projections.to_owned(),
            rows: RowSums {
                moments: moments.to_owned(),
                log_precision,
                rows: system.rows(),
            },
        })
    }
}

pub(super) struct WeightSpace {
    has_parameters: bool,
    /// The sums of fixed features in even noise, which serve at every level of it.
    sums: Latest<Sums>,
}

impl WeightSpace {
    pub fn plan(prior: &dyn Prior) -> Result<Box<dyn Plan>> {
        feature_form(prior)?;
        Ok(Box::new(Self {
            has_parameters: !prior.raw_values().is_empty(),
            sums: Latest::default(),
        }))
    }
}

struct Fitted {
    system: System,
    fit: WeightFit,
}

impl Plan for WeightSpace {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let SplitNoise { noise, precisions } = split_noise(&system.noise)?;
        let read_rows = || Sums::new(system, precisions.as_deref()).map(Arc::new);
        let sums = if self.has_parameters || precisions.is_some() {
            read_rows()?
        } else {
            self.sums
                .get_or(|known| known.targets == system.targets, read_rows)?
        };
        let fit = WeightFit::new(
            sums.gram.clone(),
            sums.projections.as_ref(),
            &sums.rows,
            noise,
        )?;
        Ok(Box::new(Fitted {
            system: system.clone(),
            fit,
        }))
    }

    fn solver(&self) -> Solver {
        Solver::WeightSpace
    }
}

impl Solution for Fitted {
    fn moments(&self) -> &Moments {
        &self.fit.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let inverse = self.fit.factor.inverse();
        let noise_is_even = matches!(self.system.noise, Noise::Even(_));
        if noise_is_even {
            gradient.noise[0] += self.fit.noise_gradient(mix, &inverse);
            if gradient.prior.is_empty() {
                return Ok(());
            }
        }
        let form = feature_form(&*self.system.prior)?;
        let weights = product(self.fit.weights.as_ref(), mix);
        for rows in ranges(self.system.rows(), ROW_BATCH) {
            let x = self.system.x().slice(rows.clone());
            let features = form.map().features(x)?;
            let noise = self.system.noise.variances(rows.clone());
            let mut residuals = product(self.system.targets_at(rows.clone()).as_ref(), mix);
            add_product(
                residuals.as_mut(),
                -1.0,
                features.as_ref(),
                weights.as_ref(),
            );
            if !noise_is_even {
                let variances = self.fit.variances(features.transpose().to_owned());
                gradient.add_noise(rows.start, noise_weights(&residuals, &variances, &noise));
            }
            if !gradient.prior.is_empty() {
                // ∂L/∂Φ = (ZZᵀ − Σ⁻¹)Φ, where ΦᵀZ is the weights' mean and Σ⁻¹Φ = ΛΦA⁻¹.
                let mut by_feature = product(residuals.as_ref(), weights.transpose());
                add_product(
                    by_feature.as_mut(),
                    -self.fit.noise,
                    features.as_ref(),
                    inverse.as_ref(),
                );
                for j in 0..by_feature.ncols() {
                    by_feature
                        .col_as_slice_mut(j)
                        .iter_mut()
                        .zip(&noise)
                        .for_each(|(weight, noise)| *weight /= noise);
                }
                form.add_feature_gradient(x, by_feature.as_ref(), &mut gradient.prior);
            }
        }
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let map = feature_form(&*self.system.prior)?.map();
        let u = query.apply(|x| Ok(map.features(x)?.transpose().to_owned()))?;
        Ok(self.fit.answer(query, u, query.zeros()))
    }

    fn batch_size(&self) -> usize {
        QUERY_BATCH
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            draws: Some(self),
            ..Capabilities::default()
        }
    }
}

impl Draws for Fitted {
    fn covers(&self, _: Points) -> bool {
        true
    }

    fn deviation(&self, x: Points, normal: &mut dyn FnMut() -> f64) -> Result<Vec<f64>> {
        weighted_features(
            feature_form(&*self.system.prior)?.map(),
            x,
            &self.fit.deviation(normal),
        )
    }
}

/// φ(x)·weights at each point.
pub(crate) fn weighted_features(
    map: &dyn FeatureMap,
    x: Points,
    weights: &Mat<f64>,
) -> Result<Vec<f64>> {
    let mut values = Vec::with_capacity(x.len());
    for rows in ranges(x.len(), QUERY_BATCH) {
        values.extend(
            product(map.features(x.slice(rows))?.as_ref(), weights.as_ref()).col_as_slice(0),
        );
    }
    Ok(values)
}
