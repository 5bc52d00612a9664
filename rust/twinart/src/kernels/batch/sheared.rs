//! A block of evenly spaced parallel views against a slice batch, by the tables of the sheared kernel.
//!
//! A single slice goes through that kernel itself, with pixels in the vectors. Many slices fill the vectors instead,
//! and share each weight. Both do the same operations on a slice in the same order, so they give the same bits.
#![allow(unsafe_code)]

use std::ops::Range;

use fearless_simd::{f32x8, prelude::*, u32x8};

use super::bundle::{Rays, SPARE};
use super::slice_batch::{Band, EIGHT, SliceBatch};
use crate::kernels::slice::strips::STRIP;
use crate::kernels::slice::{Flanks, Sheared};
use crate::vector::lanes::{Lanes, Taps, dispatch_lanes, gather, part, part_mut};
use crate::{Result, Runtime};

/// Pairs of taps whose rays fit in the first cache, for eight pixels of many slices.
const PAIRS: usize = 14;

/// The lanes that hold the pixels of a strip, from a whole vector on.
pub(super) fn lanes_of(sheared: &Sheared<f32>, top: usize, size: usize) -> Range<usize> {
    let [first, last] = [top, size.min(top + STRIP) - 1].map(|line| sheared.lines[line].lane);
    first.min(last) / EIGHT * EIGHT..first.max(last) + size
}

/// The lines of a band that are of one class.
struct Class {
    /// For each: where lane 0 would be, in values from the band's start; and its phase.
    lines: Vec<(isize, f32)>,
    /// Where the class's lanes start in the tables.
    table: usize,
}

/// Adds the slice batch's projection to the rays.
pub(super) fn project<const L: usize>(
    voxels: &SliceBatch<L>,
    block: &mut [&mut Rays<L>],
    runtime: &Runtime,
) -> Result<()> {
    let (transposed, size) = (block[0].bundle.transposed, voxels.size);
    let mut views = Vec::new();
    for Rays { bundle, values } in block.iter_mut().map(|rays| &mut **rays) {
        let sheared = bundle.kernel.sheared().expect("the views are of the sheared kernel");
        views.push((sheared, &mut values.as_chunks_mut::<L>().0[SPARE - sheared.taps..]));
    }
    for band in voxels.bands(transposed) {
        runtime.check()?;
        let (lines, count) = (band.top..size.min(band.top + STRIP), views.len());
        let class = |sheared: &Sheared<f32>, class: usize| {
            let own = (0..).zip(&sheared.lines[lines.clone()]).filter(|(_, line)| line.class == class);
            let lines = own.map(|(k, line)| (k * band.line - line.lane as isize * band.step, sheared.phase(line)));
            Class { lines: lines.collect(), table: class * sheared.lanes }
        };
        let mut plans = Vec::new();
        for (sheared, _) in &views {
            let (first, last) = (sheared.lines[lines.start].lane, sheared.lines[lines.end - 1].lane);
            let is_between = |lane: usize| (first.min(last)..=first.max(last)).contains(&lane);
            assert!(first.abs_diff(last) <= STRIP && lines.clone().all(|line| is_between(sheared.lines[line].lane)));
            plans.push((lanes_of(sheared, band.top, size), (first + last) / 2, [class(sheared, 0), class(sheared, 1)]));
        }
        // All the views go along the band side by side, so that they find its pixels in the cache.
        dispatch_lanes!(runtime.simd, lanes => for end in (0..size + STRIP + 2 * EIGHT).step_by(EIGHT) {
            for (index, ((sheared, rays), (left, middle, classes))) in views.iter_mut().zip(&mut plans).enumerate() {
                (index * STRIP / count..(index + 1) * STRIP / count).for_each(|line| band.fetch(line, end + STRIP, EIGHT));
                while left.start < left.end.min(*middle + end) {
                    for class in &*classes {
                        for tap in (0..sheared.taps).step_by(2) {
                            // SAFETY: by the assertion, each of `lanes_of` is within the slice batch's rim in every line.
                            unsafe { project_lanes(lanes, &band, sheared, class, [left.start, tap], rays) };
                        }
                    }
                    left.start += EIGHT;
                }
            }
        });
    }
    Ok(())
}

