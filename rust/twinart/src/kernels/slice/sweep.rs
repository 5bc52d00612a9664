//! The view-at-a-time Kaczmarz sweep.

use super::{Kernel, PaddedImage, Projector};
use crate::order::Path;
use crate::prior::Variances;
use crate::settings::Clip;
use crate::vector::aligned::Aligned;
use crate::{Job, Real, Result, Runtime, Settings};

pub(crate) struct Relaxation<T> {
    pub factor: f64,
    /// Added to every squared norm, in square pixels.
    pub damping: f64,
    pub clip: Option<Clip<T>>,
    /// Whether a view's rays go from last to first.
    pub reversed: bool,
}

/// The sum of each ray's steps, and what its damping is multiplied by.
type Duals<'a, T> = Option<(&'a mut [T], &'a Variances<T>)>;

/// A back-projection that is still to be done.
type Pending<T> = Option<(Kernel<T>, Option<Clip<T>>)>;

fn settle<T: Real>(pending: &Pending<T>, strip: usize, pixels: &mut [T]) {
    if let Some((kernel, clip)) = pending {
        kernel.backproject(strip, pixels, *clip);
    }
}

impl<T: Real> Projector<T> {
    /// `max ‖aᵢ‖²`, in square pixels.
    pub(super) fn largest_squared_norm(&self, runtime: &Runtime) -> Result<f64> {
        Ok(self.gram(runtime)?.largest_squared_norm)
    }

    pub(crate) fn relaxation(&self, path: &Path, settings: &Settings, runtime: &Runtime) -> Result<Relaxation<T>> {
        Ok(Relaxation {
            factor: settings.relaxation,
            damping: settings.damping * self.largest_squared_norm(runtime)?,
            clip: settings.clip(),
            reversed: path.is_reversed(),
        })
    }

    /// The runs of some views in the order of a sweep, and whether each is its view's last.
    pub(crate) fn visits(&self, views: &[usize], reversed: bool) -> Vec<(usize, bool)> {
        let of_view = |view: &usize| {
            let (first, count) = (self.view_starts[*view], self.runs_of(*view).len());
            (0..count).map(move |visit| (first + if reversed { count - 1 - visit } else { visit }, visit + 1 == count))
        };
        views.iter().flat_map(of_view).collect()
    }

    /// Turns the line integrals of a run's rays, in pixels, into their steps.
    pub(crate) fn solve_run(
        &self,
        index: usize,
        steps: &mut [T],
        b: &[T],
        duals: Duals<T>,
        relaxation: &Relaxation<T>,
        runtime: &Runtime,
    ) -> Result<()> {
        let (rows, per_pixel, damping) =
            (self.rows_of(&self.runs[index]), T::of(1.0 / self.pixel_size), T::of(relaxation.damping));
        steps.iter_mut().zip(&b[rows.clone()]).for_each(|(step, b)| *step = *b * per_pixel - *step);
        let (bands, factor) = (&self.gram(runtime)?.bands[index], T::of(relaxation.factor));
        let Some((duals, variances)) = duals else {
            bands.solve(steps, factor, |_| damping, relaxation.reversed);
            return Ok(());
        };
        let (duals, damping) = (&mut duals[rows.clone()], |ray: usize| damping * variances.at(rows.start + ray));
        steps.iter_mut().zip(&*duals).enumerate().for_each(|(ray, (step, dual))| *step -= damping(ray) * *dual);
        bands.solve(steps, factor, damping, relaxation.reversed);
        duals.iter_mut().zip(&*steps).for_each(|(dual, step)| *dual += *step);
        Ok(())
    }

    /// A down- or up-sweep for each job.
    pub(super) fn sweep_in_order(
        &self,
        jobs: &mut [Job<T>],
        path: &Path,
        settings: &Settings,
        runtime: &Runtime,
    ) -> Result<()> {
        let relaxation = self.relaxation(path, settings, runtime)?;
        let views = path.to_vec(self.views());
        let inner = self.runtime_for(jobs.len(), runtime);
        runtime.each(jobs, |job| {
            let mut padded = PaddedImage::new(self.size);
            padded.load(job.x);
            inner.enter(|| {
                self.sweep_views(&mut padded, job.b, None, &views, &relaxation, &inner)?;
                padded.store(job.x, &inner);
                Ok(())
            })
        })
    }

    /// Projects on the rays of `views`, in that order.
    ///
    /// With `duals`, the system is `A x + damping · y = b` and `y` sums each row's steps. The sweeps then converge
    /// to the Tikhonov solution nearest their start, where plain damping only slows them down.
    pub(super) fn sweep_views(
        &self,
        padded: &mut PaddedImage<T>,
        b: &[T],
        mut duals: Duals<T>,
        views: &[usize],
        relaxation: &Relaxation<T>,
        runtime: &Runtime,
    ) -> Result<()> {
        let mut steps = vec![T::ZERO; self.detectors];
        let mut pending: Pending<T> = None;
        let flush = |padded: &mut PaddedImage<T>, pending: Pending<T>| {
            padded.each(runtime, &|strip, pixels| settle(&pending, strip, pixels));
        };
        for (index, is_last) in self.visits(views, relaxation.reversed) {
            runtime.check()?;
            let mut kernel = self.kernel(&self.runs[index], runtime);
            if kernel.arrangement() != padded.arrangement() {
                flush(padded, pending.take());
                padded.arrange(kernel.arrangement(), runtime);
            }
            // One pass over the image finishes the last run and starts this one.
            let both = |strip: usize, pixels: &mut [T], sums: &mut Aligned<T>| {
                settle(&pending, strip, pixels);
                kernel.project(strip, pixels, sums);
            };
            let sums = padded.fold(runtime, || kernel.sums(), both, |a, b| kernel.merge(a, b));

            let steps = &mut steps[..self.runs[index].rays.len()];
            kernel.collect(&sums, steps);
            let duals = duals.as_mut().map(|(values, variances)| (&mut **values, *variances));
            self.solve_run(index, steps, b, duals, relaxation, runtime)?;
            kernel.set_rays(steps);
            pending = Some((kernel, relaxation.clip.filter(|_| is_last)));
        }
        flush(padded, pending);
        Ok(())
    }
}
