//! Small pieces of SVG.

use base64::Engine;
use resvg::tiny_skia::{ColorU8, Pixmap};

/// A box on the page.
#[derive(Clone, Copy)]
pub(crate) struct Area {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

/// Text as it must stand in SVG or HTML, without its control characters.
pub fn escape(text: &str) -> String {
    let visible: String = text
        .chars()
        .filter(|&c| !c.is_control() && c != '\u{fffe}' && c != '\u{ffff}')
        .collect();
    visible
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

pub(crate) fn text(x: f64, y: f64, anchor: &str, style: &str, words: &str) -> String {
    format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\"{style}>{}</text>\n",
        escape(words)
    )
}

/// An image of so many pixels across and down, from the colour of each.
pub(crate) fn picture(
    area: Area,
    [across, down]: [usize; 2],
    colour: impl Fn(usize, usize) -> [u8; 4],
) -> String {
    let Some(mut pixels) = Pixmap::new(across as u32, down as u32) else {
        return String::new();
    };
    for (index, pixel) in pixels.pixels_mut().iter_mut().enumerate() {
        let [r, g, b, a] = colour(index % across, index / across);
        *pixel = ColorU8::from_rgba(r, g, b, a).premultiply();
    }
    let png =
        base64::engine::general_purpose::STANDARD.encode(pixels.encode_png().unwrap_or_default());
    let Area {
        left: x,
        top: y,
        width,
        height,
    } = area;
    format!(
        "<image x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" preserveAspectRatio=\"none\" xlink:href=\"data:image/png;base64,{png}\"/>\n"
    )
}
