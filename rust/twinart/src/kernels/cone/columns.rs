//! A volume and a view as the kernel wants them: in columns along the rotation axis.

use std::ops::Range;

use crate::vector::aligned::Aligned;
use crate::vector::lanes::WIDE;
use crate::{ConeBeam, Real, Result, Runtime};

/// Rows or slices that are turned into columns at a time. With more, their lines would evict each other.
const EIGHT: usize = 8;

/// Pixels along the side of a tile, whose columns stay in the second cache for all the views of a pass.
pub(super) const TILE: usize = 16;

/// Whole vectors. If they are many, then an odd number, so that neighbouring columns use different cache sets.
pub(super) fn stride(height: usize) -> usize {
    (height.div_ceil(WIDE) | usize::from(height > 128)) * WIDE
}

/// The rows and the columns of pixels in a tile.
pub(super) fn extent(tile: usize, size: usize) -> [Range<usize>; 2] {
    [tile / size.div_ceil(TILE), tile % size.div_ceil(TILE)].map(|k| k * TILE..size.min((k + 1) * TILE))
}

/// `[tile][row][column][slice]`.
pub(super) struct Volume<T> {
    size: usize,
    pub slices: usize,
    pub stride: usize,
    pub values: Aligned<T>,
}

impl<T: Real> Volume<T> {
    pub fn new(cone: &ConeBeam) -> Self {
        let [slices, size, _] = cone.volume_shape();
        let values = Aligned::zeros(size.next_multiple_of(TILE).pow(2) * stride(slices));
        Self { size, slices, stride: stride(slices), values }
    }

    pub fn tile_length(&self) -> usize {
        TILE * TILE * self.stride
    }

    /// From `[slice][row][column]`.
    pub fn load(&mut self, image: &[T], runtime: &Runtime) -> Result<()> {
        let (size, slices, stride, length) = (self.size, self.slices, self.stride, self.tile_length());
        runtime.each(self.values.chunks_mut(size.div_ceil(TILE) * length).enumerate(), |(band, tiles)| {
            for (first, row) in (0..slices).step_by(EIGHT).flat_map(|first| (0..TILE).map(move |row| (first, row))) {
                if band * TILE + row >= size {
                    continue;
                }
                // Past the last slice it repeats, and no weight meets it.
                let line = |k: usize| &image[((first + k).min(slices - 1) * size + band * TILE + row) * size..][..size];
                let lines: [&[T]; EIGHT] = std::array::from_fn(line);
                for column in 0..size {
                    let start = column / TILE * length + (row * TILE + column % TILE) * stride + first;
                    tiles[start..start + EIGHT].iter_mut().zip(&lines).for_each(|(value, line)| *value = line[column]);
                }
            }
            Ok(())
        })
    }

    /// The inverse of [`Self::load`].
    pub fn store(&self, image: &mut [T], runtime: &Runtime) -> Result<()> {
        let (size, stride, length) = (self.size, self.stride, self.tile_length());
        let mut bands: Vec<_> =
            self.values.chunks(size.div_ceil(TILE) * length).map(|tiles| (tiles, Vec::new())).collect();
        for slice in image.chunks_mut(size * size) {
            bands.iter_mut().zip(slice.chunks_mut(TILE * size)).for_each(|((_, parts), part)| parts.push(part));
        }
        runtime.each(bands, |(tiles, mut parts)| {
            for row in 0..parts[0].len() / size {
                for (parts, first) in parts.chunks_mut(EIGHT).zip((0..).step_by(EIGHT)) {
                    for column in 0..size {
                        let start = column / TILE * length + (row * TILE + column % TILE) * stride + first;
                        parts
                            .iter_mut()
                            .zip(&tiles[start..])
                            .for_each(|(part, value)| part[row * size + column] = *value);
                    }
                }
            }
            Ok(())
        })
    }
}

/// One view's values as `[detector][row]`, with room on both sides for a map to read.
pub(super) struct ViewData<T> {
    pub view: usize,
    pub stride: usize,
    detectors: usize,
    pub padded: Aligned<T>,
}

impl<T: Real> ViewData<T> {
    pub fn new(cone: &ConeBeam, view: usize) -> Self {
        let [_, rows, detectors] = cone.data_shape();
        let stride = stride(rows);
        Self { view, stride, detectors, padded: Aligned::zeros((detectors + 1) * stride + 4 * WIDE) }
    }

    pub fn values(&mut self) -> &mut [T] {
        &mut self.padded[WIDE..][..self.detectors * self.stride]
    }

    /// Calls `visit(index, value)` for each ray, with its index in a view `[row][detector]` of this many rows.
    #[inline(always)]
    pub fn each(&mut self, rows: usize, mut visit: impl FnMut(usize, &mut T)) {
        let (detectors, stride) = (self.detectors, self.stride);
        for first in (0..rows).step_by(EIGHT) {
            for (detector, column) in self.values().chunks_exact_mut(stride).enumerate() {
                (first..rows.min(first + EIGHT)).for_each(|row| visit(row * detectors + detector, &mut column[row]));
            }
        }
    }
}
