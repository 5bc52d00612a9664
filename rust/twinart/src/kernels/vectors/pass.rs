//! One view against a volume, plane by plane, in voxels. The order of every sum follows from the geometry alone.

use std::ops::Range;

use super::VectorProjector;
use super::grid::{Grid, Taps};
use super::line_map::{Entry, LineMap};
use super::volume::Volume;
use crate::vector::aligned::Aligned;
use crate::vector::lanes::{Lanes, WIDE, add_product, dispatch_lanes};
use crate::vector::simd::prefetch;
use crate::{Real, Result, Runtime, VectorBeam};

/// Lines that go through a plane's map together.
const LINES: usize = 2;
/// The line this many on is asked for, so that the memory works while the processor does.
const AHEAD: usize = 4;

#[inline(always)]
fn ask_for<T>(voxels: &[T], first: usize, length: usize) {
    (first..first + length).step_by(64 / size_of::<T>()).for_each(|offset| prefetch(voxels, offset));
}

/// A line's share in a row of the grid.
#[derive(Clone, Copy)]
struct Crossing<T> {
    line: usize,
    row: usize,
    weight: T,
}

/// What one plane gives to a grid. It is working memory that goes from plane to plane.
#[derive(Default)]
struct Plane<T> {
    map: LineMap<T>,
    /// By rising line.
    crossings: Vec<Crossing<T>>,
    /// The vectors of a row that the plane meets, among the even samples and among the odd ones.
    met: [Range<usize>; 2],
}

impl<T: Real> Plane<T> {
    /// For some of the grid's rows and some of the plane's lines. False if they do not meet.
    #[inline(always)]
    fn set(&mut self, beam: &VectorBeam, grid: &Grid, plane: usize, some: [Range<usize>; 2], to_voxels: bool) -> bool {
        let [rows, lines] = some;
        self.crossings.clear();
        grid.footprints(beam, (0, rows), plane, |row, line, share| {
            if lines.contains(&line) {
                // They come all but sorted.
                let (crossing, mut place) = (Crossing { line, row, weight: T::of(share) }, self.crossings.len());
                self.crossings.push(crossing);
                while place > 0 && self.crossings[place - 1].line > line {
                    self.crossings.swap(place - 1, place);
                    place -= 1;
                }
            }
        });
        if self.crossings.is_empty() {
            return false;
        }
        let (vectors, mut met) =
            (beam.volume_shape()[if grid.is_upright() { 0 } else { 2 }].div_ceil(WIDE), [(usize::MAX, 0); 2]);
        grid.footprints(beam, (1, 0..usize::MAX), plane, |sample, voxel, weight| {
            let (place, own) = (grid.place(sample), &mut met[sample % 2]);
            *own = (own.0.min(place / WIDE), place / WIDE + 1);
            let [group, output, input] = if to_voxels {
                [sample % 2 * vectors + voxel / WIDE, voxel, place]
            } else {
                [place / WIDE, place, voxel]
            };
            self.map.entries.push(Entry { group: group as u32, output: output as u32, input: input as u32, weight });
        });
        self.met = met.map(|(first, end)| first.min(end)..end);
        self.map.build(if to_voxels { 2 * vectors } else { grid.stride() / WIDE });
        self.met.iter().any(|met| !met.is_empty())
    }

    /// The crossings of a few lines at a time. Where the lines run out, the rest have none.
    #[inline(always)]
    fn by_lines(&self) -> impl Iterator<Item = [&[Crossing<T>]; LINES]> {
        let mut lines = self.crossings.chunk_by(|a, b| a.line == b.line).peekable();
        std::iter::from_fn(move || lines.peek().is_some().then(|| [(); LINES].map(|()| lines.next().unwrap_or(&[]))))
    }

