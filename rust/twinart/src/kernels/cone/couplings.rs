//! Sums over the rays' entries. An entry is a length within a pixel times a share of a slice, so each sum is, layer by
//! layer, one over the pixels times one over the slices.

use super::ConeProjector;
use super::columns::{TILE, extent};
use super::layers::Window;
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
        let on_a_circle = self.over_slices(self.layers.window(&self.cone, 0), with);
        let mut products = vec![T::ZERO; views * detectors * rows];
        runtime.each(products.chunks_mut(detectors * rows).enumerate(), |(view, products)| {
            let (view_rays, mut plan) = (ViewRays::new(&self.cone, &self.layers, view), Plan::<T>::default());
            let on_a_helix = self.cone.is_helical().then(|| self.over_slices(view_rays.window, with));
            let by_row = on_a_helix.as_ref().unwrap_or(&on_a_circle);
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
                    for (&sum, factors) in sums.iter().zip(by_row.chunks(rows)).filter(|(sum, _)| **sum > T::ZERO) {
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

    /// `[layer][row]`.
    fn over_slices(&self, window: Window, with: With) -> Vec<T> {
        let (mut sums, mut totals) = (Vec::new(), vec![0.0; self.layers.slices]);
        let own = |slice: usize| slice.wrapping_add_signed(-window.first);
        for layer in 0..self.layers.count {
            let shares = |row| self.layers.shares(&self.cone, window, layer, row);
            totals.fill(0.0);
            (0..self.cone.rows).flat_map(shares).for_each(|(slice, share)| totals[own(slice)] += share);
            let term =
                |(slice, share): (usize, f64)| share * if with == With::Itself { share } else { totals[own(slice)] };
            sums.extend((0..self.cone.rows).map(|row| T::of(shares(row).map(term).sum())));
        }
        sums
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
