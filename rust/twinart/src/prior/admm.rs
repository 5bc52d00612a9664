//! ADMM for total variation on a tile, where the data term is a filter.
//!
//! ```text
//! values = [slice][row][column][tile A, tile B]
//! ```
//!
//! Two tiles of the same slices are the real and imaginary parts of one transform. Every filter here is real and even,
//! so they never mix. Within a slice the differences wrap around, and across slices they end; so the linear solve is a
//! Fourier transform of each slice, and a tridiagonal system for each frequency.

use std::f64::consts::PI;
use std::sync::Arc;

use fearless_simd::Simd;
use rustfft::{Fft, FftPlanner};

use crate::fourier::{Complex32, as_complex, transpose};
use crate::real::sealed::Float;
use crate::settings::Clip;
use crate::vector::aligned::Aligned;
use crate::vector::simd::dispatch;
use crate::{Result, Runtime};

const OVER_RELAXATION: f32 = 1.7;
/// From this slice on, the pivots change by less than is rounded, up to the last.
const SETTLED: usize = 9;

/// A function of the frequency in cycles per pixel.
pub(super) type Radial<'a> = &'a (dyn Fn(f64) -> f64 + Sync);

/// From a pixel's three differences: the share that shrinking keeps of the two within the slice, and of the third.
trait Kept: Fn(f32, f32, f32) -> [f32; 2] + Copy {}
impl<F: Fn(f32, f32, f32) -> [f32; 2] + Copy> Kept for F {}

/// What is the same for all the tiles of a size.
pub(super) struct Admm {
    pub side: usize,
    /// The penalties on the differences and on the bounds, and the size below which differences are shrunk to zero.
    penalties: [f32; 2],
    threshold: f32,
    /// The same for the differences across slices, if those are frames in time and so are shrunk by themselves.
    threshold_in_time: Option<f32>,
    clip: Option<Clip<f32>>,
    /// For each value of a spectrum: the system's diagonal, without the differences across slices.
    diagonal: Vec<f32>,
    transforms: [Arc<dyn Fft<f32>>; 2],
}

/// The working memory for a pair of tiles.
pub(super) struct State {
    /// The image, and between two steps its spectrum.
    pub image: Aligned<f32>,
    /// The spectrum of the data's side of the system.
    pub data: Aligned<f32>,
    /// The differences to the right, down and to the next slice, and the image for the bounds; each with its dual added.
    split: [Aligned<f32>; 4],
    /// The inverse pivots of the tridiagonal systems: of the first slices, and of the last.
    pivots: Vec<f32>,
    /// The pull on the differences of the last slice, of the last row, and along this row.
    pulls: [Vec<f32>; 3],
    buffers: Buffers,
}

/// A radial function at each value of a spectrum.
pub(super) fn table(side: usize, radial: impl Fn([f64; 2]) -> f64) -> Vec<f32> {
    let frequency = |k: usize| k.min(side - k) as f64 / side as f64;
    (0..side * side).flat_map(|k| [radial([frequency(k / side), frequency(k % side)]) as f32; 2]).collect()
}

impl Admm {
    pub fn new(side: usize, normal: Radial, weight: f64, penalty: f64, clip: Option<Clip<f32>>) -> Self {
        let penalties = [penalty, if clip.is_some() { penalty } else { 0.0 }];
        let laplacian = |frequency: f64| 4.0 * (PI * frequency).sin().powi(2);
        let mut planner = FftPlanner::new();
        Self {
            side,
            penalties: penalties.map(|penalty| penalty as f32),
            threshold: ((weight / penalty) as f32).at_least(f32::MIN_POSITIVE),
            threshold_in_time: None,
            clip,
            diagonal: table(side, |[a, b]| normal(a.hypot(b)) + penalty * (laplacian(a) + laplacian(b)) + penalties[1]),
            transforms: [planner.plan_fft_forward(side), planner.plan_fft_inverse(side)],
        }
    }

    /// With this weight on the differences across slices, apart from those within them.
    pub fn in_time(self, weight: Option<f64>) -> Self {
        let threshold = |weight: f64| (weight as f32 / self.penalties[0]).at_least(f32::MIN_POSITIVE);
        Self { threshold_in_time: weight.map(threshold), ..self }
    }

    pub fn area(&self) -> usize {
        2 * self.side * self.side
    }

