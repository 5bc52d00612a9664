//! The banded triangular solve that turns a projection and a back-projection into exact Kaczmarz steps.
//!
//! For any run of consecutive rows, a down-sweep is `x ← x + Aᵀ L⁻¹ (b − A x)` with `L = slt(A Aᵀ) + D / ω`, and an
//! up-sweep is the same with `Lᵀ`. Within a view only neighbouring rays share pixels, so `L` has few bands.

use crate::Real;

/// The bands of `A Aᵀ` for one run of rays, in units of pixels.
pub(super) struct Bands<T> {
    /// `‖aⱼ‖²`, and exactly zero for a ray that is skipped.
    pub squared_norms: Vec<T>,
    /// `[d − 1][j]`: the inner product of rays `j` and `j + d`.
    products: Vec<Vec<T>>,
}

impl<T: Real> Bands<T> {
    pub fn new(mut gram: Vec<Vec<T>>) -> Self {
        let mut squared_norms = gram.remove(0);
        let least = T::of(T::SHORTEST_RAY * T::SHORTEST_RAY);
        squared_norms.iter_mut().for_each(|norm| *norm = if *norm > least { *norm } else { T::ZERO });
        while gram.last().is_some_and(|band| band.iter().all(|product| *product == T::ZERO)) {
            gram.pop();
        }
        Self { squared_norms, products: gram }
    }

    /// Overwrites the residuals with the step of each ray. Its `damping` is added to its squared norm.
    pub fn solve(&self, steps: &mut [T], relaxation: T, damping: impl Fn(usize) -> T, reversed: bool) {
        let gain =
            |(ray, norm): (usize, &T)| if *norm > T::ZERO { relaxation / (*norm + damping(ray)) } else { T::ZERO };
        let gains: Vec<T> = self.squared_norms.iter().enumerate().map(gain).collect();
        let count = steps.len();
        let (nearest, further) = self.products.split_first().map_or((&[][..], &[][..]), |(a, b)| (&a[..], b));
        let mut previous = T::ZERO;
        for visit in 0..count {
            let ray = if reversed { count - 1 - visit } else { visit };
            let mut residual = steps[ray];
            for (band, gap) in further.iter().zip(2..visit + 1) {
                residual -= if reversed { band[ray] * steps[ray + gap] } else { band[ray - gap] * steps[ray - gap] };
            }
            let product = nearest.get(if reversed { ray } else { ray.wrapping_sub(1) }).map_or(T::ZERO, |p| *p);
            // Each step waits for the last one, so keep that chain to one product and one difference.
            previous = residual * gains[ray] - product * gains[ray] * previous;
            steps[ray] = previous;
        }
        flush_tails(steps);
    }
}

/// Beside an object the steps decay into subnormal numbers, which some processors multiply very slowly.
fn flush_tails<T: Real>(steps: &mut [T]) {
    let size = |step: T| step.at_least(-step);
    let mut largest = [T::ZERO; 8];
    for chunk in steps.as_chunks::<8>().0 {
        largest.iter_mut().zip(chunk).for_each(|(largest, step)| *largest = largest.at_least(size(*step)));
    }
    let negligible = largest.into_iter().fold(T::ZERO, T::at_least) * T::of(T::EPSILON * T::EPSILON);
    steps.iter_mut().for_each(|step| *step = if size(*step) < negligible { T::ZERO } else { *step });
}
