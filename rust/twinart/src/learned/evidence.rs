//! What the network sees. Every channel scales with the data, and none holds more of the image's level than whether it
//! is within the noise of zero.
//!
//! ```text
//! 0..4    the block's pixels, less their smoothed surroundings
//! 4..8    the residual's back-projection
//! 8       the block's mean, cut off at twice the noise
//! 9, 10   the noise nearby: within blocks, and in their means
//! 11      the noise times a measure of the density, negated for an image that the network made
//! 12..25  the slices before and after: the image's curvature and slope, the residual's sum, and its mean difference
//! 25, 26  the noise at periods of about twelve pixels, and at longer ones, where a detector's blur leaves most of it
//! 27      by how much plain back-projection varies more than its noise, far around. It is about zero in an even body.
//! 28..32  what the slices two steps away add to this one
//! ```

use super::convolution::{Block, CHANNELS};
use crate::Result;
use crate::error::{require, require_length, require_positive};
use crate::real::require_finite;

/// The noise is averaged twice over this many blocks on each side.
const NEARBY: usize = 4;
/// The same for what varies slowly, and so needs more blocks to be measured.
const AROUND: usize = 8;
const NARROW: [f32; 3] = [0.25, 0.5, 0.25];
const WIDE: [f32; 7] = [0.0625, 0.125, 0.1875, 0.25, 0.1875, 0.125, 0.0625];

/// Images, with what their data says of them.
#[derive(Clone, Copy)]
pub struct Evidence<'a> {
    pub(super) image: &'a [f32],
    residual: &'a [f32],
    noise: &'a [f32],
    pub(super) shape: [usize; 3],
    density: f64,
    is_refined: bool,
}

impl<'a> Evidence<'a> {
    /// `image` is from a total-variation solve, and `residual` is the filtered back-projection of `b − A · image`.
    /// `noise` is the same with every other view negated. They hold one or more volumes of this shape, `[slices, rows,
    /// columns]`, whose slices are neighbours.
    ///
    /// The ramp of both should level off where the views' lines through the spectrum part: divide it by
    /// `hypot(1, 0.6 π · frequency / density)`, with the frequency in cycles per pixel.
    pub fn new(image: &'a [f32], residual: &'a [f32], noise: &'a [f32], shape: [usize; 3]) -> Result<Self> {
        let voxels = shape.iter().fold(1usize, |all, count| all.saturating_mul(*count));
        require(voxels > 0 && !image.is_empty() && image.len().is_multiple_of(voxels), || {
            format!("the shape {shape:?} does not fit {} values", image.len())
        })?;
        for (what, values) in [("the image", image), ("the residual", residual), ("the noise", noise)] {
            require_length(what, values.len(), image.len())?;
            require_finite(what, values)?;
        }
        Ok(Self { image, residual, noise, shape, density: 1.0, is_refined: false })
    }

    /// The scan's directions in half a turn, for each pixel of the image's width. The default is 1.
    pub fn density(self, density: f64) -> Result<Self> {
        require_positive("density", density)?;
        Ok(Self { density, ..self })
    }

    /// Says that the image is the network's own, from an earlier pass.
    pub fn refined(self, is_refined: bool) -> Self {
        Self { is_refined, ..self }
    }

    /// `[slice][row of blocks][block][channel]`. This is for the project's training, and may change with any release.
    #[doc(hidden)]
    pub fn channels(&self) -> Vec<f32> {
        let mut all = Vec::new();
        for slice in (0..self.image.len() / (self.shape[1] * self.shape[2])).map(|index| self.slice(index)) {
            let mut blocks = vec![[0.0; CHANNELS]; slice.blocks[0] * slice.blocks[1]];
            blocks.chunks_mut(slice.blocks[1]).enumerate().for_each(|(row, blocks)| slice.channels(row, blocks));
            all.extend(blocks.as_flattened());
        }
        all
    }

