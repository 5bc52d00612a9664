//! Column action, which is coordinate descent on the squared residual.

use std::sync::Arc;

use super::batch::{Batch, overwrite};
use crate::kernels::rows::columns;
use crate::order::{Path, RowOrder};
use crate::real::{compiled, norm};
use crate::{Bounds, Operator, Real, Result, Runtime, Settings};

/// `xⱼ += ω cⱼ · (b − A x) / ‖cⱼ‖²` for one column `cⱼ` after another. Unlike row action, it converges to a
/// least-squares solution, within the bounds if there are any.
///
/// ```
/// use std::sync::Arc;
/// use twinart::{ColumnAction, Csr, Runtime, Settings, order::Path};
///
/// // One unknown that is measured twice, as 1 and as 3.
/// let transpose = Csr::new(2, vec![0, 2], vec![0, 1], vec![1.0, 1.0])?;
/// let mut solver = ColumnAction::<f64>::new(Arc::new(transpose), &[1.0, 3.0], Path::down(), Settings::default())?;
/// for _ in 0..30 {
///     solver.step(&[0], &Runtime::new(1)?)?;
/// }
/// assert!((solver.image(0).unwrap()[0] - 2.0).abs() < 1e-9);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct ColumnAction<'a, T> {
    /// Each member's iterate and its residual.
    batch: Batch<T, [Vec<T>; 2]>,
    transpose: Arc<dyn Operator<T> + 'a>,
    order: Box<dyn RowOrder + 'a>,
    settings: Settings,
    bounds: Option<Bounds<T>>,
    iteration: u64,
}

impl<'a, T: Real> ColumnAction<'a, T> {
    /// Starts from zero. The rows of `transpose` are the columns of `A`, and `order` is one of those.
    pub fn new(
        transpose: Arc<dyn Operator<T> + 'a>,
        b: &[T],
        order: impl RowOrder + 'a,
        settings: Settings,
    ) -> Result<Self> {
        let (unknowns, rows) = transpose.shape();
        let batch = Batch::new(b, rows, |b| [vec![T::ZERO; unknowns], b.to_vec()])?;
        Ok(Self { batch, transpose, order: Box::new(order), settings, bounds: None, iteration: 0 })
    }

    /// Keeps each unknown within its own bounds.
    pub fn within(self, bounds: Bounds<T>) -> Result<Self> {
        Ok(Self { bounds: Some(bounds.for_unknowns(self.transpose.shape().0)?), ..self })
    }

    /// Replaces a member's iterate.
    pub fn start_from(&mut self, index: usize, x: &[T], runtime: &Runtime) -> Result<()> {
        let (b, [iterate, residual]) = self.batch.select(&[index])?.remove(0);
        overwrite(iterate, x)?;
        *residual = self.transpose.apply_transposed(x, runtime)?.iter().zip(b).map(|(own, b)| *b - *own).collect();
        Ok(())
    }

    /// One iteration for the `active` members, named in rising order. Returns the norm of each one's iterate.
    pub fn step(&mut self, active: &[usize], runtime: &Runtime) -> Result<Vec<f64>> {
        let (transpose, settings) = (&*self.transpose, (&self.settings, self.bounds.as_ref()));
        let (members, paths) = (self.batch.select(active)?, self.order.paths(self.iteration, transpose.shape().0)?);
        let sweep = compiled!(T, |R| fn(&dyn Operator<R>, [&mut [R]; 2], &Path, (&Settings, Option<&Bounds<R>>), &Runtime) -> Result<()>
            = columns::sweep);
        self.iteration += 1;
        runtime.map(members, |(_, [x, residual])| {
            paths.iter().try_for_each(|path| sweep(transpose, [x, residual], path, settings, runtime))?;
            norm(x)
        })
    }

    /// A member's iterate, if there is such a member.
    pub fn image(&self, index: usize) -> Option<&[T]> {
        self.batch.get(index).map(|[x, _]| &x[..])
    }

    /// A member's `b − A x`, if there is such a member.
    pub fn residual(&self, index: usize) -> Option<&[T]> {
        self.batch.get(index).map(|[_, residual]| &residual[..])
    }
}
