//! Where the lines of an image lie in a padded image.

use std::ops::Range;

use crate::vector::simd::WIDEST;

/// Lines in a strip. A task of a parallel sweep is one or two strips, and a strip stays in cache while it is
/// back-projected for one view and projected for the next.
pub(crate) const STRIP: usize = 32;

/// Zeros between one line and the next: more than a ray can stray from the image within a strip.
pub(crate) const MARGIN: usize = STRIP + WIDEST;

#[derive(Clone, Copy)]
pub(crate) struct StripLayout {
    /// Pixels in a line, and lines in the image.
    pub size: usize,
    /// `size` in whole vectors.
    pub width: usize,
    pub stride: usize,
    /// Zeros before a strip's first line: at least half a margin.
    pub lead: usize,
}

impl StripLayout {
    pub fn new(size: usize) -> Self {
        let width = size.next_multiple_of(WIDEST);
        // An odd number of cache lines, so that the lines of a strip use different cache sets.
        Self { size, width, stride: (((width + MARGIN) / WIDEST) | 1) * WIDEST, lead: 2 * MARGIN }
    }

    pub fn strips(self) -> usize {
        self.size.div_ceil(STRIP)
    }

    #[inline(always)]
    pub fn strip_length(self) -> usize {
        self.lead + STRIP * self.stride
    }

    /// The lines of the image that a strip holds.
    #[inline(always)]
    pub fn lines(self, strip: usize) -> Range<usize> {
        strip * STRIP..self.size.min((strip + 1) * STRIP)
    }

    /// Where `line` starts within its strip.
    #[inline(always)]
    pub fn start(self, line: usize) -> usize {
        self.lead + line % STRIP * self.stride
    }

    #[inline(always)]
    pub fn start_in_image(self, line: usize) -> usize {
        line / STRIP * self.strip_length() + self.start(line)
    }
}
