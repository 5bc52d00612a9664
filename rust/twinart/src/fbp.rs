//! Filtered back-projection of a geometry, with each ray's share of the angles worked out.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use crate::{ConeBeam, FanBeam, Filter, Geometry, Gridding, Layout, ParallelBeam, Result, Runtime, TiledFbp};

/// A geometry that has a formula for filtered back-projection. Its views may be uneven and in any order, a fan may
/// make a short scan, and a full turn may have its axis near one end of the detector.
///
/// For a window on the ramp, or shares of your own, use [`Gridding`] or [`TiledFbp`].
///
/// ```
/// use twinart::{Fbp, Layout, Operator, ParallelBeam, Projector, Runtime};
///
/// let angles: Vec<f64> = (0..90).map(|view| f64::from(2 * view).to_radians()).collect();
/// let (beam, runtime) = (ParallelBeam::new(Layout::new(&angles, 47).size(32))?, Runtime::new(1)?);
/// let sinogram = Projector::<f32>::new(beam.clone())?.apply(&[1.0; 32 * 32], &runtime)?;
/// assert!((beam.fbp(&sinogram, &runtime)?[16 * 32 + 16] - 1.0).abs() < 0.03);
/// # Ok::<(), twinart::Error>(())
/// ```
pub trait Fbp {
    /// Images `[slice, row, column]` from line integrals `[view, row, detector]`, with the plain ramp.
    fn fbp(&self, data: &[f32], runtime: &Runtime) -> Result<Vec<f32>>;
}

impl Fbp for ParallelBeam {
    fn fbp(&self, data: &[f32], runtime: &Runtime) -> Result<Vec<f32>> {
        let shares = shares(&self.layout, self.sinogram_shape().1, None);
        Gridding::new(self)?.reconstruct(data, Filter { shares: &shares, window: &|_| 1.0 }, runtime)
    }
}

impl Fbp for FanBeam {
    fn fbp(&self, data: &[f32], runtime: &Runtime) -> Result<Vec<f32>> {
        by_tiles(&TiledFbp::of_fans(self)?, self, data, runtime)
    }
}

impl Fbp for ConeBeam {
    fn fbp(&self, data: &[f32], runtime: &Runtime) -> Result<Vec<f32>> {
        by_tiles(&TiledFbp::of_cone(self)?, self.fan(), data, runtime)
    }
}

fn by_tiles(tiles: &TiledFbp, fan: &FanBeam, data: &[f32], runtime: &Runtime) -> Result<Vec<f32>> {
    let shares = shares(&fan.layout, fan.sinogram_shape().1, Some(fan.spread));
    tiles.reconstruct(data, Filter { shares: &shares, window: &|_| 1.0 }, runtime)
}

/// Views around a circle.
struct Arcs {
    /// The angle that each view stands for. A missing wedge belongs to none.
    each: Vec<f64>,
    /// Where the covered part starts, after the widest gap.
    start: f64,
}

impl Arcs {
    fn new(angles: &[f64], period: f64) -> Self {
        let mut order: Vec<_> = angles.iter().map(|angle| angle.rem_euclid(period)).zip(0..).collect();
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (count, next) = (order.len(), |k: usize| order.get(k + 1).map_or(order[0].0 + period, |view| view.0));
        let gaps: Vec<_> = (0..count).map(|k| next(k) - order[k].0).collect();
        let widest = (0..count).fold(0, |widest, k| if gaps[k] > gaps[widest] { k } else { widest });
        let mut steps: Vec<_> = gaps.iter().copied().filter(|gap| *gap > 1e-6).collect();
        steps.sort_by(f64::total_cmp);
        let usual = steps[(steps.len() - 1) / 2].max((period - gaps[widest]) / count as f64);
        let gap = |k: usize| if gaps[k % count] > 8.0 * usual { usual } else { gaps[k % count] };
        let mut each = vec![0.0; count];
        order.iter().enumerate().for_each(|(k, &(_, view))| each[view] = (gap(k) + gap(k + count - 1)) / 2.0);
        Self { each, start: next(widest) - gap(widest) / 2.0 }
    }
}

/// As [`Filter::shares`]. A line that is measured twice is shared between its two rays, with no sudden change.
fn shares(layout: &Layout, detectors: usize, spread: Option<f64>) -> Vec<f32> {
    let arcs = Arcs::new(&layout.angles, TAU);
    let covered: f64 = arcs.each.iter().sum();
    let is_full = covered > 0.98 * TAU;
    let is_offset = is_full && (layout.center / detectors as f64 - 0.5).abs() > 0.15;
    if spread.is_none() && !is_offset {
        return Arcs::new(&layout.angles, PI).each.iter().map(|arc| *arc as f32).collect();
    }
    let (before, after) = (-layout.center, detectors as f64 - 1.0 - layout.center);
    let short_side = if before.abs() < after.abs() { before.min(-1e-9) } else { after.max(1e-9) };
    let presence = |angle: f64| {
        let along = (angle - arcs.start).rem_euclid(TAU);
        (FRAC_PI_2 * (along.min(covered - along) / (covered / 8.0)).clamp(0.0, 1.0)).sin().powi(2)
    };
    let share = |angle: f64, offset: f64| match (is_offset, is_full) {
        (true, _) => (1.0 - (FRAC_PI_2 * (offset / short_side).clamp(-1.0, 1.0)).sin()) / 2.0,
        (false, true) => 0.5,
        (false, false) => {
            let (own, opposite) = (presence(angle) + 1e-12, angle + PI - 2.0 * (offset * spread.unwrap_or(0.0)).atan());
            own / (own + presence(opposite))
        }
    };
    let view = |(&angle, &arc): (&f64, &f64)| {
        (0..detectors).map(move |detector| (arc * share(angle, detector as f64 - layout.center)) as f32)
    };
    layout.angles.iter().zip(&arcs.each).flat_map(view).collect()
}
