//! Sixteen slices in one vector, and the instructions for them.
//!
//! Multiply-adds on whole vectors need only the foundation of AVX-512, which older servers have too. They round as
//! those of AVX2 do, so the width changes no bit.
#![allow(unsafe_code)]

use fearless_simd::{f32x8, prelude::*};

use crate::Real;

/// The proof that the processor has some instructions.
pub(crate) trait Lanes: Copy {
    type Simd: Simd;
    type Sixteen: Copy;
    /// How many of those the registers can sum at once.
    const SUMS: usize;

    fn simd(self) -> Self::Simd;
    fn splat(self, value: f32) -> Self::Sixteen;
    fn load(self, values: &[f32; 16]) -> Self::Sixteen;
    fn store(self, values: Self::Sixteen, to: &mut [f32; 16]);
    fn add(self, a: Self::Sixteen, b: Self::Sixteen) -> Self::Sixteen;
    /// `a · b + c`, rounded as the level's vectors round it.
    fn mul_add(self, a: Self::Sixteen, b: Self::Sixteen, c: Self::Sixteen) -> Self::Sixteen;
    /// Each value within 0 and 1.
    fn clamp_to_unit(self, values: Self::Sixteen) -> Self::Sixteen;
    /// `values[indices]` and the next two, where each half of the indices rises or falls by less than 16 in all.
    fn pick(self, values: &[f32], indices: &[u32; 16]) -> [Self::Sixteen; 3];
}

/// The values that `pick` may read, from the lowest index on.
pub(crate) const WINDOW: usize = 34;

#[derive(Clone, Copy)]
pub(crate) struct Narrow<S>(pub S);

impl<S: Simd> Lanes for Narrow<S> {
    type Simd = S;
    type Sixteen = [f32x8<S>; 2];
    const SUMS: usize = 4;

    #[inline(always)]
    fn simd(self) -> S {
        self.0
    }

    #[inline(always)]
    fn splat(self, value: f32) -> Self::Sixteen {
        [f32x8::splat(self.0, value); 2]
    }

    #[inline(always)]
    fn load(self, values: &[f32; 16]) -> Self::Sixteen {
        [f32x8::from_slice(self.0, &values[..8]), f32x8::from_slice(self.0, &values[8..])]
    }

    #[inline(always)]
    fn store(self, [low, high]: Self::Sixteen, to: &mut [f32; 16]) {
        low.store_slice(&mut to[..8]);
        high.store_slice(&mut to[8..]);
    }

    #[inline(always)]
    fn add(self, a: Self::Sixteen, b: Self::Sixteen) -> Self::Sixteen {
        [a[0] + b[0], a[1] + b[1]]
    }

    #[inline(always)]
    fn mul_add(self, a: Self::Sixteen, b: Self::Sixteen, c: Self::Sixteen) -> Self::Sixteen {
        [a[0].mul_add(b[0], c[0]), a[1].mul_add(b[1], c[1])]
    }

    #[inline(always)]
    fn clamp_to_unit(self, [low, high]: Self::Sixteen) -> Self::Sixteen {
        [low.max(0.0).min(1.0), high.max(0.0).min(1.0)]
    }

    #[inline(always)]
    fn pick(self, values: &[f32], indices: &[u32; 16]) -> [Self::Sixteen; 3] {
        let halves = indices.as_chunks::<8>().0;
        let ([a, b, c], [d, e, f]) = (pick_eights(self.0, values, &halves[0]), pick_eights(self.0, values, &halves[1]));
        [[a, d], [b, e], [c, f]]
    }
}

#[inline(always)]
fn pick_eights<S: Simd>(simd: S, values: &[f32], indices: &[u32; 8]) -> [f32x8<S>; 3] {
    let first = indices[0].min(indices[7]);
    let window = &values[first as usize..][..18];
    [
        pick_eight(simd, window, indices, first),
        pick_eight(simd, &window[1..], indices, first),
        pick_eight(simd, &window[2..], indices, first),
    ]
}

/// The window starts at the index `first`.
#[inline(always)]
fn pick_eight<S: Simd>(simd: S, window: &[f32], indices: &[u32; 8], first: u32) -> f32x8<S> {
    #[cfg(target_arch = "x86_64")]
    if simd.level().as_avx2().is_some() {
        use std::arch::x86_64::{__m256, _mm256_blendv_ps, _mm256_permutevar8x32_ps};

        let order = fearless_simd::u32x8::from_slice(simd, indices) - first;
        let half =
            |first: usize| bytemuck::pod_read_unaligned::<__m256>(bytemuck::cast_slice(&window[first..first + 8]));
        let (upper, order) = (bytemuck::cast(<[u32; 8]>::from(order << 28)), bytemuck::cast(<[u32; 8]>::from(order)));
        // SAFETY: the level proves that the processor has AVX2, and these touch no memory.
        let picked = unsafe {
            _mm256_blendv_ps(_mm256_permutevar8x32_ps(half(0), order), _mm256_permutevar8x32_ps(half(8), order), upper)
        };
        return f32x8::simd_from(simd, bytemuck::cast::<_, [f32; 8]>(picked));
    }
    let mut picked = [0.0; 8];
    (0..8).for_each(|k| picked[k] = window[(indices[k].wrapping_sub(first) & 15) as usize]);
    f32x8::simd_from(simd, picked)
}

