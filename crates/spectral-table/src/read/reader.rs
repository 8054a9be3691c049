//! The fate of each line below the header: it is a row, plainly a comment, or counted in a warning.

use std::collections::BTreeSet;

use super::bulk::Plain;
use super::comments::{after_mark, is_comment, is_decoration, is_total, may_be_label, outline};
use super::conditions::Conditions;
use super::frame::Frame;
use super::header::is_legible;
use super::layout::Layout;
use super::pooling::{Pooling, hashed};
use super::records::{Ahead, Record, Records};
use super::reshape::Reshape;
use super::select::{Chosen, Selection};
use super::splitter::Splitter;
use super::tally::Tally;
use super::values::Values;
use super::wide::Wide;
use crate::error::{Error, Limit, Result};
use crate::options::{Delimiter, Dialect};
use crate::table::Table;
use crate::warning::{Fate, Warning};

const MAX_INPUTS: usize = 64;
/// Below the table there may be this many rows of totals.
const MOST_TOTALS: usize = 6;
/// And this many lines in all.
const MOST_LINES_BELOW: usize = 200;

pub(super) struct Reader<'a> {
    layout: &'a Layout,
    reshape: Option<&'a Reshape>,
    /// The table's columns whose cells are read, and those whose labels pick or group rows.
    used: Vec<usize>,
    picking: Vec<usize>,
    /// Those that hold words.
    worded: Vec<usize>,
    conditions: Conditions,
    /// The cells of a line, and of a row that is made from it.
    splitter: Splitter,
    made: Splitter,
    pooling: Pooling,
    values: Values<'a>,
    /// The outlines of the first column's cells, if it is not used.
    labels: BTreeSet<String>,
    /// Lines that are notes or totals if nothing but their like follows, and how many of them are totals.
    below: Vec<Record>,
    totals: usize,
    /// Whether a word such as "total" has turned out to label ordinary rows.
    totals_are_labels: bool,
    warnings: Vec<Warning>,
    commented_out: Tally,
    labelled: Tally,
    left_out: Tally,
    repeated_headers: Tally,
    swallowing: Tally,
}

/// The chosen columns, or where a table lacks them and looks wide, an error that says so.
fn choose(
    layout: &Layout,
    selection: Selection,
    filtered: &[usize],
    warnings: &mut Vec<Warning>,
) -> Result<Chosen> {
    let chosen = layout.choose(selection, filtered, warnings);
    let lacks_values = match (&chosen, selection.earlier()) {
        (_, Some(earlier)) => {
            selection.has_values()
                && earlier.y_columns.is_empty()
                && matches!(layout.named(&earlier.y), Ok(None))
        }
        (chosen, None) => {
            (selection.names().is_empty()
                && layout.time.is_none()
                && !matches!(selection, Selection::Outputs(..)))
                || matches!(
                    chosen,
                    Err(Error::Unguessable { .. } | Error::UnknownColumn { .. })
                )
        }
    };
    match lacks_values.then(|| Wide::ends(layout)).flatten() {
        Some(ends) => Err(Error::LooksWide {
            ends,
            cause: chosen.err().map(Box::new),
        }),
        None => chosen,
    }
}

