//! Vectors that grow, or fail with an error where there is no room.

use crate::error::{Error, Limit, Result};

/// A row's number must fit 32 bits, and so many of them fill most machines' memory.
const MAX_ROWS: usize = 100_000_000;

pub(super) fn check_rows(count: usize) -> Result<()> {
    if count > MAX_ROWS {
        return Err(Error::TooLarge(Limit::Rows(MAX_ROWS)));
    }
    Ok(())
}

/// Makes room, and fails where a plain `reserve` would abort.
pub(super) fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    values.try_reserve(more).map_err(|_| Error::OutOfMemory)
}

/// Fails where there would be no room for so many bytes.
#[cfg(feature = "parquet")]
pub(super) fn check_memory(bytes: usize) -> Result<()> {
    let mut trial: Vec<u8> = Vec::new();
    let outcome = reserve(&mut trial, bytes);
    // An allocation that is never used would be optimised away.
    std::hint::black_box(&trial);
    outcome
}

pub(super) fn push<T>(values: &mut Vec<T>, value: T) -> Result<()> {
    reserve(values, 1)?;
    values.push(value);
    Ok(())
}

pub(super) fn keep_where<T>(values: &mut Vec<T>, kept: &[bool]) {
    let mut kept = kept.iter();
    values.retain(|_| kept.next() == Some(&true));
}
