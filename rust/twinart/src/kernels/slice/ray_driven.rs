//! The kernel for any run of rays, such as a fan.

use std::ops::Range;
use std::sync::OnceLock;

use fearless_simd::prelude::*;

use super::ray_driven_loops::{BATCH, Batch, Crossings};
use super::strips::{STRIP, StripLayout};
use crate::Real;
use crate::geometry::track::Track;
use crate::real::sealed::Float;
use crate::settings::Clip;

pub(crate) struct RayDriven<T> {
    layout: StripLayout,
    tracks: Vec<Track>,
    /// The rays that lean the other way than the one before.
    turns: Vec<usize>,
    /// This and the next two have room for a batch past the last ray.
    slopes: Vec<T>,
    steepnesses: Vec<T>,
    lengths: Vec<T>,
    pub values: Vec<T>,
    /// For each strip, once the first pass over it has worked them out.
    entries: Vec<OnceLock<Entries<T>>>,
}

/// Where the rays that meet a strip enter it. As in [`Batch`], and with room for one past the end.
pub(crate) struct Entries<T> {
    pub rays: Range<usize>,
    edges: Vec<i32>,
    offsets: Vec<T>,
}

impl<T: Real> RayDriven<T> {
    #[inline(always)]
    pub fn new(layout: StripLayout, tracks: Vec<Track>) -> Self {
        let [mut slopes, mut steepnesses, mut lengths] = [(); 3].map(|()| vec![T::ZERO; tracks.len() + BATCH]);
        for (ray, track) in tracks.iter().enumerate() {
            slopes[ray] = T::of(track.slope);
            steepnesses[ray] = T::of(track.steepness());
            lengths[ray] = T::of(track.length());
        }
        let turns = (1..tracks.len()).filter(|&ray| (slopes[ray - 1] < T::ZERO) != (slopes[ray] < T::ZERO)).collect();
        let entries = (0..layout.strips()).map(|_| OnceLock::new()).collect();
        Self { layout, entries, tracks, turns, slopes, steepnesses, lengths, values: Vec::new() }
    }

    pub fn sums_length(&self) -> usize {
        self.tracks.len()
    }

    #[inline(always)]
    pub fn entries(&self, strip: usize) -> &Entries<T> {
        if let Some(entries) = self.entries[strip].get() {
            return entries;
        }
        // Outside the cell's closure, so that it is compiled for the caller's instruction set.
        let entries = self.enter(strip);
        self.entries[strip].get_or_init(|| entries)
    }

    #[inline(always)]
    fn enter(&self, strip: usize) -> Entries<T> {
        let (top, size) = (strip * STRIP, self.layout.size as f64);
        // The rays that meet a strip are consecutive, so search from both ends, first in long strides.
        let side = |ray: usize| {
            let (a, b) = (self.tracks[ray].low_end(top), self.tracks[ray].low_end(top + STRIP - 1));
            i8::from(a.at_most(b) > size) - i8::from(a.at_least(b) < -1.0)
        };
        let misses = |from: usize, to: usize| side(from) != 0 && side(from) == side(to);
        let mut rays = 0..self.tracks.len();
        for stride in [32, 4, 1] {
            while rays.len() >= stride && misses(rays.start, rays.start + stride - 1) {
                rays.start += stride;
            }
            while rays.len() >= stride && misses(rays.end - 1, rays.end - stride) {
                rays.end -= stride;
            }
        }
        let (mut edges, mut offsets) = (vec![0; rays.len() + BATCH], vec![T::ZERO; rays.len() + BATCH]);
        for ((edge, offset), track) in edges.iter_mut().zip(&mut offsets).zip(&self.tracks[rays.clone()]) {
            let position = track.start + track.slope * (top as f64 - 0.5);
            let nearest = (position + 0.5).floor();
            (*edge, *offset) = (nearest.whole(), T::of(position - nearest));
        }
        Entries { rays, edges, offsets }
    }

