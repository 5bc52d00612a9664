//! The inner loops for `L` slices: eight rays through a strip, and a block of views onto a tile.
//!
//! The weights are worked out eight at a time. Many slices then fill the vectors, and share each weight. A lone slice
//! keeps the eight rays or pixels in the vector instead. Both do the same operations on a slice in the same order,
//! so they give the same bits.
#![allow(unsafe_code)]

use std::marker::PhantomData;

use fearless_simd::{f32x8, f32x16, i32x8, prelude::*};

use super::bundle::{Bundle, Comb, Group, SPARE};
use super::sheet::{BEFORE, EIGHT, Sheet, Strides};
use crate::simd::{mul_add, prefetch_at};

const STEPS: [f32; EIGHT] = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0];

/// Eight lines of a sheet, frame included. No other strip of the same sheet and direction has any of its pixels.
pub(super) struct Strip<'a, const L: usize> {
    /// Pixel `−BEFORE` of the first line. Each line has pixels up to `size + 2 · EIGHT + 1`.
    start: *mut f32,
    strides: Strides,
    pub top: usize,
    size: usize,
    sheet: PhantomData<&'a [f32]>,
}

/// A strip that may be written to.
pub(super) struct StripMut<'a, const L: usize>(pub Strip<'a, L>);

// SAFETY: it stands for a `&mut` to its own pixels, which `all` hands out once.
unsafe impl<const L: usize> Send for StripMut<'_, L> {}

/// For each line, where eight rays meet it: the offset of their first pixels, and the weights of two.
#[repr(align(64))]
struct Walk {
    offsets: [[i32; EIGHT]; EIGHT],
    weights: [[[f32; EIGHT]; 2]; EIGHT],
}

impl<'a, const L: usize> Strip<'a, L> {
    pub fn all(sheet: &'a Sheet<L>, transposed: bool) -> Vec<Self> {
        Self::over(sheet.values.as_ptr().cast_mut(), sheet.strides(transposed), sheet.size)
    }

    fn over(values: *mut f32, strides: Strides, size: usize) -> Vec<Self> {
        let start = |top| values.wrapping_add(strides.origin + top * strides.line - BEFORE * strides.pixel);
        (0..size).step_by(EIGHT).map(|top| Self { start: start(top), strides, top, size, sheet: PhantomData }).collect()
    }

    /// Asks for one line's pixels from `left` on.
    #[inline(always)]
    pub fn fetch(&self, line: usize, left: usize, count: usize) {
        let first = self.start.wrapping_add(line * self.strides.line + (left + BEFORE) * self.strides.pixel);
        for pixel in 0..count {
            (0..L).step_by(16).for_each(|lane| prefetch_at(first.wrapping_add(pixel * self.strides.pixel + lane)));
        }
    }

    /// Calls `visit(line, pixel, weights)`. The pixels count from `−BEFORE`, and lie in `0..=size + BEFORE`.
    #[inline(always)]
    fn cross<S: Simd>(&self, simd: S, group: &Group, mut visit: impl FnMut(usize, i32x8<S>, [f32x8<S>; 2])) {
        let load = |values: &[f32; EIGHT]| f32x8::from_slice(simd, values);
        let (top, one) = (f32x8::splat(simd, self.top as f32), f32x8::splat(simd, 1.0));
        let (coarse, fine, steepness) = (load(&group.coarse), load(&group.fine), load(&group.steepness));
        let (moved, slope) = (coarse * top, coarse + fine);
        let rest = fine.mul_add(top, load(&group.rest) + (moved - moved.floor()));
        let whole = load(&group.whole) + moved.floor() + rest.floor() + BEFORE as f32;
        let (rest, last) = (rest - rest.floor(), i32x8::splat(simd, (self.size + BEFORE) as i32));
        let whole: i32x8<S> = whole.to_int();
        let mut line = 0;
        while line < EIGHT {
            let low = slope.mul_add(f32x8::splat(simd, STEPS[line]), rest);
            let floor = low.floor();
            let share = ((floor + one - low) * steepness).min(one);
            visit(
                line,
                (whole + floor.to_int::<i32x8<S>>()).max(i32x8::splat(simd, 0)).min(last),
                [share, one - share],
            );
            line += 1;
        }
    }

