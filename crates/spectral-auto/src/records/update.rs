//! More rows and records, under the same parameters.

use spectral_core::internal::Lazy;
use spectral_gp::Data;

use super::cohort::Cohort;
use super::nodes::Nodes;
use super::rows::Records;
use super::stage::in_base_units;
use crate::error::Result;
use crate::model::Model;

impl Cohort {
    /// The mean, told of the new rows that lie beyond its own. Each counts less what its record was expected to add there.
    fn mean_with(&self, more: &Records) -> Result<Model> {
        let (x, seen) = (more.data.x().as_slice(), self.rows.data.domain());
        let is_beyond = |row: &usize| !(seen.lower(0)..=seen.upper(0)).contains(&x[*row]);
        let beyond: Vec<usize> = (0..x.len()).filter(is_beyond).collect();
        if beyond.is_empty() {
            return Ok(self.mean.clone());
        }
        let labels = beyond.iter().map(|&row| &more.labels[more.indices()[row]]);
        let new = Records::new(more.data.select(&beyond)?, labels)?.sorted()?;
        let (warped, shared) = self.frame.warped(&new.data)?;
        let (scaled, unit) = (
            in_base_units(&self.base.specification, &warped)?,
            self.unit(),
        );
        let (mut values, mut weights) = (warped.y().to_vec(), Vec::new());
        for (label, places) in new.labels.iter().zip(new.places()) {
            let rows = scaled.select(&places)?;
            let own = self
                .record(self.rows.position(label))?
                .predict(rows.queries())?;
            for (i, &row) in places.iter().enumerate() {
                let known = rows.sigma().map_or(0.0, |all| all[i].min(1e100));
                values[row] -= unit * own.mean[i];
                weights.push((own.variance_obs[i] + known * known).recip());
            }
        }
        let nodes = Nodes::new(&new, 1);
        let totals = nodes.sums(weights.iter().copied()).into_iter();
        let rows = Data::new(&nodes.x, &nodes.weighted_means(&values, &weights))?;
        let rows = rows.with_sigma(totals.map(|own| unit / own.sqrt()).collect())?;
        let mut columns = shared.iter().map(|own| nodes.means(own));
        self.mean
            .update(&columns.try_fold(rows, Data::with_covariate)?)
    }

    pub(super) fn updated(&self, more: &Records) -> Result<Self> {
        in_base_units(&self.base.specification, &self.frame.warped(&more.data)?.0)?;
        let all = self.rows.followed_by(more)?;
        let (rows, mut base) = (all.sorted()?, self.base.clone());
        base.note_copies(all.data.rows() - rows.data.rows());
        Ok(Self {
            frame: self.frame.clone(),
            mean: self.mean_with(more)?,
            population: self.population.clone(),
            rows,
            base,
            residuals: Lazy::default(),
            largest: Lazy::default(),
        })
    }
}
