//! The extension module `twinart._core`: conversion between NumPy and the `twinart` crate, and nothing else.
//! `python/twinart/_core.pyi` lists what it offers.

#[cfg(target_os = "linux")]
mod allocator;
mod array;
mod convert;
mod fast;
mod learned;
mod operator;
mod order;
mod solver;

use pyo3::prelude::*;

use convert::{Either, compute, either};

/// The instruction sets of this processor, the fastest first.
#[pyfunction]
fn simd_levels() -> Vec<&'static str> {
    twinart::SimdLevel::available().into_iter().map(twinart::SimdLevel::name).collect()
}

/// The instruction set in use.
#[pyfunction]
fn simd_level() -> PyResult<&'static str> {
    twinart::SimdLevel::from_env().map(twinart::SimdLevel::name).map_err(convert::exception)
}

/// For a flat array of either precision.
#[pyfunction]
fn narrow_pits<'py>(
    values: &Bound<'py, PyAny>,
    width: usize,
    stride: usize,
    depth: f64,
) -> PyResult<Bound<'py, PyAny>> {
    let rows = array::Borrowed::<f32>::new(values)
        .map(Either::Single)
        .or_else(|_| array::Borrowed::<f64>::new(values).map(Either::Double))?;
    let found = either!(&rows, rows => compute(values.py(), 1, |runtime| twinart::narrow_pits(rows.as_ref(), width, stride, depth, runtime)))?;
    array::array(values.py(), found)
}

/// For flat frames of uint16 or float32. `levels` are the dark and the beam.
#[pyfunction]
fn beam_over_counts(
    frames: &Bound<PyAny>,
    row: usize,
    levels: [Bound<PyAny>; 2],
    floor: f32,
    to: &Bound<PyAny>,
) -> PyResult<bool> {
    let (dark, beam, mut result) =
        (array::Borrowed::new(&levels[0])?, array::Borrowed::new(&levels[1])?, array::Lent::new(to)?);
    let levels = [dark.as_ref(), beam.as_ref()];
    let counts = array::Borrowed::<u16>::new(frames)
        .map(Either::Single)
        .or_else(|_| array::Borrowed::<f32>::new(frames).map(Either::Double))?;
    either!(&counts, counts => compute(to.py(), 1, |runtime| twinart::beam_over_counts(counts.as_ref(), row, levels, floor, result.as_mut(), runtime)))
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(simd_levels, module)?)?;
    module.add_function(wrap_pyfunction!(simd_level, module)?)?;
    module.add_function(wrap_pyfunction!(narrow_pits, module)?)?;
    module.add_function(wrap_pyfunction!(fast::image_space_tv, module)?)?;
    module.add_function(wrap_pyfunction!(beam_over_counts, module)?)?;
    module.add_class::<fast::Bands>()?;
    module.add_class::<fast::FastFbp>()?;
    module.add_class::<learned::Network>()?;
    module.add_class::<operator::Beam>()?;
    module.add_class::<operator::Operator>()?;
    module.add_class::<operator::Stack>()?;
    module.add_class::<order::Blocks>()?;
    module.add_class::<order::Path>()?;
    module.add_class::<order::Order>()?;
    module.add_class::<solver::Settings>()?;
    module.add_class::<solver::Kaczmarz>()?;
    module.add_class::<solver::ColumnAction>()?;
    module.add_class::<solver::Twin>()?;
    module.add_class::<solver::MutualStep>()?;
    module.add_class::<solver::TotalVariation>()
}
