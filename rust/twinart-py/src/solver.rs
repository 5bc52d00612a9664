//! The solvers. Right-hand sides come as one flat array, member after member.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use twinart::{Link, Stop};

use crate::array::{Borrowed, member_array};
use crate::convert::{Either, compute, either, exception, map_either};
use crate::operator::{Operator, Stack, bounds};
use crate::order::Order;

#[pyclass(frozen, module = "twinart._core")]
pub struct Settings(pub twinart::Settings);

#[pymethods]
impl Settings {
    #[new]
    fn new(relaxation: f64, damping: f64, low: f64, high: f64) -> PyResult<Self> {
        let settings = twinart::Settings::default().relaxation(relaxation);
        settings.and_then(|s| s.damping(damping)?.bounds(low, high)).map(Self).map_err(exception)
    }
}

/// Builds one of the solvers that sweep any operator, and finishes it by `$finish`.
macro_rules! sweeping {
    ($solver:ident, $operator:expr, $b:expr, $order:expr, $settings:expr, $finish:expr) => {
        Ok(Self(map_either!(&$operator.0, typed => {
            let b = Borrowed::new($b)?;
            let solver = twinart::$solver::new(typed.operator.clone(), b.as_ref(), $order.0.clone(), $settings.0);
            solver.map_err(exception).and_then($finish)?
        })))
    };
}

#[pyclass(module = "twinart._core")]
pub struct Kaczmarz(Either<twinart::Kaczmarz<'static, f32>, twinart::Kaczmarz<'static, f64>>);

#[pymethods]
impl Kaczmarz {
    #[new]
    fn new(operator: &Operator, b: &Bound<PyAny>, order: &Order, settings: &Settings) -> PyResult<Self> {
        sweeping!(Kaczmarz, operator, b, order, settings, Ok)
    }

    fn start_from(&mut self, member: usize, x: &Bound<PyAny>) -> PyResult<()> {
        either!(&mut self.0, solver => solver.start_from(member, Borrowed::new(x)?.as_ref()).map_err(exception))
    }

    fn set_data(&mut self, member: usize, b: &Bound<PyAny>) -> PyResult<()> {
        either!(&mut self.0, solver => solver.set_data(member, Borrowed::new(b)?.as_ref()).map_err(exception))
    }

    fn set_relaxation(&mut self, relaxation: f64) -> PyResult<()> {
        either!(&mut self.0, solver => solver.set_relaxation(relaxation).map_err(exception))
    }

    #[pyo3(signature = (active, threads, count = 1))]
    fn step(&mut self, py: Python, active: Vec<usize>, threads: usize, count: u64) -> PyResult<()> {
        either!(&mut self.0, solver => {
            compute(py, threads, |runtime| (0..count).try_for_each(|_| solver.step(&active, runtime).map(drop)))
        })
    }

    fn image<'py>(&self, py: Python<'py>, member: usize) -> PyResult<Bound<'py, PyAny>> {
        either!(&self.0, solver => member_array(py, solver.image(member)))
    }
}

#[pyclass(module = "twinart._core")]
pub struct ColumnAction(Either<twinart::ColumnAction<'static, f32>, twinart::ColumnAction<'static, f64>>);

#[pymethods]
impl ColumnAction {
    /// `ends` has a bound at each end for each unknown.
    #[new]
    fn new(
        transpose: &Operator,
        b: &Bound<PyAny>,
        order: &Order,
        settings: &Settings,
        ends: Option<[Bound<PyAny>; 2]>,
    ) -> PyResult<Self> {
        sweeping!(ColumnAction, transpose, b, order, settings, |solver| match &ends {
            Some([low, high]) => solver.within(bounds(low, high)?).map_err(exception),
            None => Ok(solver),
        })
    }

    fn start_from(&mut self, member: usize, x: &Bound<PyAny>) -> PyResult<()> {
        either!(&mut self.0, solver => {
            let start = Borrowed::new(x)?;
            compute(x.py(), 1, |runtime| solver.start_from(member, start.as_ref(), runtime))
        })
    }

