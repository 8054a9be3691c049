//! Forecasts from earlier origins, scored on the rows that followed.

use std::collections::BTreeMap;

use rayon::prelude::*;
use spectral_core::Error;
use spectral_core::checks::require;
use spectral_core::internal::mean;
use spectral_gp::{Data, Scores};

use crate::error::Result;
use crate::fit::columns;
use crate::limits::Limits;
use crate::model::Model;
use crate::options::Options;
use crate::outputs::stations::{Stations, key, place};
use crate::scaling::canonical_order;
use crate::time::Cadence;

/// The earliest fit has at least this many places.
const FEWEST_PLACES: usize = 4;

/// How a model would have forecast its own rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Backtest {
    /// Over the rows of all the folds.
    pub scores: Scores,
    /// The mean absolute error of the median, over that of the seasonal naive forecast one season ahead among the rows
    /// before each origin (Hyndman and Koehler, 2006). There is none if those rows repeat exactly.
    pub mase: Option<f64>,
    /// The mean absolute error of the seasonal naive forecast, which repeats the last season.
    pub naive_mae: f64,
    /// That forecast's MASE.
    pub naive_mase: Option<f64>,
    /// The steps in that season: the first period given, or else the strongest cycle of the earliest fit, or else 1.
    pub season: usize,
    /// The last x that each fit saw.
    pub origins: Vec<f64>,
    /// The input that those lie along. Among stations it is the time.
    #[cfg_attr(feature = "serde", serde(default))]
    pub axis: usize,
}

pub(crate) struct Fold {
    pub model: Model,
    pub train: Data,
    pub test: Data,
}

fn difference(limits: Option<Limits>, plain: f64) -> f64 {
    limits.map_or(plain, |own| own.difference(plain))
}

/// The seasonal naive forecast, from rows and the step of each.
struct Naive {
    steps: Vec<i64>,
    y: Vec<f64>,
    season: i64,
}

impl Naive {
    fn at(&self, step: i64) -> Option<f64> {
        self.steps.binary_search(&step).ok().map(|row| self.y[row])
    }

    /// The last value at the same phase, or else the last of all.
    fn forecast(&self, step: i64) -> f64 {
        let earlier = (1..)
            .map(|seasons| step - seasons * self.season)
            .take_while(|&step| step >= self.steps[0]);
        earlier
            .filter_map(|step| self.at(step))
            .next()
            .unwrap_or(self.y[self.y.len() - 1])
    }

    fn scale(&self, limits: Option<Limits>) -> Option<f64> {
        let changes: Vec<f64> = self
            .steps
            .iter()
            .zip(&self.y)
            .filter_map(|(step, y)| {
                Some(difference(limits, y - self.at(step - self.season)?).abs())
            })
            .collect();
        Some(mean(&changes)).filter(|&scale| scale > 0.0)
    }
}

/// Fits a model afresh at each of `folds` origins, and scores it on the next `ahead` places that have rows.
///
/// The origins lie `ahead` places apart, and the last forecast ends with the data. Stations are scored together.
///
/// # Errors
/// If there are several inputs that are not those of stations, `ahead` or `folds` is zero or leaves too few rows, and as [`Model::fit`] and [`Model::score`].
pub fn backtest(data: &Data, options: &Options, ahead: usize, folds: usize) -> Result<Backtest> {
    let axis = Stations::find(data, options, &columns(data, options)).map(|own| own.time_axis);
    let (places, axis) = (places(data, axis, ahead, folds)?, axis.unwrap_or(0));
    let mut order: Vec<usize> = canonical_order(data)?
        .into_iter()
        .map(|row| row as usize)
        .collect();
    order.sort_by(|&a, &b| data.x().point(a)[axis].total_cmp(&data.x().point(b)[axis]));
    let data = data.select(&order)?;
    let x: Vec<f64> = data.x().axis(axis).collect();
    let rows_before = |place: usize| {
        places
            .get(place)
            .map_or(x.len(), |at| x.partition_point(|x| x < at))
    };
    let fold = |fold: usize| {
        let origin = places.len() - (folds - fold) * ahead;
        let train = data.select(&(0..rows_before(origin)).collect::<Vec<_>>())?;
        let test =
            data.select(&(rows_before(origin)..rows_before(origin + ahead)).collect::<Vec<_>>())?;
        let mut options = options.clone();
        if let Some(steps) = options.steps.as_mut().filter(|steps| !steps.is_empty()) {
            steps.retain(|&at| at < places[origin]);
        }
        Ok(Fold {
            model: Model::fit(&train, &options, None)?,
            train,
            test,
        })
    };
    let folds: Vec<Fold> = (0..folds)
        .into_par_iter()
        .map(fold)
        .collect::<Result<_>>()?;

    figures(&folds, axis, &places, options)
}

