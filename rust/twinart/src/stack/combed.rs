//! A block of evenly spaced parallel views against a sheet, by the tables of the sheared kernel.
//!
//! A lone slice goes through that kernel itself, with eight pixels in a vector. Many slices fill the vectors instead,
//! and share each weight. Both do the same operations on a slice in the same order, so they give the same bits.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::bundle::{Rays, SPARE};
use super::sheet::{Band, BandMut, EIGHT, Sheet};
use super::vectors::add_scaled;
use crate::projector::frame::STRIP;
use crate::projector::{Kernel, Sheared};
use crate::simd::dispatch;
use crate::{Result, Runtime};

/// Pairs of taps whose rays fit in the first cache, for eight pixels of many slices.
const PAIRS: usize = 9;

/// A view's tables, and its rays' values from the first that the tables can name.
type Comb<'a, V> = (&'a Kernel<f32>, &'a Sheared<f32>, V);

fn comb_of<const L: usize>(kernel: &Option<Kernel<f32>>) -> Option<(&Kernel<f32>, &Sheared<f32>, usize)> {
    let (kernel, sheared) = (kernel.as_ref()?, kernel.as_ref()?.sheared()?);
    Some((kernel, sheared, (SPARE - sheared.taps) * L))
}

/// The lanes that hold the pixels of some lines, from a whole vector on.
fn lanes_of(sheared: &Sheared<f32>, top: usize, size: usize) -> Range<usize> {
    let [first, last] = [top, size.min(top + STRIP) - 1].map(|line| sheared.lines[line].lane);
    first.min(last) / EIGHT * EIGHT..first.max(last) + size
}

/// Adds the sheet's projection to the rays, whose lines are a lone slice's rows.
pub(super) fn project<const L: usize>(sheet: &Sheet<L>, block: &mut [&mut Rays<L>], runtime: &Runtime) -> Result<()> {
    let Some(transposed) = block.first().map(|rays| rays.bundle.transposed) else { return Ok(()) };
    let mut combs: Vec<Comb<&mut [[f32; L]]>> = Vec::new();
    for Rays { bundle, values } in block.iter_mut().map(|rays| &mut **rays) {
        combs.extend(
            comb_of::<L>(&bundle.comb)
                .map(|(kernel, sheared, first)| (kernel, sheared, values[first..].as_chunks_mut().0)),
        );
    }
    if const { L == 1 } {
        let mut sums = vec![0.0; combs.iter().map(|comb| comb.1.sums_length()).max().unwrap_or(0)];
        for (strip, pixels) in sheet.strips().enumerate() {
            runtime.check()?;
            for (kernel, sheared, rays) in &mut combs {
                kernel.project(strip, pixels, &mut sums);
                hand_over(sheared, lanes_of(sheared, strip * STRIP, sheet.size), &mut sums, rays.as_flattened_mut());
            }
        }
        return Ok(());
    }
    for band in sheet.bands(STRIP, transposed) {
        runtime.check()?;
        let (lines, count) = (band.top..sheet.size.min(band.top + STRIP), combs.len());
        let mut left: Vec<_> =
            combs.iter().map(|comb| lanes_of(comb.1, band.top, sheet.size).step_by(EIGHT).peekable()).collect();
        let classes: Vec<[Vec<usize>; 2]> = (combs.iter())
            .map(|comb| [0, 1].map(|class| lines.clone().filter(|line| comb.1.lines[*line].class == class).collect()))
            .collect();
        // All the views go along the band side by side, so that they find its pixels in the cache.
        dispatch!(runtime.simd.level, simd => for end in (0..sheet.size + STRIP + 2 * EIGHT).step_by(EIGHT) {
            for (index, ((_, sheared, rays), (lanes, classes))) in combs.iter_mut().zip(left.iter_mut().zip(&classes)).enumerate() {
                (index * STRIP / count..(index + 1) * STRIP / count).for_each(|line| band.fetch(line, end + STRIP, EIGHT));
                let middle = sheared.lines[(lines.start + lines.end) / 2].lane;
                while let Some(lane) = lanes.next_if(|lane| *lane < middle + end) {
                    for (class, lines) in classes.iter().enumerate() {
                        for tap in (0..sheared.taps).step_by(2) {
                            project_lanes(simd, &band, sheared, lines, [class, lane, tap], rays);
                        }
                    }
                }
            }
        });
    }
    Ok(())
}

/// Moves a lone slice's sums `[class][tap][lane]` to their rays.
///
/// The first rays rise with the lanes. So with falling lanes, a ray gets its sums in the order that `project_lanes` has.
fn hand_over(sheared: &Sheared<f32>, lanes: Range<usize>, sums: &mut [f32], rays: &mut [f32]) {
    for lane in lanes.step_by(EIGHT) {
        for class in 0..2 {
            let firsts = &sheared.first_rays[class * sheared.lanes + lane..][..EIGHT];
            for tap in 0..sheared.taps {
                let (own, rays) =
                    (&mut sums[(class * sheared.taps + tap) * sheared.lanes + lane..][..EIGHT], &mut rays[tap..]);
                firsts.iter().zip(&*own).rev().for_each(|(first, sum)| rays[*first as usize] += sum);
                own.fill(0.0);
            }
        }
    }
}

