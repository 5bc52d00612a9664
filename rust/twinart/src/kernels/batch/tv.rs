//! Total variation on a stack projector, whose blocks are filtered steps of several views.

use std::sync::Arc;

use super::filter::{Filter, couplings};
use super::pass::Images;
use super::single_slice::SingleSlice;
use super::slice_batch::{SliceBatch, Storage, separate};
use super::{LANES, StackProjector, pass};
use crate::geometry::blocks::Block;
use crate::prior::{Augmented, DualBlocks, Pause, Variation, Variation2d};
use crate::vector::lanes::each;
use crate::vector::simd::dispatch;
use crate::{Result, Runtime, Settings, TotalVariation};

impl TotalVariation<f32> {
    /// As [`new`](Self::new), with several views in each step and many members in the vectors. It has the same limit,
    /// and is several times faster on a stack.
    pub fn on_stack(projector: Arc<StackProjector>, b: &[f32], settings: Settings) -> Result<Self> {
        Self::on(projector, b, settings)
    }
}

/// The working memory of the slices that go through the kernel together.
enum Batches {
    SingleSlice(SingleSlice),
    Some(SliceBatch<16>),
    Many(SliceBatch<LANES>),
}

impl DualBlocks<f32> for StackProjector {
    fn size(&self) -> (usize, usize) {
        self.shape()
    }

    fn width(&self) -> f64 {
        self.size as f64
    }

    fn unit(&self) -> f64 {
        self.geometry().pixel_size()
    }

    /// That of a ray along a diagonal, which needs no set-up.
    fn strongest_row(&self, _: &Runtime) -> Result<f64> {
        Ok(1.5 * self.size as f64)
    }

    fn blocks(&self) -> usize {
        self.blocks.len()
    }

    /// Sorting by direction saves turning a single slice's slice batch at almost every block.
    fn arrange(&self, group: &mut [usize]) {
        group.sort_by_key(|&block| self.blocks[block].transposed);
    }

    fn variation(&self) -> Box<dyn Variation<f32>> {
        Variation2d::boxed([self.size; 2])
    }

    fn together(&self) -> usize {
        LANES
    }

    fn share(&self, images: usize, runtime: &Runtime) -> Runtime {
        runtime.within(images).parallel_if(self.size >= 128)
    }

    fn ascend(
        &self,
        systems: &mut [Augmented<f32>],
        groups: &[Vec<usize>],
        pause: Pause<f32>,
        runtime: &Runtime,
    ) -> Result<()> {
        let new = |count| match count {
            1 => Batches::SingleSlice(SingleSlice::new(self.size)),
            ..=16 => Batches::Some(SliceBatch::new(self.size)),
            _ => Batches::Many(SliceBatch::new(self.size)),
        };
        let mut batches: Vec<_> = super::batches(systems).iter().map(|batch| new(batch.len())).collect();
        let count = batches.len();
        for group in groups {
            runtime.each(super::batches(systems).into_iter().zip(&mut batches), |(batch, voxels)| {
                let inner = self.runtime_for(count, batch.len(), runtime);
                inner.enter(|| match voxels {
                    Batches::SingleSlice(voxels) => self.ascend_group(voxels, batch, group, &inner),
                    Batches::Some(voxels) => self.ascend_group(voxels, batch, group, &inner),
                    Batches::Many(voxels) => self.ascend_group(voxels, batch, group, &inner),
                })
            })?;
            pause(systems)?;
        }
        Ok(())
    }
}

impl StackProjector {
    fn ascend_group<const L: usize>(
        &self,
        voxels: &mut impl Images<L>,
        systems: &mut [Augmented<f32>],
        group: &[usize],
        runtime: &Runtime,
    ) -> Result<()> {
        voxels.load(&systems.iter().map(|system| &*system.x).collect::<Vec<_>>(), runtime)?;
        group.iter().try_for_each(|block| self.step(voxels, systems, &self.blocks[*block], runtime))?;
        voxels.store(&mut systems.iter_mut().map(|system| &mut *system.x).collect::<Vec<_>>(), runtime)
    }

    fn step<const L: usize>(
        &self,
        voxels: &mut impl Images<L>,
        systems: &mut [Augmented<f32>],
        block: &Block,
        runtime: &Runtime,
    ) -> Result<()> {
        let mut views = self.projected(voxels, block, runtime)?;
        let per_pixel = (1.0 / self.geometry().pixel_size()) as f32;
        let of_lane = |lane: usize| &systems[lane.min(systems.len() - 1)];
        let stiffness: [f32; L] = std::array::from_fn(|lane| of_lane(lane).stiffness as f32);
        let least = std::array::from_fn(|lane| (of_lane(lane).stiffness * of_lane(lane).variances.least) as f32);
        let variances: Vec<_> = systems.iter().map(|system| &system.variances.values[..]).collect();
        let (data, duals): (Vec<_>, Vec<_>) = systems.iter_mut().map(|system| (system.b, &mut *system.duals)).unzip();
        let places = self.places(duals.into_iter(), block);
        runtime.each(views.iter_mut().zip(places).zip(&block.views), |((runs, mut place), &view)| {
            let (mut coupled, mut strongest, mut pitch) = (vec![0.0; self.detectors], 0.0, 1.0);
            for bundle in runs.iter().map(|rays| &rays.bundle) {
                for (detector, (coupling, apart)) in bundle.detectors().zip(couplings(&bundle.tracks, self.size)) {
                    coupled[detector] = coupling;
                    if coupling > strongest {
                        (strongest, pitch) = (coupling, apart);
                    }
                }
            }
            let filter = Filter::new(block, self.size, pitch, strongest, least);
            let own = if variances[0].is_empty() {
                Vec::new()
            } else {
                Self::row::<L>(&variances, view, self.detectors, runtime)
            };
            let stiffness = |ray: usize| own.get(ray).map_or(stiffness, |own| each(|lane| stiffness[lane] * own[lane]));
            let (b, mut row) = (Self::row::<L>(&data, view, self.detectors, runtime), vec![[0.0; L]; self.detectors]);
            let mut duals =
                Self::row::<L>(&place.iter().map(|duals| &**duals).collect::<Vec<_>>(), 0, self.detectors, runtime);
            dispatch!(runtime.simd.level, _ => {
                for rays in &*runs {
                    rays.read(&mut row, 1.0);
                }
                for (index, ((ray, b), dual)) in row.iter_mut().zip(&b).zip(&duals).enumerate() {
                    let stiffness = stiffness(index);
                    *ray = each(|lane| b[lane] * per_pixel - ray[lane] - stiffness[lane] * dual[lane]);
                }
                filter.apply(&mut row, &coupled, stiffness);
                for (dual, step) in duals.iter_mut().zip(&row) {
                    *dual = each(|lane| dual[lane] + step[lane]);
                }
                for rays in &mut *runs {
                    rays.write(&row, 1.0);
                }
            });
            separate(&duals, &mut place, runtime);
            Ok(())
        })?;
        pass::backproject(voxels, &views, false, runtime)
    }
}
