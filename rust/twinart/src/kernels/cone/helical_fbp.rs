//! The back-projection of weighted FBP (Stierstorfer and others, 2004), for a helix of any pitch.
//!
//! ```text
//! rebinned = [parallel view][offset][row]
//! ```
//!
//! Seen from above, the rays of a rebinned view are parallel. A voxel takes the mean of the views that are a whole
//! number of half turns apart and see it, with less weight for those that see it near the detector's top or bottom.

use std::f64::consts::PI;

use super::ConeProjector;
use crate::error::{require, require_length, require_positive};
use crate::real::compiled;
use crate::vector::simd::dispatch;
use crate::{Geometry, Real, Result, Runtime};

/// The weight falls over this share of the way from the detector's middle row to its edge.
const TAPER: f64 = 0.4;

/// The parallel rays that a helix's fans were sorted into. View `n` has the angle `first_angle + n π / per_half_turn`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rebinning {
    /// In radians.
    pub first_angle: f64,
    /// The views in half a turn.
    pub per_half_turn: usize,
    /// The rays in each row of a view, which lie evenly about the axis.
    pub offsets: usize,
    /// Their spacing, in pixels.
    pub pitch: f64,
}

impl<T: Real> ConeProjector<T> {
    /// The sum over half a turn of filtered views `[view, offset, row]`, which have the detector's own rows.
    pub fn backproject_rebinned(&self, views: &[T], rebinning: Rebinning, runtime: &Runtime) -> Result<Vec<T>> {
        let product = compiled!(T, |R| fn(&ConeProjector<R>, &[R], Rebinning, &Runtime) -> Result<Vec<R>>
            = ConeProjector::by_half_turns);
        product(self, views, rebinning, runtime)
    }

    fn by_half_turns(&self, views: &[T], rebinning: Rebinning, runtime: &Runtime) -> Result<Vec<T>> {
        let ([slices, size, _], length) = (self.cone.volume_shape(), rebinning.offsets.saturating_mul(self.cone.rows));
        require_positive("the pitch of the rebinned rays", rebinning.pitch)?;
        require(rebinning.offsets > 1 && rebinning.per_half_turn > 0, || "the rebinning has too few rays".into())?;
        require_length("the rebinned views", views.len(), views.len() / length * length)?;
        let mut volume = vec![T::ZERO; slices * size * size];
        let mut planes: Vec<_> = (0..size).map(|_| Vec::new()).collect();
        volume.chunks_mut(size).enumerate().for_each(|(index, line)| planes[index % size].push(line));
        runtime.each(planes.into_iter().enumerate(), |(row, mut lines)| {
            let (mut columns, mut means) = (vec![T::ZERO; size * slices], vec![[T::ZERO; 2]; slices]);
            let mut line = weighted_line(self.cone.rows);
            for first in 0..rebinning.per_half_turn {
                runtime.check()?;
                let direction = (rebinning.first_angle + first as f64 * PI / rebinning.per_half_turn as f64).sin_cos();
                dispatch!(runtime.simd.level, _ => for (column, voxels) in columns.chunks_mut(slices).enumerate() {
                    self.weigh([row, column], (first, direction), views, rebinning, [&mut line, &mut means]);
                    for (voxel, [sum, weight]) in voxels.iter_mut().zip(&mut means) {
                        *voxel += *sum / weight.at_least(T::of(1e-12));
                        (*sum, *weight) = (T::ZERO, T::ZERO);
                    }
                });
            }
            for (slice, line) in lines.iter_mut().enumerate() {
                line.iter_mut().zip(columns.chunks(slices)).for_each(|(voxel, column)| *voxel = column[slice]);
            }
            Ok(())
        })?;
        Ok(volume)
    }

    /// Adds the weighted value and the weight to each slice above a pixel, for the views that are half turns on from one.
    #[inline(always)]
    fn weigh(
        &self,
        [row, column]: [usize; 2],
        (first, (sin, cos)): (usize, (f64, f64)),
        views: &[T],
        rebinning: Rebinning,
        [line, means]: [&mut [[T; 2]]; 2],
    ) {
        let (cone, rows, middle) = (&self.cone, self.cone.rows, (self.cone.fan.size() as f64 - 1.0) / 2.0);
        let (x, y, radius) = (column as f64 - middle, middle - row as f64, cone.fan.radius);
        let (offset, depth) = (x * cos + y * sin, y * cos - x * sin);
        let (turn, half_chord) = ((offset / radius).asin(), (radius * radius - offset * offset).sqrt());
        let row_slope = cone.row_slope * if cone.fan.is_curved { 1.0 } else { half_chord / radius };
        let opposites = views.chunks_exact(rebinning.offsets * rows).enumerate().skip(first);
        for ((number, view), side) in opposites.step_by(rebinning.per_half_turn).zip([1.0, -1.0].iter().cycle()) {
            let place = side * offset / rebinning.pitch + (rebinning.offsets as f64 - 1.0) / 2.0;
            if !(0.0..rebinning.offsets as f64 - 1.0).contains(&place) {
                continue;
            }
            let angle = rebinning.first_angle + number as f64 * PI / rebinning.per_half_turn as f64 + side * turn;
            let height = row_slope * (half_chord + side * depth);
            let top = cone.source_slice(angle) - (cone.center_row + 0.5) * height;
            let seen = (top + 1.0) as usize..((top + rows as f64 * height + 1.0) as usize).min(means.len());
            let (left, right) = view[place as usize * rows..][..2 * rows].split_at(rows);
            if seen.is_empty() {
                continue;
            }
            let (share, step) = (T::of(place - f64::from(place as i32)), 1.0 / height);
            let start = (seen.start as f64 - top) * step + 0.5;
            let met = (start as i32 - 2).max(0) as usize..((start + step * seen.len() as f64) as usize + 2).min(rows);
            for row in met {
                line[row + 1][0] = line[row + 1][1] * (left[row] + share * (right[row] - left[row]));
            }
            let (start, step) = (T::of(start), T::of(step));
            for (sums, slice) in means.get_mut(seen).unwrap_or_default().iter_mut().zip(0..) {
                let at = start + step * T::of(f64::from(slice));
                let above = at.floor();
                let Some([upper, lower]) = line.get(above.whole() as usize..).and_then(<[_]>::first_chunk) else {
                    break;
                };
                (0..2).for_each(|k| sums[k] += upper[k] + (at - above) * (lower[k] - upper[k]));
            }
        }
    }
}

/// For each row, and for one more at each end: room for its weighted value, and its weight.
fn weighted_line<T: Real>(rows: usize) -> Vec<[T; 2]> {
    let fade = |row: usize| ((row.min(rows + 1 - row) as f64 - 0.5) * 2.0 / (TAPER * rows as f64)).clamp(0.0, 1.0);
    (0..rows + 2).map(fade).map(|fade| [T::ZERO, T::of(fade * fade * (3.0 - 2.0 * fade))]).collect()
}
