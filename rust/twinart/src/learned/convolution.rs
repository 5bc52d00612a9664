//! A 3 × 3 convolution of 32 channels, with zeros around the image.
//!
//! ```text
//! rows        = [row][block][channel]
//! transformed = [term][group][channel], for each of the last three rows
//! weights     = [term][row of the kernel][input][output]
//! ```
//!
//! Along a row it is Winograd's F(4, 3) (Lavin and Gray, 2016): a *group* of four blocks takes six *terms* in place of
//! twelve products. Rows do not share any sum, so cutting an image into strips changes no bit.

use std::ops::Range;

use crate::SimdLevel;
use crate::vector::aligned::Aligned;
use crate::vector::lanes::{Lanes, dispatch_lanes, each, part, part_mut};

pub const CHANNELS: usize = 32;
pub type Block = [f32; CHANNELS];
const TERMS: usize = 6;
/// Groups whose sums stay in registers, and groups whose terms stay in the nearest cache.
const HELD: usize = 6;
const CACHED: usize = 4 * HELD;

fn blocks(values: &[f32]) -> &[Block] {
    values.as_chunks().0
}

fn blocks_mut(values: &mut [f32]) -> &mut [Block] {
    values.as_chunks_mut().0
}

/// Some rows of an image of blocks.
pub struct Rows {
    values: Aligned<f32>,
    rows: Range<usize>,
    columns: usize,
}

impl Rows {
    pub fn zeros(rows: Range<usize>, columns: usize) -> Self {
        Self { values: Aligned::zeros(rows.len() * columns * CHANNELS), rows, columns }
    }

    /// Empty for a row that it does not hold.
    pub fn row(&self, row: usize) -> &[Block] {
        match self.rows.contains(&row) {
            true => &blocks(&self.values)[(row - self.rows.start) * self.columns..][..self.columns],
            false => &[],
        }
    }

    pub fn row_mut(&mut self, row: usize) -> &mut [Block] {
        &mut blocks_mut(&mut self.values)[(row - self.rows.start) * self.columns..][..self.columns]
    }
}

pub struct Scratch {
    groups: usize,
    transformed: [Aligned<f32>; 3],
    sums: Aligned<f32>,
}

impl Scratch {
    pub fn new(columns: usize) -> Self {
        let groups = columns.div_ceil(4).next_multiple_of(HELD);
        let transformed = [(); 3].map(|()| Aligned::zeros(TERMS * groups * CHANNELS));
        Self { groups, transformed, sums: Aligned::zeros(TERMS * CACHED * CHANNELS) }
    }
}

#[derive(Clone, Copy)]
pub enum Output {
    /// It replaces what was there, with negative values cut off.
    Rectified,
    Added,
}

pub struct Kernel(Aligned<f32>);

impl Kernel {
    /// From `[row][column][input][output]`.
    pub fn new(weights: &[f32]) -> Self {
        const MIXES: [[f64; 3]; TERMS] =
            [[6., 0., 0.], [-4., -4., -4.], [-4., 4., -4.], [1., 2., 4.], [1., -2., 4.], [0., 0., 24.]];
        const PAIRS: usize = CHANNELS * CHANNELS;
        let mut mixed = Aligned::zeros(TERMS * 3 * PAIRS);
        for (place, weight) in mixed.iter_mut().enumerate() {
            let (mix, row, pair) = (MIXES[place / (3 * PAIRS)], place / PAIRS % 3, place % PAIRS);
            let taps = (0..3).map(|column| mix[column] * f64::from(weights[(3 * row + column) * PAIRS + pair]));
            *weight = (taps.sum::<f64>() / 24.0) as f32;
        }
        Self(mixed)
    }

