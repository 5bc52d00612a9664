//! The two floating-point types, and reductions over them.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use fearless_simd::{f32x8, f64x2, f64x4, f64x8, prelude::*};

use crate::{Error, Result};

/// `f32` or `f64`. The trait is sealed.
pub trait Real: sealed::Float {}

impl Real for f32 {}
impl Real for f64 {}

pub(crate) mod sealed {
    use fearless_simd::{Simd, SimdFloat};

    pub trait Float: fearless_simd::SimdFloatElement + bytemuck::Pod + Send + Sync {
        const ZERO: Self;
        const ONE: Self;
        const EPSILON: f64;
        const LARGEST: f64;
        /// A ray whose path through the image is shorter than this, in pixels, is rounding noise.
        const SHORTEST_RAY: f64;
        /// A cell that several threads may use at once.
        type Shared: Send + Sync;
        /// A vector of eight, whatever the hardware's width.
        type Eight<S: Simd>: SimdFloat<S, Element = Self>;

        fn of(value: f64) -> Self;
        fn f64(self) -> f64;
        fn floor(self) -> Self;
        fn sqrt(self) -> Self;
        fn fused(self, factor: Self, term: Self) -> Self;
        fn bits(self) -> u64;
        /// The value of a whole number below 2²² in size. Unlike `as`, this vectorises.
        fn whole(self) -> i32;
        /// `[a, b, a, b, …]`.
        fn repeat_pair<S: Simd>(simd: S, pair: [Self; 2]) -> Self::Eight<S>;
        fn share(self) -> Self::Shared;
        fn load(cell: &Self::Shared) -> Self;
        fn store(self, cell: &Self::Shared);

        /// The larger of the two; NaN in `self` stays.
        #[inline(always)]
        fn at_least(self, low: Self) -> Self {
            if self < low { low } else { self }
        }

        /// The smaller of the two; NaN in `self` stays.
        #[inline(always)]
        fn at_most(self, high: Self) -> Self {
            if self > high { high } else { self }
        }
    }
}

macro_rules! float {
    ($float:ty, $atomic:ty, $shortest:expr, $eight:ident, |$simd:ident, $pair:ident| $repeat:expr) => {
        impl sealed::Float for $float {
            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;
            const EPSILON: f64 = <$float>::EPSILON as f64;
            const LARGEST: f64 = <$float>::MAX as f64;
            const SHORTEST_RAY: f64 = $shortest;
            type Shared = $atomic;
            type Eight<S: Simd> = $eight<S>;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn f64(self) -> f64 {
                self.into()
            }
            #[inline(always)]
            fn floor(self) -> Self {
                self.floor()
            }
            #[inline(always)]
            fn sqrt(self) -> Self {
                self.sqrt()
            }
            #[inline(always)]
            fn fused(self, factor: Self, term: Self) -> Self {
                self.mul_add(factor, term)
            }
            #[inline(always)]
            fn bits(self) -> u64 {
                self.to_bits().into()
            }
            #[inline(always)]
            fn whole(self) -> i32 {
                // Adding this moves the integer part to the lowest bits of the mantissa.
                const MAGIC: $float = 1.5 / <$float>::EPSILON;
                (self + MAGIC).to_bits().wrapping_sub(MAGIC.to_bits()) as i32
            }
            #[inline(always)]
            fn repeat_pair<S: Simd>($simd: S, $pair: [Self; 2]) -> $eight<S> {
                $repeat
            }
            fn share(self) -> $atomic {
                self.to_bits().into()
            }
            #[inline(always)]
            fn load(cell: &$atomic) -> Self {
                Self::from_bits(cell.load(Relaxed))
            }
            #[inline(always)]
            fn store(self, cell: &$atomic) {
                cell.store(self.to_bits(), Relaxed);
            }
        }
    };
}

float!(f32, AtomicU32, 1e-4, f32x8, |simd, pair| f64x4::splat(simd, bytemuck::cast(pair)).bitcast());
float!(f64, AtomicU64, 1e-10, f64x8, |simd, pair| f64x8::block_splat(f64x2::simd_from(simd, pair)));

/// `compiled!(T, |R| fn(R) = function)` is that generic function as a pointer, for the precision `T`.
///
/// Generic code is compiled anew by every crate that uses it. Behind a static it is compiled here, once.
macro_rules! compiled {
    ($precision:ty, |$real:ident| $signature:ty = $function:expr) => {{
        type Pointer<$real> = $signature;
        static SINGLE: Pointer<f32> = $function;
        static DOUBLE: Pointer<f64> = $function;
        let both: [&dyn std::any::Any; 2] = [&SINGLE, &DOUBLE];
        *both.iter().find_map(|any| any.downcast_ref::<Pointer<$precision>>()).expect("`Real` is sealed")
    }};
}

pub(crate) use compiled;

pub(crate) fn require_finite<T: Real>(what: &'static str, values: &[T]) -> Result<()> {
    let finite = values.iter().fold(true, |all, v| all & (*v * T::ZERO == T::ZERO));
    if finite { Ok(()) } else { Err(Error::NotFinite(what)) }
}

/// `Σ terms(aᵢ, bᵢ)` for `K` sums at once, in `f64` and in an order that depends on nothing but the length.
#[inline(always)]
pub(crate) fn sums<T: Real, const N: usize, const K: usize>(
    vectors: [&[T]; N],
    terms: impl Fn([f64; N]) -> [f64; K],
) -> [f64; K] {
    const WAYS: usize = 4;
    let length = vectors[0].len();
    let chunks = vectors.map(|v| v[..length].as_chunks::<WAYS>().0);
    let mut partial = [[0.0; WAYS]; K];
    for i in 0..length / WAYS {
        let chunk = chunks.map(|c| c[i]);
        for way in 0..WAYS {
            for (sum, term) in partial.iter_mut().zip(terms(chunk.map(|c| c[way].f64()))) {
                sum[way] += term;
            }
        }
    }
    for i in length - length % WAYS..length {
        for (sum, term) in partial.iter_mut().zip(terms(vectors.map(|v| v[i].f64()))) {
            sum[0] += term;
        }
    }
    partial.map(|p| (p[0] + p[1]) + (p[2] + p[3]))
}

/// `‖a − b‖`.
pub(crate) fn distance<T: Real>(a: &[T], b: &[T]) -> f64 {
    sums([a, b], |[a, b]| [(a - b) * (a - b)])[0].sqrt()
}

/// `‖a‖`, or [`Error::Overflow`] where that is not a number.
pub(crate) fn norm<T: Real>(a: &[T]) -> Result<f64> {
    let norm = sums([a], |[a]| [a * a])[0].sqrt();
    if norm.is_finite() { Ok(norm) } else { Err(Error::Overflow) }
}

/// `a / b`, with 0 / 0 = 0.
pub(crate) fn ratio(a: f64, b: f64) -> f64 {
    if a == 0.0 { 0.0 } else { a / b }
}

/// Whether a relative difference is no more than rounding leaves behind.
pub(crate) fn is_rounding<T: Real>(relative: f64) -> bool {
    relative <= 16.0 * T::EPSILON
}
