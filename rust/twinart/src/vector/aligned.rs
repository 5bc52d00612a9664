//! Working memory for the kernels.

use std::ops::{Deref, DerefMut};

use memmap2::MmapMut;

use crate::Real;
use crate::vector::simd::WIDEST;

const HUGE_PAGE: usize = 2 << 20;

enum Storage<T> {
    Heap(Vec<T>),
    Mapped(MmapMut),
}

/// Zeroed storage that starts on a cache line.
pub(crate) struct Aligned<T> {
    storage: Storage<T>,
    start: usize,
    length: usize,
}

impl<T: Real> Aligned<T> {
    pub fn zeros(length: usize) -> Self {
        // A ray down a large image meets a new 4 kB page at every step, so ask for huge ones.
        let bytes = length * size_of::<T>();
        if bytes >= HUGE_PAGE
            && let Ok(map) = MmapMut::map_anon(bytes.next_multiple_of(HUGE_PAGE) + HUGE_PAGE)
        {
            #[cfg(target_os = "linux")]
            let _ = map.advise(memmap2::Advice::HugePage);
            let start = map.as_ptr().align_offset(HUGE_PAGE).min(HUGE_PAGE) / size_of::<T>();
            return Self { storage: Storage::Mapped(map), start, length };
        }
        let heap = vec![T::ZERO; length + WIDEST];
        Self { start: heap.as_ptr().align_offset(64).min(WIDEST), storage: Storage::Heap(heap), length }
    }
}

impl<T: Real> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        let all = match &self.storage {
            Storage::Heap(heap) => heap,
            Storage::Mapped(map) => bytemuck::cast_slice(map),
        };
        &all[self.start..][..self.length]
    }
}

impl<T: Real> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        let all = match &mut self.storage {
            Storage::Heap(heap) => heap,
            Storage::Mapped(map) => bytemuck::cast_slice_mut(map),
        };
        &mut all[self.start..][..self.length]
    }
}