/// The distinct points on a line, or along the stations' time axis, rising, if they are enough.
pub(crate) fn places(
    data: &Data,
    axis: Option<usize>,
    ahead: usize,
    folds: usize,
) -> Result<Vec<f64>> {
    if data.dim() > 1 && axis.is_none() {
        return Err(Error::Unsupported("a backtest needs one input, or stations").into());
    }
    require(
        "the steps ahead",
        ahead as f64,
        ahead > 0,
        "must be at least 1",
    )?;
    require("the folds", folds as f64, folds > 0, "must be at least 1")?;
    let mut places: Vec<f64> = data.x().axis(axis.unwrap_or(0)).collect();
    places.sort_unstable_by(f64::total_cmp);
    places.dedup();
    if ahead.saturating_mul(folds).saturating_add(FEWEST_PLACES) > places.len() {
        return Err(Error::TooLittleData(
            "so many folds of so many steps leave too few rows to fit: ask for fewer",
        )
        .into());
    }
    Ok(places)
}

pub(crate) fn figures(
    folds: &[Fold],
    axis: usize,
    places: &[f64],
    options: &Options,
) -> Result<Backtest> {
    let cadence = Cadence::find(places, folds[0].model.columns().x[axis].epoch);
    let period = options.periods.first().copied().or(folds[0]
        .model
        .report()
        .cycles
        .first()
        .map(|cycle| cycle.period));
    let season = cadence
        .as_ref()
        .zip(period)
        .and_then(|(cadence, period)| cadence.steps_in(period))
        .map_or(1.0, f64::round);
    let step = |x: f64| {
        cadence
            .as_ref()
            .map_or(places.partition_point(|&at| at < x) as i64, |cadence| {
                cadence.index(x).round() as i64
            })
    };
    summarised(folds, axis, season as usize, step)
}

/// The rows of each station, or of the one series.
fn by_place(data: &Data, axis: usize) -> BTreeMap<Vec<u64>, Vec<usize>> {
    let mut all = BTreeMap::<_, Vec<usize>>::new();
    for (row, point) in data.x().iter().enumerate() {
        all.entry(key(place(point, axis))).or_default().push(row);
    }
    all
}

fn summarised(
    folds: &[Fold],
    axis: usize,
    season: usize,
    step: impl Fn(f64) -> i64,
) -> Result<Backtest> {
    let rows = folds.iter().map(|fold| fold.test.rows()).sum::<usize>() as f64;
    let mut naive_mae = 0.0;
    let mut scaled = Some([0.0; 2]);
    let mut scores = Vec::new();
    for Fold { model, train, test } in folds {
        let (medians, known) = (
            model.predictive(test.queries())?.quantiles(0.5)?,
            by_place(train, axis),
        );
        let limits = model.limits();
        for (place, tested) in by_place(test, axis) {
            // A station that has had no rows repeats those of any.
            let earlier = known
                .get(&place)
                .cloned()
                .unwrap_or_else(|| (0..train.rows()).collect());
            let naive = Naive {
                steps: earlier
                    .iter()
                    .map(|&row| step(train.x().point(row)[axis]))
                    .collect(),
                y: earlier.iter().map(|&row| train.y()[row]).collect(),
                season: season as i64,
            };
            let error = |forecast: &dyn Fn(usize) -> f64| {
                tested
                    .iter()
                    .map(|&row| {
                        test.side(row)
                            .least_error(difference(limits, test.y()[row] - forecast(row)))
                            .abs()
                    })
                    .sum::<f64>()
                    / rows
            };
            let (own, other) = (
                error(&|row| medians[row]),
                error(&|row| naive.forecast(step(test.x().point(row)[axis]))),
            );
            naive_mae += other;
            scaled = scaled
                .zip(naive.scale(limits))
                .map(|(sums, scale)| [sums[0] + own / scale, sums[1] + other / scale]);
        }
        scores.push(model.score(test)?);
    }
    Ok(Backtest {
        scores: crate::posterior::pooled(&scores),
        mase: scaled.map(|sums| sums[0]),
        naive_mae,
        naive_mase: scaled.map(|sums| sums[1]),
        season,
        origins: folds
            .iter()
            .map(|fold| fold.train.domain().upper(axis))
            .collect(),
        axis,
    })
}
