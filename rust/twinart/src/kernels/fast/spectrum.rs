//! An image's spectrum on a grid that is finer than its own, so that values between the cells can be interpolated.
//!
//! ```text
//! cells = [frequency along the image's rows, from 0 up][frequency down its columns, from −½ to ½][re, im]
//! ```
//!
//! The image is real, so the other half of the plane is the conjugate of this one. A border of cells on all sides
//! takes the interpolation kernel's overhang, and is folded in or filled from the cells that it stands for.

use std::f64::consts::PI;
use std::sync::Arc;

use fearless_simd::{f32x8, prelude::*};
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::fourier::{Complex32, as_complex, fast_length};
use crate::real::sealed::Float;
use crate::vector::aligned::Aligned;
use crate::vector::simd::prefetch;

/// Cells that the Kaiser–Bessel kernel covers. With a grid 1.5 times as fine, it is accurate to about 10⁻³.
const WIDTH: usize = 5;
const OVERSAMPLING: f64 = 1.5;
/// Places within a cell that the kernel is tabulated for.
const PHASES: usize = 256;
/// Steps by which the cells are prefetched.
const AHEAD: i64 = 32;
const BORDER: usize = 4;
/// Lines that are transformed and then transposed together: a cache line of complex numbers.
const LINES: usize = 8;

/// A place in the spectrum, in cells from frequency zero, with 32 bits after the point.
pub(super) type Place = [i64; 2];

pub(super) struct Grid {
    size: usize,
    /// Cells in a cycle per pixel.
    pub cells: usize,
    /// Complex numbers from one line of cells to the next.
    stride: usize,
    /// For each phase, six zeros and then each weight twice; so a load from within the zeros shifts the weights.
    kernel: Vec<f32>,
    /// For each row or column of pixels, the inverse of the kernel's transform.
    deapodisation: Vec<f32>,
    transforms: [Arc<dyn Fft<f32>>; 2],
    to_complex: Arc<dyn RealToComplex<f32>>,
    to_real: Arc<dyn ComplexToReal<f32>>,
}

/// One slice's working memory.
pub(super) struct Spectrum {
    cells: Aligned<f32>,
    /// `[row of pixels][frequency along it]`.
    halfway: Aligned<f32>,
    line: Vec<f32>,
    scratch: Vec<Complex32>,
}

fn bessel_i0(x: f64) -> f64 {
    (1..40)
        .fold((1.0, 1.0), |(sum, term): (f64, f64), k| {
            let next = term * (x / f64::from(2 * k)).powi(2);
            (sum + next, next)
        })
        .0
}

impl Grid {
    pub fn new(size: usize) -> Self {
        let cells = fast_length((OVERSAMPLING * size as f64) as usize);
        // The shape of Beatty, Nishimura and Pauly (2005).
        let (width, ratio) = (WIDTH as f64, (cells as f64 / size as f64).min(2.0));
        let shape = PI * ((width / ratio * (ratio - 0.5)).powi(2) - 0.8).sqrt();
        let peak = bessel_i0(shape);
        let mut kernel = vec![0.0; 16 * (PHASES + 1)];
        for (phase, tap) in (0..PHASES).flat_map(|phase| (0..WIDTH).map(move |tap| (phase, tap))) {
            let distance = tap as f64 + 1.0 - width / 2.0 - (phase as f64 + 0.5) / PHASES as f64;
            let weight = bessel_i0(shape * (1.0 - (2.0 * distance / width).powi(2)).sqrt()) / peak;
            kernel[16 * phase + 6 + 2 * tap..][..2].fill(weight as f32);
        }
        let inverse_transform = |pixel: usize| {
            let root =
                (shape.powi(2) - (PI * width * (pixel as f64 - (size / 2) as f64) / cells as f64).powi(2)).sqrt();
            (peak * root / (width * root.sinh())) as f32
        };
        let (mut complex, mut real) = (FftPlanner::new(), RealFftPlanner::new());
        Self {
            size,
            cells,
            // An odd number of cache lines, so that neighbouring lines use different cache sets.
            stride: ((cells + 3 * BORDER).div_ceil(8) | 1) * 8,
            kernel,
            deapodisation: (0..size).map(inverse_transform).collect(),
            transforms: [complex.plan_fft_forward(cells), complex.plan_fft_inverse(cells)],
            to_complex: real.plan_fft_forward(cells),
            to_real: real.plan_fft_inverse(cells),
        }
    }

    /// The frequencies along a row of pixels, and the complex numbers from one such row to the next.
    fn half(&self) -> (usize, usize) {
        (self.cells / 2 + 1, ((self.cells / 2 + 1).div_ceil(8) | 1) * 8)
    }

