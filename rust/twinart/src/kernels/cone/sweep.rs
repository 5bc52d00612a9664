//! A sweep of block steps: `x += ω Aᵀ (b − A x) / (K (d + damping · max d))`, for `K` neighbouring views at a time.
//!
//! `d` is each ray's product with its own view. The weights are diagonal, so a step is symmetric, and the sweep in
//! reverse is the transpose, as for single rows.

use super::ConeProjector;
use super::columns::Volume;
use super::pass::Backprojection;
use crate::order::Path;
use crate::{Job, Real, Result, Runtime, Settings};

impl<T: Real> ConeProjector<T> {
    pub(super) fn sweep_in_order(
        &self,
        jobs: &mut [Job<T>],
        path: &Path,
        settings: &Settings,
        runtime: &Runtime,
    ) -> Result<()> {
        let ([_, rows, detectors], (couplings, largest)) = (self.cone.data_shape(), self.couplings(runtime)?);
        let (damping, inner) = (T::of(settings.damping * largest), self.runtime_for(jobs.len(), runtime));
        runtime.each(jobs, |job| {
            inner.enter(|| {
                let mut volume = Volume::new(&self.cone);
                volume.load(job.x, &inner)?;
                for block in path.to_vec(self.runs.len()).into_iter().map(|run| &self.runs[run]) {
                    let gain = T::of(settings.relaxation / block.len() as f64);
                    let mut projections = self.gather(&volume, block, &inner)?;
                    inner.each(&mut projections, |projection| {
                        let (own, stride) = (self.rays_of(projection.view), projection.stride);
                        let b = &job.b[own.clone()];
                        projection.each(rows, |ray, value| *value = b[ray] / self.lengths[ray] - *value);
                        for (values, couplings) in
                            projection.values().chunks_mut(stride).zip(couplings[own].chunks(rows)).take(detectors)
                        {
                            for (value, &coupling) in values.iter_mut().zip(couplings) {
                                *value =
                                    if coupling > T::ZERO { *value * gain / (coupling + damping) } else { T::ZERO };
                            }
                        }
                        Ok(())
                    })?;
                    self.scatter(&mut volume, &projections, Backprojection::Adjoint(settings.clip()), &inner)?;
                }
                // A helix's steps clip only what they see.
                settings.clip().filter(|_| self.cone.is_helical()).inspect(|clip| clip.all(&mut volume.values));
                volume.store(job.x, &inner)
            })
        })
    }
}
