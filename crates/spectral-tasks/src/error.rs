//! Why a job fails.

use std::path::{Path, PathBuf};

use spectral_auto::{FamilyKind, NumericError};
use spectral_options::{Message, Name, Spelling, display_neutrally, option};
use spectral_table::{Dialect, Origin, Place, Roles};

use crate::requests::{AT, Fit, Forecast, MAX_QUERIES, Predict, Queries, Simulate, Totals};

/// The result of this crate's fallible calls.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a job fails. One that concerns an option holds it, and its [`sentence`](Message::sentence) names it as the user
/// would write it.
#[derive(Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Error {
    /// An option is unknown, invalid or absent.
    Option(spectral_options::Error),
    /// The table cannot be read.
    Table(spectral_table::Error),
    /// The model cannot be fitted, asked, loaded or saved.
    Model(spectral_auto::Error),
    /// The figure cannot be drawn.
    Plot(spectral_plot::Error),
    /// The trouble is in this file, or for `-`, in standard input.
    InFile { path: PathBuf, cause: Box<Error> },
    /// The trouble is in the group of this name.
    InGroup { group: String, cause: Box<Error> },
    /// No group could be done. Each has drawn a notice.
    EveryGroupFailed,
    /// The table has a group that the models lack.
    UnknownGroup,
    /// The host broke the job off.
    Stopped,
    /// The model cannot take the value of this option.
    Unsuitable { option: Name, cause: NumericError },
    /// In a row, `what` is a `value` that does not meet the `requirement`.
    InvalidRow {
        place: Place,
        what: String,
        requirement: &'static str,
        value: f64,
    },
    /// A row is invalid for a fitted model, though another model might take it.
    UnfitRow(Box<Error>),
    /// Two rows contradict each other under zero noise.
    ConflictingRows([Place; 2]),
    /// The column of values holds labels, which the family cannot take.
    Labels { column: String, family: FamilyKind },
    /// A forecast was asked of a model with covariates, with no table of their future.
    FutureCovariates,
    /// The table of the future has so many rows for the step that is written so, where it needs one.
    FutureStep { step: String, rows: usize },
    /// These two options do not go together.
    Exclusive([Name; 2]),
    /// This option was given with no total.
    NeedsTotal(Name),
    /// The bounds are not two, with the lower first.
    BoundEnds,
    /// Known errors were asked for, and the model had none or the queries are no table.
    NoKnownErrors,
    /// The queries are not one of a table, a whole grid and steps ahead.
    NoOneKindOfQuery,
    /// An end of the grid needs one value for each of these inputs.
    GridEnd { option: Name, inputs: Vec<String> },
    /// The grid's counts are neither one, nor one for each of so many inputs.
    GridCounts { inputs: usize },
    /// So many queries are too many.
    TooManyQueries(f64),
    /// The queries have no table to give the named covariate.
    LacksCovariate(String),
    /// New rows lack the named column, which says what record each is in.
    LacksRecords(String),
    /// A table of channels has this one twice.
    ChannelTwice(String),
    /// A table of stations lacks their places.
    NoPlaces,
    /// The coherence depends on distance, and the table of channels has no coordinates.
    NoDistances,
    /// Only one of a table of channels and a coherence was given.
    HalfOfChannels,
    /// Both a table of channels and the values' columns were given.
    ChannelsBesideValues,
    /// The queries follow another clock than the model.
    OtherClock,
    /// Draws were asked for with no spectrum.
    NoSpectrum,
    /// This option was given with no spectrum.
    NeedsSpectrum(Name),
    /// Both a named model and a spectrum were given.
    ModelBesideSpectrum,
    /// A band has not two ends.
    BandEnds,
    /// These parameters of the spectrum have no values.
    Unset(Vec<String>),
    /// The points of draws are not one of a table and a whole grid.
    NoOneKindOfPoints,
    /// A WAV file was asked for points that are not even steps on a line.
    NotASound,
    /// The model was given no spectrum to show over the periodogram.
    ViewNeedsSpectrum,
    /// A GeoTIFF was asked for queries that are no grid on two inputs.
    NotARaster,
    /// The views are for maps, and the model has one input.
    ViewNeedsMap,
    /// The views are for one input, and the model has several.
    ViewNeedsLine,
    /// The model has no cycle to fold its rows by.
    NoCycle,
    /// A plot's file has no known ending.
    PlotName,
    /// The target is one of the files being read.
    WouldOverwrite,
    /// The target is the table of queries, and the answers would not hold these of its columns, or with none, all its lines.
    WouldLose { columns: Vec<String> },
    /// Something else wrote the model file while it was being updated.
    ChangedMeanwhile,
    /// Two targets are one file.
    SameTarget,
    /// The target's folder does not exist.
    NoFolder,
}

