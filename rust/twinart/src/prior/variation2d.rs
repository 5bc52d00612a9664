//! Dual ascent on the total variation of an image and the bounds: a proximal step that is resumed, never finished.

use super::{Variation, variation3d};
use crate::real::compiled;
use crate::settings::Clip;
use crate::vector::simd::dispatch;
use crate::{Real, Result, Runtime};

/// Just under 2 / ‖∇‖², the longest step for which projected gradient ascent converges.
pub(super) const STEP: f64 = 0.245;

/// The image holds `div (across, down) + excess` on top of whatever else was added to it.
pub(crate) struct Variation2d<T> {
    /// Of a row.
    pub(super) size: usize,
    /// Dual to the differences along rows; zero in the last column.
    pub(super) across: Vec<T>,
    /// Dual to the differences along columns; zero in the last row.
    pub(super) down: Vec<T>,
    /// What the bounds have added to each pixel.
    excess: Vec<T>,
    /// Dual to the differences to the next slice; empty until a step needs it.
    deep: Vec<T>,
}

/// Some rows, with copies of what they need from their neighbours before those change.
struct Band<'a, T> {
    image: &'a mut [T],
    across: &'a mut [T],
    down: &'a mut [T],
    excess: &'a mut [T],
    /// The row above: its pixels and its two duals.
    above: Option<[Vec<T>; 3]>,
    /// The pixels of the row below. The image's last row has none, and is its own neighbour.
    below: Option<Vec<T>>,
}

impl<T: Real> Variation2d<T> {
    pub fn boxed(shape: [usize; 2]) -> Box<dyn Variation<T>> {
        compiled!(T, |R| fn([usize; 2]) -> Box<dyn Variation<R>> = |shape| Box::new(Variation2d::new(shape)))(shape)
    }

    pub(super) fn new([rows, size]: [usize; 2]) -> Self {
        let zeros = || vec![T::ZERO; rows * size];
        Self { size, across: zeros(), down: zeros(), excess: zeros(), deep: Vec::new() }
    }
}

impl<T: Real> Variation<T> for Variation2d<T> {
    fn scale(&mut self, factor: T) {
        for duals in [&mut self.across, &mut self.down, &mut self.excess, &mut self.deep] {
            duals.iter_mut().for_each(|dual| *dual *= factor);
        }
    }

    fn ascend(
        &mut self,
        image: &mut [T],
        steps: usize,
        radius: T,
        clip: Option<Clip<T>>,
        runtime: &Runtime,
    ) -> Result<()> {
        let (n, height) = (self.size, image.len() / self.size);
        let rows = height.div_ceil(runtime.threads());
        if rows < height && steps > 1 {
            // Bands wait for their neighbours after each step.
            return (1..=steps)
                .try_for_each(|step| self.ascend(image, 1, radius, clip.filter(|_| step == steps), runtime));
        }
        let copy = |values: &[T], row: usize| values[row * n..][..n].to_vec();
        let neighbours = |first: usize| {
            let above =
                first.checked_sub(1).map(|row| [&*image, &self.across, &self.down].map(|values| copy(values, row)));
            (above, (first + rows < height).then(|| copy(image, first + rows)))
        };
        let neighbours: Vec<_> = (0..height).step_by(rows).map(neighbours).collect();
        let duals = self.across.chunks_mut(rows * n).zip(self.down.chunks_mut(rows * n));
        let bands = image.chunks_mut(rows * n).zip(self.excess.chunks_mut(rows * n)).zip(duals).zip(neighbours);
        runtime.each(bands, |(((image, excess), (across, down)), (above, below))| {
            dispatch!(runtime.simd.level, _ => Band { image, across, down, excess, above, below }.ascend(n, steps, radius, clip));
            Ok(())
        })
    }

    fn slices(&mut self) -> &mut [Self] {
        std::slice::from_mut(self)
    }

    fn as_slice(&mut self) -> Option<&mut Self> {
        Some(self)
    }
}

impl<T: Real> Variation2d<T> {
    /// A step on the variation across slices too, which moves the `next` slice as well. It has no bounds.
    pub(super) fn ascend_with(&mut self, image: &mut [T], next: Option<&mut [T]>, radius: T, runtime: &Runtime) {
        self.deep.resize(image.len(), T::ZERO);
        let duals = [&mut self.across[..], &mut self.down, &mut self.deep];
        dispatch!(runtime.simd.level, _ => variation3d::ascend(self.size, image, next, duals, radius));
    }

