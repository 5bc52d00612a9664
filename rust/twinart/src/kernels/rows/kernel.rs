//! One row's projection, for `L` right-hand sides at once.
//!
//! Every lane count does the same operations in the same order, so a job's bits do not depend on its batch.

// Passing a closure through this is the stable way to put `#[inline(always)]` on it.
use std::convert::identity;

use fearless_simd::prelude::*;

use crate::settings::Clip;
use crate::vector::simd::{mul_add, prefetch};
use crate::{Real, Row};

/// An image of more bytes than this falls out of cache between one view and the next.
const CACHED: usize = 2 << 20;

/// Where a column is kept during a sweep. A ray down an image whose width is a power of two would otherwise
/// land in a few cache sets and evict itself.
#[inline(always)]
pub(crate) fn slot(column: usize) -> usize {
    column + (column >> 6)
}

/// The image of a sweep.
pub(super) trait Pixels<T, const L: usize> {
    fn get(&self, column: usize) -> [T; L];
    fn update(&mut self, column: usize, change: impl FnOnce([T; L]) -> [T; L]);

    /// The storage, if it pays to fetch the next row's pixels from it ahead of time.
    fn distant(&self) -> Option<&[[T; L]]> {
        None
    }
}

impl<T: Real, const L: usize> Pixels<T, L> for &mut [[T; L]] {
    #[inline(always)]
    fn get(&self, column: usize) -> [T; L] {
        self[slot(column)]
    }

    #[inline(always)]
    fn update(&mut self, column: usize, change: impl FnOnce([T; L]) -> [T; L]) {
        let values = &mut self[slot(column)];
        *values = change(*values);
    }

    #[inline(always)]
    fn distant(&self) -> Option<&[[T; L]]> {
        (L >= 8 && size_of_val(*self) > CACHED).then_some(self)
    }
}

/// An image that several threads update. Relaxed atomics compile to plain loads and stores.
pub(super) struct SharedPixels<'a, T: Real>(pub &'a [T::Shared]);

impl<T: Real> Pixels<T, 1> for SharedPixels<'_, T> {
    #[inline(always)]
    fn get(&self, column: usize) -> [T; 1] {
        [T::load(&self.0[slot(column)])]
    }

    #[inline(always)]
    fn update(&mut self, column: usize, change: impl FnOnce([T; 1]) -> [T; 1]) {
        let cell = &self.0[slot(column)];
        let old = T::load(cell);
        let [new] = change([old]);
        // A stored zero does not count as overlap, so it must not write over another row's update.
        if new.bits() != old.bits() {
            new.store(cell);
        }
    }
}

/// `sum + scale · term`, clipped if asked.
#[inline(always)]
fn add_scaled<S: Simd, T: Real, const L: usize>(
    simd: S,
    mut sum: [T; L],
    scale: T,
    term: [T; L],
    clip: Option<Clip<T>>,
) -> [T; L] {
    let (eights, rest) = sum.as_chunks_mut::<8>();
    for (sum, term) in eights.iter_mut().zip(term.as_chunks::<8>().0) {
        let mut new = T::Eight::<S>::splat(simd, scale)
            .mul_add(T::Eight::<S>::from_slice(simd, term), T::Eight::<S>::from_slice(simd, sum));
        if let Some(clip) = clip {
            // With `new` second, NaN passes through on every instruction set.
            new = T::Eight::<S>::splat(simd, clip.high).min(T::Eight::<S>::splat(simd, clip.low).max(new));
        }
        new.store_slice(sum);
    }
    for (sum, term) in rest.iter_mut().zip(term) {
        *sum = mul_add(simd, scale, term, *sum);
        if let Some(clip) = clip {
            *sum = clip.one(*sum);
        }
    }
    sum
}

/// The columns and values of a row.
type Entries<'a, I, T> = (&'a [I], &'a [T]);

#[inline(always)]
pub(crate) fn dot_entries<S: Simd, T: Real, I: Copy + Into<u64>, const L: usize>(
    simd: S,
    (columns, values): Entries<I, T>,
    x: impl Fn(usize) -> [T; L],
) -> [T; L] {
    // Four running sums hide the latency of the additions.
    let [mut a, mut b, mut c, mut d] = [[T::ZERO; L]; 4];
    let add = identity(
        #[inline(always)]
        |sum, value, column: I| add_scaled(simd, sum, value, x(column.into() as usize), None),
    );
    let (column_fours, last_columns) = columns.as_chunks::<4>();
    let (value_fours, last_values) = values.as_chunks::<4>();
    for (columns, values) in column_fours.iter().zip(value_fours) {
        a = add(a, values[0], columns[0]);
        b = add(b, values[1], columns[1]);
        c = add(c, values[2], columns[2]);
        d = add(d, values[3], columns[3]);
    }
    for (column, value) in last_columns.iter().zip(last_values) {
        a = add(a, *value, *column);
    }
    add_scaled(simd, add_scaled(simd, a, T::ONE, b, None), T::ONE, add_scaled(simd, c, T::ONE, d, None), None)
}

