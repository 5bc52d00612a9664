//! A sweep of column action, on the rows of the transpose.

use super::kernel::{add_row, dot};
use crate::order::Path;
use crate::settings::Clip;
use crate::vector::simd::dispatch;
use crate::{Bounds, Operator, Real, Result, RowBuffer, Runtime, Settings};

/// Columns between two checks for an interruption.
const RUN: usize = 4096;

/// Moves each unknown of `x` in turn, and keeps `residual` at `b − A x`.
pub(crate) fn sweep<T: Real>(
    transpose: &dyn Operator<T>,
    [x, residual]: [&mut [T]; 2],
    path: &Path,
    (settings, bounds): (&Settings, Option<&Bounds<T>>),
    runtime: &Runtime,
) -> Result<()> {
    let (norms, mut buffer) = (transpose.squared_norms(runtime)?, RowBuffer::default());
    let damping = settings.added_to(&norms);
    let clip = settings.clip().unwrap_or(Clip::open());
    for run in path.to_vec(x.len()).chunks(RUN) {
        runtime.check()?;
        dispatch!(runtime.simd.level, simd => for &column in run {
            let Some(&norm) = norms.get(column) else { continue };
            let product = dot(simd, transpose.row(column, &mut buffer), residual);
            let step = if norm > 0.0 { T::of(settings.relaxation * product.f64() / (norm + damping)) } else { T::ZERO };
            let (old, new) = (x[column], clip.one(x[column] + step));
            let new = bounds.map_or(new, |bounds| bounds.one(column, new));
            if new != old {
                x[column] = new;
                add_row(simd, transpose.row(column, &mut buffer), old - new, residual);
            }
        });
    }
    Ok(())
}
