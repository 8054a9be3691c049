//! Numbers as a NumPy array or as sound, written as they come.

use std::io::{BufWriter, Cursor, Write};

use hound::{SampleFormat, WavSpec, WavWriter};
use npyz::{Order, WriteOptions, WriterBuilder};

use crate::error::{Error, Result};

/// Writes a `.npy` file of floats, whose first axis changes fastest.
pub struct NpyWriter<'a>(npyz::NpyWriter<f64, BufWriter<&'a mut dyn Write>>);

impl<'a> NpyWriter<'a> {
    /// For an array of this shape.
    ///
    /// # Errors
    /// If `out` fails.
    pub fn new(out: &'a mut dyn Write, shape: &[usize]) -> std::io::Result<Self> {
        let shape: Vec<u64> = shape.iter().map(|&length| length as u64).collect();
        let options = WriteOptions::new()
            .default_dtype()
            .order(Order::Fortran)
            .shape(&shape);
        options
            .writer(BufWriter::with_capacity(1 << 16, out))
            .begin_nd()
            .map(Self)
    }

    /// The next values.
    ///
    /// # Errors
    /// If its target fails.
    pub fn values(&mut self, values: &[f64]) -> std::io::Result<()> {
        self.0.extend(values.iter().copied())
    }

    /// Ends the file.
    ///
    /// # Errors
    /// If the values did not fill the shape, or its target fails.
    pub fn finish(self) -> std::io::Result<()> {
        self.0.finish()
    }
}

/// The layout of a WAV file of 32-bit floats, whose values are written unscaled.
#[derive(Clone, Copy, Debug)]
pub struct Sound {
    spec: WavSpec,
    bytes: u32,
}

impl Sound {
    const SAMPLE_BYTES: usize = 4;

    /// For so many frames of so many channels, `step` seconds apart.
    ///
    /// # Errors
    /// Unless there is a whole number of steps in a second, and the format can count the samples.
    pub fn new(frames: usize, channels: usize, step: f64) -> Result<Self> {
        /// A step may be rounded by this share.
        const ROUNDING: f64 = 1e-6;
        /// The format counts a frame's bytes in 16 bits, and the file's and a second's in 32.
        const MOST_BYTES: f64 = 4.29e9;
        let rate = step.recip().round();
        let frame = (channels * Self::SAMPLE_BYTES) as f64;
        if !(rate >= 1.0 && (rate * step - 1.0).abs() <= ROUNDING) {
            let reason = format!(
                "a WAV file needs a whole number of points in each second, but these have {}",
                step.recip()
            );
            return Err(Error::Raster(reason));
        }
        if frame > f64::from(u16::MAX) || frame * rate.max(frames as f64) > MOST_BYTES {
            return Err(Error::Raster(
                "a WAV file holds at most 16383 channels and 4 GB".into(),
            ));
        }
        let spec = WavSpec {
            channels: channels as u16,
            sample_rate: rate as u32,
            bits_per_sample: 32,
            sample_format: SampleFormat::Float,
        };
        Ok(Self {
            spec,
            bytes: (frame * frames as f64) as u32,
        })
    }

    /// What the file starts with.
    ///
    /// # Errors
    /// If the encoder fails.
    pub fn header(self) -> std::io::Result<Vec<u8>> {
        // hound would go back to fill in the two lengths, which a pipe does not allow. They are known beforehand.
        let mut header = Cursor::new(Vec::new());
        WavWriter::new(&mut header, self.spec)
            .and_then(WavWriter::finalize)
            .map_err(std::io::Error::other)?;
        let mut header = header.into_inner();
        let end = header.len();
        header[4..8].copy_from_slice(&(end as u32 - 8 + self.bytes).to_le_bytes());
        header[end - 4..].copy_from_slice(&self.bytes.to_le_bytes());
        Ok(header)
    }

    /// The bytes of some frames, each with a value for every channel.
    pub fn frames(values: &[f64]) -> Vec<u8> {
        values
            .iter()
            .flat_map(|&value| (value as f32).to_le_bytes())
            .collect()
    }
}

impl std::fmt::Debug for NpyWriter<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("NpyWriter").finish_non_exhaustive()
    }
}
