//! Projecting fans and cones tile by tile: a few merged views of each, between which the real ones are interpolated.
//!
//! ```text
//! voxels  = [row][column][slice], with the volume's end slices repeated
//! columns = [half detector][slice], while a merged view is summed
//! samples = [slice][even or odd half][detector], when it is finished
//! ```
//!
//! A merged view is distance-driven (De Man and Basu, 2004). Along each line of pixels, the step from one to the next is
//! put at the shadow of their common edge, and a running sum over the detectors makes each pixel a box. So an even body
//! has no moiré. A cone's slices are counted at the depth of the tile's middle.

use std::ops::Range;

use super::merged::{cubic, sixteen, weighted};
use super::tiles::{Tile, TiledFbp};
use super::voxel_driven::{Placement, STRETCH, TILE};
use crate::error::{require, require_length};
use crate::real::sealed::Float;
use crate::vector::aligned::Aligned;
use crate::vector::lanes::{Lanes, dispatch_lanes, each};
use crate::vector::simd::prefetch;
use crate::{Geometry, Result, Runtime};

/// Rows of the detector that are projected at a time.
const ROWS: usize = 64;

/// A view's angle, its number, and its part of the result.
type Frame<'a> = (f64, usize, &'a mut [f32]);

/// A tile's voxels, from the slice `first` on.
struct Voxels {
    values: Aligned<f32>,
    first: isize,
    depth: usize,
}

/// A finished merged view of some slices, with the number that its angle has.
struct Merged {
    number: Option<usize>,
    slices: Range<isize>,
    samples: Vec<f32>,
}

/// One tile's projection onto some rows.
struct Work<'a> {
    tiles: &'a TiledFbp,
    tile: Tile,
    rows: Range<usize>,
    /// The detectors on each side of its middle's shadow, and those of a merged view in whole vectors.
    reach: usize,
    width: usize,
    halo: isize,
    voxels: Voxels,
    columns: Vec<f32>,
}

impl TiledFbp {
    /// Line integrals `[view, row, detector]` of images `[slice, row, column]`, in some rows of the detector.
    ///
    /// Above and below a cone's volume, its end slices go on.
    ///
    /// ```
    /// use twinart::{FanBeam, Layout, Runtime, TiledFbp};
    ///
    /// let fan = FanBeam::new(Layout::new(&[0.0, 1.0], 57).size(32), 100.0, 100.0)?;
    /// let views = TiledFbp::of_fans(&fan)?.project(&[1.0; 32 * 32], 0..1, &Runtime::new(1)?)?;
    /// assert!((views[28] - 32.0).abs() < 0.01);
    /// # Ok::<(), twinart::Error>(())
    /// ```
    pub fn project(&self, images: &[f32], rows: Range<usize>, runtime: &Runtime) -> Result<Vec<f32>> {
        let ((views, detectors), size) = (self.fan.sinogram_shape(), self.fan.size());
        let slices = self.cone.as_ref().map_or(images.len() / (size * size), |cone| cone.slices);
        require_length("the images", images.len(), slices.max(1) * size * size)?;
        let height = self.cone.as_ref().map_or(slices, |cone| cone.rows);
        require(!rows.is_empty() && rows.end <= height, || format!("the rows must be some of the {height}"))?;

        let mut data = vec![0.0; views * rows.len() * detectors];
        let mut unsorted: Vec<_> = data.chunks_exact_mut(rows.len() * detectors).map(Some).collect();
        let frame = |&(number, angle): &(usize, f64)| Some((angle, number, unsorted[number].take()?));
        let mut frames: Vec<Frame> = self.views.iter().filter_map(frame).collect();
        let each = rows.len().div_ceil(rows.len().div_ceil(ROWS));
        // A view's sums do not depend on which others share its task.
        runtime.each(frames.chunks_mut(views.div_ceil(runtime.threads())), |frames| {
            for first in rows.clone().step_by(each) {
                let corners = (0..size).step_by(TILE).flat_map(|top| (0..size).step_by(TILE).map(move |left| [top, left]));
                for corner in corners {
                    runtime.check()?;
                    let mut work = Work::new(self, Tile::at(corner, size, 0..slices), first..rows.end.min(first + each), images);
                    dispatch_lanes!(runtime.simd, lanes => work.add_to(lanes, frames, (first - rows.start) * detectors));
                }
            }
            for (place, row) in rows.clone().enumerate() {
                let lengths = self.secants(row);
                for (_, _, frame) in frames.iter_mut() {
                    frame[place * detectors..].iter_mut().zip(&lengths).for_each(|(sum, length)| *sum *= length);
                }
            }
            Ok(())
        })?;
        Ok(data)
    }

