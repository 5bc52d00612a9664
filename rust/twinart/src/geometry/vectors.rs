//! Any path: a source or a direction, and a flat detector, for each view.

use std::f64::consts::TAU;

use super::{LARGEST_SIZE, MOST_DETECTORS, MOST_VIEWS};
use crate::Result;
use crate::error::{require, require_positive};

pub(crate) type Point = [f64; 3];

pub(crate) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn cross(a: Point, b: Point) -> Point {
    [0, 1, 2].map(|k| a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3])
}

/// Of length 1, or not a number.
fn unit(a: Point) -> Point {
    let length = a[0].hypot(a[1]).hypot(a[2]);
    a.map(|part| part / length)
}

/// One view, as `[x, y, z]`: x to the right and y up in a slice, z towards slice 0, from the volume's centre.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct View {
    /// Where the source is; or for a parallel beam, the direction of the rays.
    pub source: [f64; 3],
    /// The middle of the detector.
    pub middle: [f64; 3],
    /// From one detector to the next in its row.
    pub detector_step: [f64; 3],
    /// From one row to the next.
    pub row_step: [f64; 3],
}

/// A scan with a [`View`] for each projection. [`VectorProjector`](crate::VectorProjector) is its operator.
///
/// A cone's rays start at the source and go on past the detector, which may therefore stand inside the volume.
///
/// ```
/// use twinart::{VectorBeam, View};
///
/// let view = View { source: [0.0, -50.0, 20.0], middle: [0.0, 50.0, -20.0], detector_step: [2.0, 0.0, 0.0], row_step: [0.0, -0.7, -1.9] };
/// let beam = VectorBeam::cone(&[view], [12, 32], [4, 32, 24], 1.0)?;
/// assert_eq!(beam.data_shape(), [1, 12, 32]);
/// assert!(VectorBeam::cone(&[View { source: [0.0; 3], ..view }], [12, 32], [4, 32, 24], 1.0).is_err());
/// # Ok::<(), twinart::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct VectorBeam {
    /// In voxels along `[slice, row, column]`, from the middle of the first voxel.
    pub(crate) views: Vec<View>,
    pub(crate) is_parallel: bool,
    frame: [usize; 2],
    shape: [usize; 3],
    pixel_size: f64,
}

impl VectorBeam {
    /// Rays from a source, to a `frame` of `[rows, detectors]`, through `[slices, rows, columns]` cubic voxels.
    pub fn cone(views: &[View], frame: [usize; 2], shape: [usize; 3], pixel_size: f64) -> Result<Self> {
        Self::new(views, false, frame, shape, pixel_size)
    }

    /// As [`cone`](Self::cone), with parallel rays.
    pub fn parallel(views: &[View], frame: [usize; 2], shape: [usize; 3], pixel_size: f64) -> Result<Self> {
        Self::new(views, true, frame, shape, pixel_size)
    }

