//! Sweeps and products that read a CSR matrix's arrays directly, for one right-hand side at a time.
//!
//! Rows whose columns mostly follow each other, as a dense or banded matrix's do, go by `runs`. Any others are
//! `scattered`, and give the bits of the kernel for batches in [`rows`].

mod runs;
mod scattered;

use std::ops::Range;
use std::sync::OnceLock;

use fearless_simd::prelude::*;

use crate::error::require_length;
use crate::kernels::rows::{self, RowSource, STRETCH};
use crate::order::Path;
use crate::real::compiled;
use crate::settings::{Clip, require_fit};
use crate::{Job, Real, Result, Runtime, Settings};
pub(crate) use runs::Runs;

/// From this many right-hand sides on each thread, the kernel for batches is the faster one.
const BATCH: usize = 3;

/// A column or an offset.
pub(crate) trait Index: Copy + Into<u64> + Sync {
    #[inline(always)]
    fn get(self) -> usize {
        self.into() as usize
    }
}

impl Index for u16 {}
impl Index for u32 {}
impl Index for u64 {}

#[derive(Clone, Copy)]
pub(crate) struct Pattern<'a, I> {
    pub offsets: &'a [I],
    pub columns: &'a [I],
}

impl<I: Index> Pattern<'_, I> {
    #[inline(always)]
    fn entries(&self, row: usize) -> Range<usize> {
        self.offsets[row].get()..self.offsets[row + 1].get()
    }
}

/// Where a matrix's values belong.
pub(crate) enum Places<'a> {
    Narrow(Pattern<'a, u32>),
    Wide(Pattern<'a, u64>),
    Runs(&'a Runs),
}

pub(crate) struct Stored<'a, T> {
    pub places: Places<'a>,
    pub values: &'a [T],
    pub squared_norms: &'a [f64],
    pub width: usize,
    /// Each entry's slot in a small image, once a sweep has needed it.
    pub short_slots: &'a OnceLock<Vec<u16>>,
    /// The same matrix, for the kernel for batches.
    pub rows: &'a dyn RowSource<T>,
}

#[inline(always)]
fn eight<S: Simd, T: Real>(simd: S, values: &[T; 8]) -> T::Eight<S> {
    T::Eight::<S>::from_slice(simd, values)
}

#[inline(always)]
fn total<S: Simd, T: Real>(_: S, sums: T::Eight<S>) -> T {
    let mut lanes = [T::ZERO; 8];
    sums.store_slice(&mut lanes);
    let [a, b, c, d, e, f, g, h] = lanes;
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// What all the jobs of one sweep share.
#[derive(Clone, Copy)]
struct Sweep<'a, T> {
    values: &'a [T],
    squared_norms: &'a [f64],
    path: &'a Path,
    relaxation: f64,
    damping: f64,
    clip: Option<Clip<T>>,
    runtime: &'a Runtime,
}

impl<T: Real> Sweep<'_, T> {
    /// The row at a step of the path, and what its residual is multiplied by. None for a row of zeros.
    #[inline(always)]
    fn row(&self, step: usize) -> Option<(usize, f64)> {
        let norms = self.squared_norms;
        let row = self.path.row(step, norms.len());
        (norms[row] > 0.0).then(|| (row, self.relaxation / (norms[row] + self.damping)))
    }

    /// Calls `project` on stretches of the path's steps. The whole image is clipped after the first row, so that the
    /// others need to clip only their own unknowns.
    fn in_stretches(&self, x: &mut [T], mut project: impl FnMut(Range<usize>, &mut [T])) -> Result<()> {
        let (steps, mut done) = (self.path.len(self.squared_norms.len()), 0);
        if let Some(clip) = self.clip {
            done = (0..steps).find(|&step| self.row(step).is_some()).map_or(steps, |step| step + 1);
            project(0..done, x);
            clip.all(x);
        }
        (done..steps).step_by(STRETCH).try_for_each(|start| {
            project(start..steps.min(start + STRETCH), x);
            self.runtime.check()
        })
    }
}

impl<T: Real> Stored<'_, T> {
    pub fn sweep(&self, jobs: &mut [Job<T>], path: &Path, settings: &Settings, runtime: &Runtime) -> Result<()> {
        compiled!(T, |R| fn(&Stored<R>, &mut [Job<R>], &Path, &Settings, &Runtime) -> Result<()> = sweep)(
            self, jobs, path, settings, runtime,
        )
    }

    pub fn apply(&self, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        compiled!(T, |R| fn(&Stored<R>, &[R], &Runtime) -> Result<Vec<R>> = apply)(self, x, runtime)
    }

    pub fn apply_transposed(&self, y: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        compiled!(T, |R| fn(&Stored<R>, &[R], &Runtime) -> Result<Vec<R>> = apply_transposed)(self, y, runtime)
    }
}

fn sweep<T: Real>(
    matrix: &Stored<T>,
    jobs: &mut [Job<T>],
    path: &Path,
    settings: &Settings,
    runtime: &Runtime,
) -> Result<()> {
    let norms = matrix.squared_norms;
    let is_shared = jobs.len() >= BATCH * runtime.threads() || (path.blocks().is_some() && runtime.threads() > 1);
    if is_shared && !matches!(matrix.places, Places::Runs(_)) {
        return rows::sweep(matrix.rows, norms, jobs, path, settings, runtime);
    }
    require_fit(jobs, (norms.len(), matrix.width))?;
    path.require_rows(norms.len())?;
    let (relaxation, damping, clip) = (settings.relaxation, settings.added_to(norms), settings.clip());
    let sweep = Sweep { values: matrix.values, squared_norms: norms, path, relaxation, damping, clip, runtime };
    runtime.each(jobs, |job| match matrix.places {
        Places::Narrow(pattern) => scattered::sweep(&sweep, pattern, matrix.short_slots, job),
        Places::Wide(pattern) => scattered::sweep(&sweep, pattern, matrix.short_slots, job),
        Places::Runs(runs) => runs.sweep(&sweep, job),
    })
}

fn apply<T: Real>(matrix: &Stored<T>, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
    require_length("x", x.len(), matrix.width)?;
    let (mut y, values) = (vec![T::ZERO; matrix.squared_norms.len()], matrix.values);
    let runtime = runtime.parallel_for(values.len());
    runtime.each(y.chunks_mut(STRETCH / 4).zip((0..).step_by(STRETCH / 4)), |(y, first)| {
        match matrix.places {
            Places::Narrow(pattern) => scattered::dots(pattern, values, x, first, y, &runtime),
            Places::Wide(pattern) => scattered::dots(pattern, values, x, first, y, &runtime),
            Places::Runs(runs) => runs.dots(values, x, first, y, &runtime),
        }
        Ok(())
    })?;
    Ok(y)
}

fn apply_transposed<T: Real>(matrix: &Stored<T>, y: &[T], runtime: &Runtime) -> Result<Vec<T>> {
    require_length("y", y.len(), matrix.squared_norms.len())?;
    let (mut x, values) = (vec![T::ZERO; matrix.width], matrix.values);
    for (y, first) in y.chunks(STRETCH).zip((0..).step_by(STRETCH)) {
        runtime.check()?;
        match matrix.places {
            Places::Narrow(pattern) => scattered::add_rows(pattern, values, y, first, &mut x),
            Places::Wide(pattern) => scattered::add_rows(pattern, values, y, first, &mut x),
            Places::Runs(runs) => runs.add_rows(values, y, first, &mut x, runtime),
        }
    }
    Ok(x)
}