    pub(super) fn bound(&mut self, image: &mut [T], clip: Clip<T>) {
        bound(image, &mut self.excess, clip);
    }
}

#[inline(always)]
fn bound<T: Real>(pixels: &mut [T], excess: &mut [T], clip: Clip<T>) {
    for (x, excess) in pixels.iter_mut().zip(excess) {
        let free = *x - *excess;
        *x = clip.one(free);
        *excess = *x - free;
    }
}

impl<T: Real> Band<'_, T> {
    #[inline(always)]
    fn ascend(self, n: usize, steps: usize, radius: T, clip: Option<Clip<T>>) {
        // The duals' changes: `across` after a leading zero, `down`, and for each step `down` of the row above.
        let (mut across_change, mut down_change, mut above_changes) =
            (vec![T::ZERO; n + 1], vec![T::ZERO; n], vec![vec![T::ZERO; n]; steps]);
        let (mut right, rows) = (vec![T::ZERO; n], self.image.len() / n);
        if let Some([pixels, mut across, mut down]) = self.above {
            shift_left(&pixels, &mut right);
            let (across_change, down_change) = (&mut across_change[1..], &mut above_changes[0]);
            ascend_row(&pixels, &right, self.image, &mut across, &mut down, across_change, down_change, radius);
        }
        // Each step follows a row behind the one before, and so finds its rows in the cache.
        for (front, step) in (0..rows + steps).flat_map(|front| (0..steps).map(move |step| (front, step))) {
            let Some(start) = front.checked_sub(step).filter(|row| *row < rows).map(|row| row * n) else { continue };
            let (here, rest) = self.image[start..].split_at_mut(n);
            let below = if rest.is_empty() { self.below.as_deref().unwrap_or(here) } else { rest };
            shift_left(here, &mut right);
            let (across, down) = (&mut self.across[start..], &mut self.down[start..]);
            ascend_row(here, &right, below, across, down, &mut across_change[1..], &mut down_change, radius);
            let changes =
                across_change[1..].iter().zip(&across_change).zip(down_change.iter().zip(&above_changes[step]));
            for (x, ((across, left), (down, above))) in here.iter_mut().zip(changes) {
                *x += (*across - *left) + (*down - *above);
            }
            if let Some(clip) = clip.filter(|_| step + 1 == steps) {
                bound(here, &mut self.excess[start..], clip);
            }
            std::mem::swap(&mut down_change, &mut above_changes[step]);
        }
    }
}

/// Each pixel's right-hand neighbour. The last is its own.
#[inline(always)]
fn shift_left<T: Real>(row: &[T], right: &mut [T]) {
    let last = row.len() - 1;
    right[..last].copy_from_slice(&row[1..]);
    right[last] = row[last];
}

/// The slices are separate arguments so that the compiler knows that they do not overlap.
#[inline(always)]
#[allow(clippy::too_many_arguments)]
fn ascend_row<T: Real>(
    here: &[T],
    right: &[T],
    below: &[T],
    across: &mut [T],
    down: &mut [T],
    across_change: &mut [T],
    down_change: &mut [T],
    radius: T,
) {
    let n = here.len();
    let (right, below, across, down) = (&right[..n], &below[..n], &mut across[..n], &mut down[..n]);
    let (across_change, down_change) = (&mut across_change[..n], &mut down_change[..n]);
    // Lengths are relative to the radius, so that their squares are in range at any scale of the data.
    let inverse = (T::ONE / radius).at_most(T::of(T::LARGEST));
    for k in 0..n {
        let p = across[k] + T::of(STEP) * (right[k] - here[k]);
        let q = down[k] + T::of(STEP) * (below[k] - here[k]);
        let (u, v) = (p * inverse, q * inverse);
        let shrink = T::ONE / (u * u + v * v).at_least(T::ONE).sqrt();
        (across_change[k], down_change[k]) = (p * shrink - across[k], q * shrink - down[k]);
        (across[k], down[k]) = (p * shrink, q * shrink);
    }
}
