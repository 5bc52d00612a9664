//! Steps on the duals of the total variation in three dimensions.
//!
//! A slice's step moves that slice and the next. So the even slices can all step at once, and then the odd ones.

use super::{Variation, Variation2d};
use crate::real::compiled;
use crate::settings::Clip;
use crate::{Real, Result, Runtime};

/// Just under 2 / ‖∇‖², for the differences that start in one slice.
const STEP: f64 = 0.195;

/// For an image that is a whole volume, `[slice][row][column]`.
pub(crate) struct Variation3d<T>(Vec<Variation2d<T>>);

impl<T: Real> Variation3d<T> {
    pub fn boxed([slices, rows, columns]: [usize; 3]) -> Box<dyn Variation<T>> {
        Box::new(Self((0..slices).map(|_| Variation2d::new([rows, columns])).collect()))
    }
}

impl<T: Real> Variation<T> for Variation3d<T> {
    fn scale(&mut self, factor: T) {
        self.0.iter_mut().for_each(|slice| slice.scale(factor));
    }

    fn ascend(
        &mut self,
        image: &mut [T],
        steps: usize,
        radius: T,
        clip: Option<Clip<T>>,
        runtime: &Runtime,
    ) -> Result<()> {
        let mut slices: Vec<_> = image.chunks_mut(image.len() / self.0.len()).zip(&mut self.0).collect();
        ascend_slices(&mut slices, steps, radius, clip, runtime)
    }

    fn slices(&mut self) -> &mut [Variation2d<T>] {
        &mut self.0
    }
}

type Slice<'a, T> = (&'a mut [T], &'a mut Variation2d<T>);

/// As [`Variation::ascend`], for the slices of a volume.
pub(crate) fn ascend_slices<T: Real>(
    slices: &mut [Slice<T>],
    steps: usize,
    radius: T,
    clip: Option<Clip<T>>,
    runtime: &Runtime,
) -> Result<()> {
    let ascend =
        compiled!(T, |R| fn(&mut [Slice<R>], usize, R, Option<Clip<R>>, &Runtime) -> Result<()> = ascend_by_turns);
    ascend(slices, steps, radius, clip, runtime)
}

fn ascend_by_turns<T: Real>(
    slices: &mut [Slice<T>],
    steps: usize,
    radius: T,
    clip: Option<Clip<T>>,
    runtime: &Runtime,
) -> Result<()> {
    for first in (0..2 * steps).map(|turn| turn % 2) {
        runtime.each(slices[first..].chunks_mut(2), |pair| {
            if let Some(((x, variation), next)) = pair.split_first_mut() {
                variation.ascend_with(x, next.first_mut().map(|next| &mut *next.0), radius, runtime);
            }
            Ok(())
        })?;
    }
    let Some(clip) = clip else { return Ok(()) };
    runtime.each(slices, |(x, variation)| {
        variation.bound(x, clip);
        Ok(())
    })
}

/// The last slice has no `next`, and is its own neighbour, as the last row and column are.
#[inline(always)]
pub(super) fn ascend<T: Real>(n: usize, image: &mut [T], mut next: Option<&mut [T]>, duals: [&mut [T]; 3], radius: T) {
    let [across, down, deep] = duals;
    // The neighbours' values. `ascend_row` turns them into the duals' changes, with `right` after a leading zero.
    let [mut right, mut below, mut behind, mut above] = [n + 1, n, n, n].map(|length| vec![T::ZERO; length]);
    for start in (0..image.len()).step_by(n) {
        let row = start..start + n;
        right[1..n].copy_from_slice(&image[start + 1..row.end]);
        right[n] = image[row.end - 1];
        below.copy_from_slice(image.get(row.end..row.end + n).unwrap_or(&image[row.clone()]));
        behind.copy_from_slice(&next.as_deref().unwrap_or(image)[row.clone()]);
        let here = &mut image[row.clone()];
        ascend_row(
            here,
            &mut right[1..],
            &mut below,
            &mut behind,
            &mut across[start..],
            &mut down[start..],
            &mut deep[start..],
            radius,
        );
        let changes = right[1..].iter().zip(&right).zip(below.iter().zip(&above)).zip(&behind);
        for (x, (((across, left), (down, above)), deep)) in here.iter_mut().zip(changes) {
            *x += (*across - *left) + (*down - *above) + *deep;
        }
        if let Some(next) = &mut next {
            next[row].iter_mut().zip(&behind).for_each(|(x, change)| *x -= *change);
        }
        std::mem::swap(&mut below, &mut above);
    }
}

/// The slices are separate arguments so that the compiler knows that they do not overlap.
#[inline(always)]
#[allow(clippy::too_many_arguments)]
fn ascend_row<T: Real>(
    here: &[T],
    right: &mut [T],
    below: &mut [T],
    behind: &mut [T],
    across: &mut [T],
    down: &mut [T],
    deep: &mut [T],
    radius: T,
) {
    let n = here.len();
    let (right, below, behind) = (&mut right[..n], &mut below[..n], &mut behind[..n]);
    let (across, down, deep) = (&mut across[..n], &mut down[..n], &mut deep[..n]);
    let inverse = (T::ONE / radius).at_most(T::of(T::LARGEST));
    for k in 0..n {
        let p = across[k] + T::of(STEP) * (right[k] - here[k]);
        let q = down[k] + T::of(STEP) * (below[k] - here[k]);
        let r = deep[k] + T::of(STEP) * (behind[k] - here[k]);
        let (u, v, w) = (p * inverse, q * inverse, r * inverse);
        let shrink = T::ONE / (u * u + v * v + w * w).at_least(T::ONE).sqrt();
        (right[k], below[k], behind[k]) = (p * shrink - across[k], q * shrink - down[k], r * shrink - deep[k]);
        (across[k], down[k], deep[k]) = (p * shrink, q * shrink, r * shrink);
    }
}
