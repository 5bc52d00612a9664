//! Total variation on a projector, whose blocks are its views.

use std::sync::Arc;

use super::sweep::Relaxation;
use super::{PaddedImage, Projector};
use crate::geometry::track;
use crate::prior::{Augmented, DualBlocks, Pause, Variation, Variation2d};
use crate::real::compiled;
use crate::{Operator, Real, Result, Runtime, Settings, TotalVariation};

impl<T: Real> TotalVariation<T> {
    /// Starts from zero. `b` holds one sinogram per member, one after the other. Of the settings, only the bounds
    /// are used.
    pub fn new(projector: Arc<Projector<T>>, b: &[T], settings: Settings) -> Result<Self> {
        let erased = compiled!(T, |R| fn(Arc<Projector<R>>) -> Arc<dyn DualBlocks<R>> = |projector| projector);
        Self::on(erased(projector), b, settings)
    }
}

impl<T: Real> DualBlocks<T> for Projector<T> {
    fn size(&self) -> (usize, usize) {
        self.shape()
    }

    fn width(&self) -> f64 {
        self.size as f64
    }

    fn unit(&self) -> f64 {
        self.pixel_size
    }

    fn strongest_row(&self, runtime: &Runtime) -> Result<f64> {
        self.largest_squared_norm(runtime)
    }

    fn blocks(&self) -> usize {
        self.views()
    }

    /// Sorting by orientation saves transposing the image at almost every view.
    fn arrange(&self, group: &mut [usize]) {
        group.sort_by_key(|&view| track::is_transposed(self.ray(view, self.detectors / 2)));
    }

    fn variation(&self) -> Box<dyn Variation<T>> {
        Variation2d::boxed([self.size; 2])
    }

    fn share(&self, images: usize, runtime: &Runtime) -> Runtime {
        self.runtime_for(images, runtime)
    }

    fn ascend(
        &self,
        systems: &mut [Augmented<T>],
        groups: &[Vec<usize>],
        pause: Pause<T>,
        runtime: &Runtime,
    ) -> Result<()> {
        let mut padded_images: Vec<_> = systems.iter().map(|_| PaddedImage::new(self.size)).collect();
        let inner = self.runtime_for(systems.len(), runtime);
        for group in groups {
            runtime.each(systems.iter_mut().zip(&mut padded_images), |(system, padded)| {
                let relaxation = Relaxation { factor: 1.0, damping: system.stiffness, clip: None, reversed: false };
                padded.load(system.x);
                self.sweep_views(padded, system.b, Some((system.duals, system.variances)), group, &relaxation, &inner)?;
                padded.store(system.x, &inner);
                Ok(())
            })?;
            pause(systems)?;
        }
        Ok(())
    }
}
