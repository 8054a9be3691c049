//! Answers as CSV or as a GeoTIFF.

use std::io::Write;
use std::path::Path;

use spectral_auto::Groups;
use spectral_table::{Band, CsvWriter, Detail, Origin, Raster, Reference, name_beside_answers};

use crate::answers::{Answer, Answers};
use crate::error::{Error, Result};
use crate::files::{ends_in, is_same_file};
use crate::requests::Queries;

/// A time within this many days of midnight is a date.
const MIDNIGHT: f64 = 1e-9;

/// Every prediction has this many columns.
const USUAL_ANSWERS: usize = 3;

const LINE: &str = "line";

/// The kind of file that answers go to.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub enum AnswerFormat {
    /// The groups, the inputs, the covariates, the exposure and then the answers. A component that only some groups have
    /// is zero in the others.
    #[default]
    Csv,
    /// A band for each column of answers.
    #[non_exhaustive]
    GeoTiff {
        /// The grid's points across and up.
        counts: [usize; 2],
        /// What its coordinates mean.
        reference: Reference,
    },
}

impl AnswerFormat {
    /// A GeoTIFF for a map whose file's name ends in `.tif`, and otherwise CSV.
    ///
    /// # Errors
    /// If it would be a GeoTIFF, and the queries are not one model's grid on its first two inputs.
    pub fn of(path: &Path, models: &Groups, queries: &Queries) -> Result<Self> {
        let (_, first) = &models.models()[0];
        if !(ends_in(path, "tif") || ends_in(path, "tiff")) || first.dim() == 1 {
            return Ok(Self::Csv);
        }
        let reference = if first.report().sphere {
            Reference::Sphere
        } else {
            Reference::Plane
        };
        match queries.counts(first.dim()).unwrap_or_default()[..] {
            [across, up, ref rest @ ..]
                if across.min(up) > 1
                    && models.by().is_empty()
                    && first.outputs().is_empty()
                    && rest.iter().all(|&count| count == 1) =>
            {
                Ok(Self::GeoTiff {
                    counts: [across, up],
                    reference,
                })
            }
            _ => Err(Error::NotARaster),
        }
    }
}

/// A row of the output.
#[derive(Clone, Copy)]
struct Row {
    group: usize,
    point: usize,
}

impl Answers {
    /// Writes them, with numbers that read back exactly.
    ///
    /// # Errors
    /// If they do not suit the format, or `out` fails.
    pub fn write(&self, format: AnswerFormat, out: &mut dyn Write) -> Result<()> {
        match format {
            AnswerFormat::Csv => Ok(self.write_csv(out)?),
            AnswerFormat::GeoTiff { counts, reference } => {
                Ok(out.write_all(&self.geotiff(counts, reference)?)?)
            }
        }
    }

    /// Call it before they are written to `target`, which may be the table that they were asked `at`.
    ///
    /// # Errors
    /// If it is, and holds anything but the points and earlier answers to them.
    pub fn check_target(&self, target: &Path, at: Option<Origin>) -> Result<()> {
        let (Some(Origin::File(source)), Some(table)) = (at, &self.table) else {
            return Ok(());
        };
        if !is_same_file(source, target) {
            return Ok(());
        }
        let (names, others) = (self.names(), &table.other_columns);
        // A lone `mean` or `sd` is more likely the user's own than an earlier answer.
        let are_answers = others.iter().all(|own| names.contains(&own))
            && others.len() >= names.len().min(USUAL_ANSWERS);
        let columns = if are_answers {
            Vec::new()
        } else {
            others.clone()
        };
        let answered: usize = self.groups.iter().map(|own| own.lines().len()).sum();
        if columns.is_empty() && !table.has_other_lines && answered >= table.rows {
            return Ok(());
        }
        Err(Error::WouldLose { columns }.in_file(target))
    }

    fn geotiff(&self, counts: [usize; 2], reference: Reference) -> Result<Vec<u8>> {
        let [answer] = &self.groups[..] else {
            return Err(Error::NotARaster);
        };
        let mut corners = answer
            .asked
            .points()
            .iter()
            .filter_map(<[f64]>::first_chunk);
        let (Some(&first), Some(&last)) = (corners.next(), corners.next_back()) else {
            return Err(Error::NotARaster);
        };
        let raster = Raster {
            counts,
            first,
            last,
            reference,
        };
        if answer.asked.points().len() != counts[0] * counts[1]
            || first[0] == last[0]
            || first[1] == last[1]
        {
            return Err(Error::NotARaster);
        }
        let bands = answer.columns.iter().map(|own| Band {
            name: &own.name,
            values: &own.values,
        });
        Ok(raster.geotiff(&bands.collect::<Vec<_>>())?)
    }

