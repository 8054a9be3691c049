use std::path::Path;

use anyhow::Result;
use spectral_core::internal::mean_and_variance;
use spectral_core::{Generator, Mat};
use spectral_gp::{Data, Posterior, Scores};
use spectral_table::{Dialect, Origin, Roles, Selection, Table};
use spectral_tasks::into_data;

pub struct Split {
    pub train: Data,
    pub test: Data,
}

pub fn table(path: &Path, selection: Selection) -> Result<Table> {
    Ok(Table::open(
        Origin::File(path),
        &Dialect::default(),
        selection,
    )?)
}

pub fn read(path: &Path, x: &str, y: &str) -> Result<Data> {
    Ok(into_data(table(
        path,
        Selection::Roles(&Roles::new(x, y)),
    )?)?)
}

impl Split {
    /// `NAME.train.csv` and `NAME.test.csv`, if the folder has them.
    pub fn open(folder: &Path, name: &str, x: &str) -> Result<Option<Self>> {
        let [train, test] = ["train", "test"].map(|part| folder.join(format!("{name}.{part}.csv")));
        if train.exists() {
            Ok(Some(Self {
                train: read(&train, x, "y")?,
                test: read(&test, x, "y")?,
            }))
        } else {
            Ok(None)
        }
    }

    pub fn by(data: &Data, held_out: impl Fn(usize) -> bool) -> Result<Self> {
        let (test, train): (Vec<usize>, Vec<usize>) =
            (0..data.rows()).partition(|&row| held_out(row));
        Ok(Self {
            train: data.select(&train)?,
            test: data.select(&test)?,
        })
    }

    /// With the training rows' x mapped to ± `reach`.
    pub fn centred(&self, reach: f64) -> Result<Self> {
        let center = self.train.domain().center()[0];
        let half = 0.5 * self.train.domain().width(0);
        let map = |data: &Data| {
            Data::from_vecs(
                data.x()
                    .axis(0)
                    .map(|x| (x - center) / half * reach)
                    .collect(),
                1,
                data.y().to_vec(),
            )
        };
        Ok(Self {
            train: map(&self.train)?,
            test: map(&self.test)?,
        })
    }

    /// With y standardised by the training rows.
    pub fn standardised(&self) -> Result<Self> {
        let (mean, variance) = mean_and_variance(self.train.y());
        let map = |data: &Data| {
            data.with_y(
                data.y()
                    .iter()
                    .map(|y| (y - mean) / variance.sqrt())
                    .collect(),
            )
        };
        Ok(Self {
            train: map(&self.train)?,
            test: map(&self.test)?,
        })
    }

    pub fn score(&self, posterior: &Posterior) -> Result<Scores> {
        let prediction = posterior.predict(self.test.x())?;
        Ok(Scores::new(
            self.test.y(),
            &prediction.mean,
            &prediction.variance_obs,
        )?)
    }
}

pub fn standardised(data: &Data) -> Result<Data> {
    let (mean, variance) = mean_and_variance(data.y());
    Ok(data.with_y(
        data.y()
            .iter()
            .map(|y| (y - mean) / variance.sqrt())
            .collect(),
    )?)
}

/// One column of draws, with noise.
pub fn noisy(draw: &Mat<f64>, noise_sd: f64, seed: u64) -> Vec<f64> {
    draw.col_as_slice(0)
        .iter()
        .zip(Generator::new(!seed).normals(draw.nrows()))
        .map(|(f, z)| f + noise_sd * z)
        .collect()
}

/// A Poisson count, as the number of exponential waits that fit within the mean.
pub fn count(mean: f64, rng: &mut Generator) -> f64 {
    let arrivals = std::iter::repeat_with(|| -rng.uniform().ln()).scan(0.0, |time, wait| {
        *time += wait;
        Some(*time)
    });
    arrivals.take_while(|&time| time < mean).count() as f64
}
