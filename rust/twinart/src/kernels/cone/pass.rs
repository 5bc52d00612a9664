//! Some views against a volume, tile by tile. The order of every sum follows from the geometry alone.

// Passing a closure through this is the stable way to put `#[inline(always)]` on it.
use std::convert::identity;
use std::ops::Range;

use super::ConeProjector;
use super::banded::Banded;
use super::columns::{TILE, ViewData, Volume, extent};
use super::layers::Window;
use super::plan::{Entry, Plan, ViewRays};
use crate::settings::Clip;
use crate::vector::aligned::Aligned;
use crate::vector::lanes::{Lanes, WIDE, add_product, dispatch_lanes};
use crate::vector::simd::prefetch;
use crate::{Real, Result, Runtime};

/// Rays that go through a layer's map together.
const RAYS: usize = 4;
/// A thread's share of the detectors is no narrower, or it would use little of each tile that it loads.
const NARROWEST: usize = 64;

/// How the values on the detector reach the voxels.
#[derive(Clone, Copy)]
pub(super) enum Backprojection<'a, T> {
    /// By the transpose of the projection, and then within these bounds.
    Adjoint(Option<Clip<T>>),
    /// As filtered back-projection needs, with these maps for the layers.
    Interpolated(&'a [Banded<T>]),
}

/// Asks for the next tile bit by bit, so that the memory works while the processor does.
struct Ahead<'a, T> {
    /// From the column that is next.
    rest: &'a [T],
    stride: usize,
    /// The slices of a column that the views see.
    seen: Range<usize>,
    /// The entries of plans for which one column is asked for, and those that have gone by since the last.
    pace: usize,
    entries: usize,
}

impl<'a, T> Ahead<'a, T> {
    fn new(tile: &'a [T], seen: &Range<usize>, views: usize) -> Self {
        Self { rest: tile, stride: tile.len() / (TILE * TILE), seen: seen.clone(), pace: views, entries: 0 }
    }

    #[inline(always)]
    fn advance(&mut self, entries: usize) {
        self.entries += entries;
        while self.entries >= self.pace && !self.rest.is_empty() {
            self.seen.clone().step_by(64 / size_of::<T>()).for_each(|offset| prefetch(self.rest, offset));
            (self.rest, self.entries) = (&self.rest[self.stride..], self.entries - self.pace);
        }
    }
}

/// Calls `$work` with `$runs` as an array of the entries of four, two or one of the rays, until all have had a turn.
macro_rules! for_rays {
    ($entries:expr, |$runs:ident| $work:expr) => {{
        let mut left = $entries.chunk_by(|a, b| a.detector == b.detector);
        while let Some(a) = left.next() {
            match (left.next(), left.next(), left.next()) {
                (Some(b), Some(c), Some(d)) => {
                    let $runs = [a, b, c, d];
                    $work
                }
                (b, c, _) => {
                    if let Some($runs) = b.map(|b| [a, b]) {
                        $work
                    }
                    if let Some($runs) = b.map_or(Some([a]), |_| c.map(|c| [c])) {
                        $work
                    }
                }
            }
        }
    }};
}

impl<T: Real> ConeProjector<T> {
    fn all_rays(&self, projections: &[ViewData<T>], runtime: &Runtime) -> Result<Vec<ViewRays>> {
        runtime.map(projections, |projection| Ok(ViewRays::new(&self.cone, &self.layers, projection.view)))
    }

    /// The vectors of working memory for one ray: a window, and room on both sides.
    fn slot(&self) -> usize {
        (self.layers.slices.div_ceil(WIDE) + 4) | 1
    }

