//! What the methods that work on spectra share: transform lengths, transposes and the ramp filter.

mod ramp;

pub(crate) use num_complex::Complex32;
pub(crate) use ramp::{Buffers, Ramp, sinc};

/// The least length from `least` on that is a multiple of 16 and has no prime factor above 5.
pub(crate) fn fast_length(least: usize) -> usize {
    let is_smooth = |length: &usize| {
        [2, 3, 5].iter().fold(*length, |mut rest, prime| {
            while rest.is_multiple_of(*prime) {
                rest /= prime;
            }
            rest
        }) == 1
    };
    (least.max(1).next_multiple_of(16)..).step_by(16).find(is_smooth).unwrap_or(least)
}

pub(crate) fn as_complex(values: &mut [f32]) -> &mut [Complex32] {
    bytemuck::cast_slice_mut(values)
}

/// Transposes a square whose side is a multiple of 8.
#[inline(always)]
pub(crate) fn transpose<S: fearless_simd::Simd>(simd: S, from: &[f32], to: &mut [f32], side: usize) {
    use fearless_simd::{f64x4, prelude::*};

    // A complex number is as large as an `f64`, and is only moved.
    let (from, to): (&[[f64; 4]], &mut [[f64; 4]]) = (bytemuck::cast_slice(from), bytemuck::cast_slice_mut(to));
    let fours = side / 4;
    // Blocks of 8 × 8 use whole cache lines on both sides.
    for (top, rows) in from.chunks_exact(8 * fours).enumerate() {
        for (left, columns) in to.chunks_exact_mut(8 * fours).enumerate() {
            for (across, down) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let load = |row: usize| f64x4::from_slice(simd, &rows[(4 * down + row) * fours + 2 * left + across]);
                let ((a, b), (c, d)) = (load(0).interleave(load(2)), load(1).interleave(load(3)));
                let ((a, c), (b, d)) = (a.interleave(c), b.interleave(d));
                for (column, values) in [a, c, b, d].into_iter().enumerate() {
                    values.store_slice(&mut columns[(4 * across + column) * fours + 2 * top + down]);
                }
            }
        }
    }
}
