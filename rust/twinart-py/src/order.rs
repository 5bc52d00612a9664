//! Blocks, paths and row orders.

use std::sync::Arc;

use pyo3::prelude::*;
use twinart::order::{self, RowOrder};

use crate::array::array;
use crate::convert::{compute, either, exception};
use crate::operator::Operator;

#[pyclass(frozen, module = "twinart._core")]
pub struct Blocks(twinart::Blocks);

#[pymethods]
impl Blocks {
    #[new]
    fn new(py: Python, operator: &Operator, blocks: Vec<Vec<usize>>) -> PyResult<Self> {
        either!(&operator.0, typed => compute(py, 1, |runtime| twinart::Blocks::new(&*typed.operator, &blocks, runtime))).map(Self)
    }

    #[staticmethod]
    fn colour(py: Python, operator: &Operator, groups: Vec<Vec<usize>>) -> PyResult<Self> {
        either!(&operator.0, typed => compute(py, 1, |runtime| twinart::Blocks::colour(&*typed.operator, &groups, runtime))).map(Self)
    }

    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        self.0.iter().map(|rows| array(py, rows.iter().map(|row| *row as i64).collect())).collect()
    }
}

#[pyclass(frozen, module = "twinart._core")]
pub struct Path(order::Path);

#[pymethods]
impl Path {
    #[staticmethod]
    fn down() -> Self {
        Self(order::Path::down())
    }

    #[staticmethod]
    fn permutation(rows: Vec<usize>, count: usize) -> PyResult<Self> {
        order::Path::permutation(rows, count).map(Self).map_err(exception)
    }

    #[staticmethod]
    fn by_blocks(blocks: &Blocks) -> Self {
        Self(order::Path::by_blocks(blocks.0.clone()))
    }

    fn reversed(&self) -> Self {
        Self(self.0.reversed())
    }
}

#[pyclass(frozen, module = "twinart._core")]
pub struct Order(pub Arc<dyn RowOrder>);

#[pymethods]
impl Order {
    #[staticmethod]
    fn cyclic(path: &Path) -> Self {
        Self(Arc::new(path.0.clone()))
    }

    #[staticmethod]
    fn symmetric(path: &Path) -> Self {
        Self(Arc::new(order::Symmetric(path.0.clone())))
    }

    #[staticmethod]
    fn shuffled(seed: u64) -> Self {
        Self(Arc::new(order::Shuffled { seed }))
    }

    #[staticmethod]
    fn sampled(py: Python, operator: &Operator, seed: u64, threads: usize) -> PyResult<Self> {
        let order = either!(&operator.0, typed => compute(py, threads, |runtime| order::Sampled::new(&*typed.operator, seed, runtime)))?;
        Ok(Self(Arc::new(order)))
    }

    fn within(&self, kept: Vec<bool>) -> Self {
        Self(Arc::new(order::Within::new(self.0.clone(), &kept)))
    }

    /// The rows of each sweep of one iteration.
    fn rows(&self, iteration: u64, count: usize) -> PyResult<Vec<Vec<usize>>> {
        Ok(self.0.paths(iteration, count).map_err(exception)?.iter().map(|path| path.to_vec(count)).collect())
    }
}
