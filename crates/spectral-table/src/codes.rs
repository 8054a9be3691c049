//! Conventional codes for a missing value, such as -999, and when one lies too far from the other values to be data.

/// Whole codes that are not all nines, most of them the ends of whole-number types.
const WHOLE_CODES: [f64; 8] = [
    -888.0,
    -8888.0,
    -7777.0,
    -32768.0,
    -32767.0,
    32767.0,
    65535.0,
    -2_147_483_648.0,
];

/// The fill values of netCDF and of GIS.
const HUGE_CODES: [f64; 6] = [1e20, 1e30, -1e30, -1e34, 9.96921e36, -3.402_823_5e38];

/// These are often real values, so they count only if they recur.
const SHORT_CODES: [f64; 2] = [-9.0, 99.0];

/// Codes of nines end before this, and larger codes are written with few digits.
const NINES_END: f64 = 1e10;

/// A code that has been through single precision, or was written with its seven digits, is off by less than this share.
const SINGLE_PRECISION: f64 = 1e-6;

/// A code can be judged only beside this many other values.
const FEWEST_VALUES: f64 = 4.0;

/// A negative code is far if it lies this many of their standard deviations below them all.
const FAR_DEVIATIONS: f64 = 3.0;

/// Values are summed this many at a time, which stay in the first cache for their second pass.
const BLOCK: usize = 1024;

/// Whether a value is that code, in double or in single precision.
pub fn is_same_code(value: f64, code: f64) -> bool {
    let is_exact_in_single = code.fract() == 0.0 && code.abs() < NINES_END;
    value == code || (!is_exact_in_single && (value / code - 1.0).abs() < SINGLE_PRECISION)
}

/// Whether a code may lie in a range. Few ranges of one value pass, but for the codes.
fn may_hold_code(lowest: f64, highest: f64) -> bool {
    let meets = |from: f64, to: f64| (from <= highest) & (lowest <= to);
    let meets_size = |from: f64, to: f64| meets(from, to) | meets(-to, -from);
    let (mut power, mut may) = (10.0, meets_size(NINES_END, f64::INFINITY));
    while power <= NINES_END {
        may |= meets_size(power - 1.0, power);
        power *= 10.0;
    }
    may | WHOLE_CODES.iter().any(|&code| meets(code, code))
}

/// The code that a value is: -99, -99.99, -999, 999.9, 9999 and so on, or one of the others.
pub(crate) fn code_of(value: f64) -> Option<f64> {
    let size = value.abs();
    let mut power = 10.0;
    while power <= size && power < NINES_END {
        power *= 10.0;
    }
    if !(0.0..=1.0).contains(&(power - size)) {
        let is_huge = size >= NINES_END;
        let mut huge = HUGE_CODES
            .into_iter()
            .filter(|&code| is_huge && is_same_code(value, code));
        return WHOLE_CODES
            .contains(&value)
            .then_some(value)
            .or_else(|| huge.next());
    }
    let fewest_nines = if value < 0.0 { 1e2 } else { 1e3 };
    let nines = [1.0, 1e1, 1e2, 1e3, 1e4]
        .into_iter()
        .filter(|scale| power * scale >= fewest_nines);
    let codes = nines.map(|scale| ((power * scale - 1.0) / scale).copysign(value));
    let nearest = codes
        .chain(SHORT_CODES)
        .min_by(|a, b| (a - value).abs().total_cmp(&(b - value).abs()));
    nearest.filter(|&code| is_same_code(value, code))
}

/// What a column holds, which says how much proof a code needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quantity {
    /// Values.
    Value,
    /// Known errors, among which any negative code is one.
    Error,
    /// An input. A far one is no rarity, so only a long negative code counts.
    Input,
    /// A covariate or an exposure, in which a positive code must recur.
    Covariate,
}

/// A code that a column has, and which may yet be data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Suspect {
    /// The code.
    pub code: f64,
    /// In how many rows.
    pub count: u64,
}

/// Where the values of a column lie, apart from its codes. Those of its parts [merge](Self::merged).
///
/// ```
/// use spectral_table::{Quantity, Spread};
///
/// let spread = Spread::of([3.1, 2.7, 3.4, 2.9]).merged(&Spread::of([-999.0]));
/// assert_eq!(spread.far_codes(Quantity::Value), [-999.0]);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Spread {
    /// The number of values.
    pub count: f64,
    /// Their mean.
    pub mean: f64,
    /// The sum of their squared distances from it.
    pub squares: f64,
    /// The least.
    pub lowest: f64,
    /// The greatest.
    pub highest: f64,
    /// The codes among them, which count in none of the above.
    pub suspects: Vec<Suspect>,
}

impl Default for Spread {
    fn default() -> Self {
        Self {
            count: 0.0,
            mean: 0.0,
            squares: 0.0,
            lowest: f64::INFINITY,
            highest: f64::NEG_INFINITY,
            suspects: Vec::new(),
        }
    }
}

