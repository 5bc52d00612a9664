//! Geometries and operators.

use std::sync::Arc;

use pyo3::buffer::Element;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use twinart::{
    Bounded, Bounds, ConeBeam, ConeProjector, Csr, CsrIndex, Elevation, FanBeam, Geometry, Layout, ParallelBeam,
    Projector, Real, Rebinning, Runtime, Settings, StackProjector, TotalVariation, VectorBeam, VectorProjector, View,
};

use crate::array::{Borrowed, array};
use crate::convert::{Either, compute, either, exception, map_either};

#[derive(Clone)]
pub enum Kind {
    Parallel(ParallelBeam),
    Fan(FanBeam),
    Cone(ConeBeam),
    Vectors(VectorBeam),
}

/// A checked geometry.
#[pyclass(frozen, module = "twinart._core")]
pub struct Beam(pub Kind);

#[pymethods]
impl Beam {
    #[new]
    fn new(
        angles: Vec<f64>,
        detectors: usize,
        size: usize,
        center: f64,
        detector_spacing: f64,
        pixel_size: Option<f64>,
        source: Option<(f64, f64)>,
    ) -> PyResult<Self> {
        let layout = Layout::new(&angles, detectors).size(size).center(center).detector_spacing(detector_spacing);
        let layout = pixel_size.into_iter().fold(layout, Layout::pixel_size);
        let kind = match source {
            Some((origin, detector)) => FanBeam::new(layout, origin, detector).map(Kind::Fan),
            None => ParallelBeam::new(layout).map(Kind::Parallel),
        };
        kind.map(Self).map_err(exception)
    }

    fn pixel_size(&self) -> f64 {
        match &self.0 {
            Kind::Parallel(beam) => beam.pixel_size(),
            Kind::Fan(beam) => beam.pixel_size(),
            Kind::Cone(beam) => beam.fan().pixel_size(),
            Kind::Vectors(beam) => beam.pixel_size(),
        }
    }

    /// `vectors` is flat float64, with twelve for each view.
    #[staticmethod]
    fn of_vectors(
        vectors: &Bound<PyAny>,
        frame: [usize; 2],
        shape: [usize; 3],
        pixel_size: f64,
        parallel: bool,
    ) -> PyResult<Self> {
        let vectors = Borrowed::<f64>::new(vectors)?;
        let view = |&[source, middle, detector_step, row_step]: &[[f64; 3]; 4]| View {
            source,
            middle,
            detector_step,
            row_step,
        };
        let views: Vec<_> = vectors.as_ref().as_chunks().0.as_chunks().0.iter().map(view).collect();
        let new = if parallel { VectorBeam::parallel } else { VectorBeam::cone };
        new(&views, frame, shape, pixel_size).map(|beam| Self(Kind::Vectors(beam))).map_err(exception)
    }

    fn first_blind_view(&self) -> Option<usize> {
        if let Kind::Vectors(beam) = &self.0 { beam.first_blind_view() } else { None }
    }

    fn curved(&self) -> PyResult<Self> {
        let Kind::Fan(fan) = &self.0 else { return Err(PyTypeError::new_err("only a fan can be curved")) };
        fan.clone().curved().map(|fan| Self(Kind::Fan(fan))).map_err(exception)
    }

    /// The cone of a fan, and its number of slices.
    fn cone(
        &self,
        rows: usize,
        row_spacing: f64,
        center_row: f64,
        slices: Option<usize>,
        center_slice: Option<f64>,
        rise: f64,
    ) -> PyResult<(Self, usize)> {
        let Kind::Fan(fan) = &self.0 else { return Err(PyTypeError::new_err("a cone is made from a fan")) };
        let elevation = Elevation::new(rows).row_spacing(row_spacing).center_row(center_row).rise(rise);
        let elevation = center_slice
            .into_iter()
            .fold(slices.into_iter().fold(elevation, Elevation::slices), Elevation::center_slice);
        let cone = ConeBeam::new(fan.clone(), elevation).map_err(exception)?;
        let slices = cone.volume_shape()[0];
        Ok((Self(Kind::Cone(cone)), slices))
    }

    fn stack(&self, py: Python) -> PyResult<Stack> {
        compute(py, 1, |_| match self.0.clone() {
            Kind::Parallel(beam) => StackProjector::new(beam),
            Kind::Fan(beam) => StackProjector::new(beam),
            _ => Err(twinart::Error::Parameter("a stack needs a parallel or a fan beam".into())),
        })
        .map(|projector| Stack(Arc::new(projector)))
    }

