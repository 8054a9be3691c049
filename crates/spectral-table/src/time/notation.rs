/// How a column's times are written, and which clock they follow.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notation {
    /// UTC in ISO 8601, with no offset.
    #[default]
    Iso,
    /// The same, ending in `Z`.
    Utc,
    /// The local clock in ISO 8601, with its changes in rising order.
    Local(Vec<OffsetChange>),
    /// A year and a month in six digits, such as 201501.
    Months,
    /// An ISO year and week in six digits, such as 201902.
    Weeks,
}

/// A reading of the local clock from which another offset from UTC holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OffsetChange {
    /// The reading, as if in Unix seconds.
    pub from: i64,
    /// The offset, in seconds.
    pub offset: i32,
}
