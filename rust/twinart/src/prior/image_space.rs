//! Total variation for a dense scan, solved in the image alone, tile by tile.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::admm::{Admm, Buffers, Radial, State, table};
use super::bands::mirrored;
use crate::error::{require, require_length, require_positive};
use crate::fourier::fast_length;
use crate::real::require_finite;
use crate::settings::Clip;
use crate::vector::aligned::Aligned;
use crate::{Error, Result, Runtime, Settings};

/// The largest side of a tile, and the pixels on each side of it that are solved and dropped.
const WIDE: Tiling = Tiling { side: 192, margin: 16 };
/// The same where a pair of tiles with all its slices is to stay in the cache.
const NARROW: Tiling = Tiling { side: 128, margin: 8 };
/// The same across slices.
const SLICES: usize = 40;
const SLICE_MARGIN: usize = 4;

#[derive(Clone, Copy)]
struct Tiling {
    side: usize,
    margin: usize,
}

/// With enough views, `AᵀA` is nearly a filter `Q`, and `Aᵀ r` is a filter `G` of the filtered back-projection of `r`.
/// Near an image `x₀`, whose residual has the back-projection `y`, `½‖Ax − b‖² + weight · TV(x)` is then
///
/// `½ (x − x₀)ᵀ Q (x − x₀) − (x − x₀)ᵀ G y + weight · TV(x)`.
///
/// Its minimum at a pixel depends only on the pixels nearby, so this finds it in overlapping tiles. The filters are
/// functions of the frequency within a slice, in cycles per pixel.
///
/// ```
/// use twinart::{ImageSpaceTv, Runtime, Settings};
///
/// // With both filters at 1 it denoises.
/// let one = |_: f64| 1.0;
/// let tv = ImageSpaceTv { normal: &one, gradient: &one, weight: 1.0, penalty: 3.0, steps: 30 };
/// let noisy: Vec<f32> = (0..64).map(|k| (k % 3) as f32).collect();
/// let smooth = tv.solve(None, &noisy, [1, 8, 8], Settings::default(), &Runtime::new(1)?)?;
/// assert!(smooth.iter().all(|value| (value - 1.0).abs() < 0.1));
/// # Ok::<(), twinart::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct ImageSpaceTv<'a> {
    /// `Q`, which must be positive.
    pub normal: &'a (dyn Fn(f64) -> f64 + Sync),
    /// `G`, which must be positive.
    pub gradient: &'a (dyn Fn(f64) -> f64 + Sync),
    /// Of the isotropic total variation.
    pub weight: f64,
    /// ADMM's penalty, in the unit of `Q`. It sets the pace and not the limit.
    pub penalty: f64,
    /// Of ADMM.
    pub steps: usize,
}

/// The pixels that a tile gives along one axis, and the first that it solves, which may lie outside the image.
#[derive(Clone)]
struct Span {
    own: Range<usize>,
    first: isize,
}

/// Spans of about equal length, with the length that they solve.
fn spans(count: usize, Tiling { side, margin }: Tiling) -> (Vec<Span>, usize) {
    let each = count.div_ceil(count.div_ceil(side - 2 * margin));
    let span = |first: usize| Span { own: first..count.min(first + each), first: first as isize - margin as isize };
    ((0..count).step_by(each).map(span).collect(), each + 2 * margin)
}

/// A row of tiles, with its part of each of some slices of the result.
struct Band<'a> {
    rows: Span,
    solved: Range<usize>,
    first: usize,
    results: Mutex<Vec<&'a mut [f32]>>,
}

/// Its row, and its columns.
type Tile<'a, 'b> = (&'a Band<'b>, &'a Span);

struct Problem<'a> {
    start: Option<&'a [f32]>,
    update: &'a [f32],
    shape: [usize; 3],
    admm: Admm,
    margin: usize,
    /// `Q / G` and `G`, for each value of a spectrum.
    blur: Vec<f32>,
    gradient: Vec<f32>,
    clip: Clip<f32>,
    /// Working memory that finished tiles have left.
    spare: Mutex<Vec<State>>,
}

