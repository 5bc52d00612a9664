//! Plain Kaczmarz sweeps.

use std::sync::Arc;

use super::{Sweeper, member, overwrite, right_hand_sides, select};
use crate::order::RowOrder;
use crate::real::norm;
use crate::{Job, Operator, Real, Result, Runtime, Settings};

struct Member<T> {
    b: Vec<T>,
    x: Vec<T>,
}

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
    sweeper: Sweeper<'a, T>,
    members: Vec<Member<T>>,
}

impl<'a, T: Real> Kaczmarz<'a, T> {
    /// Starts from zero. `b` holds one right-hand side per member, one after the other.
    pub fn new(
        operator: Arc<dyn Operator<T> + 'a>,
        b: &[T],
        order: impl RowOrder + 'a,
        settings: Settings,
    ) -> Result<Self> {
        let data = right_hand_sides(b, operator.shape().0)?;
        let sweeper = Sweeper::new(operator, order, settings);
        Ok(Self { members: data.map(|b| Member { b, x: sweeper.zeros() }).collect(), sweeper })
    }

    /// Replaces a member's iterate.
    pub fn start_from(&mut self, index: usize, x: &[T]) -> Result<()> {
        overwrite(&mut member(&mut self.members, index)?.x, x)
    }

    /// One iteration for the `active` members, named in rising order. Returns the norm of each one's iterate.
    pub fn step(&mut self, active: &[usize], runtime: &Runtime) -> Result<Vec<f64>> {
        let mut jobs: Vec<_> =
            select(&mut self.members, active)?.into_iter().map(|m| Job { x: &mut m.x, b: &m.b }).collect();
        self.sweeper.iterate(&mut jobs, &mut [], runtime)?;
        runtime.map(jobs, |job| norm(job.x))
    }

    /// A member's iterate, if there is such a member.
    pub fn image(&self, index: usize) -> Option<&[T]> {
        self.members.get(index).map(|member| &member.x[..])
    }
}
