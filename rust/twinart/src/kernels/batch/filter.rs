//! The filtered step of a block of views, for many slices. [`Block::poles`] has the idea.

use crate::geometry::blocks::{self, Block};
use crate::geometry::track::Track;
use crate::vector::lanes::each;

const TINY: f32 = blocks::TINY as f32;

/// For each track, in pixels: its product with the sum of its view's rays, and how far it is from its neighbour.
pub(super) fn couplings(tracks: &[Track], size: usize) -> impl Iterator<Item = (f32, f64)> {
    let size = size as f64;
    tracks.iter().enumerate().map(move |(ray, track)| {
        let other = tracks[if ray > 0 { ray - 1 } else { (tracks.len() - 1).min(1) }];
        // The lines between which it is in the image.
        let (a, b) = (-track.start / track.slope, (size - track.start) / track.slope);
        let (first, last) = (a.min(b).max(-0.5), a.max(b).min(size - 0.5));
        let length = track.length();
        let apart = |line: f64| (track.at(line) - other.at(line)).abs().max(1e-9) / length;
        let crowding = if tracks.len() > 1 { (1.0 / apart(first) + 1.0 / apart(last)) / 2.0 } else { 0.0 };
        let chord = (last - first).max(0.0) * length;
        let coupling = if chord > 0.0 { chord.max(1.0) * crowding.min(size).max(0.8 * length) } else { 0.0 };
        (coupling as f32, apart(size / 2.0))
    })
}

pub(super) struct Filter<const L: usize> {
    /// For each pole: what a running mean keeps from one detector to the next, and its weight in `1 − F`.
    poles: [[[f32; L]; 2]; 3],
}

impl<const L: usize> Filter<L> {
    /// `pitch` is the spacing of the rays in pixels, and `stiffness` the least that any of them has.
    pub fn new(block: &Block, size: usize, pitch: f64, strongest: f32, stiffness: [f32; L]) -> Self {
        let mut poles = [[[0.0; L]; 2]; 3];
        for lane in 0..L {
            let own = block.poles(size, pitch, f64::from(strongest / (strongest + stiffness[lane])));
            for ([keeps, weights], [keep, weight]) in poles.iter_mut().zip(own) {
                (keeps[lane], weights[lane]) = (keep as f32, weight as f32);
            }
        }
        Self { poles }
    }

    /// Turns a view's residuals into its steps.
    #[inline(always)]
    pub fn apply(&self, row: &mut [[f32; L]], couplings: &[f32], stiffness: impl Fn(usize) -> [f32; L]) {
        let mut scales = Vec::with_capacity(row.len());
        for (ray, (residual, &coupling)) in row.iter_mut().zip(couplings).enumerate() {
            let (hits, stiffness) = (f32::from(coupling > 0.0), stiffness(ray));
            let scale = each::<L>(|lane| hits / (coupling + (1.0 - hits) + stiffness[lane]).sqrt());
            *residual = each(|lane| residual[lane] * scale[lane] + TINY);
            scales.push(scale);
        }
        let mut filtered = row.to_vec();
        // One slice waits for each mean, so it runs all three at once. Many have the registers for one.
        for poles in self.poles.chunks(if L == 1 { 3 } else { 1 }) {
            let mut means = [[0.0; L]; 3];
            for (filtered, residual) in filtered.iter_mut().zip(&*row) {
                for (mean, [keep, weight]) in means.iter_mut().zip(poles) {
                    *mean = each(|lane| keep[lane] * mean[lane] + residual[lane]);
                    *filtered = each(|lane| filtered[lane] - weight[lane] * mean[lane]);
                }
            }
        }
        for poles in self.poles.chunks(if L == 1 { 3 } else { 1 }) {
            let mut means = [[0.0; L]; 3];
            for (filtered, residual) in filtered.iter_mut().zip(&*row).rev() {
                for (mean, [keep, weight]) in means.iter_mut().zip(poles) {
                    let before = each::<L>(|lane| keep[lane] * mean[lane]);
                    *filtered = each(|lane| filtered[lane] - weight[lane] * before[lane]);
                    *mean = each(|lane| before[lane] + residual[lane]);
                }
            }
        }
        for ((step, filtered), scale) in row.iter_mut().zip(&filtered).zip(&scales) {
            *step = each(|lane| if filtered[lane].abs() > 1e4 * TINY { filtered[lane] * scale[lane] } else { 0.0 });
        }
    }
}
