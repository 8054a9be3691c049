//! A grid of values in colours, with its colour bar.

use crate::svg::{Area, picture, text};
use crate::ticks::{Scale, Tick, bounds};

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

/// How values become colours.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Palette {
    /// From dark blue to yellow, over their range.
    #[default]
    Sequential,
    /// From blue to red, and white at zero.
    Diverging,
    /// From black to white.
    Grey {
        /// The value that is black.
        black: f64,
        /// The value that is white.
        white: f64,
    },
}

/// A grid of values. NaN is left clear.
#[derive(Clone, Debug)]
pub struct Image {
    columns: usize,
    values: Vec<f64>,
    /// The first and the last coordinate across, and then up.
    pub extent: [[f64; 2]; 2],
    /// Its colours.
    pub palette: Palette,
}

impl Image {
    /// From the value in each row and column, on the unit square. Row 0 is at the bottom.
    pub fn from_fn(rows: usize, columns: usize, value: impl Fn(usize, usize) -> f64) -> Self {
        let value = &value;
        let values = (0..rows).flat_map(|i| (0..columns).map(move |j| value(i, j)));
        Self {
            columns,
            values: values.collect(),
            extent: [[0.0, 1.0]; 2],
            palette: Palette::default(),
        }
    }

    /// Between these coordinates.
    #[must_use]
    pub fn spanning(self, across: impl Into<[f64; 2]>, up: impl Into<[f64; 2]>) -> Self {
        Self {
            extent: [across.into(), up.into()],
            ..self
        }
    }

    /// In these colours.
    #[must_use]
    pub fn palette(self, palette: Palette) -> Self {
        Self { palette, ..self }
    }

    /// Its rows, from the bottom.
    pub fn rows(&self) -> std::slice::ChunksExact<'_, f64> {
        self.values.chunks_exact(self.columns.max(1))
    }

    pub(crate) fn draw(&self, area: Area) -> String {
        let [low, high] = bounds(self.values.iter().copied(), 0.0);
        let (stops, low, high): (&[[f64; 3]], _, _) = match self.palette {
            Palette::Sequential => (&SEQUENTIAL, low, high),
            Palette::Diverging => (&DIVERGING, -high.max(-low), high.max(-low)),
            Palette::Grey { black, white } => (&GREYS, black, white),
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
        let (rows, columns) = (self.rows().len(), self.columns);
        let bar = area.left + area.width + 10.0;
        let mut svg = picture(area, [columns, rows], |j, i| {
            colour((self.values[(rows - 1 - i) * columns + j] - low) / (high - low))
        });
        svg += &picture(
            Area {
                left: bar,
                width: 10.0,
                ..area
            },
            [1, 128],
            |_, i| colour(1.0 - i as f64 / 127.0),
        );
        for Tick { at: tick, label } in Scale::Linear.ticks(low, high, 6.0) {
            svg += &text(
                bar + 14.0,
                area.top + area.height * (high - tick) / (high - low) + 4.0,
                "start",
                "",
                &label,
            );
        }
        svg
    }
}
