#![doc = include_str!("../README.md")]
// `dispatch_lanes!` has a label that only x86-64 uses.
#![cfg_attr(not(target_arch = "x86_64"), allow(unused_labels))]

mod bounds;
mod colouring;
mod counts;
mod csr;
mod error;
mod fbp;
mod fourier;
mod geometry;
mod kernels;
mod learned;
mod operator;
pub mod order;
mod pits;
mod prior;
mod real;
mod runtime;
mod settings;
mod solver;
mod triplets;
mod vector;

pub use bounds::{Bounded, Bounds};
#[doc(hidden)]
pub use counts::beam_over_counts;
pub use csr::{Csr, CsrIndex, csr_arrays};
pub use error::{Error, Result};
pub use fbp::Fbp;
pub use geometry::{ConeBeam, Elevation, FanBeam, Geometry, Layout, ParallelBeam, Ray, VectorBeam, View};
pub use kernels::batch::StackProjector;
pub use kernels::cone::{ConeProjector, Rebinning};
pub use kernels::fast::{Filter, Gridding, TiledFbp};
pub use kernels::rows::{Row, RowBuffer};
pub use kernels::slice::Projector;
pub use kernels::vectors::VectorProjector;
pub use learned::{Evidence, LearnedPrior};
pub use num_complex::Complex;
pub use operator::Operator;
pub use order::blocks::Blocks;
pub use pits::narrow_pits;
pub use prior::ImageSpaceTv;
#[doc(hidden)]
pub use prior::{BandFilters, Bands};
pub use real::Real;
pub use runtime::Runtime;
pub use settings::{Job, Settings};
pub use solver::{
    ColumnAction, Kaczmarz, Link, MutualReport, MutualStep, Solution, Stop, TotalVariation, Twin, TwinReport,
};
#[cfg(feature = "sprs")]
pub use triplets::to_sprs;
pub use vector::simd::SimdLevel;
