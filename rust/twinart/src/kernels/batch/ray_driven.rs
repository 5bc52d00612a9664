//! A block of any views, such as fans, against a slice batch, by the tables of the ray-driven kernel.
//!
//! As for parallel views, these loops do for many slices what that kernel does for a single one, in the same order.
#![allow(unsafe_code)]

use std::ops::Range;

use fearless_simd::{i32x16, prelude::*, u32x16};

use super::bundle::{Bundle, Rays, SPARE};
use super::slice_batch::{Band, BandMut, SliceBatch};
use crate::kernels::slice::strips::STRIP;
use crate::kernels::slice::{APART, BATCH, Batch, Depth, Kernel, PAIRS, RayDriven};
use crate::real::sealed::Float;
use crate::vector::lanes::{Lanes, dispatch_lanes, each, part, part_mut};
use crate::{Result, Runtime};

/// Pixels along a panel of a strip, which stays in the second cache for all the views.
const PANEL: usize = 16;
/// Pairs of lines of a panel that stay in the first cache for all the views of a back-projection.
const FEW: usize = 2;

/// A batch of rays.
pub(super) struct Visit<'a> {
    pub bundle: usize,
    /// Its first ray, and how many it has.
    pub rays: Range<usize>,
    pub batch: Batch<'a, f32>,
    /// Where its panel ends.
    end: usize,
}

/// The way through a strip: panel by panel, and within each, bundle by bundle.
#[inline(always)]
pub(super) fn visits<'a>(kernels: &[&'a RayDriven<f32>], strip: usize) -> Vec<Visit<'a>> {
    let mut visits = Vec::new();
    for (bundle, ray_driven) in kernels.iter().enumerate() {
        let entries = ray_driven.entries(strip);
        let (mut first, mut end) = (entries.rays.start, 0);
        while let Some((batch, count)) = ray_driven.batch(entries, first) {
            let middle = batch.edges[count / 2] as f32 + batch.slopes[count / 2] * (STRIP / 2) as f32;
            end = end.max((middle as usize + 1).next_multiple_of(PANEL));
            visits.push(Visit { bundle, rays: first..first + count, batch, end });
            first += count;
        }
    }
    visits.sort_by_key(|visit| visit.end);
    visits
}

pub(super) fn kernels<'a>(bundles: impl Iterator<Item = &'a Bundle>) -> Vec<&'a RayDriven<f32>> {
    bundles.map(|bundle| bundle.kernel.ray_driven().expect("the views are of the ray-driven kernel")).collect()
}

/// Asks for the next panel bit by bit, so that the memory works while the processor does.
struct Ahead {
    left: usize,
    /// The panel's pixels, line by line, that are still to ask for; and how many go with each turn.
    pixels: Range<usize>,
    pace: usize,
}

impl Ahead {
    fn new(panel: &[Visit], turns_per_visit: usize) -> Self {
        let pace = (STRIP * PANEL).div_ceil(turns_per_visit * panel.len());
        Self { left: panel[0].end + STRIP / 2, pixels: 0..STRIP * PANEL, pace }
    }

    #[inline(always)]
    fn advance<const L: usize>(&mut self, band: &Band<L>) {
        self.pixels.by_ref().take(self.pace).for_each(|k| band.fetch(k / PANEL, self.left + k % PANEL, 1));
    }
}

/// Adds the slice batch's projection to the rays.
pub(super) fn project<const L: usize>(
    voxels: &SliceBatch<L>,
    block: &mut [&mut Rays<L>],
    runtime: &Runtime,
) -> Result<()> {
    let transposed = block[0].bundle.transposed;
    let (bundles, mut sums): (Vec<_>, Vec<_>) =
        block.iter_mut().map(|rays| (&rays.bundle, &mut rays.values.as_chunks_mut::<L>().0[SPARE..])).unzip();
    let (kernels, mut crossings) = (kernels(bundles.into_iter()), Crossings::default());
    for band in voxels.bands(transposed) {
        runtime.check()?;
        dispatch_lanes!(runtime.simd, lanes => for panel in visits(&kernels, band.top / STRIP).chunk_by(|a, b| a.end == b.end) {
            let mut ahead = Ahead::new(panel, BATCH);
            for visit in panel {
                crossings.plan(lanes, &band, &visit.batch, 0..PAIRS, None);
                for (ray, sum) in sums[visit.bundle][visit.rays.clone()].iter_mut().enumerate().take(BATCH) {
                    ahead.advance(&band);
                    crossings.project(lanes, &band, ray, sum);
                }
            }
        });
    }
    Ok(())
}

