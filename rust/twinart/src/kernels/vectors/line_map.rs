//! The map between a line of voxels and a row of samples, which all the lines of a plane share.
//!
//! Every other sample is about a voxel on, so sixteen outputs depend on a few diagonals, and each diagonal is one
//! unaligned load. It is made anew for each plane of each view, so it allocates nothing once it has grown.

use crate::Real;
use crate::vector::lanes::{Lanes, WIDE, add_product};

pub(super) struct Entry {
    /// The entries of a group lie near one diagonal, and their outputs in one vector.
    pub group: u32,
    pub output: u32,
    pub input: u32,
    pub weight: f64,
}

#[derive(Clone, Copy)]
struct Group {
    vector: u32,
    /// Its diagonals, by where their loads start; counted from `WIDE` before the input.
    first: u32,
    end: u32,
    /// Where its weights start.
    offset: u32,
}

#[derive(Default)]
pub(super) struct LineMap<T> {
    pub entries: Vec<Entry>,
    groups: Vec<Group>,
    weights: Vec<[T; WIDE]>,
}

impl<T: Real> LineMap<T> {
    /// From the `entries`, which it takes. They are in fewer than `groups` groups.
    #[inline(always)]
    pub fn build(&mut self, groups: usize) {
        let diagonal = |entry: &Entry| entry.input + WIDE as u32 - entry.output % WIDE as u32;
        self.groups.clear();
        self.groups.resize(groups, Group { vector: 0, first: u32::MAX, end: 0, offset: 0 });
        for entry in &self.entries {
            let group = &mut self.groups[entry.group as usize];
            (group.first, group.end) = (group.first.min(diagonal(entry)), group.end.max(diagonal(entry) + 1));
            group.vector = entry.output / WIDE as u32;
        }
        let mut total = 0;
        for group in &mut self.groups {
            (group.offset, total) = (total, total + group.end.saturating_sub(group.first));
        }
        self.weights.clear();
        self.weights.resize(total as usize, [T::ZERO; WIDE]);
        for entry in self.entries.drain(..) {
            let group = self.groups[entry.group as usize];
            let weights = &mut self.weights[(group.offset + diagonal(&entry) - group.first) as usize];
            weights[entry.output as usize % WIDE] = T::of(entry.weight);
        }
        self.groups.retain(|group| group.first < group.end);
    }

    /// Sets the outputs that it has, or `ADD`s to them. Each input needs `WIDE` finite values on both sides, and starts
    /// with those before it. The lines share the loads of the weights.
    #[inline(always)]
    pub fn apply<K: Lanes, const N: usize, const ADD: bool>(
        &self,
        lanes: K,
        inputs: [&[T]; N],
        (outputs, starts): (&mut [[T; WIDE]], [usize; N]),
    ) {
        for &Group { vector, first, end, offset } in &self.groups {
            let weights = &self.weights[offset as usize..][..(end - first) as usize];
            let (mut sums, mut windows) = ([[T::ZERO; WIDE]; N], inputs);
            for k in 0..N {
                windows[k] = &inputs[k][first as usize..][..weights.len() + WIDE - 1];
                if ADD {
                    sums[k] = outputs[starts[k] + vector as usize];
                }
            }
            for (diagonal, weights) in weights.iter().enumerate() {
                for k in 0..N {
                    let values = windows[k][diagonal..diagonal + WIDE].as_chunks().0[0];
                    sums[k] = add_product(lanes, sums[k], *weights, values);
                }
            }
            for k in 0..N {
                outputs[starts[k] + vector as usize] = sums[k];
            }
        }
    }
}
