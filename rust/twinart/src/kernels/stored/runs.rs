//! Rows as runs of consecutive columns, which take whole vectors of the matrix and of the unknowns.

use fearless_simd::prelude::*;

use super::{Index, Pattern, Sweep, eight, total};
use crate::kernels::rows::step_length;
use crate::settings::Clip;
use crate::vector::simd::{dispatch, mul_add};
use crate::{Job, Real, Result, Runtime};

/// The least mean length of the runs at which vectors pay.
const LONG: usize = 12;

pub(crate) struct Runs {
    /// Each row's first run and first value, and then the ends of both.
    starts: Vec<[usize; 2]>,
    /// Each run's first column and length.
    runs: Vec<[u32; 2]>,
}

impl Runs {
    /// None if the runs are short. The columns of each row must rise.
    pub fn of<I: Index>(pattern: Pattern<I>) -> Option<Self> {
        let (rows, most) = (pattern.offsets.len() - 1, pattern.columns.len() / LONG);
        let (mut starts, mut runs) = (vec![[0, 0]], Vec::new());
        for entries in (0..rows).map(|row| pattern.entries(row)) {
            let mut rest = &pattern.columns[entries.clone()];
            while let Some(first) = rest.first().map(|column| column.get()) {
                let is_within = |k: &usize| rest[*k].get() == first + k;
                let whole = is_within(&(rest.len() - 1)).then_some(rest.len());
                let length = whole.unwrap_or_else(|| (0..).take_while(is_within).count());
                runs.push([first as u32, length as u32]);
                rest = &rest[length..];
            }
            if runs.len() > most {
                return None;
            }
            starts.push([runs.len(), entries.end]);
        }
        Some(Self { starts, runs })
    }

    #[inline(always)]
    fn row<'a, T>(&'a self, row: usize, values: &'a [T]) -> impl Iterator<Item = (usize, &'a [T])> {
        let ([first, entry], [end, _]) = (self.starts[row], self.starts[row + 1]);
        self.runs[first..end].iter().scan(entry, move |entry, &[column, length]| {
            *entry += length as usize;
            Some((column as usize, &values[*entry - length as usize..*entry]))
        })
    }

    #[inline(always)]
    fn dot<S: Simd, T: Real>(&self, simd: S, row: usize, values: &[T], x: &[T]) -> T {
        // Four running sums hide the latency of the additions.
        let (mut sums, mut rest) = ([T::Eight::<S>::splat(simd, T::ZERO); 4], T::ZERO);
        for (column, values) in self.row(row, values) {
            let ((values, last_values), (x, last_x)) =
                (values.as_chunks::<8>(), x[column..][..values.len()].as_chunks::<8>());
            let ((values, more_values), (x, more_x)) = (values.as_chunks::<4>(), x.as_chunks::<4>());
            for (values, x) in values.iter().zip(x) {
                for k in 0..4 {
                    sums[k] = eight(simd, &values[k]).mul_add(eight(simd, &x[k]), sums[k]);
                }
            }
            for (values, x) in more_values.iter().zip(more_x) {
                sums[0] = eight(simd, values).mul_add(eight(simd, x), sums[0]);
            }
            for (value, x) in last_values.iter().zip(last_x) {
                rest = mul_add(simd, *value, *x, rest);
            }
        }
        total::<S, T>(simd, (sums[0] + sums[1]) + (sums[2] + sums[3])) + rest
    }

    /// `x ← clip(x + length · row)`.
    #[inline(always)]
    fn add<S: Simd, T: Real>(&self, simd: S, row: usize, values: &[T], length: T, x: &mut [T], clip: Option<Clip<T>>) {
        for (column, values) in self.row(row, values) {
            let pairs = x[column..][..values.len()].iter_mut().zip(values);
            match clip {
                Some(clip) => pairs.for_each(|(x, value)| *x = clip.one(mul_add(simd, *value, length, *x))),
                None => pairs.for_each(|(x, value)| *x = mul_add(simd, *value, length, *x)),
            }
        }
    }

    pub(super) fn sweep<T: Real>(&self, sweep: &Sweep<T>, job: &mut Job<T>) -> Result<()> {
        let (values, b) = (sweep.values, job.b);
        sweep.in_stretches(job.x, |steps, x| {
            dispatch!(sweep.runtime.simd.level, simd => for step in steps {
                let Some((row, gain)) = sweep.row(step) else { continue };
                let length = step_length(b[row] - self.dot(simd, row, values, x), gain);
                self.add(simd, row, values, length, x, sweep.clip);
            });
        })
    }

    /// The products with `x` of the rows from `first` on.
    pub(super) fn dots<T: Real>(&self, values: &[T], x: &[T], first: usize, y: &mut [T], runtime: &Runtime) {
        dispatch!(runtime.simd.level, simd => for (y, row) in y.iter_mut().zip(first..) {
            *y = self.dot(simd, row, values, x);
        });
    }

    /// Adds the rows from `first` on to `x`, each times its entry of `y`.
    pub(super) fn add_rows<T: Real>(&self, values: &[T], y: &[T], first: usize, x: &mut [T], runtime: &Runtime) {
        dispatch!(runtime.simd.level, simd => for (y, row) in y.iter().zip(first..) {
            self.add(simd, row, values, *y, x, None);
        });
    }
}
