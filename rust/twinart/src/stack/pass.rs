//! A block of views against some images: one pass over their pixels for each kind of line and of view.

use super::bundle::Rays;
use crate::{Result, Runtime};

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Kind {
    /// Whether the rays cross the columns.
    pub transposed: bool,
    pub is_comb: bool,
}

/// The images of `L` slices, as some kernels want them.
pub(super) trait Images<const L: usize>: Send + Sync {
    fn new(size: usize) -> Self;

    /// Lanes without an image get the last one.
    fn load(&mut self, images: &[&[f32]], runtime: &Runtime) -> Result<()>;

    fn store(&mut self, images: &mut [&mut [f32]], runtime: &Runtime) -> Result<()>;

    /// Whether it faces rays that cross the columns.
    fn is_transposed(&self) -> bool {
        false
    }

    /// Gets ready for the next two methods.
    fn face(&mut self, _kind: Kind, _runtime: &Runtime) {}

    /// Adds to the rays, of which there is at least one bundle.
    fn project(&self, kind: Kind, block: &mut [&mut Rays<L>], runtime: &Runtime) -> Result<()>;

    fn backproject(&mut self, kind: Kind, block: &[&Rays<L>], by_depth: bool, runtime: &Runtime) -> Result<()>;

    /// Each with room for a whole number of sixteens. What lands past the image spoils all but `store`.
    fn rows(&mut self, runtime: &Runtime) -> Vec<&mut [[f32; L]]>;
}

fn kinds(transposed: bool) -> [Kind; 4] {
    [(transposed, true), (transposed, false), (!transposed, false), (!transposed, true)]
        .map(|(transposed, is_comb)| Kind { transposed, is_comb })
}

/// Adds the images' projection to each view's rays. The threads share out the rays.
pub(super) fn project<const L: usize>(
    images: &mut impl Images<L>,
    views: &mut [Vec<Rays<L>>],
    runtime: &Runtime,
) -> Result<()> {
    for kind in kinds(images.is_transposed()) {
        let mut own: Vec<_> = views.iter_mut().flatten().filter(|rays| rays.bundle.kind() == kind).collect();
        if !own.is_empty() {
            images.face(kind, runtime);
            let each = own.len().div_ceil(runtime.threads());
            runtime.each(own.chunks_mut(each), |share| images.project(kind, share, runtime))?;
        }
    }
    Ok(())
}

/// Adds the rays' back-projection to the images. The threads share out their lines.
pub(super) fn backproject<const L: usize>(
    images: &mut impl Images<L>,
    views: &[Vec<Rays<L>>],
    by_depth: bool,
    runtime: &Runtime,
) -> Result<()> {
    for kind in kinds(false) {
        let own: Vec<_> = views.iter().flatten().filter(|rays| rays.bundle.kind() == kind).collect();
        if !own.is_empty() {
            images.face(kind, runtime);
            images.backproject(kind, &own, by_depth, runtime)?;
        }
    }
    Ok(())
}