impl Error {
    /// Whether the fault lies in what was asked, and not in the data or the fit.
    pub fn is_usage(&self) -> bool {
        match self {
            Self::InFile { cause, .. } | Self::InGroup { cause, .. } => cause.is_usage(),
            Self::Table(error) => error.is_usage(),
            Self::Model(spectral_auto::Error::Numeric(NumericError::UnknownName { .. }))
            | Self::Option(_)
            | Self::Unsuitable { .. }
            | Self::FutureCovariates
            | Self::Exclusive(_)
            | Self::NeedsTotal(_)
            | Self::BoundEnds
            | Self::NoKnownErrors
            | Self::NoOneKindOfQuery
            | Self::GridEnd { .. }
            | Self::GridCounts { .. }
            | Self::TooManyQueries(_)
            | Self::OtherClock
            | Self::ChannelsBesideValues
            | Self::HalfOfChannels
            | Self::NoSpectrum
            | Self::NeedsSpectrum(_)
            | Self::ModelBesideSpectrum
            | Self::BandEnds
            | Self::Unset(_)
            | Self::NoOneKindOfPoints
            | Self::NotASound
            | Self::ViewNeedsSpectrum
            | Self::NotARaster
            | Self::ViewNeedsMap
            | Self::ViewNeedsLine
            | Self::PlotName
            | Self::WouldOverwrite
            | Self::WouldLose { .. }
            | Self::SameTarget => true,
            _ => false,
        }
    }

    /// Whether it is only that the reader of the output has gone.
    pub fn is_closed_pipe(&self) -> bool {
        match self {
            Self::InFile { cause, .. } => cause.is_closed_pipe(),
            Self::Model(spectral_auto::Error::Io(error)) => {
                error.kind() == std::io::ErrorKind::BrokenPipe
            }
            _ => false,
        }
    }

    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self::InFile {
            path: path.into(),
            cause: Box::new(self),
        }
    }

    /// Names the group, if there are grouping columns.
    pub(crate) fn in_group(self, by: &[String], key: &[String]) -> Self {
        if key.is_empty() {
            self
        } else {
            Self::InGroup {
                group: spectral_table::group_name(by, key),
                cause: Box::new(self),
            }
        }
    }

    /// Names the table, if it is a file.
    pub(crate) fn in_table(self, origin: Origin) -> Self {
        match origin {
            Origin::File(path) => self.in_file(path),
            _ => self,
        }
    }
}

