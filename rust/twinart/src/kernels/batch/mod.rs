//! The operator of a geometry for many slices at once: slices in the vectors, and several views in each pass.
//!
//! ```text
//! images = [row][column][slice], 16 or 32 slices to a pixel, within a border of zeros
//! a view = [ray][slice], by rising position, between a few rays of zeros
//! ```
//!
//! So one weight serves a whole vector of slices, and rows and columns are equally cheap to follow. `sheared` serves
//! evenly spaced parallel rays, `ray_driven` any rays, and `pixel_driven` parallel filtered back-projection.

mod bundle;
mod filter;
mod pass;
mod pixel_driven;
mod ray_driven;
mod sheared;
mod single_slice;
mod slice_batch;
mod sweep;
mod tv;

use crate::error::{require, require_length};
use crate::geometry::blocks::{self, Block};
use crate::{Geometry, Projector, Result, Runtime};
use bundle::{Bundle, Rays};
use pass::Images;
use pixel_driven::PixelDriven;
use single_slice::SingleSlice;
use slice_batch::{SliceBatch, Storage, interleave, separate};

/// The most slices that go through the kernels together. Half as many have kernels of their own.
const LANES: usize = 32;
/// Fewer slices than this are faster one by one.
const FEWEST_IN_LANES: usize = 5;
/// Pixels times slices, below which one thread is faster than several.
const LEAST_SHARED: usize = 1 << 17;
/// The kernel's offsets within a slice batch are 31 bits.
const WIDEST: usize = 8_000;

/// The system matrix of a [`Projector`](crate::Projector), for stacks of `f32` slices.
///
/// It works out each weight once for 32 slices, and keeps a piece of their images in the cache for many views.
/// A slice's result has the same bits alone, in any stack and on any number of threads. It equals the `Projector`'s
/// up to rounding.
///
/// ```
/// use twinart::{Layout, ParallelBeam, Runtime, StackProjector};
///
/// let a = StackProjector::new(ParallelBeam::new(Layout::new(&[0.0], 2))?)?;
/// let two_images = [1.0, 2.0, 3.0, 4.0, 1.0, 1.0, 1.0, 1.0];
/// assert_eq!(a.project(&two_images, &Runtime::new(1)?)?, [4.0, 6.0, 2.0, 2.0]);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct StackProjector {
    single: Projector<f32>,
    detectors: usize,
    size: usize,
    blocks: Vec<Block>,
}

/// Cuts a stack into those that go through the kernel together, and single ones.
fn batches<T>(slices: &mut [T]) -> Vec<&mut [T]> {
    let left_over = slices.len() % LANES;
    let (many, few) = slices.split_at_mut(slices.len() - if left_over < FEWEST_IN_LANES { left_over } else { 0 });
    many.chunks_mut(LANES).chain(few.chunks_mut(1)).collect()
}

/// A slice's input and output.
type Product<'a> = (&'a [f32], &'a mut [f32]);

impl StackProjector {
    /// For images up to 8,000 pixels wide.
    pub fn new(geometry: impl Geometry + 'static) -> Result<Self> {
        Self::of(Projector::new(geometry)?)
    }

    fn of(single: Projector<f32>) -> Result<Self> {
        let (size, detectors) = (single.geometry().size(), single.geometry().sinogram_shape().1);
        require(size <= WIDEST, || format!("a stack's images are at most {WIDEST} pixels wide, not {size}"))?;
        Ok(Self { blocks: blocks::blocks(single.geometry()), single, detectors, size })
    }

    fn geometry(&self) -> &dyn Geometry {
        self.single.geometry()
    }

    /// `(rays, pixels)` of one slice.
    pub fn shape(&self) -> (usize, usize) {
        (self.single.views() * self.detectors, self.size * self.size)
    }