    fn operator(&self, py: Python, single: bool) -> PyResult<Operator> {
        let kind = self.0.clone();
        compute(py, 1, |_| {
            Ok(Operator(if single { Either::Single(Typed::beam(kind)?) } else { Either::Double(Typed::beam(kind)?) }))
        })
    }
}

/// A geometry's operator for flat stacks of float32 slices.
#[pyclass(frozen, module = "twinart._core")]
pub struct Stack(pub Arc<StackProjector>);

type Product<'a> = &'a (dyn Fn(&StackProjector, &[f32], &Runtime) -> twinart::Result<Vec<f32>> + Sync);

impl Stack {
    fn product<'py>(&self, product: Product, input: &Bound<'py, PyAny>, threads: usize) -> PyResult<Bound<'py, PyAny>> {
        let values = Borrowed::new(input)?;
        array(input.py(), compute(input.py(), threads, |runtime| product(&self.0, values.as_ref(), runtime))?)
    }
}

#[pymethods]
impl Stack {
    /// For the solvers that sweep.
    fn operator(&self) -> Operator {
        Operator(Either::Single(Typed { operator: self.0.clone(), grid: None }))
    }

    fn apply<'py>(&self, x: &Bound<'py, PyAny>, threads: usize) -> PyResult<Bound<'py, PyAny>> {
        self.product(&StackProjector::project, x, threads)
    }

    fn apply_transposed<'py>(&self, y: &Bound<'py, PyAny>, threads: usize) -> PyResult<Bound<'py, PyAny>> {
        self.product(&StackProjector::backproject, y, threads)
    }

    fn backproject_weighted<'py>(
        &self,
        y: &Bound<'py, PyAny>,
        fineness: usize,
        threads: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.product(&|a, y, runtime| a.backproject_weighted(y, fineness, runtime), y, threads)
    }
}

pub struct Typed<T> {
    pub operator: Arc<dyn twinart::Operator<T>>,
    grid: Option<Grid<T>>,
}

/// An operator that knows where its pixels lie.
enum Grid<T> {
    Slice(Arc<Projector<T>>),
    Cone(Arc<ConeProjector<T>>),
    Vectors(Arc<VectorProjector<T>>),
}

impl<T: Real + Element> Typed<T> {
    fn beam(kind: Kind) -> twinart::Result<Self> {
        let projector = Arc::new(match kind {
            Kind::Parallel(beam) => Projector::new(beam),
            Kind::Fan(beam) => Projector::new(beam),
            Kind::Cone(beam) => {
                let projector = Arc::new(ConeProjector::new(beam)?);
                return Ok(Self { operator: projector.clone(), grid: Some(Grid::Cone(projector)) });
            }
            Kind::Vectors(beam) => {
                let projector = Arc::new(VectorProjector::new(beam)?);
                return Ok(Self { operator: projector.clone(), grid: Some(Grid::Vectors(projector)) });
            }
        }?);
        Ok(Self { operator: projector.clone(), grid: Some(Grid::Slice(projector)) })
    }

    fn csr(width: usize, arrays: [&Bound<PyAny>; 3]) -> PyResult<Self> {
        if Borrowed::<i32>::new(arrays[1]).is_ok() {
            Self::indexed::<i32>(width, arrays)
        } else {
            Self::indexed::<i64>(width, arrays)
        }
    }

    fn indexed<I: CsrIndex + Element>(width: usize, [offsets, columns, values]: [&Bound<PyAny>; 3]) -> PyResult<Self> {
        let py = values.py();
        let (offsets, columns, values) =
            (Borrowed::<I>::new(offsets)?, Borrowed::<I>::new(columns)?, Borrowed::new(values)?);
        let matrix = compute(py, 1, |_| Csr::new(width, offsets, columns, values))?;
        Ok(Self { operator: Arc::new(matrix), grid: None })
    }

    fn grid(&self) -> PyResult<&Grid<T>> {
        self.grid.as_ref().ok_or_else(|| PyTypeError::new_err("this needs a geometry, not a matrix"))
    }

    pub fn total_variation(&self, b: &[T], settings: Settings) -> PyResult<TotalVariation<T>> {
        match self.grid()? {
            Grid::Slice(projector) => TotalVariation::new(projector.clone(), b, settings),
            Grid::Cone(projector) => TotalVariation::on_cone(projector.clone(), b, settings),
            Grid::Vectors(projector) => TotalVariation::on_vectors(projector.clone(), b, settings),
        }
        .map_err(exception)
    }
}

