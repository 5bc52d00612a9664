//! The views in blocks: each spread evenly over one quadrant of directions.
//!
//! Views that far apart overlap in the lowest frequencies only, and none sees another's lines from the other side.

use std::f64::consts::FRAC_PI_2;

use crate::Geometry;
use crate::geometry::track::{is_transposed, ray_of};

const MOST_VIEWS: usize = 24;
/// A quadrant has at least this many blocks, if it has the views, or a sweep would be too few steps.
const FEWEST: usize = 10;

pub(super) struct Block {
    /// In rising order.
    pub views: Vec<usize>,
    /// Whether the middle rays cross the image's columns.
    pub transposed: bool,
    /// The least angle between two of the views.
    pub gap: f64,
}

/// Those of a quadrant follow each other.
pub(super) fn blocks(geometry: &dyn Geometry) -> Vec<Block> {
    let (views, detectors) = geometry.sinogram_shape();
    let mut quadrants: [Vec<(f64, usize)>; 4] = Default::default();
    for view in 0..views {
        let ray = ray_of(geometry, view, detectors / 2);
        let (transposed, [along, across]) = if is_transposed(ray) { (1, [ray.b, -ray.a]) } else { (0, [ray.a, ray.b]) };
        // Parallel rays have no front or back.
        let behind = usize::from(along < 0.0 && !geometry.is_parallel());
        quadrants[2 * transposed + behind].push(((across / along).atan(), view));
    }
    let mut blocks = Vec::new();
    for (index, quadrant) in quadrants.iter_mut().enumerate() {
        quadrant.sort_by(|a, b| a.0.total_cmp(&b.0));
        let count = quadrant.len().div_ceil(MOST_VIEWS).max(FEWEST).min(quadrant.len());
        blocks.extend((0..count).map(|first| {
            let members: Vec<_> = quadrant[first..].iter().step_by(count).collect();
            let gap = members.windows(2).map(|pair| pair[1].0 - pair[0].0).fold(FRAC_PI_2, f64::min);
            let mut views: Vec<_> = members.iter().map(|member| member.1).collect();
            views.sort_unstable();
            Block { views, transposed: index >= 2, gap }
        }));
    }
    blocks
}
