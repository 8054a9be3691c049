//! Rows of panels.

use resvg::{tiny_skia, usvg};

use crate::fonts::{Fonts, covering};
use crate::panel::Panel;

const WIDTH: f64 = 960.0;
/// A PNG has this many pixels for each unit of the page, so that it stays sharp on a dense screen.
const PIXELS_PER_UNIT: u32 = 2;

/// Why a figure could not be drawn.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It has no area, or too much for one image.
    #[error("the figure could not be drawn as PNG; try SVG")]
    Undrawable,
}

/// A page of panels, 960 units wide.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use]
pub struct Figure {
    /// From the top.
    pub rows: Vec<Row>,
}

/// Panels of equal width, side by side.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    /// In the page's units.
    pub height: f64,
    /// From the left.
    pub panels: Vec<Panel>,
}

/// A figure as an image.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Png {
    /// The file's bytes.
    pub bytes: Vec<u8>,
    /// The characters that neither the bundled font nor the system's have. They show as boxes.
    pub lacking: String,
}

impl Figure {
    /// With one more row, unless it has no panels.
    pub fn row(mut self, height: f64, panels: Vec<Panel>) -> Self {
        if !panels.is_empty() {
            self.rows.push(Row { height, panels });
        }
        self
    }

    /// The text of an SVG file.
    pub fn svg(&self) -> String {
        let mut body = String::new();
        let mut top = 0.0;
        for Row { height, panels } in &self.rows {
            let width = (WIDTH / panels.len() as f64).floor();
            for (index, panel) in panels.iter().enumerate() {
                body += &format!(
                    "<g transform=\"translate({} {top})\">\n{}</g>\n",
                    index as f64 * width,
                    panel.draw(width, *height)
                );
            }
            top += height;
        }
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" width=\"{WIDTH}\" height=\"{top}\" \
             viewBox=\"0 0 {WIDTH} {top}\" font-family=\"DejaVu Sans, Helvetica, Arial, sans-serif\" font-size=\"11\" fill=\"#222222\">\n\
             <rect width=\"{WIDTH}\" height=\"{top}\" fill=\"#ffffff\"/>\n{body}</svg>\n"
        )
    }

    /// The same as an image.
    ///
    /// # Errors
    /// If it has no rows, or is too high.
    pub fn png(&self) -> Result<Png, Error> {
        let svg = self.svg();
        let Fonts { database, lacking } = covering(&svg, usvg::fontdb::Database::load_system_fonts);
        let bytes = rendered(&svg, database).ok_or(Error::Undrawable)?;
        Ok(Png { bytes, lacking })
    }
}

fn rendered(svg: &str, fonts: usvg::fontdb::Database) -> Option<Vec<u8>> {
    let resolvers = usvg::Resolvers {
        font: &usvg::FontdbResolver::new(|| fonts),
        ..Default::default()
    };
    let tree = usvg::Tree::from_str(svg, &usvg::Options::default(), &resolvers).ok()?;
    let pixels = |units: f32| PIXELS_PER_UNIT.checked_mul(units as u32);
    let mut image =
        tiny_skia::Pixmap::new(pixels(tree.size().width())?, pixels(tree.size().height())?)?;
    let scale = PIXELS_PER_UNIT as f32;
    resvg::render(
        &tree,
        tiny_skia::Transform::from_scale(scale, scale),
        &mut image.as_mut(),
    );
    image.encode_png().ok()
}
