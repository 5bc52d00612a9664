//! A block of views against some images: one pass over their pixels for each kind of line and of view.

use super::bundle::{Kind, Rays};
use super::slice_batch::{SliceBatch, Storage};
use super::{ray_driven, sheared};
use crate::{Result, Runtime};

/// Images with the projectors for their layout.
pub(super) trait Images<const L: usize>: Storage<L> {
    /// Whether it is arranged for rays that cross the columns.
    fn is_transposed(&self) -> bool {
        false
    }

    /// Gets ready for the next two methods.
    fn arrange_for(&mut self, _kind: Kind, _runtime: &Runtime) {}

    /// Adds to the rays, of which there is at least one bundle.
    fn project(&self, kind: Kind, block: &mut [&mut Rays<L>], runtime: &Runtime) -> Result<()>;

    fn backproject(&mut self, kind: Kind, block: &[&Rays<L>], by_depth: bool, runtime: &Runtime) -> Result<()>;
}

impl<const L: usize> Images<L> for SliceBatch<L> {
    fn project(&self, kind: Kind, block: &mut [&mut Rays<L>], runtime: &Runtime) -> Result<()> {
        if kind.is_sheared { sheared::project(self, block, runtime) } else { ray_driven::project(self, block, runtime) }
    }

    fn backproject(&mut self, kind: Kind, block: &[&Rays<L>], by_depth: bool, runtime: &Runtime) -> Result<()> {
        if kind.is_sheared {
            sheared::backproject(self, block, runtime)
        } else {
            ray_driven::backproject(self, block, by_depth, runtime)
        }
    }
}

fn kinds(transposed: bool) -> [Kind; 4] {
    [(transposed, true), (transposed, false), (!transposed, false), (!transposed, true)]
        .map(|(transposed, is_sheared)| Kind { transposed, is_sheared })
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
            images.arrange_for(kind, runtime);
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
            images.arrange_for(kind, runtime);
            images.backproject(kind, &own, by_depth, runtime)?;
        }
    }
    Ok(())
}