    /// One group after another, but points from a table with groups keep that table's order.
    fn rows(&self) -> Box<dyn Iterator<Item = Row> + '_> {
        let of_group = |group: usize| {
            (0..self.groups[group].asked.points().len()).map(move |point| Row { group, point })
        };
        let in_turn = (0..self.groups.len()).flat_map(of_group);
        if !self.keeps_lines {
            return Box::new(in_turn);
        }
        let mut order: Vec<Row> = in_turn.collect();
        order.sort_by_key(|row| self.groups[row.group].lines()[row.point]);
        Box::new(order.into_iter())
    }

    /// The names of the answers that any group has.
    fn names(&self) -> Vec<&String> {
        let mut names: Vec<&String> = self.groups[0].columns.iter().map(|own| &own.name).collect();
        for column in self.groups[1..].iter().flat_map(|own| &own.columns) {
            if !names.contains(&&column.name) {
                names.push(&column.name);
            }
        }
        names
    }

    fn detail(&self, axis: usize) -> Detail {
        let mut days = self
            .groups
            .iter()
            .flat_map(|own| own.asked.points().axis(axis));
        if days.all(|days| (days - days.round()).abs() < MIDNIGHT) {
            Detail::Date
        } else {
            Detail::Moment
        }
    }

    fn write_csv(&self, out: &mut dyn Write) -> std::io::Result<()> {
        let columns = &self.columns;
        let names = self.names();
        let mut csv = CsvWriter::new(out);
        let inputs = columns.x.iter().map(|own| &own.name);
        let covariates = columns.covariates.iter().map(|own| &own.name);
        let given = columns
            .by
            .iter()
            .chain(inputs)
            .chain(covariates)
            .chain(&columns.exposure);
        if self.shows_lines {
            csv.text(LINE)?;
        }
        for name in given {
            csv.text(
                &if names.contains(&name) || (self.shows_lines && name == LINE) {
                    name_beside_answers(name)
                } else {
                    name.clone()
                },
            )?;
        }
        for name in &names {
            csv.text(name)?;
        }
        csv.end_row()?;

        let answers: Vec<_> = self.groups.iter().map(|own| aligned(own, &names)).collect();
        let details: Vec<Detail> = (0..columns.x.len()).map(|axis| self.detail(axis)).collect();
        for Row { group, point } in self.rows() {
            let Answer { key, asked, .. } = &self.groups[group];
            if self.shows_lines {
                match asked.places.numbers.get(point) {
                    Some(&line) => csv.coordinate(line.into())?,
                    None => csv.text("")?,
                };
            }
            for value in key {
                csv.text(value)?;
            }
            for (axis, input) in columns.x.iter().enumerate() {
                let value = asked.x[point * asked.dim + axis];
                match &input.times {
                    Some(times) => {
                        csv.time(times, value, details[axis], asked.offset(axis, point))?
                    }
                    None => csv.coordinate(value)?,
                };
            }
            for (covariate, values) in columns.covariates.iter().zip(&asked.covariates) {
                match covariate.levels.get(values[point] as usize) {
                    Some(level) => csv.text(level)?,
                    None => csv.coordinate(values[point])?,
                };
            }
            if let Some(exposure) = &asked.exposure {
                csv.coordinate(exposure[point])?;
            }
            for values in &answers[group] {
                csv.number(values.map_or(0.0, |values| values[point]))?;
            }
            csv.end_row()?;
        }
        csv.finish()
    }
}

/// A group's values under each name, where it has them.
fn aligned<'a>(answer: &'a Answer, names: &[&String]) -> Vec<Option<&'a [f64]>> {
    let values = |(index, name): (usize, &&String)| {
        // They are nearly always in place, and a search among a million draws would be slow.
        let mut candidates = answer.columns.get(index).into_iter().chain(&answer.columns);
        candidates
            .find(|own| own.name == **name)
            .map(|own| &own.values[..])
    };
    names.iter().enumerate().map(values).collect()
}
