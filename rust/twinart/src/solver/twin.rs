//! The Twin algorithm.

use std::sync::Arc;

use super::sweeper::Sweeper;
use crate::order::RowOrder;
use crate::real::{distance, is_rounding, norm, ratio};
use crate::{Operator, Real, Result, Runtime, Settings};

/// What one Twin step did to one member.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct TwinReport {
    /// The distance between the twins. The image is best about where this is least.
    pub gauge: f64,
    /// The twins agree to rounding, so the gauge says nothing. Orthogonal rows do this from the first step.
    pub coincide: bool,
    /// The step changed nothing beyond rounding.
    pub settled: bool,
}

/// Two Kaczmarz iterations that visit the rows in opposite orders. The crate's front page has an example.
pub struct Twin<'a, T> {
    sweeper: Sweeper<'a, T, [Vec<T>; 2]>,
}

impl<'a, T: Real> Twin<'a, T> {
    /// Starts both twins from zero. `b` holds one right-hand side per member, one after the other.
    pub fn new(
        operator: Arc<dyn Operator<T> + 'a>,
        b: &[T],
        order: impl RowOrder + 'a,
        settings: Settings,
    ) -> Result<Self> {
        Sweeper::new(operator, b, order, settings, |zeros| [zeros.clone(), zeros]).map(|sweeper| Self { sweeper })
    }

    /// One iteration of both twins for the `active` members, named in rising order.
    pub fn step(&mut self, active: &[usize], runtime: &Runtime) -> Result<Vec<TwinReport>> {
        let before: Vec<_> = self.sweeper.batch.select(active)?.iter().map(|(_, [down, _])| down.clone()).collect();
        let members = self.sweeper.iterate(active, |twins| twins, runtime)?;
        runtime.map(members.into_iter().zip(before), |([down, up], before)| {
            let (size, gauge) = (norm(down)?.max(norm(up)?), distance(down, up));
            let settled = is_rounding::<T>(ratio(distance(down, &before), size));
            Ok(TwinReport { gauge, coincide: is_rounding::<T>(ratio(gauge, size)), settled })
        })
    }

    /// A member's two iterates, if there is such a member. The reconstruction is their mean.
    pub fn twins(&self, index: usize) -> Option<[&[T]; 2]> {
        self.sweeper.batch.get(index).map(|[down, up]| [&down[..], up])
    }
}
