//! Filtered back-projection's step for parallel views whose detectors are about a pixel apart.
//!
//! It back-projects rays half as far apart, with every other one interpolated. A pixel then depends on three detectors
//! at most, so this kernel gathers those, and the rays between them are never made.
#![allow(unsafe_code)]

use crate::aligned::Aligned;
use crate::geometry::track::ray_of;
use crate::lanes::{Lanes, Taps, WINDOW, dispatch_lanes, gather};
use crate::projector::frame::STRIP;
use crate::simd::{mul_add, prefetch};
use crate::{Geometry, Result, Runtime};

/// Views whose detectors fit in the first cache, for sixteen pixels of many slices.
const VIEWS: usize = 10;
/// Views in one pass over the images.
pub(super) const PASS: usize = 6 * VIEWS;
/// Zeros before a view's detectors.
const BEFORE: usize = 3;
/// Positions along the detector are whole numbers, with this many bits after the point.
const BITS: u32 = 17;

pub(super) struct Smear<const L: usize> {
    /// The position of a pixel, plus half a detector, is the sum of its row's and its column's.
    rows: Vec<i32>,
    columns: Vec<i32>,
    detectors: usize,
    /// A ray's length within a pixel is `height · clamp(peak − fall · distance, 0, 1)`, at a distance in rays.
    peak: f32,
    fall: f32,
    height: f32,
    values: Aligned<f32>,
}

impl<const L: usize> Smear<L> {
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
        let whole = |position: f64| (position / (2.0 * spacing) * f64::from(1 << BITS)).round_ties_even() as i32;
        let mut values = Aligned::zeros((row.len() + 2 * BEFORE + WINDOW) * L);
        values[BEFORE * L..][..row.len() * L].copy_from_slice(row.as_flattened());
        Self {
            rows: (0..size).map(|row| whole(first.b * (middle - row as f64) - first.c + spacing)).collect(),
            columns: (0..size.next_multiple_of(16)).map(|column| whole(first.a * (column as f64 - middle))).collect(),
            detectors: row.len(),
            peak: ((a + b) / (2.0 * a.min(b))) as f32,
            fall: (spacing / a.min(b)) as f32,
            height: (geometry.pixel_size() * a.hypot(b) / a.max(b)) as f32,
            values,
        }
    }

    /// For sixteen pixels of a row.
    #[inline(always)]
    fn plan<K: Lanes>(&self, lanes: K, row: usize, left: usize, taps: &mut Taps<16, 3>) {
        use crate::real::sealed::Float;
        let (base, columns, last) = (self.rows[row], &self.columns[left..left + 16], self.detectors as i32 - 1);
        let (simd, half) = (lanes.simd(), 0.5 * self.height);
        for (k, column) in columns.iter().enumerate() {
            let position = base + column;
            let nearest = position >> BITS;
            // From that detector, in rays, times `fall`.
            let off =
                mul_add(simd, (position & ((1 << BITS) - 1)) as f32, self.fall / (1 << (BITS - 1)) as f32, -self.fall);
            let share = |distance: f32| (self.peak - distance).at_least(0.0).at_most(1.0);
            // No ray is interpolated past the outermost detectors.
            let before = if ((nearest - 1) as u32) < last as u32 { half * share(off + self.fall) } else { 0.0 };
            let after = if (nearest as u32) < last as u32 { half * share(self.fall - off) } else { 0.0 };
            taps.weights[0][k] = mul_add(simd, self.height, share(off + 2.0 * self.fall), before);
            taps.weights[1][k] = mul_add(simd, self.height, share(off.abs()), before + after);
            taps.weights[2][k] = mul_add(simd, self.height, share(2.0 * self.fall - off), after);
            taps.firsts[k] = (nearest.max(-2).min(last + 2) + BEFORE as i32 - 1) as u32 * L as u32;
        }
        taps.rays = self.values.as_ptr();
    }
}

/// Adds the views to the images' rows.
pub(super) fn backproject<const L: usize>(
    rows: &mut [&mut [[f32; L]]],
    views: &[Smear<L>],
    runtime: &Runtime,
) -> Result<()> {
    let size = rows.len();
    runtime.each(rows.chunks_mut(STRIP).zip((0..).step_by(STRIP)), |(rows, top)| {
        let mut plan = [Taps::NONE; VIEWS];
        dispatch_lanes!(runtime.simd, lanes => for left in (0..size).step_by(16) {
            for (index, some) in views.chunks(VIEWS).enumerate() {
                for (line, row) in rows.iter_mut().enumerate() {
                    if index == 0 {
                        (0..L).for_each(|k| prefetch(row.as_flattened(), (left + 16) * L + 16 * k));
                    }
                    for (taps, view) in plan.iter_mut().zip(some) {
                        view.plan(lanes, top + line, left, taps);
                    }
                    let pixels = &mut row[left..left + 16];
                    if const { L == 1 } {
                        add_lone(lanes, &plan, some, &mut pixels.as_flattened_mut().as_chunks_mut().0[0]);
                    } else {
                        let pixels = pixels.as_mut_ptr();
                        // SAFETY: `plan` keeps three rays from each first within the values, and there are 16 pixels.
                        unsafe { gather(lanes, &plan[..some.len()], |k| pixels.wrapping_add(k)) };
                    }
                }
            }
        });
        Ok(())
    })
}

/// As `gather`, with the pixels in the vector.
#[inline(always)]
fn add_lone<K: Lanes, const L: usize>(lanes: K, plan: &[Taps<16, 3>], views: &[Smear<L>], pixels: &mut [f32; 16]) {
    let mut sum = lanes.load(pixels);
    for (taps, view) in plan.iter().zip(views) {
        for (tap, weights) in taps.weights.iter().enumerate() {
            sum = lanes.mul_add(lanes.load(weights), lanes.pick(&view.values[tap..], &taps.firsts), sum);
        }
    }
    lanes.store(sum, pixels);
}
