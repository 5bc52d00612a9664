//! From a detector's counts to what their logarithm is taken of, in one pass.

use crate::error::{require, require_length};
use crate::real::sealed::Float;
use crate::vector::simd::dispatch;
use crate::{Result, Runtime};

/// Writes `beam / max(counts − dark, floor)` for one row of frames `[view, row, detector]` to `[view, detector]`.
///
/// `beam` is `[detector]` or `[view, detector]`. Returns whether every reading was above its dark.
pub fn beam_over_counts<T: Copy + Into<f32>>(
    frames: &[T],
    row: usize,
    [dark, beam]: [&[f32]; 2],
    floor: f32,
    to: &mut [f32],
    runtime: &Runtime,
) -> Result<bool> {
    let width = dark.len();
    require(width > 0 && !to.is_empty() && to.len().is_multiple_of(width), || "no whole rows".into())?;
    require(frames.len().is_multiple_of(to.len()) && row < frames.len() / to.len(), || {
        format!("there is no row {row}")
    })?;
    require_length("the beam", beam.len(), if beam.len() == width { width } else { to.len() })?;
    let (frames, mut are_lit) = (frames.chunks_exact(frames.len() / to.len() * width), true);
    dispatch!(runtime.simd.level, _ => {
        for ((to, frame), beam) in to.chunks_exact_mut(width).zip(frames).zip(beam.chunks_exact(width).cycle()) {
            for (((to, counts), dark), beam) in to.iter_mut().zip(&frame[row * width..]).zip(dark).zip(beam) {
                let above = (*counts).into() - dark;
                are_lit &= above > 0.0;
                *to = beam / above.at_least(floor);
            }
        }
    });
    Ok(are_lit)
}