    /// `to += weight · from`, for two rows.
    #[inline(always)]
    fn add<K: Lanes>(&self, lanes: K, to: &mut [[T; WIDE]], weight: T, from: &[[T; WIDE]]) {
        for met in &self.met {
            for (sum, values) in to[met.clone()].iter_mut().zip(&from[met.clone()]) {
                *sum = add_product(lanes, *sum, [weight; WIDE], *values);
            }
        }
    }
}

/// Of a plane's line, among all the volume's.
#[inline(always)]
fn number(grid: &Grid, inner: usize, plane: usize, line: usize) -> usize {
    if grid.axis == 2 { line * inner + plane } else { plane * inner + line }
}

/// Calls `visit(place, weight)` for the four samples around a ray.
#[inline(always)]
fn around<T: Real>(grid: &Grid, Taps { firsts, shares, length }: Taps, mut visit: impl FnMut(usize, T)) {
    for (row, across) in [(firsts[0], length * (1.0 - shares[0])), (firsts[0] + 1, length * shares[0])] {
        for (sample, along) in [(firsts[1], 1.0 - shares[1]), (firsts[1] + 1, shares[1])] {
            visit(row * grid.stride() + grid.place(sample), T::of(across * along));
        }
    }
}

impl<T: Real> VectorProjector<T> {
    /// Sets `frame` to the volume's projection. The threads share out the grid's rows, and then the detector's.
    pub(super) fn gather(&self, volume: &mut Volume<T>, view: usize, frame: &mut [T], runtime: &Runtime) -> Result<()> {
        let [_, rows, detectors] = self.beam.data_shape();
        frame.fill(T::ZERO);
        for grid in &self.grids[view] {
            volume.turn(grid.is_upright(), runtime)?;
            let (count, stride, volume) = (grid.samples[0].count, grid.stride(), &*volume);
            let (mut values, each) = (Aligned::zeros(count * stride), count.div_ceil(runtime.threads()));
            runtime.each(values.chunks_mut(each * stride).zip((0..).step_by(each)), |(values, first)| {
                dispatch_lanes!(runtime.simd, lanes => self.gather_rows(lanes, volume, grid, values, first));
                Ok(())
            })?;
            let (values, each) = (&*values, rows.div_ceil(runtime.threads()));
            runtime.each(frame.chunks_mut(each * detectors).zip((0..).step_by(each)), |(lines, first)| {
                for (line, row) in lines.chunks_mut(detectors).zip(first..) {
                    for (detector, sum) in line.iter_mut().enumerate() {
                        let Some(taps) = grid.taps(&self.beam, [row, detector]) else { continue };
                        around(grid, taps, |place, weight: T| *sum += weight * values[place]);
                    }
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    #[inline(always)]
    fn gather_rows<K: Lanes>(&self, lanes: K, volume: &Volume<T>, grid: &Grid, values: &mut [T], first: usize) {
        let (own, stride) = (first..first + values.len() / grid.stride(), grid.stride() / WIDE);
        let (mut plane, mut mapped) = (Plane::default(), Aligned::zeros(LINES * stride * WIDE));
        let (voxels, mapped, rows) = (&*volume.padded, mapped.as_chunks_mut().0, values.as_chunks_mut().0);
        for index in grid.planes(&self.beam) {
            if !plane.set(&self.beam, grid, index, [own.clone(), 0..usize::MAX], false) {
                continue;
            }
            for lines in plane.by_lines() {
                let (mut inputs, mut starts) = ([voxels; LINES], [0; LINES]);
                for k in 0..LINES {
                    let line = lines[k].first().unwrap_or(&lines[0][0]).line;
                    inputs[k] = &voxels[number(grid, volume.inner(), index, line) * volume.stride..];
                    starts[k] = k * stride;
                    ask_for(voxels, number(grid, volume.inner(), index, line + AHEAD) * volume.stride, volume.stride);
                }
                plane.map.apply::<K, LINES, false>(lanes, inputs, (mapped, starts));
                for (crossings, start) in lines.into_iter().zip(starts) {
                    for crossing in crossings {
                        plane.add(
                            lanes,
                            &mut rows[(crossing.row - first) * stride..],
                            crossing.weight,
                            &mapped[start..],
                        );
                    }
                }
            }
        }
    }

    /// Adds some views' back-projection to the volume. The threads share out the views, and then the volume.
    pub(super) fn scatter(&self, volume: &mut Volume<T>, frames: &[(usize, &[T])], runtime: &Runtime) -> Result<()> {
        let detectors = self.beam.data_shape()[2];
        let grids = frames.iter().flat_map(|(view, frame)| self.grids[*view].iter().map(move |grid| (grid, frame)));
        let spread = runtime.map(grids, |(grid, frame)| {
            let mut values = Aligned::zeros(grid.samples[0].count * grid.stride());
            let samples = &mut *values;
            for (row, line) in frame.chunks(detectors).enumerate() {
                for (detector, value) in line.iter().enumerate() {
                    let Some(taps) = grid.taps(&self.beam, [row, detector]) else { continue };
                    around(grid, taps, |place, weight: T| samples[place] += weight * *value);
                }
            }
            Ok((grid, values))
        })?;
        for (grid, values) in &spread {
            volume.turn(grid.is_upright(), runtime)?;
            let (layout, length) = ([volume.inner(), volume.stride], volume.inner() * volume.stride);
            let each = (volume.values().len() / length).div_ceil(runtime.threads());
            runtime.each(volume.values().chunks_mut(each * length).zip((0..).step_by(each)), |(voxels, first)| {
                dispatch_lanes!(runtime.simd, lanes => self.scatter_lines(lanes, (voxels, first), layout, grid, values));
                Ok(())
            })?;
        }
        Ok(())
    }

    /// To the voxels from `first` on along the volume's outermost axis.
    #[inline(always)]
    fn scatter_lines<K: Lanes>(
        &self,
        lanes: K,
        (voxels, first): (&mut [T], usize),
        [inner, line_stride]: [usize; 2],
        grid: &Grid,
        values: &[T],
    ) {
        let (own, stride) = (first..first + voxels.len() / (inner * line_stride), grid.stride() / WIDE);
        let (mut plane, mut sums) = (Plane::default(), Aligned::zeros((LINES * stride + 2) * WIDE));
        let (voxels, sums, rows) = (voxels.as_chunks_mut().0, sums.as_chunks_mut::<WIDE>().0, values.as_chunks().0);
        for index in grid.planes(&self.beam).filter(|index| grid.axis == 2 || own.contains(index)) {
            let lines = if grid.axis == 2 { own.clone() } else { 0..usize::MAX };
            if !plane.set(&self.beam, grid, index, [0..usize::MAX, lines], true) {
                continue;
            }
            for lines in plane.by_lines() {
                let mut starts = [0; LINES];
                for (k, crossings) in lines.into_iter().enumerate() {
                    let sum = &mut sums[1 + k * stride..];
                    plane.met.iter().for_each(|met| sum[met.clone()].fill([T::ZERO; WIDE]));
                    for crossing in crossings {
                        plane.add(lanes, sum, crossing.weight, &rows[crossing.row * stride..]);
                    }
                    let line = crossings.first().unwrap_or(&lines[0][0]).line;
                    starts[k] = (number(grid, inner, index, line) - first * inner) * line_stride / WIDE;
                    let next = (number(grid, inner, index, line + AHEAD) - first * inner) * line_stride;
                    ask_for(voxels.as_flattened(), next, line_stride);
                }
                let inputs = [sums.as_flattened(), sums[stride..].as_flattened()];
                if lines[1].is_empty() {
                    plane.map.apply::<K, 1, true>(lanes, [inputs[0]], (voxels, [starts[0]]));
                } else {
                    plane.map.apply::<K, LINES, true>(lanes, inputs, (voxels, starts));
                }
            }
        }
    }
}