    fn step(&mut self, py: Python, active: Vec<usize>, threads: usize) -> PyResult<Vec<f64>> {
        either!(&mut self.0, solver => compute(py, threads, |runtime| solver.step(&active, runtime)))
    }

    fn image<'py>(&self, py: Python<'py>, member: usize) -> PyResult<Bound<'py, PyAny>> {
        either!(&self.0, solver => member_array(py, solver.image(member)))
    }

    fn residual<'py>(&self, py: Python<'py>, member: usize) -> PyResult<Bound<'py, PyAny>> {
        either!(&self.0, solver => member_array(py, solver.residual(member)))
    }
}

/// Why a member should stop, if it should.
type Reason = Option<&'static str>;

#[pyclass(module = "twinart._core")]
pub struct Twin(Either<twinart::Twin<'static, f32>, twinart::Twin<'static, f64>>);

#[pymethods]
impl Twin {
    /// Without a slack it runs until it has converged.
    #[new]
    fn new(
        operator: &Operator,
        b: &Bound<PyAny>,
        order: &Order,
        settings: &Settings,
        slack: Option<usize>,
    ) -> PyResult<Self> {
        sweeping!(Twin, operator, b, order, settings, |solver| match slack {
            Some(slack) => solver.slack(slack).map_err(exception),
            None => Ok(solver.until_converged()),
        })
    }

    /// `(gauge, is_best, reason)` for each member.
    fn step(&mut self, py: Python, active: Vec<usize>, threads: usize) -> PyResult<Vec<(f64, bool, Reason)>> {
        let reports = either!(&mut self.0, solver => compute(py, threads, |runtime| solver.step(&active, runtime)))?;
        Ok(reports.iter().map(|report| (report.gauge, report.is_best, report.stop.map(Stop::reason))).collect())
    }

    fn twin<'py>(&self, py: Python<'py>, member: usize, up: bool) -> PyResult<Bound<'py, PyAny>> {
        either!(&self.0, solver => member_array(py, solver.twins(member).map(|twins| twins[usize::from(up)])))
    }
}

#[pyclass(module = "twinart._core")]
pub struct MutualStep(Either<twinart::MutualStep<'static, f32>, twinart::MutualStep<'static, f64>>);

#[pymethods]
impl MutualStep {
    #[new]
    fn new(
        operator: &Operator,
        b: &Bound<PyAny>,
        order: &Order,
        settings: &Settings,
        tolerance: f64,
        until_converged: bool,
    ) -> PyResult<Self> {
        sweeping!(MutualStep, operator, b, order, settings, |solver| {
            if until_converged { solver.until_converged() } else { solver }.tolerance(tolerance).map_err(exception)
        })
    }

    fn start_from(&mut self, member: usize, down: &Bound<PyAny>, up: &Bound<PyAny>) -> PyResult<()> {
        either!(&mut self.0, solver => {
            solver.start_from(member, [Borrowed::new(down)?.as_ref(), Borrowed::new(up)?.as_ref()]).map_err(exception)
        })
    }

    /// `(gauge, reason)` for each member.
    fn propose(&mut self, py: Python, active: Vec<usize>, threads: usize) -> PyResult<Vec<(f64, Reason)>> {
        let reports = either!(&mut self.0, solver => compute(py, threads, |runtime| solver.propose(&active, runtime)))?;
        Ok(reports.iter().map(|report| (report.gauge, report.stop.map(Stop::reason))).collect())
    }

    fn accept(&mut self, py: Python, active: Vec<usize>, threads: usize) -> PyResult<Vec<f64>> {
        either!(&mut self.0, solver => compute(py, threads, |runtime| solver.accept(&active, runtime)))
    }

    fn twin<'py>(&self, py: Python<'py>, member: usize, up: bool) -> PyResult<Bound<'py, PyAny>> {
        either!(&self.0, solver => member_array(py, solver.twins(member).map(|twins| twins[usize::from(up)])))
    }
}

