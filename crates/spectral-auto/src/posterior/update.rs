//! Adding rows to a model.

use spectral_gp::Data;
use spectral_search::moves::{WILD_DEVIATIONS, is_wild};

use super::member::Member;
use crate::copies::copies;
use crate::design::Design;
use crate::error::{Error, Result};
use crate::family::FamilyKind;
use crate::residuals::errors_of;
use crate::rows::{Rows, Summarised};
use crate::scaling::canonical_order;
use crate::warning::Warning;

impl Member {
    /// The design, with each gap about a step narrowed by the new rows in it. Each takes the side that it leans to.
    fn narrowed_design(&self, data: &Data) -> Result<Design> {
        let mut design = self.specification.design.clone();
        for gap in &mut design.gaps {
            let at = &mut design.steps[gap.step];
            let x = data.x().as_slice();
            let mut inside: Vec<usize> = (0..data.rows())
                .filter(|&row| gap.from < x[row] && x[row] < *at)
                .collect();
            let Some(step) = self
                .record
                .steps
                .get(gap.step)
                .filter(|_| !inside.is_empty())
            else {
                continue;
            };
            inside.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
            let rows = data.select(&inside)?;
            let level = |end: f64| {
                Ok::<_, Error>(
                    self.predict(rows.with_x(vec![end; inside.len()])?.queries())?
                        .mean,
                )
            };
            let before = level(gap.from)?;
            let after = level(*at)?;
            let is_before = |&index: &usize| {
                step.value * (rows.y()[index] - 0.5 * (before[index] + after[index])) < 0.0
            };
            let count = (0..inside.len()).filter(is_before).count();
            *at = inside.get(count).map_or(*at, |&row| x[row]);
            gap.from = inside[..count]
                .iter()
                .map(|&row| x[row])
                .rfind(|x| x < at)
                .unwrap_or(gap.from);
        }
        Ok(design)
    }

    /// Which of some new rows are wild. They can be only among tame ones: if most are far off, it is the model that is wrong.
    fn wild_among(&self, new: &Data) -> Result<Vec<usize>> {
        // Heavy tails discount a far row by themselves, unless the fit found them too light for that.
        let has_tails = self.family() == FamilyKind::StudentT && self.wild.is_empty();
        if !self.specification.sets_aside || self.family().lacks_noise() || has_tails {
            return Ok(Vec::new());
        }
        let rows = self.specification.solved_rows(new, &[])?;
        let errors = errors_of(&self.posteriors()?[0], &rows)
            .map_err(|error| self.specification.in_data_units(error))?;
        let is_wild = |&row: &usize| is_wild(errors[row].0, errors[row].1, WILD_DEVIATIONS);
        let wild: Vec<usize> = (0..rows.rows()).filter(is_wild).collect();
        Ok(if 2 * wild.len() <= rows.rows() + 1 {
            wild
        } else {
            Vec::new()
        })
    }

    /// The rising indices of the new rows that are copies, of its own or of one another. `order` is their
    /// [`canonical_order`].
    pub fn copies_among(&self, data: &Data, order: &[u32]) -> Result<Vec<usize>> {
        let Rows::Held(own) = &self.rows else {
            return Ok(Vec::new());
        };
        self.specification.check_rows(data, self.family())?;
        let both = own.followed_by(&self.scaling().rows(data, order)?)?;
        let all = copies(&both, &canonical_order(&both)?)?;
        let mut new: Vec<usize> = all
            .into_iter()
            .filter_map(|row| Some(order[row.checked_sub(own.rows())?] as usize))
            .collect();
        new.sort_unstable();
        Ok(new)
    }

    /// Adds to the count of the copies that were left out.
    pub fn note_copies(&mut self, more: usize) {
        let warnings = &mut self.estimate.warnings;
        match warnings
            .iter_mut()
            .find(|own| matches!(own, Warning::Copies { .. }))
        {
            Some(Warning::Copies { count }) => *count = count.saturating_add(more),
            _ => warnings.extend((more > 0).then_some(Warning::Copies { count: more })),
        }
    }

    /// With more rows, whose [`canonical_order`] is given.
    pub fn update(&self, data: &Data, order: &[u32]) -> Result<Self> {
        self.specification.check_rows(data, self.family())?;
        if let Rows::Summarised(own) = &self.rows {
            return Self::summarised(
                self.specification.clone(),
                self.estimate.clone(),
                Summarised::clone(own).with_rows(self.scaling(), data)?,
            );
        }
        let new = self.scaling().rows(data, order)?;
        let mut wild = self.wild.clone();
        wild.extend(
            self.wild_among(&new)?
                .iter()
                .map(|row| row + self.rows.count()),
        );
        let both = self.rows.held()?.followed_by(&new)?;
        let order: Vec<usize> = canonical_order(&both)?
            .into_iter()
            .map(|row| row as usize)
            .collect();
        let wild = (0..order.len())
            .filter(|&place| wild.binary_search(&order[place]).is_ok())
            .collect();
        let mut specification = self.specification.clone();
        specification.design = self.narrowed_design(data)?;
        let mut model = Self::conditioned(
            specification,
            self.estimate.clone(),
            both.select(&order)?,
            wild,
        )?;
        model.record.part_sds.clone_from(&self.record.part_sds);
        model
            .record
            .outliers
            .iter_mut()
            .for_each(|outlier| outlier.row = None);
        Ok(model)
    }
}
