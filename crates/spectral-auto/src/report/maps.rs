//! What a model of a map says of each place, and its variogram.

use spectral_core::internal::{is_sampled, quantile};
use spectral_core::linalg::{add_scaled, dot};
use spectral_core::{Error, Kernel, Parameter, Points, Unit};
use spectral_gp::{Component, Data, Queries};

use super::types::{Background, Ellipse, Level};
use crate::error::Result;
use crate::posterior::Member;
use crate::structure::TerrainShape;
use crate::warning::Warning;

/// Fields are described by their values at about this many rows, and a variogram by the pairs among as many.
const SAMPLE_ROWS: usize = 2000;
/// A field's range leaves out this share of the rows at each end.
const RANGE_TAIL: f64 = 0.01;
/// A variogram has this many bins up to the median distance, the nearer ones narrower, and each at least the second number of pairs.
const BINS: usize = 20;
const FEWEST_PAIRS: f64 = 5.0;

/// One field tells its variogram well only in this many of the nearest bins. There the rows' may be the second number
/// times the model's by chance.
const NEAR_BINS: usize = 5;
const NOTABLE_RATIO: f64 = 1.6;

/// The prior at some places, in the data's units, or on the scale of a link or a transform.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Local {
    /// The standard deviation of the scales whose strength varies, or else of them all.
    pub strength: Vec<f64>,
    /// The geometric mean of the scales' lengths in the plane, weighted by their variances.
    pub scale: Vec<f64>,
    /// The noise's standard deviation.
    pub noise: Vec<f64>,
}

/// Half the mean square difference between rows, against their distance in the first two inputs.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Variogram {
    /// The mean distance in each bin. On the sphere it is the chord, in kilometres.
    pub distance: Vec<f64>,
    /// That of the rows, less their trend and effects, on the scale of any transform.
    pub empirical: Vec<f64>,
    /// What the model expects of the same pairs.
    pub fitted: Vec<f64>,
}

/// Some of the rows, as the kernel sees them.
fn sample(model: &Member) -> Result<Data> {
    let rows = model.rows.count();
    let is_kept = |row: &usize| {
        is_sampled(*row, SAMPLE_ROWS as f64 / rows as f64) && model.wild.binary_search(row).is_err()
    };
    model.specification.solved_rows(
        &model
            .rows
            .held()?
            .select(&(0..rows).filter(is_kept).collect::<Vec<_>>())?,
        &[],
    )
}

fn parts(model: &Member) -> Vec<Box<dyn Kernel + '_>> {
    let parts = model.gp.kernel().parts();
    if parts.is_empty() {
        vec![dyn_clone::clone_box(model.gp.kernel())]
    } else {
        parts
    }
}

pub(super) fn level_over_rows(
    model: &Member,
    varies: bool,
    sds: impl Fn(Points) -> Vec<f64>,
) -> Level {
    let sds = sample(model).map(|rows| sds(rows.x())).unwrap_or_default();
    let unit = model.scaling().y_scale;
    let at = |fraction: f64| unit * quantile(sds.iter().copied(), fraction);
    Level {
        typical: unit * (dot(&sds, &sds) / sds.len() as f64).sqrt(),
        range: varies.then(|| (at(RANGE_TAIL), at(1.0 - RANGE_TAIL))),
        strongest: None,
    }
}

pub(super) fn describe_terrain(
    model: &Member,
    shape: &TerrainShape,
    part: usize,
    parameters: &[Parameter],
) -> Background {
    let scaling = model.scaling();
    let length = |axis: usize| parameters[1 + shape.axes[axis]].value() * scaling.length(axis);
    // Over the whole globe, north is along the pole at the equator.
    let north = if scaling
        .sphere
        .as_ref()
        .is_some_and(|sphere| !sphere.is_regional)
    {
        2
    } else {
        1
    };
    let shear = if shape.is_sheared {
        parameters[1 + shape.lengthscales()].raw()
    } else {
        0.0
    };
    let [first, second] = [0, north.min(shape.axes.len() - 1)].map(length);
    // The squared distance is a x² + 2 b x y + c y².
    let [a, b, c] = [
        first.powi(-2),
        shear / (first * second),
        (1.0 + shear * shear) * second.powi(-2),
    ];
    let steepest = 0.5 * (a + c) + (0.5 * (a - c)).hypot(b);
    let across = steepest.sqrt().recip();
    let ellipse = Ellipse {
        along: first * second / across,
        across,
        degrees: (0.5 * (-2.0 * b).atan2(c - a))
            .to_degrees()
            .rem_euclid(180.0),
    };
    let others = (2 + usize::from(scaling.sphere.is_some())..shape.axes.len()).map(length);
    let kernel = &parts(model)[part];
    Background {
        smoothness: shape.roughness.smoothness(),
        period: None,
        lengthscales: [first, c.sqrt().recip()]
            .into_iter()
            .chain(others)
            .collect(),
        ellipse: shape.is_sheared.then_some(ellipse),
        level: level_over_rows(model, shape.envelope.is_some(), |x| {
            kernel.diagonal(x).into_iter().map(f64::sqrt).collect()
        }),
    }
}