/// Adds the rays' back-projection to the slice batch. The threads share out its lines.
pub(super) fn backproject<const L: usize>(
    voxels: &mut SliceBatch<L>,
    block: &[&Rays<L>],
    by_depth: bool,
    runtime: &Runtime,
) -> Result<()> {
    let kernels = kernels(block.iter().map(|rays| &rays.bundle));
    runtime.each(voxels.bands_mut(block[0].bundle.transposed), |band| {
        let (band, mut crossings) = (&band.0, Crossings::default());
        dispatch_lanes!(runtime.simd, lanes => for panel in visits(&kernels, band.top / STRIP).chunk_by(|a, b| a.end == b.end) {
            let mut ahead = Ahead::new(panel, PAIRS / FEW);
            for first in (0..PAIRS).step_by(FEW) {
                for visit in panel {
                    let Rays { bundle, values } = block[visit.bundle];
                    let depth = by_depth.then(|| bundle.depth.starting_at(band.top));
                    ahead.advance(band);
                    crossings.plan(lanes, band, &visit.batch, first..first + FEW, depth);
                    // SAFETY: the band is ours alone.
                    unsafe { crossings.backproject::<_, L, true>(lanes, band, first, &values.as_chunks().0[SPARE..][visit.rays.clone()]) };
                }
            }
        });
        Ok(())
    })?;
    voxels.clear_border();
    Ok(())
}

/// Adds a band's share to the sums of one run's rays.
pub(super) fn project_run<const L: usize>(
    band: &Band<L>,
    kernel: &Kernel<f32>,
    sums: &mut [[f32; L]],
    runtime: &Runtime,
) {
    let mut crossings = Crossings::default();
    dispatch_lanes!(runtime.simd, lanes => for visit in visits(kernel.ray_driven().as_slice(), band.top / STRIP) {
        crossings.plan(lanes, band, &visit.batch, 0..PAIRS, None);
        for (ray, sum) in sums[visit.rays].iter_mut().enumerate().take(BATCH) {
            crossings.project(lanes, band, ray, sum);
        }
    });
}

/// Adds one run's rays to a band, rounded as the projector's sweep rounds them.
pub(super) fn add_run<const L: usize>(
    band: &mut BandMut<L>,
    kernel: &Kernel<f32>,
    rays: &[[f32; L]],
    runtime: &Runtime,
) {
    let (band, mut crossings) = (&band.0, Crossings::default());
    dispatch_lanes!(runtime.simd, lanes => for visit in visits(kernel.ray_driven().as_slice(), band.top / STRIP) {
        let mut ahead = Ahead::new(std::slice::from_ref(&visit), PAIRS / FEW);
        crossings.plan(lanes, band, &visit.batch, 0..PAIRS, None);
        for first in (0..PAIRS).step_by(FEW) {
            ahead.advance(band);
            // SAFETY: the band is ours alone.
            unsafe { crossings.backproject::<_, L, false>(lanes, band, first, &rays[visit.rays.clone()]) };
        }
    });
}

/// The way of a batch through a band. In each pair of lines a ray meets two pixels of one column, and one to each side.
#[derive(Default)]
#[repr(align(64))]
struct Crossings {
    /// `[pair][pixel][ray]`, for the pixel at the lower side, the two in the column, and that at the higher side.
    weights: [[[f32; BATCH]; 4]; PAIRS],
    /// `[pair][ray]`: of the column in the pair's first line, in values from pixel −2 of the band's first.
    offsets: [[u32; BATCH]; PAIRS],
    /// From there to the four pixels.
    steps: [isize; 4],
}

impl Crossings {
    /// With `depth`, each weight is divided by its pixel's distance down the beam.
    #[inline(always)]
    fn plan<K: Lanes, const L: usize>(
        &mut self,
        lanes: K,
        band: &Band<L>,
        batch: &Batch<f32>,
        pairs: Range<usize>,
        depth: Option<Depth>,
    ) {
        let (lower, higher) = if batch.falling { (1, 0) } else { (0, 1) };
        let places = [(lower, -1), (lower, 0), (higher, 0), (higher, 1)];
        for (step, (line, side)) in self.steps.iter_mut().zip(places) {
            *step = line * band.line + side * band.step;
        }
        // With copies, the compiler knows that nothing overlaps.
        let (edges, offsets, slopes, steepnesses) = (*batch.edges, *batch.offsets, *batch.slopes, *batch.steepnesses);
        let batch = Batch { edges: &edges, offsets: &offsets, slopes: &slopes, steepnesses: &steepnesses, ..*batch };
        let (last, step, line) = (band.size as i32 + 1, band.step as i32, band.line as i32);
        for pair in pairs {
            let (weights, offsets) = (&mut self.weights[pair], &mut self.offsets[pair]);
            let (mut columns, mut befores, mut afters) = ([0; BATCH], [0.0; BATCH], [0.0; BATCH]);
            for ray in 0..BATCH {
                (columns[ray], [befores[ray], afters[ray]]) =
                    batch.crossing(lanes.simd(), ray, (2 * pair as i32 + 1) as f32);
            }
            let mut columns = i32x16::simd_from(lanes.simd(), columns) + i32x16::simd_from(lanes.simd(), edges);
            columns = columns.max(-2).min(last);
            *offsets = ((columns + 2) * step + 2 * pair as i32 * line).bitcast::<u32x16<_>>().into();
            *weights = [each(|ray| 1.0 - befores[ray]), befores, afters, each(|ray| 1.0 - afters[ray])];
            let columns: [i32; BATCH] = columns.into();
            let Some(depth) = depth else { continue };
            for (weights, (line, side)) in weights.iter_mut().zip(places) {
                let divisor = |ray: usize| {
                    (depth.of_column(pair, columns[ray]) + depth.beside(line, side)).at_least(Depth::LEAST)
                };
                *weights = each(|ray| weights[ray] / divisor(ray));
            }
        }
    }