/// Adds two taps of eight lanes, over a band's lines of one class, to their rays.
#[inline(always)]
fn project_lanes<S: Simd, const L: usize>(
    simd: S,
    band: &Band<L>,
    sheared: &Sheared<f32>,
    lines: &[usize],
    [class, lane, tap]: [usize; 3],
    rays: &mut [[f32; L]],
) {
    let mut plan = [const { MaybeUninit::<(*const [f32; L], [[f32; EIGHT]; 2])>::uninit() }; STRIP];
    for (entry, &index) in plan.iter_mut().zip(lines) {
        let line = &sheared.lines[index];
        let (pixel, weights) = (lane as isize - line.lane as isize, sheared.weights(simd, line, lane, tap));
        assert!(
            index - band.top < STRIP
                && ((pixel + Sheet::<L>::RIM as isize) as usize) <= band.size + 2 * Sheet::<L>::RIM - EIGHT
        );
        entry.write((band.at(index - band.top, pixel), weights));
    }
    let firsts = &sheared.first_rays[class * sheared.lanes + lane..][..EIGHT];
    for (k, first) in firsts.iter().enumerate().rev() {
        let [mut a, mut b] = [[0.0; L]; 2];
        for entry in &plan[..lines.len()] {
            // SAFETY: the loop above wrote these entries, and checked that their eight pixels lie in the band.
            let (pixel, weights) = unsafe {
                let (start, weights) = entry.assume_init_ref();
                (&*start.cast::<f32>().offset(k as isize * band.step).cast(), weights)
            };
            add_scaled(simd, &mut a, weights[0][k], pixel);
            add_scaled(simd, &mut b, weights[1][k], pixel);
        }
        let pair = &mut rays[*first as usize + tap..][..2];
        add_scaled(simd, &mut pair[0], 1.0, &a);
        add_scaled(simd, &mut pair[1], 1.0, &b);
    }
}

/// Adds the rays' back-projection to the sheet. The threads share out its lines.
pub(super) fn backproject<const L: usize>(sheet: &mut Sheet<L>, block: &[&Rays<L>], runtime: &Runtime) -> Result<()> {
    let Some(transposed) = block.first().map(|rays| rays.bundle.transposed) else { return Ok(()) };
    let combs: Vec<Comb<&[[f32; L]]>> = (block.iter())
        .filter_map(|rays| {
            comb_of::<L>(&rays.bundle.comb)
                .map(|(kernel, sheared, first)| (kernel, sheared, rays.values[first..].as_chunks().0))
        })
        .collect();
    if const { L == 1 } {
        return runtime.each(sheet.strips_mut().enumerate(), |(strip, pixels)| {
            combs.iter().for_each(|comb| comb.0.backproject(strip, pixels, None));
            Ok(())
        });
    }
    let mut pairs = Vec::new();
    for (_, sheared, rays) in combs {
        assert!(sheared.first_rays.iter().max().is_some_and(|last| *last as usize + sheared.taps <= rays.len()));
        pairs.extend((0..sheared.taps).step_by(2).map(|tap| (sheared, tap, &rays[tap..])));
    }
    runtime.each(sheet.bands_mut(STRIP, transposed), |mut band| {
        let size = band.0.size;
        // Down a narrow tile, the rays of some views stay in the first cache.
        dispatch!(runtime.simd.level, simd => for left in (0..size).step_by(EIGHT) {
            for (index, some) in pairs.chunks(PAIRS).enumerate() {
                for line in 0..STRIP.min(size - band.0.top) {
                    if index == 0 {
                        band.0.fetch(line, left + EIGHT, EIGHT);
                    }
                    gather(simd, &mut band, some, line, left);
                }
            }
        });
        Ok(())
    })?;
    sheet.wipe();
    Ok(())
}

/// A view's tables, the first of two taps, and the rays' values from that tap on.
type Pair<'a, const L: usize> = (&'a Sheared<f32>, usize, &'a [[f32; L]]);

/// For eight pixels: the first of the two rays that each meets, and their weights.
type Taps<const L: usize> = ([*const [f32; L]; EIGHT], [[f32; EIGHT]; 2]);

/// Adds pairs of taps to eight pixels of a line, with each pixel's sum in registers meanwhile.
#[inline(always)]
fn gather<S: Simd, const L: usize>(simd: S, band: &mut BandMut<L>, pairs: &[Pair<L>], line: usize, left: usize) {
    let mut plan = [const { MaybeUninit::<Taps<L>>::uninit() }; PAIRS];
    for (entry, (sheared, tap, rays)) in plan.iter_mut().zip(pairs) {
        let own = &sheared.lines[band.0.top + line];
        let (lane, mut firsts) = (own.lane + left, [rays.as_ptr(); EIGHT]);
        for (pointer, first) in firsts.iter_mut().zip(&sheared.first_rays[own.class * sheared.lanes + lane..][..EIGHT])
        {
            *pointer = pointer.wrapping_add(*first as usize);
        }
        entry.write((firsts, sheared.weights(simd, own, lane, *tap)));
    }
    // Eight vectors of sums hide the latency of the additions.
    let at_once = const { if L > 16 { 2 } else { 4 } };
    for first in (0..EIGHT).step_by(at_once) {
        let pixel = |k: usize| band.0.at(line, (left + first + k) as isize);
        let mut sums = [[0.0; L]; 4];
        // SAFETY: the line is the band's, which is ours alone, and the pixels are at most seven past the image.
        (0..at_once).for_each(|k| sums[k] = unsafe { *pixel(k) });
        for entry in &plan[..pairs.len()] {
            // SAFETY: the first loop wrote these entries.
            let (rays, weights) = unsafe { entry.assume_init_ref() };
            for (k, sum) in sums.iter_mut().enumerate().take(at_once) {
                // SAFETY: `backproject` checked that every tap of every first ray is among the values.
                let [a, b] = unsafe { &*rays[first + k].cast::<[[f32; L]; 2]>() };
                add_scaled(simd, sum, weights[0][first + k], a);
                add_scaled(simd, sum, weights[1][first + k], b);
            }
        }
        // SAFETY: as for the loads.
        (0..at_once).for_each(|k| unsafe { *pixel(k) = sums[k] });
    }
}
