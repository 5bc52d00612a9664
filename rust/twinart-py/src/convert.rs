//! Errors, arrays, precision and the interpreter lock.

use std::sync::{Arc, OnceLock};

use numpy::{Element, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::{PyIndexError, PyOSError, PyValueError};
use pyo3::prelude::*;
use twinart::{Error, Runtime};

/// Something in float32 or in float64.
pub enum Either<S, D> {
    Single(S),
    Double(D),
}

/// Evaluates `$body` for whichever precision `$either` holds.
macro_rules! either {
    ($either:expr, $value:pat => $body:expr) => {
        match $either {
            $crate::convert::Either::Single($value) => $body,
            $crate::convert::Either::Double($value) => $body,
        }
    };
}

/// As `either!`, with the result in the same precision.
macro_rules! map_either {
    ($either:expr, $value:pat => $body:expr) => {
        match $either {
            $crate::convert::Either::Single($value) => $crate::convert::Either::Single($body),
            $crate::convert::Either::Double($value) => $crate::convert::Either::Double($body),
        }
    };
}

pub(crate) use {either, map_either};

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Threads(_) => PyOSError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// Runs `work` without the interpreter lock. An exception from a signal handler, as on Ctrl-C, ends it.
pub fn compute<R: Send>(
    py: Python,
    threads: usize,
    work: impl FnOnce(&Runtime) -> twinart::Result<R> + Send,
) -> PyResult<R> {
    let raised = Arc::new(OnceLock::new());
    let slot = raised.clone();
    let signalled = move || Python::attach(|py| py.check_signals()).map_err(|error| slot.set(error)).is_err();
    let runtime = Runtime::new(threads).map_err(exception)?.interruptible(signalled);
    let result = py.detach(|| work(&runtime));
    raised.get().map_or_else(|| result.map_err(exception), |error| Err(error.clone_ref(py)))
}

pub fn array<'py, T: Element>(py: Python<'py>, values: Vec<T>) -> Bound<'py, PyAny> {
    PyArray1::from_vec(py, values).into_any()
}

pub fn member_array<'py, T: Element + Copy>(py: Python<'py>, values: Option<&[T]>) -> PyResult<Bound<'py, PyAny>> {
    values.map(|values| array(py, values.to_vec())).ok_or_else(|| PyIndexError::new_err("no such member"))
}

/// A contiguous, aligned, one-dimensional NumPy array, read in place.
pub struct Borrowed<T: 'static> {
    _owner: Py<PyArray1<T>>,
    /// Valid for as long as the owner lives, and handed out for no longer.
    values: &'static [T],
}

impl<T: Element> Borrowed<T> {
    #[allow(unsafe_code)]
    pub fn new(array: &Bound<PyAny>) -> PyResult<Self> {
        let array: PyReadonlyArray1<T> = array.extract()?;
        let values = array.as_slice()?;
        // SAFETY: `_owner` keeps the array alive, and NumPy does not move the data of an array that something
        // else refers to. As with any NumPy routine that releases the lock, the caller must not write to the
        // array meanwhile; the crate checks the bounds of every index that it reads from these values.
        let values = unsafe { std::slice::from_raw_parts(values.as_ptr(), values.len()) };
        Ok(Self { _owner: array.as_unbound().clone_ref(array.py()), values })
    }
}

impl<T> AsRef<[T]> for Borrowed<T> {
    fn as_ref(&self) -> &[T] {
        self.values
    }
}
