//! The Mutual-Step algorithm.

use std::sync::Arc;

use super::batch::overwrite;
use super::solution::{Solution, Stop, has_converged, running};
use super::sweeper::Sweeper;
use crate::error::require;
use crate::order::RowOrder;
use crate::real::{distance, is_rounding, ratio, sums};
use crate::settings::Clip;
use crate::{Error, Operator, Real, Result, Runtime, Settings};

/// The step that [`MutualStep::propose`] found for one member.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct MutualReport {
    /// The distance between the twins before the step.
    pub gauge: f64,
    /// The step lengths α and β.
    pub lengths: [f64; 2],
    /// The larger |cosine| between a search direction and the twins' difference: the first stopping test.
    pub alignment: f64,
    /// The sum of the twins' relative changes: the second stopping test.
    pub change: f64,
    /// The twins agree to rounding, so the gauge cannot set the lengths. Both then take the mean of the two
    /// plain Kaczmarz steps.
    pub coincide: bool,
    /// The step would change nothing beyond rounding.
    pub settled: bool,
    /// Whether the member should stop without this step, and why.
    pub stop: Option<Stop>,
}

/// When to stop.
#[derive(Clone, Copy)]
struct Tests {
    tolerance: f64,
    until_converged: bool,
}

struct Member<T> {
    twins: [Vec<T>; 2],
    /// Where one more iteration takes each twin.
    swept: [Vec<T>; 2],
    started: bool,
    proposal: Option<MutualReport>,
}

/// Twins whose step lengths minimise the distance between them, so that they converge where the image is best.
///
/// ```
/// use std::sync::Arc;
/// use twinart::{Layout, MutualStep, Operator, ParallelBeam, Projector, Runtime, Settings, order::Path};
///
/// let runtime = Runtime::new(1)?;
/// let angles: Vec<f64> = (0..30).map(|view| f64::from(6 * view).to_radians()).collect();
/// let a = Arc::new(Projector::<f64>::new(ParallelBeam::new(Layout::new(&angles, 23).size(16))?)?);
/// let b = a.apply(&[1.0; 256], &runtime)?;
///
/// let solution = MutualStep::new(a, &b, Path::down(), Settings::default())?.solve(300, &runtime)?.remove(0);
/// assert!(solution.gauges.is_sorted_by(|a, b| a >= b) && solution.residual < 0.01);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct MutualStep<'a, T> {
    sweeper: Sweeper<'a, T, Member<T>>,
    tests: Tests,
}

impl<'a, T: Real> MutualStep<'a, T> {
    /// `b` holds one right-hand side per member, one after the other.
    pub fn new(
        operator: Arc<dyn Operator<T> + 'a>,
        b: &[T],
        order: impl RowOrder + 'a,
        settings: Settings,
    ) -> Result<Self> {
        let start = |zeros: Vec<T>| {
            let twins = [zeros.clone(), zeros];
            Member { swept: twins.clone(), twins, started: false, proposal: None }
        };
        let tests = Tests { tolerance: 1e-4, until_converged: false };
        Sweeper::new(operator, b, order, settings, start).map(|sweeper| Self { sweeper, tests })
    }

    /// Stops when the [`alignment`](MutualReport::alignment) or the [`change`](MutualReport::change) is at most this.
    /// The default is 10⁻⁴.
    pub fn tolerance(self, tolerance: f64) -> Result<Self> {
        require(tolerance >= 0.0 && tolerance.is_finite(), || {
            format!("the tolerance must be finite and not negative, not {tolerance}")
        })?;
        Ok(Self { tests: Tests { tolerance, ..self.tests }, ..self })
    }

    /// Where it would stop, the twins go on together until they converge. That is for a consistent system with no
    /// noise to stop before.
    pub fn until_converged(self) -> Self {
        Self { tests: Tests { until_converged: true, ..self.tests }, ..self }
    }

    /// Runs every member until it stops, or for `limit` iterations.
    pub fn solve(mut self, limit: usize, runtime: &Runtime) -> Result<Vec<Solution<T>>> {
        let mut solutions = vec![Solution::unfinished(); self.sweeper.batch.len()];
        for _ in 0..limit {
            let active = running(&solutions);
            if active.is_empty() {
                break;
            }
            for (report, member) in self.propose(&active, runtime)?.into_iter().zip(active) {
                if let Some(stop) = report.stop {
                    solutions[member].gauges.push(report.gauge);
                    solutions[member].stop = stop;
                }
            }
            let going = running(&solutions);
            for (gauge, member) in self.accept(&going, runtime)?.into_iter().zip(going) {
                solutions[member].gauges.push(gauge);
            }
        }
        solutions.iter_mut().enumerate().for_each(|(member, solution)| solution.take(self.twins(member)));
        self.sweeper.measured(solutions, runtime)
    }

    /// Starts a member from earlier twins. Otherwise its first proposal begins with one iteration from zero.
    pub fn start_from(&mut self, index: usize, [down, up]: [&[T]; 2]) -> Result<()> {
        let member = self.sweeper.batch.get_mut(index)?;
        overwrite(&mut member.twins[0], down)?;
        overwrite(&mut member.twins[1], up)?;
        (member.started, member.proposal) = (true, None);
        Ok(())
    }

