//! The steps of a sweep and of total variation. Each ray's is one over its product with its whole view, as a cone's is.

use std::sync::Arc;

use super::VectorProjector;
use super::volume::Volume;
use crate::order::Path;
use crate::prior::{Augmented, DualBlocks, Pause, Variation, Variation3d};
use crate::real::compiled;
use crate::{Job, Operator, Real, Result, Runtime, Settings, TotalVariation};

impl<T: Real> VectorProjector<T> {
    /// Each ray's product with the sum of its view's rays, in square voxels; and the largest of them.
    pub(super) fn couplings(&self, runtime: &Runtime) -> Result<&(Vec<T>, f64)> {
        if let Some(couplings) = self.couplings.get() {
            return Ok(couplings);
        }
        // Computed outside the cell: a worker that waited on it could be the one needed to finish it.
        let (mut products, ones) = (vec![T::ZERO; self.shape().0], vec![T::ONE; self.frame()]);
        let (runtime, views) = (self.runtime_for(1, runtime), self.by_layout());
        runtime.enter(|| {
            let mut volume = Volume::new(self.beam.volume_shape(), self.is_upright(views[0]));
            views.into_iter().try_for_each(|view| {
                volume.values().fill(T::ZERO);
                self.scatter(&mut volume, &[(view, &ones)], &runtime)?;
                self.gather(&mut volume, view, &mut products[view * ones.len()..][..ones.len()], &runtime)
            })
        })?;
        let least = T::of(T::SHORTEST_RAY * T::SHORTEST_RAY);
        products.iter_mut().for_each(|product| *product = if *product > least { *product } else { T::ZERO });
        let largest = products.iter().fold(T::ZERO, |a, b| a.at_least(*b)).f64();
        Ok(self.couplings.get_or_init(|| (products, largest)))
    }

    /// Sets `frame` to `step(ray, residual, coupling)`, or to zero for a ray that misses the volume.
    fn step_of(
        &self,
        (volume, b): (&mut Volume<T>, &[T]),
        (view, frame): (usize, &mut [T]),
        runtime: &Runtime,
        mut step: impl FnMut(usize, T, T) -> T,
    ) -> Result<()> {
        let (couplings, inverse) = (&self.couplings(runtime)?.0, T::of(1.0 / self.beam.pixel_size()));
        self.gather(volume, view, frame, runtime)?;
        for (value, ray) in frame.iter_mut().zip(view * self.frame()..) {
            *value =
                if couplings[ray] > T::ZERO { step(ray, b[ray] * inverse - *value, couplings[ray]) } else { T::ZERO };
        }
        Ok(())
    }

    pub(super) fn sweep_in_order(
        &self,
        jobs: &mut [Job<T>],
        path: &Path,
        settings: &Settings,
        runtime: &Runtime,
    ) -> Result<()> {
        let damping = T::of(settings.damping * self.couplings(runtime)?.1);
        let (runs, inner) = (path.to_vec(self.runs.len()), self.runtime_for(jobs.len(), runtime));
        runtime.each(jobs, |job| {
            inner.enter(|| {
                let mut volume = self.volume_of(job.x, self.runs[runs[0]][0], &inner)?;
                for views in runs.iter().map(|run| &self.runs[*run]) {
                    let gain = T::of(settings.relaxation / views.len() as f64);
                    let mut steps = vec![T::ZERO; views.len() * self.frame()];
                    for frame in views.iter().copied().zip(steps.chunks_mut(self.frame())) {
                        self.step_of((&mut volume, job.b), frame, &inner, |_, left, own| {
                            gain * left / (own + damping)
                        })?;
                    }
                    let frames: Vec<_> = views.iter().copied().zip(steps.chunks(self.frame())).collect();
                    self.scatter(&mut volume, &frames, &inner)?;
                    if let Some(clip) = settings.clip() {
                        let each = volume.values().len().div_ceil(inner.threads());
                        inner.each(volume.values().chunks_mut(each), |voxels| {
                            clip.all(voxels);
                            Ok(())
                        })?;
                    }
                }
                volume.store(job.x, &inner)
            })
        })
    }
}

impl<T: Real> TotalVariation<T> {
    /// As [`on_cone`](Self::on_cone), for any path.
    pub fn on_vectors(projector: Arc<VectorProjector<T>>, b: &[T], settings: Settings) -> Result<Self> {
        let erased = compiled!(T, |R| fn(Arc<VectorProjector<R>>) -> Arc<dyn DualBlocks<R>> = |projector| projector);
        Self::on(erased(projector), b, settings)
    }
}

/// A block is a view.
impl<T: Real> DualBlocks<T> for VectorProjector<T> {
    fn size(&self) -> (usize, usize) {
        self.shape()
    }

    fn width(&self) -> f64 {
        let shape = self.beam.volume_shape();
        let planes = self.grids.iter().map(|grids| shape[grids.first().map_or(1, |grid| grid.axis)]);
        (planes.sum::<usize>() as f64 / self.grids.len() as f64).min(2.0 * shape.into_iter().min().unwrap_or(1) as f64)
    }

    fn unit(&self) -> f64 {
        self.beam.pixel_size()
    }

    fn strongest_row(&self, runtime: &Runtime) -> Result<f64> {
        Ok(self.couplings(runtime)?.1.min(1.5 * self.width()))
    }

    fn blocks(&self) -> usize {
        self.grids.len()
    }

    fn arrange(&self, group: &mut [usize]) {
        group.sort_by_key(|view| self.is_upright(*view));
    }

    fn variation(&self) -> Box<dyn Variation<T>> {
        Variation3d::boxed(self.beam.volume_shape())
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
        let mut frame = vec![T::ZERO; self.frame()];
        for group in groups {
            for system in systems.iter_mut().filter(|_| !group.is_empty()) {
                let (mut volume, stiffness) = (self.volume_of(system.x, group[0], runtime)?, T::of(system.stiffness));
                for &view in group {
                    self.step_of((&mut volume, system.b), (view, &mut frame), runtime, |ray, left, coupling| {
                        let stiffness = stiffness * system.variances.at(ray);
                        let step = (left - stiffness * system.duals[ray]) / (coupling + stiffness);
                        system.duals[ray] += step;
                        step
                    })?;
                    self.scatter(&mut volume, &[(view, &frame)], runtime)?;
                }
                volume.store(system.x, runtime)?;
            }
            pause(systems)?;
        }
        Ok(())
    }
}