    pub fn state(&self, slices: usize) -> State {
        let (area, penalty) = (self.area(), self.penalties[0]);
        let distinct = slices.min(SETTLED + 2);
        let mut pivots = vec![0.0; distinct * area];
        for slice in 0..distinct {
            let neighbours = f32::from(u8::from(slice > 0) + u8::from(slice + 1 < distinct));
            for k in 0..area {
                let before = if slice > 0 { pivots[(slice - 1) * area + k] } else { 0.0 };
                pivots[slice * area + k] = 1.0 / (self.diagonal[k] + penalty * (neighbours - penalty * before));
            }
        }
        let volume = || Aligned::zeros(slices * area);
        State {
            image: volume(),
            data: volume(),
            split: [volume(), volume(), volume(), volume()],
            pivots,
            pulls: [vec![0.0; area], vec![0.0; 2 * self.side], vec![0.0; 2 * self.side + 2]],
            buffers: self.buffers(),
        }
    }

    /// Of one slice, into `to`; it spoils `from`. A spectrum is transposed, which radial filters do not notice.
    #[inline(always)]
    fn transform<S: Simd>(&self, simd: S, inverse: bool, from: &mut [f32], to: &mut [f32], scratch: &mut [Complex32]) {
        let transform = &self.transforms[usize::from(inverse)];
        transform.process_with_scratch(as_complex(from), scratch);
        transpose(simd, from, to, self.side);
        transform.process_with_scratch(as_complex(to), scratch);
    }

    /// Turns one slice into its spectrum, with the factor that the inverse transform lacks.
    pub fn to_spectrum(&self, values: &mut [f32], buffers: &mut Buffers, runtime: &Runtime) {
        let factor = 2.0 / self.area() as f32;
        dispatch!(runtime.simd.level, simd => {
            buffers.spare.iter_mut().zip(&*values).for_each(|(to, value)| *to = value * factor);
            self.transform(simd, false, &mut buffers.spare, values, &mut buffers.scratch);
        });
    }

    pub fn buffers(&self) -> Buffers {
        let room = self.transforms.iter().map(|transform| transform.get_inplace_scratch_len()).max();
        Buffers { spare: Aligned::zeros(self.area()), scratch: vec![Complex32::ZERO; room.unwrap_or(0)] }
    }

    /// Goes from `state.image` towards the minimum, and leaves the result there, not yet clipped.
    pub fn solve(&self, state: &mut State, steps: usize, runtime: &Runtime) -> Result<()> {
        let (area, slices) = (self.area(), state.image.len() / self.area());
        let (penalty, factor) = (self.penalties[0], 2.0 / area as f32);
        let pivots =
            |slice: usize| area * if slice + 1 == slices { slice.min(SETTLED + 1) } else { slice.min(SETTLED) };
        for step in 0..steps {
            runtime.check()?;
            dispatch!(wide runtime.simd.level, simd => {
                state.pulls[0].fill(0.0);
                for slice in 0..slices {
                    let kept = |size: f32, threshold: f32| 1.0 - threshold / size.at_least(threshold);
                    let within = |square: f32| kept(Float::sqrt(square), self.threshold);
                    match self.threshold_in_time {
                        None => self.shrink(state, slice, step == 0, |a, b, c| [within(a * a + b * b + c * c); 2]),
                        Some(own) => self.shrink(state, slice, step == 0, |a, b, c| [within(a * a + b * b), kept(c.abs(), own)]),
                    }
                    let (before, own) = state.image[..(slice + 1) * area].split_at_mut(slice * area);
                    self.transform(simd, false, &mut state.buffers.spare, own, &mut state.buffers.scratch);
                    let known = state.data[slice * area..].iter().zip(&state.pivots[pivots(slice)..]);
                    if slice == 0 {
                        own.iter_mut().zip(known).for_each(|(x, (data, pivot))| *x = (*x * factor + data) * pivot);
                    } else {
                        for ((x, (data, pivot)), last) in own.iter_mut().zip(known).zip(&before[(slice - 1) * area..]) {
                            *x = (*x * factor + data + penalty * last) * pivot;
                        }
                    }
                }
                for slice in (0..slices).rev() {
                    let (before, own) = state.image[..(slice + 1) * area].split_at_mut(slice * area);
                    if slice > 0 {
                        let earlier = before[(slice - 1) * area..].iter_mut().zip(&state.pivots[pivots(slice - 1)..]);
                        earlier.zip(&*own).for_each(|((x, pivot), next)| *x += penalty * pivot * next);
                    }
                    state.buffers.spare.copy_from_slice(own);
                    self.transform(simd, true, &mut state.buffers.spare, own, &mut state.buffers.scratch);
                }
            });
        }
        Ok(())
    }

