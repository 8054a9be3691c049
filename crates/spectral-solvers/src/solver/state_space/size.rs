//! The size of a state, and what each filter costs at that size.

use spectral_core::Kernel;

/// The most states that the state-space solver takes.
pub const MAX_STATES: usize = 4096;
/// Up to so many states, queries are answered quickest a row at a time. A larger state passes a panel of rows at a time.
pub(in crate::solver) const ROW_BY_ROW_STATES: usize = 24;
/// The nanoseconds that an operation of the filter by panels takes, beside the filter in lanes.
const PANEL_OPERATION_TIME: f64 = 0.85;

/// The size of a kernel's state, if it has a state-space form.
pub(in crate::solver) fn state_size(kernel: &dyn Kernel) -> Option<usize> {
    Some(
        kernel
            .state_space_form()?
            .processes()
            .iter()
            .map(|process| process.order())
            .sum(),
    )
}

pub(in crate::solver) fn panel_operations(rows: usize, states: usize) -> f64 {
    let (rows, size) = (rows as f64, states as f64);
    // Few rows make one dense panel, whatever the state.
    rows * (2000.0 + size * (25.0 + 0.6 * size.min(0.5 * rows)))
}

/// The work of a filter that takes the rows in their order.
pub(in crate::solver) fn filter_operations(rows: usize, states: usize) -> f64 {
    match states {
        ..=ROW_BY_ROW_STATES => rows as f64 * (250.0 + 4.0 * (states * states) as f64),
        _ => panel_operations(rows, states),
    }
}

/// The nanoseconds of the filter in vector lanes, if it is quicker than that by panels. Its joins are cubic in the states.
pub(in crate::solver) fn time_in_lanes(rows: usize, states: usize) -> Option<f64> {
    let size = states as f64;
    let time = 15_000.0 + 6.0 * size.powi(3) + rows as f64 * (40.0 + 1.1 * size * size);
    (states > 0 && time < PANEL_OPERATION_TIME * panel_operations(rows, states)).then_some(time)
}