    /// For each ray of a row, its length while it goes one pixel along the central ray.
    fn secants(&self, row: usize) -> Vec<f32> {
        let (fan, up) =
            (&self.fan, self.cone.as_ref().map_or(0.0, |cone| (row as f64 - cone.center_row) * cone.row_slope));
        let across = (0..fan.sinogram_shape().1).map(|detector| (detector as f64 - fan.layout.center) * fan.spread);
        across.map(|across| (fan.pixel_size() * (1.0 + across * across + up * up).sqrt()) as f32).collect()
    }
}

impl<'a> Work<'a> {
    fn new(tiles: &'a TiledFbp, tile: Tile, rows: Range<usize>, images: &[f32]) -> Self {
        let (reach, halo) = tiles.extent(&tile);
        let (reach, halo, size) = (reach + 3, halo as isize, tiles.fan.size());
        let empty = Voxels { values: Aligned::zeros(0), first: 0, depth: 0 };
        let width = (2 * reach).next_multiple_of(16);
        let mut work = Self { tiles, tile, rows, reach, width, halo, voxels: empty, columns: Vec::new() };

        let (tile, distance) = (&work.tile, work.tile.middle[0].hypot(work.tile.middle[1]));
        let needed = work.slices_between(tiles.fan.radius - distance, tiles.fan.radius + distance);
        let (first, depth) = (needed.start - halo, (needed.len() + 2 * halo as usize + 17).next_multiple_of(16));
        let mut values = Aligned::zeros(TILE * TILE * depth);
        for (row, to) in tile.rows.clone().zip(values.chunks_exact_mut(TILE * depth)) {
            for place in 0..depth {
                let slice = (first + place as isize).clamp(0, tile.slices.end as isize - 1) as usize;
                let pixels = &images[(slice * size + row) * size..][tile.columns.clone()];
                to.chunks_exact_mut(depth).zip(pixels).for_each(|(to, pixel)| to[place] = *pixel);
            }
        }
        work.voxels = Voxels { values, first, depth };
        work
    }

    /// The slices that its rows need where the tile's middle lies between two depths. Further out, nothing changes.
    #[inline(always)]
    fn slices_between(&self, near: f64, far: f64) -> Range<isize> {
        let Some(cone) = &self.tiles.cone else { return self.rows.start as isize..self.rows.end as isize };
        let [top, bottom] =
            [self.rows.start, self.rows.end - 1].map(|row| (row as f64 - cone.center_row) * cone.row_slope);
        let [low, high] =
            [(top * near).min(top * far), (bottom * near).max(bottom * far)].map(|z| (z + cone.center_slice).floor());
        let within =
            |slice: f64| slice.clamp(-self.halo as f64, (cone.slices as isize - 1 + self.halo) as f64) as isize;
        within(low - 1.0)..within(high + 2.0) + 1
    }

