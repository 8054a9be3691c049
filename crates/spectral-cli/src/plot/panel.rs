//! One set of axes, drawn as SVG.

use base64::Engine;
use resvg::tiny_skia::{ColorU8, Pixmap};
use spectral_auto::Mat;

use super::Scale;

/// The palette of Okabe and Ito, which people with any common colour blindness can tell apart.
const COLOURS: [&str; 7] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000",
];
const SEQUENTIAL: [[f64; 3]; 6] = [
    [68.0, 1.0, 84.0],
    [65.0, 68.0, 135.0],
    [42.0, 120.0, 142.0],
    [34.0, 168.0, 132.0],
    [122.0, 209.0, 81.0],
    [253.0, 231.0, 37.0],
];
const DIVERGING: [[f64; 3]; 5] = [
    [5.0, 48.0, 97.0],
    [90.0, 160.0, 205.0],
    [250.0, 250.0, 250.0],
    [225.0, 120.0, 95.0],
    [103.0, 0.0, 31.0],
];
const GREYS: [[f64; 3]; 2] = [[0.0; 3], [255.0; 3]];
/// Above this many dots, they are drawn as a picture of their density.
pub(super) const MAX_DOTS: usize = 4000;

#[derive(Clone, Copy)]
pub enum Palette {
    Sequential,
    /// White at zero.
    Diverging,
    /// From black to white between two values.
    Grey(f64, f64),
}

pub enum Mark {
    Line,
    Dots,
    /// Its lower edge; the layer's points are the upper.
    Band(Vec<f64>),
}

pub struct Layer {
    pub mark: Mark,
    pub label: String,
    pub colour: &'static str,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

pub struct Image {
    /// Row 0 is at the bottom.
    pub values: Mat<f64>,
    pub extent: [(f64, f64); 2],
    pub palette: Palette,
}

#[derive(Default)]
pub struct Panel {
    pub title: String,
    pub labels: [String; 2],
    pub scales: [Scale; 2],
    pub layers: Vec<Layer>,
    pub image: Option<Image>,
    /// The height of its area over the width, if that is fixed.
    pub shape: Option<f64>,
}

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

fn text(x: f64, y: f64, anchor: &str, style: &str, words: &str) -> String {
    format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\"{style}>{}</text>\n",
        escape(words)
    )
}

fn picture(
    area: [f64; 4],
    size: (usize, usize),
    colour: impl Fn(usize, usize) -> [u8; 4],
) -> String {
    let Some(mut pixels) = Pixmap::new(size.0 as u32, size.1 as u32) else {
        return String::new();
    };
    for (index, pixel) in pixels.pixels_mut().iter_mut().enumerate() {
        let [r, g, b, a] = colour(index % size.0, index / size.0);
        *pixel = ColorU8::from_rgba(r, g, b, a).premultiply();
    }
    let png =
        base64::engine::general_purpose::STANDARD.encode(pixels.encode_png().unwrap_or_default());
    let [x, y, width, height] = area;
    format!(
        "<image x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" preserveAspectRatio=\"none\" xlink:href=\"data:image/png;base64,{png}\"/>\n"
    )
}

fn bounds(values: impl Iterator<Item = f64>, padding: f64) -> (f64, f64) {
    let (low, high) = values
        .filter(|v| v.is_finite())
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), v| {
            (low.min(v), high.max(v))
        });
    match high - low {
        span if span > 1e-14 * high.abs() => (low - padding * span, high + padding * span),
        0.0.. => (
            low - 0.5_f64.max(1e-6 * low.abs()),
            high + 0.5_f64.max(1e-6 * low.abs()),
        ),
        _ => (0.0, 1.0),
    }
}

impl Image {
    fn draw(&self, area: [f64; 4]) -> String {
        let (low, high) = bounds(spectral_core::internal::entries(self.values.as_ref()), 0.0);
        let (stops, low, high): (&[[f64; 3]], _, _) = match self.palette {
            Palette::Sequential => (&SEQUENTIAL, low, high),
            Palette::Diverging => (&DIVERGING, -high.max(-low), high.max(-low)),
            Palette::Grey(low, high) => (&GREYS, low, high),
        };
        let colour = |share: f64| {
            let at = share.clamp(0.0, 1.0) * (stops.len() - 1) as f64;
            let below = (at as usize).min(stops.len() - 2);
            let channel = |c: usize| {
                (stops[below][c] + (at - below as f64) * (stops[below + 1][c] - stops[below][c]))
                    as u8
            };
            [
                channel(0),
                channel(1),
                channel(2),
                if share.is_nan() { 0 } else { 255 },
            ]
        };
        let (rows, columns) = self.values.shape();
        let bar = area[0] + area[2] + 10.0;
        let mut svg = picture(area, (columns, rows), |j, i| {
            colour((self.values[(rows - 1 - i, j)] - low) / (high - low))
        });
        svg += &picture([bar, area[1], 10.0, area[3]], (1, 128), |_, i| {
            colour(1.0 - i as f64 / 127.0)
        });
        for (tick, label) in Scale::Linear.ticks(low, high, 6.0) {
            svg += &text(
                bar + 14.0,
                area[1] + area[3] * (high - tick) / (high - low) + 4.0,
                "start",
                "",
                &label,
            );
        }
        svg
    }
}

