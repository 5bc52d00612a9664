//! The rows of one sweep.

use std::sync::Arc;

use crate::error::require;
use crate::{Blocks, Result};

#[derive(Debug, Clone)]
enum Rows {
    All,
    Listed(Arc<[usize]>),
    Blocked(Arc<Blocks>),
}

/// The sequence of rows that one sweep visits.
///
/// ```
/// use twinart::order::Path;
///
/// assert_eq!(Path::up().to_vec(3), [2, 1, 0]);
/// assert_eq!(Path::through(vec![1, 2, 0]).reversed().to_vec(3), [0, 2, 1]);
/// ```
#[derive(Debug, Clone)]
pub struct Path {
    rows: Rows,
    reversed: bool,
}

impl Path {
    /// From the first row to the last.
    pub fn down() -> Self {
        Self { rows: Rows::All, reversed: false }
    }

    /// From the last row to the first.
    pub fn up() -> Self {
        Self::down().reversed()
    }

    /// The listed rows, which may repeat or leave out any.
    pub fn through(rows: Vec<usize>) -> Self {
        Self { rows: Rows::Listed(rows.into()), reversed: false }
    }

    /// The listed rows, checked to be each of `count` rows once.
    pub fn permutation(rows: Vec<usize>, count: usize) -> Result<Self> {
        super::require_permutation("the order", &rows, count)?;
        Ok(Self::through(rows))
    }

    /// Block after block, with the rows of a block in parallel.
    pub fn by_blocks(blocks: Blocks) -> Self {
        Self { rows: Rows::Blocked(Arc::new(blocks)), reversed: false }
    }

    /// The same rows, last first.
    pub fn reversed(&self) -> Self {
        Self { rows: self.rows.clone(), reversed: !self.reversed }
    }

    /// Whether the path runs against the order that it was made with.
    pub fn is_reversed(&self) -> bool {
        self.reversed
    }

    /// Whether this is [`down`](Self::down) or [`up`](Self::up).
    pub fn is_natural(&self) -> bool {
        self.list().is_none()
    }

    /// The rows in the order of their visits, on a system of `rows` rows.
    pub fn to_vec(&self, rows: usize) -> Vec<usize> {
        (0..self.len(rows)).map(|step| self.row(step, rows)).collect()
    }

    #[inline(always)]
    fn list(&self) -> Option<&[usize]> {
        match &self.rows {
            Rows::All => None,
            Rows::Listed(rows) => Some(rows),
            Rows::Blocked(blocks) => Some(blocks.rows()),
        }
    }

    pub(crate) fn blocks(&self) -> Option<&Blocks> {
        if let Rows::Blocked(blocks) = &self.rows { Some(blocks) } else { None }
    }

    #[inline(always)]
    pub(crate) fn len(&self, rows: usize) -> usize {
        self.list().map_or(rows, <[usize]>::len)
    }

    #[inline(always)]
    pub(crate) fn row(&self, step: usize, rows: usize) -> usize {
        let position = if self.reversed { self.len(rows) - 1 - step } else { step };
        self.list().map_or(position, |list| list[position])
    }

    pub(crate) fn require_rows(&self, rows: usize) -> Result<()> {
        let last = self.list().and_then(|list| list.iter().max());
        require(last.is_none_or(|last| *last < rows), || format!("the order names a row past the system's {rows}"))
    }
}
