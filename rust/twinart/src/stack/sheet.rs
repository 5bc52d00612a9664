//! The images of some slices as the kernel wants them: `[line][pixel][slice]`, in a frame of zeros.

use crate::aligned::Aligned;

/// Lines in a strip, and rays or pixels that are planned together.
pub(super) const EIGHT: usize = 8;
/// Zeros before the first pixel and line: room for a ray's two pixels.
pub(super) const BEFORE: usize = 2;
/// Zeros after the last: room for the rest of a strip, or for two vectors from a pixel past the image.
const AFTER: usize = 2 * EIGHT + 2;

/// Where the pixels are, for rays that cross one kind of line. In units of `f32`.
#[derive(Clone, Copy)]
pub(super) struct Strides {
    pub origin: usize,
    pub line: usize,
    pub pixel: usize,
}

pub(super) struct Sheet<const L: usize> {
    pub size: usize,
    /// Pixels from one stored row to the next. It is odd, so that the rows use different cache sets.
    pitch: usize,
    /// Whether the stored rows are the images' columns.
    pub transposed: bool,
    pub values: Aligned<f32>,
}

impl<const L: usize> Sheet<L> {
    pub fn new(size: usize) -> Self {
        let side = BEFORE + size + AFTER;
        let pitch = if L == 1 { (side.div_ceil(16) | 1) * 16 } else { side | 1 };
        Self { size, pitch, transposed: false, values: Aligned::zeros(side * pitch * L) }
    }

    /// For rays that cross the images' columns if `transposed`, and else their rows.
    pub fn strides(&self, transposed: bool) -> Strides {
        let (origin, row) = (BEFORE * (self.pitch + 1) * L, self.pitch * L);
        if transposed == self.transposed {
            Strides { origin, line: row, pixel: L }
        } else {
            Strides { origin, line: L, pixel: row }
        }
    }

    /// Lanes without an image keep what they had, which no other lane sees.
    pub fn load(&mut self, images: &[&[f32]], transposed: bool) {
        self.transposed = transposed;
        let (size, strides, values) = (self.size, self.strides(false), &mut self.values[..]);
        for (row, columns) in patches::<L>(size) {
            let start = strides.origin + row * strides.line + columns.start * strides.pixel;
            for (lane, image) in images.iter().enumerate() {
                let pixels = &image[row * size..][columns.clone()];
                values[start + lane..].chunks_mut(strides.pixel).zip(pixels).for_each(|(to, pixel)| to[0] = *pixel);
            }
        }
    }

    pub fn store(&self, images: &mut [&mut [f32]], factor: f32) {
        let (size, strides, values) = (self.size, self.strides(false), &self.values[..]);
        for (row, columns) in patches::<L>(size) {
            let start = strides.origin + row * strides.line + columns.start * strides.pixel;
            for (lane, image) in images.iter_mut().enumerate() {
                let pixels = &mut image[row * size..][columns.clone()];
                values[start + lane..]
                    .chunks(strides.pixel)
                    .zip(pixels)
                    .for_each(|(from, pixel)| *pixel = from[0] * factor);
            }
        }
    }

    /// Clears what a back-projection left outside the images.
    pub fn wipe(&mut self) {
        let size = self.size;
        for (row, values) in self.values.chunks_exact_mut(self.pitch * L).enumerate() {
            if (BEFORE..BEFORE + size).contains(&row) {
                values[..BEFORE * L].fill(0.0);
                values[(BEFORE + size) * L..][..EIGHT * L].fill(0.0);
            } else if row < BEFORE + size + EIGHT {
                values.fill(0.0);
            }
        }
    }
}

/// Pieces of rows, in an order that keeps a copy within the cache whichever way it turns.
fn patches<const L: usize>(size: usize) -> impl Iterator<Item = (usize, std::ops::Range<usize>)> {
    let (height, width) = (if L == 1 { 16 } else { 1 }, 128);
    (0..size).step_by(height).flat_map(move |top| {
        (0..size)
            .step_by(width)
            .flat_map(move |left| (top..size.min(top + height)).map(move |row| (row, left..size.min(left + width))))
    })
}