    fn new(views: &[View], is_parallel: bool, frame: [usize; 2], shape: [usize; 3], pixel_size: f64) -> Result<Self> {
        let counts = [("the number of views", views.len(), MOST_VIEWS)].into_iter();
        let counts = counts.chain(["rows", "detectors"].into_iter().zip(frame).map(|(a, b)| (a, b, MOST_DETECTORS)));
        counts.chain(shape.map(|count| ("each of shape", count, LARGEST_SIZE))).try_for_each(
            |(what, count, most)| {
                require((1..=most).contains(&count), || {
                    format!("{what} must be from 1 to the limit of {most}, not {count}")
                })
            },
        )?;
        require_positive("pixel_size", pixel_size)?;
        let step = |[x, y, z]: Point| [-z, -y, x].map(|part| part / pixel_size);
        let point = |point: Point| [0, 1, 2].map(|k| step(point)[k] + (shape[k] as f64 - 1.0) / 2.0);
        let mut beam = Self { views: Vec::new(), is_parallel, frame, shape, pixel_size };
        for (number, view) in views.iter().enumerate() {
            let given = [view.source, view.middle, view.detector_step, view.row_step];
            let fault = |holds: bool, what: &str| require(holds, || format!("view {number}: {what}"));
            fault(given.as_flattened().iter().all(|part| part.is_finite()), "its vectors are not finite")?;
            let source = if is_parallel { unit(step(unit(view.source))) } else { point(view.source) };
            fault(source.iter().all(|part| !part.is_nan()), "the direction of its rays is zero")?;
            let (middle, detector_step, row_step) = (point(view.middle), step(view.detector_step), step(view.row_step));
            let normal = cross(unit(view.detector_step), unit(view.row_step));
            fault(
                dot(normal, normal) > 1e-8,
                "its steps to the next detector and to the next row are parallel or zero",
            )?;
            let is_sized =
                [source, middle, detector_step, row_step].as_flattened().iter().all(|part| part.abs() < 1e12);
            let pitch = dot(detector_step, detector_step).min(dot(row_step, row_step)).sqrt();
            fault(
                is_sized && pitch > 1e-4,
                "its lengths are far from the voxel's; give them and pixel_size in one unit",
            )?;
            let is_inside = (0..3).all(|k| (source[k] - (shape[k] as f64 - 1.0) / 2.0).abs() <= shape[k] as f64 / 2.0);
            fault(
                is_parallel || !is_inside,
                "its source is inside the volume; check the unit of pixel_size, and shape",
            )?;
            beam.views.push(View { source, middle, detector_step, row_step });
            let central = unit(beam.ray(number, frame.map(|count| (count as f64 - 1.0) / 2.0)).1);
            let facing = dot(central, unit(cross(detector_step, row_step))).abs();
            fault(facing > 1e-4, "its rays run along the detector, and not onto it")?;
        }
        Ok(beam)
    }

    /// `[views, rows, detectors]`.
    pub fn data_shape(&self) -> [usize; 3] {
        [self.views.len(), self.frame[0], self.frame[1]]
    }

    /// `[slices, rows, columns]`.
    pub fn volume_shape(&self) -> [usize; 3] {
        self.shape
    }

    /// The width of a voxel: the unit of the matrix entries.
    pub fn pixel_size(&self) -> f64 {
        self.pixel_size
    }

    /// The first view whose rays all miss the volume. The operator allows such views, but they mostly show a mistake.
    pub fn first_blind_view(&self) -> Option<usize> {
        let [rows, detectors] = self.frame;
        // From the middle of the detector on, as that mostly hits.
        let pixel = |ray: usize| [(ray / detectors + rows / 2) % rows, (ray + detectors / 2) % detectors];
        (0..self.views.len()).find(|view| !(0..rows * detectors).any(|ray| self.hits(*view, pixel(ray))))
    }

    fn hits(&self, view: usize, pixel: [usize; 2]) -> bool {
        let (start, direction) = self.ray(view, pixel.map(|index| index as f64));
        let (mut near, mut far) = (if self.is_parallel { f64::NEG_INFINITY } else { 0.0 }, f64::INFINITY);
        for k in 0..3 {
            let [a, b] = [-0.5, self.shape[k] as f64 - 0.5].map(|face| (face - start[k]) / direction[k]);
            (near, far) = (near.max(a.min(b)), far.min(a.max(b)));
        }
        near < far
    }

    /// A point of the ray to `[row, detector]`, which is the source if there is one, and its direction.
    #[inline(always)]
    pub(crate) fn ray(&self, view: usize, [row, detector]: [f64; 2]) -> (Point, Point) {
        let View { source, middle, detector_step, row_step } = self.views[view];
        let (down, across) = (row - (self.frame[0] as f64 - 1.0) / 2.0, detector - (self.frame[1] as f64 - 1.0) / 2.0);
        let end = |k: usize| middle[k] + down * row_step[k] + across * detector_step[k];
        if self.is_parallel {
            ([end(0), end(1), end(2)], source)
        } else {
            (source, [end(0) - source[0], end(1) - source[1], end(2) - source[2]])
        }
    }

    /// How often the middle ray turns through 360° along the path, rounded up.
    pub(crate) fn turns(&self) -> usize {
        let middle = self.frame.map(|count| (count as f64 - 1.0) / 2.0);
        let directions: Vec<_> = (0..self.views.len()).map(|view| unit(self.ray(view, middle).1)).collect();
        let turned: f64 = directions.windows(2).map(|pair| dot(pair[0], pair[1]).clamp(-1.0, 1.0).acos()).sum();
        (turned / TAU - 0.05).ceil() as usize
    }
}
