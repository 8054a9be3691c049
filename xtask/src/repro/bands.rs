//! The recorded band of every figure of a quick run, so that a change in any of them fails.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::report::{Outcome, figure};

/// A band reaches this share of a figure, plus the second number, to each side. That leaves room for another
/// processor's rounding, which a few dozen steps of training magnify.
const SHARE: f64 = 0.03;
const MARGIN: f64 = 0.01;
/// A figure below this is an error of approximation, whose band is relative. Its upper end is at least the second
/// number, below which all is rounding.
const SMALL: f64 = 2e-3;
const ROUNDING: f64 = 1e-12;
/// These networks' training is chaotic: moving one y by a four-thousandth of its spread moves the first's NLPD by up to 15%, and so does
/// any change in rounding. Their bands reach the second share.
const ERRATIC: [&str; 6] = [
    "solar.sunspots_network_nlpd",
    "solar.sunspots_network_joint_nlpd",
    "solar.sunspots_network_mae",
    "solar.sunspots_network_coverage",
    "fsdn.matern_k_error_clipped",
    "synthetic.lsk_dkl_error",
];
const ERRATIC_SHARE: f64 = 0.35;

/// The lowest and the highest value of each `experiment.id`.
#[derive(Default)]
pub struct Bands(BTreeMap<String, [f64; 2]>);

fn path() -> PathBuf {
    crate::root().join("xtask/quick_bands.txt")
}

fn band_about(id: &str, value: f64) -> [f64; 2] {
    let reach = if ERRATIC.contains(&id) {
        ERRATIC_SHARE * value.abs()
    } else if value.abs() < SMALL {
        (10.0 * SHARE * value.abs()).max(ROUNDING)
    } else {
        SHARE * value.abs() + MARGIN
    };
    [value - reach, value + reach]
}

fn figures<'a>(name: &'a str, outcome: &'a Outcome) -> impl Iterator<Item = (String, f64)> + 'a {
    outcome
        .rows
        .iter()
        .filter_map(move |row| Some((format!("{name}.{}", row.id()), row.measured()?)))
}

impl Bands {
    pub fn load() -> Result<Self> {
        let band = |line: &str| {
            let [id, low, high] = line.split_whitespace().collect::<Vec<_>>()[..] else {
                return None;
            };
            Some((id.to_string(), [low.parse().ok()?, high.parse().ok()?]))
        };
        let text = fs::read_to_string(path())?;
        let bands = text
            .lines()
            .map(|line| band(line).with_context(|| format!("'{line}' is no band")));
        Ok(Self(bands.collect::<Result<_>>()?))
    }

    pub fn save(&self) -> Result<()> {
        let line = |(id, [low, high]): (&String, &[f64; 2])| format!("{id} {low:.4e} {high:.4e}\n");
        Ok(fs::write(
            path(),
            self.0.iter().map(line).collect::<String>(),
        )?)
    }

    /// Replaces an experiment's bands by ones about its present figures.
    pub fn record(&mut self, name: &str, outcome: &Outcome) {
        self.0.retain(|id, _| !id.starts_with(&format!("{name}.")));
        self.0
            .extend(figures(name, outcome).map(|(id, value)| (id.clone(), band_about(&id, value))));
    }

    /// A sentence for each figure that is outside its band or has none, and for each band that has no figure.
    pub fn breaches(&self, name: &str, outcome: &Outcome) -> Vec<String> {
        let found: BTreeMap<String, f64> = figures(name, outcome).collect();
        let outside = found.iter().filter_map(|(id, value)| match self.0.get(id) {
            Some([low, high]) if (low..=high).contains(&value) => None,
            Some([low, high]) => Some(format!(
                "{id} is {}, outside {} to {}",
                figure(*value),
                figure(*low),
                figure(*high)
            )),
            None => Some(format!("{id} has no band")),
        });
        let is_lost =
            |id: &&String| id.starts_with(&format!("{name}.")) && !found.contains_key(*id);
        let lost = self
            .0
            .keys()
            .filter(is_lost)
            .map(|id| format!("{id} was not measured"));
        outside.chain(lost).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(figures: &[(&str, f64)]) -> Outcome {
        let mut outcome = Outcome::default();
        for &(id, value) in figures {
            outcome.value(id, None, value);
        }
        outcome
    }

    #[test]
    fn a_changed_new_or_lost_figure_is_a_breach() {
        let mut bands = Bands::default();
        bands.record("a", &outcome(&[("nlpd", -1.0), ("error", 1e-6)]));
        let count = |figures: &[(&str, f64)]| bands.breaches("a", &outcome(figures)).len();
        assert_eq!(count(&[("nlpd", -1.02), ("error", 1.1e-6)]), 0);
        assert_eq!(count(&[("nlpd", -0.9), ("error", 2e-6)]), 2);
        assert_eq!(count(&[("nlpd", f64::NAN), ("error", 1e-6)]), 1);
        assert_eq!(count(&[("nlpd", -1.0), ("other", 1.0)]), 2);
    }
}
