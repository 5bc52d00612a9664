//! Sweeps and products that visit one row at a time, for any operator.
//!
//! ```text
//! a row  = its columns, and its values
//! images = [pixel][right-hand side], so that a batch of them shares one cache line for each pixel
//! ```

pub(crate) mod columns;
mod kernel;
mod row;

use std::ops::Range;

use crate::error::require_length;
use crate::order::Path;
use crate::real::compiled;
use crate::settings::{Clip, require_fit};
use crate::vector::aligned::Aligned;
use crate::vector::simd::dispatch;
use crate::{Blocks, Job, Real, Result, Runtime, Settings};
use kernel::{Pixels, Projection, SharedPixels};
pub(crate) use kernel::{dot_entries, slot, step_length};
pub(crate) use row::RowSource;
pub use row::{Row, RowBuffer};

/// Rows between two looks at the interruption flag.
pub(crate) const STRETCH: usize = 1024;

/// Multiply-adds below which a task is not worth handing to another thread.
const GRAIN: usize = 16_384;

/// What all the jobs of one sweep share.
struct Sweep<'a, T> {
    operator: &'a dyn RowSource<T>,
    squared_norms: &'a [f64],
    relaxation: f64,
    damping: f64,
    clip: Option<Clip<T>>,
    path: &'a Path,
    runtime: &'a Runtime,
}

pub(crate) fn sweep<T: Real>(
    operator: &dyn RowSource<T>,
    squared_norms: &[f64],
    jobs: &mut [Job<T>],
    path: &Path,
    settings: &Settings,
    runtime: &Runtime,
) -> Result<()> {
    require_fit(jobs, operator.size())?;
    path.require_rows(operator.size().0)?;
    require_length("the row norms", squared_norms.len(), operator.size().0)?;
    let sweep = Sweep {
        operator,
        squared_norms,
        relaxation: settings.relaxation,
        damping: settings.added_to(squared_norms),
        clip: settings.clip(),
        path,
        runtime,
    };
    compiled!(T, |R| fn(&Sweep<R>, &mut [Job<R>]) -> Result<()> = |sweep, jobs| sweep.run(jobs))(&sweep, jobs)
}

