//! A single slice, which goes through the projector's own kernels, in the order that a slice batch's slices do.

use super::bundle::{Kind, Rays, SPARE};
use super::pass::Images;
use super::slice_batch::{EIGHT, Storage};
use super::{ray_driven, sheared};
use crate::kernels::slice::strips::{STRIP, StripLayout};
use crate::kernels::slice::{Arrangement, Crossings, PaddedImage, Sheared};
use crate::vector::simd::dispatch;
use crate::{Result, Runtime};

pub(super) struct SingleSlice {
    padded: PaddedImage<f32>,
    size: usize,
}

impl Storage<1> for SingleSlice {
    fn new(size: usize) -> Self {
        Self { padded: PaddedImage::new(size), size }
    }

    fn load(&mut self, images: &[&[f32]], _: &Runtime) -> Result<()> {
        self.padded.load(images[0]);
        Ok(())
    }

    fn store(&mut self, images: &mut [&mut [f32]], runtime: &Runtime) -> Result<()> {
        self.padded.store(images[0], runtime);
        Ok(())
    }

    fn rows(&mut self, runtime: &Runtime) -> Vec<&mut [[f32; 1]]> {
        self.padded.arrange(Arrangement::default(), runtime);
        let layout = StripLayout::new(self.size);
        let rows = self.padded.strips_mut().flat_map(|strip| strip[layout.lead..].chunks_mut(layout.stride));
        rows.take(self.size).map(|row| row.as_chunks_mut().0).collect()
    }
}

impl Images<1> for SingleSlice {
    fn is_transposed(&self) -> bool {
        self.padded.arrangement().transposed
    }

    fn arrange_for(&mut self, kind: Kind, runtime: &Runtime) {
        self.padded.arrange(Arrangement { transposed: kind.transposed, paired: !kind.is_sheared }, runtime);
    }

    fn project(&self, _: Kind, block: &mut [&mut Rays<1>], runtime: &Runtime) -> Result<()> {
        let longest = block.iter().filter_map(|rays| rays.bundle.kernel.sheared()).map(Sheared::sums_length).max();
        let mut sums = crate::vector::aligned::Aligned::zeros(longest.unwrap_or(0));
        for (strip, pixels) in self.padded.strips().enumerate() {
            runtime.check()?;
            for Rays { bundle, values } in block.iter_mut().map(|rays| &mut **rays) {
                let Some(sheared) = bundle.kernel.sheared() else {
                    bundle.kernel.project(strip, pixels, &mut values[SPARE..]);
                    continue;
                };
                bundle.kernel.project(strip, pixels, &mut sums);
                let lanes = sheared::lanes_of(sheared, strip * STRIP, self.size);
                hand_over(sheared, lanes, &mut sums, &mut values[SPARE - sheared.taps..]);
            }
        }
        Ok(())
    }

    fn backproject(&mut self, kind: Kind, block: &[&Rays<1>], by_depth: bool, runtime: &Runtime) -> Result<()> {
        if kind.is_sheared {
            return runtime.each(self.padded.strips_mut().enumerate(), |(strip, pixels)| {
                block.iter().for_each(|rays| rays.bundle.kernel.backproject(strip, pixels, None));
                Ok(())
            });
        }
        let (kernels, layout) =
            (ray_driven::kernels(block.iter().map(|rays| &rays.bundle)), StripLayout::new(self.size));
        runtime.each(self.padded.strips_mut().enumerate(), |(strip, pixels)| {
            dispatch!(runtime.simd.level, simd => {
                let mut crossings = Crossings::new(layout, &mut *pixels);
                for visit in ray_driven::visits(&kernels, strip) {
                    let Rays { bundle, values } = block[visit.bundle];
                    crossings.plan(simd, visit.batch);
                    crossings.add(simd, &values[SPARE..][visit.rays], by_depth.then(|| bundle.depth.starting_at(strip * STRIP)));
                }
                kernels[0].clip_and_clear(strip, pixels, None);
            });
            Ok(())
        })
    }
}

/// Moves the sums `[class][tap][lane]` to their rays.
///
/// The first rays rise with the lanes. So with falling lanes, a ray gets its sums in the order that a slice batch's do.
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