#[pyclass(module = "twinart._core")]
pub struct TotalVariation(Either<twinart::TotalVariation<f32>, twinart::TotalVariation<f64>>);

#[pymethods]
impl TotalVariation {
    #[new]
    fn new(operator: &Bound<PyAny>, b: &Bound<PyAny>, settings: &Settings, across_slices: bool) -> PyResult<Self> {
        let solver = match operator.cast::<Stack>() {
            Ok(stack) => {
                let (projector, b) = (stack.get().0.clone(), Borrowed::new(b)?);
                Either::Single(twinart::TotalVariation::on_stack(projector, b.as_ref(), settings.0).map_err(exception)?)
            }
            Err(_) => map_either!(&operator.cast::<Operator>()?.get().0, typed => {
                typed.total_variation(Borrowed::new(b)?.as_ref(), settings.0)?
            }),
        };
        Ok(Self(if across_slices {
            map_either!(solver, one => one.across_slices().map_err(exception)?)
        } else {
            solver
        }))
    }

    #[staticmethod]
    fn on_grid(operator: &Operator, shape: [usize; 3], b: &Bound<PyAny>, settings: &Settings) -> PyResult<Self> {
        Ok(Self(map_either!(&operator.0, typed => {
            let (operator, values) = (typed.operator.clone(), Borrowed::new(b)?);
            compute(b.py(), 1, |runtime| twinart::TotalVariation::on_grid(operator, shape, values.as_ref(), settings.0, runtime))?
        })))
    }

    fn set_weights(&mut self, weights: &Bound<PyAny>) -> PyResult<()> {
        either!(&mut self.0, solver => solver.set_weights(Borrowed::new(weights)?.as_ref()).map_err(exception))
    }

    fn set_bounds(&mut self, members: Vec<usize>, low: &Bound<PyAny>, high: &Bound<PyAny>) -> PyResult<()> {
        either!(&mut self.0, solver => {
            let shared = bounds(low, high)?;
            members.iter().try_for_each(|member| solver.set_bounds(*member, shared.clone())).map_err(exception)
        })
    }

    fn set_data(&mut self, member: usize, b: &Bound<PyAny>) -> PyResult<()> {
        either!(&mut self.0, solver => solver.set_data(member, Borrowed::new(b)?.as_ref()).map_err(exception))
    }

    /// Without a weight `in_time`, the solvers share their edges.
    #[staticmethod]
    fn step_together(
        py: Python,
        mut series: Vec<PyRefMut<Self>>,
        weight: f64,
        in_time: Option<f64>,
        threads: usize,
    ) -> PyResult<f64> {
        let link = in_time.map_or(Link::Edges, Link::Time);
        let (mut singles, mut doubles) = (Vec::new(), Vec::new());
        series.iter_mut().for_each(|one| match &mut one.0 {
            Either::Single(solver) => singles.push(solver),
            Either::Double(solver) => doubles.push(solver),
        });
        compute(py, threads, |runtime| match (singles.len(), doubles.len()) {
            (_, 0) => twinart::TotalVariation::step_together(&mut singles, weight, link, runtime).map(Some),
            (0, _) => twinart::TotalVariation::step_together(&mut doubles, weight, link, runtime).map(Some),
            _ => Ok(None),
        })?
        .ok_or_else(|| PyValueError::new_err("the frames differ too much in size to be solved in one precision"))
    }

    fn step(&mut self, py: Python, active: Vec<usize>, weight: f64, threads: usize) -> PyResult<Vec<f64>> {
        either!(&mut self.0, solver => compute(py, threads, |runtime| solver.step(&active, weight, runtime)))
    }

    fn image<'py>(&self, py: Python<'py>, member: usize) -> PyResult<Bound<'py, PyAny>> {
        either!(&self.0, solver => member_array(py, solver.image(member)))
    }
}
