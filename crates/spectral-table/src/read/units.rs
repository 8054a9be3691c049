//! Numbers with the sign of their unit, such as `$2.80`, `(£3.10)` and `70.0 %`.

use crate::error::CellFault;

const CURRENCY_SIGNS: [char; 14] = [
    '$', '€', '£', '¥', '₹', '₩', '₽', '₺', '₪', '₫', '₴', '₦', '฿', '¢',
];

/// These count only with a space between them and the number, as `CAD1` may well be a label.
const CURRENCY_WORDS: [&str; 20] = [
    "USD", "EUR", "GBP", "CHF", "JPY", "CNY", "INR", "CAD", "AUD", "NZD", "SEK", "NOK", "DKK",
    "PLN", "BRL", "MXN", "ZAR", "kr", "zł", "Kč",
];

/// With one of these, the same quantity is another number than without.
const SHARES: [&str; 2] = ["%", "‰"];
const DEGREES: [&str; 3] = ["°", "°C", "°F"];

pub(super) const MINUS_SIGNS: [char; 3] = ['-', '−', '–'];

/// A cell, taken apart.
pub(super) struct Marked<'a> {
    /// Its digits and marks.
    pub number: &'a str,
    pub is_negative: bool,
    /// It is empty for a debit that has only its brackets.
    pub unit: &'a str,
}

fn is_currency(unit: &str, is_apart: bool) -> bool {
    let is_country =
        |letters: &str| letters.len() <= 3 && letters.bytes().all(|byte| byte.is_ascii_uppercase());
    unit.strip_suffix(CURRENCY_SIGNS).is_some_and(is_country)
        || (is_apart && CURRENCY_WORDS.contains(&unit))
}

pub(super) fn split_unit(cell: &str) -> Option<Marked<'_>> {
    let bracketed = cell
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'));
    let text = bracketed.unwrap_or(cell);
    let first = text.find(|c: char| c.is_ascii_digit())?;
    let start = first - usize::from(text[..first].ends_with(['.', ',']));
    let end = text.rfind(|c: char| c.is_ascii_digit())? + 1;
    let (before, number, after) = (&text[..start], &text[start..end], &text[end..]);

    // The sign may stand on either side of a leading unit, and so may an accountant's brackets.
    let inner = before.strip_suffix('(').zip(after.strip_prefix(')'));
    let (before, after) = inner.unwrap_or((before, after));
    let is_debit = bracketed.is_some() || inner.is_some();
    let minuses = before.matches(MINUS_SIGNS).count() + usize::from(is_debit);
    let leading =
        before.trim_matches(|c: char| c.is_whitespace() || c == '+' || MINUS_SIGNS.contains(&c));
    let unit = match (leading, after.trim()) {
        // `(1)` is a footnote or a column's number.
        ("", "") if is_debit && number.contains(['.', ',']) => "",
        (unit, "") if is_currency(unit, before.contains(char::is_whitespace)) => unit,
        ("", unit) if is_currency(unit, unit.len() < after.len()) => unit,
        ("", unit) if SHARES.contains(&unit) || DEGREES.contains(&unit) => unit,
        _ => return None,
    };
    (minuses <= 1).then_some(Marked {
        number,
        is_negative: minuses == 1,
        unit,
    })
}

/// The unit of one column, which all its cells must agree on.
#[derive(Default)]
pub(super) struct Unit {
    sign: String,
    has_bare_numbers: bool,
}

impl Unit {
    /// The sign, if it makes the numbers hundredths or thousandths.
    pub fn share(&self) -> Option<&str> {
        SHARES.into_iter().find(|share| *share == self.sign)
    }

    /// Learns from a cell that was read as this value.
    pub fn check(&mut self, cell: &str, value: f64) -> Result<(), CellFault> {
        let is_bare = cell.starts_with(|c: char| c.is_ascii_digit())
            && cell.ends_with(|c: char| c.is_ascii_digit());
        let marked = if is_bare { None } else { split_unit(cell) };
        match marked.map_or("", |own| own.unit) {
            "" => self.has_bare_numbers |= value != 0.0,
            sign if self.sign.is_empty() => self.sign = sign.into(),
            sign if sign != self.sign => return Err(CellFault::OtherUnit(self.sign.clone())),
            _ => {}
        }
        match self.has_bare_numbers && !self.sign.is_empty() && self.share().is_some() {
            true => Err(CellFault::PartlyShares(self.sign.clone())),
            false => Ok(()),
        }
    }
}
