/// The result of every fallible call in the library crates.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. Indices count from zero.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument lies outside its range.
    #[error("{name} {requirement}, but is {value}")]
    InvalidValue {
        /// The argument.
        name: String,
        /// What it has to satisfy.
        requirement: &'static str,
        /// What it was.
        value: f64,
    },
    /// An array holds NaN or infinity.
    #[error("{what} is NaN or infinite at index {index}")]
    NonFinite {
        /// The array.
        what: &'static str,
        /// The first bad row.
        index: usize,
    },
    /// An array holds a negative number where none can be.
    #[error("{what} is negative at index {index}")]
    Negative {
        /// The array.
        what: &'static str,
        /// The first bad row.
        index: usize,
    },
    /// A row holds a value that the model cannot have produced.
    #[error("{what} {requirement}, but is {value} at index {index}")]
    InvalidRow {
        /// The array.
        what: String,
        /// What each of its values has to satisfy.
        requirement: &'static str,
        /// The first bad row.
        index: usize,
        /// What it holds.
        value: f64,
    },
    /// Two lengths or dimensions disagree.
    #[error("{what}: expected {expected}, found {found}")]
    Mismatch {
        /// What was counted.
        what: &'static str,
        /// The count that fits.
        expected: usize,
        /// The count given.
        found: usize,
    },
    /// The data cannot determine what was asked.
    #[error("too little data: {0}")]
    TooLittleData(&'static str),
    /// A density, kernel, grid or feature map breaks its trait's contract.
    #[error("invalid {what}: {reason}")]
    Invalid {
        /// Which kind of thing.
        what: &'static str,
        /// The rule that it breaks, and where.
        reason: String,
    },
    /// A point lies where an approximation does not hold.
    #[error("point {index} has {value} on axis {axis}, outside the domain {lower} to {upper}")]
    OutsideDomain {
        /// The point.
        index: usize,
        /// The axis on which it leaves the domain.
        axis: usize,
        /// Its coordinate there.
        value: f64,
        /// The domain's start on that axis.
        lower: f64,
        /// The domain's end on that axis.
        upper: f64,
    },
    /// Periodic copies of the kernel reach the domain.
    #[error("the grid aliases (relative error {estimate:.1e}): make it finer, or allow aliasing")]
    Aliasing {
        /// The estimated error, relative to the largest variance.
        estimate: f64,
    },
    /// No grid within the size limits meets the tolerance.
    #[error(
        "the tolerance {requested:.1e} cannot be met: the largest grid allowed reaches {reached:.1e}"
    )]
    ToleranceNotMet {
        /// The tolerance asked for.
        requested: f64,
        /// The best error found.
        reached: f64,
    },
    /// A request was refused before its memory was taken.
    #[error("{what} would be {size:.0}, above the limit of {limit}: {advice}")]
    TooLarge {
        /// What was counted.
        what: &'static str,
        /// The count asked for.
        size: f64,
        /// The largest count allowed.
        limit: usize,
        /// A way out.
        advice: &'static str,
    },
    /// The system would not give the memory that a request needs.
    #[error("{what} needs {:.0} MB, which is more memory than this process can have: {advice}", bytes / 1e6)]
    OutOfMemory {
        /// What it was for.
        what: &'static str,
        /// How much.
        bytes: f64,
        /// A way out.
        advice: &'static str,
    },
    /// A covariance matrix could not be factored.
    #[error(
        "the covariance is not positive definite: the kernel is invalid, or the noise too small for this solver"
    )]
    NotPositiveDefinite,
    /// Two noiseless observations contradict each other.
    #[error(
        "rows {first} and {second} have the same x but different y, which zero noise cannot explain"
    )]
    ConflictingRows {
        /// One row.
        first: usize,
        /// The other.
        second: usize,
    },
    /// Conjugate gradients ran out of iterations.
    #[error(
        "the iterative solver did not converge: relative residual {residual:.1e} after {iterations} iterations"
    )]
    NotConverged {
        /// Iterations used.
        iterations: usize,
        /// The residual left, relative to the right-hand side.
        residual: f64,
    },
    /// No parameter, model, solver or trend has this name.
    #[error("there is no {what} named '{name}'; the valid names are {}", valid.join(", "))]
    UnknownName {
        /// Which kind of thing.
        what: &'static str,
        /// The name given.
        name: String,
        /// The names that exist.
        valid: Vec<String>,
    },
    /// The parts chosen do not work together.
    #[error("{0}")]
    Unsupported(&'static str),
}
