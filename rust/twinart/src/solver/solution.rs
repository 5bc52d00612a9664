//! How a method that stops by itself has ended.

use crate::real::{distance, ratio, sums};
use crate::{Operator, Real, Result, Runtime};

/// Why a member stopped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// Twin's slack of iterations has failed to bring the twins closer.
    GaugeMinimum,
    /// Both of Mutual-Step's directions are orthogonal to the twins' difference.
    OrthogonalDirections,
    /// Mutual-Step would hardly move the twins.
    SmallStep,
    /// The twins agree and have stopped moving.
    Converged,
    /// None of these happened in time.
    IterationLimit,
}

impl Stop {
    /// A few words, such as `gauge minimum`.
    pub fn reason(self) -> &'static str {
        match self {
            Self::GaugeMinimum => "gauge minimum",
            Self::OrthogonalDirections => "orthogonal directions",
            Self::SmallStep => "small step",
            Self::Converged => "converged",
            Self::IterationLimit => "iteration limit",
        }
    }
}

/// What a run to the stop gives for one member.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Solution<T> {
    /// The mean of the twins.
    pub x: Vec<T>,
    /// Why the run ended.
    pub stop: Stop,
    /// The distance between the twins after each iteration.
    pub gauges: Vec<f64>,
    /// `‖b − A x‖ / ‖b‖`. Outside tomography the gauge can stop far from a solution, so compare this with the noise.
    pub residual: f64,
}

impl<T: Real> Solution<T> {
    pub(super) fn unfinished() -> Self {
        Self { x: Vec::new(), stop: Stop::IterationLimit, gauges: Vec::new(), residual: f64::NAN }
    }

    pub(super) fn is_running(&self) -> bool {
        self.stop == Stop::IterationLimit
    }

    pub(super) fn take(&mut self, twins: Option<[&[T]; 2]>) {
        let mean = |(down, up): (&T, &T)| *down * T::of(0.5) + *up * T::of(0.5);
        self.x = twins.map_or_else(Vec::new, |[down, up]| down.iter().zip(up).map(mean).collect());
    }

    pub(super) fn measure(&mut self, operator: &dyn Operator<T>, b: &[T], runtime: &Runtime) -> Result<()> {
        self.residual = ratio(distance(&operator.apply(&self.x, runtime)?, b), sums([b], |[b]| [b * b])[0].sqrt());
        Ok(())
    }
}

/// The members that have not stopped.
pub(super) fn running<T: Real>(solutions: &[Solution<T>]) -> Vec<usize> {
    (0..solutions.len()).filter(|member| solutions[*member].is_running()).collect()
}

/// Whether a relative change is small enough to end a run to convergence.
pub(super) fn has_converged<T: Real>(relative: f64) -> bool {
    relative <= (64.0 * T::EPSILON).max(1e-7)
}
