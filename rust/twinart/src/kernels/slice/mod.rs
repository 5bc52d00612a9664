//! The matrix-free operator of a geometry for one slice, with neighbouring pixels in the vectors.
//!
//! ```text
//! image = [strip of 32 lines][line][pixel], with zeros between the lines:
//!
//!   strip 0 | zeros | line 0 | zeros | line 1 | zeros | … | line 31 | zeros |
//!   strip 1 | zeros | line 32 | …
//! ```
//!
//! A line is a row for rays nearer the vertical, and otherwise a column: the image is transposed when the views turn.
//! `sheared` serves evenly spaced parallel rays. `ray_driven` serves any rays, on lines interleaved in pairs.

mod bands;
mod kernel;
mod padded_image;
mod products;
mod ray_driven;
mod ray_driven_loops;
mod rearrange;
mod sheared;
mod sheared_loops;
pub(crate) mod strips;
mod sweep;
mod tv;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

use crate::error::require_positive;
use crate::geometry::track::{self, Run};
use crate::kernels::rows;
use crate::order::Path;
use crate::real::compiled;
use crate::settings::require_fit;
use crate::{Geometry, Job, Operator, Ray, Real, Result, Row, RowBuffer, Runtime, Settings};
use bands::Bands;
pub(crate) use kernel::Kernel;
pub(crate) use padded_image::{Arrangement, NARROWEST_SHARED, PaddedImage};
use products::Product;
pub(crate) use ray_driven::RayDriven;
pub(crate) use ray_driven_loops::{APART, BATCH, Batch, Crossings, Depth, PAIRS};
pub(crate) use sheared::Sheared;
pub(crate) use sheared_loops::Flanks;

struct Gram<T> {
    /// One for each run.
    bands: Vec<Bands<T>>,
    largest_squared_norm: f64,
}

/// The system matrix of a [`Geometry`], never stored: an entry is the length of a ray within a pixel.
///
/// Rows run over `[view, detector]` and columns over `[row, column]`, with row 0 on top. Down- and up-sweeps take
/// a view at a time, vectorised and split across threads, and equal the row-by-row sweeps up to rounding. Other
/// paths trace one row at a time, which is much slower.
///
/// ```
/// use twinart::{Layout, Operator, ParallelBeam, Projector, Runtime};
///
/// let a = Projector::<f32>::new(ParallelBeam::new(Layout::new(&[0.0], 2))?)?;
/// assert_eq!(a.apply(&[1.0, 2.0, 3.0, 4.0], &Runtime::new(1)?)?, [4.0, 6.0]);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct Projector<T> {
    geometry: Box<dyn Geometry>,
    detectors: usize,
    size: usize,
    pixel_size: f64,
    pub(crate) runs: Vec<Run>,
    /// The runs of view `v` are `view_starts[v]..view_starts[v + 1]`.
    view_starts: Vec<usize>,
    gram: OnceLock<Gram<T>>,
}

impl<T: Real> Projector<T> {
    /// Sorts the rays into runs. The row norms wait for [`prepare`](Operator::prepare) or the first sweep.
    pub fn new(geometry: impl Geometry + 'static) -> Result<Self> {
        let ((_, detectors), size, pixel_size) = (geometry.sinogram_shape(), geometry.size(), geometry.pixel_size());
        let (runs, view_starts) = track::runs(&geometry)?;
        require_positive(
            "pixel_size in the working precision",
            T::of(pixel_size).f64() * T::of(1.0 / pixel_size).f64(),
        )?;
        Ok(Self { geometry: Box::new(geometry), detectors, size, pixel_size, runs, view_starts, gram: OnceLock::new() })
    }

    /// The geometry.
    pub fn geometry(&self) -> &dyn Geometry {
        &*self.geometry
    }

    pub(crate) fn views(&self) -> usize {
        self.view_starts.len() - 1
    }

    /// The runtime for each of `images` that are worked on side by side.
    fn runtime_for(&self, images: usize, runtime: &Runtime) -> Runtime {
        runtime.within(images).parallel_if(self.size >= NARROWEST_SHARED)
    }

    fn ray(&self, view: usize, detector: usize) -> Ray {
        track::ray_of(&*self.geometry, view, detector)
    }

    pub(crate) fn kernel(&self, run: &Run, runtime: &Runtime) -> Kernel<T> {
        Kernel::new(self.size, run.rays.clone(), |j| self.ray(run.view, j), self.geometry.is_parallel(), runtime)
    }

    fn rows_of(&self, run: &Run) -> Range<usize> {
        run.view * self.detectors + run.rays.start..run.view * self.detectors + run.rays.end
    }

    fn gram(&self, runtime: &Runtime) -> Result<&Gram<T>> {
        if let Some(gram) = self.gram.get() {
            return Ok(gram);
        }
        let gram = compiled!(T, |R| fn(&Projector<R>, &Runtime) -> Result<Gram<R>> = Projector::new_gram);
        // Computed outside the cell: a worker that waited on it could be the one needed to finish it.
        gram(self, runtime).map(|gram| self.gram.get_or_init(|| gram))
    }

    fn new_gram(&self, runtime: &Runtime) -> Result<Gram<T>> {
        let bands = runtime.map(&self.runs, |run| Ok(Bands::new(self.kernel(run, runtime).gram())))?;
        let largest = bands.iter().flat_map(|run| &run.squared_norms).fold(T::ZERO, |a, b| a.at_least(*b));
        Ok(Gram { bands, largest_squared_norm: largest.f64() })
    }
}

impl<T: Real> Operator<T> for Projector<T> {
    fn shape(&self) -> (usize, usize) {
        (self.views() * self.detectors, self.size * self.size)
    }

    fn row<'a>(&'a self, index: usize, buffer: &'a mut RowBuffer<T>) -> Row<'a, T> {
        buffer.columns.clear();
        buffer.values.clear();
        track::trace(self.ray(index / self.detectors, index % self.detectors), self.size, self.pixel_size, buffer);
        Row::Narrow(&buffer.columns, &buffer.values)
    }

    fn squared_norms(&self, runtime: &Runtime) -> Result<Cow<'_, [f64]>> {
        let norms = self.gram(runtime)?.bands.iter().flat_map(|run| &run.squared_norms);
        Ok(norms.map(|norm| norm.f64() * self.pixel_size * self.pixel_size).collect())
    }

    fn prepare(&self, runtime: &Runtime) -> Result<()> {
        self.gram(runtime).map(drop)
    }

    fn sweep(&self, jobs: &mut [Job<T>], path: &Path, settings: &Settings, runtime: &Runtime) -> Result<()> {
        if !path.is_natural() {
            return rows::sweep(&self, &self.squared_norms(runtime)?, jobs, path, settings, runtime);
        }
        require_fit(jobs, self.shape())?;
        let sweep = compiled!(T, |R| fn(&Projector<R>, &mut [Job<R>], &Path, &Settings, &Runtime) -> Result<()>
            = Projector::sweep_in_order);
        sweep(self, jobs, path, settings, runtime)
    }

    fn apply(&self, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        compiled!(T, |R| Product<R> = Projector::project)(self, x, runtime)
    }

    fn apply_transposed(&self, y: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        compiled!(T, |R| Product<R> = Projector::backproject)(self, y, runtime)
    }
}
