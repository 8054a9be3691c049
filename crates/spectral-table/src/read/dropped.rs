//! Rows that only the whole table shows to be no data: those with a missing code, and those that were commented out.

use std::collections::HashMap;

use rayon::prelude::*;

use super::gathered::{Gathered, Role};
use crate::codes::{Quantity, Seen, Spread, code_of, is_same_code};
use crate::text::as_written;

/// The rows of a column that hold a code.
pub(super) struct Coded {
    pub codes: Vec<f64>,
    pub kept: Vec<bool>,
}

/// The group of each row, and where each group's values lay before.
pub(super) struct Grouped<'a> {
    /// It is empty where all rows are one group.
    of_row: Vec<u32>,
    seen: Vec<Option<&'a Seen>>,
    all_seen: &'a [Seen],
}

/// A row's level in each grouping column.
pub(super) fn levels(columns: &[Gathered], row: usize) -> impl Iterator<Item = u32> {
    columns
        .iter()
        .filter(|column| column.role == Role::Group)
        .map(move |column| column.numbers[row] as u32)
}

/// The labels that those stand for.
pub(super) fn key(columns: &[Gathered], levels: &[u32]) -> Vec<String> {
    let labels = columns
        .iter()
        .filter(|column| column.role == Role::Group)
        .filter_map(|column| column.labels.as_ref());
    labels
        .zip(levels)
        .map(|(labels, &level)| labels.names()[level as usize].clone())
        .collect()
}

impl<'a> Grouped<'a> {
    pub fn new(columns: &[Gathered], rows: usize, all_seen: &'a [Seen]) -> Self {
        if columns.iter().all(|column| column.role != Role::Group) {
            return Self {
                of_row: Vec::new(),
                seen: vec![all_seen.first()],
                all_seen,
            };
        }
        let written = all_seen.iter().map(|own| {
            (
                own.key
                    .iter()
                    .map(|label| as_written(label).into())
                    .collect(),
                own,
            )
        });
        let by_key: HashMap<Vec<String>, &Seen> = written
            .chain(all_seen.iter().map(|own| (own.key.clone(), own)))
            .collect();
        let mut known: HashMap<Vec<u32>, u32> = HashMap::new();
        let mut seen = Vec::new();
        let group = |row: usize| {
            *known
                .entry(levels(columns, row).collect())
                .or_insert_with_key(|levels| {
                    seen.push(by_key.get(&key(columns, levels)).copied());
                    seen.len() as u32 - 1
                })
        };
        Self {
            of_row: (0..rows).map(group).collect(),
            seen,
            all_seen,
        }
    }

    fn group(&self, row: usize) -> usize {
        self.of_row.get(row).map_or(0, |&group| group as usize)
    }

    /// A code counts where it is far from its own group's values or from all. `nth` counts the columns of its role.
    pub fn coded(&self, column: &Gathered, nth: usize) -> Option<Coded> {
        let quantity = match column.role {
            Role::Value => Quantity::Value,
            Role::Error => Quantity::Error,
            Role::Input => Quantity::Input,
            _ => Quantity::Covariate,
        };
        let earlier = |seen: &Seen| match column.role {
            Role::Value => Some(seen.y.clone()),
            Role::Error => Some(seen.sigma.clone()),
            Role::Input => seen.x.get(nth).cloned(),
            Role::Covariate => seen.covariates.get(nth).cloned(),
            _ => None,
        };
        let mut own = vec![Spread::default(); self.seen.len()];
        column
            .numbers
            .iter()
            .enumerate()
            .for_each(|(row, &value)| own[self.group(row)].add(value));
        let before = self.all_seen.iter().filter_map(earlier);
        let whole = own
            .iter()
            .cloned()
            .chain(before)
            .fold(Spread::default(), |sum, part| sum.merged(&part));
        let spreads: Vec<Spread> = own
            .into_iter()
            .zip(&self.seen)
            .map(|(own, seen)| own.merged(&seen.and_then(earlier).unwrap_or_default()))
            .collect();

        let everywhere = whole.far_codes(quantity);
        let mut far: Vec<Vec<f64>> = spreads
            .iter()
            .map(|own| [own.far_codes(quantity), everywhere.clone()].concat())
            .collect();
        let mut codes = far.concat();
        codes.sort_by(f64::total_cmp);
        codes.dedup();
        // A group with too few values of its own goes by the others.
        far.iter_mut()
            .zip(&spreads)
            .filter(|(_, own)| !own.can_judge())
            .for_each(|(far, _)| far.clone_from(&codes));
        let is_kept = |(row, &value): (usize, &f64)| {
            !far[self.group(row)]
                .iter()
                .any(|&code| is_same_code(value, code))
        };
        (!codes.is_empty()).then(|| Coded {
            kept: column.numbers.iter().enumerate().map(is_kept).collect(),
            codes,
        })
    }
}

/// Whether a code could be far. With no groups, it must then be the least or the greatest value, which is quickly seen.
pub(super) fn may_have_codes(values: &[f64], has_groups: bool) -> bool {
    if has_groups {
        let has_code = |values: &[f64]| values.iter().any(|&value| code_of(value).is_some());
        return values.par_chunks(1 << 16).any(has_code);
    }
    let ends = values
        .iter()
        .fold([f64::MAX, f64::MIN], |[lowest, highest], &value| {
            [
                if value < lowest { value } else { lowest },
                if value > highest { value } else { highest },
            ]
        });
    ends.into_iter().any(|value| code_of(value).is_some())
}

/// Which rows to keep, if some `marked` labels are those of other rows behind a comment's mark. A label with half as
/// many rows as the unmarked one is a series of its own, as `% margin` is beside `margin`.
pub(super) fn not_commented_out(
    column: &Gathered,
    marked: &HashMap<String, String>,
) -> Option<Vec<bool>> {
    let names = column.labels.as_ref()?.names();
    let mut rows = vec![0_usize; names.len()];
    column
        .numbers
        .iter()
        .for_each(|&level| rows[level as usize] += 1);
    let counts: HashMap<&String, usize> = names.iter().zip(rows).collect();
    let is_comment = |name: &String| {
        marked
            .get(name)
            .and_then(|bare| counts.get(bare))
            .is_some_and(|&twins| 2 * counts[name] < twins)
    };
    let are_comments: Vec<bool> = names.iter().map(is_comment).collect();
    are_comments.contains(&true).then(|| {
        column
            .numbers
            .iter()
            .map(|&level| !are_comments[level as usize])
            .collect()
    })
}
