//! What Kaczmarz, Twin and Mutual-Step share: a batch whose members have one iterate or two, and its sweeps.

use std::sync::Arc;

use super::batch::Batch;
use super::solution::Solution;
use crate::order::RowOrder;
use crate::{Job, Operator, Real, Result, Runtime, Settings};

pub(super) struct Sweeper<'a, T, S> {
    pub batch: Batch<T, S>,
    pub settings: Settings,
    pub operator: Arc<dyn Operator<T> + 'a>,
    order: Box<dyn RowOrder + 'a>,
    iteration: u64,
}

impl<'a, T: Real, S> Sweeper<'a, T, S> {
    /// `start` makes a member's state from an image of zeros.
    pub fn new(
        operator: Arc<dyn Operator<T> + 'a>,
        b: &[T],
        order: impl RowOrder + 'a,
        settings: Settings,
        start: fn(Vec<T>) -> S,
    ) -> Result<Self> {
        let (rows, columns) = operator.shape();
        let batch = Batch::new(b, rows, |_| start(vec![T::ZERO; columns]))?;
        Ok(Self { batch, settings, operator, order: Box::new(order), iteration: 0 })
    }

    /// The runtime for an iteration of this many members.
    pub fn runtime_for(&self, members: usize, runtime: &Runtime) -> Runtime {
        runtime.parallel_for(self.operator.entries().map_or(usize::MAX, |entries| entries.saturating_mul(2 * members)))
    }

    /// With their residuals.
    pub fn measured(&self, mut solutions: Vec<Solution<T>>, runtime: &Runtime) -> Result<Vec<Solution<T>>> {
        let mut members = solutions.iter_mut().zip(self.batch.data());
        members.try_for_each(|(solution, b)| solution.measure(&*self.operator, b, runtime))?;
        Ok(solutions)
    }

    /// One iteration on the `iterates` of each active member. The first follows the order, and a second follows
    /// each of its paths in reverse. Returns those members' states.
    pub fn iterate(
        &mut self,
        active: &[usize],
        iterates: fn(&mut S) -> &mut [Vec<T>],
        runtime: &Runtime,
    ) -> Result<Vec<&mut S>> {
        let mut members = self.batch.select(active)?;
        let mut sides = [Vec::new(), Vec::new()];
        for (b, state) in &mut members {
            sides.iter_mut().zip(iterates(state)).for_each(|(jobs, x)| jobs.push(Job { x, b }));
        }
        let [down, up] = &mut sides;
        self.operator.prepare(runtime)?;
        let paths = self.order.paths(self.iteration, self.operator.shape().0)?;
        self.iteration += 1;
        // A single pair of twins on two threads takes one each.
        let inner = runtime.parallel_if(down.len() > 1 || up.is_empty() || runtime.threads() > 2);
        let sides = [(down, false), (up, true)].into_iter().filter(|(jobs, _)| !jobs.is_empty());
        let (operator, settings) = (&self.operator, &self.settings);
        runtime.each(sides, |(jobs, mirrored)| {
            paths.iter().try_for_each(|path| {
                let path = if mirrored { path.reversed() } else { path.clone() };
                operator.sweep(jobs, &path, settings, &inner)
            })
        })?;
        Ok(members.into_iter().map(|(_, state)| state).collect())
    }
}