    pub(super) fn slice(&self, index: usize) -> Slice<'a> {
        let [slices, height, width] = self.shape;
        let (blocks, place) = ([height.div_ceil(2), width.div_ceil(2)], index % slices);
        let of = |values: &'a [f32], index: usize| Picture(&values[index * height * width..][..height * width], width);
        let both = |index: usize| [of(self.image, index), of(self.residual, index)];
        // At a volume's end, the slice on one side stands for both.
        let around = |step: usize| {
            let (before, after) =
                ((place >= step).then(|| index - step), (place + step < slices).then(|| index + step));
            Some([both(before.or(after)?), both(after.or(before)?)])
        };
        let (image, noise) = (of(self.image, index), of(self.noise, index));
        let spread = |power: Vec<f32>| {
            let even = [1.0 / (2 * NEARBY + 1) as f32; 2 * NEARBY + 1];
            smoothed(&smoothed(&power, blocks[1], &even), blocks[1], &even).iter().map(|mean| mean.sqrt()).collect()
        };
        // The mean size of the difference between two maps of blocks. Unlike its power, it is little moved by an edge.
        let amplitude = |first: &[f32], second: &[f32]| {
            let even = [1.0 / (2 * AROUND + 1) as f32; 2 * AROUND + 1];
            let sizes: Vec<f32> = first.iter().zip(second).map(|(a, b)| 4.0 * (a - b).abs()).collect();
            smoothed(&smoothed(&sizes, blocks[1], &even), blocks[1], &even)
        };
        let blurred = |means: &[f32]| {
            let narrow = smoothed(means, blocks[1], &NARROW);
            [smoothed(&narrow, blocks[1], &WIDE), narrow]
        };
        let (means, mut plain) = (image.map(blocks, mean), of(self.residual, index).map(blocks, mean));
        plain.iter_mut().zip(&means).for_each(|(plain, mean)| *plain += mean);
        let ([wide, narrow], [wide_plain, narrow_plain]) = (blurred(&noise.map(blocks, mean)), blurred(&plain));
        let size = (1.0 + 0.3 * self.density.ln()).clamp(0.2, 1.4) as f32;
        Slice {
            blocks,
            width,
            own: both(index),
            near: around(1),
            far: around(2),
            surroundings: smoothed(&means, blocks[1], &NARROW),
            fine: spread(noise.map(blocks, |pixels| mean(pixels.map(|one| (one - mean(pixels)).powi(2))))),
            coarse: spread(noise.map(blocks, |pixels| mean(pixels).powi(2))),
            broad: [amplitude(&narrow, &wide), amplitude(&wide, &vec![0.0; wide.len()])],
            variation: amplitude(&narrow_plain, &wide_plain),
            kind: if self.is_refined { -size } else { size },
        }
    }
}

#[inline(always)]
fn mean([a, b, c, d]: [f32; 4]) -> f32 {
    0.25 * ((a + b) + (c + d))
}

/// Pixels, and their width.
#[derive(Clone, Copy)]
struct Picture<'a>(&'a [f32], usize);

impl Picture<'_> {
    /// The pixels of each block in a row. An odd size repeats its last row and column.
    #[inline(always)]
    fn row(self, row: usize) -> impl Fn(usize) -> [f32; 4] {
        let Self(pixels, width) = self;
        let [top, bottom] = [0, 1].map(|k| &pixels[((2 * row + k) * width).min(pixels.len() - width)..][..width]);
        move |block| {
            let (left, right) = (2 * block, (2 * block + 1).min(width - 1));
            [top[left], top[right], bottom[left], bottom[right]]
        }
    }

    fn map(self, [rows, columns]: [usize; 2], value: impl Fn([f32; 4]) -> f32) -> Vec<f32> {
        let mut values = Vec::with_capacity(rows * columns);
        (0..rows).for_each(|row| values.extend((0..columns).map(self.row(row)).map(&value)));
        values
    }
}

