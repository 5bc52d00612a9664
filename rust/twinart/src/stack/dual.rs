//! Total variation on a stack projector, whose blocks are filtered steps of several views.

use std::sync::Arc;

use super::blocks::Block;
use super::filter::{Filter, couplings};
use super::sheet::Sheet;
use super::{LANES, StackProjector, pass};
use crate::dual::{Augmented, DualBlocks, Pause, PlaneVariation, Variation};
use crate::simd::dispatch;
use crate::{Result, Runtime, Settings, TotalVariation};

impl TotalVariation<f32> {
    /// As [`new`](Self::new), with several views in each step and many members in the vectors. It has the same limit,
    /// and is several times faster on a stack.
    pub fn on_stack(projector: Arc<StackProjector>, b: &[f32], settings: Settings) -> Result<Self> {
        Self::on(projector, b, settings)
    }
}

/// The working memory of the slices that go through the kernel together.
enum Sheets {
    Lone(Sheet<1>),
    Lanes(Sheet<LANES>),
}

impl DualBlocks<f32> for StackProjector {
    fn size(&self) -> (usize, usize) {
        self.shape()
    }

    fn width(&self) -> f64 {
        self.size as f64
    }

    fn unit(&self) -> f64 {
        self.geometry.pixel_size()
    }

    /// That of a ray along a diagonal, which needs no set-up.
    fn strongest_row(&self, _: &Runtime) -> Result<f64> {
        Ok(1.5 * self.size as f64)
    }

    fn blocks(&self) -> usize {
        self.blocks.len()
    }

    /// Sorting by direction saves turning a lone slice's sheet at almost every block.
    fn arrange(&self, group: &mut [usize]) {
        group.sort_by_key(|&block| self.blocks[block].transposed);
    }

    fn variation(&self) -> Box<dyn Variation<f32>> {
        PlaneVariation::boxed(self.size)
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
        let new =
            |count| if count == 1 { Sheets::Lone(Sheet::new(self.size)) } else { Sheets::Lanes(Sheet::new(self.size)) };
        let mut sheets: Vec<_> = super::batches(systems).iter().map(|batch| new(batch.len())).collect();
        let count = sheets.len();
        for group in groups {
            runtime.each(super::batches(systems).into_iter().zip(&mut sheets), |(batch, sheet)| {
                let inner = self.runtime_for(count, batch.len(), runtime);
                inner.enter(|| match sheet {
                    Sheets::Lone(sheet) => self.ascend_group(sheet, batch, group, &inner),
                    Sheets::Lanes(sheet) => self.ascend_group(sheet, batch, group, &inner),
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
        sheet: &mut Sheet<L>,
        systems: &mut [Augmented<f32>],
        group: &[usize],
        runtime: &Runtime,
    ) -> Result<()> {
        let facing = |block: usize| L == 1 && self.blocks[block].transposed;
        for alike in group.chunk_by(|a, b| facing(*a) == facing(*b)) {
            sheet.load(&systems.iter().map(|system| &*system.x).collect::<Vec<_>>(), facing(alike[0]));
            for &block in alike {
                self.step(sheet, systems, &self.blocks[block], runtime)?;
            }
            sheet.store(&mut systems.iter_mut().map(|system| &mut *system.x).collect::<Vec<_>>(), 1.0);
        }
        Ok(())
    }

    fn step<const L: usize>(
        &self,
        sheet: &mut Sheet<L>,
        systems: &mut [Augmented<f32>],
        block: &Block,
        runtime: &Runtime,
    ) -> Result<()> {
        let mut rays = self.rays::<L>(block);
        pass::project(sheet, &mut rays, runtime)?;

        let (detectors, per_pixel) = (self.detectors, (1.0 / self.geometry.pixel_size()) as f32);
        let stiffness = std::array::from_fn(|lane| systems[lane.min(systems.len() - 1)].stiffness as f32);
        let (mut row, mut coupled) = (vec![[0.0; L]; detectors], vec![0.0; detectors]);
        for view in rays.chunk_by_mut(|a, b| a.view == b.view) {
            let (mut strongest, mut pitch) = (0.0, 1.0);
            for rays in &*view {
                rays.read(&mut row);
                for (detector, (coupling, apart)) in
                    rays.bundle.detectors().zip(couplings(&rays.bundle.tracks, self.size))
                {
                    coupled[detector] = coupling;
                    if coupling > strongest {
                        (strongest, pitch) = (coupling, apart);
                    }
                }
            }
            let own = view[0].view * detectors..(view[0].view + 1) * detectors;
            for (lane, system) in systems.iter().enumerate() {
                let data = system.b[own.clone()].iter().zip(&system.duals[own.clone()]);
                row.iter_mut()
                    .zip(data)
                    .for_each(|(ray, (b, dual))| ray[lane] = b * per_pixel - ray[lane] - stiffness[lane] * dual);
            }
            // Spare lanes stay as they are.
            row.iter_mut().for_each(|ray| ray[systems.len()..].fill(0.0));
            let filter = Filter::new(block, self.size, pitch, strongest, stiffness);
            dispatch!(runtime.simd.level, _ => filter.apply(&mut row, &coupled));
            for (lane, system) in systems.iter_mut().enumerate() {
                system.duals[own.clone()].iter_mut().zip(&row).for_each(|(dual, ray)| *dual += ray[lane]);
            }
            view.iter_mut().for_each(|rays| rays.write(&row));
        }
        pass::backproject(sheet, &rays, false, runtime)
    }
}