    /// Of zeros.
    pub fn spectrum(&self) -> Spectrum {
        let room = self.transforms.iter().map(|transform| transform.get_inplace_scratch_len());
        let room = room.fold(self.to_complex.get_scratch_len().max(self.to_real.get_scratch_len()), usize::max);
        Spectrum {
            cells: Aligned::zeros(2 * self.stride * (self.half().0 + 2 * BORDER)),
            halfway: Aligned::zeros(2 * self.half().1 * self.size),
            line: vec![0.0; self.cells],
            scratch: vec![Complex32::ZERO; room],
        }
    }

    /// Where the kernel around a place starts among the values, and its weights from line to line and along each.
    /// Along a line it starts on a whole vector, so that overlapping stores are forwarded to the next loads.
    #[inline(always)]
    fn footprint(&self, [along, down]: Place) -> (usize, &[f32; 2 * WIDTH], &[f32; 16]) {
        let split = |place: i64, origin: usize| {
            let start = place + ((origin as i64 + 1) << 32) - ((WIDTH as i64) << 31);
            ((start >> 32) as usize, (start >> 24) as usize % PHASES)
        };
        let ((line, across), (cell, phase)) = (split(along, BORDER), split(down, BORDER + self.cells / 2));
        let by_line = &self.kernel[16 * across + 6..][..2 * WIDTH].as_chunks().0[0];
        let by_cell = &self.kernel[16 * phase + 6 - 2 * (cell % 4)..][..16].as_chunks().0[0];
        (2 * (line * self.stride + cell / 4 * 4), by_line, by_cell)
    }

    /// From a kernel's first value to about its middle one some steps later.
    #[inline(always)]
    fn ahead(&self, [along, down]: Place) -> isize {
        2 * ((((AHEAD * along) >> 32) + 2) * self.stride as i64 + ((AHEAD * down) >> 32) + 4) as isize
    }

    /// Adds values at evenly spaced places, the first of which is `first` steps from frequency zero.
    #[inline(always)]
    pub fn spread<S: Simd>(&self, simd: S, to: &mut Spectrum, step: Place, first: usize, values: &[Complex32]) {
        let (cells, ahead) = (&mut to.cells[..], self.ahead(step));
        for (value, k) in values.iter().zip(first as i64..) {
            let (start, by_line, by_cell) = self.footprint([k * step[0], k * step[1]]);
            prefetch(cells, start.wrapping_add_signed(ahead));
            let value = f32::repeat_pair(simd, [value.re, value.im]);
            let halves =
                [value * f32x8::from_slice(simd, &by_cell[..8]), value * f32x8::from_slice(simd, &by_cell[8..])];
            for line in 0..WIDTH {
                let weight = f32x8::splat(simd, by_line[2 * line]);
                let own = cells[start + 2 * line * self.stride..][..16].as_chunks_mut::<8>().0;
                for (sums, half) in own.iter_mut().zip(halves) {
                    half.mul_add(weight, f32x8::from_slice(simd, sums)).store_slice(sums);
                }
            }
        }
    }

    /// The transpose of `spread`.
    #[inline(always)]
    pub fn sample<S: Simd>(&self, simd: S, from: &Spectrum, step: Place, first: usize, values: &mut [Complex32]) {
        let (cells, ahead) = (&from.cells[..], self.ahead(step));
        for (value, k) in values.iter_mut().zip(first as i64..) {
            let (start, by_line, by_cell) = self.footprint([k * step[0], k * step[1]]);
            prefetch(cells, start.wrapping_add_signed(ahead));
            let mut sums = [f32x8::splat(simd, 0.0); 2];
            for line in 0..WIDTH {
                let weight = f32x8::splat(simd, by_line[2 * line]);
                let own = cells[start + 2 * line * self.stride..][..16].as_chunks::<8>().0;
                for (sum, cells) in sums.iter_mut().zip(own) {
                    *sum = f32x8::from_slice(simd, cells).mul_add(weight, *sum);
                }
            }
            let low = sums[0] * f32x8::from_slice(simd, &by_cell[..8]);
            let (low, high) = sums[1].mul_add(f32x8::from_slice(simd, &by_cell[8..]), low).split();
            let [a, b, c, d]: [f32; 4] = (low + high).into();
            *value = Complex32::new(a + c, b + d);
        }
    }

    /// Where the cell of these frequencies is stored, if it is in the half-plane or its border.
    fn cell(&self, along: isize, down: isize) -> usize {
        (along + BORDER as isize) as usize * self.stride + (down + (BORDER + self.cells / 2) as isize) as usize
    }

    /// Each cell of the border at the ends of the lines, with the cell that it repeats.
    fn repeats(&self) -> impl Iterator<Item = (usize, usize)> {
        let (half, border) = ((self.cells / 2) as isize, BORDER as isize);
        (-border..=half + border).flat_map(move |along| {
            (0..border).flat_map(move |k| {
                [(-half - 1 - k, half - 1 - k), (half + k, k - half)]
                    .map(|(outer, inner)| (self.cell(along, outer), self.cell(along, inner)))
            })
        })
    }

