//! The grid of rays that stands for a view, and the footprints of those rays in each plane of voxels.

use std::ops::Range;

use crate::VectorBeam;
use crate::geometry::{Point, dot};
use crate::real::sealed::Float;
use crate::vector::lanes::WIDE;

/// Rays may move this many voxels sideways from one plane to the next. Otherwise a view is split, so that none moves
/// more than one.
const STEEPEST: f64 = 2.0;
/// Up to this, rays cross rows or columns though slices would suit them better, so that the volume is seldom turned.
const UPRIGHT: f64 = 1.5;
/// Across the lines, samples are half a detector apart where detectors are up to this many voxels wide.
const COARSEST: f64 = 1.5;

/// A grid's rays along one axis of the planes. They are told apart by their slopes in a cone, and otherwise by where
/// they meet plane 0.
#[derive(Clone, Copy)]
pub(super) struct Samples {
    axis: usize,
    first: f64,
    step: f64,
    pub count: usize,
}

#[derive(Clone)]
pub(super) struct Grid {
    view: usize,
    /// The axis whose planes the rays cross, and the way that they go along it.
    pub axis: usize,
    sign: f64,
    /// Whether it has only the rays that run more along that axis than along another.
    is_shared: bool,
    /// Across the volume's lines, and along them.
    pub samples: [Samples; 2],
}

/// Where a detector's ray lies in a grid: the first of two samples and the share of the second, for each direction.
pub(super) struct Taps {
    pub firsts: [usize; 2],
    pub shares: [f64; 2],
    /// From one plane to the next.
    pub length: f64,
}

/// The axes across and along the lines of the planes that are normal to one.
fn others(axis: usize) -> [usize; 2] {
    [[1, 2], [2, 0], [1, 0]][axis]
}

#[inline(always)]
fn main_axis(direction: Point) -> (usize, f64) {
    let axis = if direction[1].abs() >= direction[2].abs() { 1 } else { 2 };
    let axis = if direction[0].abs() > direction[axis].abs() { 0 } else { axis };
    (axis, 1f64.copysign(direction[axis]))
}

impl Grid {
    pub fn of_view(beam: &VectorBeam, view: usize) -> Vec<Self> {
        let [_, rows, detectors] = beam.data_shape();
        let corners = [[0, 0], [0, detectors - 1], [rows - 1, 0], [rows - 1, detectors - 1]];
        let direction = |pixel: [usize; 2]| beam.ray(view, pixel.map(|index| index as f64)).1;
        let sign = |axis: usize| 1f64.copysign(direction([0, 0])[axis]);
        let slopes = [0, 1, 2].map(|axis| {
            let slope = |way: Point| others(axis).map(|k| way[k].abs() / (sign(axis) * way[axis]).max(1e-300));
            corners.iter().flat_map(|corner| slope(direction(*corner))).fold(0.0, f64::max)
        });
        let axis = if slopes[1] <= slopes[2] { 1 } else { 2 };
        let axis = if slopes[axis] > UPRIGHT && slopes[0] < slopes[axis] { 0 } else { axis };
        if slopes[axis] <= STEEPEST {
            return Self::new(beam, view, (axis, sign(axis)), false, &corners).into_iter().collect();
        }
        let pixels = (0..rows * detectors).map(|ray| [ray / detectors, ray % detectors]);
        let ways = [1, 2, 0].into_iter().flat_map(|axis| [(axis, 1.0), (axis, -1.0)]);
        ways.filter_map(|way| {
            let own: Vec<_> = pixels.clone().filter(|pixel| main_axis(direction(*pixel)) == way).collect();
            Self::new(beam, view, way, true, &own)
        })
        .collect()
    }

