//! Gauss nodes with positive weights, which integrate a band at every lag of a box.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use spectral_core::internal::tensor_points;

use crate::integral::legendre::{NODES, resolving, resolving_panels};
use crate::integral::panels::Panels;
use crate::integral::rule::Rule;
use crate::integral::skeleton::Norm;

/// One of each pair of opposite frequencies, with the weight of both.
#[derive(Clone, Debug, Default)]
pub(crate) struct Nodes {
    pub frequencies: Vec<f64>,
    pub weights: Vec<f64>,
}

impl Nodes {
    /// For lags of up to `widths`. Gives `None` if that takes more than `limit` nodes.
    pub fn new(rule: &Rule, widths: &[f64], tolerance: f64, limit: usize) -> Option<Self> {
        if rule.is_radial {
            return Self::on_rings(rule, Norm::Length.of(widths), tolerance, limit);
        }
        let mut axes = Vec::new();
        for (index, (axis, &width)) in rule.axes.iter().zip(widths).enumerate() {
            let mut nodes = along(axis.panels(), width, tolerance, limit)?;
            if index > 0 {
                nodes = nodes
                    .iter()
                    .flat_map(|&(at, weight)| [(at, weight), (-at, weight)])
                    .collect();
            }
            axes.push(nodes);
        }
        if axes.iter().map(|nodes| nodes.len() as f64).product::<f64>() > limit as f64 {
            return None;
        }
        let (at, weights): (Vec<Vec<f64>>, Vec<Vec<f64>>) = axes
            .into_iter()
            .map(|nodes| nodes.into_iter().unzip())
            .unzip();
        let weight = |weights: &[f64]| 2.0 * weights.iter().product::<f64>();
        Some(Self {
            frequencies: tensor_points(&at),
            weights: tensor_points(&weights)
                .chunks(rule.dim)
                .map(weight)
                .collect(),
        })
    }

    fn on_rings(rule: &Rule, diameter: f64, tolerance: f64, limit: usize) -> Option<Self> {
        let mut nodes = Self::default();
        for (r, weight) in along(rule.axes[0].panels(), diameter, tolerance, limit)? {
            let mut push = |direction: &[f64], measure: f64| {
                nodes
                    .frequencies
                    .extend(direction.iter().map(|part| r * part));
                nodes.weights.push(weight * measure);
                (nodes.weights.len() <= limit).then_some(())
            };
            let phase = r * diameter;
            match rule.dim {
                1 => push(&[1.0], 2.0)?,
                2 => {
                    let count = angles(phase, tolerance).div_ceil(2);
                    for k in 0..count {
                        let (sin, cos) = (PI * (k as f64 + 0.5) / count as f64).sin_cos();
                        push(&[cos, sin], TAU * r / count as f64)?;
                    }
                }
                _ => {
                    for (polar, step) in resolving(0.0, FRAC_PI_2, phase + 1.0, tolerance) {
                        let (across, height) = polar.sin_cos();
                        let count = angles(phase * across, tolerance);
                        for k in 0..count {
                            let (sin, cos) = (TAU * k as f64 / count as f64).sin_cos();
                            push(
                                &[across * cos, across * sin, height],
                                2.0 * TAU * r * r * across * step / count as f64,
                            )?;
                        }
                    }
                }
            }
        }
        Some(nodes)
    }
}

/// How many even angles round a circle average exp(i · `phase` · cos θ) to the tolerance.
fn angles(phase: f64, tolerance: f64) -> usize {
    // The error is the Bessel function of that order, which falls like Airy's function once the order passes the phase.
    let digits = -tolerance.log10();
    (phase + 1.8 * digits.powf(2.0 / 3.0) * phase.cbrt()) as usize + 3
}

/// The nodes and weights of panels that are split to follow waves of up to this rate.
fn along(panels: &Panels, rate: f64, tolerance: f64, limit: usize) -> Option<Vec<(f64, f64)>> {
    let count: f64 = panels
        .spans
        .iter()
        .map(|span| resolving_panels(span.to - span.from, rate, tolerance))
        .sum();
    (count * NODES as f64 <= limit as f64).then(|| {
        let nodes = panels
            .spans
            .iter()
            .flat_map(|span| resolving(span.from, span.to, rate, tolerance));
        nodes
            .chain(panels.constant.map(|end| (end.at, end.weight)))
            .collect()
    })
}