    /// Each cell of the lines of the border, with the cell that it is the conjugate of.
    fn mirrors(&self) -> impl Iterator<Item = (usize, usize)> {
        let half = (self.cells / 2) as isize;
        (1..=BORDER as isize).flat_map(move |k| [(-k, k), (half + k, half - k)]).flat_map(move |(outer, inner)| {
            (-half..half)
                .map(move |down| (self.cell(outer, down), self.cell(inner, if down == -half { down } else { -down })))
        })
    }

    /// For a row or column of pixels: its index in a transform, and its sign there, as a line starts at −½.
    fn index_of(&self, pixel: usize) -> (usize, f32) {
        let index = (pixel + self.cells - self.size / 2) % self.cells;
        (index, if index.is_multiple_of(2) { 1.0 } else { -1.0 })
    }

    /// `Σ 2 Re(value · e^{2πi f·x})` over all that was spread, at each pixel `x`. Leaves the spectrum at zero.
    pub fn to_image(&self, spectrum: &mut Spectrum, image: &mut [f32]) {
        let Spectrum { cells, halfway, line, scratch } = spectrum;
        let (cells, halfway, (half, pitch)) = (as_complex(cells), as_complex(halfway), self.half());
        self.repeats().for_each(|(outer, inner)| cells[inner] += cells[outer]);
        self.mirrors().for_each(|(outer, inner)| cells[inner] += cells[outer].conj());
        let (before, rest) = cells.split_at_mut(BORDER * self.stride);
        let (lines, after) = rest.split_at_mut(half * self.stride);
        before.fill(Complex32::ZERO);
        after.fill(Complex32::ZERO);
        for (some, first) in lines.chunks_mut(LINES * self.stride).zip((0..).step_by(LINES)) {
            for own in some.chunks_exact_mut(self.stride) {
                self.transforms[1].process_with_scratch(&mut own[BORDER..][..self.cells], scratch);
            }
            for (row, spectrum) in halfway.chunks_exact_mut(pitch).enumerate() {
                let index = BORDER + self.index_of(row).0;
                spectrum[first..].iter_mut().zip(some.chunks_exact(self.stride)).for_each(|(to, own)| *to = own[index]);
            }
            some.fill(Complex32::ZERO);
        }
        for (row, (pixels, spectrum)) in
            image.chunks_exact_mut(self.size).zip(halfway.chunks_exact_mut(pitch)).enumerate()
        {
            // The real transform doubles every frequency but these two, which are their own conjugates.
            for end in [0, half - 1] {
                spectrum[end] = (2.0 * spectrum[end].re).into();
            }
            self.to_real.process_with_scratch(&mut spectrum[..half], line, scratch).expect("as planned");
            let (factor, left) = (self.index_of(row).1 * self.deapodisation[row], self.size / 2);
            pixels[..left].copy_from_slice(&line[self.cells - left..]);
            pixels[left..].copy_from_slice(&line[..self.size - left]);
            pixels.iter_mut().zip(&self.deapodisation).for_each(|(pixel, own)| *pixel *= own * factor);
        }
    }

    /// Makes `sample` give `Σ pixel · e^{−2πi f·x}` over the pixels `x`.
    pub fn take_image(&self, image: &[f32], spectrum: &mut Spectrum) {
        let Spectrum { cells, halfway, line, scratch } = spectrum;
        let (cells, halfway, (half, pitch)) = (as_complex(cells), as_complex(halfway), self.half());
        for (row, (pixels, spectrum)) in image.chunks_exact(self.size).zip(halfway.chunks_exact_mut(pitch)).enumerate()
        {
            let factor = self.index_of(row).1 * self.deapodisation[row];
            line.iter_mut()
                .zip(pixels)
                .zip(&self.deapodisation)
                .for_each(|((to, pixel), own)| *to = pixel * own * factor);
            line[self.size..].fill(0.0);
            line.rotate_left(self.size / 2);
            self.to_complex.process_with_scratch(line, &mut spectrum[..half], scratch).expect("as planned");
        }
        let lines = &mut cells[BORDER * self.stride..][..half * self.stride];
        for (some, first) in lines.chunks_mut(LINES * self.stride).zip((0..).step_by(LINES)) {
            some.fill(Complex32::ZERO);
            for (row, spectrum) in halfway.chunks_exact(pitch).enumerate() {
                let index = BORDER + self.index_of(row).0;
                spectrum[first..]
                    .iter()
                    .zip(some.chunks_exact_mut(self.stride))
                    .for_each(|(from, own)| own[index] = *from);
            }
            for own in some.chunks_exact_mut(self.stride) {
                self.transforms[0].process_with_scratch(&mut own[BORDER..][..self.cells], scratch);
            }
        }
        self.mirrors().for_each(|(outer, inner)| cells[outer] = cells[inner].conj());
        self.repeats().for_each(|(outer, inner)| cells[outer] = cells[inner]);
    }
}
