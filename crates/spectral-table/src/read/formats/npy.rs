//! NumPy's arrays: a grid of values, or the columns of a table without a header.

use npyz::{DType, Deserialize, NpyFile, Order, TypeChar};

use super::binary::decode;
use super::samples::{Samples, check_count};
use crate::error::{Error, Result};
use crate::options::Dialect;

const FORMAT: &str = "a NumPy array";
/// An array with more columns is a grid, and must be said to be.
const MAX_COLUMNS: usize = 64;
/// NumPy refuses a longer header too. It is nested by recursion.
const MAX_HEADER: usize = 10_000;
const MAX_BRACKETS: usize = 8;

fn values<T: Deserialize>(file: NpyFile<&[u8]>, convert: fn(T) -> f64) -> Result<Vec<f64>> {
    decode(FORMAT, || {
        file.data::<T>()
            .map_err(std::io::Error::other)?
            .map(|value| value.map(convert))
            .collect::<std::io::Result<_>>()
    })
}

/// Whether the header is short and flat, as that of plain numbers is.
fn has_plain_header(bytes: &[u8]) -> bool {
    let width = if bytes.get(6) == Some(&1) { 2 } else { 4 };
    let length = bytes
        .iter()
        .skip(8)
        .take(width)
        .rev()
        .fold(0, |length, &byte| 256 * length + usize::from(byte));
    let header = bytes.iter().skip(8 + width).take(length);
    length <= MAX_HEADER && header.filter(|byte| b"([{".contains(byte)).count() <= MAX_BRACKETS
}

pub(super) fn read(bytes: &[u8], dialect: &Dialect) -> Result<Samples> {
    let not_numbers =
        || Error::Refused("a NumPy array that does not hold plain real numbers: save it as floats");
    if !has_plain_header(bytes) {
        return Err(not_numbers());
    }
    let file = decode(FORMAT, || NpyFile::new(bytes))?;
    let shape: Vec<u64> = file
        .shape()
        .iter()
        .copied()
        .filter(|&length| length != 1)
        .collect();
    let count: f64 = shape.iter().map(|&length| length as f64).product();
    check_count(count)?;
    if count > bytes.len() as f64 {
        return Err(Error::Damaged {
            format: FORMAT,
            cause: "it is shorter than its header says".into(),
        });
    }
    let [rows, columns] = match shape[..] {
        _ if count == 0.0 => return Err(Error::NoRows),
        [] => [1, 1],
        [columns] if file.shape()[0] == 1 => [1, columns as usize],
        [rows] => [rows as usize, 1],
        [rows, columns] => [rows as usize, columns as usize],
        _ => {
            return Err(Error::Refused(
                "a NumPy array with more than two axes: save one slice of it",
            ));
        }
    };
    let (DType::Plain(kind), order) = (file.dtype(), file.order()) else {
        return Err(not_numbers());
    };
    let mut values = match (kind.type_char(), kind.size_field()) {
        (TypeChar::Float, 8) => values(file, |value: f64| value),
        (TypeChar::Float, 4) => values::<f32>(file, f64::from),
        (TypeChar::Int, 8) => values(file, |value: i64| value as f64),
        (TypeChar::Int, 4) => values::<i32>(file, f64::from),
        (TypeChar::Int, 2) => values::<i16>(file, f64::from),
        (TypeChar::Int, 1) => values::<i8>(file, f64::from),
        (TypeChar::Uint, 8) => values(file, |value: u64| value as f64),
        (TypeChar::Uint, 4) => values::<u32>(file, f64::from),
        (TypeChar::Uint, 2) => values::<u16>(file, f64::from),
        (TypeChar::Uint, 1) => values::<u8>(file, f64::from),
        (TypeChar::Bool, 1) => values::<bool>(file, f64::from),
        _ => Err(not_numbers()),
    }?;
    if order == Order::Fortran {
        values = (0..values.len())
            .map(|i| values[(i % columns) * rows + i / columns])
            .collect();
    }
    match columns {
        _ if dialect.matrix => Samples::matrix(values, [rows, columns], dialect),
        ..=MAX_COLUMNS => Ok(Samples {
            names: vec![String::new(); columns],
            values,
            ..Samples::default()
        }),
        _ => Err(Error::LooksLikeMatrix),
    }
}
