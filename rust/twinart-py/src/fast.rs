//! The fast methods for dense scans. They take and give flat float32 arrays.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use twinart::{BandFilters, Filter, Gridding, ImageSpaceTv, TiledFbp};

use crate::array::{Borrowed, Lent, array};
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
    /// Fans and cones skip what lies outside the first and the end of some rows and of some columns.
    #[new]
    fn new(py: Python, beam: &Beam, region: [[usize; 2]; 2]) -> PyResult<Self> {
        let [[top, bottom], [left, right]] = region;
        let within = |tiles: TiledFbp| Kernel::Tiles(tiles.within(top..bottom, left..right));
        let kernel = compute(py, 1, |_| match &beam.0 {
            Kind::Parallel(beam) => Gridding::new(beam).map(Kernel::Gridding),
            Kind::Fan(beam) => TiledFbp::of_fans(beam).map(within),
            Kind::Cone(beam) => TiledFbp::of_cone(beam).map(within),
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

    /// For a cone: as `reconstruct` for its rows from `first` on, which is added to a volume.
    fn add_rows(
        &self,
        data: &Bound<PyAny>,
        first: usize,
        shares: &Bound<PyAny>,
        window: Vec<f64>,
        volume: &Bound<PyAny>,
        threads: usize,
    ) -> PyResult<()> {
        let Kernel::Tiles(kernel) = &self.0 else { return Err(PyTypeError::new_err("this needs a cone")) };
        let (values, shares, window) = (Borrowed::new(data)?, Borrowed::new(shares)?, interpolated(&window, 0.5));
        let (filter, mut volume) = (Filter { shares: shares.as_ref(), window: &window }, Lent::new(volume)?);
        compute(data.py(), threads, |runtime| kernel.add_rows(values.as_ref(), first, filter, volume.as_mut(), runtime))
    }

    /// Onto the rows from `first` to `end`, which for a parallel beam are all.
    fn project<'py>(
        &self,
        images: &Bound<'py, PyAny>,
        first: usize,
        end: usize,
        threads: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let values = Borrowed::new(images)?;
        let data = compute(images.py(), threads, |runtime| match &self.0 {
            Kernel::Gridding(kernel) => kernel.project(values.as_ref(), runtime),
            Kernel::Tiles(kernel) => kernel.project(values.as_ref(), first..end, runtime),
        });
        array(images.py(), data?)
    }
}

#[pyclass(frozen, module = "twinart._core")]
pub struct Bands(twinart::Bands);

#[pymethods]
impl Bands {
    /// `filters` are for smoothing, halving, doubling and sharpening. An image has changed if there is a `blur`.
    #[new]
    fn new(
        py: Python,
        pictures: [Bound<PyAny>; 3],
        width: usize,
        start: Option<&Bound<PyAny>>,
        blur: Option<Vec<f32>>,
        filters: [Vec<f32>; 4],
        scale: f32,
    ) -> PyResult<Self> {
        let [image, removed, noise] = pictures.each_ref().map(Borrowed::new);
        let (pictures, start) = ([image?, removed?, noise?], start.map(Borrowed::new).transpose()?);
        let [smoothing, halving, doubling, sharpening] = filters;
        let earlier = blur.as_deref().map(|blur| (start.as_ref().map(AsRef::as_ref), blur));
        let (pictures, filters) =
            (pictures.each_ref().map(AsRef::as_ref), BandFilters { smoothing, halving, doubling });
        compute(py, 1, |runtime| twinart::Bands::new(pictures, width, earlier, (&sharpening, scale), filters, runtime))
            .map(Self)
    }

    fn sums<'py>(&self, py: Python<'py>, level: usize, side: usize) -> PyResult<Bound<'py, PyAny>> {
        array(py, compute(py, 1, |runtime| self.0.sums(level, side, runtime))?)
    }

    fn blended<'py>(&self, py: Python<'py>, gains: Vec<(Bound<PyAny>, usize)>) -> PyResult<Bound<'py, PyAny>> {
        let held = gains.iter().map(|(values, _)| Borrowed::new(values)).collect::<PyResult<Vec<_>>>()?;
        let gains: Vec<_> = held.iter().zip(&gains).map(|(values, (_, side))| (values.as_ref(), *side)).collect();
        array(py, compute(py, 1, |runtime| self.0.blended(&gains, runtime))?)
    }
}

/// `filters` are the normal and the gradient's, from 0 to ¾ cycles per pixel. `numbers` are the
/// weight, the penalty, the steps, whether they are few, and any weight in time.
#[pyfunction]
pub fn image_space_tv<'py>(
    start: Option<&Bound<PyAny>>,
    update: &Bound<'py, PyAny>,
    shape: [usize; 3],
    filters: [Vec<f64>; 2],
    numbers: (f64, f64, usize, bool, Option<f64>),
    settings: &Settings,
    threads: usize,
) -> PyResult<Bound<'py, PyAny>> {
    let (start, values) = (start.map(Borrowed::new).transpose()?, Borrowed::new(update)?);
    let ([normal, gradient], (weight, penalty, steps, is_brief, in_time)) =
        (filters.each_ref().map(|values| interpolated(values, 0.75)), numbers);
    let tv = ImageSpaceTv { normal: &normal, gradient: &gradient, weight, penalty, steps };
    let start = start.as_ref().map(AsRef::as_ref);
    let solve = if is_brief { ImageSpaceTv::solve_briefly } else { ImageSpaceTv::solve };
    let images = compute(update.py(), threads, |runtime| match in_time {
        Some(own) => tv.solve_in_time(own, start, values.as_ref(), shape, settings.0, runtime),
        None => solve(&tv, start, values.as_ref(), shape, settings.0, runtime),
    })?;
    array(update.py(), images)
}
