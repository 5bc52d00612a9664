//! The matrix-free operator of any path, by a shear and a warp (Lacroute and Levoy, 1994).
//!
//! ```text
//! volume = [row][column][slice] for rays that cross rows or columns, [slice][row][column] for those that cross slices
//! a grid = [sample across the lines][even or odd][sample along the lines]
//! ```
//!
//! A view is first taken on a grid of rays that is parallel to the volume's planes, at two samples for each voxel. Each
//! plane then only has to be scaled and shifted, one axis after the other, which the vectors do along its lines. The
//! detector's own rays are interpolated in that grid.

mod grid;
mod line_map;
mod pass;
mod steps;
mod volume;

use std::borrow::Cow;
use std::sync::OnceLock;

use crate::error::{require, require_length, require_positive};
use crate::geometry::blocks::neighbours;
use crate::kernels::rows;
use crate::order::Path;
use crate::real::compiled;
use crate::settings::require_fit;
use crate::{Job, Operator, Real, Result, Row, RowBuffer, Runtime, Settings, VectorBeam};
use grid::Grid;
use volume::Volume;

/// Fewer voxels are swept faster by one thread than by several.
const LEAST_SHARED: usize = 1 << 17;

/// The system matrix of a [`VectorBeam`], never stored.
///
/// Rows run over `[view, row, detector]` and columns over `[slice, row, column]`. An entry is the length of a ray
/// between two planes of voxels, times the share of its footprint that the voxel covers there. Sweeps are those of
/// [`ConeProjector`](crate::ConeProjector), so neighbouring views should follow each other.
///
/// ```
/// use twinart::{Operator, Runtime, VectorBeam, VectorProjector, View};
///
/// let view = View { source: [0.0, 0.6, 0.8], middle: [0.0; 3], detector_step: [1.0, 0.0, 0.0], row_step: [0.0, 1.0, 0.0] };
/// let a = VectorProjector::<f32>::new(VectorBeam::parallel(&[view], [3, 3], [4, 16, 16], 1.0)?)?;
/// assert!((a.apply(&[1.0; 4 * 16 * 16], &Runtime::new(1)?)?[4] - 5.0).abs() < 1e-5);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct VectorProjector<T> {
    beam: VectorBeam,
    /// For each view: one, or several where its rays spread too widely for one.
    grids: Vec<Vec<Grid>>,
    /// The steps of a sweep.
    runs: Vec<Vec<usize>>,
    couplings: OnceLock<(Vec<T>, f64)>,
    norms: OnceLock<Vec<f64>>,
}

type Product<T> = fn(&VectorProjector<T>, &[T], &Runtime) -> Result<Vec<T>>;

impl<T: Real> VectorProjector<T> {
    /// For up to 2³² voxels. The weights of a sweep wait for [`prepare`](Operator::prepare) or the first one.
    pub fn new(beam: VectorBeam) -> Result<Self> {
        let ([slices, rows, columns], pixel) = (beam.volume_shape(), beam.pixel_size());
        require(slices as u64 * rows as u64 * columns as u64 <= 1 << 32, || {
            format!("a volume of {slices} × {rows} × {columns} voxels is too large for one solve")
        })?;
        require_positive("pixel_size in the working precision", T::of(pixel).f64() * T::of(1.0 / pixel).f64())?;
        let grids = (0..beam.views.len()).map(|view| Grid::of_view(&beam, view)).collect();
        let runs = neighbours(beam.views.len(), beam.turns());
        Ok(Self { beam, grids, runs, couplings: OnceLock::new(), norms: OnceLock::new() })
    }

    /// The geometry.
    pub fn geometry(&self) -> &VectorBeam {
        &self.beam
    }

    fn runtime_for(&self, volumes: usize, runtime: &Runtime) -> Runtime {
        runtime.within(volumes).parallel_if(self.shape().1 >= LEAST_SHARED)
    }

    /// The rays in a view.
    fn frame(&self) -> usize {
        self.shape().0 / self.grids.len()
    }

    /// Whether a view starts with the volume's lines along the slices.
    fn is_upright(&self, view: usize) -> bool {
        self.grids[view].first().is_none_or(Grid::is_upright)
    }

    /// The views in an order that turns the volume least often.
    fn by_layout(&self) -> Vec<usize> {
        let mut views = Vec::from_iter(0..self.grids.len());
        views.sort_by_key(|view| self.is_upright(*view));
        views
    }

    fn volume_of(&self, image: &[T], view: usize, runtime: &Runtime) -> Result<Volume<T>> {
        let mut volume = Volume::new(self.beam.volume_shape(), self.is_upright(view));
        volume.load(image, runtime).map(|()| volume)
    }

