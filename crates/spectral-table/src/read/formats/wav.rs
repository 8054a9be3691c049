//! Sound, with the time in seconds. Whole samples are scaled to lie between −1 and 1.

use std::io::Cursor;

use hound::{SampleFormat, WavReader};

use super::binary::decode;
use super::samples::{Axis, Samples, check_count};
use crate::error::{Error, Result};

const FORMAT: &str = "WAV";

pub(super) fn read(bytes: &[u8]) -> Result<Samples> {
    let mut reader = decode(FORMAT, || WavReader::new(Cursor::new(bytes)))?;
    let spec = reader.spec();
    check_count((reader.len() as usize).min(bytes.len()) as f64)?;
    if spec.sample_rate == 0 {
        return Err(Error::Damaged {
            format: FORMAT,
            cause: "its rate is zero".into(),
        });
    }
    let full_scale = f64::from(spec.bits_per_sample).exp2() / 2.0;
    let values: Vec<f64> = decode(FORMAT, || match spec.sample_format {
        SampleFormat::Float => reader
            .samples::<f32>()
            .map(|sample| sample.map(f64::from))
            .collect::<hound::Result<_>>(),
        SampleFormat::Int => reader
            .samples::<i32>()
            .map(|sample| Ok(f64::from(sample?) / full_scale))
            .collect(),
    })?;
    let names: Vec<String> = match spec.channels {
        1 => vec!["value".into()],
        channels => (1..=channels)
            .map(|channel| format!("channel_{channel}"))
            .collect(),
    };
    let time = Axis {
        name: "time",
        count: values.len() / names.len(),
        step: f64::from(spec.sample_rate).recip(),
    };
    Ok(Samples {
        axes: vec![time],
        names,
        values,
        lines: Vec::new(),
    })
}