    /// With `depth`, each weight is divided by its pixel's distance down the beam.
    #[inline(always)]
    fn walk<S: Simd>(&self, simd: S, group: &Group, depth: Option<[f32; 3]>) -> Walk {
        let mut walk = Walk { offsets: [[0; EIGHT]; EIGHT], weights: [[[0.0; EIGHT]; 2]; EIGHT] };
        self.cross(
            simd,
            group,
            #[inline(always)]
            |line, pixels, [mut first, mut second]| {
                if let Some([base, along, across]) = depth {
                    let base = base + across * (self.top + line) as f32 - along * BEFORE as f32;
                    let depth = pixels.to_float::<f32x8<S>>() * along + base;
                    // Only the frame can lie behind the source.
                    (first, second) = (first / depth.max(1e-6), second / (depth + along).max(1e-6));
                }
                (pixels * self.strides.pixel as i32).store_slice(&mut walk.offsets[line]);
                first.store_slice(&mut walk.weights[line][0]);
                second.store_slice(&mut walk.weights[line][1]);
            },
        );
        walk
    }

    /// The two pixels that a ray of a walk through this strip meets in a line.
    #[inline(always)]
    fn pair(&self, walk: &Walk, line: usize, ray: usize) -> [*mut [f32; L]; 2] {
        let first =
            self.start.wrapping_add(line * self.strides.line).wrapping_add(walk.offsets[line][ray] as u32 as usize);
        [first.cast(), first.wrapping_add(self.strides.pixel).cast()]
    }

    /// Adds the strip's share to the sums of a group's rays.
    #[inline(always)]
    pub fn project<S: Simd>(&self, simd: S, bundle: &Bundle, group: usize, sums: &mut [f32]) {
        let sums = &mut sums[(SPARE + group * EIGHT) * L..][..EIGHT * L];
        if L == 1 && bundle.is_compact && self.strides.pixel == 1 {
            let [mut a, mut b] = [f32x8::from_slice(simd, sums), f32x8::splat(simd, 0.0)];
            self.cross(
                simd,
                &bundle.groups[group],
                #[inline(always)]
                |line, pixels, [first, second]| {
                    let lowest = pixels[0];
                    // SAFETY: `lowest <= size + BEFORE`, and the line goes on for the 17 pixels from there.
                    let window =
                        unsafe { &*self.start.add(line * self.strides.line + lowest as usize).cast::<[f32; 17]>() };
                    a = first.mul_add(pick::<S, true>(simd, &window[..16], pixels - lowest), a);
                    b = second.mul_add(pick::<S, true>(simd, &window[1..], pixels - lowest), b);
                },
            );
            return (a + b).store_slice(sums);
        }
        let walk = self.walk(simd, &bundle.groups[group], None);
        for (ray, sum) in sums.as_chunks_mut::<L>().0.iter_mut().enumerate() {
            let [mut a, mut b] = [*sum, [0.0; L]];
            for line in 0..EIGHT {
                // SAFETY: both pixels lie in this strip, by the limits in `cross`, and nothing writes to the sheet.
                let [first, second] = self.pair(&walk, line, ray).map(
                    #[inline(always)]
                    |pixel| unsafe { &*pixel },
                );
                add_scaled(simd, &mut a, walk.weights[line][0][ray], first);
                add_scaled(simd, &mut b, walk.weights[line][1][ray], second);
            }
            add_scaled(simd, &mut a, 1.0, &b);
            *sum = a;
        }
    }
}

/// A comb's place on a tile.
#[derive(Clone, Copy)]
pub(super) struct Placed<'a> {
    comb: &'a Comb,
    /// From a ray before any that the tile meets, and at least `WINDOW` rays long.
    values: &'a [f32],
    /// For the tile's first pixel, from there.
    first: f32,
}

/// The rays that a tile may read: up to 32 to its first taps, and two vectors and two taps from there.
const WINDOW: usize = 32 + 2 * EIGHT + 2;

