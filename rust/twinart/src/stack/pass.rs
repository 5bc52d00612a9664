//! A block of views against a sheet, in one pass over its pixels.
//!
//! The pass goes by chunks of a strip, which stay in the first cache for all the views, within panels, whose rays stay
//! in the second. That fixes the order of every sum, whatever the threads and the number of slices.

use std::ops::Range;

use super::bundle::{Bundle, SPARE};
use super::kernel::{Placed, Strip, StripMut};
use super::sheet::{EIGHT, Sheet};
use crate::aligned::Aligned;
use crate::geometry::track::Run;
use crate::simd::dispatch;
use crate::{Geometry, Result, Runtime};

/// Pixels along a chunk, and along a panel; and strips in a panel.
const CHUNK: usize = 32;
const PANEL: usize = 4 * CHUNK;
const STRIPS: usize = 16;

/// A run of rays with a value for each slice: `[ray][slice]`, per pixel of length.
pub(super) struct Rays<const L: usize> {
    pub view: usize,
    pub bundle: Bundle,
    values: Aligned<f32>,
}

impl<const L: usize> Rays<L> {
    pub fn new(geometry: &dyn Geometry, run: &Run) -> Self {
        let bundle = Bundle::new(geometry, run);
        Self { view: run.view, values: Aligned::zeros(bundle.room() * L), bundle }
    }

    /// Turns the sums of a projection into line integrals, at their detectors in `row`.
    pub fn read(&self, row: &mut [[f32; L]]) {
        let sums = self.values[SPARE * L..].as_chunks::<L>().0.iter().zip(&self.bundle.lengths);
        for (detector, (sums, length)) in self.bundle.detectors().zip(sums) {
            row[detector].iter_mut().zip(sums).for_each(|(value, sum)| *value = sum * length);
        }
    }

    /// Takes the values to back-project from their detectors in `row`.
    pub fn write(&mut self, row: &[[f32; L]]) {
        let (own, past) = self.values[SPARE * L..].as_chunks_mut::<L>().0.split_at_mut(self.bundle.lengths.len());
        for (detector, (values, length)) in self.bundle.detectors().zip(own.iter_mut().zip(&self.bundle.lengths)) {
            values.iter_mut().zip(&row[detector]).for_each(|(value, given)| *value = given * length);
        }
        past[..EIGHT].fill([0.0; L]);
    }
}

/// The groups of some bundles that are still to be visited, in each strip of a row of panels.
struct Cursors {
    left: Vec<Range<usize>>,
    bundles: usize,
    size: usize,
}

impl Cursors {
    fn new(tops: impl Iterator<Item = usize>, bundles: &[&Bundle], size: usize) -> Self {
        let left = tops.flat_map(|top| bundles.iter().map(move |bundle| bundle.groups_in(top, size))).collect();
        Self { left, bundles: bundles.len(), size }
    }

    /// The next group of a bundle that belongs to the chunk from `left`, or to one before it.
    #[inline(always)]
    fn next(&mut self, [strip, index]: [usize; 2], bundle: &Bundle, top: usize, left: usize) -> Option<usize> {
        let (groups, end) = (&mut self.left[strip * self.bundles + index], left + CHUNK);
        let belongs =
            groups.start < groups.end && (end >= self.size || bundle.position(groups.start, top) < end as f32);
        if belongs { groups.next() } else { None }
    }
}

/// Each chunk of a row of panels: its strip and its first pixel, and those of a chunk to fetch meanwhile.
fn chunks(strips: usize, size: usize) -> Vec<[usize; 4]> {
    let mut order = Vec::new();
    for panel in (0..size).step_by(PANEL) {
        for strip in 0..strips {
            order.extend((panel..size.min(panel + PANEL)).step_by(CHUNK).map(|left| [strip, left]));
        }
    }
    let coming = order.iter().skip(1).chain(order.last());
    order.iter().zip(coming).map(|([strip, left], [next, from])| [*strip, *left, *next, *from]).collect()
}

