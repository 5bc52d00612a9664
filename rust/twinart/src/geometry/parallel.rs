//! The parallel beam.

use super::{Geometry, Layout, Ray};
use crate::Result;

/// Detector `j` sees the line `x cos θ + y sin θ = (j − center) · detector_spacing`.
///
/// ```
/// use twinart::{Geometry, Layout, ParallelBeam};
///
/// let beam = ParallelBeam::new(Layout::new(&[0.0, 0.5, 1.0], 45).size(32))?;
/// assert_eq!(beam.sinogram_shape(), (3, 45));
/// # Ok::<(), twinart::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct ParallelBeam {
    pub(crate) layout: Layout,
    pixel_size: f64,
}

impl ParallelBeam {
    /// Checks the layout.
    pub fn new(layout: Layout) -> Result<Self> {
        Ok(Self { pixel_size: layout.resolve(1.0)?, layout })
    }
}

impl Geometry for ParallelBeam {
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
        let pitch = self.layout.detector_spacing / self.pixel_size;
        Some(Ray { a: cos, b: sin, c: (detector as f64 - self.layout.center) * pitch })
    }

    fn is_parallel(&self) -> bool {
        true
    }
}
