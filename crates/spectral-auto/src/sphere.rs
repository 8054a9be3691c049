//! Longitudes and latitudes as points in space. This type is part of the model file.

use serde::{Deserialize, Serialize};
use spectral_core::checks::{check_rows, positive};
use spectral_core::linalg::{add_scaled, dot, max_abs};
use spectral_core::{Points, Result};
use spectral_kernels::on_sphere;

/// The Earth's mean radius in kilometres.
const RADIUS: f64 = 6371.0088;
/// Rows make a region if their mean lies this far from the centre of the unit sphere. A hemisphere's lies at 0.5.
const REGIONAL: f64 = 0.6;

/// A frame that follows the rows, so that no result depends on where longitudes start.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sphere {
    /// For a region, east, north and up at its middle. Otherwise two directions in the equator's plane, and the pole.
    axes: [[f64; 3]; 3],
    pub is_regional: bool,
    /// The rows' middle in that frame and their largest half-range, in radii.
    center: [f64; 3],
    reach: f64,
}

pub(crate) fn check_latitudes(name: &str, x: Points) -> Result<()> {
    check_rows(
        &format!("the latitude '{name}'"),
        x.axis(1),
        |latitude| latitude.abs() <= 90.0,
        "must lie within ±90 (are longitude and latitude swapped?)",
    )
}

impl Sphere {
    /// The points are taken in the given order, so that rounding does not depend on the rows'.
    pub fn new(x: Points, order: &[u32]) -> Self {
        let places = || {
            order
                .iter()
                .map(|&row| x.point(row as usize))
                .map(|point| on_sphere(point[0], point[1]))
        };
        let mut mean = [0.0; 3];
        places().for_each(|place| add_scaled(&mut mean, 1.0 / order.len() as f64, &place));
        let longitude = mean[1].atan2(mean[0]).to_degrees();
        let is_regional = dot(&mean, &mean).sqrt() > REGIONAL;
        let latitude = if is_regional {
            mean[2].atan2(mean[0].hypot(mean[1])).to_degrees()
        } else {
            90.0
        };
        let axes = [
            on_sphere(longitude + 90.0, 0.0),
            on_sphere(longitude, latitude + 90.0),
            on_sphere(longitude, latitude),
        ];
        let ends = axes.map(|axis| {
            places()
                .map(|place| dot(&axis, &place))
                .fold([1.0_f64, -1.0_f64], |[low, high], at| {
                    [low.min(at), high.max(at)]
                })
        });
        let reach = max_abs(ends.map(|[low, high]| 0.5 * (high - low)));
        Self {
            axes,
            is_regional,
            center: ends.map(|[low, high]| 0.5 * (low + high)),
            reach: if reach > 0.0 { reach } else { 1.0 },
        }
    }

    pub fn check(&self) -> Result<()> {
        positive("the reach of the rows on the sphere", self.reach).map(drop)
    }

    /// A place in the model's units, in which the rows lie within ±1.
    pub fn place(&self, longitude: f64, latitude: f64) -> [f64; 3] {
        let place = on_sphere(longitude, latitude);
        [0, 1, 2].map(|axis| (dot(&self.axes[axis], &place) - self.center[axis]) / self.reach)
    }

    /// The kilometres in one of the model's units.
    pub fn kilometres(&self) -> f64 {
        RADIUS * self.reach
    }
}
