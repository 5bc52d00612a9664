//! A lone slice, which goes through the projector's own kernels, in the order that a sheet's slices do.

use super::bundle::{Rays, SPARE};
use super::pass::{Images, Kind};
use super::sheet::EIGHT;
use super::{combed, walked};
use crate::projector::frame::{Frame, STRIP};
use crate::projector::{Arrangement, Canvas, Sheared, Walks};
use crate::simd::dispatch;
use crate::{Result, Runtime};

pub(super) struct Lone {
    canvas: Canvas<f32>,
    size: usize,
}

impl Images<1> for Lone {
    fn new(size: usize) -> Self {
        Self { canvas: Canvas::new(size), size }
    }

    fn load(&mut self, images: &[&[f32]], _: &Runtime) -> Result<()> {
        self.canvas.load(images[0]);
        Ok(())
    }

    fn store(&mut self, images: &mut [&mut [f32]], runtime: &Runtime) -> Result<()> {
        self.canvas.store(images[0], runtime);
        Ok(())
    }

    fn is_transposed(&self) -> bool {
        self.canvas.arrangement().transposed
    }

    fn face(&mut self, kind: Kind, runtime: &Runtime) {
        self.canvas.arrange(Arrangement { transposed: kind.transposed, paired: !kind.is_comb }, runtime);
    }

    fn project(&self, _: Kind, block: &mut [&mut Rays<1>], runtime: &Runtime) -> Result<()> {
        let longest = block.iter().filter_map(|rays| rays.bundle.kernel.sheared()).map(Sheared::sums_length).max();
        let mut sums = crate::aligned::Aligned::zeros(longest.unwrap_or(0));
        for (strip, pixels) in self.canvas.strips().enumerate() {
            runtime.check()?;
            for Rays { bundle, values } in block.iter_mut().map(|rays| &mut **rays) {
                let Some(sheared) = bundle.kernel.sheared() else {
                    bundle.kernel.project(strip, pixels, &mut values[SPARE..]);
                    continue;
                };
                bundle.kernel.project(strip, pixels, &mut sums);
                let lanes = combed::lanes_of(sheared, strip * STRIP, self.size);
                hand_over(sheared, lanes, &mut sums, &mut values[SPARE - sheared.taps..]);
            }
        }
        Ok(())
    }

    fn backproject(&mut self, kind: Kind, block: &[&Rays<1>], by_depth: bool, runtime: &Runtime) -> Result<()> {
        if kind.is_comb {
            return runtime.each(self.canvas.strips_mut().enumerate(), |(strip, pixels)| {
                block.iter().for_each(|rays| rays.bundle.kernel.backproject(strip, pixels, None));
                Ok(())
            });
        }
        let (kernels, frame) = (walked::kernels(block.iter().map(|rays| &rays.bundle)), Frame::new(self.size));
        runtime.each(self.canvas.strips_mut().enumerate(), |(strip, pixels)| {
            dispatch!(runtime.simd.level, simd => {
                let mut walks = Walks::new(frame, &mut *pixels);
                for visit in walked::visits(&kernels, strip) {
                    let Rays { bundle, values } = block[visit.bundle];
                    walks.plan(simd, visit.batch);
                    walks.add(simd, &values[SPARE..][visit.rays], by_depth.then(|| bundle.depth.starting_at(strip * STRIP)));
                }
                kernels[0].tidy(strip, pixels, None);
            });
            Ok(())
        })
    }

    fn rows(&mut self, runtime: &Runtime) -> Vec<&mut [[f32; 1]]> {
        self.canvas.arrange(Arrangement::default(), runtime);
        let frame = Frame::new(self.size);
        let rows = self.canvas.strips_mut().flat_map(|strip| strip[frame.lead..].chunks_mut(frame.stride));
        rows.take(self.size).map(|row| row.as_chunks_mut().0).collect()
    }
}

/// Moves the sums `[class][tap][lane]` to their rays.
///
/// The first rays rise with the lanes. So with falling lanes, a ray gets its sums in the order that a sheet's do.
fn hand_over(sheared: &Sheared<f32>, lanes: std::ops::Range<usize>, sums: &mut [f32], rays: &mut [f32]) {
    for lane in lanes.step_by(EIGHT) {
        for class in 0..2 {
            let firsts = &sheared.first_rays[class * sheared.lanes + lane..][..EIGHT];
            for tap in (0..sheared.taps).step_by(2) {
                let (a, b) = sums[(class * sheared.taps + tap) * sheared.lanes + lane..].split_at_mut(sheared.lanes);
                let (a, b) = (&mut a[..EIGHT], &mut b[..EIGHT]);
                for (own, tap) in [(&*a, tap), (&*b, tap + 1)] {
                    let rays = &mut rays[tap..];
                    firsts.iter().zip(own).rev().for_each(|(first, sum)| rays[*first as usize] += sum);
                }
                a.fill(0.0);
                b.fill(0.0);
            }
        }
    }
}
