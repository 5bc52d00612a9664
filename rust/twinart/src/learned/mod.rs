//! A small convolutional network that corrects an image from its residual.
//!
//! It works on blocks of 2 × 2 pixels with 32 channels each: one 3 × 3 convolution, three residual pairs of them, and a
//! sum of the channels for each of a block's pixels. It has no biases, so scaling its input scales its output.

mod convolution;
mod evidence;

use std::ops::Range;

use convolution::{CHANNELS, Kernel, Output, Rows, Scratch};
pub use evidence::Evidence;
use evidence::Slice;

use crate::error::require_length;
use crate::real::require_finite;
use crate::{Error, Result, Runtime};

const LAYERS: usize = 7;
const LAYER_WEIGHTS: usize = 9 * CHANNELS * CHANNELS;
/// The most rows of blocks that a task gives. It also works out up to one more on each side for each layer.
const STRIP: usize = 128;

/// The network with its weights.
///
/// ```
/// use twinart::{Evidence, LearnedPrior, Runtime};
///
/// // An even image that explains its data stays as it is.
/// let (image, nothing) = ([2.0; 64], [0.0; 64]);
/// let evidence = Evidence::new(&image, &nothing, &nothing, [1, 8, 8])?;
/// assert_eq!(LearnedPrior::shipped().refine(&evidence, &Runtime::new(1)?)?, image);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct LearnedPrior {
    layers: Vec<Kernel>,
    /// `[channel][pixel of the block]`.
    last: Vec<[f32; 4]>,
}

impl LearnedPrior {
    /// With the weights of this release, which were trained on generated objects alone.
    pub fn shipped() -> Self {
        let words = include_bytes!("weights.bin").as_chunks().0;
        Self::from_checked(&words.iter().map(|word| f32::from_le_bytes(*word)).collect::<Vec<_>>())
    }

    /// From `[layer][row][column][input][output]` for the seven convolutions, and then `[channel][pixel]`.
    ///
    /// This is for the project's training. The layout may change with any release.
    #[doc(hidden)]
    pub fn with_weights(weights: &[f32]) -> Result<Self> {
        require_length("the weights", weights.len(), LAYERS * LAYER_WEIGHTS + 4 * CHANNELS)?;
        require_finite("the weights", weights)?;
        Ok(Self::from_checked(weights))
    }

    fn from_checked(weights: &[f32]) -> Self {
        let (layers, last) = weights.split_at(LAYERS * LAYER_WEIGHTS);
        Self {
            layers: layers.chunks_exact(LAYER_WEIGHTS).map(Kernel::new).collect(),
            last: last.as_chunks().0.to_vec(),
        }
    }

    /// The corrected images, laid out as the evidence's are.
    pub fn refine(&self, evidence: &Evidence, runtime: &Runtime) -> Result<Vec<f32>> {
        let ([_, height, width], mut images) = (evidence.shape, evidence.image.to_vec());
        let (inner, rows) = (runtime.within(images.len() / (height * width)), height.div_ceil(2));
        let each = rows.div_ceil(rows.div_ceil(STRIP));
        runtime.each(images.chunks_exact_mut(height * width).enumerate(), |(index, image)| {
            let slice = evidence.slice(index);
            inner.each(image.chunks_mut(2 * each * width).zip((0..).step_by(each)), |(pixels, first)| {
                self.correct(&slice, first..rows.min(first + each), pixels, &inner)
            })
        })?;
        require_finite("the solution", &images).map_err(|_| Error::Overflow)?;
        Ok(images)
    }

    /// Adds the correction to the pixels of some rows of blocks.
    fn correct(&self, slice: &Slice, own: Range<usize>, pixels: &mut [f32], runtime: &Runtime) -> Result<()> {
        let [rows, columns] = slice.blocks;
        let after = |layers: usize| own.start.saturating_sub(LAYERS - layers)..rows.min(own.end + LAYERS - layers);
        let (mut sum, mut hidden) = (Rows::zeros(after(0), columns), Rows::zeros(after(0), columns));
        let mut scratch = Scratch::new(columns);
        after(0).for_each(|row| slice.channels(row, hidden.row_mut(row)));
        for (layer, kernel) in self.layers.iter().enumerate() {
            runtime.check()?;
            let (from, to, output) = match layer {
                0 => (&hidden, &mut sum, Output::Added),
                _ if layer % 2 == 1 => (&sum, &mut hidden, Output::Rectified),
                _ => (&hidden, &mut sum, Output::Added),
            };
            kernel.apply(from, to, after(layer + 1), output, &mut scratch, runtime.simd);
        }
        for (row, lines) in own.clone().zip(pixels.chunks_mut(2 * slice.width)) {
            for (column, channels) in sum.row(row).iter().enumerate() {
                let mut steps = [0.0; 4];
                for (value, weights) in channels.iter().zip(&self.last) {
                    (0..4).for_each(|pixel| steps[pixel] += value * weights[pixel]);
                }
                for (line, steps) in lines.chunks_exact_mut(slice.width).zip(steps.as_chunks::<2>().0) {
                    line[2 * column..].iter_mut().zip(steps).for_each(|(pixel, step)| *pixel += step);
                }
            }
        }
        Ok(())
    }
}
