//! The inner loops of the ray-driven kernel: a few rays through one strip of paired lines.
//!
//! Where a ray passes from the first line of a pair to the second it is in some column, and all the pixels that
//! it meets in both lines are in that column or next to it. With the two lines interleaved, those pixels lie in
//! one window of eight: one load, and one store when back-projecting, with no gather or scatter.

use fearless_simd::{f32x8, prelude::*};

use super::strips::{STRIP, StripLayout};
use crate::Real;
use crate::vector::simd::mul_add;

/// Rays that are worked out together, one to a lane.
pub(crate) const BATCH: usize = 16;

/// A load waits for any recent store that it partly overlaps, so neighbouring rays are added far apart in time.
pub(crate) const APART: [usize; BATCH] = [0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15];

pub(crate) const PAIRS: usize = STRIP / 2;
const WINDOW: usize = 8;

/// Rays that all lean the same way, as they enter a strip.
pub(crate) struct Batch<'a, T> {
    /// Whether they move towards lower positions from line to line.
    pub falling: bool,
    /// A pixel edge near each ray. Measuring from there keeps float32 precise in a wide image.
    pub edges: &'a [i32; BATCH],
    pub offsets: &'a [T; BATCH],
    pub slopes: &'a [T; BATCH],
    pub steepnesses: &'a [T; BATCH],
}

impl<T: Real> Batch<'_, T> {
    /// Where a ray is after some lines: its column from the edge, and that column's share of the line in which the
    /// ray is lower, and of the other.
    #[inline(always)]
    pub fn crossing<S: Simd>(&self, simd: S, ray: usize, lines: T) -> (i32, [T; 2]) {
        let (position, steepness) = (mul_add(simd, self.slopes[ray], lines, self.offsets[ray]), self.steepnesses[ray]);
        let column = position.floor();
        let shares = [position - column, column + T::ONE - position];
        (column.whole(), [(shares[0] * steepness).at_most(T::ONE), (shares[1] * steepness).at_most(T::ONE)])
    }
}

/// Pixel `i` of line `l` is `base + along · i + across · l` times as far down the beam as the axis.
#[derive(Clone, Copy)]
pub(crate) struct Depth {
    pub base: f32,
    pub along: f32,
    pub across: f32,
}

impl Depth {
    /// Only the border can lie behind the source.
    pub const LEAST: f32 = 1e-6;

    #[inline(always)]
    pub fn starting_at(self, line: usize) -> Self {
        Self { base: self.base + self.across * line as f32, ..self }
    }

    #[inline(always)]
    pub fn of_column(self, pair: usize, column: i32) -> f32 {
        self.base + self.across * (2 * pair) as f32 + self.along * column as f32
    }

    #[inline(always)]
    pub fn beside(self, lines: isize, pixels: isize) -> f32 {
        self.across * lines as f32 + self.along * pixels as f32
    }
}

/// A strip, with the way of the latest batch through it.
#[repr(align(64))]
pub(crate) struct Crossings<T, P> {
    /// `[pair][ray]`: where the window starts, in steps of two. Never above `last_window`.
    windows: [[u32; BATCH]; PAIRS],
    /// `[pair][ray][line]`: the share of the line's crossing that falls in the middle column.
    shares: [[[T; 2]; BATCH]; PAIRS],
    /// A window's weights are `shares · gain + base`: what the middle column does not get goes to the side that
    /// the ray comes from in the first line, and to the side that it heads for in the second.
    gain: [T; WINDOW],
    base: [T; WINDOW],
    layout: StripLayout,
    /// A slice, so its length stays what `last_window` was worked out from.
    pixels: P,
    last_window: u32,
}

impl<T: Real, P: std::ops::Deref<Target = [T]>> Crossings<T, P> {
    #[inline(always)]
    pub fn new(layout: StripLayout, pixels: P) -> Self {
        Self {
            windows: [[0; BATCH]; PAIRS],
            shares: [[[T::ZERO; 2]; BATCH]; PAIRS],
            gain: [T::ZERO; WINDOW],
            base: [T::ZERO; WINDOW],
            layout,
            last_window: u32::try_from(pixels[WINDOW..].len() / 2).unwrap_or(u32::MAX),
            pixels,
        }
    }

    #[inline(always)]
    pub fn plan<S: Simd>(&mut self, simd: S, batch: Batch<T>) {
        let (o, l) = (T::ZERO, T::ONE);
        if batch.falling {
            (self.gain, self.base) = ([o, -l, l, l, -l, o, o, o], [o, l, o, o, l, o, o, o]);
            self.plan_leaning::<S, true>(simd, batch);
        } else {
            (self.gain, self.base) = ([-l, o, l, l, o, -l, o, o], [l, o, o, o, o, l, o, o]);
            self.plan_leaning::<S, false>(simd, batch);
        }
    }