impl<'a> Placed<'a> {
    /// `None` if the tile at this line and pixel lies beside the detector.
    #[inline(always)]
    pub fn new<const L: usize>(comb: &'a Comb, values: &'a [f32], top: usize, left: usize) -> Option<Self> {
        let first = comb.first + comb.per_line * top as f64 + comb.per_pixel * left as f64 + (SPARE + 1) as f64;
        let lowest = (first + comb.per_line.min(0.0) * (EIGHT - 1) as f64 - 0.5).floor();
        let values = values.get(usize::try_from(lowest as i32).ok()? * L..)?.get(..WINDOW * L)?;
        Some(Self { comb, values, first: (first - lowest) as f32 })
    }

    /// For eight pixels of a line: the first ray of each, which is below 32, and the weights of `TAPS` from there.
    #[inline(always)]
    fn taps<S: Simd, const TAPS: usize>(&self, simd: S, line: usize) -> (i32x8<S>, [f32x8<S>; TAPS]) {
        let splat = |value: f32| f32x8::splat(simd, value);
        let start = splat(self.comb.per_line as f32).mul_add(splat(STEPS[line]), splat(self.first));
        let place = f32x8::from_slice(simd, &STEPS).mul_add(splat(self.comb.per_pixel as f32), start);
        let (floor, spacing, width) = (place.floor(), splat(self.comb.spacing), splat(self.comb.width));
        // A pixel's shadow is a trapezoid, and this is how far into it the first ray is.
        let mut depth = (floor - place).mul_add(spacing, spacing);
        let mut weights = [depth; TAPS];
        for (tap, weight) in weights.iter_mut().enumerate() {
            let nearer = if tap + 1 < TAPS { depth.min(width - depth) } else { width - depth };
            *weight = nearer.min(splat(1.0)).max(splat(0.0));
            depth += spacing;
        }
        (floor.to_int::<i32x8<S>>() & 31, weights)
    }
}

/// The most views in a block.
pub(super) const MOST_VIEWS: usize = 24;

impl<'a, const L: usize> StripMut<'a, L> {
    pub fn all(sheet: &'a mut Sheet<L>, transposed: bool) -> Vec<Self> {
        let (strides, size) = (sheet.strides(transposed), sheet.size);
        Strip::over(sheet.values.as_mut_ptr(), strides, size).into_iter().map(Self).collect()
    }

    /// Adds the values of a group's rays along them.
    #[inline(always)]
    pub fn scatter<S: Simd>(&mut self, simd: S, bundle: &Bundle, group: usize, values: &[f32], by_depth: bool) {
        let walk = self.0.walk(simd, &bundle.groups[group], by_depth.then_some(bundle.depth));
        for (ray, value) in values[(SPARE + group * EIGHT) * L..][..EIGHT * L].as_chunks::<L>().0.iter().enumerate() {
            let value = *value;
            for line in 0..EIGHT {
                let [first, second] = self.0.pair(&walk, line, ray);
                // SAFETY: both pixels lie in this strip, by the limits in `cross`, and the strip is ours alone.
                let (first, second) = unsafe { (&mut *first, &mut *second) };
                add_scaled(simd, first, walk.weights[line][0][ray], &value);
                add_scaled(simd, second, walk.weights[line][1][ray], &value);
            }
        }
    }

