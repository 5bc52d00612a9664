//! Dual ascent on the total variation and the bounds: an unfinished proximal step, to be resumed.

use fearless_simd::dispatch;

use crate::operator::Clip;
use crate::{Real, Result, Runtime};

/// Just under 2 / ‖∇‖², the longest step for which projected gradient ascent converges.
const STEP: f64 = 0.245;

/// The image holds `div (across, down) + excess` on top of whatever else was added to it.
#[derive(Clone)]
pub(super) struct TvDual<T> {
    size: usize,
    /// Dual to the differences along rows; zero in the last column.
    across: Vec<T>,
    /// Dual to the differences along columns; zero in the last row.
    down: Vec<T>,
    /// What the bounds have added to each pixel.
    excess: Vec<T>,
}

impl<T: Real> TvDual<T> {
    pub fn new(size: usize) -> Self {
        let zeros = vec![T::ZERO; size * size];
        Self { size, across: zeros.clone(), down: zeros.clone(), excess: zeros }
    }

    /// Multiplies the duals by `factor`.
    pub fn scale(&mut self, factor: T) {
        [&mut self.across, &mut self.down, &mut self.excess].into_iter().flatten().for_each(|dual| *dual *= factor);
    }

    /// One step with duals no longer than `radius`. Leaves `image` within the bounds.
    pub fn ascend(&mut self, image: &mut [T], radius: T, clip: Clip<T>, runtime: &Runtime) -> Result<()> {
        runtime.check()?;
        dispatch!(runtime.simd.level, _ => self.ascend_rows(image, radius, clip));
        Ok(())
    }

    #[inline(always)]
    fn ascend_rows(&mut self, image: &mut [T], radius: T, clip: Clip<T>) {
        let n = self.size;
        // The changes of the duals: of `across` with a leading zero, and of `down` in this row and the last.
        let (mut across_change, mut down_change, mut above_change) =
            (vec![T::ZERO; n + 1], vec![T::ZERO; n], vec![T::ZERO; n]);
        let mut right = vec![T::ZERO; n];
        // Lengths are taken relative to the radius, so that squaring them is safe at any scale of the data.
        let inverse = (T::ONE / radius).at_most(T::of(f64::from(f32::MAX)));
        for row in 0..n {
            let (here, rest) = image[row * n..].split_at_mut(n);
            let (across, down) = (&mut self.across[row * n..][..n], &mut self.down[row * n..][..n]);
            right[..n - 1].copy_from_slice(&here[1..]);
            right[n - 1] = here[n - 1];
            let below = if row + 1 < n { &rest[..n] } else { &here[..n] };
            let (right, across_out, down_out) = (&right[..n], &mut across_change[1..][..n], &mut down_change[..n]);
            for k in 0..n {
                let p = across[k] + T::of(STEP) * (right[k] - here[k]);
                let q = down[k] + T::of(STEP) * (below[k] - here[k]);
                let (u, v) = (p * inverse, q * inverse);
                let shrink = T::ONE / (u * u + v * v).at_least(T::ONE).sqrt();
                (across_out[k], down_out[k]) = (p * shrink - across[k], q * shrink - down[k]);
                (across[k], down[k]) = (p * shrink, q * shrink);
            }
            let excess = &mut self.excess[row * n..][..n];
            let (left, across_out, down_out, above) =
                (&across_change[..n], &across_change[1..][..n], &down_change[..n], &above_change[..n]);
            for k in 0..n {
                let free = here[k] + ((across_out[k] - left[k]) + (down_out[k] - above[k])) - excess[k];
                here[k] = clip.one(free);
                excess[k] = here[k] - free;
            }
            std::mem::swap(&mut down_change, &mut above_change);
        }
    }
}
