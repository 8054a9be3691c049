//! A table with a row for each channel.

use std::path::Path;

use spectral_table::{Columns, Covariate, Dialect, Origin, Selection, Table};

use crate::error::{Error, Result};
use crate::host::Host;
use crate::rows::read;

/// The column of the channels' names.
pub(crate) const CHANNEL: &str = "channel";

pub(crate) struct Channels {
    /// With no such column, their numbers from 1.
    pub names: Vec<String>,
    /// Those of the wanted columns that it has.
    columns: Vec<(String, Vec<f64>)>,
}

impl Channels {
    pub fn read(path: &Path, wanted: &[&str], host: &dyn Host) -> Result<Self> {
        let (origin, mut columns) = (Origin::File(path), Columns::default());
        columns.by = vec![CHANNEL.into()];
        let present =
            Table::open(origin, &Dialect::default(), Selection::Points(&columns))?.other_columns;
        let wanted = wanted.iter().filter(|name| {
            present
                .iter()
                .any(|own| own.trim().eq_ignore_ascii_case(name))
        });
        columns.covariates = wanted
            .map(|name| Covariate {
                name: name.to_string(),
                levels: Vec::new(),
            })
            .collect();
        let table = read(
            origin,
            &Dialect::default(),
            Selection::Points(&columns),
            host,
        )?;
        let names: Vec<String> = match table.by.first() {
            Some(own) => own
                .indices
                .iter()
                .map(|&index| own.levels[index as usize].clone())
                .collect(),
            None => (1..=table.lines.len()).map(|own| own.to_string()).collect(),
        };
        let mut seen = std::collections::HashSet::new();
        if let Some(twice) = names.iter().find(|own| !seen.insert(*own)) {
            return Err(Error::ChannelTwice(twice.clone()).in_file(path));
        }
        Ok(Self {
            names,
            columns: columns
                .covariates
                .into_iter()
                .map(|own| own.name)
                .zip(table.covariates)
                .collect(),
        })
    }

    pub fn column(&self, name: &str) -> Option<&[f64]> {
        self.columns
            .iter()
            .find(|own| own.0 == name)
            .map(|own| &own.1[..])
    }
}

/// The channels as stations.
pub(crate) struct Stations {
    pub names: Vec<String>,
    pub places: Vec<[f64; 2]>,
    pub are_on_sphere: bool,
}

impl Stations {
    pub fn read(path: &Path, host: &dyn Host) -> Result<Self> {
        const PAIRS: [[&str; 2]; 3] =
            [["east", "north"], ["lon", "lat"], ["longitude", "latitude"]];
        let own = Channels::read(path, PAIRS.as_flattened(), host)?;
        let of_pair = |(index, [across, up]): (usize, [&str; 2])| {
            let places = own.column(across)?.iter().zip(own.column(up)?);
            Some((
                places.map(|(&across, &up)| [across, up]).collect(),
                index > 0,
            ))
        };
        let (places, are_on_sphere) = PAIRS
            .into_iter()
            .enumerate()
            .find_map(of_pair)
            .ok_or_else(|| Error::NoPlaces.in_file(path))?;
        Ok(Self {
            names: own.names,
            places,
            are_on_sphere,
        })
    }
}
