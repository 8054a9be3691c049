//! Tables whose columns are years, months or dates.

use super::headings::{FEWEST_PERIODS, Heading, Span, heading, whole_year};
use super::joined::{BadPart, year};
use super::layout::Layout;
use super::missing::Missing;
use crate::error::{CellFault, Error, Result};

pub(super) struct Wide {
    headings: Vec<Heading>,
    /// The column of years, where the others are months or quarters.
    pub years: Option<usize>,
}

/// The names of one span: that which most of them have, and of two such, the shorter.
fn headings(layout: &Layout) -> Vec<Heading> {
    let mut all: Vec<Heading> = (0..layout.width)
        .filter_map(|column| heading(column, layout.name(column)?))
        .collect();
    // The days of a month and the hours of a day start as its months do.
    let goes_on =
        (0..layout.width).any(|column| matches!(layout.name(column), Some("13" | "column_13")));
    all.retain(|own| !(goes_on && own.span == Span::Month));
    let count = |span: Span| all.iter().filter(|own| own.span == span).count();
    let spans = [Span::Year, Span::Quarter, Span::Month, Span::Dated];
    let chosen = spans.into_iter().max_by_key(|&span| count(span));
    all.retain(|own| Some(own.span) == chosen);
    all
}

impl Wide {
    /// The first and the last name, if the table looks wide.
    pub fn ends(layout: &Layout) -> Option<[String; 2]> {
        let all = Some(headings(layout)).filter(|all| all.len() >= FEWEST_PERIODS)?;
        Some(
            [all.first()?, all.last()?]
                .map(|own| layout.name(own.column).unwrap_or_default().into()),
        )
    }

    pub fn new(layout: &Layout) -> Result<Self> {
        let headings = headings(layout);
        let first = headings.first().ok_or_else(|| Error::NotWide {
            columns: layout.listing(),
        })?;
        let holds_years = |&column: &usize| {
            2 * layout.cells(column).filter_map(whole_year).count() > layout.cells(column).count()
        };
        let is_in_years = matches!(first.span, Span::Month | Span::Quarter);
        let years = (0..first.column).rfind(holds_years).filter(|_| is_in_years);
        let months = || {
            headings
                .iter()
                .filter_map(|own| own.text.parse::<u8>().ok())
        };
        if years.is_some() && !months().is_sorted() && !months().rev().is_sorted() {
            return Err(Error::MonthsOutOfOrder);
        }
        Ok(Self { headings, years })
    }

    /// The columns of values.
    pub fn columns(&self) -> Vec<usize> {
        self.headings.iter().map(|own| own.column).collect()
    }

    /// The time of a row's value in one of those.
    pub fn time<'a>(
        &self,
        period: usize,
        cell: impl Fn(usize) -> &'a str,
        missing: &Missing,
    ) -> std::result::Result<String, BadPart> {
        let text = &self.headings[period].text;
        match self.years {
            None => Ok(text.clone()),
            Some(column) if missing.is_text(cell(column)) => Ok(String::new()),
            Some(column) => match year(cell(column)) {
                Some(year) => Ok(format!("{year}-{text:0>2}-01")),
                None => Err(BadPart {
                    column,
                    fault: CellFault::NotATimePart("a year"),
                }),
            },
        }
    }
}
