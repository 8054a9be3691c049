//! A TIFF of one band, as a grid of values.

use std::io::Cursor;

use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

use super::binary::decode;
use super::limits::check_expansion;
use super::samples::{Samples, check_count};
use crate::error::{Error, Result};
use crate::options::Dialect;

const FORMAT: &str = "TIFF";

pub(super) fn read(bytes: &[u8], dialect: &Dialect) -> Result<Samples> {
    if !dialect.matrix {
        return Err(Error::LooksLikeMatrix);
    }
    let mut limits = Limits::default();
    limits.decoding_buffer_size = 1 << 31;
    limits.intermediate_buffer_size = 1 << 31;
    let mut decoder = decode(FORMAT, || Decoder::new(Cursor::new(bytes)))?.with_limits(limits);
    let (columns, rows) = decode(FORMAT, || decoder.dimensions())?;
    check_count(f64::from(rows) * f64::from(columns))?;
    let bits = match decode(FORMAT, || decoder.colortype())? {
        ColorType::Gray(bits)
        | ColorType::Multiband {
            bit_depth: bits,
            num_samples: 1,
        } if bits >= 8 => bits,
        _ => {
            return Err(Error::Refused(
                "a TIFF with colours, several bands or cells of under a byte: save one band of numbers",
            ));
        }
    };
    check_expansion(
        bytes.len() as u64,
        u64::from(rows) * u64::from(columns) * u64::from(bits / 8),
    )?;
    let hole = decode(FORMAT, || {
        Ok::<_, Error>(decoder.get_tag_ascii_string(Tag::GdalNodata).ok())
    })?;
    let mut hole: Option<f64> = hole.and_then(|text| text.trim().parse().ok());
    fn widened<T: Into<f64>>(values: Vec<T>) -> Vec<f64> {
        values.into_iter().map(Into::into).collect()
    }
    let mut values = match decode(FORMAT, || decoder.read_image())? {
        DecodingResult::F64(values) => values,
        DecodingResult::F32(values) => {
            hole = hole.map(|hole| f64::from(hole as f32));
            widened(values)
        }
        DecodingResult::F16(values) => widened(values),
        DecodingResult::U8(values) => widened(values),
        DecodingResult::U16(values) => widened(values),
        DecodingResult::U32(values) => widened(values),
        DecodingResult::I8(values) => widened(values),
        DecodingResult::I16(values) => widened(values),
        DecodingResult::I32(values) => widened(values),
        DecodingResult::U64(values) => values.into_iter().map(|value| value as f64).collect(),
        DecodingResult::I64(values) => values.into_iter().map(|value| value as f64).collect(),
    };
    values
        .iter_mut()
        .filter(|value| Some(**value) == hole)
        .for_each(|value| *value = f64::NAN);
    Samples::matrix(values, [rows as usize, columns as usize], dialect)
}