    /// `start` is where its first row is in a frame.
    #[inline(always)]
    fn add_to<K: Lanes>(&mut self, lanes: K, frames: &mut [Frame], start: usize) {
        let (tiles, width, (step, merges)) = (self.tiles, self.width, self.tiles.merged_step(&self.tile));
        let mut ring: [Merged; 4] = std::array::from_fn(|_| Merged { number: None, slices: 0..0, samples: Vec::new() });
        let (mut lines, mut halves, mut spare) = (Vec::new(), vec![0.0; 2 * (width + 16)], vec![0.0; width]);
        let detectors = tiles.fan.sinogram_shape().1;
        for (angle, number, frame) in frames {
            let (direction, place) = (tiles.fan.layout.direction(*number), *angle / step);
            let (depth, shadow) = tiles.locate(self.tile.middle, direction);
            // The merged view of number k is for the angle (k − 1) · step.
            let (numbers, mut weights) = match merges {
                true => (place as usize..place as usize + 4, cubic(place.fract() as f32)),
                false => (4 * *number..4 * *number + 1, [1.0, 0.0, 0.0, 0.0]),
            };
            weights.rotate_right(numbers.start % 4);
            for own in numbers {
                if ring[own % 4].number != Some(own) {
                    let (turned, swing) =
                        if merges { (((own as f64 - 1.0) * step).sin_cos(), 2.0 * step) } else { (direction, 0.0) };
                    self.merge(lanes, turned, swing, &mut ring[own % 4]);
                    ring[own % 4].number = Some(own);
                }
            }

            // Detector `first + k` lies `phase` half detectors past the merged views' sample 2 k + 1.
            let origin = tiles.fan.layout.center + shadow - self.reach as f64;
            let first = (origin + 0.5).ceil();
            let phase = 2.0 * (first - origin) - 1.0;
            let (is_late, shares) = (phase >= 1.0, cubic((phase - phase.floor()) as f32));
            let slices = self.slices_between(depth, depth);
            lines.resize(slices.len() * width, 0.0);
            for (slice, line) in slices.clone().zip(lines.chunks_exact_mut(width)) {
                let sources = [0, 1, 2, 3].map(|k| ring[if merges { k } else { 0 }].line(slice, width));
                for (parity, half) in halves.chunks_exact_mut(width + 16).enumerate() {
                    for (to, k) in half[..width].as_chunks_mut::<16>().0.iter_mut().zip((parity * width..).step_by(16))
                    {
                        let terms = [
                            sixteen(sources[0], k),
                            sixteen(sources[1], k),
                            sixteen(sources[2], k),
                            sixteen(sources[3], k),
                        ];
                        lanes.store(weighted(lanes, weights, terms), to);
                    }
                }
                let (even, odd) = halves.split_at(width + 16);
                let (a, b) = if is_late { (odd, &even[1..]) } else { (even, odd) };
                for (to, k) in line.as_chunks_mut::<16>().0.iter_mut().zip((0..).step_by(16)) {
                    lanes.store(
                        weighted(lanes, shares, [sixteen(a, k), sixteen(b, k), sixteen(a, k + 1), sixteen(b, k + 1)]),
                        to,
                    );
                }
            }

            let first = first as isize;
            let on = first.clamp(0, detectors as isize) as usize
                ..(first + width as isize).clamp(0, detectors as isize) as usize;
            if on.is_empty() {
                continue;
            }
            let line = |slice: isize| {
                &lines[(slice.clamp(slices.start, slices.end - 1) - slices.start) as usize * width..][..width]
            };
            let next = frame.len();
            for (row, sums) in self.rows.clone().zip(frame[start..].chunks_exact_mut(detectors)) {
                (0..width + 16).step_by(16).for_each(|k| prefetch(sums, next + on.start + k));
                let values = match &tiles.cone {
                    None => line(row as isize),
                    Some(cone) => {
                        let place = cone.center_slice + (row as f64 - cone.center_row) * cone.row_slope * depth;
                        let (above, shares) =
                            (place.floor().clamp(-1e9, 1e9) as isize, cubic((place - place.floor()) as f32));
                        let (a, b, c, d) = (line(above - 1), line(above), line(above + 1), line(above + 2));
                        for (to, k) in spare.as_chunks_mut::<16>().0.iter_mut().zip((0..).step_by(16)) {
                            lanes.store(
                                weighted(lanes, shares, [sixteen(a, k), sixteen(b, k), sixteen(c, k), sixteen(d, k)]),
                                to,
                            );
                        }
                        &spare
                    }
                };
                let values = &values[(on.start as isize - first) as usize..];
                sums[on.clone()].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
            }
        }
    }

    /// The view from this direction, for the real ones within an angle of it.
    #[inline(always)]
    fn merge<K: Lanes>(&mut self, lanes: K, (sin, cos): (f64, f64), swing: f64, to: &mut Merged) {
        let (fan, width, distance) = (&self.tiles.fan, self.width, self.tile.middle[0].hypot(self.tile.middle[1]));
        let (at, (depth, shadow)) =
            (self.tiles.placement((sin, cos), &self.tile), self.tiles.locate(self.tile.middle, (sin, cos)));
        let [near, far] =
            [-1.0, 1.0].map(|way| (depth + way * swing * distance).clamp(fan.radius - distance, fan.radius + distance));
        to.slices = self.slices_between(near, far);
        let (height, along) =
            (to.slices.len().next_multiple_of(16), usize::from(at.further[1].abs() > at.further[0].abs()));
        self.columns.clear();
        self.columns.resize(2 * width * height, 0.0);
        self.put_steps(lanes, at, along, to.slices.start, height);

        to.samples.resize(2 * width * height, 0.0);
        for block in (0..height).step_by(16) {
            let (mut sum, mut values) = (lanes.splat(0.0), [0.0; 16]);
            for half in 0..2 * width {
                let slope = (shadow + half as f64 / 2.0 - self.reach as f64) * fan.spread;
                let across = if along == 0 { cos + slope * sin } else { slope * cos - sin };
                sum = lanes.add(sum, lanes.load(sixteen(&self.columns, half * height + block)));
                let length = at.further[along].signum() / (across.abs() as f32).at_least(0.1);
                lanes.store(lanes.mul_add(sum, lanes.splat(length), lanes.splat(0.0)), &mut values);
                let samples =
                    to.samples[2 * width * block + half % 2 * width + half / 2..].iter_mut().step_by(2 * width);
                samples.zip(values).for_each(|(to, value)| *to = value);
            }
        }
    }

