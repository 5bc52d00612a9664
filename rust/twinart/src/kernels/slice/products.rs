//! Projection and back-projection of whole images and sinograms.

use std::sync::OnceLock;

use super::padded_image::Arrangement;
use super::{PaddedImage, Projector, Run};
use crate::error::require_length;
use crate::real::compiled;
use crate::{Operator, Real, Result, Runtime};

pub(super) type Product<T> = fn(&Projector<T>, &[T], &Runtime) -> Result<Vec<T>>;

impl<T: Real> Projector<T> {
    pub(super) fn project(&self, image: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        require_length("the image", image.len(), self.shape().1)?;
        let padded_images: [[OnceLock<PaddedImage<T>>; 2]; 2] = Default::default();
        let arranged = |arrangement: Arrangement| {
            padded_images[usize::from(arrangement.transposed)][usize::from(arrangement.paired)].get_or_init(|| {
                let mut padded = PaddedImage::new(self.size);
                padded.load(image);
                padded.arrange(arrangement, &runtime.parallel_if(false));
                padded
            })
        };
        let mut sinogram = vec![T::ZERO; self.shape().0];
        runtime.each(sinogram.chunks_exact_mut(self.detectors).enumerate(), |(view, rays)| {
            for run in self.runs_of(view) {
                let kernel = self.kernel(run, runtime);
                let mut sums = kernel.sums();
                for (strip, pixels) in arranged(kernel.arrangement()).strips().enumerate() {
                    kernel.project(strip, pixels, &mut sums);
                }
                kernel.collect(&sums, &mut rays[run.rays.clone()]);
            }
            rays.iter_mut().for_each(|ray| *ray *= T::of(self.pixel_size));
            Ok(())
        })?;
        Ok(sinogram)
    }

    pub(super) fn backproject(&self, sinogram: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        require_length("the sinogram", sinogram.len(), self.shape().0)?;
        let (mut padded, mut image) = (PaddedImage::new(self.size), vec![T::ZERO; self.shape().1]);
        let runtime = self.runtime_for(1, runtime);
        runtime.enter(|| self.backproject_runs(&self.runs, sinogram, &mut padded, &mut image, &runtime))?;
        Ok(image)
    }

    /// `Aᵀ y` with each view's share divided by the pixel's relative distance down the beam.
    ///
    /// This is the back-projection of filtered back-projection. A fan needs the inverse square of that
    /// distance, and the crowding of its rays already supplies one power.
    pub fn backproject_weighted(&self, sinogram: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        compiled!(T, |R| Product<R> = Projector::backproject_by_depth)(self, sinogram, runtime)
    }

    fn backproject_by_depth(&self, sinogram: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        if self.geometry.is_parallel() {
            return self.backproject(sinogram, runtime);
        }
        require_length("the sinogram", sinogram.len(), self.shape().0)?;
        let [mut image, mut share] = [(); 2].map(|()| vec![T::ZERO; self.shape().1]);
        let mut padded = PaddedImage::new(self.size);
        let (runtime, middle) = (self.runtime_for(1, runtime), (self.size as f64 - 1.0) / 2.0);
        let xs: Vec<T> = (0..self.size).map(|column| T::of(column as f64 - middle)).collect();
        runtime.enter(|| {
            for view in 0..self.views() {
                share.fill(T::ZERO);
                padded.load(&share);
                self.backproject_runs(self.runs_of(view), sinogram, &mut padded, &mut share, &runtime)?;
                let (p, q) = self.geometry.depth_gradient(view);
                for (row, (image, share)) in image.chunks_mut(self.size).zip(share.chunks(self.size)).enumerate() {
                    let (p, depth) = (T::of(p), T::of(1.0 + q * (middle - row as f64)));
                    image
                        .iter_mut()
                        .zip(share)
                        .zip(&xs)
                        .for_each(|((sum, share), x)| *sum += *share / (depth + p * *x));
                }
            }
            Ok(())
        })?;
        Ok(image)
    }

    pub(crate) fn runs_of(&self, view: usize) -> &[Run] {
        &self.runs[self.view_starts[view]..self.view_starts[view + 1]]
    }

    /// Adds `runs` to the padded image, and copies it to `image`.
    fn backproject_runs(
        &self,
        runs: &[Run],
        sinogram: &[T],
        padded: &mut PaddedImage<T>,
        image: &mut [T],
        runtime: &Runtime,
    ) -> Result<()> {
        for transposed in [true, false] {
            for run in runs.iter().filter(|run| run.transposed == transposed) {
                runtime.check()?;
                let mut kernel = self.kernel(run, runtime);
                padded.arrange(kernel.arrangement(), runtime);
                kernel.set_rays(&sinogram[self.rows_of(run)]);
                padded.each(runtime, &|strip, pixels| kernel.backproject(strip, pixels, None));
            }
        }
        padded.store(image, runtime);
        image.iter_mut().for_each(|pixel| *pixel *= T::of(self.pixel_size));
        Ok(())
    }
}