    #[inline(always)]
    fn plan_leaning<S: Simd, const FALLING: bool>(&mut self, simd: S, batch: Batch<T>) {
        let (offsets, slopes, steepnesses) = (*batch.offsets, *batch.slopes, *batch.steepnesses);
        let batch = Batch { offsets: &offsets, slopes: &slopes, steepnesses: &steepnesses, ..batch };
        let (stride, last_window) = (self.layout.stride as i32, self.last_window);
        let mut origins = *batch.edges;
        origins.iter_mut().for_each(|origin| *origin = origin.wrapping_add(self.layout.start(0) as i32 / 2 - 1));
        let mut lines = T::ONE;
        for (windows, shares) in self.windows.iter_mut().zip(&mut self.shares) {
            for ray in 0..BATCH {
                let (column, [before, after]) = batch.crossing(simd, ray, lines);
                windows[ray] = (column.wrapping_add(origins[ray]) as u32).min(last_window);
                origins[ray] = origins[ray].wrapping_add(stride);
                shares[ray] = if FALLING { [after, before] } else { [before, after] };
            }
            lines += T::of(2.0);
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
                    let start = 2 * windows[k] as usize;
                    // SAFETY: `start <= 2 * last_window <= pixels.len() - WINDOW`, by `new` and `plan_leaning`.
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

impl<T: Real> Crossings<T, &mut [T]> {
    /// Adds `values`, one for each ray that counts, along the rays.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn backproject<S: Simd>(&mut self, simd: S, values: &[T]) {
        let (gain, base) = (T::Eight::<S>::from_slice(simd, &self.gain), T::Eight::<S>::from_slice(simd, &self.base));
        let pixels = &mut *self.pixels;
        for ray in APART {
            let Some(&value) = values.get(ray) else { continue };
            let (gain, base) = (gain * value, base * value);
            for pair in 0..PAIRS {
                let start = 2 * self.windows[pair][ray] as usize;
                // SAFETY: `start <= 2 * last_window <= pixels.len() - WINDOW`, by `new` and `plan_leaning`.
                let window = unsafe { pixels.get_unchecked_mut(start..start + WINDOW) };
                let change = T::repeat_pair(simd, self.shares[pair][ray]).mul_add(gain, base);
                (T::Eight::<S>::from_slice(simd, window) + change).store_slice(window);
            }
        }
    }
}

impl Crossings<f32, &mut [f32]> {
    /// As `backproject`, rounded as a stack's slices are. With `depth`, each weight is divided by its pixel's.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn add<S: Simd>(&mut self, simd: S, values: &[f32], depth: Option<Depth>) {
        use crate::real::sealed::Float;
        let (gain, base) = (f32x8::from_slice(simd, &self.gain), f32x8::from_slice(simd, &self.base));
        let mut beside = [0.0; WINDOW];
        (0..)
            .zip(&mut beside)
            .for_each(|(k, value)| *value = depth.map_or(0.0, |depth| depth.beside(k % 2, k / 2 - 1)));
        let (pixels, beside) = (&mut *self.pixels, f32x8::from_slice(simd, &beside));
        for ray in APART {
            let Some(&value) = values.get(ray) else { continue };
            let mut add = std::convert::identity(
                #[inline(always)]
                |pair: usize, divisor: Option<f32x8<S>>| {
                    let start = 2 * self.windows[pair][ray] as usize;
                    // SAFETY: `start <= 2 * last_window <= pixels.len() - WINDOW`, by `new` and `plan_leaning`.
                    let window = unsafe { pixels.get_unchecked_mut(start..start + WINDOW) };
                    let weights = f32::repeat_pair(simd, self.shares[pair][ray]).mul_add(gain, base);
                    let weights = if let Some(divisor) = divisor { weights / divisor } else { weights };
                    weights.mul_add(value, f32x8::from_slice(simd, window)).store_slice(window);
                },
            );
            if let Some(depth) = depth {
                for pair in 0..PAIRS {
                    let column = self.windows[pair][ray] as i32 + 1 - (self.layout.start(2 * pair) / 2) as i32;
                    add(pair, Some((beside + depth.of_column(pair, column)).max(Depth::LEAST)));
                }
            } else {
                for pair in 0..PAIRS {
                    add(pair, None);
                }
            }
        }
    }
}
