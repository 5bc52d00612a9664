//! The matrix-free operator of a cone beam: a fan across, and a map between slices and rows along the axis.
//!
//! ```text
//! volume = [tile of 16 × 16 pixels][row][column][slice]
//! a view = [detector][row], with zeros above and below
//! ```
//!
//! The vectors run along the rotation axis in both. A ray sums the columns of voxels that it meets within a layer
//! of depth, and a banded matrix takes that sum from slices to rows.

mod banded;
mod columns;
mod couplings;
mod helical_fbp;
mod layers;
mod pass;
mod plan;
mod sweep;
mod tv;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

use crate::error::{require, require_length, require_positive};
use crate::geometry::blocks::{Block, blocks_among, neighbours};
use crate::geometry::track;
use crate::kernels::rows;
use crate::order::Path;
use crate::real::compiled;
use crate::settings::require_fit;
use crate::{ConeBeam, Geometry, Job, Operator, Real, Result, Row, RowBuffer, Runtime, Settings};
use banded::Banded;
use columns::{ViewData, Volume};
use couplings::With;
pub use helical_fbp::Rebinning;
use layers::Layers;
use pass::Backprojection;

/// Views in one pass of a product.
const VIEWS: usize = 16;
/// Fewer voxels are swept faster by one thread than by several.
const LEAST_SHARED: usize = 1 << 16;

/// The system matrix of a [`ConeBeam`], never stored.
///
/// Rows run over `[view, row, detector]` and columns over `[slice, row, column]`. An entry is the length of a ray
/// above a pixel, times the share of its row that the voxel covers there. A down- or up-sweep takes a symmetric step
/// for each view, or for a few neighbours of a dense scan, and clips after each. Other paths go row by row, which is
/// much slower.
///
/// ```
/// use twinart::{ConeBeam, ConeProjector, Elevation, FanBeam, Layout, Operator, Runtime};
///
/// let fan = FanBeam::new(Layout::new(&[0.0], 3), 1000.0, 1000.0)?;
/// let a = ConeProjector::<f32>::new(ConeBeam::new(fan, Elevation::new(3))?)?;
/// assert!((a.apply(&[1.0; 27], &Runtime::new(1)?)?[4] - 3.0).abs() < 1e-5);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct ConeProjector<T> {
    cone: ConeBeam,
    layers: Layers,
    /// For each phase and layer: from slices to rows, and back.
    maps: [Vec<Banded<T>>; 2],
    /// `[row][detector]`: the pixel size times the ray's secant.
    lengths: Vec<T>,
    /// `[detector][row]`: one over the square of that secant.
    flatnesses: Vec<T>,
    /// The steps of total variation, and those of a sweep.
    blocks: Vec<Block>,
    runs: Vec<Vec<usize>>,
    couplings: OnceLock<(Vec<T>, f64)>,
}

type Product<T> = fn(&ConeProjector<T>, &[T], &Runtime) -> Result<Vec<T>>;

impl<T: Real> ConeProjector<T> {
    /// For up to 2³² voxels. The weights of a sweep wait for [`prepare`](Operator::prepare) or the first one.
    pub fn new(cone: ConeBeam) -> Result<Self> {
        compiled!(T, |R| fn(ConeBeam) -> Result<ConeProjector<R>> = ConeProjector::set_up)(cone)
    }

    fn set_up(cone: ConeBeam) -> Result<Self> {
        let ([_, rows, detectors], [slices, size, _]) = (cone.data_shape(), cone.volume_shape());
        require(slices as u64 * (size as u64).pow(2) <= 1 << 32, || {
            format!("a volume of {slices} × {size} × {size} voxels is too large for one solve; take some of its slices")
        })?;
        let (layers, pixel) = (Layers::new(&cone), cone.fan.pixel_size());
        require(layers.slices <= 1 << 17, || {
            "the detector is too many voxels high; check the unit of pixel_size".into()
        })?;
        require_positive("pixel_size in the working precision", T::of(pixel).f64() * T::of(1.0 / pixel).f64())?;
        let (rays, turns) = (0..rows * detectors, cone.turns());
        Ok(Self {
            maps: layers.maps(&cone),
            lengths: rays.clone().map(|ray| T::of(pixel * cone.secant(ray / detectors, ray % detectors))).collect(),
            flatnesses: rays.map(|ray| T::of(cone.secant(ray % rows, ray / rows).powi(-2))).collect(),
            blocks: turns.iter().flat_map(|views| blocks_among(&cone.fan, views)).collect(),
            runs: neighbours(cone.data_shape()[0], turns.len()),
            couplings: OnceLock::new(),
            layers,
            cone,
        })
    }

    /// The geometry.
    pub fn geometry(&self) -> &ConeBeam {
        &self.cone
    }

    /// The back-projection of Feldkamp, Davis and Kress: each voxel sums the views' values at its shadow, over the
    /// square of its relative distance down the beam. Past the detector, its top and bottom rows go on.
    ///
    /// A helix has [`backproject_rebinned`](Self::backproject_rebinned) instead.
    pub fn backproject_weighted(&self, views: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        require(!self.cone.is_helical(), || "the back-projection of FDK needs a circular path".into())?;
        let product: Product<T> = compiled!(T, |R| Product<R> = |projector, views, runtime| {
            let maps = projector.layers.interpolations(&projector.cone);
            projector.backproject(views, Backprojection::Interpolated(&maps), runtime)
        });
        product(self, views, runtime)
    }

    fn runtime_for(&self, volumes: usize, runtime: &Runtime) -> Runtime {
        runtime.within(volumes).parallel_if(self.shape().1 >= LEAST_SHARED)
    }