/// With a running sum for each lane of a vector of eight entries, so that a stored matrix's kernel for a single job
/// can give the same bits. The last eight entries of the row are one such vector.
#[inline(always)]
fn dot_by_eights<S: Simd, T: Real, I: Copy + Into<u64>, const L: usize>(
    simd: S,
    (columns, values): Entries<I, T>,
    x: impl Fn(usize) -> [T; L],
) -> [T; L] {
    let (Some(last_columns), Some(last_values)) = (columns.last_chunk::<8>(), values.last_chunk::<8>()) else {
        return dot_entries(simd, (columns, values), x);
    };
    let (mut sums, counted) = ([[T::ZERO; L]; 8], 8 - columns.len() % 8);
    for (columns, values) in columns.as_chunks::<8>().0.iter().zip(values.as_chunks::<8>().0) {
        for k in 0..8 {
            sums[k] = add_scaled(simd, sums[k], values[k], x(columns[k].into() as usize), None);
        }
    }
    for k in 0..8 {
        if k >= counted {
            sums[k] = add_scaled(simd, sums[k], last_values[k], x(last_columns[k].into() as usize), None);
        }
    }
    let add = identity(
        #[inline(always)]
        |sum, term| add_scaled(simd, sum, T::ONE, term, None),
    );
    let [a, b, c, d, e, f, g, h] = sums;
    add(add(add(a, e), add(c, g)), add(add(b, f), add(d, h)))
}

#[inline(always)]
pub(super) fn dot<S: Simd, T: Real>(simd: S, row: Row<T>, x: &[T]) -> T {
    match row {
        Row::Narrow(columns, values) => dot_entries(simd, (columns, values), |column| [x[column]])[0],
        Row::Wide(columns, values) => dot_entries(simd, (columns, values), |column| [x[column]])[0],
    }
}

/// `x += step · row`.
#[inline(always)]
pub(super) fn add_row<S: Simd, T: Real>(simd: S, row: Row<T>, step: T, x: &mut [T]) {
    let mut add = identity(
        #[inline(always)]
        |column: usize, value: T| x[column] = mul_add(simd, step, value, x[column]),
    );
    match row {
        Row::Narrow(columns, values) => columns.iter().zip(values).for_each(|(c, value)| add(*c as usize, *value)),
        Row::Wide(columns, values) => columns.iter().zip(values).for_each(|(c, value)| add(*c as usize, *value)),
    }
}

/// Adds `step` times the entries. The updates wait for no memory, so they are the time to fetch what the next
/// row needs.
#[inline(always)]
fn add_entries<S: Simd, T: Real, I: Copy + Into<u64>, const L: usize>(
    simd: S,
    (columns, values): Entries<I, T>,
    next: Entries<I, T>,
    x: &mut impl Pixels<T, L>,
    step: [T; L],
    clip: Option<Clip<T>>,
) {
    let add = identity(
        #[inline(always)]
        |x: &mut _, column: I, value: T| {
            Pixels::update(
                x,
                column.into() as usize,
                #[inline(always)]
                |old| add_scaled(simd, old, value, step, clip),
            );
        },
    );
    let (column_eights, last_columns) = columns.as_chunks::<8>();
    let (value_eights, last_values) = values.as_chunks::<8>();
    let mut coming = next.0.as_chunks::<8>().0.iter().zip(next.1.as_chunks::<8>().0);
    for (eight_columns, eight_values) in column_eights.iter().zip(value_eights) {
        if let Some((coming_columns, coming_values)) = coming.next() {
            prefetch(coming_values, 0);
            match x.distant() {
                Some(pixels) => {
                    coming_columns.iter().for_each(|column| prefetch(pixels, slot((*column).into() as usize)))
                }
                None => prefetch(coming_columns, 0),
            }
        }
        for k in 0..8 {
            add(x, eight_columns[k], eight_values[k]);
        }
    }
    for (column, value) in last_columns.iter().zip(last_values) {
        add(x, *column, *value);
    }
}

/// `residual · gain`. The next row waits for this, so it widens only a gain that is out of the type's range.
#[inline(always)]
pub(crate) fn step_length<T: Real>(residual: T, gain: f64) -> T {
    if (1e-30..1e30).contains(&gain) { residual * T::of(gain) } else { widened(residual, gain) }
}

#[cold]
#[inline(never)]
fn widened<T: Real>(residual: T, gain: f64) -> T {
    T::of(residual.f64() * gain)
}

/// `x ← clip(x + gain · (b − a·x) a)`.
pub(super) struct Projection<T, const L: usize> {
    pub b: [T; L],
    pub gain: f64,
    pub clip: Option<Clip<T>>,
}

impl<T: Real, const L: usize> Projection<T, L> {
    /// `next` is the row that follows, if it is known.
    #[inline(always)]
    pub fn apply<S: Simd>(self, simd: S, row: Row<T>, next: Option<Row<T>>, x: &mut impl Pixels<T, L>) {
        match row {
            Row::Narrow(columns, values) => {
                let next =
                    if let Some(Row::Narrow(columns, values)) = next { (columns, values) } else { Default::default() };
                self.apply_entries(simd, (columns, values), next, x);
            }
            Row::Wide(columns, values) => {
                let next =
                    if let Some(Row::Wide(columns, values)) = next { (columns, values) } else { Default::default() };
                self.apply_entries(simd, (columns, values), next, x);
            }
        }
    }

    #[inline(always)]
    fn apply_entries<S: Simd, I: Copy + Into<u64>>(
        self,
        simd: S,
        row: Entries<I, T>,
        next: Entries<I, T>,
        x: &mut impl Pixels<T, L>,
    ) {
        // Opaque, or the compiler carries the layout of this scalar loop back into the sums.
        let mut step = std::hint::black_box(dot_by_eights(
            simd,
            row,
            #[inline(always)]
            |column| x.get(column),
        ));
        for (step, b) in step.iter_mut().zip(self.b) {
            *step = step_length(b - *step, self.gain);
        }
        match self.clip {
            Some(clip) => add_entries(simd, row, next, x, step, Some(clip)),
            None => add_entries(simd, row, next, x, step, None),
        }
    }
}