    /// The slices of a tile that some views see, in whole vectors. On a circle they are taken to be all.
    fn slices_seen<'a>(
        &self,
        all_rays: impl Iterator<Item = &'a ViewRays>,
        tile: &[Range<usize>; 2],
        stride: usize,
    ) -> Range<usize> {
        if !self.cone.is_helical() {
            return 0..stride;
        }
        let (mut first, mut end) = (stride as isize, 0);
        for view_rays in all_rays {
            for layer in view_rays.corner_layers(tile) {
                let (window, map) = (view_rays.window, view_rays.window.phase * self.layers.count + layer);
                let slice = |vector: usize| window.first + (vector * WIDE) as isize;
                (first, end) =
                    (first.min(slice(self.maps[0][map].inputs.start)), end.max(slice(self.maps[0][map].inputs.end)));
            }
        }
        let [first, end] = [first, end].map(|slice| slice.clamp(0, stride as isize) as usize);
        first.min(end) / WIDE * WIDE..end.next_multiple_of(WIDE)
    }

    /// The volume's projection on some views, in pixels and without the rays' secants. The threads share out the rays.
    pub(super) fn gather(&self, volume: &Volume<T>, views: &[usize], runtime: &Runtime) -> Result<Vec<ViewData<T>>> {
        let mut projections = runtime.map(views, |view| Ok(ViewData::new(&self.cone, *view)))?;
        let (all_rays, [_, _, detectors]) = (self.all_rays(&projections, runtime)?, self.cone.data_shape());
        let width = detectors.div_ceil(runtime.threads().min(detectors.div_ceil(NARROWEST)));
        let (pieces, stride) = (detectors.div_ceil(width), projections[0].stride);
        let groups = runtime.threads().div_ceil(pieces).min(views.len());
        let mut tasks: Vec<_> = (0..pieces * groups).map(|_| Vec::new()).collect();
        for (index, (projection, view_rays)) in projections.iter_mut().zip(&all_rays).enumerate() {
            for (piece, values) in projection.values().chunks_mut(width * stride).enumerate() {
                tasks[index % groups * pieces + piece].push((view_rays, values.as_chunks_mut::<WIDE>().0));
            }
        }
        runtime.each(tasks.into_iter().enumerate(), |(task, mut views)| {
            let first = task % pieces * width;
            self.gather_rays(volume, &mut views, first..detectors.min(first + width), stride, runtime)
        })?;
        Ok(projections)
    }

    fn gather_rays(
        &self,
        volume: &Volume<T>,
        views: &mut [(&ViewRays, &mut [[T; WIDE]])],
        detectors: Range<usize>,
        stride: usize,
        runtime: &Runtime,
    ) -> Result<()> {
        let (mut plan, length, size) = (Plan::default(), volume.tile_length(), self.cone.volume_shape()[1]);
        let (slices, slot) = (volume.slices, self.slot());
        let mut sums = Aligned::zeros((RAYS + 1) * slot * WIDE);
        for (index, tile) in volume.values.chunks_exact(length).enumerate() {
            runtime.check()?;
            let extent = extent(index, size);
            let seen = self.slices_seen(views.iter().map(|view| view.0), &extent, volume.stride);
            let mut ahead = Ahead::new(
                volume.values.get((index + 1) * length..(index + 2) * length).unwrap_or(&[]),
                &seen,
                views.len(),
            );
            dispatch_lanes!(runtime.simd, lanes => for (view_rays, rays) in &mut *views {
                plan.trace(view_rays, &extent, &detectors);
                let (window, maps) = (view_rays.window, &self.maps[0][view_rays.window.phase * self.layers.count..]);
                let tile = Columns { values: tile.as_chunks().0, stride: volume.stride / WIDE, slices, window, slot };
                for (layer, entries) in plan.layers() {
                    for_rays!(entries, |runs| {
                        let place = |entry: Entry<T>| (entry.detector as usize - detectors.start) * stride / WIDE;
                        gather_runs(lanes, &maps[layer], &tile, runs, &mut sums, (rays, place), &mut ahead)
                    });
                }
            });
        }
        Ok(())
    }

    /// Adds the projections' back-projection to the volume. The threads share out the tiles.
    pub(super) fn scatter(
        &self,
        volume: &mut Volume<T>,
        projections: &[ViewData<T>],
        how: Backprojection<T>,
        runtime: &Runtime,
    ) -> Result<()> {
        let (all_rays, [_, _, detectors]) = (self.all_rays(projections, runtime)?, self.cone.data_shape());
        let (length, stride, size) = (volume.tile_length(), volume.stride, self.cone.volume_shape()[1]);
        let maps = if let Backprojection::Interpolated(maps) = how { maps } else { &self.maps[1] };
        let (slices, slot) = (volume.slices, self.slot());
        let each = (volume.values.len() / length).div_ceil(8 * runtime.threads());
        runtime.each(volume.values.chunks_mut(each * length).zip((0..).step_by(each)), |(mut rest, first)| {
            let (mut plan, mut mapped) = (Plan::default(), Aligned::zeros(RAYS * slot * WIDE));
            for index in first..first + rest.len() / length {
                runtime.check()?;
                let (tile, extent);
                ((tile, rest), extent) = (rest.split_at_mut(length), self::extent(index, size));
                let seen = self.slices_seen(all_rays.iter(), &extent, stride);
                let mut ahead = Ahead::new(&rest[..length.min(rest.len())], &seen, projections.len());
                dispatch_lanes!(runtime.simd, lanes => {
                    for (view_rays, projection) in all_rays.iter().zip(projections) {
                        match how {
                            Backprojection::Adjoint(_) => plan.trace(view_rays, &extent, &(0..detectors)),
                            Backprojection::Interpolated(_) => plan.interpolate(view_rays, &extent),
                        }
                        let (window, maps) = (view_rays.window, &maps[view_rays.window.phase * self.layers.count..]);
                        let mut tile = Columns { values: tile.as_chunks_mut().0, stride: stride / WIDE, slices, window, slot };
                        for (layer, entries) in plan.layers() {
                            for_rays!(entries, |runs| {
                                scatter_runs(lanes, &maps[layer], &mut tile, runs, mapped.as_chunks_mut().0, projection, &mut ahead)
                            });
                        }
                    }
                    if let Backprojection::Adjoint(Some(clip)) = how {
                        tile.chunks_exact_mut(stride).for_each(|column| clip.all(&mut column[seen.clone()]));
                    }
                });
            }
            Ok(())
        })
    }
}

/// A tile, in vectors, as one view sees it.
struct Columns<V> {
    values: V,
    stride: usize,
    slices: usize,
    window: Window,
    slot: usize,
}

