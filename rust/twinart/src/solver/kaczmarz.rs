//! Plain Kaczmarz sweeps.

use std::sync::Arc;

use super::batch::overwrite;
use super::sweeper::Sweeper;
use crate::order::RowOrder;
use crate::real::norm;
use crate::{Operator, Real, Result, Runtime, Settings};

/// Kaczmarz's method.
///
/// ```
/// use std::sync::Arc;
/// use twinart::{Csr, Kaczmarz, Runtime, Settings, order::Path};
///
/// let a = Csr::new(2, vec![0, 2, 3], vec![0, 1, 1], vec![1.0, 2.0, 3.0])?;
/// let mut solver = Kaczmarz::<f64>::new(Arc::new(a), &[3.0, 3.0], Path::down(), Settings::default())?;
/// for _ in 0..300 {
///     solver.step(&[0], &Runtime::new(1)?)?;
/// }
/// assert!(solver.image(0).unwrap().iter().all(|x| (x - 1.0).abs() < 1e-9));
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct Kaczmarz<'a, T> {
    sweeper: Sweeper<'a, T, Vec<T>>,
}

impl<'a, T: Real> Kaczmarz<'a, T> {
    /// Starts from zero. `b` holds one right-hand side per member, one after the other.
    pub fn new(
        operator: Arc<dyn Operator<T> + 'a>,
        b: &[T],
        order: impl RowOrder + 'a,
        settings: Settings,
    ) -> Result<Self> {
        Sweeper::new(operator, b, order, settings, |zeros| zeros).map(|sweeper| Self { sweeper })
    }

    /// Replaces a member's iterate.
    pub fn start_from(&mut self, index: usize, x: &[T]) -> Result<()> {
        overwrite(self.sweeper.batch.get_mut(index)?, x)
    }

    /// Replaces a member's right-hand side. The extended method does so before each sweep, with `b` less the
    /// [`residual`](crate::ColumnAction::residual) of one more sweep of column action.
    pub fn set_data(&mut self, index: usize, b: &[T]) -> Result<()> {
        self.sweeper.batch.set_data(index, b)
    }

    /// Sets ω for the iterations to come, as a diminishing relaxation needs.
    pub fn set_relaxation(&mut self, relaxation: f64) -> Result<()> {
        self.sweeper.settings = self.sweeper.settings.relaxation(relaxation)?;
        Ok(())
    }

    /// One iteration for the `active` members, named in rising order. Returns the norm of each one's iterate.
    pub fn step(&mut self, active: &[usize], runtime: &Runtime) -> Result<Vec<f64>> {
        let runtime = &self.sweeper.runtime_for(active.len(), runtime);
        runtime.map(self.sweeper.iterate(active, std::slice::from_mut, runtime)?, |x| norm(x))
    }

    /// A member's iterate, if there is such a member.
    pub fn image(&self, index: usize) -> Option<&[T]> {
        self.sweeper.batch.get(index).map(Vec::as_slice)
    }
}
