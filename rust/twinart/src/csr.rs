//! A stored matrix in compressed sparse rows.

use std::borrow::Cow;
use std::sync::OnceLock;

use crate::error::require;
use crate::kernels::stored::{Pattern, Places, Runs, Stored};
use crate::order::Path;
use crate::real::{require_finite, sums};
use crate::{Error, Job, Operator, Real, Result, Row, RowBuffer, Runtime, Settings};

/// `i32`, `u32`, `i64`, `u64` or `usize`. The trait is sealed.
pub trait CsrIndex: sealed::Index {}

mod sealed {
    pub trait Index: bytemuck::Pod + std::fmt::Display + Send + Sync {
        /// Negative indices come out past any valid one.
        fn position(self) -> usize;
    }
}

macro_rules! index {
    ($($index:ty),*) => {$(
        impl CsrIndex for $index {}
        impl sealed::Index for $index {
            #[inline(always)]
            fn position(self) -> usize {
                usize::try_from(self).unwrap_or(usize::MAX)
            }
        }
    )*};
}

index!(i32, u32, i64, u64, usize);

type Storage<'a, E> = Box<dyn AsRef<[E]> + Send + Sync + 'a>;

/// A CSR matrix over arrays that it owns or borrows, such as `Vec`s or slices.
///
/// ```
/// use twinart::{Csr, Operator, Runtime};
///
/// // [1 2]
/// // [0 3]
/// let a = Csr::new(2, vec![0, 2, 3], vec![0, 1, 1], vec![1.0, 2.0, 3.0])?;
/// assert_eq!(a.apply(&[1.0, 1.0], &Runtime::new(1)?)?, [3.0, 3.0]);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct Csr<'a, T, I> {
    width: usize,
    offsets: Storage<'a, I>,
    columns: Storage<'a, I>,
    values: Storage<'a, T>,
    squared_norms: Vec<f64>,
    runs: Option<Runs>,
    short_slots: OnceLock<Vec<u16>>,
}

impl<'a, T: Real, I: CsrIndex> Csr<'a, T, I> {
    /// Row `i` holds the entries `offsets[i]..offsets[i + 1]`, whose columns must rise and stay below `width`.
    pub fn new(
        width: usize,
        offsets: impl AsRef<[I]> + Send + Sync + 'a,
        columns: impl AsRef<[I]> + Send + Sync + 'a,
        values: impl AsRef<[T]> + Send + Sync + 'a,
    ) -> Result<Self> {
        require(width <= u32::MAX as usize, || format!("{width} columns are more than the limit of {}", u32::MAX))?;
        let squared_norms = inspect(width, offsets.as_ref(), columns.as_ref(), values.as_ref())?;
        let runs = match places(offsets.as_ref(), columns.as_ref()) {
            Places::Narrow(pattern) => Runs::of(pattern),
            Places::Wide(pattern) => Runs::of(pattern),
            Places::Runs(_) => None,
        };
        Ok(Self {
            width,
            offsets: Box::new(offsets),
            columns: Box::new(columns),
            values: Box::new(values),
            squared_norms,
            runs,
            short_slots: OnceLock::new(),
        })
    }

    fn stored<R>(&self, work: impl FnOnce(Stored<T>) -> R) -> R {
        let scattered = || places((*self.offsets).as_ref(), (*self.columns).as_ref());
        work(Stored {
            places: self.runs.as_ref().map_or_else(scattered, Places::Runs),
            values: (*self.values).as_ref(),
            squared_norms: &self.squared_norms,
            width: self.width,
            short_slots: &self.short_slots,
            rows: &self,
        })
    }
}

fn places<'a, I: CsrIndex>(offsets: &'a [I], columns: &'a [I]) -> Places<'a> {
    if size_of::<I>() == size_of::<u32>() {
        Places::Narrow(Pattern { offsets: bytemuck::cast_slice(offsets), columns: bytemuck::cast_slice(columns) })
    } else {
        Places::Wide(Pattern { offsets: bytemuck::cast_slice(offsets), columns: bytemuck::cast_slice(columns) })
    }
}

fn malformed<R>(cause: String) -> Result<R> {
    Err(Error::Matrix(cause))
}

