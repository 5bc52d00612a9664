//! A volume as the kernel wants it: in lines of whole vectors, along the slices or along the columns.

use crate::vector::aligned::Aligned;
use crate::vector::lanes::WIDE;
use crate::{Real, Result, Runtime};

/// Slices that are turned into lines at a time. With more, their rows would evict each other from the cache.
const EIGHT: usize = 8;

pub(super) struct Volume<T> {
    shape: [usize; 3],
    /// `[row][column][slice]`, and otherwise `[slice][row][column]`.
    is_upright: bool,
    /// From one line to the next.
    pub stride: usize,
    /// With a vector before the first line and after the last.
    pub padded: Aligned<T>,
}

impl<T: Real> Volume<T> {
    pub fn new(shape: [usize; 3], is_upright: bool) -> Self {
        let length = shape[if is_upright { 0 } else { 2 }];
        let (lines, stride) = (shape.iter().product::<usize>() / length, length.next_multiple_of(WIDE));
        Self { shape, is_upright, stride, padded: Aligned::zeros(lines * stride + 2 * WIDE) }
    }

    pub fn values(&mut self) -> &mut [T] {
        let end = self.padded.len() - WIDE;
        &mut self.padded[WIDE..end]
    }

    /// The lines for each index of its outermost axis.
    pub fn inner(&self) -> usize {
        self.shape[if self.is_upright { 2 } else { 1 }]
    }

    pub fn turn(&mut self, is_upright: bool, runtime: &Runtime) -> Result<()> {
        if is_upright == self.is_upright {
            return Ok(());
        }
        let mut image = vec![T::ZERO; self.shape.iter().product()];
        self.store(&mut image, runtime)?;
        *self = Self::new(self.shape, is_upright);
        self.load(&image, runtime)
    }

    /// From `[slice][row][column]`.
    pub fn load(&mut self, image: &[T], runtime: &Runtime) -> Result<()> {
        let ([slices, rows, columns], stride) = (self.shape, self.stride);
        if !self.is_upright {
            let lines = self.values().chunks_mut(stride).zip(image.chunks(columns));
            lines.for_each(|(line, row)| line[..columns].copy_from_slice(row));
            return Ok(());
        }
        runtime.each(self.values().chunks_mut(columns * stride).enumerate(), |(row, lines)| {
            for first in (0..slices).step_by(EIGHT) {
                for (column, line) in lines.chunks_mut(stride).enumerate() {
                    (first..slices.min(first + EIGHT))
                        .for_each(|k| line[k] = image[(k * rows + row) * columns + column]);
                }
            }
            Ok(())
        })
    }

    /// The inverse of [`Self::load`].
    pub fn store(&mut self, image: &mut [T], runtime: &Runtime) -> Result<()> {
        let ([_, rows, columns], stride, is_upright) = (self.shape, self.stride, self.is_upright);
        let values = &*self.values();
        if !is_upright {
            let lines = values.chunks(stride).zip(image.chunks_mut(columns));
            lines.for_each(|(line, row)| row.copy_from_slice(&line[..columns]));
            return Ok(());
        }
        runtime.each(image.chunks_mut(EIGHT * rows * columns).zip((0..).step_by(EIGHT)), |(slices, first)| {
            for (pixel, line) in values.chunks(stride).enumerate() {
                slices[pixel..]
                    .iter_mut()
                    .step_by(rows * columns)
                    .zip(&line[first..])
                    .for_each(|(to, from)| *to = *from);
            }
            Ok(())
        })
    }
}
