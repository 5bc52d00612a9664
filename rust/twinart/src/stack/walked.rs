//! A block of any views, such as fans, against a sheet: eight rays at a time through bands of eight lines.
//!
//! The pass goes by chunks of a band, which stay in the first cache for all the views, within panels, whose rays stay
//! in the second. That fixes the order of every sum, whatever the threads and the number of slices.
#![allow(unsafe_code)]

// Passing a closure through this is the stable way to put `#[inline(always)]` on it.
use std::convert::identity;
use std::ops::Range;

use fearless_simd::{f32x4, f32x8, f64x2, i32x8, prelude::*};

use super::bundle::{Bundle, Group, Rays, SPARE};
use super::sheet::{Band, BandMut, EIGHT, Sheet};
use super::vectors::{add_scaled, pick};
use crate::simd::dispatch;
use crate::{Result, Runtime};

/// Pixels along a chunk, and along a panel; and bands in a panel.
const CHUNK: usize = 24;
const PANEL: usize = 4 * CHUNK;
const BANDS: usize = 16;
/// A load waits for any recent store that it partly overlaps, so neighbouring rays are added far apart in time.
const APART: [usize; EIGHT] = [0, 3, 6, 1, 4, 7, 2, 5];

/// Adds the sheet's projection to the rays, which all cross the same kind of line.
pub(super) fn project<const L: usize>(sheet: &Sheet<L>, block: &mut [&mut Rays<L>], runtime: &Runtime) -> Result<()> {
    let Some(transposed) = block.first().map(|rays| rays.bundle.transposed) else { return Ok(()) };
    let (bundles, mut sums): (Vec<_>, Vec<_>) =
        block.iter_mut().map(|rays| (&rays.bundle, &mut rays.values[SPARE * L..])).unzip();
    for bands in sheet.bands(EIGHT, transposed).chunks(BANDS) {
        runtime.check()?;
        let mut walk = Walk::default();
        let visits = visits(bands.iter().map(|band| band.top), &bundles, sheet.size);
        dispatch!(runtime.simd.level, simd => for Visit { band, bundle, groups, coming } in visits {
            coming.fetch(&bands[coming.band]);
            for group in groups {
                project_group(simd, &mut walk, &bands[band], bundles[bundle], group, &mut sums[bundle][group * EIGHT * L..][..EIGHT * L]);
            }
        });
    }
    Ok(())
}

/// Adds the rays' back-projection to the sheet. The threads share out its lines.
pub(super) fn backproject<const L: usize>(
    sheet: &mut Sheet<L>,
    block: &[&Rays<L>],
    by_depth: bool,
    runtime: &Runtime,
) -> Result<()> {
    let Some(transposed) = block.first().map(|rays| rays.bundle.transposed) else { return Ok(()) };
    let (bundles, values): (Vec<_>, Vec<_>) =
        block.iter().map(|rays| (&rays.bundle, &rays.values[SPARE * L..])).unzip();
    let (size, mut bands) = (sheet.size, sheet.bands_mut(EIGHT, transposed));
    let each = BANDS.min(bands.len().div_ceil(2 * runtime.threads()));
    runtime.each(bands.chunks_mut(each), |bands| {
        let mut walk = Walk::default();
        let visits = visits(bands.iter().map(|band| band.0.top), &bundles, size);
        dispatch!(runtime.simd.level, simd => for Visit { band, bundle, groups, coming } in visits {
            coming.fetch(&bands[coming.band].0);
            let depth = by_depth.then_some(bundles[bundle].depth);
            for group in groups {
                scatter(simd, &mut walk, &mut bands[band], &bundles[bundle].groups[group], &values[bundle][group * EIGHT * L..][..EIGHT * L], depth);
            }
        });
        Ok(())
    })?;
    sheet.wipe();
    Ok(())
}

/// The groups of one bundle that belong to one chunk of a band.
struct Visit {
    band: usize,
    bundle: usize,
    groups: Range<usize>,
    coming: Coming,
}

/// A share of the next chunk, to fetch meanwhile.
struct Coming {
    band: usize,
    left: usize,
    lines: Range<usize>,
}

impl Coming {
    #[inline(always)]
    fn fetch<const L: usize>(&self, band: &Band<L>) {
        self.lines.clone().for_each(|line| band.fetch(line, self.left + EIGHT / 2, CHUNK));
    }
}

