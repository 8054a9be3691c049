use spectral_core::Error;
use spectral_core::checks::check_size;

use super::average::{Model, Spacing};
use crate::error::Result;
use crate::scaling::MAX_ROWS;
use crate::time::Cadence;

impl Model {
    fn epoch_of(&self, spacing: &Spacing) -> Option<i64> {
        self.columns().x[spacing.stations.as_ref().map_or(0, |own| own.0)].epoch
    }

    fn spacing(&self) -> Result<Spacing> {
        match self
            .composite
            .as_ref()
            .or(self.paced_by.as_ref())
            .map(|own| own.spacing())
        {
            Some(own) if self.dim() == 1 || own.stations.is_some() => return Ok(own),
            None if self.dim() == 1 => {}
            _ => {
                return Err(Error::Unsupported(
                    "steps ahead need a model with one input, or of stations",
                )
                .into());
            }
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
        Ok(Spacing {
            x,
            last,
            stations: None,
        })
    }

    /// Whether its rows keep to a spacing, so that [`ahead`](Self::ahead) need not guess one.
    pub fn is_evenly_spaced(&self) -> bool {
        self.spacing()
            .is_ok_and(|own| Cadence::find(&own.x, self.epoch_of(&own)).is_some())
    }

    /// The next `count` points after its last row, at the rows' own spacing. For stations, those at each in turn.
    ///
    /// Months, quarters and years keep their day of the month, and business days and opening hours skip what the rows
    /// skip. Rows that are not [evenly spaced](Self::is_evenly_spaced) go on at their median gap.
    ///
    /// # Errors
    /// Unless the model holds its rows and has one input or stations, with at least two values, and the points lie within the calendar.
    pub fn ahead(&self, count: usize) -> Result<Vec<f64>> {
        let spacing = self.spacing()?;
        let epoch = self.epoch_of(&spacing);
        let Spacing { x, last, stations } = spacing;
        let places = stations.as_ref().map_or(1, |own| own.1.len());
        check_size(
            "the steps ahead",
            count as f64 * places as f64,
            MAX_ROWS,
            "ask for fewer",
        )?;
        if x.len() < 2 {
            return Err(Error::TooLittleData(
                "steps ahead need rows at two places or more, to show their spacing",
            )
            .into());
        }
        let cadence = Cadence::find(&x, epoch).unwrap_or_else(|| Cadence::guessed(&x));
        let last = cadence.index(last).round();
        let next =
            (1..=count).map(|step| cadence.tidy_position(last + step as f64, epoch.is_some()));
        let finite = next
            .map(|x| Some(x).filter(|x| x.is_finite()))
            .collect::<Option<_>>();
        let steps: Vec<f64> = finite.ok_or(Error::Unsupported(
            "the steps ahead run beyond the calendar",
        ))?;
        let Some((axis, places)) = stations else {
            return Ok(steps);
        };
        let at = |place: &[f64], step: f64| [&place[..axis], &[step], &place[axis + 1..]].concat();
        Ok(places
            .iter()
            .flat_map(|place| steps.iter().flat_map(|&step| at(place, step)))
            .collect())
    }
}
