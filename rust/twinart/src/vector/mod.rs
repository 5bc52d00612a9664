//! What the kernels are written with: instruction sets, wide vectors and aligned memory.

pub(crate) mod aligned;
pub(crate) mod lanes;
pub(crate) mod simd;
