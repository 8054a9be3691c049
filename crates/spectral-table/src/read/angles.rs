//! Angles as maps write them, such as `17°37'56"E` and `60.27 W`.

use super::units::MINUS_SIGNS;

pub(super) const DEGREE_SIGNS: [char; 3] = ['°', 'º', '˚'];
const MINUTE_AND_SECOND_SIGNS: [char; 6] = ['\'', '"', '′', '″', '’', '”'];
const HEMISPHERES: [char; 4] = ['N', 'S', 'E', 'W'];

/// Its degrees, which are negative in the south and the west.
pub(super) fn parse(cell: &str) -> Option<f64> {
    let is_hemisphere = |c: char| HEMISPHERES.contains(&c.to_ascii_uppercase());
    let (hemisphere, body) = match (
        cell.strip_suffix(is_hemisphere),
        cell.strip_prefix(is_hemisphere),
    ) {
        (Some(body), None) => (cell.chars().next_back(), body),
        (None, Some(body)) => (cell.chars().next(), body),
        _ => (None, cell),
    };
    // With no sign of degrees, `10W` and `s12` are labels.
    let is_set_off = hemisphere.is_some_and(|letter| letter.is_uppercase())
        && body.contains([' ', '.', ',', ':']);
    if !(is_set_off || body.contains(DEGREE_SIGNS)) {
        return None;
    }
    let unsigned = body
        .strip_prefix(MINUS_SIGNS)
        .filter(|_| hemisphere.is_none());
    let is_between = |c: char| {
        c.is_whitespace()
            || c == ':'
            || DEGREE_SIGNS.contains(&c)
            || MINUTE_AND_SECOND_SIGNS.contains(&c)
    };
    let number = |part: &str| {
        let is_plain = part
            .bytes()
            .all(|byte| byte.is_ascii_digit() || b".,".contains(&byte));
        part.replace(',', ".")
            .parse::<f64>()
            .ok()
            .filter(|_| is_plain)
    };
    let parts = unsigned
        .unwrap_or(body)
        .split(is_between)
        .filter(|part| !part.is_empty());
    let degrees = match parts.map(number).collect::<Option<Vec<f64>>>()?[..] {
        [degrees] => degrees,
        [degrees, minutes] if degrees.fract() == 0.0 && minutes <= 60.0 => degrees + minutes / 60.0,
        // Rounding leaves 60 seconds in many tables.
        [degrees, minutes, seconds]
            if degrees.fract() == 0.0
                && minutes.fract() == 0.0
                && minutes < 60.0
                && seconds <= 60.0 =>
        {
            degrees + minutes / 60.0 + seconds / 3600.0
        }
        _ => return None,
    };
    let letter = hemisphere.map(|letter| letter.to_ascii_uppercase());
    let most = if matches!(letter, Some('N' | 'S')) {
        90.0
    } else {
        360.0
    };
    let is_negative = unsigned.is_some() || matches!(letter, Some('S' | 'W'));
    (degrees <= most).then_some(if is_negative { -degrees } else { degrees })
}