    /// Updates a slice's split variables, and puts their side of the linear system in `state.buffers.spare`.
    #[inline(always)]
    fn shrink(&self, state: &mut State, slice: usize, is_first: bool, kept: impl Kept) {
        let (area, width) = (self.area(), 2 * self.side);
        let (rate, clip) = (if is_first { 1.0 } else { OVER_RELAXATION }, self.clip.unwrap_or(Clip::open()));
        let State {
            image,
            split: [rights, downs, nexts, bounded],
            pulls: [from_last, from_above, along],
            buffers: Buffers { spare, .. },
            ..
        } = state;
        let (own, is_last) = (&image[slice * area..][..area], (slice + 1) * area == image.len());
        let next = if is_last { own } else { &image[(slice + 1) * area..][..area] };
        from_above.fill(0.0);
        for (row, out) in spare.chunks_exact_mut(width).enumerate() {
            let (start, pixels) = (slice * area + row * width, &own[row * width..][..width]);
            let (below, behind) = (&own[(row + 1) % self.side * width..][..width], &next[row * width..][..width]);
            let (rights, downs) = (&mut rights[start..][..width], &mut downs[start..][..width]);
            let (nexts, bounded) = (&mut nexts[start..][..width], &mut bounded[start..][..width]);
            let (from_last, from_above) = (&mut from_last[row * width..][..width], &mut from_above[..width]);
            if is_first {
                [&mut *rights, &mut *downs, &mut *nexts, &mut *bounded].into_iter().for_each(|values| values.fill(0.0));
            }
            along[2..width].copy_from_slice(&pixels[2..]);
            along[width..].copy_from_slice(&pixels[..2]);
            update(
                kept,
                rate,
                pixels,
                [below, behind],
                &mut along[2..],
                rights,
                downs,
                nexts,
                from_above,
                from_last,
                out,
            );
            along.copy_within(width.., 0);
            for ((out, left), (x, sum)) in out.iter_mut().zip(&*along).zip(pixels.iter().zip(bounded)) {
                *sum += rate * (x - if is_first { 0.0 } else { clip.one(*sum) });
                *out = self.penalties[0] * (*out + left) + self.penalties[1] * (2.0 * clip.one(*sum) - *sum);
            }
        }
        spare.iter_mut().zip(&*from_above).for_each(|(out, above)| *out += self.penalties[0] * above);
    }
}

/// Room for one slice's transform.
pub(super) struct Buffers {
    spare: Aligned<f32>,
    scratch: Vec<Complex32>,
}

/// One row of `Admm::shrink`. `along` comes with the right neighbours, and leaves with the pull on the differences to
/// them. The slices are separate arguments so that the compiler knows that they do not overlap.
#[inline(always)]
#[allow(clippy::too_many_arguments)]
fn update(
    kept: impl Kept,
    rate: f32,
    pixels: &[f32],
    [below, behind]: [&[f32]; 2],
    along: &mut [f32],
    rights: &mut [f32],
    downs: &mut [f32],
    nexts: &mut [f32],
    from_above: &mut [f32],
    from_last: &mut [f32],
    out: &mut [f32],
) {
    let width = pixels.len();
    let (below, behind, along, out) = (&below[..width], &behind[..width], &mut along[..width], &mut out[..width]);
    for k in 0..width {
        let (x, [before, before_across]) = (pixels[k], kept(rights[k], downs[k], nexts[k]));
        rights[k] += rate * (along[k] - x - before * rights[k]);
        downs[k] += rate * (below[k] - x - before * downs[k]);
        nexts[k] += rate * (behind[k] - x - before_across * nexts[k]);
        let [after, after_across] = kept(rights[k], downs[k], nexts[k]);
        let (reflection, across) = (2.0 * after - 1.0, 2.0 * after_across - 1.0);
        let (right, down, next) = (reflection * rights[k], reflection * downs[k], across * nexts[k]);
        out[k] = from_above[k] + from_last[k] - (right + down + next);
        (along[k], from_above[k], from_last[k]) = (right, down, next);
    }
}
