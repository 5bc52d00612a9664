//! The inner loops of the traced kernel: a few rays through one strip of paired lines.
//!
//! Where a ray passes from the first line of a pair to the second it is in some column, and all the pixels that
//! it meets in both lines are in that column or next to it. With the two lines interleaved, those pixels lie in
//! one window of eight: one load, and one store when back-projecting, with no gather or scatter.

use fearless_simd::prelude::*;

use super::canvas::{Frame, STRIP};
use crate::Real;

/// Rays that are worked out together, one to a lane.
pub(super) const BATCH: usize = 16;

const PAIRS: usize = STRIP / 2;
const WINDOW: usize = 8;

/// Rays that all lean the same way, as they enter a strip.
pub(super) struct Batch<'a, T> {
    /// Whether they move towards lower positions from line to line.
    pub falling: bool,
    /// A pixel edge near each ray. Measuring from there keeps float32 precise in a wide image.
    pub edges: &'a [i32; BATCH],
    pub offsets: &'a [T; BATCH],
    pub slopes: &'a [T; BATCH],
    pub steepnesses: &'a [T; BATCH],
}

/// A strip, with the way of the latest batch through it.
#[repr(align(64))]
pub(super) struct Walks<T, P> {
    /// `[pair][ray]`: where the window starts. Never above `last_window`.
    windows: [[u32; BATCH]; PAIRS],
    /// `[pair][ray][line]`: the share of the line's crossing that falls in the middle column.
    shares: [[[T; 2]; BATCH]; PAIRS],
    /// A window's weights are `shares · gain + base`: what the middle column does not get goes to the side that
    /// the ray comes from in the first line, and to the side that it heads for in the second.
    gain: [T; WINDOW],
    base: [T; WINDOW],
    frame: Frame,
    /// A slice, so its length stays what `last_window` was worked out from.
    pixels: P,
    last_window: u32,
}

impl<T: Real, P: std::ops::Deref<Target = [T]>> Walks<T, P> {
    #[inline(always)]
    pub fn new(frame: Frame, pixels: P) -> Self {
        Self {
            windows: [[0; BATCH]; PAIRS],
            shares: [[[T::ZERO; 2]; BATCH]; PAIRS],
            gain: [T::ZERO; WINDOW],
            base: [T::ZERO; WINDOW],
            frame,
            last_window: u32::try_from(pixels[WINDOW..].len()).unwrap_or(u32::MAX),
            pixels,
        }
    }

    #[inline(always)]
    pub fn plan(&mut self, batch: Batch<T>) {
        let (o, l) = (T::ZERO, T::ONE);
        if batch.falling {
            (self.gain, self.base) = ([o, -l, l, l, -l, o, o, o], [o, l, o, o, l, o, o, o]);
            self.plan_leaning::<true>(batch);
        } else {
            (self.gain, self.base) = ([-l, o, l, l, o, -l, o, o], [l, o, o, o, o, l, o, o]);
            self.plan_leaning::<false>(batch);
        }
    }

    #[inline(always)]
    fn plan_leaning<const FALLING: bool>(&mut self, batch: Batch<T>) {
        let (edges, offsets, slopes, steepnesses) = (*batch.edges, *batch.offsets, *batch.slopes, *batch.steepnesses);
        let (frame, last_window) = (self.frame, self.last_window);
        for (pair, (windows, shares)) in self.windows.iter_mut().zip(&mut self.shares).enumerate() {
            let (lines, first_window) = (T::of(f64::from(2 * pair as i32 + 1)), frame.start(2 * pair) as i32 - 2);
            for ray in 0..BATCH {
                let position = offsets[ray] + slopes[ray] * lines;
                let column = position.floor();
                let window = column.whole().wrapping_add(edges[ray]).wrapping_mul(2).wrapping_add(first_window);
                windows[ray] = (window as u32).min(last_window);
                let before = ((position - column) * steepnesses[ray]).at_most(T::ONE);
                let after = ((column + T::ONE - position) * steepnesses[ray]).at_most(T::ONE);
                shares[ray] = if FALLING { [after, before] } else { [before, after] };
            }
        }
    }

    /// Adds each ray's weighted sum of pixels to `sums`, which has one entry for each ray that counts.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn project<S: Simd>(&self, simd: S, sums: &mut [T]) {
        let (gain, base) = (T::Eight::<S>::from_slice(simd, &self.gain), T::Eight::<S>::from_slice(simd, &self.base));
        let mut totals = [[T::ZERO; WINDOW]; BATCH];
        for first in (0..BATCH).step_by(8).take(sums.len().div_ceil(8)) {
            let mut partial = [T::Eight::<S>::splat(simd, T::ZERO); 8];
            for (windows, shares) in self.windows.iter().zip(&self.shares) {
                let (windows, shares) = (&windows[first..first + 8], &shares[first..first + 8]);
                for k in 0..8 {
                    let start = windows[k] as usize;
                    // SAFETY: `start <= last_window <= pixels.len() - WINDOW`, by `new` and `plan_leaning`.
                    let window = unsafe { self.pixels.get_unchecked(start..start + WINDOW) };
                    let weights = T::repeat_pair(simd, shares[k]).mul_add(gain, base);
                    partial[k] = weights.mul_add(T::Eight::<S>::from_slice(simd, window), partial[k]);
                }
            }
            partial.iter().zip(&mut totals[first..]).for_each(|(vector, total)| vector.store_slice(total));
        }
        for (sum, [a, b, c, d, e, f, ..]) in sums.iter_mut().zip(&totals) {
            *sum += (*a + *b) + (*c + *d) + (*e + *f);
        }
    }
}

impl<T: Real> Walks<T, &mut [T]> {
    /// Adds `values`, one for each ray that counts, along the rays.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn backproject<S: Simd>(&mut self, simd: S, values: &[T]) {
        let (gain, base) = (T::Eight::<S>::from_slice(simd, &self.gain), T::Eight::<S>::from_slice(simd, &self.base));
        let pixels = &mut *self.pixels;
        for visit in 0..BATCH {
            // A load waits for any recent store that it partly overlaps, so keep neighbouring rays apart in time.
            let ray = visit % 4 * (BATCH / 4) + visit / 4;
            let Some(&value) = values.get(ray) else { continue };
            let (gain, base) = (gain * value, base * value);
            for pair in 0..PAIRS {
                let start = self.windows[pair][ray] as usize;
                // SAFETY: `start <= last_window <= pixels.len() - WINDOW`, by `new` and `plan_leaning`.
                let window = unsafe { pixels.get_unchecked_mut(start..start + WINDOW) };
                let change = T::repeat_pair(simd, self.shares[pair][ray]).mul_add(gain, base);
                (T::Eight::<S>::from_slice(simd, window) + change).store_slice(window);
            }
        }
    }
}
