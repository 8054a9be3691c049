use crate::{Error, Result};

/// The most entries in one matrix: 2 GiB.
pub const MAX_ENTRIES: usize = 1 << 28;

pub fn require(name: &str, value: f64, holds: bool, requirement: &'static str) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::InvalidValue {
            name: name.into(),
            requirement,
            value,
        })
    }
}

pub fn positive(name: &str, value: f64) -> Result<f64> {
    require(
        name,
        value,
        value > 0.0 && value.is_finite(),
        "must be positive and finite",
    )
    .map(|()| value)
}

pub fn finite(name: &str, value: f64) -> Result<f64> {
    require(name, value, value.is_finite(), "must be finite").map(|()| value)
}

pub fn check_tolerance(value: f64) -> Result<f64> {
    require(
        "tolerance",
        value,
        (1e-14..=0.1).contains(&value),
        "must lie between 1e-14 and 0.1",
    )
    .map(|()| value)
}

pub fn check_equal(what: &'static str, expected: usize, found: usize) -> Result<()> {
    if expected == found {
        Ok(())
    } else {
        Err(Error::Mismatch {
            what,
            expected,
            found,
        })
    }
}

/// Names the first bad row, where a row has `width` values.
pub fn check_finite(what: &'static str, values: &[f64], width: usize) -> Result<()> {
    // With no early exit, this becomes vector code.
    if values.iter().fold(true, |all, v| all & v.is_finite()) {
        return Ok(());
    }
    values
        .iter()
        .position(|v| !v.is_finite())
        .map_or(Ok(()), |at| {
            Err(Error::NonFinite {
                what,
                index: at / width,
            })
        })
}

pub fn check_non_negative(what: &'static str, values: &[f64]) -> Result<()> {
    check_finite(what, values, 1)?;
    values
        .iter()
        .position(|&v| v < 0.0)
        .map_or(Ok(()), |index| Err(Error::Negative { what, index }))
}

/// Takes the size as a float, so that working it out cannot overflow.
pub fn check_size(what: &'static str, size: f64, limit: usize, advice: &'static str) -> Result<()> {
    if size <= limit as f64 {
        Ok(())
    } else {
        Err(Error::TooLarge {
            what,
            size,
            limit,
            advice,
        })
    }
}

pub fn check_matrix_size(rows: usize, columns: usize) -> Result<()> {
    check_size(
        "the entries of a matrix",
        rows as f64 * columns as f64,
        MAX_ENTRIES,
        "ask for fewer at a time",
    )
}

pub fn unknown_name<'a>(
    what: &'static str,
    name: &str,
    valid: impl Iterator<Item = &'a str>,
) -> Error {
    Error::UnknownName {
        what,
        name: name.into(),
        valid: valid.map(Into::into).collect(),
    }
}

pub fn invalid(what: &'static str, reason: impl Into<String>) -> Error {
    Error::Invalid {
        what,
        reason: reason.into(),
    }
}

/// Fails on the first value that does not meet the requirement.
///
/// # Errors
/// Names that row.
pub fn check_rows(
    what: &str,
    values: impl IntoIterator<Item = f64>,
    holds: impl Fn(f64) -> bool,
    requirement: &'static str,
) -> Result<()> {
    match values.into_iter().enumerate().find(|row| !holds(row.1)) {
        Some((index, value)) => Err(Error::InvalidRow {
            what: what.into(),
            requirement,
            index,
            value,
        }),
        None => Ok(()),
    }
}
