/// The result of this crate's fallible calls.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a fit, a prediction or a model file failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The data or the options do not allow what was asked.
    #[error(transparent)]
    Numeric(#[from] spectral_core::Error),
    /// One of several inputs never changes.
    #[error("the input '{0}' has one value throughout, so it can explain nothing: leave it out")]
    ConstantInput(String),
    /// A covariate never changes.
    #[error(
        "the covariate '{0}' has one value throughout, so its effect cannot be told: leave it out"
    )]
    ConstantCovariate(String),
    /// A covariate, a category or a level shift is a combination of those before it and of the trend.
    #[error(
        "'{0}' is collinear with the trend and the other covariates, so its effect cannot be told from theirs"
    )]
    Collinear(String),
    /// The model was fitted from a [`Digest`](crate::Digest), and the call needs the rows themselves.
    #[error(
        "the model holds a summary and no rows, so it cannot show them, leave them out or continue their spacing"
    )]
    NoRows,
    /// A model of one record was asked about another, which has this label.
    #[error(
        "the model was fitted to one record, so it knows nothing of the record '{0}': fit it to several"
    )]
    OtherRecord(String),
    /// Every value of this column is a limit.
    #[error(
        "every value of '{0}' is censored, so the rows give no scale: the model needs some that were measured"
    )]
    AllCensored(String),
    /// An output has no rows.
    #[error("the output '{0}' has no rows: leave it out")]
    EmptyOutput(String),
    /// A model of several outputs has none of this name.
    #[error("the model has no output '{0}'")]
    UnknownOutput(String),
    /// The file could not be read or written.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// A part of the model has no stored form, such as a spectrum that is a function.
    #[error("{0}")]
    Unstorable(String),
    /// The file is something else.
    #[error("this is not a spectral model file")]
    ForeignFile,
    /// The file holds a model for each group, which [`Groups`](crate::Groups) opens.
    #[error("the model file holds one model for each group of rows")]
    GroupedFile,
    /// Groups were given that do not belong together.
    #[error("the groups are invalid: {0}")]
    InvalidGroups(&'static str),
    /// The file comes from a later release.
    #[error(
        "the model file has format version {0}, which is newer than this release reads: upgrade spectral"
    )]
    NewerFile(u64),
    /// The file is cut short, or its parts disagree.
    #[error("the model file is damaged: {0}")]
    DamagedFile(String),
}

impl Error {
    /// For an error about some chosen rows, the same with a row's index among them all.
    pub(crate) fn among(mut self, chosen: &[usize]) -> Self {
        use spectral_core::Error::{InvalidRow, OutsideDomain};
        if let Self::Numeric(InvalidRow { index, .. } | OutsideDomain { index, .. }) = &mut self {
            *index = chosen.get(*index).copied().unwrap_or(*index);
        }
        self
    }
}