/// The way through a row of panels.
fn visits(tops: impl Iterator<Item = usize>, bundles: &[&Bundle], size: usize) -> Vec<Visit> {
    let (tops, count): (Vec<_>, _) = (tops.collect(), bundles.len());
    let mut left: Vec<_> =
        tops.iter().flat_map(|top| bundles.iter().map(|bundle| bundle.groups_in(*top, size))).collect();
    let mut chunks = Vec::new();
    for panel in (0..size).step_by(PANEL) {
        for band in 0..tops.len() {
            chunks.extend((panel..size.min(panel + PANEL)).step_by(CHUNK).map(|first| (band, first)));
        }
    }
    let mut visits = Vec::with_capacity(chunks.len() * count);
    for (&(band, first), &(next, from)) in chunks.iter().zip(chunks.iter().skip(1).chain(chunks.last())) {
        let end = if first + CHUNK < size { (first + CHUNK) as f32 } else { f32::INFINITY };
        for (bundle, groups) in left[band * count..][..count].iter_mut().enumerate() {
            let start = groups.start;
            while groups.start < groups.end && bundles[bundle].position(groups.start, tops[band]) < end {
                groups.start += 1;
            }
            let coming = Coming { band: next, left: from, lines: bundle * EIGHT / count..(bundle + 1) * EIGHT / count };
            visits.push(Visit { band, bundle, groups: start..groups.start, coming });
        }
    }
    visits
}

/// Calls `visit(line, pixels, weights)` with the first of the two pixels that each ray meets, from −2 to the size.
#[inline(always)]
fn cross<S: Simd, const L: usize>(
    simd: S,
    band: &Band<L>,
    group: &Group,
    mut visit: impl FnMut(usize, i32x8<S>, [f32x8<S>; 2]),
) {
    let load = |values: &[f32; EIGHT]| f32x8::from_slice(simd, values);
    let (top, one) = (f32x8::splat(simd, band.top as f32), f32x8::splat(simd, 1.0));
    let (coarse, fine, steepness) = (load(&group.coarse), load(&group.fine), load(&group.steepness));
    let (moved, slope) = (coarse * top, coarse + fine);
    let rest = fine.mul_add(top, load(&group.rest) + (moved - moved.floor()));
    // Measured from the nearest edge, a ray that runs along one keeps its precision.
    let edge = rest.round_ties_even();
    let whole: i32x8<S> = (load(&group.whole) + moved.floor() + edge - one).to_int();
    let (rest, first, last) = (rest - edge, i32x8::splat(simd, -2), i32x8::splat(simd, band.size as i32));
    let mut line = 0;
    while line < EIGHT {
        let low = slope.mul_add(f32x8::splat(simd, line as f32), rest);
        let next = low.ceil();
        let share = ((next - low) * steepness).min(one);
        visit(line, (whole + next.to_int::<i32x8<S>>()).max(first).min(last), [share, one - share]);
        line += 1;
    }
}

/// For each line and each of eight rays: its first pixel, and the weights of that and the next.
#[derive(Default)]
#[repr(align(64))]
struct Walk {
    weights: [[[f32; 2]; EIGHT]; EIGHT],
    /// In values, from pixel −2 of the band's first line.
    offsets: [[i32; EIGHT]; EIGHT],
}

impl Walk {
    /// With `depth`, each weight is divided by its pixel's distance down the beam.
    #[inline(always)]
    fn plan<S: Simd, const L: usize>(&mut self, simd: S, band: &Band<L>, group: &Group, depth: Option<[f32; 3]>) {
        cross(
            simd,
            band,
            group,
            #[inline(always)]
            |line, pixels, [mut first, mut second]| {
                if let Some([base, along, across]) = depth {
                    let depth = pixels.to_float::<f32x8<S>>() * along + (base + across * (band.top + line) as f32);
                    // Only the frame can lie behind the source.
                    (first, second) = (first / depth.max(1e-6), second / (depth + along).max(1e-6));
                }
                self.offsets[line] = ((pixels + 2) * band.step as i32 + line as i32 * band.line as i32).into();
                let ((low, high), weights) = (first.interleave(second), self.weights[line].as_flattened_mut());
                low.store_slice(&mut weights[..EIGHT]);
                high.store_slice(&mut weights[EIGHT..]);
            },
        );
    }
}

