//! Scan geometries: which line through the image each measurement sees.

pub(crate) mod blocks;
mod cone;
mod fan;
mod parallel;
pub(crate) mod track;
mod vectors;

pub use cone::{ConeBeam, Elevation};
pub use fan::FanBeam;
pub use parallel::ParallelBeam;
pub(crate) use vectors::{Point, dot};
pub use vectors::{VectorBeam, View};

use crate::Result;
use crate::error::{require, require_positive};
use crate::real::require_finite;

const LARGEST_SIZE: usize = 1 << 15;
const MOST_DETECTORS: usize = 1 << 17;
const MOST_VIEWS: usize = 1 << 20;

/// What every geometry has: its views, its detector row and its image grid.
#[derive(Debug, Clone, PartialEq)]
pub struct Layout {
    pub(crate) angles: Vec<f64>,
    /// `(sin θ, cos θ)` of each view.
    directions: Vec<(f64, f64)>,
    detectors: usize,
    size: usize,
    pub(crate) center: f64,
    pub(crate) detector_spacing: f64,
    pixel_size: Option<f64>,
}

impl Layout {
    /// Views at `angles`, in radians, on `detectors` detectors of pitch 1 with the axis in their middle, and an
    /// image as many pixels wide. A pixel is as wide as a detector's shadow at the axis.
    pub fn new(angles: &[f64], detectors: usize) -> Self {
        Self {
            angles: angles.to_vec(),
            directions: angles.iter().map(|&angle| direction(angle)).collect(),
            detectors,
            size: detectors,
            center: (detectors as f64 - 1.0) / 2.0,
            detector_spacing: 1.0,
            pixel_size: None,
        }
    }

    /// Makes the image `size` × `size` pixels.
    pub fn size(self, size: usize) -> Self {
        Self { size, ..self }
    }

    /// Puts the rotation axis at this 0-based detector index.
    pub fn center(self, center: f64) -> Self {
        Self { center, ..self }
    }

    /// Sets the detector pitch.
    pub fn detector_spacing(self, detector_spacing: f64) -> Self {
        Self { detector_spacing, ..self }
    }

    /// Sets the width of a pixel, in the unit of the detector pitch.
    pub fn pixel_size(self, pixel_size: f64) -> Self {
        Self { pixel_size: Some(pixel_size), ..self }
    }

    /// `(sin θ, cos θ)`; past the last view, that of θ = 0.
    pub(crate) fn direction(&self, view: usize) -> (f64, f64) {
        self.directions.get(view).copied().unwrap_or((0.0, 1.0))
    }

    /// Checks the values and returns the pixel size.
    fn resolve(&self, magnification: f64) -> Result<f64> {
        require_dimensions(self.directions.len(), self.detectors, self.size)?;
        require_finite("angles", &self.directions.iter().map(|d| d.0).collect::<Vec<_>>())?;
        require(self.center.abs() <= 1e9, || format!("center must be a finite detector index, not {}", self.center))?;
        require_positive("detector_spacing", self.detector_spacing)?;
        let pixel_size = self.pixel_size.unwrap_or(self.detector_spacing / magnification);
        require_positive("pixel_size", pixel_size)?;
        let pitch = self.detector_spacing / magnification / pixel_size;
        require((1e-3..=1e6).contains(&pitch), || {
            format!(
                "the detector pitch at the axis is {pitch:e} pixels; give detector_spacing and pixel_size in one unit"
            )
        })?;
        Ok(pixel_size)
    }
}

fn require_dimensions(views: usize, detectors: usize, size: usize) -> Result<()> {
    let limits = [
        ("the number of angles", views, MOST_VIEWS),
        ("detectors", detectors, MOST_DETECTORS),
        ("size", size, LARGEST_SIZE),
    ];
    limits.into_iter().try_for_each(|(what, value, most)| {
        require((1..=most).contains(&value), || format!("{what} must be from 1 to the limit of {most}, not {value}"))
    })
}

/// `(sin θ, cos θ)`, exact on the axes, where a ray along a grid line must stay on one side of it.
fn direction(angle: f64) -> (f64, f64) {
    let (sin, cos) = angle.sin_cos();
    let rounding = 4.0 * f64::EPSILON * angle.abs().clamp(1.0, 1e6);
    if sin.abs() < rounding {
        (0.0, cos.signum())
    } else if cos.abs() < rounding {
        (sin.signum(), 0.0)
    } else {
        (sin, cos)
    }
}

/// The line `a x + b y = c`, in pixels from the image centre, with x to the right and y up.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ray {
    /// The x component of a normal of any length.
    pub a: f64,
    /// The y component of that normal.
    pub b: f64,
    /// The offset along that normal.
    pub c: f64,
}

/// A two-dimensional scan. [`Projector`](crate::Projector) turns any of them into a vectorised operator.
///
/// The rays of a view must lie side by side in detector order, without crossing inside the image.
pub trait Geometry: Send + Sync {
    /// `(views, detectors)`.
    fn sinogram_shape(&self) -> (usize, usize);

    /// The image is this many pixels wide and high.
    fn size(&self) -> usize;

    /// The width of a pixel: the unit of the matrix entries.
    fn pixel_size(&self) -> f64;

    /// The line that a detector sees, or `None` if there is no such view.
    fn ray(&self, view: usize, detector: usize) -> Option<Ray>;

    /// Whether each view's rays are parallel and evenly spaced, which allows a faster kernel.
    fn is_parallel(&self) -> bool {
        false
    }

    /// `(p, q)` such that the point `(x, y)` is `1 + p x + q y` times as far down the beam as the axis is.
    fn depth_gradient(&self, _view: usize) -> (f64, f64) {
        (0.0, 0.0)
    }
}
