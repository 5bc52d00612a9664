//! Filtered back-projection in fewer operations than pixels times views, in `f32`.
//!
//! ```text
//! data   = [view][row][detector], as a scanner stores it
//! images = [slice][row][column]
//! ```
//!
//! Parallel beams go by Fourier `gridding`, on a `spectrum` of the image. Fans and cones go by `tiles`, each of which
//! needs only a few `merged` views and back-projects them `voxel_driven`. Their `projection` goes the other way.

mod gridding;
mod merged;
mod projection;
mod spectrum;
mod tiles;
mod voxel_driven;

use crate::Result;
use crate::error::{require, require_length};
pub use gridding::Gridding;
pub use tiles::TiledFbp;

/// How filtered back-projection weighs and filters the data.
#[derive(Clone, Copy)]
pub struct Filter<'a> {
    /// The angle in radians that each ray stands for: `[view]`, or `[view, detector]`. Those of a line sum to its
    /// share of half a turn.
    pub shares: &'a [f32],
    /// What multiplies the ramp, at frequencies from 0 to ½ cycles per detector. It is the whole response, as the
    /// kernels make up for their own interpolation.
    pub window: &'a (dyn Fn(f64) -> f64 + Sync),
}

impl Filter<'_> {
    /// Checks the lengths, and returns the number of rows in the data.
    fn rows_of(&self, data: &[f32], (views, detectors): (usize, usize)) -> Result<usize> {
        if self.shares.len() != views {
            require_length("the shares", self.shares.len(), views * detectors)?;
        }
        require(!data.is_empty(), || "the data is empty".into())?;
        require_length("the data", data.len(), data.len().next_multiple_of(views * detectors))?;
        Ok(data.len() / (views * detectors))
    }

    fn shares_of(&self, view: usize, views: usize) -> &[f32] {
        let count = self.shares.len() / views;
        &self.shares[view * count..][..count]
    }
}
