//! Blocks of structurally orthogonal rows, which one sweep can project on in parallel.

use std::ops::Range;

/// A partition of the rows in which no two rows of a block share a column.
///
/// A sweep over the blocks equals the row-by-row sweep over [`rows`](Self::rows). That holds for the operator
/// that the blocks were made for; with another one the result is unspecified.
///
/// ```
/// use twinart::{Blocks, Csr, Runtime};
///
/// // Rows 0 and 1 share column 0.
/// let a = Csr::new(2, vec![0, 1, 2, 3], vec![0, 0, 1], vec![1.0; 3])?;
/// let blocks = Blocks::colour(&a, &[vec![0, 1, 2]], &Runtime::new(1)?)?;
/// assert_eq!(blocks.iter().collect::<Vec<_>>(), [&[0, 2][..], &[1]]);
/// # Ok::<(), twinart::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Blocks {
    rows: Vec<usize>,
    offsets: Vec<usize>,
    /// The number of matrix entries in all the rows.
    pub(crate) entries: usize,
}

impl Blocks {
    /// Every row, block after block.
    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    /// The rows of each block.
    pub fn iter(&self) -> impl Iterator<Item = &[usize]> {
        self.offsets.windows(2).map(|ends| &self.rows[ends[0]..ends[1]])
    }

    pub(crate) fn empty() -> Self {
        Self { rows: Vec::new(), offsets: vec![0], entries: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub(crate) fn push(&mut self, members: &[usize]) {
        self.rows.extend(members);
        self.offsets.push(self.rows.len());
    }

    /// The stretch of a path that each block takes up, in the order of the path.
    pub(crate) fn steps(&self, reversed: bool) -> impl Iterator<Item = Range<usize>> {
        let (blocks, rows) = (self.len(), self.rows.len());
        let offset = move |k: usize| if reversed { rows - self.offsets[blocks - k] } else { self.offsets[k] };
        (0..blocks).map(move |k| offset(k)..offset(k + 1))
    }
}