impl<T: Real> Sweep<'_, T> {
    fn run(&self, jobs: &mut [Job<T>]) -> Result<()> {
        let runtime = self.runtime;
        if let (Some(blocks), [job], 2..) = (self.path.blocks(), &mut *jobs, runtime.threads()) {
            return runtime.enter(|| self.by_blocks(job, blocks));
        }
        // The jobs of a group sit side by side in one cache line per pixel, and share each row's entries.
        let lanes = (64 / size_of::<T>()).min(jobs.len().div_ceil(runtime.threads()).next_power_of_two());
        runtime.each(jobs.chunks_mut(lanes), |group| match group.len() {
            1 => self.in_lanes::<1>(group),
            // Half a line or a whole one. A constant condition keeps the other widths from being compiled.
            count if const { size_of::<T>() == 8 } && count <= 4 => self.in_lanes::<4>(group),
            count if const { size_of::<T>() == 4 } && count > 8 => self.in_lanes::<16>(group),
            _ => self.in_lanes::<8>(group),
        })
    }

    /// Projects on the rows at these steps of the path.
    #[inline(never)]
    fn project<const L: usize>(&self, steps: Range<usize>, x: &mut impl Pixels<T, L>, data: &[&[T]; L]) {
        let (rows, mut buffer) = (self.squared_norms.len(), RowBuffer::default());
        dispatch!(self.runtime.simd.level, simd => for step in steps {
            let row = self.path.row(step, rows);
            if self.squared_norms[row] > 0.0 {
                let gain = self.relaxation / (self.squared_norms[row] + self.damping);
                let next = (step + 1 < self.path.len(rows)).then(|| self.path.row(step + 1, rows));
                let (entries, next) = self.operator.pair(row, next, &mut buffer);
                Projection { b: across(data, row), gain, clip: self.clip }.apply(simd, entries, next, x);
            }
        });
    }

    /// Applies the first row and clips the whole image, after which a row needs to clip only its own pixels.
    /// Returns the number of steps of the path that are done.
    fn enter_bounds<const L: usize>(&self, x: &mut impl Pixels<T, L>, data: &[&[T]; L]) -> usize {
        let (rows, columns) = self.operator.size();
        let Some(clip) = self.clip else { return 0 };
        let first = (0..self.path.len(rows)).find(|&step| self.squared_norms[self.path.row(step, rows)] > 0.0);
        if let Some(step) = first {
            self.project(step..step + 1, x, data);
        }
        (0..columns).for_each(|column| x.update(column, |values| values.map(|value| clip.one(value))));
        first.map_or(0, |step| step + 1)
    }

    fn in_lanes<const L: usize>(&self, jobs: &mut [Job<T>]) -> Result<()> {
        let (rows, columns) = self.operator.size();
        let mut storage = Aligned::<T>::zeros(slot(columns) * L);
        let mut x = storage.as_chunks_mut::<L>().0;
        // Spare lanes repeat the last job.
        let inputs: [_; L] = std::array::from_fn(|lane| &jobs[lane.min(jobs.len() - 1)]);
        let (starts, data) = (inputs.map(|job| &job.x[..columns]), inputs.map(|job| &job.b[..rows]));
        for column in 0..columns {
            x[slot(column)] = across(&starts, column);
        }
        let steps = self.path.len(rows);
        for start in (self.enter_bounds(&mut x, &data)..steps).step_by(STRETCH) {
            self.runtime.check()?;
            self.project(start..steps.min(start + STRETCH), &mut x, &data);
        }
        // Runs of 64 columns have consecutive slots.
        for first in (0..columns).step_by(64) {
            for (lane, job) in jobs.iter_mut().enumerate().take(L) {
                job.x[first..]
                    .iter_mut()
                    .zip(&x[slot(first)..])
                    .take(64)
                    .for_each(|(value, lanes)| *value = lanes[lane]);
            }
        }
        Ok(())
    }

    /// The rows of a block touch different pixels, so their order does not matter.
    fn by_blocks(&self, job: &mut Job<T>, blocks: &Blocks) -> Result<()> {
        let mut cells: Vec<_> = (0..slot(job.x.len())).map(|_| T::ZERO.share()).collect();
        job.x.iter().enumerate().for_each(|(column, value)| cells[slot(column)] = value.share());
        let done = self.enter_bounds(&mut SharedPixels(&cells), &[job.b]);
        let shortest = (GRAIN * blocks.rows().len()).div_ceil(blocks.entries.max(1));
        for steps in blocks.steps(self.path.is_reversed()) {
            self.runtime.check()?;
            let grain = shortest.max(steps.len().div_ceil(2 * self.runtime.threads()));
            self.split(steps.start.max(done)..steps.end, grain.max(1), &cells, job.b);
        }
        job.x.iter_mut().enumerate().for_each(|(column, value)| *value = T::load(&cells[slot(column)]));
        Ok(())
    }

    fn split(&self, steps: Range<usize>, grain: usize, cells: &[T::Shared], b: &[T]) {
        if steps.len() > grain {
            let middle = steps.start + steps.len() / 2;
            self.runtime.join(
                || self.split(steps.start..middle, grain, cells, b),
                || self.split(middle..steps.end, grain, cells, b),
            );
            return;
        }
        self.project(steps, &mut SharedPixels(cells), &[b]);
    }
}

#[inline(always)]
fn across<T: Real, const L: usize>(vectors: &[&[T]; L], index: usize) -> [T; L] {
    let mut lanes = [T::ZERO; L];
    lanes.iter_mut().zip(vectors).for_each(|(lane, vector)| *lane = vector[index]);
    lanes
}

pub(crate) fn apply<T: Real>(operator: &dyn RowSource<T>, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
    compiled!(T, |R| fn(&dyn RowSource<R>, &[R], &Runtime) -> Result<Vec<R>> = dots)(operator, x, runtime)
}

fn dots<T: Real>(operator: &dyn RowSource<T>, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
    let (rows, columns) = operator.size();
    require_length("x", x.len(), columns)?;
    let mut y = vec![T::ZERO; rows];
    runtime.each(y.chunks_mut(STRETCH).enumerate(), |(chunk, y)| {
        let mut buffer = RowBuffer::default();
        dispatch!(runtime.simd.level, simd => for (y, row) in y.iter_mut().zip(chunk * STRETCH..) {
            *y = kernel::dot(simd, operator.pair(row, None, &mut buffer).0, x);
        });
        Ok(())
    })?;
    Ok(y)
}

pub(crate) fn apply_transposed<T: Real>(operator: &dyn RowSource<T>, y: &[T], runtime: &Runtime) -> Result<Vec<T>> {
    let (rows, columns) = operator.size();
    require_length("y", y.len(), rows)?;
    let mut x = vec![T::ZERO; columns];
    let mut buffer = RowBuffer::default();
    for (row, y) in y.iter().enumerate() {
        if row % STRETCH == 0 {
            runtime.check()?;
        }
        operator.pair(row, None, &mut buffer).0.for_each(|column, value| x[column] += value * *y);
    }
    Ok(x)
}
