//! The interface between the solvers and a system matrix, stored or not.

use std::borrow::Cow;

use crate::kernels::rows::{self, RowSource};
use crate::order::Path;
use crate::{Job, Real, Result, Row, RowBuffer, Runtime, Settings};

/// A system matrix `A`. Three methods give every solver and row order; override the rest for speed.
pub trait Operator<T: Real>: Send + Sync {
    /// `(rows, columns)`.
    fn shape(&self) -> (usize, usize);

    /// Row `index`, with columns inside the shape. An index past the end gives an empty row.
    fn row<'a>(&'a self, index: usize, buffer: &'a mut RowBuffer<T>) -> Row<'a, T>;

    /// `‖aᵢ‖²` for every row. Sweeps skip the rows where it is zero.
    fn squared_norms(&self, runtime: &Runtime) -> Result<Cow<'_, [f64]>>;

    /// Row `index` if it costs nothing to look at, so that a sweep can fetch what it needs ahead of time.
    fn stored_row(&self, _index: usize) -> Option<Row<'_, T>> {
        None
    }

    /// The number of stored entries, if it is known. Small systems are not worth more than one thread.
    fn entries(&self) -> Option<usize> {
        None
    }

    /// Moves `x` into the set that this operator's own sweeps keep it in, as [`Bounded`](crate::Bounded)'s do.
    fn confine(&self, _x: &mut [T]) {}

    /// Does the set-up that the first sweep would otherwise do.
    fn prepare(&self, _runtime: &Runtime) -> Result<()> {
        Ok(())
    }

    /// One Kaczmarz sweep along `path` for each job. A job's result does not depend on the others.
    fn sweep(&self, jobs: &mut [Job<T>], path: &Path, settings: &Settings, runtime: &Runtime) -> Result<()> {
        rows::sweep(&self, &self.squared_norms(runtime)?, jobs, path, settings, runtime)
    }

    /// `A x`.
    fn apply(&self, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        rows::apply(&self, x, runtime)
    }

    /// `Aᵀ y`.
    fn apply_transposed(&self, y: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        rows::apply_transposed(&self, y, runtime)
    }
}

impl<T: Real, A: Operator<T> + ?Sized> RowSource<T> for &A {
    fn size(&self) -> (usize, usize) {
        self.shape()
    }

    fn pair<'a>(
        &'a self,
        row: usize,
        next: Option<usize>,
        buffer: &'a mut RowBuffer<T>,
    ) -> (Row<'a, T>, Option<Row<'a, T>>) {
        (self.row(row, buffer), next.and_then(|next| self.stored_row(next)))
    }
}