impl Layer {
    fn draw(&self, area: [f64; 4], place: impl Fn(f64, f64) -> (f64, f64)) -> String {
        let placed = |y: &[f64]| {
            self.x
                .iter()
                .zip(y)
                .map(|(&x, &y)| place(x, y))
                .filter(|at| (at.0 + at.1).is_finite())
                .collect::<Vec<_>>()
        };
        let list = |points: &mut dyn Iterator<Item = (f64, f64)>| {
            points
                .map(|(x, y)| format!("{x:.1},{y:.1} "))
                .collect::<String>()
        };
        let points = placed(&self.y);
        let colour = self.colour;
        match &self.mark {
            Mark::Line => format!(
                "<polyline points=\"{}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.4\" stroke-linejoin=\"round\"/>\n",
                list(&mut points.into_iter())
            ),
            Mark::Band(lower) => format!(
                "<polygon points=\"{}\" fill=\"{colour}\" fill-opacity=\"0.28\"/>\n",
                list(&mut points.into_iter().chain(placed(lower).into_iter().rev()))
            ),
            Mark::Dots if points.len() <= MAX_DOTS => {
                let path = points
                    .iter()
                    .map(|(x, y)| format!("M{x:.1} {y:.1}h.01"))
                    .collect::<String>();
                let size = if points.len() > 600 { 1.8 } else { 3.2 };
                format!(
                    "<path d=\"{path}\" stroke=\"{colour}\" stroke-width=\"{size}\" stroke-linecap=\"round\"/>\n"
                )
            }
            Mark::Dots => {
                let size = ((0.7 * area[2]) as usize, (0.7 * area[3]) as usize);
                let mut counts = vec![0u32; size.0 * size.1];
                let cell = |at: f64, size: usize| ((0.7 * at) as usize).min(size - 1);
                points.iter().for_each(|(x, y)| {
                    counts[cell(y - area[1], size.1) * size.0 + cell(x - area[0], size.0)] += 1
                });
                picture(area, size, |j, i| {
                    [
                        90,
                        90,
                        90,
                        counts[i * size.0 + j]
                            .checked_ilog2()
                            .map_or(0, |level| 50 + 12 * level.min(8) as u8),
                    ]
                })
            }
        }
    }
}

