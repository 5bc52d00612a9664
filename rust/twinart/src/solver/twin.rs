//! The Twin algorithm.

use std::sync::Arc;

use super::solution::{Solution, Stop, has_converged, running};
use super::sweeper::Sweeper;
use crate::error::require;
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
    /// These twins are the ones to keep, unless later ones say the same.
    pub is_best: bool,
    /// Whether the member should stop here, and why.
    pub stop: Option<Stop>,
}

/// Two Kaczmarz iterations that visit the rows in opposite orders. The crate's front page has an example.
pub struct Twin<'a, T> {
    sweeper: Sweeper<'a, T, [Vec<T>; 2]>,
    /// For each member: its least gauge, and the iterations since.
    least: Vec<(f64, usize)>,
    /// None for a run to convergence.
    slack: Option<usize>,
}

impl<'a, T: Real> Twin<'a, T> {
    /// Starts both twins from zero. `b` holds one right-hand side per member, one after the other.
    pub fn new(
        operator: Arc<dyn Operator<T> + 'a>,
        b: &[T],
        order: impl RowOrder + 'a,
        settings: Settings,
    ) -> Result<Self> {
        let sweeper = Sweeper::new(operator, b, order, settings, |zeros| [zeros.clone(), zeros])?;
        Ok(Self { least: vec![(f64::INFINITY, 0); sweeper.batch.len()], sweeper, slack: Some(7) })
    }

    /// Stops when this many iterations have failed to beat the least gauge. The default is 7.
    pub fn slack(self, slack: usize) -> Result<Self> {
        require(slack > 0, || "slack must be at least 1".into())?;
        Ok(Self { slack: Some(slack), ..self })
    }

    /// Stops only when the twins have converged, for a consistent system with no noise to stop before.
    pub fn until_converged(self) -> Self {
        Self { slack: None, ..self }
    }

    /// Runs every member until it stops, or for `limit` iterations, and gives its twins' mean where they were closest.
    pub fn solve(mut self, limit: usize, runtime: &Runtime) -> Result<Vec<Solution<T>>> {
        let mut solutions = vec![Solution::unfinished(); self.least.len()];
        solutions.iter_mut().enumerate().for_each(|(member, solution)| solution.take(self.twins(member)));
        for _ in 0..limit {
            let active = running(&solutions);
            if active.is_empty() {
                break;
            }
            for (report, member) in self.step(&active, runtime)?.into_iter().zip(active) {
                let solution = &mut solutions[member];
                solution.gauges.push(report.gauge);
                solution.stop = report.stop.unwrap_or(solution.stop);
                if report.is_best {
                    solution.take(self.twins(member));
                }
            }
        }
        self.sweeper.measured(solutions, runtime)
    }

    /// One iteration of both twins for the `active` members, named in rising order.
    pub fn step(&mut self, active: &[usize], runtime: &Runtime) -> Result<Vec<TwinReport>> {
        let before: Vec<_> = self.sweeper.batch.select(active)?.iter().map(|(_, [down, _])| down.clone()).collect();
        let runtime = &self.sweeper.runtime_for(active.len(), runtime);
        let members = self.sweeper.iterate(active, |twins| twins, runtime)?;
        let measures = runtime.map(members.into_iter().zip(before), |([down, up], before)| {
            let (size, gauge) = (norm(down)?.max(norm(up)?), distance(down, up));
            Ok([gauge, ratio(gauge, size), ratio(distance(down, &before), size)])
        })?;
        Ok(active.iter().zip(measures).map(|(member, measures)| self.judge(*member, measures)).collect())
    }

    /// From the gauge, and from that and the step relative to the twins' size.
    fn judge(&mut self, member: usize, [gauge, apart, step]: [f64; 3]) -> TwinReport {
        let (coincide, settled, (least, since)) =
            (is_rounding::<T>(apart), is_rounding::<T>(step), &mut self.least[member]);
        let (is_best, stop) = match self.slack {
            None => (true, has_converged::<T>(apart.max(step)).then_some(Stop::Converged)),
            Some(_) if coincide => {
                *least = f64::INFINITY;
                (true, settled.then_some(Stop::Converged))
            }
            Some(slack) => {
                (*least, *since) = if gauge < *least { (gauge, 0) } else { (*least, *since + 1) };
                (*since == 0, (*since >= slack).then_some(Stop::GaugeMinimum))
            }
        };
        TwinReport { gauge, coincide, settled, is_best, stop }
    }

    /// A member's two iterates, if there is such a member. The reconstruction is their mean.
    pub fn twins(&self, index: usize) -> Option<[&[T]; 2]> {
        self.sweeper.batch.get(index).map(|[down, up]| [&down[..], up])
    }
}
