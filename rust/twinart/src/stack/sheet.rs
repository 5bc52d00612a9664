//! The images of some slices as the kernels want them: `[line][pixel][slice]`, in a frame of zeros.

use std::marker::PhantomData;

use fearless_simd::{f32x4, prelude::*};

use crate::aligned::Aligned;
use crate::projector::frame::{Frame, MARGIN, STRIP};
use crate::simd::{dispatch, prefetch_at};
use crate::{Result, Runtime};

/// Rays or pixels that are planned together.
pub(super) const EIGHT: usize = 8;

pub(super) struct Sheet<const L: usize> {
    pub size: usize,
    /// Pixels from one stored row to the next: an odd number of cache lines, so that rows use different cache sets.
    pub pitch: usize,
    /// Whether the stored rows are the images' columns.
    pub transposed: bool,
    values: Aligned<f32>,
}

/// Some lines of a sheet, frame included. No other band that was made with it has any of its pixels.
pub(super) struct Band<'a, const L: usize> {
    /// Pixel 0 of the first line.
    start: *mut f32,
    /// From one line to the next, and from one pixel to the next, in values.
    pub line: isize,
    pub step: isize,
    pub top: usize,
    pub size: usize,
    sheet: PhantomData<&'a [f32]>,
}

/// A band that may be written to.
pub(super) struct BandMut<'a, const L: usize>(pub Band<'a, L>);

// SAFETY: it stands for a `&mut` to its own pixels, which `Sheet::bands_mut` hands out once.
#[allow(unsafe_code)]
unsafe impl<const L: usize> Send for BandMut<'_, L> {}

impl<const L: usize> Band<'_, L> {
    /// It points into the band if `line` is below its height, and `pixel` is at most `Sheet::RIM` outside the image.
    #[inline(always)]
    pub fn at(&self, line: usize, pixel: isize) -> *mut [f32; L] {
        self.start.wrapping_offset(line as isize * self.line + pixel * self.step).cast()
    }

    /// Asks for some pixels of a line, so that the memory works while the processor does.
    #[inline(always)]
    pub fn fetch(&self, line: usize, left: usize, count: usize) {
        for pixel in (left..left + count).filter(|_| L > 1) {
            (0..L)
                .step_by(16)
                .for_each(|lane| prefetch_at(self.at(line, pixel as isize).cast::<f32>().wrapping_add(lane)));
        }
    }
}

impl<const L: usize> Sheet<L> {
    /// The zeros on each side: what the sheared kernel needs, or a sheared strip and a vector.
    pub const RIM: usize = if L == 1 { MARGIN / 2 } else { STRIP + EIGHT };

    pub fn new(size: usize) -> Self {
        let pitch = if L == 1 { Frame::new(size).stride } else { (size + 2 * Self::RIM) | 1 };
        Self { size, pitch, transposed: false, values: Aligned::zeros((size + 2 * Self::RIM) * pitch * L) }
    }

    /// How the sheared kernel finds its way in a lone slice's `strips`.
    pub fn frame(size: usize) -> Frame {
        Frame { lead: Self::RIM, ..Frame::new(size) }
    }

    pub fn strips(&self) -> impl Iterator<Item = &[f32]> {
        self.values[Self::RIM * self.pitch * L..][..self.size * self.pitch * L].chunks(STRIP * self.pitch * L)
    }

    pub fn strips_mut(&mut self) -> impl Iterator<Item = &mut [f32]> {
        self.values[Self::RIM * self.pitch * L..][..self.size * self.pitch * L].chunks_mut(STRIP * self.pitch * L)
    }

    /// For rays that cross the images' columns if `transposed`, and else their rows. The last may be partly frame.
    pub fn bands(&self, height: usize, transposed: bool) -> Vec<Band<'_, L>> {
        self.cut(self.values.as_ptr().cast_mut(), height, transposed)
    }

    pub fn bands_mut(&mut self, height: usize, transposed: bool) -> Vec<BandMut<'_, L>> {
        let values = self.values.as_mut_ptr();
        self.cut(values, height, transposed).into_iter().map(BandMut).collect()
    }

    fn cut(&self, values: *mut f32, height: usize, transposed: bool) -> Vec<Band<'_, L>> {
        assert!(height <= Self::RIM);
        let [line, step] = if transposed == self.transposed { [self.pitch * L, L] } else { [L, self.pitch * L] };
        let band = |top| {
            let start = values.wrapping_add(Self::RIM * (line + step) + top * line);
            Band { start, line: line as isize, step: step as isize, top, size: self.size, sheet: PhantomData }
        };
        (0..self.size).step_by(height).map(band).collect()
    }

    /// Only a lone slice's sheet can be `transposed`. Lanes without an image get the last one.
    pub fn load(&mut self, images: &[&[f32]], transposed: bool, runtime: &Runtime) -> Result<()> {
        self.transposed = transposed;
        let (size, pitch) = (self.size, self.pitch);
        runtime.each(self.strips_mut().zip((0..size).step_by(STRIP)), |(strip, top)| {
            let mut rows: Vec<_> =
                strip.chunks_mut(pitch * L).map(|row| &mut row[Self::RIM * L..][..size * L]).collect();
            if transposed {
                for (pixel, column) in images[0].chunks(size).enumerate() {
                    rows.iter_mut().zip(&column[top..]).for_each(|(row, value)| row[pixel] = *value);
                }
                return Ok(());
            }
            for (row, line) in rows.into_iter().zip(top..) {
                let sources = std::array::from_fn(|lane| &images[lane.min(images.len() - 1)][line * size..][..size]);
                interleave::<L>(&sources, row.as_chunks_mut().0, runtime);
            }
            Ok(())
        })
    }

    pub fn store(&self, images: &mut [&mut [f32]], runtime: &Runtime) -> Result<()> {
        let size = self.size;
        let row = |line: usize| &self.values[((Self::RIM + line) * self.pitch + Self::RIM) * L..][..size * L];
        let mut strips: Vec<_> = (0..size).step_by(STRIP).map(|top| (top, Vec::new())).collect();
        for image in images {
            strips.iter_mut().zip(image.chunks_mut(STRIP * size)).for_each(|((_, parts), part)| parts.push(part));
        }
        runtime.each(strips, |(top, mut parts)| {
            if self.transposed {
                for pixel in 0..size {
                    parts[0].chunks_mut(size).zip(&row(pixel)[top..]).for_each(|(line, value)| line[pixel] = *value);
                }
                return Ok(());
            }
            for line in 0..STRIP.min(size - top) {
                let mut targets: Vec<_> = parts.iter_mut().map(|part| &mut part[line * size..][..size]).collect();
                separate::<L>(row(top + line).as_chunks().0, &mut targets, runtime);
            }
            Ok(())
        })
    }

    /// Clears what a back-projection left just outside the images.
    pub fn wipe(&mut self) {
        let (first, end) = (Self::RIM - 2, Self::RIM + self.size + EIGHT);
        for (row, values) in self.values.chunks_exact_mut(self.pitch * L).enumerate().take(end).skip(first) {
            if (Self::RIM..Self::RIM + self.size).contains(&row) {
                values[first * L..Self::RIM * L].fill(0.0);
                values[(Self::RIM + self.size) * L..end * L].fill(0.0);
            } else {
                values[first * L..end * L].fill(0.0);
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