#[cfg(target_arch = "x86_64")]
pub(crate) mod wide {
    use std::arch::x86_64::{
        __m512, _mm512_add_ps, _mm512_fmadd_ps, _mm512_loadu_epi32, _mm512_loadu_ps, _mm512_max_ps, _mm512_min_ps,
        _mm512_permutex2var_ps, _mm512_set1_epi32, _mm512_set1_ps, _mm512_storeu_ps, _mm512_sub_epi32,
    };

    use fearless_simd::x86::Avx2;

    use super::{Lanes, WINDOW};
    use crate::SimdLevel;

    /// Only `new` makes one, so it proves that the processor has AVX-512F. That is all the safety its methods need.
    #[derive(Clone, Copy)]
    pub struct Wide(Avx2);

    impl Wide {
        pub fn new(level: SimdLevel) -> Option<Self> {
            level.level.as_avx2().filter(|_| level.may_widen && is_x86_feature_detected!("avx512f")).map(Self)
        }

        #[inline(always)]
        pub fn run<R>(self, work: impl FnOnce() -> R) -> R {
            #[target_feature(enable = "avx2,bmi1,bmi2,cmpxchg16b,f16c,fma,lzcnt,movbe,popcnt,xsave,avx512f")]
            fn compiled<R>(work: impl FnOnce() -> R) -> R {
                work()
            }
            // SAFETY: see `Wide`; its token of the AVX2 level proves the other features.
            unsafe { compiled(work) }
        }
    }

    impl Lanes for Wide {
        type Simd = Avx2;
        type Sixteen = __m512;
        const SUMS: usize = 8;

        #[inline(always)]
        fn simd(self) -> Avx2 {
            self.0
        }

        #[inline(always)]
        fn splat(self, value: f32) -> __m512 {
            // SAFETY: see `Wide`.
            unsafe { _mm512_set1_ps(value) }
        }

        #[inline(always)]
        fn load(self, values: &[f32; 16]) -> __m512 {
            // SAFETY: see `Wide`. It reads 16 values.
            unsafe { _mm512_loadu_ps(values.as_ptr()) }
        }

        #[inline(always)]
        fn store(self, values: __m512, to: &mut [f32; 16]) {
            // SAFETY: see `Wide`. It writes 16 values.
            unsafe { _mm512_storeu_ps(to.as_mut_ptr(), values) }
        }

        #[inline(always)]
        fn add(self, a: __m512, b: __m512) -> __m512 {
            // SAFETY: see `Wide`.
            unsafe { _mm512_add_ps(a, b) }
        }

        #[inline(always)]
        fn mul_add(self, a: __m512, b: __m512, c: __m512) -> __m512 {
            // SAFETY: see `Wide`.
            unsafe { _mm512_fmadd_ps(a, b, c) }
        }

        #[inline(always)]
        fn clamp_to_unit(self, values: __m512) -> __m512 {
            // SAFETY: see `Wide`.
            unsafe { _mm512_min_ps(_mm512_max_ps(values, self.splat(0.0)), self.splat(1.0)) }
        }

        #[inline(always)]
        fn pick(self, values: &[f32], indices: &[u32; 16]) -> [__m512; 3] {
            let first = indices[0].min(indices[15]);
            let window = &values[first as usize..][..WINDOW];
            let [a, b, c] = [0, 1, 2].map(|tap| window[tap..].as_chunks().0);
            // SAFETY: see `Wide`.
            unsafe {
                let order =
                    _mm512_sub_epi32(_mm512_loadu_epi32(indices.as_ptr().cast()), _mm512_set1_epi32(first as i32));
                [
                    _mm512_permutex2var_ps(self.load(&a[0]), order, self.load(&a[1])),
                    _mm512_permutex2var_ps(self.load(&b[0]), order, self.load(&b[1])),
                    _mm512_permutex2var_ps(self.load(&c[0]), order, self.load(&c[1])),
                ]
            }
        }
    }
}

