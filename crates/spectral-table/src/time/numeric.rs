//! A quick reading of the dates that programs write: numbers with a year of four digits, and perhaps a clock and a zone.
//! It agrees with the general one wherever it gives anything.

use jiff::civil::Date;

use super::parse::{LARGEST_OFFSET, Moment, Order};

/// So many digits of a second are exact in a float, with the two before the point.
const MOST_DECIMALS: usize = 13;

/// Text that is read from its front.
struct Cursor<'a>(&'a [u8]);

impl Cursor<'_> {
    #[inline(always)]
    fn byte(&mut self, is_wanted: impl Fn(u8) -> bool) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|own| is_wanted(*own.0))?;
        self.0 = rest;
        Some(first)
    }

    #[inline(always)]
    fn digits<const N: usize>(&mut self) -> Option<i32> {
        let (own, rest) = self.0.split_first_chunk::<N>()?;
        let digits = own.map(|byte| byte.wrapping_sub(b'0'));
        if digits.iter().fold(false, |any, &digit| any | (digit > 9)) {
            return None;
        }
        self.0 = rest;
        Some(
            digits
                .iter()
                .fold(0, |sum, &digit| 10 * sum + i32::from(digit)),
        )
    }

    #[inline(always)]
    fn one_or_two(&mut self) -> Option<i32> {
        self.digits::<2>().or_else(|| self.digits::<1>())
    }

    #[inline(always)]
    fn date(&mut self, year_last: Option<Order>) -> Option<Date> {
        let year = self.digits::<4>();
        let first = year.or_else(|| self.one_or_two())?;
        let mark = self.byte(|own| matches!(own, b'-' | b'/' | b'.'))?;
        let second = self.one_or_two()?;
        self.byte(|own| own == mark)?;
        let (year, month, day) = match (year, year_last) {
            (Some(year), _) => (year, second, self.one_or_two()?),
            (_, Some(Order::Dmy)) => (self.digits::<4>()?, second, first),
            (_, Some(Order::Mdy)) if mark != b'.' => (self.digits::<4>()?, first, second),
            _ => return None,
        };
        Date::new(year as i16, month as i8, day as i8).ok()
    }

    #[inline(always)]
    fn second(&mut self) -> Option<f64> {
        let mut digits = i64::from(self.digits::<2>().filter(|&own| own < 60)?);
        if self.byte(|own| own == b'.').is_none() {
            return Some(digits as f64);
        }
        let mut unit = 1.0;
        for _ in 0..MOST_DECIMALS {
            let Some(digit) = self.digits::<1>() else {
                break;
            };
            (digits, unit) = (10 * digits + i64::from(digit), 10.0 * unit);
        }
        Some(digits as f64 / unit)
    }

    #[inline(always)]
    fn seconds(&mut self) -> Option<f64> {
        let hour = self.one_or_two().filter(|&own| own < 24)?;
        self.byte(|own| own == b':')?;
        let minute = self.digits::<2>().filter(|&own| own < 60)?;
        let second = if self.byte(|own| own == b':').is_some() {
            self.second()?
        } else {
            0.0
        };
        Some(f64::from(3600 * hour + 60 * minute) + second)
    }

    /// In seconds, after its sign.
    #[inline(always)]
    fn offset(&mut self) -> Option<i32> {
        let hours = self.digits::<2>()?;
        let minutes = match self.byte(|own| own == b':') {
            Some(_) => self.digits::<2>()?,
            None => self.digits::<2>().unwrap_or(0),
        };
        (minutes < 60 && 60 * hours + minutes <= LARGEST_OFFSET)
            .then_some(3600 * hours + 60 * minutes)
    }
}

/// The moment at the start of some text, and its length. A year that comes last needs the order of the day and the month.
#[inline(always)]
pub(crate) fn leading_moment(text: &[u8], year_last: Option<Order>) -> Option<(Moment, usize)> {
    let mut cursor = Cursor(text);
    let date = cursor.date(year_last)?;
    let (mut seconds, mut offset) = (0.0, None);
    if cursor.byte(|own| matches!(own, b'T' | b' ')).is_some() {
        seconds = cursor.seconds()?;
        offset = match cursor.byte(|own| matches!(own, b'Z' | b'+' | b'-')) {
            None => None,
            Some(b'Z') => Some(0),
            Some(b'+') => Some(cursor.offset()?),
            Some(_) => Some(-cursor.offset()?),
        };
    }
    let moment = Moment {
        date,
        seconds,
        offset,
        short_year: false,
        may_lack_year: false,
    };
    Some((moment, text.len() - cursor.0.len()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::parse::readings;
    use super::*;

    const DATE: &str = "([12][0-9]{3}[-/.][01]?[0-9][-/.][0-3]?[0-9]|[0-3]?[0-9](-[01]?[0-9]-|/[0-3]?[0-9]/|\\.[01]?[0-9]\\.)[12][0-9]{3})";
    const CLOCK: &str = "([T ][0-2]?[0-9]:[0-6][0-9](:[0-6][0-9](\\.[0-9]{0,15})?)?(Z|[-+][01][0-9](:?[0-6][05])?)?)?";

    proptest! {
        #![proptest_config(ProptestConfig { cases: 20_000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn it_agrees_with_the_general_reading(date in DATE, clock in CLOCK) {
            let cell = date + &clock;
            for order in [Order::Dmy, Order::Mdy] {
                if let Some((moment, _)) = leading_moment(cell.as_bytes(), Some(order)).filter(|own| own.1 == cell.len()) {
                    prop_assert_eq!(Some(moment), readings(&cell, None)[order as usize], "{}", cell);
                }
            }
        }
    }

    #[test]
    fn it_takes_the_usual_spellings() {
        for cell in [
            "2020-02-29",
            "2020-02-29T23:59:59.25Z",
            "2020/2/9 7:05",
            "29.02.2020 10:00:00+05:30",
            "1999-12-31 00:00:00-08",
        ] {
            assert_eq!(
                leading_moment(cell.as_bytes(), Some(Order::Dmy)).map(|own| own.1),
                Some(cell.len()),
                "{cell}"
            );
        }
    }
}