/// Checks the structure and returns the squared row norms.
fn inspect<T: Real, I: CsrIndex>(width: usize, offsets: &[I], columns: &[I], values: &[T]) -> Result<Vec<f64>> {
    if columns.len() != values.len() {
        return malformed(format!("{} column indices for {} values", columns.len(), values.len()));
    }
    if offsets.first().map(|o| o.position()) != Some(0) || offsets.last().map(|o| o.position()) != Some(values.len()) {
        return malformed(format!("the row offsets must run from 0 to the number of entries, {}", values.len()));
    }
    let inspect_row = |(row, ends): (usize, &[I])| {
        let entries = ends[0].position()..ends[1].position();
        let (Some(columns), Some(values)) = (columns.get(entries.clone()), values.get(entries)) else {
            return malformed(format!("row {row} runs from offset {} to {}", ends[0], ends[1]));
        };
        if !columns.windows(2).fold(true, |rising, pair| rising & (pair[0].position() < pair[1].position())) {
            return malformed(format!("the column indices of row {row} are negative, unsorted or repeated"));
        }
        if let Some(column) = columns.last().filter(|column| column.position() >= width) {
            return malformed(format!("row {row} has column index {column}, but there are {width} columns"));
        }
        let [squared_norm] = sums([values], |[value]| [value * value]);
        if !squared_norm.is_normal() {
            require_finite("the matrix", values)?;
            require(values.iter().all(|value| *value == T::ZERO), || {
                format!("the entries of row {row} are too large or too small to square; rescale the matrix")
            })?;
        }
        Ok(squared_norm)
    };
    offsets.windows(2).enumerate().map(inspect_row).collect()
}

impl<T: Real, I: CsrIndex> Operator<T> for Csr<'_, T, I> {
    fn shape(&self) -> (usize, usize) {
        (self.squared_norms.len(), self.width)
    }

    fn row<'a>(&'a self, index: usize, _: &'a mut RowBuffer<T>) -> Row<'a, T> {
        self.stored_row(index).unwrap_or(Row::Narrow(&[], &[]))
    }

    #[inline]
    fn stored_row(&self, index: usize) -> Option<Row<'_, T>> {
        let [start, end] = (*self.offsets).as_ref().get(index..)?.first_chunk()?;
        let entries = start.position()..end.position();
        let columns = &(*self.columns).as_ref()[entries.clone()];
        let values = &(*self.values).as_ref()[entries];
        Some(if size_of::<I>() == size_of::<u32>() {
            Row::Narrow(bytemuck::cast_slice(columns), values)
        } else {
            Row::Wide(bytemuck::cast_slice(columns), values)
        })
    }

    fn squared_norms(&self, _: &Runtime) -> Result<Cow<'_, [f64]>> {
        Ok(Cow::Borrowed(&self.squared_norms))
    }

    fn entries(&self) -> Option<usize> {
        Some((*self.values).as_ref().len())
    }

    fn sweep(&self, jobs: &mut [Job<T>], path: &Path, settings: &Settings, runtime: &Runtime) -> Result<()> {
        self.stored(|matrix| matrix.sweep(jobs, path, settings, runtime))
    }

    fn apply(&self, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        self.stored(|matrix| matrix.apply(x, runtime))
    }

    fn apply_transposed(&self, y: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        self.stored(|matrix| matrix.apply_transposed(y, runtime))
    }
}

/// Writes out any operator as the `(offsets, columns, values)` that [`Csr::new`] takes.
pub fn csr_arrays<T: Real>(operator: &dyn Operator<T>, runtime: &Runtime) -> Result<(Vec<u64>, Vec<u32>, Vec<T>)> {
    let (mut offsets, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
    let (mut buffer, mut entries) = (RowBuffer::default(), Vec::new());
    for row in 0..operator.shape().0 {
        runtime.check()?;
        operator.row(row, &mut buffer).for_each(|column, value| entries.push((column as u32, value)));
        entries.sort_unstable_by_key(|entry| entry.0);
        columns.extend(entries.iter().map(|entry| entry.0));
        values.extend(entries.drain(..).map(|entry| entry.1));
        offsets.push(values.len() as u64);
    }
    Ok((offsets, columns, values))
}