/// Adds two taps of eight lanes, over a band's lines of one class, to their rays.
///
/// # Safety
/// Those lanes must lie in the band in all these lines.
#[inline(always)]
unsafe fn project_lanes<K: Lanes, const L: usize>(
    lanes: K,
    band: &Band<L>,
    sheared: &Sheared<f32>,
    class: &Class,
    [lane, tap]: [usize; 2],
    rays: &mut [[f32; L]],
) {
    let (simd, flanks) = (lanes.simd(), sheared.flanks(tap));
    let distances = f32x8::from_slice(simd, &sheared.distances[class.table + lane..][..EIGHT]);
    let mut plan = [const { std::mem::MaybeUninit::<[[f32; EIGHT]; 2]>::uninit() }; STRIP];
    for (weights, (_, phase)) in plan.iter_mut().zip(&class.lines) {
        let [a, b] = flanks.weights(distances, *phase);
        weights.write([a.into(), b.into()]);
    }
    let (firsts, at_once) = (&sheared.first_rays[class.table + lane..][..EIGHT], const { K::SUMS * 8 / L });
    for first in (0..EIGHT / at_once).rev().map(|k| k * at_once) {
        let (origin, mut sums) = (band.at(0, (lane + first) as isize).cast::<f32>(), [[[lanes.splat(0.0); 2]; 2]; 4]);
        for (weights, (offset, _)) in plan.iter().zip(&class.lines) {
            for (k, sums) in sums.iter_mut().enumerate().take(at_once) {
                // SAFETY: the loop above wrote these weights, and the caller vouches for the pixel.
                let (weights, pixel) = unsafe {
                    (
                        weights.assume_init_ref(),
                        &*origin.wrapping_offset(offset + k as isize * band.step).cast::<[f32; L]>(),
                    )
                };
                let weights = [lanes.splat(weights[0][first + k]), lanes.splat(weights[1][first + k])];
                for (h, [a, b]) in sums.iter_mut().enumerate().take(L / 16) {
                    let pixel = lanes.load(part(pixel, h));
                    (*a, *b) = (lanes.mul_add(weights[0], pixel, *a), lanes.mul_add(weights[1], pixel, *b));
                }
            }
        }
        for k in (0..at_once).rev() {
            let pair = &mut rays[firsts[first + k] as usize + tap..][..2];
            for (side, h) in (0..2 * L / 16).map(|k| (k % 2, k / 2)) {
                let ray = part_mut(&mut pair[side], h);
                lanes.store(lanes.add(lanes.load(ray), sums[k][h][side]), ray);
            }
        }
    }
}

/// Two taps of a view, for the lines of a band.
struct Pair<'a> {
    flanks: Flanks,
    /// Where each line's first pixel is in the two tables; and its phase.
    lines: [(u32, f32); STRIP],
    distances: &'a [f32],
    first_rays: &'a [u32],
    rays: &'a [f32],
}

/// Adds the rays' back-projection to the slice batch. The threads share out its lines.
pub(super) fn backproject<const L: usize>(
    voxels: &mut SliceBatch<L>,
    block: &[&Rays<L>],
    runtime: &Runtime,
) -> Result<()> {
    let mut taps = Vec::new();
    for Rays { bundle, values } in block {
        let sheared = bundle.kernel.sheared().expect("the views are of the sheared kernel");
        let rays = &values[(SPARE - sheared.taps) * L..];
        assert!(sheared.first_rays.iter().max().is_some_and(|last| (*last as usize + sheared.taps) * L <= rays.len()));
        taps.extend((0..sheared.taps).step_by(2).map(|tap| (sheared, tap, &rays[tap * L..])));
    }
    runtime.each(voxels.bands_mut(block[0].bundle.transposed), |band| {
        let (band, mut pairs) = (&band.0, Vec::new());
        for &(sheared, tap, rays) in &taps {
            let mut lines = [(0, 0.0); STRIP];
            for (own, line) in lines.iter_mut().zip(&sheared.lines[band.top..]) {
                *own = ((line.class * sheared.lanes + line.lane) as u32, sheared.phase(line));
            }
            let (distances, first_rays) = (&*sheared.distances, &*sheared.first_rays);
            pairs.push(Pair { flanks: sheared.flanks(tap), lines, distances, first_rays, rays });
        }
        let (each, mut plan) = (pairs.len().div_ceil(pairs.len().div_ceil(PAIRS)), [Taps::<EIGHT, 2>::NONE; PAIRS]);
        // Down a narrow tile, the rays of some views stay in the first cache.
        dispatch_lanes!(runtime.simd, lanes => for left in (0..band.size).step_by(EIGHT) {
            for (index, some) in pairs.chunks(each).enumerate() {
                for line in 0..STRIP.min(band.size - band.top) {
                    if index == 0 {
                        band.fetch(line, left + EIGHT, EIGHT);
                    }
                    for (entry, pair) in plan.iter_mut().zip(some) {
                        let (start, phase) = pair.lines[line];
                        let (own, simd) = (start as usize + left..start as usize + left + EIGHT, lanes.simd());
                        let [a, b] = pair.flanks.weights(f32x8::from_slice(simd, &pair.distances[own.clone()]), phase);
                        let firsts = u32x8::from_slice(simd, &pair.first_rays[own]) << L.ilog2();
                        *entry = Taps { weights: [a.into(), b.into()], firsts: firsts.into(), rays: pair.rays.as_ptr() };
                    }
                    // SAFETY: the assertion covers the rays. The line is the band's, which is ours alone, and the
                    // pixels are at most seven past the image.
                    unsafe { gather(lanes, &plan[..some.len()], |k| band.at(line, (left + k) as isize)) };
                }
            }
        });
        Ok(())
    })?;
    voxels.clear_border();
    Ok(())
}
