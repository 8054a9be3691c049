use crate::{Error, Result};

/// The most entries in one matrix: 2 GiB.
pub const MAX_ENTRIES: usize = 1 << 28;

/// Fails unless a requirement on a named value `holds`. The requirement reads like "must be even".
///
/// # Errors
/// Names the value and the requirement.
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

/// The value, if it is positive and finite.
///
/// # Errors
/// Names the value.
pub fn positive(name: &str, value: f64) -> Result<f64> {
    require(
        name,
        value,
        value > 0.0 && value.is_finite(),
        "must be positive and finite",
    )
    .map(|()| value)
}

/// The value, if it is finite.
///
/// # Errors
/// Names the value.
pub fn finite(name: &str, value: f64) -> Result<f64> {
    require(name, value, value.is_finite(), "must be finite").map(|()| value)
}

/// The tolerance, if it is one that the approximations take.
///
/// # Errors
/// Unless it lies between 1e-14 and 0.1.
pub fn check_tolerance(value: f64) -> Result<f64> {
    require(
        "tolerance",
        value,
        (1e-14..=0.1).contains(&value),
        "must lie between 1e-14 and 0.1",
    )
    .map(|()| value)
}

/// Fails unless two counts agree.
///
/// # Errors
/// Gives both.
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

/// Fails on NaN or infinity in rows of `width` values.
///
/// # Errors
/// Names the first bad row.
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
                index: at / width.max(1),
            })
        })
}

/// Fails on a value that is negative or not finite.
///
/// # Errors
/// Names the first bad row.
pub fn check_non_negative(what: &'static str, values: &[f64]) -> Result<()> {
    check_finite(what, values, 1)?;
    values
        .iter()
        .position(|&v| v < 0.0)
        .map_or(Ok(()), |index| Err(Error::Negative { what, index }))
}

/// Fails on a size above its limit. The size is a float, so that working it out cannot overflow.
///
/// # Errors
/// Gives the size, the limit and the advice.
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

/// Fails on a matrix that would be too large to make.
///
/// # Errors
/// If it has more than [`MAX_ENTRIES`].
pub fn check_matrix_size(rows: usize, columns: usize) -> Result<()> {
    check_size(
        "the entries of a matrix",
        rows as f64 * columns as f64,
        MAX_ENTRIES,
        "ask for fewer at a time",
    )?;
    check_memory("a matrix", rows * columns, "ask for fewer at a time")
}

/// Fails where the system would not give the memory for so many numbers, which a plain allocation answers by aborting.
///
/// # Errors
/// If it would not.
pub fn check_memory(what: &'static str, numbers: usize, advice: &'static str) -> Result<()> {
    /// Asking costs a call to the system, and a process that cannot have this many more is lost anyway.
    const FEW: usize = 1 << 20;
    let mut trial: Vec<f64> = Vec::new();
    let is_granted = numbers < FEW || trial.try_reserve_exact(numbers).is_ok();
    // An allocation that is never used would be optimised away.
    std::hint::black_box(&trial);
    if is_granted {
        Ok(())
    } else {
        Err(Error::OutOfMemory {
            what,
            bytes: 8.0 * numbers as f64,
            advice,
        })
    }
}

/// The error for a name that is not among the `valid` ones.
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

/// The error for something that breaks its trait's contract.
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
