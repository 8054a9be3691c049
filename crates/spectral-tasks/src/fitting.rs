//! From a table to a model for each group.

use spectral_auto::{
    Data, FamilyKind, Groups, Limits, Model, ModelKind, NumericError, Options, Outputs, Report,
};
use spectral_options::option;
use spectral_table::{Column, Columns, Origin, Selection, Table, Warning};

use crate::channels::Stations;
use crate::columns::{model_columns, table_column, table_columns};
use crate::describe::{Description, Entry};
use crate::error::{Error, Result};
use crate::grouped::{Batch, Keyed, joined};
use crate::host::{Event, Host};
use crate::notice::Notice;
use crate::queries::coordinate;
use crate::requests::{Choice, Fit};
use crate::rows::{Places, Rows, read};

/// A job that is asked to stop starts no groups beyond these.
const GROUPS_AT_ONCE: usize = 256;

/// Two numbers other than 0 and 1 are labels, where classes were asked for. The larger stands for 1.
fn number_classes(table: &mut Table) {
    let least = table.y.iter().copied().fold(f64::INFINITY, f64::min);
    let most = table.y.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if least < most
        && [least, most] != [0.0, 1.0]
        && table.y.iter().all(|&y| y == least || y == most)
    {
        table.columns.classes = Some([least, most].map(|class| class.to_string()));
        table.y.iter_mut().for_each(|y| *y = f64::from(*y == most));
    }
}

/// The inputs that are named like a longitude and like a latitude.
fn globe_axes(inputs: &[Column]) -> [Option<usize>; 2] {
    let named = |names: &[&str]| {
        inputs.iter().position(|x| {
            x.name
                .to_lowercase()
                .split(|c: char| !c.is_alphabetic())
                .any(|word| names.contains(&word))
        })
    };
    [
        named(&[
            "lon",
            "long",
            "lng",
            "longitude",
            "decimallongitude",
            "xlong",
        ]),
        named(&["lat", "latitude", "decimallatitude", "xlat"]),
    ]
}

/// A suggestion for inputs that have those names, but are taken as flat.
fn sphere_hint(inputs: &[Column]) -> Option<Notice> {
    let [longitude, latitude] = globe_axes(inputs).map(|axis| Some(inputs[axis?].name.clone()));
    Some(Notice::LooksLikeSphere {
        longitude: longitude?,
        latitude: latitude?,
    })
}

/// A suggestion for values that look like a share or an angle, if all was left to the default model.
fn limits_hint(
    request: &Fit,
    columns: &Columns,
    rows: &Rows,
    has_percent_signs: bool,
) -> Option<Notice> {
    let is_open = request.bounds.is_empty()
        && request.wraps.is_none()
        && request.family.is_none()
        && request.transform.is_none()
        && request.spectrum.is_none()
        && request.model.unwrap_or_default() == ModelKind::Auto;
    let is_plain = columns.outputs.is_none() && columns.exposure.is_none();
    let name = format!("{}{}", columns.y, if has_percent_signs { " %" } else { "" });
    let limits = (is_open && is_plain).then(|| Limits::suggested(&rows.data, &name))??;
    Some(Notice::LooksLimited {
        column: columns.y.clone(),
        limits,
    })
}

/// Puts the longitude first and the latitude second, where the names tell that they are not.
fn order_for_sphere(table: &mut Table) -> Option<Notice> {
    let dim = table.columns.x.len();
    let first = match globe_axes(&table.columns.x) {
        [Some(longitude), Some(latitude)]
            if longitude != latitude && [longitude, latitude] != [0, 1] =>
        {
            [longitude, latitude]
        }
        [Some(1), None] | [None, Some(0)] if dim > 1 => [1, 0],
        _ => return None,
    };
    let order: Vec<usize> = first
        .into_iter()
        .chain((0..dim).filter(|axis| !first.contains(axis)))
        .collect();
    table.x = table
        .x
        .chunks(dim)
        .flat_map(|point| order.iter().map(|&axis| point[axis]))
        .collect();
    table.offsets = order
        .iter()
        .map(|&axis| std::mem::take(&mut table.offsets[axis]))
        .collect();
    table.columns.x = order
        .iter()
        .map(|&axis| table.columns.x[axis].clone())
        .collect();
    Some(Notice::SphereOrder(
        table.columns.x.iter().map(|own| own.name.clone()).collect(),
    ))
}

