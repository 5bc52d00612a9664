//! The iterative methods. Each moves a batch of iterates one step and reports a few numbers; the caller decides
//! when each member stops, by leaving it out of the next step.

mod kaczmarz;
mod mutual;
mod tv;
mod tv_dual;
mod twin;

pub use kaczmarz::Kaczmarz;
pub use mutual::{MutualReport, MutualStep};
pub use tv::TotalVariation;
pub use twin::{Twin, TwinReport};

use std::sync::Arc;

use crate::error::{require, require_length};
use crate::order::RowOrder;
use crate::real::require_finite;
use crate::{Job, Operator, Real, Result, Runtime, Settings};

/// An operator, with the way that it is swept.
struct Sweeper<'a, T> {
    operator: Arc<dyn Operator<T> + 'a>,
    order: Box<dyn RowOrder + 'a>,
    settings: Settings,
    iteration: u64,
}

impl<'a, T: Real> Sweeper<'a, T> {
    fn new(operator: Arc<dyn Operator<T> + 'a>, order: impl RowOrder + 'a, settings: Settings) -> Self {
        Self { operator, order: Box::new(order), settings, iteration: 0 }
    }

    fn zeros(&self) -> Vec<T> {
        vec![T::ZERO; self.operator.shape().1]
    }

    /// One iteration: `down` follows the order, and `up` follows each of its paths in reverse.
    fn iterate<'j>(&mut self, down: &mut [Job<'j, T>], up: &mut [Job<'j, T>], runtime: &Runtime) -> Result<()> {
        self.operator.prepare(runtime)?;
        let paths = self.order.paths(self.iteration, self.operator.shape().0)?;
        self.iteration += 1;
        // A lone pair of twins on two threads takes one each.
        let inner = runtime.parallel_if(down.len() > 1 || up.is_empty() || runtime.threads() > 2);
        let sides = [(down, false), (up, true)].into_iter().filter(|(jobs, _)| !jobs.is_empty());
        runtime.each(sides, |(jobs, mirrored)| {
            paths.iter().try_for_each(|path| {
                let path = if mirrored { path.reversed() } else { path.clone() };
                self.operator.sweep(jobs, &path, &self.settings, &inner)
            })
        })
    }
}

/// Cuts `b` into one right-hand side per member.
fn right_hand_sides<T: Real>(b: &[T], rows: usize) -> Result<impl Iterator<Item = Vec<T>>> {
    require(rows > 0, || "the system has no rows".into())?;
    require_length("b", b.len(), (b.len() / rows).max(1) * rows)?;
    require_finite("b", b)?;
    Ok(b.chunks_exact(rows).map(<[T]>::to_vec))
}

fn overwrite<T: Real>(target: &mut [T], start: &[T]) -> Result<()> {
    require_length("the starting image", start.len(), target.len())?;
    require_finite("the starting image", start)?;
    target.copy_from_slice(start);
    Ok(())
}

/// The members that `active` names, which it must do in rising order.
fn select<'m, M>(members: &'m mut [M], active: &[usize]) -> Result<Vec<&'m mut M>> {
    let count = members.len();
    require(active.is_sorted_by(|a, b| a < b) && active.last().is_none_or(|last| *last < count), || {
        format!("members must be named in rising order, and below {count}")
    })?;
    let mut wanted = active.iter().peekable();
    Ok(members.iter_mut().enumerate().filter(|(k, _)| wanted.next_if_eq(&k).is_some()).map(|(_, m)| m).collect())
}

fn member<M>(members: &mut [M], index: usize) -> Result<&mut M> {
    Ok(select(members, &[index])?.remove(0))
}

/// Whether a relative difference is no more than rounding leaves behind.
fn is_rounding<T: Real>(relative: f64) -> bool {
    relative <= 16.0 * T::EPSILON
}
