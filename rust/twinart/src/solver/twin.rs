//! The Twin algorithm.

use std::sync::Arc;

use super::{Sweeper, is_rounding, right_hand_sides, select};
use crate::order::RowOrder;
use crate::real::{distance, norm, ratio};
use crate::{Job, Operator, Real, Result, Runtime, Settings};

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

struct Member<T> {
    b: Vec<T>,
    down: Vec<T>,
    up: Vec<T>,
}

/// Two Kaczmarz iterations that visit the rows in opposite orders. The crate's front page has an example.
pub struct Twin<'a, T> {
    sweeper: Sweeper<'a, T>,
    members: Vec<Member<T>>,
}

impl<'a, T: Real> Twin<'a, T> {
    /// Starts both twins from zero. `b` holds one right-hand side per member, one after the other.
    pub fn new(
        operator: Arc<dyn Operator<T> + 'a>,
        b: &[T],
        order: impl RowOrder + 'a,
        settings: Settings,
    ) -> Result<Self> {
        let data = right_hand_sides(b, operator.shape().0)?;
        let sweeper = Sweeper::new(operator, order, settings);
        let members = data.map(|b| Member { b, down: sweeper.zeros(), up: sweeper.zeros() }).collect();
        Ok(Self { sweeper, members })
    }

    /// One iteration of both twins for the `active` members, named in rising order.
    pub fn step(&mut self, active: &[usize], runtime: &Runtime) -> Result<Vec<TwinReport>> {
        let members = select(&mut self.members, active)?;
        let before: Vec<_> = members.iter().map(|member| member.down.clone()).collect();
        let (mut down, mut up): (Vec<_>, Vec<_>) =
            members.into_iter().map(|m| (Job { x: &mut m.down, b: &m.b }, Job { x: &mut m.up, b: &m.b })).unzip();
        self.sweeper.iterate(&mut down, &mut up, runtime)?;
        runtime.map(down.into_iter().zip(up).zip(before), |((down, up), before)| {
            let (size, gauge) = (norm(down.x)?.max(norm(up.x)?), distance(down.x, up.x));
            let settled = is_rounding::<T>(ratio(distance(down.x, &before), size));
            Ok(TwinReport { gauge, coincide: is_rounding::<T>(ratio(gauge, size)), settled })
        })
    }

    /// A member's two iterates, if there is such a member. The reconstruction is their mean.
    pub fn twins(&self, index: usize) -> Option<[&[T]; 2]> {
        self.members.get(index).map(|member| [&member.down[..], &member.up[..]])
    }
}