impl<'a> Reader<'a> {
    pub fn new(
        layout: &'a Layout,
        reshape: Option<&'a Reshape>,
        dialect: &'a Dialect,
        selection: Selection<'a>,
        mut warnings: Vec<Warning>,
    ) -> Result<Self> {
        let rows = reshape.map_or(layout, |own| &own.layout);
        let conditions = Conditions::new(&dialect.r#where, rows)?;
        let chosen = choose(rows, selection, &conditions.columns(), &mut warnings)?;
        if chosen.x.len() > MAX_INPUTS {
            return Err(Error::TooLarge(Limit::Inputs(MAX_INPUTS)));
        }
        let origin = |column: usize| reshape.map_or(column, |own| own.origin(0, column));
        let values = Values::new(rows, &chosen, dialect, selection, &mut warnings);
        if layout.passed_over > 0 {
            warnings.push(Warning::TextAbove(layout.passed_over));
        }
        Ok(Self {
            layout,
            reshape,
            worded: chosen
                .all()
                .map(origin)
                .filter(|&column| layout.holds_text(column))
                .collect(),
            used: reshape
                .and_then(Reshape::wide_columns)
                .map_or_else(|| chosen.all().map(origin).collect(), <[usize]>::to_vec),
            picking: conditions
                .columns()
                .into_iter()
                .chain(chosen.by.iter().copied())
                .map(origin)
                .collect(),
            conditions,
            splitter: Splitter::new(layout.delimiter, layout.clocks),
            made: Splitter::new(layout.delimiter, layout.clocks),
            pooling: match selection {
                Selection::Roles(_) => Pooling::new(rows, &chosen),
                _ => Pooling::default(),
            },
            values,
            labels: layout.cells(0).map(outline).collect(),
            below: Vec::new(),
            totals: 0,
            totals_are_labels: false,
            warnings,
            commented_out: Tally::default(),
            labelled: Tally::default(),
            left_out: Tally::default(),
            repeated_headers: Tally::default(),
            swallowing: Tally::default(),
        })
    }

    fn chosen_cells(&self) -> impl Iterator<Item = &str> {
        self.used.iter().map(|&column| self.splitter.cell(column))
    }

    fn has_all_cells(&self) -> bool {
        self.splitter.count() >= self.layout.width
            && self.splitter.filled() <= self.layout.full_width
    }

    /// Whether a line that looks like a comment is a row with a label such as `#4` or `% margin`.
    ///
    /// Where that column is not used, it is a row that was commented out if the label, without its mark, looks like the
    /// other rows'. Where it is, the whole table decides.
    fn is_labelled_row(&mut self, line: usize, record: &str) -> bool {
        if !(self.has_all_cells() && self.chosen_cells().any(is_legible)) || is_decoration(record) {
            return false;
        }
        let labels = self.values.labels(0);
        let is_label = labels.is_some() || self.picking.contains(&0);
        if record.trim_start().starts_with('"') && (is_label || !self.used.contains(&0)) {
            return true;
        }
        let is_sound = |&column: &usize| {
            let cell = self.splitter.cell(column);

            is_legible(cell)
                || self.layout.missing.is_text(cell)
                || (is_label && (column == 0 || self.worded.contains(&column)))
        };
        if !self.used.iter().all(is_sound) {
            return false;
        }
        let label = self.splitter.cell(0);
        if is_label && !labels.is_some_and(|labels| labels.refuses(label)) {
            self.values
                .marked
                .entry(label.into())
                .or_insert_with(|| after_mark(label).trim_matches([' ', '"']).into());
            return true;
        }
        let is_row =
            !is_label && may_be_label(record) && !self.labels.contains(&outline(after_mark(label)));
        if is_row {
            &mut self.labelled
        } else {
            &mut self.commented_out
        }
        .add(line);
        is_row
    }

    fn is_header(&self) -> bool {
        let names = self.layout.names.as_deref().unwrap_or_default();
        !names.is_empty()
            && (0..self.layout.width).all(|column| {
                names.get(column).map_or("", |name| name) == self.splitter.cell(column)
            })
    }

    fn is_totals(&self) -> bool {
        let Some(column) =
            (0..self.splitter.count()).find(|&column| !self.splitter.cell(column).is_empty())
        else {
            return false;
        };
        is_total(self.splitter.cell(column))
            && !self.totals_are_labels
            && !self.picking.contains(&column)
    }

    /// Whether the line is text that has none of the values, or too few or too many cells and no value to start with.
    fn is_note(&self) -> bool {
        let starts_as_number = |cell: &str| {
            cell.as_bytes().last().is_some_and(u8::is_ascii_digit) && cell.parse::<f64>().is_ok()
        };
        if self.has_all_cells() && self.chosen_cells().any(starts_as_number) {
            return false;
        }
        let is_text = |cell: &str| !self.layout.missing.is_text(cell) && !is_legible(cell);
        if self.has_all_cells() {
            self.chosen_cells().any(is_text) && !self.chosen_cells().any(is_legible)
        } else if self.reshape.and_then(Reshape::wide_columns).is_some() {
            is_text(self.splitter.cell(0)) && !self.chosen_cells().any(is_legible)
        } else {
            is_text(self.splitter.cell(0)) && !self.chosen_cells().all(is_legible)
        }
    }

    /// A stray quote takes in all the rows up to the next one.
    fn count_swallowed(&mut self, line: usize, record: &str) {
        let delimiter = char::from(self.layout.delimiter.byte());
        let is_cut = |part: &str| part.matches(delimiter).count() + 1 >= self.layout.width;
        if record.split('\n').filter(|part| is_cut(part)).count() > 1 {
            (1..record.split('\n').count()).for_each(|later| self.swallowing.add(line + later));
        }
    }

    pub fn line(&mut self, line: usize, record: &str) -> Result<()> {
        if record.contains('\n') {
            self.count_swallowed(line, record);
        }
        self.splitter.split(record);
        if self.splitter.filled() == 0
            || (is_comment(record) && !self.is_labelled_row(line, record))
        {
            return Ok(());
        }
        if self.is_header() {
            self.repeated_headers.add(line);
            return Ok(());
        }
        let is_totals = self.is_totals();
        if is_totals || self.is_note() {
            self.totals += usize::from(is_totals);
            self.below.push(Record {
                line,
                text: record.into(),
            });
            let is_plausible = self.totals <= MOST_TOTALS && self.below.len() <= MOST_LINES_BELOW;
            return if is_plausible {
                Ok(())
            } else {
                self.take_back()
            };
        }
        if !self.below.is_empty() {
            self.take_back()?;
            self.splitter.split(record);
        }
        self.row(line)
    }

    /// What a line must be to need none of the checks above, if any can.
    fn plain(&self) -> Option<Plain> {
        let Layout {
            delimiter,
            width,
            full_width,
            ..
        } = *self.layout;
        let is_simple = self.reshape.is_none()
            && width == full_width
            && self.conditions.columns().is_empty()
            && !matches!(delimiter, Delimiter::None);
        self.values.plain().filter(|_| is_simple)
    }

    /// Takes some of the lines ahead at once, and says whether it is worth trying again soon.
    pub fn bulk(&mut self, records: &mut dyn Records) -> Result<bool> {
        let Some(plain) = self.plain() else {
            return Ok(false);
        };
        let Ahead {
            line: first,
            bytes: text,
        } = records.ahead()?;
        let lines = text.len() / memchr::memchr(b'\n', text).map_or(usize::MAX, |own| own + 1);
        let (mut pieces, room) =
            rayon::join(|| plain.pieces(text), || self.values.make_room(lines));
        room?;
        let mut line = first;
        let mut start = 0;
        for piece in &mut pieces {
            let bytes = &text[std::mem::replace(&mut start, piece.end)..piece.end];
            // A label that is refused must name its line, and rows that start a series again are shown to the pooling.
            if !self.values.relabel(piece)
                || (self.pooling.is_watching() && self.values.starts_again(piece))
            {
                for record in String::from_utf8_lossy(bytes).lines() {
                    self.line(line, record)?;
                    line += 1;
                }
                continue;
            }
            let mut done = 0;
            let others = piece
                .others
                .iter()
                .map(|other| (other.before, Some(&text[other.bytes.clone()])));
            for (before, other) in others.chain([(piece.rows, None)]) {
                if before > done {
                    self.take_back()?;
                    self.values.extend(line, piece, done..before)?;
                    line += before - done;
                    done = before;
                }
                if let Some(record) = other {
                    self.line(line, &String::from_utf8_lossy(record))?;
                    line += 1;
                }
            }
        }
        let is_whole = pieces.last().is_some_and(|piece| piece.is_whole);
        drop(pieces);
        records.skip(start, line - first);
        Ok(is_whole)
    }

    /// Takes all the rows of a frame.
    pub fn frame(&mut self, frame: &Frame) -> Result<()> {
        if self.reshape.is_some() {
            return (0..frame.rows()).try_for_each(|row| {
                self.splitter
                    .set(frame.columns.iter().map(|cells| cells.exact_text(row)));
                self.row(row)
            });
        }
        let mut kept = vec![true; frame.rows()];
        if !self.conditions.columns().is_empty() {
            for (row, kept) in kept.iter_mut().enumerate() {
                self.splitter
                    .split(&frame.record(row, &self.conditions.columns()));
                *kept = self.conditions.accepts(&self.splitter);
                if !*kept {
                    self.left_out.add(row);
                }
            }
        }
        for row in (0..frame.rows()).filter(|&row| kept[row]) {
            if !self.pooling.is_watching() {
                break;
            }
            self.pooling.watch(|column| frame.columns[column].key(row));
        }
        self.values.add_frame(frame, kept)
    }

    /// The lines that seemed to lie below the table are inside it, and so must be rows.
    fn take_back(&mut self) -> Result<()> {
        self.totals_are_labels |= std::mem::take(&mut self.totals) > 0;
        for Record { line, text: record } in std::mem::take(&mut self.below) {
            self.splitter.split(&record);
            self.row(line)?;
        }
        Ok(())
    }

    fn row(&mut self, line: usize) -> Result<()> {
        let Layout {
            width,
            full_width,
            delimiter,
            ..
        } = *self.layout;
        // Between spaces, a short row does not say which of its cells is absent.
        let is_short = delimiter == Delimiter::Space && self.splitter.count() < width && width > 2;
        if self.splitter.filled() > full_width || is_short {
            return Err(Error::Ragged {
                line,
                cells: self.splitter.filled(),
                columns: width,
            });
        }
        let Some(reshape) = self.reshape else {
            return self.take(line);
        };
        for index in 0..reshape.rows_per_line() {
            let row = reshape.row(index, |column| self.splitter.cell(column));
            self.made.set(row.map_err(|bad| {
                self.layout
                    .fault(line, bad.column, self.splitter.cell(bad.column), bad.fault)
            })?);
            self.take(line).map_err(|error| match error {
                Error::Cell {
                    column,
                    text,
                    fault,
                    ..
                } => self
                    .layout
                    .fault(line, reshape.origin(index, column - 1), &text, fault),
                other => other,
            })?;
        }
        Ok(())
    }

    /// Gathers the row at hand, if it meets the conditions.
    fn take(&mut self, line: usize) -> Result<()> {
        let cells = if self.reshape.is_some() {
            &self.made
        } else {
            &self.splitter
        };
        if !self.conditions.accepts(cells) {
            self.left_out.add(line);
            return Ok(());
        }
        self.pooling.watch(|column| hashed(cells.cell(column)));
        self.values.add(line, cells)
    }

    pub fn finish(mut self) -> Result<Table> {
        if self.values.is_empty() {
            self.take_back()?;
        }
        if self.values.is_empty() && self.left_out.count > 0 {
            return Err(self.conditions.explain());
        }
        let mut below = Tally::default();
        self.below.iter().for_each(|record| below.add(record.line));
        let fate_below = if self.totals > 0 {
            Fate::TotalsBelow
        } else {
            Fate::TextBelow
        };
        for (tally, fate) in [
            (self.labelled, Fate::Labelled),
            (self.commented_out, Fate::CommentedOut),
            (self.repeated_headers, Fate::RepeatedHeader),
            (self.swallowing, Fate::Quoted),
            (below, fate_below),
            (self.left_out, Fate::LeftOut),
        ] {
            self.warnings
                .extend(tally.warning(self.layout.numbering, fate));
        }
        self.warnings
            .extend(self.pooling.warning(self.values.layout));
        self.values.finish(self.warnings)
    }
}
