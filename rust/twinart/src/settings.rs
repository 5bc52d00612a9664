//! What a sweep is given: its settings, and its iterates with their data.

use crate::error::{require, require_length};
use crate::{Real, Result};

/// How each row's projection is applied.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Settings {
    pub(crate) relaxation: f64,
    pub(crate) damping: f64,
    bounds: (f64, f64),
}

impl Default for Settings {
    /// Relaxation 0.7, no damping, no bounds.
    fn default() -> Self {
        Self { relaxation: 0.7, damping: 0.0, bounds: (f64::NEG_INFINITY, f64::INFINITY) }
    }
}

impl Settings {
    /// Scales each step by ω, which must lie in (0, 2).
    pub fn relaxation(self, relaxation: f64) -> Result<Self> {
        require(relaxation > 0.0 && relaxation < 2.0, || {
            format!("relaxation must lie strictly between 0 and 2, not {relaxation}")
        })?;
        Ok(Self { relaxation, ..self })
    }

    /// Adds `damping · max‖aᵢ‖²` to every `‖aᵢ‖²`, which keeps short rays from amplifying noise.
    pub fn damping(self, damping: f64) -> Result<Self> {
        require(damping >= 0.0 && damping.is_finite(), || {
            format!("damping must be finite and not negative, not {damping}")
        })?;
        Ok(Self { damping, ..self })
    }

    /// Clips the image to `[low, high]` after each row, or each view of a [`Projector`](crate::Projector).
    /// An infinite end is open.
    pub fn bounds(self, low: f64, high: f64) -> Result<Self> {
        require(low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY, || {
            format!("bounds must be (low, high) with low <= high, not ({low}, {high})")
        })?;
        Ok(Self { bounds: (low, high), ..self })
    }

    /// What the damping adds to each of these squared norms.
    pub(crate) fn added_to(&self, squared_norms: &[f64]) -> f64 {
        if self.damping == 0.0 { 0.0 } else { self.damping * squared_norms.iter().fold(0.0, |a, b| b.max(a)) }
    }

    pub(crate) fn clip<T: Real>(&self) -> Option<Clip<T>> {
        let (low, high) = self.bounds;
        (low.is_finite() || high.is_finite()).then(|| Clip { low: T::of(low), high: T::of(high) })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Clip<T> {
    pub low: T,
    pub high: T,
}

impl<T: Real> Clip<T> {
    pub fn open() -> Self {
        Self { low: T::of(f64::NEG_INFINITY), high: T::of(f64::INFINITY) }
    }

    #[inline(always)]
    pub fn one(self, value: T) -> T {
        value.at_least(self.low).at_most(self.high)
    }

    #[inline(always)]
    pub fn all(self, values: &mut [T]) {
        values.iter_mut().for_each(|value| *value = self.one(*value));
    }
}

/// One iterate with its right-hand side.
pub struct Job<'a, T> {
    /// The iterate, one entry per column.
    pub x: &'a mut [T],
    /// The data, one entry per row.
    pub b: &'a [T],
}

pub(crate) fn require_fit<T>(jobs: &[Job<T>], (rows, columns): (usize, usize)) -> Result<()> {
    jobs.iter().try_for_each(|job| {
        require_length("x", job.x.len(), columns)?;
        require_length("b", job.b.len(), rows)
    })
}
