//! The map between slices and rows, which depends on nothing but the depth down the beam.
//!
//! So the depth is cut into layers, thin enough that no ray climbs a whole voxel within one. A ray sums its
//! pixels' columns of voxels within a layer, and only that sum goes through the map. On a curved detector the
//! layers are shells about the source.
//!
//! A helix has maps for a window of slices that moves with the source. The window moves by whole slices, and there is
//! a set of maps for each eighth of a slice that is left over.

use std::ops::Range;

use super::banded::Banded;
use crate::{ConeBeam, Geometry, Real};

/// In voxels, from one side of a layer to the other. Less would hardly lower the error.
const CLIMB: f64 = 2.0 / 3.0;
/// In pixels. Thicker layers would save little.
const THICKEST: f64 = 8.0;

/// The positions that a helix's source can have between two slices.
const PHASES: usize = 8;

/// Where a view's maps lie in the volume.
#[derive(Clone, Copy)]
pub(super) struct Window {
    /// Which set of maps.
    pub phase: usize,
    /// The slice that is their first.
    pub first: isize,
    pub slices: usize,
}

pub(super) struct Layers {
    pub count: usize,
    pub thickness: f64,
    /// From the first layer's near side to the axis.
    pub reach: f64,
    /// The slices in a window, and the place of the source in it at each phase.
    pub slices: usize,
    sources: Vec<f64>,
}

/// The length that `[low, high]` shares with each cell `[k − ½, k + ½]`, for those among `0..cells` that it meets.
pub(super) fn overlaps(low: f64, high: f64, cells: usize) -> impl Iterator<Item = (usize, f64)> {
    let met: Range<usize> = (low + 0.5) as usize..((high + 1.5) as usize).min(cells);
    met.map(move |k| (k, high.min(k as f64 + 0.5) - low.max(k as f64 - 0.5))).filter(|(_, length)| *length > 1e-9)
}

impl Layers {
    pub fn new(cone: &ConeBeam) -> Self {
        // A few of the rows then mostly get the layers that all of them have, and so the same weights.
        let steepest = cone.steepest().max(cone.fan.spread * cone.data_shape()[2] as f64 / 2.0);
        let (thickness, reach) = ((CLIMB / steepest).clamp(1.0, THICKEST), cone.fan.size() as f64 * 0.5f64.sqrt());
        let count = (2.0 * reach / thickness).ceil() as usize;
        let (slices, sources) = if cone.is_helical() {
            let rows = [-0.5, cone.rows as f64 - 0.5].map(|row| (row - cone.center_row) * cone.row_slope);
            let depths = [cone.fan.radius - reach, cone.fan.radius + reach];
            let top = (rows[0] * depths[0]).min(rows[0] * depths[1]).floor();
            let bottom = (rows[1] * depths[0]).max(rows[1] * depths[1]);
            ((bottom - top) as usize + 3, (0..PHASES).map(|phase| phase as f64 / PHASES as f64 - top).collect())
        } else {
            (cone.slices, vec![cone.center_slice])
        };
        Self { count, thickness: 2.0 * reach / count as f64, reach, slices, sources }
    }

    pub fn window(&self, cone: &ConeBeam, view: usize) -> Window {
        let place = cone.source_slice(cone.fan.layout.angles[view]) - self.sources[0];
        let steps = (place * PHASES as f64).round() as isize;
        let (phase, first) = (steps.rem_euclid(PHASES as isize) as usize, steps.div_euclid(PHASES as isize));
        Window { phase, first, slices: self.slices }
    }

    /// Of a row in the middle of a layer, in voxels.
    fn row_height(&self, cone: &ConeBeam, layer: usize) -> f64 {
        cone.row_slope * (cone.fan.radius - self.reach + (layer as f64 + 0.5) * self.thickness)
    }

    /// The share of a row that each slice of the window has. A row that is taller than the whole volume sees nothing
    /// else.
    fn in_window(&self, cone: &ConeBeam, phase: usize, layer: usize, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let height = self.row_height(cone, layer);
        let (middle, total) = (self.sources[phase] + (row as f64 - cone.center_row) * height, self.slices as f64);
        let met = overlaps(middle - height / 2.0, middle + height / 2.0, self.slices);
        met.map(move |(slice, length)| (slice, length / height.min(total)))
    }

    /// The same, for the slices of the volume.
    pub fn shares(
        &self,
        cone: &ConeBeam,
        window: Window,
        layer: usize,
        row: usize,
    ) -> impl Iterator<Item = (usize, f64)> {
        let met = self.in_window(cone, window.phase, layer, row);
        met.map(move |(slice, share)| (slice.wrapping_add_signed(window.first), share))
            .filter(|(slice, _)| *slice < cone.slices)
    }

    /// For each phase and layer, the map from slices to rows, and its transpose.
    pub fn maps<T: Real>(&self, cone: &ConeBeam) -> [Vec<Banded<T>>; 2] {
        let both = |index| {
            let of_row = |row| self.in_window(cone, index / self.count, index % self.count, row).collect();
            let rows: Vec<Vec<_>> = (0..cone.rows).map(of_row).collect();
            let mut slices = vec![Vec::new(); self.slices];
            for (row, shares) in rows.iter().enumerate() {
                shares.iter().for_each(|&(slice, share)| slices[slice].push((row, share)));
            }
            (Banded::new(&rows), Banded::new(&slices))
        };
        let (down, up) = (0..self.sources.len() * self.count).map(both).unzip();
        [down, up]
    }

    /// For each layer, the mean of the rows behind each slice. Past the detector, its outermost rows go on.
    pub fn interpolations<T: Real>(&self, cone: &ConeBeam) -> Vec<Banded<T>> {
        let one = |layer| {
            let height = self.row_height(cone, layer);
            let (last, half) = (cone.rows as f64 - 1.0, 0.5 / height.min(1.0));
            let mean = |slice: usize| {
                let middle = (cone.center_row + (slice as f64 - cone.center_slice) / height).clamp(0.0, last);
                let met: Vec<_> = overlaps(middle - half, middle + half, cone.rows).collect();
                let total: f64 = met.iter().map(|(_, length)| length).sum();
                met.into_iter().map(|(row, length)| (row, length / total)).collect()
            };
            Banded::new(&(0..cone.slices).map(mean).collect::<Vec<_>>())
        };
        (0..self.count).map(one).collect()
    }
}