    /// The next rays from `first` on that lean the same way, and their number.
    #[inline(always)]
    pub fn batch<'a>(&'a self, entries: &'a Entries<T>, first: usize) -> Option<(Batch<'a, T>, usize)> {
        let turn = self.turns.iter().copied().find(|turn| *turn > first).unwrap_or(usize::MAX);
        let count = turn.min(entries.rays.end).min(first + BATCH) - first;
        let batch = Batch {
            falling: self.slopes[first] < T::ZERO,
            edges: entries.edges[first - entries.rays.start..].first_chunk()?,
            offsets: entries.offsets[first - entries.rays.start..].first_chunk()?,
            slopes: self.slopes[first..].first_chunk()?,
            steepnesses: self.steepnesses[first..].first_chunk()?,
        };
        (count > 0).then_some((batch, count))
    }

    /// Adds a strip's share to one sum per ray.
    #[inline(always)]
    pub fn project<S: Simd>(&self, simd: S, strip: usize, pixels: &[T], sums: &mut [T]) {
        let (entries, mut crossings) = (self.entries(strip), Crossings::new(self.layout, pixels));
        let mut first = entries.rays.start;
        while let Some((batch, count)) = self.batch(entries, first) {
            crossings.plan(simd, batch);
            crossings.project(simd, &mut sums[first..first + count]);
            first += count;
        }
    }

    /// Turns the sums into the rays' line integrals.
    #[inline(always)]
    pub fn collect(&self, sums: &[T], rays: &mut [T]) {
        rays.iter_mut().zip(sums).zip(&self.lengths).for_each(|((ray, sum), length)| *ray = *sum * *length);
    }

    /// Takes the rays' values for [`Self::backproject`].
    #[inline(always)]
    pub fn set_rays(&mut self, rays: &[T]) {
        self.values = rays.iter().zip(&self.lengths).map(|(ray, length)| *ray * *length).collect();
    }

    #[inline(always)]
    pub fn backproject<S: Simd>(&self, simd: S, strip: usize, pixels: &mut [T], clip: Option<Clip<T>>) {
        let (entries, mut crossings) = (self.entries(strip), Crossings::new(self.layout, &mut *pixels));
        let mut first = entries.rays.start;
        while let Some((batch, count)) = self.batch(entries, first) {
            crossings.plan(simd, batch);
            crossings.backproject(simd, &self.values[first..first + count]);
            first += count;
        }
        self.clip_and_clear(strip, pixels, clip);
    }

    /// Clips the image, and wipes what the rays left outside it.
    #[inline(always)]
    pub fn clip_and_clear(&self, strip: usize, pixels: &mut [T], clip: Option<Clip<T>>) {
        let lines = self.layout.lines(strip).len();
        let (lead, pairs) = pixels.split_at_mut(self.layout.start(0));
        lead.fill(T::ZERO);
        for (pair, room) in pairs.chunks_exact_mut(2 * self.layout.stride).enumerate() {
            let (image, margin) = room.split_at_mut(if 2 * pair < lines { 2 * self.layout.size } else { 0 });
            margin.fill(T::ZERO);
            if let Some(clip) = clip {
                clip.all(image);
            }
            if 2 * pair + 1 == lines {
                image.iter_mut().skip(1).step_by(2).for_each(|pixel| *pixel = T::ZERO);
            }
        }
    }

    /// `[d][j]`: the inner product of rays `j` and `j + d`.
    #[inline(always)]
    pub fn gram(&self) -> Vec<Vec<T>> {
        let (count, size) = (self.tracks.len(), self.layout.size as i32);
        let mut bands = vec![vec![T::ZERO; count]];
        for strip in 0..self.layout.strips() {
            let Entries { rays, edges, offsets } = self.enter(strip);
            let n = rays.len();
            let (edges, offsets) = (&edges[..n], &offsets[..n]);
            let (slopes, steepnesses) = (&self.slopes[rays.start..][..n], &self.steepnesses[rays.start..][..n]);
            let (mut pixels, mut firsts, mut seconds) = (vec![0; n], vec![T::ZERO; n], vec![T::ZERO; n]);
            for line in 0..self.layout.lines(strip).len() {
                for k in 0..n {
                    let low = offsets[k] + slopes[k].at_most(T::ZERO) + slopes[k] * T::of(line as f64);
                    let share = ((low.floor() + T::ONE - low) * steepnesses[k]).at_most(T::ONE);
                    pixels[k] = low.floor().whole().wrapping_add(edges[k]);
                    firsts[k] = if (pixels[k] as u32) < size as u32 { share } else { T::ZERO };
                    seconds[k] =
                        if (pixels[k].wrapping_add(1) as u32) < size as u32 { T::ONE - share } else { T::ZERO };
                }
                for gap in 0..n {
                    if bands.len() == gap {
                        bands.push(vec![T::ZERO; count - gap]);
                    }
                    if !overlap(&pixels, &firsts, &seconds, gap, &mut bands[gap][rays.start..]) {
                        break;
                    }
                }
            }
        }
        for (gap, band) in bands.iter_mut().enumerate() {
            let lengths = self.lengths.iter().zip(&self.lengths[gap..]);
            band.iter_mut().zip(lengths).for_each(|(product, (a, b))| *product *= *a * *b);
        }
        bands
    }
}

/// Adds one line's products of the rays that are `gap` apart, and tells whether any of them share a pixel.
/// If none do, nor do rays further apart.
#[inline(always)]
fn overlap<T: Real>(pixels: &[i32], firsts: &[T], seconds: &[T], gap: usize, band: &mut [T]) -> bool {
    let n = pixels.len() - gap;
    let (band, mut any) = (&mut band[..n], false);
    let (pixel, first, second) = (&pixels[..n], &firsts[..n], &seconds[..n]);
    let (other_pixel, other_first, other_second) = (&pixels[gap..][..n], &firsts[gap..][..n], &seconds[gap..][..n]);
    for k in 0..n {
        let apart = other_pixel[k].wrapping_sub(pixel[k]);
        let (a, b) = (other_first[k], other_second[k]);
        let in_first = (if apart == 0 { a } else { T::ZERO }) + (if apart == -1 { b } else { T::ZERO });
        let in_second = (if apart == 0 { b } else { T::ZERO }) + (if apart == 1 { a } else { T::ZERO });
        let product = first[k] * in_first + second[k] * in_second;
        band[k] += product;
        any |= product > T::ZERO;
    }
    any
}
