//! Gauss panels on which every function of a line is a polynomial, to a tolerance.
//!
//! A panel is split while the last terms of its series are large, or while the series misses a value at its ends or from
//! the scan. So panels shrink toward edges, kinks and poles, named or not (compare Beckman and Geoga, 2024).

use faer::Mat;
use spectral_core::Result;
use spectral_core::linalg::{dot, max_abs};

use super::family::Target;
use super::legendre::{AtNodes, GAUSS, NODES, polynomials};
use super::line::{Line, row_sizes};
use super::scan::{Scan, infinite_pole};

/// A panel narrower than this share of its frequency would lose its nodes to rounding.
const NARROWEST: f64 = 1.0 / (1u64 << 42) as f64;
/// A panel's ends are sampled this far inside, as a share of their frequency, since an edge may lie on them.
const INSIDE: f64 = NARROWEST / 32.0;
/// An error below this share of a panel's mass is rounding.
const ROUNDING: f64 = 2e-14;
/// A round splits only panels with at least this share of the worst one's error, so that noise cannot use up the splits.
const URGENT: f64 = 1e-2;
/// A narrowest panel that holds this share of the mass lies on a pole that cannot be integrated.
const POLE_SHARE: f64 = 2e-3;
/// On a line, the first panel runs from zero to where this share of the mass is reached.
const FIRST_SHARE: f64 = 0.75;
/// On a line, the others start with this ratio between their ends, which is enough in a tail.
const LINE_RATIO: f64 = 4.0;
/// The Bessel functions of rings and shells are smooth enough over this ratio, and no more.
const RING_RATIO: f64 = 2.0;

/// One stretch of distances.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub from: f64,
    pub to: f64,
}

impl Span {
    pub fn center(self) -> f64 {
        self.from.midpoint(self.to)
    }

    pub fn half_width(self) -> f64 {
        0.5 * (self.to - self.from)
    }

    pub fn nodes(self) -> AtNodes {
        GAUSS.nodes.map(|x| self.center() + self.half_width() * x)
    }

    fn is_narrowest(self) -> bool {
        self.to - self.from <= 2.0 * NARROWEST * self.to || self.to < f64::MIN_POSITIVE.sqrt()
    }

    fn halves(self) -> [Self; 2] {
        let middle = match self.from {
            0.0 => self.to / LINE_RATIO,
            from if self.to > RING_RATIO * from => from.sqrt() * self.to.sqrt(),
            _ => self.center(),
        };
        [
            Self { to: middle, ..self },
            Self {
                from: middle,
                ..self
            },
        ]
    }
}

/// One node that stands for all the mass beyond an end of the panels.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Remainder {
    pub at: f64,
    pub weight: f64,
}

/// A quadrature rule on the positive numbers.
#[derive(Clone, Debug, Default)]
pub(crate) struct Panels {
    /// In rising order.
    pub spans: Vec<Span>,
    /// The mass so near zero that it is a constant at any lag.
    pub constant: Option<Remainder>,
    /// The mass so far out that it is white noise at any lag.
    pub white: Option<Remainder>,
}

/// Panels, and the functions that they resolve.
pub(super) struct Resolved {
    pub panels: Panels,
    /// A row for each of [`Panels::nodes`].
    pub values: Mat<f64>,
    /// The mass against which errors are judged.
    pub mass: f64,
    /// The integral of the worst function's distance from its polynomials, as a share of that.
    pub error: f64,
}

struct Fitted {
    span: Span,
    /// Each function's values at the nodes.
    values: Vec<AtNodes>,
    error: f64,
}

impl Panels {
    /// The nodes of each span, and then of the remainders.
    pub fn nodes(&self) -> Vec<f64> {
        let ends = self.remainders().map(|end| end.at);
        self.spans
            .iter()
            .flat_map(|span| span.nodes())
            .chain(ends)
            .collect()
    }