impl Panel {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            title: title.into(),
            labels: [x_label.into(), y_label.into()],
            ..Self::default()
        }
    }

    pub(super) fn named(mut self, name: &str) -> Self {
        if !name.is_empty() {
            self.title = format!("{name}: {}", self.title);
        }
        self
    }

    pub(super) fn with_shape(self, shape: Option<f64>) -> Self {
        Self { shape, ..self }
    }

    pub fn scales(self, x: Scale, y: Scale) -> Self {
        Self {
            scales: [x, y],
            ..self
        }
    }

    fn layer(
        mut self,
        mark: Mark,
        label: &str,
        colour: &'static str,
        x: &[f64],
        y: &[f64],
    ) -> Self {
        self.layers.push(Layer {
            mark,
            label: label.into(),
            colour,
            x: x.to_vec(),
            y: y.to_vec(),
        });
        self
    }

    pub fn line(self, label: &str, colour: usize, x: &[f64], y: &[f64]) -> Self {
        self.layer(Mark::Line, label, COLOURS[colour % COLOURS.len()], x, y)
    }

    /// Dots in a colour, or in grey.
    pub fn dots(self, label: &str, colour: Option<usize>, x: &[f64], y: &[f64]) -> Self {
        self.layer(
            Mark::Dots,
            label,
            colour.map_or("#333333", |colour| COLOURS[colour % COLOURS.len()]),
            x,
            y,
        )
    }

    /// The central 95% of a Gaussian.
    pub fn band(self, label: &str, colour: usize, x: &[f64], mean: &[f64], sd: &[f64]) -> Self {
        let [lower, upper] = [-1.96, 1.96].map(|z| {
            mean.iter()
                .zip(sd)
                .map(|(mean, sd)| mean + z * sd)
                .collect::<Vec<f64>>()
        });
        self.between(label, colour, x, lower, &upper)
    }

    /// The area between two curves.
    pub fn between(
        self,
        label: &str,
        colour: usize,
        x: &[f64],
        lower: Vec<f64>,
        upper: &[f64],
    ) -> Self {
        self.layer(
            Mark::Band(lower),
            label,
            COLOURS[colour % COLOURS.len()],
            x,
            upper,
        )
    }

    pub fn image(
        self,
        values: Mat<f64>,
        across: (f64, f64),
        up: (f64, f64),
        palette: Palette,
    ) -> Self {
        Self {
            image: Some(Image {
                values,
                extent: [across, up],
                palette,
            }),
            ..self
        }
    }

    fn range(&self, axis: usize) -> (f64, f64) {
        if let Some(image) = &self.image {
            let ends = <[f64; 2]>::from(image.extent[axis]);
            return bounds(
                ends.into_iter().map(|end| self.scales[axis].apply(end)),
                0.0,
            );
        }
        let values = self
            .layers
            .iter()
            .flat_map(|layer| match (axis, &layer.mark) {
                (0, _) => layer.x.iter().chain(&[]),
                (_, Mark::Band(lower)) => layer.y.iter().chain(&lower[..]),
                _ => layer.y.iter().chain(&[]),
            });
        bounds(
            values.map(|&value| self.scales[axis].apply(value)),
            [0.01, 0.05][axis],
        )
    }

    /// Draws it in a box of the given size, whose corner is the origin.
    pub(super) fn draw(&self, width: f64, height: f64) -> String {
        let labelled: Vec<&Layer> = self
            .layers
            .iter()
            .filter(|layer| !layer.label.is_empty())
            .collect();
        let mut svg = text(78.0, 19.0, "start", " font-size=\"13\"", &self.title);
        let mut pen = (78.0, if labelled.is_empty() { 22.0 } else { 37.0 });
        for layer in labelled {
            let length = 32.0 + 6.3 * layer.label.chars().count() as f64;
            pen = if pen.0 + length > width && pen.0 > 78.0 {
                (78.0, pen.1 + 15.0)
            } else {
                pen
            };
            let (run, style) = match layer.mark {
                Mark::Line => (14.0, "stroke-width=\"2\""),
                Mark::Dots => (0.01, "stroke-width=\"4\" stroke-linecap=\"round\""),
                Mark::Band(_) => (14.0, "stroke-width=\"9\" stroke-opacity=\"0.28\""),
            };
            svg += &format!(
                "<path d=\"M{:.1} {:.1}h{run}\" stroke=\"{}\" {style}/>\n",
                pen.0 + 7.0 - 0.5 * run,
                pen.1 - 4.0,
                layer.colour
            );
            svg += &text(pen.0 + 18.0, pen.1, "start", "", &layer.label);
            pen.0 += length;
        }
        let room = [
            width - if self.image.is_some() { 156.0 } else { 100.0 },
            height - pen.1 - 51.0,
        ];
        let size = self.shape.map_or(room, |shape| {
            [room[0].min(room[1] / shape), room[1].min(room[0] * shape)].map(f64::round)
        });
        let area @ [left, top, across, up] = [78.0, pen.1 + 7.0, size[0], size[1]];
        let [(x0, x1), (y0, y1)] = [0, 1].map(|axis| self.range(axis));
        let at_x = |x: f64| left + across * (x - x0) / (x1 - x0);
        let at_y = |y: f64| top + up * (y1 - y) / (y1 - y0);
        svg.extend(self.image.iter().map(|image| image.draw(area)));
        // A cloud of dots would hide the bands, so it goes beneath them.
        let mut layers: Vec<&Layer> = self.layers.iter().collect();
        layers.sort_by_key(|layer| !(matches!(layer.mark, Mark::Dots) && layer.x.len() > MAX_DOTS));
        svg.extend(layers.iter().map(|layer| {
            layer.draw(area, |x, y| {
                (at_x(self.scales[0].apply(x)), at_y(self.scales[1].apply(y)))
            })
        }));
        let mut frame = format!("M{left} {top}h{across}v{up}h-{across}z");
        for (tick, label) in self.scales[0].ticks(
            x0,
            x1,
            across
                / if x0.abs().max(x1.abs()) > 1e7 * (x1 - x0) {
                    140.0
                } else {
                    60.0
                },
        ) {
            frame += &format!("M{:.1} {}v4", at_x(tick), top + up);
            let half = 3.4 * label.chars().count() as f64;
            svg += &text(
                at_x(tick).min(width - half),
                top + up + 17.0,
                "middle",
                "",
                &label,
            );
        }
        let ticks = self.scales[1].ticks(y0, y1, up / 32.0);
        let widest = ticks
            .iter()
            .map(|tick| tick.1.chars().count())
            .max()
            .unwrap_or(0)
            .max(4);
        for (tick, label) in ticks {
            frame += &format!("M{left} {:.1}h-4", at_y(tick));
            svg += &text(left - 7.0, at_y(tick) + 4.0, "end", "", &label);
        }
        svg += &format!(
            "<path d=\"{frame}\" fill=\"none\" stroke=\"#444444\" stroke-width=\"0.8\"/>\n"
        );
        svg += &text(
            left + 0.5 * across,
            top + up + 35.0,
            "middle",
            "",
            &self.labels[0],
        );
        svg + &text(
            -top - 0.5 * up,
            (left - 16.0 - 7.0 * widest as f64).max(11.0),
            "middle",
            " transform=\"rotate(-90)\"",
            &self.labels[1],
        )
    }
}