    /// `A x` for images that follow each other.
    pub fn project(&self, images: &[f32], runtime: &Runtime) -> Result<Vec<f32>> {
        let (rays, pixels) = self.shape();
        self.product(images, [pixels, rays], runtime, &|batch, runtime| match batch.len() {
            1 => self.project_batch(SingleSlice::new(self.size), batch, runtime),
            ..=16 => self.project_batch(SliceBatch::<16>::new(self.size), batch, runtime),
            _ => self.project_batch(SliceBatch::<LANES>::new(self.size), batch, runtime),
        })
    }

    /// `Aᵀ y` for sinograms that follow each other.
    pub fn backproject(&self, sinograms: &[f32], runtime: &Runtime) -> Result<Vec<f32>> {
        self.backproject_by(sinograms, false, 1, runtime)
    }

    /// As [`Projector::backproject_weighted`](crate::Projector::backproject_weighted), for each sinogram.
    ///
    /// They hold every `fineness`-th detector, from the first to the last, and those between are interpolated linearly.
    pub fn backproject_weighted(&self, sinograms: &[f32], fineness: usize, runtime: &Runtime) -> Result<Vec<f32>> {
        require(fineness > 0 && (self.detectors - 1).is_multiple_of(fineness), || {
            format!("a fineness of {fineness} does not fit {} detectors", self.detectors)
        })?;
        self.backproject_by(sinograms, !self.geometry().is_parallel(), fineness, runtime)
    }

    fn backproject_by(
        &self,
        sinograms: &[f32],
        by_depth: bool,
        fineness: usize,
        runtime: &Runtime,
    ) -> Result<Vec<f32>> {
        let lengths = [self.single.views() * ((self.detectors - 1) / fineness + 1), self.size * self.size];
        self.product(sinograms, lengths, runtime, &|batch, runtime| match batch.len() {
            1 => self.backproject_batch(SingleSlice::new(self.size), batch, by_depth, fineness, runtime),
            ..=16 => self.backproject_batch(SliceBatch::<16>::new(self.size), batch, by_depth, fineness, runtime),
            _ => self.backproject_batch(SliceBatch::<LANES>::new(self.size), batch, by_depth, fineness, runtime),
        })
    }

    fn product(
        &self,
        inputs: &[f32],
        [from, to]: [usize; 2],
        runtime: &Runtime,
        work: &(dyn Fn(&mut [Product], &Runtime) -> Result<()> + Sync),
    ) -> Result<Vec<f32>> {
        require_length("the stack", inputs.len(), inputs.len() / from * from)?;
        let mut outputs = vec![0.0; inputs.len() / from * to];
        let mut slices: Vec<_> = inputs.chunks_exact(from).zip(outputs.chunks_exact_mut(to)).collect();
        let batches = batches(&mut slices);
        let count = batches.len();
        runtime.each(batches, |batch| {
            let inner = self.runtime_for(count, batch.len(), runtime);
            inner.enter(|| work(batch, &inner))
        })?;
        Ok(outputs)
    }

    /// For one of some batches, of this many slices.
    fn runtime_for(&self, batches: usize, slices: usize, runtime: &Runtime) -> Runtime {
        runtime.within(batches).parallel_if(slices * self.size * self.size >= LEAST_SHARED)
    }

    /// A view's runs, with values of zero.
    fn rays<const L: usize>(&self, view: usize, runtime: &Runtime) -> Vec<Rays<L>> {
        let runs = self.single.runs_of(view).iter();
        runs.map(|run| Rays::new(Bundle::new(self.geometry(), run, runtime))).collect()
    }

    /// The slice batch's projection on a block's views.
    fn projected<const L: usize>(
        &self,
        voxels: &mut impl Images<L>,
        block: &Block,
        runtime: &Runtime,
    ) -> Result<Vec<Vec<Rays<L>>>> {
        let mut views = runtime.map(&block.views, |view| Ok(self.rays(*view, runtime)))?;
        pass::project(voxels, &mut views, runtime)?;
        Ok(views)
    }

