//! The rays of a run as the kernel wants them: by rising position, in groups of eight.

use std::ops::Range;

use super::sheet::EIGHT;
use crate::Geometry;
use crate::geometry::track::{Run, Track, ray_of};

/// Rays of zero on each side of a bundle's values: as far as a tile can see past the detector.
pub(super) const SPARE: usize = 6 * EIGHT;
/// Below this slope a pixel's shadow has flanks too steep for two ways of working it out to agree.
const LEAST_SLOPE: f64 = 1.0 / 512.0;

/// Eight rays. A position is kept in parts whose products with a line's number `f32` holds without rounding.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub(super) struct Group {
    /// The lowest position within line 0: its whole part and the rest.
    pub whole: [f32; EIGHT],
    pub rest: [f32; EIGHT],
    /// The slope: a multiple of 2⁻⁸, and the rest.
    pub coarse: [f32; EIGHT],
    pub fine: [f32; EIGHT],
    pub steepness: [f32; EIGHT],
}

/// Evenly spaced parallel rays, of which a pixel meets two or three.
#[derive(Clone, Copy)]
pub(super) struct Comb {
    pub taps: usize,
    /// One less than the number of the first ray that pixel 0 of line 0 meets, and its change per pixel and per line.
    pub first: f64,
    pub per_pixel: f64,
    pub per_line: f64,
    /// The spacing of the rays and the width of a pixel's shadow, both times the steepness of its flanks.
    pub spacing: f32,
    pub width: f32,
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
    pub comb: Option<Comb>,
    /// `[a, b, c]`: pixel `i` of line `l` is `a + b i + c l` times as far down the beam as the axis.
    pub depth: [f32; 3],
}

impl Bundle {
    pub fn new(geometry: &dyn Geometry, run: &Run) -> Self {
        let size = geometry.size();
        let track = |detector| Track::new(ray_of(geometry, run.view, detector), size);
        let mut tracks: Vec<_> = run.rays.clone().map(track).collect();
        let (middle, last) = (size as f64 / 2.0, tracks.len() - 1);
        let flipped = tracks[last].at(middle) < tracks[0].at(middle);
        if flipped {
            tracks.reverse();
        }

        let (mut groups, mut is_compact) = (vec![Group::default(); tracks.len().div_ceil(EIGHT)], true);
        for (group, tracks) in groups.iter_mut().zip(tracks.chunks(EIGHT)) {
            for k in 0..EIGHT {
                // Past the last ray it repeats, with the value zero.
                let track = tracks[k.min(tracks.len() - 1)];
                let (low, coarse) =
                    (track.low_end(0).clamp(-1e6, 1e6), f64::from((track.slope * 256.0) as i32) / 256.0);
                let whole = f64::from(low as i32);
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
            comb: geometry.is_parallel().then(|| Comb::new(&tracks)).flatten(),
            depth: [1.0 + (q - p) * half, along, across].map(|value| value as f32),
            tracks,
            groups,
            is_compact,
        }
    }

    /// The number of values, for each slice, that the kernel reads or writes.
    pub fn room(&self) -> usize {
        self.groups.len() * EIGHT + 2 * SPARE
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

impl Comb {
    fn new(tracks: &[Track]) -> Option<Self> {
        let (first, last) = (tracks[0], tracks[tracks.len() - 1]);
        let (spacing, width) = ((last.start - first.start) / (tracks.len() - 1) as f64, 1.0 + first.slope.abs());
        let taps = if spacing > 1.0 + 1e-6 { 2 } else { 3 };
        (first.slope.abs() >= LEAST_SLOPE && spacing >= 0.5 && spacing <= 8.0 && width <= taps as f64 * spacing).then(
            || Self {
                taps,
                first: (0.5 - width / 2.0 - first.start) / spacing,
                per_pixel: 1.0 / spacing,
                per_line: -first.slope / spacing,
                spacing: (spacing * first.steepness()) as f32,
                width: (width * first.steepness()) as f32,
            },
        )
    }
}
