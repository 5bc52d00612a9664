//! The cone beam with an upright detector, on a circle or a helix.

use std::f64::consts::TAU;

use super::{FanBeam, Geometry, LARGEST_SIZE, MOST_DETECTORS};
use crate::Result;
use crate::error::{require, require_positive};

/// What a cone beam adds to its fan: the detector's rows, and the volume's slices. Both count from the top.
#[derive(Debug, Clone, PartialEq)]
pub struct Elevation {
    rows: usize,
    slices: Option<usize>,
    center_row: Option<f64>,
    center_slice: Option<f64>,
    row_spacing: Option<f64>,
    rise: f64,
}

impl Elevation {
    /// `rows` rows of square detectors, and as many slices as they are high at the axis. The source's plane goes
    /// through the middle of both.
    pub fn new(rows: usize) -> Self {
        Self { rows, slices: None, center_row: None, center_slice: None, row_spacing: None, rise: 0.0 }
    }

    /// Makes the volume this many cubic voxels high.
    pub fn slices(self, slices: usize) -> Self {
        Self { slices: Some(slices), ..self }
    }

    /// Lets the source's plane meet the detector at this 0-based row.
    pub fn center_row(self, row: f64) -> Self {
        Self { center_row: Some(row), ..self }
    }

    /// Lets the source's plane meet the volume at this 0-based slice, which may lie outside it.
    pub fn center_slice(self, slice: f64) -> Self {
        Self { center_slice: Some(slice), ..self }
    }

    /// Sets the pitch of the rows, in the unit of the detector pitch.
    pub fn row_spacing(self, spacing: f64) -> Self {
        Self { row_spacing: Some(spacing), ..self }
    }

    /// Makes the path a helix: source and detector move this far towards slice 0 in one turn, in the unit of the
    /// detector pitch. They pass the centre slice at the mean of the angles, and by default the volume grows by their
    /// travel.
    pub fn rise(self, rise: f64) -> Self {
        Self { rise, ..self }
    }
}

/// A [`FanBeam`] whose detector has rows. [`ConeProjector`](crate::ConeProjector) is its operator.
///
/// ```
/// use twinart::{ConeBeam, Elevation, FanBeam, Layout};
///
/// let fan = FanBeam::new(Layout::new(&[0.0, 0.5, 1.0], 32), 100.0, 200.0)?;
/// let cone = ConeBeam::new(fan, Elevation::new(20).row_spacing(0.5))?;
/// assert_eq!((cone.data_shape(), cone.volume_shape()), ([3, 20, 32], [10, 32, 32]));
/// # Ok::<(), twinart::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct ConeBeam {
    pub(crate) fan: FanBeam,
    pub(crate) rows: usize,
    pub(crate) slices: usize,
    pub(crate) center_row: f64,
    pub(crate) center_slice: f64,
    /// The tangent of the angle that one row subtends at the source.
    pub(crate) row_slope: f64,
    /// The slices that the source climbs in a radian, and the angle at which it passes `center_slice`.
    pub(crate) climb: f64,
    mean_angle: f64,
}

impl ConeBeam {
    /// No row may lie more than 45° from the source's plane.
    pub fn new(fan: FanBeam, elevation: Elevation) -> Result<Self> {
        let (rows, pitch) = (elevation.rows, fan.layout.detector_spacing);
        require((1..=MOST_DETECTORS).contains(&rows), || {
            format!("rows must be from 1 to the limit of {MOST_DETECTORS}, not {rows}")
        })?;
        let row_spacing = elevation.row_spacing.unwrap_or(pitch);
        require_positive("row_spacing", row_spacing)?;
        let row_slope = fan.spread * row_spacing / pitch;
        let height = row_slope * fan.radius;
        require((1e-3..=1e6).contains(&height), || {
            format!("a row is {height:e} voxels high at the axis; give row_spacing and pixel_size in one unit")
        })?;
        let (angles, climb) = (&fan.layout.angles, elevation.rise / fan.pixel_size() / TAU);
        let (least, most) = angles.iter().fold((angles[0], angles[0]), |(a, b), angle| (angle.min(a), angle.max(b)));
        let (travel, mean_angle) = ((climb * (most - least)).abs(), angles.iter().sum::<f64>() / angles.len() as f64);
        require(travel <= 1e9, || format!("rise must be a finite length, not {}", elevation.rise))?;
        let slices = elevation.slices.unwrap_or(((rows as f64 * height + travel).round() as usize).max(1));
        require((1..=LARGEST_SIZE).contains(&slices), || {
            format!("slices must be from 1 to the limit of {LARGEST_SIZE}, not {slices}")
        })?;
        let center_row = elevation.center_row.unwrap_or((rows as f64 - 1.0) / 2.0);
        let center_slice = elevation.center_slice.unwrap_or((slices as f64 - 1.0) / 2.0);
        for (what, index) in [("center_row", center_row), ("center_slice", center_slice)] {
            require(index.abs() <= 1e9, || format!("{what} must be a finite index, not {index}"))?;
        }
        let cone = Self { fan, rows, slices, center_row, center_slice, row_slope, climb, mean_angle };
        require(cone.steepest() <= 1.0, || {
            format!(
                "the outermost row is {:.0}° from the source's plane, past the limit of 45°; \
                 give the distances and the detector pitch in one unit",
                cone.steepest().atan().to_degrees()
            )
        })?;
        Ok(cone)
    }

    /// The rays in the source's plane.
    pub fn fan(&self) -> &FanBeam {
        &self.fan
    }

    /// `[views, rows, detectors]`.
    pub fn data_shape(&self) -> [usize; 3] {
        let (views, detectors) = self.fan.sinogram_shape();
        [views, self.rows, detectors]
    }

    /// `[slices, size, size]`.
    pub fn volume_shape(&self) -> [usize; 3] {
        [self.slices, self.fan.size(), self.fan.size()]
    }

    pub(crate) fn is_helical(&self) -> bool {
        self.climb != 0.0
    }

    /// The slice that the source's plane meets at this angle.
    pub(crate) fn source_slice(&self, angle: f64) -> f64 {
        self.center_slice - self.climb * (angle - self.mean_angle)
    }

    /// The views by rising angle, in groups of at most about a turn. A circle has one group.
    pub(crate) fn turns(&self) -> Vec<Vec<usize>> {
        let (angles, mut views) = (&self.fan.layout.angles, Vec::from_iter(0..self.fan.layout.angles.len()));
        if !self.is_helical() {
            return vec![views];
        }
        views.sort_by(|a, b| angles[*a].total_cmp(&angles[*b]));
        let (first, span) = (angles[views[0]], angles[views[views.len() - 1]] - angles[views[0]]);
        let turn = |view: &usize| ((angles[*view] - first) / (span + 1e-9) * (span / TAU).ceil()) as usize;
        views.chunk_by(|a, b| turn(a) == turn(b)).map(<[usize]>::to_vec).collect()
    }

    /// How far the steepest ray climbs for each pixel of depth.
    pub(crate) fn steepest(&self) -> f64 {
        self.row_slope * self.center_row.abs().max((self.rows as f64 - 1.0 - self.center_row).abs())
    }

    /// A ray's length over that of its shadow in the source's plane.
    pub(crate) fn secant(&self, row: usize, detector: usize) -> f64 {
        let across =
            if self.fan.is_curved { 0.0 } else { (detector as f64 - self.fan.layout.center) * self.fan.spread };
        let up = (row as f64 - self.center_row) * self.row_slope;
        (1.0 + up * up / (1.0 + across * across)).sqrt()
    }
}
