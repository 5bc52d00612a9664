//! Total variation on a cone, whose blocks are filtered steps of several views.

use std::sync::Arc;

use super::ConeProjector;
use super::columns::{ViewData, Volume};
use super::pass::Backprojection;
use crate::geometry::blocks::{Block, TINY};
use crate::prior::{Augmented, DualBlocks, Pause, Variation, Variation3d};
use crate::real::compiled;
use crate::vector::simd::dispatch;
use crate::{Geometry, Operator, Real, Result, Runtime, Settings, TotalVariation};

impl<T: Real> TotalVariation<T> {
    /// As [`new`](Self::new), where a member is a whole volume, and `TV` has the differences along all three axes.
    pub fn on_cone(projector: Arc<ConeProjector<T>>, b: &[T], settings: Settings) -> Result<Self> {
        let erased = compiled!(T, |R| fn(Arc<ConeProjector<R>>) -> Arc<dyn DualBlocks<R>> = |projector| projector);
        Self::on(erased(projector), b, settings)
    }
}

impl<T: Real> DualBlocks<T> for ConeProjector<T> {
    fn size(&self) -> (usize, usize) {
        self.shape()
    }

    fn width(&self) -> f64 {
        self.cone.fan.size() as f64
    }

    fn unit(&self) -> f64 {
        self.cone.fan.pixel_size()
    }

    fn strongest_row(&self, runtime: &Runtime) -> Result<f64> {
        Ok(self.couplings(runtime)?.1.min(1.5 * self.width()))
    }

    fn blocks(&self) -> usize {
        self.blocks.len()
    }

    fn variation(&self) -> Box<dyn Variation<T>> {
        Variation3d::boxed(self.cone.volume_shape())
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
        let mut volume = Volume::new(&self.cone);
        for group in groups {
            for system in &mut *systems {
                volume.load(system.x, runtime)?;
                group.iter().try_for_each(|block| self.step(&mut volume, system, &self.blocks[*block], runtime))?;
                volume.store(system.x, runtime)?;
            }
            pause(systems)?;
        }
        Ok(())
    }
}

impl<T: Real> ConeProjector<T> {
    /// The duals are kept as `[view][detector][row]`, and times their rays' secants.
    fn step(&self, volume: &mut Volume<T>, system: &mut Augmented<T>, block: &Block, runtime: &Runtime) -> Result<()> {
        let ([_, rows, detectors], (couplings, strongest)) = (self.cone.data_shape(), self.couplings(runtime)?);
        let (fan, b, stiffness) = (&self.cone.fan, system.b, T::of(system.stiffness));
        let (variances, least) = (system.variances, system.stiffness * system.variances.least);
        let poles = block.poles(fan.size(), fan.radius * fan.spread, strongest / (strongest + least));
        let mut projections = self.gather(volume, &block.views, runtime)?;
        let duals =
            system.duals.chunks_mut(rows * detectors).enumerate().filter(|(view, _)| block.views.contains(view));
        runtime.each(projections.iter_mut().zip(duals), |(projection, (view, duals))| {
            let b = &b[self.rays_of(view)];
            projection.each(rows, |ray, value| *value = b[ray] / self.lengths[ray] - *value);
            let stiffnesses = self.flatnesses.iter().map(|flatness| *flatness * stiffness);
            let (mut scales, mut residuals) = (vec![T::ZERO; duals.len()], stiffnesses.collect::<Vec<_>>());
            for (row, own) in variances.values.get(self.rays_of(view)).unwrap_or(&[]).chunks(detectors).enumerate() {
                residuals[row..].iter_mut().step_by(rows).zip(own).for_each(|(stiffness, own)| *stiffness *= *own);
            }
            dispatch!(runtime.simd.level, _ => {
                for ((scale, stiffness), &coupling) in scales.iter_mut().zip(&residuals).zip(&couplings[self.rays_of(view)]) {
                    *scale = if coupling > T::ZERO { T::ONE / (coupling + *stiffness).sqrt() } else { T::ZERO };
                }
                let stride = projection.stride;
                let own = residuals.chunks_mut(rows).zip(duals.chunks(rows).zip(scales.chunks(rows)));
                for (values, (residuals, (duals, scales))) in projection.values().chunks_mut(stride).zip(own) {
                    for ((value, residual), (dual, scale)) in values.iter_mut().zip(residuals).zip(duals.iter().zip(scales)) {
                        *residual = (*value - *residual * *dual) * *scale + T::of(TINY);
                        *value = *residual;
                    }
                }
                filter(projection, &residuals, rows, &poles[..if block.views.len() > 1 { 3 } else { 0 }]);
                for (values, (duals, scales)) in projection.values().chunks_mut(stride).zip(duals.chunks_mut(rows).zip(scales.chunks(rows))) {
                    for (value, (dual, scale)) in values.iter_mut().zip(duals.iter_mut().zip(scales)) {
                        *value = if value.at_least(-*value) > T::of(1e4 * TINY) { *value * *scale } else { T::ZERO };
                        *dual += *value;
                    }
                }
            });
            Ok(())
        })?;
        self.scatter(volume, &projections, Backprojection::Adjoint(None), runtime)
    }
}

/// Takes the running means of `residuals` along the detector, from both ends, off the projection.
#[inline(always)]
fn filter<T: Real>(projection: &mut ViewData<T>, residuals: &[T], rows: usize, poles: &[[f64; 2]]) {
    let stride = projection.stride;
    for [keep, weight] in poles.iter().map(|pole| pole.map(T::of)) {
        let mut means = vec![T::ZERO; rows];
        for (values, residuals) in projection.values().chunks_mut(stride).zip(residuals.chunks(rows)) {
            for ((value, mean), residual) in values.iter_mut().zip(&mut means).zip(residuals) {
                *mean = keep * *mean + *residual;
                *value -= weight * *mean;
            }
        }
        means.fill(T::ZERO);
        for (values, residuals) in projection.values().chunks_mut(stride).zip(residuals.chunks(rows)).rev() {
            for ((value, mean), residual) in values.iter_mut().zip(&mut means).zip(residuals) {
                *value -= weight * keep * *mean;
                *mean = keep * *mean + *residual;
            }
        }
    }
}
