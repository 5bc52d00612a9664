//! The fan beam, with a flat or a curved detector.

use super::{Geometry, Layout, Ray};
use crate::Result;
use crate::error::{require, require_positive};

/// The source is at `source_origin · (sin θ, −cos θ)`, and the detector runs along `(cos θ, sin θ)`.
///
/// ```
/// use twinart::{FanBeam, Geometry, Layout};
///
/// let beam = FanBeam::new(Layout::new(&[0.0, 0.5, 1.0], 46), 100.0, 200.0)?;
/// assert_eq!(beam.pixel_size(), 0.5);
/// # Ok::<(), twinart::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct FanBeam {
    pub(crate) layout: Layout,
    pixel_size: f64,
    /// From the source to the axis, in pixels.
    pub(crate) radius: f64,
    /// The detector pitch over the distance from the source to the detector.
    pub(crate) spread: f64,
    pub(crate) is_curved: bool,
}

impl FanBeam {
    /// The distances run from the source to the rotation axis and to the detector. The source must stay
    /// outside the circle through the image's corners.
    pub fn new(layout: Layout, source_origin: f64, source_detector: f64) -> Result<Self> {
        require_positive("source_origin", source_origin)?;
        require_positive("source_detector", source_detector)?;
        require(source_detector >= source_origin, || {
            format!(
                "source_detector ({source_detector}) is less than source_origin ({source_origin}); \
                 both are measured from the source"
            )
        })?;
        let pixel_size = layout.resolve(source_detector / source_origin)?;
        let reach = layout.size as f64 * pixel_size / std::f64::consts::SQRT_2;
        require(source_origin > reach, || {
            format!(
                "source_origin ({source_origin}) puts the source inside the image, whose corners reach {reach:.6}; \
                 give the distances and the detector pitch in one unit, or a smaller size"
            )
        })?;
        let radius = source_origin / pixel_size;
        require_positive("source_origin in pixels", radius)?;
        Ok(Self { pixel_size, radius, spread: layout.detector_spacing / source_detector, is_curved: false, layout })
    }

    /// Puts the detectors on an arc about the source, a pitch apart along it. None may lie 80° from the middle ray.
    pub fn curved(self) -> Result<Self> {
        let last = self.layout.detectors as f64 - 1.0;
        let widest = (self.spread * self.layout.center.abs().max((last - self.layout.center).abs())).to_degrees();
        require(widest < 80.0, || {
            format!(
                "the outermost detector is {widest:.0}° from the ray through the axis, past the limit of 80°; \
                 give the distances and the detector pitch in one unit"
            )
        })?;
        Ok(Self { is_curved: true, ..self })
    }
}

impl Geometry for FanBeam {
    fn sinogram_shape(&self) -> (usize, usize) {
        (self.layout.directions.len(), self.layout.detectors)
    }

    fn size(&self) -> usize {
        self.layout.size
    }

    fn pixel_size(&self) -> f64 {
        self.pixel_size
    }

    fn ray(&self, view: usize, detector: usize) -> Option<Ray> {
        let (sin, cos) = *self.layout.directions.get(view)?;
        let along = (detector as f64 - self.layout.center) * self.spread;
        let tan = if self.is_curved { along.tan() } else { along };
        Some(Ray { a: cos + tan * sin, b: sin - tan * cos, c: tan * self.radius })
    }

    fn depth_gradient(&self, view: usize) -> (f64, f64) {
        self.layout.directions.get(view).map_or((0.0, 0.0), |(sin, cos)| (-sin / self.radius, cos / self.radius))
    }
}
