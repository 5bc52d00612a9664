//! Moving a padded image's pixels from one arrangement to another.

use fearless_simd::prelude::*;

use super::strips::{STRIP, StripLayout};
use crate::Real;
use crate::vector::simd::{WIDEST, prefetch};

/// Interleaves the lines of a strip in pairs, or parts them again.
#[inline(always)]
pub(super) fn set_pairing<T: Real>(layout: StripLayout, strip: &mut [T], paired: bool) {
    let mut old = vec![T::ZERO; 2 * layout.stride];
    for both in strip[layout.start(0)..].chunks_exact_mut(2 * layout.stride) {
        old.copy_from_slice(both);
        if paired {
            let (first, second) = old.split_at(layout.stride);
            both.as_chunks_mut().0.iter_mut().zip(first.iter().zip(second)).for_each(|(pair, (a, b))| *pair = [*a, *b]);
        } else {
            let (first, second) = both.split_at_mut(layout.stride);
            old.as_chunks().0.iter().zip(first.iter_mut().zip(second)).for_each(|(pair, (a, b))| [*a, *b] = *pair);
        }
    }
}

/// Fills one strip of the transposed image. Its margins must be zero already.
#[inline(always)]
pub(super) fn transpose<T: Real, S: Simd>(
    simd: S,
    layout: StripLayout,
    paired: bool,
    source: &[T],
    strip: usize,
    target: &mut [T],
) {
    let together = if paired { 2 } else { 1 };
    let lines = layout.lines(strip).len();
    for top in (0..layout.width).step_by(WIDEST) {
        let from = &source[layout.start_in_image(top) + together * strip * STRIP..];
        let to = &mut target[layout.start(0) + together * top..];
        // No processor foresees these short runs, each in a page of its own.
        for line in (top + WIDEST..layout.size.min(top + 2 * WIDEST)).step_by(together) {
            let run = layout.start_in_image(line) + together * strip * STRIP;
            (0..together * STRIP).step_by(64 / size_of::<T>()).for_each(|offset| prefetch(source, run + offset));
        }
        if paired {
            transpose_pairs(from, to, layout.stride, lines);
        } else {
            transpose_lines(simd, from, to, layout.stride, lines);
        }
    }
}

/// Moves `WIDEST` pixels of each line, in squares of two by two, which lie together in both images.
#[inline(always)]
fn transpose_pairs<T: Real>(from: &[T], to: &mut [T], stride: usize, lines: usize) {
    let sources = |k: usize| &from[2 * k * stride..].as_chunks::<4>().0[..STRIP / 2];
    for (half, first) in [0, WIDEST / 4].into_iter().enumerate() {
        let sources = [sources(first), sources(first + 1), sources(first + 2), sources(first + 3)];
        for (pair, line) in to.chunks_mut(2 * stride).take(lines.div_ceil(2).min(STRIP / 2)).enumerate() {
            let squares = &mut line[half * WIDEST..][..WIDEST].as_chunks_mut::<4>().0;
            for (square, source) in squares.iter_mut().zip(sources) {
                let [a, b, c, d] = source[pair];
                *square = [a, c, b, d];
            }
        }
    }
}

/// Moves `WIDEST` pixels of each line, in squares as wide as a 128-bit vector.
#[inline(always)]
fn transpose_lines<T: Real, S: Simd>(simd: S, from: &[T], to: &mut [T], stride: usize, lines: usize) {
    let side = 16 / size_of::<T>();
    for line in (0..lines).step_by(side) {
        for pixel in (0..WIDEST).step_by(side) {
            let read = |k: usize| {
                <T::Native<S> as SimdBase<S>>::Block::from_slice(simd, &from[(pixel + k) * stride + line..][..side])
            };
            let square = if side == 4 {
                let ((a, b), (c, d)) = (read(0).interleave(read(2)), read(1).interleave(read(3)));
                let ((a, c), (b, d)) = (a.interleave(c), b.interleave(d));
                [a, c, b, d]
            } else {
                let (a, b) = read(0).interleave(read(1));
                [a, b, a, b]
            };
            for (k, vector) in square[..side].iter().enumerate() {
                vector.store_slice(&mut to[(line + k) * stride + pixel..][..side]);
            }
        }
    }
}

/// Transposes an image of paired lines where it lies, which needs half the cache.
#[inline(always)]
pub(super) fn transpose_in_place<T: Real>(layout: StripLayout, pixels: &mut [T]) {
    const SIDE: usize = WIDEST / 2;
    let start = |top: usize, left: usize, pair: usize| layout.start_in_image(top + 2 * pair) + 2 * left;
    for top in (0..layout.width).step_by(WIDEST) {
        for left in (top..layout.width).step_by(WIDEST) {
            let mut blocks = [[[[T::ZERO; 4]; SIDE]; SIDE]; 2];
            for (block, (top, left)) in blocks.iter_mut().zip([(top, left), (left, top)]) {
                for (pair, squares) in block.iter_mut().enumerate() {
                    squares.as_flattened_mut().copy_from_slice(&pixels[start(top, left, pair)..][..4 * SIDE]);
                }
            }
            for (block, (top, left)) in blocks.iter().zip([(left, top), (top, left)]) {
                for pair in 0..SIDE {
                    let squares = pixels[start(top, left, pair)..][..4 * SIDE].as_chunks_mut::<4>().0;
                    for (square, from) in squares.iter_mut().zip(block) {
                        let [a, b, c, d] = from[pair];
                        *square = [a, c, b, d];
                    }
                }
            }
        }
    }
}