/// The model's options for a request, for rows that have these columns and come from no table.
///
/// # Errors
/// If a period or the place of a step does not suit the first input.
pub fn model_options(
    request: &Fit,
    columns: spectral_auto::Columns,
    host: &dyn Host,
) -> Result<Options> {
    options(request, columns, request.roles.logarithms(), host)
}

/// `logarithms` are the columns that the request asks the logarithm of, by their own names.
fn options(
    request: &Fit,
    columns: spectral_auto::Columns,
    logarithms: &[String],
    host: &dyn Host,
) -> Result<Options> {
    let mut options = Options::default()
        .model(request.model.unwrap_or_default())
        .solver(request.solver)
        .seed(request.seed)
        .sphere(request.sphere)
        .straight_effects(request.straight_effects)
        .without_rows(request.without_rows);
    options = match (&request.bounds[..], request.wraps) {
        ([], None) => options,
        ([], Some(period)) => options.wraps(period),
        (&[low, high], None) if low < high && (low.is_finite() || high.is_finite()) => {
            options.bounds(low, high)
        }
        (_, None) => return Err(Error::BoundEnds),
        _ => return Err(Error::Exclusive([option!(Fit.bounds), option!(Fit.wraps)])),
    };
    if let Some(spectrum) = crate::spectra::to_learn(request, host)? {
        options = options.spectrum(spectrum);
        if let Some(model) = request.model {
            options = options.model(model);
        }
    }
    for held in &request.set {
        options = options.set(&held.name, held.value);
    }
    if let Some(most) = request.max_delay {
        options = options.max_delay(most);
    }
    if let Some(trend) = request.trend {
        options = options.trend(trend);
    }
    if let Some(tolerance) = request.tolerance {
        options = options.tolerance(tolerance);
    }
    if let Some(family) = request.family {
        options = options.family(family.given());
    } else if columns.classes.is_some() || columns.exposure.is_some() {
        // Labels and exposures mean nothing under Gaussian noise, whatever the model.
        options = options.family(None);
    }
    if let Some(transform) = request.transform {
        options = options.transform(transform.given());
    }
    if !request.roles.log_x.is_empty() {
        options = options.log_x(logarithms);
    }
    let first_input = columns.x.first().cloned().unwrap_or_default();
    if request.step_at == ["none"] {
        options = options.step_at(&[]);
    } else if !request.step_at.is_empty() {
        let column = table_column(&first_input);
        let place = |text: &String| Ok(coordinate(text, &column, &request.dialect, host)?.value);
        options = options.step_at(
            &request
                .step_at
                .iter()
                .map(place)
                .collect::<Result<Vec<_>>>()?,
        );
    }
    let period = |text: &String| {
        first_input.period(text).map_err(|cause| Error::Unsuitable {
            option: option!(Fit.period),
            cause,
        })
    };
    let periods: Vec<f64> = request.period.iter().map(period).collect::<Result<_>>()?;
    Ok(options.periods(&periods).columns(columns))
}

/// One group's records or outputs keep all the threads busy, so such groups go in turn.
fn fit_in_turn(prepared: &Prepared, host: &dyn Host) -> Result<Vec<spectral_auto::Result<Model>>> {
    let (is_alone, options) = (prepared.groups.len() == 1, &prepared.options);
    let fit = |own: &Keyed<Rows>| {
        let mut observer = |progress: spectral_auto::Progress| {
            host.progress(if is_alone {
                Event::Stage(progress)
            } else {
                Event::Working
            })
        };
        let fitted = match (own.value.records(None)?, prepared.outputs(&own.value)?) {
            (Some(rows), _) => Model::fit_records(&rows, options, Some(&mut observer)),
            (_, Some(rows)) => Model::fit_outputs(&rows, options, Some(&mut observer)),
            _ => Model::fit(&own.value.data, options, Some(&mut observer)),
        };
        let _ = (!is_alone).then(|| host.progress(Event::GroupDone));
        Ok(fitted)
    };
    let go_on = |_: &&Keyed<Rows>| is_alone || host.progress(Event::Working).is_continue();
    prepared.groups.iter().take_while(go_on).map(fit).collect()
}

