//! The projectors. Each module opens with a sketch of its memory layout.

pub(crate) mod batch;
pub(crate) mod cone;
pub(crate) mod fast;
pub(crate) mod rows;
pub(crate) mod slice;
pub(crate) mod stored;
pub(crate) mod vectors;
