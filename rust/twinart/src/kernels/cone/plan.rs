//! Which pixels of a tile each ray of a view meets, sorted by layer. That is worked out once for all the slices.

use std::ops::Range;

use super::columns::TILE;
use super::layers::{Layers, Window, overlaps};
use crate::geometry::track::{Track, is_transposed, ray_of};
use crate::real::sealed::Float;
use crate::{ConeBeam, Geometry, Real};

#[derive(Clone, Copy)]
pub(super) struct Entry<T> {
    pub detector: u32,
    /// Within the tile.
    pub pixel: u32,
    pub weight: T,
}

/// One view, seen from above.
pub(super) struct ViewRays {
    /// For each detector; and whether it crosses the image's columns.
    tracks: Vec<(Track, bool)>,
    pub window: Window,
    layering: Layering,
    /// The distance down the beam, over the axis's. These are `[a, b, c]` for `a + b · row + c · column`, at the middle
    /// of a pixel.
    depth: [f64; 3],
    /// Over the depth, the detectors from `center` to the pixel's shadow.
    across: [f64; 3],
    center: f64,
    /// Of a pixel at the axis, in detectors.
    width: f64,
    /// The angle between two detectors, if they are on an arc.
    arc: Option<f64>,
}

/// Which layer each pixel is in, for one view.
pub(super) struct Layering {
    /// In layers, from the near side of the first.
    depth: [f64; 3],
    /// For shells, in layers too: from the middle ray, and from the source to the first shell.
    shells: Option<([f64; 3], f64)>,
}

#[inline(always)]
fn at([a, b, c]: [f64; 3], row: f64, column: f64) -> f64 {
    a + b * row + c * column
}

/// `base` plus `factor` times the distance from the axis in a direction. Columns count along x, and rows against y.
fn plane(cone: &ConeBeam, [x, y]: [f64; 2], factor: f64, base: f64) -> [f64; 3] {
    let middle = (cone.fan.size() as f64 - 1.0) / 2.0;
    [base + (y - x) * middle * factor, -y * factor, x * factor]
}

impl Layering {
    pub fn new(cone: &ConeBeam, layers: &Layers, view: usize) -> Self {
        let ((sin, cos), factor) = (cone.fan.layout.direction(view), 1.0 / layers.thickness);
        let shells = (plane(cone, [cos, sin], factor, 0.0), (cone.fan.radius - layers.reach) * factor);
        let depth = plane(cone, [-sin, cos], factor, layers.reach / layers.thickness);
        Self { depth, shells: cone.fan.is_curved.then_some(shells) }
    }

    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> usize {
        let (row, column) = (f64::from(row as i32), f64::from(column as i32));
        let depth = at(self.depth, row, column);
        let shell = |(across, gap)| (f64::powi(depth + gap, 2) + at(across, row, column).powi(2)).sqrt() - gap;
        self.shells.map_or(depth, shell).floor().whole() as usize
    }
}

impl ViewRays {
    pub fn new(cone: &ConeBeam, layers: &Layers, view: usize) -> Self {
        let fan = &cone.fan;
        let rays = (0..fan.sinogram_shape().1).map(|detector| ray_of(fan, view, detector));
        let ((sin, cos), width) = (fan.layout.direction(view), 1.0 / (fan.radius * fan.spread));
        Self {
            tracks: rays.map(|ray| (Track::new(ray, fan.size()), is_transposed(ray))).collect(),
            window: layers.window(cone, view),
            layering: Layering::new(cone, layers, view),
            depth: plane(cone, [-sin, cos], 1.0 / fan.radius, 1.0),
            across: plane(cone, [cos, sin], width, 0.0),
            center: fan.layout.center,
            width,
            arc: fan.is_curved.then_some(fan.spread),
        }
    }

    #[inline(always)]
    fn shadow(&self, row: f64, column: f64) -> f64 {
        let flat = at(self.across, row, column) / at(self.depth, row, column);
        self.center + self.arc.map_or(flat, |arc| (flat * arc).atan() / arc)
    }

    /// The square of what the magnification falls with: the depth, or for an arc the distance from the source.
    #[inline(always)]
    fn squared_distance(&self, row: f64, column: f64) -> f64 {
        at(self.depth, row, column).powi(2) + (at(self.across, row, column) * self.arc.unwrap_or(0.0)).powi(2)
    }

    #[inline(always)]
    pub fn corner_layers(&self, [rows, columns]: &[Range<usize>; 2]) -> [usize; 4] {
        let corner =
            |k: usize| self.layering.at([rows.start, rows.end - 1][k / 2], [columns.start, columns.end - 1][k % 2]);
        [corner(0), corner(1), corner(2), corner(3)]
    }

    /// The detectors that lie behind a tile, or up to `margin` beside it.
    fn behind(&self, [rows, columns]: &[Range<usize>; 2], margin: f64) -> Range<usize> {
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for row in [rows.start, rows.end] {
            for column in [columns.start, columns.end] {
                let shadow = self.shadow(row as f64 - 0.5, column as f64 - 0.5);
                (low, high) = (low.min(shadow), high.max(shadow));
            }
        }
        (low - margin + 1.0) as usize..((high + margin + 1.0) as usize).min(self.tracks.len())
    }
}

