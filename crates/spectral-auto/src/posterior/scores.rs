//! How well a model predicts.

use spectral_core::Mat;
use spectral_core::checks::check_size;
use spectral_core::internal::log_sum_exp;
use spectral_core::linalg::{add_product, add_scaled, column};
use spectral_gp::{Data, Predictive, Queries, joint_nlpd};

use super::member::Member;
use super::scored::Scored;
use crate::error::Result;
use crate::family::FamilyKind;
use crate::specification::all_but;

/// The most points in a joint distribution. Its matrix then takes 32 MB for each draw of the parameters.
pub const MAX_JOINT_ROWS: usize = 2000;

/// The function's joint distribution, in the model's units.
struct Joint {
    mean: Vec<f64>,
    covariance: Mat<f64>,
    /// The mean square of the noise's scale at each point.
    noise: Vec<f64>,
}

impl Member {
    /// The distribution of these rows, with their known errors.
    fn predictive_of(&self, data: &Data) -> Result<Predictive> {
        self.specification.check_rows(data, self.family())?;
        let predictive = self.plain_predictive(&data.queries())?;
        Ok(match self.scaling().warp.errors(data) {
            Some(errors) => predictive.with_sigma(&errors)?,
            None => predictive,
        })
    }

    /// The same with the doubt about their scale.
    pub fn scored_predictive(&self, data: &Data) -> Result<Predictive> {
        Ok(self
            .predictive_of(data)?
            .with_uncertain_scale(self.estimate.scale_doubt)?)
    }

    pub fn left_out(&self) -> Result<Vec<Scored>> {
        let all = self.data()?;
        let tame = all.select(&all_but(all.rows(), &self.wild))?;
        let predictive = self.observed(self.posteriors()?[0].leave_one_out()?, tame.exposure())?;
        let mut sets = vec![Scored::new(tame, predictive)];
        if !self.wild.is_empty() {
            let rows = all.select(&self.wild)?;
            sets.push(Scored {
                predictive: self.predictive_of(&rows)?,
                rows,
                are_set_aside: true,
            });
        }
        Ok(sets)
    }

    fn joint(&self, queries: &Queries) -> Result<Joint> {
        let points = queries.x().len();
        check_size(
            "the points in a joint distribution",
            points as f64,
            MAX_JOINT_ROWS,
            "use fewer",
        )?;
        let scaled = self.specification.scaled(queries)?;
        let posteriors = self.posteriors()?;
        let share = 1.0 / posteriors.len() as f64;
        let mut joint = Joint {
            mean: vec![0.0; points],
            covariance: Mat::zeros(points, points),
            noise: vec![0.0; points],
        };
        let mut means = Vec::new();
        for posterior in posteriors {
            let (mean, covariance) = posterior
                .predict_joint(scaled.queries()?)
                .map_err(|error| self.specification.in_data_units(error))?;
            let sds = posterior.gp().noise_sd_at(scaled.queries()?.x());
            joint
                .noise
                .iter_mut()
                .zip(sds)
                .for_each(|(noise, sd)| *noise += share * sd * sd);
            joint.covariance += covariance * share;
            add_scaled(&mut joint.mean, share, &mean);
            means.push(mean);
        }
        for mut own in means {
            add_scaled(&mut own, -1.0, &joint.mean);
            add_product(
                joint.covariance.as_mut(),
                share,
                column(&own),
                column(&own).transpose(),
            );
        }
        for (size, shifted) in self.doubtful_steps(&scaled) {
            let doubt = |i: usize, j: usize| {
                size * size * (shifted[i].min(shifted[j]) - shifted[i] * shifted[j])
            };
            joint.covariance += Mat::from_fn(points, points, doubt);
        }
        Ok(joint)
    }

    pub fn predict_joint<'a>(&self, x: impl Into<Queries<'a>>) -> Result<(Vec<f64>, Mat<f64>)> {
        let queries = x.into();
        let Joint {
            mean,
            covariance,
            noise,
        } = self.joint(&queries)?;
        if !self.is_linear() {
            let whole = self.predict(queries)?;
            let factor = |i: usize| {
                if covariance[(i, i)] > 0.0 {
                    whole.sd[i] / covariance[(i, i)].sqrt()
                } else {
                    0.0
                }
            };
            let entry = |i: usize, j: usize| {
                if i == j {
                    whole.sd_obs[i].powi(2)
                } else {
                    covariance[(i, j)] * factor(i) * factor(j)
                }
            };
            let covariance = Mat::from_fn(mean.len(), mean.len(), entry);
            return Ok((whole.mean, covariance));
        }
        let square = self.scaling().y_scale.powi(2);
        let mut covariance = covariance * square;
        if self.family() == FamilyKind::Gaussian {
            noise
                .iter()
                .enumerate()
                .for_each(|(i, noise)| covariance[(i, i)] += square * noise);
        } else {
            let sds = self.predict(queries)?.sd_obs;
            sds.iter()
                .enumerate()
                .for_each(|(i, sd)| covariance[(i, i)] = sd * sd);
        }
        Ok((
            mean.iter()
                .map(|&mean| self.scaling().value(mean))
                .collect(),
            covariance,
        ))
    }

    /// The mixture of the rows' joint densities, given their negative mean logarithm for each factor on the variances.
    fn over_scales(
        &self,
        rows: usize,
        nlpd: impl Fn(f64) -> spectral_core::Result<f64>,
    ) -> Result<f64> {
        if self.estimate.scale_doubt == 0.0 {
            return Ok(nlpd(1.0)?);
        }
        let log = |&(weight, factor): &(f64, f64)| Ok(weight.ln() - rows as f64 * nlpd(factor)?);
        let logs = Predictive::scale_factors(self.estimate.scale_doubt)
            .iter()
            .map(log)
            .collect::<Result<Vec<_>>>()?;
        Ok(-log_sum_exp(&logs) / rows as f64)
    }

    pub fn joint_nlpd(&self, data: &Data) -> Result<f64> {
        if !(self.is_linear() && self.family() == FamilyKind::Gaussian && self.wild.is_empty()) {
            let covariance =
                self.joint(&data.queries())?.covariance * self.scaling().y_scale.powi(2);
            let predictive = self.predictive_of(data)?;
            return self.over_scales(data.rows(), |factor| {
                predictive
                    .widened(factor)
                    .joint_nlpd(data.y(), &covariance * factor)
            });
        }
        let (mean, mut covariance) = self.predict_joint(data.queries())?;
        for (row, error) in data.sigma().unwrap_or_default().iter().enumerate() {
            covariance[(row, row)] += error.min(1e150).powi(2);
        }
        self.over_scales(data.rows(), |factor| {
            joint_nlpd(data.y(), &mean, (&covariance * factor).as_ref())
        })
    }
}
