//! One row of a matrix.

use crate::Real;

/// The columns and values of one row. No column occurs twice.
pub enum Row<'a, T> {
    /// With 32-bit columns.
    Narrow(&'a [u32], &'a [T]),
    /// With 64-bit columns.
    Wide(&'a [u64], &'a [T]),
}

impl<T: Real> Row<'_, T> {
    /// Calls `visit(column, value)` for each entry that is not zero.
    pub fn for_each(&self, mut visit: impl FnMut(usize, T)) {
        let mut nonzero = |column: u64, value: T| {
            if value != T::ZERO {
                visit(column as usize, value);
            }
        };
        match self {
            Row::Narrow(columns, values) => columns.iter().zip(*values).for_each(|(c, v)| nonzero((*c).into(), *v)),
            Row::Wide(columns, values) => columns.iter().zip(*values).for_each(|(c, v)| nonzero(*c, *v)),
        }
    }
}

/// Room for an operator to work out a row that it does not store.
#[derive(Default)]
pub struct RowBuffer<T> {
    /// The row's columns.
    pub columns: Vec<u32>,
    /// The row's values.
    pub values: Vec<T>,
}

/// Rows behind a pointer, so that the kernels are compiled once for all operators.
pub(crate) trait RowSource<T>: Sync {
    /// `(rows, columns)`.
    fn size(&self) -> (usize, usize);

    /// A row, and the row `next` if it is stored.
    fn pair<'a>(
        &'a self,
        row: usize,
        next: Option<usize>,
        buffer: &'a mut RowBuffer<T>,
    ) -> (Row<'a, T>, Option<Row<'a, T>>);
}
