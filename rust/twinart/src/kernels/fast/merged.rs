//! The few views that a tile needs.
//!
//! Measured from the shadow of a tile's middle, the shadows of its pixels move slowly as the source goes round. So each
//! filtered view is shifted to that shadow, and shared out among evenly spaced angles with the weights of cubic
//! interpolation. This is one level of hierarchical back-projection (Basu and Bresler, 2000).
//!
//! ```text
//! while summing = [slice][sixteen detectors][even or odd half][angle][detector]
//! when finished = [half detector][slice]
//! ```

use std::ops::Range;

use crate::vector::aligned::Aligned;
use crate::vector::lanes::Lanes;
use crate::vector::simd::prefetch;

/// Filtered views `[view][row][detector]`, on a detector that is widened for the filter's tails.
pub(super) struct Filtered {
    pub values: Aligned<f32>,
    /// The detector's rows that it holds, of how many. The others count as zero.
    pub held: Range<usize>,
    pub rows: usize,
    pub width: usize,
}

impl Filtered {
    /// Whether it holds any of the four rows around each place from one to another.
    #[inline(always)]
    pub fn reaches(&self, top: f64, bottom: f64) -> bool {
        let last = (self.rows - 1) as f64;
        (top - 2.0).min(last) < self.held.end as f64 && (bottom + 2.0).max(0.0) >= self.held.start as f64
    }
}

/// Catmull–Rom weights for the four samples around a place that is `t` past the second.
#[inline(always)]
pub(super) fn cubic(t: f32) -> [f32; 4] {
    let weights =
        [((2.0 - t) * t - 1.0) * t, (3.0 * t - 5.0) * t * t + 2.0, ((4.0 - 3.0 * t) * t + 1.0) * t, (t - 1.0) * t * t];
    [weights[0] / 2.0, weights[1] / 2.0, weights[2] / 2.0, weights[3] / 2.0]
}

/// Where a view's samples for a tile are.
pub(super) struct Source {
    pub view: usize,
    /// The detector of the first sample.
    pub start: f64,
    /// The row of the first slice, and the rows from one slice to the next. `None` where slices are rows.
    pub rows: Option<(f64, f64)>,
}

pub(super) struct Merger {
    /// Detectors, in whole vectors.
    pub width: usize,
    /// The sums for the four angles that views are being added to, each at its number modulo four.
    sums: Aligned<f32>,
    /// One row on its way.
    line: Aligned<f32>,
    edges: [Vec<f32>; 4],
}

#[inline(always)]
pub(super) fn sixteen(values: &[f32], first: usize) -> &[f32; 16] {
    &values[first..first + 16].as_chunks().0[0]
}

/// `Σ weightᵢ · termᵢ`.
#[inline(always)]
pub(super) fn weighted<K: Lanes>(lanes: K, weights: [f32; 4], terms: [&[f32; 16]; 4]) -> K::Sixteen {
    let mut sum = lanes.splat(0.0);
    for (weight, term) in weights.into_iter().zip(terms) {
        sum = lanes.mul_add(lanes.splat(weight), lanes.load(term), sum);
    }
    sum
}

/// Some detectors of a row, with zeros past its ends.
#[inline(always)]
fn window<'a>(row: &'a [f32], detectors: Range<isize>, spare: &'a mut [f32]) -> &'a [f32] {
    if detectors.start >= 0 && detectors.end <= row.len() as isize {
        return &row[detectors.start as usize..detectors.end as usize];
    }
    spare.fill(0.0);
    let (first, end) = (detectors.start.max(0), detectors.end.min(row.len() as isize));
    if first < end {
        spare[(first - detectors.start) as usize..(end - detectors.start) as usize]
            .copy_from_slice(&row[first as usize..end as usize]);
    }
    spare
}

impl Merger {
    pub fn new(width: usize, height: usize) -> Self {
        Self {
            width,
            sums: Aligned::zeros(8 * width * height),
            line: Aligned::zeros(width + 16),
            edges: std::array::from_fn(|_| vec![0.0; width + 16]),
        }
    }

