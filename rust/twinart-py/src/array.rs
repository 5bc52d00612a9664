//! Flat NumPy arrays in and out, with no copy. Python's own protocols are enough for that.

use std::any::Any;

use pyo3::buffer::{Element, PyBuffer};
use pyo3::exceptions::{PyIndexError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// A number that NumPy knows by this type string, less the byte order.
pub trait Number: Element + Send + Sync + 'static {
    const CODE: &str;
}

macro_rules! number {
    ($($type:ty: $code:literal),*) => {$(impl Number for $type { const CODE: &str = $code; })*};
}

number!(f32: "f4", f64: "f8", u32: "u4", u64: "u8", i64: "i8");

/// A vector that an array views through NumPy's array interface, and keeps alive.
#[pyclass(frozen, module = "twinart._core")]
struct Owner {
    _values: Box<dyn Any + Send + Sync>,
    #[pyo3(get, name = "__array_interface__")]
    interface: Py<PyDict>,
}

pub fn array<'py, T: Number>(py: Python<'py>, mut values: Vec<T>) -> PyResult<Bound<'py, PyAny>> {
    let interface = PyDict::new(py);
    interface.set_item("version", 3)?;
    interface.set_item("shape", (values.len(),))?;
    interface.set_item("typestr", format!("={}", T::CODE))?;
    interface.set_item("data", (values.as_mut_ptr().expose_provenance(), false))?;
    py.import("numpy")?.call_method1("asarray", (Owner { _values: Box::new(values), interface: interface.unbind() },))
}

pub fn member_array<'py, T: Number>(py: Python<'py>, values: Option<&[T]>) -> PyResult<Bound<'py, PyAny>> {
    array(py, values.ok_or_else(|| PyIndexError::new_err("no such member"))?.to_vec())
}

/// A contiguous, aligned, one-dimensional array, read in place.
pub struct Borrowed<T> {
    buffer: PyBuffer<T>,
    /// Kept here, since a matrix asks for them at every row.
    address: usize,
    length: usize,
}

impl<T: Element> Borrowed<T> {
    pub fn new(array: &Bound<PyAny>) -> PyResult<Self> {
        match PyBuffer::get(array) {
            Ok(buffer) if buffer.dimensions() == 1 && buffer.is_c_contiguous() => {
                Ok(Self { address: buffer.buf_ptr().expose_provenance(), length: buffer.item_count(), buffer })
            }
            _ => Err(PyTypeError::new_err(format!("expected a flat array of {}", std::any::type_name::<T>()))),
        }
    }
}

impl<T: Element> AsRef<[T]> for Borrowed<T> {
    #[inline(always)]
    #[allow(unsafe_code)]
    fn as_ref(&self) -> &[T] {
        if self.length == 0 {
            return &[];
        }
        // SAFETY: `new` saw contiguous, aligned items of this type, and their exporter keeps them in place until
        // the buffer is dropped. As with any NumPy routine that releases the lock, the caller must not write to the
        // array meanwhile; the crate checks the bounds of every index that it reads from these values.
        unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(self.address), self.length) }
    }
}

/// The same, to be written in place.
pub struct Lent<T>(Borrowed<T>);

impl<T: Element> Lent<T> {
    pub fn new(array: &Bound<PyAny>) -> PyResult<Self> {
        let borrowed = Borrowed::new(array)?;
        if borrowed.buffer.readonly() {
            Err(PyTypeError::new_err("expected an array that can be written"))
        } else {
            Ok(Self(borrowed))
        }
    }
}

impl<T: Element> AsMut<[T]> for Lent<T> {
    #[allow(unsafe_code)]
    fn as_mut(&mut self) -> &mut [T] {
        if self.0.length == 0 {
            return &mut [];
        }
        // SAFETY: as for `Borrowed`, and `new` saw that it may be written. The package passes only arrays that it has
        // made for this call's result, so nothing else refers to them meanwhile.
        unsafe { std::slice::from_raw_parts_mut(std::ptr::with_exposed_provenance_mut(self.0.address), self.0.length) }
    }
}
