//! What the stack's inner loops share.

use fearless_simd::{f32x8, i32x8, prelude::*};

use super::sheet::EIGHT;
use crate::simd::mul_add;

/// `sum += weight · values`, rounded alike for one slice and for many.
#[inline(always)]
pub(super) fn add_scaled<S: Simd, const L: usize>(simd: S, sum: &mut [f32; L], weight: f32, values: &[f32; L]) {
    if L == 1 {
        sum[0] = mul_add(simd, weight, values[0], sum[0]);
    }
    for (sum, values) in sum.as_chunks_mut::<8>().0.iter_mut().zip(values.as_chunks::<8>().0) {
        f32x8::splat(simd, weight)
            .mul_add(f32x8::from_slice(simd, values), f32x8::from_slice(simd, sum))
            .store_slice(sum);
    }
}

/// A value for each lane, in a form that the compiler turns into vectors.
#[inline(always)]
pub(super) fn each<const L: usize>(value: impl Fn(usize) -> f32) -> [f32; L] {
    let mut values = [0.0; L];
    for (lane, slot) in values.iter_mut().enumerate() {
        *slot = value(lane);
    }
    values
}

/// `window[indices]`, for indices below 16.
#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn pick<S: Simd>(simd: S, window: &[f32], indices: i32x8<S>) -> f32x8<S> {
    #[cfg(target_arch = "x86_64")]
    if simd.level().as_avx2().is_some() {
        use std::arch::x86_64::{__m256, __m256i, _mm256_blendv_ps, _mm256_permutevar8x32_ps};

        let half =
            |first: usize| bytemuck::pod_read_unaligned::<__m256>(bytemuck::cast_slice(&window[first..first + 8]));
        let (order, upper): (__m256i, __m256) =
            (bytemuck::cast(<[i32; 8]>::from(indices)), bytemuck::cast(<[i32; 8]>::from(indices << 28)));
        // SAFETY: the level proves that the processor has AVX2, and these touch no memory.
        let picked = unsafe {
            let lower = _mm256_permutevar8x32_ps(half(0), order);
            _mm256_blendv_ps(lower, _mm256_permutevar8x32_ps(half(8), order), upper)
        };
        return f32x8::simd_from(simd, bytemuck::cast::<_, [f32; 8]>(picked));
    }
    let mut picked = [0.0; EIGHT];
    (0..EIGHT).for_each(|k| picked[k] = window[(indices[k] & 15) as usize]);
    f32x8::simd_from(simd, picked)
}
