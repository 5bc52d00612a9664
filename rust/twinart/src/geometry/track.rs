//! A ray in the coordinates of the kernels.
//!
//! The kernels walk the image line by line. A line is a row for rays nearer the vertical, and a column (a row of
//! the transposed image) for the others, so a ray meets at most two pixels of a line.

use std::ops::Range;

use super::{Geometry, Ray, require_dimensions};
use crate::error::require;
use crate::{Real, Result, RowBuffer};

#[derive(Clone, Copy)]
pub(crate) struct Track {
    /// Where the ray passes the middle of line 0, in pixels along the line.
    pub start: f64,
    /// How far it moves along the line, from one line to the next. At most 1 in size.
    pub slope: f64,
}

pub(crate) fn is_transposed(ray: Ray) -> bool {
    ray.b.abs() > ray.a.abs()
}

impl Track {
    pub fn new(ray: Ray, size: usize) -> Self {
        let half = size as f64 / 2.0;
        let transposed = is_transposed(ray);
        // Columns count along x, rows against y.
        let (along, across) = if transposed { (-ray.b, ray.a) } else { (ray.a, -ray.b) };
        let slope = -across / along;
        let at_centre = half + ray.c / along;
        if slope.abs() > 1e-15 {
            return Self { start: at_centre + slope * (0.5 - half), slope };
        }
        // Pixels are half-open in x and y. Move the ray to the middle of its pixel, where no rounding can matter.
        let nudge = if transposed { -1e-10 } else { 1e-10 };
        Self { start: (at_centre + nudge).floor() + 0.5, slope: 0.0 }
    }

    /// The length of the ray within one line, in pixels.
    #[inline(always)]
    pub fn length(self) -> f64 {
        (1.0 + self.slope * self.slope).sqrt()
    }

    /// Where the ray is, this many lines from the middle of line 0.
    pub fn at(self, lines: f64) -> f64 {
        self.start + self.slope * lines
    }

    /// The lowest position that the ray has within `line`.
    #[inline(always)]
    pub fn low_end(self, line: usize) -> f64 {
        self.start - 0.5 * self.slope.abs() + self.slope * line as f64
    }

    /// The share of a line's crossing that each unit of position stands for. Finite, so that 0 times it is 0.
    #[inline(always)]
    pub fn steepness(self) -> f64 {
        1.0 / self.slope.abs().max(1e-20)
    }
}

/// Writes out the matrix row of a ray, one pixel at a time.
pub(crate) fn trace<T: Real>(ray: Ray, size: usize, pixel_size: f64, row: &mut RowBuffer<T>) {
    let track = Track::new(ray, size);
    let (length, steepness) = (track.length(), track.steepness());
    let (line_step, pixel_step) = if is_transposed(ray) { (1, size) } else { (size, 1) };
    for line in 0..size {
        let low = track.low_end(line);
        if !(-1.0..size as f64).contains(&low) {
            continue;
        }
        // The pixel after the one that holds `low`; truncation is the floor here.
        let second = (low + 1.0) as usize;
        let share = ((second as f64 - low) * steepness).min(1.0);
        for (pixel, share) in [(second.wrapping_sub(1), share), (second, 1.0 - share)] {
            if pixel < size && share * length > 1e-10 {
                row.columns.push((line * line_step + pixel * pixel_step) as u32);
                row.values.push(T::of(share * length * pixel_size));
            }
        }
    }
}

/// Consecutive rays of one view that are all nearer the vertical, or all nearer the horizontal.
pub(crate) struct Run {
    pub view: usize,
    pub rays: Range<usize>,
    pub transposed: bool,
}

/// Checks a geometry, and sorts its rays into runs. Those of view `v` start at the `v`-th of the indices.
pub(crate) fn runs(geometry: &dyn Geometry) -> Result<(Vec<Run>, Vec<usize>)> {
    let (views, detectors) = geometry.sinogram_shape();
    require_dimensions(views, detectors, geometry.size())?;
    let (mut runs, mut view_starts) = (Vec::<Run>::new(), vec![0]);
    for view in 0..views {
        let stride = if geometry.is_parallel() { detectors } else { 1 };
        for detector in (0..detectors).step_by(stride) {
            let ray = geometry.ray(view, detector).filter(|r| (r.c / r.a.abs().max(r.b.abs()) + r.a + r.b).is_finite());
            require(ray.is_some(), || format!("detector {detector} of view {view} has no finite ray"))?;
            let transposed = ray.is_some_and(is_transposed);
            match runs.last_mut() {
                Some(run) if run.view == view && run.transposed == transposed => run.rays.end += stride,
                _ => runs.push(Run { view, rays: detector..detector + stride, transposed }),
            }
        }
        view_starts.push(runs.len());
    }
    Ok((runs, view_starts))
}

/// A ray that exists, or else one that misses every image.
pub(crate) fn ray_of(geometry: &dyn Geometry, view: usize, detector: usize) -> Ray {
    geometry.ray(view, detector).unwrap_or(Ray { a: 1.0, b: 0.0, c: 1e6 })
}
