//! The ramp filter along the detector.

use std::f64::consts::PI;
use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::{Complex32, fast_length};
use crate::Result;
use crate::error::require;

const LONGEST: usize = 1 << 22;

/// `sin πx / πx`.
pub(crate) fn sinc(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) }
}

/// The transforms of a view, padded with zeros.
pub(crate) struct Ramp {
    pub length: usize,
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
}

/// A padded view, its spectrum, and room for the transforms.
pub(crate) struct Buffers {
    pub view: Vec<f32>,
    pub spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Ramp {
    /// Long enough to filter exactly as far from the axis as the detector's farther end, and to keep the view's
    /// periodic copies away from all that lies within `reach` detectors of the axis.
    pub fn new(detectors: usize, center: f64, reach: f64) -> Result<Self> {
        let side = center.abs().max((detectors as f64 - 1.0 - center).abs()) + 0.5;
        // The filter is all but zero at the longest lags, so a length that is 2% short costs nothing.
        let least = (1.96 * (side + reach.min(side))).max(1.3 * (side + reach)).max(detectors as f64);
        require(least < LONGEST as f64, || {
            format!(
                "the image and the detector lie up to {:.3e} detectors apart; check the centre and the pixel size",
                side + reach
            )
        })?;
        let (length, mut planner) = (fast_length(least as usize + 1), RealFftPlanner::new());
        Ok(Self { length, forward: planner.plan_fft_forward(length), inverse: planner.plan_fft_inverse(length) })
    }

    pub fn buffers(&self) -> Buffers {
        let room = self.forward.get_scratch_len().max(self.inverse.get_scratch_len());
        Buffers {
            view: self.forward.make_input_vec(),
            spectrum: self.forward.make_output_vec(),
            scratch: vec![Complex32::ZERO; room],
        }
    }

    /// For each frequency of the spectrum, the band-limited ramp at unit pitch times `window`, which takes cycles per
    /// detector. It includes the inverse transform's factor. Sampling the ramp in space keeps the mean level right.
    pub fn response(&self, window: impl Fn(f64) -> f64) -> Vec<f32> {
        let tap = |place: usize| match place.min(self.length - place) {
            0 => 0.25,
            lag if lag % 2 == 1 => -1.0 / (PI * lag as f64).powi(2),
            _ => 0.0,
        };
        let transform = RealFftPlanner::<f64>::new().plan_fft_forward(self.length);
        let (mut taps, mut spectrum): (Vec<_>, _) = ((0..self.length).map(tap).collect(), transform.make_output_vec());
        transform.process(&mut taps, &mut spectrum).expect("the buffers have the planned lengths");
        let length = self.length as f64;
        spectrum.iter().enumerate().map(|(k, value)| (value.re * window(k as f64 / length) / length) as f32).collect()
    }

    /// The spectrum of `values` times their weights, of which there is one for each or one for all.
    pub fn transform(&self, values: &[f32], weights: &[f32], buffers: &mut Buffers) {
        let (own, padding) = buffers.view.split_at_mut(values.len());
        match weights {
            [weight] => own.iter_mut().zip(values).for_each(|(to, value)| *to = value * weight),
            _ => own.iter_mut().zip(values).zip(weights).for_each(|((to, value), weight)| *to = value * weight),
        }
        padding.fill(0.0);
        self.forward
            .process_with_scratch(&mut buffers.view, &mut buffers.spectrum, &mut buffers.scratch)
            .expect("the buffers have the planned lengths");
    }

    /// From the spectrum to the view.
    pub fn invert(&self, buffers: &mut Buffers) {
        buffers.spectrum[0].im = 0.0;
        buffers.spectrum[self.length / 2].im = 0.0;
        self.inverse
            .process_with_scratch(&mut buffers.spectrum, &mut buffers.view, &mut buffers.scratch)
            .expect("the buffers have the planned lengths, and the ends are real");
    }
}