    /// The weight of each node.
    pub fn weights(&self) -> Vec<f64> {
        let weights = |span: &Span| GAUSS.weights.map(|weight| weight * span.half_width());
        let ends = self.remainders().map(|end| end.weight);
        self.spans.iter().flat_map(weights).chain(ends).collect()
    }

    fn remainders(&self) -> impl Iterator<Item = Remainder> {
        self.constant.into_iter().chain(self.white)
    }
}

impl Resolved {
    /// Adds at most `max_splits` panels to those that the breakpoints make.
    pub fn new(
        line: &Line,
        breakpoints: &[f64],
        target: Target,
        max_splits: usize,
    ) -> Result<Self> {
        let Some(scan) = Scan::new(line, breakpoints, target)? else {
            return Ok(Self {
                panels: Panels::default(),
                values: Mat::new(),
                mass: target.least_mass,
                error: 0.0,
            });
        };
        let mut fitted = fit(line, &scan, &first_spans(line, &scan, breakpoints))?;
        let limit = fitted.len() + max_splits;
        let (mass, error) = loop {
            let mass = largest_mass(&fitted).max(target.least_mass);
            let error: f64 = fitted.iter().map(|panel| panel.error).sum();
            let is_open = |panel: &Fitted| !panel.span.is_narrowest();
            let open_error: f64 = fitted
                .iter()
                .filter(|panel| is_open(panel))
                .map(|panel| panel.error)
                .sum();
            // What is lost beside a pole stays lost, and more digits elsewhere would be wasted.
            let allowed = (target.tolerance * mass).max(error - open_error);
            if open_error <= allowed || fitted.len() >= limit {
                break (mass, error);
            }
            let rank = |panel: &Fitted| if is_open(panel) { panel.error } else { 0.0 };
            fitted.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
            let share =
                (allowed / fitted.len() as f64).max(URGENT * rank(&fitted[fitted.len() - 1]));
            let kept = fitted.partition_point(|panel| rank(panel) < share.max(f64::MIN_POSITIVE));
            let kept = kept
                .max(fitted.len().saturating_sub(limit - fitted.len()))
                .min(fitted.len() - 1);
            let halves: Vec<Span> = fitted
                .drain(kept..)
                .flat_map(|panel| panel.span.halves())
                .collect();
            fitted.extend(fit(line, &scan, &halves)?);
        };
        fitted.sort_by(|a, b| a.span.from.total_cmp(&b.span.from));
        let is_pole = |panel: &&Fitted| {
            panel.span.is_narrowest()
                && largest_mass(std::slice::from_ref(panel)) > POLE_SHARE * mass
        };
        if let Some(pole) = fitted.iter().find(is_pole) {
            return Err(infinite_pole(&line.frequency(pole.span.center())));
        }

        let ends = [0, scan.at.len() - 1];
        let [constant, white] = [0, 1].map(|side| {
            (scan.remainders[side] > 0.0).then(|| Remainder {
                at: scan.at[ends[side]],
                weight: scan.remainders[side],
            })
        });
        let end_rows: Vec<usize> = (0..2)
            .filter(|&side| scan.remainders[side] > 0.0)
            .map(|side| ends[side])
            .collect();
        let inner = NODES * fitted.len();
        let values = Mat::from_fn(inner + end_rows.len(), scan.values.ncols(), |i, j| match i
            .checked_sub(inner)
        {
            None => fitted[i / NODES].values[j][i % NODES],
            Some(end) => scan.values[(end_rows[end], j)],
        });
        let spans = fitted.iter().map(|panel| panel.span).collect();
        Ok(Self {
            panels: Panels {
                spans,
                constant,
                white,
            },
            values,
            mass,
            error: error / mass.max(f64::MIN_POSITIVE),
        })
    }
}

