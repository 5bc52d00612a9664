//! A nearly diagonal map from one column to another, with no gather or shuffle.
//!
//! Sixteen neighbouring outputs depend on a few diagonals, and each diagonal is one unaligned load of the inputs.
#![allow(unsafe_code)]

use std::ops::Range;

use crate::Real;
use crate::vector::aligned::Aligned;
use crate::vector::lanes::{Lanes, WIDE, add_product};

pub(super) struct Banded<T> {
    /// The vectors of the output, and of the input, that the map touches.
    pub outputs: Range<usize>,
    pub inputs: Range<usize>,
    /// How many values it reads, from `WIDE` before the input on. Those outside the input must only be finite.
    pub room: usize,
    diagonals: usize,
    /// For each vector of `outputs`, where its first diagonal starts within that room.
    starts: Vec<u32>,
    /// `[vector][diagonal][lane]`.
    weights: Aligned<T>,
}

/// The vectors that hold these indices.
fn vectors(indices: impl Iterator<Item = usize> + Clone) -> Range<usize> {
    indices.clone().min().map_or(0, |first| first / WIDE)..indices.max().map_or(0, |last| last / WIDE + 1)
}

impl<T: Real> Banded<T> {
    /// From each output's inputs and their weights.
    pub fn new(entries: &[Vec<(usize, f64)>]) -> Self {
        let outputs = vectors((0..entries.len()).filter(|output| !entries[*output].is_empty()));
        let of_vector = |vector: usize| {
            let lanes = entries[vector * WIDE..].iter().take(WIDE).enumerate();
            lanes.flat_map(|(lane, own)| own.iter().map(move |&(input, weight)| (lane, WIDE + input - lane, weight)))
        };
        let start = |vector| of_vector(vector).map(|entry| entry.1).min().unwrap_or(0);
        let starts: Vec<_> = outputs.clone().map(start).collect();
        let spans = outputs.clone().zip(&starts).flat_map(|(k, start)| of_vector(k).map(move |entry| entry.1 - start));
        let diagonals = spans.max().unwrap_or(0) + 1;
        let mut weights = Aligned::zeros(outputs.len() * diagonals * WIDE);
        for ((vector, start), own) in outputs.clone().zip(&starts).zip(weights.chunks_mut(diagonals * WIDE)) {
            of_vector(vector).for_each(|(lane, place, weight)| own[(place - start) * WIDE + lane] = T::of(weight));
        }
        Self {
            outputs,
            inputs: vectors(entries.iter().flatten().map(|entry| entry.0)),
            room: starts.iter().max().unwrap_or(&0) + diagonals + WIDE,
            starts: starts.into_iter().map(|start| start as u32).collect(),
            diagonals,
            weights,
        }
    }

    /// Maps `N` columns, which share the loads of the weights, and sets their outputs or `ADD`s to them.
    ///
    /// `from` says where each column's room starts in `inputs`, and `to` at which vector of `outputs` it goes.
    #[inline(always)]
    pub fn apply<K: Lanes, const N: usize, const ADD: bool>(
        &self,
        lanes: K,
        (inputs, from): (&[T], [usize; N]),
        (outputs, to): (&mut [[T; WIDE]], [usize; N]),
    ) {
        for k in 0..N {
            assert!(from[k] + self.room <= inputs.len() && to[k] + self.outputs.end <= outputs.len());
        }
        let weights = self.weights.as_chunks::<WIDE>().0.chunks_exact(self.diagonals);
        let (mut sources, mut targets) = ([inputs.as_ptr(); N], [outputs.as_mut_ptr(); N]);
        (0..N).for_each(|k| {
            (sources[k], targets[k]) = (sources[k].wrapping_add(from[k]), targets[k].wrapping_add(to[k]))
        });
        for ((vector, &start), weights) in self.outputs.clone().zip(&self.starts).zip(weights) {
            let mut sums = [[T::ZERO; WIDE]; N];
            for k in (0..N).filter(|_| ADD) {
                // SAFETY: `vector` is below `self.outputs.end`, which the assertion put within `outputs`.
                sums[k] = unsafe { *targets[k].add(vector) };
            }
            for (diagonal, weights) in weights.iter().enumerate() {
                for k in 0..N {
                    // SAFETY: every diagonal ends within `room`, by `new`, and the assertion put that within `inputs`.
                    let values = unsafe { *sources[k].add(start as usize + diagonal).cast() };
                    sums[k] = add_product(lanes, sums[k], *weights, values);
                }
            }
            for k in 0..N {
                // SAFETY: as for the loads of the sums.
                unsafe { *targets[k].add(vector) = sums[k] };
            }
        }
    }
}
