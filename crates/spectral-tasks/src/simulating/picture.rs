//! The first few draws, above their spectrum.

use spectral_core::internal::{linspace, quantile};
use spectral_core::linalg::max_abs;
use spectral_core::{Mat, Points};
use spectral_plot::{Colour, Figure, Image, Palette, Panel, Scale};

use super::job::{Places, Simulated};
use crate::error::Result;
use crate::views::{decibels, frequency_label};

/// So many draws are shown on a line, and on a map.
const LINES: usize = 3;
const MAPS: usize = 2;
/// An image has at most so many cells each way.
const SIDE: usize = 512;
const FREQUENCIES: usize = 400;
const PLACES: usize = 200;
/// A stationary spectrum is shown down to this share of its peak.
const FAINTEST: f64 = 1e-9;
/// An evolutionary one is shown as far as it is above this share.
const VISIBLE: f64 = 3e-3;

impl Simulated {
    /// A picture of the first draws, and of the spectrum.
    ///
    /// # Errors
    /// If the draws do not fit in memory.
    pub fn figure(&self) -> Result<Figure> {
        let mut figure = Figure::default();
        let is_line = self.inputs.len() == 1;
        let draws = self.draws(0..self.count().min(if is_line { LINES } else { MAPS }))?;
        let named = self.names().zip(&draws);
        if let (Some(last), Some((name, draw))) = (
            self.channels.len().checked_sub(1),
            self.names().zip(&draws).next(),
        ) {
            let mut shown = vec![0, last.min(1), last];
            shown.dedup();
            for (index, own) in shown.into_iter().enumerate() {
                let (title, first) = (
                    format!("{name} of channel {}", self.channels[own]),
                    own * self.points(),
                );
                figure = figure.row(210.0, vec![self.line(&title, index, draw, first)]);
            }
        } else if is_line {
            for (index, (name, draw)) in named.enumerate() {
                figure = figure.row(
                    if draws.len() == 1 { 320.0 } else { 210.0 },
                    vec![self.line(&name, index, draw, 0)],
                );
            }
        } else {
            figure = figure.row(
                if draws.len() == 1 { 760.0 } else { 420.0 },
                named.map(|(name, draw)| self.map(&name, draw)).collect(),
            );
        }
        Ok(figure.row(300.0, self.spectrum_panel()?.into_iter().collect()))
    }

    fn along(&self, axis: usize) -> Vec<f64> {
        match &self.places {
            Places::Grid(axes) => axes[axis].clone(),
            Places::Points(x) => Points::whole(x, self.inputs.len()).axis(axis).collect(),
        }
    }

    fn scale(&self, axis: usize) -> Scale {
        self.inputs[axis]
            .times
            .as_ref()
            .map_or(Scale::Linear, |times| Scale::Time(times.epoch))
    }

    fn range(&self, axis: usize) -> [f64; 2] {
        [0.0, 1.0].map(|share| quantile(self.along(axis), share))
    }

    /// From the value at `first` on.
    fn line(&self, name: &str, index: usize, draw: &[f64], first: usize) -> Panel {
        let x = self.along(0);
        let mut order: Vec<usize> = (0..x.len()).collect();
        order.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
        let sorted =
            |values: &[f64]| -> Vec<f64> { order.iter().map(|&point| values[point]).collect() };
        let sds: Vec<f64> = self
            .simulator
            .variances()
            .into_iter()
            .map(f64::sqrt)
            .collect();
        Panel::new(
            &format!("{name}, with the band that holds 95% of values"),
            "x",
            "",
        )
        .scales(self.scale(0), Scale::Linear)
        .band(
            "",
            Colour::Grey,
            &sorted(&x),
            &vec![0.0; x.len()],
            &sorted(&sds[first..]),
        )
        .line("", Colour::nth(index), &sorted(&x), &sorted(&draw[first..]))
    }