impl<V> Columns<V> {
    /// Whether the window reaches past the volume, where there is nothing.
    #[inline(always)]
    fn is_cut(&self) -> bool {
        self.window.first < 0 || self.window.first as usize + self.window.slices > self.slices
    }

    /// The vectors of a column that hold some vectors of the window; and the window's slice that they start at, which
    /// may be just before it.
    #[inline(always)]
    fn holding(&self, vectors: &Range<usize>) -> (Range<usize>, isize) {
        let slice =
            |vector: usize| (self.window.first + (vector * WIDE) as isize).clamp(0, self.slices as isize) as usize;
        let (first, end) = (slice(vectors.start), slice(vectors.end));
        (
            first / WIDE..if first < end { end.div_ceil(WIDE) } else { first / WIDE },
            (first / WIDE * WIDE) as isize - self.window.first,
        )
    }
}

/// Adds each run of entries to its ray, which `place` finds among the `rays`.
#[inline(always)]
fn gather_runs<K: Lanes, T: Real, const N: usize>(
    lanes: K,
    map: &Banded<T>,
    tile: &Columns<&[[T; WIDE]]>,
    runs: [&[Entry<T>]; N],
    sums: &mut [T],
    (rays, place): (&mut [[T; WIDE]], impl Fn(Entry<T>) -> usize),
    ahead: &mut Ahead<T>,
) {
    let (mut from, mut to, (held, start)) = ([0; N], [0; N], tile.holding(&map.inputs));
    if held.is_empty() {
        return;
    }
    // The sums are aligned as the columns are, and the map reads them at any offset.
    let (shift, start) = (tile.window.first.rem_euclid(WIDE as isize) as usize, (start + WIDE as isize) as usize);
    for k in 0..N {
        (from[k], to[k]) = (k * tile.slot * WIDE + shift, place(runs[k][0]));
        ahead.advance(runs[k].len());
        let room = &mut sums[from[k]..];
        let sums = &mut room[start..].as_chunks_mut::<WIDE>().0[..held.len()];
        let column = |entry: Entry<T>| &tile.values[entry.pixel as usize * tile.stride..][held.clone()];
        let add = identity(
            #[inline(always)]
            |sum, entry: &Entry<T>, x: &[T; WIDE]| add_product(lanes, sum, [entry.weight; WIDE], *x),
        );
        // Two columns for each store, but for the first of an odd number.
        let ((odd, pairs), zero) = (runs[k].as_rchunks::<2>(), [T::ZERO; WIDE]);
        let mut pairs = pairs.iter();
        if let [a] = odd {
            for (sum, x) in sums.iter_mut().zip(column(*a)) {
                *sum = add(zero, a, x);
            }
        } else if let Some([a, b]) = pairs.next() {
            for ((sum, x), y) in sums.iter_mut().zip(column(*a)).zip(column(*b)) {
                *sum = add(add(zero, a, x), b, y);
            }
        }
        for [a, b] in pairs {
            for ((sum, x), y) in sums.iter_mut().zip(column(*a)).zip(column(*b)) {
                *sum = add(add(*sum, a, x), b, y);
            }
        }
        if tile.is_cut() {
            let (first, end) = ((map.inputs.start + 1) * WIDE, (map.inputs.end + 1) * WIDE);
            room[first.min(start)..start].fill(T::ZERO);
            room[end.min(start + tile.slices - held.start * WIDE)..end].fill(T::ZERO);
        }
    }
    map.apply::<K, N, true>(lanes, (sums, from), (rays, to));
}

/// Adds each run's ray to the columns of its entries.
#[inline(always)]
fn scatter_runs<K: Lanes, T: Real, const N: usize>(
    lanes: K,
    map: &Banded<T>,
    tile: &mut Columns<&mut [[T; WIDE]]>,
    runs: [&[Entry<T>]; N],
    mapped: &mut [[T; WIDE]],
    projection: &ViewData<T>,
    ahead: &mut Ahead<T>,
) {
    let (mut from, mut to, (held, start)) = ([0; N], [0; N], tile.holding(&map.outputs));
    if held.is_empty() {
        return;
    }
    (0..N).for_each(|k| (from[k], to[k]) = (runs[k][0].detector as usize * projection.stride, k * tile.slot + 1));
    for first in to {
        (mapped[first + map.outputs.start - 1], mapped[first + map.outputs.end]) = ([T::ZERO; WIDE], [T::ZERO; WIDE]);
    }
    map.apply::<K, N, false>(lanes, (&projection.padded, from), (mapped, to));
    for k in 0..N {
        ahead.advance(runs[k].len());
        let own =
            &mapped.as_flattened()[(to[k] * WIDE).wrapping_add_signed(start)..].as_chunks::<WIDE>().0[..held.len()];
        for &Entry { pixel, weight, .. } in runs[k] {
            let column = &mut tile.values[pixel as usize * tile.stride..][held.clone()];
            for (voxels, values) in column.iter_mut().zip(own) {
                *voxels = add_product(lanes, *voxels, [weight; WIDE], *values);
            }
        }
    }
}
