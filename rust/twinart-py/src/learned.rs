//! The learned prior. It takes and gives flat float32 arrays.

use pyo3::prelude::*;
use twinart::{Evidence, LearnedPrior, Runtime};

use crate::array::{Borrowed, array};
use crate::convert::{compute, exception};

/// The images, their residual's back-projection and its noise; their shape, the density, and whether they are refined.
type Arguments<'py> = ([Bound<'py, PyAny>; 3], [usize; 3], f64, bool);

fn with_evidence<'py>(
    ([image, residual, noise], shape, density, is_refined): Arguments<'py>,
    threads: usize,
    work: impl FnOnce(&Evidence, &Runtime) -> twinart::Result<Vec<f32>> + Send,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, arrays) = (image.py(), [Borrowed::new(&image)?, Borrowed::new(&residual)?, Borrowed::new(&noise)?]);
    let values = compute(py, threads, |runtime| {
        let evidence = Evidence::new(arrays[0].as_ref(), arrays[1].as_ref(), arrays[2].as_ref(), shape)?;
        work(&evidence.density(density)?.refined(is_refined), runtime)
    });
    array(py, values?)
}

#[pyclass(frozen, module = "twinart._core")]
pub struct Network(LearnedPrior);

#[pymethods]
impl Network {
    /// Without weights, it has those that are shipped.
    #[new]
    fn new(weights: Option<&Bound<PyAny>>) -> PyResult<Self> {
        let Some(weights) = weights else { return Ok(Self(LearnedPrior::shipped())) };
        LearnedPrior::with_weights(Borrowed::new(weights)?.as_ref()).map(Self).map_err(exception)
    }

    fn refine<'py>(&self, evidence: Arguments<'py>, threads: usize) -> PyResult<Bound<'py, PyAny>> {
        with_evidence(evidence, threads, |evidence, runtime| self.0.refine(evidence, runtime))
    }

    #[staticmethod]
    fn channels(evidence: Arguments<'_>) -> PyResult<Bound<'_, PyAny>> {
        with_evidence(evidence, 1, |evidence, _| Ok(evidence.channels()))
    }
}
