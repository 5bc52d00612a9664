//! Bounds that differ from one unknown to the next.

use std::borrow::Cow;
use std::sync::Arc;

use crate::error::{require, require_length};
use crate::kernels::rows::STRETCH;
use crate::order::Path;
use crate::settings::{Clip, require_fit};
use crate::{Job, Operator, Real, Result, Row, RowBuffer, Runtime, Settings};

/// An interval for each unknown. [`Settings::bounds`] is the same one for all, and faster.
#[derive(Clone)]
pub struct Bounds<T>(Arc<[Clip<T>]>);

impl<T: Real> Bounds<T> {
    /// An infinite end is open.
    pub fn new(low: &[T], high: &[T]) -> Result<Self> {
        require_length("the upper bounds", high.len(), low.len())?;
        let interval = |(unknown, (&low, &high)): (usize, (&T, &T))| {
            let (from, to) = (low.f64(), high.f64());
            require(from <= to && from < f64::INFINITY && to > f64::NEG_INFINITY, || {
                format!("bounds must be (low, high) with low <= high, not ({from}, {to}) as for unknown {unknown}")
            })?;
            Ok(Clip { low, high })
        };
        low.iter().zip(high).enumerate().map(interval).collect::<Result<_>>().map(Self)
    }

    pub(crate) fn for_unknowns(self, count: usize) -> Result<Self> {
        require_length("the bounds", self.0.len(), count).map(|()| self)
    }

    #[inline(always)]
    pub(crate) fn one(&self, unknown: usize, value: T) -> T {
        self.0[unknown].one(value)
    }

    /// A step on the duals of the bounds, which are what they have added to the unknowns.
    pub(crate) fn ascend(&self, x: &mut [T], duals: &mut [T]) {
        for ((x, dual), clip) in x.iter_mut().zip(duals).zip(&*self.0) {
            let free = *x - *dual;
            *x = clip.one(free);
            *dual = *x - free;
        }
    }

    /// Moves each unknown to the nearest value within its bounds.
    pub fn clip(&self, x: &mut [T]) {
        x.iter_mut().zip(&*self.0).for_each(|(value, clip)| *value = clip.one(*value));
    }
}

/// An operator whose sweeps keep each unknown within its own bounds.
///
/// ```
/// use std::sync::Arc;
/// use twinart::{Bounded, Bounds, Csr, Kaczmarz, Runtime, Settings, order::Path};
///
/// // x + y = 2, with x at most ½.
/// let a = Arc::new(Csr::from_triplets((1, 2), [(0, 0, 1.0), (0, 1, 1.0)])?);
/// let bounded = Bounded::new(a, Bounds::new(&[0.0, 0.0], &[0.5, f64::INFINITY])?)?;
/// let mut solver = Kaczmarz::new(Arc::new(bounded), &[2.0], Path::down(), Settings::default())?;
/// for _ in 0..60 {
///     solver.step(&[0], &Runtime::new(1)?)?;
/// }
/// assert!((solver.image(0).unwrap()[1] - 1.5).abs() < 1e-9);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct Bounded<'a, T> {
    operator: Arc<dyn Operator<T> + 'a>,
    bounds: Bounds<T>,
    is_shortest: bool,
}

impl<'a, T: Real> Bounded<'a, T> {
    /// The iterate is clipped after each row. It then converges to some solution within the bounds, if there is one.
    pub fn new(operator: Arc<dyn Operator<T> + 'a>, bounds: Bounds<T>) -> Result<Self> {
        Ok(Self { bounds: bounds.for_unknowns(operator.shape().1)?, operator, is_shortest: false })
    }

    /// Makes it the shortest such solution, by Hildreth's method: each row reads a clipped copy of the iterate, and
    /// moves the iterate itself. The solution is then the iterate after [`Bounds::clip`].
    pub fn shortest(self) -> Self {
        Self { is_shortest: true, ..self }
    }

    fn project(&self, row: Row<T>, x: &mut [T], b: T, gain: f64) {
        let mut residual = b.f64();
        row.for_each(|column, value| {
            let unknown = if self.is_shortest { self.bounds.one(column, x[column]) } else { x[column] };
            residual -= value.f64() * unknown.f64();
        });
        let length = T::of(residual * gain);
        row.for_each(|column, value| {
            let moved = x[column] + length * value;
            x[column] = if self.is_shortest { moved } else { self.bounds.one(column, moved) };
        });
    }
}

impl<T: Real> Operator<T> for Bounded<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.operator.shape()
    }

    fn row<'a>(&'a self, index: usize, buffer: &'a mut RowBuffer<T>) -> Row<'a, T> {
        self.operator.row(index, buffer)
    }

    fn squared_norms(&self, runtime: &Runtime) -> Result<Cow<'_, [f64]>> {
        self.operator.squared_norms(runtime)
    }

    fn entries(&self) -> Option<usize> {
        self.operator.entries()
    }

    fn confine(&self, x: &mut [T]) {
        if !self.is_shortest {
            self.bounds.clip(x);
        }
    }

    fn sweep(&self, jobs: &mut [Job<T>], path: &Path, settings: &Settings, runtime: &Runtime) -> Result<()> {
        require(settings.clip::<T>().is_none(), || "give bounds for each unknown or for all, and not both".into())?;
        require_fit(jobs, self.shape())?;
        path.require_rows(self.shape().0)?;
        let norms = self.squared_norms(runtime)?;
        let (damping, mut rows) = (settings.added_to(&norms), path.to_vec(norms.len()));
        rows.retain(|row| norms[*row] > 0.0);
        runtime.each(jobs, |job| {
            let mut buffer = RowBuffer::default();
            // After the first row the whole iterate is clipped, and from then on only what a row moves.
            let (first, rest) = rows.split_at(rows.len().min(1));
            for (number, rows) in [first].into_iter().chain(rest.chunks(STRETCH)).enumerate() {
                for &row in rows {
                    let gain = settings.relaxation / (norms[row] + damping);
                    self.project(self.row(row, &mut buffer), job.x, job.b[row], gain);
                }
                if number == 0 {
                    self.confine(job.x);
                }
                runtime.check()?;
            }
            Ok(())
        })
    }

    fn apply(&self, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        self.operator.apply(x, runtime)
    }

    fn apply_transposed(&self, y: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        self.operator.apply_transposed(y, runtime)
    }
}