pub fn bounds<T: Real + Element>(low: &Bound<PyAny>, high: &Bound<PyAny>) -> PyResult<Bounds<T>> {
    Bounds::new(Borrowed::new(low)?.as_ref(), Borrowed::new(high)?.as_ref()).map_err(exception)
}

/// A system matrix in one precision. Its methods take and give flat arrays of that precision.
#[pyclass(frozen, module = "twinart._core")]
pub struct Operator(pub Either<Typed<f32>, Typed<f64>>);

#[pymethods]
impl Operator {
    #[staticmethod]
    fn csr(width: usize, offsets: &Bound<PyAny>, columns: &Bound<PyAny>, values: &Bound<PyAny>) -> PyResult<Self> {
        let arrays = [offsets, columns, values];
        let single = Borrowed::<f32>::new(values).is_ok();
        Ok(Self(if single {
            Either::Single(Typed::csr(width, arrays)?)
        } else {
            Either::Double(Typed::csr(width, arrays)?)
        }))
    }

    /// With a bound at each end for each unknown.
    fn bounded(&self, low: &Bound<PyAny>, high: &Bound<PyAny>, shortest: bool) -> PyResult<Self> {
        Ok(Self(map_either!(&self.0, typed => {
            let bounded = Bounded::new(typed.operator.clone(), bounds(low, high)?).map_err(exception)?;
            Typed { operator: Arc::new(if shortest { bounded.shortest() } else { bounded }), grid: None }
        })))
    }

    fn shape(&self) -> (usize, usize) {
        either!(&self.0, typed => typed.operator.shape())
    }

    fn squared_norms<'py>(&self, py: Python<'py>, threads: usize) -> PyResult<Bound<'py, PyAny>> {
        let norms = either!(&self.0, typed => compute(py, threads, |runtime| typed.operator.squared_norms(runtime)))?;
        array(py, norms.into_owned())
    }

    fn apply<'py>(&self, py: Python<'py>, x: &Bound<PyAny>, threads: usize) -> PyResult<Bound<'py, PyAny>> {
        either!(&self.0, typed => {
            let x = Borrowed::new(x)?;
            array(py, compute(py, threads, |runtime| typed.operator.apply(x.as_ref(), runtime))?)
        })
    }

    fn apply_transposed<'py>(&self, py: Python<'py>, y: &Bound<PyAny>, threads: usize) -> PyResult<Bound<'py, PyAny>> {
        either!(&self.0, typed => {
            let y = Borrowed::new(y)?;
            array(py, compute(py, threads, |runtime| typed.operator.apply_transposed(y.as_ref(), runtime))?)
        })
    }

    fn backproject_weighted<'py>(
        &self,
        py: Python<'py>,
        y: &Bound<PyAny>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        either!(&self.0, typed => {
            let (grid, y) = (typed.grid()?, Borrowed::new(y)?);
            array(py, compute(py, threads, |runtime| match grid {
                Grid::Slice(projector) => projector.backproject_weighted(y.as_ref(), runtime),
                Grid::Cone(projector) => projector.backproject_weighted(y.as_ref(), runtime),
                // Its rays thin out with the square of the distance, which is the weight.
                Grid::Vectors(_) => typed.operator.apply_transposed(y.as_ref(), runtime),
            })?)
        })
    }

    /// `rebinning` has the fields of the crate's, in order.
    fn backproject_rebinned<'py>(
        &self,
        y: &Bound<'py, PyAny>,
        rebinning: (f64, usize, usize, f64),
        threads: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, (first_angle, per_half_turn, offsets, pitch)) = (y.py(), rebinning);
        let rebinning = Rebinning { first_angle, per_half_turn, offsets, pitch };
        either!(&self.0, typed => {
            let Grid::Cone(projector) = typed.grid()? else { return Err(PyTypeError::new_err("this needs a cone")) };
            let y = Borrowed::new(y)?;
            array(py, compute(py, threads, |runtime| projector.backproject_rebinned(y.as_ref(), rebinning, runtime))?)
        })
    }

    /// The CSR arrays `(values, columns, offsets)`.
    fn entries<'py>(&self, py: Python<'py>) -> PyResult<[Bound<'py, PyAny>; 3]> {
        either!(&self.0, typed => {
            let (offsets, columns, values) = compute(py, 1, |runtime| twinart::csr_arrays(&*typed.operator, runtime))?;
            Ok([array(py, values)?, array(py, columns)?, array(py, offsets)?])
        })
    }
}