fn fit_all(prepared: &Prepared, host: &dyn Host) -> Result<Vec<spectral_auto::Result<Model>>> {
    let (groups, options) = (&prepared.groups, &prepared.options);
    let _ = host.progress(Event::Groups(groups.len()));
    let fitted = if groups.len() == 1 || groups.iter().any(|own| own.value.labels.is_some()) {
        fit_in_turn(prepared, host)
    } else {
        let sets: Vec<Data> = groups.iter().map(|own| own.value.data.clone()).collect();
        let each = sets
            .chunks(GROUPS_AT_ONCE)
            .take_while(|_| host.progress(Event::Working).is_continue());
        let progress =
            |done: Option<usize>| host.progress(done.map_or(Event::Working, |_| Event::GroupDone));
        Ok(each
            .flat_map(|sets| Groups::fit_each(sets, options, progress))
            .collect())
    };
    let _ = host.progress(Event::Finished);
    fitted.and_then(|own| {
        if own.len() < groups.len() {
            Err(Error::Stopped)
        } else {
            Ok(own)
        }
    })
}

/// A notice for the outliers that are set aside, and one for those that heavy tails discount.
fn outlier_notices(report: &Report, places: &Places) -> Vec<Notice> {
    let notice = |are_set_aside: bool| {
        let own = report
            .outliers
            .iter()
            .filter(|outlier| outlier.set_aside == are_set_aside);
        let mut numbers: Vec<u32> = own
            .filter_map(|outlier| places.numbers.get(outlier.row?).copied())
            .collect();
        numbers.sort_unstable();
        (!numbers.is_empty()).then_some(Notice::Outliers {
            numbering: places.numbering,
            numbers,
            are_set_aside,
        })
    };
    [true, false].into_iter().filter_map(notice).collect()
}

/// The rows and the options that a request names.
pub(crate) struct Prepared {
    pub groups: Vec<Keyed<Rows>>,
    pub options: Options,
    pub columns: Columns,
    /// About the table. The host has heard them.
    notices: Vec<Notice>,
    stations: Option<Stations>,
}

impl Prepared {
    /// A group's rows as those of several outputs, if they are, in the order of the stations or the columns that were named.
    pub fn outputs(&self, rows: &Rows) -> Result<Option<Outputs>> {
        let listed = |own: Outputs| match (&self.stations, &self.columns.y_columns[..]) {
            (Some(stations), _) => own
                .listed(&stations.names)?
                .with_places(stations.places.clone()),
            (_, []) => Ok(own),
            (_, names) => own.listed(names),
        };
        Ok(rows.outputs(None)?.map(listed).transpose()?)
    }