impl Spread {
    /// Of values that may hold codes.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let (mut spread, mut values) = (Self::default(), values.into_iter());
        let mut block = Vec::with_capacity(BLOCK);
        loop {
            block.clear();
            block.extend(values.by_ref().take(BLOCK));
            if block.is_empty() {
                return spread;
            }
            let mut own = Self::of_block(&block);
            if may_hold_code(own.lowest, own.highest) {
                block.retain(|&value| {
                    let code = may_hold_code(value, value)
                        .then(|| code_of(value))
                        .flatten();
                    code.inspect(|&code| spread.add_suspect(Suspect { code, count: 1 }))
                        .is_none()
                });
                own = Self::of_block(&block);
            }
            spread = spread.merged(&own);
        }
    }

    fn of_block(values: &[f64]) -> Self {
        let count = values.len() as f64;
        let share = 1.0 / count.max(1.0);
        let mut own = Self {
            count,
            ..Self::default()
        };
        for &value in values {
            own.mean += share * value;
            if value < own.lowest {
                own.lowest = value;
            }
            if value > own.highest {
                own.highest = value;
            }
        }
        own.squares = values.iter().map(|value| (value - own.mean).powi(2)).sum();
        own
    }

    /// Of values that are known to be data, whatever they look like.
    pub fn of_data(values: impl IntoIterator<Item = f64>) -> Self {
        let mut spread = Self::default();
        values.into_iter().for_each(|value| spread.add_datum(value));
        spread
    }

    pub(crate) fn add(&mut self, value: f64) {
        match code_of(value) {
            Some(code) => self.add_suspect(Suspect { code, count: 1 }),
            None => self.add_datum(value),
        }
    }

    fn add_datum(&mut self, value: f64) {
        let step = value - self.mean;
        self.count += 1.0;
        self.mean += step / self.count;
        self.squares += step * (value - self.mean);
        self.lowest = self.lowest.min(value);
        self.highest = self.highest.max(value);
    }

    fn add_suspect(&mut self, new: Suspect) {
        match self.suspects.iter_mut().find(|own| own.code == new.code) {
            Some(own) => own.count += new.count,
            None => self.suspects.push(new),
        }
    }

    /// Of the values of both.
    #[must_use]
    pub fn merged(mut self, other: &Self) -> Self {
        let step = other.mean - self.mean;
        let share = other.count / (self.count + other.count).max(1.0);
        self.squares += other.squares + step * step * self.count * share;
        self.mean += step * share;
        self.count += other.count;
        self.lowest = self.lowest.min(other.lowest);
        self.highest = self.highest.max(other.highest);
        other.suspects.iter().for_each(|&own| self.add_suspect(own));
        self
    }

    pub(crate) fn can_judge(&self) -> bool {
        self.count >= FEWEST_VALUES
    }

    fn is_far(&self, Suspect { code, count }: Suspect, quantity: Quantity) -> bool {
        let Self {
            lowest, highest, ..
        } = *self;
        let range = highest - lowest;
        let sd = (self.squares / self.count).sqrt();
        // Real values often have a long upper tail, so a positive code has to lie further off than a negative one.
        let is_below = (code < 0.0 && lowest >= 0.0) || lowest - code > FAR_DEVIATIONS * sd;
        let is_beyond = self.can_judge() && (is_below || code - highest > range);
        let is_short = SHORT_CODES.contains(&code);

        let is_far = is_beyond && (!is_short || count > 1);
        match quantity {
            Quantity::Value => is_far,
            Quantity::Error => is_far || code < 0.0,
            Quantity::Input => is_far && code < 0.0 && !is_short,
            Quantity::Covariate => is_far && (code < 0.0 || count > 1),
        }
    }

    /// The codes that lie too far from the other values to be data, in rising order.
    pub fn far_codes(&self, quantity: Quantity) -> Vec<f64> {
        let far = self
            .suspects
            .iter()
            .filter(|&&own| self.is_far(own, quantity));
        let mut codes: Vec<f64> = far.map(|own| own.code).collect();
        codes.sort_by(f64::total_cmp);
        codes
    }
}

/// Where one group's values lay in an earlier table. A column that is not given is judged by its new rows alone.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Seen {
    /// The group's value in each grouping column.
    pub key: Vec<String>,
    /// Each input.
    pub x: Vec<Spread>,
    /// The values.
    pub y: Spread,
    /// The known errors.
    pub sigma: Spread,
    /// Each covariate.
    pub covariates: Vec<Spread>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spread_by_blocks_is_the_spread_value_by_value() {
        let nines = [-9.0, 99.0, -99.0, -99.99, 999.9, 9999.0, -9_999_999_999.0];
        let codes = nines.into_iter().chain(WHOLE_CODES).chain(HUGE_CODES);
        let mut values: Vec<f64> = (0..5000).map(|row| 2e6 + f64::from(row).sin()).collect();
        let count = codes.clone().count();
        for (place, code) in codes.enumerate() {
            values[97 * place] = code;
        }
        values[4000] = 9.5;
        let mut plain = Spread::default();
        values.iter().for_each(|&value| plain.add(value));
        let own = Spread::of(values);
        assert_eq!(own.suspects.len(), count);
        assert_eq!(own.suspects, plain.suspects);
        assert_eq!(
            (own.count, own.lowest, own.highest),
            (plain.count, 9.5, plain.highest)
        );
        assert!((own.mean / plain.mean - 1.0).abs() < 1e-13);
        assert!((own.squares / plain.squares - 1.0).abs() < 1e-11);
    }
}