    /// Adds some views' values to the tile from pixel `left`, with each pixel's sum in a register.
    #[inline(always)]
    pub fn gather<S: Simd, const TAPS: usize>(&mut self, simd: S, views: &[Placed], left: usize) {
        let Strip { start, strides, size, .. } = self.0;
        assert!(left < size && views.len() <= MOST_VIEWS && (L > 1 || strides.pixel == 1));
        let mut plans = [([0; EIGHT], [[0.0; EIGHT]; TAPS]); MOST_VIEWS];
        for line in 0..EIGHT {
            let pixel = |k: usize| start.wrapping_add(line * strides.line + (BEFORE + left + k) * strides.pixel);
            if L == 1 {
                // SAFETY: eight pixels in a row from one in the image lie in this strip, which is ours alone.
                let pixels = unsafe { &mut *pixel(0).cast::<[f32; EIGHT]>() };
                let mut sum = f32x8::from_slice(simd, pixels);
                for view in views {
                    let (rays, weights) = view.taps::<S, TAPS>(simd, line);
                    let (window, rays) = (&view.values[..WINDOW][(rays[0] & 31) as usize..], rays - rays[0]);
                    for (tap, weight) in weights.into_iter().enumerate() {
                        let window = &window[tap..tap + 16];
                        let values = if TAPS == 2 {
                            pick::<S, false>(simd, window, rays)
                        } else {
                            pick::<S, true>(simd, window, rays)
                        };
                        sum = weight.mul_add(values, sum);
                    }
                }
                sum.store_slice(pixels);
                continue;
            }
            for (view, (offsets, table)) in views.iter().zip(&mut plans) {
                let (rays, weights) = view.taps::<S, TAPS>(simd, line);
                (rays * L as i32).store_slice(offsets);
                weights.iter().zip(table).for_each(|(weight, row)| weight.store_slice(row));
            }
            const AT_ONCE: usize = 4;
            for first in [0, AT_ONCE] {
                let mut sums = [[0.0; L]; AT_ONCE];
                // SAFETY: as above.
                (0..AT_ONCE).for_each(|k| sums[k] = unsafe { *pixel(first + k).cast() });
                for (view, (offsets, table)) in views.iter().zip(&plans) {
                    for (k, sum) in sums.iter_mut().enumerate() {
                        let rays =
                            view.values.as_ptr().wrapping_add(offsets[first + k] as u32 as usize).cast::<[f32; L]>();
                        for (tap, weights) in table.iter().enumerate() {
                            // SAFETY: the first ray is below 32, so its taps lie within the `WINDOW` rays of `values`.
                            add_scaled(simd, sum, weights[first + k], unsafe { &*rays.add(tap) });
                        }
                    }
                }
                // SAFETY: as above.
                (0..AT_ONCE).for_each(|k| unsafe { *pixel(first + k).cast() = sums[k] });
            }
        }
    }
}

#[inline(always)]
fn add_scaled<S: Simd, const L: usize>(simd: S, sum: &mut [f32; L], weight: f32, values: &[f32; L]) {
    if L == 1 {
        sum[0] = mul_add(simd, weight, values[0], sum[0]);
    }
    for (sum, values) in sum.as_chunks_mut::<16>().0.iter_mut().zip(values.as_chunks::<16>().0) {
        f32x16::splat(simd, weight)
            .mul_add(f32x16::from_slice(simd, values), f32x16::from_slice(simd, sum))
            .store_slice(sum);
    }
}

/// `window[indices]`, for indices below 16 if `WIDE`, and else below 8.
#[inline(always)]
fn pick<S: Simd, const WIDE: bool>(simd: S, window: &[f32], indices: i32x8<S>) -> f32x8<S> {
    #[cfg(target_arch = "x86_64")]
    if simd.level().as_avx2().is_some() {
        use std::arch::x86_64::{__m256, __m256i, _mm256_blendv_ps, _mm256_permutevar8x32_ps};

        let half =
            |first: usize| bytemuck::pod_read_unaligned::<__m256>(bytemuck::cast_slice(&window[first..first + 8]));
        let (order, upper): (__m256i, __m256) =
            (bytemuck::cast(<[i32; 8]>::from(indices)), bytemuck::cast(<[i32; 8]>::from(indices << 28)));
        // SAFETY: the level proves that the processor has AVX2, and these touch no memory.
        let picked = unsafe {
            let lower = _mm256_permutevar8x32_ps(half(0), order);
            if WIDE { _mm256_blendv_ps(lower, _mm256_permutevar8x32_ps(half(8), order), upper) } else { lower }
        };
        return f32x8::simd_from(simd, bytemuck::cast::<_, [f32; 8]>(picked));
    }
    let mut picked = [0.0; EIGHT];
    (0..EIGHT).for_each(|k| picked[k] = window[(indices[k] & 15) as usize]);
    f32x8::simd_from(simd, picked)
}
