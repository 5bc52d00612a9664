//! The inner loops of the sheared kernel: a few lines of one class against two taps.

use fearless_simd::{f32x8, prelude::*};

use crate::Real;
use crate::settings::Clip;

/// The share of a line's crossing that falls in a pixel: a trapezoid in the distance from its centre to the ray.
#[derive(Clone, Copy)]
pub(super) struct Trapezoid<T> {
    /// Half its base.
    pub reach: T,
    /// The gradient of its flanks.
    pub steepness: T,
}

impl<T: Real> Trapezoid<T> {
    /// What a [`Weigher`] keeps of two taps' distances.
    #[inline(always)]
    fn taps(self, [first, second]: [T; 2], one_sided: bool) -> [T; 2] {
        let Self { reach, steepness } = self;
        if one_sided { [(reach + first) * steepness, (reach - second) * steepness] } else { [first, second] }
    }
}

/// Two taps' weights for other loops, with the bits that those here use.
#[derive(Clone, Copy)]
pub(crate) struct Flanks {
    peak: f32,
    fall: f32,
    taps: [f32; 2],
    one_sided: bool,
}

impl Flanks {
    #[inline(always)]
    pub(super) fn new(trapezoid: Trapezoid<f32>, taps: [f32; 2], one_sided: bool) -> Self {
        let Trapezoid { reach, steepness } = trapezoid;
        Self { peak: reach * steepness, fall: -steepness, taps: trapezoid.taps(taps, one_sided), one_sided }
    }

    /// For eight lanes of a line.
    #[inline(always)]
    pub fn weights<S: Simd>(&self, distances: f32x8<S>, phase: f32) -> [f32x8<S>; 2] {
        if self.one_sided { self.sided::<S, true>(distances, phase) } else { self.sided::<S, false>(distances, phase) }
    }

    #[inline(always)]
    fn sided<S: Simd, const ONE_SIDED: bool>(&self, distances: f32x8<S>, phase: f32) -> [f32x8<S>; 2] {
        let splat = |value| f32x8::splat(distances.token(), value);
        let (peak, fall, taps) = (splat(self.peak), splat(self.fall), [splat(self.taps[0]), splat(self.taps[1])]);
        let weigher = Weigher::<_, 1, ONE_SIDED> { peak, fall, taps, phases: [splat(phase)] };
        weigher.weights(weigher.lanes(distances), 0)
    }
}

/// Lines that lie in the same stretch of lanes.
pub(super) struct Group<'a, T, const N: usize> {
    pub trapezoid: Trapezoid<T>,
    /// For each lane, the signed distance to its first ray. Its length is a whole number of vectors.
    pub distances: &'a [T],
    /// What each of the two taps adds to that distance.
    pub taps: [T; 2],
    /// What each line adds to it.
    pub phases: [T; N],
}

/// A group's constants in vectors. With `ONE_SIDED`, the first tap never meets the trapezoid's far flank and the
/// second never the near one, which saves a third of the work.
struct Weigher<V, const N: usize, const ONE_SIDED: bool> {
    peak: V,
    fall: V,
    taps: [V; 2],
    phases: [V; N],
}

impl<V: Copy, const N: usize, const ONE_SIDED: bool> Weigher<V, N, ONE_SIDED> {
    #[inline(always)]
    fn new<S: Simd, T: Real>(simd: S, group: &Group<T, N>) -> Self
    where
        V: SimdFloat<S, Element = T>,
    {
        let Trapezoid { reach, steepness } = group.trapezoid;
        let taps = group.trapezoid.taps(group.taps, ONE_SIDED);
        let peak = V::splat(simd, reach * steepness);
        let mut phases = [peak; N];
        for (vector, phase) in phases.iter_mut().zip(group.phases) {
            *vector = V::splat(simd, if ONE_SIDED { phase * steepness } else { phase });
        }
        Self {
            peak,
            fall: V::splat(simd, -steepness),
            taps: [V::splat(simd, taps[0]), V::splat(simd, taps[1])],
            phases,
        }
    }

    /// What [`Self::weights`] needs of a vector of lanes, for every line.
    #[inline(always)]
    fn lanes<S: Simd>(&self, distance: V) -> [V; 2]
    where
        V: SimdFloat<S>,
    {
        if ONE_SIDED {
            [(-distance).mul_add(self.fall, self.taps[0]), distance.mul_add(self.fall, self.taps[1])]
        } else {
            [distance + self.taps[0], distance + self.taps[1]]
        }
    }

