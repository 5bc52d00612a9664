//! The view-at-a-time Kaczmarz sweep.

use super::{Canvas, Kernel, Projector};
use crate::aligned::Aligned;
use crate::order::Path;
use crate::settings::Clip;
use crate::{Job, Real, Result, Runtime, Settings};

pub(super) struct Relaxation<T> {
    pub factor: f64,
    /// Added to every squared norm, in square pixels.
    pub damping: f64,
    pub clip: Option<Clip<T>>,
    /// Whether a view's rays go from last to first.
    pub reversed: bool,
}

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

    /// A down- or up-sweep for each job.
    pub(super) fn sweep_in_order(
        &self,
        jobs: &mut [Job<T>],
        path: &Path,
        settings: &Settings,
        runtime: &Runtime,
    ) -> Result<()> {
        let relaxation = Relaxation {
            factor: settings.relaxation,
            damping: settings.damping * self.largest_squared_norm(runtime)?,
            clip: settings.clip(),
            reversed: path.is_reversed(),
        };
        let views = path.to_vec(self.views());
        let inner = self.runtime_for(jobs.len(), runtime);
        runtime.each(jobs, |job| {
            let mut canvas = Canvas::new(self.size);
            canvas.load(job.x);
            inner.enter(|| {
                self.sweep_views(&mut canvas, job.b, None, &views, &relaxation, &inner)?;
                canvas.store(job.x, &inner);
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
        canvas: &mut Canvas<T>,
        b: &[T],
        mut duals: Option<&mut [T]>,
        views: &[usize],
        relaxation: &Relaxation<T>,
        runtime: &Runtime,
    ) -> Result<()> {
        let gram = self.gram(runtime)?;
        let (per_pixel, damping) = (T::of(1.0 / self.pixel_size), T::of(relaxation.damping));
        let mut steps = vec![T::ZERO; self.detectors];
        let mut pending: Pending<T> = None;
        let flush = |canvas: &mut Canvas<T>, pending: Pending<T>| {
            canvas.each(runtime, &|strip, pixels| settle(&pending, strip, pixels));
        };
        for &view in views {
            runtime.check()?;
            let runs = self.view_starts[view]..self.view_starts[view + 1];
            for visit in 0..runs.len() {
                let index = if relaxation.reversed { runs.end - 1 - visit } else { runs.start + visit };
                let run = &self.runs[index];
                let mut kernel = self.kernel(run, runtime);
                if kernel.arrangement() != canvas.arrangement() {
                    flush(canvas, pending.take());
                    canvas.arrange(kernel.arrangement(), runtime);
                }
                // One pass over the image finishes the last run and starts this one.
                let both = |strip: usize, pixels: &mut [T], sums: &mut Aligned<T>| {
                    settle(&pending, strip, pixels);
                    kernel.project(strip, pixels, sums);
                };
                let sums = canvas.fold(runtime, || kernel.sums(), both, |a, b| kernel.merge(a, b));

                let (rows, steps) = (self.rows_of(run), &mut steps[..run.rays.len()]);
                kernel.collect(&sums, steps);
                steps.iter_mut().zip(&b[rows.clone()]).for_each(|(step, b)| *step = *b * per_pixel - *step);
                let duals = duals.as_deref_mut().map_or(&mut [][..], |duals| &mut duals[rows]);
                steps.iter_mut().zip(&*duals).for_each(|(step, dual)| *step -= damping * *dual);
                gram.bands[index].solve(steps, T::of(relaxation.factor), damping, relaxation.reversed);
                duals.iter_mut().zip(&*steps).for_each(|(dual, step)| *dual += *step);
                kernel.spread(steps);
                pending = Some((kernel, relaxation.clip.filter(|_| visit + 1 == runs.len())));
            }
        }
        flush(canvas, pending);
        Ok(())
    }
}