impl Member {
    fn check_map(&self) -> Result<()> {
        if self.dim() < 2 {
            Err(Error::Unsupported("this view needs a model with several inputs").into())
        } else {
            Ok(())
        }
    }

    pub fn local(&self, queries: &Queries) -> Result<Local> {
        self.check_map()?;
        let scaled = self.specification.scaled(queries)?;
        let x = scaled.queries()?.x();
        let scaling = self.scaling();
        let plane = 2 + usize::from(scaling.sphere.is_some());
        let parts = parts(self);
        let is_stationary = self.gp.kernel().is_stationary();
        let [mut varying, mut total, mut logs] = [(); 3].map(|()| vec![0.0; x.len()]);
        for part in &parts {
            let parameters = part.parameters();
            let lengths = parameters
                .iter()
                .filter(|own| matches!(own.unit(), Unit::Length(axis) if axis < plane));
            let lengths: Vec<f64> = lengths
                .map(|own| (own.value() * scaling.factor(own)).ln())
                .collect();
            if lengths.is_empty() {
                return Err(Error::Unsupported("this model has no lengthscales").into());
            }
            let variances = part.diagonal(x);
            add_scaled(&mut total, 1.0, &variances);
            add_scaled(
                &mut varying,
                f64::from(is_stationary || !part.is_stationary()),
                &variances,
            );
            add_scaled(
                &mut logs,
                lengths.iter().sum::<f64>() / lengths.len() as f64,
                &variances,
            );
        }
        Ok(Local {
            strength: varying
                .iter()
                .map(|variance| scaling.y_scale * variance.sqrt())
                .collect(),
            scale: logs
                .iter()
                .zip(&total)
                .map(|(log, total)| (log / total).exp())
                .collect(),
            noise: self
                .gp
                .noise_sd_at(x)
                .iter()
                .map(|sd| scaling.y_scale * sd)
                .collect(),
        })
    }

    /// A strength that varies is learned from what each row adds to its neighbours. That can leave it too low for
    /// features that always go one way, such as ridges.
    pub fn variogram_misfit(&self) -> Option<Warning> {
        self.estimate.structure.noise_field?;
        let own = self.variogram().ok().filter(|own| !own.fitted.is_empty())?;
        let ratios = own
            .empirical
            .iter()
            .zip(&own.fitted)
            .map(|(rows, model)| rows / model);
        let ratio = quantile(ratios.take(NEAR_BINS), 0.5);
        (ratio > NOTABLE_RATIO).then_some(Warning::LowVariogram { ratio })
    }

    pub fn variogram(&self) -> Result<Variogram> {
        self.check_map()?;
        if self.family().lacks_noise() {
            return Err(Error::Unsupported(
                "counts and classes have no variogram on the function's scale",
            )
            .into());
        }
        let rows = sample(self)?;
        let x = rows.x();
        let posterior = &self.posteriors()?[0];
        let mut y = rows.y().to_vec();
        add_scaled(
            &mut y,
            -1.0,
            &posterior.predict_component(x, Component::Trend)?.mean,
        );
        for (effect, column) in posterior.effects().mean.iter().zip(rows.covariates()) {
            add_scaled(&mut y, -effect, column);
        }
        let covariance = self.gp.kernel().matrix(x, x);
        let noise = self.gp.noise_sd_at(x);
        let variance = |i: usize| {
            covariance[(i, i)]
                + noise[i].powi(2)
                + rows.sigma().map_or(0.0, |errors| errors[i].powi(2))
        };
        let scaling = self.scaling();
        let plane = 2 + usize::from(scaling.sphere.is_some());
        let distance = |(i, j): (usize, usize)| {
            (0..plane)
                .map(|axis| (scaling.length(axis) * (x.point(i)[axis] - x.point(j)[axis])).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        let pairs = || (0..x.len()).flat_map(|i| (0..i).map(move |j| (i, j)));
        let furthest = quantile(pairs().map(distance), 0.5);
        let mut bins = [[0.0; 4]; BINS];
        for (i, j) in pairs() {
            let distance = distance((i, j));
            if let Some(bin) =
                bins.get_mut((BINS as f64 * (distance / furthest).powf(0.6)) as usize)
            {
                add_scaled(
                    bin,
                    1.0,
                    &[
                        1.0,
                        distance,
                        0.5 * (y[i] - y[j]).powi(2),
                        0.5 * (variance(i) + variance(j)) - covariance[(i, j)],
                    ],
                );
            }
        }
        let means = |index: usize, unit: f64| {
            bins.iter()
                .filter(|bin| bin[0] >= FEWEST_PAIRS)
                .map(|bin| unit * bin[index] / bin[0])
                .collect()
        };
        let square = scaling.y_scale.powi(2);
        Ok(Variogram {
            distance: means(1, 1.0),
            empirical: means(2, square),
            fitted: means(3, square),
        })
    }
}
