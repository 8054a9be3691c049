//! Tables whose columns are years, months or dates.

use super::headings::{FEWEST_PERIODS, Heading, Span, heading, whole_year};
use super::joined::{BadPart, YEAR_WORDS, year};
use super::layout::Layout;
use super::missing::Missing;
use crate::error::{CellFault, Error, Result};
use crate::text::has_word;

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
        // After the months, such numbers could as well be the year's total.
        let is_named = |&column: &usize| {
            layout
                .name(column)
                .is_some_and(|name| has_word(name, &YEAR_WORDS))
        };
        let named = (0..layout.width).filter(is_named).find(holds_years);
        let years = named
            .or_else(|| (0..first.column).rfind(holds_years))
            .filter(|_| is_in_years);
        let months: Vec<u32> = headings
            .iter()
            .filter(|_| is_in_years)
            .filter_map(|own| own.text.parse().ok())
            .collect();
        let step = if first.span == Span::Quarter { 3 } else { 1 };
        let run_on = months
            .windows(2)
            .all(|pair| pair[1] == (pair[0] + step - 1) % 12 + 1);
        if years.is_some() && run_on && !months.is_sorted() {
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