    /// Adds a view to the sums, with a weight for each. Past the detector's top and bottom, its outermost rows go on.
    #[inline(always)]
    pub fn add<K: Lanes>(&mut self, lanes: K, data: &Filtered, source: &Source, weights: [f32; 4]) {
        let (width, first) = (self.width, source.start.floor());
        let (even, carry) = ((source.start - first) as f32, usize::from(source.start - first >= 0.5));
        let phases = [cubic(even), cubic(even + 0.5 - carry as f32)];
        let detectors = first as isize - 1..first as isize + width as isize + 15;
        let frame = data.held.len() * data.width;
        let view = &data.values[source.view * frame..][..frame];
        let row = |row: isize| {
            let place = (row.clamp(0, data.rows as isize - 1) as usize).wrapping_sub(data.held.start);
            if place < data.held.len() { &view[place * data.width..][..data.width] } else { &[][..] }
        };
        let sums = self.sums.as_chunks_mut::<16>().0.as_chunks_mut::<8>().0;
        for (slice, sums) in sums.chunks_exact_mut(width / 16).enumerate() {
            if source
                .rows
                .is_some_and(|(top, step)| !data.reaches(top + step * slice as f64, top + step * slice as f64))
            {
                continue;
            }
            // The next view has about the same detectors of about the same row.
            let near = source.rows.map_or(slice as isize, |(top, step)| (top + step * slice as f64) as isize);
            let next = frame.wrapping_add_signed(detectors.start);
            (0..width + 32).step_by(16).for_each(|k| prefetch(row(near), next.wrapping_add(k)));
            let [e, f, g, h] = &mut self.edges;
            let line = match source.rows {
                None => window(row(slice as isize), detectors.clone(), e),
                Some((top, step)) => {
                    let place = top + step * slice as f64;
                    let (above, shares) = (place.floor() as isize, cubic((place - place.floor()) as f32));
                    let (e, f) =
                        (window(row(above - 1), detectors.clone(), e), window(row(above), detectors.clone(), f));
                    let (g, h) =
                        (window(row(above + 1), detectors.clone(), g), window(row(above + 2), detectors.clone(), h));
                    for (to, k) in self.line.as_chunks_mut::<16>().0.iter_mut().zip((0..).step_by(16)) {
                        lanes.store(
                            weighted(lanes, shares, [sixteen(e, k), sixteen(f, k), sixteen(g, k), sixteen(h, k)]),
                            to,
                        );
                    }
                    &self.line
                }
            };
            for (sums, k) in sums.iter_mut().zip((0..).step_by(16)) {
                let taps = &line[k..k + 20];
                for (parity, shares) in phases.into_iter().enumerate() {
                    let at = parity * carry;
                    let terms =
                        [sixteen(taps, at), sixteen(taps, at + 1), sixteen(taps, at + 2), sixteen(taps, at + 3)];
                    let samples = weighted(lanes, shares, terms);
                    for (own, weight) in sums[4 * parity..].iter_mut().zip(weights) {
                        lanes.store(lanes.mul_add(lanes.splat(weight), samples, lanes.load(own)), own);
                    }
                }
            }
        }
    }

    /// Moves one of the sums to `columns`, whose entries are `stride` apart, and clears it.
    #[inline(always)]
    pub fn finish(&mut self, slot: usize, columns: &mut [f32], stride: usize) {
        let sums = self.sums.as_chunks_mut::<16>().0.as_chunks_mut::<8>().0;
        for (slice, sums) in sums.chunks_exact_mut(self.width / 16).enumerate() {
            for (sums, columns) in sums.iter_mut().zip(columns.chunks_exact_mut(32 * stride)) {
                for k in 0..32 {
                    columns[k * stride + slice] = sums[k % 2 * 4 + slot % 4][k / 2];
                }
                (sums[slot % 4], sums[4 + slot % 4]) = ([0.0; 16], [0.0; 16]);
            }
        }
    }
}
