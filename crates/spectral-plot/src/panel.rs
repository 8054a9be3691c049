//! One set of axes, drawn as SVG.

use crate::image::Image;
use crate::layer::{Colour, Layer, Mark};
use crate::svg::{Area, text};
use crate::ticks::{Scale, Tick, bounds};

/// Room for the ticks' labels and the name of the axis.
const LEFT_MARGIN: f64 = 78.0;

/// One set of axes, with what is drawn on them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use]
pub struct Panel {
    /// What stands above it.
    pub title: String,
    /// The names of the axes across and up.
    pub labels: [String; 2],
    /// Their scales.
    pub scales: [Scale; 2],
    /// Its lines, dots and bands, from the lowest.
    pub layers: Vec<Layer>,
    /// What lies beneath them. It sets the axes' ranges.
    pub image: Option<Image>,
    /// The height of its area over the width, if that is fixed.
    pub shape: Option<f64>,
    /// Values that its upward axis reaches, whatever is drawn.
    pub reach: Vec<f64>,
}

impl Panel {
    /// An empty one.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            title: title.into(),
            labels: [x_label.into(), y_label.into()],
            ..Self::default()
        }
    }

    /// With a fixed [shape](Self::shape), or none.
    pub fn with_shape(self, shape: Option<f64>) -> Self {
        Self { shape, ..self }
    }

    /// With an upward axis that also reaches all that another panel shows, so that the two can be compared.
    pub fn reaching(mut self, other: &Self) -> Self {
        self.reach.extend(
            other
                .values(1)
                .reduce(f64::min)
                .into_iter()
                .chain(other.values(1).reduce(f64::max)),
        );
        self
    }

    /// With these scales across and up.
    pub fn scales(self, x: Scale, y: Scale) -> Self {
        Self {
            scales: [x, y],
            ..self
        }
    }

    fn layer(mut self, mark: Mark, label: &str, colour: Colour, x: &[f64], y: &[f64]) -> Self {
        self.layers.push(Layer {
            mark,
            label: label.into(),
            colour,
            x: x.to_vec(),
            y: y.to_vec(),
        });
        self
    }

    /// A line through the points.
    pub fn line(self, label: &str, colour: Colour, x: &[f64], y: &[f64]) -> Self {
        self.layer(Mark::Line, label, colour, x, y)
    }

    /// A dot at each point.
    pub fn dots(self, label: &str, colour: Colour, x: &[f64], y: &[f64]) -> Self {
        self.layer(Mark::Dots, label, colour, x, y)
    }

    /// The central 95% of a Gaussian.
    pub fn band(self, label: &str, colour: Colour, x: &[f64], mean: &[f64], sd: &[f64]) -> Self {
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
        colour: Colour,
        x: &[f64],
        lower: Vec<f64>,
        upper: &[f64],
    ) -> Self {
        self.layer(Mark::Band(lower), label, colour, x, upper)
    }

    /// On top of an image.
    pub fn image(self, image: Image) -> Self {
        Self {
            image: Some(image),
            ..self
        }
    }

    fn range(&self, axis: usize) -> [f64; 2] {
        if let Some(image) = &self.image {
            let ends = image.extent[axis];
            return bounds(
                ends.into_iter().map(|end| self.scales[axis].apply(end)),
                0.0,
            );
        }
        let values = self
            .values(axis)
            .chain(self.reach.iter().copied().filter(|_| axis == 1));
        bounds(
            values.map(|value| self.scales[axis].apply(value)),
            [0.01, 0.05][axis],
        )
    }

    fn values(&self, axis: usize) -> impl Iterator<Item = f64> + Clone {
        let all = self
            .layers
            .iter()
            .flat_map(move |layer| match (axis, &layer.mark) {
                (0, _) => layer.x.iter().chain(&[]),
                (_, Mark::Band(lower)) => layer.y.iter().chain(&lower[..]),
                _ => layer.y.iter().chain(&[]),
            });
        all.copied()
    }

    /// Draws it in a box of the given size, whose corner is the origin.
    pub(crate) fn draw(&self, width: f64, height: f64) -> String {
        let labelled: Vec<&Layer> = self
            .layers
            .iter()
            .filter(|layer| !layer.label.is_empty())
            .collect();
        let mut svg = text(LEFT_MARGIN, 19.0, "start", " font-size=\"13\"", &self.title);
        let mut pen_x = LEFT_MARGIN;
        let mut pen_y = if labelled.is_empty() { 22.0 } else { 37.0 };
        for layer in labelled {
            let length = 32.0 + 6.3 * layer.label.chars().count() as f64;
            if pen_x + length > width && pen_x > LEFT_MARGIN {
                pen_x = LEFT_MARGIN;
                pen_y += 15.0;
            }
            let (run, style) = match layer.mark {
                Mark::Line => (14.0, "stroke-width=\"2\""),
                Mark::Dots => (0.01, "stroke-width=\"4\" stroke-linecap=\"round\""),
                Mark::Band(_) => (14.0, "stroke-width=\"9\" stroke-opacity=\"0.28\""),
            };
            svg += &format!(
                "<path d=\"M{:.1} {:.1}h{run}\" stroke=\"{}\" {style}/>\n",
                pen_x + 7.0 - 0.5 * run,
                pen_y - 4.0,
                layer.colour.hex()
            );
            svg += &text(pen_x + 18.0, pen_y, "start", "", &layer.label);
            pen_x += length;
        }
        let room = [
            width - if self.image.is_some() { 156.0 } else { 100.0 },
            height - pen_y - 51.0,
        ];
        let size = self.shape.map_or(room, |shape| {
            [room[0].min(room[1] / shape), room[1].min(room[0] * shape)].map(f64::round)
        });
        let [left, top, across, up] = [LEFT_MARGIN, pen_y + 7.0, size[0], size[1]];
        let area = Area {
            left,
            top,
            width: across,
            height: up,
        };
        let [[x0, x1], [y0, y1]] = [0, 1].map(|axis| self.range(axis));
        let at_x = |x: f64| left + across * (x - x0) / (x1 - x0);
        let at_y = |y: f64| top + up * (y1 - y) / (y1 - y0);
        svg.extend(self.image.iter().map(|image| image.draw(area)));
        // A cloud of dots would hide the bands, so it goes beneath them.
        let mut layers: Vec<&Layer> = self.layers.iter().collect();
        layers.sort_by_key(|layer| !layer.is_cloud());
        svg.extend(layers.iter().map(|layer| {
            layer.draw(area, |x, y| {
                [at_x(self.scales[0].apply(x)), at_y(self.scales[1].apply(y))]
            })
        }));
        let mut frame = format!("M{left} {top}h{across}v{up}h-{across}z");
        for Tick { at: tick, label } in self.scales[0].ticks(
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
            .map(|tick| tick.label.chars().count())
            .max()
            .unwrap_or(0)
            .max(4);
        for Tick { at: tick, label } in ticks {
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
