//! Parallel beams by the Fourier slice theorem: a view's spectrum is a line through the image's.

use std::f64::consts::{SQRT_2, TAU};
use std::sync::Mutex;

use super::Filter;
use super::spectrum::{Grid, Place, Spectrum};
use crate::error::require_length;
use crate::fourier::{Buffers, Complex32, Ramp, sinc};
use crate::vector::simd::dispatch;
use crate::{Geometry, ParallelBeam, Result, Runtime};

/// Neighbouring views that go outwards through the spectrum together, so that they share its cache lines.
const VIEWS: usize = 16;
/// Frequencies that each takes in a turn.
const RUN: usize = 32;

struct View {
    number: usize,
    /// From one frequency to the next, within the half-plane that is stored.
    step: Place,
    /// Whether that is the opposite of the view's own direction, which conjugates its spectrum.
    is_mirrored: bool,
    /// The phase that moves its origin from detector 0 to the middle pixel: for each run, and within a run.
    coarse: Vec<Complex32>,
    fine: [Complex32; RUN],
}

impl View {
    /// Multiplies a spectrum by that phase and a response, and mirrors it; or does the transpose of all that.
    #[inline(always)]
    fn shift(&self, from: &[Complex32], response: &[f32], to: &mut [Complex32], is_transposed: bool) {
        let (mirror, turn) = (if self.is_mirrored { -1.0 } else { 1.0 }, if is_transposed { -1.0 } else { 1.0 });
        let (before, after) = if is_transposed { (mirror, 1.0) } else { (1.0, mirror) };
        let runs = from.chunks(RUN).zip(response.chunks(RUN)).zip(to.chunks_mut(RUN)).zip(&self.coarse);
        for (((from, response), to), coarse) in runs {
            for (((from, gain), to), fine) in from.iter().zip(response).zip(to).zip(&self.fine) {
                let phase = coarse * fine;
                let value = Complex32::new(from.re, from.im * before) * Complex32::new(phase.re, phase.im * turn);
                *to = Complex32::new(value.re * gain, value.im * gain * after);
            }
        }
    }
}

/// Filtered back-projection and projection of a parallel beam by Fourier gridding, in about `size² log size`
/// operations. Both keep the frequencies that the detectors and the pixels resolve in every direction.
///
/// ```
/// use twinart::{Filter, Gridding, Layout, ParallelBeam, Runtime};
///
/// let angles: Vec<f64> = (0..90).map(|view| f64::from(2 * view).to_radians()).collect();
/// let gridding = Gridding::new(&ParallelBeam::new(Layout::new(&angles, 47).size(32))?)?;
/// let (runtime, shares) = (Runtime::new(1)?, [2f32.to_radians(); 90]);
/// let sinogram = gridding.project(&[1.0; 32 * 32], &runtime)?;
/// let image = gridding.reconstruct(&sinogram, Filter { shares: &shares, window: &|_| 1.0 }, &runtime)?;
/// assert!((image[16 * 32 + 16] - 1.0).abs() < 0.02);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct Gridding {
    beam: ParallelBeam,
    /// In pixels.
    pitch: f64,
    ramp: Ramp,
    grid: Grid,
    /// How many of a view's frequencies are used, and what each counts: a half at the ends, which have no conjugate.
    counts: Vec<f32>,
    /// By direction.
    views: Vec<View>,
}

impl Gridding {
    /// Plans the transforms.
    pub fn new(beam: &ParallelBeam) -> Result<Self> {
        let (layout, (views, detectors), size) = (&beam.layout, beam.sinogram_shape(), beam.size());
        let pitch = layout.detector_spacing / beam.pixel_size();
        let (ramp, grid) = (Ramp::new(detectors, layout.center, size as f64 / SQRT_2 / pitch)?, Grid::new(size));
        let length = ramp.length as f64;
        let last = (length * pitch.min(1.0) / 2.0) as usize;
        let counts = (0..=last).map(|k| if k == 0 || 2 * k == ramp.length { 0.5 } else { 1.0 }).collect();
        // The grid's origin is a pixel's middle, which for an even size is not the image's.
        let offset = (size / 2) as f64 - (size as f64 - 1.0) / 2.0;
        let view = |number: usize| {
            let (sin, cos) = layout.direction(number);
            let origin = layout.center + offset * (cos - sin) / pitch;
            let phase = |k: usize| Complex32::cis((TAU * (k as f64 * origin / length).fract()) as f32);
            let cells = grid.cells as f64 / (length * pitch) * cos.signum() * (1u64 << 32) as f64;
            View {
                number,
                step: [cos, -sin].map(|share| (share * cells) as i64),
                is_mirrored: cos.is_sign_negative(),
                coarse: (0..=last).step_by(RUN).map(phase).collect(),
                fine: std::array::from_fn(phase),
            }
        };
        let mut views: Vec<_> = (0..views).map(view).collect();
        views.sort_by_key(|view| view.step[1]);
        Ok(Self { beam: beam.clone(), pitch, ramp, grid, counts, views })
    }

