//! The crate's error type.

/// Why a call was refused or did not finish.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A slice has the wrong length.
    #[error("{what} has {found} entries, expected {expected}")]
    Length {
        /// The argument at fault.
        what: &'static str,
        /// The length it needs.
        expected: usize,
        /// The length it has.
        found: usize,
    },
    /// A value is outside its range.
    #[error("{0}")]
    Parameter(String),
    /// The input holds NaN or infinity.
    #[error("{0} contains NaN or infinity")]
    NotFinite(&'static str),
    /// The arrays do not form a CSR matrix.
    #[error("malformed CSR matrix: {0}")]
    Matrix(String),
    /// Two rows of one block share a column.
    #[error("block {block} is not structurally orthogonal: rows {first} and {second} overlap in column {column}")]
    Overlap {
        /// The block's position in the list.
        block: usize,
        /// The earlier row.
        first: usize,
        /// The later row.
        second: usize,
        /// A column that both use.
        column: usize,
    },
    /// The iterates left the range of the floating-point type.
    #[error("the iterates overflowed; rescale the data or compute in float64")]
    Overflow,
    /// The operating system refused to start the threads.
    #[error("cannot start the worker threads: {0}")]
    Threads(String),
    /// The check passed to [`Runtime::interruptible`](crate::Runtime::interruptible) asked to stop.
    #[error("interrupted")]
    Interrupted,
}

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

pub(crate) fn require(holds: bool, message: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Parameter(message())) }
}

pub(crate) fn require_length(what: &'static str, found: usize, expected: usize) -> Result<()> {
    if found == expected { Ok(()) } else { Err(Error::Length { what, expected, found }) }
}

pub(crate) fn require_positive(what: &str, value: f64) -> Result<()> {
    require(value.is_finite() && value > 0.0, || format!("{what} must be positive and finite, not {value}"))
}
