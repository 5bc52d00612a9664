//! The search for zingers' suspects, which looks at every reading of a scan.

use crate::error::{require, require_length};
use crate::vector::simd::dispatch;
use crate::{Real, Result, Runtime};

/// The flat indices of the values in rows of this `width` that are more than `depth` below the higher of the values
/// two and three strides to their left, and of those to their right. A side past the row's end does not count.
/// With a negative `depth` it finds peaks.
///
/// ```
/// let row = [5.0, 5.0, 5.0, 5.0, 1.0, 5.0, 5.0, 5.0];
/// assert_eq!(twinart::narrow_pits(&row, 8, 1, 2.0, &twinart::Runtime::new(1)?)?, [4]);
/// # Ok::<(), twinart::Error>(())
/// ```
pub fn narrow_pits<T: Real>(
    values: &[T],
    width: usize,
    stride: usize,
    depth: f64,
    runtime: &Runtime,
) -> Result<Vec<u64>> {
    require(stride > 0 && stride.saturating_mul(3) <= width, || {
        format!("rows of {width} are too short for strides of {stride}")
    })?;
    require_length("the rows", values.len(), values.len().next_multiple_of(width))?;
    let (sign, depth, reach) = (T::of(depth.signum()), T::of(depth.abs()), 3 * stride);
    let (mut found, mut flags) = (Vec::new(), vec![0u8; width.next_multiple_of(8)]);
    dispatch!(runtime.simd.level, _ => for (row, first) in values.chunks_exact(width).zip((0..).step_by(width)) {
        let is_below = |own: T, a: T, b: T| u8::from(sign * own < (sign * a).at_least(sign * b) - depth);
        flags[..reach].fill(1);
        for (((flag, own), a), b) in flags[reach..].iter_mut().zip(&row[reach..]).zip(row).zip(&row[stride..]) {
            *flag = is_below(*own, *a, *b);
        }
        for (((flag, own), a), b) in flags.iter_mut().zip(row).zip(&row[2 * stride..]).zip(&row[reach..]) {
            *flag &= is_below(*own, *a, *b);
        }
        for (eight, start) in flags.as_chunks::<8>().0.iter().zip((first..).step_by(8)) {
            if u64::from_ne_bytes(*eight) != 0 {
                found.extend((0..8).filter(|k| eight[*k] != 0).map(|k| (start + k) as u64));
            }
        }
    });
    Ok(found)
}
