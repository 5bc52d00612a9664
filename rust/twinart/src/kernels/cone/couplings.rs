//! Sums over the rays' entries. An entry is a length within a pixel times a share of a slice, so each sum is, layer by
//! layer, one over the pixels times one over the slices.

use super::ConeProjector;
use super::columns::{TILE, extent};
use super::plan::{Plan, ViewRays};
use crate::vector::simd::dispatch;
use crate::{Real, Result, Runtime};

/// What each ray is multiplied by.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum With {
    Itself,
    /// The sum of all its view's rays. A step of one over that cannot overshoot.
    ItsView,
}

impl<T: Real> ConeProjector<T> {
    /// `[view][detector][row]`: each ray's inner product, in square pixels and without the secants.
    pub(super) fn products(&self, with: With, runtime: &Runtime) -> Result<Vec<T>> {
        let ([views, rows, detectors], size) = (self.cone.data_shape(), self.cone.volume_shape()[1]);
        let by_row = runtime.map(0..self.layers.count, |layer| Ok(self.over_slices(layer, with)))?;
        let mut products = vec![T::ZERO; views * detectors * rows];
        runtime.each(products.chunks_mut(detectors * rows).enumerate(), |(view, products)| {
            let (view_rays, mut plan) = (ViewRays::new(&self.cone, &self.layers, view), Plan::<T>::default());
            let mut by_layer = vec![T::ZERO; detectors * self.layers.count];
            dispatch!(runtime.simd.level, _ => {
                for tile in 0..size.div_ceil(TILE).pow(2) {
                    plan.trace(&view_rays, &extent(tile, size), &(0..detectors));
                    let mut totals = [T::ZERO; TILE * TILE];
                    for (layer, entries) in plan.layers() {
                        entries.iter().for_each(|entry| totals[entry.pixel as usize] += entry.weight);
                        for entry in entries {
                            let other = if with == With::Itself { entry.weight } else { totals[entry.pixel as usize] };
                            by_layer[entry.detector as usize * self.layers.count + layer] += entry.weight * other;
                        }
                    }
                }
                for (column, sums) in products.chunks_mut(rows).zip(by_layer.chunks(self.layers.count)) {
                    for (&sum, factors) in sums.iter().zip(&by_row).filter(|(sum, _)| **sum > T::ZERO) {
                        column.iter_mut().zip(factors).for_each(|(product, factor)| *product += sum * *factor);
                    }
                }
            });
            let least = T::of(T::SHORTEST_RAY * T::SHORTEST_RAY);
            products.iter_mut().for_each(|product| *product = if *product > least { *product } else { T::ZERO });
            Ok(())
        })?;
        Ok(products)
    }

    fn over_slices(&self, layer: usize, with: With) -> Vec<T> {
        let rows: Vec<_> = (0..self.cone.rows).map(|row| self.layers.shares(&self.cone, layer, row)).collect();
        let mut totals = vec![0.0; self.cone.slices];
        rows.iter().flatten().for_each(|(slice, share)| totals[*slice] += share);
        let term = |&(slice, share): &(usize, f64)| share * if with == With::Itself { share } else { totals[slice] };
        rows.iter().map(|shares| T::of(shares.iter().map(term).sum())).collect()
    }

    /// The products `With::ItsView`, and the largest of them.
    pub(super) fn couplings(&self, runtime: &Runtime) -> Result<&(Vec<T>, f64)> {
        if let Some(couplings) = self.couplings.get() {
            return Ok(couplings);
        }
        // Computed outside the cell: a worker that waited on it could be the one needed to finish it.
        let products = self.products(With::ItsView, runtime)?;
        let largest = products.iter().fold(T::ZERO, |a, b| a.at_least(*b)).f64();
        Ok(self.couplings.get_or_init(|| (products, largest)))
    }
}
