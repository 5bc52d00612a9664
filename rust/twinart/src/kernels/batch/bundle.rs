//! The rays of a run as the kernels want them: by rising position.

use std::ops::Range;

use crate::geometry::track::{Run, Track, ray_of};
use crate::kernels::slice::strips::StripLayout;
use crate::kernels::slice::{Depth, Kernel};
use crate::vector::aligned::Aligned;
use crate::{Geometry, Runtime};

/// The most taps of the sheared kernel, and so the rays of zero on each side of a bundle's values.
pub(super) const SPARE: usize = 4;

/// Which kernel takes a bundle, and along which lines.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Kind {
    /// Whether the rays cross the columns.
    pub transposed: bool,
    pub is_sheared: bool,
}

pub(super) struct Bundle {
    pub transposed: bool,
    /// The detectors, and whether the positions fall along them.
    rays: Range<usize>,
    flipped: bool,
    pub tracks: Vec<Track>,
    /// Of each ray within a line.
    pub lengths: Vec<f32>,
    pub kernel: Kernel<f32>,
    pub depth: Depth,
}

impl Bundle {
    pub fn new(geometry: &dyn Geometry, run: &Run, runtime: &Runtime) -> Self {
        let size = geometry.size();
        let track = |detector| Track::new(ray_of(geometry, run.view, detector), size);
        let mut tracks: Vec<_> = run.rays.clone().map(track).collect();
        let (middle, last) = (size as f64 / 2.0, tracks.len() - 1);
        let flipped = tracks[last].at(middle) < tracks[0].at(middle);
        if flipped {
            tracks.reverse();
        }

        let (layout, ends) = (StripLayout::new(size), geometry.is_parallel().then(|| [tracks[0], tracks[last]]));
        let shear = ends.and_then(|ends| Kernel::of_parallel_rays(layout, ends, tracks.len(), runtime));
        let shear = shear.filter(|kernel| kernel.sheared().is_some_and(|sheared| sheared.taps <= SPARE));

        let ((p, q), half) = (geometry.depth_gradient(run.view), (size as f64 - 1.0) / 2.0);
        let (along, across) = if run.transposed { (-q, p) } else { (p, -q) };
        Self {
            transposed: run.transposed,
            rays: run.rays.clone(),
            flipped,
            lengths: tracks.iter().map(|track| track.length() as f32).collect(),
            kernel: shear.unwrap_or_else(|| Kernel::of_tracks(layout, tracks.clone(), runtime)),
            depth: Depth { base: (1.0 + (q - p) * half) as f32, along: along as f32, across: across as f32 },
            tracks,
        }
    }

    pub fn kind(&self) -> Kind {
        Kind { transposed: self.transposed, is_sheared: self.kernel.sheared().is_some() }
    }

    /// The detector of each ray.
    pub fn detectors(&self) -> impl Iterator<Item = usize> {
        let (rays, flipped) = (self.rays.clone(), self.flipped);
        (0..rays.len()).map(move |k| if flipped { rays.end - 1 - k } else { rays.start + k })
    }
}

/// A bundle with a value for each slice: `[ray][slice]`, after `SPARE` rays.
pub(super) struct Rays<const L: usize> {
    pub bundle: Bundle,
    pub values: Aligned<f32>,
}

impl<const L: usize> Rays<L> {
    pub fn new(bundle: Bundle) -> Self {
        Self { values: Aligned::zeros((bundle.tracks.len() + 2 * SPARE) * L), bundle }
    }

    /// Turns the sums of a projection into line integrals, times `factor`, at their detectors in `row`.
    #[inline(always)]
    pub fn read(&self, row: &mut [[f32; L]], factor: f32) {
        let sums = self.values[SPARE * L..].as_chunks::<L>().0.iter().zip(&self.bundle.lengths);
        for (detector, (sums, length)) in self.bundle.detectors().zip(sums) {
            row[detector].iter_mut().zip(sums).for_each(|(value, sum)| *value = sum * (length * factor));
        }
    }

    /// Takes the values to back-project, times `factor`, from their detectors in `row`.
    #[inline(always)]
    pub fn write(&mut self, row: &[[f32; L]], factor: f32) {
        let (before, rest) = self.values.as_chunks_mut::<L>().0.split_at_mut(SPARE);
        let (own, after) = rest.split_at_mut(self.bundle.lengths.len());
        for (detector, (values, length)) in self.bundle.detectors().zip(own.iter_mut().zip(&self.bundle.lengths)) {
            values.iter_mut().zip(&row[detector]).for_each(|(value, given)| *value = given * (length * factor));
        }
        before.fill([0.0; L]);
        after.fill([0.0; L]);
        if L == 1 && self.bundle.kind().is_sheared {
            self.bundle.kernel.set_weighted_rays(own.as_flattened());
        }
    }
}