impl Message for Error {
    fn sentence(&self, spelling: &dyn Spelling) -> String {
        let at = spelling.option(AT);
        let spectrum = spelling.option(option!(Fit.spectrum));
        let grid = spelling.options(&[
            option!(Queries.from),
            option!(Queries.to),
            option!(Queries.count),
        ]);
        match self {
            Self::Option(error) => error.sentence(spelling),
            Self::Table(error) => error.sentence(spelling),
            Self::Model(error) => error.to_string(),
            Self::Plot(error) => error.to_string(),
            Self::InFile { path, cause } if path == Path::new("-") => {
                format!("standard input: {}", cause.sentence(spelling))
            }
            Self::InFile { path, cause } => {
                format!("{}: {}", path.display(), cause.sentence(spelling))
            }
            Self::InGroup { group, cause } => format!("{group}: {}", cause.sentence(spelling)),
            Self::EveryGroupFailed => "every group failed".into(),
            Self::UnknownGroup => "the model file has no such group".into(),
            Self::Stopped => "it was stopped".into(),
            Self::Unsuitable { cause, .. } => cause.to_string(),
            Self::InvalidRow {
                place,
                what,
                requirement,
                value,
            } => format!("{place}: {what} {requirement}, but is {value}"),
            Self::UnfitRow(cause) => format!(
                "{}; a model for such rows needs another {}, {} or {}",
                cause.sentence(spelling),
                spelling.option(option!(Fit.family)),
                spelling.option(option!(Fit.transform)),
                spelling.option(option!(Roles.log_x)),
            ),
            Self::ConflictingRows([first, second]) => format!(
                "{}s {} and {} have the same x but different y, which zero noise cannot explain",
                first.numbering.noun(),
                first.number,
                second.number
            ),
            Self::Labels { column, family } => {
                format!("'{column}' holds labels, which the {family} family cannot take")
            }
            Self::FutureCovariates => format!("a forecast cannot know the covariates' next values: give a table of them as {}", spelling.option(option!(Forecast.future))),
            Self::FutureStep { step, rows: 0 } => format!("there is no row with every covariate for the step {step}"),
            Self::FutureStep { step, rows } => format!("there are {rows} rows for the step {step}, where one is needed"),
            Self::Exclusive(both) => format!("{} do not go together", spelling.options(both)),
            Self::NeedsTotal(option) => format!("{} goes with {} or {}", spelling.option(*option), spelling.option(option!(Totals.sum)), spelling.option(option!(Totals.average))),
            Self::BoundEnds => format!("{} takes two numbers, the lower first, of which one may be infinite", spelling.option(option!(Fit.bounds))),
            Self::NoKnownErrors => format!("{} needs a model that was fitted with {}, and that column in the table {at}", spelling.option(option!(Predict.known_errors)), spelling.option(option!(Roles.sigma))),
            Self::NoOneKindOfQuery => format!(
                "give the points in one way: by {at}, by {}, or by {grid}",
                spelling.option(option!(Queries.ahead))
            ),
            Self::GridEnd { option, inputs } => format!(
                "{} needs one value for each of {}",
                spelling.option(*option),
                inputs.join(", ")
            ),
            Self::GridCounts { inputs } => format!(
                "{} needs one number, or one for each of the {inputs} inputs",
                spelling.option(option!(Queries.count))
            ),
            Self::TooManyQueries(count) => {
                format!("{count:.0} queries are above the limit of {MAX_QUERIES}: ask in pieces")
            }
            Self::ChannelTwice(name) => format!("the channel '{name}' comes twice"),
            Self::NoDistances => "the coherence depends on d, so the channels need a column east, north or up".into(),
            Self::HalfOfChannels => format!("{} and {} go together; a coherence of 0 makes the channels independent", spelling.option(option!(Simulate.channels)), spelling.option(option!(Simulate.coherence))),
            Self::NoPlaces => "the stations need the columns lon and lat, or east and north".into(),
            Self::ChannelsBesideValues => format!("{} names the columns of values, so leave out {}", spelling.option(option!(Fit.channels)), spelling.option(option!(Roles.y))),
            Self::LacksRecords(name) => format!("the new rows need the column '{name}', to say which record each is in"),
            Self::LacksCovariate(name) => format!(
                "the queries need the covariate '{name}': give a table that has it, with {at}"
            ),
            Self::OtherClock => format!(
                "the model follows the other clock: fit it again with this {}",
                spelling.option(option!(Dialect.clock))
            ),
            Self::NoSpectrum => format!("give a name, a formula or a table as {spectrum}"),
            Self::NeedsSpectrum(option) => format!("{} goes with {spectrum}", spelling.option(*option)),
            Self::ModelBesideSpectrum => format!("{spectrum} is the whole model, and takes no {} but auto", spelling.option(option!(Fit.model))),
            Self::BandEnds => format!("{} takes two frequencies, the lowest and the highest", spelling.option(option!(Fit.band))),
            Self::Unset(names) => format!("the spectrum needs a value for {}: give each by {}", names.join(", "), spelling.option(option!(Fit.set))),
            Self::NoOneKindOfPoints => format!("give the points in one way: by {at}, or by {grid}"),
            Self::NotASound => "a WAV file takes points at even, rising steps on one input".into(),
            Self::ViewNeedsSpectrum => format!("periodogram is a view of a model that was fitted with {spectrum}"),
            Self::NotARaster => format!(
                "a GeoTIFF takes one model's grid from {grid}, with several different points on the first two inputs and one on any other"
            ),
            Self::ViewNeedsMap => {
                "local and variogram are views of a model with several inputs".into()
            }
            Self::ViewNeedsLine => {
                "a model with several inputs shows only fit, components, effects, periodogram, local and variogram".into()
            }
            Self::NoCycle => "the model has no cycle to fold the rows by".into(),
            Self::PlotName => "a plot's name must end in .svg or .png".into(),
            Self::WouldOverwrite => {
                "this is the data file or the model, which would be overwritten".into()
            }
            Self::WouldLose { columns } => {
let lost = if columns.is_empty() { "some of its lines".into() } else { format!("its columns '{}'", columns.join("', '")) };
format!("this is the table of queries, and {lost} would be lost: write to another file")
}
Self::ChangedMeanwhile => "something else wrote this file meanwhile, so these rows were not added: update it again".into(),
Self::SameTarget => "the output and the plot would be the same file".into(),
            Self::NoFolder => "there is no such folder".into(),
        }
    }
}

display_neutrally!(Error);

impl std::error::Error for Error {}

impl From<spectral_options::Error> for Error {
    fn from(error: spectral_options::Error) -> Self {
        Self::Option(error)
    }
}

impl From<spectral_table::Error> for Error {
    fn from(error: spectral_table::Error) -> Self {
        Self::Table(error)
    }
}

impl From<spectral_auto::Error> for Error {
    fn from(error: spectral_auto::Error) -> Self {
        Self::Model(error)
    }
}

impl From<spectral_plot::Error> for Error {
    fn from(error: spectral_plot::Error) -> Self {
        Self::Plot(error)
    }
}

impl From<NumericError> for Error {
    fn from(error: NumericError) -> Self {
        Self::Model(error.into())
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Model(error.into())
    }
}