    fn rays_of(&self, view: usize) -> Range<usize> {
        view * self.lengths.len()..(view + 1) * self.lengths.len()
    }

    fn project(&self, image: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        require_length("the volume", image.len(), self.shape().1)?;
        let (mut volume, mut data) = (Volume::new(&self.cone), vec![T::ZERO; self.shape().0]);
        let (runtime, length) = (self.runtime_for(1, runtime), self.lengths.len());
        runtime.enter(|| {
            volume.load(image, &runtime)?;
            for (data, first) in data.chunks_mut(VIEWS * length).zip((0..).step_by(VIEWS)) {
                let projections =
                    self.gather(&volume, &Vec::from_iter(first..first + data.len() / length), &runtime)?;
                runtime.each(projections.into_iter().zip(data.chunks_mut(length)), |(mut projection, data)| {
                    projection.each(self.cone.rows, |ray, value| data[ray] = *value * self.lengths[ray]);
                    Ok(())
                })?;
            }
            Ok(())
        })?;
        Ok(data)
    }

    fn backproject(&self, data: &[T], how: Backprojection<T>, runtime: &Runtime) -> Result<Vec<T>> {
        require_length("the views", data.len(), self.shape().0)?;
        let (mut volume, mut image) = (Volume::new(&self.cone), vec![T::ZERO; self.shape().1]);
        let (runtime, length) = (self.runtime_for(1, runtime), self.lengths.len());
        runtime.enter(|| {
            for (data, first) in data.chunks(VIEWS * length).zip((0..).step_by(VIEWS)) {
                let projections = runtime.map(data.chunks(length).zip(first..), |(data, view)| {
                    let (mut projection, is_adjoint) =
                        (ViewData::new(&self.cone, view), matches!(how, Backprojection::Adjoint(_)));
                    let length = |ray: usize| if is_adjoint { self.lengths[ray] } else { T::ONE };
                    projection.each(self.cone.rows, |ray, value| *value = data[ray] * length(ray));
                    Ok(projection)
                })?;
                self.scatter(&mut volume, &projections, how, &runtime)?;
            }
            volume.store(&mut image, &runtime)
        })?;
        Ok(image)
    }

    fn norms(&self, runtime: &Runtime) -> Result<Vec<f64>> {
        let ([_, rows, detectors], products) = (self.cone.data_shape(), self.products(With::Itself, runtime)?);
        let turned = products.chunks(rows * detectors).flat_map(|view| {
            let lengths = self.lengths.iter().enumerate();
            lengths
                .map(move |(ray, length)| view[ray % detectors * rows + ray / detectors].f64() * length.f64().powi(2))
        });
        Ok(turned.collect())
    }
}

impl<T: Real> Operator<T> for ConeProjector<T> {
    fn shape(&self) -> (usize, usize) {
        (self.cone.data_shape().iter().product(), self.cone.volume_shape().iter().product())
    }

    fn row<'a>(&'a self, index: usize, buffer: &'a mut RowBuffer<T>) -> Row<'a, T> {
        buffer.columns.clear();
        buffer.values.clear();
        let ([_, rows, detectors], size) = (self.cone.data_shape(), self.cone.fan.size());
        let (view, ray, mut flat) = (index / (rows * detectors), index % (rows * detectors), RowBuffer::<T>::default());
        track::trace(track::ray_of(&self.cone.fan, view, ray % detectors), size, self.lengths[ray].f64(), &mut flat);
        if index >= self.shape().0 {
            return Row::Narrow(&[], &[]);
        }
        let (layering, window) =
            (plan::Layering::new(&self.cone, &self.layers, view), self.layers.window(&self.cone, view));
        for (&pixel, &length) in flat.columns.iter().zip(&flat.values) {
            let layer = layering.at(pixel as usize / size, pixel as usize % size);
            for (slice, share) in self.layers.shares(&self.cone, window, layer, ray / detectors) {
                buffer.columns.push((slice * size * size) as u32 + pixel);
                buffer.values.push(length * T::of(share));
            }
        }
        Row::Narrow(&buffer.columns, &buffer.values)
    }

    fn squared_norms(&self, runtime: &Runtime) -> Result<Cow<'_, [f64]>> {
        let norms = compiled!(T, |R| fn(&ConeProjector<R>, &Runtime) -> Result<Vec<f64>> = ConeProjector::norms);
        norms(self, runtime).map(Cow::Owned)
    }

    fn prepare(&self, runtime: &Runtime) -> Result<()> {
        compiled!(T, |R| fn(&ConeProjector<R>, &Runtime) -> Result<()> = |a, runtime| a.couplings(runtime).map(drop))(
            self, runtime,
        )
    }

    fn sweep(&self, jobs: &mut [Job<T>], path: &Path, settings: &Settings, runtime: &Runtime) -> Result<()> {
        if !path.is_natural() {
            return rows::sweep(&self, &self.squared_norms(runtime)?, jobs, path, settings, runtime);
        }
        require_fit(jobs, self.shape())?;
        let sweep = compiled!(T, |R| fn(&ConeProjector<R>, &mut [Job<R>], &Path, &Settings, &Runtime) -> Result<()>
            = ConeProjector::sweep_in_order);
        sweep(self, jobs, path, settings, runtime)
    }

    fn apply(&self, x: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        compiled!(T, |R| Product<R> = ConeProjector::project)(self, x, runtime)
    }

    fn apply_transposed(&self, y: &[T], runtime: &Runtime) -> Result<Vec<T>> {
        compiled!(T, |R| Product<R> = |a, y, runtime| a.backproject(y, Backprojection::Adjoint(None), runtime))(
            self, y, runtime,
        )
    }
}
