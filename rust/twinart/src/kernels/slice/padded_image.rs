//! The image as the kernels want it: padded with zeros, cut into strips, and rearranged on demand.

use super::rearrange;
use super::strips::StripLayout;
use crate::vector::aligned::Aligned;
use crate::vector::simd::dispatch;
use crate::{Real, Runtime};

/// A narrower image is swept faster by one thread than by several.
pub(crate) const NARROWEST_SHARED: usize = 320;

/// How the lines lie in memory.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Arrangement {
    /// Lines are the image's columns.
    pub transposed: bool,
    /// Each even line and the next are interleaved, pixel by pixel, in the room of both.
    pub paired: bool,
}

pub(crate) struct PaddedImage<T> {
    layout: StripLayout,
    pixels: Aligned<T>,
    spare: Aligned<T>,
    arrangement: Arrangement,
    upwards: bool,
}

impl<T: Real> PaddedImage<T> {
    /// An image of zeros.
    pub fn new(size: usize) -> Self {
        let layout = StripLayout::new(size);
        let length = layout.strips() * layout.strip_length();
        Self {
            layout,
            pixels: Aligned::zeros(length),
            spare: Aligned::zeros(0),
            arrangement: Arrangement::default(),
            upwards: false,
        }
    }

    pub fn load(&mut self, image: &[T]) {
        if std::mem::take(&mut self.arrangement).paired {
            self.pixels.fill(T::ZERO);
            self.spare.fill(T::ZERO);
        }
        for (line, row) in image.chunks_exact(self.layout.size).enumerate() {
            self.pixels[self.layout.start_in_image(line)..][..row.len()].copy_from_slice(row);
        }
    }

    pub fn store(&mut self, image: &mut [T], runtime: &Runtime) {
        self.arrange(Arrangement::default(), runtime);
        for (line, row) in image.chunks_exact_mut(self.layout.size).enumerate() {
            row.copy_from_slice(&self.pixels[self.layout.start_in_image(line)..][..row.len()]);
        }
    }

    pub fn arrangement(&self) -> Arrangement {
        self.arrangement
    }

    pub fn arrange(&mut self, wanted: Arrangement, runtime: &Runtime) {
        let (layout, level) = (self.layout, runtime.simd.level);
        if wanted.paired != self.arrangement.paired {
            let change =
                |_, strip: &mut [T]| dispatch!(level, _ => rearrange::set_pairing(layout, strip, wanted.paired));
            self.each(runtime, &change);
            // What is image in one pairing is margin in the other.
            self.spare.fill(T::ZERO);
        }
        if wanted.transposed != self.arrangement.transposed && wanted.paired && runtime.threads() == 1 {
            dispatch!(level, _ => rearrange::transpose_in_place(layout, &mut self.pixels));
        } else if wanted.transposed != self.arrangement.transposed {
            let spare = if self.spare.is_empty() {
                Aligned::zeros(self.pixels.len())
            } else {
                std::mem::replace(&mut self.spare, Aligned::zeros(0))
            };
            let source = std::mem::replace(&mut self.pixels, spare);
            self.each(runtime, &|strip, target| {
                dispatch!(level, simd => rearrange::transpose(simd, layout, wanted.paired, &source, strip, target));
            });
            self.spare = source;
        }
        self.arrangement = wanted;
    }

    pub fn strips(&self) -> impl Iterator<Item = &[T]> {
        self.pixels.chunks_exact(self.layout.strip_length())
    }

    pub fn strips_mut(&mut self) -> impl Iterator<Item = &mut [T]> {
        self.pixels.chunks_exact_mut(self.layout.strip_length())
    }

    /// Runs `work` on each strip, with a result that `start` made for its task, and merges the tasks' results in
    /// a tree whose shape depends on the image size alone.
    pub(super) fn fold<R: Send>(
        &mut self,
        runtime: &Runtime,
        start: impl Fn() -> R + Sync,
        work: impl Fn(usize, &mut [T], &mut R) + Sync,
        merge: impl Fn(R, R) -> R + Sync,
    ) -> R {
        // Start where the last pass ended, with the strips that are still in cache. Threads keep to their own
        // strips instead.
        self.upwards = !self.upwards && runtime.threads() == 1;
        Fold { layout: self.layout, upwards: self.upwards, runtime, start, work, merge }.over(0, &mut self.pixels)
    }

    pub(super) fn each(&mut self, runtime: &Runtime, work: &(dyn Fn(usize, &mut [T]) + Sync)) {
        self.fold(runtime, || (), |strip, pixels, ()| work(strip, pixels), |(), ()| ());
    }
}

struct Fold<'a, S, W, M> {
    layout: StripLayout,
    upwards: bool,
    runtime: &'a Runtime,
    start: S,
    work: W,
    merge: M,
}

impl<S: Sync, W: Sync, M: Sync> Fold<'_, S, W, M> {
    fn over<T: Real, R: Send>(&self, first: usize, strips: &mut [T]) -> R
    where
        S: Fn() -> R,
        W: Fn(usize, &mut [T], &mut R),
        M: Fn(R, R) -> R,
    {
        let length = self.layout.strip_length();
        let count = strips.len() / length;
        if count <= 2 || self.layout.size < NARROWEST_SHARED {
            let mut result = (self.start)();
            strips
                .chunks_exact_mut(length)
                .zip(first..)
                .for_each(|(pixels, strip)| (self.work)(strip, pixels, &mut result));
            return result;
        }
        let (top, bottom) = strips.split_at_mut(count / 2 * length);
        let (top, bottom) = (|| self.over(first, top), || self.over(first + count / 2, bottom));
        if self.upwards {
            let (bottom, top) = self.runtime.join(bottom, top);
            return (self.merge)(top, bottom);
        }
        let (top, bottom) = self.runtime.join(top, bottom);
        (self.merge)(top, bottom)
    }
}