fn first_spans(line: &Line, scan: &Scan, breakpoints: &[f64]) -> Vec<Span> {
    let (first, last) = (scan.at[0], scan.at[scan.at.len() - 1]);
    let ratio = if line.power == 0 {
        LINE_RATIO
    } else {
        RING_RATIO
    };
    let starts_at_zero = line.power == 0 && scan.remainders[0] == 0.0;
    let mut named: Vec<f64> = breakpoints
        .iter()
        .copied()
        .filter(|at| (first..last).contains(at))
        .collect();
    named.extend([
        if starts_at_zero {
            scan.quantile(FIRST_SHARE)
        } else {
            first
        },
        last,
    ]);
    named.sort_by(f64::total_cmp);
    named.dedup();
    let mut edges = if starts_at_zero {
        vec![0.0, named[0]]
    } else {
        vec![named[0]]
    };
    for pair in named.windows(2) {
        let octaves = pair[1].log2() - pair[0].log2();
        let count = (octaves / ratio.log2()).ceil();
        edges.extend((1..count as usize).map(|i| pair[0] * (octaves * i as f64 / count).exp2()));
        edges.push(pair[1]);
    }
    edges
        .windows(2)
        .map(|pair| Span {
            from: pair[0],
            to: pair[1],
        })
        .collect()
}

fn largest_mass(fitted: &[Fitted]) -> f64 {
    let mut masses = vec![0.0; fitted.first().map_or(0, |panel| panel.values.len())];
    for panel in fitted {
        for (mass, values) in masses.iter_mut().zip(&panel.values) {
            *mass += panel.span.half_width() * dot(&GAUSS.weights, &values.map(f64::abs));
        }
    }
    max_abs(masses)
}

fn fit(line: &Line, scan: &Scan, spans: &[Span]) -> Result<Vec<Fitted>> {
    const SAMPLES: usize = NODES + 2;
    let gauss = &*GAUSS;
    let samples = |span: &Span| {
        let inside = (INSIDE * span.to).min(1e-3 * span.half_width());
        // Zero itself may be a pole. The scan comes near it instead.
        let start = if span.from == 0.0 {
            span.nodes()[0]
        } else {
            span.from + inside
        };
        span.nodes().into_iter().chain([start, span.to - inside])
    };
    let at: Vec<f64> = spans.iter().flat_map(samples).collect();
    let values = line.values(&at)?;
    if let Some(bad) = row_sizes(&values).iter().position(|size| size.is_nan()) {
        return Err(line.fault(at[bad]));
    }
    let fit_one = |(index, &span): (usize, &Span)| {
        let half = span.half_width();
        let rows = index * SAMPLES..(index + 1) * SAMPLES;
        let basis = |at: f64| polynomials((at - span.center()) / half);
        let ends = [NODES, NODES + 1].map(|end| basis(at[rows.start + end]));
        let seen = scan.at.partition_point(|&at| at <= span.from)
            ..scan.at.partition_point(|&at| at < span.to);
        let witnesses: Vec<AtNodes> = seen.clone().map(|i| basis(scan.at[i])).collect();
        let mut error: f64 = 0.0;
        let mut at_nodes = Vec::with_capacity(values.ncols());
        for j in 0..values.ncols() {
            let column = &values.col_as_slice(j)[rows.clone()];
            let own: AtNodes = std::array::from_fn(|node| column[node]);
            let series = gauss.to_series.each_ref().map(|row| dot(row, &own));
            let tail = half * (series[NODES - 1].abs() + series[NODES - 2].abs());
            let at_ends: f64 = (0..2)
                .map(|end| (dot(&ends[end], &series) - column[NODES + end]).abs())
                .sum();
            let missed: f64 = (seen.clone().zip(&witnesses))
                .map(|(i, basis)| {
                    (dot(basis, &series) - scan.values[(i, j)]).abs()
                        * scan.widths[i].min(half / 8.0)
                })
                .sum();
            let worst = tail
                .max(missed)
                .max(at_ends * half * (1.0 + gauss.nodes[0]));
            error = error.max(worst - ROUNDING * half * max_abs(own));
            at_nodes.push(own);
        }
        Fitted {
            span,
            values: at_nodes,
            error,
        }
    };
    Ok(spans.iter().enumerate().map(fit_one).collect())
}
