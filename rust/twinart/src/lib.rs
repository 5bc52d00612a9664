#![doc = include_str!("../README.md")]

mod aligned;
mod blocks;
mod csr;
mod error;
mod geometry;
mod operator;
pub mod order;
mod projector;
mod real;
mod rows;
mod runtime;
mod simd;
mod solver;

pub use blocks::Blocks;
pub use csr::{Csr, CsrIndex, csr_arrays};
pub use error::{Error, Result};
pub use geometry::{FanBeam, Geometry, Layout, ParallelBeam, Ray};
pub use operator::{Job, Operator, Row, RowBuffer, Settings};
pub use projector::Projector;
pub use real::Real;
pub use runtime::Runtime;
pub use simd::SimdLevel;
pub use solver::{Kaczmarz, MutualReport, MutualStep, TotalVariation, Twin, TwinReport};
