//! The fast methods for dense scans. They take and give flat float32 arrays.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use twinart::{Filter, Gridding, ImageSpaceTv, TiledFbp};

use crate::array::{Borrowed, array};
use crate::convert::compute;
use crate::operator::{Beam, Kind};
use crate::solver::Settings;

/// Interpolates values at evenly spaced frequencies from 0 to `last`.
fn interpolated(values: &[f64], last: f64) -> impl Fn(f64) -> f64 + Sync {
    move |frequency| {
        let place = frequency / last * values.len().saturating_sub(1) as f64;
        let at = |index: usize| values.get(index).or(values.last()).copied().unwrap_or(0.0);
        at(place as usize) + place.fract() * (at(place as usize + 1) - at(place as usize))
    }
}

enum Kernel {
    Gridding(Gridding),
    Tiles(TiledFbp),
}

#[pyclass(frozen, module = "twinart._core")]
pub struct FastFbp(Kernel);

#[pymethods]
impl FastFbp {
    #[new]
    fn new(py: Python, beam: &Beam) -> PyResult<Self> {
        let kernel = compute(py, 1, |_| match &beam.0 {
            Kind::Parallel(beam) => Gridding::new(beam).map(Kernel::Gridding),
            Kind::Fan(beam) => TiledFbp::of_fans(beam).map(Kernel::Tiles),
            Kind::Cone(beam) => TiledFbp::of_cone(beam).map(Kernel::Tiles),
            Kind::Vectors(_) => Err(twinart::Error::Parameter("vectors have no fast transforms".into())),
        });
        kernel.map(Self)
    }

    /// `window` runs from 0 to ½ cycles per detector.
    fn reconstruct<'py>(
        &self,
        data: &Bound<'py, PyAny>,
        shares: &Bound<PyAny>,
        window: Vec<f64>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (values, shares, window) = (Borrowed::new(data)?, Borrowed::new(shares)?, interpolated(&window, 0.5));
        let filter = Filter { shares: shares.as_ref(), window: &window };
        let images = compute(data.py(), threads, |runtime| match &self.0 {
            Kernel::Gridding(kernel) => kernel.reconstruct(values.as_ref(), filter, runtime),
            Kernel::Tiles(kernel) => kernel.reconstruct(values.as_ref(), filter, runtime),
        });
        array(data.py(), images?)
    }

    fn project<'py>(&self, images: &Bound<'py, PyAny>, threads: usize) -> PyResult<Bound<'py, PyAny>> {
        let Kernel::Gridding(kernel) = &self.0 else { return Err(PyTypeError::new_err("this needs a parallel beam")) };
        let values = Borrowed::new(images)?;
        array(images.py(), compute(images.py(), threads, |runtime| kernel.project(values.as_ref(), runtime))?)
    }
}

/// `filters` are the normal and the gradient's, from 0 to ¾ cycles per pixel. `numbers` are the
/// weight, the penalty and the steps.
#[pyfunction]
pub fn image_space_tv<'py>(
    start: Option<&Bound<PyAny>>,
    update: &Bound<'py, PyAny>,
    shape: [usize; 3],
    filters: [Vec<f64>; 2],
    numbers: (f64, f64, usize),
    settings: &Settings,
    threads: usize,
) -> PyResult<Bound<'py, PyAny>> {
    let (start, values) = (start.map(Borrowed::new).transpose()?, Borrowed::new(update)?);
    let ([normal, gradient], (weight, penalty, steps)) =
        (filters.each_ref().map(|values| interpolated(values, 0.75)), numbers);
    let tv = ImageSpaceTv { normal: &normal, gradient: &gradient, weight, penalty, steps };
    let start = start.as_ref().map(AsRef::as_ref);
    array(
        update.py(),
        compute(update.py(), threads, |runtime| tv.solve(start, values.as_ref(), shape, settings.0, runtime))?,
    )
}
