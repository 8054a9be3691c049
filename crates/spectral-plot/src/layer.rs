//! Lines, dots and bands.

use crate::svg::{Area, picture};

/// Above this many dots, they are drawn as a picture of their density.
const MAX_DOTS: usize = 4000;
/// A curve may leave its points by this share of a pixel, which nobody sees.
const SLACK: f64 = 0.15;

/// The palette of Okabe and Ito, which people with any common colour blindness can tell apart, and a grey for data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "their names say it")]
pub enum Colour {
    Blue,
    Vermilion,
    Green,
    Purple,
    Orange,
    Sky,
    Black,
    Grey,
}

impl Colour {
    /// The colour of a series, by its index. They repeat after seven.
    pub fn nth(index: usize) -> Self {
        use Colour::*;
        let series = [Blue, Vermilion, Green, Purple, Orange, Sky, Black];
        series[index % series.len()]
    }

    /// Such as `#0072b2`.
    pub fn hex(self) -> &'static str {
        match self {
            Self::Blue => "#0072b2",
            Self::Vermilion => "#d55e00",
            Self::Green => "#009e73",
            Self::Purple => "#cc79a7",
            Self::Orange => "#e69f00",
            Self::Sky => "#56b4e9",
            Self::Black => "#000000",
            Self::Grey => "#333333",
        }
    }
}

/// How a layer's points are drawn.
#[derive(Clone, Debug)]
pub enum Mark {
    /// As a line through them.
    Line,
    /// Each as a dot.
    Dots,
    /// As the upper edge of a band, which has this lower one.
    Band(Vec<f64>),
}

/// Some points in a panel. Those that are not finite are left out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Layer {
    /// How they are drawn.
    pub mark: Mark,
    /// Their name in the legend, or nothing.
    pub label: String,
    /// Their colour.
    pub colour: Colour,
    /// Their places across.
    pub x: Vec<f64>,
    /// Their places up.
    pub y: Vec<f64>,
}

/// The corners of a curve that passes within [`SLACK`] of every point. Only runs from left to right are shortened.
fn corners(points: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    const ANY_SLOPE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
    let mut kept = Vec::from_iter(points.first().copied());
    // The slopes from the last corner that suit all the points since.
    let [mut least, mut most] = ANY_SLOPE;
    for run in points.windows(3) {
        let ([x, y], [here, next]) = (kept[kept.len() - 1], [run[1], run[2]]);
        least = least.max((here[1] - SLACK - y) / (here[0] - x));
        most = most.min((here[1] + SLACK - y) / (here[0] - x));
        let goes_right = x < here[0] && here[0] < next[0];
        if !(goes_right && (least..=most).contains(&((next[1] - y) / (next[0] - x)))) {
            kept.push(here);
            [least, most] = ANY_SLOPE;
        }
    }
    kept.extend(points.last().filter(|_| points.len() > 1));
    kept
}

impl Layer {
    /// Whether it has too many dots to draw one by one.
    pub(crate) fn is_cloud(&self) -> bool {
        matches!(self.mark, Mark::Dots) && self.x.len() > MAX_DOTS
    }

    pub(crate) fn draw(&self, area: Area, place: impl Fn(f64, f64) -> [f64; 2]) -> String {
        let placed = |y: &[f64]| {
            self.x
                .iter()
                .zip(y)
                .map(|(&x, &y)| place(x, y))
                .filter(|[x, y]| (x + y).is_finite())
                .collect::<Vec<_>>()
        };
        let list = |points: &mut dyn Iterator<Item = [f64; 2]>| {
            points
                .map(|[x, y]| format!("{x:.1},{y:.1} "))
                .collect::<String>()
        };
        let points = placed(&self.y);
        let colour = self.colour.hex();
        match &self.mark {
            Mark::Line => format!(
                "<polyline points=\"{}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.4\" stroke-linejoin=\"round\"/>\n",
                list(&mut corners(points).into_iter())
            ),
            Mark::Band(lower) => format!(
                "<polygon points=\"{}\" fill=\"{colour}\" fill-opacity=\"0.28\"/>\n",
                list(
                    &mut corners(points)
                        .into_iter()
                        .chain(corners(placed(lower)).into_iter().rev())
                )
            ),
            Mark::Dots if points.len() <= MAX_DOTS => {
                let path = points
                    .iter()
                    .map(|[x, y]| format!("M{x:.1} {y:.1}h.01"))
                    .collect::<String>();
                let size = if points.len() > 600 { 1.8 } else { 3.2 };
                format!(
                    "<path d=\"{path}\" stroke=\"{colour}\" stroke-width=\"{size}\" stroke-linecap=\"round\"/>\n"
                )
            }
            Mark::Dots => {
                let size @ [across, down] =
                    [area.width, area.height].map(|side| ((0.7 * side) as usize).max(1));
                let mut counts = vec![0u32; across * down];
                let cell = |at: f64, size: usize| ((0.7 * at) as usize).min(size - 1);
                points.iter().for_each(|[x, y]| {
                    counts[cell(y - area.top, down) * across + cell(x - area.left, across)] += 1
                });
                picture(area, size, |j, i| {
                    [
                        90,
                        90,
                        90,
                        counts[i * across + j]
                            .checked_ilog2()
                            .map_or(0, |level| 50 + 12 * level.min(8) as u8),
                    ]
                })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_keeps_few_corners_and_passes_every_point() {
        let wave = |x: f64| [x, 50.0 * (x / 40.0).sin() + 30.0 * f64::from(x == 400.0)];
        let points: Vec<[f64; 2]> = (0..=2000).map(|i| wave(f64::from(i) / 2.0)).collect();
        let kept = corners(points.clone());
        assert!(kept.len() < points.len() / 8, "{}", kept.len());
        for [x, y] in points {
            let after = kept.partition_point(|own| own[0] < x).max(1);
            let ([x0, y0], [x1, y1]) = (kept[after - 1], kept[after]);
            assert!((y0 + (y1 - y0) * (x - x0) / (x1 - x0) - y).abs() <= SLACK + 1e-9);
        }
        let there_and_back = vec![[0.0, 0.0], [2.0, 0.0], [1.0, 0.0], [1.0, 5.0]];
        assert_eq!(corners(there_and_back.clone()), there_and_back);
    }
}
