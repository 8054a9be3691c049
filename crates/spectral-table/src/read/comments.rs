//! Which lines are no rows: comments, rules, fences and totals.

use super::missing::is_error_value;

const MARKS: [char; 2] = ['#', '%'];

/// What a row of totals starts with.
const TOTALS: [&str; 22] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "mean",
    "average",
    "avg",
    "median",
    "min",
    "minimum",
    "max",
    "maximum",
    "overall",
    "summe",
    "gesamt",
    "insgesamt",
    "mittelwert",
    "totale",
    "moyenne",
    "итого",
    "合计",
    "合計",
];

/// Whether a cell is one of those words.
pub(super) fn is_total(cell: &str) -> bool {
    let word = cell.trim_end_matches([':', '.', ' ']);
    cell.len() < 16
        && match word.is_ascii() {
            true => TOTALS.iter().any(|own| own.eq_ignore_ascii_case(word)),
            false => TOTALS.contains(&&word.to_lowercase()[..]),
        }
}

/// Whether the line starts with a comment's mark, outside quotes, that is no spreadsheet's error value.
pub(super) fn starts_as_comment(line: &str) -> bool {
    let line = line.trim_start();
    let first_cell = line
        .split([',', ';', '\t', '|', ' '])
        .next()
        .unwrap_or(line);
    (line.starts_with(MARKS) && !is_error_value(first_cell)) || line.starts_with("//")
}

/// A line of dashes under a header, or the edge of a Markdown fence.
pub(super) fn is_decoration(line: &str) -> bool {
    let line = line.trim();
    let is_rule = line.starts_with(['-', '=', '+', '|', ':'])
        && line.chars().all(|c| "-=+|: \t".contains(c))
        && (line.contains("---")
            || line.contains("===")
            || (line.contains('|') && line.contains('-')));
    is_rule || line.starts_with("```") || line.starts_with("~~~")
}

/// Whether the line is a comment by its looks. One that has all the cells of a row may yet be one.
pub(super) fn is_comment(line: &str) -> bool {
    starts_as_comment(line.trim_start().trim_start_matches('"')) || is_decoration(line)
}

/// What follows the mark of a comment.
pub(super) fn after_mark(text: &str) -> &str {
    text.trim_start().trim_start_matches(['"', '#', '%', '/'])
}

/// Whether the mark is joined to what follows it, as in the label `#4`.
pub(super) fn may_be_label(line: &str) -> bool {
    !is_decoration(line) && !after_mark(line).starts_with(' ')
}

/// A cell with each run of letters as `a` and of digits as `9`, so that `s4` and `s12` look alike.
pub(super) fn outline(cell: &str) -> String {
    let class = |c: char| match c {
        _ if c.is_alphabetic() => 'a',
        _ if c.is_numeric() => '9',
        _ => c,
    };
    let mut classes: Vec<char> = cell.chars().map(class).collect();
    classes.dedup();
    classes.into_iter().collect()
}