    /// Finds the next step of the `active` members, named in rising order, without taking it.
    pub fn propose(&mut self, active: &[usize], runtime: &Runtime) -> Result<Vec<MutualReport>> {
        let (runtime, tests) = (&self.sweeper.runtime_for(active.len(), runtime), self.tests);
        let named = active.iter().zip(self.sweeper.batch.select(active)?);
        let fresh: Vec<_> = named.filter(|(_, (_, member))| !member.started).map(|(index, _)| *index).collect();
        if !fresh.is_empty() {
            for member in self.sweeper.iterate(&fresh, Member::restart, runtime)? {
                std::mem::swap(&mut member.twins, &mut member.swept);
                member.started = true;
            }
        }
        let members = self.sweeper.iterate(active, Member::restart, runtime)?;
        runtime.map(members, |member| Ok(*member.proposal.insert(member.best_step(tests)?)))
    }

    /// Takes the proposed steps of the `active` members, and returns their new gauges.
    ///
    /// A step longer than 1 can leave the bounds, so the twins are clipped, which cannot move them apart.
    pub fn accept(&mut self, active: &[usize], runtime: &Runtime) -> Result<Vec<f64>> {
        let (clip, operator) = (self.sweeper.settings.clip().unwrap_or_else(Clip::open), self.sweeper.operator.clone());
        let runtime = self.sweeper.runtime_for(active.len(), runtime);
        runtime.map(self.sweeper.batch.select(active)?, |(_, member)| {
            let [down, up] = &mut member.twins;
            match member.proposal.take() {
                Some(proposal) if proposal.coincide => {
                    for (x, (a, b)) in down.iter_mut().zip(member.swept[0].iter().zip(&member.swept[1])) {
                        *x = *a + (*b - *a) * T::of(0.5);
                    }
                    up.copy_from_slice(down);
                }
                Some(proposal) => {
                    for ((twin, swept), length) in [&mut *down, up].into_iter().zip(&member.swept).zip(proposal.lengths)
                    {
                        twin.iter_mut().zip(swept).for_each(|(x, to)| *x = clip.one(*x + T::of(length) * (*to - *x)));
                        operator.confine(twin);
                    }
                }
                None => {}
            }
            Some(distance(down, up)).filter(|gauge| gauge.is_finite()).ok_or(Error::Overflow)
        })
    }

    /// A member's two iterates, if there is such a member. The reconstruction is their mean.
    pub fn twins(&self, index: usize) -> Option<[&[T]; 2]> {
        self.sweeper.batch.get(index).map(|member| [&member.twins[0][..], &member.twins[1][..]])
    }
}

impl<T: Real> Member<T> {
    /// Copies of the twins, for a sweep to move.
    fn restart(&mut self) -> &mut [Vec<T>] {
        self.swept.clone_from(&self.twins);
        &mut self.swept
    }

    /// Minimises `‖d + α s − β t‖`, for the twins' difference `d` and their search directions `s` and `t`.
    fn best_step(&self, tests: Tests) -> Result<MutualReport> {
        let vectors = [&self.twins[0][..], &self.twins[1], &self.swept[0], &self.swept[1]];
        let products = sums(vectors, |[x, y, to_x, to_y]| {
            let (d, s, t) = (x - y, to_x - x, to_y - y);
            [x * x, y * y, d * d, s * s, t * t, s * t, s * d, t * d, (s + t) * (s + t)]
        });
        if !products.iter().all(|product| product.is_finite()) {
            return Err(Error::Overflow);
        }
        let [xx, yy, dd, ss, tt, st, sd, td, both] = products;
        let [x, y, gauge, s, t] = [xx, yy, dd, ss, tt].map(f64::sqrt);
        // The normal equations for unit directions, which cannot overflow.
        let (cosine, along_s, along_t) = (ratio(st, s * t), ratio(sd, s), ratio(td, t));
        let determinant = 1.0 - cosine * cosine;
        let moves = if t == 0.0 {
            [-along_s, 0.0]
        } else if determinant <= 1e-12 {
            // Dependent directions: only the second twin moves.
            [0.0, along_t]
        } else {
            [(cosine * along_t - along_s) / determinant, (along_t - cosine * along_s) / determinant]
        };
        let change_by = |moves: [f64; 2]| ratio(moves[0].abs(), x) + ratio(moves[1].abs(), y);
        let (alignment, change) = (ratio(along_s.abs().max(along_t.abs()), gauge), change_by(moves));
        let settled = is_rounding::<T>(change);
        let stop = if alignment <= tests.tolerance {
            Some(Stop::OrthogonalDirections)
        } else {
            (change <= tests.tolerance || settled).then_some(Stop::SmallStep)
        };
        // Long steps magnify the rounding, so twins that have met lie further apart than one rounding error.
        let have_met = ratio(gauge, x.max(y)) <= T::EPSILON.powf(2.0 / 3.0);
        if !(have_met || tests.until_converged && stop.is_some()) {
            let lengths = [ratio(moves[0], s), ratio(moves[1], t)];
            return Ok(MutualReport { gauge, lengths, alignment, change, coincide: false, settled, stop });
        }
        let change = change_by([both.sqrt() / 2.0; 2]);
        let settled = is_rounding::<T>(change);
        let stop = (settled || tests.until_converged && has_converged::<T>(change)).then_some(Stop::Converged);
        Ok(MutualReport { gauge, lengths: [1.0; 2], alignment, change, coincide: true, settled, stop })
    }
}
