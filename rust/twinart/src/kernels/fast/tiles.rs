//! Fans and cones, tile by tile.

use std::f64::consts::{PI, SQRT_2, TAU};
use std::ops::Range;

use super::Filter;
use super::merged::{Filtered, Merger, Source, cubic};
use super::voxel_driven::{MergedView, Placement, STRETCH, TILE};
use crate::error::{require, require_length};
use crate::fourier::{Ramp, sinc};
use crate::vector::aligned::Aligned;
use crate::vector::lanes::{Lanes, dispatch_lanes};
use crate::{ConeBeam, Error, FanBeam, Geometry, Result, Runtime};

/// Slices in a tile, at most.
const TALLEST: usize = 32;
/// Merged views in half a turn, for each pixel of a tile's width.
const DENSITY: f64 = 1.75;

/// Filtered back-projection of fans, or FDK of a cone, at a cost that hardly grows with the number of views.
///
/// ```
/// use twinart::{FanBeam, Filter, Layout, Operator, Projector, Runtime, TiledFbp};
///
/// let angles: Vec<f64> = (0..180).map(|view| f64::from(2 * view).to_radians()).collect();
/// let (fan, runtime) = (FanBeam::new(Layout::new(&angles, 56).size(32), 100.0, 100.0)?, Runtime::new(1)?);
/// let sinogram = Projector::<f32>::new(fan.clone())?.apply(&[1.0; 32 * 32], &runtime)?;
/// let filter = Filter { shares: &[1f32.to_radians(); 180], window: &|_| 1.0 };
/// let image = TiledFbp::of_fans(&fan)?.reconstruct(&sinogram, filter, &runtime)?;
/// assert!((image[16 * 32 + 16] - 1.0).abs() < 0.03);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct TiledFbp {
    pub(super) fan: FanBeam,
    pub(super) cone: Option<ConeBeam>,
    ramp: Ramp,
    /// The detectors that the filtered views have, which go past both ends of the real ones.
    detectors: Range<isize>,
    /// Each view's number and angle, by rising angle.
    pub(super) views: Vec<(usize, f64)>,
    /// The image's rows and columns that are back-projected.
    region: [Range<usize>; 2],
}

pub(super) struct Tile {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub slices: Range<usize>,
    /// In pixels from the axis.
    pub middle: [f64; 2],
}

impl Tile {
    pub fn at([top, left]: [usize; 2], size: usize, slices: Range<usize>) -> Self {
        let (rows, columns, half) = (top..size.min(top + TILE), left..size.min(left + TILE), (size as f64 - 1.0) / 2.0);
        let middle = [(left + columns.end - 1) as f64 / 2.0 - half, half - (top + rows.end - 1) as f64 / 2.0];
        Self { rows, columns, slices, middle }
    }
}

impl TiledFbp {
    /// For a stack whose every row is a fan of its own.
    pub fn of_fans(fan: &FanBeam) -> Result<Self> {
        require(!fan.is_curved, || "tiles need a flat detector".into())?;
        let ((views, detectors), center) = (fan.sinogram_shape(), fan.layout.center);
        let corner = fan.size() as f64 / SQRT_2;
        let side = center.abs().max((detectors as f64 - 1.0 - center).abs());
        let reach = (corner / (fan.radius.powi(2) - corner.powi(2)).sqrt() / fan.spread).min(1.5 * side) + 3.0;
        let angle = |(sin, cos): (f64, f64)| sin.atan2(cos).rem_euclid(TAU);
        let mut views: Vec<_> = (0..views).map(|view| (view, angle(fan.layout.direction(view)))).collect();
        views.sort_by(|a, b| a.1.total_cmp(&b.1));
        let (ramp, detectors) =
            (Ramp::new(detectors, center, reach)?, (center - reach) as isize..(center + reach) as isize + 1);
        Ok(Self { fan: fan.clone(), cone: None, ramp, detectors, views, region: [0..fan.size(), 0..fan.size()] })
    }

    /// By the method of Feldkamp, Davis and Kress.
    pub fn of_cone(cone: &ConeBeam) -> Result<Self> {
        require(!cone.is_helical(), || "tiles need a circular path".into())?;
        Ok(Self { cone: Some(cone.clone()), ..Self::of_fans(&cone.fan)? })
    }