impl ImageSpaceTv<'_> {
    /// `update` is `y`, and `start` is `x₀` or else zero. They hold one or more volumes of this shape, `[slices, rows,
    /// columns]`, and the variation runs across the slices of each. Of the settings, only the bounds count.
    pub fn solve(
        &self,
        start: Option<&[f32]>,
        update: &[f32],
        shape: [usize; 3],
        settings: Settings,
        runtime: &Runtime,
    ) -> Result<Vec<f32>> {
        self.solve_on((WIDE, None), start, update, shape, settings, runtime)
    }

    /// As `solve`, on smaller tiles that overlap less. That is faster, and as good for up to about ten steps.
    pub fn solve_briefly(
        &self,
        start: Option<&[f32]>,
        update: &[f32],
        shape: [usize; 3],
        settings: Settings,
        runtime: &Runtime,
    ) -> Result<Vec<f32>> {
        self.solve_on((NARROW, None), start, update, shape, settings, runtime)
    }

    /// As `solve`, where the slices are frames in time. Their differences are summed by themselves, with this weight.
    pub fn solve_in_time(
        &self,
        weight_in_time: f64,
        start: Option<&[f32]>,
        update: &[f32],
        shape: [usize; 3],
        settings: Settings,
        runtime: &Runtime,
    ) -> Result<Vec<f32>> {
        require_positive("the weight in time", weight_in_time)?;
        self.solve_on((NARROW, Some(weight_in_time)), start, update, shape, settings, runtime)
    }

    fn solve_on(
        &self,
        (tiling, weight_in_time): (Tiling, Option<f64>),
        start: Option<&[f32]>,
        update: &[f32],
        shape: [usize; 3],
        settings: Settings,
        runtime: &Runtime,
    ) -> Result<Vec<f32>> {
        let ([slices, rows, columns], voxels) =
            (shape, shape.iter().fold(1usize, |all, count| all.saturating_mul(*count)));
        require((1..=update.len()).contains(&voxels), || {
            format!("the shape {shape:?} does not fit {} values", update.len())
        })?;
        require_length("the update", update.len(), update.len().next_multiple_of(voxels))?;
        require_length("the start", start.unwrap_or(update).len(), update.len())?;
        require(self.weight >= 0.0 && self.weight.is_finite(), || {
            format!("weight must be finite and not negative, not {}", self.weight)
        })?;
        require_positive("penalty", self.penalty)?;

        let ((row_spans, height), (column_spans, width)) = (spans(rows, tiling), spans(columns, tiling));
        let side = fast_length(height.max(width));
        let radial = |function: Radial| table(side, |[a, b]| function(a.hypot(b)));
        let problem = Problem {
            start,
            update,
            shape,
            admm: Admm::new(side, self.normal, self.weight, self.penalty, settings.clip()).in_time(weight_in_time),
            margin: tiling.margin,
            blur: radial(&|frequency| (self.normal)(frequency) / (self.gradient)(frequency)),
            gradient: radial(self.gradient),
            clip: settings.clip().unwrap_or(Clip::open()),
            spare: Mutex::default(),
        };

        let each = if slices <= SLICES { slices } else { slices.div_ceil(slices.div_ceil(SLICES - 2 * SLICE_MARGIN)) };
        let (mut results, mut bands) = (vec![0.0; update.len()], Vec::new());
        for (volume, top) in results.chunks_exact_mut(voxels).zip((0..).step_by(slices)) {
            for (block, first) in volume.chunks_mut(each * rows * columns).zip((0..).step_by(each)) {
                let solved =
                    top + usize::saturating_sub(first, SLICE_MARGIN)..top + slices.min(first + each + SLICE_MARGIN);
                let band = |(rows, results): (&Span, _)| Band {
                    rows: rows.clone(),
                    solved: solved.clone(),
                    first: top + first,
                    results: Mutex::new(results),
                };
                let mut own: Vec<_> = row_spans.iter().map(|_| Vec::new()).collect();
                for image in block.chunks_exact_mut(rows * columns) {
                    let parts = image.chunks_mut(row_spans[0].own.len() * columns);
                    own.iter_mut().zip(parts).for_each(|(results, part)| results.push(part));
                }
                bands.extend(row_spans.iter().zip(own).map(band));
            }
        }
        let tiles: Vec<_> = bands.iter().flat_map(|band| column_spans.iter().map(move |span| (band, span))).collect();
        let pairs = tiles.chunks(row_spans.len() * column_spans.len()).flat_map(|block| block.chunks(2));
        runtime.each(pairs.collect::<Vec<_>>(), |pair| problem.solve(pair, self.steps, runtime))?;
        drop(bands);
        let finite = |image| require_finite("the solution", image).map_err(|_| Error::Overflow);
        runtime.each(results.chunks(rows * columns), finite)?;
        Ok(results)
    }
}

