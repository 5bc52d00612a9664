//! Rows whose columns lie anywhere. A row's unknowns are gathered into vectors once, for its product and its update.

// Passing a closure through this is the stable way to put `#[inline(always)]` on it.
use std::convert::identity;
use std::ops::Range;
use std::sync::OnceLock;

use fearless_simd::prelude::*;

use super::{Index, Pattern, Sweep, eight, total};
use crate::kernels::rows::{dot_entries, slot, step_length};
use crate::settings::Clip;
use crate::vector::aligned::Aligned;
use crate::vector::simd::{dispatch, mul_add, prefetch_near};
use crate::{Job, Real, Result, Runtime};

/// The slots that 16 bits reach.
const SHORT: usize = 1 << 16;
/// With fewer entries than this, a copy of the image would cost more than it gains.
const FEW: usize = 1 << 18;
/// The entries of the row this many steps on are fetched meanwhile.
const AHEAD: usize = 4;

/// How the image lies during a sweep: as it is; in the slots that keep it from evicting itself; or in slots that are
/// looked up as 16-bit numbers, which are less to read and need no checks of the bounds.
const IN_PLACE: u8 = 0;
const IN_SLOTS: u8 = 1;
const IN_SHORT_SLOTS: u8 = 2;

pub(super) fn sweep<T: Real, I: Index>(
    sweep: &Sweep<T>,
    Pattern { offsets, columns }: Pattern<I>,
    short_slots: &OnceLock<Vec<u16>>,
    job: &mut Job<T>,
) -> Result<()> {
    let (b, width, kept) = (job.b, job.x.len(), &mut Vec::new());
    if columns.len() < FEW.max(4 * width) {
        return sweep
            .in_stretches(job.x, |steps, x| project::<_, _, _, IN_PLACE>(sweep, offsets, columns, steps, x, b, kept));
    }
    // Runs of 64 columns have consecutive slots.
    let mut copy = Aligned::<T>::zeros(slot(width).max(SHORT));
    job.x.chunks(64).zip(copy.chunks_mut(slot(64))).for_each(|(run, to)| to[..run.len()].copy_from_slice(run));
    let slots = || columns.iter().map(|column| slot(column.get()) as u16).collect();
    let slots = (copy.len() == SHORT).then(|| short_slots.get_or_init(slots));
    sweep.in_stretches(&mut copy, |steps, x| match slots {
        Some(slots) => project::<_, _, _, IN_SHORT_SLOTS>(sweep, offsets, slots, steps, x, b, kept),
        None => project::<_, _, _, IN_SLOTS>(sweep, offsets, columns, steps, x, b, kept),
    })?;
    job.x.chunks_mut(64).zip(copy.chunks(slot(64))).for_each(|(run, from)| run.copy_from_slice(&from[..run.len()]));
    Ok(())
}

#[inline(never)]
fn project<T: Real, O: Index, I: Index, const LAYOUT: u8>(
    sweep: &Sweep<T>,
    offsets: &[O],
    all_columns: &[I],
    steps: Range<usize>,
    x: &mut [T],
    b: &[T],
    kept: &mut Vec<[T; 8]>,
) {
    let place = |column: I| if LAYOUT == IN_SLOTS { slot(column.get()) } else { column.get() };
    dispatch!(sweep.runtime.simd.level, simd => {
        // Copies, which the compiler can keep in registers.
        let (sweep, offsets, all_columns, b) = (*sweep, offsets, all_columns, b);
        let x = if LAYOUT == IN_SHORT_SLOTS { &mut x[..SHORT] } else { &mut *x };
        let last_step = sweep.path.len(b.len()).saturating_sub(1);
        for step in steps {
            let Some((row, gain)) = sweep.row(step) else { continue };
            let entries = offsets[row].get()..offsets[row + 1].get();
            let (columns, values) = (&all_columns[entries.clone()], &sweep.values[entries]);
            let (Some(last_columns), Some(last_values)) = (columns.last_chunk(), values.last_chunk()) else {
                let short = Short { b: b[row], gain, clip: sweep.clip, place };
                match columns.len() {
                    1 => short.project::<_, _, 1>(simd, columns, values, x),
                    2 => short.project::<_, _, 2>(simd, columns, values, x),
                    3 => short.project::<_, _, 3>(simd, columns, values, x),
                    4 => short.project::<_, _, 4>(simd, columns, values, x),
                    5 => short.project::<_, _, 5>(simd, columns, values, x),
                    6 => short.project::<_, _, 6>(simd, columns, values, x),
                    _ => short.project::<_, _, 7>(simd, columns, values, x),
                }
                continue;
            };
            let ((columns, rest), values) = (columns.as_chunks(), values.as_chunks().0);
            if kept.len() < columns.len() {
                kept.resize(2 * columns.len(), [T::ZERO; 8]);
            }
            let coming = offsets[sweep.path.row(last_step.min(step + AHEAD), b.len())].get();
            let last = (last_columns, last_values, [T::ZERO; 8]);
            let mut gathered = Gathered { columns, values, kept, last, remainder: rest.len(), place };
            let product = gathered.dot(simd, x, sweep.values.get(coming..).unwrap_or_default());
            let (length, coming) = (step_length(b[row] - product, gain), all_columns.get(coming..).unwrap_or_default());
            match sweep.clip {
                // With the new value second, NaN passes through on every instruction set.
                Some(clip) => gathered.add(simd, length, x, coming, #[inline(always)] |new| {
                    T::Eight::splat(simd, clip.high).min(T::Eight::splat(simd, clip.low).max(new))
                }),
                None => gathered.add(simd, length, x, coming, #[inline(always)] |new| new),
            }
        }
    });
}

