//! What the total-variation solver needs of a problem: steps on the duals of its data, and of its prior.
//!
//! Neither says how the pixels are laid out, or how many axes they have. Lengths are in pixels.

mod admm;
mod bands;
mod image_space;
mod linked;
mod variation2d;
mod variation3d;

pub use bands::{BandFilters, Bands};
pub use image_space::ImageSpaceTv;
pub(crate) use linked::{ascend_in_time, ascend_sharing_edges};
pub(crate) use variation2d::Variation2d;
pub(crate) use variation3d::{Variation3d, ascend_slices};

use crate::settings::Clip;
use crate::{Real, Result, Runtime};

/// The duals of the variation and of the bounds, for one image.
pub(crate) trait Variation<T>: Send + Sync {
    /// Multiplies the duals.
    fn scale(&mut self, factor: T);

    /// Steps with duals no longer than `radius`. With `clip`, the last also leaves the image within those bounds.
    fn ascend(
        &mut self,
        image: &mut [T],
        steps: usize,
        radius: T,
        clip: Option<Clip<T>>,
        runtime: &Runtime,
    ) -> Result<()>;

    /// Those of each slice.
    fn slices(&mut self) -> &mut [Variation2d<T>];

    /// Itself, if the image is one slice that may be stacked on others.
    fn as_slice(&mut self) -> Option<&mut Variation2d<T>> {
        None
    }
}

/// The system `A x + stiffness · variances · duals = b`, where `x` is a fixed image plus `Aᵀ duals`.
pub(crate) struct Augmented<'a, T> {
    pub x: &'a mut [T],
    pub duals: &'a mut [T],
    pub b: &'a [T],
    pub stiffness: f64,
    pub variances: &'a Variances<T>,
}

/// The reciprocals of the rays' weights.
pub(crate) struct Variances<T> {
    /// Empty if all are 1.
    pub values: Vec<T>,
    pub least: f64,
}

impl<T: Real> Variances<T> {
    /// Stands for a weight of 0. It leaves a ray's steps below rounding, and keeps every product finite.
    const LARGEST: f64 = 1e20;

    pub fn even() -> Self {
        Self { values: Vec::new(), least: 1.0 }
    }

    pub fn of(weights: &[T]) -> Self {
        let values: Vec<_> = weights.iter().map(|weight| T::of(weight.f64().recip().min(Self::LARGEST))).collect();
        Self { least: values.iter().fold(Self::LARGEST, |least, own| least.min(own.f64())), values }
    }

    #[inline(always)]
    pub fn at(&self, ray: usize) -> T {
        self.values.get(ray).copied().unwrap_or(T::ONE)
    }
}

/// What the solver does to the images between two groups of blocks.
pub(crate) type Pause<'a, T> = &'a mut dyn FnMut(&mut [Augmented<T>]) -> Result<()>;

/// An operator whose rows come in blocks, such as views, with a step on the duals of a block.
pub(crate) trait DualBlocks<T>: Send + Sync {
    /// `(rows, columns)`.
    fn size(&self) -> (usize, usize);

    /// The length of a ray straight across the image.
    fn width(&self) -> f64;

    /// The length of a pixel in the unit of the matrix entries.
    fn unit(&self) -> f64;

    /// `max ‖aᵢ‖²`.
    fn strongest_row(&self, runtime: &Runtime) -> Result<f64>;

    /// The number of blocks. Neighbours should be alike.
    fn blocks(&self) -> usize;

    /// Puts a group of blocks in the order that is fastest to visit.
    fn arrange(&self, _group: &mut [usize]) {}

    /// The duals of the prior on this operator's pixels, all zero.
    fn variation(&self) -> Box<dyn Variation<T>>;

    /// The number of systems that are best ascended together.
    fn together(&self) -> usize {
        1
    }

    /// The runtime for each of `images` batches that are worked on side by side.
    fn share(&self, images: usize, runtime: &Runtime) -> Runtime;

    /// A step for each block, group by group, with a pause after each group. No system's result depends on another.
    fn ascend(
        &self,
        systems: &mut [Augmented<T>],
        groups: &[Vec<usize>],
        pause: Pause<T>,
        runtime: &Runtime,
    ) -> Result<()>;
}