    /// A ray's four pixels in a pair of lines. If that pair is planned, they lie in the band, by the limits in `plan`.
    #[inline(always)]
    fn pixels<const L: usize>(&self, band: &Band<L>, pair: usize, ray: usize) -> [*mut [f32; L]; 4] {
        let origin = band.at(0, -2).cast::<f32>();
        let at = |k: usize| origin.wrapping_offset(self.steps[k]).wrapping_add(self.offsets[pair][ray] as usize).cast();
        [at(0), at(1), at(2), at(3)]
    }

    #[inline(always)]
    fn project<K: Lanes, const L: usize>(&self, lanes: K, band: &Band<L>, ray: usize, values: &mut [f32; L]) {
        let at_once = const { if K::SUMS > 4 { L / 16 } else { 1 } };
        for first in (0..L / 16).step_by(at_once) {
            let mut sums = [[lanes.splat(0.0); 4]; 2];
            for pair in 0..PAIRS {
                for (k, pixel) in self.pixels(band, pair, ray).into_iter().enumerate() {
                    // SAFETY: the pixel is in the band, and nothing writes to the slice batch.
                    let (weight, pixel) = (lanes.splat(self.weights[pair][k][ray]), unsafe { &*pixel });
                    (0..at_once).for_each(|h| {
                        sums[h][k] = lanes.mul_add(weight, lanes.load(part(pixel, first + h)), sums[h][k])
                    });
                }
            }
            for (h, [a, b, c, d]) in sums.into_iter().enumerate().take(at_once) {
                let value = part_mut(values, first + h);
                lanes.store(lanes.add(lanes.load(value), lanes.add(lanes.add(a, lanes.add(b, c)), d)), value);
            }
        }
    }

    /// For the few pairs from `first` on. Unless `FUSED`, each product is rounded before it is added.
    ///
    /// # Safety
    /// Nothing else may use the band's pixels meanwhile.
    #[inline(always)]
    unsafe fn backproject<K: Lanes, const L: usize, const FUSED: bool>(
        &self,
        lanes: K,
        band: &Band<L>,
        first: usize,
        rays: &[[f32; L]],
    ) {
        // With copies, the compiler knows that the stores change neither.
        let (origin, steps) = (band.at(0, -2).cast::<f32>(), self.steps);
        let origins = steps.map(|step| origin.wrapping_offset(step));
        let (weights, offsets) = (&self.weights[first..first + FEW], &self.offsets[first..first + FEW]);
        for ray in APART {
            let Some(values) = rays.get(ray) else { continue };
            let values = [lanes.load(part(values, 0)), lanes.load(part(values, L / 16 - 1))];
            for (weights, offsets) in weights.iter().zip(offsets) {
                let offset = offsets[ray] as usize;
                for (k, origin) in origins.iter().enumerate() {
                    // SAFETY: the pixel is in the band, as in `pixels`, and the caller vouches for the band.
                    let pixel = unsafe { &mut *origin.wrapping_add(offset).cast::<[f32; L]>() };
                    for (h, value) in values.into_iter().enumerate().take(L / 16) {
                        let pixel = part_mut(pixel, h);
                        let (old, weight) = (lanes.load(pixel), lanes.splat(weights[k][ray]));
                        let new = match k {
                            _ if FUSED => lanes.mul_add(weight, value, old),
                            1 | 2 => lanes.add(old, lanes.mul_add(weight, value, lanes.splat(0.0))),
                            // What the column beside it does not get.
                            _ => lanes.add(old, lanes.mul_add(lanes.splat(-weights[k.clamp(1, 2)][ray]), value, value)),
                        };
                        lanes.store(new, pixel);
                    }
                }
            }
        }
    }
}
