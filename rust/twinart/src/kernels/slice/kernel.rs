//! One interface over the two kernels, and the place where the instruction set is chosen.

use std::ops::Range;

use fearless_simd::Level;

use super::padded_image::Arrangement;
use super::ray_driven::RayDriven;
use super::sheared::Sheared;
use super::strips::StripLayout;
use crate::geometry::track::{Track, is_transposed};
use crate::settings::Clip;
use crate::vector::aligned::Aligned;
use crate::vector::simd::dispatch;
use crate::{Ray, Real, Runtime};

enum Kind<T> {
    Sheared(Sheared<T>),
    RayDriven(RayDriven<T>),
}

/// Projects and back-projects one run of rays, strip by strip, in units of pixels.
pub(crate) struct Kernel<T> {
    kind: Kind<T>,
    transposed: bool,
    level: Level,
}

impl<T: Real> Kernel<T> {
    pub fn new(size: usize, rays: Range<usize>, ray: impl Fn(usize) -> Ray, parallel: bool, runtime: &Runtime) -> Self {
        let (layout, track) = (StripLayout::new(size), |detector| Track::new(ray(detector), size));
        let transposed = is_transposed(ray(rays.start));
        let ends = parallel.then(|| [track(rays.start), track(rays.end - 1)]);
        let sheared = ends.and_then(|ends| Self::of_parallel_rays(layout, ends, rays.len(), runtime));
        Self { transposed, ..sheared.unwrap_or_else(|| Self::of_tracks(layout, rays.map(track).collect(), runtime)) }
    }

    pub fn of_tracks(layout: StripLayout, tracks: Vec<Track>, runtime: &Runtime) -> Self {
        let level = runtime.simd.level;
        Self { kind: Kind::RayDriven(dispatch!(level, _ => RayDriven::new(layout, tracks))), transposed: false, level }
    }

    /// For evenly spaced parallel rays from one track to another, if the sheared kernel serves them.
    pub fn of_parallel_rays(
        layout: StripLayout,
        [first, last]: [Track; 2],
        rays: usize,
        runtime: &Runtime,
    ) -> Option<Self> {
        let level = runtime.simd.level;
        let sheared = dispatch!(level, _ => Sheared::new(layout, first, last, rays))?;
        Some(Self { kind: Kind::Sheared(sheared), transposed: false, level })
    }

    pub fn sheared(&self) -> Option<&Sheared<T>> {
        if let Kind::Sheared(kernel) = &self.kind { Some(kernel) } else { None }
    }

    pub fn ray_driven(&self) -> Option<&RayDriven<T>> {
        if let Kind::RayDriven(kernel) = &self.kind { Some(kernel) } else { None }
    }

    /// How this kernel needs the image laid out.
    pub(super) fn arrangement(&self) -> Arrangement {
        Arrangement { transposed: self.transposed, paired: matches!(self.kind, Kind::RayDriven(_)) }
    }

    /// Partial sums of a projection, for [`Self::project`] to add to.
    pub fn sums(&self) -> Aligned<T> {
        Aligned::zeros(match &self.kind {
            Kind::Sheared(kernel) => kernel.sums_length(),
            Kind::RayDriven(kernel) => kernel.sums_length(),
        })
    }

    pub fn project(&self, strip: usize, pixels: &[T], sums: &mut [T]) {
        match &self.kind {
            Kind::Sheared(kernel) => dispatch!(wide self.level, simd => kernel.project(simd, strip, pixels, sums)),
            Kind::RayDriven(kernel) => dispatch!(self.level, simd => kernel.project(simd, strip, pixels, sums)),
        }
    }

    pub fn merge(&self, mut sums: Aligned<T>, more: Aligned<T>) -> Aligned<T> {
        dispatch!(self.level, _ => for (sum, more) in sums.iter_mut().zip(more.iter()) {
            *sum += *more;
        });
        sums
    }

    pub fn collect(&self, sums: &[T], rays: &mut [T]) {
        match &self.kind {
            Kind::Sheared(kernel) => dispatch!(self.level, _ => kernel.collect(sums, rays)),
            Kind::RayDriven(kernel) => dispatch!(self.level, _ => kernel.collect(sums, rays)),
        }
    }

    pub fn set_rays(&mut self, rays: &[T]) {
        match &mut self.kind {
            Kind::Sheared(kernel) => dispatch!(self.level, _ => kernel.set_rays(rays)),
            Kind::RayDriven(kernel) => dispatch!(self.level, _ => kernel.set_rays(rays)),
        }
    }

    /// As [`Self::set_rays`] for the sheared kernel, with values that hold the rays' length within a line already.
    pub fn set_weighted_rays(&mut self, rays: &[T]) {
        if let Kind::Sheared(kernel) = &mut self.kind {
            kernel.length = T::ONE;
        }
        self.set_rays(rays);
    }

    pub fn backproject(&self, strip: usize, pixels: &mut [T], clip: Option<Clip<T>>) {
        match &self.kind {
            Kind::Sheared(kernel) => dispatch!(wide self.level, simd => kernel.backproject(simd, strip, pixels, clip)),
            Kind::RayDriven(kernel) => dispatch!(self.level, simd => kernel.backproject(simd, strip, pixels, clip)),
        }
    }

    pub fn gram(&self) -> Vec<Vec<T>> {
        match &self.kind {
            Kind::Sheared(kernel) => dispatch!(self.level, simd => kernel.gram(simd)),
            Kind::RayDriven(kernel) => dispatch!(self.level, _ => kernel.gram()),
        }
    }
}