    pub fn read(origin: Origin, request: &Fit, host: &dyn Host) -> Result<Self> {
        if request.channels.is_some() && request.roles.y.is_some() {
            return Err(Error::ChannelsBesideValues);
        }
        let mut stations = request
            .channels
            .as_ref()
            .map(|path| Stations::read(path, host))
            .transpose()?;
        let selection = stations
            .as_ref()
            .map_or(Selection::Roles(&request.roles), |own| {
                Selection::Outputs(&request.roles, &own.names)
            });
        let mut table = read(origin, &request.dialect, selection, host)?;
        // The table may spell a channel in another letter case.
        for name in stations
            .iter_mut()
            .flat_map(|own| &mut own.names)
            .filter(|own| !table.columns.y_columns.contains(own))
        {
            let same = table
                .columns
                .y_columns
                .iter()
                .find(|own| own.to_lowercase() == name.to_lowercase());
            *name = same.unwrap_or(name).clone();
        }
        // A station with no column yet may have one in a later table.
        if let Some(own) = stations
            .as_ref()
            .filter(|_| table.columns.sigma_columns.is_empty())
        {
            table.columns.y_columns.clone_from(&own.names);
        }
        let has_labels = table.columns.classes.is_some();
        match request.family.and_then(Choice::given) {
            Some(FamilyKind::Bernoulli) if !has_labels => number_classes(&mut table),
            Some(family) if family != FamilyKind::Bernoulli && has_labels => {
                return Err(Error::Labels {
                    column: table.columns.y,
                    family,
                });
            }
            _ => {}
        }
        let has_percent_signs = table.warnings.iter().any(|own| matches!(own, Warning::Shares { column, sign } if *column == table.columns.y && sign == "%"));
        let mut notices: Vec<Notice> = table.warnings.drain(..).map(Notice::Table).collect();
        let hint = if request.sphere {
            order_for_sphere(&mut table)
        } else {
            sphere_hint(&table.columns.x)
        };
        if let Some(hint) = hint {
            host.notice(&hint);
            notices.push(hint);
        }
        let mut own = Self {
            options: options(
                request,
                model_columns(&table.columns),
                &table.logarithms,
                host,
            )?
            .sphere(
                stations
                    .as_ref()
                    .map_or(request.sphere, |own| own.are_on_sphere),
            ),
            stations,
            columns: table.columns.clone(),
            notices,
            groups: Rows::by_group(table)?,
        };
        // Every group must look so, or one among hundreds would by chance.
        let mut hints = own
            .groups
            .iter()
            .map(|group| limits_hint(request, &own.columns, &group.value, has_percent_signs));
        if let Some(hint) = hints
            .next()
            .flatten()
            .filter(|_| hints.all(|own| own.is_some()))
        {
            host.notice(&hint);
            own.notices.push(hint);
        }
        Ok(own)
    }
}

/// What a fit gives.
#[derive(Debug)]
#[non_exhaustive]
pub struct Fitted {
    /// The models of the groups that could be fitted.
    pub models: Groups,
    /// What they found, with the notices about their rows.
    pub description: Description,
}

fn explained(error: spectral_auto::Error, request: &Fit, places: &Places) -> Error {
    let is_held = |name: &String| request.set.iter().any(|held| held.name == *name);
    match error {
        spectral_auto::Error::Numeric(cause) if matches!(&cause, NumericError::InvalidValue { name, .. } if is_held(name)) => {
            Error::Unsuitable {
                option: option!(Fit.set),
                cause,
            }
        }
        other => places.blame(other),
    }
}

/// Fits a model to a table, or one to each of its groups.
///
/// # Errors
/// If the table cannot be read, the request does not suit it, or no group can be fitted. A group that fails among others
/// only draws a notice.
pub fn fit(rows: Origin, request: &Fit, host: &dyn Host) -> Result<Fitted> {
    let prepared = Prepared::read(rows, request, host)?;
    let fits = fit_all(&prepared, host)?;
    let Prepared {
        groups,
        columns,
        notices,
        ..
    } = prepared;
    let batch = Batch {
        by: &columns.by,
        host,
    };
    let results = groups.into_iter().zip(fits).map(|(group, fit)| {
        group.map(|Rows { places, .. }| {
            let model = fit.map_err(|error| explained(error, request, &places))?;
            let report = model.report();
            let notices = outlier_notices(&report, &places);
            Ok((model.clone(), Entry::new(model, report, notices)))
        })
    });
    let apart = |Keyed {
                     key,
                     value: (model, entry),
                 }| {
        (
            Keyed {
                key: Vec::clone(&key),
                value: model,
            },
            Keyed { key, value: entry },
        )
    };
    let (models, entries): (Vec<_>, Vec<_>) = batch
        .successes(results.collect())?
        .into_iter()
        .map(apart)
        .unzip();
    batch.notify(
        entries
            .iter()
            .map(|own: &Keyed<Entry>| own.with(own.value.notices.clone())),
    );
    let models = joined(batch.by, models)?;
    let description = Description::new(table_columns(&models), notices, entries, host);
    Ok(Fitted {
        models,
        description,
    })
}