/// Fetches part `part` of `parts` of a chunk, so that the memory works while the processor does.
#[inline(always)]
fn fetch<const L: usize>(strip: &Strip<L>, left: usize, part: usize, parts: usize) {
    if L > 1 {
        (part * EIGHT / parts..(part + 1) * EIGHT / parts).for_each(|line| strip.fetch(line, left + EIGHT / 2, CHUNK));
    }
}

/// Adds the sheet's projection to the rays. The threads share out the rays.
pub(super) fn project<const L: usize>(sheet: &Sheet<L>, block: &mut [Rays<L>], runtime: &Runtime) -> Result<()> {
    for transposed in [false, true] {
        let mut own: Vec<_> = block.iter_mut().filter(|rays| rays.bundle.transposed == transposed).collect();
        let each = own.len().div_ceil(runtime.threads()).max(1);
        runtime.each(own.chunks_mut(each), |share| {
            let (bundles, mut sums): (Vec<_>, Vec<_>) = share.iter_mut().map(|rays| (&rays.bundle, &mut rays.values[..])).unzip();
            for strips in Strip::all(sheet, transposed).chunks(STRIPS) {
                runtime.check()?;
                let mut cursors = Cursors::new(strips.iter().map(|strip| strip.top), &bundles, sheet.size);
                dispatch!(runtime.simd.level, simd => for [number, left, next, from] in chunks(strips.len(), sheet.size) {
                    let strip = &strips[number];
                    for (index, (bundle, sums)) in bundles.iter().zip(&mut sums).enumerate() {
                        fetch(&strips[next], from, index, bundles.len());
                        while let Some(group) = cursors.next([number, index], bundle, strip.top, left) {
                            strip.project(simd, bundle, group, sums);
                        }
                    }
                });
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// Adds the rays' back-projection to the sheet. The threads share out the strips.
///
/// A lone slice's sheet must have the lines of any comb as its rows.
pub(super) fn backproject<const L: usize>(
    sheet: &mut Sheet<L>,
    block: &[Rays<L>],
    by_depth: bool,
    runtime: &Runtime,
) -> Result<()> {
    let size = sheet.size;
    for transposed in [false, true] {
        let own = || block.iter().filter(|rays| rays.bundle.transposed == transposed);
        if own().next().is_none() {
            continue;
        }
        let combs: Vec<_> = own().filter_map(|rays| Some((rays.bundle.comb.as_ref()?, &rays.values[..]))).collect();
        let (bundles, values): (Vec<_>, Vec<_>) =
            own().filter(|rays| rays.bundle.comb.is_none()).map(|rays| (&rays.bundle, &rays.values[..])).unzip();
        let has_three_taps = combs.iter().any(|(comb, _)| comb.taps == 3);
        let mut strips = StripMut::all(sheet, transposed);
        let each = STRIPS.min(strips.len().div_ceil(2 * runtime.threads()));
        runtime.each(strips.chunks_mut(each), |strips| {
            let mut cursors = Cursors::new(strips.iter().map(|strip| strip.0.top), &bundles, size);
            let (mut placed, parts) =
                (Vec::with_capacity(combs.len()), bundles.len() + combs.len().min(1) * CHUNK / EIGHT);
            dispatch!(runtime.simd.level, simd => for [number, left, next, from] in chunks(strips.len(), size) {
                let top = strips[number].0.top;
                for (index, (bundle, values)) in bundles.iter().zip(&values).enumerate() {
                    fetch(&strips[next].0, from, index, parts);
                    while let Some(group) = cursors.next([number, index], bundle, top, left) {
                        strips[number].scatter(simd, bundle, group, values, by_depth);
                    }
                }
                for (part, left) in (bundles.len()..parts).zip((left..size).step_by(EIGHT)) {
                    fetch(&strips[next].0, from, part, parts);
                    placed.clear();
                    for (comb, values) in &combs {
                        placed.extend(Placed::new::<L>(comb, values, top, left));
                    }
                    if has_three_taps {
                        strips[number].gather::<_, 3>(simd, &placed, left);
                    } else {
                        strips[number].gather::<_, 2>(simd, &placed, left);
                    }
                }
            });
            Ok(())
        })?;
        sheet.wipe();
    }
    Ok(())
}
