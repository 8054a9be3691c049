//! Predictions, draws and scores, averaged over the members.

use spectral_core::checks::check_matrix_size;
use spectral_core::internal::log_sum_exp;
use spectral_core::linalg::{add_product, add_scaled, column};
use spectral_core::{Generator, Mat};
use spectral_gp::{Data, Predictive, Queries, Scores};

use super::average::{Model, one_function};
use crate::error::Result;
use crate::posterior::{Drawing, Member, Prediction, Scored};

fn mixed(mut parts: Vec<(f64, Prediction)>) -> Prediction {
    if parts.len() == 1 {
        return parts.remove(0).1;
    }
    let moments = |(weight, part): (f64, Prediction)| (weight, part.into_moments());
    Prediction::new(
        spectral_gp::Prediction::mixture(parts.into_iter().map(moments)),
        0.0,
        1.0,
    )
}

impl Model {
    /// The mean and the deviations at each point. Rows that were set aside as wild add nothing to them.
    ///
    /// # Errors
    /// If a query is not finite, has another dimension, lacks a covariate, or lies where the model does not hold.
    pub fn predict<'a>(&self, x: impl Into<Queries<'a>>) -> Result<Prediction> {
        if let Some(own) = self.delegate() {
            return own.predict(&x.into());
        }
        let queries = x.into();
        self.each(|member| member.predict(queries.clone()))
            .map(mixed)
    }

    /// The whole distribution of a new observation at each point, in the data's units. It gives quantiles and densities.
    ///
    /// # Errors
    /// As [`predict`](Self::predict).
    pub fn predictive<'a>(&self, x: impl Into<Queries<'a>>) -> Result<Predictive> {
        if let Some(own) = self.delegate() {
            return own.predictive(&x.into());
        }
        let queries = x.into();
        Ok(Predictive::mixture(
            self.each(|member| member.predictive(&queries))?,
        )?)
    }

    /// The named parts of the function, whose means sum to the whole: the trend, each background and cycle, then each
    /// covariate's effect, the calendar's days and the steps. They are the leading member's, and the trend takes what the
    /// other members add.
    ///
    /// Under a link or a transform, the trend is the mean that the trend alone would give. The other parts share the rest in
    /// proportion to their sizes on the function's scale.
    ///
    /// # Errors
    /// As [`predict`](Self::predict).
    pub fn predict_components<'a>(
        &self,
        x: impl Into<Queries<'a>>,
    ) -> Result<Vec<(String, Prediction)>> {
        if let Some(own) = self.delegate() {
            return own.predict_components(&x.into());
        }
        let queries = x.into();
        let mut components = self.leader().predict_components(queries.clone())?;
        if self.members.len() > 1 {
            let mut trend = self.predict(queries)?.mean;
            components[1..]
                .iter()
                .for_each(|(_, part)| add_scaled(&mut trend, -1.0, &part.mean));
            components[0].1.mean = trend;
        }
        Ok(components)
    }

    /// For a model so rough that it has no derivative, the distance over which [`Self::predict_derivative`] takes
    /// the slope instead: the mean spacing of the rows.
    pub fn derivative_distance(&self, axis: usize) -> Option<f64> {
        if let Some(own) = &self.composite {
            return own.derivative_distance(axis);
        }
        self.members
            .iter()
            .find_map(|member| member.1.derivative_distance(axis))
    }

    /// The function's slope along an axis, with the covariates held and any level shifts left out.
    ///
    /// Under a link or a transform, it is the slope on that scale times the mean's response to it.
    ///
    /// # Errors
    /// If there is no such axis, and as [`predict`](Self::predict).
    pub fn predict_derivative<'a>(
        &self,
        x: impl Into<Queries<'a>>,
        axis: usize,
    ) -> Result<Prediction> {
        if let Some(own) = self.delegate() {
            return own.predict_derivative(&x.into(), axis);
        }
        let queries = x.into();
        self.each(|member| member.predict_derivative(queries.clone(), axis))
            .map(mixed)
    }

    /// The mean and the covariance of new observations at these points, with the parameters' uncertainty included.
    ///
    /// Under a link or a transform the variances are exact, and the correlations are the function's, which is right to first order.
    ///
    /// # Errors
    /// If there are more than [`MAX_JOINT_ROWS`](crate::MAX_JOINT_ROWS) points, and as [`predict`](Self::predict).
    pub fn predict_joint<'a>(&self, x: impl Into<Queries<'a>>) -> Result<(Vec<f64>, Mat<f64>)> {
        if let Some(own) = self.delegate() {
            return own.predict_joint(&x.into());
        }
        let queries = x.into();
        let joints = self.each(|member| member.predict_joint(queries.clone()))?;
        let mut mean = vec![0.0; queries.x().len()];
        joints
            .iter()
            .for_each(|(weight, own)| add_scaled(&mut mean, *weight, &own.0));
        let mut covariance = Mat::zeros(mean.len(), mean.len());
        for (weight, (mut offset, own)) in joints {
            add_scaled(&mut offset, -1.0, &mean);
            covariance += own * weight;
            add_product(
                covariance.as_mut(),
                weight,
                column(&offset),
                column(&offset).transpose(),
            );
        }
        Ok((mean, covariance))
    }

    /// Draws of the function or of observations, given the data or from the prior: a row for each point and a column for each draw.
    ///
    /// # Errors
    /// If the draws would be too large, and as [`predict`](Self::predict).
    pub fn draw<'a>(&self, x: impl Into<Queries<'a>>, drawing: Drawing) -> Result<Mat<f64>> {
        let queries = x.into();
        self.delegate().map_or_else(
            || self.dealt(&queries, drawing),
            |own| own.draw(&queries, drawing),
        )
    }

    /// Each draw comes from one member, by the members' weights.
    fn dealt(&self, queries: &Queries, drawing: Drawing) -> Result<Mat<f64>> {
        let (
            points,
            Drawing {
                count: draws, seed, ..
            },
        ) = (queries.x().len(), drawing);
        if self.members.len() == 1 || draws == 0 {
            return self.leader().draw(queries, drawing);
        }
        check_matrix_size(points.max(1), draws)?;
        let mut rng = Generator::new(seed);
        let mut columns = vec![Vec::new(); self.members.len()];
        for column in 0..draws {
            let mut left = rng.uniform();
            let is_reached = |member: &(f64, Member)| {
                left -= member.0;
                left < 0.0
            };
            columns[self.members.iter().position(is_reached).unwrap_or(0)].push(column);
        }
        let mut all = Mat::zeros(points, draws);
        for ((_, member), columns) in self
            .members
            .iter()
            .zip(columns)
            .filter(|own| !own.1.is_empty())
        {
            let own = member.draw(
                queries,
                Drawing {
                    count: columns.len(),
                    seed: rng.seed(),
                    ..drawing
                },
            )?;
            columns
                .iter()
                .zip(own.col_iter())
                .for_each(|(&column, values)| all.col_mut(column).copy_from(values));
        }
        Ok(all)
    }

    /// Draws of the function given the data: a row for each point and a column for each draw.
    ///
    /// Each is the expected value of an observation, such as a rate or a probability.
    ///
    /// # Errors
    /// If the draws would be too large, and as [`predict`](Self::predict).
    pub fn sample<'a>(
        &self,
        x: impl Into<Queries<'a>>,
        draws: usize,
        seed: u64,
    ) -> Result<Mat<f64>> {
        self.draw(x, Drawing::new(draws, seed))
    }

    /// Draws from the prior with the learned parameters, about the fitted trend and effects. A level that wanders starts
    /// from the fitted function at the first row.
    ///
    /// # Errors
    /// As [`sample`](Self::sample).
    pub fn sample_prior<'a>(
        &self,
        x: impl Into<Queries<'a>>,
        draws: usize,
        seed: u64,
    ) -> Result<Mat<f64>> {
        self.draw(x, Drawing::new(draws, seed).prior(true))
    }

    /// Scores its predictions of other rows, by their whole distribution. Their known errors widen the predictions.
    ///
    /// # Errors
    /// If a predictive variance is zero, a value is one that the family or the transform cannot give, and as
    /// [`predict`](Self::predict).
    pub fn score(&self, data: &Data) -> Result<Scores> {
        self.scored(data)?.scores()
    }

    /// The same rows, each with the distribution that is predicted for it.
    ///
    /// # Errors
    /// As [`score`](Self::score).
    pub fn scored(&self, data: &Data) -> Result<Scored> {
        if let Some(own) = self.delegate() {
            return own.scored(one_function(data)?);
        }
        self.each_able(data, |_| Ok(()))?;
        // A member that cannot give some value still has its part in the others.
        let own = |member: &Member| {
            member
                .scored_predictive(data)
                .or_else(|_| member.predictive(&data.queries()))
        };
        Ok(Scored::new(
            data.clone(),
            Predictive::mixture(self.each(own)?)?,
        ))
    }

    /// The distribution of new observations that will have these known errors. Under a transform, each is taken at the median.
    ///
    /// # Errors
    /// Unless the values are real, and each point has an error that is finite and not negative. And as [`predict`](Self::predict).
    pub fn predictive_with_errors<'a>(
        &self,
        x: impl Into<Queries<'a>>,
        sigma: &[f64],
    ) -> Result<Predictive> {
        let queries = x.into();
        let plain = self.predictive(queries.clone())?;
        if plain.range() == [f64::NEG_INFINITY, f64::INFINITY]
            || self.leader().family().lacks_noise()
        {
            return Ok(plain.with_sigma(sigma)?);
        }
        let rows = Data::new(queries.x(), &plain.quantiles(0.5)?)?.with_sigma(sigma.to_vec())?;
        let rows = queries
            .covariates()
            .iter()
            .try_fold(rows, |rows, own| rows.with_covariate(own.to_vec()))?;
        Ok(self.scored(&rows)?.predictive)
    }

    /// The negative log density of all these rows together, divided by their number. It is lower than
    /// [`score`](Self::score)'s where the model knows that its errors are correlated, as they are within a gap.
    ///
    /// # Errors
    /// If there are more than [`MAX_JOINT_ROWS`](crate::MAX_JOINT_ROWS) rows or their covariance is singular, and as [`score`](Self::score).
    pub fn joint_nlpd(&self, data: &Data) -> Result<f64> {
        if let Some(own) = self.delegate() {
            return own.joint_nlpd(one_function(data)?);
        }
        if data.censoring().is_some() {
            return Err(
                spectral_core::Error::Unsupported("censored rows have no joint density").into(),
            );
        }
        let rows = data.rows() as f64;
        let own = self.each_able(data, |member| member.joint_nlpd(data))?;
        let logs: Vec<f64> = own
            .iter()
            .map(|(weight, nlpd)| weight.ln() - rows * nlpd)
            .collect();
        Ok(-log_sum_exp(&logs) / rows)
    }

    /// Scores the prediction of each of its rows from all the others, by the leading member at its best parameters.
    /// Rows that were set aside as wild are not scored.
    ///
    /// # Errors
    /// If the model's solver cannot leave rows out.
    pub fn leave_one_out(&self) -> Result<Scores> {
        Scored::pooled(&self.left_out()?)
    }

    /// Its own rows in a few sets, each with its distribution given all the others. Any that were set aside come last.
    ///
    /// # Errors
    /// As [`leave_one_out`](Self::leave_one_out).
    pub fn left_out(&self) -> Result<Vec<Scored>> {
        self.delegate()
            .map_or_else(|| self.leader().left_out(), |own| own.left_out())
    }
}