/// As `dispatch!`, with `$lanes` bound to the widest [`Lanes`] of a [`SimdLevel`](crate::SimdLevel).
macro_rules! dispatch_lanes {
    ($level:expr, $lanes:ident => $work:expr) => {
        'done: {
            #[cfg(target_arch = "x86_64")]
            if let Some($lanes) = $crate::vector::lanes::wide::Wide::new($level) {
                break 'done $lanes.run(#[inline(always)] || $work);
            }
            $crate::vector::simd::dispatch!($level.level, simd => {
                let $lanes = $crate::vector::lanes::Narrow(simd);
                $work
            })
        }
    };
}

pub(crate) use dispatch_lanes;

/// A volume's lines are whole vectors of this many values.
pub(crate) const WIDE: usize = 16;

/// `sum + weights · values`.
#[inline(always)]
pub(crate) fn add_product<K: Lanes, T: Real>(
    lanes: K,
    mut sum: [T; WIDE],
    weights: [T; WIDE],
    values: [T; WIDE],
) -> [T; WIDE] {
    if const { size_of::<T>() == 4 } {
        let (a, b) = (lanes.load(bytemuck::cast_ref(&weights)), lanes.load(bytemuck::cast_ref(&values)));
        lanes.store(lanes.mul_add(a, b, lanes.load(bytemuck::cast_ref(&sum))), bytemuck::cast_mut(&mut sum));
        return sum;
    }
    for half in [0..8, 8..WIDE] {
        let eight = |values: &[T; WIDE]| T::Eight::<K::Simd>::from_slice(lanes.simd(), &values[half.clone()]);
        eight(&weights).mul_add(eight(&values), eight(&sum)).store_slice(&mut sum[half.clone()]);
    }
    sum
}

/// The sixteens of a pixel or a ray.
#[inline(always)]
pub(crate) fn part<const L: usize>(values: &[f32; L], index: usize) -> &[f32; 16] {
    &values.as_chunks().0[index]
}

#[inline(always)]
pub(crate) fn part_mut<const L: usize>(values: &mut [f32; L], index: usize) -> &mut [f32; 16] {
    &mut values.as_chunks_mut().0[index]
}

/// A value for each lane, in a form that the compiler turns into vectors.
#[inline(always)]
pub(crate) fn each<const L: usize>(value: impl Fn(usize) -> f32) -> [f32; L] {
    let mut values = [0.0; L];
    for (lane, slot) in values.iter_mut().enumerate() {
        *slot = value(lane);
    }
    values
}

/// Adds `TAPS` neighbouring rays of each entry to some pixels, whose sums stay in registers meanwhile.
///
/// # Safety
/// For each of the `N` pixels, an entry's `rays` must have `TAPS` rays from that pixel's first, and `pixel` must point
/// to values that nothing else uses meanwhile.
#[inline(always)]
pub(crate) unsafe fn gather<K: Lanes, const L: usize, const N: usize, const TAPS: usize>(
    lanes: K,
    entries: &[Taps<N, TAPS>],
    pixel: impl Fn(usize) -> *mut [f32; L],
) {
    let at_once = const { if K::SUMS * 16 / L < N { K::SUMS * 16 / L } else { N } };
    for first in (0..N).step_by(at_once) {
        let mut sums = [[lanes.splat(0.0); 2]; 8];
        for (k, h) in (0..at_once * L / 16).map(|k| (k / (L / 16), k % (L / 16))) {
            // SAFETY: by the caller.
            sums[k][h] = lanes.load(part(unsafe { &*pixel(first + k) }, h));
        }
        for Taps { weights, firsts, rays } in entries {
            for (k, sums) in sums.iter_mut().enumerate().take(at_once) {
                // SAFETY: by the caller.
                let rays = unsafe { &*rays.add(firsts[first + k] as usize).cast::<[[f32; L]; TAPS]>() };
                for (weights, ray) in weights.iter().zip(rays) {
                    let weight = lanes.splat(weights[first + k]);
                    (0..L / 16).for_each(|h| sums[h] = lanes.mul_add(weight, lanes.load(part(ray, h)), sums[h]));
                }
            }
        }
        for (k, h) in (0..at_once * L / 16).map(|k| (k / (L / 16), k % (L / 16))) {
            // SAFETY: by the caller.
            lanes.store(sums[k][h], part_mut(unsafe { &mut *pixel(first + k) }, h));
        }
    }
}

/// What one view gives to `N` pixels.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(crate) struct Taps<const N: usize, const TAPS: usize> {
    pub weights: [[f32; N]; TAPS],
    /// Where each pixel's first ray is, in values from `rays`.
    pub firsts: [u32; N],
    pub rays: *const f32,
}

impl<const N: usize, const TAPS: usize> Taps<N, TAPS> {
    pub const NONE: Self = Self { weights: [[0.0; N]; TAPS], firsts: [0; N], rays: std::ptr::null() };
}
