//! Series of the forecasting competitions, from the folder that the user names, and their scores.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use spectral_auto::{Data, Groups, Model, Options};
use spectral_table::{Roles, Selection};
use spectral_tasks::into_data;

use crate::data::{Split, read, table};

pub const HOW: &str = "save the set as data/README.md says, and pass --data DIR";
/// The nine deciles, and then the ends of the 95% interval.
pub const LEVELS: [f64; 11] = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.025, 0.975];

#[derive(Clone, Copy)]
pub struct Set {
    pub name: &'static str,
    /// The steps in its seasons. Errors are scaled by the first.
    pub periods: &'static [f64],
}

pub const SHORT_SETS: [Set; 5] = [
    Set {
        name: "m3_yearly",
        periods: &[1.0],
    },
    Set {
        name: "m3_quarterly",
        periods: &[4.0],
    },
    Set {
        name: "m3_monthly",
        periods: &[12.0],
    },
    Set {
        name: "tourism_quarterly",
        periods: &[4.0],
    },
    Set {
        name: "tourism_monthly",
        periods: &[12.0],
    },
];

/// A file in one of the data's folders.
pub fn find(data: Option<&Path>, file: &str) -> Option<PathBuf> {
    data.into_iter()
        .flat_map(|data| [data.join(file), data.join("external").join(file)])
        .find(|path| path.exists())
}

/// `NAME.train.csv` and `NAME.test.csv` among the data, if they are there.
pub fn split(data: Option<&Path>, name: &str, x: &str, y: &str) -> Result<Option<Split>> {
    let [Some(train), Some(test)] =
        ["train", "test"].map(|part| find(data, &format!("{name}.{part}.csv")))
    else {
        return Ok(None);
    };
    Ok(Some(Split {
        train: read(&train, x, y)?,
        test: read(&test, x, y)?,
    }))
}

/// The rows of each group of a table, by the group's values.
fn grouped(path: &Path, roles: &Roles) -> Result<BTreeMap<Vec<String>, Data>> {
    let table = table(path, Selection::Roles(roles))?;
    let groups = table.groups();
    let data = into_data(table)?;
    groups
        .into_iter()
        .map(|group| Ok((group.key, data.select(&group.rows)?)))
        .collect()
}

/// The rows of each star in the g band, by its name.
pub fn stars(path: &Path) -> Result<BTreeMap<String, Data>> {
    let mut roles = Roles::new("mjd", "mag");
    roles.sigma = Some("sigma".into());
    roles.by = vec!["star,band".into()];
    let in_g = grouped(path, &roles)?
        .into_iter()
        .filter(|(key, _)| key[1] == "g");
    Ok(in_g.map(|(key, rows)| (key[0].clone(), rows)).collect())
}

/// Each series of a set with the columns series, t and y, if the set is at hand.
pub fn splits(data: Option<&Path>, set: &str) -> Result<Option<Vec<Split>>> {
    let [Some(train), Some(test)] =
        ["train", "test"].map(|part| find(data, &format!("forecast/{set}.{part}.csv")))
    else {
        return Ok(None);
    };
    let mut roles = Roles::new("t", "y");
    roles.by = vec!["series".into()];
    let series = |path: &Path| grouped(path, &roles);
    let mut test = series(&test)?;
    let split = |(name, train)| {
        Ok(Split {
            test: test
                .remove(&name)
                .with_context(|| format!("{name:?} has no test rows"))?,
            train,
        })
    };
    series(&train)?
        .into_iter()
        .map(split)
        .collect::<Result<_>>()
        .map(Some)
}

/// For each series in turn, its quantiles at each of the [`LEVELS`] in turn, over its test rows.
pub fn forecasts(splits: &[Split], options: &Options) -> Result<Vec<f64>> {
    use rayon::prelude::*;
    let sets: Vec<Data> = splits.iter().map(|split| split.train.clone()).collect();
    let models = Groups::fit_each(&sets, options, |_| std::ops::ControlFlow::Continue(()));
    let quantiles = |(model, split): (spectral_auto::Result<Model>, &Split)| {
        let predictive = model?.predictive(split.test.queries())?;
        Ok(LEVELS
            .iter()
            .map(|&level| predictive.quantiles(level))
            .collect::<Result<Vec<_>, _>>()?
            .concat())
    };
    Ok(models
        .into_par_iter()
        .zip(splits)
        .map(quantiles)
        .collect::<Result<Vec<_>>>()?
        .concat())
}

/// What a peer needs: each series' length, all their values, and the horizon followed by the periods.
pub fn arrays(splits: &[Split], periods: &[f64]) -> [Vec<f64>; 3] {
    [
        splits
            .iter()
            .map(|split| split.train.rows() as f64)
            .collect(),
        splits
            .iter()
            .flat_map(|split| split.train.y())
            .copied()
            .collect(),
        [&[splits[0].test.rows() as f64], periods].concat(),
    ]
}

/// Means over the horizon, and then over the series.
#[derive(Clone, Copy, Default)]
pub struct Accuracy {
    pub mae: f64,
    pub mase: f64,
    pub scaled_loss: f64,
    pub coverage: f64,
}

impl Accuracy {
    /// The loss is twice the mean pinball loss over the deciles. It and the MASE are divided by the mean absolute
    /// difference of the training rows one `season` apart.
    pub fn new(splits: &[Split], season: usize, mut quantiles: &[f64]) -> Self {
        let mut total = Self::default();
        for Split { train, test } in splits {
            let (own, rest) = quantiles.split_at(LEVELS.len() * test.rows());
            quantiles = rest;
            let changes = train
                .y()
                .iter()
                .zip(&train.y()[season..])
                .map(|(a, b)| (a - b).abs());
            let scale = changes.sum::<f64>() / (train.rows() - season) as f64;
            let share = 1.0 / (splits.len() * test.rows()) as f64;
            for (row, &y) in test.y().iter().enumerate() {
                let error = |level: usize| y - own[level * test.rows() + row];
                let pinball = |level: usize| {
                    (LEVELS[level] * error(level)).max((LEVELS[level] - 1.0) * error(level))
                };
                total.mae += share * error(4).abs();
                total.mase += share * error(4).abs() / scale;
                total.scaled_loss += share * 2.0 * (0..9).map(pinball).sum::<f64>() / 9.0 / scale;
                total.coverage += share * f64::from(error(9) >= 0.0 && error(10) <= 0.0);
            }
        }
        total
    }
}
