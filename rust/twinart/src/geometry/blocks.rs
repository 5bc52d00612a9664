//! The views in blocks: each spread evenly over one quadrant of directions.
//!
//! Views that far apart overlap in the lowest frequencies only, and none sees another's lines from the other side.

use std::f64::consts::{FRAC_PI_2, TAU};

use crate::Geometry;
use crate::geometry::track::{is_transposed, ray_of};

const MOST_VIEWS: usize = 24;
/// There are at least this many blocks, if there are the views, or a sweep would be too few steps.
const FEWEST: usize = 20;

/// `1 / (1 + u)` is about the sum of `share / (1 + (u / corner)²)`, each of which is a pair of running means.
const POLES: [(f64, f64); 3] = [(0.32, 0.3), (0.48, 1.4), (0.2, 8.0)];

/// Beside an object those means would decay into subnormal numbers, which some processors multiply very slowly.
pub(crate) const TINY: f64 = 1e-30;

pub(crate) struct Block {
    /// In rising order.
    pub views: Vec<usize>,
    /// Whether the middle rays cross the image's columns.
    pub transposed: bool,
    /// The least angle between two of the views.
    pub gap: f64,
}

impl Block {
    /// The filter `F` of the block's step `d^−½ F d^−½ r`, where `d` is a ray's product with its whole view, plus the
    /// stiffness: for each pole, what a running mean keeps from one detector to the next, and its weight in `1 − F`.
    ///
    /// The `K` views agree in their lowest frequencies and say different things in the highest, so `F` rises from
    /// `1 / K` to 1. At `f` cycles per image width, views an angle `Δ` apart overlap like `1 + min(K − 1, 1.5 / (Δ f))`
    /// equal ones. `pitch` is the spacing of the rays in pixels, and `coupled` the share of `d` that is no stiffness.
    pub fn poles(&self, size: usize, pitch: f64, coupled: f64) -> [[f64; 2]; 3] {
        let others = (self.views.len() - 1) as f64;
        let count = 1.0 + others * coupled;
        let turning = count * 1.5 / (others * self.gap).max(1e-9) * TAU * pitch / size as f64;
        POLES.map(|(share, corner)| {
            let keep = (-corner * turning).exp();
            [keep, share * (1.0 - 1.0 / count) * (1.0 - keep) / (1.0 + keep)]
        })
    }
}

/// The steps of a sweep in a volume: runs of neighbouring views, which say much the same. They grow to eight views
/// while each of the path's `turns` keeps sixty.
pub(crate) fn neighbours(views: usize, turns: usize) -> Vec<Vec<usize>> {
    let count = views.div_ceil((views / (60 * turns.max(1))).clamp(1, 8));
    (0..count).map(|run| (run * views / count..(run + 1) * views / count).collect()).collect()
}

/// Those of a quadrant follow each other.
pub(crate) fn blocks(geometry: &dyn Geometry) -> Vec<Block> {
    blocks_among(geometry, &Vec::from_iter(0..geometry.sinogram_shape().0))
}

/// As [`blocks`], for some of the views.
pub(crate) fn blocks_among(geometry: &dyn Geometry, among: &[usize]) -> Vec<Block> {
    let (views, detectors) = (among.len(), geometry.sinogram_shape().1);
    let mut quadrants: [Vec<(f64, usize)>; 4] = Default::default();
    for &view in among {
        let ray = ray_of(geometry, view, detectors / 2);
        let (transposed, [along, across]) = if is_transposed(ray) { (1, [ray.b, -ray.a]) } else { (0, [ray.a, ray.b]) };
        // Parallel rays have no front or back.
        let behind = usize::from(along < 0.0 && !geometry.is_parallel());
        quadrants[2 * transposed + behind].push(((across / along).atan(), view));
    }
    let mut blocks = Vec::new();
    for (index, quadrant) in quadrants.iter_mut().enumerate() {
        quadrant.sort_by(|a, b| a.0.total_cmp(&b.0));
        let count =
            quadrant.len().div_ceil(MOST_VIEWS).max((FEWEST * quadrant.len()).div_ceil(views)).min(quadrant.len());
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