    fn project(&self, image: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        require_length("the volume", image.len(), self.shape().1)?;
        let (runtime, views, mut data) =
            (self.runtime_for(1, runtime), self.by_layout(), vec![T::ZERO; self.shape().0]);
        runtime.enter(|| {
            let mut volume = self.volume_of(image, views[0], &runtime)?;
            for view in views {
                let own = &mut data[view * self.frame()..][..self.frame()];
                self.gather(&mut volume, view, own, &runtime)?;
                own.iter_mut().for_each(|value| *value *= T::of(self.beam.pixel_size()));
            }
            Ok(())
        })?;
        Ok(data)
    }

    fn backproject(&self, data: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        require_length("the views", data.len(), self.shape().0)?;
        let (runtime, views, mut image) =
            (self.runtime_for(1, runtime), self.by_layout(), vec![T::ZERO; self.shape().1]);
        runtime.enter(|| {
            let mut volume = Volume::new(self.beam.volume_shape(), self.is_upright(views[0]));
            for some in views.chunks(runtime.threads()) {
                let frames: Vec<_> =
                    some.iter().map(|&view| (view, &data[view * self.frame()..][..self.frame()])).collect();
                self.scatter(&mut volume, &frames, &runtime)?;
            }
            volume.store(&mut image, &runtime)
        })?;
        image.iter_mut().for_each(|value| *value *= T::of(self.beam.pixel_size()));
        Ok(image)
    }

    /// Calls `visit(voxel, entry)` for the entries of a row, in voxels.
    fn trace(&self, index: usize, visit: &mut dyn FnMut(usize, f64)) {
        let (view, ray, detectors) = (index / self.frame(), index % self.frame(), self.beam.data_shape()[2]);
        for grid in self.grids.get(view).into_iter().flatten() {
            grid.trace(&self.beam, [ray / detectors, ray % detectors], visit);
        }
    }
}

impl<T: Real> Operator<T> for VectorProjector<T> {
    fn shape(&self) -> (usize, usize) {
        (self.beam.data_shape().iter().product(), self.beam.volume_shape().iter().product())
    }

    fn row<'a>(&'a self, index: usize, buffer: &'a mut RowBuffer<T>) -> Row<'a, T> {
        buffer.columns.clear();
        buffer.values.clear();
        self.trace(index, &mut |voxel, entry| {
            buffer.columns.push(voxel as u32);
            buffer.values.push(T::of(entry * self.beam.pixel_size()));
        });
        Row::Narrow(&buffer.columns, &buffer.values)
    }

    fn squared_norms(&self, runtime: &Runtime) -> Result<Cow<'_, [f64]>> {
        if self.norms.get().is_none() {
            let mut norms = vec![0.0; self.shape().0];
            runtime.each(norms.chunks_mut(self.frame()).zip((0..).step_by(self.frame())), |(norms, first)| {
                for (norm, index) in norms.iter_mut().zip(first..) {
                    self.trace(index, &mut |_, entry| *norm += entry * entry);
                    *norm = if *norm > T::SHORTEST_RAY.powi(2) { *norm * self.beam.pixel_size().powi(2) } else { 0.0 };
                }
                Ok(())
            })?;
            self.norms.get_or_init(|| norms);
        }
        Ok(Cow::Borrowed(self.norms.get_or_init(Vec::new)))
    }

    fn prepare(&self, runtime: &Runtime) -> Result<()> {
        compiled!(T, |R| fn(&VectorProjector<R>, &Runtime) -> Result<()> = |a, runtime| a.couplings(runtime).map(drop))(
            self, runtime,
        )
    }

    fn sweep(&self, jobs: &mut [Job<T>], path: &Path, settings: &Settings, runtime: &Runtime) -> Result<()> {
        if !path.is_natural() {
            return rows::sweep(&self, &self.squared_norms(runtime)?, jobs, path, settings, runtime);
        }
        require_fit(jobs, self.shape())?;
        let sweep = compiled!(T, |R| fn(&VectorProjector<R>, &mut [Job<R>], &Path, &Settings, &Runtime) -> Result<()>
            = VectorProjector::sweep_in_order);
        sweep(self, jobs, path, settings, runtime)
    }

    fn apply(&self, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        compiled!(T, |R| Product<R> = VectorProjector::project)(self, x, runtime)
    }

    fn apply_transposed(&self, y: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        compiled!(T, |R| Product<R> = VectorProjector::backproject)(self, y, runtime)
    }
}
