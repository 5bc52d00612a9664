//! Steps on the duals of the priors that link the images of a series.

use super::Variation2d;
use super::variation2d::STEP;
use crate::settings::Clip;
use crate::vector::simd::dispatch;
use crate::{Real, Runtime};

/// Just under twice the step that would make two frames equal, as over-relaxation carries a pull further in time.
const STEP_IN_TIME: f64 = 0.75;

/// A run of pixels in one frame: the image, and the duals of its differences to the next frame.
pub(crate) type Run<'a, T> = (&'a mut [T], &'a mut [T]);

/// For `radius` times the total variation from frame to frame.
pub(crate) fn ascend_in_time<T: Real>(frames: &mut [Run<T>], steps: usize, radius: T, runtime: &Runtime) {
    let pairs = frames.len().saturating_sub(1);
    dispatch!(runtime.simd.level, _ => {
        for step in 0..steps {
            for first in (0..pairs).map(|pair| if step % 2 == 0 { pair } else { pairs - 1 - pair }) {
                let [(here, duals), (next, _), ..] = &mut frames[first..] else { continue };
                for ((here, next), dual) in here.iter_mut().zip(&mut **next).zip(&mut **duals) {
                    let moved = (*dual + T::of(STEP_IN_TIME) * (*next - *here)).at_most(radius).at_least(-radius);
                    (*here, *next, *dual) = (*here + (moved - *dual), *next - (moved - *dual), moved);
                }
            }
        }
    });
}

/// As [`Variation::ascend`](super::Variation::ascend), for one slice in several channels. The variation at a pixel is
/// the length of all their differences, so an edge that one channel has costs the others little.
pub(crate) fn ascend_sharing_edges<T: Real>(
    channels: &mut [(&mut [T], &mut Variation2d<T>)],
    steps: usize,
    radius: T,
    clip: Option<Clip<T>>,
    runtime: &Runtime,
) {
    let Some((n, pixels)) = channels.first().map(|(image, duals)| (duals.size, image.len())) else { return };
    let inverse = (T::ONE / radius).at_most(T::of(T::LARGEST));
    // For each channel: a row's duals before they are shortened, and the change in those of the row above.
    let (mut rows, mut shrinks) = (vec![[(); 3].map(|()| vec![T::ZERO; n]); channels.len()], vec![T::ZERO; n]);
    dispatch!(runtime.simd.level, _ => {
        for start in (0..steps).flat_map(|_| (0..pixels).step_by(n)) {
            shrinks.fill(T::ZERO);
            for ((image, duals), [across, down, _]) in channels.iter().zip(&mut rows) {
                let here = &image[start..start + n];
                let below = image.get(start + n..start + 2 * n).unwrap_or(here);
                for (to, dual, there) in [(&mut *across, &duals.across, &here[1..]), (&mut *down, &duals.down, below)] {
                    let moves = dual[start..].iter().zip(there.iter().zip(here));
                    to.iter_mut().zip(moves).for_each(|(to, (dual, (a, b)))| *to = *dual + T::of(STEP) * (*a - *b));
                }
                for (sum, (p, q)) in shrinks.iter_mut().zip(across.iter().zip(&*down)) {
                    *sum += (*p * inverse) * (*p * inverse) + (*q * inverse) * (*q * inverse);
                }
            }
            shrinks.iter_mut().for_each(|sum| *sum = T::ONE / sum.at_least(T::ONE).sqrt());
            for ((image, duals), [across, down, above]) in channels.iter_mut().zip(&mut rows) {
                for (changes, dual) in [(&mut *across, &mut duals.across), (&mut *down, &mut duals.down)] {
                    for ((change, dual), shrink) in changes.iter_mut().zip(&mut dual[start..]).zip(&shrinks) {
                        (*change, *dual) = (*change * *shrink - *dual, *change * *shrink);
                    }
                }
                let here = &mut image[start..start + n];
                for (x, (across, (down, above))) in here.iter_mut().zip(across.iter().zip(down.iter().zip(&*above))) {
                    *x += *across + (*down - *above);
                }
                here[1..].iter_mut().zip(&*across).for_each(|(x, left)| *x -= *left);
                std::mem::swap(down, above);
            }
        }
    });
    if let Some(clip) = clip {
        channels.iter_mut().for_each(|(image, duals)| duals.bound(image, clip));
    }
}