    #[inline(always)]
    fn weights<S: Simd, T: Real>(&self, [first, second]: [V; 2], line: usize) -> [V; 2]
    where
        V: SimdFloat<S, Element = T>,
    {
        let phase = self.phases[line];
        let (first, second) = if ONE_SIDED {
            (first + phase, second - phase)
        } else {
            ((first + phase).abs().mul_add(self.fall, self.peak), (second + phase).abs().mul_add(self.fall, self.peak))
        };
        [at_most_one(first.max(T::ZERO)), at_most_one(second.max(T::ZERO))]
    }
}

/// Numbers that are not negative sort as their bits do, and integer units have time to spare here.
#[inline(always)]
fn at_most_one<S: Simd, T: Real, V: SimdFloat<S, Element = T>>(value: V) -> V {
    if size_of::<T>() == 4 {
        V::from_bits(value.to_bits().min(V::splat(value.token(), T::ONE).to_bits()))
    } else {
        value.min(T::ONE)
    }
}

impl<T: Real, const N: usize> Group<'_, T, N> {
    /// Adds the weighted pixels to each tap's sums.
    #[inline(always)]
    pub fn project<S: Simd, const ONE_SIDED: bool>(
        &self,
        simd: S,
        mut rows: [&[T]; N],
        [first, second]: [&mut [T]; 2],
    ) {
        let (step, length) = (T::Native::<S>::LEN, self.distances.len());
        let weigher = Weigher::<T::Native<S>, N, ONE_SIDED>::new(simd, self);
        rows.iter_mut().for_each(|row| *row = &row[..length]);
        let (first, second) = (&mut first[..length], &mut second[..length]);
        for lanes in (0..length / step).map(|index| index * step..(index + 1) * step) {
            let taps = weigher.lanes(T::Native::<S>::from_slice(simd, &self.distances[lanes.clone()]));
            let mut a = T::Native::<S>::from_slice(simd, &first[lanes.clone()]);
            let mut b = T::Native::<S>::from_slice(simd, &second[lanes.clone()]);
            for (line, row) in rows.iter().enumerate() {
                let x = T::Native::<S>::from_slice(simd, &row[lanes.clone()]);
                let [for_a, for_b] = weigher.weights(taps, line);
                (a, b) = (for_a.mul_add(x, a), for_b.mul_add(x, b));
            }
            a.store_slice(&mut first[lanes.clone()]);
            b.store_slice(&mut second[lanes]);
        }
    }

    /// Adds each tap's weighted values to the pixels, and clips them if `CLIP`.
    #[inline(always)]
    pub fn backproject<S: Simd, const ONE_SIDED: bool, const CLIP: bool>(
        &self,
        simd: S,
        mut rows: [&mut [T]; N],
        [first, second]: [&[T]; 2],
        clip: Clip<T>,
    ) {
        let (step, length) = (T::Native::<S>::LEN, self.distances.len());
        let weigher = Weigher::<T::Native<S>, N, ONE_SIDED>::new(simd, self);
        let (low, high) = (T::Native::<S>::splat(simd, clip.low), T::Native::<S>::splat(simd, clip.high));
        rows.iter_mut().for_each(|row| *row = &mut std::mem::take(row)[..length]);
        let (first, second) = (&first[..length], &second[..length]);
        for lanes in (0..length / step).map(|index| index * step..(index + 1) * step) {
            let taps = weigher.lanes(T::Native::<S>::from_slice(simd, &self.distances[lanes.clone()]));
            let a = T::Native::<S>::from_slice(simd, &first[lanes.clone()]);
            let b = T::Native::<S>::from_slice(simd, &second[lanes.clone()]);
            for (line, row) in rows.iter_mut().enumerate() {
                let row = &mut row[lanes.clone()];
                let x = T::Native::<S>::from_slice(simd, row);
                let [for_a, for_b] = weigher.weights(taps, line);
                let x = for_b.mul_add(b, for_a.mul_add(a, x));
                // With `x` second, NaN passes through on every instruction set.
                (if CLIP { high.min(low.max(x)) } else { x }).store_slice(row);
            }
        }
    }
}

impl<T: Real> Group<'_, T, 1> {
    /// Adds the product of the two taps' weights to `sums`, where `inside` is 1.
    #[inline(always)]
    pub fn multiply<S: Simd>(&self, simd: S, inside: &[T], sums: &mut [T]) {
        let step = T::Native::<S>::LEN;
        let weigher = Weigher::<T::Native<S>, 1, false>::new(simd, self);
        let vectors = sums.chunks_exact_mut(step).zip(self.distances.chunks_exact(step)).zip(inside.chunks_exact(step));
        for ((sum, distance), inside) in vectors {
            let [a, b] = weigher.weights(weigher.lanes(T::Native::<S>::from_slice(simd, distance)), 0);
            (a * b)
                .mul_add(T::Native::<S>::from_slice(simd, inside), T::Native::<S>::from_slice(simd, sum))
                .store_slice(sum);
        }
    }
}