    /// Along the rows of pixels for `along` = 0, and otherwise down their columns.
    #[inline(always)]
    fn put_steps<K: Lanes>(&mut self, lanes: K, at: Placement, along: usize, top: isize, height: usize) {
        let (voxels, columns, other) = (&self.voxels, self.columns.as_chunks_mut::<16>().0, 1 - along);
        let (values, strides, blocks) = (&voxels.values[..], [voxels.depth, TILE * voxels.depth], height / 16);
        let (count, halo, last) = (at.pixels[along].min(TILE), self.halo as f32, (2 * self.width - 2) as f32);
        let (counting, zero, minus) = (lanes.load(&each(|lane| lane as f32)), lanes.splat(0.0), lanes.splat(-1.0));
        let edges: [f32; TILE + 16] = each(|k| k as f32 - count as f32 / 2.0);
        for line in 0..at.pixels[other] {
            let aside = line as f32 + (1.0 - at.pixels[other] as f32) / 2.0;
            let (mut places, [mut seconds, mut stretches]) = ([0; TILE + 16], [[0.0; TILE + 16]; 2]);
            for k in 0..TILE + 16 {
                let change = edges[k] * at.deeper[along] + aside * at.deeper[other];
                let shadow = (edges[k] * at.further[along] + aside * at.further[other]) / (at.depth + change);
                let place = (2.0 * (self.reach as f32 + shadow) + 0.5).at_least(0.0).at_most(last);
                (places[k], seconds[k]) = (place.floor().whole() as u32, place - place.floor());
                stretches[k] = ((change + 0.5 * at.deeper[along]) / at.depth).at_least(STRETCH.0).at_most(STRETCH.1);
            }
            for block in 0..blocks {
                let slice = top + 16 * block as isize;
                let start = line * strides[other] + (slice - self.halo - voxels.first) as usize;
                // A voxel that is further from the source than the tile's middle meets a ray further from its plane.
                let (mut lows, mut spans, mut rests) = ([0; TILE], [0; TILE], [0.0; TILE]);
                if let Some(first) = at.top {
                    for k in 0..TILE {
                        let shift = halo + (first + slice as f32) * stretches[k];
                        let end = shift + 15.0 * stretches[k];
                        let [low, high] = [shift.at_most(end), shift.at_least(end)]
                            .map(|own| own.at_least(0.0).at_most(2.0 * halo).floor());
                        (lows[k], spans[k], rests[k]) = (low.whole() as u32, (high - low).whole() as u32, shift - low);
                    }
                }
                let mut earlier = zero;
                for k in 0..=count {
                    let mut own = zero;
                    if k < count {
                        let first = start + k * strides[along] + lows[k] as usize;
                        own = lanes.load(sixteen(values, first));
                        if at.top.is_some() {
                            let (mut before, mut rest) =
                                (own, lanes.mul_add(counting, lanes.splat(stretches[k]), lanes.splat(rests[k])));
                            for tap in 1..spans[k] as usize + 2 {
                                let after = lanes.load(sixteen(values, first + tap));
                                own =
                                    lanes.mul_add(lanes.clamp_to_unit(rest), lanes.mul_add(minus, before, after), own);
                                (before, rest) = (after, lanes.add(rest, minus));
                            }
                        }
                    }
                    let (step, place) = (lanes.mul_add(minus, earlier, own), places[k] as usize * blocks + block);
                    for (place, share) in [(place, 1.0 - seconds[k]), (place + blocks, seconds[k])] {
                        let sums = &mut columns[place];
                        lanes.store(lanes.mul_add(lanes.splat(share), step, lanes.load(sums)), sums);
                    }
                    earlier = own;
                }
            }
        }
    }
}

impl Merged {
    /// Both halves of a slice, or of the nearest that it has.
    #[inline(always)]
    fn line(&self, slice: isize, width: usize) -> &[f32] {
        let place = (slice.clamp(self.slices.start, self.slices.end - 1) - self.slices.start) as usize;
        &self.samples[2 * width * place..][..2 * width]
    }
}
