//! The images of some slices as the kernels want them: `[line][pixel][slice]`, in a border of zeros.

use std::marker::PhantomData;

use fearless_simd::{f32x4, prelude::*};

use crate::kernels::slice::strips::STRIP;
use crate::settings::Clip;
use crate::vector::aligned::Aligned;
use crate::vector::simd::{dispatch, prefetch_at};
use crate::{Result, Runtime};

/// Rays or pixels that are planned together.
pub(super) const EIGHT: usize = 8;

/// The images of `L` slices, in the layout of some kernel.
pub(super) trait Storage<const L: usize>: Send + Sync {
    fn new(size: usize) -> Self;

    /// Lanes without an image get the last one.
    fn load(&mut self, images: &[&[f32]], runtime: &Runtime) -> Result<()>;

    fn store(&mut self, images: &mut [&mut [f32]], runtime: &Runtime) -> Result<()>;

    /// Each with room for a whole number of sixteens. What lands past the image spoils all but `store`.
    fn rows(&mut self, runtime: &Runtime) -> Vec<&mut [[f32; L]]>;
}

pub(super) struct SliceBatch<const L: usize> {
    pub size: usize,
    /// Pixels from one stored row to the next: an odd number of cache lines, so that rows use different cache sets.
    pub pitch: usize,
    values: Aligned<f32>,
}

/// Some lines of a slice batch, border included. No other band that was made with it has any of its pixels.
pub(super) struct Band<'a, const L: usize> {
    /// Pixel 0 of the first line.
    start: *mut f32,
    /// From one line to the next, and from one pixel to the next, in values.
    pub line: isize,
    pub step: isize,
    pub top: usize,
    pub size: usize,
    voxels: PhantomData<&'a [f32]>,
}

/// A band that may be written to.
pub(super) struct BandMut<'a, const L: usize>(pub Band<'a, L>);

// SAFETY: it stands for a `&mut` to its own pixels, which `SliceBatch::bands_mut` hands out once.
#[allow(unsafe_code)]
unsafe impl<const L: usize> Send for BandMut<'_, L> {}

impl<const L: usize> Band<'_, L> {
    /// It points into the band if `line` is below `STRIP`, and `pixel` is at most `SliceBatch::RIM` outside the image.
    #[inline(always)]
    pub fn at(&self, line: usize, pixel: isize) -> *mut [f32; L] {
        self.start.wrapping_offset(line as isize * self.line + pixel * self.step).cast()
    }

    /// Asks for some pixels of a line, so that the memory works while the processor does.
    #[inline(always)]
    pub fn fetch(&self, line: usize, left: usize, count: usize) {
        for pixel in left..left + count {
            (0..L)
                .step_by(16)
                .for_each(|lane| prefetch_at(self.at(line, pixel as isize).cast::<f32>().wrapping_add(lane)));
        }
    }
}

impl<const L: usize> BandMut<'_, L> {
    /// Clips its part of the images, and clears what rays left outside them.
    #[allow(unsafe_code)]
    pub fn clip_and_clear(&mut self, clip: Option<Clip<f32>>, runtime: &Runtime) {
        let (band, size) = (&self.0, self.0.size as isize);
        // SAFETY: these pixels are the band's, which is ours alone, and each is used before the next is taken.
        let pixel = |line: usize, pixel: isize| unsafe { &mut *band.at(line, pixel) };
        let lines = STRIP.min(band.size - band.top);
        dispatch!(runtime.simd.level, _ => for left in (-3..size + 3).step_by(EIGHT) {
            for line in if clip.is_some() || left < 0 || left + EIGHT as isize > size { 0 } else { lines }..STRIP {
                for place in left..(size + 3).min(left + EIGHT as isize) {
                    if line >= lines || !(0..size).contains(&place) {
                        *pixel(line, place) = [0.0; L];
                    } else if let Some(clip) = clip {
                        clip.all(pixel(line, place));
                    }
                }
            }
        });
    }
}

impl<const L: usize> Storage<L> for SliceBatch<L> {
    fn new(size: usize) -> Self {
        let pitch = (size + 2 * Self::RIM) | 1;
        Self { size, pitch, values: Aligned::zeros((size + 2 * Self::RIM) * pitch * L) }
    }

    fn load(&mut self, images: &[&[f32]], runtime: &Runtime) -> Result<()> {
        let size = self.size;
        runtime.each(self.rows(runtime).chunks_mut(STRIP).zip((0..).step_by(STRIP)), |(rows, top)| {
            for (row, line) in rows.iter_mut().zip(top..) {
                let sources = std::array::from_fn(|lane| &images[lane.min(images.len() - 1)][line * size..][..size]);
                interleave::<L>(&sources, &mut row[..size], runtime);
            }
            Ok(())
        })
    }

    fn store(&mut self, images: &mut [&mut [f32]], runtime: &Runtime) -> Result<()> {
        let (size, rows) = (self.size, self.rows(runtime));
        let mut strips: Vec<_> = rows.chunks(STRIP).map(|rows| (rows, Vec::new())).collect();
        for image in images {
            strips.iter_mut().zip(image.chunks_mut(STRIP * size)).for_each(|((_, parts), part)| parts.push(part));
        }
        runtime.each(strips, |(rows, mut parts)| {
            for (line, row) in rows.iter().enumerate() {
                let mut targets: Vec<_> = parts.iter_mut().map(|part| &mut part[line * size..][..size]).collect();
                separate::<L>(&row[..size], &mut targets, runtime);
            }
            Ok(())
        })
    }

