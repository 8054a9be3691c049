//! A regular grid of values as a GeoTIFF, with a band for each column.

use std::io::{Cursor, Seek, Write};

use tiff::TiffResult;
use tiff::encoder::TiffEncoder;
use tiff::tags::Tag;

use crate::error::{Error, Limit, Result};

/// TIFF counts bands in 16 bits, and bytes in 32.
const MOST_BANDS: usize = 65_535;
const MOST_BYTES: usize = 4_000_000_000;
/// GDAL's tag, which names the bands.
const GDAL_METADATA: u16 = 42112;
/// GeoTIFF's keys: a version, the model type that every file must have, and cells that are areas. A plane's type is
/// undefined, which leaves its coordinate system to the user. The sphere's is geographic, in WGS 84.
const PLANE_KEYS: [u16; 12] = [1, 1, 0, 2, 1024, 0, 1, 0, 1025, 0, 1, 1];
const SPHERE_KEYS: [u16; 16] = [1, 1, 0, 3, 1024, 0, 1, 2, 1025, 0, 1, 1, 2048, 0, 1, 4326];

/// What a raster's coordinates mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reference {
    /// A plane, in any units.
    Plane,
    /// Longitude and latitude in degrees, in WGS 84.
    Sphere,
}

/// One quantity on a raster, from its first point to its last, with the second axis changing fastest.
#[derive(Clone, Copy, Debug)]
pub struct Band<'a> {
    /// Its name.
    pub name: &'a str,
    /// A value for each point.
    pub values: &'a [f64],
}

/// A regular grid of points, each the middle of its cell.
#[derive(Clone, Copy, Debug)]
pub struct Raster {
    /// The number of points across and up.
    pub counts: [usize; 2],
    /// The point at one corner.
    pub first: [f64; 2],
    /// The point at the opposite one.
    pub last: [f64; 2],
    /// What those coordinates mean.
    pub reference: Reference,
}

const UNFILLED: &str = "a GeoTIFF needs an area, and bands with a value for each of its points";

trait Target: Write + Seek {}

impl<T: Write + Seek> Target for T {}

/// A name as XML in ASCII, which is all that a tag holds.
fn escaped(name: &str) -> String {
    let character = |c: char| match c {
        '&' => "&amp;".into(),
        '<' => "&lt;".into(),
        '>' => "&gt;".into(),
        '"' => "&quot;".into(),
        _ if !c.is_ascii() => "?".into(),
        _ if c.is_control() => String::new(),
        _ => c.to_string(),
    };
    name.chars().map(character).collect()
}

impl Raster {
    fn encode(
        self,
        target: &mut dyn Target,
        all: &[&str],
        values: &mut dyn FnMut(usize) -> std::io::Result<Vec<f64>>,
    ) -> TiffResult<()> {
        let Self { first, last, .. } = self;
        let [across, up] = self.counts;
        let steps =
            [0, 1].map(|axis| (last[axis] - first[axis]).abs() / (self.counts[axis] - 1) as f64);
        // Rows run from north to south and columns from west to east, whichever way the points do.
        let point = |cell: usize| {
            let column = if first[0] < last[0] {
                cell % across
            } else {
                across - 1 - cell % across
            };
            let row = if first[1] > last[1] {
                cell / across
            } else {
                up - 1 - cell / across
            };
            column * up + row
        };
        let mut encoder = TiffEncoder::new(target)?;
        let mut image = encoder.image_directory()?;
        let mut offsets = Vec::new();
        for index in 0..all.len() {
            let values = values(index)?;
            if values.len() != across * up {
                return Err(std::io::Error::other(UNFILLED).into());
            }
            let band: Vec<f64> = (0..across * up).map(|cell| values[point(cell)]).collect();
            offsets.push(u32::try_from(image.write_data(&band[..])?)?);
        }
        let bands = all.len();
        let item = |(index, name): (usize, &&str)| {
            format!(
                "<Item name=\"DESCRIPTION\" sample=\"{index}\" role=\"description\">{}</Item>",
                escaped(name)
            )
        };
        image.write_tag(Tag::ImageWidth, across as u32)?;
        image.write_tag(Tag::ImageLength, up as u32)?;
        image.write_tag(Tag::RowsPerStrip, up as u32)?;
        image.write_tag(Tag::SamplesPerPixel, bands as u16)?;
        // Uncompressed 64-bit floats, with black as the least, one band after another.
        image.write_tag(Tag::Compression, 1_u16)?;
        image.write_tag(Tag::PhotometricInterpretation, 1_u16)?;
        image.write_tag(Tag::PlanarConfiguration, 2_u16)?;
        image.write_tag(Tag::BitsPerSample, &vec![64_u16; bands][..])?;
        image.write_tag(Tag::SampleFormat, &vec![3_u16; bands][..])?;
        if bands > 1 {
            image.write_tag(Tag::ExtraSamples, &vec![0_u16; bands - 1][..])?;
        }
        image.write_tag(Tag::StripOffsets, &offsets[..])?;
        image.write_tag(
            Tag::StripByteCounts,
            &vec![8 * (across * up) as u32; bands][..],
        )?;
        image.write_tag(Tag::ModelPixelScaleTag, &[steps[0], steps[1], 0.0][..])?;
        let corner = [
            first[0].min(last[0]) - 0.5 * steps[0],
            first[1].max(last[1]) + 0.5 * steps[1],
        ];
        image.write_tag(
            Tag::ModelTiepointTag,
            &[0.0, 0.0, 0.0, corner[0], corner[1], 0.0][..],
        )?;
        image.write_tag(
            Tag::GeoKeyDirectoryTag,
            match self.reference {
                Reference::Plane => &PLANE_KEYS[..],
                Reference::Sphere => &SPHERE_KEYS[..],
            },
        )?;
        let names: String = all.iter().enumerate().map(item).collect();
        image.write_tag(
            Tag::Unknown(GDAL_METADATA),
            &format!("<GDALMetadata>{names}</GDALMetadata>")[..],
        )?;
        image.finish()
    }

    /// The bytes of a GeoTIFF with these bands.
    ///
    /// # Errors
    /// If the raster has no area, a band does not fill it, or the file would be too large.
    pub fn geotiff(self, bands: &[Band]) -> Result<Vec<u8>> {
        let mut bytes = Cursor::new(Vec::new());
        let names: Vec<&str> = bands.iter().map(|band| band.name).collect();
        self.write(&mut bytes, &names, |index| Ok(bands[index].values.to_vec()))?;
        Ok(bytes.into_inner())
    }

    /// Writes the same, and asks for the values of one band at a time.
    ///
    /// # Errors
    /// As [`geotiff`](Self::geotiff), or if `values` or `target` fails.
    pub fn write(
        self,
        mut target: impl Write + Seek,
        names: &[&str],
        mut values: impl FnMut(usize) -> std::io::Result<Vec<f64>>,
    ) -> Result<()> {
        let points = self.counts[0].saturating_mul(self.counts[1]);
        let has_area =
            (0..2).all(|axis| self.counts[axis] > 1 && self.first[axis] != self.last[axis]);
        if !has_area || names.is_empty() {
            return Err(Error::Raster(UNFILLED.into()));
        }
        if names.len() > MOST_BANDS
            || (size_of::<f64>() * names.len()).saturating_mul(points) > MOST_BYTES
        {
            return Err(Error::TooLarge(Limit::Raster));
        }
        self.encode(&mut target, names, &mut values)
            .map_err(|error| Error::Raster(error.to_string()))
    }
}
