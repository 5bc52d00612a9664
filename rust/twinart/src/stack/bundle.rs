//! The rays of a run as the kernel wants them: by rising position, in groups of eight.

use std::ops::Range;

use super::sheet::{EIGHT, Sheet};
use crate::aligned::Aligned;
use crate::geometry::track::{Run, Track, ray_of};
use crate::projector::Kernel;
use crate::{Geometry, Runtime};

/// The most taps of a comb, and so the rays of zero on each side of a bundle's values.
pub(super) const SPARE: usize = 4;

/// Eight rays. A position is kept in parts whose products with a line's number `f32` holds without rounding.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub(super) struct Group {
    /// The lowest position within line 0: the nearest whole number and the rest.
    pub whole: [f32; EIGHT],
    pub rest: [f32; EIGHT],
    /// The slope: a multiple of 2⁻⁸, and the rest.
    pub coarse: [f32; EIGHT],
    pub fine: [f32; EIGHT],
    pub steepness: [f32; EIGHT],
}

pub(super) struct Bundle {
    pub transposed: bool,
    /// The detectors, and whether the positions fall along them.
    rays: Range<usize>,
    flipped: bool,
    pub tracks: Vec<Track>,
    pub groups: Vec<Group>,
    /// Of each ray within a line.
    pub lengths: Vec<f32>,
    /// Whether the pixels that a group meets in a line always lie within two vectors.
    pub is_compact: bool,
    /// For evenly spaced parallel rays, which then have no groups.
    pub comb: Option<Kernel<f32>>,
    /// `[a, b, c]`: pixel `i` of line `l` is `a + b i + c l` times as far down the beam as the axis.
    pub depth: [f32; 3],
}

impl Bundle {
    pub fn new(geometry: &dyn Geometry, run: &Run, runtime: &Runtime) -> Self {
        let size = geometry.size();
        let track = |detector| Track::new(ray_of(geometry, run.view, detector), size);
        let mut tracks: Vec<_> = run.rays.clone().map(track).collect();
        let (middle, last) = (size as f64 / 2.0, tracks.len() - 1);
        let flipped = tracks[last].at(middle) < tracks[0].at(middle);
        if flipped {
            tracks.reverse();
        }

        let ends = geometry.is_parallel().then(|| [tracks[0], tracks[last]]);
        let comb = ends.and_then(|ends| Kernel::of_comb(Sheet::<1>::frame(size), ends, tracks.len(), runtime));
        let comb = comb.filter(|kernel| kernel.sheared().is_some_and(|sheared| sheared.taps <= SPARE));
        let count = if comb.is_some() { 0 } else { tracks.len().div_ceil(EIGHT) };
        let (mut groups, mut is_compact) = (vec![Group::default(); count], true);
        for (group, tracks) in groups.iter_mut().zip(tracks.chunks(EIGHT)) {
            for k in 0..EIGHT {
                // Past the last ray it repeats, with the value zero.
                let track = tracks[k.min(tracks.len() - 1)];
                let (low, coarse) =
                    (track.low_end(0).clamp(-1e6, 1e6), f64::from((track.slope * 256.0) as i32) / 256.0);
                let whole = f64::from((low + 0.5f64.copysign(low)) as i32);
                (group.whole[k], group.rest[k]) = (whole as f32, (low - whole) as f32);
                (group.coarse[k], group.fine[k]) = (coarse as f32, (track.slope - coarse) as f32);
                group.steepness[k] = track.steepness() as f32;
            }
            is_compact &= [0, size + EIGHT].iter().all(|&line| {
                let lowest = tracks[0].low_end(line);
                tracks[1..].iter().all(|track| (0.01..14.5).contains(&(track.low_end(line) - lowest)))
            });
        }

        let ((p, q), half) = (geometry.depth_gradient(run.view), (size as f64 - 1.0) / 2.0);
        let (along, across) = if run.transposed { (-q, p) } else { (p, -q) };
        Self {
            transposed: run.transposed,
            rays: run.rays.clone(),
            flipped,
            lengths: tracks.iter().map(|track| track.length() as f32).collect(),
            comb,
            depth: [1.0 + (q - p) * half, along, across].map(|value| value as f32),
            tracks,
            groups,
            is_compact,
        }
    }

    /// The number of values, for each slice, that the kernel reads or writes.
    pub fn room(&self) -> usize {
        self.tracks.len().next_multiple_of(EIGHT) + 2 * SPARE
    }

    /// The detector of each ray.
    pub fn detectors(&self) -> impl Iterator<Item = usize> {
        let (rays, flipped) = (self.rays.clone(), self.flipped);
        (0..rays.len()).map(move |k| if flipped { rays.end - 1 - k } else { rays.start + k })
    }

    /// The groups that may meet the image in the strip from line `top`.
    pub fn groups_in(&self, top: usize, size: usize) -> Range<usize> {
        let ends = |track: &Track| [track.low_end(top), track.low_end(top + EIGHT - 1)];
        let first = self.tracks.partition_point(|track| ends(track).iter().all(|low| *low < -1.0));
        let end = self.tracks.partition_point(|track| ends(track).iter().any(|low| *low < size as f64));
        first / EIGHT..end.div_ceil(EIGHT)
    }

    /// Where the middle of a group passes the middle of the strip from line `top`.
    #[inline(always)]
    pub fn position(&self, group: usize, top: usize) -> f32 {
        let (group, k) = (&self.groups[group], EIGHT / 2);
        group.whole[k] + group.coarse[k] * (top + k) as f32
    }
}

/// A bundle with a value for each slice: `[ray][slice]`, after `SPARE` rays.
pub(super) struct Rays<const L: usize> {
    pub bundle: Bundle,
    pub values: Aligned<f32>,
}

impl<const L: usize> Rays<L> {
    pub fn new(bundle: Bundle) -> Self {
        Self { values: Aligned::zeros(bundle.room() * L), bundle }
    }

    /// Turns the sums of a projection into line integrals, times `factor`, at their detectors in `row`.
    #[inline(always)]
    pub fn read(&self, row: &mut [[f32; L]], factor: f32) {
        let sums = self.values[SPARE * L..].as_chunks::<L>().0.iter().zip(&self.bundle.lengths);
        for (detector, (sums, length)) in self.bundle.detectors().zip(sums) {
            row[detector].iter_mut().zip(sums).for_each(|(value, sum)| *value = sum * (length * factor));
        }
    }

    /// Takes the values to back-project, times `factor`, from their detectors in `row`.
    #[inline(always)]
    pub fn write(&mut self, row: &[[f32; L]], factor: f32) {
        let (before, rest) = self.values.as_chunks_mut::<L>().0.split_at_mut(SPARE);
        let (own, after) = rest.split_at_mut(self.bundle.lengths.len());
        for (detector, (values, length)) in self.bundle.detectors().zip(own.iter_mut().zip(&self.bundle.lengths)) {
            values.iter_mut().zip(&row[detector]).for_each(|(value, given)| *value = given * (length * factor));
        }
        before.fill([0.0; L]);
        after.fill([0.0; L]);
        if let Some(comb) = self.bundle.comb.as_mut().filter(|_| L == 1) {
            comb.spread_as_is(own.as_flattened());
        }
    }
}
