//! The command's figures as plain values, for matplotlib to draw.

use pyo3::prelude::*;
use spectral_core::Mat;
use spectral_plot::{Figure, Mark, Palette, Panel, Scale};

use crate::arrays::{Matrix, Vector, matrix, vector};

#[derive(IntoPyObject)]
struct Layer {
    mark: &'static str,
    label: String,
    colour: &'static str,
    x: Vector,
    y: Vector,
    lower: Option<Vector>,
}

#[derive(IntoPyObject)]
struct Image {
    values: Matrix,
    extent: [[f64; 2]; 2],
    is_diverging: bool,
}

#[derive(IntoPyObject)]
pub struct Axes {
    title: String,
    labels: [String; 2],
    logs: [bool; 2],
    epochs: [Option<i64>; 2],
    shape: Option<f64>,
    layers: Vec<Layer>,
    image: Option<Image>,
}

fn values(py: Python, image: &spectral_plot::Image) -> Matrix {
    let rows: Vec<&[f64]> = image.rows().collect();
    let columns = rows.first().map_or(0, |row| row.len());
    matrix(py, &Mat::from_fn(rows.len(), columns, |i, j| rows[i][j]))
}

fn axes(py: Python, panel: Panel) -> Axes {
    let layers = panel.layers.into_iter().map(|layer| {
        let (mark, lower) = match layer.mark {
            Mark::Line => ("line", None),
            Mark::Dots => ("dots", None),
            Mark::Band(lower) => ("band", Some(vector(py, lower))),
        };
        Layer {
            mark,
            label: layer.label,
            colour: layer.colour.hex(),
            x: vector(py, layer.x),
            y: vector(py, layer.y),
            lower,
        }
    });
    Axes {
        title: panel.title,
        labels: panel.labels,
        logs: panel.scales.map(|scale| scale == Scale::Log),
        epochs: panel.scales.map(|scale| {
            if let Scale::Time(epoch) = scale {
                Some(epoch)
            } else {
                None
            }
        }),
        shape: panel.shape,
        layers: layers.collect(),
        image: panel.image.map(|image| Image {
            values: values(py, &image),
            extent: image.extent,
            is_diverging: matches!(image.palette, Palette::Diverging),
        }),
    }
}

#[derive(IntoPyObject)]
pub struct Row {
    /// In pixels.
    height: f64,
    panels: Vec<Axes>,
}

pub fn rows(py: Python, figure: Figure) -> Vec<Row> {
    let row = |row: spectral_plot::Row| Row {
        height: row.height,
        panels: row
            .panels
            .into_iter()
            .map(|panel| axes(py, panel))
            .collect(),
    };
    figure.rows.into_iter().map(row).collect()
}