/// The two pixels of an offset from `origin`, which are `step` values apart.
#[inline(always)]
fn pair_at<const L: usize>(origin: *mut [f32; L], offset: i32, step: isize) -> [*mut [f32; L]; 2] {
    let first = origin.cast::<f32>().wrapping_add(offset as u32 as usize);
    [first.cast(), first.wrapping_offset(step).cast()]
}

/// Adds the band's share to the sums of a group's rays.
#[inline(always)]
fn project_group<S: Simd, const L: usize>(
    simd: S,
    walk: &mut Walk,
    band: &Band<L>,
    bundle: &Bundle,
    group: usize,
    sums: &mut [f32],
) {
    let group = &bundle.groups[group];
    if const { L == 1 } && bundle.is_compact && band.step == 1 {
        let [mut a, mut b] = [f32x8::from_slice(simd, sums), f32x8::splat(simd, 0.0)];
        cross(
            simd,
            band,
            group,
            #[inline(always)]
            |line, pixels, [first, second]| {
                // SAFETY: the first pixel is at most the size, and the frame goes on for the 17 from there.
                let window = unsafe { &*band.at(line, pixels[0] as isize).cast::<[f32; 17]>() };
                a = first.mul_add(pick(simd, &window[..16], pixels - pixels[0]), a);
                b = second.mul_add(pick(simd, &window[1..], pixels - pixels[0]), b);
            },
        );
        return (a + b).store_slice(sums);
    }
    walk.plan(simd, band, group, None);
    let origin = band.at(0, -2);
    let mut add = identity(
        #[inline(always)]
        |step: isize| {
            for (ray, sum) in sums.as_chunks_mut::<L>().0.iter_mut().enumerate().take(EIGHT) {
                let [mut a, mut b] = [*sum, [0.0; L]];
                for (offsets, weights) in walk.offsets.iter().zip(&walk.weights) {
                    let [first, second] = pair_at(origin, offsets[ray], step);
                    // SAFETY: both pixels lie in the band, by the limits in `cross`, and nothing writes to the sheet.
                    let (first, second) = unsafe { (&*first, &*second) };
                    add_scaled(simd, &mut a, weights[ray][0], first);
                    add_scaled(simd, &mut b, weights[ray][1], second);
                }
                add_scaled(simd, &mut a, 1.0, &b);
                *sum = a;
            }
        },
    );
    // A constant step saves an address for each pixel.
    if band.step == L as isize { add(L as isize) } else { add(band.step) }
}

/// Adds the values of a group's rays along them.
#[inline(always)]
fn scatter<S: Simd, const L: usize>(
    simd: S,
    walk: &mut Walk,
    band: &mut BandMut<L>,
    group: &Group,
    values: &[f32],
    depth: Option<[f32; 3]>,
) {
    walk.plan(simd, &band.0, group, depth);
    let (origin, values) = (band.0.at(0, -2), &values.as_chunks::<L>().0[..EIGHT]);
    if const { L == 1 } && band.0.step == 1 {
        for ray in APART {
            let value = f32x4::splat(simd, values[ray][0]);
            for (offsets, weights) in walk.offsets.iter().zip(&walk.weights) {
                let [first, _] = pair_at(origin, offsets[ray], 1);
                // SAFETY: both pixels lie in the band, by the limits in `cross`, and the band is ours alone.
                let pair = unsafe { &mut *first.cast::<[f32; 2]>() };
                let widened =
                    |pair: [f32; 2]| f64x2::simd_from(simd, [bytemuck::cast(pair), 0.0]).bitcast::<f32x4<S>>();
                *pair = bytemuck::cast(widened(weights[ray]).mul_add(value, widened(*pair)).bitcast::<f64x2<S>>()[0]);
            }
        }
        return;
    }
    let add = identity(
        #[inline(always)]
        |step: isize| {
            for ray in APART {
                let value = values[ray];
                for (offsets, weights) in walk.offsets.iter().zip(&walk.weights) {
                    let [first, second] = pair_at(origin, offsets[ray], step);
                    // SAFETY: as above.
                    let (first, second) = unsafe { (&mut *first, &mut *second) };
                    add_scaled(simd, first, weights[ray][0], &value);
                    add_scaled(simd, second, weights[ray][1], &value);
                }
            }
        },
    );
    if band.0.step == L as isize { add(L as isize) } else { add(band.0.step) }
}
