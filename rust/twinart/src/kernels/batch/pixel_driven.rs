//! Filtered back-projection's step for parallel views whose detectors are about a pixel apart.
//!
//! It back-projects rays half as far apart, with every other one interpolated. A pixel then depends on three detectors
//! at most, so this kernel gathers those, and the rays between them are never made.
#![allow(unsafe_code)]

use crate::geometry::track::ray_of;
use crate::kernels::slice::strips::STRIP;
use crate::real::sealed::Float;
use crate::vector::aligned::Aligned;
use crate::vector::lanes::{Lanes, Taps, WINDOW, dispatch_lanes, gather};
use crate::vector::simd::{mul_add, prefetch};
use crate::{Geometry, Result, Runtime};

/// Views whose detectors fit in the first cache, for sixteen pixels of many slices.
const VIEWS: usize = 5;
/// Rows that are planned at a time.
const LINES: usize = 8;
/// Views in one pass over the images.
pub(super) const PASS: usize = 12 * VIEWS;
/// Zeros before a view's detectors.
const BEFORE: usize = 3;
/// Positions along the detector are whole numbers, with this many bits after the point.
const BITS: u32 = 17;

pub(super) struct PixelDriven<const L: usize> {
    /// The position of a pixel, plus half a detector, is the sum of its row's and its column's.
    rows: Vec<i32>,
    columns: Vec<i32>,
    shape: Shape,
    values: Aligned<f32>,
}

/// A ray's length within a pixel is `clamp(peak − fall · distance, 0, height)`, at a distance in rays.
#[derive(Clone, Copy)]
struct Shape {
    /// The last detector.
    last: i32,
    peak: f32,
    fall: f32,
    height: f32,
}

impl<const L: usize> PixelDriven<L> {
    /// Whether it serves a view of this geometry of the closer rays. Near an axis, positions need more precision.
    pub fn serves(geometry: &dyn Geometry, view: usize) -> bool {
        let (rays, [first, second]) = (geometry.sinogram_shape().1, [0, 1].map(|ray| ray_of(geometry, view, ray)));
        let (width, spacing) = (first.a.abs() + first.b.abs(), second.c - first.c);
        let farthest = (first.c.abs() + width * geometry.size() as f64) / (2.0 * spacing) + rays as f64;
        geometry.is_parallel()
            && first.a.abs().min(first.b.abs()) > width / 256.0
            && (width / 4.0..width).contains(&spacing)
            && first.a.abs() < 4.0 * spacing
            && farthest < f64::from(1 << (31 - BITS))
    }

    /// `row` has a value for every other ray.
    pub fn new(geometry: &dyn Geometry, view: usize, row: &[[f32; L]]) -> Self {
        let (size, [first, second]) = (geometry.size(), [0, 1].map(|ray| ray_of(geometry, view, ray)));
        let (spacing, middle, [a, b]) = (second.c - first.c, (size as f64 - 1.0) / 2.0, [first.a.abs(), first.b.abs()]);
        let height = geometry.pixel_size() * a.hypot(b) / a.max(b);
        let whole = |position: f64| (position / (2.0 * spacing) * f64::from(1 << BITS)).round_ties_even() as i32;
        let mut values = Aligned::zeros((row.len() + 2 * BEFORE + WINDOW) * L);
        values[BEFORE * L..][..row.len() * L].copy_from_slice(row.as_flattened());
        Self {
            rows: (0..size).map(|row| whole(first.b * (middle - row as f64) - first.c + spacing)).collect(),
            columns: (0..size.next_multiple_of(16)).map(|column| whole(first.a * (column as f64 - middle))).collect(),
            shape: Shape {
                last: row.len() as i32 - 1,
                peak: (height * (a + b) / (2.0 * a.min(b))) as f32,
                fall: (height * spacing / a.min(b)) as f32,
                height: height as f32,
            },
            values,
        }
    }

    /// For sixteen columns.
    #[inline(always)]
    fn tile(&self, left: usize) -> Tile<'_, L> {
        Tile { columns: self.columns[left..left + 16].as_chunks().0[0], shape: self.shape, values: &self.values }
    }
}

/// What a view needs for some columns. It is a copy, so that it stays in registers from row to row.
struct Tile<'a, const L: usize> {
    columns: [i32; 16],
    shape: Shape,
    values: &'a [f32],
}