/// The projection on a row whose unknowns all fit in registers. Each waits for the row before, so every step counts.
struct Short<T, P> {
    b: T,
    gain: f64,
    clip: Option<Clip<T>>,
    place: P,
}

impl<T: Real, P> Short<T, P> {
    /// In the order of [`dot_entries`], less its sums with zero.
    #[inline(always)]
    fn project<S: Simd, I: Index, const N: usize>(self, simd: S, columns: &[I], values: &[T], x: &mut [T])
    where
        P: Fn(I) -> usize,
    {
        let (columns, values, mut old) = (&columns[..N], &values[..N], [T::ZERO; N]);
        for k in 0..N {
            old[k] = x[(self.place)(columns[k])];
        }
        let mut product = values[0] * old[0];
        for k in if N < 4 { 1 } else { 4 }..N {
            product = mul_add(simd, values[k], old[k], product);
        }
        if N >= 4 {
            product = (product + values[1] * old[1]) + (values[2] * old[2] + values[3] * old[3]);
        }
        let length = step_length(self.b - product, self.gain);
        for k in 0..N {
            old[k] = mul_add(simd, values[k], length, old[k]);
        }
        if let Some(clip) = self.clip {
            clip.all(&mut old);
        }
        for k in 0..N {
            x[(self.place)(columns[k])] = old[k];
        }
    }
}

/// A row of at least eight entries, with the unknowns that it meets. Its last eight stand in for the remainder of its
/// eights, so that no branch depends on that.
struct Gathered<'a, T, I, P> {
    columns: &'a [[I; 8]],
    values: &'a [[T; 8]],
    kept: &'a mut [[T; 8]],
    last: (&'a [I; 8], &'a [T; 8], [T; 8]),
    remainder: usize,
    place: P,
}

impl<T: Real, I: Index, P: Fn(I) -> usize> Gathered<'_, T, I, P> {
    /// In the order of the kernel for batches.
    #[inline(always)]
    fn dot<S: Simd>(&mut self, simd: S, x: &[T], coming: &[T]) -> T {
        let (place, zeros) = (&self.place, T::Eight::<S>::splat(simd, T::ZERO));
        let gather = identity(
            #[inline(always)]
            |columns: &[I; 8], kept: &mut [T; 8]| {
                let mut unknowns = [T::ZERO; 8];
                for k in 0..8 {
                    unknowns[k] = x[place(columns[k])];
                }
                // Without the sum, the compiler stores the eight one by one.
                (eight(simd, &unknowns) + zeros).store_slice(kept);
                eight(simd, &unknowns)
            },
        );
        let mut sums = zeros;
        let last = gather(self.last.0, &mut self.last.2);
        for (k, ((columns, values), kept)) in self.columns.iter().zip(self.values).zip(&mut *self.kept).enumerate() {
            prefetch_near(coming, 8 * k);
            sums = eight(simd, values).mul_add(gather(columns, kept), sums);
        }
        let steps = &const { [[T::ZERO; 8], [T::ONE; 8]] };
        let is_left = T::Eight::<S>::from_slice(simd, &steps.as_flattened()[self.remainder..][..8]);
        total(simd, (is_left * eight(simd, self.last.1)).mul_add(last, sums))
    }

    /// Writes the unknowns back with `length` times the row added. Those that are written twice get the same value.
    #[inline(always)]
    fn add<S: Simd>(&self, simd: S, length: T, x: &mut [T], coming: &[I], clip: impl Fn(T::Eight<S>) -> T::Eight<S>) {
        let mut scatter = identity(
            #[inline(always)]
            |columns: &[I; 8], values: &[T; 8], old: &[T; 8]| {
                // Before the first store, which the compiler must take to change the columns.
                let (mut new, mut places) = ([T::ZERO; 8], [0; 8]);
                for k in 0..8 {
                    places[k] = (self.place)(columns[k]);
                }
                clip(eight(simd, values).mul_add(T::Eight::<S>::splat(simd, length), eight(simd, old)))
                    .store_slice(&mut new);
                for k in 0..8 {
                    x[places[k]] = new[k];
                }
            },
        );
        for (k, ((columns, values), old)) in self.columns.iter().zip(self.values).zip(&*self.kept).enumerate() {
            prefetch_near(coming, 8 * k);
            scatter(columns, values, old);
        }
        scatter(self.last.0, self.last.1, &self.last.2);
    }
}

/// The products with `x` of the rows from `first` on.
pub(super) fn dots<T: Real, I: Index>(
    pattern: Pattern<I>,
    values: &[T],
    x: &[T],
    first: usize,
    y: &mut [T],
    runtime: &Runtime,
) {
    dispatch!(runtime.simd.level, simd => for (y, row) in y.iter_mut().zip(first..) {
        let entries = pattern.entries(row);
        [*y] = dot_entries(simd, (&pattern.columns[entries.clone()], &values[entries]), |column| [x[column]]);
    });
}

/// Adds the rows from `first` on to `x`, each times its entry of `y`.
pub(super) fn add_rows<T: Real, I: Index>(pattern: Pattern<I>, values: &[T], y: &[T], first: usize, x: &mut [T]) {
    for (y, row) in y.iter().zip(first..) {
        let entries = pattern.entries(row);
        for (column, value) in pattern.columns[entries.clone()].iter().zip(&values[entries]) {
            x[column.get()] += *value * *y;
        }
    }
}
