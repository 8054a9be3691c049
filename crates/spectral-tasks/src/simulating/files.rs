//! Draws as CSV, NumPy, WAV or GeoTIFF.

use std::io::{BufWriter, Seek, Write};
use std::path::Path;

use spectral_table::{CsvWriter, Detail, NpyWriter, Raster, Reference, Sound};

use super::job::{Places, Simulated};
use crate::channels::CHANNEL;
use crate::error::{Error, Result};
use crate::files::ends_in;
use crate::host::Host;

/// The kind of file that draws go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DrawFormat {
    /// A row for each point: any channel, the inputs, and then `draw_1` and so on.
    Csv,
    /// An array whose last axis counts the draws. Before it come the points, or a grid's axes from its last to its first,
    /// so that x1 runs across an image. Any channels come between the two.
    Npy,
    /// A channel of unscaled floats for each draw, or for each channel of one draw after another, with x in seconds.
    Wav,
    /// A band for each draw.
    GeoTiff,
}

impl DrawFormat {
    /// The one that a file's name ends in, or else CSV.
    pub fn of(path: &Path) -> Self {
        match path {
            _ if ends_in(path, "npy") => Self::Npy,
            _ if ends_in(path, "wav") => Self::Wav,
            _ if ends_in(path, "tif") || ends_in(path, "tiff") => Self::GeoTiff,
            _ => Self::Csv,
        }
    }
}

impl Simulated {
    /// Makes the draws and writes them. The memory that this takes does not grow with their number.
    ///
    /// # Errors
    /// If the points do not suit the format, or `out` or a temporary file fails.
    pub fn write(&self, format: DrawFormat, out: &mut dyn Write, host: &dyn Host) -> Result<()> {
        match format {
            DrawFormat::Csv => self.write_csv(out, host),
            DrawFormat::Npy => self.write_npy(out),
            DrawFormat::Wav => self.write_wav(out, host),
            DrawFormat::GeoTiff => self.write_geotiff(out),
        }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = String> {
        self.indices
            .clone()
            .map(|index| format!("draw_{}", index + 1))
    }

    fn write_csv(&self, out: &mut dyn Write, host: &dyn Host) -> Result<()> {
        let mut csv = CsvWriter::new(out);
        if !self.channels.is_empty() {
            csv.text(CHANNEL)?;
        }
        for name in self
            .inputs
            .iter()
            .map(|input| input.name.clone())
            .chain(self.names())
        {
            csv.text(&name)?;
        }
        csv.end_row()?;
        let detail = |axis: usize| match (0..self.points())
            .all(|point| self.coordinate(point, axis).fract() == 0.0)
        {
            true => Detail::Date,
            false => Detail::Moment,
        };
        let details: Vec<Detail> = (0..self.inputs.len()).map(detail).collect();
        self.by_point(host, |points, values| {
            for (point, values) in points.zip(values.chunks(self.count())) {
                if let Some(name) = self.channels.get(point / self.points()) {
                    csv.text(name)?;
                }
                for (axis, input) in self.inputs.iter().enumerate() {
                    match &input.times {
                        Some(times) => {
                            csv.time(times, self.coordinate(point, axis), details[axis], None)?
                        }
                        None => csv.coordinate(self.coordinate(point, axis))?,
                    };
                }
                for &value in values {
                    csv.number(value)?;
                }
                csv.end_row()?;
            }
            Ok(())
        })?;
        Ok(csv.finish()?)
    }

    fn write_npy(&self, out: &mut dyn Write) -> Result<()> {
        let mut shape: Vec<usize> = match &self.places {
            Places::Grid(axes) => axes.iter().rev().map(Vec::len).collect(),
            Places::Points(_) => vec![self.points()],
        };
        shape.extend((!self.channels.is_empty()).then_some(self.channels.len()));
        shape.push(self.count());
        let mut npy = NpyWriter::new(out, &shape)?;
        for batch in self.batches() {
            self.draws(batch)?
                .iter()
                .try_for_each(|draw| npy.values(draw))?;
        }
        Ok(npy.finish()?)
    }

    fn write_wav(&self, out: &mut dyn Write, host: &dyn Host) -> Result<()> {
        /// A point may lie this share of a step from its place.
        const OFF_STEP: f64 = 1e-3;
        let frames = self.points();
        let at = |point: usize| self.coordinate(point, 0) - self.coordinate(0, 0);
        let step = at(frames - 1) / (frames - 1) as f64;
        if self.inputs.len() > 1
            || !(0..frames).all(|point| (at(point) / step - point as f64).abs() < OFF_STEP)
        {
            return Err(Error::NotASound);
        }
        out.write_all(
            &Sound::new(frames, self.count() * self.channels.len().max(1), step)?.header()?,
        )?;
        if !self.channels.is_empty() {
            let draws = self.draws(0..self.count())?;
            let frame = |point: usize| {
                Vec::from_iter(
                    draws
                        .iter()
                        .flat_map(|own| own[point..].iter().step_by(frames))
                        .copied(),
                )
            };
            return Ok(
                (0..frames).try_for_each(|point| out.write_all(&Sound::frames(&frame(point))))?
            );
        }
        self.by_point(host, |_, values| Ok(out.write_all(&Sound::frames(values))?))
    }

    fn write_geotiff(&self, out: &mut dyn Write) -> Result<()> {
        let raster = match &self.places {
            Places::Grid(axes)
                if axes.len() > 1 && axes[2..].iter().all(|axis| axis.len() == 1) =>
            {
                Raster {
                    counts: [0, 1].map(|axis| axes[axis].len()),
                    first: [0, 1].map(|axis| axes[axis][0]),
                    last: [0, 1].map(|axis| axes[axis][axes[axis].len() - 1]),
                    reference: Reference::Plane,
                }
            }
            _ => return Err(Error::NotARaster),
        };
        let names: Vec<String> = self.names().collect();
        let band = |index: usize| {
            Ok(self
                .draws(index..index + 1)
                .map_err(std::io::Error::other)?
                .concat())
        };
        // The encoder goes back in its file, which a pipe does not allow.
        let mut file = BufWriter::new(tempfile::tempfile()?);
        raster.write(
            &mut file,
            &names.iter().map(String::as_str).collect::<Vec<_>>(),
            band,
        )?;
        file.rewind()?;
        std::io::copy(file.get_mut(), out)?;
        Ok(())
    }
}
