use crate::{Error, FeatureMap, Kernel, Parameter, Points, Result, Unit};

/// The most entries in one matrix: 2 GiB.
pub const MAX_ENTRIES: usize = 1 << 28;

pub fn require(name: &str, value: f64, holds: bool, requirement: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::InvalidValue { name: name.into(), requirement, value }) }
}

pub fn positive(name: &str, value: f64) -> Result<f64> {
    require(name, value, value > 0.0 && value.is_finite(), "must be positive and finite").map(|()| value)
}

pub fn finite(name: &str, value: f64) -> Result<f64> {
    require(name, value, value.is_finite(), "must be finite").map(|()| value)
}

pub fn check_tolerance(value: f64) -> Result<f64> {
    require("tolerance", value, (1e-14..=0.1).contains(&value), "must lie between 1e-14 and 0.1").map(|()| value)
}

pub fn check_equal(what: &'static str, expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::Mismatch { what, expected, found }) }
}

/// Names the first bad row, where a row has `width` values.
pub fn check_finite(what: &'static str, values: &[f64], width: usize) -> Result<()> {
    values.iter().position(|v| !v.is_finite()).map_or(Ok(()), |at| Err(Error::NonFinite { what, index: at / width }))
}

pub fn check_non_negative(what: &'static str, values: &[f64]) -> Result<()> {
    check_finite(what, values, 1)?;
    values.iter().position(|&v| v < 0.0).map_or(Ok(()), |index| Err(Error::Negative { what, index }))
}

/// Takes the size as a float, so that working it out cannot overflow.
pub fn check_size(what: &'static str, size: f64, limit: usize, advice: &'static str) -> Result<()> {
    if size <= limit as f64 { Ok(()) } else { Err(Error::TooLarge { what, size, limit, advice }) }
}

pub fn check_matrix_size(rows: usize, columns: usize) -> Result<()> {
    check_size("the entries of a matrix", rows as f64 * columns as f64, MAX_ENTRIES, "ask for fewer at a time")
}

pub fn check_kernel_points(kernel: &dyn Kernel, x: Points) -> Result<()> {
    x.check(kernel.input_dim().unwrap_or(x.dim()))
}

/// Fails on points that the features cannot take, or on too many of them for one matrix.
pub fn check_feature_points(map: &(impl FeatureMap + ?Sized), x: Points) -> Result<()> {
    check_matrix_size(x.len(), map.rank())?;
    map.domain().map_or_else(|| x.check(map.input_dim()), |domain| domain.check(x))
}

/// The index of the parameter with this name.
pub fn parameter_index(parameters: &[Parameter], name: &str) -> Result<usize> {
    parameters.iter().position(|parameter| parameter.name() == name).ok_or_else(|| {
        let named = parameters.iter().filter(|parameter| parameter.unit() != Unit::Coefficient);
        unknown_name("parameter", name, named.map(Parameter::name))
    })
}

pub fn unknown_name<'a>(what: &'static str, name: &str, valid: impl Iterator<Item = &'a str>) -> Error {
    Error::UnknownName { what, name: name.into(), valid: valid.map(Into::into).collect() }
}

pub fn invalid(what: &'static str, reason: impl Into<String>) -> Error {
    Error::Invalid { what, reason: reason.into() }
}

pub fn validate_grid(grid: &dyn crate::FrequencyGrid) -> Result<()> {
    let (w, weights) = (grid.frequencies(), grid.weights());
    if w.is_empty() || w.len() != weights.len() {
        return Err(invalid("grid", "it needs at least one frequency, and one weight for each"));
    }
    if !w.as_slice().iter().all(|w| w.is_finite()) || !weights.iter().all(|&w| w > 0.0 && w.is_finite()) {
        return Err(invalid("grid", "its frequencies must be finite and its weights positive"));
    }
    let Some(spacing) = grid.spacing() else { return Ok(()) };
    let on_lattice =
        |w: &[f64]| w.iter().zip(spacing).all(|(w, &dw)| dw > 0.0 && (w / dw - (w / dw).round()).abs() < 1e-6);
    if spacing.len() == w.dim() && w.iter().all(on_lattice) {
        Ok(())
    } else {
        Err(invalid("grid", "its frequencies are not whole multiples of its spacing"))
    }
}
