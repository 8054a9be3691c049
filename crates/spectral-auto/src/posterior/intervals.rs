//! Intervals for a member's parameters. They take many solves, so they are worked out only when asked for.

use spectral_core::{Parameter, Unit};
use spectral_gp::solver::Cost;
use spectral_gp::{Data, Gp, Interval, Solver};

use super::member::{Member, line_costs, quickest};
use crate::error::Result;
use crate::family::FamilyKind;
use crate::options::ModelKind;
use crate::rows::Rows;
use crate::search::HeldValues;

/// The operations that the profiles may take in all, each about a nanosecond, and the most evaluations for one end. The default
/// has many parameters, and few of them are quoted.
const NAMED_EFFORT: (f64, usize) = (4e9, 40);
const DEFAULT_EFFORT: (f64, usize) = (2e8, 3);
/// One evaluation alone would show nothing of the skew.
const FEWEST_EVALUATIONS: usize = 2;
/// A family takes about so many solves for each likelihood, as a profile moves far between them.
const FAMILY_SOLVES: f64 = 8.0;

impl Member {
    /// Remembers which parameters the user has set.
    pub fn note_held(&mut self, values: &[(String, f64)]) {
        let (parameters, scaling) = (self.gp.parameters(), &self.specification.scaling);
        let held = values
            .chunks(1)
            .flat_map(|values| HeldValues { values, scaling }.among(&parameters))
            .flatten();
        self.estimate.held.extend(held.map(|own| own.0));
        self.estimate.held.sort();
        self.estimate.held.dedup();
    }

    /// Each of its parameters, with the deviation of the raw value that its fit measured, or else zero.
    fn measured(&self) -> Vec<(Parameter, f64)> {
        let parameters = self.gp.parameters();
        let first = self.estimate.raw.len() - parameters.len();
        let sd = |index: usize, own: &Parameter| match self.estimate.deviations.get(first + index) {
            _ if self.estimate.held.iter().any(|name| name == own.name())
                || own.unit() == Unit::Coefficient
                || !own.raw().is_finite() =>
            {
                0.0
            }
            // A search on bins takes the noise from the scatter within them.
            Some(0.0) if own.name() == "noise_sd" => {
                (2.0 * self.rows.count() as f64).sqrt().recip()
            }
            sd => sd.copied().unwrap_or(0.0),
        };
        parameters
            .into_iter()
            .enumerate()
            .map(|(index, own)| {
                let sd = sd(index, &own);
                (own, sd)
            })
            .collect()
    }

    fn operations(&self, rows: &Data) -> f64 {
        let has_sites = self.family() != FamilyKind::Gaussian || rows.censoring().is_some();
        let kernel = self.gp.kernel();
        let on_line =
            (rows.dim() == 1).then(|| line_costs(&self.estimate.structure, rows).least(kernel));
        let dense = || Cost::dense(rows.rows() as f64, kernel.parts().len().max(1) as f64);
        on_line.flatten().unwrap_or_else(dense).operations
            * if has_sites { FAMILY_SOLVES } else { 1.0 }
    }

    /// Those of the parameters that `gp` does not hold, or none if a search has measured them and a profile is too dear.
    fn profiled(&self, gp: Gp, free: usize) -> Result<Vec<Interval>> {
        let is_default = self.specification.kind == ModelKind::Auto;
        let (operations, most) = if is_default {
            DEFAULT_EFFORT
        } else {
            NAMED_EFFORT
        };
        if let Rows::Summarised(own) = &self.rows {
            return Ok(gp.summary_intervals(&own.summary, FEWEST_EVALUATIONS)?);
        }
        let rows = self.solved_rows()?;
        let evaluations =
            ((operations / (2.0 * free as f64 * self.operations(&rows))) as usize).min(most);
        let evaluations = if evaluations < FEWEST_EVALUATIONS {
            0
        } else {
            evaluations
        };
        if evaluations == 0 && is_default && !self.estimate.deviations.is_empty() {
            return Ok(Vec::new());
        }
        let gp = if rows.dim() == 1 && self.specification.solver == Solver::Auto {
            quickest(gp, &self.estimate.structure, &rows)
        } else {
            gp
        };
        Ok(gp.intervals(&rows, evaluations)?)
    }

    /// In the data's units. Without `has_own_rows`, they come from the deviations that its fit measured.
    pub fn intervals(&self, has_own_rows: bool) -> Result<Vec<Interval>> {
        let all = self.measured();
        let is_searched =
            self.specification.kind == ModelKind::Auto && !self.estimate.deviations.is_empty();
        // A search has measured its periods already, and their likelihood is a Gaussian near its peak.
        let is_held = |(own, sd): &&(Parameter, f64)| {
            self.estimate.held.iter().any(|name| name == own.name())
                || own.unit() == Unit::Coefficient
                || (is_searched
                    && (*sd == 0.0 || matches!(own.unit(), Unit::Period(_) | Unit::Frequency(_))))
        };
        let held = all.iter().filter(is_held).map(|own| &own.0);
        let gp = held
            .clone()
            .filter(|own| own.unit() != Unit::Coefficient)
            .fold(self.gp.clone(), |gp, own| gp.hold(own.name()));
        let profiled = if has_own_rows {
            self.profiled(gp, (all.len() - held.count()).max(1))?
        } else {
            Vec::new()
        };
        let interval = |(own, sd): &(Parameter, f64)| {
            let mut found = profiled
                .iter()
                .find(|other| other.name == own.name())
                .cloned()
                .or((*sd > 0.0).then(|| Interval::of_deviation(own, *sd)))?;
            for end in [&mut found.low, &mut found.high]
                .into_iter()
                .filter(|own| own.abs() < f64::MAX)
            {
                *end = (*end * self.scaling().factor(own)).clamp(f64::MIN, f64::MAX);
            }
            Some(found)
        };
        Ok(all.iter().filter_map(interval).collect())
    }
}