    /// Back-projects only around these rows and columns of the image. What is further away stays as it is.
    pub fn within(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        Self { region: [rows, columns], ..self }
    }

    /// `[slice, row, column]` from line integrals `[view, row, detector]`.
    pub fn reconstruct(&self, data: &[f32], filter: Filter, runtime: &Runtime) -> Result<Vec<f32>> {
        let (rows, size) = (filter.rows_of(data, self.fan.sinogram_shape())?, self.fan.size());
        let mut images = vec![0.0; self.cone.as_ref().map_or(rows, |cone| cone.slices) * size * size];
        if let Some(cone) = &self.cone {
            require_length("the data", data.len(), cone.data_shape().iter().product())?;
            self.add_rows(data, 0, filter, &mut images, runtime)?;
        } else {
            for (images, first) in images.chunks_mut(TALLEST * size * size).zip((0..).step_by(TALLEST)) {
                let filtered = self.filtered(data, first..rows.min(first + TALLEST), 0, filter, runtime)?;
                self.backproject(&filtered, images, runtime)?;
            }
        }
        Ok(images)
    }

    /// Adds to a cone's volume what its detector's rows from `first` on give it. `data` is `[view, row, detector]`.
    ///
    /// Over all the rows that sums to [`reconstruct`](Self::reconstruct), so a large scan can pass a few at a time.
    pub fn add_rows(
        &self,
        data: &[f32],
        first: usize,
        filter: Filter,
        volume: &mut [f32],
        runtime: &Runtime,
    ) -> Result<()> {
        let cone = self.cone.as_ref().ok_or_else(|| Error::Parameter("a fan's rows are slices of their own".into()))?;
        let rows = filter.rows_of(data, self.fan.sinogram_shape())?;
        require(first.saturating_add(rows) <= cone.rows, || format!("the detector has only {} rows", cone.rows))?;
        require_length("the volume", volume.len(), cone.slices * self.fan.size().pow(2))?;
        self.backproject(&self.filtered(data, 0..rows, first, filter, runtime)?, volume, runtime)
    }

    /// Some of the data's rows, of which the first is the cone's row `top`.
    fn filtered(
        &self,
        data: &[f32],
        rows: Range<usize>,
        top: usize,
        filter: Filter,
        runtime: &Runtime,
    ) -> Result<Filtered> {
        let (fan, (views, detectors), width) = (&self.fan, self.fan.sinogram_shape(), self.detectors.len());
        let pitch = fan.spread * fan.radius * fan.pixel_size();
        // The response of cubic interpolation, and of linear interpolation between half detectors.
        let own = |f: f64| sinc(f).powi(3) * (3.0 * sinc(f) - 2.0 * (PI * f).cos()) * sinc(f / 2.0).powi(2);
        let response = self.ramp.response(|f| (filter.window)(f) / own(f) / pitch);
        let cosines = |row: usize| -> Vec<f32> {
            let up = self.cone.as_ref().map_or(0.0, |cone| ((top + row) as f64 - cone.center_row) * cone.row_slope);
            let across = (0..detectors).map(|detector| (detector as f64 - fan.layout.center) * fan.spread);
            across.map(|across| (1.0 + across * across + up * up).sqrt().recip() as f32).collect()
        };
        let (cosines, all_rows): (Vec<_>, _) = (rows.clone().map(cosines).collect(), data.len() / (views * detectors));
        let mut values = Aligned::zeros(views * rows.len() * width);
        runtime.each(values.chunks_exact_mut(rows.len() * width).enumerate(), |(view, lines)| {
            let (mut buffers, mut weights, shares) =
                (self.ramp.buffers(), vec![0.0; detectors], filter.shares_of(view, views));
            let first = self.detectors.start.rem_euclid(self.ramp.length as isize) as usize;
            for ((line, row), cosines) in lines.chunks_exact_mut(width).zip(rows.clone()).zip(&cosines) {
                match shares {
                    [share] => weights.iter_mut().zip(cosines).for_each(|(to, cosine)| *to = cosine * share),
                    _ => weights
                        .iter_mut()
                        .zip(cosines)
                        .zip(shares)
                        .for_each(|((to, cosine), share)| *to = cosine * share),
                }
                self.ramp.transform(&data[(view * all_rows + row) * detectors..][..detectors], &weights, &mut buffers);
                buffers.spectrum.iter_mut().zip(&response).for_each(|(value, gain)| *value *= gain);
                self.ramp.invert(&mut buffers);
                buffers.view.rotate_left(first);
                let count = width.min(self.ramp.length);
                line[..count].copy_from_slice(&buffers.view[..count]);
            }
            Ok(())
        })?;
        Ok(Filtered {
            values,
            held: top..top + rows.len(),
            rows: self.cone.as_ref().map_or(rows.len(), |cone| cone.rows),
            width,
        })
    }

