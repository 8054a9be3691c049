//! A regular grid of answers as a GeoTIFF, with a band for each column.

use std::io::Cursor;
use std::path::Path;

use tiff::TiffResult;
use tiff::encoder::TiffEncoder;
use tiff::tags::Tag;

use crate::args::Queries;
use crate::asked::Answer;
use crate::error::{Failure, Result};
use crate::output::write_to;
use crate::plot::escape;

/// TIFF counts bands in 16 bits, and bytes in 32.
const MOST_BANDS: usize = 65_535;
const MOST_BYTES: usize = 4_000_000_000;
/// GDAL's tag, which names the bands.
const GDAL_METADATA: u16 = 42112;
/// GeoTIFF's keys: a version, and cells that are areas. On the sphere also geographic coordinates in WGS 84.
const PLANE_KEYS: [u16; 8] = [1, 1, 0, 1, 1025, 0, 1, 1];
const SPHERE_KEYS: [u16; 16] = [1, 1, 0, 3, 1024, 0, 1, 2, 1025, 0, 1, 1, 2048, 0, 1, 4326];

pub(crate) fn is_named(path: &Path) -> bool {
    path.extension()
        .is_some_and(|own| own.eq_ignore_ascii_case("tif") || own.eq_ignore_ascii_case("tiff"))
}

/// A grid's points across and up.
#[derive(Clone, Copy)]
pub(crate) struct Grid {
    counts: [usize; 2],
    is_on_sphere: bool,
}

impl Grid {
    pub fn new(
        queries: &Queries,
        dim: usize,
        is_grouped: bool,
        is_on_sphere: bool,
    ) -> Result<Self> {
        let counts: Vec<usize> = queries
            .count
            .iter()
            .cycle()
            .take(dim)
            .map(|&count| count as usize)
            .collect();
        match counts[..] {
            [across @ (2..), up @ (2..), ref rest @ ..] if !is_grouped && rest.iter().all(|&count| count == 1) => Ok(Self { counts: [across, up], is_on_sphere }),
            _ => Err(Failure::Usage("a GeoTIFF takes one model's grid from --from, --to and --count, with several points on the first two inputs and one on any other".into())),
        }
    }

    fn encode(
        self,
        Answer { asked, columns }: &Answer,
        corners: [[f64; 2]; 2],
    ) -> TiffResult<Vec<u8>> {
        let [across, up] = self.counts;
        let [first, last] = corners;
        let steps =
            [0, 1].map(|axis| (last[axis] - first[axis]).abs() / (self.counts[axis] - 1) as f64);
        // Rows run from north to south and columns from west to east, whichever way the queries did.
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
        let mut bytes = Cursor::new(Vec::new());
        let mut encoder = TiffEncoder::new(&mut bytes)?;
        let mut image = encoder.image_directory()?;
        let mut offsets = Vec::new();
        for (_, values) in columns {
            let band: Vec<f64> = (0..asked.len()).map(|cell| values[point(cell)]).collect();
            offsets.push(u32::try_from(image.write_data(&band[..])?)?);
        }
        let bands = columns.len();
        let item = |(band, column): (usize, &(String, _))| {
            format!(
                "<Item name=\"DESCRIPTION\" sample=\"{band}\" role=\"description\">{}</Item>",
                escape(&column.0.replace(|c: char| !c.is_ascii(), "?"))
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
            &vec![8 * asked.len() as u32; bands][..],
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
            if self.is_on_sphere {
                &SPHERE_KEYS[..]
            } else {
                &PLANE_KEYS[..]
            },
        )?;
        let names: String = columns.iter().enumerate().map(item).collect();
        image.write_tag(
            Tag::Unknown(GDAL_METADATA),
            &format!("<GDALMetadata>{names}</GDALMetadata>")[..],
        )?;
        image.finish()?;
        Ok(bytes.into_inner())
    }

    /// Each query is the middle of its cell.
    pub fn write(self, path: &Path, answer: &Answer) -> Result<()> {
        let x = &answer.asked.x;
        let last = x.len() - answer.asked.inputs.len();
        if x[0] == x[last] || x[1] == x[last + 1] {
            return Err(Failure::Usage(
                "a GeoTIFF's --from and --to must differ on the first two inputs".into(),
            ));
        }
        if answer.columns.len() > MOST_BANDS
            || 8 * answer.columns.len() * answer.asked.len() > MOST_BYTES
        {
            return Err(Failure::Usage(
                "a GeoTIFF holds at most 65,535 bands and 4 GB: ask for less".into(),
            ));
        }
        let bytes = self
            .encode(answer, [[x[0], x[1]], [x[last], x[last + 1]]])
            .map_err(|error| Failure::Data(error.to_string()).in_file(path))?;
        write_to(Some(path), |out| Ok(out.write_all(&bytes)?))
    }
}