/// Working memory that goes from tile to tile.
#[derive(Default)]
pub(super) struct Plan<T> {
    first_layer: usize,
    /// Each by rising detector.
    by_layer: Vec<Vec<Entry<T>>>,
    by_detector: Vec<Vec<Entry<T>>>,
}

impl<T: Real> Plan<T> {
    /// The layers that have entries.
    pub fn layers(&self) -> impl Iterator<Item = (usize, &[Entry<T>])> {
        (self.first_layer..)
            .zip(&self.by_layer)
            .filter(|(_, own)| !own.is_empty())
            .map(|(layer, own)| (layer, &own[..]))
    }

    /// Empties the plan, and returns each pixel's layer, counted from the tile's first.
    #[inline(always)]
    fn restart(&mut self, view_rays: &ViewRays, tile: &[Range<usize>; 2]) -> [u8; TILE * TILE] {
        let [rows, columns] = tile;
        self.first_layer = view_rays.corner_layers(tile).into_iter().min().unwrap_or(0);
        if view_rays.arc.is_some() {
            // A shell bulges past the corners, to the pixel nearest the source.
            let pixels = rows.clone().flat_map(|row| columns.clone().map(move |column| (row, column)));
            self.first_layer = pixels.map(|(row, column)| view_rays.layering.at(row, column)).min().unwrap_or(0);
        }
        // No layer is much thinner than a pixel.
        self.by_layer.resize_with(2 * TILE, Vec::new);
        self.by_layer.iter_mut().for_each(Vec::clear);
        let mut layers = [0; TILE * TILE];
        for (line, row) in layers.as_chunks_mut::<TILE>().0.iter_mut().zip(rows.clone()) {
            for (layer, column) in line.iter_mut().zip(columns.start..) {
                *layer = view_rays.layering.at(row, column).wrapping_sub(self.first_layer) as u8;
            }
        }
        layers
    }

    /// The weights are the lengths of some detectors' rays within the pixels, as a fan's are.
    #[inline(always)]
    pub fn trace(&mut self, view_rays: &ViewRays, tile: &[Range<usize>; 2], detectors: &Range<usize>) {
        let behind = view_rays.behind(tile, 1e-6);
        let met = behind.start.max(detectors.start)..behind.end.min(detectors.end);
        if met.is_empty() {
            return self.by_layer.iter_mut().for_each(Vec::clear);
        }
        let layers = self.restart(view_rays, tile);
        for detector in met {
            let (track, transposed) = view_rays.tracks[detector];
            let ((lines, pixels), [line_step, pixel_step]) =
                if transposed { ((&tile[1], &tile[0]), [1, TILE]) } else { ((&tile[0], &tile[1]), [TILE, 1]) };
            let (length, steepness, first) = (track.length(), track.steepness(), pixels.start as f64);
            let (mut seconds, mut shares) = ([0; TILE], [0.0; TILE]);
            for line in 0..TILE {
                let low = (track.low_end(lines.start) + track.slope * line as f64 - first).at_least(-2.0).at_most(1e6);
                (seconds[line], shares[line]) =
                    (low.floor().whole() + 1, ((low.floor() + 1.0 - low) * steepness).at_most(1.0));
            }
            for (line, (second, share)) in seconds.into_iter().zip(shares).enumerate().take(lines.len()) {
                for (place, weight) in [(second - 1, share * length), (second, (1.0 - share) * length)] {
                    if (place as usize) < pixels.len() && weight > 1e-10 {
                        let pixel = line * line_step + place as usize * pixel_step;
                        let entry = Entry { detector: detector as u32, pixel: pixel as u32, weight: T::of(weight) };
                        self.by_layer[usize::from(layers[pixel])].push(entry);
                    }
                }
            }
        }
    }

    /// The weights interpolate the detectors at each pixel's shadow, over the square of its depth.
    #[inline(always)]
    pub fn interpolate(&mut self, view_rays: &ViewRays, tile: &[Range<usize>; 2]) {
        let (layers, half) = (self.restart(view_rays, tile), view_rays.width.max(1.0) / 2.0);
        let met = view_rays.behind(tile, half + 1.0);
        self.by_detector.resize_with(met.len(), Vec::new);
        for (row, first) in tile[0].clone().zip((0..).step_by(TILE)) {
            let (mut shadows, mut gains) = ([0.0; TILE], [0.0; TILE]);
            for k in 0..TILE {
                let (row, column) = (row as f64, tile[1].start as f64 + k as f64);
                shadows[k] = view_rays.shadow(row, column) - met.start as f64;
                gains[k] = 0.5 / (half * view_rays.squared_distance(row, column));
            }
            for (pixel, (shadow, gain)) in (first..).zip(shadows.into_iter().zip(gains)).take(tile[1].len()) {
                for (k, length) in overlaps(shadow - half, shadow + half, met.len()) {
                    self.by_detector[k].push(Entry {
                        detector: (met.start + k) as u32,
                        pixel,
                        weight: T::of(length * gain),
                    });
                }
            }
        }
        for entry in self.by_detector.iter_mut().flat_map(|own| own.drain(..)) {
            self.by_layer[usize::from(layers[entry.pixel as usize])].push(entry);
        }
    }
}
