//! Total variation for the images of a series, which are solved together.

use super::tv::{Member, PAUSES, STEPS, TotalVariation, require_weight};
use crate::error::require;
use crate::prior::{ascend_in_time, ascend_sharing_edges};
use crate::real::{compiled, ratio};
use crate::settings::Clip;
use crate::{Real, Result, Runtime};

/// Pixels whose steps in time are done together, which then stay in the cache.
const RUN: usize = 1024;

/// What the images of a series have in common.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Link {
    /// They are frames in time. Each pixel's change from one frame to the next costs its size times this weight.
    Time(f64),
    /// They are channels with about the same noise, and share their edges within each slice.
    Edges,
}

type Step<T> = fn(&mut [&mut TotalVariation<T>], f64, Link, &Runtime) -> Result<f64>;

impl<T: Real> TotalVariation<T> {
    /// One sweep for all the members of each solver. Returns the relative change of the whole series.
    ///
    /// The solvers may have views of their own, but must have the same pixels and the same number of members.
    ///
    /// ```
    /// use std::sync::Arc;
    /// use twinart::{Layout, Link, Operator, ParallelBeam, Projector, Runtime, Settings, TotalVariation};
    ///
    /// // Neither view alone shows where the square is.
    /// let square: Vec<f32> = (0..256).map(|k| f32::from((4..8).contains(&(k / 16)) && (9..13).contains(&(k % 16)))).collect();
    /// let runtime = Runtime::new(1)?;
    /// let frame = |angle: f64| {
    ///     let a = Arc::new(Projector::<f32>::new(ParallelBeam::new(Layout::new(&[angle], 16))?)?);
    ///     let b = a.apply(&square, &runtime)?;
    ///     TotalVariation::new(a, &b, Settings::default().bounds(0.0, f64::INFINITY)?)
    /// };
    /// let (mut first, mut second) = (frame(0.0)?, frame(90f64.to_radians())?);
    /// for _ in 0..300 {
    ///     TotalVariation::step_together(&mut [&mut first, &mut second], 0.01, Link::Time(0.1), &runtime)?;
    /// }
    /// assert!(first.image(0).unwrap().iter().zip(&square).all(|(x, truth)| (x - truth).abs() < 0.1));
    /// # Ok::<(), twinart::Error>(())
    /// ```
    pub fn step_together(series: &mut [&mut Self], weight: f64, link: Link, runtime: &Runtime) -> Result<f64> {
        compiled!(T, |R| Step<R> = step)(series, weight, link, runtime)
    }
}

fn step<T: Real>(series: &mut [&mut TotalVariation<T>], weight: f64, link: Link, runtime: &Runtime) -> Result<f64> {
    require_weight(weight)?;
    if let Link::Time(weight) = link {
        require_weight(weight)?;
    }
    let shape = |one: &TotalVariation<T>| (one.members, one.problem.operator.size().1, one.problem.operator.unit());
    let is_alike = !series.is_empty() && series.iter().all(|one| shape(one) == shape(series[0]));
    require(is_alike, || "a series needs one solver or more, with the same pixels and members".into())?;
    let ((count, _, unit), clip) = (shape(series[0]), series[0].problem.clip);
    let (weight, all, mut largest, mut frames) = (weight / (unit * unit), Vec::from_iter(0..count), 1.0f64, Vec::new());
    for TotalVariation { problem, batch, .. } in series.iter_mut().map(|one| &mut **one) {
        largest = largest.max(problem.operator.strongest_row(runtime)?);
        frames.push((&*problem, batch.select(&all)?));
    }

    // The duals must all be in one unit.
    let mut states: Vec<_> = frames.iter_mut().flat_map(|(_, members)| members).map(|(_, state)| state).collect();
    let scale = states.iter().fold(0.0f64, |scale, state| scale.max(state.scale));
    for state in &mut states {
        state.scale = scale;
        state.prepare(weight, largest);
    }
    let (stiffness, inner) = (states[0].stiffness, frames[0].0.operator.share(frames.len(), runtime));
    for group in 0..PAUSES {
        runtime.each(&mut frames, |(problem, members)| {
            let own = (link != Link::Edges).then_some(weight);
            inner.enter(|| problem.ascend(members, &problem.groups[group..=group], own, &inner))
        })?;
        let members = frames.iter_mut().map(|(_, members)| &mut members[..]);
        match link {
            Link::Time(weight) => in_time(members, T::of(weight / (unit * unit * stiffness)), runtime),
            Link::Edges => sharing_edges(members, T::of(weight / stiffness), clip, runtime),
        }?;
    }
    let states: Vec<_> = frames.iter_mut().flat_map(|(_, members)| members).collect();
    let sizes = runtime.map(states, |(_, state)| state.finish(weight, largest))?;
    let [change, size] = sizes.iter().fold([0.0, 0.0], |[a, b], [change, size]| [change.hypot(a), size.hypot(b)]);
    Ok(ratio(change, size))
}

/// From the pieces of each frame, the frames of each piece.
fn transposed<P>(frames: impl Iterator<Item = impl Iterator<Item = P>>) -> Vec<Vec<P>> {
    let mut pieces: Vec<Vec<P>> = Vec::new();
    for (place, piece) in frames.flat_map(Iterator::enumerate) {
        pieces.resize_with(pieces.len().max(place + 1), Vec::new);
        pieces[place].push(piece);
    }
    pieces
}

fn in_time<'a, 'b: 'a, T: Real>(
    frames: impl Iterator<Item = &'a mut [Member<'b, T>]>,
    radius: T,
    runtime: &Runtime,
) -> Result<()> {
    let runs = transposed(frames.map(|members| {
        members.iter_mut().flat_map(|(_, state)| {
            state.time_duals.resize(state.x.len(), T::ZERO);
            state.x.chunks_mut(RUN).zip(state.time_duals.chunks_mut(RUN))
        })
    }));
    runtime.each(runs, |mut run| {
        ascend_in_time(&mut run, STEPS, radius, runtime);
        Ok(())
    })
}

fn sharing_edges<'a, 'b: 'a, T: Real>(
    channels: impl Iterator<Item = &'a mut [Member<'b, T>]>,
    radius: T,
    clip: Option<Clip<T>>,
    runtime: &Runtime,
) -> Result<()> {
    let slices = transposed(channels.map(|members| {
        members.iter_mut().flat_map(|(_, state)| {
            let (duals, voxels) = (state.variation.slices(), state.x.len());
            state.x.chunks_mut(voxels / duals.len()).zip(duals)
        })
    }));
    runtime.each(slices, |mut slice| {
        ascend_sharing_edges(&mut slice, STEPS, radius, clip, runtime);
        Ok(())
    })
}