    fn rows(&mut self, _: &Runtime) -> Vec<&mut [[f32; L]]> {
        let rows = self.values.as_chunks_mut().0.chunks_mut(self.pitch).skip(Self::RIM).take(self.size);
        rows.map(|row| &mut row[Self::RIM..]).collect()
    }
}

impl<const L: usize> SliceBatch<L> {
    /// The zeros on each side: as far as a ray strays within a band, and a vector.
    pub const RIM: usize = STRIP + EIGHT;

    /// For rays that cross the images' columns if `transposed`, and else their rows. The last may be partly border.
    pub fn bands(&self, transposed: bool) -> Vec<Band<'_, L>> {
        self.cut(self.values.as_ptr().cast_mut(), transposed)
    }

    pub fn bands_mut(&mut self, transposed: bool) -> Vec<BandMut<'_, L>> {
        let values = self.values.as_mut_ptr();
        self.cut(values, transposed).into_iter().map(BandMut).collect()
    }

    fn cut(&self, values: *mut f32, transposed: bool) -> Vec<Band<'_, L>> {
        let [line, step] = if transposed { [L, self.pitch * L] } else { [self.pitch * L, L] };
        let band = |top| {
            let start = values.wrapping_add(Self::RIM * (line + step) + top * line);
            Band { start, line: line as isize, step: step as isize, top, size: self.size, voxels: PhantomData }
        };
        (0..self.size).step_by(STRIP).map(band).collect()
    }

    /// Clears what a back-projection left just outside the images.
    pub fn clear_border(&mut self) {
        let (size, pitch) = (self.size, self.pitch);
        let (inside, spoilt) =
            (Self::RIM..Self::RIM + size, Self::RIM - 3..Self::RIM + size.next_multiple_of(STRIP).max(size + EIGHT));
        for (row, values) in self.values.chunks_exact_mut(pitch * L).enumerate().take(spoilt.end).skip(spoilt.start) {
            if inside.contains(&row) {
                values[spoilt.start * L..inside.start * L].fill(0.0);
                values[inside.end * L..spoilt.end * L].fill(0.0);
            } else {
                values[spoilt.start * L..spoilt.end * L].fill(0.0);
            }
        }
    }
}

/// `[slice][entry]` to `[entry][slice]`.
pub(super) fn interleave<const L: usize>(slices: &[&[f32]; L], entries: &mut [[f32; L]], runtime: &Runtime) {
    if L == 1 {
        return entries.as_flattened_mut().iter_mut().zip(slices[0]).for_each(|(entry, value)| *entry = *value);
    }
    let whole = entries.len() / 4 * 4;
    dispatch!(runtime.simd.level, simd => for (piece, first) in entries[..whole].chunks_mut(PIECE).zip((0..).step_by(PIECE)) {
        for (four, lane) in slices.as_chunks::<4>().0.iter().zip((0..L).step_by(4)) {
            let [a, b, c, d] = four.map(|slice| slice[first..first + piece.len()].as_chunks::<4>().0);
            for ((((square, a), b), c), d) in piece.as_chunks_mut::<4>().0.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                square.iter_mut().zip(turned(simd, [a, b, c, d])).for_each(|(entry, row)| row.store_slice(&mut entry[lane..lane + 4]));
            }
        }
    });
    for (entry, values) in entries.iter_mut().enumerate().skip(whole) {
        values.iter_mut().zip(slices).for_each(|(value, slice)| *value = slice[entry]);
    }
}

/// The inverse of [`interleave`], for as many slices as there are.
pub(super) fn separate<const L: usize>(entries: &[[f32; L]], slices: &mut [&mut [f32]], runtime: &Runtime) {
    let (whole, fours) = (entries.len() / 4 * 4, slices.len() / 4 * 4);
    if L > 1 {
        dispatch!(runtime.simd.level, simd => for (piece, first) in entries[..whole].chunks(PIECE).zip((0..).step_by(PIECE)) {
            for (four, lane) in slices.as_chunks_mut::<4>().0.iter_mut().zip((0..L).step_by(4)) {
                let [a, b, c, d] = four.each_mut().map(|slice| slice[first..first + piece.len()].as_chunks_mut::<4>().0);
                for ((((square, a), b), c), d) in piece.as_chunks::<4>().0.iter().zip(a).zip(b).zip(c).zip(d) {
                    let row = |k: usize| &square[k][lane..].as_chunks::<4>().0[0];
                    [a, b, c, d].into_iter().zip(turned(simd, [row(0), row(1), row(2), row(3)])).for_each(|(to, row)| row.store_slice(to));
                }
            }
        });
    }
    for (lane, slice) in slices.iter_mut().enumerate() {
        let done = if lane < fours { whole } else { 0 };
        slice[done..].iter_mut().zip(&entries[done..]).for_each(|(value, entry)| *value = entry[lane]);
    }
}

/// Entries that are turned at a time, and stay in the first cache meanwhile.
const PIECE: usize = 128;

#[inline(always)]
fn turned<S: Simd>(simd: S, [a, b, c, d]: [&[f32; 4]; 4]) -> [f32x4<S>; 4] {
    let load = |row: &[f32; 4]| f32x4::from_slice(simd, row);
    let ((a, b), (c, d)) = (load(a).interleave(load(c)), load(b).interleave(load(d)));
    let ((a, c), (b, d)) = (a.interleave(c), b.interleave(d));
    [a, c, b, d]
}
