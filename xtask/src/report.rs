//! An experiment's results, as text, JSON and HTML.

use serde_json::json;
use spectral_core::internal::{mean_and_variance, quantile};
use spectral_plot::{Figure, escape};

pub struct Row {
    id: String,
    published: Option<f64>,
    measured: Option<f64>,
    /// A 95% interval's half-width, or for a median, half the range.
    spread: Option<f64>,
    /// The draws or seeds behind a mean or a median.
    values: Vec<f64>,
    remark: String,
}

#[derive(Default)]
pub struct Outcome {
    pub title: &'static str,
    pub rows: Vec<Row>,
    pub notes: Vec<String>,
    pub figures: Vec<Figure>,
}

pub fn figure(value: f64) -> String {
    if value == 0.0 || (1e-2..1e5).contains(&value.abs()) {
        format!("{value:.3}")
    } else {
        format!("{value:.3e}")
    }
}

impl Row {
    /// Marks the row as a miss if it lies above the published figure by more than `slack`. Its own spread is no excuse,
    /// since one wild fit widens that until it overlaps anything.
    pub fn judge(&mut self, slack: f64) {
        if let Some(published) = self.published {
            self.mark_above(published + slack, published);
        }
    }

    /// Marks the row as a miss if it lies above a figure that we set ourselves.
    pub fn aim(&mut self, aim: f64) {
        self.remark = format!("aim {aim}; {}", self.remark)
            .trim_end_matches([';', ' '])
            .into();
        self.mark_above(aim, aim);
    }

    fn mark_above(&mut self, limit: f64, reference: f64) {
        if let Some(ours) = self.measured.filter(|ours| ours.is_nan() || *ours > limit) {
            self.remark = format!("MISS by {}. {}", figure(ours - reference), self.remark)
                .trim()
                .into();
        }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn measured(&self) -> Option<f64> {
        self.measured
    }

    pub fn remark(&mut self, remark: impl Into<String>) -> &mut Self {
        self.remark = remark.into();
        self
    }

    fn keep(&mut self, values: &[f64]) -> &mut Self {
        self.values = values.to_vec();
        self
    }

    fn cells(&self) -> [String; 5] {
        let [published, measured, spread] = [self.published, self.measured, self.spread]
            .map(|value| value.map_or("–".into(), figure));
        [
            self.id.clone(),
            published,
            measured,
            spread,
            self.remark.clone(),
        ]
    }
}

const HEADINGS: [&str; 5] = ["id", "published", "measured", "spread", ""];

impl Outcome {
    pub fn new(title: &'static str, note: &str) -> Self {
        Self {
            title,
            notes: vec![note.into()],
            ..Self::default()
        }
    }

    fn push(
        &mut self,
        id: String,
        published: Option<f64>,
        measured: Option<f64>,
        spread: Option<f64>,
    ) -> &mut Row {
        self.rows.push(Row {
            id,
            published,
            measured,
            spread,
            values: Vec::new(),
            remark: String::new(),
        });
        let last = self.rows.len() - 1;
        &mut self.rows[last]
    }

    pub fn value(
        &mut self,
        id: impl Into<String>,
        published: Option<f64>,
        measured: f64,
    ) -> &mut Row {
        self.push(id.into(), published, Some(measured), None)
    }

    /// A row that was not run, and how to get what it needs.
    pub fn absent(&mut self, id: impl Into<String>, published: Option<f64>, how: &str) {
        self.push(id.into(), published, None, None)
            .remark(format!("not run: {how}"));
    }

    /// The mean, with Student's 95% interval.
    pub fn mean(
        &mut self,
        id: impl Into<String>,
        published: Option<f64>,
        values: &[f64],
    ) -> &mut Row {
        let (mean, variance) = mean_and_variance(values);
        let freedom = values.len() as f64 - 1.0;
        let t = [12.706, 4.303, 3.182]
            .get(values.len().wrapping_sub(2))
            .copied()
            .unwrap_or(1.96 + 2.37 / freedom + 3.2 / freedom / freedom);
        self.push(
            id.into(),
            published,
            Some(mean),
            (freedom > 0.0).then(|| t * (variance / freedom).sqrt()),
        )
        .keep(values)
    }

    /// The median, with the range.
    pub fn median(
        &mut self,
        id: impl Into<String>,
        published: Option<f64>,
        values: &[f64],
    ) -> &mut Row {
        let [low, below, above, high] =
            [0.0, 0.499, 0.501, 1.0].map(|fraction| quantile(values.iter().copied(), fraction));
        self.push(
            id.into(),
            published,
            Some(0.5 * (below + above)),
            Some(0.5 * (high - low)),
        )
        .keep(values)
        .remark(format!("range {} to {}", figure(low), figure(high)))
    }

    pub fn text(&self, name: &str) -> String {
        let width = self.rows.iter().map(|row| row.id.len()).max().unwrap_or(0);
        let line = |[id, published, measured, spread, remark]: [String; 5]| {
            format!("{id:width$} {published:>10} {measured:>10} {spread:>10}  {remark}\n")
        };
        let table: String = std::iter::once(HEADINGS.map(String::from))
            .chain(self.rows.iter().map(Row::cells))
            .map(line)
            .collect();
        format!(
            "== {name}: {}\n{table}{}\n",
            self.title,
            self.notes.join("\n")
        )
    }

    pub fn json(&self) -> String {
        let row = |row: &Row| json!({"id": row.id, "published": row.published, "measured": row.measured, "spread": row.spread, "values": row.values, "remark": row.remark});
        format!(
            "{:#}\n",
            json!({"rows": self.rows.iter().map(row).collect::<Vec<_>>(), "notes": self.notes})
        )
    }

    pub fn html(&self, name: &str) -> String {
        let line = |tag: &str, cells: [String; 5]| {
            format!(
                "<tr>{}</tr>\n",
                cells
                    .map(|cell| format!("<{tag}>{}</{tag}>", escape(&cell)))
                    .concat()
            )
        };
        let table: String = self
            .rows
            .iter()
            .map(|row| line("td", row.cells()))
            .collect();
        let notes: String = self
            .notes
            .iter()
            .map(|note| format!("<p>{}</p>\n", escape(note)))
            .collect();
        let figures: String = self.figures.iter().map(Figure::svg).collect();
        format!(
            "<h2 id=\"{name}\">{name}: {}</h2>\n{notes}<table>\n{}{table}</table>\n{figures}",
            escape(self.title),
            line("th", HEADINGS.map(String::from))
        )
    }
}

/// The most memory that this process has held, where the system tells.
pub fn peak_megabytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes: f64 = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()?;
    Some(kilobytes / 1024.0)
}
