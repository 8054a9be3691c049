use std::path::Path;

use spectral_auto::{Error, NumericError};

/// Why the command stops.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// Bad data, or a failed fit.
    #[error("{0}")]
    Data(String),
    /// Bad usage.
    #[error("{0}")]
    Usage(String),
    /// The reader of standard output has gone.
    #[error("the pipe was closed")]
    ClosedPipe,
}

pub(crate) type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    /// Names rows by their lines in the table.
    pub(crate) fn at_lines(error: Error, lines: &[u32]) -> Self {
        match error {
            Error::Numeric(NumericError::InvalidRow {
                what,
                requirement,
                index,
                value,
            }) if index < lines.len() => Self::Data(format!(
                "line {}: {what} {requirement}, but is {value}",
                lines[index]
            )),
            Error::Numeric(NumericError::ConflictingRows { first, second })
                if first.max(second) < lines.len() =>
            {
                Self::Data(format!(
                    "lines {} and {} have the same x but different y, which zero noise cannot explain",
                    lines[first], lines[second]
                ))
            }
            other => other.into(),
        }
    }

    /// Says which file the trouble is in.
    pub(crate) fn in_file(self, path: &Path) -> Self {
        let name = if path == Path::new("-") {
            "standard input".into()
        } else {
            path.display().to_string()
        };
        match self {
            Self::Data(cause) => Self::Data(format!("{name}: {cause}")),
            Self::Usage(cause) => Self::Usage(format!("{name}: {cause}")),
            Self::ClosedPipe => self,
        }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        if error.kind() == std::io::ErrorKind::BrokenPipe {
            Self::ClosedPipe
        } else {
            Self::Data(error.to_string())
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(error) => error.into(),
            Error::Numeric(NumericError::UnknownName { .. }) => Self::Usage(error.to_string()),
            _ => Self::Data(error.to_string()),
        }
    }
}

impl From<NumericError> for Failure {
    fn from(error: NumericError) -> Self {
        Error::from(error).into()
    }
}