    /// Works out these rows of `to`.
    pub fn apply(
        &self,
        from: &Rows,
        to: &mut Rows,
        rows: Range<usize>,
        output: Output,
        scratch: &mut Scratch,
        level: SimdLevel,
    ) {
        let Scratch { groups, transformed, sums } = scratch;
        dispatch_lanes!(level, lanes => {
            transform(from.row(rows.start.wrapping_sub(1)), blocks_mut(&mut transformed[1]));
            transform(from.row(rows.start), blocks_mut(&mut transformed[2]));
            for row in rows {
                transformed.rotate_left(1);
                transform(from.row(row + 1), blocks_mut(&mut transformed[2]));
                let inputs = [blocks(&transformed[0]), blocks(&transformed[1]), blocks(&transformed[2])];
                for (results, first) in to.row_mut(row).chunks_mut(4 * CACHED).zip((0..).step_by(CACHED)) {
                    let terms = blocks(&self.0).chunks_exact(3 * CHANNELS).zip(blocks_mut(sums).chunks_mut(CACHED));
                    for (term, (weights, sums)) in terms.enumerate() {
                        let some = sums.as_chunks_mut().0.iter_mut().take(results.len().div_ceil(4 * HELD));
                        for (sums, group) in some.zip((term * *groups + first..).step_by(HELD)) {
                            multiply(lanes, weights, &inputs, group, sums);
                        }
                    }
                    transform_back(blocks(sums), results, output);
                }
            }
        })
    }
}

#[inline(always)]
fn transform(row: &[Block], terms: &mut [Block]) {
    let groups = terms.len() / TERMS;
    for group in 0..groups {
        let at = |offset: usize| row.get((4 * group + offset).wrapping_sub(1)).unwrap_or(&[0.0; CHANNELS]);
        let (a, b, c, d, e, f) = (at(0), at(1), at(2), at(3), at(4), at(5));
        terms[group] = each(|k| 4.0 * a[k] - 5.0 * c[k] + e[k]);
        terms[groups + group] = each(|k| (e[k] + d[k]) - 4.0 * (c[k] + b[k]));
        terms[2 * groups + group] = each(|k| (e[k] - d[k]) - 4.0 * (c[k] - b[k]));
        terms[3 * groups + group] = each(|k| (e[k] - c[k]) + 2.0 * (d[k] - b[k]));
        terms[4 * groups + group] = each(|k| (e[k] - c[k]) - 2.0 * (d[k] - b[k]));
        terms[5 * groups + group] = each(|k| 4.0 * b[k] - 5.0 * d[k] + f[k]);
    }
}

/// One term of a few groups, from `first` on in each of the three rows.
#[inline(always)]
fn multiply<K: Lanes>(lanes: K, weights: &[Block], rows: &[&[Block]; 3], first: usize, results: &mut [Block; HELD]) {
    // Wide registers hold all the outputs at once, and narrow ones half of them.
    let at_once = const { K::SUMS / 4 };
    for start in (0..2).step_by(at_once) {
        let mut sums = [[lanes.splat(0.0); 2]; HELD];
        for (weights, row) in weights.as_chunks::<CHANNELS>().0.iter().zip(rows) {
            let inputs = &row[first..][..HELD];
            for (channel, weights) in weights.iter().enumerate() {
                for half in 0..at_once {
                    let weights = lanes.load(part(weights, (start + half) % 2));
                    for (sums, input) in sums.iter_mut().zip(inputs) {
                        sums[half] = lanes.mul_add(lanes.splat(input[channel]), weights, sums[half]);
                    }
                }
            }
        }
        for (sums, result) in sums.iter().zip(results.iter_mut()) {
            (0..at_once).for_each(|half| lanes.store(sums[half], part_mut(result, (start + half) % 2)));
        }
    }
}

#[inline(always)]
fn transform_back(terms: &[Block], results: &mut [Block], output: Output) {
    for (group, results) in results.chunks_mut(4).enumerate() {
        let at = |term: usize| &terms[term * CACHED + group];
        let (a, b, c, d, e, f) = (at(0), at(1), at(2), at(3), at(4), at(5));
        let found: [Block; 4] = [
            each(|k| a[k] + (b[k] + c[k]) + (d[k] + e[k])),
            each(|k| (b[k] - c[k]) + 2.0 * (d[k] - e[k])),
            each(|k| (b[k] + c[k]) + 4.0 * (d[k] + e[k])),
            each(|k| (b[k] - c[k]) + 8.0 * (d[k] - e[k]) + f[k]),
        ];
        for (result, found) in results.iter_mut().zip(&found) {
            *result = match output {
                Output::Rectified => each(|k| if found[k] < 0.0 { 0.0 } else { found[k] }),
                Output::Added => each(|k| result[k] + found[k]),
            };
        }
    }
}
