//! Errors, precision and the interpreter lock.

use std::sync::{Arc, OnceLock};

use pyo3::exceptions::{PyOSError, PyValueError};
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