    /// Images `[slice, row, column]` from line integrals `[view, slice, detector]`. The threads share out the slices.
    pub fn reconstruct(&self, data: &[f32], filter: Filter, runtime: &Runtime) -> Result<Vec<f32>> {
        let ((views, detectors), pixels) = (self.beam.sinogram_shape(), self.beam.size().pow(2));
        let slices = filter.rows_of(data, (views, detectors))?;
        let response = self.ramp.response(|frequency| (filter.window)(frequency) / self.beam.layout.detector_spacing);
        let response: Vec<_> = response.iter().zip(&self.counts).map(|(gain, count)| gain * count).collect();
        let mut images = vec![0.0; slices * pixels];
        let work = images.chunks_exact_mut(pixels).enumerate().collect();
        let counts = |view: &&View| filter.shares_of(view.number, views).iter().any(|share| *share != 0.0);
        let counted: Vec<_> = self.views.iter().filter(counts).collect();
        self.each_slice(work, runtime, &|(slice, image), spectrum, buffers, lines| {
            for some in counted.chunks(VIEWS) {
                runtime.check()?;
                dispatch!(runtime.simd.level, simd => {
                    for (view, line) in some.iter().zip(lines.chunks_exact_mut(response.len())) {
                        let values = &data[(view.number * slices + *slice) * detectors..][..detectors];
                        self.ramp.transform(values, filter.shares_of(view.number, views), buffers);
                        view.shift(&buffers.spectrum, &response, line, false);
                    }
                    for first in (0..response.len()).step_by(RUN) {
                        for (view, line) in some.iter().zip(lines.chunks_exact(response.len())) {
                            self.grid.spread(simd, spectrum, view.step, first, &line[first..line.len().min(first + RUN)]);
                        }
                    }
                });
            }
            self.grid.to_image(spectrum, image);
            Ok(())
        })?;
        Ok(images)
    }

    /// Line integrals `[view, slice, detector]` of images `[slice, row, column]` of square pixels.
    pub fn project(&self, images: &[f32], runtime: &Runtime) -> Result<Vec<f32>> {
        let ((views, detectors), pixels) = (self.beam.sinogram_shape(), self.beam.size().pow(2));
        require_length("the images", images.len(), images.len().max(1).next_multiple_of(pixels))?;
        let (slices, length) = (images.len() / pixels, self.ramp.length as f64);
        let gain =
            |k: usize| (sinc(k as f64 / length / self.pitch) * self.beam.pixel_size() / (self.pitch * length)) as f32;
        let response: Vec<_> = (0..self.counts.len()).map(gain).collect();
        let mut data = vec![0.0; views * slices * detectors];
        let mut work: Vec<_> = images.chunks_exact(pixels).map(|image| (image, Vec::new())).collect();
        data.chunks_exact_mut(detectors).enumerate().for_each(|(k, values)| work[k % slices].1.push(values));
        self.each_slice(work, runtime, &|(image, sinogram), spectrum, buffers, lines| {
            self.grid.take_image(image, spectrum);
            for some in self.views.chunks(VIEWS) {
                runtime.check()?;
                dispatch!(runtime.simd.level, simd => {
                    for first in (0..response.len()).step_by(RUN) {
                        for (view, line) in some.iter().zip(lines.chunks_exact_mut(response.len())) {
                            let run = first..line.len().min(first + RUN);
                            self.grid.sample(simd, spectrum, view.step, first, &mut line[run]);
                        }
                    }
                    for (view, line) in some.iter().zip(lines.chunks_exact(response.len())) {
                        view.shift(line, &response, &mut buffers.spectrum, true);
                        buffers.spectrum[response.len()..].fill(Complex32::ZERO);
                        self.ramp.invert(buffers);
                        sinogram[view.number].copy_from_slice(&buffers.view[..detectors]);
                    }
                });
            }
            Ok(())
        })?;
        Ok(data)
    }

    /// Each thread takes the next slice when it is free, and has one working memory for them all.
    fn each_slice<I: Send>(&self, slices: Vec<I>, runtime: &Runtime, work: SliceWork<I>) -> Result<()> {
        let (threads, left) = (runtime.threads().min(slices.len()), Mutex::new(slices.into_iter()));
        runtime.each(0..threads, |_| {
            let (mut spectrum, mut buffers) = (self.grid.spectrum(), self.ramp.buffers());
            let mut lines = vec![Complex32::ZERO; VIEWS * self.counts.len()];
            std::iter::from_fn(|| left.lock().ok()?.next())
                .try_for_each(|mut slice| work(&mut slice, &mut spectrum, &mut buffers, &mut lines))
        })
    }
}

type SliceWork<'a, I> = &'a (dyn Fn(&mut I, &mut Spectrum, &mut Buffers, &mut [Complex32]) -> Result<()> + Sync);
