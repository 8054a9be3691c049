//! How well a model predicts.

use spectral_core::internal::{add_product, add_scaled, check_size, column, points};
use spectral_core::{Mat, Points};
use spectral_gp::{Data, Scores, joint_nlpd};

use super::model::Model;
use crate::error::Result;

/// The most points in a joint distribution. Its matrix then takes 32 MB for each draw of the parameters.
pub const MAX_JOINT_ROWS: usize = 2000;

fn known_variance(data: &Data, row: usize) -> f64 {
    data.sigma()
        .map_or(0.0, |errors| errors[row].min(1e150).powi(2))
}

impl Model {
    /// Scores its predictions of other rows. Their known errors widen the predictions.
    ///
    /// # Errors
    /// If a predictive variance is zero, and as [`predict`](Self::predict).
    pub fn score(&self, data: &Data) -> Result<Scores> {
        let prediction = self.predict(data.x())?;
        let variance = |(row, sd): (usize, &f64)| sd * sd + known_variance(data, row);
        Ok(Scores::new(
            data.y(),
            &prediction.mean,
            &prediction
                .sd_obs
                .iter()
                .enumerate()
                .map(variance)
                .collect::<Vec<_>>(),
        )?)
    }

    /// Scores the prediction of each of its rows from all the others, with the parameters held at their best values.
    ///
    /// # Errors
    /// If the model's solver cannot leave rows out.
    pub fn leave_one_out(&self) -> Result<Scores> {
        let left_out = self.posteriors()?[0].leave_one_out()?;
        let unit = self.scaling().y_scale;
        let mut scores = Scores::new(self.rows.y(), &left_out.mean, &left_out.variance_obs)?;
        scores.nlpd += unit.ln();
        scores.mae *= unit;
        scores.rmse *= unit;
        scores.crps *= unit;
        Ok(scores)
    }

    /// The mean and the covariance of new observations at these points, with the parameters' uncertainty included.
    ///
    /// # Errors
    /// If there are more than [`MAX_JOINT_ROWS`] points, and as [`predict`](Self::predict).
    pub fn predict_joint<'a>(&self, x: impl Into<Points<'a>>) -> Result<(Vec<f64>, Mat<f64>)> {
        let x = x.into();
        check_size(
            "the points in a joint distribution",
            x.len() as f64,
            MAX_JOINT_ROWS,
            "use fewer",
        )?;
        let scaled = self.scaling().points(x)?;
        let x = points(&scaled, self.dim());
        let posteriors = self.posteriors()?;
        let share = 1.0 / posteriors.len() as f64;
        let mut mean = vec![0.0; x.len()];
        let mut covariance = Mat::zeros(x.len(), x.len());
        let mut means = Vec::new();
        for posterior in posteriors {
            let (own_mean, mut own) = posterior
                .predict_joint(x)
                .map_err(|error| self.specification.in_data_units(error))?;
            for (i, sd) in posterior.gp().noise_sd_at(x).into_iter().enumerate() {
                own[(i, i)] += sd * sd;
            }
            covariance += own * share;
            add_scaled(&mut mean, share, &own_mean);
            means.push(own_mean);
        }
        for mut own in means {
            add_scaled(&mut own, -1.0, &mean);
            add_product(
                covariance.as_mut(),
                share,
                column(&own),
                column(&own).transpose(),
            );
        }
        let scale = self.scaling().y_scale;
        let mean = mean
            .iter()
            .map(|mean| self.scaling().y_center + scale * mean)
            .collect();
        Ok((mean, covariance * (scale * scale)))
    }

    /// The negative log density of all these rows together, divided by their number. It is lower than
    /// [`score`](Self::score)'s where the model knows that its errors are correlated, as they are within a gap.
    ///
    /// # Errors
    /// If their covariance is singular, and as [`predict_joint`](Self::predict_joint).
    pub fn joint_nlpd(&self, data: &Data) -> Result<f64> {
        let (mean, mut covariance) = self.predict_joint(data.x())?;
        (0..data.rows()).for_each(|row| covariance[(row, row)] += known_variance(data, row));
        Ok(joint_nlpd(data.y(), &mean, covariance.as_ref())?)
    }
}