impl Problem<'_> {
    /// Copies a pair of tiles out of one slice. A tile without a partner is its own.
    fn gather(&self, images: &[f32], slice: usize, pair: &[Tile], to: &mut [f32]) {
        let ([_, height, width], side) = (self.shape, self.admm.side);
        let mut mirror = [Vec::new(), Vec::new()];
        for (line, row) in to.chunks_exact_mut(2 * side).zip(0..) {
            let mut lines =
                [pair[0], pair[pair.len() - 1]].into_iter().zip(&mut mirror).map(|((band, span), mirror)| {
                    let pixels = &images[(slice * height + mirrored(band.rows.first + row, height)) * width..][..width];
                    usize::try_from(span.first).ok().and_then(|first| pixels.get(first..first + side)).unwrap_or_else(
                        || {
                            mirror.clear();
                            mirror.extend((span.first..).take(side).map(|column| pixels[mirrored(column, width)]));
                            mirror
                        },
                    )
                });
            if let (Some(a), Some(b)) = (lines.next(), lines.next()) {
                line.as_chunks_mut().0.iter_mut().zip(a.iter().zip(b)).for_each(|(to, (a, b))| *to = [*a, *b]);
            }
        }
    }

    fn solve(&self, pair: &[Tile], steps: usize, runtime: &Runtime) -> Result<()> {
        let (admm, width, solved) = (&self.admm, self.shape[2], &pair[0].0.solved);
        let spare = self.spare.lock().ok().and_then(|mut spare| spare.pop());
        let spare = spare.filter(|state| state.image.len() == solved.len() * admm.area());
        let mut state = spare.unwrap_or_else(|| admm.state(solved.len()));
        self.set_up(&mut state, pair, &mut Aligned::zeros(admm.area()), &mut admm.buffers(), runtime);
        admm.solve(&mut state, steps, runtime)?;
        for (part, (band, span)) in pair.iter().enumerate() {
            let slices = state.image.chunks_exact(admm.area()).skip(band.first - solved.start);
            for (image, results) in slices.zip(band.results.lock().unwrap_or_else(PoisonError::into_inner).iter_mut()) {
                let lines = image.chunks_exact(2 * admm.side).skip(self.margin);
                for (pixels, line) in results.chunks_exact_mut(width).zip(lines) {
                    let values = pixels[span.own.clone()].iter_mut().zip(&line.as_chunks::<2>().0[self.margin..]);
                    values.for_each(|(to, [a, b])| *to = self.clip.one(if part == 0 { *a } else { *b }));
                }
            }
        }
        if let Ok(mut spare) = self.spare.lock() {
            spare.push(state);
        }
        Ok(())
    }

    /// The first image is `x₀`, or without one `y`. The data's side of the system is `Q x₀ + G y`.
    fn set_up(&self, state: &mut State, pair: &[Tile], spectrum: &mut [f32], buffers: &mut Buffers, runtime: &Runtime) {
        let area = self.admm.area();
        let slices = state.image.chunks_exact_mut(area).zip(state.data.chunks_exact_mut(area));
        for ((image, data), slice) in slices.zip(pair[0].0.solved.clone()) {
            self.gather(self.update, slice, pair, data);
            match self.start {
                Some(start) => self.gather(start, slice, pair, image),
                None => image.copy_from_slice(data),
            }
            self.admm.to_spectrum(data, buffers, runtime);
            if self.start.is_some() {
                spectrum.copy_from_slice(image);
                self.admm.to_spectrum(spectrum, buffers, runtime);
                data.iter_mut().zip(&*spectrum).zip(&self.blur).for_each(|((data, x), blur)| *data += blur * x);
            }
            data.iter_mut().zip(&self.gradient).for_each(|(data, gain)| *data *= gain);
        }
    }
}