impl<const L: usize> Tile<'_, L> {
    /// For the row at this position.
    #[inline(always)]
    fn plan<K: Lanes>(&self, lanes: K, base: i32, taps: &mut Taps<16, 3>) {
        // The positions rise or fall along the row, so those at its ends bound the rest.
        let (last, [left, right]) = (self.shape.last, [0, 15].map(|k| (base + self.columns[k]) >> BITS));
        if left.min(right) > 0 && left.max(right) < last {
            self.weigh::<K, false>(lanes, base, taps);
        } else {
            self.weigh::<K, true>(lanes, base, taps);
        }
        taps.rays = self.values.as_ptr();
    }

    /// Without `AT_END`, each pixel's nearest detector must have a neighbour on both sides.
    #[inline(always)]
    fn weigh<K: Lanes, const AT_END: bool>(&self, lanes: K, base: i32, taps: &mut Taps<16, 3>) {
        let (Shape { last, peak, fall, height }, simd) = (self.shape, lanes.simd());
        let slope = fall / (1 << (BITS - 1)) as f32;
        for (k, column) in self.columns.iter().enumerate() {
            let position = base + column;
            let (nearest, phase) = (position >> BITS, (position & ((1 << BITS) - 1)) as f32);
            let length = |free: f32| free.at_least(0.0).at_most(height);
            // Of the rays half a detector before and after the nearest one. Half of each goes to either side.
            let (before, after) = (mul_add(simd, phase, -slope, peak), mul_add(simd, phase, slope, peak - 2.0 * fall));
            let between = [length(before), length(after)];
            // No ray is interpolated past the outermost detectors.
            let first = if !AT_END || ((nearest - 1) as u32) < last as u32 { between[0] } else { 0.0 };
            let second = if !AT_END || (nearest as u32) < last as u32 { between[1] } else { 0.0 };
            taps.weights[0][k] = mul_add(simd, 0.5, first, length(before - fall));
            taps.weights[1][k] = mul_add(simd, 0.5, first + second, length(before.at_most(after) + fall));
            taps.weights[2][k] = mul_add(simd, 0.5, second, length(after - fall));
            let nearest = if AT_END { nearest.max(-2).min(last + 2) } else { nearest };
            taps.firsts[k] = (nearest + BEFORE as i32 - 1) as u32 * L as u32;
        }
    }
}

/// Adds the views to the images' rows.
pub(super) fn backproject<const L: usize>(
    rows: &mut [&mut [[f32; L]]],
    views: &[PixelDriven<L>],
    runtime: &Runtime,
) -> Result<()> {
    let size = rows.len();
    runtime.each(rows.chunks_mut(STRIP).zip((0..).step_by(STRIP)), |(rows, top)| {
        dispatch_lanes!(runtime.simd, lanes => if const { L == 1 } {
            add_to_single_slice(lanes, rows, top, size, views);
        } else {
            add_to_batch(lanes, rows, top, size, views);
        });
        Ok(())
    })
}

/// For a strip of one slice, with sixteen pixels in the vectors.
#[inline(always)]
fn add_to_single_slice<K: Lanes, const L: usize>(
    lanes: K,
    rows: &mut [&mut [[f32; L]]],
    top: usize,
    size: usize,
    views: &[PixelDriven<L>],
) {
    let mut plans = [Taps::NONE; STRIP];
    for left in (0..size).step_by(16) {
        for view in views {
            let tile = view.tile(left);
            for (taps, base) in plans.iter_mut().zip(&view.rows[top..]) {
                tile.plan(lanes, *base, taps);
            }
            for (taps, row) in plans.iter().zip(&mut *rows) {
                let pixels = row[left..left + 16].as_flattened_mut();
                add_single(lanes, taps, tile.values, &mut pixels.as_chunks_mut().0[0]);
            }
        }
    }
}

/// For a strip of many slices, which fill the vectors.
#[inline(always)]
fn add_to_batch<K: Lanes, const L: usize>(
    lanes: K,
    rows: &mut [&mut [[f32; L]]],
    top: usize,
    size: usize,
    views: &[PixelDriven<L>],
) {
    let mut plans = [Taps::NONE; LINES * VIEWS];
    for left in (0..size).step_by(16) {
        for (index, some) in views.chunks(VIEWS).enumerate() {
            for (rows, top) in rows.chunks_mut(LINES).zip((top..).step_by(LINES)) {
                for (k, view) in some.iter().enumerate() {
                    let tile = view.tile(left);
                    for (line, base) in view.rows[top..top + rows.len()].iter().enumerate() {
                        tile.plan(lanes, *base, &mut plans[line * VIEWS + k]);
                    }
                }
                for (line, row) in rows.iter_mut().enumerate() {
                    if index == 0 {
                        (0..L).for_each(|k| prefetch(row.as_flattened(), (left + 16) * L + 16 * k));
                    }
                    let pixels = row[left..left + 16].as_mut_ptr();
                    // SAFETY: `plan` keeps three rays from each first within the values, and there are 16 pixels.
                    unsafe { gather(lanes, &plans[line * VIEWS..][..some.len()], |k| pixels.wrapping_add(k)) };
                }
            }
        }
    }
}

/// As `gather` for one view, with the pixels in the vector.
#[inline(always)]
fn add_single<K: Lanes>(lanes: K, taps: &Taps<16, 3>, values: &[f32], pixels: &mut [f32; 16]) {
    let mut sum = lanes.load(pixels);
    for (weights, rays) in taps.weights.iter().zip(lanes.pick(values, &taps.firsts)) {
        sum = lanes.mul_add(lanes.load(weights), rays, sum);
    }
    lanes.store(sum, pixels);
}
