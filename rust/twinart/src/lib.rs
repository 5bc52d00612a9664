#![doc = include_str!("../README.md")]

mod aligned;
mod colouring;
mod cone;
mod csr;
mod dual;
mod error;
mod geometry;
mod lanes;
mod operator;
pub mod order;
mod projector;
mod real;
mod rows;
mod runtime;
mod settings;
mod simd;
mod solver;
mod stack;

pub use cone::ConeProjector;
pub use csr::{Csr, CsrIndex, csr_arrays};
pub use error::{Error, Result};
pub use geometry::{ConeBeam, Elevation, FanBeam, Geometry, Layout, ParallelBeam, Ray};
pub use operator::Operator;
pub use order::blocks::Blocks;
pub use projector::Projector;
pub use real::Real;
pub use rows::{Row, RowBuffer};
pub use runtime::Runtime;
pub use settings::{Job, Settings};
pub use simd::SimdLevel;
pub use solver::{Kaczmarz, MutualReport, MutualStep, TotalVariation, Twin, TwinReport};
pub use stack::StackProjector;
