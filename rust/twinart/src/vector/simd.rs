//! The choice of instruction set.
//!
//! No sum depends on the width of a vector. So AVX-512, AVX2 and NEON are meant to give the same bits, and the
//! other levels differ from them only by having no fused multiply-add.

use fearless_simd::{Level, Simd};

use crate::{Error, Real, Result};

/// Buffers are padded to this many elements: a whole number of vectors at every level.
pub(crate) const WIDEST: usize = 16;

/// An instruction set that this processor has.
///
/// ```
/// let levels = twinart::SimdLevel::available();
/// assert_eq!(levels.last().unwrap().name(), "portable");
/// ```
#[derive(Debug, Clone, Copy)]
pub struct SimdLevel {
    name: &'static str,
    pub(crate) level: Level,
    /// Whether stacks may take 512-bit vectors where the processor has them, as those from Skylake servers on do.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pub(crate) may_widen: bool,
}

impl SimdLevel {
    /// Every usable level, the fastest first.
    pub fn available() -> Vec<Self> {
        let best = Level::new();
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let native = [
            ("avx512", best.as_avx512().map(Level::Avx512)),
            ("avx2", best.as_avx2().map(Level::Avx2)),
            ("sse4", best.as_sse4_2().map(Level::Sse4_2)),
        ];
        #[cfg(target_arch = "aarch64")]
        let native = [("neon", best.as_neon().map(Level::Neon))];
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
        let native = [("native", Some(best))];
        let all = native.into_iter().chain([("portable", Some(Level::fallback()))]);
        let mut levels: Vec<_> =
            all.filter_map(|(name, level)| Some(Self { name, level: level?, may_widen: false })).collect();
        levels[0].may_widen = true;
        levels
    }

    /// The level that the environment variable `TWINART_SIMD` names, or else the fastest.
    pub fn from_env() -> Result<Self> {
        let levels = Self::available();
        let wanted = std::env::var("TWINART_SIMD").unwrap_or_default().to_lowercase();
        let found = levels.iter().find(|level| wanted.is_empty() || level.name == wanted);
        let found = found.map(|level| Self { may_widen: level.may_widen && wanted != "avx2", ..*level });
        found.ok_or_else(|| {
            let names: Vec<_> = levels.iter().map(|level| level.name).collect();
            Error::Parameter(format!("TWINART_SIMD is '{wanted}', but this processor offers {}", names.join(", ")))
        })
    }

    /// `avx512`, `avx2`, `sse4`, `neon` or `portable`.
    pub fn name(self) -> &'static str {
        self.name
    }
}

/// Evaluates `$work` with `$simd` bound to the token of a level, compiled for that instruction set.
///
/// Each level is another copy to compile. So AVX-512 runs the AVX2 copy, except for `wide` work, which is written
/// in vectors of the native width; and the levels that [`SimdLevel`] never picks get none.
macro_rules! dispatch {
    (wide $level:expr, $simd:pat => $work:expr) => {
        match $level {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            fearless_simd::Level::Avx512(token) => $crate::vector::simd::dispatch!(@on token, $simd => $work),
            level => $crate::vector::simd::dispatch!(level, $simd => $work),
        }
    };
    ($level:expr, $simd:pat => $work:expr) => {
        match $crate::vector::simd::narrowed($level) {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            fearless_simd::Level::Avx2(token) => $crate::vector::simd::dispatch!(@on token, $simd => $work),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            fearless_simd::Level::Sse4_2(token) => $crate::vector::simd::dispatch!(@on token, $simd => $work),
            #[cfg(target_arch = "aarch64")]
            fearless_simd::Level::Neon(token) => $crate::vector::simd::dispatch!(@on token, $simd => $work),
            #[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
            fearless_simd::Level::WasmSimd128(token) => $crate::vector::simd::dispatch!(@on token, $simd => $work),
            _ => $crate::vector::simd::dispatch!(@on fearless_simd::Fallback::new(), $simd => $work),
        }
    };
    (@on $token:expr, $simd:pat => $work:expr) => {{
        let token = $token;
        let $simd = token;
        fearless_simd::Simd::vectorize(token, #[inline(always)] || $work)
    }};
}

pub(crate) use dispatch;

/// The best level of at most 256 bits.
#[inline(always)]
pub(crate) fn narrowed(level: Level) -> Level {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let level = level.as_avx2().map_or(level, Level::Avx2);
    level
}

/// Asks for the cache line `offset` elements from the start of `values`, which may lie outside them.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T], offset: usize) {
    prefetch_at(values.as_ptr().wrapping_add(offset));
}

/// As [`prefetch`], into the nearest cache.
#[inline(always)]
pub(crate) fn prefetch_near<T>(values: &[T], offset: usize) {
    fetch::<T, true>(values.as_ptr().wrapping_add(offset));
}

#[inline(always)]
pub(crate) fn prefetch_at<T>(address: *const T) {
    fetch::<T, false>(address);
}

#[inline(always)]
#[allow(unsafe_code)]
fn fetch<T, const NEAR: bool>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch neither faults nor changes anything that a program
    // can observe, whatever the address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        if NEAR { _mm_prefetch::<_MM_HINT_T0>(address.cast()) } else { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
    }
    let _ = address;
}

/// `a · b + c`, rounded as the vectors' `mul_add` rounds it at this level. It vectorises in a plain loop.
#[inline(always)]
pub(crate) fn mul_add<S: Simd, T: Real>(simd: S, a: T, b: T, c: T) -> T {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let fused = simd.level().as_avx2().is_some();
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let fused = cfg!(target_arch = "aarch64") && !simd.level().is_fallback();
    if fused { a.fused(b, c) } else { a * b + c }
}