    /// For the rays between those of these pixels. None if they all miss the volume.
    fn new(beam: &VectorBeam, view: usize, way: (usize, f64), is_shared: bool, pixels: &[[usize; 2]]) -> Option<Self> {
        let samples = others(way.0).map(|axis| Samples { axis, first: 0.0, step: 1.0, count: 0 });
        let mut grid = Self { view, axis: way.0, sign: way.1, is_shared, samples };
        let (shape, source) = (beam.volume_shape(), beam.views[view].source);
        let label = |pixel: [f64; 2]| grid.labels(beam, beam.ray(view, pixel));
        let labels: Vec<_> = pixels.iter().map(|pixel| label(pixel.map(|index| index as f64))).collect();
        // A ray near the middle is a sample itself.
        let middle = [0, 1].map(|k| (pixels.iter().map(|pixel| pixel[k]).sum::<usize>() / pixels.len().max(1)) as f64);
        let anchor = label(middle);
        let pitches = [[0.0, 1e-3], [1e-3, 0.0]].map(|[down, across]| label([middle[0] + down, middle[1] + across]));
        let pitch = pitches.iter().map(|moved| (moved[0] - anchor[0]).abs() * 1e3).fold(0.0, f64::max);
        let to_centre = [0, 1, 2].map(|k| (shape[k] as f64 - 1.0) / 2.0 - source[k]);
        let depth = if is_shared { to_centre.iter().fold(0.0, |a, b| b.abs().max(a)) } else { to_centre[way.0].abs() };
        let voxel = if beam.is_parallel { 1.0 } else { 1.0 / depth.max(dot(to_centre, to_centre).sqrt() / 3.0) };
        let steps = [pitch.max(voxel).min(COARSEST * voxel) / 2.0, voxel / 2.0];

        let planes = grid.planes(beam);
        for k in 0..2 {
            let axis = samples[k].axis;
            let ends = [planes.clone().min()?, planes.clone().max()?];
            let seeing = ends.into_iter().flat_map(|plane| {
                let (start, scale) = grid.placing(beam, axis, plane);
                let spare = 1.5 + 2.0 * steps[k] * scale;
                [-spare, shape[axis] as f64 - 1.0 + spare].map(|place| (place - start) / scale)
            });
            let ((low, high), (first, last)) = (span(seeing), span(labels.iter().map(|own| own[k])));
            let [low, high] = [low.max(first), high.min(last)].map(|end| (end - anchor[k]) / steps[k]);
            let (first, last) = ((low - 1e-6).floor(), (high + 1e-6).floor() + 1.0);
            let count = (low <= high).then_some((last - first) as usize + 1)?;
            grid.samples[k] = Samples { axis, first: anchor[k] + first * steps[k], step: steps[k], count };
        }
        Some(grid)
    }

    pub fn is_upright(&self) -> bool {
        self.axis != 0
    }

    /// The values in one of its rows: the even samples and then the odd ones, each in whole vectors.
    pub fn stride(&self) -> usize {
        2 * self.samples[1].count.div_ceil(2).next_multiple_of(WIDE)
    }

    /// Of a sample in its row.
    #[inline(always)]
    pub fn place(&self, sample: usize) -> usize {
        sample % 2 * (self.stride() / 2) + sample / 2
    }

    /// Those that lie ahead of the source.
    pub fn planes(&self, beam: &VectorBeam) -> Range<usize> {
        let (count, source) = (beam.volume_shape()[self.axis], beam.views[self.view].source[self.axis]);
        match (beam.is_parallel, self.sign > 0.0) {
            (true, _) => 0..count,
            (_, true) => ((source + 0.5).ceil() as usize).min(count)..count,
            (_, false) => 0..((source + 0.5).floor() as usize).min(count),
        }
    }

    /// What tells a ray from the others, in each direction of the samples.
    #[inline(always)]
    fn labels(&self, beam: &VectorBeam, (start, direction): (Point, Point)) -> [f64; 2] {
        let inverse = 1.0 / direction[self.axis];
        let label = |k: usize| {
            let slope = direction[k] * inverse;
            if beam.is_parallel { start[k] - start[self.axis] * slope } else { self.sign * slope }
        };
        [label(self.samples[0].axis), label(self.samples[1].axis)]
    }

    /// `(start, scale)`: in this plane, a ray is at `start + scale · label` along the axis.
    #[inline(always)]
    fn placing(&self, beam: &VectorBeam, axis: usize, plane: usize) -> (f64, f64) {
        let source = beam.views[self.view].source;
        if beam.is_parallel {
            (plane as f64 * source[axis] / source[self.axis], 1.0)
        } else {
            (source[axis], self.sign * (plane as f64 - source[self.axis]))
        }
    }