    fn backproject(&self, data: &Filtered, images: &mut [f32], runtime: &Runtime) -> Result<()> {
        let size = self.fan.size();
        let mut bands = Vec::new();
        for (block, first) in images.chunks_mut(TALLEST * size * size).zip((0..).step_by(TALLEST)) {
            let start = bands.len();
            bands.extend((0..size).step_by(TILE).map(|top| (top, first, Vec::new())));
            for image in block.chunks_exact_mut(size * size) {
                bands[start..].iter_mut().zip(image.chunks_mut(TILE * size)).for_each(|(band, rows)| band.2.push(rows));
            }
        }
        runtime.each(bands, |(top, first, mut slices)| {
            for left in (0..size).step_by(TILE) {
                let tile = Tile::at([top, left], size, first..first + slices.len());
                let meets = |own: &Range<usize>, other: &Range<usize>| own.start < other.end && other.start < own.end;
                if !meets(&tile.rows, &self.region[0]) || !meets(&tile.columns, &self.region[1]) {
                    continue;
                }
                runtime.check()?;
                let Some(voxels) = dispatch_lanes!(runtime.simd, lanes => self.tile(lanes, data, &tile)) else {
                    continue;
                };
                for (slice, pixels) in slices.iter_mut().enumerate() {
                    let lines = voxels.as_chunks::<16>().0[slice / 16 * TILE * TILE..].chunks_exact(TILE);
                    for (row, line) in pixels.chunks_exact_mut(size).zip(lines) {
                        row[tile.columns.clone()]
                            .iter_mut()
                            .zip(line)
                            .for_each(|(to, values)| *to += values[slice % 16]);
                    }
                }
            }
            Ok(())
        })
    }

    /// A point's distance from the source along the central ray, and its shadow in detectors from that ray's.
    #[inline(always)]
    pub(super) fn locate(&self, [x, y]: [f64; 2], (sin, cos): (f64, f64)) -> (f64, f64) {
        let depth = self.fan.radius - x * sin + y * cos;
        (depth, (x * cos + y * sin) / (depth * self.fan.spread))
    }

    /// The detectors and the slices that a tile's merged views need on each side of its middle's.
    pub(super) fn extent(&self, tile: &Tile) -> (usize, usize) {
        let [across, down] = [&tile.columns, &tile.rows].map(|pixels| (pixels.len() - 1) as f64 / 2.0);
        let (mut detectors, mut stretch) = (0.0f64, 0.0f64);
        for direction in (0..64).map(|k| (f64::from(k) * TAU / 64.0).sin_cos()) {
            let (depth, shadow) = self.locate(tile.middle, direction);
            for [x, y] in [[across, down], [across, -down], [-across, down], [-across, -down]] {
                let corner = self.locate([tile.middle[0] + x, tile.middle[1] + y], direction);
                (detectors, stretch) =
                    (detectors.max((corner.1 - shadow).abs()), stretch.max((depth / corner.0 - 1.0).abs()));
            }
        }
        let detectors = (1.02 * detectors).min(2.0 * self.detectors.len() as f64) as usize + 2;
        let Some(cone) = &self.cone else { return (detectors, 0) };
        let height = [tile.slices.start, tile.slices.end].map(|slice| (slice as f64 - cone.center_slice).abs());
        // Beyond this many slices, every row is past the detector's end.
        let most = (cone.rows as f64 + cone.center_row.abs()) * 2.0 * cone.row_slope * self.fan.radius;
        (detectors, (height[0].max(height[1]).min(most) * (1.02 * stretch).min(STRETCH.1.into())) as usize + 1)
    }