/// Along both axes, with the edges continued.
fn smoothed(values: &[f32], width: usize, taps: &[f32]) -> Vec<f32> {
    let (height, reach) = (values.len() / width, taps.len() / 2);
    let (mut results, mut line) = (vec![0.0; values.len()], vec![0.0; width + 2 * reach]);
    let add = |to: &mut [f32], from: &[f32], tap: f32| to.iter_mut().zip(from).for_each(|(to, from)| *to += tap * from);
    for (row, results) in results.chunks_exact_mut(width).enumerate() {
        line.fill(0.0);
        for (k, tap) in taps.iter().enumerate() {
            add(&mut line[reach..], &values[(row + k).saturating_sub(reach).min(height - 1) * width..][..width], *tap);
        }
        let (first, last) = (line[reach], line[reach + width - 1]);
        line[..reach].fill(first);
        line[reach + width..].fill(last);
        taps.iter().enumerate().for_each(|(k, tap)| add(results, &line[k..], *tap));
    }
    results
}

/// The evidence of one slice. Pairs of pictures are an image and its residual.
pub(super) struct Slice<'a> {
    /// Their rows and columns.
    pub blocks: [usize; 2],
    pub width: usize,
    own: [Picture<'a>; 2],
    /// The slices before and after, at one and at two steps.
    near: Option<[[Picture<'a>; 2]; 2]>,
    far: Option<[[Picture<'a>; 2]; 2]>,
    /// For each block.
    surroundings: Vec<f32>,
    fine: Vec<f32>,
    coarse: Vec<f32>,
    broad: [Vec<f32>; 2],
    variation: Vec<f32>,
    kind: f32,
}

impl Slice<'_> {
    /// Fills a row of blocks that were zero.
    pub fn channels(&self, row: usize, to: &mut [Block]) {
        fn four(value: impl Fn(usize) -> f32) -> [f32; 4] {
            [value(0), value(1), value(2), value(3)]
        }
        let ([rows, columns], [image, residual]) = (self.blocks, self.own.map(|picture| picture.row(row)));
        let line = |row: usize| &self.surroundings[row * columns..][..columns];
        let (middle, beside) = (line(row), [line(row.saturating_sub(1)), line((row + 1).min(rows - 1))]);
        let [near, far] = [self.near, self.far].map(|pairs| pairs.map(|pairs| pairs.map(|p| p.map(|p| p.row(row)))));
        for (block, to) in to.iter_mut().enumerate() {
            let (x, to) = (image(block), to.as_chunks_mut::<4>().0);
            let sides = [block.saturating_sub(1), (block + 1).min(columns - 1)];
            let between = |own: f32, other: f32| own + 0.25 * (other - own);
            to[0] = four(|k| {
                let [own, other] = [block, sides[k % 2]].map(|column| between(middle[column], beside[k / 2][column]));
                x[k] - between(own, other)
            });
            to[1] = residual(block);
            let (fine, coarse) = (self.fine[row * columns + block], self.coarse[row * columns + block]);
            let noise = (fine * fine + coarse * coarse).sqrt();
            to[2] = [mean(x).max(-2.0 * noise).min(2.0 * noise), fine, coarse, self.kind * noise];
            let [broad, broadest] = [0, 1].map(|band| self.broad[band][row * columns + block]);
            to[6] = [0.0, broad, broadest, (self.variation[row * columns + block] - broad).min(2.0 * broad)];
            if let Some([[before, missed_before], [after, missed_after]]) = &near {
                let (a, b, c, d) = (before(block), after(block), missed_before(block), missed_after(block));
                (to[3], to[4]) = (four(|k| (a[k] - x[k]) + (b[k] - x[k])), four(|k| b[k] - a[k]));
                (to[5], to[6][0]) = (four(|k| c[k] + d[k]), mean(d) - mean(c));
            }
            if let Some([[before, missed_before], [after, missed_after]]) = &far {
                let (a, b, c, d) = (before(block), after(block), missed_before(block), missed_after(block));
                to[7] = four(|k| 0.5 * ((a[k] - x[k]) + (b[k] - x[k]) + (c[k] + d[k])));
            }
        }
    }
}
