//! Dates and times. A column of them counts days from its own epoch, which keeps the precision of seconds.

mod calendar;
mod parse;
mod periods;
mod spell;

pub(crate) use calendar::{civil, unix, year_start};
pub(crate) use parse::{
    DateOrder, Moment, Order, has_impossible_offset, is_clock, is_date, readings,
};
pub(crate) use periods::Periods;
pub(crate) use spell::{spell, spell_in};