    /// The angle from one of a tile's merged views to the next, and whether those are fewer than the real ones.
    pub(super) fn merged_step(&self, tile: &Tile) -> (f64, bool) {
        // Near the source, the rays turn faster than the stage.
        let nearness = 1.0 - tile.middle[0].hypot(tile.middle[1]) / self.fan.radius;
        let step = PI * nearness / (DENSITY * tile.rows.len().max(tile.columns.len()) as f64);
        (step, self.views.len() as f64 * step > 1.2 * TAU)
    }

    /// None if the data has no row that sees it.
    #[inline(always)]
    fn tile<K: Lanes>(&self, lanes: K, data: &Filtered, tile: &Tile) -> Option<Aligned<f32>> {
        let ((reach, halo), height) = (self.extent(tile), tile.slices.len().next_multiple_of(16));
        let mut merger = Merger::new((2 * reach).next_multiple_of(16), tile.slices.len() + 2 * halo);
        let stride = (height + 2 * halo + usize::from(halo > 0)).next_multiple_of(16);
        let mut view = MergedView { columns: Aligned::zeros(2 * merger.width * stride), stride, reach, halo };
        let mut voxels = Aligned::zeros(TILE * TILE * height);

        let ((step, merges), mut is_filled, mut is_seen) = (self.merged_step(tile), [false; 4], false);
        // The sums that are open are those from this number on, where sum k is for the angle (k − 1) · step.
        let mut open: Option<usize> = None;
        for next in self.views.iter().map(Some).chain([None]) {
            let place = next.map(|(_, angle)| angle / step);
            if let Some(first) = open {
                for sum in first..place.map_or(first + 4, |place| (place as usize).min(first + 4)) {
                    if !std::mem::take(&mut is_filled[sum % 4]) {
                        continue;
                    }
                    merger.finish(sum % 4, &mut view.columns, stride);
                    view.backproject(lanes, self.placement(((sum as f64 - 1.0) * step).sin_cos(), tile), &mut voxels);
                }
            }
            let (Some(&(number, _)), Some(place)) = (next, place) else { break };
            let direction = self.fan.layout.direction(number);
            let (depth, shadow) = self.locate(tile.middle, direction);
            let rows = self.cone.as_ref().map(|cone| {
                let step = 1.0 / (cone.row_slope * depth);
                (cone.center_row + (tile.slices.start as f64 - halo as f64 - cone.center_slice) * step, step)
            });
            open = merges.then_some(place as usize);
            if rows.is_some_and(|(top, step)| !data.reaches(top, top + step * (tile.slices.len() + 2 * halo) as f64)) {
                continue;
            }
            (is_filled, is_seen) = ([merges; 4], true);
            let start = self.fan.layout.center + shadow - reach as f64 - self.detectors.start as f64;
            let mut weights = if merges { cubic(place.fract() as f32) } else { [1.0, 0.0, 0.0, 0.0] };
            weights.rotate_right(if merges { place as usize % 4 } else { 0 });
            merger.add(lanes, data, &Source { view: number, start, rows }, weights);
            if !merges {
                merger.finish(0, &mut view.columns, stride);
                view.backproject(lanes, self.placement(direction, tile), &mut voxels);
            }
        }
        is_seen.then_some(voxels)
    }

    /// Where the tile's pixels lie in the view from this direction.
    #[inline(always)]
    pub(super) fn placement(&self, (sin, cos): (f64, f64), tile: &Tile) -> Placement {
        let ((depth, shadow), spread) = (self.locate(tile.middle, (sin, cos)), self.fan.spread);
        Placement {
            pixels: [tile.columns.len(), tile.rows.len()],
            depth: depth as f32,
            radius: self.fan.radius as f32,
            deeper: [-sin as f32, -cos as f32],
            further: [(cos / spread + shadow * sin) as f32, (shadow * cos - sin / spread) as f32],
            top: self.cone.as_ref().map(|cone| (tile.slices.start as f64 - cone.center_slice) as f32),
        }
    }
}
