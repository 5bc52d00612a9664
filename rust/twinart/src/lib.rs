#![doc = include_str!("../README.md")]

mod colouring;
mod csr;
mod error;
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
mod vector;

pub use csr::{Csr, CsrIndex, csr_arrays};
pub use error::{Error, Result};
pub use geometry::{ConeBeam, Elevation, FanBeam, Geometry, Layout, ParallelBeam, Ray, VectorBeam, View};
pub use kernels::batch::StackProjector;
pub use kernels::cone::{ConeProjector, Rebinning};
pub use kernels::fast::{Filter, Gridding, TiledFbp};
pub use kernels::rows::{Row, RowBuffer};
pub use kernels::slice::Projector;
pub use kernels::vectors::VectorProjector;
pub use learned::{Evidence, LearnedPrior};
pub use operator::Operator;
pub use order::blocks::Blocks;
pub use pits::narrow_pits;
pub use prior::ImageSpaceTv;
pub use real::Real;
pub use runtime::Runtime;
pub use settings::{Job, Settings};
pub use solver::{ColumnAction, Kaczmarz, MutualReport, MutualStep, TotalVariation, Twin, TwinReport};
pub use vector::simd::SimdLevel;
