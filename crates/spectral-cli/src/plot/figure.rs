//! Rows of panels, and the files that hold them.

use std::path::Path;

use resvg::{tiny_skia, usvg};

use super::fonts::covering;
use super::panel::Panel;
use crate::error::{Failure, Result};
use crate::output::{warn, write_to};

const WIDTH: f64 = 960.0;

/// Rows of panels, each with its height.
#[derive(Default)]
pub struct Figure(pub Vec<(f64, Vec<Panel>)>);

fn ends_in(path: &Path, extension: &str) -> bool {
    path.extension()
        .is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

pub(crate) fn check_name(path: &Path) -> Result<()> {
    if ends_in(path, "svg") || ends_in(path, "png") {
        Ok(())
    } else {
        Err(Failure::Usage("a plot's name must end in .svg or .png".into()).in_file(path))
    }
}

impl Figure {
    pub fn row(mut self, height: f64, panels: Vec<Panel>) -> Self {
        if !panels.is_empty() {
            self.0.push((height, panels));
        }
        self
    }

    /// Adds another's rows, with a name before each title.
    pub(super) fn followed_by(mut self, more: Self, name: &str) -> Self {
        for (height, panels) in more.0 {
            self.0.push((
                height,
                panels.into_iter().map(|panel| panel.named(name)).collect(),
            ));
        }
        self
    }

    pub fn svg(&self) -> String {
        let mut body = String::new();
        let mut top = 0.0;
        for (height, panels) in &self.0 {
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

    fn png(&self) -> Option<Vec<u8>> {
        let svg = self.svg();
        let (fonts, lacking) = covering(&svg, usvg::fontdb::Database::load_system_fonts);
        if !lacking.is_empty() {
            warn(&format!(
                "no font here has '{lacking:.40}', so the PNG shows boxes: install one that does, or save an SVG"
            ));
        }
        let resolvers = usvg::Resolvers {
            font: &usvg::FontdbResolver::new(|| fonts),
            ..Default::default()
        };
        let tree = usvg::Tree::from_str(&svg, &usvg::Options::default(), &resolvers).ok()?;
        let mut pixels = tiny_skia::Pixmap::new(
            2 * tree.size().width() as u32,
            2 * tree.size().height() as u32,
        )?;
        resvg::render(
            &tree,
            tiny_skia::Transform::from_scale(2.0, 2.0),
            &mut pixels.as_mut(),
        );
        pixels.encode_png().ok()
    }

    /// Saves it in the format that the name ends in.
    pub fn save(&self, path: &Path) -> Result<()> {
        let bytes = if ends_in(path, "png") {
            self.png()
        } else {
            Some(self.svg().into_bytes())
        };
        let bytes = bytes
            .ok_or_else(|| Failure::Data("the figure could not be drawn as PNG; try SVG".into()))?;
        write_to(Some(path), |out| Ok(out.write_all(&bytes)?))
    }
}
