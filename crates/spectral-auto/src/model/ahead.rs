use spectral_core::Error;
use spectral_core::checks::check_size;

use super::average::{Model, Spacing};
use crate::error::Result;
use crate::scaling::MAX_ROWS;
use crate::time::Cadence;

impl Model {
    fn spacing(&self) -> Result<Spacing> {
        if let Some(own) = &self.composite {
            return Ok(own.spacing());
        }
        let leader = self.leader();
        let mut x: Vec<f64> = leader
            .rows
            .held()?
            .x()
            .axis(0)
            .map(|x| leader.scaling().position(0, x))
            .collect();
        x.dedup();
        let last = x[x.len() - 1];
        Ok(Spacing { x, last })
    }

    /// Whether its rows keep to a spacing, so that [`ahead`](Self::ahead) need not guess one.
    pub fn is_evenly_spaced(&self) -> bool {
        self.dim() == 1
            && self
                .spacing()
                .is_ok_and(|own| Cadence::find(&own.x, self.columns().x[0].epoch).is_some())
    }

    /// The next `count` points after its last row, at the rows' own spacing.
    ///
    /// Months, quarters and years keep their day of the month, and business days and opening hours skip what the rows
    /// skip. Rows that are not [evenly spaced](Self::is_evenly_spaced) go on at their median gap.
    ///
    /// # Errors
    /// Unless the model holds its rows and has one input, with at least two values, and the points lie within the calendar.
    pub fn ahead(&self, count: usize) -> Result<Vec<f64>> {
        if self.dim() > 1 {
            return Err(Error::Unsupported("steps ahead need a model with one input").into());
        }
        check_size("the steps ahead", count as f64, MAX_ROWS, "ask for fewer")?;
        let Spacing { x, last } = self.spacing()?;
        if x.len() < 2 {
            return Err(Error::TooLittleData(
                "steps ahead need rows at two places or more, to show their spacing",
            )
            .into());
        }
        let epoch = self.columns().x[0].epoch;
        let cadence = Cadence::find(&x, epoch).unwrap_or_else(|| Cadence::guessed(&x));
        let last = cadence.index(last).round();
        let next =
            (1..=count).map(|step| cadence.tidy_position(last + step as f64, epoch.is_some()));
        let finite = next
            .map(|x| Some(x).filter(|x| x.is_finite()))
            .collect::<Option<_>>();
        Ok(finite.ok_or(Error::Unsupported(
            "the steps ahead run beyond the calendar",
        ))?)
    }
}
