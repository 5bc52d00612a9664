//! One row's projection, for `L` right-hand sides at once.
//!
//! Every lane count does the same operations in the same order, so a job's bits do not depend on its batch.

use crate::operator::Clip;
use crate::simd::prefetch;
use crate::{Real, Row};

/// Where a column is kept during a sweep. A ray down an image whose width is a power of two would otherwise
/// land in a few cache sets and evict itself.
#[inline(always)]
pub(super) fn slot(column: usize) -> usize {
    column + (column >> 6)
}

/// The image of a sweep.
pub(super) trait Pixels<T, const L: usize> {
    fn get(&self, column: usize) -> [T; L];
    fn expect(&self, _column: usize) {}
    fn update(&mut self, column: usize, change: impl FnOnce([T; L]) -> [T; L]);
}

impl<T: Real, const L: usize> Pixels<T, L> for &mut [[T; L]] {
    #[inline(always)]
    fn get(&self, column: usize) -> [T; L] {
        self[slot(column)]
    }

    #[inline(always)]
    fn expect(&self, column: usize) {
        prefetch(self, slot(column) as isize);
    }

    #[inline(always)]
    fn update(&mut self, column: usize, change: impl FnOnce([T; L]) -> [T; L]) {
        let values = &mut self[slot(column)];
        *values = change(*values);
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
        if new != old {
            new.store(cell);
        }
    }
}

#[inline(always)]
fn add_scaled<T: Real, const L: usize>(mut sum: [T; L], scale: T, term: [T; L]) -> [T; L] {
    for lane in 0..L {
        sum[lane] += scale * term[lane];
    }
    sum
}

#[inline(always)]
fn dot_entries<T: Real, I: Copy + Into<u64>, const L: usize>(
    columns: &[I],
    values: &[T],
    x: impl Fn(usize) -> [T; L],
) -> [T; L] {
    // Four running sums hide the latency of the additions.
    let [mut a, mut b, mut c, mut d] = [[T::ZERO; L]; 4];
    let (column_fours, last_columns) = columns.as_chunks::<4>();
    let (value_fours, last_values) = values.as_chunks::<4>();
    for (columns, values) in column_fours.iter().zip(value_fours) {
        a = add_scaled(a, values[0], x(columns[0].into() as usize));
        b = add_scaled(b, values[1], x(columns[1].into() as usize));
        c = add_scaled(c, values[2], x(columns[2].into() as usize));
        d = add_scaled(d, values[3], x(columns[3].into() as usize));
    }
    for (column, value) in last_columns.iter().zip(last_values) {
        a = add_scaled(a, *value, x((*column).into() as usize));
    }
    add_scaled(add_scaled(a, T::ONE, b), T::ONE, add_scaled(c, T::ONE, d))
}

#[inline(always)]
pub(super) fn dot<T: Real, const L: usize>(row: &Row<T>, x: impl Fn(usize) -> [T; L]) -> [T; L] {
    match *row {
        Row::Narrow(columns, values) => dot_entries(columns, values, x),
        Row::Wide(columns, values) => dot_entries(columns, values, x),
    }
}

/// Adds `step` times the entries. The updates wait for no memory, so they are the time to fetch what the next
/// row needs: its entries, and its pixels where each fills a good part of a cache line.
#[inline(always)]
fn add_entries<T: Real, I: Copy + Into<u64>, const L: usize>(
    (columns, values): (&[I], &[T]),
    next: (&[I], &[T]),
    x: &mut impl Pixels<T, L>,
    step: [T; L],
    finish: impl Fn(T) -> T,
) {
    let add = |x: &mut _, column: I, value: T| {
        Pixels::update(
            x,
            column.into() as usize,
            #[inline(always)]
            |old| {
                let mut new = add_scaled(old, value, step);
                new.iter_mut().for_each(|lane| *lane = finish(*lane));
                new
            },
        );
    };
    let (column_eights, last_columns) = columns.as_chunks::<8>();
    let (value_eights, last_values) = values.as_chunks::<8>();
    let mut coming = next.0.as_chunks::<8>().0.iter();
    for (eight_columns, eight_values) in column_eights.iter().zip(value_eights) {
        if let Some(coming_columns) = coming.next() {
            prefetch(next.1, (next.0.len() - 8 * coming.len()) as isize - 8);
            if L >= 8 {
                coming_columns.iter().for_each(|column| x.expect((*column).into() as usize));
            } else {
                prefetch(coming_columns, 0);
            }
        }
        for k in 0..8 {
            add(x, eight_columns[k], eight_values[k]);
        }
    }
    last_columns.iter().zip(last_values).for_each(|(column, value)| add(x, *column, *value));
}

#[inline(always)]
fn project_entries<T: Real, I: Copy + Into<u64>, const L: usize>(
    entries: (&[I], &[T]),
    next: (&[I], &[T]),
    x: &mut impl Pixels<T, L>,
    b: [T; L],
    gain: f64,
    clip: Option<Clip<T>>,
) {
    let mut step = dot_entries(
        entries.0,
        entries.1,
        #[inline(always)]
        |column| x.get(column),
    );
    for lane in 0..L {
        step[lane] = T::of((b[lane] - step[lane]).f64() * gain);
    }
    match clip {
        Some(clip) => add_entries(
            entries,
            next,
            x,
            step,
            #[inline(always)]
            |value| clip.one(value),
        ),
        None => add_entries(
            entries,
            next,
            x,
            step,
            #[inline(always)]
            |value| value,
        ),
    }
}

/// `x ← clip(x + gain · (b − a·x) a)`. `next` is the row that follows, if it is known.
#[inline(always)]
pub(super) fn project<T: Real, const L: usize>(
    row: Row<T>,
    next: Option<Row<T>>,
    x: &mut impl Pixels<T, L>,
    b: [T; L],
    gain: f64,
    clip: Option<Clip<T>>,
) {
    match row {
        Row::Narrow(columns, values) => {
            let next =
                if let Some(Row::Narrow(columns, values)) = next { (columns, values) } else { (&[][..], &[][..]) };
            project_entries((columns, values), next, x, b, gain, clip);
        }
        Row::Wide(columns, values) => {
            let next = if let Some(Row::Wide(columns, values)) = next { (columns, values) } else { (&[][..], &[][..]) };
            project_entries((columns, values), next, x, b, gain, clip);
        }
    }
}