    /// Calls `visit(sample, voxel, share)` for some samples of one direction. A ray's footprint is as wide as the
    /// samples' spacing, or as its own sideways move if that is more.
    #[inline(always)]
    pub fn footprints(
        &self,
        beam: &VectorBeam,
        (direction, some): (usize, Range<usize>),
        plane: usize,
        mut visit: impl FnMut(usize, usize, f64),
    ) {
        let (Samples { axis, first, step, count }, source) = (self.samples[direction], beam.views[self.view].source);
        let ((start, scale), voxels) = (self.placing(beam, axis, plane), beam.volume_shape()[axis]);
        let (spacing, shared_slope) = (scale * step, source[axis] / source[self.axis]);
        let sample_at = |place: f64| ((place - start) / scale - first) / step;
        let met = sample_at(-1.6 - spacing) as usize..(sample_at(voxels as f64 + 0.6 + spacing) + 1.0) as usize;
        let (first_sample, end) = (some.start.max(met.start), some.end.min(met.end).min(count));
        let (voxels, least_inverse) = (voxels as i32, 1.0 / spacing);
        for sample in first_sample as i32..end as i32 {
            let label = first + f64::from(sample) * step;
            let slope = if beam.is_parallel { shared_slope } else { label }.abs();
            let (width, inverse) = if slope > spacing { (slope, 1.0 / slope) } else { (spacing, least_inverse) };
            // From the near side of the first voxel.
            let low = start + scale * label + 0.5 - width / 2.0;
            let (high, mut from) = (low + width, low.at_least(0.0).at_most(1e6));
            let mut voxel = from.floor().whole();
            while voxel < voxels && from < high {
                let to = high.at_most(f64::from(voxel + 1));
                if (to - from) * inverse > 1e-9 {
                    visit(sample as usize, voxel as usize, (to - from) * inverse);
                }
                (voxel, from) = (voxel + 1, to);
            }
        }
    }

    /// None for a ray that is another grid's, or that misses the volume.
    #[inline(always)]
    pub fn taps(&self, beam: &VectorBeam, [row, detector]: [usize; 2]) -> Option<Taps> {
        let ray = beam.ray(self.view, [f64::from(row as i32), f64::from(detector as i32)]);
        let labels = self.labels(beam, ray);
        let place = |k: usize| (labels[k] - self.samples[k].first) / self.samples[k].step;
        let (across, along) = (place(0), place(1));
        let is_inside = |place: f64, k: usize| place >= 0.0 && place < self.samples[k].count as f64 - 1.0;
        let is_own = !self.is_shared || main_axis(ray.1) == (self.axis, self.sign);
        (is_own && is_inside(across, 0) && is_inside(along, 1)).then(|| Taps {
            firsts: [across as i32 as usize, along as i32 as usize],
            shares: [across - f64::from(across as i32), along - f64::from(along as i32)],
            length: dot(ray.1, ray.1).sqrt() / ray.1[self.axis].abs(),
        })
    }

    /// Calls `visit(voxel, entry)` for a detector's ray.
    pub fn trace(&self, beam: &VectorBeam, pixel: [usize; 2], visit: &mut dyn FnMut(usize, f64)) {
        let Some(Taps { firsts, shares, length }) = self.taps(beam, pixel) else { return };
        let ([_, rows, columns], mut met) = (beam.volume_shape(), [Vec::<(usize, f64)>::new(), Vec::new()]);
        let strides = [rows * columns, columns, 1];
        for plane in self.planes(beam) {
            for (k, own) in met.iter_mut().enumerate() {
                own.clear();
                self.footprints(beam, (k, firsts[k]..firsts[k] + 2), plane, |sample, voxel, share| {
                    let offset = voxel * strides[self.samples[k].axis];
                    let share = share * if sample == firsts[k] { 1.0 - shares[k] } else { shares[k] };
                    match own.iter_mut().find(|other| other.0 == offset) {
                        Some(other) => other.1 += share,
                        None => own.push((offset, share)),
                    }
                });
            }
            for (across, along) in met[0].iter().flat_map(|a| met[1].iter().map(move |b| (a, b))) {
                if across.1 * along.1 > 1e-13 {
                    visit(plane * strides[self.axis] + across.0 + along.0, length * across.1 * along.1);
                }
            }
        }
    }
}

fn span(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}
