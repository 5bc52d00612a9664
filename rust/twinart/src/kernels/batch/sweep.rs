//! Kaczmarz sweeps of many fans at once, with the bits of the projector's sweep of each.
//!
//! A sweep is exact only a view at a time, so each view is a pass over all the images. That pays for fans, whose
//! weights are dear, and not for parallel rays, whose single slice stays in the cache.

use std::borrow::Cow;

use super::StackProjector;
use super::ray_driven;
use super::slice_batch::{BandMut, SliceBatch, Storage};
use crate::kernels::slice::{Kernel, NARROWEST_SHARED};
use crate::order::Path;
use crate::settings::{Clip, require_fit};
use crate::vector::aligned::Aligned;
use crate::{Job, Operator, Result, Row, RowBuffer, Runtime, Settings};

const LANES: usize = 16;
/// Fewer slices than this are faster one by one.
const FEWEST: usize = 8;

/// A back-projection that is still to be done: its rays with their values, and the bounds to apply after it.
struct Pending {
    kernel: Kernel<f32>,
    transposed: bool,
    values: Aligned<f32>,
    clip: Option<Clip<f32>>,
}

/// The matrix of one slice. Its sweeps take many jobs in the vectors where that is faster.
impl Operator<f32> for StackProjector {
    fn shape(&self) -> (usize, usize) {
        self.single.shape()
    }

    fn row<'a>(&'a self, index: usize, buffer: &'a mut RowBuffer<f32>) -> Row<'a, f32> {
        self.single.row(index, buffer)
    }

    fn squared_norms(&self, runtime: &Runtime) -> Result<Cow<'_, [f64]>> {
        self.single.squared_norms(runtime)
    }

    fn prepare(&self, runtime: &Runtime) -> Result<()> {
        self.single.prepare(runtime)
    }

    fn sweep(&self, jobs: &mut [Job<f32>], path: &Path, settings: &Settings, runtime: &Runtime) -> Result<()> {
        if jobs.len() < FEWEST || !path.is_natural() || self.geometry().is_parallel() {
            return self.single.sweep(jobs, path, settings, runtime);
        }
        require_fit(jobs, self.shape())?;
        self.prepare(runtime)?;
        let inner = runtime.within(jobs.len().div_ceil(LANES));
        runtime.each(jobs.chunks_mut(LANES), |jobs| match jobs.len() {
            ..FEWEST => self.single.sweep(jobs, path, settings, runtime),
            _ => inner.enter(|| self.sweep_together(jobs, path, settings, &inner)),
        })
    }

    fn apply(&self, x: &[f32], runtime: &Runtime) -> Result<Vec<f32>> {
        self.single.apply(x, runtime)
    }

    fn apply_transposed(&self, y: &[f32], runtime: &Runtime) -> Result<Vec<f32>> {
        self.single.apply_transposed(y, runtime)
    }
}

impl StackProjector {
    fn sweep_together(&self, jobs: &mut [Job<f32>], path: &Path, settings: &Settings, runtime: &Runtime) -> Result<()> {
        let (mut voxels, relaxation) =
            (SliceBatch::<LANES>::new(self.size), self.single.relaxation(path, settings, runtime)?);
        voxels.load(&jobs.iter().map(|job| &*job.x).collect::<Vec<_>>(), runtime)?;
        let flush = |voxels: &mut SliceBatch<LANES>, pending: Option<Pending>| match pending {
            Some(pending) => runtime.each(voxels.bands_mut(pending.transposed), |mut band| {
                pending.settle(&mut band, runtime);
                Ok(())
            }),
            None => Ok(()),
        };
        let mut pending: Option<Pending> = None;
        for (index, is_last) in self.single.visits(&path.to_vec(self.single.views()), relaxation.reversed) {
            runtime.check()?;
            let run = &self.single.runs[index];
            let (mut kernel, transposed, rays) = (self.single.kernel(run, runtime), run.transposed, run.rays.len());
            flush(&mut voxels, pending.take_if(|pending| pending.transposed != transposed))?;
            let mut values = pass(&mut voxels.bands_mut(transposed), pending.as_ref(), &kernel, rays, runtime);
            let (mut sums, mut steps) = (vec![0.0; rays], vec![0.0; rays]);
            for (lane, job) in jobs.iter().enumerate() {
                sums.iter_mut().zip(values[lane..].iter().step_by(LANES)).for_each(|(sum, value)| *sum = *value);
                kernel.collect(&sums, &mut steps);
                self.single.solve_run(index, &mut steps, job.b, None, &relaxation, runtime)?;
                kernel.set_rays(&steps);
                let spread = kernel.ray_driven().map_or(&[][..], |ray_driven| &ray_driven.values);
                values[lane..].iter_mut().step_by(LANES).zip(spread).for_each(|(value, step)| *value = *step);
            }
            values.chunks_mut(LANES).for_each(|lanes| lanes[jobs.len()..].fill(0.0));
            pending = Some(Pending { kernel, transposed, values, clip: relaxation.clip.filter(|_| is_last) });
        }
        flush(&mut voxels, pending)?;
        voxels.store(&mut jobs.iter_mut().map(|job| &mut *job.x).collect::<Vec<_>>(), runtime)
    }
}

impl Pending {
    fn settle(&self, band: &mut BandMut<LANES>, runtime: &Runtime) {
        ray_driven::add_run(band, &self.kernel, self.values.as_chunks().0, runtime);
        band.clip_and_clear(self.clip, runtime);
    }
}

/// Finishes the last run and projects the next, band by band. The sums merge in the tree that a padded image's do.
fn pass(
    bands: &mut [BandMut<LANES>],
    pending: Option<&Pending>,
    kernel: &Kernel<f32>,
    rays: usize,
    runtime: &Runtime,
) -> Aligned<f32> {
    if bands.len() <= 2 || bands[0].0.size < NARROWEST_SHARED {
        let mut sums = Aligned::zeros(rays * LANES);
        for band in bands {
            pending.inspect(|pending| pending.settle(band, runtime));
            ray_driven::project_run(&band.0, kernel, sums.as_chunks_mut().0, runtime);
        }
        return sums;
    }
    let (top, bottom) = bands.split_at_mut(bands.len() / 2);
    let (top, bottom) =
        runtime.join(|| pass(top, pending, kernel, rays, runtime), || pass(bottom, pending, kernel, rays, runtime));
    kernel.merge(top, bottom)
}
