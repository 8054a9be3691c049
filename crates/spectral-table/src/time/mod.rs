//! Dates and times. A column of them counts days from its own epoch, which keeps the precision of seconds.

mod calendar;
mod months;
mod notation;
mod numeric;
mod parse;
mod periods;
mod times;

#[cfg(feature = "parquet")]
pub(crate) use calendar::civil;
pub(crate) use calendar::{day_of_year, unix, year_start};
pub(crate) use months::month_named;
pub use notation::{Notation, OffsetChange};
pub(crate) use numeric::leading_moment;
pub(crate) use parse::{Moment, Order, has_impossible_offset, is_clock, is_date, readings};
pub use periods::Periods;
pub(crate) use times::spelled_offset;
pub use times::{Detail, Times};