    /// Over the first two inputs. Each cell shows the first point that falls in it.
    fn map(&self, name: &str, draw: &[f64]) -> Panel {
        let ranges = [0, 1].map(|axis| self.range(axis));
        let sides = [0, 1].map(|axis| {
            let mut distinct = self.along(axis);
            distinct.sort_by(f64::total_cmp);
            distinct.dedup();
            let is_grid =
                matches!(self.places, Places::Grid(_)) || distinct.len().pow(2) <= 16 * draw.len();
            distinct.len().min(if is_grid {
                SIDE
            } else {
                draw.len().isqrt().clamp(2, SIDE)
            })
        });
        let mut cells = Mat::full(sides[1], sides[0], f64::NAN);
        for (point, &value) in draw.iter().enumerate().rev() {
            let [across, up] = [0, 1].map(|axis| {
                let [low, high] = ranges[axis];
                ((self.coordinate(point, axis) - low) / (high - low) * (sides[axis] - 1) as f64)
                    .round() as usize
            });
            cells[(up, across)] = value;
        }
        let shape = (ranges[1][1] - ranges[1][0]) / (ranges[0][1] - ranges[0][0]);
        let title = if self.inputs.len() > 2 {
            format!("{name}, at the first x3")
        } else {
            name.into()
        };
        let image =
            Image::from_fn(sides[1], sides[0], |i, j| cells[(i, j)]).spanning(ranges[0], ranges[1]);
        Panel::new(&title, "x1", "x2")
            .scales(self.scale(0), self.scale(1))
            .with_shape(Some(shape).filter(|shape| (0.125..=8.0).contains(shape)))
            .image(image.palette(Palette::Diverging))
    }

    /// From one cycle over the points to one for every two. A single point has none.
    fn spectrum_panel(&self) -> Result<Option<Panel>> {
        let dim = self.inputs.len();
        let bound = self.spectrum.bind(dim)?;
        let [first, last] = self.range(0);
        let count = match &self.places {
            Places::Grid(axes) => axes[0].len() as f64,
            Places::Points(_) => (self.points() as f64).powf(1.0 / dim as f64),
        };
        let (lowest, highest) = ((last - first).recip(), 0.5 * (count - 1.0) / (last - first));
        if !(lowest < highest && highest.is_finite()) {
            return Ok(None);
        }
        let label = frequency_label(&self.inputs[0].name, self.scale(0));
        let name = match self.channels.first() {
            Some(first) => format!("Spectrum of channel {first}"),
            None => "Spectrum".into(),
        };
        if dim == 1 && self.spectrum.is_evolutionary() {
            let x = linspace(first, last, PLACES);
            let up_to = |top: f64| {
                let f = linspace(top / FREQUENCIES as f64, top, FREQUENCIES);
                (bound.densities((&x).into(), (&f).into()), f)
            };
            let (all, f) = up_to(highest);
            let least = VISIBLE * all.norm_max();
            let visible = (0..FREQUENCIES).rfind(|&i| max_abs(all.row(i).iter().copied()) > least);
            let (densities, f) = up_to(visible.map_or(highest, |i| (1.2 * f[i]).min(highest)));
            let levels = decibels(&densities);
            let image = Image::from_fn(FREQUENCIES, PLACES, |i, j| levels[(i, j)])
                .spanning([first, last], [f[0], f[FREQUENCIES - 1]]);
            return Ok(Some(
                Panel::new(&format!("{name} (dB below its peak)"), "x", &label)
                    .scales(self.scale(0), Scale::Linear)
                    .image(image),
            ));
        }
        let middle: Vec<f64> = (0..dim)
            .map(|axis| self.range(axis))
            .map(|[low, high]| low.midpoint(high))
            .collect();
        let f: Vec<f64> = linspace(lowest.ln(), highest.ln(), FREQUENCIES)
            .into_iter()
            .map(f64::exp)
            .collect();
        let title = if self.spectrum.is_evolutionary() {
            format!("{name} at the middle")
        } else {
            name
        };
        let mut panel = Panel::new(&title, &label, "density").scales(Scale::Log, Scale::Log);
        for axis in 0..dim {
            let along: Vec<f64> = f
                .iter()
                .flat_map(|&f| (0..dim).map(move |own| if own == axis { f } else { 0.0 }))
                .collect();
            let densities =
                bound.densities(Points::whole(&middle, dim), Points::whole(&along, dim));
            let least = FAINTEST * densities.norm_max();
            let shown: Vec<f64> = densities
                .col_as_slice(0)
                .iter()
                .map(|&density| if density > least { density } else { f64::NAN })
                .collect();
            let name = if dim == 1 {
                String::new()
            } else {
                format!("along f{}", axis + 1)
            };
            panel = panel.line(&name, Colour::nth(axis), &f, &shown);
        }
        Ok(Some(panel))
    }
}
