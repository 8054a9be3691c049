//! Columns of text: the levels of a category, and the two classes of an outcome.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::error::CellFault;
use crate::text::as_written;

/// Each level is a column of the model's design, which holds no more.
const MAX_LEVELS: usize = 500;
/// Up to so many levels that start with a digit are likely meant as such, as age bands and doses are.
const FEW_LEVELS: usize = 7;

/// Labels that plainly mean 1, and 0.
const POSITIVE: [&str; 14] = [
    "yes", "y", "true", "t", "on", "positive", "pos", "success", "pass", "present", "ja", "oui",
    "si", "wahr",
];
const NEGATIVE: [&str; 14] = [
    "no", "n", "false", "f", "off", "negative", "neg", "failure", "fail", "absent", "nein", "non",
    "none", "falsch",
];

pub(super) struct Labels {
    /// In the order that they were met, or that a model has them in.
    names: Vec<String>,
    indices: HashMap<String, usize>,
    are_classes: bool,
    is_closed: bool,
    most: usize,
}

impl Labels {
    fn new(known: Option<&[String]>, are_classes: bool) -> Self {
        let mut labels = Self {
            names: Vec::new(),
            indices: HashMap::new(),
            are_classes,
            is_closed: known.is_some(),
            most: MAX_LEVELS,
        };
        known
            .into_iter()
            .flatten()
            .for_each(|name| labels.add(name));
        // A table of ours has them as they are written.
        for (index, name) in known.into_iter().flatten().enumerate() {
            let key = labels.key(&as_written(name)).into_owned();
            labels.indices.entry(key).or_insert(index);
        }
        labels
    }

    /// With a model's levels, no others are taken.
    pub fn category(known: Option<&[String]>) -> Self {
        Self::new(known, false)
    }

    pub fn groups() -> Self {
        Self {
            most: usize::MAX,
            ..Self::category(None)
        }
    }

    pub fn classes(known: Option<&[String; 2]>) -> Self {
        Self::new(known.map(|known| &known[..]), true)
    }

    /// Classes are the same in any letter case, and in any spelling of a number.
    fn key<'a>(&self, name: &'a str) -> Cow<'a, str> {
        match self.are_classes {
            true => name
                .parse::<f64>()
                .map_or_else(|_| name.to_lowercase(), |own| own.to_string())
                .into(),
            false => name.into(),
        }
    }

    fn add(&mut self, name: &str) {
        self.indices.insert(self.key(name).into(), self.names.len());
        self.names.push(name.into());
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Whether it would be refused, as none of a model's levels.
    pub fn refuses(&self, cell: &str) -> bool {
        self.is_closed && !self.indices.contains_key(&*self.key(cell))
    }

    /// The index of a label, or why it cannot be one.
    pub fn read(&mut self, cell: &str) -> Result<f64, CellFault> {
        let key = self.key(cell);
        if let Some(&index) = self.indices.get(&*key) {
            return Ok(index as f64);
        }
        match &self.names[..] {
            [zero, one] if self.are_classes => {
                let are_words = zero.parse::<f64>().is_err() && one.parse::<f64>().is_err();
                match &key[..] {
                    "0" | "1" if self.is_closed && are_words => Ok(f64::from(key == "1")),
                    _ => Err(CellFault::ThirdClass([zero.clone(), one.clone()])),
                }
            }
            names if self.is_closed => Err(CellFault::UnknownLevel(names.to_vec())),
            names if names.len() == self.most => Err(CellFault::TooManyLevels(MAX_LEVELS)),
            _ => {
                self.add(cell);
                Ok((self.names.len() - 1) as f64)
            }
        }
    }

    fn meaning(name: &str) -> i32 {
        let name = &name.to_lowercase()[..];
        i32::from(POSITIVE.contains(&name)) - i32::from(NEGATIVE.contains(&name))
    }

    /// Puts the labels that are used in an order that does not depend on the rows', and renumbers `values` to match.
    pub fn settle(self, values: &mut [f64]) -> Vec<String> {
        if self.is_closed {
            return self.names;
        }
        let mut is_used = vec![false; self.names.len()];
        values
            .iter()
            .for_each(|&index| is_used[index as usize] = true);
        let mut order: Vec<usize> = (0..self.names.len())
            .filter(|&index| is_used[index])
            .collect();
        order.sort_by_cached_key(|&index| {
            let name = &self.names[index];
            (
                if self.are_classes {
                    Self::meaning(name)
                } else {
                    0
                },
                self.key(name),
            )
        });
        let mut names: Vec<String> = order
            .iter()
            .map(|&index| self.names[index].clone())
            .collect();
        let mut renumbered = vec![0.0; self.names.len()];
        order
            .iter()
            .enumerate()
            .for_each(|(new, &old)| renumbered[old] = new as f64);
        if self.are_classes
            && let [only] = &names[..]
        {
            // The other class was never seen, so it has only a description.
            let is_one = Self::meaning(only) >= 0;
            renumbered[order[0]] = f64::from(is_one);
            names.insert(usize::from(!is_one), format!("not {only}"));
        }
        values
            .iter_mut()
            .for_each(|value| *value = renumbered[*value as usize]);
        names
    }
}

/// Whether a lone label is one half of a well-known pair, and not just text where numbers should be.
pub(super) fn is_known_class(name: &str) -> bool {
    Labels::meaning(name) != 0
}

/// One of the levels, if most of them are numbers with some text that is no known unit.
pub(super) fn number_with_text(levels: &[String]) -> Option<&String> {
    let is_measure = |level: &&String| {
        let has_fraction = level
            .as_bytes()
            .windows(3)
            .any(|own| matches!(own, [b'0'..=b'9', b'.' | b',', b'0'..=b'9']));
        has_fraction
            || level
                .trim_start_matches(['-', '<', '>', '~'])
                .starts_with(|c: char| c.is_ascii_digit())
    };
    let are_many =
        levels.len() > FEW_LEVELS && 2 * levels.iter().filter(is_measure).count() > levels.len();
    levels.iter().find(is_measure).filter(|_| are_many)
}
