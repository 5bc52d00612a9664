//! Back-projecting one merged view onto a tile, whose voxels are `[sixteen slices][row][column][slice]`.
#![allow(unsafe_code)]

use crate::real::sealed::Float;
use crate::vector::aligned::Aligned;
use crate::vector::lanes::{Lanes, each};

/// Pixels along a tile's side. Smaller tiles need fewer views each, and merge them more often.
pub(super) const TILE: usize = 48;
/// A voxel's magnification over that of its tile's middle, less one, is kept within this. Only corners of the grid
/// that all but touch the source go past it.
pub(super) const STRETCH: (f32, f32) = (-0.75, 3.0);

/// `[half detector][slice]`, with `reach` detectors and `halo` slices before those of the tile's middle and top.
pub(super) struct MergedView {
    pub columns: Aligned<f32>,
    pub stride: usize,
    pub reach: usize,
    pub halo: usize,
}

/// A tile as one view sees it. Lengths are in pixels.
#[derive(Clone, Copy)]
pub(super) struct Placement {
    /// Its columns and rows.
    pub pixels: [usize; 2],
    /// From the source to its middle along the central ray, and to the axis.
    pub depth: f32,
    pub radius: f32,
    /// For a step to the right and one down: the change in depth, and that in the shadow times the depth.
    pub deeper: [f32; 2],
    pub further: [f32; 2],
    /// For a cone, how far its first slice is below the source's plane.
    pub top: Option<f32>,
}

/// A whole number as an index that is at most `last`, whatever the value.
#[inline(always)]
fn index(value: f32, last: u32) -> u32 {
    (value.whole() as u32).min(last)
}

impl MergedView {
    #[inline(always)]
    pub fn backproject<K: Lanes>(&self, lanes: K, at: Placement, voxels: &mut [f32]) {
        let (stride, columns, voxels) = (self.stride, &self.columns[..], voxels.as_chunks_mut::<16>().0);
        let (last, last_shift) = ((columns.len() / stride - 2) as u32, 2 * self.halo as u32);
        let [left, top] = [(1.0 - at.pixels[0] as f32) / 2.0, (1.0 - at.pixels[1] as f32) / 2.0];
        let (counting, zero, minus) = (lanes.load(&each(|lane| lane as f32)), lanes.splat(0.0), lanes.splat(-1.0));
        let (middle, halo, across): (_, _, [f32; TILE]) =
            (2.0 * self.reach as f32, self.halo as f32, each(|k| left + k as f32));
        let blocks = voxels.len() / (TILE * TILE);
        assert!(
            16 * blocks + if at.top.is_some() { 2 * self.halo + 1 } else { 0 } <= stride && columns.len() < 1 << 31
        );
        let pair = (columns.as_ptr(), stride);
        for row in 0..at.pixels[1] {
            let down = top + row as f32;
            let (mut starts, [mut firsts, mut seconds, mut stretches]) = ([0; TILE], [[0.0; TILE]; 3]);
            for k in 0..TILE {
                let change = across[k] * at.deeper[0] + down * at.deeper[1];
                let inverse = 1.0 / (at.depth + change);
                let place = middle + 2.0 * (across[k] * at.further[0] + down * at.further[1]) * inverse;
                let (place, weight) = (place.at_least(0.0).at_most(last as f32), (at.radius * inverse).powi(2));
                starts[k] = index(place.floor(), last) * stride as u32;
                seconds[k] = weight * (place - place.floor());
                firsts[k] = weight - seconds[k];
                stretches[k] = (-change * inverse).at_least(STRETCH.0).at_most(STRETCH.1);
            }
            for block in 0..blocks {
                let (sums, slice) =
                    (&mut voxels[(block * TILE + row) * TILE..][..at.pixels[0].min(TILE)], 16 * block as u32);
                let Some(first) = at.top else {
                    for (k, sums) in sums.iter_mut().enumerate() {
                        let shares = [lanes.splat(firsts[k]), lanes.splat(seconds[k])];
                        // SAFETY: the column is at most the last but one, and by the assertion it has these slices.
                        lanes.store(unsafe { between(lanes, pair, starts[k] + slice, shares, lanes.load(sums)) }, sums);
                    }
                    continue;
                };
                // A voxel that is nearer the source than the tile's middle looks further from the source's plane.
                let (mut lows, mut spans, mut rests) = ([0; TILE], [0; TILE], [0.0; TILE]);
                for k in 0..TILE {
                    let shift = halo + (first + slice as f32) * stretches[k];
                    let end = shift + 15.0 * stretches[k];
                    let low = shift.at_most(end).at_least(0.0).at_most(2.0 * halo).floor();
                    let high = shift.at_least(end).at_least(0.0).at_most(2.0 * halo).floor();
                    lows[k] = starts[k] + slice + index(low, last_shift);
                    spans[k] = index(high, last_shift).saturating_sub(index(low, last_shift));
                    rests[k] = shift - low;
                }
                for (k, sums) in sums.iter_mut().enumerate() {
                    let shares = [lanes.splat(firsts[k]), lanes.splat(seconds[k])];
                    let mut rest = lanes.mul_add(counting, lanes.splat(stretches[k]), lanes.splat(rests[k]));
                    // SAFETY: as above, for a shift of at most two halos.
                    let (mut before, mut tap) = (unsafe { between(lanes, pair, lows[k], shares, zero) }, 0);
                    // Linear interpolation, as the first value and the part of each next difference that a lane passes.
                    let mut sum = lanes.add(lanes.load(sums), before);
                    loop {
                        // SAFETY: as above, for a shift of at most two halos and one.
                        let after = unsafe { between(lanes, pair, lows[k] + tap + 1, shares, zero) };
                        sum = lanes.mul_add(lanes.clamp_to_unit(rest), lanes.mul_add(minus, before, after), sum);
                        if tap == spans[k] {
                            break;
                        }
                        (before, rest, tap) = (after, lanes.add(rest, minus), tap + 1);
                    }
                    lanes.store(sum, sums);
                }
            }
        }
    }
}

/// Adds sixteen values from `start` on, and those a stride further, each times its share.
///
/// # Safety
/// Both must lie within the values that the pointer is to.
#[inline(always)]
unsafe fn between<K: Lanes>(
    lanes: K,
    (values, stride): (*const f32, usize),
    start: u32,
    shares: [K::Sixteen; 2],
    sum: K::Sixteen,
) -> K::Sixteen {
    // SAFETY: by the caller.
    let (first, second) =
        unsafe { (&*values.add(start as usize).cast(), &*values.add(start as usize + stride).cast()) };
    lanes.mul_add(shares[1], lanes.load(second), lanes.mul_add(shares[0], lanes.load(first), sum))
}