    /// One view of some slices' sinograms, as `[detector][slice]`. Lanes without a slice get the last one.
    fn row<const L: usize>(sinograms: &[&[f32]], view: usize, detectors: usize, runtime: &Runtime) -> Vec<[f32; L]> {
        let own = |lane: usize| &sinograms[lane.min(sinograms.len() - 1)][view * detectors..][..detectors];
        let mut row = vec![[0.0; L]; detectors];
        interleave(&std::array::from_fn(own), &mut row, runtime);
        row
    }

    /// For each view of a block, its place in each of some slices' sinograms.
    fn places<'a>(&self, sinograms: impl Iterator<Item = &'a mut [f32]>, block: &Block) -> Vec<Vec<&'a mut [f32]>> {
        let mut places: Vec<_> = block.views.iter().map(|_| Vec::new()).collect();
        for sinogram in sinograms {
            let (mut rows, mut next) = (sinogram.chunks_exact_mut(self.detectors), 0);
            for (place, view) in places.iter_mut().zip(&block.views) {
                place.extend(rows.nth(view - std::mem::replace(&mut next, view + 1)));
            }
        }
        places
    }

    fn project_batch<const L: usize>(
        &self,
        mut voxels: impl Images<L>,
        batch: &mut [Product],
        runtime: &Runtime,
    ) -> Result<()> {
        voxels.load(&batch.iter().map(|(image, _)| *image).collect::<Vec<_>>(), runtime)?;
        for block in &self.blocks {
            let places = self.places(batch.iter_mut().map(|(_, sinogram)| &mut **sinogram), block);
            runtime.each(
                self.projected(&mut voxels, block, runtime)?.into_iter().zip(places),
                |(view, mut place)| {
                    let mut row = vec![[0.0; L]; self.detectors];
                    view.iter().for_each(|rays| rays.read(&mut row, self.geometry().pixel_size() as f32));
                    separate(&row, &mut place, runtime);
                    Ok(())
                },
            )?;
        }
        Ok(())
    }

    fn backproject_batch<const L: usize>(
        &self,
        mut voxels: impl Images<L>,
        batch: &mut [Product],
        by_depth: bool,
        fineness: usize,
        runtime: &Runtime,
    ) -> Result<()> {
        let (sinograms, mut images): (Vec<_>, Vec<_>) =
            batch.iter_mut().map(|(sinogram, image)| (*sinogram, &mut **image)).unzip();
        let row = |view: usize| Self::row::<L>(&sinograms, view, (self.detectors - 1) / fineness + 1, runtime);
        let mut by_pixel = Vec::new();
        for block in &self.blocks {
            let (served, others): (Vec<usize>, _) =
                block.views.iter().partition(|view| fineness == 2 && PixelDriven::<L>::serves(self.geometry(), **view));
            by_pixel.extend(served);
            let views = runtime.map(others, |view| {
                let (mut runs, row) = (self.rays::<L>(view, runtime), refined(row(view), fineness));
                runs.iter_mut().for_each(|rays| rays.write(&row, self.geometry().pixel_size() as f32));
                Ok(runs)
            })?;
            pass::backproject(&mut voxels, &views, by_depth, runtime)?;
        }
        for views in by_pixel.chunks(pixel_driven::PASS) {
            let views = runtime.map(views, |&view| Ok(PixelDriven::new(self.geometry(), view, &row(view))))?;
            pixel_driven::backproject(&mut voxels.rows(runtime), &views, runtime)?;
        }
        voxels.store(&mut images, runtime)
    }
}

/// With `fineness − 1` values interpolated between each two.
fn refined<const L: usize>(row: Vec<[f32; L]>, fineness: usize) -> Vec<[f32; L]> {
    if fineness == 1 {
        return row;
    }
    let mut fine = Vec::with_capacity(row.len() * fineness);
    for pair in row.windows(2) {
        let shares = (0..fineness).map(|phase| phase as f32 / fineness as f32);
        fine.extend(
            shares.map(|share| {
                crate::vector::lanes::each(|lane| pair[0][lane] + share * (pair[1][lane] - pair[0][lane]))
            }),
        );
    }
    fine.extend(row.last());
    fine
}
