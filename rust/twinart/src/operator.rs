//! The interface between the solvers and a system matrix, stored or not.

use std::borrow::Cow;

use crate::error::{require, require_length};
use crate::order::Path;
use crate::{Real, Result, Runtime, rows};

/// How each row's projection is applied.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Settings {
    pub(crate) relaxation: f64,
    pub(crate) damping: f64,
    bounds: (f64, f64),
}

impl Default for Settings {
    /// Relaxation 0.7, no damping, no bounds.
    fn default() -> Self {
        Self { relaxation: 0.7, damping: 0.0, bounds: (f64::NEG_INFINITY, f64::INFINITY) }
    }
}

impl Settings {
    /// Scales each step by ω, which must lie in (0, 2).
    pub fn relaxation(self, relaxation: f64) -> Result<Self> {
        require(relaxation > 0.0 && relaxation < 2.0, || {
            format!("relaxation must lie strictly between 0 and 2, not {relaxation}")
        })?;
        Ok(Self { relaxation, ..self })
    }

    /// Adds `damping · max‖aᵢ‖²` to every `‖aᵢ‖²`, which keeps short rays from amplifying noise.
    pub fn damping(self, damping: f64) -> Result<Self> {
        require(damping >= 0.0 && damping.is_finite(), || {
            format!("damping must be finite and not negative, not {damping}")
        })?;
        Ok(Self { damping, ..self })
    }

    /// Clips the image to `[low, high]` after each row, or each view of a [`Projector`](crate::Projector).
    /// An infinite end is open.
    pub fn bounds(self, low: f64, high: f64) -> Result<Self> {
        require(low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY, || {
            format!("bounds must be (low, high) with low <= high, not ({low}, {high})")
        })?;
        Ok(Self { bounds: (low, high), ..self })
    }

    pub(crate) fn clip<T: Real>(&self) -> Option<Clip<T>> {
        let (low, high) = self.bounds;
        (low.is_finite() || high.is_finite()).then(|| Clip { low: T::of(low), high: T::of(high) })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Clip<T> {
    pub low: T,
    pub high: T,
}

impl<T: Real> Clip<T> {
    pub fn open() -> Self {
        Self { low: T::of(f64::NEG_INFINITY), high: T::of(f64::INFINITY) }
    }

    #[inline(always)]
    pub fn one(self, value: T) -> T {
        value.at_least(self.low).at_most(self.high)
    }

    #[inline(always)]
    pub fn all(self, values: &mut [T]) {
        values.iter_mut().for_each(|value| *value = self.one(*value));
    }
}

/// One iterate with its right-hand side.
pub struct Job<'a, T> {
    /// The iterate, one entry per column.
    pub x: &'a mut [T],
    /// The data, one entry per row.
    pub b: &'a [T],
}

pub(crate) fn require_fit<T>(jobs: &[Job<T>], (rows, columns): (usize, usize)) -> Result<()> {
    jobs.iter().try_for_each(|job| {
        require_length("x", job.x.len(), columns)?;
        require_length("b", job.b.len(), rows)
    })
}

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

    /// Does the set-up that the first sweep would otherwise do.
    fn prepare(&self, _runtime: &Runtime) -> Result<()> {
        Ok(())
    }

    /// One Kaczmarz sweep along `path` for each job. A job's result does not depend on the others.
    fn sweep(&self, jobs: &mut [Job<T>], path: &Path, settings: &Settings, runtime: &Runtime) -> Result<()> {
        rows::sweep(self, jobs, path, settings, runtime)
    }

    /// `A x`.
    fn apply(&self, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        rows::apply(self, x, runtime)
    }

    /// `Aᵀ y`.
    fn apply_transposed(&self, y: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        rows::apply_transposed(self, y, runtime)
    }
}
