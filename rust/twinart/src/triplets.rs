//! Other ways to a [`Csr`]: from entries in any order, real or complex, and to and from the `sprs` crate.

use num_complex::Complex;

use crate::error::require;
use crate::{Csr, Real, Result};

impl<T: Real> Csr<'static, T, u32> {
    /// From `(row, column, value)` in any order. Values at the same place add up.
    ///
    /// ```
    /// use twinart::{Csr, Operator, Runtime};
    ///
    /// let a = Csr::from_triplets((2, 2), [(1, 1, 3.0), (0, 1, 2.0), (0, 0, 0.5), (0, 0, 0.5)])?;
    /// assert_eq!(a.apply(&[1.0, 1.0], &Runtime::new(1)?)?, [3.0, 3.0]);
    /// # Ok::<(), twinart::Error>(())
    /// ```
    pub fn from_triplets(
        (rows, width): (usize, usize),
        triplets: impl IntoIterator<Item = (usize, usize, T)>,
    ) -> Result<Self> {
        let mut triplets: Vec<_> = triplets.into_iter().collect();
        require(rows.max(triplets.len()) < u32::MAX as usize, || {
            format!("{rows} rows and {} entries are past the limit of triplets; use Csr::new", triplets.len())
        })?;
        triplets.sort_by_key(|&(row, column, _)| (row, column));
        let (mut offsets, mut columns, mut values) = (vec![0; rows + 1], Vec::new(), Vec::new());
        for repeats in triplets.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (row, column, _) = repeats[0];
            require(row < rows && column < width, || {
                format!("the entry ({row}, {column}) lies outside a matrix of {rows} × {width}")
            })?;
            offsets[row + 1] += 1;
            columns.push(column as u32);
            values.push(repeats.iter().fold(T::ZERO, |sum, triplet| sum + triplet.2));
        }
        (0..rows).for_each(|row| offsets[row + 1] += offsets[row]);
        Self::new(width, offsets, columns, values)
    }

    /// A complex matrix as the real one of twice its shape, for vectors whose real and imaginary parts alternate. That
    /// is how a slice of [`Complex`] lies in memory.
    ///
    /// The two halves of a complex row are orthogonal and equally long, so a sweep over them is exactly the complex
    /// method's. For real unknowns, give [`from_triplets`](Self::from_triplets) each part as a row of its own.
    ///
    /// ```
    /// use twinart::{Complex, Csr, Operator, Runtime};
    ///
    /// let a = Csr::from_complex_triplets((1, 1), [(0, 0, Complex::new(1.0, 2.0))])?;
    /// assert_eq!(a.apply(&[3.0, 4.0], &Runtime::new(1)?)?, [-5.0, 10.0]);
    /// # Ok::<(), twinart::Error>(())
    /// ```
    pub fn from_complex_triplets(
        (rows, width): (usize, usize),
        triplets: impl IntoIterator<Item = (usize, usize, Complex<T>)>,
    ) -> Result<Self> {
        let twice = |index: usize, part: usize| index.saturating_mul(2).saturating_add(part);
        let parts = triplets.into_iter().flat_map(|(row, column, Complex { re, im })| {
            [(0, 0, re), (0, 1, T::ZERO - im), (1, 0, im), (1, 1, re)]
                .map(|(down, right, value)| (twice(row, down), twice(column, right), value))
        });
        Self::from_triplets((twice(rows, 0), twice(width, 0)), parts)
    }
}

/// From either of its orders of storage.
///
/// ```
/// use twinart::{Csr, Operator, Runtime, to_sprs};
///
/// let theirs = sprs::CsMat::new_csc((2, 2), vec![0, 1, 3], vec![0, 0, 1], vec![1.0, 2.0, 3.0]);
/// let (ours, runtime) = (Csr::try_from(theirs.view())?, Runtime::new(1)?);
/// assert_eq!(ours.apply(&[1.0, 1.0], &runtime)?, [3.0, 3.0]);
/// assert_eq!(to_sprs(&ours, &runtime)?, theirs.to_csr());
/// # Ok::<(), twinart::Error>(())
/// ```
#[cfg(feature = "sprs")]
impl<T: Real, I: sprs::SpIndex, P: sprs::SpIndex> TryFrom<sprs::CsMatViewI<'_, T, I, P>> for Csr<'static, T, u32> {
    type Error = crate::Error;

    fn try_from(matrix: sprs::CsMatViewI<'_, T, I, P>) -> Result<Self> {
        let triplets = matrix.iter().map(|(value, (row, column))| (row.index(), column.index(), *value));
        Self::from_triplets(matrix.shape(), triplets)
    }
}

/// Writes out any operator as a matrix of the `sprs` crate, by rows.
#[cfg(feature = "sprs")]
pub fn to_sprs<T: Real>(operator: &dyn crate::Operator<T>, runtime: &crate::Runtime) -> Result<sprs::CsMat<T>> {
    let (offsets, columns, values) = crate::csr_arrays(operator, runtime)?;
    let offsets = offsets.into_iter().map(|offset| offset as usize).collect();
    let columns = columns.into_iter().map(|column| column as usize).collect();
    sprs::CsMat::try_new(operator.shape(), offsets, columns, values)
        .map_err(|(.., cause)| crate::Error::Matrix(cause.to_string()))
}
